"""Everything in a Scan as a description that JSON can hold and named arrays, in SI units; and as xarray.

`Scan`'s own methods use this module, so it cannot import `Scan`: whatever makes one is handed the class.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import as_findings, reported
from nearfar.analysis.core.measured_probe import MeasuredProbe
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.probes import Probe, UnknownProbe, named_probe
from nearfar.analysis.core.timing import Timing

if TYPE_CHECKING:
    import xarray

_Scan = TypeVar("_Scan")
FORMAT = 1
# Only for poses that differ by frequency, which a reader of format 1 would take for the same.
FLOWN_FORMAT = 2
# The dimensions, unit and meaning of each array.
ARRAYS = {
    "frequency": (("frequency",), "Hz", "frequency"),
    "position": (("sample", "axis"), "m", "probe's position in the range frame"),
    "polarisation": (("sample", "axis"), "1", "probe's polarisation"),
    "look": (("sample", "axis"), "1", "direction in which the probe looks"),
    "trace": (("sample", "frequency"), "1", "samples, with time factor exp(+jwt)"),
    "drift": (("visit", "frequency"), "1", "each return to the reference pose over the first"),
    "background": (("frequency",), "1", "mean of the background that was subtracted"),
    "probe_frequency": (("probe_frequency",), "Hz", "frequency of the probe's pattern"),
    "probe_direction": (("direction", "axis"), "1", "direction of the probe's pattern"),
    "probe_field": (("probe_frequency", "direction", "axis"), "1", "probe's transmit pattern"),
    "check_position": (("check", "axis"), "m", "probe's position at a check pose"),
    "check_polarisation": (("check", "axis"), "1", "probe's polarisation at a check pose"),
    "check_look": (("check", "axis"), "1", "direction in which the probe looks at a check pose"),
    "check_trace": (("check", "frequency"), "1", "samples at the check poses"),
    **{
        f"{part}_offset": (("sample", "frequency", "axis"), unit, f"to add to the {part} at each frequency")
        for part, unit in (("position", "m"), ("polarisation", "1"), ("look", "1"))
    },
}
POSE_PARTS = ("position", "polarisation", "look")
COMPLEX = ("trace", "drift", "background", "probe_field", "check_trace")


def format_of(scan: Any) -> int:
    """The oldest format that holds it."""
    return FORMAT if scan.pose_offsets is None else FLOWN_FORMAT


def describe(scan: Any) -> dict[str, Any]:
    return {
        "nearfar_format": format_of(scan),
        "quantity": scan.quantity,
        "aut": asdict(scan.aut),
        "probe": scan.probe.name,
        "metadata": dict(scan.metadata),
        **reported(scan.findings),
        "spoiled": [float(f) for f in scan.spoiled],
        "position_error": scan.position_error,
        "drift_limit": scan.drift_limit,
        "unseen_errors": scan.unseen_errors,
        **({"timing": scan.timing._asdict()} if scan.timing else {}),
    }


def arrays_of(scan: Any, split: bool = False) -> dict[str, Any]:
    """With `split`, each complex array becomes NAME_re and NAME_im."""
    poses, probe = scan.poses, scan.probe
    arrays = [
        scan.frequencies,
        poses.position,
        poses.polarisation,
        poses.look,
        scan.values,
        scan.drift,
        scan.background,
    ]
    if isinstance(probe, MeasuredProbe):
        arrays += [probe.frequencies, probe.directions, probe.fields]
    found = {name: array for name, array in zip(ARRAYS, arrays, strict=False) if array is not None}
    if scan.checks is not None:
        found |= {f"check_{part}": getattr(scan.checks.poses, part) for part in POSE_PARTS}
        found["check_trace"] = scan.checks.values
    if scan.pose_offsets is not None:
        found |= zip((f"{part}_offset" for part in POSE_PARTS), np.dsplit(scan.pose_offsets, 3), strict=True)
    for name in [name for name in COMPLEX if split and name in found]:
        whole = found.pop(name)
        found |= {f"{name}_re": whole.real, f"{name}_im": whole.imag}
    return found


def restore(
    kind: Callable[..., _Scan], description: Mapping[str, Any] | str, arrays: Mapping[str, Any]
) -> _Scan:
    """The inverse of `describe` (or its JSON) and `arrays_of`."""

    def get(name: str, *shape: int) -> Any:
        if f"{name}_re" in arrays:
            return np.reshape(np.asarray(arrays[f"{name}_re"]) + 1j * np.asarray(arrays[f"{name}_im"]), shape)
        if name not in arrays and name in ("drift", "background"):
            return None
        return np.asarray(arrays[name], complex if name in COMPLEX else float).reshape(shape)

    def poses(prefix: str) -> Poses:
        return Poses.from_table(np.hstack([get(prefix + part, -1, 3) for part in POSE_PARTS]))

    try:
        known = json.loads(description) if isinstance(description, str) else description
        if (version := known["nearfar_format"]) not in (FORMAT, FLOWN_FORMAT):
            raise InputError(
                f"it is in format {version}, and this nearfar reads format {FLOWN_FORMAT}: upgrade nearfar"
            )
        frequencies, name = get("frequency", -1), str(known["probe"])
        count, error, limit = len(frequencies), known["position_error"], known["drift_limit"]
        probe: Probe
        if "probe_frequency" in arrays:
            own = get("probe_frequency", -1)
            probe = MeasuredProbe(
                name, own, get("probe_direction", -1, 3), get("probe_field", len(own), -1, 3)
            )
        else:
            probe = named_probe(name) or UnknownProbe(name)
        checks = None
        if "check_position" in arrays:
            checks = kind(poses("check_"), frequencies, get("check_trace", -1, count))
        offsets, timing = None, known.get("timing")
        if version == FLOWN_FORMAT:
            offsets = np.dstack([get(f"{part}_offset", -1, count, 3) for part in POSE_PARTS])
        return kind(
            poses(""),
            frequencies,
            get("trace", -1, count),
            AUT(**known["aut"]),
            known["quantity"],
            {str(key): str(text) for key, text in known["metadata"].items()},
            as_findings([*known.get("findings", ()), *map(str, known["warnings"])]),
            get("drift", -1, count),
            get("background", count),
            tuple(map(float, known["spoiled"])),
            probe,
            None if error is None else float(error),
            None if limit is None else (float(limit[0]), float(limit[1])),
            checks=checks,
            pose_offsets=offsets,
            timing=timing and Timing(*(float(timing[name]) for name in Timing._fields)),
            **{str(name): float(size) for name, size in known.get("unseen_errors", {}).items()},
        )
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as fault:
        cause = f"it has no {fault}" if isinstance(fault, KeyError) else fault
        raise InputError(f"this is not a whole nearfar scan: {cause}") from None


def to_xarray(scan: Any, split: bool = False) -> "xarray.Dataset":
    import xarray

    variables = {}
    for name, array in arrays_of(scan, split).items():
        dimensions, unit, meaning = ARRAYS[name.removesuffix("_re").removesuffix("_im")]
        unit = "V/m" if scan.quantity == "field" and "trace" in name else unit
        variables[name] = dimensions, array, {"units": unit, "long_name": meaning}
    attributes = {
        "nearfar_format": format_of(scan),
        "nearfar_kind": "scan",
        "description": json.dumps(describe(scan)),
    }
    return xarray.Dataset(variables, {"axis": ["x", "y", "z"]}, attributes)


def from_xarray(kind: Callable[..., _Scan], dataset: "xarray.Dataset") -> _Scan:
    order = ("sample", "check", "visit", "probe_frequency", "direction", "frequency", "axis", ...)
    ordered = dataset.transpose(*order, missing_dims="ignore")
    arrays = {str(name): variable.values for name, variable in ordered.variables.items()}
    return restore(kind, dataset.attrs.get("description", {}), arrays)
