"""How strong each group of currents is, and the noise, as the samples alone say.

The unknowns x of group g are taken as Gaussian with a variance w_g, and the noise with a variance n. The samples
y = A x + noise then have the covariance::

    C = sum over g of w_g K_g + n I        K_g = A_g A_g^H

and the evidence, log p(y) = -log det C - y^H C^-1 y, says how probable they are under those variances. It rewards a
close fit and penalises freedom that is not needed, so groups that carry no current drop out. MacKay's iteration
finds its maximum ("Bayesian interpolation", Neural Computation 4, 1992)::

    w_g <- w_g (a^H K_g a) / tr(K_g C^-1)        a = C^-1 y
"""

from dataclasses import dataclass

import numpy as np

from nearfar.analysis.core import algebra
from nearfar.analysis.core.arrays import Complex, Real

MAX_STEPS = 15
SETTLED = 1.5  # the gain in log evidence under which a step is the last; tuned for time
WEAKEST = 1e-6  # share of the power: from here a group can still come back


@dataclass(frozen=True, eq=False)
class Prior:
    """The power that each group is expected to put into the samples, and the noise's, over their mean power."""

    shares: Real
    noise: float


@dataclass(frozen=True, eq=False)
class Optimum:
    """The most probable prior, with its variances w_g, its log evidence, C^-1, and the unknowns that it determines."""

    prior: Prior
    variances: Real
    evidence: float
    inverse: Complex
    freedom: float


def maximise_evidence(
    kernels: Complex,
    seen: Complex,
    values: Complex,
    start: Prior,
    least: Real | float,
    floor: float,
    muted: Real | float = 1.0,
) -> Optimum:
    """`seen` are the samples, `values`, in the orthonormal basis of the `kernels` (G, R, R); the rest of them is noise.

    No group's share falls under `least` of the strongest one's, nor the noise's under `floor`. If the samples
    are weighted, shares are still those of the unweighted ones: `muted` is what the weights leave of each group.
    """
    count, power = len(values), float(np.mean(abs(values) ** 2))
    outside = max(count - np.vdot(seen, seen).real / power, 0)
    seen = seen / np.sqrt(power)
    sensed = np.einsum("gii->g", kernels).real / count / muted
    # As real numbers, tr(K X) is a dot product, for a Hermitian X.
    flat = kernels.reshape(len(kernels), -1).view(float)
    shares, noise, before = start.shares, max(start.noise, floor), -np.inf
    for step in range(MAX_STEPS):
        weights = shares / sensed
        covariance = (weights @ flat).view(complex).reshape(kernels.shape[1:])
        covariance[np.diag_indices(len(seen))] += noise
        factor = np.linalg.cholesky(covariance)
        inverse = algebra.inverse(factor)
        dual = inverse @ seen
        log_det = 2 * np.log(factor.diagonal().real).sum() + (count - len(seen)) * np.log(noise)
        evidence = -log_det - np.vdot(seen, dual).real - outside / noise
        determined = weights * (flat @ inverse.view(float).ravel())
        if evidence - before < SETTLED or step == MAX_STEPS - 1:
            break
        energy = weights * (kernels @ dual @ dual.conj()).real
        shares = shares * energy / np.maximum(determined, 1e-300)
        shares, before = np.maximum(shares, np.maximum(least * shares.max(), WEAKEST)), evidence
        left = outside + noise**2 * np.vdot(dual, dual).real
        noise = max(left / max(count - determined.sum(), 1e-3), floor)
    return Optimum(Prior(shares, noise), weights * power, evidence, inverse / power, float(determined.sum()))
