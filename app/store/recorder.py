"""Sorting a RunEngine's documents into one journal for each run."""

import re
import shutil
from contextlib import suppress
from pathlib import Path

from nearfar.analysis.core.errors import StorageError
from nearfar.store.encoding import Document
from nearfar.store.journal import Journal
from nearfar.store.runs import JOURNAL

# The key by which a document points at an earlier one of its run.
_PARENT_KEYS = ("run_start", "descriptor", "resource", "stream_resource")


class Recorder:
    """Writes the runs under `folder`, of which several may be open at once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._journals: dict[str, Journal] = {}
        self._faults: dict[str, StorageError] = {}
        self._run_of: dict[str, str] = {}

    @property
    def is_recording(self) -> bool:
        return bool(self._journals)

    def write(self, name: str, doc: Document) -> None:
        if name == "start":
            self._begin(doc)
            return
        uid = next((self._run_of[doc[key]] for key in _PARENT_KEYS if doc.get(key) in self._run_of), None)
        if name == "stop":
            if uid is not None:  # a run whose start was refused has had its error
                self._end(uid, doc)
            return
        if uid is None:
            raise StorageError(f"cannot store a document ({name}) of a run that is not open in this store")
        self._append(uid, name, doc)
        if name in ("descriptor", "resource", "stream_resource"):
            self._run_of[doc["uid"]] = uid

    def close(self) -> None:
        """Let go of the open runs, which then list as interrupted."""
        for uid in list(self._journals):
            self._release(uid)

    def _begin(self, start: Document) -> None:
        uid = str(start["uid"])
        if not re.fullmatch(r"\w[\w-]*", uid):
            raise StorageError(f"cannot store run {uid!r}: a uid takes letters, digits, '_' and '-' only")
        folder = self._folder / uid
        try:
            folder.mkdir(parents=True)
        except OSError as fault:
            raise _cannot_write(folder, fault) from fault
        try:
            self._journals[uid] = Journal(folder / JOURNAL)
            self._journals[uid].append("start", start)
        except OSError as fault:
            self._release(uid)
            shutil.rmtree(folder, ignore_errors=True)
            raise _cannot_write(folder, fault) from fault
        self._run_of[uid] = uid

    def _append(self, uid: str, name: str, doc: Document) -> None:
        if uid in self._faults:
            raise self._faults[uid]
        try:
            self._journals[uid].append(name, doc)
        except OSError as fault:
            self._faults[uid] = _cannot_write(self._folder / uid, fault, "; the samples so far are kept")
            raise self._faults[uid] from fault

    def _end(self, uid: str, stop: Document) -> None:
        try:
            if uid not in self._faults:
                self._append(uid, "stop", stop)
                return
            with suppress(OSError):  # a second error would bury the first
                failed = {**stop, "exit_status": "fail", "reason": str(self._faults[uid])}
                self._journals[uid].append("stop", failed)
        finally:
            self._release(uid)

    def _release(self, uid: str) -> None:
        if journal := self._journals.pop(uid, None):
            journal.close()
        self._faults.pop(uid, None)
        self._run_of = {key: run for key, run in self._run_of.items() if run != uid}


def _cannot_write(folder: Path, fault: OSError, ending: str = "") -> StorageError:
    return StorageError(f"cannot write the run to {folder}: {fault.strerror or fault}{ending}")
