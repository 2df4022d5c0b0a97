"""The streams of a flown scan, and the pose of each frequency that follows from them.

Runs hold only what was read: timed poses, and timed sweeps. Every leg has a number within its run and its stream.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from nearfar.analysis.core.arrays import Complex, Index, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.frames import dot, unit
from nearfar.analysis.core.poses import Pose
from nearfar.analysis.core.timing import Timing
from nearfar.analysis.core.units import MS

Event: TypeAlias = Mapping[str, Any]
LegName: TypeAlias = tuple[str, int]  # its run's uid, and its number
LEG, SWEEP_START, SWEEP_END, SWEEP_LATE = "leg", "sweep_start", "sweep_end", "sweep_late"  # beside each trace
TRACK_KEYS = "track_leg", "track_time", "track_stamp"  # beside each pose
TIMING = "timing"  # the stream of the passes along one leg, which show the delay between the clocks
TIMED = "timed"  # and that which says, after each whole set of passes, which they were
MOVING = 3  # derived: with fewer poses than this, a leg measures only at its ends, where it rests


def track_stream(stream: str) -> str:
    """The name of the stream that holds the poses for a stream of sweeps."""
    return "track" if stream == "primary" else f"{stream}_track"


class Flights:
    """Reads a flown scan. `events` gives those of a stream, and `run_of` an event's run."""

    def __init__(
        self, events: Callable[[str], list[Event]], run_of: Callable[[Event], str], setup: Mapping[str, Any]
    ) -> None:
        self._events, self._run_of = events, run_of
        self._pose_keys = [f"{setup['robot']}_{part}" for part in Pose._fields]
        self._trace_keys = f"{setup['vna']}_trace", f"{setup['vna']}_second_trace"

    def poses(
        self, sweeps: list[Event], frequencies: Real, columns: Any
    ) -> tuple[Real, Timing | None, list[Finding]]:
        """(N, F, 9): the pose at each sweep and each of the chosen `columns`; and what is known of the clocks."""
        from nearfar.analysis.corrections.clocks import spread_evenly  # SciPy is slow to import

        starts, legs = _column(sweeps, SWEEP_START), self._by_leg(sweeps, LEG)
        moments, timing, findings = spread_evenly(_length(sweeps), len(frequencies)), None, []
        moving = [rows for rows in legs.values() if len(rows) >= MOVING]
        periods = [np.diff(np.sort(starts[rows])) for rows in moving]
        if periods and self._events(TIMED):
            moments, clocks = self._moments(frequencies)
            timing = Timing(*clocks, float(np.median(np.concatenate(periods))))
            findings.append(_in_words(timing))
        elif periods:
            text = "the delay between the clocks has not been measured yet, so the poses may be off along each leg"
            findings.append(Finding("timing-unknown", f"{text}: resume the scan"))
        ends, late = _column(sweeps, SWEEP_END), _column(sweeps, SWEEP_LATE)
        if gaps := sum(
            bool(late[rows].max() > np.median(own)) for rows, own in zip(moving, periods, strict=True)
        ):
            text = f"on {gaps} legs the sweeps fell over a step behind the probe, so the samples have gaps"
            findings.append(
                Finding("late-sweeps", f"{text}: relieve the computer, or leave out `fly=`", legs=gaps)
            )
        table, tracks = np.empty((len(sweeps), len(moments[columns]), 9)), self._tracks("primary")
        for name, rows in legs.items():
            if name not in tracks:
                raise InputError(f"run {name[0][:8]} has lost the poses of its leg {name[1]}")
            # A sweep that was over before the machine was told to go is at the leg's start, whatever the delay.
            at_rest = ends[rows, None] <= tracks[name].times[0]
            table[rows] = tracks[name].at(np.where(at_rest, -np.inf, starts[rows, None] + moments[columns]))
        look = unit(table[..., 6:])
        polarisation = unit(table[..., 3:6] - dot(table[..., 3:6], look)[..., None] * look)
        return np.dstack([table[..., :3], polarisation, look]), timing, findings

    def steepness(self) -> list[tuple[Index, Real]]:
        """For each leg: its poses' rows in the grid, and the squared change of the trace from each to the next."""
        sweeps = self._events("primary")
        legs = (
            [sweeps[i] for i in rows] for rows in self._by_leg(sweeps, LEG).values() if len(rows) >= MOVING
        )
        return [
            (
                _column(leg, "pose_index").astype(int),
                np.sum(abs(np.diff(self._values(leg), axis=0)) ** 2, axis=1),
            )
            for leg in (sorted(leg, key=lambda event: event["data"][SWEEP_START]) for leg in legs)
        ]

    def _moments(self, frequencies: Real) -> tuple[Real, tuple[float, float, float]]:
        """From the last whole set of passes: each frequency's moment in a sweep; the delay, its error and jitter."""
        from nearfar.analysis.corrections.clocks import Pass, find_moments

        last, sweeps, tracks = self._events(TIMED)[-1], self._events(TIMING), self._tracks(TIMING)
        numbers = range(int(last["data"]["timed_first"]), int(last["data"]["timed_last"]) + 1)
        legs, names = self._by_leg(sweeps, LEG), [(self._run_of(last), number) for number in numbers]
        if not all(name in legs and name in tracks for name in names):
            raise InputError("the run has lost some of the passes that time its clocks")
        sweeps = [sweeps[row] for name in names for row in legs[name]]
        values, starts, length = self._values(sweeps), _column(sweeps, SWEEP_START), _length(sweeps)
        passes = [
            Pass(tracks[name], starts[rows], values[rows]) for name, rows in self._by_leg(sweeps, LEG).items()
        ]
        found = find_moments(passes, frequencies, length)
        return found.after_start, (float(found.after_start.mean() - length / 2), found.error, found.jitter)

    def _tracks(self, stream: str) -> dict[LegName, Any]:
        from nearfar.analysis.corrections.clocks import TimedPoses

        events, tracks = self._events(track_stream(stream)), {}
        readings = np.array(
            [[event["data"][key] for key in (*TRACK_KEYS, *self._pose_keys)] for event in events]
        )
        for name, rows in self._by_leg(events, TRACK_KEYS[0]).items():
            times = _reading_times(readings[rows, 1], readings[rows, 2])
            kept = np.append(True, times[1:] > times[0])
            tracks[name] = TimedPoses(times[kept], readings[rows[kept], 3:])
        return tracks

    def _by_leg(self, events: Sequence[Event], key: str) -> dict[LegName, Index]:
        rows = defaultdict(list)
        for row, event in enumerate(events):
            rows[self._run_of(event), int(event["data"][key])].append(row)
        return {name: np.array(own) for name, own in rows.items()}

    def _values(self, sweeps: list[Event]) -> Complex:
        """(N, F), of the stronger port."""
        ports = (_column(sweeps, key) @ [1, 1j] for key in self._trace_keys if key in sweeps[0]["data"])
        return max(ports, key=np.linalg.norm)


def _column(events: Sequence[Event], key: str) -> Real:
    return np.array([event["data"][key] for event in events], float)


def _length(sweeps: list[Event]) -> float:
    return float(np.median(_column(sweeps, SWEEP_END) - _column(sweeps, SWEEP_START)))


def _reading_times(arrivals: Real, stamps: Real) -> Real:
    """The controller's stamps, moved to the computer's clock by the reading that took the least time to arrive.

    The first reading is at rest, so it holds for when it arrived, however old its stamp.
    """
    return np.append(arrivals[0], stamps[1:] + np.min(arrivals[1:] - stamps[1:], initial=np.inf))


def _in_words(timing: Timing) -> Finding:
    delay, error, jitter = (round(seconds / MS, 2) for seconds in timing[:3])
    text = f"the poses are corrected for a delay of {delay:.1f} ± {error:.1f} ms between the clocks"
    figures = {"delay_ms": delay, "delay_error_ms": error, "jitter_ms": jitter}
    return Finding("timing", f"{text}, whose jitter is {jitter:.1f} ms", "info", None, **figures)
