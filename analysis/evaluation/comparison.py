"""How two far fields differ, where both are valid."""

from dataclasses import replace
from typing import Any

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding, as_findings, reported
from nearfar.analysis.core.scan import NEAR_ENOUGH
from nearfar.analysis.core.units import GHZ, db10, db20, in_ghz
from nearfar.analysis.pattern.directivity import degree, quadrature
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.tabulated import Table, sparse_table

FITTED = "one complex factor at each frequency, by least squares, that takes A to B"
BETTER_FIT_DB = 10.0  # by which another reading of the data must fit better, to earn a warning; chosen
POOR_FIT_DB = -30.0  # of the peak; chosen: with a smaller error no other reading is tried
SAME_FREQUENCY = 1e-4  # relative; chosen
MIN_ORDER = 90  # of the quadrature; chosen, for steps of 2 degrees or less


def compare(a: Pattern, b: Pattern) -> dict[str, Any]:
    """Compare a far field A with a reference B, where both are valid.

    A is first multiplied by the one complex factor that fits best, over those directions::

        c = integral(conj(A) . B) / integral(|A|^2)        error = |c A - B| / max |B|

    Parameters
    ----------
    a, b : Pattern
        In the same frame. They are compared at each frequency that they share.

    Returns
    -------
    dict
        Ready for JSON: "warnings", "findings", and under "frequencies" a row for each, with
        "max_error_db", "rms_error_db", c as "scale_db" and "phase_deg", and the differences (A less B) of
        directivity, pointing and beamwidth. Each key ends in its unit. Beamwidths are in A's planes.
        A figure that one of them lacks, such as the directivity of one cut, is None.

    Examples
    --------
    >>> from nearfar.devices import sim
    >>> horn = sim.horn()
    >>> (row,) = compare(horn.pattern(30e9), horn.weighted(2).pattern(30e9))["frequencies"]
    >>> print(f"{row['scale_db']:.1f}", row["max_error_db"] < -100)
    6.0 True
    """
    b, found = aligned(b, a), []
    pairs = shared_frequencies(a.frequencies, b.frequencies)
    if any(abs(f - g) > SAME_FREQUENCY * f for f, g in pairs):
        found.append(Finding("frequency-mismatch", "A and B are at slightly different frequencies"))
    rows = [_row(a, b, *pair, found) for pair in pairs]
    own = [one.prefixed(name) for name, p in (("A: ", a), ("B: ", b)) for one in as_findings(p.warnings)]
    return {"fitted": FITTED, **reported([*own, *found]), "frequencies": rows}


def aligned(pattern: Pattern, like: Pattern) -> Pattern:
    """A pattern, described in the frame and polarisation of another's AUT."""
    return replace(pattern, aut=replace(like.aut, polarisation=like.polarisation))


def shared_frequencies(a: Real, b: Real) -> list[tuple[float, float]]:
    """The pairs that are each other's nearest, and near enough to stand for one another."""
    pairs = [(float(f), float(b[abs(b - f).argmin()])) for f in a]
    pairs = [(f, g) for f, g in pairs if abs(f - g) <= NEAR_ENOUGH * f and a[abs(a - g).argmin()] == f]
    if not pairs:
        raise InputError(f"the two share no frequency: one holds {in_ghz(a)} and the other {in_ghz(b)}")
    return pairs


