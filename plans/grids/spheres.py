"""Spherical caps, adaptive caps and great-circle cuts."""

from dataclasses import asdict, replace
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis import AUT, Finding, InputError, Poses
from nearfar.analysis.core.frames import Tilt, Y, direction, spherical_basis, tilt_matrix, unit
from nearfar.analysis.core.units import C0, MM, wavenumber
from nearfar.analysis.evaluation.convergence import Tolerance
from nearfar.analysis.geometry.degree import Margin, wave_degree
from nearfar.analysis.geometry.quadrature import ProbeBasis, by_count, by_step, count_by_step
from nearfar.plans.grids import Grid
from nearfar.plans.grids.grid import ROUNDING, TILT, Numbers, check_angle, check_count, checked_tilt, lengths
from nearfar.plans.grids.minimal_caps import minimal_count, minimal_directions, progressive_directions
from nearfar.plans.kinds import Parameter, scan_kind

GridKind: TypeAlias = Literal["equiangular", "fibonacci", "gauss-legendre", "minimal"]
CAP = float(np.radians(60))  # chosen: it holds the beam of a directive antenna
PRECISION = 2.0  # digits; chosen, for a directivity to 1 %
MIN_DEGREE = 8  # chosen, so that the smallest antenna still gets a step under 45 degrees
MAX_STEP_DEG = 45
MIN_POSITIONS = 12
# Chosen: the least and the largest default, and that for an AUT of unknown size.
CUT_STEPS_DEG = 0.5, 5.0, 2.0
FAR_WAVELENGTHS, FAR_SIZES = 10, 3  # chosen: the least radius, for where 2 D^2/lambda is too short
POINTS_PER_LOBE = 4  # of a cut, whose lobes are lambda / D wide
# An adaptive scan's limits, all chosen. The first batch and the default limit go by the minimal grid's count.
ADAPTIVE_POSITIONS = 20, 5000
ADAPTIVE_SURPLUS = 4
MIN_FIRST_BATCH = 16

RADIUS, STEP = Parameter("mm"), Parameter("deg")
HALF_ANGLE, BASIS = Parameter("deg", label="Cap half-angle"), Parameter(label="Probe basis")


def sphere_poses(
    theta: ArrayLike,
    phi: ArrayLike,
    radius: float,
    tilt: Tilt = (0.0, 0.0),
    polarisation: ProbeBasis = "ludwig3",
) -> Poses:
    """Two adjacent poses for each direction about the tilted axis, facing the origin and at right angles.

    They are polarised along theta and phi, azimuth and elevation (Ludwig 2), or horizontal and vertical (Ludwig 3).
    """
    theta, phi = (np.ravel(angle) for angle in np.broadcast_arrays(theta, phi))
    outward = direction(theta, phi)
    if polarisation not in get_args(ProbeBasis):
        raise InputError(f"polarisation {polarisation!r} is not one of {', '.join(get_args(ProbeBasis))}")
    first = spherical_basis(theta, phi)[0] if polarisation == "theta-phi" else tilt_matrix(theta, phi)[..., 0]
    if polarisation == "ludwig2":  # which has no azimuth on the y axis itself
        azimuth = np.cross(Y, outward)
        first = np.where(np.linalg.norm(azimuth, axis=1, keepdims=True) > 1e-9, unit(azimuth), first)
    pair = np.stack([first, np.cross(outward, first)], axis=1)
    return Poses.of(radius * outward[:, None], pair, -outward[:, None]).turned(tilt_matrix(*tilt))


