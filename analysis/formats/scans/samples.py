"""nearfar's own sample table, and the notes above it that hold the rest of a Scan."""

import re
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path
from typing import Any, cast

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.aut import aut_notes
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import from_json, to_json
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.probes import IDEAL, Dipole, UnknownProbe, named_probe
from nearfar.analysis.core.scan import Quantity, Scan, every_pose, poses_and_offsets
from nearfar.analysis.core.timing import Timing
from nearfar.analysis.core.units import GHZ, MM, MS, in_ghz
from nearfar.analysis.formats import tables
from nearfar.analysis.formats.scans.gather import distinct, gather
from nearfar.analysis.formats.tables import POSE_COLUMNS, POSE_UNITS, take_numbers
from nearfar.analysis.formats.text import TextTable, column_name, naming

SAMPLE_COLUMNS = (*POSE_COLUMNS, "freq_ghz", "re", "im")
RESERVED = re.compile(
    r"(aut|nearfar|background|drift|warning|note|scatterer|position|spoiled)(_.*)?|quantity|probe"
)
# The note of each of a scan's `unseen_errors`, and its unit.
UNSEEN_NOTES = {
    "position_accuracy": ("position_accuracy_mm", MM),
    "cable_phase": ("cable_phase_deg", np.pi / 180),
    "rebound": ("rebound_ratio", 1.0),
}
FLOWN = "nearfar_poses"  # the note of a table whose poses differ by frequency


def read_samples(table: TextTable) -> Scan:
    """Rows may come in any order, and repeated ones are averaged."""
    rows = table.read(SAMPLE_COLUMNS)
    if (rows[:, 9] <= 0).any():
        row = int(np.argmax(rows[:, 9] <= 0))
        raise InputError(f"{table.place(row)}: freq_ghz is {rows[row, 9]:g}, and must be positive")
    if FLOWN in table.notes:
        return _read_flown(table, rows)
    first, pose = distinct(rows[:, :9])
    frequency, values, position = rows[:, 9] * GHZ, rows[:, 10] + 1j * rows[:, 11], rows[first, :3] * MM
    frequencies, traces, found = gather(pose, frequency, values, position, lambda i: table.place(first[i]))
    poses = tables.poses_in(table, rows, first)
    with naming(table.path):
        return with_notes(Scan(poses, frequencies, traces), table.notes).warned(*found)


def _read_flown(table: TextTable, rows: Real) -> Scan:
    """Each row has a pose of its own. The first rows of each frequency make one trace, the second the next."""
    frequencies, counts = np.unique(rows[:, 9] * GHZ, return_counts=True)
    if counts.min() < counts.max():
        raise InputError(
            f"{table.path} has {counts.max()} rows for {in_ghz(frequencies[counts.argmax()])}, but "
            f"{counts.min()} for {in_ghz(frequencies[counts.argmin()])}: every sweep needs every frequency"
        )
    order = np.argsort(rows[:, 9], kind="stable").reshape(len(frequencies), -1).T
    poses, offsets = poses_and_offsets(
        tables.poses_in(table, rows, order.ravel()).table.reshape(*order.shape, 9)
    )
    notes = {key: text for key, text in table.notes.items() if key != FLOWN}
    with naming(table.path):
        scan = Scan(poses, frequencies, rows[order, 10] + 1j * rows[order, 11], pose_offsets=offsets)
        return with_notes(scan, notes)


def write_samples(scan: Scan, path: Path) -> None:
    notes, places = notes_of(scan), tables.pose_rows(scan.poses)
    if scan.pose_offsets is not None:
        notes[FLOWN], places = "by frequency", (every_pose(scan) / POSE_UNITS).round(9) + 0.0
    blocks = (
        np.column_stack(
            [np.broadcast_to(pose, (len(trace), 9)), scan.frequencies / GHZ, trace.real, trace.imag]
        )
        for pose, trace in zip(places, scan.values, strict=True)
    )
    tables.write_table(path, notes, SAMPLE_COLUMNS, blocks)


