"""How a scan's poses cover a sphere: their weights, the waves that they can tell apart, and what they miss."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nearfar.analysis.core.arrays import Index, Mask, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import Z, angles, axes_about, unit
from nearfar.analysis.geometry.cells import STEP_QUANTILE, sorted_sides, sphere_mesh, voronoi_areas
from nearfar.analysis.geometry.quadrature import ring_weights
from nearfar.analysis.geometry.surface import merge_places

MIN_SAMPLES = 12  # derived: twice the six waves of degree 1
# Chosen, for values that gather in evenly spaced groups. Over the widest gap: a gap that parts two groups, and the
# narrowest such gap. Then the groups' own width, over that of the gaps.
PARTING, EVEN, TIGHT = 0.4, 0.6, 0.5
# Chosen, in steps: a ring nearer than this is the pole; one further leaves a hole.
AT_POLE, SHORT_OF_POLE = 0.3, 1.2
FILLED = 0.9  # chosen: a ring has at least this share of the points that its length calls for
# Derived: N places determine degree sqrt(N) - 1 at most. Chosen: scattered ones support this share of that.
SCATTERED = 0.9
BINS = 2**16  # chosen: in a turn, which tells angles apart to a hundredth of a degree
# Chosen: how far a rule's weights may differ from the areas; Clenshaw and Curtis's do by 0.19.
LIKE_BANDS = 0.3
EXACT = 1e-5  # chosen: the phase of the finest wave that moving a sample on to a grid may change, in radians


class RingGrid(NamedTuple):
    """Rings at `theta`, each with the same `spokes` even steps of phi from `start`. Angles are in radians.

    `cell` is each sample's ring times `spokes`, plus its spoke. Samples at a pole all take the first spoke.
    """

    theta: Real
    start: float
    spokes: int
    cell: Index


@dataclass(frozen=True, eq=False)
class SphereLayout:
    """Directions on a sphere. `degree` and `order` are the highest n and |m|, about `axis`, that they support.

    `place` is each sample's index into `area`, which holds solid angles. `hole` is the half-angle of the
    widest unmeasured cone, about `hole_axis`; zero for none. `theta` and `phi` are each sample's angles about
    `axis`, and `grid` is there if they are exactly those of a full grid.
    """

    axis: Real
    place: Index
    area: Real
    degree: int
    order: int
    hole: float
    hole_axis: Real
    theta: Real
    phi: Real
    grid: RingGrid | None = None


def layout_of(rays: Real, polarisation: Real, boresight: Real) -> SphereLayout:
    """As rings about some axis if the unit vectors make them, and otherwise as scattered directions."""
    if len(rays) < MIN_SAMPLES:
        raise InputError(f"{len(rays)} samples are too few for a far field")
    # Rings crowd together at their poles, or else stop short of one: either way, their axis is a principal one.
    spread = np.linalg.eigh(rays.T @ rays)[1].T
    ringed = (_rings(rays, axis) for axis in (Z, boresight, spread[2], spread[0]))
    return next((found for found in ringed if found), None) or _scattered(rays, polarisation, boresight)


def _groups(values: Real, closed: bool = False) -> tuple[Index, int] | None:
    """Each angle's group, and their count, if they are tight and about evenly spaced: round a circle, if `closed`."""
    bins = (values * (BINS / (2 * np.pi))).astype(int)  # counting is quicker than sorting
    rising = np.flatnonzero(np.bincount(bins))
    gaps = np.diff(rising, append=rising[0] + BINS if closed else rising[-1])
    ends = gaps > PARTING * gaps.max()
    if ends.sum() < 2 or gaps[ends].min() < EVEN * gaps.max() or gaps[~ends].sum() > TIGHT * gaps[ends].sum():
        return None
    count, group = int(ends.sum()) + (not closed), np.empty(rising[-1] + 1, int)
    group[rising] = (np.cumsum(ends) - ends) % count
    return group[bins], count


