"""A six-axis arm with a turntable under the AUT. The table gives the probe's phi, and the arm the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nearfar.analysis.core.arrays import Index, Real
from nearfar.analysis.core.errors import InstrumentError
from nearfar.analysis.core.frames import unit
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.probes import IDEAL, Probe
from nearfar.devices.chains.driver import MotorDriver
from nearfar.devices.chains.pairs import crossed_pairs
from nearfar.devices.chains.solving import MAX_TURN
from nearfar.devices.motion.driver import MachineState, MotionDriver
from nearfar.devices.motion.joint import ROUNDING, angle_about, rotation
from nearfar.devices.motion.machine import Configuration, Machine
from nearfar.devices.positioner import Positioner
from nearfar.devices.robots.arm import Arm
from nearfar.devices.robots.driver import ArmState, RobotDriver
from nearfar.devices.robots.robot import Robot

# Where the table brings each pose, in degrees round it from the arm's base; chosen, and tried in turn.
SIDES = (0, 60, -60, 110, -110)
STAY = 999  # in place of a side: the table does not turn


@dataclass(frozen=True, eq=False)
class TurningArm(Machine):
    """The posture is the table's angle, then the joints of `arm`. A configuration is a side, then the arm's.

    `axes` holds the table alone, and `zeros` its motor's zero and sense.
    """

    arm: Arm
    zeros: tuple[tuple[float, float], ...] = ()

    noun = "arm"

    def __post_init__(self) -> None:
        arm, (table,) = replace(self.arm, tool=self.tool, cell=self.cell), self.axes
        on_table = np.arange(7) == 0
        vars(self).update(
            arm=arm,
            name=f"{arm.name} with a turntable",
            base=arm.base,
            ramp=arm.ramp,
            settle=arm.settle,
            home=None
            if arm.home is None
            else np.r_[np.clip(table.home or 0.0, table.limits[0], table.limits[1]), arm.home],
            limits=np.vstack([table.limits, arm.limits]),
            joint_speed=np.r_[table.speed, arm.joint_speed],
            links=tuple(capsule._replace(link=capsule.link + 1) for capsule in arm.links),
            tolerance=arm.tolerance,
            arrived=np.where(on_table, table.tolerance, arm.arrived),
            groups=np.array([on_table, ~on_table]),
            backlash=np.where(on_table, table.backlash, 0.0),
            room_link=1,
        )

    def room(self, joints: Real) -> Real:
        return self.axes[0].displacement(joints[..., 0])

    def link_frames(self, joints: Real) -> Real:
        frames = self.room(joints)[..., None, :, :] @ self.arm.link_frames(joints[..., 1:])
        return np.concatenate([np.broadcast_to(np.eye(4), frames[..., :1, :, :].shape), frames], axis=-3)

    def solve(self, poses: Poses, configuration: Configuration, near: Real) -> Real:
        turns = self._turns(poses, configuration[0], near)
        in_room = Poses.from_matrices(self.axes[0].displacement(-turns) @ poses.matrices)
        return np.c_[turns, self.arm.solve(in_room, configuration[1:], near[1:])]

    def _turns(self, poses: Poses, side: int, near: Real) -> Real:
        """The table's angle for each pose, within one turn. Where its travel ends, the arm does the rest."""
        table, (low, high) = self.axes[0], self.axes[0].span
        if side == STAY:
            return np.full(len(poses), np.clip(near[0], low, high))
        turns = angle_about(table.axis, self._towards(side), self._outward(poses, near))
        lowest = max(min(near[0] - np.pi, high - 2 * np.pi), low - max(2 * np.pi - (high - low), 0) / 2)
        lowest += ROUNDING
        return np.clip(lowest + (turns - lowest) % (2 * np.pi), low, high)

    def _towards(self, side: int) -> Real:
        """That side's direction in the room, at right angles to the table's axis."""
        table = self.axes[0]
        across = np.cross(table.axis, self.base[:3, 3] - table.through)
        if np.linalg.norm(across) < ROUNDING:  # the arm hangs over the table, and any side will do
            across = np.cross(table.axis, np.eye(3)[abs(table.axis).argmin()])
        return rotation(table.axis, np.radians(side)) @ unit(np.cross(across, table.axis))

    def _outward(self, poses: Poses, near: Real) -> Real:
        """(N, 3): from the table's axis to each pose. For one on the axis, to the arm as the table stands."""
        table = self.axes[0]
        outward = np.cross(np.cross(table.axis, poses.position - table.through), table.axis)
        on_axis = np.linalg.norm(outward, axis=1, keepdims=True) < ROUNDING
        return np.where(on_axis, rotation(table.axis, near[0]) @ self._towards(0), unit(outward))

    def _is_plane(self, poses: Poses) -> bool:
        return bool(np.ptp(poses.look, axis=0).max() < MAX_TURN) if len(poses) else True

    def configurations(self, joints: Real) -> list[Configuration]:
        """A single move leaves the table alone if it can."""
        return [(side, *own) for own in self.arm.configurations(joints[1:]) for side in (STAY, *SIDES)]

    def configurations_for(self, poses: Poses, start: Real) -> list[Configuration]:
        """So does a plane. For any other surface the table turns, which spares the arm and its cable."""
        if self._is_plane(poses):
            return self.configurations(start)
        return [(side, *own) for own in self.arm.configurations(start[1:]) for side in (*SIDES, STAY)]

    def in_own_basis(self, poses: Poses, near: Real) -> Poses:
        """Along theta and phi about the table's axis, so that the arm stays still while the table turns."""
        if self._is_plane(poses):
            return poses
        first, second = crossed_pairs(poses)
        look, along_phi = poses.look[first], np.cross(self.axes[0].axis, self._outward(poses[first], near))
        facing = abs(np.sum(look * along_phi, axis=1)) < MAX_TURN
        polarisation = poses.polarisation.copy()
        polarisation[first[facing]] = np.cross(along_phi, look)[facing]
        polarisation[second[facing]] = along_phi[facing]
        return Poses.of(poses.position, polarisation, poses.look) if facing.any() else poses

    def levers(self) -> Real:
        """The table's own is not needed: `aut_levers` bounds what it does to any gap."""
        return np.vstack([np.full(len(self.capsules), np.inf), self.arm.levers()])

    def aut_levers(self, corners: Real) -> Real:
        table = self.axes[0]
        return np.r_[np.linalg.norm(np.cross(corners - table.through, table.axis), axis=1).max(), np.zeros(6)]

    def readouts(self, joints: Real) -> dict[str, float]:
        return {f"{self.axes[0].name} (deg)": np.degrees(joints[0]), **self.arm.readouts(joints[1:])}

    def faults(self, joints: Real, measuring: bool) -> np.ndarray:
        causes = self.axes[0].faults(joints[:, 0], measuring)
        return np.where(causes == "", self.arm.faults(joints[:, 1:], measuring), causes)

    def check_jog(self, waypoints: Real, turn: float) -> None:
        self.arm.check_jog(waypoints[:, 1:], turn)

    def self_collision_pairs(self) -> Index:
        return self.arm.self_collision_pairs()

    def ways_round(self, start: Real, goal: Real) -> list[list[Real]]:
        """One after the other, or the arm's own ways with the table turning in the middle."""
        ways = [[np.r_[start[0], goal[1:]]], [np.r_[goal[0], start[1:]]]]
        for hub in self.arm.ways_round(start[1:], goal[1:]):
            ways.append([np.r_[start[0], hub[0]], *(np.r_[goal[0], joints] for joints in hub)])
        return ways

    @property
    def frames(self) -> dict[str, list[list[float]]]:
        table = self.axes[0]
        layout = [[*table.axis.tolist(), *table.through]]
        return self.arm.frames | {"axes": layout, "zeros": [list(zero) for zero in self.zeros]}


