"""One scan from one or more files, with a log of what was understood of them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.scan import Scan, with_rows
from nearfar.analysis.formats.scans.assemble import assemble
from nearfar.analysis.formats.scans.kind import field_of
from nearfar.analysis.formats.scans.options import ReadOptions
from nearfar.analysis.formats.scans.plausibility import check_plausibility
from nearfar.analysis.formats.scans.registry import reader_for
from nearfar.analysis.formats.scans.samples import with_notes
from nearfar.analysis.formats.scans.sheet import ReadLog, Sheet
from nearfar.analysis.formats.tables import POSE_COLUMNS
from nearfar.analysis.formats.text import naming, table_with

Paths = str | Path | Sequence[str | Path]


def read_scan(paths: Paths, **options: Any) -> Scan:
    """Read near-field samples from a file, a folder of Touchstone files, or several files that make one scan.

    The error for what a file leaves unsaid names the keywords to give.

    Parameters
    ----------
    paths : str, Path or a sequence of them
        A sample table, nearfar's .mat or netCDF, a lab's text table, .mat or HDF5, an export of CST, HFSS or
        Feko, or a folder. Several files hold the polarisations or the frequencies of one scan.
    **options
        What the file leaves unsaid; `ReadOptions` describes each. `frequencies` (Hz), `distance` and `origin`
        (metres), `polarisation`, `length_unit`, `frequency_unit`, `angle_unit`, `phase_unit`, `magnitude`,
        `time_convention`, `columns`, `axes`, `parameter`, `step` (metres) and `field`.

    Returns
    -------
    Scan
        In SI units in the range frame, with the time factor exp(+jwt). Its findings say what had to be assumed.

    Examples
    --------
    >>> _ = Path("lab.csv").write_text("x,y,re,im\\n-1,-1,1,0\\n1,-1,1,0\\n-1,1,1,0\\n1,1,1,0\\n")
    >>> scan = read_scan("lab.csv", length_unit="cm", distance=0.05, frequencies=10e9, polarisation="y")
    >>> scan.poses.position[0].tolist()
    [-0.01, -0.01, 0.05]
    """
    log = examine(paths, ReadOptions(**options))
    if log.scan is None:
        raise InputError(f"{_listed(paths)[0]}: {'; '.join(log.questions)}")
    return log.scan


@working("reading the samples")
def examine(paths: Paths, options: ReadOptions) -> ReadLog:
    """What can be made of the files, and what is still to be asked."""
    log = ReadLog()
    with np.errstate(all="ignore"):  # absurd numbers end as errors of our own
        parts = [reader_for(path)(path, options, log) for path in _listed(paths)]
        sheets, scans = [p for p in parts if isinstance(p, Sheet)], [p for p in parts if isinstance(p, Scan)]
        if far := next((sheet for sheet in sheets if field_of(sheet, options) == "far"), None):
            raise InputError(
                f"{far.path} holds a far field; if it is a near field on a sphere, give `field='near'` and `distance=`"
            )
        if sheets and scans:
            raise InputError(f"{sheets[0].path} cannot be joined to nearfar's own format: convert it first")
        scan = assemble(sheets, options, log) if sheets else _joined(scans, _listed(paths))
        if scan is None:
            return log
        names_files = len(sheets) == 1 and sheets[0].find("file")
        if names_files and (table := table_with(sheets[0].path, POSE_COLUMNS)):
            with naming(table.path):
                scan = with_notes(scan, table.notes)
        log.note("time convention", f"exp({options.time_convention or '+jwt'})")
        if options.time_convention == "-jwt":
            scan = _conjugated(scan)
        elif options.time_convention is None and sheets:
            log.note("time convention", "assumed, as a VNA reports it; see `time_convention=`")
        log.scan = scan.warned(*log.warnings, *check_plausibility(scan, options.time_convention == "+jwt"))
    log.warnings = list(log.scan.warnings)
    return log


def _conjugated(scan: Scan) -> Scan:
    arrays = {name: getattr(scan, name) for name in ("values", "drift", "background")}
    checks = None if scan.checks is None else _conjugated(scan.checks)
    return replace(scan, checks=checks, **{name: a.conj() for name, a in arrays.items() if a is not None})


def _listed(paths: Paths) -> list[Path]:
    if not (found := [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]):
        raise InputError("there is no file to read")
    return found


def _joined(scans: list[Scan], paths: list[Path]) -> Scan:
    first = scans[0]
    for scan, path in zip(scans[1:], paths[1:], strict=True):
        if not np.array_equal(scan.frequencies, first.frequencies) or scan.quantity != first.quantity:
            raise InputError(f"{path} and {paths[0]} do not hold the same quantity at the same frequencies")
        first = _stacked(first, scan).warned(*scan.warnings)
    return first


def _stacked(first: Scan, second: Scan) -> Scan:
    checks = _stacked(first.checks, second.checks) if first.checks and second.checks else None
    return replace(with_rows(first, second), checks=checks or first.checks or second.checks)
