"""One named axis of a machine, and the geometry of turning about it. Metres, radians and seconds."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.frames import dot
from nearfar.analysis.core.units import MM

DEGREE = np.pi / 180
# Metres or radians; chosen: a value so near a limit, or a direction so near an axis, is on it.
ROUNDING = 1e-6
HAND_ANGLES = np.radians([0, 45, 90])  # chosen: the two polarisations, and the diagonal of a one-port scan
POLARISATION = "polarisation"  # the name of the axis that turns the probe about its own line of sight


@dataclass(frozen=True)
class Joint:
    """Where an axis lies in the room with every axis at zero, which is where the room's frame is the range's.

    Attributes
    ----------
    name : str
    motion : {"linear", "rotary"}
    direction : (3,) unit vector
        Along which its load slides, or about which it turns by the right-hand rule, as its value grows.
    carries : {"probe", "aut"}
    through : (3,)
        A point of a rotary axis.
    limits : (float, float)
        Its travel.
    speed : float
        For estimates of time, and to choose the route.
    backlash : float
        Every move ends with a run-up of this length, and in the direction of its sign.
    tolerance : float
        How close to its goal it must come.
    home : float or None
        Where it parks.
    by_hand : bool
        It has no motor: the user turns it, to one of `HAND_ANGLES`.
    """

    name: str
    motion: Literal["linear", "rotary"]
    direction: tuple[float, float, float]
    carries: Literal["probe", "aut"] = "probe"
    through: tuple[float, float, float] = (0.0, 0.0, 0.0)
    limits: tuple[float, float] = (0.0, 0.0)
    speed: float = 1.0
    backlash: float = 0.0
    tolerance: float = 1e-5
    home: float | None = None
    by_hand: bool = False

    @property
    def rotary(self) -> bool:
        return self.motion == "rotary"

    @property
    def unit(self) -> str:
        """What people read it in."""
        return "deg" if self.rotary else "mm"

    @property
    def scale(self) -> float:
        """That unit, in radians or metres."""
        return DEGREE if self.rotary else MM

    @property
    def axis(self) -> Real:
        """Its direction as the AUT sees the probe move: turning the AUT one way takes the probe round the other."""
        return np.array(self.direction) * (-1.0 if self.carries == "aut" else 1.0)

    @property
    def span(self) -> tuple[float, float]:
        """The values at which it can measure: its travel, less the room for the run-up."""
        return self.limits[0] + max(self.backlash, 0), self.limits[1] + min(self.backlash, 0)

    def faults(self, values: Real, measuring: bool) -> np.ndarray:
        """Why it cannot take each value (N,), or "". To measure there, it must also have room for its run-up."""
        causes, (low, high) = (
            np.full(len(values), "", object),
            np.round(np.divide(self.limits, self.scale), 6),
        )
        beyond = f"{self.name} would leave its travel, {low:zg} to {high:zg} {self.unit}"
        run_up = f"in the run-up against its backlash, {beyond}" if measuring else ""
        for (low, high), cause in ((self.span, run_up), (self.limits, beyond)):
            causes[(values < low - ROUNDING) | (values > high + ROUNDING)] = cause
        if self.by_hand:
            causes[~np.isin(values, HAND_ANGLES)] = (
                "the probe is turned by hand, and only to 0, 45 or 90 degrees"
            )
        return causes

    def displacement(self, value: Real) -> Real:
        """(..., 4, 4): how the probe's side moves against the AUT's, for values (...) of this axis."""
        matrix = np.broadcast_to(np.eye(4), (*np.shape(value), 4, 4)).copy()
        if self.rotary:
            matrix[..., :3, :3] = turn = rotation(self.axis, value)
            matrix[..., :3, 3] = self.through - turn @ self.through
        else:
            matrix[..., :3, 3] = np.multiply.outer(value, self.axis)
        return matrix


def rotation(axis: Real, angle: ArrayLike) -> Real:
    """(..., 3, 3), by Rodrigues' formula: I + sin(angle) K + (1 - cos(angle)) K^2, with K v = axis x v."""
    x, y, z = axis
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    outer = np.multiply.outer
    return np.eye(3) + outer(np.sin(angle), cross) + outer(1 - np.cos(angle), cross @ cross)


def angle_about(axis: Real, start: Real, end: Real) -> Real:
    """The turn about `axis` that brings the vectors `start` (..., 3) closest to `end`."""
    return np.arctan2(dot(np.cross(start, end), axis), dot(start, end) - dot(start, axis) * dot(end, axis))
