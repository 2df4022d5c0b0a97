"""The harmonics sqrt((2n + 1) / 4 pi) d^n_{m,mu}(theta) exp(i m phi) of the two helicities, mu = +1 and -1.

Their amplitudes are (2, 2M + 1, N + 1) arrays, indexed [helicity, m, n], with negative m counted from the
end. Each harmonic is a Fourier series in theta too, so a sum of them is one non-uniform FFT.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import lgamma

import finufft
import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Complex, Index, Real

HELICITY = np.array([1, -1])
FEW = 150  # tuned for speed: directions, under which a direct sum is quicker
_NUFFT = {"eps": 1e-8, "modeord": 1, "nthreads": 1}


def orders(highest: int) -> Index:
    """0, 1, ... highest, -highest, ... -1."""
    return np.roll(np.arange(-highest, highest + 1), -highest)


def norms(degree: int) -> Real:
    return np.sqrt((2 * np.arange(degree + 1) + 1) / (4 * np.pi))


def wigner(degree: int, m: Index, mu: Index, theta: ArrayLike) -> Iterator[Real]:
    """Wigner's rotation coefficients d^n_{m,mu}(theta) for n = 0, 1, ... degree. The arguments broadcast.

    With a = |m - mu| and b = |m + mu|, the first that is not zero has n = (a + b) / 2, and the rest follow by the
    recurrence of the Jacobi polynomials::

        d = +/- sqrt((a + b)! / (a! b!)) sin^a(theta / 2) cos^b(theta / 2)
        r_n d^n = (2n - 1) (cos(theta) - m mu / (n (n - 1))) d^(n-1) - r_(n-1) d^(n-2)
        r_n = sqrt((n^2 - m^2) (n^2 - mu^2)) / n

    With mu = 0 they are the associated Legendre functions, scaled.
    """
    first, seed, cosine = np.maximum(np.abs(m), np.abs(mu)), _seed(m, mu, theta), np.cos(theta)
    n = np.arange(degree + 1).reshape(-1, *[1] * first.ndim)
    root = np.sqrt(np.maximum(n**2 - m**2, 0) * np.maximum(n**2 - mu**2, 0)) / np.maximum(n, 1)
    inverse = (root > 0) / np.where(root > 0, root, 1)
    gain, offset = (2 * n - 1) * inverse, m * mu / np.maximum(n * (n - 1), 1)
    before, now = 0 * seed, seed * (first == 0)
    yield now
    for i, lag in enumerate(root[:-1] * inverse[1:], 1):
        before, now = now, np.where(first == i, seed, gain[i] * (cosine - offset[i]) * now - lag * before)
        yield now


def _seed(m: Index, mu: Index, theta: ArrayLike) -> Real:
    """The first of `wigner`'s coefficients that is not zero."""
    a, b = np.abs(m - mu), np.abs(m + mu)
    log_factorial = np.array([lgamma(i + 1) for i in range((a + b).max() + 1)])
    size = (log_factorial[a + b] - log_factorial[a] - log_factorial[b]) / 2
    sine, cosine = np.sin(np.divide(theta, 2)), np.cos(np.divide(theta, 2))
    # In logarithms, because at a high order the factorials overflow and the powers underflow.
    size = size + a * np.log(abs(sine) + 1e-300) + b * np.log(abs(cosine) + 1e-300)
    return (-1.0) ** (a * (m > mu)) * np.sign(sine) ** a * np.sign(cosine) ** b * np.exp(size)


@lru_cache(maxsize=2)
def _table(degree: int, spin: int = 1) -> Real:
    """[m, n, k]: the k-th Fourier coefficient of harmonic (spin, m, n), but for a power of i. None is negative.

    It is a product of two of Wigner's coefficients at a right angle. There, each factor of their recurrence is
    one of m times the same of k, which makes it several times quicker than `wigner`.
    """
    index, table, norm = np.arange(degree + 1), np.zeros((degree + 1,) * 3), norms(degree)
    seed = _seed(index, index[:, None], np.pi / 2)
    before, now = np.zeros((2, degree + 1, degree + 1))
    for n in range(degree + 1):
        if n > 1:
            m = index[:n]
            root = np.sqrt(n**2 - m**2)
            rise, lag = m / root, np.sqrt((n - 1) ** 2 - m**2) / root
            rises, lags = (2 * n - 1) / (1 - n) * rise[:, None] * rise, n / (1 - n) * lag[:, None] * lag
            before[:n, :n] = rises * now[:n, :n] + lags * before[:n, :n]
        before, now, end = now, before, n + 1
        now[n, :end], now[:end, n] = seed[n, :end], seed[:end, n]
        np.multiply(now[:end, :end], norm[n] * now[spin, :end], out=table[:end, n, :end])
    return table


