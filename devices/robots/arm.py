"""A six-axis arm as it stands in the range: mounted, carrying its tool, with the limits that the lab has set."""

from dataclasses import dataclass

import numpy as np

from nearfar.analysis.core.arrays import Index, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.poses import Poses
from nearfar.devices.motion.collisions import pair_gaps
from nearfar.devices.motion.machine import Configuration, Machine
from nearfar.devices.robots.kinematics import CONFIGURATIONS, wrap
from nearfar.devices.robots.models import ArmModel

# Chosen: the first three joints move far more arm and cable than the wrist.
SWING_WEIGHTS = (4, 4, 4, 1, 1, 1)
ARRIVED = 3e-4  # radians; chosen: 0.4 mm at the reach of a UR10e, and well over its encoders' noise
WIDEST_JOG = np.radians(45)  # of any joint; chosen, well under a change of configuration
# Metres; chosen: parts of the wrist that come closer than this with it half bent touch by design.
APART = 0.02


@dataclass(frozen=True, eq=False)
class Arm(Machine):
    """Metres, radians and seconds. The other parameters are those of `Machine`.

    Parameters
    ----------
    model : ArmModel
    speed : float
        The share of each joint's top speed that moves may use.
    cable : (float, float)
        The lowest and highest angle of the last joint that the RF cable allows.
    least_dexterity : float
        How far a measuring posture must stay from a singularity; see `Kinematics.dexterity`.
    """

    model: ArmModel
    speed: float = 0.25
    cable: tuple[float, float] = (-1.25 * np.pi, 1.25 * np.pi)
    least_dexterity: float = 0.03

    noun = "arm"

    def __post_init__(self) -> None:
        model, limits = self.model, self.model.limits.copy()
        limits[5] = max(limits[5, 0], self.cable[0]), min(limits[5, 1], self.cable[1])
        vars(self).update(name=model.name, links=model.capsules, tolerance=model.tolerance)
        vars(self).update(arrived=ARRIVED, limits=limits, joint_speed=self.speed * model.top_speed)

    def link_frames(self, joints: Real) -> Real:
        return self.base @ self.model.kinematics.frames(joints)

    def pose_of(self, flange: Real) -> Poses:
        """The probe's poses in the range frame, for flange poses (..., 4, 4) in the base frame."""
        return Poses.from_matrices(self.base @ flange @ self.tool.tip)

    def solve(self, poses: Poses, configuration: Configuration, near: Real) -> Real:
        """Of a joint's whole turns, take those that keep the poses together, inside the limits if they can be."""
        flange = np.linalg.inv(self.base) @ poses.matrices @ np.linalg.inv(self.tool.tip)
        joints = self.model.kinematics.inverse(flange, configuration)
        centre = near + wrap(np.angle(np.nansum(np.exp(1j * joints), axis=0)) - near)
        together = centre + wrap(joints - centre)
        low, high = self.limits.T
        shifted = together + 2 * np.pi * np.array([0, -1, 1])[:, None, None]
        best = ((shifted < low) | (shifted > high)).sum(axis=1).argmin(axis=0)
        joints = np.take_along_axis(shifted, best[None, None], axis=0)[0]
        return joints + 2 * np.pi * ((joints < low).astype(float) - (joints > high))

    def levers(self) -> Real:
        """The furthest that a capsule's core can be from each joint's axis, with the arm stretched out."""
        kinematics = self.model.kinematics
        lengths = np.hypot(kinematics.a, kinematics.d)
        levers, frames = np.zeros((6, len(self.capsules))), kinematics.frames(np.zeros(6))
        for i, (_, link, start, end, _) in enumerate(self.capsules):
            if link:
                local = np.linalg.inv(frames[link - 1]) @ frames[link]
                points = np.array([start, end]) @ local[:3, :3].T + local[:3, 3]
                levers[link - 1, i] = np.hypot(points[:, 0], points[:, 1]).max()
                for joint in range(link - 1):
                    levers[joint, i] = lengths[joint : link - 1].sum() + np.linalg.norm(points, axis=1).max()
        return levers

    def readouts(self, joints: Real) -> dict[str, float]:
        return {f"J{i} (deg)": angle for i, angle in enumerate(np.degrees(joints), 1)}

    def faults(self, joints: Real, measuring: bool) -> np.ndarray:
        """The joints' limits and, for a `measuring` posture, singularities."""
        causes = np.full(len(joints), "", object)
        if measuring:
            singular = self.model.kinematics.dexterity(joints) < self.least_dexterity
            causes[singular] = "the arm would be too near a singularity"
        for joint, (low, high) in enumerate(self.limits):
            what = "the cable's twist" if joint == 5 else f"joint {joint + 1}"
            beyond = (joints[:, joint] < low) | (joints[:, joint] > high)
            causes[beyond] = (
                f"{what} would leave its limits, {np.degrees(low):g} to {np.degrees(high):g} degrees"
            )
        return causes

    def check_jog(self, waypoints: Real, turn: float) -> None:
        if (swing := abs(np.diff(waypoints, axis=0)).sum(axis=0).max()) > WIDEST_JOG + turn:
            raise InputError(f"that step would turn a joint by {np.degrees(swing):.0f} degrees: use Go to")

    def configurations(self, joints: Real) -> list[Configuration]:
        """By how much of the arm would have to swing over."""
        kinematics = self.model.kinematics
        flange = kinematics.forward(joints[None])
        away = [abs(wrap(kinematics.inverse(flange, c)[0] - joints)) @ SWING_WEIGHTS for c in CONFIGURATIONS]
        return [CONFIGURATIONS[i] for i in np.argsort(away, kind="stable")]

    def self_collision_pairs(self) -> Index:
        """Links that are close in the chain touch by design, and the joint limits keep them apart."""
        link = np.array([capsule.link for capsule in self.capsules])
        pairs = np.argwhere(link[:, None] - link >= 3)
        wrist_bent = self.capsule_ends(np.radians([0, 0, 0, 0, 45, 0]) - self.model.kinematics.offset)
        apart = pair_gaps(wrist_bent, np.array([capsule.radius for capsule in self.capsules]), pairs) > APART
        return pairs[apart | (link[pairs[:, 1]] < 3)]

    def ways_round(self, start: Real, goal: Real) -> list[list[Real]]:
        """Standing upright while it turns, as well as by way of home."""
        table, upright = self.model.kinematics, np.array([start, goal])
        upright[:, 1] = np.pi / 2 * np.sign(table.a[1] * np.sin(table.alpha[0])) - table.offset[1]
        upright[:, 2] = -np.arctan2(-np.sin(table.alpha[2]) * table.d[3], abs(table.a[2]))
        return [list(upright), *super().ways_round(start, goal)]
