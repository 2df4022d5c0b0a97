"""The scan plans. Each makes a grid, checks it, and visits it in one run, whose uid it returns.

Lengths are in metres and angles in radians, in the range frame. `md` is added to the start document: use
it, or the engine's keywords, for `operator`, `aut_name` and `notes`. The other keywords (`checks`) are
those of `preflight`.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from bluesky.preprocessors import subs_wrapper
from bluesky.utils import MsgGenerator, plan
from numpy.typing import ArrayLike
from ophyd import Signal

from nearfar.analysis.aut import AUT
from nearfar.analysis.convergence import Tolerance
from nearfar.analysis.documents import Document, ScanBuilder, setup_of
from nearfar.analysis.errors import InputError
from nearfar.analysis.formats import read_probe
from nearfar.analysis.frames import Tilt
from nearfar.analysis.poses import Pose, Poses
from nearfar.devices import VNA, Robot, Sweep
from nearfar.plans.adaptive import adaptive_grid, converge
from nearfar.plans.checks import Preflight, check_rows, preflight
from nearfar.plans.grids import Grid, Returns, box_grid, cylindrical_grid, planar_grid
from nearfar.plans.stubs import follow, holding, in_run

Metadata: TypeAlias = Mapping[str, Any] | None
ENGINE_KEYS = ("uid", "time", "scan_id", "versions", "plan_type", "num_points", "num_intervals", "nearfar")


@plan
def checked_scan(vna: VNA, robot: Robot, checked: Preflight, *, md: Metadata = None) -> MsgGenerator[str]:
    """Run what `preflight` has checked."""
    return (yield from _run(vna, robot, checked, ScanBuilder(), md))


@plan
def pose_scan(
    vna: VNA, robot: Robot, poses: Grid | Poses | list[Pose], *, md: Metadata = None, **checks: Any
) -> MsgGenerator[str]:
    """Take one trace at each of any poses, in the order that takes the least time."""
    return (yield from checked_scan(vna, robot, preflight(vna, robot, poses, **checks), md=md))


@plan
def planar_scan(
    vna: VNA,
    robot: Robot,
    *,
    distance: float,
    size: ArrayLike | None = None,
    angle: float | None = None,
    step: float | None = None,
    tilt: Tilt | None = None,
    md: Metadata = None,
    **checks: Any,
) -> MsgGenerator[str]:
    """Scan a flat or tilted plane in both polarisations. The arguments are those of `planar_grid`."""
    top = vna.sweep.frequencies[-1]
    grid = planar_grid(robot.aut, top, distance=distance, size=size, angle=angle, step=step, tilt=tilt)
    return (yield from pose_scan(vna, robot, grid, md=md, **checks))


@plan
def cylindrical_scan(
    vna: VNA,
    robot: Robot,
    *,
    radius: float,
    length: float,
    arc: float = math.radians(70),
    step: float | None = None,
    tilt: Tilt | None = None,
    md: Metadata = None,
    **checks: Any,
) -> MsgGenerator[str]:
    """Scan part of a cylinder that lies across the AUT. The arguments are those of `cylindrical_grid`."""
    top = vna.sweep.frequencies[-1]
    grid = cylindrical_grid(robot.aut, top, radius=radius, length=length, arc=arc, step=step, tilt=tilt)
    return (yield from pose_scan(vna, robot, grid, md=md, **checks))


@plan
def box_scan(
    vna: VNA,
    robot: Robot,
    *,
    size: ArrayLike,
    distance: float,
    bottom: float = 0.0,
    step: float | None = None,
    tilt: Tilt | None = None,
    md: Metadata = None,
    **checks: Any,
) -> MsgGenerator[str]:
    """Scan the top and the sides of a box round the AUT. The arguments are those of `box_grid`."""
    top = vna.sweep.frequencies[-1]
    grid = box_grid(robot.aut, top, size=size, distance=distance, bottom=bottom, step=step, tilt=tilt)
    return (yield from pose_scan(vna, robot, grid, md=md, **checks))


@plan
def adaptive_scan(
    vna: VNA,
    robot: Robot,
    *,
    radius: float,
    cap: float = math.radians(60),
    tolerance: Tolerance | tuple[float, float] | None = None,
    most: int | None = None,
    tilt: Tilt | None = None,
    md: Metadata = None,
    **checks: Any,
) -> MsgGenerator[str]:
    """Scan a cap until the far field has settled. The arguments are those of `adaptive_grid`."""
    top = vna.sweep.frequencies[-1]
    grid = adaptive_grid(robot.aut, top, radius=radius, cap=cap, tolerance=tolerance, most=most, tilt=tilt)
    return (yield from pose_scan(vna, robot, grid, md=md, **checks))


@plan
def resume_scan(
    vna: VNA,
    robot: Robot,
    documents: Iterable[tuple[str, Document]],
    *,
    skip: bool = False,
    md: Metadata = None,
) -> MsgGenerator[str]:
    """Measure what a scan still lacks, given the documents of all its runs so far.

    The scan's own sweep, AUT and probe hold for the length of the run.
    """
    earlier = ScanBuilder.of(documents)
    first, setup = earlier.starts[0], setup_of(earlier.starts[0])
    name = f"scan {first.get('scan_id', first['uid'][:8])}"
    if not earlier.events("poses"):
        raise InputError(f"{name} cannot be resumed: it has no record of the poses that it meant to visit")
    planned = earlier.events("poses")[0]["data"]
    waiting = np.asarray(planned["planned_blocked"]) == 0
    waiting[[event["data"]["pose_index"] for event in earlier.events("primary")]] = False
    if not waiting.any() or earlier.settled:
        raise InputError(f"{name} is complete: there is nothing to resume")
    if setup["simulated"] != (robot.driver.simulated and vna.driver.simulated):
        raise InputError(
            f"{name} was made on {'the simulated' if setup['simulated'] else 'a real'} range, and this is not one"
        )
    for key, frame in (("base", robot.arm.base), ("tip", robot.arm.tool.tip)):
        if not np.allclose(setup[key], frame, atol=1e-6):
            raise InputError(
                f"the {key} frame has changed since {name}, so new samples would not fit the old"
            )

    grid = Grid(Poses.from_table(planned["planned_pose"]), first["plan_name"], first["plan_args"])
    returns = setup["returns"] and Returns(**{**setup["returns"], "pose": Pose(*setup["returns"]["pose"])})
    inherited = {key: value for key, value in first.items() if key not in ENGINE_KEYS}
    with holding(vna, robot, Sweep(**setup["sweep"]), AUT(**setup["aut"]), read_probe(setup["probe"])):
        if len(earlier):
            axis, old = vna.apply(), earlier.frequencies()
            if axis.shape != old.shape or not np.allclose(axis, old, rtol=1e-9):
                raise InputError(f"the VNA no longer gives the frequencies of {name}")
        checked = check_rows(vna, robot, grid, np.flatnonzero(waiting), returns, skip)
        return (
            yield from _run(
                vna, robot, checked, earlier, {**inherited, **(md or {}), "resumes": first["uid"]}
            )
        )


def _run(vna: VNA, robot: Robot, checked: Preflight, samples: ScanBuilder, md: Metadata) -> MsgGenerator[str]:
    """`samples` holds those of the scan's earlier runs."""
    index = Signal(name="pose_index", value=0)
    if not checked.grid.adaptive:
        return (yield from in_run(vna, robot, checked, follow(vna, robot, checked, index), md))
    body = converge(vna, robot, checked, index, samples)
    return (yield from subs_wrapper(in_run(vna, robot, checked, body, md), samples))
