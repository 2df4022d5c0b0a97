"""What small errors of a far field do to the figures of its beam."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nearfar.analysis.core.arrays import Complex, Mask, Real
from nearfar.analysis.core.frames import axes_about, unit
from nearfar.analysis.pattern.beam import Beam

# The peak's level, the side lobe and the cross-polar level are fields over the peak's; the rest are radians.
FIGURES = ("level", "pointing", "horizontal_width", "vertical_width", "side_lobe", "cross_polar")
STENCIL = np.array([(u, v) for u in (-1, 0, 1) for v in (-1, 0, 1)])
CENTRE = len(STENCIL) // 2
# Chosen: directions whose field is within these shares of the highest side lobe's might hold it instead.
CONTENDERS = 0.6, 1.1
# A fit's true errors lie nearer to the beam than those that are drawn. Tuned in benchmarks/intervals.py.
WIDTH_MARGIN = 1.5


def landmarks(peak: Real, beam: Beam, step: float) -> Real:
    """The directions that the figures are read in: a stencil on the peak, the side lobe, and the beam's edges."""
    stencil = unit(peak + step * STENCIL @ axes_about(peak)[:, :2].T)
    lobe = peak if beam.lobe is None else beam.lobe
    return np.vstack([stencil, lobe, *(peak if edge is None else edge.direction for edge in beam.edges)])


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Of a far field over its peak, `result` (M, 3), whose last directions are the `landmarks` of that `step`.

    `cross_polar` takes fields (..., M, 3) to the magnitudes of that component.
    """

    result: Complex
    valid: Mask
    beam: Beam
    step: float
    cross_polar: Callable[[Complex], Real]

    def effects(self, errors: Complex, one: float, largest: float) -> dict[str, float]:
        """The 95 % bound of each figure that the beam has, for equally likely errors (K, M, 3) over the peak.

        `one` is the factor from the rms to that bound in one direction, and `largest` for the largest of many.
        An error e changes the power by 2 Re(conj(F) . e). A half-power point moves by that over the slope, and
        the peak by its gradient over the curvature.
        """
        beam, count = self.beam, len(STENCIL) + 1 + len(self.beam.edges)
        near, power = errors[:, -count:], np.sum(abs(self.result[-count:]) ** 2, axis=-1)
        change = 2 * np.sum(self.result[-count:].conj() * near, axis=-1).real
        at_peak, at_edges = change[:, CENTRE], change[:, len(STENCIL) + 1 :]
        found = {
            "level": one * _rms(at_peak / 2),
            "pointing": one * _rms(self._shift(power[: len(STENCIL)], change[:, : len(STENCIL)])),
        }
        for name, sides in (("horizontal_width", (0, 2)), ("vertical_width", (1, 3))):
            if getattr(beam, name) is not None:
                edges = [(at_edges[:, i], edge) for i in sides if (edge := beam.edges[i])]
                found[name] = (
                    WIDTH_MARGIN * one * _rms(sum((at - at_peak / 2) / edge.slope for at, edge in edges))
                )
        if beam.side_lobe_db is not None:
            lobe, size = 10 ** (beam.side_lobe_db / 20), np.linalg.norm(self.result, axis=-1)
            rivals = self.valid & (size > CONTENDERS[0] * lobe) & (size < CONTENDERS[1] * lobe)
            rivals[len(STENCIL) - count] = True
            worst = np.linalg.norm(errors[:, rivals], axis=-1).max(axis=1)
            found["side_lobe"] = float(np.hypot(largest * _rms(worst), lobe * found["level"]))
        if beam.cross_polar_db is not None:
            # An error counts only as far as it lifts the component over its present top.
            crossed = self.cross_polar(self.result)[self.valid]
            lifted = (crossed + largest * self.cross_polar(errors)[:, self.valid]).max(axis=1, initial=0)
            top = crossed.max(initial=0)
            found["cross_polar"] = float(np.hypot(_rms(lifted - top), top * found["level"]))
        return found

    def of_any_shape(self, size: float) -> dict[str, float]:
        """The same for an error of which only the size, over the peak, is known."""
        beam, slopes = self.beam, [edge.slope if edge else np.inf for edge in self.beam.edges]
        # At half power the field is 0.707, and the peak's own change adds to the edge's.
        moved = (1 + np.sqrt(2)) * size / np.array(slopes)
        found = {
            "horizontal_width": beam.horizontal_width and moved[0] + moved[2],
            "vertical_width": beam.vertical_width and moved[1] + moved[3],
            "side_lobe": None if beam.side_lobe_db is None else size,
            "cross_polar": None if beam.cross_polar_db is None else size,
        }
        known = {name: float(bound) for name, bound in found.items() if bound is not None}
        return known | {"level": size, "pointing": float(moved.max() or np.pi * size)}

    def _shift(self, power: Real, change: Real) -> Real:
        """How far the peak moves, in radians, for each change of the power on the stencil."""
        p, c = power.reshape(3, 3), change.reshape(-1, 3, 3)
        twist = (p[2, 2] + p[0, 0] - p[2, 0] - p[0, 2]) / 4
        bends = p[2, 1] + p[0, 1] - 2 * p[1, 1], p[1, 2] + p[1, 0] - 2 * p[1, 1]
        curvature, axes = np.linalg.eigh(-np.array([[bends[0], twist], [twist, bends[1]]]))
        gradient = np.column_stack([c[:, 2, 1] - c[:, 0, 1], c[:, 1, 2] - c[:, 1, 0]]) / 2
        # A ridge, such as a dipole's, has no curvature along it, and the peak may lie anywhere there.
        shift = self.step * np.linalg.norm(gradient @ axes / np.maximum(curvature, 1e-12), axis=1)
        return np.minimum(shift, np.pi)


def _rms(values: Real | float) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
