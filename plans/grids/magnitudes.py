"""Scans for a receiver without phase: planes one behind the other, and a few samples at 45 degrees."""

import numpy as np

from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import Tilt, X, Y, tilt_matrix, unit
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.units import C0, in_mm
from nearfar.plans.grids.grid import TILT, Grid, Numbers, lengths
from nearfar.plans.grids.surfaces import STEP, planar_grid
from nearfar.plans.kinds import Parameter, scan_kind

# All are chosen. The furthest plane must see the beam spread, so it moves out with the aperture.
NEAREST, FURTHEST = 3.0, 9.0  # wavelengths
FURTHEST_IN_WIDTHS = 2.0  # of the aperture
LEAST_GAP = 1.0  # wavelengths between two planes
ANGLE = np.radians(40).item()
SLANT_EVERY = 3  # lines, each way, have a sample at 45 degrees


@scan_kind(
    "magnitudes",
    "Magnitudes alone (three planes)",
    distances=Parameter("mm", (), metavar="MM,MM,MM"),
    angle=Parameter("deg", label="Valid angle"),
    step=STEP,
    tilt=TILT,
)
def magnitude_grid(
    aut: AUT,
    frequency: float,
    *,
    distances: Numbers | None = None,
    angle: float = ANGLE,
    step: float | None = None,
    tilt: Tilt | None = None,
) -> Grid:
    """Three planes, from whose magnitudes alone the phase can be recovered.

    Each is measured in both polarisations. All but the furthest also have a few samples at 45 degrees, which tie
    the two together. If the receiver measures a phase, the run stores it and the transform does not use it.

    At a distance d from an aperture of diagonal D, the magnitudes vary no faster than the fringes of its edges,
    so the step grows with the distance::

        step = lambda / 2 max(1, d / (D + lambda))

    Parameters
    ----------
    aut : AUT
        The antenna under test, with its size.
    frequency : float, in Hz
        The highest of the sweep.
    distances : sequence of float, in metres, optional
        From the origin to each of two or more planes. By default three, from 3 wavelengths to 9, or to twice the
        aperture's width if that is more.
    angle : float, in radians
        The angle from the normal out to which the far field must be valid. It sets each plane's size.
    step : float, in metres, optional
        The distance between neighbours, on every plane. By default half a wavelength at the top frequency,
        and more further out.
    tilt : (float, float), in radians, optional
        Theta and phi of the surface's axis, in the range frame. By default the AUT's boresight.

    Returns
    -------
    Grid
        The poses, in the range frame.

    Examples
    --------
    >>> grid = magnitude_grid(AUT((0.03, 0.02, 0.04)), 30e9)
    >>> [round(1e3 * distance) for distance in grid.settings["distances"]]
    [30, 52, 90]
    """
    if aut.size is None:
        raise InputError("the phase is recovered from currents in the AUT's box, so give `aut_size=`")
    wavelength = C0 / frequency
    if distances is None:
        furthest = max(FURTHEST * wavelength, FURTHEST_IN_WIDTHS * max(aut.size[:2]))
        distances = np.geomspace(NEAREST * wavelength, furthest, 3)
    depths = np.sort(lengths("distances", distances, np.size(distances)))
    if len(depths) < 2 or np.diff(depths).min() < LEAST_GAP * wavelength:
        raise InputError(
            f"the phase shows only in how the magnitudes change with distance, so `distances=` takes two or more, "
            f"best three, that are at least {in_mm(LEAST_GAP * wavelength)} apart, not {in_mm(depths)}"
        )
    steps = wavelength / 2 * np.maximum(1, depths / (aut.diagonal + wavelength))
    planes = [
        planar_grid(
            aut, frequency, distance=depth, angle=angle, step=usual if step is None else step, tilt=tilt
        )
        for depth, usual in zip(depths, steps, strict=True)
    ]
    settings = {
        "quantity": "magnitude",
        "distances": depths.tolist(),
        "sizes": [plane.settings["size"] for plane in planes],
        "steps": [plane.settings["step"][0] for plane in planes],
        "angle": angle,
        "tilt": planes[0].settings["tilt"],
    }
    poses = Poses.join(*(plane.poses for plane in planes), *map(_slanted, planes[:-1]))
    return Grid(poses, "magnitude_scan", settings)


def _slanted(plane: Grid) -> Poses:
    """All over the plane, because the beam may point anywhere."""
    axes = tilt_matrix(*plane.settings["tilt"])
    points = plane.poses.position[: len(plane.poses) // 2] @ axes
    lines = np.round((points - points.min(axis=0))[:, :2] / plane.settings["step"])
    return Poses.of(points[(lines % SLANT_EVERY == 1).all(axis=1)], unit(X + Y)).turned(axes)
