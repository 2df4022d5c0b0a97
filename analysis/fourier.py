"""Sums of plane waves between scattered points and scattered wave vectors."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import finufft
import numpy as np

from nearfar.analysis.arrays import Complex, Real

PRECISION, ROUGH = 1e-6, 1e-3
BLOCK = 2**20  # pairs that a direct sum holds in memory at once
LARGEST_GRID = 2e8  # cells, for the non-uniform FFT's work array
_precision = ContextVar("precision", default=PRECISION)


@contextmanager
def roughly() -> Iterator[None]:
    """Sums to three digits, on this thread: enough for the size of an error, in under half the time."""
    before = _precision.set(ROUGH)
    try:
        yield
    finally:
        _precision.reset(before)


def fourier_sum(points: Real, strengths: Complex, waves: Real) -> Complex:
    """The sum over points of strength * exp(+j wave . point), for each wave.

    `points` is (N, 3), `strengths` (N, C) and `waves` (M, 3); the result is (M, C). Axes along which the
    points do not spread, and columns that are zero, cost nothing: a plane needs only a 2-D transform.
    """
    result = np.zeros((len(waves), strengths.shape[1]), complex)
    used = np.flatnonzero([column.any() for column in strengths.T])
    if not len(used) or not len(waves):
        return result
    x, s = np.ascontiguousarray(points.T), np.ascontiguousarray(waves.T)
    width, band = np.ptp(x, axis=1), np.ptp(s, axis=1)
    spread = width * abs(s).max(axis=1) > PRECISION / 10
    cells = np.prod(width[spread] * band[spread] / np.pi + 16) * 2.0 ** spread.sum()
    nufft_cost = len(used) * (cells + 3.0 ** spread.sum() * (len(points) + len(waves)))
    if not spread.any() or cells > LARGEST_GRID or len(points) * len(waves) < nufft_cost:
        rows = max(1, BLOCK // len(points))
        for i in range(0, len(waves), rows):
            result[i : i + rows] = np.exp(1j * (waves[i : i + rows] @ x)) @ strengths
        return result
    transform = (finufft.nufft1d3, finufft.nufft2d3, finufft.nufft3d3)[spread.sum() - 1]
    columns = np.ascontiguousarray(strengths.T[used], complex)
    # One thread: the sums are short, and they often run beside a scan.
    sums = transform(*x[spread], columns, *s[spread], isign=1, eps=_precision.get(), nthreads=1)
    if (offset := np.where(spread, 0, points[0])).any():
        sums *= np.exp(1j * (waves @ offset))
    result[:, used] = sums.reshape(len(used), -1).T
    return result
