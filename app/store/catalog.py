"""A Tiled catalogue: embedded, with no port or server process, or on a server. It is slow to import."""

import logging
import os
import shutil
import sqlite3
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from bluesky_tiled_plugins import TiledWriter
from tiled.client import Context, from_context
from tiled.client import from_uri as client_from_uri
from tiled.client.container import Container

from nearfar.store.broker import BY_TIME
from nearfar.store.encoding import Document, jsonable
from nearfar.store.labels import structure_clients

Documents = Iterator[tuple[str, Document]]

_BATCH = 2000  # events in one request; 51 MB of traces at 1601 frequencies


# event_model adds this guess at the cause to any error of the writer, which is raised and reported anyway.
warnings.filterwarnings("ignore", r"The callback <bluesky_tiled_plugins\S+ .* raised", UserWarning)


class Catalog:
    """Runs in Tiled. Make one with `embedded` or `remote`."""

    def __init__(self, root: Any, arrays: Path | None = None) -> None:
        self._root = root.v3
        self._arrays = arrays
        self.client = self._root.sort(BY_TIME)

    @classmethod
    def embedded(cls, folder: Path, holds: int) -> "Catalog":
        """The catalogue in `folder`. Opening fails if it is damaged or lacks any of the runs that it `holds`."""
        from nearfar.store.server import make_app  # a server's client has no need of it

        if holds:
            (folder / "arrays").stat()
            _ask_databases(folder, "SELECT count(*) FROM sqlite_master")
        context = Context.from_app(make_app(folder))
        logging.getLogger("tiled.server.app").setLevel(logging.CRITICAL)  # its errors are raised here too
        try:
            root = from_context(context, structure_clients())
            if len(root) < holds:
                raise LookupError("runs are missing")
            return cls(root, folder / "arrays")
        except BaseException:
            context.close()
            raise

    @classmethod
    def remote(cls, url: str) -> "Catalog":
        """A server's catalogue. The key comes from TILED_API_KEY."""
        if not (key := os.environ.get("TILED_API_KEY")):
            raise LookupError("set TILED_API_KEY to the server's key")
        return cls(client_from_uri(url, structure_clients(), api_key=key))

    def add(self, documents: Callable[[], Documents]) -> None:
        """Write the run that `documents()` yields, which is read twice."""
        # The normaliser copies and validates each event, at many times the cost of storing it.
        writer = TiledWriter(self._root, normalizer=None, batch_size=_BATCH, max_array_size=0)
        uid, stopped = "", False
        for name, doc in _for_tiled(documents):
            uid, stopped = uid or doc["uid"], name == "stop"
            writer(name, doc)
        if not stopped:
            # Only a stop makes the writer send its last batch, so a running run borrows one.
            writer("stop", {"run_start": uid, "uid": "", "time": 0.0, "exit_status": "abort"})
            node = self._node(uid)
            node.replace_metadata({"start": node.item["attributes"]["metadata"]["start"]}, drop_revision=True)

    def is_sound(self) -> bool:
        """Whether every page of an embedded catalogue's databases is in order. A server sees to its own."""
        with suppress(sqlite3.Error):
            arrays = self._arrays
            return not arrays or _ask_databases(arrays.parent, "PRAGMA integrity_check") == {("ok",)}
        return False

    def matches(self, uid: str, documents: Callable[[], Documents]) -> bool:
        """Whether the run reads back with every event of `documents()`, and the same arrays of numbers."""
        names, streams = {}, defaultdict(list)
        for name, doc in _for_tiled(documents):
            if name == "descriptor":
                names[doc["uid"]] = doc["name"]
            elif name == "event":
                streams[names[doc["descriptor"]]].append(doc["data"])
        try:
            run = self._node(uid)
            return all(_stream_matches(run[name].base, rows) for name, rows in streams.items())
        except Exception:  # damage shows itself in many ways
            return False

    def remove(self, uid: str) -> None:
        with suppress(KeyError):
            self._node(uid)
            self._root.delete_contents(uid, recursive=True, external_only=False)
        if self._arrays:
            shutil.rmtree(self._arrays / uid, ignore_errors=True)  # an array that a kill left unregistered

    def show(self, uid: str, **metadata: Any) -> None:
        """Put `metadata` beside the run's start and stop."""
        self._node(uid).update_metadata(jsonable(metadata, searchable=True), drop_revision=True)

    def close(self) -> None:
        self._root.context.close()

    def _node(self, uid: str) -> Any:
        return Container.__getitem__(self._root, uid)  # the catalogue's own look-up takes prefixes too


