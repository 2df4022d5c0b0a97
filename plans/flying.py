"""The pieces of a scan that measures without stopping."""

from dataclasses import replace

import numpy as np
from bluesky import Msg
from bluesky.utils import MsgGenerator

from nearfar.analysis.core.arrays import Index
from nearfar.analysis.core.errors import issue_warning
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.stream.documents import ScanBuilder
from nearfar.analysis.stream.flight import TIMED
from nearfar.devices import Positioner
from nearfar.devices.flyer import LegFlyer, sweep_period
from nearfar.devices.motion.flight import Leg
from nearfar.devices.motion.planner import CheckedPath
from nearfar.plans.checks import Preflight
from nearfar.plans.flight_checks import TIMING_POSES, timing_passes
from nearfar.plans.steps import Sampler, finish, once, record, turn_by_hand

STEEPER = 4.0  # chosen: the clocks are timed again on a leg whose squared slope is this much greater


def fly_line(sampler: Sampler, checked: Preflight, path: CheckedPath, legs: list[Leg]) -> MsgGenerator[None]:
    """Go along the checked `path` to the start of a line, and fly its legs."""
    robot = sampler.robot
    if path.machine.hand_angle(path.waypoints[-1]) != (robot.hand or 0.0):
        yield from time_clocks(sampler, checked)  # now, or the user might have to turn the probe back for it
    yield from turn_by_hand(robot, path)
    yield Msg("checkpoint")
    yield from finish("set", robot, path)
    for leg in legs:
        yield from fly_leg(sampler.flyer, replace(leg, stops=checked.rows[leg.stops]))


def fly_leg(flyer: LegFlyer, leg: Leg) -> MsgGenerator[None]:
    """Fly one leg and store it, exactly once. After a pause the machine goes back and flies it again."""
    yield Msg("checkpoint")
    while True:
        yield from finish("prepare", flyer, leg)
        yield from finish("kickoff", flyer)
        yield from finish("complete", flyer)
        if not flyer.cut_short:  # by a halt that came just ahead of its pause
            break
    yield from once(Msg("collect", flyer, return_payload=False))


def time_clocks(sampler: Sampler, checked: Preflight) -> MsgGenerator[None]:
    """Fly to and fro where the field has proved steepest, unless the clocks have been timed on a leg nearly as good."""
    robot, flyer = sampler.robot, sampler.timing_flyer
    steepness, rows = _steepest(robot, sampler.samples, checked.grid.poses)
    earlier = [event["data"]["timed_steepness"] for event in sampler.samples.events(TIMED)]
    if not len(rows) or (earlier and steepness <= STEEPER * earlier[-1]):
        return
    route = robot.route(checked.grid.poses[rows], park=False, period=sweep_period(sampler.vna.sweep))
    if not (legs := [leg for line in route.lines.values() for leg in line if leg.cruise]):
        issue_warning("the leg that was to time the clocks cannot be flown again")
        return
    passes, timed = timing_passes(max(legs, key=lambda leg: len(leg.marks))), sampler.timed
    timed.first.update(float(flyer.legs))
    yield Msg("checkpoint")
    yield from finish("set", robot, replace(passes[0].path, waypoints=passes[0].path.waypoints[[0, 0]]))
    for leg in passes:
        yield from fly_leg(flyer, leg)
    timed.last.update(flyer.legs - 1.0)
    timed.steepness.update(steepness)
    yield from record(TIMED, [timed])


def timing_missing(samples: ScanBuilder) -> bool:
    """Whether a flown scan has samples that were taken in motion, and no passes to time them by."""
    return samples.flown and not samples.events(TIMED) and bool(samples.flights().steepness())


def _steepest(robot: Positioner, samples: ScanBuilder, poses: Poses) -> tuple[float, Index]:
    """The stretch of any leg along which the traces change most: its summed squared steps, and its rows in the grid."""
    best, machine = (0.0, np.empty(0, int)), robot.machine
    for rows, steps in samples.flights().steepness() if samples.flown else ():
        if np.any(machine.by_hand):
            posture = machine.solve(poses[rows[0]], (), robot.posture())[0]
            if machine.hand_angle(posture) != robot.hand:
                continue
        width = min(len(steps), TIMING_POSES[1] - 1)
        sums = np.convolve(steps, np.ones(width), "valid")
        if sums.max() > best[0]:
            best = float(sums.max()), rows[sums.argmax() :][: width + 1]
    return best
