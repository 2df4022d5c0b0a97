"""Far-field files, in and out. What a file is follows from its ending and its content.

To add a format, write its module beside these, and list it in `TEXT_READERS` and `known.py`, in `WRITERS`
or in both.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.errors import InputError, issue_warning
from nearfar.analysis.core.frames import direction
from nearfar.analysis.core.measured_probe import MeasuredProbe
from nearfar.analysis.core.progress import working
from nearfar.analysis.formats.atomic import Writer, writer_for
from nearfar.analysis.formats.known import far_field_format, head_of, refuse_unsupported
from nearfar.analysis.formats.patterns import (
    binary,
    columns,
    cst,
    cut,
    feko,
    grd,
    hfss,
    lines,
    nec,
    planet,
    sph,
    table,
)
from nearfar.analysis.formats.patterns.contents import Contents
from nearfar.analysis.formats.patterns.grids import TEST_DIRECTIONS, Steps, check_steps
from nearfar.analysis.formats.patterns.samples import Samples
from nearfar.analysis.formats.scans.kind import field_of
from nearfar.analysis.formats.scans.lab import read_table
from nearfar.analysis.formats.scans.options import ReadOptions
from nearfar.analysis.formats.scans.sheet import ReadLog
from nearfar.analysis.formats.text import check_file, table_with
from nearfar.analysis.pattern.pattern import Pattern

TEXT_READERS: dict[str, Callable[[Path], Contents]] = {
    ".cut": cut.read,
    ".grd": grd.read,
    ".sph": sph.read,
    ".ffs": cst.read_source,
    ".ffe": feko.read,
    ".ffd": hfss.read,
    ".out": nec.read,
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
    ".msi": Writer("Planet", planet.write),
}
TABLE_OPTIONS = {  # the reading options that a far field in a table takes
    *("polarisation", "columns", "axes", "parameter", "time_convention"),
    *("frequency_unit", "angle_unit", "phase_unit", "magnitude"),
}
MAX_SPARSE_CUTS = 6  # derived: so few whole cuts are 30 degrees apart or more, which is `WIDEST_GAP`


def is_pattern_file(path: str | Path, options: ReadOptions | None = None) -> bool:
    """Whether a file is known to hold a far field. Where that cannot be told, reading it as a scan asks."""
    with suppress(InputError):
        return _reader(Path(path), options or ReadOptions())[1] == "far"
    return False


def read_pattern(path: str | Path, frequencies: ArrayLike | None = None, **options: Any) -> Pattern:
    """Read a far field from a file.

    Parameters
    ----------
    path : str or Path
        A pattern table or any other table over angles, CST text or .ffs, Feko .ffe, an HFSS report or .ffd,
        TICRA .cut, .grd or .sph, NEC's output, or nearfar's .mat or netCDF.
    frequencies : array_like, optional
        In Hz. They choose among the file's. If the file does not name its own, they name them, in its order.
    **options
        What a table leaves unsaid, as for `read_scan`: `polarisation`, `columns`, `time_convention`, the
        units, and `field`.

    Returns
    -------
    Pattern
        With the file's axes as the range frame, and the time factor exp(+jwt). From a few cuts or cones, the
        directivity is NaN, and `summary` gives the file's own peak level.

    Examples
    --------
    >>> from nearfar.devices import sim
    >>> write_pattern(sim.dipole().pattern([10e9]), "dipole.ffd")
    >>> print(f"{read_pattern('dipole.ffd').directivity_dbi():.2f}")
    1.76
    """
    return _contents(Path(path), frequencies, ReadOptions(**options)).pattern()


def read_probe_pattern(path: str | Path) -> MeasuredProbe:
    """Read any far-field file as a probe's transmit pattern, looking along +z and polarised along +y."""
    contents, label = _contents(Path(path), None, ReadOptions()), str(Path(path).resolve())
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
        Its ending chooses the format: .csv, .mat, .nc, .h5, .cut, .sph, .ffs, .ffd or .msi.
    theta_step, phi_step : float, optional
        In radians. The default is a tabulated pattern's own grid, and otherwise one degree.
    """
    path, ending = Path(path), Path(path).suffix.lower()
    check_steps(pattern, theta_step, phi_step)
    writer_for(path, WRITERS, "pattern").write(pattern, path, Steps(theta_step, phi_step))
    if ending in (*TEXT_READERS, ".msi") and not pattern.valid(*TEST_DIRECTIONS).all():
        issue_warning(
            f"a {ending} file cannot mark the valid region, so {path.name} also holds directions outside it"
        )


def check_pattern_ending(path: str | Path) -> None:
    """Refuse a name that `write_pattern` would refuse."""
    writer_for(path, WRITERS, "pattern")


def _reader(path: Path, options: ReadOptions) -> tuple[Callable[[Path], Contents], str | None]:
    """How the file is read as a far field, and whether it is "near" or "far", if that can be told."""
    refuse_unsupported(path)
    as_table = partial(columns.read, options=options)
    if path.suffix.lower() in binary.ENDINGS:
        return (binary.read, "far") if binary.holds_pattern(path) else (as_table, options.field)
    if ending := far_field_format(path):
        return TEXT_READERS[ending], "far"
    if not options.columns and not re.search("th|phi|ang|az|rot|tab|[θφϕ]", head_of(path)):
        return as_table, "near"
    ours = not options.columns and table_with(path, table.COLUMNS)
    field: str | None = "far" if ours else "near"
    with suppress(InputError):  # which the reader will meet again
        field = field_of(read_table(path, options, ReadLog(), head_only=True), options)
    return table.read if ours and field == "far" else as_table, field


def options_unused(path: str | Path, options: ReadOptions) -> set[str]:
    """The names of those reading options that do not apply to a far-field file."""
    given = options.given().keys() - {"frequencies"} - ({"field"} if options.field == "far" else set())
    return given - TABLE_OPTIONS if isinstance(_reader(Path(path), options)[0], partial) else given


def _contents(path: Path, frequencies: ArrayLike | None, options: ReadOptions) -> Contents:
    check_file(path, lines.LARGEST_FILE)
    if options.given() and (unused := options_unused(path, options)):
        raise InputError(f"{path} is read as a far field, to which `{min(unused)}=` does not apply")
    return _reader(path, options)[0](path).at(frequencies)
