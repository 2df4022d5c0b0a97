"""One-port scans: the arm carries a short wire, and the VNA reads the AUT's own S11."""

from dataclasses import replace

import numpy as np

from nearfar.analysis import AUT, Dipole, Finding, InputError, Pose, Poses
from nearfar.analysis.core.frames import Tilt, X, Y, tilt_matrix, unit
from nearfar.analysis.core.units import C0, MM, in_mm
from nearfar.analysis.transforms.equivalence import STEP_SLACK
from nearfar.plans.grids.grid import TILT, Grid, Numbers, Returns, lengths
from nearfar.plans.grids.surfaces import DISTANCE, SIZE, STEP, planar_grid
from nearfar.plans.kinds import Parameter, Setup, scan_kind

RESONANT_WIRE = 0.45  # wavelengths; chosen just under a half, where a thin wire scatters most
LONGEST_WIRE = 0.55  # wavelengths; chosen, as a tenth over the half up to which the current is one half sine
# Of the sparse grid at 45 degrees, each way; an even count keeps off the cross-polar nulls.
DIAGONAL_LINES = 6
BEAM_CONE = np.radians(35)  # round the plane's normal; chosen, as where the field is expected to be strong
EMPTY_TRACES = 16  # derived: their mean has 12 dB less noise than a sample, so it adds 0.26 dB to each
PARKING_GAP = 0.2  # metres beyond the plane's edge; chosen, to take the wire out of the beam


def _wire_length(frequency: float, wire: float | None) -> float:
    return round(RESONANT_WIRE * C0 / frequency, 5) if wire is None else float(lengths("wire", wire)[0])


def _with_wire(setup: Setup, simulated: bool) -> Setup:
    """Read S11, with the wire of the given length or else the one on the robot. A simulated range has any."""
    sweep, probe, keywords = setup
    wire = keywords.get("wire")
    if wire is not None or not (isinstance(probe, Dipole) and probe.length):
        if wire is None and not simulated:
            raise InputError(
                'a one-port scan needs a wire: set probe.model = "wire:LENGTH", and describe its stand with '
                "probe.length_mm, probe.radius_mm and frames.tip_mm",
                setting="wire",
            )
        probe = Dipole(_wire_length(sweep.frequencies[-1], wire))
    return replace(sweep, parameter="S11", second_port=0), probe, {**keywords, "wire": probe.length}


@scan_kind(
    "one-port",
    "One-port (wire)",
    setup=_with_wire,
    distance=replace(DISTANCE, example="30"),
    size=replace(SIZE, example="70"),
    step=STEP,
    tilt=TILT,
    wire=Parameter("mm", label="Wire length"),
    park=Parameter("mm", (3,), label="Park at x, y, z", metavar="X,Y,Z"),
    every=Parameter(label="Park every"),
)
def one_port_grid(
    aut: AUT,
    frequency: float,
    *,
    distance: float,
    size: Numbers,
    step: float | None = None,
    tilt: Tilt | None = None,
    wire: float | None = None,
    park: Pose | tuple[float, float, float] | None = None,
    every: int = 500,
) -> Grid:
    """A plane with a short wire in place of the probe, reading the AUT's own S11.

    The wire goes along y and along x, and at 45 degrees at a few points in front of the aperture.

    Parameters
    ----------
    aut : AUT
        The antenna under test.
    frequency : float, in Hz
        The highest of the sweep.
    distance : float, in metres
        From the origin to the plane, along its normal.
    size : float or (float, float), in metres
        The plane's side, or its width and height.
    step : float, in metres, optional
        The distance between neighbours. By default a quarter wavelength at the top frequency, shortened to fit.
    tilt : (float, float), in radians, optional
        Theta and phi of the surface's axis, in the range frame. By default the AUT's boresight.
    wire : float, in metres, optional
        The wire's length. By default that of probe.model, or without a real range 0.45 wavelengths.
    park : Pose or (x, y, z), in metres, optional
        Where the wire waits for the empty S11, in the range frame. By default 200 mm beyond the plane's edge.
    every : int
        The number of poses between two readings of the empty S11, which is also read before and after the scan.

    Returns
    -------
    Grid
        The poses, in the range frame.

    Examples
    --------
    >>> one_port_grid(AUT(), 30e9, distance=0.03, size=0.04).returns.stream
    'background'
    """
    wavelength, wire = C0 / frequency, _wire_length(frequency, wire)
    plane = planar_grid(aut, 2 * frequency, distance=distance, size=size, step=step, tilt=tilt)
    axes, sides = tilt_matrix(*plane.settings["tilt"]), np.array(plane.settings["size"])
    points = plane.poses.position[: len(plane.poses) // 2] @ axes
    chosen = np.ones(len(points), bool)
    for along, side in zip(points.T.round(9), sides, strict=False):
        lines, half = np.unique(along), min(aut.diagonal / 2 + distance * np.tan(BEAM_CONE), side / 2)
        wanted = np.linspace(-half, half, DIAGONAL_LINES)
        chosen &= np.isin(along, lines[abs(lines - wanted[:, None]).argmin(axis=1)])
    poses = Poses.join(plane.poses, Poses.of(points[chosen], unit(X + Y)).turned(axes))
    if park is None:
        beside = Poses.of([(0, sign * (sides[1] / 2 + PARKING_GAP), distance) for sign in (-1, 1)]).turned(
            axes
        )
        park = max(beside, key=lambda pose: round(pose.z, 6))

    warnings = []
    if (longest := max(plane.settings["step"])) > STEP_SLACK * wavelength / 4:
        text = (
            f"the step, {in_mm(longest)}, is over a quarter wavelength, {in_mm(wavelength / 4)}: the signs of the "
            "square root may come out wrong"
        )
        warnings.append(Finding("coarse-step", text, setting="step", step_mm=longest / MM))
    if wire > LONGEST_WIRE * wavelength:
        text = (
            f"the wire, {in_mm(wire)}, is longer than half a wavelength, {in_mm(wavelength / 2)}: its current "
            "is no longer the one that the compensation assumes"
        )
        warnings.append(Finding("long-wire", text, setting="wire", wire_mm=wire / MM))
    return Grid(
        poses,
        "one_port_scan",
        {**plane.settings, "wire": wire},
        tuple(warnings),
        Returns(Pose(*park), every, "background", EMPTY_TRACES),
    )
