"""The simulated range's arm and analyser, beneath the same devices as real ones."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import unit
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.probes import Probe
from nearfar.devices.motion.machine import Machine
from nearfar.devices.motion.ordering import move_time
from nearfar.devices.motion.planner import Planner
from nearfar.devices.robots.arm import Arm
from nearfar.devices.robots.driver import ArmState, RobotDriver
from nearfar.devices.robots.kinematics import CONFIGURATIONS
from nearfar.devices.sim.range import MoveEnd, SimulatedRange
from nearfar.devices.vnas.driver import Sweep, VNADriver

RESTING_HEIGHTS = np.array([0.2, 0.12, 0.06, 0.3])  # shares of the arm's span; chosen, and tried in turn
STILL = 1e-7  # radians or metres; chosen: a shorter move is none


def resting_posture(arm: Arm) -> Real:
    """Home if there is one; else elbow up, with the probe looking down from well above the AUT."""
    if arm.home is not None:
        return arm.home
    planner = Planner(arm)
    for height in arm.model.kinematics.span * RESTING_HEIGHTS:
        joints = np.vstack([arm.solve(Poses.of((0, 0, height)), c, np.zeros(6)) for c in CONFIGURATIONS])
        if clear := list(joints[planner.faults(joints) == ""]):
            # The highest, and of equals the least twisted.
            return max(clear, key=lambda q: arm.link_frames(q)[:, 2, 3].sum() - 0.01 * abs(q).sum())
    raise InputError(
        "the arm cannot hold the probe above the AUT: correct frames.base_mm or set robot.home_deg"
    )


def note_move(simulation: SimulatedRange, machine: Machine, start: Real, end: Real) -> float:
    """Advance the modelled time over a move and its settling. Returns the move's own seconds."""
    duration = float(machine.travel_time(start, end))
    if abs(end - start).max() > STILL:
        before, after = machine.pose(np.array([start, end])).position
        heading = (after - before) / max(float(np.linalg.norm(after - before)), STILL)
        simulation.arrival = MoveEnd(simulation.clock + duration, heading)
    simulation.clock += duration + (simulation.settle() if simulation.settle else machine.settle)
    return duration


@dataclass(frozen=True, eq=False)
class JointMove:
    """A straight move in joint space that begins now, and speeds up and slows down over `ramp` seconds."""

    start: Real
    end: Real
    duration: float = 0.0
    ramp: float = 0.0
    began: float = field(default_factory=time.monotonic)

    @classmethod
    def at_rest(cls, joints: Real) -> "JointMove":
        return cls(joints, joints)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def joints(self) -> Real:
        return self.at(self.elapsed)

    def at(self, elapsed: float) -> Real:
        if elapsed >= self.duration:
            return self.end
        ramp = min(self.ramp, self.duration / 2)
        ends = max(ramp - elapsed, 0) ** 2 - max(elapsed + ramp - self.duration, 0) ** 2
        covered = elapsed - ramp / 2 + ends / (2 * ramp)
        return self.start + (self.end - self.start) * covered / (self.duration - ramp)

    @property
    def velocity(self) -> Real:
        """Of the joints now, in rad/s."""
        if (braking := self.braking_time) <= 0:
            return np.zeros_like(self.end)
        ramp = min(self.ramp, self.duration / 2)
        return (self.end - self.start) / (self.duration - ramp) * braking / ramp

    @property
    def braking_time(self) -> float:
        """Seconds to stop from now, at the move's own deceleration."""
        elapsed = self.elapsed
        return max(min(elapsed, self.ramp, self.duration - elapsed), 0)

    def braked(self, seconds: float, end: Real | None = None) -> "JointMove":
        """Slowing evenly to rest from now: along the same line, unless an `end` is given."""
        here = self.joints
        end = here + self.velocity * seconds / 2 if end is None else end
        # It is the second half of a move that has just reached its top speed.
        return JointMove(2 * here - end, end, 2 * seconds, seconds, time.monotonic() - seconds)


class SimulatedArm(RobotDriver):
    """Moves in no time, or in real time with the arm's own speeds and settling."""

    simulated = True

    def __init__(self, arm: Arm, simulation: SimulatedRange) -> None:
        super().__init__("", arm)
        self.simulation = simulation
        self._move, self._settle = JointMove.at_rest(resting_posture(arm)), arm.settle

    def connect(self) -> str:
        return f"simulated {self.arm.model.name}"

    def state(self) -> ArmState:
        settling = bool(self._move.duration) and self._move.elapsed < self._move.duration + self._settle
        return ArmState(self._move.joints, moving=settling)

    def why_no_flight(self) -> str:
        return ""

    def start_flight(self, joints: Real, share: float) -> None:
        start, ramp = self._move.joints, self.arm.ramp * share
        note_move(self.simulation, self.arm, start, joints)
        duration = float(move_time((abs(joints - start) / self.arm.joint_speed).max() / share, ramp))
        self._move, self._settle = JointMove(start, joints, duration * self.simulation.real_time, ramp), 0.0

    def start_move(self, joints: Real) -> None:
        start, self._settle = self._move.joints, self.arm.settle
        duration = note_move(self.simulation, self.arm, start, joints)
        self._move = JointMove(start, joints, duration * self.simulation.real_time, self.arm.ramp)

    def halt(self) -> None:
        self._move = JointMove.at_rest(self._move.joints)

    def close(self) -> None:
        self.halt()


class SimulatedVNA(VNADriver):
    """Reads the simulated range at the pose that `locate` gives, with the probe that `carried` gives."""

    simulated = dual_polarised = True

    def __init__(
        self, simulation: SimulatedRange, locate: Callable[[], Poses], carried: Callable[[], Probe]
    ) -> None:
        self._carried, self._epoch = carried, time.time()
        self.simulation, self._locate, self._sweep = simulation, locate, Sweep()

    def connect(self) -> str:
        return "simulated VNA"

    def configure(self, sweep: Sweep) -> tuple[Sweep, Real]:
        self._sweep = sweep
        return sweep, sweep.frequencies

    def measure(self) -> Complex:
        simulation, sweep = self.simulation, self._sweep
        simulation.probe = self._carried()
        if simulation.flight:
            return simulation.measure(simulation.flight(simulation.clock + simulation.moments(sweep)), sweep)
        return simulation.measure(self._in_real_time() if simulation.real_time else self._locate(), sweep)

    def _in_real_time(self) -> Poses:
        """Let a sweep's time pass. Returns the probe's pose or, if it has moved, one for each frequency."""
        before, began = self._locate(), time.perf_counter()
        time.sleep(self._sweep.duration)
        after, took = self._locate(), time.perf_counter() - began
        if np.array_equal(before.table, after.table):
            return after
        position, polarisation, look = np.hsplit(
            before.table + np.outer(self.simulation.moments(self._sweep) / took, after.table - before.table),
            3,
        )
        return Poses(position, unit(polarisation), unit(look))

    def now(self) -> float:
        """Modelled time, which runs ahead of the clock at full speed."""
        return self._epoch + self.simulation.clock

    def release(self) -> None:
        """There is no front panel to hand back."""

    def close(self) -> None:
        """There is no link to drop."""
