"""A pattern's figures in the units that people read, ready for JSON."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.findings import Finding, reported
from nearfar.analysis.core.frames import angles
from nearfar.analysis.core.progress import counted
from nearfar.analysis.core.units import GHZ, in_ghz
from nearfar.analysis.pattern.budget import budget_summary
from nearfar.analysis.pattern.intervals import BOUNDS, INTERVALS, ON_AXIS_DEG
from nearfar.analysis.pattern.uncertainty import Uncertainty, blend

if TYPE_CHECKING:  # whose own methods use this module
    from nearfar.analysis.pattern.pattern import Pattern

ASSESSED = 5  # chosen: frequencies at which a summary works the uncertainty out, and interpolates between
# Each key's name in `Beam`, and the factor from that to the key's unit.
OF_BEAM = {
    "beamwidth_horizontal_deg": ("horizontal_width", 180 / np.pi),
    "beamwidth_vertical_deg": ("vertical_width", 180 / np.pi),
    "side_lobe_db": ("side_lobe_db", 1.0),
    "cross_polar_db": ("cross_polar_db", 1.0),
    "axial_ratio_db": ("axial_ratio_db", 1.0),
}


def summary_of(pattern: "Pattern") -> dict[str, Any]:
    frequencies, region, co = pattern.frequencies.tolist(), pattern.region, pattern.polarisation
    for frequency in counted(frequencies, "measuring the beam"):
        pattern.beam(frequency)
    findings = list(pattern.findings)
    if stray := [f for f in frequencies if not region.contains(pattern.peak(f).direction)]:
        findings.append(Finding("peak-outside", f"the peak lies outside the valid region at {in_ghz(stray)}"))
    assessed = along_band(pattern)
    return {
        "method": pattern.method,
        "reason": pattern.reason,
        **reported(findings),
        "polarisation": co if isinstance(co, str) else f"slant {np.degrees(co):.1f} deg",
        "valid_axis_deg": list(bearing(region.axis)),
        "valid_cone_deg": round(float(np.degrees(region.half_angle)), 2),
        "not_covered": assessed[0].not_covered if assessed else [],
        "budget": budget_at(pattern),
        "frequencies": [
            _row(pattern, f, assessed[i] if assessed else None) for i, f in enumerate(frequencies)
        ],
    }


def along_band(pattern: "Pattern") -> list[Uncertainty]:
    """The uncertainty at each frequency; none for a pattern that was not measured.

    Each costs many transforms, and it changes slowly along a sweep, so most are interpolated.
    """
    count = len(pattern.frequencies)
    places = np.interp(np.linspace(0, 2, ASSESSED), range(3), [0, pattern.index(), count - 1])
    nodes = np.unique(places.round().astype(int)) if count > ASSESSED else np.arange(count)
    chosen = counted(pattern.frequencies[nodes].tolist(), "working out the uncertainty")
    known = [found for frequency in chosen if (found := pattern.uncertainty(frequency))]
    return (
        [blend(known, float(np.interp(i, nodes, range(len(nodes))))) for i in range(count)] if known else []
    )


def row_at(pattern: "Pattern", frequency: float | None = None) -> dict[str, Any]:
    """A summary's row at one frequency, without the cost of the others."""
    return _row(pattern, float(pattern.frequencies[pattern.index(frequency)]), pattern.uncertainty(frequency))


def budget_at(pattern: "Pattern", frequency: float | None = None) -> dict[str, Any] | None:
    """A summary's "budget", at any frequency. None for a pattern that was not measured."""
    if (found := pattern.uncertainty(frequency)) is None:
        return None
    ghz = round(float(pattern.frequencies[pattern.index(frequency)]) / GHZ, 9)
    return {"freq_ghz": ghz, **budget_summary(found, pattern.beam(frequency).as_read, pattern.findings)}


def bearing(towards: Real) -> tuple[float, float]:
    """Theta and phi in degrees, rounded to what the peak search resolves. Phi is 0 on the axis."""
    theta, phi = (round(float(np.degrees(a)), 2) for a in angles(towards))
    return theta, phi % 360 if ON_AXIS_DEG <= theta <= 180 - ON_AXIS_DEG else 0.0


def _row(pattern: "Pattern", frequency: float, found: Uncertainty | None) -> dict[str, Any]:
    peak, beam = pattern.peak(frequency), pattern.beam(frequency)
    (theta, phi), has_power = bearing(peak.direction), np.isfinite(peak.power)
    row: dict[str, Any] = {
        "freq_ghz": round(frequency / GHZ, 9),
        "directivity_dbi": pattern.directivity_dbi(frequency) if has_power else None,
        "peak_theta_deg": theta,
        "peak_phi_deg": phi,
    }
    for key, (name, scale) in OF_BEAM.items():
        row[key] = (value := getattr(beam, name)) and scale * value
        if key in BOUNDS:
            row[BOUNDS[key]] = (bound := beam.at_least.get(name)) and scale * bound
    row |= {
        "radiated_power_w": peak.power if pattern.absolute and has_power else None,
        **dict.fromkeys(("unreliable", "spoiled"), frequency in pattern.unreliable_frequencies),
        **(pattern.details[pattern.index(frequency)] if pattern.details else {}),
        **(found.summary(peak, beam.as_read) if found else {}),
    }
    for key, bound_key in BOUNDS.items():
        interval = row.get(interval_key := INTERVALS[key][0])
        if row[bound_key] is None or interval is None:
            continue
        if interval[0] is None:  # a level that may be all error bounds nothing
            row[bound_key] = None
        if row[key] is None:
            row[interval_key] = None if interval[0] is None else [interval[0], None]
    return row
