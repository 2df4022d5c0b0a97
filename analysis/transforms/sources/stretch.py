"""One frequency's exact fit, carried to those near it.

Over a few per cent of the band the mesh and the prior can stay. The matrix A changes quickly, but almost all of that
is the delay from the box's centre to each sample, a distance r. What is left is smooth::

    A(k) = exp(-jkr) B(k)        B(k) = sum over q of l_q(k) B(k_q)

with l_q the Lagrange polynomials of a few Chebyshev nodes k_q. One basis serves all the nodes, so each further
frequency costs only one small factorisation.
"""

from math import factorial

import numpy as np
from numpy.polynomial import chebyshev

from nearfar.analysis.core.algebra import inverse, kernel, orthonormal
from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.probes import Probe
from nearfar.analysis.core.units import wavenumber
from nearfar.analysis.transforms.sources.coupling import coupling_matrix
from nearfar.analysis.transforms.sources.dense import NOISE_FLOOR, DenseFit
from nearfar.analysis.transforms.sources.posterior import Posterior

# Chosen, so that a carried fit differs from a new one by less than the noise floor.
INTERPOLATED = NOISE_FLOOR / 20  # the error of B
LEFT_OUT = 1.0  # of the power of the prior's field, summed over the samples and over one sample's noise
# Of such fields, to find the basis: for each unknown that is determined, and more.
DRAWS, SPARE_DRAWS = 2.5, 100


def nodes(fit: DenseFit, probe: Probe, frequencies: Real) -> Real:
    """The frequencies to interpolate between. For a phase of up to +/- p, Q of them err by 2 (p / 2)^Q / Q!."""
    low, high = frequencies.min(), frequencies.max()
    reach = np.linalg.norm(np.ptp(fit.mesh.points, axis=0)) / 2
    reach += np.linalg.norm(probe.currents(high).position, axis=1).max()
    phase, count = wavenumber(high - low) / 2 * reach, 3
    while 2 * (phase / 2) ** count / factorial(count) > INTERPOLATED:
        count += 1
    return (low + high) / 2 + (high - low) / 2 * chebyshev.chebpts1(count)


class Stretch:
    """What the fits between the `nodes` share with the `anchor`, a fit at the same `poses` in the AUT's frame."""

    def __init__(self, anchor: DenseFit, poses: Poses, probe: Probe, nodes: Real) -> None:
        self.anchor, self._nodes, mesh, count = anchor, nodes, anchor.mesh, len(poses)
        weights = np.ones(count)
        if anchor.silent:
            far, weight = anchor.silent
            poses, weights = Poses.join(poses, far), np.append(weights, np.full(len(far), weight))
        centre = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
        path = np.linalg.norm(poses.position - centre, axis=1)
        smooth = [coupling_matrix(poses, mesh, probe.currents(frequency)) for frequency in nodes]
        for matrix, frequency in zip(smooth, nodes, strict=True):
            matrix *= (weights * np.exp(1j * wavenumber(frequency) * path)).astype(matrix.dtype)[:, None]

        draws = int((DRAWS * anchor.freedom + SPARE_DRAWS + len(poses) - count) / len(nodes)) + 1
        random = np.random.default_rng(0)
        fields = np.hstack([matrix @ anchor.drawn(random, draws).astype(matrix.dtype) for matrix in smooth])
        basis = orthonormal(fields.astype(complex), LEFT_OUT * anchor.noise_power)
        project = basis.conj().T.astype(np.complex64)
        self._cores = np.array([mesh.for_independent(project @ matrix) for matrix in smooth], np.complex64)
        self._basis, self._path = basis[:count], path[:count]

    def matrix(self, frequency: float) -> tuple[Complex, Complex]:
        """A basis (N, R), and in it the matrix (R, M) for unknowns that are independent."""
        others = ~np.eye(len(self._nodes), dtype=bool)
        shares = [
            np.prod((frequency - self._nodes[rest]) / (node - self._nodes[rest]))
            for node, rest in zip(self._nodes, others, strict=True)
        ]
        core = np.tensordot(np.array(shares, np.float32), self._cores.view(np.float32), 1).view(np.complex64)
        return np.exp(-1j * wavenumber(frequency) * self._path)[:, None] * self._basis, core.astype(complex)


class CarriedFit(Posterior):
    """The fit to `values` (N,) at one frequency of a stretch, with the anchor's prior scaled to their power."""

    def __init__(self, stretch: Stretch, frequency: float, values: Complex) -> None:
        anchor = stretch.anchor
        self.mesh, self.values, self.prior, self.freedom = anchor.mesh, values, anchor.prior, anchor.freedom
        scale = float(np.linalg.norm(values) / np.linalg.norm(anchor.values)) ** 2
        self._basis, self._reduced = stretch.matrix(frequency)
        self.variance, self.noise_power = scale * anchor.variance, scale * anchor.noise_power
        covariance = kernel(self._reduced * np.sqrt(self.variance))
        covariance[np.diag_indices(len(covariance))] += self.noise_power
        self._inverse = inverse(np.linalg.cholesky(covariance))
        self.checked = anchor.checked  # which hardly changes, and would take longer than all the rest
        self.unknowns, self.residual = self.solve(values), self.noise_power * self.weighted_values
