"""The steps of a large fit that NumPy lacks, done so that other threads can run meanwhile.

SciPy's wrappers of BLAS and LAPACK hold Python's lock. A live fit would then, for seconds at a time, starve the
thread that feeds an arm's watchdog and the one that serves the page's stop button. So the same routines are called
through ctypes, which lets go of the lock.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import LowLevelCallable
from scipy.linalg import cython_blas, cython_lapack

from nearfar.analysis.core.arrays import Complex, Index


def kernel(matrix: Complex) -> Complex:
    """A A^H, in double precision."""
    (rows, columns), matrix = matrix.shape, np.asfortranarray(matrix, complex)
    upper = np.zeros((rows, rows), complex, order="F")
    _call("zherk", "U", "N", rows, columns, 1.0, matrix, rows, 0.0, upper, rows)
    return np.ascontiguousarray(upper + np.triu(upper, 1).conj().T)


def inverse(factor: np.ndarray) -> np.ndarray:
    """Of a positive definite matrix, real or complex, from its lower Cholesky factor."""
    lower = np.array(factor, np.result_type(factor, float), order="F")
    _call("zpotri" if np.iscomplexobj(lower) else "dpotri", "L", len(lower), lower, len(lower), 0)
    return np.ascontiguousarray(lower + np.tril(lower, -1).conj().T)


def pivoted_cholesky(matrix: Complex, tolerance: float) -> tuple[Complex, Index]:
    """U (rank, N) and an order of the rows and columns in which the matrix is U^H U, but for that much of a pivot."""
    size, factor = len(matrix), np.array(matrix, complex, order="F")
    order, rank = np.zeros(size, np.intc), np.zeros(1, np.intc)
    _call("zpstrf", "U", size, factor, size, order, rank, float(tolerance), np.empty(2 * size), 0)
    return np.triu(factor[: rank[0]]), order - 1


def orthonormal(columns: Complex, tolerance: float) -> Complex:
    """A basis that leaves no more than that power of any column."""
    factor, order = pivoted_cholesky(kernel(columns.conj().T), tolerance)
    rows, rank = len(columns), len(factor)
    basis = np.array(columns[:, order[:rank]], complex, order="F")
    square = np.asfortranarray(factor[:, :rank])
    _call("ztrsm", "R", "U", "N", "N", rows, rank, 1 + 0j, square, max(rank, 1), basis, rows)
    return basis


def _call(name: str, *arguments: str | complex | np.ndarray) -> None:
    """Fortran takes every argument by its address. Arrays must already have the routine's type and order."""
    kinds: dict[type, type | str] = {str: "S1", int: np.intc, float: float, complex: complex}
    held = [one if isinstance(one, np.ndarray) else np.array([one], kinds[type(one)]) for one in arguments]
    _routine(name, len(held))(*(one.ctypes.data for one in held))


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    found = LowLevelCallable.from_cython(cython_blas if name in ("zherk", "ztrsm") else cython_lapack, name)
    unwrap = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = unwrap(("PyCapsule_GetPointer", ctypes.pythonapi))(found.function, found.signature.encode())
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