def _ask_databases(folder: Path, query: str) -> set[Any]:
    """The rows that both SQLite files give. Raises if one is missing, cut short or not SQLite."""
    rows: set[Any] = set()
    for path in (folder / "catalog.sqlite", folder / "tables.sqlite"):
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True)) as database:
            rows.update(database.execute(query))
    return rows


def _stream_matches(stream: Any, rows: list[dict[str, Any]]) -> bool:
    missing = set(rows[0])
    for key, part in stream.items():
        held = part.read()
        missing -= {key, *getattr(held, "columns", ())}
        if len(held) != len(rows):
            return False
        # A lost chunk reads as zeros.
        is_float_array = isinstance(held, np.ndarray) and held.dtype.kind == "f"
        if is_float_array and not np.array_equal(held, [row[key] for row in rows], equal_nan=True):
            return False
    return not missing


def _internal(documents: Documents) -> Documents:
    """Without the data that detectors keep in files of their own, and without streams that have no events."""
    waiting: dict[str, Document] = {}
    external: dict[str, set[str]] = {}
    for name, doc in documents:
        if name == "descriptor":
            keys = {key for key, field in doc["data_keys"].items() if "external" in field}
            external[doc["uid"]] = keys
            doc["data_keys"] = {key: field for key, field in doc["data_keys"].items() if key not in keys}
            waiting[doc["uid"]] = doc
        elif name == "event":
            if descriptor := waiting.pop(doc["descriptor"], None):
                yield "descriptor", descriptor
            for key in external[doc["descriptor"]]:
                for part in ("data", "timestamps", "filled"):
                    doc.get(part, {}).pop(key, None)
            yield name, doc
        elif name in ("start", "stop"):
            yield name, doc


def _widest_kinds(documents: Documents) -> dict[str, type]:
    """`float` or `complex` for each field that ever holds one, since Tiled goes by the first it sees."""
    kinds: dict[str, set[type]] = defaultdict(set)
    for name, doc in documents:
        if name == "event":
            for key, value in doc["data"].items():
                is_array = isinstance(value, np.ndarray | list)
                kinds[key].add(np.asarray(value).dtype.type if is_array else type(value))
    return {
        key: widest
        for widest, family in ((float, float | np.floating), (complex, complex | np.complexfloating))
        for key, found in kinds.items()
        if any(issubclass(kind, family) for kind in found)
    }


def _for_tiled(documents: Callable[[], Documents]) -> Documents:
    """The documents as Tiled can hold them. Complex values gain a last axis of real and imaginary parts."""
    kinds = _widest_kinds(_internal(documents()))
    for name, doc in _internal(documents()):
        if name == "event":
            data = doc["data"]
            for key, value in data.items():
                if kinds.get(key) is complex:
                    data[key] = np.stack([np.real(value), np.imag(value)], axis=-1)
                elif kinds.get(key) is float and isinstance(value, int):
                    data[key] = float(value)
            yield name, doc
            continue
        if name == "descriptor":
            for key, field in doc["data_keys"].items():
                if key in kinds:
                    field["dtype_numpy"] = "<f8"
                if kinds.get(key) is complex:
                    field.update(dtype="array", shape=[*field["shape"], 2])
                elif key in kinds and field["dtype"] == "integer":
                    field["dtype"] = "number"
        yield name, jsonable(doc, searchable=True)
