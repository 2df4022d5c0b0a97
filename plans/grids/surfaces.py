"""Planes, cylinders and boxes."""

import math
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from nearfar.analysis import AUT, InputError, Poses
from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.frames import Tilt, X, Y, Z, direction, tilt_matrix
from nearfar.analysis.core.units import C0, in_mm
from nearfar.plans.grids import Grid
from nearfar.plans.grids.grid import ROUNDING, TILT, Numbers, check_angle, check_count, checked_tilt, lengths
from nearfar.plans.grids.minimal_patches import SampledPatch
from nearfar.plans.grids.patches import CylinderShape, PlaneShape, Shape, rectangle
from nearfar.plans.kinds import Parameter, scan_kind

SIZE = Parameter("mm", (1, 2), "120", "Side, or W, H", "MM[,MM]")
DISTANCE = Parameter("mm", example="60")
STEP, KIND = Parameter("mm"), Parameter(label="Grid", flags=("--grid",))
Spread: TypeAlias = Literal["even", "minimal"]


@scan_kind(
    "planar",
    "Planar",
    distance=DISTANCE,
    size=SIZE,
    angle=Parameter("deg", label="Valid angle"),
    step=STEP,
    tilt=TILT,
    kind=KIND,
)
def planar_grid(
    aut: AUT,
    frequency: float,
    *,
    distance: float,
    size: Numbers | None = None,
    angle: float | None = None,
    step: float | None = None,
    tilt: Tilt | None = None,
    kind: Spread = "even",
) -> Grid:
    """A flat or tilted plane, in both polarisations.

    A ray from the aperture's edge must meet the plane, so a side L at a distance d from an aperture of width a
    is valid out to the angle::

        tan(angle) = (L - a) / (2 d)

    Parameters
    ----------
    aut : AUT
        The antenna under test.
    frequency : float, in Hz
        The highest of the sweep.
    distance : float, in metres
        From the origin to the plane, along its normal.
    size : float or (float, float), in metres, optional
        The plane's side, or its width and height.
    angle : float, in radians, optional
        In place of the size: the angle from the normal out to which the far field must be valid.
    step : float, in metres, optional
        The distance between neighbours. By default half a wavelength at the top frequency, shortened to fit.
    tilt : (float, float), in radians, optional
        Theta and phi of the surface's axis, in the range frame. By default the AUT's boresight.
    kind : {"even", "minimal"}
        How the positions are spread. The minimal grid has several times fewer, and needs the AUT's size.

    Returns
    -------
    Grid
        The poses, in the range frame.

    Examples
    --------
    >>> planar_grid(AUT(), 30e9, distance=0.06, size=0.1, step=0.005).settings["shape"]
    [21, 21]
    """
    distance, tilt = float(lengths("distance", distance)[0]), checked_tilt(tilt, aut)
    axes = tilt_matrix(*tilt)
    if size is not None and angle is None:
        sides = lengths("size", size, 2)
    elif angle is not None and size is None:
        if not 0 < angle < np.pi / 2:
            raise InputError(
                f"the validity angle must be between 0 and 90 degrees, not {np.degrees(angle):g}",
                setting="angle",
            )
        if aut.size is None:
            raise InputError("a size from a validity angle needs the AUT's size", setting="aut_size")
        corners = aut.corners[:4] @ axes
        sides = lengths(
            "size", 2 * (abs(corners[:, :2]) + (distance - corners[:, 2:]) * np.tan(angle)).max(axis=0), 2
        )
    else:
        raise InputError(
            "give either the plane's size (`size=`) or the angle out to which it must be valid (`angle=`)"
        )
    if _is_minimal(kind, step):
        settings = {"grid": kind, "size": sides.tolist(), "distance": distance, "tilt": list(tilt)}
        return Grid(_minimal(PlaneShape(distance, tilt), sides, aut, frequency), "planar_scan", settings)
    counts, steps = spacing(sides, step, C0 / frequency / 2)
    check_count(2 * counts.prod())
    points = raster(counts, steps, distance)
    poses = Poses.join(Poses.of(points, Y), Poses.of(points[::-1], X)).turned(axes)
    settings = {
        "size": ((counts - 1) * steps).tolist(),
        "step": steps.tolist(),
        "shape": counts.astype(int).tolist(),
        "distance": distance,
        "tilt": list(tilt),
    }
    return Grid(poses, "planar_scan", settings)


