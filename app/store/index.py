"""Keeping the Tiled catalogue in step with the journals."""

import errno
import hashlib
import json
import os
import shutil
import ssl
import threading
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urljoin

import platformdirs
from filelock import FileLock, Timeout

from nearfar.analysis.core.errors import StorageError
from nearfar.analysis.core.progress import counted, working
from nearfar.analysis.formats.atomic import replacing
from nearfar.store.encoding import Document
from nearfar.store.results import Result, read_results
from nearfar.store.runs import Run, journal_stamp, list_runs, read_documents

if TYPE_CHECKING:
    from nearfar.store.catalog import Catalog

VERSION = 1
URI_CHARACTERS = "#?;%"  # Tiled puts paths into URIs without quoting them
ATTEMPTS = 2  # a run that is refused so often, with a warning each time, waits for a repair
SERVER_TIMEOUT = 5.0  # seconds; Tiled's client would go on trying for minutes


class _GivenUp(BaseException):
    """No fault of the run that is being indexed, so no handler of faults may catch it."""


class Index:
    """A catalogue in `folder` of the journals under `runs`, and a ledger of what it holds.

    The ledger shows, without Tiled's slow import, when there is nothing to do. A run is struck from it
    before it is written and entered after, so that work cut short is done again.
    """

    is_shared = False  # whether others read it, who cannot bring it up to date themselves

    def __init__(self, folder: Path, runs: Path) -> None:
        self._folder = _usable(folder)
        self._place, self._runs = str(self._folder), runs
        self._threads = threading.Lock()
        self._catalog: Catalog | None = None
        self._ledger: dict[str, Any] = {}
        self._give_up: threading.Event | None = None

    @property
    def is_open(self) -> bool:
        return self._catalog is not None

    def open(self) -> "Catalog":
        """The catalogue, emptied if it was moved or broken."""
        with self._explained(f"cannot open the databroker index in {self._place}"):
            self._ping()
            with self._locked(-1):
                return self._connect()

    def catch_up(
        self,
        *,
        background: bool = False,
        verify: bool = False,
        timeout: float = -1,
        give_up: threading.Event | None = None,
    ) -> list[str]:
        """Index what has changed, and return what went wrong.

        In the `background`, open runs are left for later. To `verify` is to read back what the ledger lists.
        `timeout` is the longest wait for another process, in seconds, or -1 for no limit.
        Once `give_up` is set, the rest is left for the next time.
        """
        problems: list[str] = []
        try:
            with self._explained(), suppress(_GivenUp), self._locked(timeout):
                self._give_up = give_up
                runs = list_runs(self._runs)
                if verify:
                    self._verify(runs)
                results = defaultdict(list)
                for result in read_results(self._runs / run.uid for run in runs):
                    for uid in result.runs:
                        results[uid].append(result)
                for uid in self._gone(runs):
                    catalog = self._connect()
                    self._enter(uid, None)
                    catalog.remove(uid)
                    self._ledger["runs"].pop(uid)
                    self._save()
                wanted = [run for run in reversed(runs) if not background or run.status != "running"]
                stale = [run for run in wanted if not self._is_current(run, results[run.uid])]
                if stale:
                    catalog = self._connect()  # which may empty the ledger
                    stale = [run for run in wanted if not self._is_current(run, results[run.uid])]
                for run in counted(stale, "indexing runs"):
                    self._go_on()
                    problems += self._try_update(catalog, run, results[run.uid], counts=not background)
        except StorageError as fault:
            problems.append(str(fault))
        return [f"{problem} (the journals are unaffected)" for problem in problems]

    def outage(self) -> list[str]:
        """The problem with a server that does not answer, or none."""
        try:
            with self._explained():
                self._ping()
        except StorageError as fault:
            return [f"{fault} (the journals are unaffected)"]
        return []

    def close(self) -> None:
        if self._threads.acquire(blocking=False):  # or else a worker is stuck, and was given up
            try:
                self._disconnect()
            finally:
                self._threads.release()

    def _ping(self) -> None:
        """Raise if the catalogue cannot be reached. An embedded one always can."""

    def _gone(self, runs: list[Run]) -> set[str]:
        return self._ledger["runs"].keys() - {run.uid for run in runs}

    def _verify(self, runs: list[Run]) -> None:
        """Strike from the ledger the runs that were refused, and those that do not read back."""
        catalog, entries = self._connect(), self._ledger["runs"]
        if not catalog.is_sound():
            self._empty()
            return
        for run in counted(runs, "checking runs"):
            held, documents = entries.get(run.uid), partial(read_documents, self._runs / run.uid)
            if not held or "refused" in held or held["documents"] != self._entry(run, [])["documents"]:
                self._enter(run.uid, None)
            elif not catalog.matches(run.uid, documents) and self._discard(run.uid):
                return

    def _discard(self, uid: str) -> bool:
        """Give up a damaged run. Returns whether the rest went with it, as they do where files are shared."""
        self._empty()
        return True

    def _empty(self) -> None:
        self._disconnect()
        self._ledger = self._blank_ledger()
        self._connect()

    def _entry(self, run: Run, results: list[Result]) -> dict[str, Any]:
        entry: dict[str, Any] = {
            "documents": [*journal_stamp(self._runs / run.uid), run.status],
            "results": [result.time for result in results],
        }
        if run.tags or run.added_notes:
            entry["annotations"] = [*run.tags, len(run.added_notes)]
        return entry

    def _is_current(self, run: Run, results: list[Result]) -> bool:
        return (
            self._ledger["runs"].get(run.uid) == self._entry(run, results) or self._refusals(run) >= ATTEMPTS
        )

    def _refusals(self, run: Run) -> int:
        """How often the catalogue has refused this journal as it now is."""
        held = self._ledger["runs"].get(run.uid) or {}
        return held.get("refused", 0) if held.get("journal") == journal_stamp(self._runs / run.uid) else 0

    def _try_update(self, catalog: "Catalog", run: Run, results: list[Result], counts: bool) -> list[str]:
        """One awkward run must not keep the others out, nor be warned of for ever."""
        refusals = self._refusals(run) + counts
        try:
            self._update(catalog, run, results)
        except Exception as fault:
            if _is_disk_fault(fault):
                raise
            self._ping()
            with suppress(Exception):
                catalog.remove(run.uid)  # half a run would pass for the whole
            stamp = journal_stamp(self._runs / run.uid)
            self._enter(run.uid, {"documents": None, "results": [], "journal": stamp, "refused": refusals})
            last = "; it is left out until `nearfar sync` tries again" if refusals >= ATTEMPTS else ""
            return [f"databroker could not take run {run.uid[:8]}: {_reason(fault)}{last}"]
        return []

    def _update(self, catalog: "Catalog", run: Run, results: list[Result]) -> None:
        held, entry = self._ledger["runs"].get(run.uid), self._entry(run, results)
        if not held or held["documents"] != entry["documents"]:
            held = None
            self._enter(run.uid, None)
            catalog.remove(run.uid)
            catalog.add(partial(self._documents, run))
        if results or held or "annotations" in entry:
            annotations = {"tags": run.tags, "notes": [asdict(note) for note in run.added_notes]}
            catalog.show(run.uid, results=[asdict(result) for result in results], annotations=annotations)
        self._enter(run.uid, entry)

    def _documents(self, run: Run) -> Iterator[tuple[str, Document]]:
        for document in read_documents(self._runs / run.uid):
            self._go_on()
            yield document

    def _go_on(self) -> None:
        if self._give_up and self._give_up.is_set():
            raise _GivenUp

    def _enter(self, uid: str, entry: dict[str, Any] | None) -> None:
        self._ledger["runs"][uid] = entry
        self._save()

    def _save(self) -> None:
        with replacing(self._folder / "ledger.json") as scratch:
            scratch.write_text(json.dumps(self._ledger), encoding="utf-8")

    @contextmanager
    def _explained(self, what: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as fault:
            what = what or f"the databroker index in {self._place} is not up to date"
            raise StorageError(f"{what}: {_reason(fault)}") from fault

    @contextmanager
    def _locked(self, timeout: float) -> Iterator[None]:
        """Keep other threads and processes out, and read the ledger as they left it."""
        self._folder.parent.mkdir(parents=True, exist_ok=True)
        with self._threads, ExitStack() as held:
            with working("waiting for another process, which is indexing"):
                held.enter_context(FileLock(self._folder.with_suffix(".lock"), timeout))
            ledger = self._blank_ledger()
            with suppress(OSError, ValueError, AttributeError):
                stored = json.loads((self._folder / "ledger.json").read_bytes())
                # Tiled keeps absolute paths, so a moved catalogue is of no use.
                if stored.keys() == ledger.keys() and stored["stamp"] == ledger["stamp"]:
                    ledger = stored
            if ledger["build"] != self._ledger.get("build"):  # deleted or rebuilt since we last looked
                self._disconnect()
            self._ledger = ledger
            yield

    def _blank_ledger(self) -> dict[str, Any]:
        return {"stamp": {"format_version": VERSION, "folder": str(self._folder)}, "build": None, "runs": {}}

    @working("starting Tiled")
    def _connect(self) -> "Catalog":
        from nearfar.store.catalog import Catalog

        if self._catalog is None and self._ledger["build"]:
            holds = sum(bool(entry and entry["documents"]) for entry in self._ledger["runs"].values())
            with suppress(Exception):  # however it is broken, the cure is the same
                self._catalog = Catalog.embedded(self._folder, holds)
        if self._catalog is None:
            self._ledger = self._blank_ledger()
            if self._folder.exists():
                (self._folder / "ledger.json").unlink(missing_ok=True)
                shutil.rmtree(self._folder)
            self._catalog = Catalog.embedded(self._folder, holds=0)
            self._ledger["build"] = uuid.uuid4().hex
            self._save()
        return self._catalog

    def _disconnect(self) -> None:
        catalog, self._catalog = self._catalog, None
        if catalog is not None:
            catalog.close()


class ServerIndex(Index):
    """A shared Tiled server's catalogue. Nothing but its ledger is kept under `parent`."""

    is_shared = True

    def __init__(self, url: str, parent: Path, runs: Path) -> None:
        super().__init__(parent / f"sent-{_digest(url)}", runs)
        self._place = url

    def _gone(self, runs: list[Run]) -> set[str]:
        return set()  # others may rely on the server's copy of a run that was cleared away here

    def _blank_ledger(self) -> dict[str, Any]:
        return {"stamp": {"format_version": VERSION, "server": self._place}, "build": None, "runs": {}}

    def _discard(self, uid: str) -> bool:
        self._ping()
        self._enter(uid, None)
        return False

    def _ping(self) -> None:
        from urllib.error import HTTPError, URLError
        from urllib.request import urlopen

        try:
            urlopen(urljoin(self._place, "/healthz"), timeout=SERVER_TIMEOUT).close()
        except HTTPError as answer:  # any answer shows that it is alive
            answer.close()
        except OSError as fault:
            cause = fault.reason if isinstance(fault, URLError) else fault
            if not isinstance(cause, ssl.SSLError):  # certificates are for Tiled's client to judge
                raise ConnectionError(f"the server does not answer ({cause})") from None

    @working("connecting to the server")
    def _connect(self) -> "Catalog":
        self._ping()
        from nearfar.store.catalog import Catalog

        self._catalog = self._catalog or Catalog.remote(self._place)
        return self._catalog


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]


