"""Whether a scan can be flown, and how long that takes."""

from dataclasses import replace
from typing import Any

import numpy as np

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.units import MM, MS
from nearfar.analysis.stream.flight import MOVING
from nearfar.devices import VNA, Positioner, Sweep
from nearfar.devices.flyer import TRIALS, sweep_period
from nearfar.devices.motion.flight import Leg
from nearfar.devices.motion.planner import CheckedPath
from nearfar.devices.motion.route import END, Route

# Chosen: the passes that time the clocks sweep at these shares of a step, so that together they sample finely.
STAGGER = 1 / 8, 3 / 8, 5 / 8, 7 / 8
TIMING_POSES = 8, 32  # chosen: the fewest and the most sweeps of one pass
SLOW_PASS = 2.5  # chosen: against backlash a leg runs one way only, so every second pass is so much slower
LATENCY = 0.07  # seconds for a real controller to begin a move and report its end; tuned on the emulators
WORTH_IT = 0.5  # chosen: advice on the sweep aims at this share of a stepped pose's time
BANDWIDTHS = np.outer(10.0 ** np.arange(1, 6), [1, 2, 3, 5]).ravel()  # Hz; chosen: those that advice may name
ADVICE = {
    "averages": "no averaging",
    "if_bandwidth": "an IF bandwidth of {:g} Hz or more",
    "points": "at most {} frequencies",
}


def require_flight(vna: VNA, robot: Positioner) -> None:
    """Refuse instruments that can never fly."""
    if cause := robot.driver.why_no_flight():
        raise InputError(f"the {robot.machine.noun} cannot measure on the fly: {cause}. Leave out `fly=`")
    if vna.sweep.parameter == "S11":
        raise InputError("a one-port scan needs its samples on an even grid: leave out `fly=`")


def timing_passes(leg: Leg) -> list[Leg]:
    """The passes along a leg that show the delay between the clocks."""
    count, ends = int(np.clip(len(leg.marks), *TIMING_POSES)), leg.path.waypoints
    one_way = np.any(leg.path.machine.backlash * (ends[1] - ends[0]).round(6))
    passes = []
    for i, stagger in enumerate(STAGGER):
        path = replace(leg.path, waypoints=ends[::-1]) if i % 2 and not one_way else leg.path
        marks = (np.arange(count) + stagger) / count
        passes.append(Leg(path, marks, np.arange(count), SLOW_PASS if i % 2 and one_way else 1.0))
    return passes


def flown_duration(route: Route, sweep: Sweep, robot: Positioner, return_traces: int) -> float:
    """Seconds, with the passes that time the clocks."""
    period, total, settle = sweep_period(sweep), TRIALS * sweep.duration, robot.settle
    latency = 0.0 if robot.simulated else LATENCY
    for stop, path, legs in route.flown():
        traces = 0 if stop == END else 1 if legs else return_traces
        total += latency * (1 + len(legs)) + path.duration + traces * (settle + sweep.duration)
        # The sweep at a leg's end is half over when the machine arrives.
        total += sum(leg.duration(leg.share(period)) + sweep.duration / 2 for leg in legs if leg.cruise)
    return total + _timing_duration(route, period, settle)


def _timing_duration(route: Route, period: float, settle: float) -> float:
    """The leg is chosen from the samples. Here one of the longest stands for it, about the middle of the scan."""
    legs = [leg for line in route.lines.values() for leg in line if len(leg.marks) >= MOVING]
    if not legs:
        return 0.0
    typical = np.quantile([len(leg.marks) for leg in legs], 0.75, method="lower")
    longer = [leg for leg in legs if len(leg.marks) >= typical]
    leg = longer[len(longer) * 3 // 4]
    start, end = leg.path.waypoints
    end = start + (end - start) * min(TIMING_POSES[1] / len(leg.marks), 1)
    passes = timing_passes(replace(leg, path=CheckedPath(route.machine, np.array([start, end]))))
    exits = [legs[-1].path.waypoints[-1], *(own.path.waypoints[1] for own in passes[:-1])]
    moves = route.machine.travel_time(np.array(exits), np.array([own.path.waypoints[0] for own in passes]))
    flying = sum(own.duration(own.share(period)) for own in passes)
    return flying + float(np.sum(moves + settle * (moves > 0)))


def flight_findings(route: Route, sweep: Sweep, settle: float, flown: float, stepped: float) -> list[Finding]:
    """What flying gains, given the seconds that the route takes either way; or that the sweep is too slow for it."""
    legs, period = [leg for line in route.lines.values() for leg in line], sweep_period(sweep)
    if not (moving := [leg for leg in legs if leg.cruise]):
        text = f"no poses lie in a line that the {route.machine.noun} can fly, so it stops at each: leave out `fly=`"
        return [Finding("flight-no-gain", text)] if legs else []
    steps = np.array(
        [np.diff(leg.path.waypoints, axis=0)[0] * np.diff(leg.marks, prepend=0).max() for leg in moving]
    )
    stop_and_go = float(np.median(route.machine.travel_time(0 * steps, steps))) + settle
    if period > stop_and_go + sweep.duration:
        changes = _quicker_sweeps(sweep, WORTH_IT * stop_and_go)
        ways = [" and ".join(ADVICE[key].format(value) for key, value in one.items()) for one in changes]
        advice = ", or ".join(ways) or "a quicker receiver"
        text = (
            f"the sweep is too slow to fly: it needs {period:.3g} s for each pose, and stopping there takes "
            f"{stop_and_go + sweep.duration:.3g} s. Use {advice}; or leave out `fly=`"
        )
        return [Finding("sweep-too-slow", text, "error", period_s=period, would_do=changes)]
    ends = route.machine.pose(np.array([leg.path.waypoints for leg in moving])).position.reshape(-1, 2, 3)
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    speed = lengths.sum() / sum(leg.cruise / leg.share(period) for leg in moving) / MM
    text = f"flown in {len(legs)} legs at about {speed:.0f} mm/s, with {period / MS:.0f} ms or more for each sweep"
    figures = {"legs": len(legs), "speed_mm_s": round(speed, 1), "stepped_duration_s": round(stepped, 1)}
    findings = [
        Finding(
            "flight", f"{text}: {stepped / flown:.1f} times as quick as stopping", "info", None, **figures
        )
    ]
    if flown > stepped:
        text = "flying is no quicker than stopping on these poses: leave out `fly=`"
        findings.append(Finding("flight-no-gain", text))
    return findings


def _quicker_sweeps(sweep: Sweep, period: float) -> list[dict[str, Any]]:
    """The least changes of the settings, each enough by itself, that bring the sweeps to that period."""
    single: dict[str, Any] = {"averages": 1} if sweep.averages > 1 else {}
    counts = np.unique(np.geomspace(1, sweep.points, 200).astype(int))[::-1]
    options = (
        [single],
        *(
            [single | {key: value} for value in values.tolist()]
            for key, values in (("if_bandwidth", BANDWIDTHS), ("points", counts))
        ),
    )
    enough = [[one for one in kind if sweep_period(replace(sweep, **one)) <= period][:1] for kind in options]
    return enough[0] or enough[1] + enough[2]
