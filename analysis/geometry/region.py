"""The directions in which a scan supports its far field."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from nearfar.analysis.core.arrays import Mask, Real
from nearfar.analysis.core.frames import Z, angles, axes_about, direction, unit

PAIRS = 2**16  # chosen: of a direction and a wall, tested at once
HALVINGS = 24  # derived: they find an edge to 1e-5 degrees
GAP_SLACK = 1.01  # chosen: so that rounding opens no hole in the middle of the widest cell


@dataclass(frozen=True, eq=False)
class Region:
    """The directions r with `normals @ r >= offsets`, round an axis. With no bounds, the whole sphere."""

    axis: Real = field(default_factory=Z.copy)
    normals: Real = field(default_factory=lambda: np.empty((0, 3)))
    offsets: Real | float = 0.0

    @classmethod
    def cone(cls, axis: Real, half_angle: float) -> Self:
        return cls(axis, axis[None], float(np.cos(half_angle)))

    @classmethod
    def through(cls, outline: Real, normal: Real, sources: Real) -> Self:
        """The directions in which the rays from all source points pass through a flat convex outline.

        The outline's corners run anticlockwise about `normal`. For a square of side L at distance d from an
        aperture of side a, this is atan((L - a) / 2d) in each principal plane.
        """
        edges = np.roll(outline, -1, axis=0) - outline
        walls = unit(np.cross(outline - sources[:, None], edges))
        return cls(normal, np.vstack([walls.reshape(-1, 3), normal]))

    def contains(self, directions: Real) -> Mask:
        """For unit vectors (..., 3) in the range frame."""
        flat, least = directions.reshape(-1, 3), np.asarray(self.offsets) - 1e-12
        inside, rows = np.empty(len(flat), bool), max(1, PAIRS // max(1, len(self.normals)))
        for i in range(0, len(flat), rows):
            inside[i : i + rows] = (flat[i : i + rows] @ self.normals.T >= least).all(axis=1)
        return inside.reshape(directions.shape[:-1])

    def reach(self, azimuth: Real) -> Real:
        """The angle from the axis at which the region ends, at each azimuth about the axis."""
        axes = axes_about(self.axis)
        low, high = np.zeros(np.shape(azimuth)), np.full(np.shape(azimuth), np.pi)
        if not self.contains(self.axis):
            return low
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            inside = self.contains(direction(middle, azimuth) @ axes.T)
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        return high

    def outline(self, count: int = 360) -> Real:
        """Unit vectors along the region's edge, closed."""
        azimuth = np.linspace(0, 2 * np.pi, count + 1)
        return direction(self.reach(azimuth), azimuth) @ axes_about(self.axis).T

    @cached_property
    def half_angle(self) -> float:
        """Of the widest cone about the axis that lies inside."""
        return float(self.reach(np.radians(np.arange(360.0))).min())


@dataclass(frozen=True, eq=False)
class Covered(Region):
    """The directions in which rays from all the sources meet a curved surface, away from its holes."""

    # From the axis, at each degree of azimuth.
    edge: Real = field(default_factory=lambda: np.full(360, np.pi))
    samples: Any = None  # a k-d tree of their directions
    gap: float = np.pi

    @classmethod
    def by(cls, points: Real, sources: Real, axis: Real, gap: float, closed: bool) -> Region:
        """`gap` is the furthest, in radians, that a direction on the surface lies from a sample."""
        from scipy.spatial import ConvexHull, KDTree

        if closed:
            return Region(axis)
        azimuth = np.radians(np.arange(360))
        spokes, edge = np.array([np.cos(azimuth), np.sin(azimuth)]), np.full(360, np.pi)
        for source in sources:
            # Stereographic projection keeps a cap convex, however far round it reaches.
            rays = unit(points - source) @ axes_about(axis)
            sides = ConvexHull(rays[:, :2] / (1 + 1e-9 + rays[:, 2:])).equations
            radius = (-sides[:, 2:] / np.maximum(sides[:, :2] @ spokes, 1e-12)).min(axis=0)
            edge = np.minimum(edge, 2 * np.arctan(radius))
        return cls(axis, edge=edge, samples=KDTree(unit(points)), gap=gap)

    def contains(self, directions: Real) -> Mask:
        theta, phi = angles(directions @ axes_about(self.axis))
        inside = np.asarray(theta <= np.interp(np.degrees(phi), np.arange(360), self.edge, period=360))
        inside[inside] = (
            self.samples.query(directions[inside], distance_upper_bound=GAP_SLACK * self.gap)[0] < np.inf
        )
        return inside
