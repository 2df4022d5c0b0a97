"""The fewest places on any patch that pin an antenna down, for analysis by `sources`.

Seen from a point, the waves from the two ends of the AUT's box differ in path by some wavelengths::

    xi = (R1 - R2) / lambda            one for each of the box's three axes

Its field cannot change faster than by one sample for each unit of xi. So the area that a patch has in these
coordinates counts the field's degrees of freedom in one polarisation, and samples are spread evenly in them.
Far away, xi is the box's size in wavelengths times the direction cosine. Close to a large aperture, its unit
is half a wavelength.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from nearfar.analysis import AUT, InputError
from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.frames import direction
from nearfar.analysis.core.units import C0
from nearfar.analysis.geometry.quadrature import GOLDEN_ANGLE
from nearfar.plans.grids.grid import check_count
from nearfar.plans.grids.patches import Shape

PADDING = 1.0  # wavelengths added to each side's length; chosen: a field's spectrum has no sharp edge
# Positions for each mode. Tuned on a horn, a monopulse array and a dish: with fewer, the fit passes through nearly
# every sample, and the noise is not averaged.
OVERSAMPLING = 2.3
# Where a surface recedes from the AUT its samples are weak, and more of them must average the noise: this many for
# each mode, times that power of the ratio of the ranges. Tuned there too, for that error from noise at -60 dB.
RECEDING, STEEPNESS, USUAL_ERROR_DB = 1.8, 1.2, -45.0
# Even on a cap an aperture's field fades off its axis, which counts as this power of the secant, up to that angle.
FADING, WIDEST_FADING = 0.6, np.radians(60)  # tuned on the monopulse array
DB_PER_DECADE = 40  # of the count; chosen, as a guess at the noise that the held-out samples then correct
MOST_OVERSAMPLING = 8.0  # chosen
MIN_COUNT = 60  # chosen, so that the smallest antenna leaves samples to check the fit and average the noise
# In xi, to the nearest sample. Chosen: a little over the 0.71 of a square lattice with one for each mode.
WIDEST_GAP = 0.8
BENDS = 12  # further places on the rim, for its whole turn; chosen, so that it loses about a degree
RINGS, SPOKES = 96, 240  # of the mesh on which the area is summed; chosen
POOL, MAX_POOL = 24, 200_000  # candidates for each place, and in all; chosen, as more only cost time
ROUNDS = 12  # of Lloyd's iteration; chosen: later ones hardly move the places


@dataclass(frozen=True, eq=False)
class SampledPatch:
    """The part of a `shape` inside a convex `outline` on its chart, for an AUT up to a `frequency` (Hz)."""

    shape: Shape
    outline: Real
    aut: AUT
    frequency: float

    def __post_init__(self) -> None:
        if self.aut.size is None:
            raise InputError("a minimal grid needs the AUT's size", setting="aut_size")

    @property
    def modes(self) -> float:
        """The field's degrees of freedom on the patch, in one polarisation."""
        return float(self._areas.sum())

    def count(self, cone: float, error_db: float = USUAL_ERROR_DB) -> int:
        """The positions that should give that error in a cone (rad) about the axis."""
        rays = direction(cone, np.array([0, np.pi / 2]))
        recedes = np.linalg.norm(self.shape.points(self.shape.hit(np.zeros(3), rays)), axis=1).mean()
        fades = np.cos(min(cone, WIDEST_FADING)) ** -FADING
        factor = RECEDING * max(recedes / self.shape.distance, fades) ** STEEPNESS
        factor *= 10 ** ((USUAL_ERROR_DB - error_db) / DB_PER_DECADE)
        return max(int(np.ceil(np.clip(factor, OVERSAMPLING, MOST_OVERSAMPLING) * self.modes)), MIN_COUNT)

    def is_covered_by(self, places: Real) -> bool:
        """Whether samples at these places (N, 2) are close enough everywhere to resolve the field."""
        everywhere = self._spiral(int(min(POOL * self.modes + POOL, MAX_POOL)))
        return bool(KDTree(self._paths(places)).query(self._paths(everywhere))[0].max() < WIDEST_GAP)

    def spread(self, counts: Sequence[int], corners: bool = False) -> Real:
        """Places (N, 2), in batches that end at the rising `counts`.

        The first batch has the rim and covers the patch evenly. Each later one fills the gaps that are left.
        With `corners`, the outline's own are among the places.
        """
        check_count(2 * counts[-1], "aut_size")
        places = self._on_rim(counts[0], corners)
        for count in counts:
            # The first spiral stops short of the rim, whose places stand for its last turn.
            start = self._spiral(count if count == counts[0] else count - len(places))[: count - len(places)]
            pool = self._spiral(max(min(POOL * count, MAX_POOL), 4 * count))
            places = np.vstack([places, self._relaxed(start, places, pool)])
        return places

    def rows(self, count: int) -> list[Real]:
        """Places (N, 2) in lines, for flying: a batch as close as `count` spread ones, and two between its lines.

        Along a line they are evenly spaced, at the least step that it needs, since they cost no time there.
        """
        step, fine = np.sqrt(self.modes / count), np.linspace(0, 1, RINGS + 1)

        def along(ends: Real, shares: Real) -> Real:
            return ends[..., :1, :] + shares[:, None] * np.diff(ends, axis=-2)

        def strides(places: Real) -> Real:
            return np.linalg.norm(np.diff(self._paths(places), axis=0), axis=-1)

        def sampled(ends: Real) -> Real:
            # An even count leaves out the middle, which all of a cap's lines share.
            pairs = np.ceil((strides(along(ends, fine)).max() * RINGS / step + 1) / 2)
            return along(ends, np.linspace(0, 1, 2 * int(pairs)))

        # Lines of unequal length are compared where they cross the middle, and a cap's wherever they are widest apart.
        mesh = along(self.shape.lines(self.outline, fine), fine if self.shape.closed else np.array([0.5]))
        across = np.r_[0, strides(mesh).max(axis=1).cumsum()]
        wanted = np.linspace(0, across[-1], 2 * int(np.ceil(across[-1] / step)) + 1)
        lines = self.shape.lines(
            self.outline, np.interp(wanted[: -1 if self.shape.closed else None], across, fine)
        )
        return [
            np.vstack([sampled(ends[:: (-1) ** i]) for i, ends in enumerate(batch)])
            for batch in (lines[::2], lines[1::4], lines[3::4])
            if len(batch)
        ]

    def _paths(self, places: Real) -> Real:
        """xi (..., 3), along the lines through the box that come nearest to each point."""
        wavelength = C0 / self.frequency
        size = np.array(self.aut.size)
        point = self.shape.in_range(places) @ self.aut.axes + (0, 0, size[2] / 2)
        beyond = np.maximum(abs(point) - size / 2, 0) ** 2
        across, half = beyond.sum(axis=-1, keepdims=True) - beyond, (size + PADDING * wavelength) / 2
        return (np.sqrt(across + (point + half) ** 2) - np.sqrt(across + (point - half) ** 2)) / wavelength

    @cached_property
    def rim(self) -> Real:
        """Places close together along the outline, its corners among them. The last is the first again."""
        corners = np.vstack([self.outline, self.outline[:1]])
        along = _lengths(corners)
        return _at(np.union1d(along, np.linspace(0, along[-1], SPOKES)), along, corners)

    def _chart(self, ring: Real, spoke: Real) -> Real:
        centre = self.outline.mean(axis=0)
        return centre + ring[..., None] / RINGS * (_at(spoke, np.arange(len(self.rim)), self.rim) - centre)

    @cached_property
    def _areas(self) -> Real:
        """Of the mesh's cells, in xi."""
        xi = self._paths(self._chart(*np.indices((RINGS + 1, len(self.rim)))))
        return np.linalg.norm(np.cross(xi[1:, 1:] - xi[:-1, :-1], xi[1:, :-1] - xi[:-1, 1:]), axis=-1) / 2

    def _spiral(self, count: int) -> Real:
        """Places from the middle outwards, evenly dense in xi: a sunflower's spiral, bent to the patch."""
        order, outwards = np.arange(count), np.r_[0, self._areas.sum(axis=1).cumsum()]
        ring = np.interp((order + 0.5) / count * self.modes, outwards, np.arange(RINGS + 1))
        row, turn = ring.astype(int), order * GOLDEN_ANGLE / (2 * np.pi) % 1
        passed = np.r_[0, self._areas.cumsum()]
        cell = np.interp(outwards[row] + turn * np.diff(outwards)[row], passed, np.arange(len(passed)))
        return self._chart(ring, cell - row * self._areas.shape[1])

    def _on_rim(self, count: int, corners: bool) -> Real:
        """The rim's share of so many places."""
        along, step = _lengths(self._paths(self.rim)), np.sqrt(self.modes / count)
        # More go where the rim turns, or their polygon would cut the bends off a long and narrow patch.
        sides = np.diff(self.rim, axis=0) @ [1, 1j]
        turned = np.r_[0, abs(np.angle(sides * np.roll(sides, -1).conj())).cumsum()] / (2 * np.pi)
        way = along / step + (0 if corners else BENDS) * turned
        share = int(np.clip(way[-1], 1, count // 2))
        places = _at(np.arange(share) * way[-1] / share, way, self.rim)
        places = np.vstack([self.outline, places]) if corners else places
        # A corner may have a place beside it, and the two ends of a cylinder's whole turn are one line.
        twins = KDTree(self._paths(places)).query_pairs(step / 4, output_type="ndarray")
        return np.delete(places, twins[:, 1], axis=0)

    def _relaxed(self, start: Real, fixed: Real, pool: Real) -> Real:
        """Places of the pool, each moved to the middle of those that are nearest to it (Lloyd)."""
        free, held, xi, count = self._paths(start), self._paths(fixed), self._paths(pool), len(start)
        for _ in range(ROUNDS):
            nearest = KDTree(np.vstack([free, held])).query(xi)[1]
            sums = np.stack([np.bincount(nearest, part, count)[:count] for part in xi.T], axis=1)
            free = (sums + free) / (np.bincount(nearest, minlength=count)[:count, None] + 1)
        return pool[KDTree(xi).query(free)[1]]


def _lengths(line: Real) -> Real:
    """Along a line of points, from its start to each."""
    return np.r_[0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()]


def _at(wanted: Real, along: Real, line: Real) -> Real:
    return np.stack([np.interp(wanted, along, part) for part in line.T], axis=-1)