@scan_kind(
    "spherical",
    "Spherical cap",
    within_reach=True,
    kind=Parameter(example="minimal", label="Grid", flags=("--grid",)),
    radius=RADIUS,
    cap=HALF_ANGLE,
    tilt=TILT,
    step=STEP,
    count=Parameter(),
    precision=Parameter("digits"),
    polarisation=BASIS,
)
def spherical_grid(
    aut: AUT,
    frequency: float,
    *,
    kind: GridKind,
    radius: float | None = None,
    cap: float = CAP,
    step: float | None = None,
    count: int | None = None,
    precision: float | None = None,
    tilt: Tilt | None = None,
    polarisation: ProbeBasis = "ludwig3",
) -> Grid:
    """A spherical cap, with the probe facing the origin in both polarisations.

    At most one of the step, the count and the precision sets the density. `nearfar.analysis.sphere` has the grids'
    weights.

    Parameters
    ----------
    aut : AUT
        The antenna under test.
    frequency : float, in Hz
        The highest of the sweep.
    kind : {"equiangular", "fibonacci", "gauss-legendre", "minimal"}
        How the positions are spread. The minimal grid has the fewest, and needs the AUT's size.
    radius : float, in metres, optional
        The distance from the origin. By default the far-field distance, or in a scan as near to it as the
        positioner reaches.
    cap : float, in radians
        How far from the axis the poses reach. A half turn gives the whole sphere.
    step : float, in radians, optional
        The angle between neighbouring positions.
    count : int, optional
        In place of the step: the largest number of positions.
    precision : float, optional
        In place of either: the digits to which the grid integrates the pattern of an AUT of this size. By default 2.
    tilt : (float, float), in radians, optional
        Theta and phi of the surface's axis, in the range frame. By default the AUT's boresight.
    polarisation : {"ludwig3", "ludwig2", "theta-phi"}
        The pair of directions along which the probe is turned at each position.

    Returns
    -------
    Grid
        The poses, in the range frame.

    Examples
    --------
    >>> len(spherical_grid(AUT(), 30e9, kind="fibonacci", radius=0.15, count=100).poses)
    200
    """
    if kind not in get_args(GridKind):
        raise InputError(f"grid {kind!r} is not one of {', '.join(get_args(GridKind))}")
    if sum(value is not None for value in (step, count, precision)) > 1:
        raise InputError("give one of the step, the count and the precision, not several", setting="step")
    radius, tilt = _radius(aut, frequency, radius, cap), checked_tilt(tilt, aut)
    if count is not None:
        if count < MIN_POSITIONS:
            raise InputError(
                f"a spherical grid needs at least {MIN_POSITIONS} positions, not {count}", setting="count"
            )
        check_count(2 * count, "count")
    warnings: tuple[str, ...] = ()
    if kind == "minimal":
        if step is not None or precision is not None:
            raise InputError("a minimal grid takes a count, but no step or precision", setting="kind")
        theta, phi = minimal_directions(count or minimal_count(aut, frequency, cap), cap)
    elif count is not None:
        theta, phi, _ = by_count(kind, count, cap)
    else:
        step = _step(aut, frequency, step, precision)
        check_count(2 * count_by_step(kind, step, cap))
        theta, phi, _ = by_step(kind, step, cap)
    if aut.size is not None and len(theta) < (needed := minimal_count(aut, frequency, cap)):
        text = f"{len(theta)} positions may be too few for an AUT of this size: a minimal grid has {needed}"
        warnings = (Finding("few-positions", text, setting="count", positions=len(theta), needed=needed),)
    settings = {"grid": kind, "radius": radius, "cap": cap, "tilt": list(tilt), "polarisation": polarisation}
    return Grid(sphere_poses(theta, phi, radius, tilt, polarisation), "spherical_scan", settings, warnings)


@scan_kind(
    "cuts",
    "Great-circle cuts",
    within_reach=True,
    planes=Parameter("deg", (), label="Planes φ", metavar="PHI[,PHI...]"),
    radius=RADIUS,
    cap=HALF_ANGLE,
    tilt=TILT,
    step=STEP,
    polarisation=BASIS,
)
def cut_grid(
    aut: AUT,
    frequency: float,
    *,
    radius: float | None = None,
    planes: Numbers = (0.0, np.pi / 2),
    cap: float = CAP,
    step: float | None = None,
    tilt: Tilt | None = None,
    polarisation: ProbeBasis = "ludwig3",
) -> Grid:
    """Great-circle cuts through the axis, in both polarisations.

    Parameters
    ----------
    aut : AUT
        The antenna under test.
    frequency : float, in Hz
        The highest of the sweep.
    radius : float, in metres, optional
        The distance from the origin. By default the far-field distance, or in a scan as near to it as the
        positioner reaches.
    planes : sequence of float, in radians
        The azimuth phi of each cut, about the axis.
    cap : float, in radians
        How far each cut reaches on either side of the axis.
    step : float, in radians, optional
        The angle between points on a cut. By default about four points to a lobe.
    tilt : (float, float), in radians, optional
        Theta and phi of the surface's axis, in the range frame. By default the AUT's boresight.
    polarisation : {"ludwig3", "ludwig2", "theta-phi"}
        The pair of directions along which the probe is turned at each position.

    Returns
    -------
    Grid
        The poses, in the range frame.

    Examples
    --------
    >>> len(cut_grid(AUT(), 30e9, radius=0.15, planes=[0], step=np.radians(10)).poses)
    26
    """
    radius, tilt = _radius(aut, frequency, radius, cap), checked_tilt(tilt, aut)
    azimuths = np.ravel(np.asarray(planes, float))
    if not (azimuths.size and np.isfinite(azimuths).all()):
        raise InputError(
            f"the cuts' planes must be one or more angles, not {azimuths.tolist()}", setting="planes"
        )
    if step is None:
        least, largest, degrees = CUT_STEPS_DEG
        if aut.size:
            degrees = np.degrees(C0 / frequency / (POINTS_PER_LOBE * aut.diagonal)) // least * least
        step = np.radians(np.clip(degrees, least, largest))
    steps = np.ceil(cap / _step(aut, frequency, step, None) - ROUNDING)
    check_count(2 * len(azimuths) * (2 * steps + 1))
    theta, phi = np.meshgrid(np.arange(-steps, steps + 1) * cap / steps, azimuths)
    # The cuts share the axis, and a whole circle ends where it began.
    once = np.sort(
        np.unique(direction(theta, phi).reshape(-1, 3).round(9) + 0.0, axis=0, return_index=True)[1]
    )
    poses = sphere_poses(theta.ravel()[once], phi.ravel()[once], radius, tilt, polarisation)
    settings = {"planes": azimuths.tolist(), "radius": radius, "cap": cap, "step": float(cap / steps)}
    return Grid(poses, "cut_scan", {**settings, "tilt": list(tilt), "polarisation": polarisation})


