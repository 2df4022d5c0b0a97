"""Keeping `RE.md` from one start to the next."""

import json
import threading
from pathlib import Path
from typing import Any

from bluesky import RunEngine
from event_model import compose_run
from filelock import FileLock

from nearfar.analysis.core.errors import StorageError, issue_warning
from nearfar.store.encoding import UNREADABLE, jsonable, read_json, write_json

VERSION = 1
ENGINE_KEYS = ("scan_id", "versions")  # set afresh for each run or each start
LOCK_TIMEOUT = 2.0  # seconds


class MetadataFile:
    """Fills an engine's `md` from a file. `save` writes back only what has changed, so processes can share it."""

    def __init__(self, engine: RunEngine, path: Path) -> None:
        self._engine, self._path, self._threads = engine, path, threading.Lock()
        try:
            engine.md.update(self._read())
        except StorageError as fault:
            issue_warning(str(fault))
        self._saved = self._texts()

    def save(self) -> dict[str, str | None]:
        """Returns the changes, each as JSON, or None for a key that has gone. A failure is a warning."""
        with self._threads:
            before, now = self._saved, self._texts()
            changes = {key: now.get(key) for key in before | now if now.get(key) != before.get(key)}
            self._saved = now
            try:
                if changes:
                    self._write(changes)
            except (OSError, StorageError) as fault:
                issue_warning(f"the change to RE.md could not be saved: {fault}")
            return changes

    def _texts(self) -> dict[str, str]:
        md = jsonable(dict(self._engine.md))
        return {key: json.dumps(value) for key, value in md.items() if key not in ENGINE_KEYS}

    def _write(self, changes: dict[str, str | None]) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(self._path.with_suffix(".lock"), LOCK_TIMEOUT):
            md = self._read()
            for key, text in changes.items():
                if text is None:
                    md.pop(key, None)
                elif _may_start_a_run(key, value := json.loads(text)):
                    md[key] = value
            write_json(self._path, VERSION, md=md)

    def _read(self) -> dict[str, Any]:
        try:
            return dict(read_json(self._path, VERSION)["md"])
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except UNREADABLE as fault:
            raise StorageError(f"cannot read {self._path} ({fault}): mend it or delete it") from fault


def _may_start_a_run(key: str, value: Any) -> bool:
    """What bluesky refuses is not kept, or it would fail every later scan, on the page and the command line too."""
    try:
        compose_run(metadata={key: value})
    except Exception as fault:
        reason = str(fault).splitlines()[0]
        issue_warning(f"RE.md[{key!r}] is not kept: bluesky refuses it ({reason})")
        return False
    return True
