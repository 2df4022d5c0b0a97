"""The Mecademic Meca500, through mecademicpy."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import cycle
from typing import Any

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import InstrumentError
from nearfar.devices.robots.arm import Arm
from nearfar.devices.robots.driver import ArmState, RobotDriver, require
from nearfar.devices.robots.models import MODELS

# The two times are chosen: long for a loaded computer, and short for a moving arm.
WATCHDOG = 1.0  # seconds without a word in mid-move, after which the controller stops the arm
SILENCE = 2.0  # seconds without a reply, after which the link is lost
FULL_RAMP = 0.15  # seconds to top speed at 100 % acceleration: an estimate
# Homing turns each joint out and back, from angles that the arm knows only to about 2 degrees until then.
# The figures have not been confirmed; see docs/how-to/robots.md.
HOMING_TURN = np.radians(np.array([3.6, 3.6, 3.6, 7.2, 7.2, 12]) + 2)
TICK = 1e-6  # seconds in one count of the controller's timestamps; cited from mecademicpy
RESUME = "then clear and resume motion in the MecaPortal"


class Meca500(RobotDriver):
    """`address` is the controller's host name or IP address, with ":port" if that is not 10000.

    Only joints are sent and read, so the controller's tool and world frames do not matter.
    """

    def __init__(self, address: str, arm: Arm) -> None:
        require("mecademicpy", "mecademic")
        super().__init__(address, arm)
        self._robot: Any = None
        self._checkpoints = cycle(range(1, 8001))
        self._under_way = False  # outlives the link, so that a halt can follow a move over a new one
        self._arrival: Any = None  # the checkpoint at the end of the move under way
        self._homing = False

    def connect(self) -> str:
        from mecademicpy.robot import Robot

        self.close()
        host, colon, port = self.address.strip().partition(":")
        robot = Robot()
        robot.default_timeout = SILENCE
        try:
            if not host:
                raise ValueError("no host is given")
            robot.Connect(socket.gethostbyname(host) + colon + port, disconnect_on_exception=False)
        except Exception as fault:
            raise InstrumentError(
                f"cannot reach the arm at {self.address} ({fault}): check robot.address, and that no other "
                "program, such as the MecaPortal, is controlling it"
            ) from None
        self._robot, found = robot, robot.GetRobotInfo()
        name, version = self.arm.model.name, found.version.short_version
        if found.model.lower() != "meca500" or (name in MODELS and name != "meca500"):
            self.close()
            raise InstrumentError(
                f"the arm at {self.address} is a {found.model}, but robot.model is {name!r}"
            )
        if not found.version.is_at_least(10, 1):
            self.close()
            raise InstrumentError(f"the arm's firmware is {version}; its watchdog needs 10.1 or later")
        return f"Mecademic Meca500 R{found.revision}, serial {found.serial}, firmware {version}"

    def state(self) -> ArmState:
        with self._link() as robot:
            status, fault = self._status()
            if self._arrival is not None and not fault:
                fault = self._advance(status)
            report = robot.GetRtJointPos(include_timestamp=True, synchronous_update=True, timeout=SILENCE)
        if fault:  # the arm takes one client, and the operator needs to be it
            self.halt()
            self.close()
        self._homing = self._homing and not status.homing_state
        moving = self._homing or self._arrival is not None or not status.end_of_block_status
        homing = None if status.homing_state else HOMING_TURN
        return ArmState(np.radians(report.data), moving, fault, homing=homing, stamp=report.timestamp * TICK)

    def start_homing(self) -> None:
        with self._link() as robot:
            self._ready_status()
            robot.ActivateAndHome()
            self._homing = True

    def take_control(self) -> None:
        with self._link() as robot:
            status = self._ready_status()
            if status.pause_motion_status or not status.end_of_block_status:
                # Resuming also resets some safety stops, so this is reached only just after finding none.
                robot.ClearMotion()
                robot.ResumeMotion()

    def start_move(self, joints: Real) -> None:
        self.start_flight(joints, 1.0)

    def why_no_flight(self) -> str:
        return ""

    def start_flight(self, joints: Real, share: float) -> None:
        arm = self.arm
        with self._link() as robot:
            if not self._ready_status().homing_state:
                raise InstrumentError("the arm cannot move: it has not been homed")
            self._under_way = True
            robot.ConnectionWatchdog(WATCHDOG)
            robot.SetBlending(0)
            robot.SetJointVel(100 * arm.speed * share)
            robot.SetJointAcc(float(np.clip(100 * arm.speed * FULL_RAMP / arm.ramp, 1, 100)))
            robot.MoveJoints(*np.degrees(joints).round(6).tolist())
            self._arrival = robot.SetCheckpoint(next(self._checkpoints))

    def halt(self) -> None:
        self._arrival = None
        if self._under_way:
            with self._link() as robot:
                robot.ClearMotion()
                robot.ConnectionWatchdog(0)
                robot.GetStatusRobot(synchronous_update=True, timeout=SILENCE)  # so both have arrived
            self._under_way = False

    def close(self) -> None:
        robot, self._robot = self._robot, None
        self._arrival, self._homing = None, False
        if robot:
            with suppress(Exception):
                robot.Disconnect()

    @contextmanager
    def _link(self) -> Iterator[Any]:
        from mecademicpy.robot_classes import MecademicException

        if self._robot is None:
            self.connect()
        try:
            yield self._robot
        except (MecademicException, OSError) as fault:
            self.close()
            raise InstrumentError(f"the link to the arm at {self.address} was lost ({fault})") from None

    def _status(self) -> tuple[Any, str]:
        status = self._robot.GetStatusRobot(synchronous_update=True, timeout=SILENCE)
        return status, _fault(status, self._robot.GetSafetyStatus())

    def _ready_status(self) -> Any:
        status, fault = self._status()
        if fault:
            raise InstrumentError(f"the arm cannot move: {fault}")
        return status

    def _advance(self, status: Any) -> str:
        """Feed the watchdog, and notice the end of the move. Returns any fault."""
        robot = self._robot
        if self._arrival.is_set() and status.end_of_block_status:
            self._arrival, self._under_way = None, False
            robot.ConnectionWatchdog(0)
        elif status.pause_motion_status:
            return "its controller paused the move; see the MecaPortal's log"
        else:
            robot.ConnectionWatchdog(WATCHDOG)
        return ""


def _fault(status: Any, safety: Any) -> str:
    if safety.estop_state:
        return "it is in an emergency stop; release the button, then press Reset on the power supply"
    if safety.pstop1_state:
        return "it is in a protective stop (P-Stop 1); remove the cause, then press Reset on the power supply"
    if safety.pstop2_state:
        return f"it is in a protective stop (P-Stop 2); remove the cause, {RESUME}"
    if safety.connection_dropped_stop_state:
        return f"it stopped because its link was lost in mid-move; check the cell, {RESUME}"
    if safety.stop_mask:
        return f"it is in a safety stop ({safety.mask_to_string(safety.stop_mask)}); see the MecaPortal"
    if status.error_status:
        return (
            f"it is in error ({status.error_msg or 'perhaps after a collision'}); reset it in the MecaPortal"
        )
    if status.simulation_mode or status.recovery_mode:
        return "it is in simulation or recovery mode; switch that off in the MecaPortal"
    return ""
