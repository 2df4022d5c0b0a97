"""The most probable field near a start, given the magnitudes, and how well they determine it.

A receiver reads m = |z + noise|. Where the field z is weak, m is mostly noise, and a fit that matched it would make
up a field. The Rice distribution allows for that. With the noise's variance n, each sample costs::

    -log p(m | z) = (m^2 + |z|^2) / n - log I0(x) + log n + const        x = 2 m |z| / n

Its slope is that of an ordinary fit to the complex sample that is to be expected::

    y = m (z / |z|) I1(x) / I0(x)

Gauss-Newton steps lower the cost, with a Gaussian prior on the currents. Between steps, each group's share of the
power follows the evidence, as in `sources`.
"""

from functools import cached_property

import numpy as np
from scipy import linalg, special

from nearfar.analysis.core import algebra
from nearfar.analysis.core.arrays import Complex, Mask, Real
from nearfar.analysis.transforms.phaseless.basis import Basis
from nearfar.analysis.transforms.sources.dense import LEAST, NOISE_FLOOR

# Tuned on eight reference antennas: beyond these, the far field hardly changed.
MOST_PRIORS, STEPS = 12, 3  # how often the prior is learned again, and the steps under each
SETTLED = 0.25  # the change of the field, over the noise, under which a prior is the last
HALVINGS = 8  # of a step that raises the cost; chosen
JITTER = 1e-9  # of the mean variance; derived: it keeps a covariance positive in double precision
NOISE_STEPS = 6  # derived: each halves the error of the noise's estimate


