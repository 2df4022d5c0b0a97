"""TICRA's field grids, whose components and level are those of its cuts."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nearfar.analysis.core.arrays import Complex, Mask, Real
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.frames import angles, direction
from nearfar.analysis.formats.patterns.components import from_cartesian
from nearfar.analysis.formats.patterns.contents import Contents
from nearfar.analysis.formats.patterns.lines import NUMBER, Lines, frequency_in, reading
from nearfar.analysis.formats.patterns.samples import Samples
from nearfar.analysis.formats.patterns.ticra import FED, VOLTS, check_basis, far_field, spherical
from nearfar.analysis.formats.text import HERTZ, number
from nearfar.analysis.pattern.directivity import intensity
from nearfar.analysis.pattern.tabulated import OVERLAP

# IGRID: the other grids are of azimuth and elevation, in the five definitions of `_directions`.
UV, THETA_PHI = 1, 7
EL_OVER_AZ, EL_AND_AZ, AZ_OVER_EL, EDX_AZ_OVER_EL, EDX_EL_OVER_AZ = 4, 5, 6, 9, 10
MOST_NODES = 1000  # along theta and along phi, after resampling; chosen, to bound the memory
WIDEST_STEP = np.radians(5)  # chosen: in phi, for a field that turns twice round the axis


def read(path: Path) -> Contents:
    with reading(path) as lines:
        header = ""
        while not lines.text.startswith("++++"):
            if not lines.text:
                raise lines.expected("the line ++++ that ends the header of a TICRA grid")
            header += lines.take().lower() + "\n"
        lines.take()
        if lines.peek("KTYPE", 1) != [1]:
            raise lines.expected("KTYPE 1")
        lines.take()
        count, basis, width, grid = lines.peek("NSET ICOMP NCOMP IGRID", 4)
        check_basis(lines, basis, width)
        if grid not in (UV, THETA_PHI, EL_OVER_AZ, EL_AND_AZ, AZ_OVER_EL, EDX_AZ_OVER_EL, EDX_EL_OVER_AZ):
            raise lines.fault(
                f"IGRID is {grid:g}, as for a near field on a plane or cylinder: export a far field"
            )
        count = lines.count("NSET", count)
        lines.take()
        centres = lines.rows("the centre IX IY of each set", 2, count)
        parts = [_set(lines, centre, int(basis), int(width), int(grid)) for centre in centres]
        lines.finish()
    frequencies, found = _frequencies(header), []
    if len(frequencies) == 1 < count:
        found.append(Finding("file-choice", f"{path.name} holds {count} beams: using the first"))
        parts = parts[:1]
    if len(frequencies) == len(parts):
        parts = [replace(part, frequency=f) for part, f in zip(parts, frequencies, strict=True)]
    return Contents(path, "TICRA grid", parts, tuple(found), unit=VOLTS, assumed_feed=True)


def _frequencies(header: str) -> list[float]:
    if found := re.search(r"frequencies\W*\[(\w?hz)\]\W*:((?:[\s;,]*[\d.,]+(?:[ed][-+]?\d+)?)+)", header):
        return [number(cell) * HERTZ.get(found[1], 0) for cell in re.findall(NUMBER, found[2])]
    return [single] if (single := frequency_in(header)) else []


def _set(lines: Lines, centre: Real, basis: int, width: int, grid: int) -> Samples:
    """X runs fastest. With KLIMIT 1, each row says which of its points it has."""
    limits = lines.row("XS YS XE YE", 4)
    *sizes, ragged = lines.peek("NX NY KLIMIT", 3)
    nx, ny = (
        lines.count(name, size, 1 if grid == THETA_PHI else 2)
        for name, size in zip(("NX", "NY"), sizes, strict=True)
    )
    lines.count("the number of points", nx * ny)
    if grid != THETA_PHI and (limits[0] == limits[2] or limits[1] == limits[3]):
        raise lines.fault("the grid has no width")
    lines.take()
    x, y = (
        start + (end - start) / max(size - 1, 1) * (np.arange(size) + shift)
        for start, end, size, shift in zip(limits[:2], limits[2:], (nx, ny), centre, strict=True)
    )
    held, rows = np.zeros((ny, nx), bool), [np.empty((0, 2 * width))]
    for row in held:
        first, count = lines.row("IS IN", 2) if ragged else (1, nx)
        if count := lines.count("IN", count, 0, nx):
            first = lines.count("IS", first, 1, nx - count + 1)
            row[first - 1 : first - 1 + count] = True
            rows.append(lines.rows("a point of the grid", 2 * width, count))
    across, up = (values[held] for values in np.meshgrid(x, y))
    values = far_field(lines, np.vstack(rows))
    if grid == THETA_PHI:
        return Samples(None, up, across, spherical(values, up, across, basis), fed=FED)
    theta, phi = np.degrees(angles(_directions(grid, across, up)))
    part = Samples(None, theta, phi, spherical(values, theta, phi, basis), fed=FED)
    if grid == UV:
        visible = np.hypot(across, up) <= 1
        held[held] = visible
        part = replace(part, theta=theta[visible], phi=phi[visible], values=part.values[visible])
    if not part.values.any():
        raise lines.fault("the field is zero")
    return _resampled(part, grid, x, y, held)


def _directions(grid: int, x: Real, y: Real) -> Real:
    """Unit vectors (..., 3) from u and v, or from azimuth and elevation in degrees."""
    if grid == UV:
        return direction(np.arcsin(np.hypot(x, y).clip(0, 1)), np.arctan2(y, x))
    az, el = np.radians(x) * (1 if grid >= EDX_AZ_OVER_EL else -1), np.radians(y)
    if grid == EL_AND_AZ:
        return direction(np.hypot(az, el), np.arctan2(el, az))
    if grid in (EL_OVER_AZ, EDX_AZ_OVER_EL):
        return np.stack([np.sin(az) * np.cos(el), np.sin(el), np.cos(az) * np.cos(el)], axis=-1)
    return np.stack([np.sin(az), np.cos(az) * np.sin(el), np.cos(az) * np.cos(el)], axis=-1)


def _coordinates(grid: int, towards: Real) -> tuple[Real, Real]:
    """The inverse of `_directions`."""
    u, v, w = np.moveaxis(towards.clip(-1, 1), -1, 0)
    if grid == UV:
        return u, v
    if grid == EL_AND_AZ:
        theta, phi = angles(towards)
        az, el = theta * np.cos(phi), theta * np.sin(phi)
    elif grid in (EL_OVER_AZ, EDX_AZ_OVER_EL):
        az, el = np.arctan2(u, w), np.arcsin(v)
    else:
        az, el = np.arcsin(u), np.arctan2(v, w)
    return np.degrees(az) * (1 if grid >= EDX_AZ_OVER_EL else -1), np.degrees(el)


def _resampled(part: Samples, grid: int, x: Real, y: Real, held: Mask) -> Samples:
    """On a grid of theta and phi that is twice as fine, and valid where the file has its points."""
    from scipy.ndimage import distance_transform_edt, map_coordinates

    field: Complex = np.zeros((*held.shape, 3), complex)
    field[held] = part.vectors
    field = field[*distance_transform_edt(~held, return_distances=False, return_indices=True)]
    # An odd reflection carries the slope on, so that the spline does not ring at the edge.
    field = np.pad(field, ((OVERLAP,) * 2, (OVERLAP,) * 2, (0, 0)), "reflect", reflect_type="odd")

    step = min(abs(x[1] - x[0]), abs(y[1] - y[0])) * (1 if grid == UV else np.pi / 180) / 2
    low, high = np.radians([part.theta.min(), part.theta.max()])
    low = 0 if low < 2 * step else low
    theta = np.linspace(low, high, int(np.clip((high - low) / step + 2, 10, MOST_NODES)))
    spokes = 2 * np.pi / min(step / max(np.sin(theta).max(), 1e-9), WIDEST_STEP)
    phi = np.linspace(0, 2 * np.pi, 4 * int(min(spokes, MOST_NODES) / 4 + 1), endpoint=False)
    theta, phi = (a.ravel() for a in np.meshgrid(theta, phi, indexing="ij"))

    across, up = _coordinates(grid, direction(theta, phi))
    index = np.array([(up - y[0]) / (y[1] - y[0]), (across - x[0]) / (x[1] - x[0])])
    inside = index.clip(0, np.array(held.shape)[:, None] - 1)
    valid = held[*inside.round().astype(int)] & (abs(index - inside) < 1e-6).all(axis=0)
    vectors = [map_coordinates(field[..., i], inside + OVERLAP, order=5, mode="nearest") for i in range(3)]
    theta, phi = np.degrees([theta, phi])
    values = from_cartesian(np.transpose(vectors), theta, phi)
    peak = float(intensity(part.vectors).max())
    return replace(part, theta=theta, phi=phi, values=values, valid=valid, peak=peak)
