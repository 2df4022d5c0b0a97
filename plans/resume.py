"""Going on with a scan that was cut short."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from bluesky.protocols import Readable
from bluesky.utils import MsgGenerator, plan

from nearfar.analysis import AUT, Pose, Poses, read_probe
from nearfar.analysis.core.arrays import Index
from nearfar.analysis.core.errors import InputError, issue_warning
from nearfar.analysis.stream.documents import Document, ScanBuilder, setup_of
from nearfar.devices import VNA, Positioner, Sweep
from nearfar.plans.checks import check_rows
from nearfar.plans.flying import timing_missing
from nearfar.plans.grids import Grid, Returns
from nearfar.plans.metadata import Metadata, engine_metadata
from nearfar.plans.scans import visit
from nearfar.plans.steps import PerStep, Sampler
from nearfar.plans.stubs import holding
from nearfar.plans.taking_checks import checks_missing

ENGINE_KEYS = ("uid", "time", "scan_id", "versions", "plan_type", "num_points", "num_intervals", "nearfar")


@plan
def resume_scan(
    vna: VNA,
    robot: Positioner,
    documents: Iterable[tuple[str, Document]],
    *,
    skip: bool = False,
    detectors: Sequence[Readable[Any]] | None = None,
    per_step: PerStep | None = None,
    md: Metadata = None,
) -> MsgGenerator[str]:
    """Measure what a scan still lacks, given the documents of all its runs so far.

    The scan's own sweep, AUT and probe hold for the length of the run. `Range.resume` finds the documents for you.

    Parameters
    ----------
    vna : VNA
        The analyser.
    robot : Positioner
        The positioner, with the frames that it had then.
    documents : iterable of (str, dict)
        The name and the content of each document, oldest first.
    skip : bool
        Leave out the poses that are now out of bounds, where otherwise the scan is refused.
    detectors : list of Readable, optional
        As for `pose_scan`. A run cannot store devices, so give them again.
    per_step : callable, optional
        As for `pose_scan`, and to be given again too.
    md : dict, optional
        Added to the metadata that the run takes over from the first.

    Returns
    -------
    str
        The new run's uid.
    """
    earlier = ScanBuilder.of(documents)
    first, setup = earlier.starts[0], setup_of(earlier.starts[0])
    name = f"scan {first.get('scan_id', first['uid'][:8])}"
    if not earlier.events("poses"):
        raise InputError(f"{name} cannot be resumed: it has no record of the poses that it meant to visit")
    planned = earlier.events("poses")[0]["data"]
    waiting = np.asarray(planned["planned_blocked"]) == 0
    waiting[[event["data"]["pose_index"] for event in earlier.events("primary")]] = False
    checks, fly = setup.get("checks", 0), setup.get("fly", False)
    if not waiting.any() or earlier.settled:
        if not ((checks and checks_missing(earlier)) or timing_missing(earlier)):
            raise InputError(f"{name} is complete: there is nothing to resume")
        # A run has at least one sample, so the last is taken again.
        waiting = np.arange(len(waiting)) == earlier.events("primary")[-1]["data"]["pose_index"]
    if setup["simulated"] != (robot.simulated and vna.driver.simulated):
        raise InputError(
            f"{name} was made on {'the simulated' if setup['simulated'] else 'a real'} range, and this is not one"
        )
    for key, frame in robot.machine.frames.items():
        if (
            key not in setup
            or np.shape(setup[key]) != np.shape(frame)
            or not np.allclose(setup[key], frame, atol=1e-6)
        ):
            raise InputError(
                f"the {key} frame has changed since {name}, so new samples would not fit the old"
            )

    grid = Grid(Poses.from_table(planned["planned_pose"]), first["plan_name"], first["plan_args"])
    returns = setup["returns"] and Returns(**{**setup["returns"], "pose": Pose(*setup["returns"]["pose"])})
    inherited = {key: value for key, value in first.items() if key not in ENGINE_KEYS}
    sampler, own = Sampler(vna, robot, detectors, per_step), {"aut_name": first.get("aut_name", "")}
    if absent := sorted(set(first.get("detectors", ())) - {one.name for one in sampler.detectors}):
        text = f"{name} also read {', '.join(absent)}"
        issue_warning(f"{text}: its other poses will lack that, unless given as detectors")
    if (now := (yield from engine_metadata()).get("aut_name", own["aut_name"])) != own["aut_name"]:
        issue_warning(f"{name} keeps its aut_name, {own['aut_name']!r}, though RE.md has {now!r}")
    with holding(vna, robot, Sweep(**setup["sweep"]), AUT(**setup["aut"]), read_probe(setup["probe"])):
        if len(earlier):
            axis, old = vna.apply(), earlier.frequencies()
            if axis.shape != old.shape or not np.allclose(axis, old, rtol=1e-9):
                raise InputError(f"the VNA no longer gives the frequencies of {name}")
            told = first.get("plan_args", {}).get("quantity") == "magnitude"  # then any receiver will do
            if not told and (earlier.scan([0]).quantity == "magnitude") != vna.driver.magnitude_only:
                raise InputError(f"only one of this receiver and that of {name} measures the phase")
        rows = _next_batch(grid, np.flatnonzero(waiting), robot)
        checked = check_rows(vna, robot, grid, rows, returns, skip, checks=checks, fly=fly)
        md = {**own, **(md or {}), "resumes": first["uid"]}
        return (yield from visit(sampler, checked, earlier, md, inherited))


def _next_batch(grid: Grid, waiting: Index, robot: Positioner) -> Index:
    """The rows to begin with. A scan leaves out those of its reserve that it cannot reach, and so does its rest."""
    in_reserve = ~np.isin(waiting, grid.due(np.arange(len(grid.poses))))
    wanted = ~in_reserve
    if in_reserve.any():
        wanted[in_reserve] = robot.reaches(grid.poses[waiting[in_reserve]])
    return grid.due(waiting[wanted] if wanted.any() else waiting)
