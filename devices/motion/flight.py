"""A leg that is flown: the machine goes along one checked line without stopping, and its poses are timed."""

import time
from dataclasses import dataclass, field

import numpy as np

from nearfar.analysis.core.arrays import Index, Real
from nearfar.devices.motion.ordering import move_time
from nearfar.devices.motion.planner import CheckedPath

# Seconds for which a reading foretells the motion; chosen, over three reports of a slow controller.
HORIZON = 0.35
# Chosen: the least and the most seconds between the readings that are kept. In the first, 1 m/s^2 bends by 0.03 mm.
INTERVALS = 0.015, 0.1
BEGUN = 1e-4  # chosen: the share of a leg after which the machine is under way, and not just trembling


@dataclass(frozen=True, eq=False)
class Leg:
    """One straight move in joint space, and where along it to sweep.

    Attributes
    ----------
    path
        Its two ends, which may be the same.
    marks
        The rising shares of the way, from 0 to 1, at which to sweep. With none at 0, it goes on from another leg.
    stops
        For each mark, the index of the pose that it stands for.
    slower
        How many times slower it goes than it could.
    """

    path: CheckedPath
    marks: Real
    stops: Index
    slower: float = 1.0

    @property
    def cruise(self) -> float:
        """The seconds that it would take at the machine's full speed, with no ramps."""
        start, end = self.path.waypoints
        return float((abs(end - start) / self.path.machine.joint_speed).max())

    def share(self, period: float) -> float:
        """Of the machine's speed, at which the closest marks pass `period` seconds apart."""
        gaps = np.diff(self.marks)
        return (min(self.cruise * gaps.min() / period, 1.0) if gaps.size else 1.0) / self.slower

    def duration(self, share: float) -> float:
        """In seconds, at that share of the speed. The acceleration is that of any move."""
        return float(move_time(np.array(self.cruise / share), self.path.machine.ramp * share))

    def spacing(self, share: float) -> float:
        """The seconds from one mark to the next, between the ramps."""
        return self.cruise / share * float(np.diff(self.marks, prepend=0).max()) or np.inf

    def time_at(self, way: float, share: float) -> float:
        """Seconds from the start to a share of the `way`. With ramps of length r, and c for the cruise::

        t = sqrt(2 way c r)    in the first ramp
        t = way c + r / 2      after it
        """
        if way > 0.5:
            return self.duration(share) - self.time_at(1 - way, share)
        cruised, ramp = max(way, 0) * self.cruise / share, self.path.machine.ramp * share
        return float(np.sqrt(2 * cruised * ramp)) if cruised < ramp / 2 else cruised + ramp / 2


@dataclass(eq=False)
class Track:
    """The readings of a leg as it is flown. One thread adds them while another asks when to sweep.

    Attributes
    ----------
    share
        Of the machine's speed.
    times, stamps
        When each reading arrived, by the `FlightClock`, and when it was made, by the controller's own clock.
        The first is at rest, and its stamp does not count.
    poses
        Rows of nine numbers, as in `Poses.table`.
    landed
        Whether the machine has come to rest at the leg's end.
    """

    leg: Leg
    share: float
    times: list[float] = field(default_factory=list)
    stamps: list[float] = field(default_factory=list)
    poses: list[Real] = field(default_factory=list)
    landed: bool = False
    _ways: list[float] = field(default_factory=list)
    _start: Real | None = None

    def add(self, now: float, stamp: float, joints: Real, pose: Real) -> None:
        """File a reading. The first must be at the leg's start."""
        self._start = joints if self._start is None else self._start
        line = np.diff(self.leg.path.waypoints, axis=0)[0]
        self.times.append(now)
        self.stamps.append(stamp)
        self.poses.append(pose)
        self._ways.append(float((joints - self._start) @ line / (line @ line)) if line.any() else 1.0)

    @property
    def interval(self) -> float:
        """The seconds until another reading is worth keeping: few in the ramps, and half a step's between them."""
        leg, share = self.leg, self.share
        from_end = leg.time_at(min(self._ways[-1], 1 - self._ways[-1]), share)
        if from_end < leg.path.machine.ramp * share + HORIZON:
            return INTERVALS[0]
        return float(np.clip(leg.spacing(share) / 2, *INTERVALS))

    def due(self, mark: float) -> float:
        """When the machine passes a mark, from its last reading short of it; infinity if it is too early to say.

        So the sweeps keep to their places even if a pendant slows the move down.
        """
        landed, ways = self.landed, np.array(self._ways)
        passed = np.flatnonzero(ways >= mark)
        last = (passed[0] if passed.size else len(ways)) - 1
        latest = self.times[passed[0]] if passed.size else self.times[-1] if landed else np.inf
        if last < 0 or ways[last] < BEGUN:
            return latest
        ahead = self.leg.time_at(mark, self.share) - self.leg.time_at(ways[last], self.share)
        return min(self.times[last] + ahead, latest) if ahead < HORIZON else latest


class FlightClock:
    """The one clock by which poses and sweeps are timed. Its zero means nothing."""

    modelled = False

    def now(self) -> float:
        """In seconds."""
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def model(self, track: Track, began: float) -> None:
        """Fill the track of a leg that took no real time, and go back to when it `began`, for its sweeps."""
        raise NotImplementedError

    def land(self) -> None:
        """The sweeps of a leg are over."""
