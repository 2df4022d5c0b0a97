"""A positioner and a receiver as one bluesky flyer, which sweeps along a leg."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ophyd.status import Status

from nearfar.analysis.core.poses import Pose
from nearfar.analysis.stream.flight import LEG, SWEEP_END, SWEEP_LATE, SWEEP_START, TRACK_KEYS, track_stream
from nearfar.devices.motion.flight import Leg, Track
from nearfar.devices.positioner import POLL, Positioner, moves_log
from nearfar.devices.vna import VNA
from nearfar.devices.vnas.driver import POINT_TIME, Sweep

SPARE = 1.2  # chosen: the period of the sweeps over their length, so that a late one is caught up
# The share of a step that the probe may go while one value is taken. A wave at the limit of the sampling then
# loses 1 - sinc(pi SMEAR / 2), which is 0.4 %; derived from wanting -48 dB.
SMEAR = 0.1
TRIALS = 3  # sweeps that are timed at rest before the first leg; chosen, for a median
ATTEMPTS, SLOWER = 3, 1.5  # chosen: of a leg whose sweeps fell a whole step behind, each so many times slower
TOLERANCE = 1e-6  # seconds; chosen, over the rounding of a modelled clock


def sweep_period(sweep: Sweep, seconds: float | None = None) -> float:
    """The least time between two sweeps in flight, if one takes so many `seconds`; by default, its estimate.

    An average of sweeps takes each value over the whole of that time.
    """
    seconds = sweep.duration if seconds is None else seconds
    one_value = seconds if sweep.averages > 1 else POINT_TIME / sweep.if_bandwidth
    return max(SPARE * seconds, one_value / SMEAR)


def _finished() -> Status:
    status = Status()
    status.set_finished()
    return status


@dataclass(eq=False)
class Flown:
    """One attempt at a leg: its track, and the readings of each sweep."""

    track: Track
    sweeps: list[dict[str, Any]] = field(default_factory=list)


class LegFlyer:
    """Flies the leg that `prepare` is given. A leg that is cut short leaves nothing to collect.

    It has the VNA's name and configuration, so that its stream of traces reads as a stepped scan's does.

    Attributes
    ----------
    period : float
        Between sweeps, in seconds: that of the sweep's estimate, or more if the receiver has proved slower.
    flown : Flown or None
        The whole leg that waits to be collected.
    cut_short : bool
        Whether the last leg was halted by a pause.
    legs : int
        How many have been collected, which is the number of the next.
    """

    parent = None
    _leg: Leg

    def __init__(self, vna: VNA, robot: Positioner, stream: str = "primary", indexed: bool = True) -> None:
        self.name, self.vna, self.robot, self.stream, self._indexed = vna.name, vna, robot, stream, indexed
        self.period, self.legs, self.cut_short = 0.0, 0, False
        self.flown: Flown | None = None
        self._status = Status()
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="flyer")

    def prepare(self, leg: Leg) -> Status:
        """Take the leg to fly next."""
        self._leg = leg
        return _finished()

    def kickoff(self) -> Status:
        """Begin to fly it."""
        self._status = status = Status()
        self._worker.submit(self._run, self._leg, status, self.robot.halts)
        return _finished()

    def complete(self) -> Status:
        """Done when the leg has been flown, or halted by a pause."""
        return self._status

    def describe_collect(self) -> dict[str, dict[str, Any]]:
        def number(units: str = "", kind: str = "number") -> dict[str, Any]:
            return {"source": "nearfar:flyer", "dtype": kind, "shape": [], "units": units}

        count = number(kind="integer")
        sweeps = {key: number("s") for key in (SWEEP_START, SWEEP_END, SWEEP_LATE)} | {
            LEG: count,
            **self.vna.describe(),
        }
        track = dict(zip(TRACK_KEYS, (count, number("s"), number("s")), strict=True))
        track |= {key: number("m" if i < 3 else "") for i, key in enumerate(self._pose_keys)}
        return {
            self.stream: sweeps | ({"pose_index": count} if self._indexed else {}),
            track_stream(self.stream): track,
        }

    def collect_pages(self) -> Iterator[dict[str, Any]]:
        """The track and then the sweeps, so that no sweep is ever stored without its poses."""
        flown, self.flown = self.flown, None
        if flown is None:
            return
        track, number, self.legs = flown.track, self.legs, self.legs + 1
        columns = [number] * len(track.times), track.times, track.stamps, *np.transpose(track.poses).tolist()
        data: dict[str, Any] = dict(zip((*TRACK_KEYS, *self._pose_keys), columns, strict=True))
        times = (np.subtract(track.times, track.times[-1]) + time.time()).tolist()
        yield {"data": data, "timestamps": dict.fromkeys(data, times)}
        own = {LEG: [number] * len(flown.sweeps)}
        own |= {"pose_index": track.leg.stops.tolist()} if self._indexed else {}
        data, stamps = (
            {key: [sweep[key][part] for sweep in flown.sweeps] for key in flown.sweeps[0]}
            for part in ("value", "timestamp")
        )
        yield {"data": data | own, "timestamps": stamps | dict.fromkeys(own, stamps[SWEEP_END])}

    def read_configuration(self) -> dict[str, Any]:
        return self.vna.read_configuration()

    def describe_configuration(self) -> dict[str, Any]:
        return self.vna.describe_configuration()

    @property
    def _pose_keys(self) -> list[str]:
        return [f"{self.robot.name}_{part}" for part in Pose._fields]

    def _run(self, leg: Leg, status: Status, halts: int) -> None:
        try:
            self.flown = None
            if not self.period:
                self._keep_pace([self._sweep() for _ in range(TRIALS)])
            for attempt in range(ATTEMPTS):
                share = leg.share(self.period) / SLOWER**attempt
                if not (flown := self._fly(leg, share, halts)):
                    break
                self._keep_pace(flown.sweeps)
                if (late := max(one[SWEEP_LATE]["value"] for one in flown.sweeps)) < leg.spacing(share):
                    break
                moves_log.info("a sweep ended %.0f ms late on its leg", 1e3 * late)
            self.flown, self.cut_short = flown, flown is None
        except Exception as fault:
            self.robot.stop()
            status.set_exception(fault)
        else:
            status.set_finished()

    def _keep_pace(self, sweeps: list[dict[str, Any]]) -> None:
        if len(sweeps) >= TRIALS:
            took = float(np.median([one[SWEEP_END]["value"] - one[SWEEP_START]["value"] for one in sweeps]))
            self.period = max(sweep_period(self.vna.sweep), sweep_period(self.vna.sweep, took))

    def _fly(self, leg: Leg, share: float, halts: int) -> Flown | None:
        """None if it was halted by a pause."""
        flown, clock = Flown(Track(leg, share)), self.robot.flight_clock

        def at_start() -> None:
            if not leg.marks[0]:
                flown.sweeps.append(self._sweep())

        moved = self.robot._submit_leg(flown.track, at_start, halts)
        try:
            if clock.modelled:
                moved.wait()
            lead = self.vna.sweep.duration / 2  # so that the middle of a sweep falls on its mark
            spacing = leg.spacing(share)
            for mark in leg.marks[leg.marks > 0].tolist():
                if (due := self._await_mark(flown.track, mark, lead, moved)) is None:
                    break
                # The machine waits at the leg's end, so the last sweep is never late.
                flown.sweeps.append(self._sweep(due + spacing if mark < 1 else np.inf))
            moved.wait()
        finally:
            clock.land()
        return flown if flown.track.landed else None

    def _await_mark(self, track: Track, mark: float, lead: float, moved: Status) -> float | None:
        """Until the sweep for a mark is due. Returns that time, or None if the move has ended short."""
        clock = self.robot.flight_clock
        while not moved.done or track.landed:
            due = track.due(mark) - lead
            if (wait := due - clock.now()) < TOLERANCE:
                return due
            clock.sleep(wait if track.landed else min(wait, POLL))
        return None

    def _sweep(self, deadline: float = np.inf) -> dict[str, Any]:
        """The readings of one sweep, which should be over by the `deadline`, when the next is due."""
        clock = self.robot.flight_clock
        began = clock.now()
        self.vna.measure()
        ended, readings = clock.now(), dict(self.vna.read())
        stamp = readings[self.vna.trace.name]["timestamp"]
        times = {SWEEP_START: began, SWEEP_END: ended, SWEEP_LATE: max(ended - deadline, 0.0)}
        return readings | {key: {"value": value, "timestamp": stamp} for key, value in times.items()}
