"""Moving the probe by hand, and aligning the base with the range. Metres and radians, range frame."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.poses import Poses
from nearfar.config.loading import file_to_write, write_changed
from nearfar.devices.motion import alignment
from nearfar.devices.motion.driver import MachineState
from nearfar.devices.motion.planner import CheckedPath
from nearfar.runtime.axes import new_zeros
from nearfar.web.station import Station


class Pendant:
    """`marks` has a row for each touch: the mark in the range frame, then the tip in the base's."""

    def __init__(self, station: Station) -> None:
        self._station, self._robot = station, station.lab.robot
        self.marks: Real = np.empty((0, 6))

    @property
    def pose(self) -> Poses | None:
        """At the station's latest reading."""
        state = self._station.state
        return None if state is None else self._robot.pose_at(state)

    def go_to(self, target: Poses | dict[str, float]) -> None:
        """To a pose, or to values of named axes."""
        self._station.move(lambda: self._robot.path_to(target))

    def jog_axis(self, name: str, step: float) -> None:
        robot = self._robot
        index = [joint.name for joint in robot.machine.axes].index(name)
        self._station.move(lambda: robot.path_to({name: robot.posture()[index] + step}))

    def turned(self, degrees: float) -> None:
        """Note that the user has turned the probe by hand."""
        self._require_rest()
        self._robot.probe_turned(np.radians(degrees))

    def jog(self, shift: Real, turn: Real) -> None:
        """Shift the tip, and turn the probe about it by a rotation vector."""
        robot = self._robot

        def plan() -> CheckedPath:
            now = robot.locate()
            goal = replace(now.turned(Rotation.from_rotvec(turn).as_matrix()), position=now.position + shift)
            path = robot.path_to(goal)
            robot.machine.check_jog(path.waypoints, float(np.linalg.norm(turn)))
            return path

        self._station.move(plan)

    def park(self) -> None:
        self._station.move(lambda: self._robot.path_to("home"))

    def touch(self, mark: Real) -> None:
        """Note that the tip is on a mark whose place is known."""
        state, machine = self._require_rest(), self._robot.machine
        row = alignment.touch(
            mark, self._robot.pose_at(state).position[0], machine.base, machine.room(state.joints)
        )
        self.marks = np.vstack([self.marks, row])

    def forget(self) -> None:
        self.marks = self.marks[:0]

    def fit(self) -> tuple[dict[str, list[float]], Real]:
        """The keys of range.toml's frames, and by how much each mark is missed."""
        base, misses = alignment.align(self.marks[:, 3:], self.marks[:, :3])
        return alignment.as_settings(base), misses

    def write(self) -> Path:
        """Put the fit into the range.toml in use. It holds from the next start."""
        frames, misses = self.fit()
        path = file_to_write()
        if cause := alignment.poor_fit(misses):
            raise InputError(f"nothing was written, because {cause}")
        write_changed(path, frames=frames)
        return path

    def write_zeros(self, values: dict[str, float]) -> Path:
        """Put the zeros that give the axes these values where they stand into the range.toml in use."""
        self._require_rest()
        if not values:
            raise InputError("type the true value of at least one axis")
        write_changed(path := file_to_write(), axes=new_zeros(self._robot, values))
        return path

    def _require_rest(self) -> MachineState:
        if (state := self._station.state) is None or state.moving or self._station.phase != "idle":
            raise InputError(f"the {self._robot.machine.noun} must be connected and at rest")
        return state
