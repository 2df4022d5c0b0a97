"""The end of a scan that carries its own checks: they are chosen where it has found the field strong."""

from dataclasses import replace

import numpy as np
from bluesky import Msg
from bluesky.utils import MsgGenerator

from nearfar.analysis.core.errors import issue_warning
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.units import C0
from nearfar.analysis.stream.documents import CHECKS, CHOSEN, ScanBuilder
from nearfar.devices.motion.planner import UnsafeMove
from nearfar.devices.motion.route import Revisit
from nearfar.plans.check_poses import choose_checks, strong_rows
from nearfar.plans.checks import Preflight
from nearfar.plans.grids import Grid
from nearfar.plans.steps import Sampler, record
from nearfar.plans.stubs import Planned, follow


def take_checks(sampler: Sampler, checked: Preflight, samples: ScanBuilder) -> MsgGenerator[None]:
    """Visit the check poses that are still missing, on a route of their own. `samples` must see the run's events."""
    robot, returns = sampler.robot, checked.returns
    if earlier := samples.events(CHOSEN):
        poses = Poses.from_table(earlier[0]["data"]["planned_pose"])
    elif len(samples):
        rows, levels = samples.levels()
        wavelength = C0 / float(np.median(checked.frequencies))
        poses = choose_checks(
            robot, checked.grid.poses[rows[strong_rows(levels)]], checked.checks, wavelength
        )
    else:
        return
    waiting = np.setdiff1d(
        np.arange(len(poses)), [event["data"]["pose_index"] for event in samples.events(CHECKS)]
    )
    if not len(waiting):
        return
    revisit = Revisit(returns.pose, len(poses), returns.stream) if returns else None
    try:
        route = robot.route(poses[waiting], revisit, park=False)
    except UnsafeMove as fault:  # the scan itself is whole, and must not fail for this
        issue_warning(f"the check poses were left out: {fault}")
        return
    if not earlier:
        planned = Planned(name="planned")
        planned.pose.update(poses.table)
        planned.blocked.update((route.causes != "").astype(float))
        yield Msg("checkpoint")
        yield from record(CHOSEN, [planned])
    leg = replace(checked, grid=Grid(poses), rows=waiting, route=route)
    yield from follow(Sampler(sampler.vna, robot, None, None, CHECKS), leg)


def checks_missing(samples: ScanBuilder) -> bool:
    """Whether a scan that was to have checks still lacks some."""
    if not (chosen := samples.events(CHOSEN)):
        return True
    return len(samples.events(CHECKS)) < np.sum(np.asarray(chosen[0]["data"]["planned_blocked"]) == 0)
