"""A text table, and a folder of Touchstone files with one for each row of such a table."""

import math
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np

from nearfar.analysis.core.errors import InputError, storage_errors
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.units import GHZ, MM, in_ghz
from nearfar.analysis.formats.scans.geometry import adjusted
from nearfar.analysis.formats.scans.grids import lattice
from nearfar.analysis.formats.scans.lab import read_table
from nearfar.analysis.formats.scans.names import Column, listed
from nearfar.analysis.formats.scans.options import ReadOptions
from nearfar.analysis.formats.scans.samples import SAMPLE_COLUMNS, notes_of, read_samples
from nearfar.analysis.formats.scans.sheet import ReadLog, Sheet
from nearfar.analysis.formats.tables import POSE_COLUMNS, note_lines, pose_rows
from nearfar.analysis.formats.text import MAX_VALUES, find_table, naming, table_with
from nearfar.analysis.formats.touchstone import is_touchstone, read_touchstone, touchstone_text

POSES = "poses.csv"


def read_text(path: Path, options: ReadOptions, log: ReadLog, *, in_folder: bool = False) -> Sheet | Scan:
    """Our own sample table gives a scan, and any other table a sheet."""
    if not options.columns and table_with(path, SAMPLE_COLUMNS[:-1]):
        log.note("format", "nearfar sample table")
        scan = read_samples(find_table(path, SAMPLE_COLUMNS))
        with naming(path):
            return adjusted(scan, options, MM, GHZ)
    sheet = read_table(path, options, log)
    if options.step and not any(sheet.find(role) for role in ("x", "y", "theta", "phi")):
        _add_lattice(sheet, options, log)
    only_poses = not any(c.is_value for c in sheet.columns) and sum(bool(c.role) for c in sheet.columns) > 1
    beside = path.parent.glob("*.[sS]?[pP]")
    if only_poses and (in_folder or sheet.find("file") or any(map(is_touchstone, beside))):
        _add_traces(sheet, options, log)
    return sheet


def _add_lattice(sheet: Sheet, options: ReadOptions, log: ReadLog) -> None:
    """Give a list of values the places of a square scan, in which every row runs the same way."""
    count = len(sheet.data[0])
    if (side := math.isqrt(count)) ** 2 != count:
        raise InputError(f"{sheet.path}: {count} values do not fill a square, so they need columns x and y")
    for column, places in lattice(sheet.path, (side, side), options, log):
        sheet.columns, sheet.data = [*sheet.columns, column], [*sheet.data, places.ravel()]


def read_folder(folder: Path, options: ReadOptions, log: ReadLog) -> Sheet | Scan:
    tables = [path for path in _files(folder) if path.suffix.lower() in (".csv", ".txt", ".tsv", ".dat")]
    tables = [path for path in tables if path.name.lower().startswith("pos")] or tables
    if len(tables) != 1:
        text = f"{folder} needs one pose table, such as {POSES}, beside its Touchstone files"
        names = listed([path.name for path in tables])
        raise InputError(f"{text}; it has {names}, so name the right one in its place" if tables else text)
    return read_text(tables[0], options, log, in_folder=True)


def _files(folder: Path) -> list[Path]:
    """In the order that a person would count them: 2 before 10."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as fault:
        raise InputError(f"cannot read {folder}: {fault.strerror}") from None
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda m: m[0].zfill(20), path.name.lower()))


def _add_traces(sheet: Sheet, options: ReadOptions, log: ReadLog) -> None:
    """Give a pose table the values of the Touchstone files that it names, or else of those beside it."""
    folder = sheet.path.parent
    if named := sheet.find("file"):
        names = [str(name) for name in named[1]]
        paths = [folder / name.replace("\\", "/") for name in names]
        for row, (name, path) in enumerate(zip(names, paths, strict=True)):
            if "\0" in name or ".." in path.parts[len(folder.parts) :] or not path.is_relative_to(folder):
                raise InputError(f"{sheet.where(row)}: {name!r} is not a file in the table's folder")
    else:
        paths = [path for path in _files(folder) if is_touchstone(path)]
        if len(paths) != len(sheet.data[0]):
            raise InputError(
                f"{sheet.path} has {len(sheet.data[0])} poses for {len(paths)} Touchstone files: "
                "name each pose's file in a column 'file'"
            )
        text = f"{sheet.path.name} has no column 'file', so its rows are paired with the files in the order"
        log.warn("file-order", f"{text} of their names, from {paths[0].name} to {paths[-1].name}")
    reflection = paths[0].suffix.lower() == ".s1p" or bool(sheet.mention(r"quantity:\s*s11"))
    parameter = options.parameter or ("s11" if reflection else "s21")
    frequencies = read_touchstone(paths[0], parameter)[0]
    if len(frequencies) * len(paths) > MAX_VALUES:
        raise InputError(f"{folder} holds more than the limit of {MAX_VALUES} values")
    traces = np.empty((len(frequencies), len(paths)), complex)
    for row, path in enumerate(paths):
        own, trace = read_touchstone(path, parameter)
        if own.shape != frequencies.shape or not np.allclose(own, frequencies, rtol=1e-9):
            raise InputError(f"{path} holds {in_ghz(own)}, but {paths[0].name} holds {in_ghz(frequencies)}")
        traces[:, row] = trace
    sheet.kind = "Touchstone files with a pose table"
    sheet.columns += [Column(in_ghz(f), "complex", "", parameter, f) for f in frequencies.tolist()]
    sheet.data += list(traces)


def write_folder(scan: Scan, path: Path) -> None:
    """The folder appears whole. It replaces only one that holds nothing but such a scan."""
    ending = path.suffix.lower()
    if ending == ".s1p" and scan.quantity != "s11":
        raise InputError(f"cannot write {path}: one port holds only a reflection, so end the name in .s2p")
    if scan.pose_offsets is not None:
        raise InputError(
            f"cannot write {path}: a flown scan has a pose for each frequency, and a Touchstone file has one for "
            "all, so end the name in .csv, .mat or .nc"
        )
    if path.exists() and not (
        path.is_dir() and all(re.fullmatch(rf"{POSES}|pose_\d+\.s[12]p", p.name) for p in _files(path))
    ):
        raise InputError(f"cannot write the folder {path}: something else has that name")
    names = [f"pose_{row:0{len(str(len(scan)))}d}{ending}" for row in range(1, len(scan) + 1)]
    poses = [",".join(f"{value:.12g}" for value in pose) for pose in pose_rows(scan.poses)]
    rows = [f"{pose},{name}" for pose, name in zip(poses, names, strict=True)]
    with storage_errors(f"write {path}"):
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=f".{path.name}-", dir=path.parent))
        new, old = scratch / "new", scratch / "old"
        try:
            new.mkdir()
            table = "\n".join([",".join([*POSE_COLUMNS, "file"]), *rows, ""])
            (new / POSES).write_text(note_lines(notes_of(scan)) + table, encoding="utf-8")
            for name, trace in zip(names, scan.values, strict=True):
                text = touchstone_text(scan.frequencies, trace, int(ending[2]), scan.quantity == "s11")
                (new / name).write_text(text, encoding="ascii")
            if path.exists():
                path.rename(old)
            new.rename(path)
        finally:
            if old.exists() and not path.exists():
                old.rename(path)
            shutil.rmtree(scratch, ignore_errors=True)
