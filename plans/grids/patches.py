"""Parts of a plane, a cylinder or a sphere, each laid flat on a chart so that one rule can sample them all."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.spatial import ConvexHull

from nearfar.analysis import AUT, Poses
from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.frames import Tilt, X, Y, Z, angles, direction, dot, tilt_matrix

RAYS = 72  # round a cone; chosen: their polygon is within 0.1 % of the circle
INSIDE = 1e-4  # of a patch; chosen, so that its outermost lines still cross it


@dataclass(frozen=True)
class Shape(ABC):
    """A surface at a `distance` (m) from the origin along its axis, which has a `tilt` in the range frame.

    A *place* is two lengths on its chart, with the axis at (0, 0). Vectors are in its own frame.
    """

    distance: float
    tilt: Tilt = (0.0, 0.0)
    name: ClassVar[str]
    keyword: ClassVar[str] = "radius"  # what its grid calls the distance
    closed: ClassVar[bool] = False  # whether its last line is the first again

    @abstractmethod
    def points(self, places: Real) -> Real:
        """(..., 3), for places (..., 2)."""

    @abstractmethod
    def probe_axes(self, places: Real) -> Real:
        """(N, 3, 3), as columns: the two polarisations, and the normal that points away from the AUT."""

    @abstractmethod
    def hit(self, origins: Real, rays: Real) -> Real:
        """The places that unit vectors from points inside lead to. NaN where they miss."""

    @abstractmethod
    def _height(self, points: Real) -> Real:
        """The distance of the surface of this kind through each of the points (N, 3)."""

    def extent(self, aut: AUT, cone: float) -> float:
        """The distance at which it would touch the AUT: the aperture, or for a cone past 90 degrees the box."""
        corners = aut.corners[: 8 if cone > np.pi / 2 else 4]
        return float(self._height(corners @ tilt_matrix(*self.tilt)).max())

    def lines(self, outline: Real, shares: Real) -> Real:
        """(L, 2, 2): the ends of lines that a machine can fly, at shares (L,) of the way across an outline.

        Here they are rows along the chart's first axis.
        """
        low, high = outline[:, 1].min(), outline[:, 1].max()
        y = low + np.clip(shares, INSIDE, 1 - INSIDE) * (high - low)
        start, side = outline, np.roll(outline, -1, axis=0) - outline
        with np.errstate(divide="ignore", invalid="ignore"):
            along = (y[:, None] - start[:, 1]) / side[:, 1]
            x = np.where((along >= 0) & (along <= 1), start[:, 0] + along * side[:, 0], np.nan)
        return np.array([[np.nanmin(x, axis=1), y], [np.nanmax(x, axis=1), y]]).transpose(2, 0, 1)

    def in_range(self, places: Real) -> Real:
        """The points in the range frame."""
        return self.points(places) @ tilt_matrix(*self.tilt).T

    def poses(self, places: Real) -> Poses:
        """Two adjacent poses for each place, in the range frame."""
        axes = self.probe_axes(places).swapaxes(1, 2)
        poses = Poses.of(self.points(places)[:, None], axes[:, :2], -axes[:, 2:])
        return poses.turned(tilt_matrix(*self.tilt))

    def outline(self, aut: AUT, cone: float, depth: float = 0.0) -> Real | None:
        """The corners of the least convex patch that is valid in a cone (rad) about the AUT's boresight.

        Every ray in the cone, from any point of the aperture, must meet it, and so must those from a `depth` (m)
        behind the aperture. None if some miss the surface.
        """
        axes = tilt_matrix(*self.tilt)
        rays = direction(cone, np.arange(RAYS) * 2 * np.pi / RAYS) @ aut.axes.T @ axes
        origins = np.vstack([aut.corners[:4], aut.corners[:4] - depth * aut.axes[:, 2]])
        with np.errstate(divide="ignore", invalid="ignore"):
            places = self.hit((origins @ axes)[:, None], rays).reshape(-1, 2)
        return hull(places) if np.isfinite(places).all() else None


class PlaneShape(Shape):
    """Its chart is x and y."""

    name, keyword = "plane", "distance"

    def points(self, places: Real) -> Real:
        return np.insert(places, 2, self.distance, axis=-1)

    def probe_axes(self, places: Real) -> Real:
        return np.broadcast_to(np.column_stack([X, Y, Z]), (len(places), 3, 3))

    def hit(self, origins: Real, rays: Real) -> Real:
        length = (self.distance - origins[..., 2:]) / rays[..., 2:]
        return (origins + np.where((length > 0) & (rays[..., 2:] > 1e-9), length, np.nan) * rays)[..., :2]

    def _height(self, points: Real) -> Real:
        return points[:, 2]


class CylinderShape(Shape):
    """About the y axis. Its chart is the arc from +z towards +x, and y."""

    name = "cylinder"

    def points(self, places: Real) -> Real:
        return self.distance * direction(places[..., 0] / self.distance, 0) + places[..., 1:] * Y

    def probe_axes(self, places: Real) -> Real:
        return tilt_matrix(places[:, 0] / self.distance, 0)

    def hit(self, origins: Real, rays: Real) -> Real:
        length = _to_radius(origins * (X + Z), rays * (X + Z), self.distance)
        x, y, z = np.moveaxis(origins + np.where(rays[..., 2:] > 1e-9, length, np.nan) * rays, -1, 0)
        return np.stack([self.distance * np.arctan2(x, z), y], axis=-1)

    def _height(self, points: Real) -> Real:
        return np.hypot(points[:, 0], points[:, 2])


class CapShape(Shape):
    """About the origin. Its chart keeps the azimuth, and the arc from the axis."""

    name, closed = "cap", True

    def points(self, places: Real) -> Real:
        return self.distance * direction(*self._angles(places))

    def probe_axes(self, places: Real) -> Real:
        return tilt_matrix(*self._angles(places))

    def hit(self, origins: Real, rays: Real) -> Real:
        theta, phi = angles((origins + _to_radius(origins, rays, self.distance) * rays) / self.distance)
        return self.distance * theta[..., None] * np.stack([np.cos(phi), np.sin(phi)], axis=-1)

    def outline(self, aut: AUT, cone: float, depth: float = 0.0) -> Real | None:
        # Behind the AUT the rays from its corners cross the axis, and only the whole sphere holds them.
        if cone + np.arcsin(min(np.hypot(aut.diagonal / 2, depth) / self.distance, 1)) >= np.pi:
            return self.circle(np.pi)
        return super().outline(aut, cone, depth)

    def lines(self, outline: Real, shares: Real) -> Real:
        """Great circles through the axis, along which a turntable moves one motor alone."""
        turn = np.pi * (1 - INSIDE) * shares
        ends = np.linalg.norm(outline, axis=1).max() * np.column_stack([np.cos(turn), np.sin(turn)])
        return np.stack([-ends, ends], axis=1)

    def circle(self, angle: float) -> Real:
        """The outline of the cap of that half-angle (rad)."""
        return self.distance * angle * direction(np.pi / 2, np.arange(RAYS) * 2 * np.pi / RAYS)[:, :2]

    def _height(self, points: Real) -> Real:
        return np.linalg.norm(points, axis=1)

    def _angles(self, places: Real) -> tuple[Real, Real]:
        return np.linalg.norm(places, axis=-1) / self.distance, np.arctan2(places[..., 1], places[..., 0])


def hull(places: Real) -> Real:
    """The outline of places (N, 2) on a chart."""
    return places[ConvexHull(places).vertices]


def rectangle(sides: Real) -> Real:
    """The outline of a centred rectangle on a chart."""
    return np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * sides / 2


def _to_radius(origins: Real, rays: Real, radius: float) -> Real:
    """(..., 1): the t > 0 for which |origin + t ray| is the radius. NaN from outside."""
    square, along, room = dot(rays, rays), dot(origins, rays), radius**2 - dot(origins, origins)
    return np.where(room > 0, (np.sqrt(along**2 + square * room) - along) / square, np.nan)[..., None]
