"""What surface a scan lies on. Every method, figure and check asks here, so that they all agree."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import dot, unit
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.geometry.cuts import FEW_CUTS, Cut, cuts_of
from nearfar.analysis.geometry.layout import SphereLayout, layout_of
from nearfar.analysis.geometry.surface import MIN_SAMPLES, PARALLEL, Surface, curved_surface, flat_surface

ROUND = 0.05  # chosen: the most that a pose may stray from a sphere, over its radius
FLAT = 0.05  # chosen: the largest rms distance from a plane, over the rms size within it
THIN = 0.01  # chosen: poses whose rms width is under this share of their rms length lie along a line
MANY_CUTS = 18  # chosen: with more, the cuts are under 10 degrees apart, and count as a grid
# Chosen: half-angles of the cone that a whole sphere may lack behind the AUT, where the mount is, and elsewhere.
BACK_HOLE, SIDE_HOLE = np.radians([30.5, 15])
BEHIND = -0.5  # chosen: the cosine from the boresight, 120 degrees, beyond which a hole is at the back


def plane_normal(poses: Poses, variance: Real, axes: Real, flat: float = FLAT) -> Real | None:
    """As `Geometry.normal`, from the positions' principal axes (columns) and their rising variances."""
    normal = -np.sign((poses.look @ axes[:, 0]).sum()) * axes[:, 0]
    return normal if variance[0] < flat**2 * variance[1] and (poses.look @ normal).max() < -PARALLEL else None


@dataclass(frozen=True, eq=False)
class Geometry:
    """The answers for some poses, each worked out when it is first asked for. Lengths are in metres."""

    poses: Poses
    aut: AUT = field(default_factory=AUT)

    @cached_property
    def normal(self) -> Real | None:
        """The normal, away from the AUT, of the plane that the poses lie in and look through; else None."""
        if len(self.poses) < MIN_SAMPLES:
            raise InputError(f"{len(self.poses)} samples are too few for a far field")
        variance, axes = np.linalg.eigh(np.cov(np.ascontiguousarray(self.poses.position.T)))
        if variance[1] <= THIN**2 * variance[2] or variance[2] < 1e-18:
            raise InputError("the poses lie along one line, and a far field needs a surface")
        return plane_normal(self.poses, variance, axes)

    @cached_property
    def radius(self) -> float | None:
        """The radius of the sphere about the origin that the poses lie on, facing its centre; else None."""
        radius = float(self.distance.mean())
        on_it = abs(self.distance - radius).max() < ROUND * radius
        return radius if on_it and self.facing.min() > PARALLEL else None

    @cached_property
    def distance(self) -> Real:
        """Of each pose from the origin."""
        return np.sqrt(dot(self.poses.position, self.poses.position))

    @cached_property
    def facing(self) -> Real:
        """The cosine of the angle by which each pose looks past the origin."""
        return -dot(self.poses.look, self.poses.position) / np.maximum(self.distance, 1e-300)

    @cached_property
    def cuts(self) -> list[Cut]:
        """The great circles that hold every pose, if the scan is cuts and not a grid; else none."""
        boresight = self.aut.axes[:, 2]
        return cuts_of(self.poses, boresight, FEW_CUTS) or cuts_of(self.poses, boresight, MANY_CUTS)

    @property
    def too_few_cuts(self) -> bool:
        """Whether the scan is cuts, and too few of them to give a directivity."""
        return 0 < len(self.cuts) <= FEW_CUTS

    @cached_property
    def layout(self) -> SphereLayout:
        """How the poses cover the sphere, and which spherical waves they can tell apart."""
        return layout_of(unit(self.poses.position), self.poses.polarisation, self.aut.axes[:, 2])

    @property
    def whole_sphere(self) -> bool:
        """Whether the poses lie on a sphere and leave no more of it out than spherical waves can bridge."""
        if self.radius is None:
            return False
        try:
            layout = self.layout
        except InputError:
            return False
        return bool(
            layout.hole <= (BACK_HOLE if layout.hole_axis @ self.aut.axes[:, 2] < BEHIND else SIDE_HOLE)
        )

    @cached_property
    def surface(self) -> Surface:
        """The poses as a surface that the field passes through: areas, rim, step and valid region."""
        if self.normal is None:
            return curved_surface(self.poses, self.aut)
        return flat_surface(self.poses, self.normal, self.aut)
