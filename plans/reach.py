"""The radius at which the positioner can reach a spherical grid."""

from dataclasses import replace
from itertools import chain

import numpy as np

from nearfar.analysis import Finding, Poses
from nearfar.analysis.core.units import MM, in_mm
from nearfar.devices import Positioner
from nearfar.plans.grids import Grid

# All chosen. They trade the time that the search takes against how close it comes to the largest radius.
RADIUS_RATIO, STRIDE = 0.97, 5  # radii are tried 3 % apart, every fifth at first
SPARSE_POSES = 24  # about so many poses are tried before the rest
CLOSEST, NEAREST = 1.5, 1.1  # the least radius over that of the sphere round the AUT: as a rule, and at need


def within_reach(robot: Positioner, grid: Grid) -> Grid:
    """A spherical grid as it is if all of it can be reached, and otherwise at the largest radius where it can.

    If there is no such radius, it takes the one at which the machine holds the most poses, for the preflight to say
    what is in the way of the rest.
    """
    wanted, poses = grid.settings["radius"], grid.poses

    def at(radius: float) -> Poses:
        return replace(poses, position=poses.position * radius / wanted)

    def sparse(mm: float) -> Poses:
        return at(mm * MM)[:: len(poses) // SPARSE_POSES | 1]

    def share(mm: float) -> float:
        return float(robot.reaches(sparse(mm)).mean())

    def holds(mm: float) -> bool:
        """Whether the machine can take every pose. A sparse choice of them rules most radii out quickly."""
        return share(mm) == 1 and bool(robot.reaches(at(mm * MM)).all())

    def travels(mm: float) -> bool:
        return bool((robot.route(at(mm * MM)).causes == "").all())

    closest = CLOSEST * np.linalg.norm(robot.aut.corners, axis=1).max() / MM
    ladder = [wanted / MM, *np.unique(np.floor(wanted / MM * RADIUS_RATIO ** np.arange(1, 200)))[::-1]]
    radii = [mm for mm in ladder if mm > closest]
    coarse = next((i for i in range(0, len(radii), STRIDE) if holds(radii[i])), len(radii))
    held = filter(holds, radii[max(coarse - STRIDE + 1, 0) : coarse + 2 * STRIDE])
    nearer = [mm for mm in ladder if closest * NEAREST / CLOSEST < mm <= closest]
    whole = next(filter(travels, chain(held, filter(holds, nearer))), None)
    good = whole or max([*radii, *nearer][::STRIDE] or ladder[:1], key=share)
    if good == ladder[0]:
        return grid
    radius = float(good * MM)
    text = (
        f"the {robot.machine.noun} cannot reach the whole grid at the far-field distance, {in_mm(wanted)}: "
        f"the radius is {in_mm(radius)}, about the largest at which it {'can' if whole else 'reaches the most'}"
    )
    note = Finding("radius-reduced", text, setting="radius", radius_mm=good)
    settings = {**grid.settings, "radius": radius}
    return replace(grid, poses=at(radius), settings=settings, warnings=(*grid.warnings, note))
