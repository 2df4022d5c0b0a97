"""Radiated power and the true peak of a far field."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import axes_about, direction, unit
from nearfar.analysis.core.units import C0, ETA, in_ghz, wavenumber
from nearfar.analysis.geometry.degree import USUAL, wave_degree

LARGEST_DEGREE = 2000  # chosen: its quadrature has 8 million directions
CLIMBS, SHRINK = 8, 0.4  # chosen: a 5 x 5 stencil finds a top to a quarter step, so the next one holds it
RIVALS, RIVAL_LEVEL = 12, 1 / 6  # chosen: the most lobes to climb, and the least level of their samples
EQUAL = 1e-5  # chosen: lobes this close in level are equal, and the one nearest to the axis is the beam


class Radiator(Protocol):
    """Anything with a far field at one frequency."""

    @property
    def frequency(self) -> float:
        """Hz."""

    @property
    def radius(self) -> float:
        """Of a sphere that holds the sources, in metres."""

    def far_field(self, directions: Real) -> Complex:
        """r E exp(+jkr), (M, 3), towards unit vectors (M, 3), both in the range frame."""


@dataclass(frozen=True, eq=False)
class Peak:
    """The beam's direction, the radiation intensity there (W/sr), and the total radiated power (W).

    The power is NaN for a file with too few directions to give it, and then so is the directivity.
    """

    direction: Real
    intensity: float
    power: float

    @property
    def directivity(self) -> float:
        return 4 * np.pi * self.intensity / self.power


def degree(source: Radiator) -> int:
    """The highest spherical-wave degree that a source of this size radiates."""
    size = wavenumber(source.frequency) * source.radius
    if size > LARGEST_DEGREE:
        raise InputError(
            f"the sources span {2 * source.radius * source.frequency / C0:.0f} wavelengths at "
            f"{in_ghz(source.frequency)}, and the limit is {LARGEST_DEGREE / np.pi:.0f}: check the units"
        )
    return int(wave_degree(size, USUAL))


def intensity(field: Complex) -> Real:
    """|r E|^2 / (2 eta), in W/sr, of far fields (..., 3) in volts."""
    return (field.real**2 + field.imag**2) @ np.full(3, 0.5 / ETA)


def quadrature(order: int, axis: Real, reach: float) -> tuple[Real, Real]:
    """Directions (rings, points, 3) and solid angles (rings, 1) that integrate a power pattern over a cap."""
    nodes, weights = np.polynomial.legendre.leggauss(order + 1)
    half = (1 - np.cos(reach)) / 2
    phi = np.linspace(0, 2 * np.pi, 2 * order + 2, endpoint=False)
    directions = direction(np.arccos(1 - half * (1 + nodes))[:, None], phi) @ axes_about(axis).T
    return directions, weights[:, None] * half * phi[1]


def climb(source: Radiator, starts: Real, step: float, axis: Real, reach: float) -> tuple[Real, Real]:
    """The top of the lobe within about `step` radians of each start, and the intensity there."""
    side = np.linspace(-1, 1, 5)
    stencil = np.array([(u, v) for u in side for v in side])
    stencil = stencil[np.argsort(np.hypot(*stencil.T), kind="stable")]  # on a flat top, stay put
    best = starts
    for _ in range(CLIMBS):
        trial = unit(best[:, None] + step * stencil @ axes_about(best)[..., :2].swapaxes(1, 2))
        level = intensity(source.far_field(trial.reshape(-1, 3))).reshape(len(best), -1)
        level[trial @ axis < np.cos(reach) - 1e-12] = 0
        best, top = trial[np.arange(len(best)), level.argmax(axis=1)], level.max(axis=1)
        keep = top >= top.max() * (1 - min(0.9, (step * degree(source)) ** 2 / 4))
        best, top, step = best[keep], top[keep], step * SHRINK
    return best, top


def find_peak(source: Radiator, axis: Real, reach: float) -> Peak:
    """Integrate the power within `reach` radians of `axis`, and find the peak between the samples.

    A source that knows its radiated power better says so in an attribute, `power`, and one that is known
    only along some cuts has its own `peak`.
    """
    if isinstance(own := getattr(source, "peak", None), Peak):
        return own
    order = degree(source)
    directions, solid_angle = quadrature(order, axis, reach)
    level = intensity(source.far_field(directions.reshape(-1, 3))).reshape(directions.shape[:2])
    if not 0 < level.max() < np.inf:
        raise InputError(
            f"the field is {'zero' if level.max() == 0 else 'not finite'} at {in_ghz(source.frequency)}"
        )
    padded = np.pad(level, ((1, 1), (0, 0)))
    neighbours = [padded[:-2], padded[2:], np.roll(level, 1, axis=1), np.roll(level, -1, axis=1)]
    # The highest sample need not lie on the highest lobe, so climb several.
    tops = (level >= np.max(neighbours, axis=0)) & (level > RIVAL_LEVEL * level.max())
    starts = directions[tops][np.argsort(-level[tops])[:RIVALS]]
    best, top = climb(source, starts, np.pi / order, axis, reach)
    foremost = np.argmax(best @ axis + 3 * (top > top.max() * (1 - EQUAL)))
    power = getattr(source, "power", None) or (level * solid_angle).sum()
    return Peak(best[foremost], float(top.max()), float(power))
