"""What a report records of a measurement: what was measured, when, how and with what."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import worded
from nearfar.analysis.core.frames import angles, axes_about, unit
from nearfar.analysis.core.gate import Gate
from nearfar.analysis.core.probes import Probe
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import DECLARED, Settings
from nearfar.analysis.core.units import MM, in_ghz, in_mm
from nearfar.analysis.geometry.shape import Geometry
from nearfar.analysis.pattern.intervals import region_text
from nearfar.analysis.pattern.pattern import Pattern

NOT_RECORDED = "not recorded"
# A scan's notes that every report has a row for, and the headings of some that it may have.
ESSENTIAL = {
    "date": "Date of the scan",
    "scan": "Scan",
    "sweep": "Sweep",
    "positioner": "Positioner",
    "receiver": "Receiver",
}
HEADINGS = {
    "uid": "Run's uid",
    "scan_id": "Scan id",
    "tip_mm": "Probe's tip (mm)",
    "gate_ns": "Gate's centre and span (ns)",
}


def is_simulated(scan: Scan | None) -> bool:
    return scan is not None and "simulated" in scan.metadata


def run_name(scan: Scan) -> str:
    """What to call a stored run in a legend: its AUT and its number, and whether it is simulated."""
    number = scan.metadata.get("scan_id", "")
    name = f"{scan.aut.name}, scan {number}" if scan.aut.name else f"Scan {number}"
    return f"{name} (simulated)" if is_simulated(scan) and "simulated" not in name.lower() else name


def set_up(
    pattern: Pattern,
    scan: Scan | None,
    source: str,
    reference: str,
    settings: Settings,
    summary: Mapping[str, Any],
) -> list[tuple[str, str]]:
    """The headings and texts of the report's first table."""
    aut, reason = pattern.aut, summary["reason"] and f", because {worded(summary['reason'])}"
    rows = [
        ("Source", source),
        ("Reference", reference),
        ("AUT", aut.name),
        ("AUT size", in_mm(aut.size) if aut.size else ""),
        ("AUT tilt", "θ = {:g}°, φ = {:g}°".format(*np.degrees(aut.tilt)) if aut.tilt[0] else ""),
        *(() if scan is None else _measurement(scan, settings)),
        ("Frequencies of the result", in_ghz(pattern.frequencies)),
        ("Method", summary["method"] + reason),
        *((DECLARED[name].label, str(value)) for name, value in settings.items() if DECLARED[name].method),
        ("Co-polar", summary["polarisation"]),
        ("Valid region", region_text(summary)),
    ]
    return [(name, text) for name, text in rows if text]


def _measurement(scan: Scan, settings: Settings) -> list[tuple[str, str]]:
    notes = {"scan": surface_text(scan), "sweep": in_ghz(scan.frequencies), **scan.metadata}
    low, high = scan.poses.position.min(axis=0), scan.poses.position.max(axis=0)
    subtracted = settings.background is not None or scan.background is not None
    probe = settings.probe or scan.probe
    return [
        *((heading, notes.pop(key, NOT_RECORDED)) for key, heading in ESSENTIAL.items()),
        ("Samples", f"{len(scan)} traces of {scan.quantity}, from {in_mm(low)} to {in_mm(high)}"),
        ("Probe", probe.name if isinstance(probe, Probe) else str(probe)),
        ("Background", "subtracted" if subtracted else "not subtracted"),
        ("Time gate", _gate(settings.gate)),
        ("Drift", "" if scan.drift is None else f"corrected from {len(scan.drift)} returns to one pose"),
        *((HEADINGS.get(key, key.replace("_", " ").capitalize()), text) for key, text in notes.items()),
    ]


def surface_text(scan: Scan) -> str:
    """The kind and the dimensions of a scan, from its poses."""
    geometry, position = Geometry(scan.poses, scan.aut), scan.poses.position
    try:
        normal = geometry.normal
    except InputError:
        return "along a line"
    if normal is not None:
        local = position @ axes_about(normal) / MM
        width, height, _ = np.ptp(local, axis=0)
        return f"planar, size {width:.4g} x {height:.4g} mm, distance {local[:, 2].mean():.4g} mm"
    if geometry.radius:
        cap = np.degrees(angles(unit(position) @ scan.aut.axes)[0].max())
        return f"spherical, radius {geometry.radius / MM:.4g} mm, to {cap:.0f} deg from boresight"
    return "on a surface that is neither a plane nor a sphere"


def _gate(gate: Gate | bool | None) -> str:
    if isinstance(gate, Gate) and gate.centre is not None and gate.span is not None:
        return f"{gate.span * 1e9:g} ns wide, about {gate.centre * 1e9:g} ns"
    return "automatic" if gate else ""