def notes_of(scan: Scan) -> dict[str, str]:
    notes: dict[str, str] = {}
    odd = count(1)
    for key, text in scan.metadata.items():
        if text and key and key == column_name(key) and not RESERVED.fullmatch(key):
            notes[key] = text
        else:
            number = next(odd)
            notes |= {f"note_{number}": f"name {key}", f"note_{number}_text": text}
    notes |= {**aut_notes(scan.aut), "quantity": scan.quantity}
    if scan.quantity == "s11" and isinstance(scan.probe, Dipole) and scan.probe.length:
        notes["scatterer_length_mm"] = f"{scan.probe.length / MM:.12g}"
    elif scan.probe != IDEAL:
        notes["probe"] = scan.probe.name
    if scan.position_error is not None:
        notes["position_error_mm"] = _spaced(scan.position_error / MM)
    if scan.drift_limit is not None:
        notes["drift_limit_db_deg"] = _spaced([scan.drift_limit[0], np.degrees(scan.drift_limit[1])])
    for name, size in scan.unseen_errors.items():
        notes[UNSEEN_NOTES[name][0]] = _spaced(size / UNSEEN_NOTES[name][1])
    if scan.timing:
        notes["nearfar_timing_ms"] = _spaced(np.divide(scan.timing, MS))
    if scan.spoiled:
        notes["spoiled_ghz"] = _spaced(np.divide(scan.spoiled, GHZ))
    notes |= {f"warning_{i}": text for i, text in enumerate(scan.warnings, 1)}
    if coded := to_json(scan.findings):
        notes["nearfar_findings"] = coded
    if scan.background is not None:
        notes |= {"background": "subtracted", "background_mean": _pairs(scan.background)}
    if scan.checks is not None:
        for i, (pose, row) in enumerate(
            zip(tables.pose_rows(scan.checks.poses), scan.checks.values, strict=True), 1
        ):
            notes[f"nearfar_check_{i}"] = f"{_spaced(pose)} {_pairs(row)}"
    drift = () if scan.drift is None else scan.drift
    return notes | {f"drift_{i}": _pairs(row) for i, row in enumerate(drift, 1)}


def with_notes(scan: Scan, given: dict[str, str]) -> Scan:
    """The inverse of `notes_of`."""
    notes, size = dict(given), len(scan.frequencies)
    tables.check_version(notes)

    def numbered(stem: str) -> list[str]:
        return list(takewhile(notes.__contains__, (f"{stem}_{i}" for i in count(1))))

    def trace(key: str) -> Complex:
        parts = take_numbers(notes, key, 2 * size)
        return np.zeros(size, complex) if parts is None else parts.view(complex)

    wire, error = take_numbers(notes, "scatterer_length_mm", 1), take_numbers(notes, "position_error_mm", 1)
    probe = notes.pop("probe", "ideal" if wire is None else f"wire:{wire[0]}")
    limit = take_numbers(notes, "drift_limit_db_deg", 2)
    spoiled = take_numbers(notes, "spoiled_ghz", len(notes.get("spoiled_ghz", "").split()))
    drift = [trace(key) for key in numbered("drift")]
    checks = [take_numbers(notes, key, 9 + 2 * size) for key in numbered("nearfar_check")]
    known: dict[str, Any] = {
        "checks": _checks(np.array(checks), scan.frequencies) if checks else None,
        "aut": tables.take_aut(notes),
        "quantity": cast(Quantity, notes.pop("quantity", scan.quantity).lower()),
        "warnings": from_json(notes.pop("nearfar_findings", ""), map(notes.pop, numbered("warning"))),
        "drift": np.array(drift) if drift else None,
        "background": trace("background_mean") if notes.pop("background", "") == "subtracted" else None,
        "spoiled": () if spoiled is None else tuple(_measured(scan, f * GHZ) for f in spoiled.tolist()),
        "probe": named_probe(probe) or UnknownProbe(probe),
        "position_error": None if error is None else abs(float(error[0])) * MM,
        "drift_limit": None if limit is None else (float(limit[0]), float(np.radians(limit[1]))),
    }
    for name, (key, unit) in UNSEEN_NOTES.items():
        if (stated := take_numbers(notes, key, 1)) is not None:
            known[name] = abs(float(stated[0])) * unit
    if (timing := take_numbers(notes, "nearfar_timing_ms", len(Timing._fields))) is not None:
        if not timing[-1] > 0:
            raise InputError(
                f"the last of nearfar_timing_ms is the sweeps' period, and cannot be {timing[-1]:g}"
            )
        known["timing"] = Timing(*(timing * MS).tolist())
    keys = [key for key in numbered("note") if notes[key].startswith("name ")]
    odd = {notes.pop(key).removeprefix("name "): notes.pop(f"{key}_text", "") for key in keys}
    return replace(scan, metadata=notes | odd, **known)


def _checks(rows: Real, frequencies: Real) -> Scan:
    """Each row is a pose, as in the table, and then the real and imaginary parts at each frequency."""
    return Scan(Poses.from_table(rows[:, :9] * POSE_UNITS), frequencies, rows[:, 9::2] + 1j * rows[:, 10::2])


def _measured(scan: Scan, frequency: float) -> float:
    """Exactly the scan's own frequency, if only rounding parts them."""
    return float(next(iter(scan.frequencies[np.isclose(scan.frequencies, frequency, rtol=1e-10)]), frequency))


def _spaced(values: Any) -> str:
    return " ".join(f"{value:.12g}" for value in np.ravel(values))


def _pairs(trace: Complex) -> str:
    return _spaced(np.column_stack([trace.real, trace.imag]))
