"""The plans for caps and cuts, and the radius that the arm can reach. Metres and radians."""

from dataclasses import replace
from typing import Any

import numpy as np
from bluesky.utils import MsgGenerator, plan
from numpy.typing import ArrayLike

from nearfar.analysis.frames import Tilt
from nearfar.analysis.poses import Poses
from nearfar.analysis.sphere import ProbeBasis
from nearfar.analysis.units import MM, in_mm
from nearfar.devices import VNA, Robot
from nearfar.plans.grids import Grid
from nearfar.plans.route import plan_route
from nearfar.plans.scans import Metadata, pose_scan
from nearfar.plans.spheres import CAP, GridKind, cut_grid, spherical_grid

RUNG, STRIDE = 0.97, 5  # radii are tried 3 % apart, every fifth at first


def within_reach(robot: Robot, grid: Grid) -> Grid:
    """A spherical grid as it is if the arm reaches all of it, and otherwise at the largest radius where it does.

    If there is no such radius, the grid stays as it is, for the preflight to say what is in the way.
    """
    wanted, poses = grid.settings["radius"], grid.poses

    def at(radius: float) -> Poses:
        return replace(poses, position=poses.position * radius / wanted)

    def holds(mm: float) -> bool:
        """Whether the arm can take every pose. A sparse choice of them rules most radii out quickly."""
        every = at(mm * MM)
        choices = every[:: len(every) // 24 | 1], every
        return all((robot.planner.postures(some, robot.posture())[1] >= 0).all() for some in choices)

    def travels(mm: float) -> bool:
        return bool((plan_route(robot.planner, at(mm * MM), robot.posture()).causes == "").all())

    closest = 1.5 * np.linalg.norm(robot.aut.corners, axis=1).max() / MM
    ladder = [wanted / MM, *np.unique(np.floor(wanted / MM * RUNG ** np.arange(1, 200)))[::-1]]
    radii = [mm for mm in ladder if mm > closest]
    coarse = next((i for i in range(0, len(radii), STRIDE) if holds(radii[i])), len(radii))
    held = filter(holds, radii[max(coarse - STRIDE + 1, 0) : coarse + 2 * STRIDE])
    good = next(filter(travels, held), ladder[0])
    if good == ladder[0]:
        return grid
    radius = float(good * MM)
    note = (
        f"the arm cannot reach the whole grid at the far-field distance, {in_mm(wanted)}: "
        f"the radius is {in_mm(radius)}, about the largest at which it can"
    )
    settings = {**grid.settings, "radius": radius}
    return replace(grid, poses=at(radius), settings=settings, warnings=(*grid.warnings, note))


@plan
def spherical_scan(
    vna: VNA,
    robot: Robot,
    *,
    kind: GridKind,
    radius: float | None = None,
    cap: float = CAP,
    step: float | None = None,
    count: int | None = None,
    precision: float | None = None,
    tilt: Tilt | None = None,
    polarisation: ProbeBasis = "ludwig3",
    md: Metadata = None,
    **checks: Any,
) -> MsgGenerator[str]:
    """Scan a cap. The arguments are those of `spherical_grid`, but the default radius is `within_reach`."""
    grid = spherical_grid(
        robot.aut,
        vna.sweep.frequencies[-1],
        kind=kind,
        radius=radius,
        cap=cap,
        step=step,
        count=count,
        precision=precision,
        tilt=tilt,
        polarisation=polarisation,
    )
    return (
        yield from pose_scan(
            vna, robot, within_reach(robot, grid) if radius is None else grid, md=md, **checks
        )
    )


@plan
def cut_scan(
    vna: VNA,
    robot: Robot,
    *,
    radius: float | None = None,
    planes: ArrayLike = (0.0, np.pi / 2),
    cap: float = CAP,
    step: float | None = None,
    tilt: Tilt | None = None,
    polarisation: ProbeBasis = "ludwig3",
    md: Metadata = None,
    **checks: Any,
) -> MsgGenerator[str]:
    """Scan great circles. The arguments are those of `cut_grid`, but the default radius is `within_reach`."""
    top = vna.sweep.frequencies[-1]
    grid = cut_grid(
        robot.aut, top, radius=radius, planes=planes, cap=cap, step=step, tilt=tilt, polarisation=polarisation
    )
    return (
        yield from pose_scan(
            vna, robot, within_reach(robot, grid) if radius is None else grid, md=md, **checks
        )
    )
