"""nearfar's own CSV tables: samples, poses and patterns, in mm, GHz and degrees."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from nearfar.analysis.arrays import Index, Real
from nearfar.analysis.aut import AUT
from nearfar.analysis.errors import InputError
from nearfar.analysis.formats.atomic import replacing
from nearfar.analysis.formats.text import Layout, find_table, number
from nearfar.analysis.frames import direction, spherical_basis
from nearfar.analysis.measured_probe import MeasuredProbe
from nearfar.analysis.pattern import Pattern
from nearfar.analysis.poses import BadPose, Poses
from nearfar.analysis.probes import IDEAL, Dipole, UnknownProbe, named_probe
from nearfar.analysis.scan import Quantity, Scan
from nearfar.analysis.units import GHZ, MM, in_ghz, in_mm

FORMAT = 1
POSE_COLUMNS = ("x_mm", "y_mm", "z_mm", "px", "py", "pz", "nx", "ny", "nz")
SAMPLE_COLUMNS = (*POSE_COLUMNS, "freq_ghz", "re", "im")
PATTERN_COLUMNS = ("freq_ghz", "theta_deg", "phi_deg", "re_etheta", "im_etheta", "re_ephi", "im_ephi")
POSE_UNITS = np.array([MM] * 3 + [1.0] * 6)


def read_poses(path: str | Path) -> Poses:
    """Read a pose table."""
    table = find_table(Path(path), POSE_COLUMNS)
    rows = table.read(POSE_COLUMNS)
    return _poses(table, rows, np.arange(len(rows)))


def read_samples(path: str | Path) -> Scan:
    """Read a sample table. Rows may come in any order, and repeated ones are averaged."""
    table = find_table(Path(path), SAMPLE_COLUMNS)
    rows = table.read(SAMPLE_COLUMNS)
    if (rows[:, 9] <= 0).any():
        row = int(np.argmax(rows[:, 9] <= 0))
        raise InputError(f"{table.place(row)}: freq_ghz is {rows[row, 9]:g}, and must be positive")
    frequencies = np.unique(rows[:, 9])
    first, pose = _distinct(rows[:, :9])
    cell, size = (
        pose * len(frequencies) + np.searchsorted(frequencies, rows[:, 9]),
        len(first) * len(frequencies),
    )
    if size > len(rows) or not (count := np.bincount(cell, minlength=size)).all():
        poorest = np.bincount(np.unique(cell) // len(frequencies)).argmin()
        missing = np.setdiff1d(frequencies, rows[pose == poorest, 9])
        raise InputError(
            f"{table.place(first[poorest])}: the pose at {in_mm(rows[first[poorest], :3] * MM)} has no row "
            f"for {in_ghz(missing * GHZ)}; every pose needs every frequency"
        )
    values = (np.bincount(cell, rows[:, 10], size) + 1j * np.bincount(cell, rows[:, 11], size)) / count
    poses = _poses(table, rows, first)
    notes = dict(table.notes)
    try:
        check_version(notes)
        aut, quantity = take_aut(notes), cast(Quantity, notes.pop("quantity", "s21").lower())
        scan = Scan(poses, frequencies * GHZ, values.reshape(len(first), -1), aut, quantity, notes)
        scan = _with_known_errors(_with_probe(scan, notes), notes)
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None
    return scan.warned(f"{len(rows) - size} repeated rows were averaged") if len(rows) > size else scan


def read_probe_table(path: str | Path) -> MeasuredProbe:
    """Read a pattern table as a probe's transmit pattern."""
    rows = find_table(Path(path), PATTERN_COLUMNS).read(PATTERN_COLUMNS)
    rows = rows[np.lexsort(rows[:, 2::-1].T)]
    frequencies, counts = np.unique(rows[:, 0], return_counts=True)
    if np.ptp(counts) or np.ptp(rows[:, 1:3].reshape(len(counts), -1), axis=0).any():
        raise InputError(f"{path}: every frequency needs the same directions")
    theta, phi = np.radians(rows[: counts[0], 1:3].T)
    parts = (rows[:, 3::2] + 1j * rows[:, 4::2]).reshape(len(counts), -1, 2)
    fields = np.einsum("fmc,cmi->fmi", parts, spherical_basis(theta, phi))
    return MeasuredProbe(str(Path(path).resolve()), frequencies * GHZ, direction(theta, phi), fields)


def write_poses(poses: Poses, path: str | Path) -> None:
    write_table(path, {}, POSE_COLUMNS, [_tidy(poses)])


def write_samples(scan: Scan, path: str | Path) -> None:
    notes = {**scan.metadata, **aut_notes(scan.aut), "quantity": scan.quantity}
    if scan.background is not None:
        notes["background"] = "subtracted"
    if scan.quantity == "s11" and isinstance(scan.probe, Dipole) and scan.probe.length:
        notes["scatterer_length_mm"] = f"{scan.probe.length / MM:g}"
    elif scan.probe != IDEAL:
        notes["probe"] = scan.probe.name
    if scan.position_error is not None:
        notes["position_error_mm"] = f"{scan.position_error / MM:g}"
    if scan.spoiled:
        notes["spoiled_ghz"] = " ".join(f"{f / GHZ:.12g}" for f in scan.spoiled)
    blocks = (
        np.column_stack([np.tile(pose, (len(trace), 1)), scan.frequencies / GHZ, trace.real, trace.imag])
        for pose, trace in zip(_tidy(scan.poses), scan.values, strict=True)
    )
    write_table(path, notes, SAMPLE_COLUMNS, blocks)