class Harmonics:
    """Between amplitudes and Fourier series (2, 2M + 1, 2N + 1) in phi and theta.

    With `mu` all zeros in place of the two helicities, they are those of as many scalar fields.
    """

    def __init__(self, degree: int, order: int, mu: Index = HELICITY) -> None:
        self.degree, self.order = degree, order
        self._table, m = _table(degree, abs(int(mu[0])))[: order + 1], orders(order)[:, None]
        mu = mu[:, None, None]
        # Changing the sign of m or of mu multiplies a coefficient by (-1)^(n + k), and of k by (-1)^(m + mu).
        self._signs = np.where((m < 0) != (mu < 0), (-1.0) ** np.arange(degree + 1), 1)
        self._phase, self._mirror = 1j ** ((mu - m) % 4), (-1.0) ** (m + mu)

    def series(self, amplitudes: Complex) -> Complex:
        half = self._product(self._table.swapaxes(1, 2), amplitudes) * self._phase
        return np.concatenate([half, self._mirror * half[..., :0:-1]], axis=-1)

    def adjoint(self, series: Complex) -> Complex:
        half = series[..., : self.degree + 1].astype(complex)
        half[..., 1:] += self._mirror * series[..., : self.degree : -1]
        return self._product(self._table, half * self._phase.conj())

    def _product(self, table: Real, rows: Complex) -> Complex:
        rows, count = (rows * self._signs).transpose(1, 2, 0), self.order + 1
        # As real columns, for a real matrix: each field, two signs of m, two parts.
        columns = np.zeros((count, *rows.shape[1:], 2), complex)
        columns[..., 0], columns[:0:-1, ..., 1] = rows[:count], rows[count:]
        product = table @ columns.view(float).reshape(count, self.degree + 1, -1)
        columns, result = product.view(complex).reshape(columns.shape), np.empty_like(rows)
        result[:count], result[count:] = columns[..., 0], columns[:0:-1, ..., 1]
        return result.transpose(2, 0, 1) * self._signs


def evaluate(series: Complex, theta: Real, phi: Real) -> Complex:
    """Each helicity's sum, (2, P), in P directions."""
    if len(theta) >= FEW:
        return finufft.nufft2d2(phi, theta, np.ascontiguousarray(series), isign=1, **_NUFFT)
    m, k = (orders(size // 2)[:, None] for size in series.shape[1:])
    return ((series @ np.exp(1j * k * theta)) * np.exp(1j * m * phi)).sum(axis=1)


def ring_waves(degree: int, theta: Real) -> Complex:
    """exp(ik theta), (2N + 1, rings), which takes a Fourier series to rings."""
    rising = np.exp(1j * np.arange(degree + 1)[:, None] * theta)
    return np.vstack([rising, rising[:0:-1].conj()])


def on_rings(series: Complex, waves: Complex, spokes: int) -> Complex:
    """Each helicity's sum, (2, rings, spokes), on the rings of `ring_waves`, in over 2M even steps from phi = 0."""
    spectrum = np.zeros((len(series), waves.shape[1], spokes), complex)
    spectrum[..., orders(series.shape[1] // 2)] = (series @ waves).swapaxes(1, 2)
    return np.fft.ifft(spectrum, norm="forward", out=spectrum)


def project(values: Complex, theta: Real, phi: Real, harmonics: Harmonics) -> Complex:
    """The amplitudes of values (2, P) that have been multiplied by their solid angles."""
    shape = 2 * harmonics.order + 1, 2 * harmonics.degree + 1
    series = finufft.nufft2d1(phi, theta, np.ascontiguousarray(values), shape, isign=-1, **_NUFFT)
    return harmonics.adjoint(series)
