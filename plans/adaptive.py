"""A scan that measures in batches and stops when it has enough."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
from bluesky.utils import MsgGenerator
from ophyd import Component, Device

from nearfar.analysis import InputError, Pattern, Scan, transform
from nearfar.analysis.core.arrays import Index
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.settings import Method
from nearfar.analysis.evaluation.convergence import Tolerance, change
from nearfar.analysis.evaluation.sufficiency import ErrorEstimate, Outcome, estimate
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


class Sufficiency(Device):
    """What the held-out samples showed after each batch; see `ErrorEstimate` and `Outcome`."""

    traces = Component(Reading)
    error_db = Component(Reading, units="dB")
    outcome = Component(Reading)
    settled = Component(Reading)


class UntilSettled:
    """The rule of an adaptive cap: stop when a batch no longer moves the far field."""

    def __init__(self, checked: Preflight, ports: int) -> None:
        self.report, self._checked, self._ports = Convergence(name="convergence"), checked, ports
        self._before: Pattern | None = None

    def batches(self) -> Iterator[Index]:
        checked = self._checked
        waiting, positions = checked.rows[checked.route.causes == ""], checked.grid.settings["first_batch"]
        while len(waiting):
            early = waiting * self._ports < 2 * positions
            yield waiting[early]
            waiting, positions = waiting[~early], int(np.ceil(GROWTH * positions))

    def judge(self, scan: Scan, known: int, batch: Index) -> dict[str, float]:
        before, after = self._before, _fit(scan, "sources")
        self._before = after
        if not (before and after):
            return {}
        step = change(before, after, scan, slice(known * self._ports, None))
        within = step.within(Tolerance(**self._checked.grid.settings["tolerance"]))
        return asdict(step) | {"settled": within and all(row["overdetermined"] for row in after.details)}


class UntilMet:
    """The rule of `measure`: stop when the held-out samples show that the error is met, or that it cannot be."""

    def __init__(self, checked: Preflight, samples: ScanBuilder) -> None:
        self.report, self._checked, self._samples = Sufficiency(name="convergence"), checked, samples
        self._before: ErrorEstimate | None = None

    def batches(self) -> Iterator[Index]:
        grid, first = self._checked.grid, self._checked.rows
        reserve = np.arange(first[-1] + 1, len(grid.poses))
        if self._samples.settled:  # it is resumed for its check poses alone
            reserve = reserve[:0]
        reserve = np.setdiff1d(
            reserve, [one["data"]["pose_index"] for one in self._samples.events("primary")]
        )
        yield first
        while len(reserve):
            yield (batch := grid.due(reserve))
            reserve = reserve[len(batch) :]

    def judge(self, scan: Scan, known: int, batch: Index) -> dict[str, float]:
        grid, pattern = self._checked.grid, _fit(scan, "auto")
        now = estimate(pattern, scan, grid.settings["cone"]) if pattern else ErrorEstimate()
        outcome = now.outcome(grid.settings["error"], self._before, len(grid.poses) / (batch[-1] + 1))
        self._before = now
        return {"error_db": now.error_db, "outcome": outcome, "settled": outcome != Outcome.GO_ON}


def converge(sampler: Sampler, checked: Preflight, samples: ScanBuilder) -> MsgGenerator[None]:
    """Visit the poses batch by batch, each on a route of its own. `samples` must see the run's events."""
    vna, robot, grid = sampler.vna, sampler.robot, checked.grid
    ports = 2 if vna.sweep.second_port else 1  # a position has two samples, from one pose or from two
    rule = UntilMet(checked, samples) if "batches" in grid.settings else UntilSettled(checked, ports)
    for batch in filter(len, rule.batches()):
        known, part = len(samples), checked
        if batch is not checked.rows:
            # The scan is under way, so a pose that this route cannot get to is just left out.
            part = check_rows(vna, robot, grid, batch, checked.returns, True, park=False, fly=checked.fly)
        yield from follow(sampler, part)
        if len(samples) == known:
            continue
        with working("judging the samples so far"):
            scan = samples.scan([0, -1] if len(checked.frequencies) > 1 else [0])
            figures = rule.judge(scan, known, batch)
        if figures:
            for name, value in (figures | {"traces": len(scan)}).items():
                getattr(rule.report, name).update(float(value))
            yield from record("convergence", [rule.report])
            if figures["settled"]:
                break


def _fit(scan: Scan, method: Method) -> Pattern | None:
    try:
        return transform(scan, method)
    except InputError:  # too few samples as yet
        return None
