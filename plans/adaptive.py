"""A scan that measures in batches and stops when the far field has settled."""

from dataclasses import asdict

import numpy as np
from bluesky.utils import MsgGenerator
from ophyd import Component, Device

from nearfar.analysis import InputError, Pattern, Scan, transform
from nearfar.analysis.evaluation.convergence import Tolerance, change
from nearfar.analysis.stream.documents import ScanBuilder
from nearfar.devices.signals import Reading
from nearfar.plans.checks import Preflight, check_rows
from nearfar.plans.steps import Sampler, record
from nearfar.plans.stubs import follow

GROWTH = 1.25  # of the positions with each batch; chosen, so that a scan overshoots by a quarter at most


class Convergence(Device):
    """What each batch changed; see `Change`."""

    traces = Component(Reading)
    prediction_db = Component(Reading, units="dB")
    pattern_db = Component(Reading, units="dB")
    directivity_db = Component(Reading, units="dB")
    settled = Component(Reading)


def converge(sampler: Sampler, checked: Preflight, samples: ScanBuilder) -> MsgGenerator[None]:
    """Visit the checked poses batch by batch, each on a route of its own. `samples` must see the run's events."""
    vna, robot = sampler.vna, sampler.robot
    grid, report = checked.grid, Convergence(name="convergence")
    tolerance, waiting = Tolerance(**grid.settings["tolerance"]), checked.rows[checked.route.causes == ""]
    positions, before = grid.settings["first_batch"], None
    ports = 2 if vna.sweep.second_port else 1  # a position has two samples, from one pose or from two
    while len(waiting):
        early = waiting * ports < 2 * positions
        batch, waiting = waiting[early], waiting[~early]
        positions = int(np.ceil(GROWTH * positions))
        if not len(batch):
            continue
        known = len(samples)
        # The preflight has judged these poses. One that this route cannot get to is just left for want of a path.
        part = check_rows(vna, robot, grid, batch, checked.returns, True, park=False, fly=checked.fly)
        yield from follow(sampler, part)
        if len(samples) == known:
            continue
        scan = samples.scan([0, -1] if len(checked.frequencies) > 1 else [0])
        after = _fit(scan)
        if before and after:
            step = change(before, after, scan, slice(known * ports, None))
            settled = step.within(tolerance) and all(row["overdetermined"] for row in after.details)
            for name, value in (asdict(step) | {"traces": len(scan), "settled": settled}).items():
                getattr(report, name).update(float(value))
            yield from record("convergence", [report])
            if settled:
                break
        before = after


def _fit(scan: Scan) -> Pattern | None:
    try:
        return transform(scan, "sources")
    except InputError:  # too few samples as yet
        return None