def middle_frequency(a: Pattern, b: Pattern) -> float:
    """The middle one of A's frequencies that B shares."""
    pairs = shared_frequencies(a.frequencies, b.frequencies)
    return pairs[(len(pairs) - 1) // 2][0]


def common_fields(a: Pattern, b: Pattern, frequency: float) -> tuple[Complex, Complex, Real]:
    """Both fields (M, 3) where both are valid, and the solid angle that each direction stands for."""
    sources = [pattern.sources[pattern.index(frequency)] for pattern in (a, b)]
    if tables := [source for source in sources if isinstance(source, Table)]:
        # At the nodes of the coarser table, so that its interpolation does not count as an error.
        coarse = max(tables, key=lambda table: (table.is_sparse, table.solid_angles.mean()))
        directions, weights = coarse.directions, coarse.solid_angles
    else:
        azimuth = np.radians(np.arange(360))
        caps = [(p.region.axis, float(p.region.reach(azimuth).max()) or p.reach) for p in (a, b)]
        order = max(MIN_ORDER, 2 * max(map(degree, sources)))
        directions, weights = quadrature(order, *min(caps, key=lambda cap: cap[1]))
    valid = a.region.contains(directions) & b.region.contains(directions)
    fields = [pattern.vector(directions[valid], frequency) for pattern in (a, b)]
    if not (fields[0].any() and fields[1].any()):
        raise InputError("the two have no valid direction in common in which they radiate")
    return fields[0], fields[1], np.broadcast_to(weights, valid.shape)[valid]


def fitted_factor(a: Complex, b: Complex, weights: Real) -> complex:
    weighted = a * weights[:, None]
    return complex(np.vdot(weighted, b) / np.vdot(weighted, a))


def _errors(a: Complex, b: Complex, weights: Real) -> tuple[float, float]:
    """The largest and the rms, in dB."""
    error = np.linalg.norm(fitted_factor(a, b, weights) * a - b, axis=1) / np.linalg.norm(b, axis=1).max()
    return float(db20(error.max())), float(db10(np.average(error**2, weights=weights)))


def _row(a: Pattern, b: Pattern, frequency: float, of_b: float, found: list[Finding]) -> dict[str, Any]:
    ours, theirs, weights = common_fields(a, b, frequency)
    factor, (worst, rms) = fitted_factor(ours, theirs, weights), _errors(ours, theirs, weights)
    sizes = [np.linalg.norm(field, axis=1, keepdims=True) for field in (ours, theirs)]
    worst_size, rms_size = _errors(sizes[0], sizes[1], weights)
    if worst > POOR_FIT_DB and _errors(ours.conj(), theirs, weights)[1] < rms - BETTER_FIT_DB:
        text = "A fits B far better when conjugated: one may have the opposite time convention"
        found.append(Finding("time-convention", text))
    elif worst > POOR_FIT_DB and rms_size < rms - BETTER_FIT_DB:
        text = "the magnitudes agree far better than the fields: the phases may refer to different origins"
        found.append(Finding("phase-mismatch", f"{text}, or the polarisations differ"))
    peaks, beams = (a.peak(frequency), b.peak(of_b)), (a.beam(frequency), b.beam(of_b))
    apart = 2 * np.arcsin(min(1.0, float(np.linalg.norm(peaks[0].direction - peaks[1].direction)) / 2))
    levels = a.directivity_dbi(frequency), b.directivity_dbi(of_b)
    of_a, of_reference, difference = (
        dbi if np.isfinite(dbi) else None for dbi in (*levels, levels[0] - levels[1])
    )
    # The top of a cut is not the beam's, unless the beam lies on that cut.
    off_cuts = any(
        sparse_table(one.sources[0]) and not one.region.contains(other.direction)
        for one, other in ((a, peaks[1]), (b, peaks[0]))
    )
    row = {
        "freq_ghz": round(frequency / GHZ, 9),
        "max_error_db": worst,
        "rms_error_db": rms,
        "max_magnitude_error_db": worst_size,
        "scale_db": float(db20(factor)),
        "phase_deg": float(np.angle(factor, deg=True)),
        "solid_angle_sr": None if any(sparse_table(p.sources[0]) for p in (a, b)) else float(weights.sum()),
        "directivity_a_dbi": of_a,
        "directivity_b_dbi": of_reference,
        "directivity_difference_db": difference,
        "pointing_difference_deg": None if off_cuts else float(np.degrees(apart)),
    }
    widths: dict[str, float | None] = {}
    for plane in ("horizontal", "vertical"):
        first, second = (getattr(beam, f"{plane}_width") for beam in beams)
        widths[f"beamwidth_{plane}_difference_deg"] = first and second and float(np.degrees(first - second))
    return row | widths