def _spokes(ring: Index, phi: Real, polar: Mask) -> tuple[Index, Index] | None:
    """Each sample's place round its ring, and each ring's count of them; None unless they are evenly spaced."""
    spoke, counts, away = np.zeros(len(ring), int), np.ones(len(polar), int), ~polar[ring]
    # On most grids all rings have the same spokes, and then one pass will do.
    if away.any() and (shared := _groups(phi[away], closed=True)):
        spoke[away], counts[~polar] = shared
        if np.count_nonzero(np.bincount(ring * counts.max() + spoke)) == counts.sum():
            return spoke, counts
    members = np.split(np.argsort(ring, kind="stable"), np.bincount(ring).cumsum()[:-1])
    for i in np.flatnonzero(~polar):
        if not (own := _groups(phi[members[i]], closed=True)):
            return None
        spoke[members[i]], counts[i] = own
    return spoke, counts


def _rings(rays: Real, axis: Real) -> SphereLayout | None:
    """None unless the directions lie on evenly spaced and evenly filled rings about the axis."""
    theta, phi = angles(rays @ axes_about(axis))
    if not (found := _groups(theta)):
        return None
    ring = found[0]
    rings = np.bincount(ring, theta) / np.bincount(ring)
    step = float(np.diff(rings).mean())
    polar = np.minimum(rings, np.pi - rings) < AT_POLE * step
    if not (around := _spokes(ring, phi, polar)):
        return None
    spoke, counts = around
    place, most = (counts.cumsum() - counts)[ring] + spoke, int(counts.max())
    if (counts + 1 < FILLED * most * np.sin(rings)).any() or most < 3:
        return None
    short = np.array([rings[0], np.pi - rings[-1]])
    short[short < SHORT_OF_POLE * step] = 0
    if short.all():  # a belt
        return None
    limits = np.maximum(short - step / 2, 0)
    edges = np.cos([limits[0], *(rings[1:] + rings[:-1]) / 2, np.pi - limits[1]])
    bands = -2 * np.pi * np.diff(edges)
    # A quadrature rule is nearly the same, and spares a fit most of its steps.
    if not short.any() and abs((rule := ring_weights(rings)) / bands - 1).max() < LIKE_BANDS:
        bands = rule
    area = np.repeat(bands / counts, counts)
    degree = max(1, int(np.pi / step + 0.25) - 1)
    order, hole_axis = min(degree, (most - 1) // 2), axis if short[0] else -axis
    # How far the samples lie from a full grid, along the rings and across them.
    lag, away = phi - 2 * np.pi / most * spoke, ~polar[ring]
    start = float(lag[away.argmax()])
    along = abs(lag - start) * away
    stray = max(np.minimum(along, abs(along - 2 * np.pi)).max(), abs(theta - rings[ring]).max())
    exact = (
        max(stray, np.sin(rings[polar]).max(initial=0)) < EXACT / degree and (counts[~polar] == most).all()
    )
    grid = None
    if exact:
        grid, phi[~away] = RingGrid(rings, start, most, ring * most + spoke), start
    return SphereLayout(axis, place, area, degree, order, float(short.max()), hole_axis, theta, phi, grid)


def _scattered(rays: Real, polarisation: Real, axis: Real) -> SphereLayout:
    place, centres = merge_places(rays, polarisation)
    centres = unit(centres)
    triangles, outward, circle, kept = sphere_mesh(centres)
    sides = sorted_sides(centres[triangles[kept]])
    # On a lattice, the middle side of a triangle is the longer of the two steps.
    step = np.quantile(sides[:, 1], STEP_QUANTILE, weights=sides[:, 0] * sides[:, 1], method="inverted_cdf")
    degree = max(1, int(min(np.pi / step, SCATTERED * np.sqrt(len(centres)))) - 1)
    area = np.maximum(voronoi_areas(centres, triangles[kept])[0], 0)
    hole = 0.0 if kept.all() else float(circle.max())
    theta, phi = angles(rays @ axes_about(axis))
    return SphereLayout(axis, place, area, degree, degree, hole, outward[circle.argmax()], theta, phi)
