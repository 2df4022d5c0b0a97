"""What a scan would do, found out before anything moves."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nearfar.analysis import AUT, InputError
from nearfar.analysis.core.arrays import Index, Mask, Real
from nearfar.analysis.core.findings import Finding, as_findings
from nearfar.analysis.core.poses import Pose, Poses, both_ports
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.units import C0, in_duration, in_mm
from nearfar.analysis.geometry.region import Region
from nearfar.devices import VNA, Positioner, Sweep
from nearfar.devices.flyer import sweep_period
from nearfar.devices.motion.planner import UnsafeMove
from nearfar.devices.motion.route import RETURN, Revisit, Route
from nearfar.devices.sim.mismatch import mismatches
from nearfar.plans.check_poses import (
    RETURN_TRACES,
    SMALLEST_SCAN,
    checks_wanted,
    choose_checks,
    return_interval,
    rolled,
)
from nearfar.plans.fitting import in_own_basis, machine_findings
from nearfar.plans.flight_checks import flight_findings, flown_duration, require_flight
from nearfar.plans.grids import Grid, Returns
from nearfar.plans.ports import one_of_each_pair
from nearfar.plans.review import (
    Review,
    review,
    review_accuracy,
    review_magnitudes,
    review_mounting,
    review_receiver,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Preflight:
    """A checked scan. Print it, `preview` it, and run it with `checked_scan`.

    Attributes
    ----------
    grid : Grid
        The poses that were asked for, without those that a dual-polarised probe's second port takes.
    rows : (N,) int array
        The grid's poses that the route was asked to visit: all, unless the scan is being resumed or keeps
        some in reserve.
    route : Route
        The checked way through them.
    returns : Returns or None
        The pose that it goes back to from time to time.
    frequencies : (F,) array
        In Hz.
    duration : float
        The estimated time, in seconds, from the joints' speeds, the settling and the sweep.
    findings : list of Finding
        Everything that it found, with codes. The list also has `lines`, `warnings` and `figures`.
    skip : bool
        Whether poses that are out of bounds are left out. Otherwise they get the scan refused.
    checks : int
        The most check poses that will follow the scan. They are chosen then, where the field is strong.
    fly : bool
        Whether it measures without stopping.
    """

    grid: Grid
    rows: Index
    route: Route
    returns: Returns | None
    frequencies: Real
    duration: float
    findings: Review
    skip: bool
    checks: int = 0
    fly: bool = False

    @property
    def aut(self) -> AUT:
        """The antenna that the route keeps clear of."""
        return self.route.machine.cell.aut

    @property
    def poses(self) -> Poses:
        """The poses that will be measured, in order."""
        return self.grid.poses[self.rows[self.route.stops[self.route.stops >= 0]]]

    @property
    def blocked(self) -> Mask:
        """For each pose of the grid, whether it is out of bounds."""
        mask = np.zeros(len(self.grid.poses), bool)
        mask[self.rows] = self.route.causes != ""
        return mask

    @property
    def region(self) -> Region | None:
        """Where the far field will be valid, if these poses give one."""
        return self.findings.region

    @property
    def warnings(self) -> list[str]:
        """What casts doubt on the scan, but does not prevent it."""
        return [*self.findings.warnings]

    @property
    def refusal(self) -> str:
        """Why the scan may not run, or ""."""
        return next((found for found in self.findings if found.level == "error"), "")

    def check(self) -> None:
        """Raise `InputError` if the scan may not run."""
        if self.refusal:
            raise UnsafeMove(self.refusal)

    def summary(self) -> dict[str, Any]:
        """In the units that people read.

        Returns
        -------
        dict
            The counts, the time, the review's figures and the findings, ready for JSON.
        """
        return {
            "plan_name": self.grid.plan_name,
            "poses": len(self.poses),
            "positions": len(np.unique(self.poses.position.round(7) + 0.0, axis=0)),
            "blocked": int(self.blocked.sum()),
            "frequencies": len(self.frequencies),
            "duration_s": round(self.duration, 1),
            **self.findings.figures,
            "warnings": self.warnings,
            "findings": [found.summary() for found in self.findings],
            "refusal": self.refusal or None,
        }

    def preview(self, figure: "Figure | None" = None) -> "Figure":
        """The AUT, the poses, the route between them and the valid cone, in 3-D.

        Parameters
        ----------
        figure : Figure, optional
            To draw in. By default a new one.

        Returns
        -------
        Figure
        """
        from nearfar.analysis.plots.preview import plot_preview

        return plot_preview(
            self.poses,
            self.aut,
            region=self.region,
            blocked=self.grid.poses[self.blocked] if self.blocked.any() else None,
            table=self.route.machine.cell.table,
            route=self.route.track,
            figure=figure,
        )

    def __repr__(self) -> str:
        summary = self.summary()
        length = in_duration(self.duration)
        head = f"{self.grid.plan_name}: {summary['poses']} poses at {summary['positions']} positions, about {length}"
        if "tolerance" in self.grid.settings:
            head += " at the most"
        prefix = {"info": "", "warning": "warning: ", "error": "refused: "}
        lines = [prefix[level] + found for level in prefix for found in self.findings if found.level == level]
        return "\n  ".join([head, *lines])


@working("checking the scan")
def preflight(
    vna: VNA,
    robot: Positioner,
    grid: Grid | Poses | list[Pose],
    *,
    skip: bool = False,
    reference_every: int | None = None,
    reference: Pose | None = None,
    check_poses: bool | None = None,
    fly: bool = False,
) -> Preflight:
    """Plan and check the route through a grid, and review the grid against the AUT and the sweep.

    Parameters
    ----------
    vna : VNA
        Its sweep gives the band, and the time of each trace.
    robot : Positioner
        Its `aut` and `probe` are those of the scan. It is read, but does not move.
    grid : Grid, Poses or list of Pose
        Metres, in the range frame.
    skip : bool
        Leave out the poses that are out of bounds, and record them as missing.
    reference_every : int, optional
        Return to a reference pose after so many poses, so that drift can be corrected.
    reference : Pose, optional
        That pose. By default it is the one nearest to the AUT's boresight, in the AUT's polarisation
        (vertical if that is not stated).
    check_poses : bool, optional
        Add a few per cent of poses that reveal the range's errors, in the `checks` stream, and returns to a
        reference pose. By default a scan of 100 poses or more on a real positioner has them.
    fly : bool
        Measure without stopping, wherever the poses lie in lines. It is refused if the positioner cannot report
        its position while it moves, or if the sweep is too slow.

    Returns
    -------
    Preflight

    Examples
    --------
    >>> import nearfar
    >>> with nearfar.open_range() as lab:
    ...     checked = preflight(lab.vna, lab.robot, [Pose(0, 0, 0.05), Pose(0, 0, -0.01)])
    >>> checked.blocked.tolist(), checked.findings[-1].code
    ([False, True], 'out-of-bounds')
    """
    if not isinstance(grid, Grid):
        grid = Grid(grid if isinstance(grid, Poses) else Poses.from_table(grid))
    grid = in_own_basis(grid, robot)
    if vna.sweep.second_port:
        grid = one_of_each_pair(grid, robot)
    if reference is not None and reference_every is None:
        raise InputError("a reference pose needs `reference_every=`, the number of poses between returns")
    returns = grid.returns
    if reference_every is not None:
        if returns:
            raise InputError(f"this scan corrects drift from its own returns to the {returns.stream} pose")
        returns = Returns(reference or _strongest_pose(grid.poses, robot.aut), reference_every)
    rows, obstacle = grid.due(np.arange(len(grid.poses))), _why_no_checks(vna, robot)
    if check_poses and obstacle:
        raise InputError(f"{obstacle}: leave out `check_poses=`")
    if check_poses is None:
        check_poses = not (robot.simulated or obstacle) and len(rows) >= SMALLEST_SCAN
    checks = checks_wanted(len(rows)) if check_poses else 0
    if checks and not returns:
        usual = Returns(_usual_reference(robot, grid.poses), return_interval(len(rows)), traces=RETURN_TRACES)
        with suppress(UnsafeMove):  # returns that nobody asked for must not get a scan refused
            return check_rows(vna, robot, grid, rows, usual, skip, checks=checks, fly=fly)
    return check_rows(vna, robot, grid, rows, returns, skip, checks=checks, fly=fly)


def check_rows(
    vna: VNA,
    robot: Positioner,
    grid: Grid,
    rows: Index,
    returns: Returns | None,
    skip: bool,
    park: bool = True,
    checks: int = 0,
    fly: bool = False,
) -> Preflight:
    """The preflight of some of a grid's poses."""
    sweep, revisit = vna.sweep, Revisit(returns.pose, returns.every, returns.stream) if returns else None
    if fly:
        require_flight(vna, robot)
    route = robot.route(grid.poses[rows], revisit, park, sweep_period(sweep) if fly else None)
    duration = _duration(route, returns, sweep, robot.settle)
    reserve = np.arange(rows[-1] + 1 if "batches" in grid.settings else len(grid.poses), len(grid.poses))
    reachable = np.delete(np.arange(len(grid.poses)), np.r_[rows[route.causes != ""], reserve])
    sampled = both_ports(grid.poses[reachable]) if sweep.second_port else grid.poses[reachable]
    findings = review(sampled, robot.aut, sweep)
    review_receiver(findings, vna)
    if len(sampled) and (vna.driver.magnitude_only or grid.settings.get("quantity") == "magnitude"):
        review_magnitudes(findings, sampled, robot.aut, sweep)
    review_accuracy(findings, robot.accuracy, sweep)
    if not robot.machine.room_link:  # or else the AUT moves, and the collision checks follow it
        review_mounting(findings, robot.machine.cell)
    findings[:0] = as_findings(grid.warnings)
    findings.figures |= next((found.figures for found in findings if found.code == "choice"), {})
    findings.extend(mismatches(vna, robot.aut))
    findings.extend(machine_findings(route, returns, skip))
    findings.extend(_route_findings(route, grid.poses.position[rows], skip))
    if route.lines:
        stepped = duration
        duration = flown_duration(route, sweep, robot, returns.traces if returns else 0)
        found = flight_findings(route, sweep, robot.settle, duration, stepped)
        whole = len(rows) == len(grid.poses)  # the rest of a flown scan is flown, whatever that gains
        findings.extend(each for each in found if whole or each.level != "warning")
    if checks and len(reachable):
        # A rehearsal near the boresight, which shows what the positioner can do and how long that takes.
        likely = grid.poses[reachable[_by_likely_level(grid.poses[reachable], robot.aut)[: 2 * checks]]]
        foreseen = choose_checks(robot, likely, checks, C0 / float(np.median(sweep.frequencies)))
        if len(foreseen):
            again = revisit and revisit._replace(every=len(foreseen))
            duration += _duration(robot.route(foreseen, again, False), returns, sweep, robot.settle)
        else:
            checks = 0
        _note_checks(findings, len(foreseen), returns, route.machine.noun)
    return Preflight(grid, rows, route, returns, sweep.frequencies, duration, findings, skip, checks, fly)


