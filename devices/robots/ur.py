"""Universal Robots e-Series, through ur_rtde."""

import json
import subprocess
import sys
from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import InstrumentError
from nearfar.devices.motion.machine import translation
from nearfar.devices.robots import ur_link
from nearfar.devices.robots.arm import Arm
from nearfar.devices.robots.driver import ArmState, RobotDriver, require
from nearfar.devices.robots.models import MODELS

RUNNING = 7  # the robot mode in which it can move
TOP_SPEED, TOP_ACCELERATION = 3.14, 40.0  # rad/s and rad/s^2: the most that ur_rtde accepts
LONGEST_BRAKING = 0.4 * ur_link.WATCHDOG  # seconds; nothing can feed the watchdog while the arm brakes
SAFETY_MODES = {
    1: "",
    2: "",  # reduced speeds
    3: "it is in a protective stop; find the cause, then enable the robot on the pendant",
    4: "it is in recovery mode; bring it inside its safety limits on the pendant",
    5: "it is in a safeguard stop; clear the cell and reset the safeguard",
    6: "an external emergency stop is pressed; release it, then start the robot on the pendant",
    7: "its emergency stop is pressed; release it, then start the robot on the pendant",
    8: "it has stopped for a safety violation; see the pendant's log",
    9: "it has stopped for a safety fault; see the pendant's log",
}


def to_matrix(pose: ArrayLike) -> Real:
    """(4, 4), from the controller's position and rotation vector."""
    pose = np.array(pose, float)
    matrix = translation(*pose[:3])
    matrix[:3, :3] = Rotation.from_rotvec(pose[3:]).as_matrix()
    return matrix


def to_pose(matrix: Real) -> list[float]:
    return [*matrix[:3, 3].tolist(), *Rotation.from_matrix(matrix[:3, :3]).as_rotvec().tolist()]


class UniversalRobot(RobotDriver):
    """`address` is the controller's host name or IP address."""

    def __init__(self, address: str, arm: Arm) -> None:
        require("rtde_control", "ur")
        super().__init__(address, arm)
        self._process: Any = None
        self._numbers = count()
        self._under_way = False  # outlives the link, so that a halt can follow a move over a new one

    def connect(self) -> str:
        self.close()
        # In a group of its own, so that it outlives a Ctrl-C and can pass on the halt.
        self._process = subprocess.Popen(
            [sys.executable, "-P", ur_link.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        found = self._ask("connect", self.address)
        model, version = found["model"].strip().removesuffix("e"), found["version"]
        if version.split(".")[0] != "5":
            self.close()
            raise InstrumentError(
                f"the arm at {self.address} runs PolyScope {version}; nearfar needs 5.6 or a later 5"
            )
        if self.arm.model.name in MODELS and self.arm.model.name != f"{model}e".lower():
            self.close()
            raise InstrumentError(
                f"the arm at {self.address} is a {model}e, but robot.model is {self.arm.model.name!r}"
            )
        return f"Universal Robots {model}e, serial {found['serial']}, PolyScope {version}"

    def state(self) -> ArmState:
        report = self._ask("state")
        fault = _fault(report)
        self._under_way = self._under_way and (report["moving"] or bool(fault))
        flange = to_matrix(report["pose"]) @ np.linalg.inv(to_matrix(report["tcp"]))
        return ArmState(np.array(report["joints"]), report["moving"], fault, flange, stamp=report["stamp"])

    def take_control(self) -> None:
        if not self._ready(in_control=False)["in_control"]:
            # No gentler than any move's own braking, so that a halt never overshoots the goal.
            speed = min(self.arm.joint_speed.max(), TOP_SPEED)
            deceleration = min(speed / min(self.arm.ramp / 2, LONGEST_BRAKING), TOP_ACCELERATION)
            self._ask("take_control", float(deceleration))

    def refine(self, joints: Real) -> Real:
        target = self.arm.model.kinematics.forward(joints) @ to_matrix(self._ready()["tcp"])
        if solved := self._ask("solve", to_pose(target), joints.tolist()):
            return np.array(solved)
        raise self._refusal("its controller found no joints for the pose")

    def start_move(self, joints: Real) -> None:
        self.start_flight(joints, 1.0)

    def why_no_flight(self) -> str:
        return ""

    def start_flight(self, joints: Real, share: float) -> None:
        # The controller takes the speed of the joint that turns furthest, which need not be the slowest.
        turn = np.maximum(abs(joints - self._ready()["joints"]), 1e-9)
        speed = min(float(turn.max() / (turn / self.arm.joint_speed).max()), TOP_SPEED)
        self._under_way = True
        if not self._ask(
            "move", joints.tolist(), share * speed, min(speed / self.arm.ramp, TOP_ACCELERATION)
        ):
            raise self._refusal("its controller refused the move")

    def halt(self) -> None:
        if refusal := self._ask("halt", self._under_way):
            raise InstrumentError(f"its controller refused to stop ({refusal}): stop it on the pendant")
        self._under_way = False

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(OSError):
                process.stdin.close()
            process.wait()  # it ends itself if the library hangs
            process.stdout.close()

    def _ready(self, in_control: bool = True) -> dict[str, Any]:
        report = self._ask("state")
        lost = "nearfar has lost control of it" if in_control and not report["in_control"] else ""
        if fault := _fault(report) or lost:
            raise InstrumentError(f"the arm cannot move: {fault}")
        return report

    def _refusal(self, otherwise: str) -> InstrumentError:
        report = self._ask("state")
        return InstrumentError(f"the arm cannot move: {_safety_fault(report) or otherwise}")

    def _ask(self, name: str, *arguments: Any) -> Any:
        number, cause = next(self._numbers), "no answer"
        if self._process:
            with suppress(OSError):  # if it has ended, its last line says why
                print(json.dumps([number, name, arguments]), file=self._process.stdin, flush=True)
            for line in self._process.stdout:  # a Ctrl-C can leave an earlier reply unread
                answered, reply = json.loads(line)
                if answered == number:
                    return reply
                if answered is None:
                    cause = reply.strip()
                    break
        self.close()
        raise InstrumentError(
            {
                "connect": f"cannot reach the arm at {self.address} ({cause}): check robot.address, and that "
                "its Dashboard, Primary Client, Real-Time Client and RTDE services are enabled",
                "take_control": f"cannot take control of the arm at {self.address} ({cause})",
            }.get(name, f"the link to the arm at {self.address} was lost ({cause})")
        )


def _safety_fault(report: dict[str, Any]) -> str:
    mode = report["safety_mode"]
    return SAFETY_MODES.get(mode, f"it has stopped for safety (mode {mode}); see the pendant")


def _fault(report: dict[str, Any]) -> str:
    if fault := _safety_fault(report):
        return fault
    if report["robot_mode"] != RUNNING:
        return "it is not running; power it on and release its brakes on the pendant"
    if not report["remote"]:
        return "it is in local control; switch the pendant to Remote Control"
    if report["in_control"] and not report["playing"]:
        return "its control program was stopped from outside; find out why, then try again"
    return ""
