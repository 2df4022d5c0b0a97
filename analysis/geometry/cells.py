"""The area that each point of a scan stands for."""

from dataclasses import dataclass

import numpy as np

from nearfar.analysis.core.arrays import Index, Mask, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import dot

HOLE = 2.5  # chosen: a gap this many times wider than the usual one is not part of the surface
WIDEST_GAP = np.pi / 3  # chosen: nor is one of this angular radius, however sparse the scan
USUAL_QUANTILE = 0.8  # chosen: of the triangles, for the usual gap, which the holes must not sway
# Chosen: of the triangles, for the step on a sphere, where cells shrink towards the poles.
STEP_QUANTILE = 0.9
# Chosen, in typical cells: a point may fill in for a missing neighbour, but not for a hole.
LARGEST_CELL = 3.0
RIM = 0.7  # chosen, in steps: points this near the outline are on the rim, and the next row in is not
# Chosen, for values that gather on lines: a jump that parts two lines, over the largest jump; and a line's own
# width, over the narrowest spacing. The second pair allows for missing lines.
WHOLE_LINES, LINES_WITH_GAPS = (1 / 4, 1 / 2), (1 / 8, 1 / 2)
CHANCE = 4  # chosen: standard errors by which a spacing may seem wider than it is, where positions scatter
UNEVEN = 0.25  # chosen, in steps: how far a line may lie from its place on an even grid


@dataclass(frozen=True, eq=False)
class Cells:
    """Areas (m^2), which points are on the rim, the outline's corners (anticlockwise), and the step (m).

    If the points make a whole rectangular grid, `grid` holds their indices, by its x and then its y.
    """

    area: Real
    rim: Mask
    outline: Real
    step: float
    grid: Index | None = None


def cells(points: Real) -> Cells:
    """For points (N, 2) in metres."""
    return _lattice_cells(points) or _voronoi_cells(points)


def voronoi_areas(points: Real, triangles: Index) -> tuple[Real, Real]:
    """Each point's share of a Delaunay mesh, flat or curved, and each triangle's longest side.

    A side of length l, opposite an angle a, gives l^2 cot(a) / 8 to each of its ends.
    """
    corners = points[triangles]
    after, before = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    inner, opposite = dot(after, before), dot(after - before, after - before)
    twice_area = np.sqrt(np.maximum(opposite[:, 1] * opposite[:, 2] - inner[:, 0] ** 2, 1e-60))
    wedge = inner / twice_area[:, None] * opposite / 8  # what each side gives to either of its ends
    shares = wedge.sum(axis=1, keepdims=True) - wedge
    return np.bincount(triangles.ravel(), shares.ravel(), len(points)), np.sqrt(opposite.max(axis=1))


def sorted_sides(corners: Real) -> Real:
    """The rising lengths (T, 3) of the sides of triangles (T, 3, 3)."""
    return np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1), axis=1)


def grid_lines(values: Real, gaps: bool = False) -> tuple[Index, Real] | None:
    """Each value's line and the lines' positions, if the values gather tightly on a few.

    With `gaps`, the lines must be evenly spaced, and missing ones are put back.
    """
    ordered = np.sort(values)
    jumps = np.diff(ordered)
    if not jumps.any():
        return None
    parting, width = LINES_WITH_GAPS if gaps else WHOLE_LINES
    breaks = np.flatnonzero(jumps > parting * jumps.max())
    first, last = ordered[np.append(0, breaks + 1)], ordered[np.append(breaks, -1)]
    if (last - first).max() > width * jumps[breaks].min():
        return None
    line = np.searchsorted(first, values, side="right") - 1
    places = np.bincount(line, values) / np.bincount(line)
    if not gaps:
        return line, places
    steps = np.diff(places) / np.median(np.diff(places))
    if abs(steps - np.rint(steps)).max() > UNEVEN or steps.min() < 0.5:
        return None
    number = np.append(0, np.cumsum(np.rint(steps))).astype(int)
    return number[line], np.interp(np.arange(number[-1] + 1), number, places)


def _lattice_cells(points: Real) -> Cells | None:
    """A complete rectangular grid needs no triangulation, which would cost more than the transform.

    A cell's area is the Jacobian of the positions by the grid's indices. Where recorded positions stray from
    the grid, that is the Voronoi cell's area to first order.
    """
    columns, rows = grid_lines(points[:, 0]), grid_lines(points[:, 1])
    if columns is None or rows is None:
        return None
    (i, x), (j, y) = columns, rows
    if len(x) * len(y) != len(points) or np.bincount(i * len(y) + j).max() > 1:
        return None
    rim = (i == 0) | (i == len(x) - 1) | (j == 0) | (j == len(y) - 1)
    outline = np.array([[x[0], y[0]], [x[-1], y[0]], [x[-1], y[-1]], [x[0], y[-1]]])
    index = np.empty((len(x), len(y)), int)
    index[i, j] = np.arange(len(points))
    grid = points.T.take(index, axis=1)
    by_i, by_j = np.gradient(grid, axis=1), np.gradient(grid, axis=2)
    step = max(
        _widest(x, (grid[0] - x[:, None]).std() / np.sqrt(len(y))),
        _widest(y, (grid[1] - y).std() / np.sqrt(len(x))),
    )
    return Cells((by_i[0] * by_j[1] - by_j[0] * by_i[1])[i, j], rim, outline, step, index)


def _widest(lines: Real, error: float) -> float:
    """The widest spacing of lines whose places have this standard error."""
    spacings = np.diff(lines)
    return float(max(spacings.max() - CHANCE * np.sqrt(2) * error, spacings.mean()))


def _voronoi_cells(points: Real) -> Cells:
    from scipy.spatial import ConvexHull, Delaunay, KDTree, QhullError

    try:
        mesh, hull = Delaunay(points), ConvexHull(points)
    except QhullError:
        raise InputError(f"the {len(points)} positions of one polarisation do not span an area") from None
    area, longest = voronoi_areas(points, mesh.simplices)
    step = float(np.median(longest) / np.sqrt(2))
    inside = -(points @ hull.equations[:, :2].T + hull.equations[:, 2]).max(axis=1)
    rim = inside < RIM * step
    if rim.all():
        area[:] = hull.volume / len(points)
    else:  # a cell on the rim is open, so it takes the size of the nearest closed one
        area[~rim] = np.clip(area[~rim], 0, LARGEST_CELL * np.median(area[~rim]))
        area[rim] = area[~rim][KDTree(points[~rim]).query(points[rim])[1]]
    return Cells(area, rim, points[hull.vertices], step)


def sphere_mesh(rays: Real) -> tuple[Index, Real, Real, Mask]:
    """The Delaunay triangles of unit vectors, their circles' centres and radii, and which span no hole."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(rays)
    except QhullError:
        raise InputError("the poses lie on one ring or cut, and a far field needs a surface") from None
    circles = np.arccos(np.clip(-hull.equations[:, 3], -1, 1))
    # The triangles that close a sparse cap from behind are many, and must not pass for the usual ones.
    usual = np.quantile(circles[circles <= max(np.pi / 2, circles.min())], USUAL_QUANTILE)
    kept = circles < min(HOLE * usual, WIDEST_GAP)
    if not kept.any():
        raise InputError(f"{len(rays)} positions are too few, or too far apart, to make a surface")
    return hull.simplices, hull.equations[:, :3], circles, kept
