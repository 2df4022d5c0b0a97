"""The unknowns: current elements on the faces of the AUT's box and inside it, in groups of like strength.

No one kind of element suits every antenna. Outward Huygens elements on the front face describe a horn or a panel
with very few unknowns. Wires and slots, which may lie deep and radiate backwards, need electric and magnetic
dipoles that fill the box. A mesh offers them all, and the fit finds how strong each group is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from nearfar.analysis.core.arrays import Complex, Index, Real
from nearfar.analysis.core.currents import Currents
from nearfar.analysis.core.frames import X, Y, Z
from nearfar.analysis.core.units import ETA
from nearfar.analysis.transforms.sources.box import Box

# Lengths in wavelengths. Derived: under half a wavelength, a lattice has no grating lobes; the rest is tuned on
# the reference antennas.
SPACING = 0.42  # on the faces
FILL_SPACINGS = 0.15, 0.2, 0.25, 0.3, 0.36, 0.42, 0.48  # inside: the finest that the budget allows
MARGIN = 0.25  # round the box, for currents that run on its very surface
CLEARANCE = 2 * MARGIN  # the least from the box to a sample
RIM_DEPTH = 1.25  # of the sides' front part
SHALLOW = 2.0  # seen from the front, an aperture antenna's box hardly matters behind this depth
SMOOTH = 0.7  # over which the aperture field is expected to stay alike
COHERENT = 0.5  # over which a wave along an end-fire antenna is expected to keep its phase
FILL_BUDGET = 600  # points; tuned for time


class Group(IntEnum):
    """Elements that are expected to be about equally strong."""

    APERTURE_X, APERTURE_Y, RIM, BODY = range(4)  # outward Huygens elements on the faces
    JX, JY, JZ, MX, MY, MZ = range(4, 10)  # electric and magnetic dipoles inside
    FORWARD_X, FORWARD_Y = range(10, 12)  # Huygens elements inside that face the front, as over a ground
    WAVE_X, WAVE_Y = range(12, 14)  # electric dipoles that carry a wave to the front, as on a Yagi


@dataclass(frozen=True, eq=False)
class Patch:
    """K kinds of element at each of P `points` (P, 3). Each row of `moments` (K, 6) is eta J and then M.

    `likeness` gives the Cholesky factor (L, L) of the correlation along each run of L points, if there is any.
    It is worked out only when asked for, as the iteration for large apertures does without.
    """

    points: Real
    moments: Real
    groups: tuple[int, ...]
    likeness: Callable[[], Complex] | None = None

    @cached_property
    def root(self) -> Complex | None:
        return self.likeness() if self.likeness else None

    def __len__(self) -> int:
        return len(self.points) * len(self.moments)


@dataclass(frozen=True, eq=False)
class Mesh:
    """In metres, in the AUT's frame. Unknowns run by patch, then by kind of element, then by point."""

    patches: tuple[Patch, ...]
    wavelength: float

    def __len__(self) -> int:
        return sum(map(len, self.patches))

    def __add__(self, other: "Mesh") -> "Mesh":
        return Mesh(self.patches + other.patches, self.wavelength)

    @cached_property
    def points(self) -> Real:
        return np.vstack([patch.points for patch in self.patches])

    @cached_property
    def position(self) -> Real:
        """Of each unknown's element, (M, 3)."""
        return np.vstack([np.tile(patch.points, (len(patch.moments), 1)) for patch in self.patches])

    @cached_property
    def moments(self) -> Real:
        """Of each unknown's element, (M, 6)."""
        return np.vstack([patch.moments.repeat(len(patch.points), axis=0) for patch in self.patches])

    @cached_property
    def group(self) -> Index:
        return np.concatenate([np.repeat(patch.groups, len(patch.points)) for patch in self.patches])

    def currents(self, frequency: float, unknowns: Complex, axes: Real) -> Currents:
        parts = np.split(unknowns, np.cumsum([len(patch) for patch in self.patches])[:-1])
        moments = np.vstack(
            [
                part.reshape(len(p.moments), -1).T @ p.moments
                for part, p in zip(parts, self.patches, strict=True)
            ]
        )
        return Currents(frequency, self.points, moments[:, :3] / ETA, moments[:, 3:], axes)

    def for_independent(self, matrix: Complex) -> Complex:
        """A matrix (N, M) that takes the unknowns, as one that takes the independent numbers behind them."""
        return self.correlated(matrix.T, transposed=True).T

    def correlated(self, unknowns: Complex, transposed: bool = False) -> Complex:
        """Takes independent numbers (M, ...) to unknowns that are alike as each patch says."""
        result, start = unknowns.astype(complex, order="C"), 0
        for patch in self.patches:
            part, start = result[start : start + len(patch)], start + len(patch)
            if (root := patch.root) is not None:
                runs = part.reshape(len(part) // len(root), len(root), -1)
                runs[:] = (root.T if transposed else root) @ runs
        return result


def huygens(normal: Real, field: Real) -> Real:
    """The element that radiates `field` along `normal`, and nothing backwards: eta J = -E and M = -n x E."""
    return np.concatenate([-field, -np.cross(normal, field)])


def box_mesh(box: Box, wavelength: float, closed: bool = True, spacing: float = SPACING) -> Mesh:
    """Huygens elements on the faces. A box that is not `closed` has no back, and is cut short if it is deep."""
    low, high = box.low - MARGIN * wavelength, box.high + MARGIN * wavelength * (X + Y)
    if not closed:
        low[2] = max(low[2], high[2] - (SHALLOW + MARGIN) * wavelength)
    x, y, z = (_centres(a, b, spacing * wavelength) for a, b in zip(low, high, strict=True))
    in_rim = z > high[2] - RIM_DEPTH * wavelength

    def face(normal: Real, tangent: Real, group: int, *lines: ArrayLike) -> Patch:
        pair = np.array([huygens(normal, tangent), huygens(normal, np.cross(normal, tangent))])
        return Patch(lattice(*lines), pair, (group, group))

    patches = [face(-Z, X, Group.BODY, x, y, low[2:])] if closed else []
    for group, depths in (Group.RIM, z[in_rim]), (Group.BODY, z[~in_rim]):
        for sign, corner in (1, high), (-1, low):
            patches.append(face(sign * X, Y, group, corner[:1], y, depths))
            patches.append(face(sign * Y, X, group, x, corner[1:2], depths))
    front = face(Z, X, Group.APERTURE_X, x, y, high[2:])
    # Without this, the fit would expect as much power at the wide angles that were not measured as on axis.
    likeness = partial(_likeness, front.points, SMOOTH * wavelength)
    front = replace(front, groups=(Group.APERTURE_X, Group.APERTURE_Y), likeness=likeness)
    return Mesh((front, *filter(len, patches)), wavelength)


def filled_mesh(box: Box, wavelength: float, budget: int = FILL_BUDGET) -> Mesh:
    """Every kind of element at each point of a lattice that fills the box."""
    for spacing in FILL_SPACINGS:
        counts = np.ceil(box.sides / (spacing * wavelength)).astype(int) + 1
        if counts.prod() <= budget * min(1, spacing / FILL_SPACINGS[-1]):
            break
    x, y, z = map(np.linspace, box.low, box.high, counts)
    moments = np.vstack([np.eye(6), huygens(Z, X), huygens(Z, Y)])
    patches = [Patch(lattice(x, y, z), moments, tuple(range(Group.JX, Group.WAVE_X)))]
    if box.sides[2] > max(wavelength, box.sides[:2].min()):
        wave = partial(_likeness, lattice([0], [0], z), COHERENT * wavelength, 2 * np.pi / wavelength)
        patches.append(Patch(patches[0].points, moments[:2], (Group.WAVE_X, Group.WAVE_Y), wave))
    return Mesh(tuple(patches), wavelength)


def _likeness(points: Real, length: float, k: float = 0.0) -> Complex:
    """The Cholesky factor of exp(-distance / length) exp(-jk (z - z')), the correlation between the points."""
    alike = np.exp(-cdist(points, points) / length)
    return np.linalg.cholesky(alike * np.exp(-1j * k * (points[:, 2:] - points[:, 2])) if k else alike)


def lattice(*lines: ArrayLike) -> Real:
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3)


def _centres(low: float, high: float, spacing: float) -> Real:
    count = int(np.ceil((high - low) / spacing))
    return low + (np.arange(count) + 0.5) * (high - low) / count
