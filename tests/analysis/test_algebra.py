"""BLAS and LAPACK as they are called without Python's lock, against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nearfar.analysis.core.algebra import inverse, kernel, orthonormal
from nearfar.analysis.pattern.error_model import complex_normal

SIZES = st.integers(1, 12)


@given(SIZES, SIZES, SIZES, st.sampled_from("CF"), st.integers(0, 2**32))
def test_products_inverses_and_bases(rows, rank, columns, order, seed):
    random = np.random.default_rng(seed)
    left, right = (complex_normal(random, a * b).reshape(a, b) for a, b in ((rows, rank), (rank, columns)))
    matrix = np.array(left @ right, order=order)
    before, product = matrix.copy(), kernel(matrix)
    assert np.allclose(product, matrix @ matrix.conj().T)
    for definite in product + np.eye(rows), product.real + np.eye(rows):
        assert np.allclose(inverse(np.linalg.cholesky(definite)), np.linalg.inv(definite))
    basis = orthonormal(matrix, 1e-9)
    assert basis.shape == (rows, min(rows, rank, columns))
    assert np.allclose(basis @ basis.conj().T @ matrix, matrix, atol=1e-4)
    assert np.array_equal(matrix, before)