def _duration(route: Route, returns: Returns | None, sweep: Sweep, settle: float) -> float:
    traces = np.sum(route.stops >= 0) + np.sum(route.stops == RETURN) * (returns.traces if returns else 0)
    return float(route.motion_time + traces * (settle + sweep.duration))


def _why_no_checks(vna: VNA, robot: Positioner) -> str:
    if vna.sweep.parameter == "S11":
        return "a one-port scan has no check poses"
    return "check poses need a motor to turn the probe" if np.any(robot.machine.by_hand) else ""


def _note_checks(findings: Review, count: int, returns: Returns | None, noun: str) -> None:
    text = f"about {count} check poses will follow" if count else f"the {noun} reaches no check poses"
    if returns:
        text += f", and the scan returns to a reference pose after every {returns.every} poses"
    findings.note("check-poses", text, "info", "check_poses", check_poses=count)


def _route_findings(route: Route, position: Real, skip: bool) -> Iterator[Finding]:
    if (count := route.configurations) > 1:
        noun, harm = route.machine.noun, "which flexes the cable and may shift its phase"
        text = f"no single {noun} configuration reaches every pose: it will change between {count}, {harm}"
        yield Finding("configurations", text, configurations=count)
    if causes := Counter(route.causes[route.causes != ""].tolist()):
        parts = [
            f"{count} because {cause} (such as {in_mm(position[np.argmax(route.causes == cause)])})"
            for cause, count in causes.most_common()
        ]
        blocked = causes.total()
        text = f"{blocked} of {len(position)} poses are out of bounds: {'; '.join(parts)}"
        if blocked == len(position):
            yield Finding("out-of-bounds", text, "error", blocked=blocked)
        elif skip:
            yield Finding(
                "left-out", f"{text}; they will be left out and recorded as missing", blocked=blocked
            )
        else:
            text += ". Change the scan, or leave them out with `skip=True`"
            yield Finding("out-of-bounds", text, "error", blocked=blocked)


def _usual_reference(robot: Positioner, poses: Poses) -> Pose:
    """The strongest pose. If the AUT's polarisation is not stated, turned so as to read both of the usual ones."""
    strongest = Poses.from_table(_strongest_pose(poses, robot.aut))
    if robot.aut.polarisation is None:
        slanted = Poses.join(rolled(strongest, np.pi / 4), rolled(strongest, -np.pi / 4))
        strongest = Poses.join(slanted[robot.reaches(slanted)], strongest)
    return next(iter(strongest))


def _strongest_pose(poses: Poses, aut: AUT) -> Pose:
    return next(iter(poses[_by_likely_level(poses, aut)[0]]))


def _by_likely_level(poses: Poses, aut: AUT) -> Index:
    """The poses' order, from the nearest to the AUT's boresight and polarisation."""
    local = poses.turned(aut.axes.T)
    off_axis = np.arctan2(np.hypot(*local.position[:, :2].T), local.position[:, 2])
    slant = {"horizontal": 0.0}.get(str(aut.polarisation), np.pi / 2)
    slant = aut.polarisation if isinstance(aut.polarisation, float) else slant
    match = abs(local.polarisation @ [np.cos(slant), np.sin(slant), 0])
    return np.argsort(off_axis - match, kind="stable")
