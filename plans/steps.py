"""What happens at each pose of a scan: the move, the trace, and the user's own detectors and `per_step`."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from bluesky import Msg
from bluesky.plan_stubs import one_nd_step
from bluesky.preprocessors import plan_mutator
from bluesky.protocols import Readable
from bluesky.utils import MsgGenerator, separate_devices, short_uid, single_gen
from ophyd import Component, Device, Signal

from nearfar.analysis import InputError, Pose
from nearfar.analysis.stream.documents import ScanBuilder
from nearfar.analysis.stream.flight import TIMED, TIMING
from nearfar.devices import VNA, Positioner
from nearfar.devices.flyer import LegFlyer
from nearfar.devices.motion.planner import CheckedPath, UnsafeMove
from nearfar.devices.signals import Reading

PerStep: TypeAlias = Callable[..., MsgGenerator[Any]]  # of (detectors, step, pos_cache), as `one_nd_step`


def record(stream: str, readables: Sequence[Any]) -> MsgGenerator[None]:
    """Read into one event, exactly once."""
    yield Msg("create", name=stream)
    for readable in readables:
        yield Msg("read", readable)
    yield from once(Msg("save"))


def once(save: Msg, rewindable: bool = True) -> MsgGenerator[None]:
    """A pause replays everything since the last checkpoint, which is harmless up to a save or a collect.

    So that alone is taken out of the replay, and nothing before it is replayed once it has happened.
    """
    yield Msg("rewindable", None, False)
    yield save
    yield Msg("rewindable", None, rewindable)


def finish(command: str, device: Any, *args: Any) -> MsgGenerator[None]:
    """Set or trigger a device, and wait for it."""
    group = short_uid(command)
    yield Msg(command, device, *args, group=group)
    yield Msg("wait", None, group=group)


def turn_by_hand(robot: Positioner, path: CheckedPath) -> MsgGenerator[None]:
    """If no motor can give the probe the polarisation at the end of a path, pause until the user has."""
    angle = path.machine.hand_angle(path.waypoints[-1])
    if not np.any(path.machine.by_hand) or angle == robot.hand:
        return
    robot.hand, robot.request = None, path.machine.hand_words(angle)
    try:
        yield Msg("checkpoint")
        print(f"{robot.request}. Then go on with RE.resume().")
        yield Msg("pause", None, defer=False)
    finally:
        robot.request = ""
    robot.probe_turned(angle)


class Timed(Device):
    """A whole set of passes that time the clocks: its first and last leg, and how steep the field was along it."""

    first = Component(Reading)
    last = Component(Reading)
    steepness = Component(Reading)


class Sampler:
    """Takes the sample at each pose of one run.

    Attributes
    ----------
    detectors : list
        The VNA, then the user's own.
    index : Signal
        The pose's row in the grid, by which a scan is resumed.
    flyer, timing_flyer : LegFlyer
        For the legs of a flown scan, and for the passes that time its clocks.
    timed : Timed
        What is recorded after those passes.
    samples : ScanBuilder
        The scan so far, where its plan needs that.
    """

    def __init__(
        self,
        vna: VNA,
        robot: Positioner,
        detectors: Sequence[Readable[Any]] | None,
        per_step: PerStep | None,
        stream: str = "primary",
    ) -> None:
        if detectors is None:
            detectors = ()
        if not isinstance(detectors, Sequence) or not all(isinstance(one, Readable) for one in detectors):
            raise InputError(f"detectors must be a list of readable devices, not {detectors!r}")
        if per_step is not None and not callable(per_step):
            raise InputError(f"per_step must be a plan of (detectors, step, pos_cache), not {per_step!r}")
        self.vna, self.robot, self.index = vna, robot, Signal(name="pose_index", value=0)
        self.detectors = [one for one in separate_devices([robot, vna, *detectors]) if one is not robot]
        self.flyer = LegFlyer(vna, robot, stream)
        self.timing_flyer = LegFlyer(vna, robot, TIMING, indexed=False)
        self._stream, self.samples, self.timed = stream, ScanBuilder(), Timed(name=TIMED)
        self._per_step = per_step or (one_nd_step if len(self.detectors) > 1 else None)
        self._pos_cache: dict[Any, Any] = defaultdict(lambda: None)

    @property
    def plain(self) -> bool:
        """Whether it only moves and sweeps, which can be done on the fly."""
        return self._per_step is None

    def sample(self, row: int, pose: Pose, path: CheckedPath) -> MsgGenerator[None]:
        """Go along the checked `path` to `pose`, which is that `row` of the grid, and measure there."""
        yield from turn_by_hand(self.robot, path)
        yield Msg("checkpoint")
        self.index.put(row)
        if self._per_step is None:  # what `one_nd_step` does, in half the messages
            yield from finish("set", self.robot, path)
            yield from finish("trigger", self.vna)
            yield from record(self._stream, [self.index, self.robot, self.vna])
        else:
            self._pos_cache.pop(self.robot, None)  # a return or a jog may have moved it
            step = self._per_step(list(self.detectors), {self.robot: pose}, self._pos_cache)
            yield from plan_mutator(step, _StepGuard(self, pose, path))


class _StepGuard:
    """Amends the messages of one `per_step`, so that it keeps the promises of a scan.

    The move to the step's pose takes the checked path, and the robot checks any other move itself. No trace is
    taken before the move, or after a pause that would not repeat it. Each sample is saved once, with its pose.
    """

    def __init__(self, sampler: Sampler, pose: Pose, path: CheckedPath) -> None:
        self._sampler, self._pose, self._path = sampler, pose, path
        self._move = Msg("set", sampler.robot, path)  # the latest
        self._replayed = False  # whether a pause would repeat that move
        self._stream, self._read = "", list[Any]()

    def __call__(self, msg: Msg) -> tuple[MsgGenerator[Any] | None, None]:
        amended = None
        match msg.command:
            case "set" if getattr(msg.obj, "root", None) is self._sampler.robot:
                amended = self._moved(msg)
            case "checkpoint":
                self._replayed = False
            case "trigger" if msg.obj is self._sampler.vna and not self._replayed:
                amended = self._move_first(msg)
            case "create":
                self._stream, self._read = msg.kwargs.get("name", "primary"), []
            case "read":
                self._read += [msg.obj, *msg.args]
            case "save":
                amended = self._complete(msg)
        return amended, None

    def _moved(self, msg: Msg) -> MsgGenerator[Any] | None:
        target = msg.args[0]
        if isinstance(target, CheckedPath) and target is not self._path:
            raise UnsafeMove("per_step must move the robot to a pose, so that the way there can be checked")
        if target is self._pose:
            return single_gen(msg._replace(args=(self._path,)))
        self._move, self._replayed = msg, True
        return None

    def _move_first(self, trigger: Msg) -> MsgGenerator[Any]:
        yield from finish("set", self._move.obj, *self._move.args)
        return (yield trigger)

    def _complete(self, save: Msg) -> MsgGenerator[None]:
        sampler, self._replayed = self._sampler, False
        if self._stream == "primary":
            if sampler.vna not in self._read:
                raise InputError("per_step must read all of `detectors` into the primary stream")
            for device in (sampler.index, sampler.robot):
                if device not in self._read:
                    yield Msg("read", device)
        yield from once(save, (yield Msg("rewindable", None, None)) is not False)
