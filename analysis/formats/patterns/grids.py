"""The directions at which a pattern is written."""

from typing import NamedTuple

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.pattern.dataset import grid_of
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.tabulated import WIDEST_GAP, Table

TEST_DIRECTIONS = np.radians(np.mgrid[0:181:2, 0:360:7])  # theta and phi; chosen, as a quick look all round


def check_steps(pattern: Pattern, theta: float | None, phi: float | None) -> None:
    """Refuse steps that would make a few cuts or cones look like a whole pattern."""
    if not isinstance(table := pattern.sources[0], Table):
        return
    if (theta and table.is_cones) or (phi and phi <= WIDEST_GAP < table.gaps.max()):
        raise InputError(
            "the pattern holds only some cuts or cones, and these steps would make up the field between them: "
            "keep its own steps, in a .csv, .mat, .nc or .cut"
        )


class Steps(NamedTuple):
    """In radians. None keeps a tabulated pattern's own grid, and is one degree for any other."""

    theta: float | None
    phi: float | None

    def grid(self, pattern: Pattern) -> tuple[Real, Real]:
        """Theta as far as the pattern reaches, and phi up to under 2 pi."""
        return grid_of(pattern, *self)

    def even(self, pattern: Pattern) -> tuple[Real, Real]:
        """The same, with theta in equal steps."""
        theta, phi = self.grid(pattern)
        return np.linspace(theta[0], theta[-1], len(theta)), phi

    def sphere(self, pattern: Pattern) -> tuple[Real, Real]:
        """Equal steps, the nearest that fit, with both ends: theta from 0 to pi and phi from 0 to 2 pi."""
        theta, phi = self.grid(pattern)
        down = self.theta or (np.median(np.diff(theta)) if len(theta) > 1 else np.pi / 2)
        across = self.phi or np.quantile(np.diff(phi, append=phi[0] + 2 * np.pi), 0.25)
        check_steps(pattern, None, across)
        pattern.grid(down, across)  # which refuses too many
        rings, spokes = round(np.pi / down) + 1, round(2 * np.pi / across) + 1
        return np.linspace(0, np.pi, rings), np.linspace(0, 2 * np.pi, spokes)
