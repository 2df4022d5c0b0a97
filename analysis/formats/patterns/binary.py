"""nearfar's own patterns as MATLAB and netCDF files. Both hold the same arrays and facts."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import from_json
from nearfar.analysis.core.frames import unit
from nearfar.analysis.core.units import GHZ
from nearfar.analysis.formats.atomic import replacing
from nearfar.analysis.formats.patterns.contents import Contents
from nearfar.analysis.formats.patterns.grids import Steps
from nearfar.analysis.formats.patterns.samples import Samples
from nearfar.analysis.formats.tables import check_version, take_aut
from nearfar.analysis.pattern.dataset import AXES, FIELDS, MOST_VALUES, arrays_of, dataset, notes_of
from nearfar.analysis.pattern.details import Details
from nearfar.analysis.pattern.level import FILE_LEVELS
from nearfar.analysis.pattern.pattern import Pattern

ENDINGS = (".mat", ".nc", ".h5", ".hdf5")


def write_netcdf(pattern: Pattern, path: Path, steps: Steps) -> None:
    data = dataset(pattern, *steps)
    for name in FIELDS:  # netCDF has no complex numbers
        data[f"{name}_re"], data[f"{name}_im"] = data[name].real, data[name].imag
    with replacing(path) as scratch:
        data.drop_vars(FIELDS).to_netcdf(scratch, engine="h5netcdf")


def write_mat(pattern: Pattern, path: Path, steps: Steps) -> None:
    from scipy.io import savemat

    arrays = {name: values for name, (_, values) in arrays_of(pattern, *steps).items()}
    with replacing(path) as scratch, scratch.open("wb") as file:
        savemat(file, arrays | notes_of(pattern))


def holds_pattern(path: Path) -> bool:
    try:
        return {"nearfar_format", "theta_deg"} <= set(names := _sizes(path)) and "radiated_power" in names
    except Exception:  # the libraries raise whatever a foreign file trips
        return False


def _sizes(path: Path) -> dict[str, int]:
    """How many values each entry holds, without unpacking any."""
    if path.suffix.lower() == ".mat":
        from scipy.io import whosmat

        return {name: int(np.prod(shape, dtype=float)) for name, shape, _ in whosmat(str(path))}
    import h5py

    with h5py.File(path, "r") as file:
        return dict.fromkeys(file.attrs, 1) | {name: getattr(item, "size", 0) for name, item in file.items()}


def _entries(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    if sum(_sizes(path).values()) > 2 * MOST_VALUES:
        raise InputError(f"it holds over {2 * MOST_VALUES:,} numbers, which is the limit")
    if path.suffix.lower() == ".mat":
        from scipy.io import loadmat

        found = {k: v for k, v in loadmat(str(path)).items() if isinstance(v, np.ndarray)}
        return found, {key: "".join(text.ravel()) for key, text in found.items() if text.dtype.kind == "U"}
    import xarray

    data = xarray.load_dataset(path, engine="h5netcdf")
    for name in FIELDS:
        data[name] = data[f"{name}_re"] + 1j * data[f"{name}_im"]
    found = {str(name): array.values for name, array in data.transpose(*AXES).variables.items()}
    return found, {key: str(text) for key, text in data.attrs.items()}


def read(path: Path) -> Contents:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _contents(path, *_entries(path))
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None
    except Exception as fault:  # the libraries raise whatever a damaged file trips
        raise InputError(f"{path} is damaged, or not as nearfar wrote it ({fault!r})") from None


def _contents(path: Path, arrays: dict[str, Any], notes: dict[str, str]) -> Contents:
    check_version(notes)
    frequencies, *axes, powers = (np.ravel(arrays[name]).astype(float) for name in (*AXES, "radiated_power"))
    axis = np.array(notes["valid_axis"].split(), float).reshape(3)
    if not (np.isfinite(np.concatenate([*axes, axis])).all() and axis.any() and len(frequencies)):
        raise InputError("its angles, frequencies or valid_axis are missing or not finite")
    theta, phi = (a.ravel() for a in np.meshgrid(*axes, indexing="ij"))
    fields = np.stack([arrays[name] for name in FIELDS], axis=-1).astype(complex)
    valid = arrays["valid"].astype(bool).reshape(len(theta))
    parts = [
        Samples(f * GHZ, theta, phi, values.reshape(len(theta), 2), valid, power)
        for f, values, power in zip(frequencies.tolist(), fields, powers.tolist(), strict=True)
    ]
    levels = {key: np.ravel(arrays[key]).tolist() for key in FILE_LEVELS if key in arrays}
    for i, part in enumerate(parts):
        known = {key: float(values[i]) for key, values in levels.items() if np.isfinite(values[i])}
        parts[i] = replace(part, levels=cast(Details, known))
    facts = {
        "aut": take_aut(notes),
        "absolute": notes["field_unit"] == "V",
        "simulated": "simulated" in notes,
        "dual_polarised": notes["polarisations"] == "2",
        "spoiled": tuple((GHZ * frequencies[arrays["spoiled"].ravel().astype(bool)]).tolist()),
    }
    findings = from_json(notes.get("nearfar_findings", ""), notes.get("warnings", "").splitlines())
    return Contents(path, notes["method"], parts, findings, facts, unit(axis))
