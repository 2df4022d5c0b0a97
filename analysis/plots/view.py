"""A pattern as the figures see it: one frequency, the AUT's frame, relative to the peak."""

from functools import cached_property

import numpy as np
from matplotlib.figure import Figure

from nearfar.analysis.core.arrays import Complex, Mask, Real
from nearfar.analysis.core.frames import Z, axes_about, direction
from nearfar.analysis.core.units import db20, in_ghz
from nearfar.analysis.pattern.directivity import degree
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.polarisation import Basis, components
from nearfar.analysis.pattern.tabulated import WIDEST_GAP, Table
from nearfar.analysis.plots import style

AT_TOP_DB = -0.2  # chosen by eye: with boresight this near to the peak's level, the beam is not steered


class View:
    """Directions are unit vectors (..., 3) in the AUT's frame."""

    def __init__(self, pattern: Pattern, frequency: float | None) -> None:
        source = pattern.sources[pattern.index(frequency)]
        self.pattern, self.frequency, self.axes = pattern, source.frequency, pattern.aut.axes
        self.source, self.degree = source, degree(source)
        towards = pattern.peak(self.frequency).direction
        self.peak = towards @ self.axes
        self._scale = np.linalg.norm(pattern.vector(towards, self.frequency))

    @cached_property
    def steered(self) -> bool:
        """Whether the cuts at constant phi would miss the top of the beam."""
        return not db20(np.linalg.norm(self.field(Z[None]))) > AT_TOP_DB

    @property
    def known_cuts(self) -> tuple[float, ...]:
        """The phi, in degrees, of the only cuts that a table holds; none for any other pattern."""
        if not isinstance(self.source, Table) or self.source.gaps.min() <= WIDEST_GAP:
            return ()
        return tuple(np.unique(np.degrees(self.source.phi).round(6) % 180).tolist())

    @cached_property
    def _outline(self) -> Real | None:
        region = self.pattern.region
        return None if region.half_angle > np.pi - 1e-3 else region.outline() @ self.axes

    @property
    def reaches_behind(self) -> bool:
        """Whether the pattern covers more than a hemisphere, or mostly the one behind the AUT."""
        facing = float(self.pattern.region.axis @ self.axes[:, 2])
        return self.pattern.reach > np.pi / 2 + 1e-6 or facing < 0.1

    def field(self, directions: Real) -> Complex:
        """The Cartesian field over its peak magnitude; NaN where the method says nothing."""
        r = directions @ self.axes.T
        field = self.pattern.vector(r, self.frequency) @ self.axes / self._scale
        field[r @ self.pattern.region.axis < np.cos(self.pattern.reach) - 1e-9] = np.nan
        # Nothing is drawn between a few cuts. Between cones the dotted line stays, or they would be mere points.
        if isinstance(self.source, Table) and (
            self.source.gaps.max() > WIDEST_GAP or len(self.source.theta) == 1
        ):
            field[~self.source.covers(r)] = np.nan
        return field

    def components(self, directions: Real, basis: Basis) -> dict[str, Complex]:
        co = self.pattern.polarisation if basis == "co-cross" else 0.0
        return components(self.field(directions), directions, basis, co)

    def band(self, directions: Real, level: Real, cross_polar: bool = False) -> tuple[Real, Real]:
        """The 95 % band round magnitudes over the peak's: its edges in dB, and NaN where no error is stated."""
        error = self.pattern.error(directions @ self.axes.T, self.frequency, cross_polar)
        return db20(np.maximum(level - error, 0)), db20(level + error)

    def valid(self, directions: Real) -> Mask:
        return self.pattern.region.contains(directions @ self.axes.T)

    def edge(self, side: int = 1) -> Real | None:
        """The valid region's outline, if it has one in front (1) or behind (-1); NaN on the other side."""
        if self._outline is None or (hidden := side * self._outline[:, 2:] < -1e-6).all():
            return None
        return np.where(hidden, np.nan, self._outline)

    def solid(self, rings: tuple[int, int], spokes: int) -> tuple[Real, Real]:
        """Directions in the range frame, on between so many rings, and the level there down to -`RANGE_DB`."""
        theta = np.linspace(0, self.pattern.reach, int(np.clip(2 * self.degree, *rings)))
        about = axes_about(self.pattern.region.axis)
        r = direction(theta[:, None], np.linspace(0, 2 * np.pi, spokes)) @ about.T
        return r, np.fmax(
            db20(np.linalg.norm(self.pattern.vector(r, self.frequency), axis=-1) / self._scale),
            -style.RANGE_DB,
        )

    def sheet(self, figure: Figure | None, size: tuple[float, float], subject: str) -> Figure:
        """An empty figure whose title adds the frequency and the frame to its `subject`."""
        title = f"{subject} at {in_ghz(self.frequency)}{style.frame_note(self.pattern.aut)}"
        return style.sheet(figure, size, title, self.pattern.aut, self.pattern.warnings)

    def phase_reference(self, basis: Basis) -> tuple[complex, str]:
        """The value whose phase counts as zero, and its name.

        It is the stronger component at boresight, or at the peak of a steered beam. All components share
        it, so that one that vanishes there still has a phase, and the phase between them is kept.
        """
        parts = self.components(np.array([Z, self.peak]), basis)
        at = int(self.steered)
        # Rounding lets the order, not the noise, settle a tie.
        name = max(reversed(parts), key=lambda name: round(abs(parts[name][at]), 6))
        component = f"{name}-polar" if basis == "co-cross" else name
        return complex(parts[name][at]), f"{component} at {('boresight', 'the peak')[at]}"


def relative_phase(values: Complex, reference: complex, range_db: float) -> Real:
    """In degrees; NaN where the level is under the range."""
    return np.where(db20(values) >= -range_db, np.angle(values * np.conj(reference), deg=True), np.nan)
