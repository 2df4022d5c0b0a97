"""A scan's poses read as a surface that the field passes through."""

from dataclasses import dataclass

import numpy as np

from nearfar.analysis.core.arrays import Index, Mask, Real
from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.frames import Z, axes_about, dot, unit
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.geometry.cells import USUAL_QUANTILE, cells, sphere_mesh, voronoi_areas
from nearfar.analysis.geometry.region import Covered, Region

PARALLEL = np.cos(np.radians(5))  # chosen: directions this close count as one
ON_BORESIGHT = np.cos(np.radians(2))  # chosen: a scan's axis this near the AUT's boresight was meant to be it
MIN_SAMPLES = 9  # derived: the smallest grid that has a point inside its rim
NEIGHBOURS = 12  # chosen: enough to pass the other samples of a place and reach the next places
CROSSED = 0.8  # chosen: the cosine, 37 degrees, under which two polarisations are independent
# Chosen: of a step, for another polarisation; of the scan's size, for the same one.
SAME_PLACE, REPEAT = 1 / 8, 1e-5
# Chosen: the share of the samples that must pair off from further apart, as in a flown scan.
LOOSE_PAIRS = 0.01
INDEPENDENT = 0.02  # chosen: a polarisation with under this share of a place's power is not measured there
ONE_CUT = 0.01  # chosen: rays whose rms thickness is under this share of their spread lie in one plane
BALANCED = 0.05  # chosen: a surface whose mean normal is shorter than this has no axis of its own
ONE_POLARISATION = Finding(
    "one-polarisation", "only one polarisation covers the scan: the other is assumed to be zero"
)


@dataclass(frozen=True, eq=False)
class Surface:
    """Vectors are in the surface's own `axes` (columns, in the range frame).

    The field times the area is the sum of `value * element` over the samples at a place: its tangential part
    on a plane, and on a curved surface all of it, taking the wave to come from the origin.
    """

    axes: Real
    position: Real
    normal: Real  # away from the AUT
    element: Real
    rim: Mask
    step: float
    region: Region
    dual_polarised: bool
    flat: bool = True
    # The samples (X, Y) of each polarisation that makes a whole grid on a plane.
    grids: tuple[Index, ...] = ()


def snapped_axis(axis: Real, boresight: Real) -> Real:
    """The boresight if the axis is nearly that, and otherwise the axis."""
    return boresight if axis @ boresight > ON_BORESIGHT else axis


def polarisation_groups(polarisation: Real) -> list[Index] | None:
    """The samples of each polarisation, the commonest first; None if there are more than three."""
    groups: list[Index] = []
    left = np.arange(len(polarisation))
    while len(left) and len(groups) < 3:
        same = abs(polarisation @ polarisation[left[0]])[left] > PARALLEL
        groups.append(left[same])
        left = left[~same]
    return None if len(left) else sorted(groups, key=len, reverse=True)


