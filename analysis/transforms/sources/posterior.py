"""What samples say of the currents, once their prior is known.

With W the unknowns' covariance a priori, and C the samples' (see `evidence`), the most probable currents are::

    x = W A^H C^-1 y

This is solved among the few fields that the currents can make at the poses, so thousands of unknowns cost little.
"""

from functools import cached_property

import numpy as np

from nearfar.analysis.core.arrays import Complex, Mask, Real
from nearfar.analysis.transforms.sources.evidence import Prior
from nearfar.analysis.transforms.sources.mesh import Mesh


class Posterior:
    """An exact fit to `values` (N,). A subclass works out the attributes.

    Attributes
    ----------
    unknowns, residual
        The currents' strengths, and the samples less what those predict.
    prior, variance, noise_power
        How strong the groups are, and so the variance of each independent unknown; and the noise's.
    freedom
        How many unknowns the samples determine.
    """

    mesh: Mesh
    values: Complex
    unknowns: Complex
    residual: Complex
    prior: Prior
    noise_power: float
    freedom: float
    variance: Real
    _basis: Complex | None  # (N, R): the fields; None for every field
    _reduced: Complex  # (R, M): A in that basis, for unknowns that are independent
    _inverse: Complex  # (R, R): C^-1 in that basis

    @property
    def judged(self) -> Mask:
        """The samples for which `held_out` is known: all."""
        return np.ones(len(self.values), bool)

    def solve(self, values: Complex) -> Complex:
        """The unknowns for any values, under the same prior."""
        return self.mesh.correlated(self._spread(self._inverse @ self._seen(values)))

    def weighted(self, columns: Complex) -> Complex:
        """C^-1 times columns (N, Q): what the currents cannot absorb of each, over the noise's power."""
        if self._basis is None:
            return self._inverse @ columns
        seen = (columns.conj().T @ self._basis).conj().T
        return self._basis @ (self._inverse @ seen - seen / self.noise_power) + columns / self.noise_power

    @cached_property
    def weighted_values(self) -> Complex:
        return self.weighted(self.values[:, None])[:, 0]

    @cached_property
    def held_out(self) -> Complex:
        """Each sample, less what a fit to all the others predicts for it: exactly (C^-1 y)_i / (C^-1)_ii."""
        return self.weighted_values * self.noise_power / self.checked

    @property
    def standardised(self) -> Complex:
        """`held_out`, less the share that the currents' own uncertainty explains: as large as the noise."""
        return self.held_out * np.sqrt(self.checked)

    @cached_property
    def checked(self) -> Real:
        """The noise's variance over that with which the others predict each sample: from 0 to 1, n (C^-1)_ii."""
        if self._basis is None:
            return self.noise_power * self._inverse.diagonal().real
        absorbed = np.eye(len(self._inverse)) - self.noise_power * self._inverse
        return np.maximum(1 - np.einsum("nr,nr->n", self._basis @ absorbed, self._basis.conj()).real, 1e-9)

    def _seen(self, values: Complex) -> Complex:
        return values if self._basis is None else (values.conj() @ self._basis).conj()

    def _spread(self, dual: Complex) -> Complex:
        """W A^H times a vector."""
        return self.variance * (dual.conj() @ self._reduced).conj()
