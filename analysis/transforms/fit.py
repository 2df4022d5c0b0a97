"""Spherical harmonics fitted to samples in any directions, by weighted least squares."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real


class Expansion(Protocol):
    """Orthonormal harmonics, as they appear at a scan's samples."""

    def synthesise(self, amplitudes: Complex) -> Complex:
        """The samples that these amplitudes give."""

    def analyse(self, samples: Complex) -> Complex:
        """The adjoint of `synthesise`."""


_E = TypeVar("_E", bound=Expansion)


@dataclass(frozen=True, eq=False)
class Fit(Generic[_E]):
    """With S the synthesis, W the `weights` and d the `damping`, the amplitudes a of samples f solve::

        ((1 - d) S^H W S + d I) a = S^H W f

    The weights are the samples' solid angles, so S^H W S is nearly the identity where the sphere is covered,
    and few steps solve it. The damping holds the field near zero where the samples say nothing.
    """

    expansion: _E
    weights: Real
    damping: float

    def integrate(self, samples: Complex) -> Complex:
        """The amplitudes by quadrature alone, S^H W f, with no field in any hole."""
        return self.expansion.analyse(self.weights * samples)

    def normal(self, amplitudes: Complex) -> Complex:
        """S^H W S a."""
        return self.integrate(self.expansion.synthesise(amplitudes))

    def solve(self, samples: Complex, tolerance: float, steps: int) -> Complex:
        """The amplitudes, by conjugate gradients: to a relative `tolerance`, or for so many `steps`."""
        left = self.integrate(samples)
        amplitudes, towards, size = np.zeros_like(left), left, np.vdot(left, left).real
        enough = tolerance**2 * size
        for _ in range(steps):
            if size <= enough:
                break
            image = self.normal(towards)
            image += self.damping * (towards - image)
            stride = size / np.vdot(towards, image).real
            amplitudes, left = amplitudes + stride * towards, left - stride * image
            before, size = size, np.vdot(left, left).real
            towards = left + size / before * towards
        return amplitudes
