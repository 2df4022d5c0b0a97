"""Forward and inverse kinematics of six-axis arms, for many postures at once. Metres and radians."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import InputError

# Metres and radians: how closely a solution must return its pose; chosen, under any arm's accuracy.
EXACT = 1e-7
# How far a table may depart from the closed form's, for Newton's steps to make up; chosen, over any calibration.
MAX_TWIST, MAX_WRIST_OFFSET = 0.02, 5e-3  # radians, metres
# The signs of shoulder, elbow and wrist. One of them is an arm configuration.
CONFIGURATIONS = tuple(product((1, -1), repeat=3))


def wrap(angle: Real) -> Real:
    """Into [-pi, pi)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


@dataclass(frozen=True, eq=False)
class Kinematics:
    """A standard Denavit-Hartenberg table: each link is Rz(joint + offset) Tz(d) Tx(a) Rx(alpha).

    Joints 2 and 3 must be parallel, and either joint 4 parallel to them too (Universal Robots) or the wrist
    spherical (most industrial arms). Small departures, as in a calibrated table, are polished away.
    """

    d: Real
    a: Real
    alpha: Real
    offset: Real

    def __post_init__(self) -> None:
        quarter = np.round(wrap(self.alpha) / (np.pi / 2))
        square = abs(wrap(self.alpha) - quarter * np.pi / 2)[:5].max() < MAX_TWIST
        wrist = max(abs(self.a[3]), abs(self.a[4]), 0 if self._parallel else abs(self.d[4]))
        if (
            not (square and quarter[1] == 0 and abs(quarter[2]) < 2 and (abs(quarter[[0, 3, 4]]) == 1).all())
            or wrist > MAX_WRIST_OFFSET
        ):
            raise InputError(
                "the DH table must have alpha = (+-90, 0, 0 or +-90, +-90, +-90, any) degrees and a4 = a5 = 0, "
                "and d5 = 0 unless alpha3 = 0"
            )

    @property
    def _parallel(self) -> bool:
        return bool(abs(np.sin(self.alpha[2])) < 0.5)

    @cached_property
    def span(self) -> float:
        """The sum of the links' lengths."""
        return float(np.hypot(self.a, self.d).sum())

    @cached_property
    def _fixed(self) -> Real:
        """(6, 4, 4): each link with its joint's rotation left out."""
        links = np.tile(np.eye(4), (6, 1, 1))
        links[:, 1, 1] = links[:, 2, 2] = np.cos(self.alpha)
        links[:, 1, 2], links[:, 2, 1] = -np.sin(self.alpha), np.sin(self.alpha)
        links[:, 0, 3], links[:, 2, 3] = self.a, self.d
        return links

    def _link(self, i: int | slice, theta: Real) -> Real:
        turn = np.zeros((*theta.shape, 4, 4))
        turn[..., 0, 0] = turn[..., 1, 1] = np.cos(theta)
        turn[..., 1, 0] = sine = np.sin(theta)
        turn[..., 0, 1], turn[..., 2, 2], turn[..., 3, 3] = -sine, 1, 1
        return turn @ self._fixed[i]

    def frames(self, joints: Real) -> Real:
        """(..., 7, 4, 4): the base's frame and each link's, in the base frame. The last is the flange."""
        links = self._link(slice(None), joints + self.offset)
        frames = np.empty((*links.shape[:-3], 7, 4, 4))
        frames[..., 0, :, :] = np.eye(4)
        for i in range(6):
            frames[..., i + 1, :, :] = frames[..., i, :, :] @ links[..., i, :, :]
        return frames

    def forward(self, joints: Real) -> Real:
        """The flange's pose (..., 4, 4) in the base frame."""
        return self.frames(joints)[..., 6, :, :]

    def jacobian(self, joints: Real) -> Real:
        """(..., 6, 6): the flange's linear, then angular, velocity per joint velocity.

        Column i, for the joint with axis z_i through o_i and the flange at p, is ``[z_i x (p - o_i), z_i]``.
        """
        frames = self.frames(joints)
        axes, lever = frames[..., :6, :3, 2], frames[..., 6:, :3, 3] - frames[..., :6, :3, 3]
        return np.concatenate([np.cross(axes, lever), axes], axis=-1).swapaxes(-1, -2)

    def dexterity(self, joints: Real) -> Real:
        """The distance from a singularity: the Jacobian's least singular value, lengths in half spans."""
        scaled = self.jacobian(joints) * np.repeat([2 / self.span, 1], 3)[:, None]
        return np.sqrt(abs(np.linalg.eigvalsh(scaled @ scaled.swapaxes(-1, -2))[..., 0]))

    def inverse(self, flange: Real, configuration: tuple[int, ...]) -> Real:
        """The joints (N, 6), in [-pi, pi), that reach poses (N, 4, 4); NaN where there are none.

        The closed form is polished by Newton's steps, ``q += pinv(J(q)) e``, where e is the flange's error.
        """
        with np.errstate(invalid="ignore", divide="ignore"):
            joints = self._closed_form(flange, *configuration) - self.offset
        for _ in range(6):
            error = self._error(joints, flange)
            rough = np.flatnonzero(abs(error).max(axis=1) > EXACT)
            if not len(rough):
                break
            joints[rough] += (np.linalg.pinv(self.jacobian(joints[rough])) @ error[rough, :, None])[..., 0]
        joints[~(abs(self.forward(joints) - flange).max(axis=(1, 2)) < 2 * EXACT)] = np.nan
        return wrap(joints)

    def _error(self, joints: Real, flange: Real) -> Real:
        reached = self.forward(joints)
        turn = np.cross(reached[:, :3, :3], flange[:, :3, :3], axis=1).sum(axis=2) / 2
        return np.hstack([flange[:, :3, 3] - reached[:, :3, 3], turn])

    def _closed_form(self, flange: Real, shoulder: int, elbow: int, wrist: int) -> Real:
        """Joint 1 puts the point (x, y) where axes 5 and 6 meet into the arm's plane, which lies s beside axis 1::

            q1 = atan2(y, x) + pi/2 -+ acos(s / hypot(x, y))

        Joints 2 and 3 are then a planar arm of two links, and the wrist makes up the rotation that is left.
        """
        d, a, sign = self.d, self.a, np.round(np.sin(self.alpha))
        hand = flange @ np.linalg.inv(self._fixed[5])  # its origin is where axes 5 and 6 meet
        x, y = hand[:, 0, 3], hand[:, 1, 3]
        sideways = sign[0] * (d[1] + d[2] + d[3] * self._parallel)
        first = np.arctan2(y, x) + np.pi / 2 - shoulder * np.arccos(sideways / np.hypot(x, y))
        hand = np.linalg.inv(self._link(0, first)) @ hand
        x, y = hand[:, 0, 3], hand[:, 1, 3]
        if self._parallel:
            total, fifth, sixth = self._wrist(hand, wrist)
            x, y = x - d[4] * sign[3] * np.sin(total), y + d[4] * sign[3] * np.cos(total)
            second, third = _two_links(x, y, a[1], a[2], elbow)
            return np.stack([first, second, third, total - second - third, fifth, sixth], axis=1)
        second, bend = _two_links(x, y, a[1], np.hypot(a[2], d[3]), elbow)
        third = bend - np.arctan2(-sign[2] * d[3], a[2])
        arm = (self._link(1, second) @ self._link(2, third))[:, :3, :3]
        return np.stack(
            [first, second, third, *self._wrist(arm.swapaxes(1, 2) @ hand[:, :3, :3], wrist)], axis=1
        )

    def _wrist(self, rotation: Real, side: int) -> tuple[Real, Real, Real]:
        """The angles of Rz Rx(alpha4) Rz Rx(alpha5) Rz that make up a rotation."""
        s4, s5 = np.round(np.sin(self.alpha[3:5]))
        x, y, z = rotation[:, :3, 2].T
        fourth, fifth = (
            np.arctan2(side * s5 * y, side * s5 * x),
            np.arctan2(side * np.hypot(x, y), -s4 * s5 * z),
        )
        rest = (self._link(3, fourth) @ self._link(4, fifth))[:, :3, :3].swapaxes(1, 2) @ rotation[:, :3, :3]
        return fourth, fifth, np.arctan2(rest[:, 1, 0], rest[:, 0, 0])


def _two_links(x: Real, y: Real, upper: float, lower: float, side: int) -> tuple[Real, Real]:
    """The two angles of a planar arm that ends at (x, y), by the law of cosines::

    cos(bend) = (x^2 + y^2 - upper^2 - lower^2) / (2 upper lower)
    """
    bend = side * np.arccos((x**2 + y**2 - upper**2 - lower**2) / (2 * upper * lower))
    return np.arctan2(y, x) - np.arctan2(lower * np.sin(bend), upper + lower * np.cos(bend)), bend
