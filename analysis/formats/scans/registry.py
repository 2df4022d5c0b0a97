"""Every format of near-field file: how it is told from the others, read and written."""

from collections.abc import Callable
from pathlib import Path

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.formats.atomic import Writer, writer_for
from nearfar.analysis.formats.known import far_field_format, refuse_unsupported
from nearfar.analysis.formats.scans import binary, folder, native, samples, solvers
from nearfar.analysis.formats.scans.options import ReadOptions
from nearfar.analysis.formats.scans.sheet import ReadLog, Sheet
from nearfar.analysis.formats.touchstone import is_touchstone

Reader = Callable[[Path, ReadOptions, ReadLog], Sheet | Scan]
# The first test that a file passes gives its reader, or says why it is not read.
READERS: tuple[tuple[Callable[[Path], object], Reader | str], ...] = (
    (Path.is_dir, folder.read_folder),
    (binary.is_binary, native.read_binary),
    (is_touchstone, "is one trace; a scan is a folder of them with a pose table"),
    (far_field_format, "holds a far field, not near-field samples"),
    (solvers.is_feko, solvers.read_feko),
    (solvers.is_hfss, solvers.read_hfss),
)
WRITERS = {  # each takes the scan and the path
    ".csv": Writer("Table", samples.write_samples),
    ".mat": Writer("MATLAB", native.write_matlab),
    ".nc": Writer("netCDF", native.write_netcdf),
    ".h5": Writer("HDF5", native.write_netcdf),
    ".s1p": Writer("Touchstone", folder.write_folder),
    ".s2p": Writer("Touchstone", folder.write_folder),
}


def reader_for(path: Path) -> Reader:
    """Any other file is taken for a text table."""
    refuse_unsupported(path)
    reader = next((reader for test, reader in READERS if test(path)), folder.read_text)
    if isinstance(reader, str):
        raise InputError(f"{path} {reader}")
    return reader


@working("writing the samples")
def write_scan(scan: Scan, path: str | Path) -> None:
    """Write near-field samples to a file, whole or not at all.

    Parameters
    ----------
    scan : Scan
        The samples, with all that is known of the AUT and the probe.
    path : str or Path
        Its ending chooses the format: a sample table in mm and GHz (.csv), MATLAB (.mat) or netCDF (.nc, .h5)
        in SI units, or a folder of Touchstone files (.s1p, .s2p).
    """
    writer_for(path, WRITERS, "scan").write(scan, Path(path))


def check_scan_ending(path: str | Path) -> None:
    """Refuse a name that `write_scan` would refuse."""
    writer_for(path, WRITERS, "scan")
