"""Far-field files, in and out. The format follows the file's ending.

To add a format, write its module beside these, and list it in `TEXT_READERS`, in `WRITERS` or in both.
"""

import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.errors import InputError, NearfarWarning, issue_warning
from nearfar.analysis.core.frames import direction
from nearfar.analysis.core.measured_probe import MeasuredProbe
from nearfar.analysis.core.progress import working
from nearfar.analysis.formats.atomic import Writer, writer_for
from nearfar.analysis.formats.patterns import binary, cst, cut, feko, hfss, lines, sph, table
from nearfar.analysis.formats.patterns.contents import Contents, Samples
from nearfar.analysis.formats.patterns.grids import TEST_DIRECTIONS, Steps
from nearfar.analysis.formats.text import check_file, open_text
from nearfar.analysis.pattern.pattern import Pattern

TEXT_READERS: dict[str, Callable[[Path], Contents]] = {
    ".cut": cut.read,
    ".sph": sph.read,
    ".ffs": cst.read_source,
    ".ffe": feko.read,
    ".ffd": hfss.read,
}
WRITERS = {  # each takes the pattern, the path and the `Steps`
    ".csv": Writer("Table", table.write),
    ".mat": Writer("MATLAB", binary.write_mat),
    ".nc": Writer("netCDF", binary.write_netcdf),
    ".h5": Writer("HDF5", binary.write_netcdf),
    ".cut": Writer("TICRA cuts", cut.write),
    ".sph": Writer("TICRA modes", sph.write),
    ".ffs": Writer("CST", cst.write_source),
    ".ffd": Writer("HFSS", hfss.write),
}
MAX_SPARSE_CUTS = 6  # derived: so few whole cuts are 30 degrees apart or more, which is `WIDEST_GAP`


def is_pattern_file(path: str | Path) -> bool:
    """Whether a file holds a far field, as against a scan or anything else."""
    try:
        return _reader(Path(path)) is not None
    except InputError:
        return False


@working("reading the pattern")
def read_pattern(path: str | Path, frequencies: ArrayLike | None = None) -> Pattern:
    """Read a far field from a file.

    Parameters
    ----------
    path : str or Path
        A pattern table, CST text or .ffs, Feko .ffe, HFSS .ffd, TICRA .cut or .sph, or nearfar's .mat or netCDF.
    frequencies : array_like, optional
        In Hz. They choose among the file's. If the file does not name its own, they name them, in its order.

    Returns
    -------
    Pattern
        With the file's axes as the range frame, and the time factor exp(+jwt).

    Examples
    --------
    >>> from nearfar.devices import sim
    >>> write_pattern(sim.dipole().pattern([10e9]), "dipole.ffd")
    >>> print(f"{read_pattern('dipole.ffd').directivity_dbi():.2f}")
    1.76
    """
    return _contents(Path(path), frequencies).pattern()


def read_probe_pattern(path: str | Path) -> MeasuredProbe:
    """Read any far-field file as a probe's transmit pattern, looking along +z and polarised along +y."""
    contents, label = _contents(Path(path), None), str(Path(path).resolve())
    parts = [part for part in contents.parts if isinstance(part, Samples)]
    # The fit takes any directions, so long as they are more than a few cuts.
    if parts and len(np.unique(parts[0].phi.round(3) % 180)) > MAX_SPARSE_CUTS:
        rows = [np.lexsort([part.phi, part.theta]) for part in parts]
        directions = [part.directions[order] for part, order in zip(parts, rows, strict=True)]
        if not all(np.array_equal(directions[0], other) for other in directions):
            raise InputError(f"{path}: every frequency needs the same directions")
        fields = [part.vectors[order] for part, order in zip(parts, rows, strict=True)]
        return MeasuredProbe(label, contents.frequencies, directions[0], np.array(fields))
    pattern = contents.pattern()
    theta, phi = pattern.grid(*np.radians([3, 10]))
    towards = direction(theta[:, None], phi).reshape(-1, 3)
    fields = [pattern.vector(towards, frequency) for frequency in pattern.frequencies]
    return MeasuredProbe(label, pattern.frequencies, towards, np.array(fields))


@working("writing the pattern")
def write_pattern(
    pattern: Pattern, path: str | Path, theta_step: float | None = None, phi_step: float | None = None
) -> None:
    """Write a far field to a file, whole or not at all.

    Parameters
    ----------
    pattern : Pattern
        It is written as r E exp(+jkr) in the range frame, and is never normalised.
    path : str or Path
        Its ending chooses the format: .csv, .mat, .nc, .h5, .cut, .sph, .ffs or .ffd.
    theta_step, phi_step : float, optional
        In radians. The default is a tabulated pattern's own grid, and otherwise one degree.
    """
    path, ending = Path(path), Path(path).suffix.lower()
    writer_for(path, WRITERS, "pattern").write(pattern, path, Steps(theta_step, phi_step))
    if ending in TEXT_READERS and not pattern.valid(*TEST_DIRECTIONS).all():
        issue_warning(
            f"a {ending} file cannot mark the valid region, so {path.name} also holds directions outside it"
        )


def check_pattern_ending(path: str | Path) -> None:
    """Refuse a name that `write_pattern` would refuse."""
    writer_for(path, WRITERS, "pattern")


def _reader(path: Path) -> Callable[[Path], Contents] | None:
    ending = path.suffix.lower()
    if ending in TEXT_READERS:
        return TEXT_READERS[ending]
    if ending in binary.ENDINGS:
        return binary.read if binary.holds_pattern(path) else None
    with open_text(path) as file:
        head = re.sub(r"[^a-z\n]", "", file.read(2**16).lower())
    if re.search(r"(?m)^(?=.*(theta|phi)deg).*(re|im)e(theta|phi)", head):
        return table.read
    return cst.read_text if re.search(r"(?m)^thetadeg.*abs.*phase", head) else None


def _contents(path: Path, frequencies: ArrayLike | None) -> Contents:
    check_file(path, lines.LARGEST_FILE)
    if (read := _reader(path)) is None:
        raise InputError(
            f"{path} is not a far-field file. Those are {', '.join(TEXT_READERS)}, CST's text export, nearfar's "
            f"own .mat and netCDF patterns, and a table with the columns {', '.join(table.COLUMNS)}"
        )
    return read(path).at(frequencies)
