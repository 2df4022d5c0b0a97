"""A machine that carries the probe, as an ophyd device. The plans and the page know no kind of machine."""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from ophyd import Component, Device, Signal
from ophyd.device import Staged
from ophyd.status import Status
from ophyd.utils import LimitError

from nearfar.analysis.core.arrays import Mask, Real
from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.errors import InputError, InstrumentError
from nearfar.analysis.core.poses import Pose, Poses
from nearfar.analysis.core.probes import IDEAL, Dipole, Probe
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.units import in_mm
from nearfar.devices.axes import Axis, Location, Readback
from nearfar.devices.motion.driver import MachineState, MotionDriver
from nearfar.devices.motion.flight import FlightClock, Track
from nearfar.devices.motion.joint import HAND_ANGLES
from nearfar.devices.motion.machine import Machine
from nearfar.devices.motion.planner import CheckedPath, Planner, UnsafeMove
from nearfar.devices.motion.route import Revisit, Route, plan_route
from nearfar.devices.signals import Setup

moves_log = logging.getLogger("nearfar.moves")
Target: TypeAlias = Pose | Poses | CheckedPath | Sequence[float] | Mapping[str, float] | Literal["home"]

MAX_PLANS = 3  # of one move, when the machine is found away from the start of a leg; chosen
LONGEST_WAIT = 15.0  # seconds for a machine to come to rest; chosen, well over a Meca500's homing
STILL = 1e-9  # metres or radians; chosen: a smaller step of a joint is rounding
POLL = 0.004  # seconds between readings in a move; chosen, near the rate at which controllers report


class OutOfBounds(LimitError, UnsafeMove):
    """An unsafe move, as the error that ophyd users expect."""


@dataclass
class Move:
    """A move that waits or is under way. If it is `paused`, its halt is no failure: the engine will repeat it."""

    halted: threading.Event = field(default_factory=threading.Event)
    paused: bool = False


