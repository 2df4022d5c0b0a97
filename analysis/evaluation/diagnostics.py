"""From the far field back to the antenna: the field on a plane, and the phase centre."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.aut import AUT, Polarisation
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.fourier import fourier_sum
from nearfar.analysis.core.frames import Tilt, Z, axes_about, direction, tilt_matrix
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.units import C0, GHZ, MM, in_ghz, in_mm, wavenumber
from nearfar.analysis.formats.tables import write_table
from nearfar.analysis.pattern.directivity import LARGEST_DEGREE, degree, quadrature
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.polarisation import co_cross, ludwig3
from nearfar.analysis.pattern.tabulated import sparse_table

MAX_POINTS = 4_000_000  # chosen: their field takes 200 MB
# The part of the beam that the phase centre is fitted to; chosen.
BEAM_DB, WIDEST_BEAM = -10.0, np.radians(60)
MARGIN, PER_WAVELENGTH, PER_SIDE = 1.2, 8, 400  # the default plane's size and steps; chosen, for a picture
PLANE_COLUMNS = ("freq_ghz", "x_mm", "y_mm", "z_mm", "re_ex", "im_ex", "re_ey", "im_ey", "re_ez", "im_ez")


@dataclass(frozen=True, eq=False)
class PlaneField:
    """The electric field on a plane, on the pattern's scale: V/m if that is in volts.

    Attributes
    ----------
    x, y, z, axes
        The grid and the plane's height, in metres, along the plane's own axes (columns, in the range frame).
    field
        (len(y), len(x), 3), along the same axes.
    resolution
        The finest detail, in metres, that the valid region supports.
    """

    frequency: float
    x: Real
    y: Real
    z: float
    axes: Real
    field: Complex
    resolution: float
    polarisation: Polarisation
    aut: AUT
    warnings: tuple[str, ...]

    @property
    def points(self) -> Real:
        """(len(y), len(x), 3), in the range frame."""
        return grid_points(self.x, self.y, self.z) @ self.axes.T

    @property
    def co_cross(self) -> tuple[Complex, Complex]:
        """The co- and cross-polar parts of the tangential field."""
        return co_cross(self.field, Z, self.polarisation)

    def write(self, path: str | Path) -> None:
        """A CSV table of positions and field components, both in the range frame."""
        field = (self.field.reshape(-1, 3) @ self.axes.T).view(float)
        where = (self.points.reshape(-1, 3) / MM).round(6) + 0.0
        rows = np.column_stack([np.full(len(field), self.frequency / GHZ), where, field])
        write_table(path, {}, PLANE_COLUMNS, [rows], digits=9)


@dataclass(frozen=True, eq=False)
class PhaseCentre:
    """The centre of the sphere that fits the main beam's phase best.

    The position is in metres, in the range frame. The rms phase that is left, and the largest angle from the
    peak that was used, are in radians.
    """

    position: Real
    residual: float
    half_angle: float


def grid_points(x: Real, y: Real, z: float) -> Real:
    return np.stack(np.broadcast_arrays(x, y[:, None], z), axis=-1)


def plane_waves(pattern: Pattern, frequency: float, normal: Real, radius: float) -> tuple[Real, Real]:
    """Directions (M, 3) in front of a plane, and solid angles (M,), for points within `radius` metres."""
    size = wavenumber(frequency) * radius
    if not size <= LARGEST_DEGREE:
        raise InputError(
            f"the plane reaches {in_mm(radius)} from the origin, which is too far at {in_ghz(frequency)}: "
            "check the units"
        )
    order = degree(pattern.sources[pattern.index(frequency)]) + int(size)
    directions, solid_angle = quadrature(order, normal, np.pi / 2)
    return directions.reshape(-1, 3), np.broadcast_to(solid_angle, directions.shape[:2]).ravel()


@working("finding the field on a plane")
def field_on_plane(
    pattern: Pattern,
    frequency: float | None = None,
    *,
    z: float = 0.0,
    tilt: Tilt | None = None,
    size: ArrayLike | None = None,
    step: float | None = None,
) -> PlaneField:
    """The field on a plane, by default the aperture, as the sum of the far field's plane waves.

    With the far field F = r E exp(+jkr), and u over the half-space that the plane faces::

        E(x) = -jk / (2 pi) integral F(u) exp(-jk u . x) dOmega

    Evanescent waves never reach the far field, so detail under half a wavelength is missing. Behind the AUT's
    front, the result is the outgoing wave traced back.

    Parameters
    ----------
    pattern : Pattern
        The far field.
    frequency : float, optional
        In Hz; by default the middle one.
    z : float
        How far the plane is from the origin along its normal, in metres.
    tilt : (float, float), optional
        The theta and phi of its normal, in radians in the range frame. By default the AUT's.
    size : array_like, optional
        Its side, or its width and height, in metres. By default a little more than the aperture.
    step : float, optional
        Of its grid, in metres. By default an eighth of a wavelength.

    Returns
    -------
    PlaneField
        The `field` on the grid `x`, `y` (metres) along the plane's own axes: in V/m if the pattern is in
        volts.
    """
    source = pattern.sources[pattern.index(frequency)]
    if sparse_table(source):
        raise InputError("the pattern holds only some cuts or cones, which do not give the field on a plane")
    k, wavelength = wavenumber(source.frequency), C0 / source.frequency
    axes = pattern.aut.axes if tilt is None else tilt_matrix(*tilt)
    if size is None:
        opening = np.array(pattern.aut.size[:2]) if pattern.aut.size else np.sqrt(2) * source.radius
        size = MARGIN * opening + 2 * wavelength + abs(z)
    sides = np.atleast_1d(np.asarray(size, float))
    if sides.shape not in {(1,), (2,)} or not (np.isfinite([*sides, z]).all() and sides.min() > 0):
        raise InputError(f"the plane needs a finite height and a positive size, not {in_mm([z, *sides])}")
    step = max(wavelength / PER_WAVELENGTH, sides.max() / PER_SIDE) if step is None else step
    if not 0 < step < np.inf or np.prod(np.broadcast_to(sides, 2) / step + 2) > MAX_POINTS:
        raise InputError(f"the step, {in_mm(step)}, must be positive and give under {MAX_POINTS:,} points")
    x, y = (step * np.arange(-n, n + 1) for n in np.broadcast_to(np.ceil(sides / step / 2 - 1e-9), 2))

    radius = float(np.linalg.norm([x[0], y[0], z]))
    directions, solid_angle = plane_waves(pattern, source.frequency, axes[:, 2], radius)
    spectrum = pattern.vector(directions, source.frequency) @ axes * solid_angle[:, None]
    field = fourier_sum(-k * directions @ axes, spectrum, grid_points(x, y, z).reshape(-1, 3))
    field = field.reshape(len(y), len(x), 3) * (-1j * k / (2 * np.pi))

    # The valid directions cover a patch of the spectrum; a disc of that area sets the resolution.
    valid = pattern.region.contains(directions)
    area = solid_angle[valid] @ (directions[valid] @ axes[:, 2])
    if not area > 0:
        raise InputError("the plane faces away from every direction that the scan supports")
    found = pattern.warnings
    if source.frequency in pattern.spoiled:
        found += (Finding("gate-narrow", f"time gating spoiled {in_ghz(source.frequency)}"),)
    resolution = wavelength / (2 * float(np.sqrt(area / np.pi)))
    return PlaneField(
        source.frequency, x, y, z, axes, field, resolution, pattern.polarisation, pattern.aut, found
    )


def phase_centre(pattern: Pattern, frequency: float | None = None) -> PhaseCentre:
    """The point from which the main beam seems to come.

    A spherical wave is fitted to the co-polar phase in the directions u, by least squares weighted by power,
    over the valid part of the 10 dB beam::

        phase(u) = k u . position + constant

    Parameters
    ----------
    pattern : Pattern
        The far field.
    frequency : float, optional
        In Hz; by default the middle one.

    Returns
    -------
    PhaseCentre
        Its `position` in metres in the range frame, with the rms `residual` phase and the `half_angle`
        that was used, in radians.

    Examples
    --------
    >>> from nearfar.devices import sim
    >>> centre = phase_centre(sim.aperture(0.03, 0.03, 30e9).shifted((0, 0, -0.01)).pattern(30e9))
    >>> print(f"{centre.position[2]:.4f}")
    -0.0100
    """
    source = pattern.sources[pattern.index(frequency)]
    axes = axes_about(pattern.peak(frequency).direction)
    offset = np.arange(0, WIDEST_BEAM, min(np.radians(0.25), np.pi / (8 * degree(source))))
    azimuth = np.radians(np.arange(0, 360, 10))[:, None]
    local = direction(offset, azimuth)
    directions = local @ axes.T
    parts = np.stack(ludwig3(pattern.vector(directions, frequency) @ axes, local), axis=-1)
    co = parts @ parts[0, 0].conj()  # as polarised at the peak, wherever that points
    strong = abs(co) > abs(co[0, 0]) * 10 ** (BEAM_DB / 20)
    used = np.logical_and.accumulate(strong & pattern.region.contains(directions), axis=1)
    if used[:, 2].sum() < len(azimuth) / 2:
        raise InputError("the beam is not inside the valid region, so it has no phase centre")
    phase = np.unwrap(np.angle(co * np.conj(co[0, 0])), axis=1)[used]
    weight = (abs(co / co[0, 0]) * np.sqrt(np.sin(offset)))[used]
    model = np.column_stack([wavenumber(source.frequency) * directions[used], np.ones(len(phase))])
    fit = np.linalg.lstsq(model * weight[:, None], phase * weight)[0]
    residual = np.linalg.norm((model @ fit - phase) * weight) / np.linalg.norm(weight)
    return PhaseCentre(fit[:3], float(residual), float(offset[used.any(axis=0)].max()))
