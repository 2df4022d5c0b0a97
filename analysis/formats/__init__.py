"""Files in and out. The format follows the file's ending."""

from pathlib import Path

import numpy as np

from nearfar.analysis.errors import InputError
from nearfar.analysis.formats.tables import read_samples, write_pattern_table, write_samples
from nearfar.analysis.pattern import Pattern
from nearfar.analysis.scan import Scan

DEGREE = np.pi / 180


def read_scan(path: str | Path) -> Scan:
    """Read a sample table."""
    return read_samples(path)


def write_scan(scan: Scan, path: str | Path) -> None:
    """Write a sample table."""
    _check_ending(Path(path))
    write_samples(scan, path)


def write_pattern(
    pattern: Pattern, path: str | Path, theta_step: float = DEGREE, phi_step: float = DEGREE
) -> None:
    """Write a pattern table, in steps of so many radians."""
    _check_ending(Path(path))
    write_pattern_table(pattern, path, theta_step, phi_step)


def _check_ending(path: Path) -> None:
    if path.suffix.lower() != ".csv" and not path.is_char_device():
        raise InputError(f"cannot write {path}: the name must end in .csv")