class TurningArmDriver(MotionDriver):
    """The arm's controller and the table's motor, started together and halted together."""

    def __init__(self, arm: RobotDriver, table: MotorDriver) -> None:
        self.arm, self.table, self.simulated = arm, table, arm.simulated and table.simulated

    def connect(self) -> str:
        return f"{self.arm.connect()} and {self.table.connect()}"

    def state(self) -> ArmState:
        table, arm = self.table.state(), self.arm.state()
        flange, homing = (arm.flange, arm.homing) if isinstance(arm, ArmState) else (None, None)
        return ArmState(
            np.r_[table.joints, arm.joints],
            table.moving or arm.moving,
            "; ".join(filter(None, (table.fault, arm.fault))),
            flange,
            None if homing is None else np.r_[0, homing],
            stamp=table.stamp if self.table.flying else arm.stamp,
        )

    def take_control(self) -> None:
        self.table.take_control()
        self.arm.take_control()

    def start_homing(self) -> None:
        self.arm.start_homing()

    def refine(self, joints: Real) -> Real:
        refined = self.arm.refine(nominal := joints[1:])
        return joints if refined is nominal else np.r_[joints[0], refined]

    def start_move(self, joints: Real) -> None:
        self.table.start_move(joints[:1])
        self.arm.start_move(joints[1:])

    def why_no_flight(self) -> str:
        return self.arm.why_no_flight() or self.table.why_no_flight()

    def start_flight(self, joints: Real, share: float) -> None:
        """A leg moves the table or the arm, and never both."""
        self.table.start_flight(joints[:1], share)
        if not self.table.flying:
            self.arm.start_flight(joints[1:], share)

    def end_flight(self) -> None:
        self.table.end_flight()
        self.arm.end_flight()

    def halt(self) -> None:
        """The arm first, and the table even if the arm cannot be reached."""
        try:
            self.arm.halt()
        except InstrumentError:
            self.table.halt()
            raise
        self.table.halt()

    def close(self) -> None:
        try:
            self.arm.close()
        finally:
            self.table.close()


class TurningRobot(Robot):
    """A `Robot` whose AUT stands on a turntable, which the one motor of `table` turns."""

    driver: Any

    def __init__(
        self,
        arm: RobotDriver,
        table: MotorDriver,
        *,
        timeout: float = 10.0,
        confirm: Callable[[str], bool] | None = None,
        probe: Probe = IDEAL,
        position_error: float | None = None,
    ) -> None:
        machine = TurningArm(
            arm.arm, table.zeros, axes=(table.links[0].joint,), tool=arm.arm.tool, cell=arm.arm.cell
        )
        driver, self.motors = TurningArmDriver(arm, table), table
        Positioner.__init__(self, driver, machine, "robot", timeout, confirm, probe, position_error)

    @property
    def arm(self) -> Arm:
        """The model of the arm alone, in the room's frame."""
        assert isinstance(self.machine, TurningArm)
        return self.machine.arm

    def pose_at(self, state: MachineState) -> Poses:
        if not isinstance(state, ArmState) or state.flange is None:
            return self.machine.pose(state.joints)
        return Poses.from_matrices(self.machine.room(state.joints) @ self.arm.pose_of(state.flange).matrices)

    def _learn_machine(self) -> None:
        if (axes := self._call(self.motors.joints)) != self.machine.axes:
            self.planner = self.planner.changed(axes=axes)
