"""Files in and out. The format follows the file's ending."""

from pathlib import Path

import numpy as np

from nearfar.analysis.arrays import Complex, Real
from nearfar.analysis.errors import InputError
from nearfar.analysis.formats.tables import read_probe_table, read_samples, write_pattern_table, write_samples
from nearfar.analysis.formats.touchstone import is_touchstone, read_touchstone
from nearfar.analysis.pattern import Pattern
from nearfar.analysis.probes import Probe, named_probe
from nearfar.analysis.scan import Scan

DEGREE = np.pi / 180


def read_scan(paths: str | Path | list[Path], **options: object) -> Scan:
    """Read a sample table."""
    return read_samples(paths[0] if isinstance(paths, list) else paths)


def read_probe(source: str | Path) -> Probe:
    """A probe by its name (see `named_probe`), or from the file of its transmit pattern."""
    if probe := None if Path(source).is_file() else named_probe(str(source)):
        return probe
    if not Path(source).exists():
        raise InputError(
            f"probe {str(source)!r} is not a file, or ideal, wrNN, waveguide:WIDTH,HEIGHT or dipole:LENGTH"
        )
    return read_probe_table(source)


def read_background(path: str | Path) -> Scan | tuple[Real, Complex]:
    """A scan, or the frequencies and the one trace of a Touchstone file."""
    return read_touchstone(path) if is_touchstone(path) else read_scan(path)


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