def _usable(folder: Path) -> Path:
    """`folder`, or one in the user's cache if it is read-only or Tiled cannot spell its path."""
    nearest = [place for place in (folder, *folder.parents) if os.access(place, os.F_OK)][:1]
    writable = all(os.access(place, os.W_OK) for place in nearest)
    if writable and not set(URI_CHARACTERS) & set(str(folder)):
        return folder
    return (
        platformdirs.user_cache_path("nearfar", appauthor=False) / _digest(str(folder.parent)) / folder.name
    )


def _causes(fault: BaseException | None) -> Iterator[BaseException]:
    seen = set()  # the server raises a fault from the group that holds it
    while fault is not None and id(fault) not in seen:
        seen.add(id(fault))
        yield fault
        fault = fault.exceptions[0] if isinstance(fault, BaseExceptionGroup) else fault.__cause__


def _is_disk_fault(fault: Exception) -> bool:
    """Whether the disk refused a write. Tiled's database drivers say so only in SQLite's words."""
    return any(
        getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        or any(words in str(cause) for words in ("disk is full", "disk I/O error", "No space left"))
        for cause in _causes(fault)
    )


def _reason(fault: Exception) -> str:
    """One line for the user. A database's error goes on to quote its SQL."""
    if _is_disk_fault(fault):
        return "the disk is full, or cannot be written"
    if isinstance(fault, Timeout):
        return "another process is using it"
    return (str(fault) or repr(fault)).splitlines()[0]
