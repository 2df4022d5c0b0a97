"""Sums of plane waves between scattered points and scattered wave vectors."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import finufft
import numpy as np

from nearfar.analysis.core.arrays import Complex, Real

PRECISION, ROUGH = 1e-6, 1e-3  # chosen: -120 dB for results, and -60 dB for the size of an error
BLOCK = 2**20  # chosen: pairs that a direct sum holds in memory at once
CACHED = 2**15  # chosen: and pairs that stay in the processor's cache
PADDING = 16  # chosen: cells that the non-uniform FFT adds along each axis, in the estimate of its cost
LARGEST_GRID = 2e8  # chosen: cells, for the non-uniform FFT's work array
# Tuned on a box of 296 currents. In the time of one complex exponential, the non-uniform FFT does so much of its
# estimated cost, and BLAS so many products. Sorting the points along the axes takes so many such times.
NUFFT_SPEED, PRODUCT_SPEED, SORTING_COST = 3, 150, 4000
MOST_SORTED = 4096  # chosen: points that are worth trying to sort so
AXES_BLOCK = 512  # chosen: waves that stay in the cache
_precision = ContextVar("precision", default=PRECISION)

# Until glibc has freed a block this large, it returns a transform's work arrays to the system after each call,
# and faulting them in again takes a fifth of the time.
np.empty(2**24, np.uint8)


@contextmanager
def roughly(wanted: bool = True) -> Iterator[None]:
    """Sums to two or three digits, on this thread: enough for the size of an error, and several times quicker."""
    before = _precision.set(ROUGH if wanted else PRECISION)
    try:
        yield
    finally:
        _precision.reset(before)


def fourier_sum(points: Real, strengths: Complex, waves: Real) -> Complex:
    """The sum over points of strength * exp(+j wave . point), for each wave.

    `points` is (N, 3), `strengths` (N, C) and `waves` (M, 3); the result is (M, C). Axes along which the
    points do not spread, and columns that are zero, cost nothing: a plane needs only a 2-D transform.
    """
    result = np.zeros((len(waves), strengths.shape[1]), complex, order="F")  # as FINUFFT lays it out
    used = np.flatnonzero([column.any() for column in strengths.T])
    if not len(used) or not len(waves):
        return result
    x, s = np.ascontiguousarray(points.T), np.ascontiguousarray(waves.T)
    width, band = np.ptp(x, axis=1), np.ptp(s, axis=1)
    spread = width * abs(s).max(axis=1) > PRECISION / 10
    cells = np.prod(width[spread] * band[spread] / np.pi + PADDING) * 2.0 ** spread.sum()
    nufft_cost = len(used) * (cells + 3.0 ** spread.sum() * (len(points) + len(waves)))
    if grid_sum := _by_axes(
        x, strengths, len(waves), min(len(points) * len(waves), nufft_cost / NUFFT_SPEED)
    ):
        for i in range(0, len(waves), AXES_BLOCK):
            result[i : i + AXES_BLOCK] = grid_sum(s[:, i : i + AXES_BLOCK])
        return result
    if not spread.any() or cells > LARGEST_GRID or len(points) * len(waves) < nufft_cost:
        return _direct(points, strengths, waves)
    columns, offset = np.ascontiguousarray(strengths.T[used], complex), np.where(spread, 0, points[0])
    # One thread: the sums are short, and they often run beside a scan.
    options = {"isign": 1, "eps": _precision.get(), "nthreads": 1}
    if lattice := _on_lattice(x[spread], columns, PRECISION / abs(s).max()):
        grid, offset[spread], steps = lattice
        transform = (finufft.nufft1d2, finufft.nufft2d2, finufft.nufft3d2)[spread.sum() - 1]
        sums = transform(*(s[spread] * steps[:, None]), grid, **options)
    else:
        transform = (finufft.nufft1d3, finufft.nufft2d3, finufft.nufft3d3)[spread.sum() - 1]
        sums = transform(*x[spread], columns, *s[spread], **options)
    if offset.any():
        sums *= phasor(waves @ offset / (2 * np.pi))
    result[:, used] = sums.reshape(len(used), -1).T
    return result


def phasor(turns: Real) -> Complex:
    """exp(2 pi j turns) in single precision, however many the turns. It is several times quicker than exp."""
    phase = _reduced(turns)
    result = np.empty(phase.shape, np.complex64)
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result


def _on_lattice(x: Real, columns: Complex, slack: float) -> tuple[Complex, Real, Real] | None:
    """If points (axes, N) fill an even lattice, a cheaper transform serves: its strengths, middle and steps."""
    low = x.min(axis=1)
    beyond = x - low[:, None]
    width = beyond.max(axis=1)
    counts = np.rint(width / np.where(beyond > slack, beyond, width[:, None]).min(axis=1))
    if np.prod(counts + 1) > 2 * x.shape[1]:
        return None
    steps, shape = width / counts, counts.astype(int) + 1
    index = np.rint(beyond / steps[:, None])
    if abs(beyond - index * steps[:, None]).max() > slack:
        return None
    grid = np.zeros((len(columns), shape.prod()), complex)
    cell = np.ravel_multi_index(tuple(index.astype(int)), tuple(shape))
    for layer, column in zip(grid, columns, strict=True):
        np.add.at(layer, cell, column)
    return grid.reshape(-1, *shape), low + shape // 2 * steps, steps


def _by_axes(x: Real, strengths: Complex, count: int, to_beat: float) -> Callable[[Real], Complex] | None:
    """The sum for `count` waves (3, M), if the points (3, N) share so few coordinates that it costs less.

    A plane wave is a product of one factor along each axis. So the faces of a box, however unevenly they are
    sampled, need an exponential for each coordinate and not for each point. Costs are counted in exponentials.
    A few waves are summed exactly, as a search for a peak needs. Many get single precision, which meets PRECISION.
    """
    if x.shape[1] > MOST_SORTED or to_beat < SORTING_COST:
        return None
    ticks, index = zip(*(np.unique(along, return_inverse=True) for along in x), strict=True)
    shape = nx, ny, nz = [len(along) for along in ticks]
    products = nx * ny * nz * strengths.shape[1]
    if products > BLOCK or count * (sum(shape) + products / PRODUCT_SPEED) > to_beat:
        return None
    grid = np.zeros((*shape, strengths.shape[1]), complex)
    np.add.at(grid, index, strengths)
    is_exact, scale = count <= AXES_BLOCK and _precision.get() < ROUGH, abs(grid).max()
    rows = (grid / scale).reshape(nx * ny, -1).astype(complex if is_exact else np.complex64)

    def total(s: Real) -> Complex:
        phases = (np.outer(k, along) for k, along in zip(s, ticks, strict=True))
        ex, ey, ez = (np.exp(1j * phase) if is_exact else phasor(phase / (2 * np.pi)) for phase in phases)
        layers = (ex[:, :, None] * ey[:, None]).reshape(-1, nx * ny) @ rows
        return (ez[:, None] @ layers.reshape(len(ez), nz, -1))[:, 0].astype(complex) * scale

    return total


def _direct(points: Real, strengths: Complex, waves: Real) -> Complex:
    """The sum as it is written. A long one takes its sines and cosines in single precision, for speed."""
    if len(waves) * len(points) <= BLOCK and _precision.get() < ROUGH:
        return np.exp(1j * (waves @ points.T)) @ strengths  # the search for a peak needs every digit
    result, rows = np.empty((len(waves), strengths.shape[1]), complex), max(1, CACHED // len(points))
    parts, cycles = np.ascontiguousarray(strengths, complex).view(float), points.T / (2 * np.pi)
    for i in range(0, len(waves), rows):
        phase = _reduced(waves[i : i + rows] @ cycles)
        result[i : i + rows] = (np.cos(phase) @ parts).view(complex) + 1j * (np.sin(phase) @ parts).view(
            complex
        )
    return result


def _reduced(turns: Real) -> Real:
    """As radians within half a turn of zero, in single precision."""
    return (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
