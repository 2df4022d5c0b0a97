"""A far field at the directions that a file lists, and the table that they make."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from nearfar.analysis.core.arrays import Complex, Index, Mask, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import direction
from nearfar.analysis.core.units import ETA, in_ghz
from nearfar.analysis.formats.patterns.components import to_cartesian
from nearfar.analysis.pattern.details import Details
from nearfar.analysis.pattern.pattern import LARGEST_GRID
from nearfar.analysis.pattern.tabulated import Table

SAME_ANGLE = 2e-4  # degrees; chosen, for angles that a file rounds to four decimals
MAX_SPREAD = 0.05  # of the peak, between rows for one direction; chosen, far above any rounding


@dataclass(frozen=True, eq=False)
class Samples:
    """E_theta and E_phi (M, 2) at M angles in degrees, as a file lists them.

    The unit vectors carry on through a pole: at a negative theta they are opposite to those at phi + 180.
    `radiated` is the stated power in watts, and `fed` the power to which the stated gain refers, which may
    be a `realised` one. Values that were resampled come with the file's own `peak` intensity, and those of
    nearfar's own files with the `levels` that were found before.
    """

    frequency: float | None
    theta: Real
    phi: Real
    values: Complex
    valid: Mask | bool = True
    radiated: float | None = None
    fed: float | None = None
    realised: bool = False
    peak: float | None = None
    levels: Details = field(default_factory=Details)

    def stating(self, what: str, levels_db: Real) -> Self:
        """With the power that a column of "directivity", "gain" or "realised" gain implies: P = 4 pi U / G."""
        with np.errstate(all="ignore"):
            per_sr = (abs(self.values) ** 2).sum(axis=1) / (2 * ETA)
        power = float(4 * np.pi * per_sr.max() / 10 ** (levels_db[per_sr.argmax()].clip(-300, 300) / 10))
        if what == "directivity":
            return replace(self, radiated=power)
        return replace(self, fed=power, realised=what == "realised")

    @property
    def directions(self) -> Real:
        return direction(np.radians(self.theta), np.radians(self.phi))

    @property
    def vectors(self) -> Complex:
        return to_cartesian(self.values, self.theta, self.phi)


def gridded(part: Samples) -> tuple[Table, Mask, bool]:
    """The table, which of its nodes are marked valid, and whether rows for one direction disagree."""
    if max(abs(part.theta).max(), abs(part.phi).max()) > 720:
        raise InputError("theta and phi must be in degrees, between -720 and 720")
    signed = 180 - (180 - part.theta) % 360
    folded = abs(signed)
    folded[folded < SAME_ANGLE], folded[folded > 180 - SAME_ANGLE] = 0, 180
    turned = (part.phi + 180 * (signed < 0) * (folded % 180 > 0)) % 360
    (theta, ring), (phi, cut) = _distinct(folded), _distinct(np.where(turned > 360 - SAME_ANGLE, 0, turned))
    poles, shape = theta % 180 == 0, (len(theta), len(phi))
    if poles.all() or len(theta) * len(phi) < 2:
        raise InputError("a pattern needs two directions or more, and not only those on the axis")
    if len(theta) * len(phi) > min(LARGEST_GRID, 4 * len(folded)):
        raise InputError("the directions do not lie on a grid of theta and phi")
    vectors, values, count = part.vectors, np.zeros((*shape, 3), complex), np.zeros(shape)
    np.add.at(values, (ring, cut), vectors)
    np.add.at(count, (ring, cut), 1)
    if len(missing := np.argwhere(count[~poles] == 0)):
        raise InputError(
            f"there is no value at theta {theta[~poles][missing[0, 0]]:g}, phi {phi[missing[0, 1]]:g} degrees "
            f"at {in_ghz(part.frequency or 0)}; every theta needs every phi"
        )
    values /= np.maximum(count, 1)[..., None]
    marks = np.ones(shape, bool)
    np.logical_and.at(marks, (ring, cut), part.valid)
    spread = abs(vectors - values[ring, cut]).max()
    for pole in np.flatnonzero(poles):
        values[pole, count[pole] == 0] = mean = vectors[ring == pole].mean(axis=0)
        marks[pole] = marks[pole].all()
        spread = max(spread, abs(values[pole] - mean).max())
    table = Table(part.frequency or 0, np.radians(theta), np.radians(phi), values)
    return table, marks, bool(spread > MAX_SPREAD * abs(values).max())


def _distinct(angles: Real) -> tuple[Real, Index]:
    """The different angles, and which each one is."""
    values, which = np.unique(angles, return_inverse=True)
    new = np.diff(values, prepend=-np.inf) > SAME_ANGLE
    return values[new], (np.cumsum(new) - 1)[which]
