"""The excitation of an array's elements, and which of them are dead."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Complex, Mask, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.fourier import fourier_sum
from nearfar.analysis.core.frames import Z, dot
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.units import MM, db20, in_mm, wavenumber
from nearfar.analysis.evaluation.diagnostics import grid_points, plane_waves
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.polarisation import jones

DEAD_DB = -6.0  # chosen: half the amplitude
MIN_SHARPNESS = 1 - 10 ** (DEAD_DB / 20) + 0.1  # derived: a dead element then shows, with 0.1 to spare
MAX_ELEMENTS = 2500  # chosen: their overlaps then take 100 MB
DAMPING = 1e-3  # the least regularisation, relative to one element's power; chosen
POOR_FIT_DB = -15.0  # chosen: 3 % of the power


@dataclass(frozen=True, eq=False)
class Elements:
    """A rectangular array in the AUT's aperture. Arrays are indexed [row, column], from -y and from -x.

    Attributes
    ----------
    x, y
        Of the columns and rows, in metres, in the AUT's frame.
    excitation
        Relative to the median amplitude and the mean phase.
    residual_db
        The share of the far field's power that these elements do not explain.
    """

    x: Real
    y: Real
    excitation: Complex
    residual_db: float
    warnings: tuple[str, ...]

    @property
    def dead(self) -> Mask:
        """6 dB under both its neighbours' median and its strongest mirror image, which excuses a taper."""
        level = abs(self.excitation)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(level, 1, constant_values=np.nan), (3, 3))
        neighbours = np.nanmedian(np.delete(around.reshape(*level.shape, 9), 4, axis=-1), axis=-1)
        mirror = np.max([level[::-1], level[:, ::-1], level[::-1, ::-1]], axis=0)
        mirror[np.ix_(self.y == 0, self.x == 0)] = np.inf  # the centre is its own image
        # Inside a dead patch the neighbours are dead too, so far under the mirror image is enough.
        weak = db20(level) < db20(np.minimum(neighbours, mirror)) + DEAD_DB
        return weak | (np.isfinite(mirror) & (db20(level) < db20(mirror) + 2 * DEAD_DB))

    def summary(self) -> list[dict[str, Any]]:
        """Each element, ready for JSON. Rows and columns count from 1."""
        dead = self.dead
        return [
            {
                "column": column + 1,
                "row": row + 1,
                "x_mm": round(float(self.x[column]) / MM, 6),
                "y_mm": round(float(self.y[row]) / MM, 6),
                "level_db": float(db20(value)),
                "phase_deg": float(np.angle(value, deg=True)),
                "dead": bool(dead[row, column]),
            }
            for (row, column), value in np.ndenumerate(self.excitation)
        ]


@working("fitting the elements")
def find_elements(
    pattern: Pattern, count: tuple[int, int], pitch: ArrayLike, frequency: float | None = None
) -> Elements:
    """The excitation of each element of an array, and which are dead.

    Like elements with the pattern e, at x_n, are fitted to the valid part of the far field by damped least squares::

        F(u) = e(u) sum_n a_n exp(+jk u . x_n)

    The element is whichever fits best of a short dipole, a slot and a Huygens source, polarised as the pattern is.

    Parameters
    ----------
    pattern : Pattern
        The array's far field.
    count : (int, int)
        How many elements along the AUT's x and y. The array is centred on the origin.
    pitch : array_like
        In metres: one spacing, or one for each axis.
    frequency : float, optional
        In Hz; by default the middle one.

    Returns
    -------
    Elements
        The `excitation` a_n and the mask `dead`, each by row and column, with `x` and `y` in metres in
        the AUT's frame.

    Examples
    --------
    >>> from nearfar.devices import sim
    >>> array = sim.dipole_array((4, 4), 0.015).weighted(np.arange(16) != 6)
    >>> np.argwhere(find_elements(array.pattern(10e9), (4, 4), 0.015).dead).tolist()
    [[2, 1]]
    """
    x, y = _lattice(count, pitch)
    frequency, axes = float(pattern.frequencies[pattern.index(frequency)]), pattern.aut.axes
    directions, solid_angle = plane_waves(pattern, frequency, axes[:, 2], float(np.hypot(x[0], y[0])))
    valid = pattern.region.contains(directions)
    field, r = pattern.vector(directions[valid], frequency) @ axes, directions[valid] @ axes
    if not field.any():
        raise InputError("the scan supports no direction in front of the array")
    waves, weight = -wavenumber(frequency) * r, solid_angle[valid]
    power = weight @ dot(field, field.conj()).real

    # How two elements overlap depends only on the lag between them.
    across, up = (np.concatenate([v[0] - v[:0:-1], v - v[0]]) for v in (x, y))
    lags = grid_points(across, up, 0.0)
    row, column = (np.subtract.outer(i, i) + i.max() for i in np.indices((len(y), len(x))).reshape(2, -1))
    fits = []
    for element in _element_patterns(pattern, r):
        own = weight * dot(element, element.conj()).real
        overlap = fourier_sum(waves, own[:, None] + 0j, lags.reshape(-1, 3)).reshape(lags.shape[:2])
        seen = weight * dot(element.conj(), field)
        projection = fourier_sum(waves, seen[:, None], grid_points(x, y, 0.0).reshape(-1, 3))[:, 0]
        gram = overlap[row, column]
        inverse = np.linalg.inv(gram + DAMPING * own.sum() * np.eye(len(gram)))
        values = inverse @ projection
        left = 1 - (2 * np.vdot(values, projection) - np.vdot(values, gram @ values)).real / power
        # The share of a change in one element that shows in its own estimate.
        sharpness = 1 - DAMPING * own.sum() * inverse.diagonal().real.max()
        fits.append((max(left, 1e-6), sharpness, values))
    left, sharpness, values = min(fits, key=lambda fit: fit[0])

    found, residual_db = [], float(10 * np.log10(left))
    if sharpness < MIN_SHARPNESS:
        text = "the valid region is too narrow to tell elements at this pitch apart"
        found.append(Finding("elements-blurred", f"{text}, so a dead one may not show: scan a wider angle"))
    if residual_db > POOR_FIT_DB:
        text = f"the elements leave {100 * left:.0f} % of the far field unexplained: check their count"
        found.append(
            Finding("elements-fit", f"{text} and pitch, and that the array is centred on the origin")
        )
    values = values / np.median(abs(values)) * np.exp(-1j * np.angle(values.sum()))
    return Elements(x, y, values.reshape(len(y), len(x)), residual_db, tuple(found))


def _lattice(count: tuple[int, int], pitch: ArrayLike) -> list[Real]:
    counts, steps = np.asarray(count), np.atleast_1d(np.asarray(pitch, float))
    whole = counts.shape == (2,) and not (counts % 1).any() and counts.min() >= 1
    if not (whole and 1 < counts.prod() <= MAX_ELEMENTS):
        raise InputError(
            f"the array needs whole numbers of columns and rows, and 2 to {MAX_ELEMENTS} elements, not {count}"
        )
    if steps.shape not in {(1,), (2,)} or not ((steps > 0) & (steps < np.inf)).all():
        raise InputError(f"the pitch must be one or two positive lengths, not {in_mm(pitch)}")
    return [d * (np.arange(n) - (n - 1) / 2) for n, d in zip(counts, np.broadcast_to(steps, 2), strict=True)]


def _element_patterns(pattern: Pattern, r: Real) -> list[Complex]:
    along = np.append(jones(pattern.polarisation), 0j)
    dipole, slot = along - (r @ along)[:, None] * r, np.cross(np.cross(Z, along), r)
    return [dipole, slot, dipole + slot]
