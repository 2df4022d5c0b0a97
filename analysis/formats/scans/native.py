"""nearfar's own scans as MATLAB and netCDF files."""

import json
from pathlib import Path

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.record import arrays_of, describe, format_of, restore, to_xarray
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.formats.atomic import replacing
from nearfar.analysis.formats.scans.binary import read_variables
from nearfar.analysis.formats.scans.geometry import adjusted
from nearfar.analysis.formats.scans.grids import sheet_of
from nearfar.analysis.formats.scans.options import ReadOptions
from nearfar.analysis.formats.scans.sheet import ReadLog, Sheet
from nearfar.analysis.formats.text import naming


def read_binary(path: Path, options: ReadOptions, log: ReadLog) -> Sheet | Scan:
    """Our own file gives a scan, and a lab's a sheet."""
    kind, variables = read_variables(path)
    if "nearfar_format" not in variables:
        return sheet_of(path, kind, variables, options, log)
    log.note("format", f"nearfar scan, {kind}")
    with naming(path):
        if "position" not in variables:
            raise InputError("it holds no near-field samples")
        return adjusted(restore(Scan, str(variables.get("description")), variables), options, 1.0, 1.0)


def write_matlab(scan: Scan, path: Path) -> None:
    from scipy.io import savemat

    variables = {
        "nearfar_format": format_of(scan),
        "description": json.dumps(describe(scan)),
        **arrays_of(scan),
    }
    with replacing(path) as scratch, scratch.open("wb") as file:
        savemat(file, variables)


def write_netcdf(scan: Scan, path: Path) -> None:
    with replacing(path) as scratch:
        to_xarray(scan, split=True).to_netcdf(scratch, engine="h5netcdf")  # netCDF has no complex type
