"""Samples near an even lattice on a plane, moved on to it through their own plane-wave spectrum.

Summed where they were recorded, samples half a wavelength apart alias their position errors into the pattern.
With E the field on the lattice and d a sample's offset from it, the sample reads::

    v = E + (d . grad) E + (d . grad)^2 E / 2 + ...

Each derivative is a product with j K in the spectrum, where K = (kx, ky, -sqrt(k^2 - kx^2 - ky^2)). For small
offsets, a few steps of E = v - (the rest) solve it.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.geometry.surface import Surface

NEGLIGIBLE = 1e-5  # chosen: of a step; samples that are this near a lattice are on it
MOST = 0.35  # chosen: the rms offset times k, in radians, over which the series is too short
STEPS = 3  # chosen: each leaves about that phase times the error before it
EVANESCENT = 1.2  # chosen: over k; what the spectrum holds further out is noise, and is not moved
MARGIN = 8  # chosen: zeros after the lattice, so that its edges do not meet


@dataclass(frozen=True, eq=False)
class Regridding:
    """`surface` has its samples on the lattices, and `offset` (N, 3) is where they were from there, in metres."""

    surface: Surface
    offset: Real

    @classmethod
    def of(cls, surface: Surface) -> "Regridding | None":
        """None unless every sample belongs to a whole grid."""
        if sum(rows.size for rows in surface.grids) < len(surface.position):
            return None
        even = np.full_like(surface.position, surface.position[:, 2].mean())
        for rows in surface.grids:
            even[rows, 0] = _even(surface.position[rows, 0].mean(axis=1))[:, None]
            even[rows, 1] = _even(surface.position[rows, 1].mean(axis=0))
        offset = surface.position - even
        if abs(offset).max() < NEGLIGIBLE * surface.step:
            return None
        element = surface.element.copy()
        for rows in surface.grids:
            area = np.linalg.norm(element[rows], axis=-1, keepdims=True)
            element[rows] *= area.mean() / area
        return cls(replace(surface, position=even, element=element), offset)

    def holds_at(self, k: float) -> bool:
        """Whether the offsets are small enough. The caller sees to it that the step is."""
        return bool(k * np.linalg.norm(self.offset) / np.sqrt(len(self.offset)) < MOST)

    def moved(self, k: float, values: Complex) -> Complex:
        """What the probe would have read on the lattices, at the wavenumber k."""
        result = np.empty_like(values, complex)
        position, element = self.surface.position, self.surface.element
        for rows in self.surface.grids:
            sense = np.sign(element[rows] @ element[rows[0, 0]])  # a probe may have been turned half round
            steps = (position[rows[1, 1]] - position[rows[0, 0]])[:2]
            result[rows] = sense * _moved(
                sense * values[rows], np.moveaxis(self.offset[rows], -1, 0), steps, k
            )
        return result


def _even(lines: Real) -> Real:
    """The evenly spaced lines that lie nearest to these."""
    index = np.arange(len(lines)) - (len(lines) - 1) / 2
    return lines.mean() + index * (index @ lines) / (index @ index)


def _moved(values: Complex, offset: Real, steps: Real, k: float) -> Complex:
    """For values (X, Y) at offsets (3, X, Y)."""
    from scipy import fft  # SciPy is slow to import

    shape = [fft.next_fast_len(count + MARGIN) for count in values.shape]
    kx, ky = np.meshgrid(
        *(2 * np.pi * fft.fftfreq(n, d) for n, d in zip(shape, steps, strict=True)), indexing="ij"
    )
    across = kx**2 + ky**2
    gradient = np.array([1j * kx, 1j * ky, -np.sqrt(across - k**2 + 0j)]) * (across < (EVANESCENT * k) ** 2)
    pairs = list(combinations_with_replacement(range(3), 2))
    derivatives = np.array([*gradient, *(gradient[a] * gradient[b] for a, b in pairs)], np.complex64)
    lengths = np.array([*offset, *(offset[a] * offset[b] / (1 + (a == b)) for a, b in pairs)], np.float32)
    field = values
    for _ in range(STEPS):
        terms = fft.ifft2(derivatives * fft.fft2(field, shape).astype(np.complex64))
        field = values - (lengths * terms[:, : len(values), : values.shape[1]]).sum(axis=0)
    return field