@scan_kind(
    "adaptive",
    "Adaptive cap",
    radius=replace(RADIUS, example="150"),
    cap=HALF_ANGLE,
    tolerance=Parameter("dB"),
    pattern_tolerance=Parameter("dB", label="Pattern error"),
    max_positions=Parameter(flags=("--max-positions", "--most")),
    tilt=TILT,
)
def adaptive_grid(
    aut: AUT,
    frequency: float,
    *,
    radius: float,
    cap: float = CAP,
    tolerance: float | Tolerance | tuple[float, float] | None = Tolerance.directivity_db,
    pattern_tolerance: float = Tolerance.pattern_db,
    max_positions: int | None = None,
    tilt: Tilt | None = None,
    most: int | None = None,
) -> Grid:
    """A spherical cap, until the far field has settled.

    The poses come in an order that covers the cap early, and a scan visits as many as it needs.

    Parameters
    ----------
    aut : AUT
        The antenna under test.
    frequency : float, in Hz
        The highest of the sweep.
    radius : float, in metres
        The distance from the origin.
    cap : float, in radians
        How far from the axis the poses reach. A half turn gives the whole sphere.
    tolerance : float, in dB; or a Tolerance or a pair, which gives `pattern_tolerance` too
        The error to allow in the directivity.
    pattern_tolerance : float, in dB
        The error to allow in the pattern, in the valid region and relative to the peak.
    max_positions : int, optional
        The number of positions at which the scan stops, even if it has not settled. By default four times the
        minimal grid's count.
    tilt : (float, float), in radians, optional
        Theta and phi of the surface's axis, in the range frame. By default the AUT's boresight.
    most : int, optional
        The older name of `max_positions`.

    Returns
    -------
    Grid
        The poses, in the range frame.

    Examples
    --------
    >>> len(adaptive_grid(AUT((0.03, 0.02, 0.04)), 30e9, radius=0.15, max_positions=50).poses)
    100
    """
    radius, tilt = _radius(aut, frequency, radius, cap), checked_tilt(tilt, aut)
    usual, (low, high) = minimal_count(aut, frequency, cap), ADAPTIVE_POSITIONS
    count = next(n for n in (max_positions, most, min(ADAPTIVE_SURPLUS * usual, high)) if n is not None)
    if not low <= count <= high:
        text = f"an adaptive scan takes {low} to {high} positions at most, not {count}"
        raise InputError(text, setting="max_positions")
    if isinstance(tolerance, int | float):
        tolerance = Tolerance(tolerance, pattern_tolerance)
    elif not isinstance(tolerance, Tolerance):
        tolerance = Tolerance(*tolerance) if tolerance else Tolerance(pattern_db=pattern_tolerance)
    settings = {"radius": radius, "cap": cap, "tilt": list(tilt), "most": count}
    settings |= {"first_batch": max(usual // 2, MIN_FIRST_BATCH), "tolerance": asdict(tolerance)}
    return Grid(sphere_poses(*progressive_directions(count, cap), radius, tilt), "adaptive_scan", settings)


def far_field_distance(aut: AUT, frequency: float) -> float:
    """`least_far_field`, in whole millimetres."""
    if aut.size is None:
        raise InputError(
            "give the radius, or the AUT's size, from which the far-field distance follows", setting="radius"
        )
    return float(np.ceil(least_far_field(aut, frequency) / MM) * MM)


def least_far_field(aut: AUT, frequency: float) -> float:
    """Where the far field begins: 2 D^2 / lambda, and no nearer than ten wavelengths or three times the size."""
    return max(
        aut.far_field_distance(frequency), FAR_WAVELENGTHS * C0 / frequency, FAR_SIZES * max(aut.size or [0])
    )


def _radius(aut: AUT, frequency: float, radius: float | None, cap: float) -> float:
    check_angle("cap", cap, 180)
    return far_field_distance(aut, frequency) if radius is None else float(lengths("radius", radius)[0])


def _step(aut: AUT, frequency: float, step: float | None, precision: float | None) -> float:
    if step is not None:
        check_angle("step", step, MAX_STEP_DEG)
        check_count(1 / step)  # before a vanishing step overflows the exact count
        return step
    if aut.size is None:
        raise InputError("give the grid's step or count, or the AUT's size", setting="step")
    if precision is not None and not 0 < precision <= 15:
        raise InputError(
            f"the precision must be over 0 and at most 15 digits, not {precision:g}", setting="precision"
        )
    # The aperture's size sets the detail, however deep the body behind it.
    degree = wave_degree(
        wavenumber(frequency) * (aut.diagonal or max(aut.size)), Margin.for_digits(precision or PRECISION)
    )
    return float(np.pi / np.ceil((max(degree, MIN_DEGREE) + 1) / 2))