class Estimate:
    """A `field` (N,) for `magnitudes` with an rms of one, under the groups' `shares` and a `noise` variance.

    Only the samples in `used` count. Inside, the unknowns are scaled to be independent a priori, with a variance of
    one, and are taken as twice as many real numbers.
    """

    def __init__(
        self,
        basis: Basis,
        magnitudes: Real,
        field: Complex,
        shares: Real,
        noise: float,
        used: Mask | bool = True,
    ) -> None:
        self.basis, self.magnitudes, self.shares, self.noise = basis, magnitudes, shares, noise
        self._used = np.broadcast_to(used, len(field))
        covariance = basis.covariance(shares)
        covariance[np.diag_indices(len(covariance))] += JITTER * covariance.diagonal().real.mean()
        self._root = np.linalg.cholesky(covariance)
        self._matrix = basis.fields @ self._root.astype(np.complex64)
        coefficients = (field.conj().astype(np.complex64) @ basis.fields).conj()
        self._unknowns = linalg.solve_triangular(self._root, coefficients, lower=True)
        self.field = self._radiated(self._unknowns)

    @property
    def samples(self) -> Complex:
        """The complex samples that are to be expected, y."""
        return _expected(self.field, self.magnitudes, self.noise)

    @property
    def residual(self) -> Real:
        """Of the magnitudes, without the part that noise adds to a weak one."""
        return abs(self.samples) - abs(self.field)

    def descend(self) -> float:
        """Take a few steps downhill. Returns the change of the field over the noise; both rms."""
        before = self.field
        for _ in range(STEPS):
            change = self._solved(self._gathered(self.samples - self.field) / self.noise - self._unknowns)
            cost = self._cost(self._unknowns)
            trials = (self._unknowns + change / 2**i for i in range(HALVINGS))
            self._unknowns = next((trial for trial in trials if self._cost(trial) < cost), self._unknowns)
            self.field = self._radiated(self._unknowns)
        return float(np.sqrt(np.mean(abs(aligned(self.field, before) - before) ** 2) / self.noise))

    def relearned(self) -> "Estimate":
        """The same field under the shares and the noise that it makes more probable, by MacKay's rule."""
        known = np.eye(len(self._curvature)) - algebra.inverse(self._curvature)
        known = (known[::2, ::2] + known[1::2, 1::2] + 1j * (known[1::2, ::2] - known[::2, 1::2])) / 2
        inverse = linalg.lapack.ztrtri(self._root, lower=1)[0].conj().T
        dual, kernels = inverse @ self._unknowns, self.basis.kernels
        energy = (kernels @ dual @ dual.conj()).real
        determined = (
            kernels.reshape(len(kernels), -1) @ (inverse @ known @ inverse.conj().T).conj().ravel()
        ).real
        shares = np.zeros_like(self.shares)
        shares[self.basis.groups] = self.shares[self.basis.groups] * energy / np.maximum(determined, 1e-300)

        spare = max(1 - 2 * known.trace().real / len(self.field), 0.1)
        noise, size = self.noise, abs(self.field)
        for _ in range(NOISE_STEPS):
            expected = abs(_expected(self.field, self.magnitudes, noise))
            noise = np.mean(self.magnitudes**2 + size**2 - 2 * size * expected) * 2 / (1 + spare)
            noise = max(float(noise), NOISE_FLOOR**2)
        return Estimate(
            self.basis, self.magnitudes, self.field, np.maximum(shares, LEAST * shares.max()), noise
        )

    def without(self, rows: Mask) -> Complex:
        """The field to which this one moves if some samples are left out."""
        rest = Estimate(self.basis, self.magnitudes, self.field, self.shares, self.noise, ~rows)
        for _ in range(STEPS):
            rest.descend()
        return rest.field

    def drawn(self, random: np.random.Generator) -> Complex:
        """An error of the field, as likely as any other that the noise and the prior leave open."""
        drawn = random.normal(size=len(self._curvature)) / np.sqrt(2)
        return self._radiated(
            linalg.solve_triangular(self._curvature, drawn, lower=True, trans="T").view(complex)
        )

    def response(self, errors: Real) -> Complex:
        """The change of the field, to first order, if the magnitudes change by `errors`."""
        along = errors * np.exp(1j * np.angle(self.field))
        return self._radiated(self._solved(self._gathered(along) / self.noise))

    @cached_property
    def _curvature(self) -> Real:
        """The Cholesky factor of half the cost's expected second derivative. Several steps can share it."""
        ratio = 2 * abs(self.field) ** 2 / self.noise
        # A magnitude tells only of a change along its own field, and less the nearer it is to the noise.
        weight = np.sqrt(self._used * ratio / (1 + ratio) / self.noise) * np.exp(1j * np.angle(self.field))
        slopes = np.ascontiguousarray(weight[:, None] * self._matrix.conj()).view(float)
        return np.linalg.cholesky(slopes.T @ slopes + np.eye(slopes.shape[1]))

    def _solved(self, slope: Complex) -> Complex:
        return linalg.cho_solve((self._curvature, True), slope.view(float), check_finite=False).view(complex)

    def _cost(self, unknowns: Complex) -> float:
        size, measured = abs(self._radiated(unknowns))[self._used], self.magnitudes[self._used]
        each = (size - measured) ** 2 / self.noise - np.log(special.i0e(2 * size * measured / self.noise))
        return float(each.sum() + np.vdot(unknowns, unknowns).real)

    def _radiated(self, unknowns: Complex) -> Complex:
        return (self._matrix @ unknowns.astype(np.complex64)).astype(complex)

    def _gathered(self, values: Complex) -> Complex:
        return ((values * self._used).conj().astype(np.complex64) @ self._matrix).conj().astype(complex)


def refined(estimate: Estimate) -> Estimate:
    """Step, and learn the prior again, until the field stays as it is."""
    estimate.descend()
    for _ in range(MOST_PRIORS):
        estimate = estimate.relearned()
        if estimate.descend() < SETTLED:
            break
    # Made anew, so that its errors are judged by the curvature where the field now is.
    return Estimate(estimate.basis, estimate.magnitudes, estimate.field, estimate.shares, estimate.noise)


def aligned(field: Complex, other: Complex) -> Complex:
    """A field with the common phase, which magnitudes cannot show, that brings it nearest to another."""
    return field * np.exp(1j * np.angle(np.vdot(field, other)))


def _expected(field: Complex, magnitudes: Real, noise: float) -> Complex:
    x = 2 * magnitudes * abs(field) / noise
    return magnitudes * special.i1e(x) / special.i0e(x) * np.exp(1j * np.angle(field))