@scan_kind(
    "cylindrical",
    "Cylinder",
    radius=DISTANCE,
    length=Parameter("mm", example="100"),
    arc=Parameter("deg", label="Arc each side"),
    step=STEP,
    tilt=TILT,
    kind=KIND,
)
def cylindrical_grid(
    aut: AUT,
    frequency: float,
    *,
    radius: float,
    length: float,
    arc: float = math.radians(70),
    step: float | None = None,
    tilt: Tilt | None = None,
    kind: Spread = "even",
) -> Grid:
    """Part of a cylinder that lies across the AUT, in both polarisations.

    Parameters
    ----------
    aut : AUT
        The antenna under test.
    frequency : float, in Hz
        The highest of the sweep.
    radius : float, in metres
        The distance from the y axis.
    length : float, in metres
        Along the y axis, centred on the origin.
    arc : float, in radians
        How far the surface reaches on either side of +z.
    step : float, in metres, optional
        The distance between neighbours. By default half a wavelength at the top frequency, shortened to fit.
    tilt : (float, float), in radians, optional
        Theta and phi of the surface's axis, in the range frame. By default the AUT's boresight.
    kind : {"even", "minimal"}
        How the positions are spread. The minimal grid has several times fewer, and needs the AUT's size.

    Returns
    -------
    Grid
        The poses, in the range frame.

    Examples
    --------
    >>> len(cylindrical_grid(AUT(), 30e9, radius=0.05, length=0.02, arc=0.2, step=0.01).poses)
    18
    """
    radius, length, tilt = lengths("radius", radius)[0], lengths("length", length)[0], checked_tilt(tilt, aut)
    check_angle("arc", arc, 180)
    sides = np.array([2 * arc * radius, length])
    settings: dict[str, Any] = {
        "radius": float(radius),
        "length": float(length),
        "arc": arc,
        "tilt": list(tilt),
    }
    if _is_minimal(kind, step):
        poses = _minimal(CylinderShape(radius, tilt), sides, aut, frequency)
        return Grid(poses, "cylindrical_scan", settings | {"grid": kind})
    counts, steps = spacing(sides, step, C0 / frequency / 2)
    check_count(2 * counts.prod())
    around, along, _ = raster(counts, steps, 0).T
    once = around < np.pi * radius * (1 - 1e-9)  # a whole turn ends where it began
    outward, tangent = (direction(around[once] / radius + turn, 0) for turn in (0, np.pi / 2))
    points = radius * outward + np.outer(along[once], Y)
    poses = Poses.join(Poses.of(points, Y, -outward), Poses.of(points, tangent, -outward)[::-1])
    return Grid(poses.turned(tilt_matrix(*tilt)), "cylindrical_scan", settings | {"step": steps.tolist()})


@scan_kind(
    "box",
    "Box",
    distance=DISTANCE,
    size=SIZE,
    bottom=Parameter("mm", label="Sides down to z"),
    step=STEP,
    tilt=TILT,
)
def box_grid(
    aut: AUT,
    frequency: float,
    *,
    size: Numbers,
    distance: float,
    bottom: float = 0.0,
    step: float | None = None,
    tilt: Tilt | None = None,
) -> Grid:
    """The top and the four sides of a box round the AUT, in both polarisations.

    Parameters
    ----------
    aut : AUT
        The antenna under test.
    frequency : float, in Hz
        The highest of the sweep.
    size : float or (float, float), in metres
        The top's side, or its width and height.
    distance : float, in metres
        The height of the box's top over the aperture.
    bottom : float, in metres
        The height at which the sides end.
    step : float, in metres, optional
        The distance between neighbours. By default half a wavelength at the top frequency, shortened to fit.
    tilt : (float, float), in radians, optional
        Theta and phi of the surface's axis, in the range frame. By default the AUT's boresight.

    Returns
    -------
    Grid
        The poses, in the range frame.

    Examples
    --------
    >>> len(box_grid(AUT(), 30e9, size=0.1, distance=0.05, step=0.05).poses)
    24
    """
    top, tilt = lengths("distance", distance)[0], checked_tilt(tilt, aut)
    if not -np.inf < bottom < top:
        raise InputError(f"the box's height must be positive, not {in_mm(top - bottom)}", setting="bottom")
    sides = np.append(lengths("size", size, 2), top - bottom)
    counts = spacing(sides, step, C0 / frequency / 2)[0] - 1
    check_count(2 * counts[0] * counts[1] + 4 * counts[2] * (counts[0] + counts[1]))
    faces = []
    # Each sample lies in the middle of its cell, so that no edge is visited twice.
    for normal, first in ((Z, X), (X, Y), (Y, -X), (-X, -Y), (-Y, X)):
        axes = np.column_stack([first, np.cross(normal, first), normal])
        cells, extent = counts @ abs(axes), sides @ abs(axes)
        points = raster(cells[:2], (extent / cells)[:2], extent[2] / 2) @ axes.T + Z * (top + bottom) / 2
        faces += [Poses.of(points, polarisation, -normal) for polarisation in axes.T[:2]]
    settings = {"size": sides[:2].tolist(), "distance": float(top), "bottom": bottom, "tilt": list(tilt)}
    return Grid(Poses.join(*faces).turned(tilt_matrix(*tilt)), "box_scan", settings)


def _is_minimal(kind: Spread, step: float | None) -> bool:
    if kind not in get_args(Spread):
        raise InputError(f"grid {kind!r} is not one of {', '.join(get_args(Spread))}", setting="kind")
    if kind == "minimal" and step is not None:
        raise InputError("a minimal grid takes no step: the AUT's size sets it", setting="step")
    return kind == "minimal"


def _minimal(shape: Shape, sides: Real, aut: AUT, frequency: float) -> Poses:
    """On a rectangle of the shape's chart. Its corners are among the places, so that it is valid as widely."""
    patch = SampledPatch(shape, rectangle(sides), aut, frequency)
    cone = float(np.arctan(max((sides - aut.size[:2]).min(), 0) / 2 / shape.distance)) if aut.size else 0.0
    return shape.poses(patch.spread([patch.count(cone)], corners=True))


def spacing(sides: Real, step: float | None, longest: float) -> tuple[Real, Real]:
    """Points and step along each side. A given step is kept and the side covered; else the side is kept."""
    wanted = longest if step is None else lengths("step", step)[0]
    intervals = np.maximum(np.ceil(sides / wanted - ROUNDING), 1)
    return intervals + 1, sides / intervals if step is None else np.full(len(sides), wanted)


def raster(counts: Real, steps: Real, height: float) -> Real:
    """(N, 3): a centred rectangle at z = height, in rows along x that alternate in direction."""
    x, y = np.meshgrid(*((np.arange(n) - (n - 1) / 2) * step for n, step in zip(counts, steps, strict=True)))
    x[1::2] = x[1::2, ::-1]
    return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, height)])