def merge_places(position: Real, polarisation: Real) -> tuple[Index, Real]:
    """Gather the samples taken at one place: each sample's place, and the places' positions.

    Rings crowd together at a pole, so nearness will not do: a sample joins only its repeats, and the nearest
    one in another polarisation. A flown scan takes the two polarisations only near each other. Its sign is that
    samples pair off, each the nearest of its nearest, though they lie apart. Then up to a step counts as near.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    tree, own = KDTree(position), np.arange(len(position))
    distance, near = tree.query(position, k=range(1, min(NEIGHBOURS, len(position)) + 1))
    step = np.median(distance[:, :5][:, -1])  # past up to three samples of the same place
    crossed = (abs(dot(polarisation[near], polarisation[:, None])) < CROSSED) & (distance < step)
    nearest = crossed.argmax(axis=1)
    partner = near[own, nearest]  # with none, itself or a repeat
    mutual = crossed.any(axis=1) & (partner[partner] == own)
    apart = distance[own, nearest] / (step or 1.0)
    loosely = (mutual & (apart > SAME_PLACE)).mean() > LOOSE_PAIRS and mutual.mean() > 0.5
    partner = partner if loosely else np.where(apart < SAME_PLACE, partner, own)
    repeats = tree.query_pairs(REPEAT * abs(position).max(), output_type="ndarray")
    pairs = np.vstack([repeats, np.column_stack([own, partner])])
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(position),) * 2)
    place = connected_components(links, directed=False)[1]
    return place, np.stack([np.bincount(place, x) for x in position.T], axis=1) / np.bincount(place)[:, None]


def dual_vectors(polarisation: Real, place: Index) -> tuple[Real, bool]:
    """What each sample adds to the least-squares field at its place, and whether most places have two."""
    gram = np.zeros((place.max() + 1, 3, 3))
    np.add.at(gram, place, polarisation[:, :, None] * polarisation[:, None, :])
    inverse = np.linalg.pinv(gram, rcond=INDEPENDENT, hermitian=True)
    both = np.einsum("nij,nji->n", inverse, gram) > 1.5
    return np.einsum("nij,nj->ni", inverse[place], polarisation), bool(both.mean() > 0.5)


def flat_surface(poses: Poses, normal: Real, aut: AUT) -> Surface:
    axes = axes_about(normal)
    position, polarisation = poses.position @ axes, poses.polarisation @ axes
    polarisation[:, 2] = 0
    groups, rim = polarisation_groups(polarisation), np.zeros(len(poses), bool)
    if groups and len(groups) <= 2:
        # Each polarisation covers the plane on its own, so the two need not share positions.
        places = [position.take(g, axis=0)[:, :2] for g in groups]  # `take` is quicker than indexing
        groups = groups if _spans_area(places[-1]) else groups[:1]
        directions = np.array([_mean_direction(polarisation.take(g, axis=0)) for g in groups])
        layers = [cells(points) for points in places[: len(groups)]]
        areas = np.zeros((len(groups), len(poses)))
        for g, layer, p, area in zip(groups, layers, directions, areas, strict=True):
            area[g], rim[g] = layer.area * np.sign(polarisation @ p)[g], layer.rim
        element = areas.T @ np.linalg.pinv(directions).T
        dual_polarised = len(groups) == 2
        grids = tuple(
            g[layer.grid] for g, layer in zip(groups, layers, strict=True) if layer.grid is not None
        )
    else:
        place, centres = merge_places(position, polarisation)
        layers, grids = [cells(centres[:, :2])], ()
        duals, dual_polarised = dual_vectors(polarisation, place)
        element, rim = duals * layers[0].area[place, None], layers[0].rim[place]
    height = position[:, 2].mean()
    if height <= 0:
        raise InputError(
            "the probe looks away from the origin, where the AUT's aperture should be: check z and nz"
        )
    # What is valid is what every polarisation supports.
    outlines = [np.insert(layer.outline, 2, height, axis=1) @ axes.T for layer in layers]
    walls = [Region.through(outline, normal, aut.corners[:4]).normals for outline in outlines]
    region = Region(normal, np.unique(np.vstack(walls).round(12), axis=0))
    step = max(layer.step for layer in layers)
    return Surface(axes, position, Z, element, rim, step, region, dual_polarised, grids=grids)


def curved_surface(poses: Poses, aut: AUT) -> Surface:
    """For any surface that each ray from the origin crosses once at most."""
    place, centres = merge_places(poses.position, poses.polarisation)
    rays = unit(centres)
    if np.linalg.svd(rays, compute_uv=False)[-1] < ONE_CUT * np.sqrt(len(rays)) * np.ptp(rays, axis=0).max():
        raise InputError("the poses lie along one cut through the origin, and a far field needs a surface")
    mesh, outward, circle, kept = sphere_mesh(rays)
    triangles, rim = mesh[kept], np.isin(np.arange(len(rays)), mesh[~kept])
    area, longest = voronoi_areas(centres, triangles)
    first, second, third = centres[triangles.T]
    faces = np.cross(second - first, third - first)
    normal = 1e-12 * rays
    np.add.at(normal, triangles, (faces * np.sign(dot(faces, outward[kept]))[:, None])[:, None])

    across = poses.polarisation - dot(poses.polarisation, rays[place])[:, None] * rays[place]
    duals, dual_polarised = dual_vectors(across, place)
    mean = outward[kept].T @ np.sin(circle[kept]) ** 2
    axis = (
        aut.axes[:, 2] if np.linalg.norm(mean) < BALANCED * np.sum(np.sin(circle[kept]) ** 2) else unit(mean)
    )
    axis = snapped_axis(axis, aut.axes[:, 2])
    region = Covered.by(centres, aut.corners[:4], axis, float(circle[kept].max()), closed=bool(kept.all()))
    element = duals * np.maximum(area, 0)[place, None]
    step = float(np.quantile(longest, USUAL_QUANTILE) / np.sqrt(2))
    normal, rim = unit(normal)[place], rim[place]
    return Surface(np.eye(3), poses.position, normal, element, rim, step, region, dual_polarised, flat=False)


def _spans_area(points: Real) -> bool:
    return len(points) >= 4 and np.linalg.cond(np.cov(np.ascontiguousarray(points.T))) < ONE_CUT**-2


def _mean_direction(vectors: Real) -> Real:
    return unit(np.sign(vectors @ vectors[0]) @ vectors)