def write_pattern_table(pattern: Pattern, path: str | Path, theta_step: float, phi_step: float) -> None:
    """Steps are in radians."""
    theta, phi = (a.ravel() for a in np.meshgrid(*pattern.grid(theta_step, phi_step), indexing="ij"))
    where, valid = np.degrees([theta, phi]), pattern.valid(theta, phi)

    def block(frequency: float) -> Real:
        parts = [part for e in pattern.field(theta, phi, frequency) for part in (e.real, e.imag)]
        return np.column_stack([np.full(len(theta), frequency / GHZ), *where, *parts, valid])

    write_table(path, {}, (*PATTERN_COLUMNS, "valid"), map(block, pattern.frequencies), digits=9)


def check_version(notes: dict[str, str]) -> None:
    """Take the format version out of a table's notes. A table with none is version 1."""
    if (version := notes.pop("nearfar_format", str(FORMAT))) != str(FORMAT):
        raise InputError(
            f"it is in format {version}, and this nearfar reads format {FORMAT}: upgrade nearfar"
        )


def take_aut(notes: dict[str, str]) -> AUT:
    """Take the AUT's description out of a table's notes."""
    size, tilt = take_numbers(notes, "aut_size_mm", 3), take_numbers(notes, "aut_tilt_deg", 2)
    slant = take_numbers(notes, "aut_slant_deg", 1)
    known: dict[str, Any] = {
        "size": None if size is None else size * MM,
        "tilt": (0, 0) if tilt is None else np.radians(tilt),
        "polarisation": notes.pop("aut_polarisation", "").lower() or None,
        "name": notes.pop("aut_name", ""),
    }
    return AUT(**known if slant is None else {**known, "polarisation": float(np.radians(slant[0]))})


def take_numbers(notes: dict[str, str], key: str, count: int) -> Real | None:
    if key not in notes:
        return None
    text = notes.pop(key)
    # A spreadsheet may have made a cell of each number, and given it a decimal comma.
    for separator in (r"[,;\s\"]+", r"(?:, |[;\s\"])+"):
        try:
            values = [number(part) for part in re.split(separator, text) if part]
        except ValueError:
            continue
        if len(values) == count:
            return np.array(values)
    raise InputError(f"{key} needs {count} number{'s' * (count > 1)}, not {text!r}")


def aut_notes(aut: AUT) -> dict[str, str]:
    notes = {"aut_name": aut.name}
    if aut.size:
        notes["aut_size_mm"] = ", ".join(f"{side / MM:.10g}" for side in aut.size)
    if aut.tilt[0]:
        notes["aut_tilt_deg"] = ", ".join(f"{angle:.10g}" for angle in np.degrees(aut.tilt))
    if isinstance(aut.polarisation, str):
        notes["aut_polarisation"] = aut.polarisation
    elif aut.polarisation is not None:
        notes["aut_slant_deg"] = f"{np.degrees(aut.polarisation):.10g}"
    return notes


def _with_probe(scan: Scan, notes: dict[str, str]) -> Scan:
    wire = take_numbers(notes, "scatterer_length_mm", 1)
    name = notes.pop("probe", "ideal" if wire is None else f"wire:{wire[0]}")
    if notes.pop("background", "") == "subtracted":
        scan = replace(scan, background=np.zeros(len(scan.frequencies), complex))
    if probe := named_probe(name):
        return replace(scan, probe=probe)
    return replace(scan, probe=UnknownProbe(name))


def _with_known_errors(scan: Scan, notes: dict[str, str]) -> Scan:
    error = take_numbers(notes, "position_error_mm", 1)
    spoiled = take_numbers(notes, "spoiled_ghz", len(notes.get("spoiled_ghz", "").split()))
    return replace(
        scan,
        position_error=None if error is None else abs(float(error[0])) * MM,
        spoiled=() if spoiled is None else tuple((spoiled * GHZ).tolist()),
    )


def _distinct(rows: Real) -> tuple[Index, Index]:
    """The first of each distinct row, in the file's order, and which of them each row equals."""
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    keys = (rows[starts] + 0.0).view(f"V{8 * rows.shape[1]}").ravel()  # adding zero makes -0.0 equal 0.0
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first))
    return starts[np.sort(first)], np.repeat(rank[which], np.diff(starts, append=len(rows)))


def _poses(table: Layout, rows: Real, chosen: Index) -> Poses:
    try:
        return Poses.from_table(rows[chosen, :9] * POSE_UNITS)
    except BadPose as fault:
        raise InputError(f"{table.place(chosen[fault.row])}: {fault.cause}") from None


def _tidy(poses: Poses) -> Real:
    """Without the rounding dust that rotations leave in place of zeros."""
    return (poses.table / POSE_UNITS).round(9) + 0.0


def write_table(
    path: str | Path, notes: Mapping[str, str], names: Sequence[str], blocks: Iterable[Real], digits: int = 12
) -> None:
    row = ",".join([f"%.{digits}g"] * len(names)) + "\n"
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        for key, value in {**notes, "nearfar_format": str(FORMAT)}.items() if notes else ():
            # A cell that starts with = + - or @ is a formula to a spreadsheet.
            text = re.sub(
                r"""([,;])(?=[ "]*(?:[=@]|[-+](?![\d. ]+(?:[,;]|$))))""", r"\1'", " ".join(value.split())
            )
            file.write(f"# {key}: {text}\n" if text else "")
        file.write(",".join(names) + "\n")
        for block in blocks:
            file.write(row * len(block) % tuple(block.ravel().tolist()))
