"""A far field that is known on a grid of theta and phi."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from nearfar.analysis.core.arrays import Complex, Index, Mask, Real
from nearfar.analysis.core.frames import Z, angles, direction, dot, unit
from nearfar.analysis.core.units import wavenumber
from nearfar.analysis.geometry.region import Region
from nearfar.analysis.pattern.directivity import Peak, Radiator, intensity
from nearfar.analysis.pattern.lobes import LOBE_DIP

TURN = 2 * np.pi
WIDEST_GAP = np.radians(30.01)  # chosen: between cuts further apart than this, the field is not known
OVERLAP = 24  # derived: nodes repeated beyond a seam or a pole, over which the spline forgets its end
FINEST_DEGREE = 1000  # chosen: keeps a noisy table's quadrature affordable
RMS_TO_DEGREE = 4  # chosen: the highest degree is taken as this times one more than the rms degree
EVEN = 1e-4  # chosen, rad: steps that differ by less are equal
ON_CUT = 0.01  # chosen, rad: the furthest from a lone cut that its field holds
ON_CONE = 1e-3  # chosen, rad: the same for a cone, across which a beam falls fastest
JUMP = 0.6  # chosen, of the peak: above a dipole's change of power in 30 degrees, which is one half
QUINTIC = 5  # derived: the fewest steps through which the spline can be laid
FEW_CONES = 8  # derived: so few are too few for `unresolved` to judge
SLACK = 1e-7  # chosen, rad: for rounding


@dataclass(frozen=True, eq=False)
class Table:
    """Cartesian fields (T, P, 3) at rising theta in [0, pi] and rising phi in [0, 2 pi), at one frequency.

    A quintic spline joins them, across phi = 0 and through the poles. Beyond its theta the field is zero.
    `power` is the radiated power in watts, if it is known better than the table can give it, and NaN if the
    table holds too little to give it at all.
    """

    frequency: float
    theta: Real
    phi: Real
    values: Complex
    power: float | None = None

    @property
    def directions(self) -> Real:
        return direction(self.theta[:, None], self.phi)

    @property
    def gaps(self) -> Real:
        """From each phi to the next."""
        return np.diff(self.phi, append=self.phi[0] + TURN)

    @cached_property
    def is_cones(self) -> bool:
        """Whether it is a few cones, between which the field changes too much to be followed."""
        if len(self.theta) > FEW_CONES:
            return False
        level, steps = intensity(self.values), np.diff(self.theta)
        jump = abs(np.diff(level, axis=0)).max(initial=0) / level.max()
        return bool(len(steps) < QUINTIC or steps.min() > WIDEST_GAP or jump > JUMP)

    @property
    def is_sparse(self) -> bool:
        """Whether it is cuts or cones with directions between them where the field is not known."""
        return self.is_cones or max(self.gaps.max(), np.diff(self.theta).max()) > WIDEST_GAP

    @property
    def is_half_cuts(self) -> bool:
        """Whether its cuts start at a beam on the axis, and none goes on through it."""
        if self.is_cones or self.peak is None or self.peak.direction[2] < np.cos(ON_CUT):
            return False
        opposite = direction(self.theta[len(self.theta) // 2], self.phi + np.pi)
        return not self.covers(opposite, SLACK).any()

    @property
    def span(self) -> tuple[float, float]:
        """The range of theta. A pole is inside if the cuts step straight over it."""
        first, last = self.theta[[0, -1]].tolist()
        if self.is_cones:
            return max(first - ON_CUT / 2, 0.0), min(last + ON_CUT / 2, np.pi)
        half = np.diff(self.theta)[[0, -1]].clip(0, WIDEST_GAP) / 2 + SLACK
        return 0.0 if first <= half[0] else first, np.pi if np.pi - last <= half[1] else last

    @property
    def solid_angles(self) -> Real:
        """Of the cell round each node, (T, P)."""
        edges = np.concatenate([self.span[:1], (self.theta[1:] + self.theta[:-1]) / 2, self.span[1:]])
        return np.outer(-np.diff(np.cos(edges)), (self.gaps + np.roll(self.gaps, 1)) / 2)

    @property
    def summed_power(self) -> float:
        """In watts, by a plain sum over the nodes."""
        return float(np.sum(intensity(self.values) * self.solid_angles))

    @cached_property
    def radius(self) -> float:
        """Judged by how fast the field varies, since a table says nothing of its source."""
        steps = np.diff(self.theta)
        down = intensity(np.diff(self.values, axis=0)).sum(axis=1) / steps**2
        arcs = np.maximum(np.outer(np.sin(self.theta), self.gaps), steps.min() if len(steps) else SLACK)
        across = intensity(self.values - np.roll(self.values, -1, axis=1)) / arcs**2
        rms_degree = np.sqrt(max(down.sum(), across.sum()) / intensity(self.values).sum())
        return float(min(RMS_TO_DEGREE * (rms_degree + 1), FINEST_DEGREE) / wavenumber(self.frequency))

    def unresolved(self, marked: Mask) -> float:
        """What alternates from node to node among the marked ones, over the peak. The spline errs less."""
        values = np.where((marked & self.values.any(axis=-1))[..., None], self.values, np.nan)
        ripples = [np.zeros(1)]
        if len(self.theta) > FEW_CONES and np.ptp(np.diff(self.theta)) < EVEN:
            ripples.append(np.diff(values, 8, axis=0))
        if np.ptp(self.gaps) < EVEN and self.gaps[0] <= WIDEST_GAP:
            ripples.append(np.diff(values, 8, axis=1, append=values[:, :8]))
        return float(max(np.nanmax(abs(r), initial=0) for r in ripples) / 2**8 / abs(self.values).max())

    def covers(self, directions: Real, near: float = ON_CUT) -> Mask:
        """Whether directions lie between close nodes, or within `near` radians of a lone cut or cone."""
        theta, phi = angles(directions)
        near = min(np.diff(self.theta).min(initial=np.pi) / 2, near)
        around = _wrapped(self.phi)
        on_cut = np.sin(theta) * abs(phi - around[_nearest(around, phi)]) <= near
        on_cone = abs(theta - self.theta[_nearest(self.theta, theta)]) <= min(near, ON_CONE)
        between_cones = _gap(self.theta, theta) <= WIDEST_GAP if not self.is_cones else False
        inside = (theta >= self.span[0] - SLACK) & (theta <= self.span[1] + SLACK)
        return np.asarray(inside & (on_cut | (_gap(around, phi) <= WIDEST_GAP)) & (on_cone | between_cones))

    @cached_property
    def peak(self) -> Peak | None:
        """Of a sparse table, the highest point on its cuts. Any other is searched as all sources are."""
        if not self.is_sparse:
            return None
        level = intensity(self.values)
        ring, cut = np.unravel_index(np.argmax(level > level.max() * (1 - SLACK)), level.shape)
        side = np.array(sorted(np.linspace(-1, 1, 101), key=abs))  # on a flat top, stay on the node
        down, across = np.diff(self.theta).min(initial=WIDEST_GAP), min(self.gaps.min(), WIDEST_GAP)
        near = direction(self.theta[ring] + down * side[:, None], self.phi[cut] + across * side).reshape(
            -1, 3
        )
        near = near[self.covers(near, SLACK)]
        level = intensity(self.far_field(near))
        top = np.argmax(level > level.max() * (1 - SLACK))
        return Peak(near[top], float(level[top]), self.power or self.summed_power)

    def side_lobe(self, peak: Peak, offset: Real) -> tuple[float, Real] | None:
        """The relative power and the direction of the highest lobe along the cuts and the cone through the peak.

        `offset` are the angles, in radians, at which each is looked at.
        """
        theta, phi = angles(peak.direction)
        if np.sin(theta) < ON_CUT:
            paths = direction(abs(theta - offset), self.phi[:, None])
        else:
            turns = np.array([offset, -offset])
            paths = np.vstack([direction(theta + turns, phi), direction(theta, phi + turns)])
        known = np.logical_and.accumulate(self.covers(paths, SLACK), axis=1)
        level = np.full(known.shape, np.nan)
        level[known] = intensity(self.far_field(paths[known])) / peak.intensity
        # A lobe as high as the peak is the same ring of an omnidirectional pattern, met again.
        inner = level[:, 1:-1]
        tops = (inner >= level[:, :-2]) & (inner >= level[:, 2:]) & (inner * LOBE_DIP < 1)
        tops &= inner > LOBE_DIP * np.fmin.accumulate(level, axis=1)[:, 1:-1]
        if not tops.any():
            return None
        return float(inner[tops].max()), paths[:, 1:-1][tops][inner[tops].argmax()]

    def far_field(self, directions: Real) -> Complex:
        theta, phi = angles(directions)
        first, last = self.span
        values = self._spline(np.column_stack([theta.clip(first, last), phi])).view(complex)
        values[(theta < first - SLACK) | (theta > last + SLACK)] = 0
        return values - directions * dot(values, directions)[:, None]

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import NdBSpline, make_interp_spline

        if len(self.theta) == 1:
            return replace(
                self, theta=self.theta + np.array([-ON_CUT, ON_CUT]), values=self.values[[0, 0]]
            )._spline
        phi, values = self._bridged()
        index = np.arange(-OVERLAP, len(phi) + OVERLAP + 1)
        wrapped = phi[index % len(phi)] + TURN * (index // len(phi))
        rings = make_interp_spline(wrapped, values[:, index % len(phi)], k=5, axis=1)
        # Beyond a pole lies the cut at phi + pi.
        opposite = rings((phi + np.pi) % TURN)
        off_pole = np.flatnonzero(np.sin(self.theta) > SLACK)[::-1]
        north = off_pole[-OVERLAP:] if self.span[0] == 0 else off_pole[:0]
        south = off_pole[:OVERLAP] if self.span[1] == np.pi else off_pole[:0]
        theta = np.concatenate([-self.theta[north], self.theta, TURN - self.theta[south]])
        values = np.concatenate([opposite[north], values, opposite[south]])
        rings = make_interp_spline(wrapped, values[:, index % len(phi)], k=5, axis=1)
        order = 5 if len(theta) > 5 else 1
        cuts = make_interp_spline(theta, rings.c, k=order, axis=1)
        return NdBSpline((cuts.t, rings.t), np.ascontiguousarray(cuts.c).view(float), (order, 5))

    def _bridged(self) -> tuple[Real, Complex]:
        """With straight lines across the wide gaps in phi, where a spline would swing."""
        counts = np.maximum(np.rint(self.gaps / max(np.quantile(self.gaps, 0.25), TURN / 720)), 1).astype(int)
        cut = np.repeat(np.arange(len(counts)), counts)
        share = np.concatenate([np.arange(count) / count for count in counts])
        before, after = self.values[:, cut], self.values[:, (cut + 1) % len(counts)]
        phi = (self.phi[cut] + share * self.gaps[cut]) % TURN
        order = np.argsort(phi)
        return phi[order], (before + share[:, None] * (after - before))[:, order]


def sparse_table(source: Radiator) -> Table | None:
    """The source, if it is known only along some cuts or cones."""
    return source if isinstance(source, Table) and source.is_sparse else None


@dataclass(frozen=True, eq=False)
class Tabulated(Region):
    """The directions that a table covers, less those whose nearest node is not marked valid."""

    table: Any = None
    marked: Mask = field(default_factory=lambda: np.ones((1, 1), bool))

    @classmethod
    def of(cls, table: Table, marked: Mask, axis: Real | None = None) -> Self:
        if axis is None:
            round_z = table.span[0] == 0 and marked[0].all() and table.values[-1].any(axis=-1).all()
            centre = np.tensordot(marked * table.solid_angles, table.directions, 2)
            central = np.hypot(*centre[:2]) + max(-centre[2], 0) < 1e-6
            axis = Z if round_z or central or table.is_sparse else unit(centre)
        # Figures outline a region that has bounds. This one excludes nothing.
        whole = marked.all() and table.span == (0, np.pi) and not table.is_sparse
        bounds = np.empty((0, 3)) if whole else axis[None]
        return cls(axis, bounds, -1.0, table, marked)

    def contains(self, directions: Real) -> Mask:
        table, (theta, phi) = self.table, angles(directions)
        cut = (_nearest(_wrapped(table.phi), phi) - 1) % len(table.phi)
        marked = self.marked[_nearest(table.theta, theta), cut]
        return np.asarray(marked & table.covers(directions))


def _wrapped(phi: Real) -> Real:
    """With one more node at each end, from across the seam."""
    return np.concatenate([phi[-1:] - TURN, phi, phi[:1] + TURN])


def _gap(nodes: Real, values: Real) -> Real:
    """Between the two nodes that each value lies between, or is nearest to."""
    return np.asarray(np.diff(nodes)[np.searchsorted(nodes, values).clip(1, len(nodes) - 1) - 1])


def _nearest(nodes: Real, values: Real) -> Index:
    return np.asarray(np.searchsorted((nodes[1:] + nodes[:-1]) / 2, values))