class Positioner(Device):
    """Moves the probe by its pose. Every move is checked first, and ends when the machine has settled.

    A new kind of positioner is a `Machine`, which describes it, and a `MotionDriver`, which talks to it.
    Poses are in metres, in the range frame. The parameters after `machine` are those of `Robot`.
    """

    x = Component(Axis, units="m", kind="hinted")
    y = Component(Axis, units="m", kind="hinted")
    z = Component(Axis, units="m", kind="hinted")
    px = Component(Readback)
    py = Component(Readback)
    pz = Component(Readback)
    nx = Component(Readback)
    ny = Component(Readback)
    nz = Component(Readback)
    joints = Component(Readback)
    identity = Component(Signal, value="", kind="config")
    setup = Component(Setup, value="", kind="config")

    def __init__(
        self,
        driver: MotionDriver,
        machine: Machine,
        name: str = "robot",
        timeout: float = 10.0,
        confirm: Callable[[str], bool] | None = None,
        probe: Probe = IDEAL,
        position_error: float | None = None,
    ) -> None:
        super().__init__(name=name, labels={"motors"})
        self.driver, self.timeout, self.confirm = driver, timeout, confirm
        self.planner = Planner(machine)
        self.joints.update(np.zeros(len(machine.limits)))
        self.probe, self.position_error = probe, position_error
        # The largest smooth errors over a scan, in metres and radians, where they have been stated.
        self.position_accuracy: float | None = None
        self.cable_phase: float | None = None
        self._allowed, self._linked = driver.simulated, False
        self.request = ""  # what a paused scan asks the user to do, such as to turn the probe
        self.hand: float | None = 0.0  # the angle of a probe that is turned by hand; None if it is in doubt
        self.flight_clock = FlightClock()
        self.halts = 0  # how often `stop` has been called
        self._settle: float | None = None
        self._link = threading.RLock()
        self._moves: list[Move] = []
        self._reached: tuple[Real, Real] | None = None  # the last goal: nominal and calibrated joints
        self._setpoint: Pose | None = None  # the last commanded pose
        self._left_at: Real | None = None  # the joints after the last move, unless it paused or failed
        self._taut_at: Real | None = None  # the same, if that move also took up all backlash
        self._worker = ThreadPoolExecutor(1, thread_name_prefix=name)

    @property
    def accuracy(self) -> dict[str, Any]:
        """The smooth errors as a run records them. Where no position accuracy is stated, a typical one may be."""
        typical = (
            None if self.position_accuracy is not None or self.driver.simulated else self._typical_accuracy()
        )
        return {
            "position_accuracy": self.position_accuracy if typical is None else typical,
            "accuracy_assumed": typical is not None,
            "cable_phase": self.cable_phase,
        }

    def _typical_accuracy(self) -> float | None:
        """In metres. Home-made axes have none."""
        return None

    @property
    def machine(self) -> Machine:
        """The model of the machine, its tool and its cell."""
        return self.planner.machine

    @property
    def simulated(self) -> bool:
        """Whether nothing real moves."""
        return self.driver.simulated

    @property
    def settle(self) -> float:
        """The seconds that it waits after each move: the machine's own, until you assign others."""
        return self.machine.settle if self._settle is None else self._settle

    @settle.setter
    def settle(self, seconds: float) -> None:
        self._settle = seconds

    @property
    def aut(self) -> AUT:
        """The antenna in the cell. Assign another to change what the machine avoids and what scans record."""
        return self.machine.cell.aut

    @aut.setter
    def aut(self, aut: AUT) -> None:
        self.planner = self.planner.changed(cell=replace(self.machine.cell, aut=aut))

    @property
    def probe(self) -> Probe:
        """What it carries. Assign another to change what scans record; a wire also changes the tool's shape."""
        return self._probe

    @probe.setter
    def probe(self, probe: Probe) -> None:
        self._probe, wire = probe, probe.length if isinstance(probe, Dipole) else 0.0
        self.planner = self.planner.changed(tool=replace(self.machine.tool, wire=wire))

    @property
    def position(self) -> Pose:
        """The probe's pose, read from the machine: metres, in the range frame."""
        return next(iter(self.locate()))

    def locate(self) -> Location:
        """Read the probe's pose.

        Returns
        -------
        Poses
            One pose: metres, in the range frame. It also has bluesky's keys "readback" and "setpoint".
        """
        state = self.state()
        pose = self.pose_at(state)
        return Location(pose.position, pose.polarisation, pose.look, self._commanded(state))

    def state(self) -> MachineState:
        """Read the controller, connecting first if need be.

        Returns
        -------
        MachineState
            The joints, whether they move, and any fault. For an arm, an `ArmState`.
        """
        return self._call(self.driver.state)

    def pose_at(self, state: MachineState) -> Poses:
        """The probe's pose at a reading of the controller.

        Parameters
        ----------
        state : MachineState
            What the driver read.

        Returns
        -------
        Poses
            One pose: metres, in the range frame.
        """
        return self.machine.pose(state.joints)

    def posture(self) -> Real:
        """Read the joints as the nominal model sees them, which is what paths are planned in.

        Returns
        -------
        (J,) array
            In radians, or metres for a linear axis.
        """
        return self._nominal(self.state().joints)

    def reaches(self, poses: Poses) -> Mask:
        """Say quickly which poses the machine can hold safely. `route` also finds the way there.

        Parameters
        ----------
        poses : Poses
            Metres, in the range frame.

        Returns
        -------
        (N,) bool array
        """
        self._learn_machine()
        return self.planner.postures(poses, self.posture())[1] >= 0

    def route(
        self, poses: Poses, revisit: Revisit | None = None, park: bool = True, period: float | None = None
    ) -> Route:
        """Plan and check the way from here through poses, without moving.

        Parameters
        ----------
        poses : Poses
            Metres, in the range frame.
        revisit : (pose, every, stream), optional
            A `Revisit`: a pose to go back to after every so many poses, and what messages call it.
        park : bool
            End at home or, with no home, back here.
        period : float, optional
            Plan a route that is flown, with so many seconds between two sweeps.

        Returns
        -------
        Route
            Which poses are reached safely, in what order and time, and a checked path to `set` for each.
        """
        self._learn_machine()
        start = self.posture()
        at_pose = self._reached is not None and start is self._reached[0]
        with working("planning the route"):
            return plan_route(self.planner, poses, start, revisit, park, at_pose, period)

    def path_to(self, target: Target) -> CheckedPath:
        """Plan and check the way from here to one target, without moving.

        Parameters
        ----------
        target : Pose, (x, y, z) or "home"
            As for `set`.

        Returns
        -------
        CheckedPath
            Which `set` takes.
        """
        start = self.posture()
        try:
            if (
                isinstance(target, CheckedPath)
                and target.machine is self.machine
                and self._same(target.waypoints[0], start)
            ):
                path = target
            else:
                path = self._plan(start, target).after(start)
        except UnsafeMove as fault:
            raise OutOfBounds(str(fault)) from None
        if (angle := self.machine.hand_angle(path.waypoints[-1])) != self.machine.hand_angle(start):
            raise OutOfBounds(
                f"no motor turns the probe: turn it to {np.degrees(angle):g} degrees by hand, and say so with "
                f"`{self.name}.probe_turned(np.radians({np.degrees(angle):g}))`"
            )
        return path

    def probe_turned(self, angle: float) -> None:
        """Say that you have turned the probe by hand. A scan does this itself when you let it go on.

        Parameters
        ----------
        angle : float
            Its polarisation now, in radians: 0, pi / 4 or pi / 2.
        """
        if not np.any(self.machine.by_hand):
            raise InputError(f"the {self.machine.noun} turns the probe itself")
        if not (matches := HAND_ANGLES[np.isclose(HAND_ANGLES, angle, atol=1e-3)]).size:
            raise InputError(f"the probe is turned by hand to 0, 45 or 90 degrees, not {np.degrees(angle):g}")
        self._setpoint, self.hand = None, float(matches[0])
        self._turn_by_hand(self.hand)

    def stand_in(self, state: MachineState, interrupt: Callable[[], None]) -> Self:
        """A copy for planning alone, which leaves a scan under way undisturbed.

        Parameters
        ----------
        state : MachineState
            The reading that it plans from. It never speaks to the machine, and refuses to move.
        interrupt : callable
            Called often during planning, which it can end by raising.

        Returns
        -------
        Positioner
        """
        twin = object.__new__(type(self))
        twin.__dict__ = vars(self) | {"state": lambda: state, "confirm": None, "_allowed": False}
        twin.__dict__["_learn_machine"] = lambda: None
        twin.planner = Planner(self.machine, interrupt)
        return twin

    def ask_to_move(self, question: str = "The arm is about to move.") -> None:
        """Have a real machine's first move confirmed, or raise `InputError`.

        Parameters
        ----------
        question : str
            What is about to happen. `confirm` is asked this, and whether the cell is clear.
        """
        self._allowed = self._allowed or bool(self.confirm and self.confirm(f"{question} Is the cell clear?"))
        if not self._allowed:
            raise UnsafeMove("the first real move was not confirmed; scripts pass `yes=True`")

    def stage(self) -> list[object]:
        """Begin a plan, in which the last commanded pose holds even if someone jogs the machine.

        Returns
        -------
        list
            What was staged.
        """
        self._setpoint = self.locate()["setpoint"]
        return super().stage()

    def check_value(self, target: Target) -> None:
        """Raise ophyd's `LimitError` if there is no safe path to a target. Nothing moves.

        Parameters
        ----------
        target : Pose, (x, y, z) or "home"
            As for `set`.
        """
        self.path_to(target)

    def set(self, target: Target) -> Status:
        """Start a checked move, after any that is under way.

        Parameters
        ----------
        target : Pose, (x, y, z), dict or "home"
            Metres, in the range frame. A position alone keeps the probe's orientation, if the machine can.
            A dict gives values for named axes, in metres or radians.

        Returns
        -------
        Status
            Done when the machine has arrived and settled.
        """
        if not self._moves:  # or else it will start from wherever the move under way ends
            target = self.path_to(target)  # so that a bad target is refused at once
        return self._submit(lambda: target)

    def move(self, target: Target) -> None:
        """Move and wait. Ctrl-C halts the machine.

        Parameters
        ----------
        target : Pose, (x, y, z), dict or "home"
            As for `set`.
        """
        status = self.set(target)
        try:
            while not status.done:
                time.sleep(POLL)
            status.wait()
        except BaseException:
            self.stop()
            raise

    def park(self) -> None:
        """Move to the home posture and wait."""
        self.move("home")

    def stop(self, *, success: bool = False) -> None:
        """Halt now, from any thread.

        Parameters
        ----------
        success : bool
            The halted move does not fail. The engine passes this when it pauses, and repeats the move later.
        """
        self.halts += 1
        moves = list(self._moves)
        for move in moves:
            move.paused = move.paused if move.halted.is_set() else success
            move.halted.set()
        if moves:
            with suppress(InstrumentError):  # the move tries again, and fails if it cannot halt either
                self._call(self.driver.halt)

    def read(self) -> dict[str, Any]:
        """Read the pose and the joints at one moment.

        Returns
        -------
        dict
            A value and a timestamp for each data key.
        """
        state, signals = self.state(), [getattr(self, name) for name in (*Pose._fields, "joints")]
        values = *self.pose_at(state).table[0].tolist(), np.array(state.joints)
        for signal, value in zip(signals, values, strict=True):
            signal.update(value)
        return {signal.name: signal.reading() for signal in signals}

    def close(self) -> None:
        """Halt, and drop the link for good."""
        self.stop()
        self._worker.shutdown()
        with self._link:
            self.driver.close()
            self._linked = False

    def _call(self, method: Callable[..., Any], *args: Any) -> Any:
        """Use the driver, one thread at a time, connecting first if need be."""
        with self._link:
            try:
                if not self._linked:
                    self.identity.put(self.driver.connect())
                    self._linked = True
                    self._learn_machine()
                return method(*args)
            except InstrumentError:
                self._linked = False
                raise

    def _learn_machine(self) -> None:
        """Bring the model up to date with what the controller knows, such as its motors' limits."""

    def _turn_by_hand(self, angle: float) -> None:
        """Tell the driver where the user has put the polarisation axis."""
        raise NotImplementedError

    def _plan(self, start: Real, target: Target) -> CheckedPath:
        machine, here, start = self.machine, start, self.planner.way_out(start)
        if isinstance(target, str) and target == "home":
            if machine.home is None:
                key = "each axis its home" if len(machine.axes) == len(start) else "robot.home_deg"
                raise InputError(f"no home posture is set: give {key} in range.toml")
            return self.planner.path_to_joints(start, machine.keeping_hand(machine.home, start))
        if isinstance(target, Mapping):
            return self.planner.path_to_joints(start, self._as_posture(target, here))
        if not isinstance(target, CheckedPath):
            return self.planner.path_to_pose(start, self._as_poses(target, start))
        goal = target.waypoints[-1] if target.to_pose else machine.keeping_hand(target.waypoints[-1], start)
        return self.planner.path_to_joints(start, goal, target.to_pose)

    def _commanded(self, state: MachineState) -> Pose | None:
        """The last commanded pose. Outside a plan, it lapses when someone else moves the machine."""
        if self._left_at is None or self._staged == Staged.yes or self._same(state.joints, self._left_at):
            return self._setpoint
        return None

    def _nominal(self, joints: Real) -> Real:
        return self._reached[0] if self._reached and self._same(joints, self._reached[1]) else joints

    def _same(self, joints: Real, other: Real) -> bool:
        """Whether two postures agree as well as two arrivals at one goal can."""
        return bool((abs(joints - other) < 2 * self.machine.arrived).all())

    def _rests_at(self, state: MachineState, posture: Real) -> bool:
        there = self._same(state.joints, posture) or self._same(self._nominal(state.joints), posture)
        return there and not state.moving

    def _failure(self, words: str) -> InstrumentError:
        return InstrumentError(f"the {self.machine.noun} {words}")

    def _as_poses(self, target: Any, start: Real) -> Poses:
        if not isinstance(target, Poses) and np.shape(target) == (3,):
            target = self.machine.pose_for(target, self.locate()["setpoint"], start)
        elif not isinstance(target, Poses):
            target = Poses.from_table(target)
        if len(target) != 1:
            raise InputError(f"a move takes one pose, not {len(target)}")
        return target

    def _as_posture(self, values: Mapping[str, float], start: Real) -> Real:
        names, goal = [joint.name for joint in self.machine.axes], start.copy()
        for name, value in values.items():
            if name not in names:
                known = f"its axes are {', '.join(names)}" if names else "it is moved by the probe's pose"
                raise InputError(f"the {self.machine.noun} has no axis {name!r}: {known}")
            if not np.isfinite(value):
                raise InputError(f"{name} cannot go to {value}")
            goal[names.index(name)] = value
        return goal

    def _submit(self, target: Callable[[], Target]) -> Status:
        return self._queue(lambda move: self._drive(target, move))

    def _submit_leg(self, track: Track, at_start: Callable[[], None], halts: int) -> Status:
        """For a `LegFlyer`: fly the track's leg after any move that is under way, and fill the track.

        `at_start` is called at rest at the leg's start. Nothing moves if `stop` was called after `halts` was read.
        """
        return self._queue(lambda move: self._fly(track, at_start, move) if halts == self.halts else None)

    def _queue(self, drive: Callable[[Move], None]) -> Status:
        self.ask_to_move()
        move, status = Move(), Status(self)
        self._moves.append(move)
        self._worker.submit(self._run, drive, move, status)
        return status

    def _run(self, drive: Callable[[Move], None], move: Move, status: Status) -> None:
        try:
            drive(move)
        except Exception as fault:
            fault = self._halt_after(fault)
            moves_log.info("%s did not end its move: %s", self.name, fault)
            self._moves.remove(move)
            status.set_exception(fault)
        else:
            self._moves.remove(move)
            status.set_finished()

    def _halt_after(self, fault: Exception) -> Exception:
        """Halt, and return the fault to report, which says so if the halt failed too."""
        try:
            self._call(self.driver.halt)
        except InstrumentError as second:
            if str(second) != str(fault):
                return InstrumentError(f"{fault}. The halt did not reach it: {second}")
        return fault

    def _drive(self, wanted: Callable[[], Target], move: Move) -> None:
        """Every move goes through here: take control, plan from where the machine rests, and follow the path."""
        path = None
        for _ in range(MAX_PLANS):
            if not move.halted.is_set():
                self._take_control(move)
            if move.halted.is_set():
                break
            path = self.path_to(path or wanted())
            self._setpoint = next(iter(self.machine.pose(path.waypoints[-1]))) if path.to_pose else None
            self._left_at = None
            goal = in_mm(self._setpoint[:3]) if self._setpoint else "a posture"
            moves_log.info("%s moves to %s", self.name, goal)
            if self._follow(path, move):
                break
        else:
            raise self._failure("keeps being moved by something else: stop that, then try again")
        if move.halted.is_set() and not move.paused:
            raise self._failure("was stopped before the end of its move")

    def _fly(self, track: Track, at_start: Callable[[], None], move: Move) -> None:
        """Along a leg that was checked for this machine, from rest at its start, or not at all."""
        path, clock = track.leg.path, self.flight_clock
        start, goal = path.waypoints
        if path.machine is not self.machine:
            raise OutOfBounds("the AUT, the probe or the cell has changed since the leg was checked")
        self._take_control(move)
        slack = np.any((abs(goal - start) > self.machine.arrived) & (self.machine.backlash != 0))
        if (slack and self._taut_at is None) or not self._same(self.posture(), start):
            self._drive(lambda: replace(path, waypoints=np.array([start, start])), move)
        if not move.halted.is_set():
            at_start()
            end = self._calibrated(goal)
            with self._link:
                state, began = self._usable_state(), clock.now()
                if not self._rests_at(state, start):
                    raise self._failure("was moved by something else: stop that, then resume the scan")
                self._note(track, state)
                self._setpoint, self._left_at = next(iter(self.machine.pose(goal))), None
                moves_log.info("%s flies to %s", self.name, in_mm(self._setpoint[:3]))
            if track.leg.cruise:
                self._cruise(track, end, began, move)
        if not move.halted.is_set():
            self._reached, self._left_at, self._taut_at = (goal, end), end, end
            track.landed = True
        elif not move.paused:
            raise self._failure("was stopped before the end of its move")

    def _cruise(self, track: Track, end: Real, began: float, move: Move) -> None:
        clock, self._taut_at = self.flight_clock, None
        try:
            self._start(move, self.driver.start_flight, end, track.share)
            self._await_arrival(end, move, None if clock.modelled else partial(self._note, track))
            if move.halted.is_set():
                self._call(self.driver.halt)
                self._await_rest()
            elif clock.modelled:
                clock.model(track, began)
        except Exception:
            # Before the speed is put back, which can take long. `_run` halts again, and reports a failure.
            with suppress(InstrumentError):
                self._call(self.driver.halt)
            raise
        finally:
            with suppress(InstrumentError):  # or it would hide the fault that ended the leg
                self._call(self.driver.end_flight)

    def _note(self, track: Track, state: MachineState) -> None:
        """Keep a reading if it is news. A controller may repeat its last one many times."""
        now = self.flight_clock.now()
        stamp = now if state.stamp is None else state.stamp
        if len(track.times) < 2 or stamp > track.stamps[-1] + track.interval * state.moving:
            pose = self.pose_at(state).table[0]
            if not track.times or state.stamp is not None or (pose != track.poses[-1]).any():
                track.add(now, stamp, state.joints, pose)

    def _take_control(self, move: Move) -> None:
        """Until the machine is ours alone, and still."""
        self._start(move, self.driver.take_control)
        self._await_rest()

    def _calibrated(self, goal: Real) -> Real:
        """The joints that put the real probe where the model has it at the posture `goal`."""
        return goal

    def _start(self, move: Move, action: Callable[..., None], *args: Any) -> None:
        with self._link:  # so that a halt comes either before the start or after it
            if not move.halted.is_set():
                self._call(action, *args)

    def _follow(self, path: CheckedPath, move: Move) -> bool:
        """Drive the legs, until a halt. False if the machine is anywhere but at rest where it should be."""
        start, *via, goal = path.waypoints
        end = self._calibrated(goal) if path.to_pose else goal
        via += self._run_up(np.array([start, *via, end]))
        self._taut_at = None
        for begin, joints in pairwise([start, *via, end]):
            with self._link:
                if not self._rests_at(self._usable_state(), begin) and not move.halted.is_set():
                    return False
                self._start(move, self.driver.start_move, joints)
            self._await_arrival(joints, move)
        if not move.halted.wait(0 if self.simulated else self.settle):
            self._reached, self._left_at = (goal, end) if path.to_pose else None, end
            self._taut_at = end
            return self._same(self._usable_state().joints, end)
        self._call(self.driver.halt)
        joints = self._await_rest().joints
        self._left_at = None if move.paused else joints
        return True

    def _run_up(self, waypoints: Real) -> list[Real]:
        """The posture, if any, to pass before the goal, so that each joint with backlash ends moving its one way."""
        machine, goal = self.machine, waypoints[-1]
        if not np.any(machine.backlash):
            return []
        taut = False
        if self._taut_at is not None and self._same(waypoints[0], self._taut_at):
            taut, waypoints[0] = True, self._taut_at  # the last goal, which a reading only comes close to
        forward = np.diff(waypoints, axis=0) * np.sign(machine.backlash)
        slack = (forward < -STILL).any(axis=0) | (not taut) & (forward.sum(axis=0) < abs(machine.backlash))
        return [np.where(slack, machine.run_up(goal), goal)] if slack.any() else []

    def _usable_state(self) -> Any:
        if (state := self.state()).fault:
            raise self._failure(f"cannot move: {state.fault}")
        return state

    def _await_rest(self) -> MachineState:
        deadline = time.monotonic() + LONGEST_WAIT
        while (state := self._usable_state()).moving:
            if time.monotonic() > deadline:
                raise self._failure(f"has not come to rest in {LONGEST_WAIT:g} s")
            time.sleep(POLL)
        return state

    def _await_arrival(self, joints: Real, move: Move, seen: Callable[[Any], None] | None = None) -> None:
        """Until the machine is still at `joints`, or the move is halted. Each reading is `seen`."""
        closest, deadline = np.inf, 0.0
        while not move.halted.is_set():
            state = self._usable_state()
            if seen:
                seen(state)
            left = (abs(state.joints - joints) / self.machine.arrived).max()
            if not state.moving and left < 1:
                return
            if left < closest - 0.1:
                closest, deadline = left, time.monotonic() + self.timeout
            if not time.monotonic() < deadline:
                away = math.dist(*self.machine.pose(np.array([state.joints, joints])).position)
                raise self._failure(f"made no progress for {self.timeout:g} s, {in_mm(away)} from its goal")
            time.sleep(POLL)
