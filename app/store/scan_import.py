"""A scan from a file, stored as a run with the same streams and keys as a measured one."""

import json
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from event_model import compose_run

from nearfar.analysis import Pose, Scan
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.record import arrays_of, describe
from nearfar.analysis.core.units import db20
from nearfar.analysis.stream.documents import describe_setup
from nearfar.devices.vna import trace_dims
from nearfar.store.store import Store

PAGE = 2**16  # values in each record of the journal; chosen: 1 MB, so that damage costs little
UNITS = {"robot_x": "m", "robot_y": "m", "robot_z": "m", "vna_level": "dB", "vna_frequencies": "Hz"}


@working("storing the samples")
def store_scan(store: Store, scan: Scan, files: Sequence[str | Path] = ()) -> str:
    """Store a scan as a new run, which records the files that it came from. Returns the run's uid."""
    setup = describe_setup(scan.aut, "robot", "vna", scan.probe, scan.position_error)
    # The description is kept as JSON, since a document's keys may not hold all that a user's can.
    metadata = {
        "scan_id": store.next_scan_id(),
        "plan_name": "import",
        "plan_args": {"files": [str(Path(path).resolve()) for path in files]},
        "detectors": ["vna"],
        "motors": ["robot"],
        "num_points": len(scan),
        "aut_name": scan.aut.name,
        **{key: scan.metadata[key] for key in ("operator", "notes") if key in scan.metadata},
        "nearfar": setup | {"imported": json.dumps(describe(scan)), "version": version("nearfar")},
    }
    run = compose_run(metadata=metadata)
    store.write("start", dict(run.start_doc))
    for name, doc in _streams(run, scan):
        store.write(name, doc)
    store.write("stop", dict(run.compose_stop()))
    return run.start_doc["uid"]


def _streams(run: Any, scan: Scan) -> Iterator[tuple[str, dict[str, Any]]]:
    now = run.start_doc["time"]

    def stream(name: str, columns: Mapping[str, Any], **more: Any) -> Iterator[tuple[str, dict[str, Any]]]:
        bundle = run.compose_descriptor(name, _keys({key: rows[0] for key, rows in columns.items()}), **more)
        yield "descriptor", bundle.descriptor_doc
        count, step = len(next(iter(columns.values()))), max(1, PAGE // len(scan.frequencies))
        for start in range(0, count, step):
            rows = range(start, min(start + step, count))
            data = {key: list(column[rows.start : rows.stop]) for key, column in columns.items()}
            stamps = {key: [now] * len(rows) for key in data}
            numbers = [row + 1 for row in rows]
            yield "event_page", bundle.compose_event_page(data, stamps, numbers, validate=False)

    usual = ("frequency", "position", "polarisation", "look", "trace_re", "trace_im")
    if rest := {key: [array] for key, array in arrays_of(scan, split=True).items() if key not in usual}:
        yield from stream("imported", rest)
    settings = {"vna_frequencies": scan.frequencies, "vna_parameter": scan.quantity.upper()}
    configuration = {
        "data": settings,
        "timestamps": dict.fromkeys(settings, now),
        "data_keys": _keys(settings),
    }
    pose = {f"robot_{name}": column for name, column in zip(Pose._fields, scan.poses.table.T, strict=True)}
    vna = {
        "vna_trace": np.stack([scan.values.real, scan.values.imag], axis=-1),
        "vna_level": db20(scan.values[:, len(scan.frequencies) // 2]),
    }
    yield from stream(
        "primary",
        {"pose_index": np.arange(len(scan)), **pose, **vna},
        configuration={"vna": configuration},
        object_keys={"pose_index": ["pose_index"], "robot": list(pose), "vna": list(vna)},
    )


def _keys(data: Mapping[str, Any]) -> dict[str, Any]:
    keys = {}
    for key, value in data.items():
        array = np.asarray(value)
        kind = "array" if array.ndim else {"i": "integer", "U": "string"}.get(array.dtype.kind, "number")
        keys[key] = {
            "source": "nearfar:import",
            "dtype": kind,
            "dtype_numpy": array.dtype.str,
            "shape": list(array.shape),
            "units": UNITS.get(key, ""),
        }
    if "vna_trace" in keys:
        keys["vna_trace"]["dims"] = trace_dims("vna")
    return keys
