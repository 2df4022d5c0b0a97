"""The one object through which runs are written, found and read."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock

from nearfar.analysis.core.errors import InputError, StorageError, issue_warning, storage_errors
from nearfar.analysis.core.progress import under_way, unseen, working
from nearfar.analysis.core.status import showing_status
from nearfar.analysis.formats.atomic import replacing
from nearfar.store.annotations import Note, annotate, tag_list
from nearfar.store.encoding import Document
from nearfar.store.index import Index, ServerIndex
from nearfar.store.logfile import LogFile, user_name
from nearfar.store.recorder import Recorder
from nearfar.store.results import Result, read_results, write_result
from nearfar.store.runs import Run, list_runs, read_documents, scan_folder
from nearfar.store.search import Moment, Query

Ref = Run | int | str
PROGRESS_INTERVAL = 2.0  # seconds between looks at the server that someone is waiting for
# Seconds; chosen. Tiled takes several to start, which a short command must not pay for an index that it never reads.
INDEX_DELAY = 30.0
CLOSE_TIMEOUT = 10.0  # seconds for which closing waits for another process to leave the index
SHORTEST_NUMERIC_UID = 4  # digits; chosen: fewer are taken for a scan id only

log = logging.getLogger(__name__)

# A RunEngine refers to `store.write` weakly, and would scan on unrecorded if the store were collected.
_unclosed: set["Store"] = set()


class Store:
    """The runs in a data folder. Any number of processes may use one folder at once.

    Subscribe `write` to a RunEngine before anything else. Close the store, or use it in a `with` block.

    Parameters
    ----------
    folder : str or Path
        The data folder. It is made when something is first written.
    server : str, optional
        The URL of a Tiled server. databroker is then there, and not in the folder.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder, Store(folder) as store:
    ...     store.runs(), store.next_scan_id()
    ([], 1)
    """

    def __init__(self, folder: str | Path, server: str | None = None) -> None:
        self.folder = Path(folder).expanduser().resolve()
        self._runs = self.folder / "runs"
        self._recorder = Recorder(self._runs)
        folder, runs = self.folder, self._runs
        self._index = ServerIndex(server, folder, runs) if server else Index(folder / "index", runs)
        self._written = False
        self._indexers: list[threading.Thread] = []
        self._closing = threading.Event()
        self._db: Any = None
        _unclosed.add(self)

    def __repr__(self) -> str:
        return f"Store({str(self.folder)!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, name: str, doc: Document) -> None:
        """Put a document on disk, or raise `StorageError`.

        A run is indexed in the background once it has ended, or at the next look-up if the store is closed first.

        Parameters
        ----------
        name : str
            The kind of document, such as "start" or "event".
        doc : dict
            The document, as a RunEngine emits it.
        """
        self._recorder.write(name, doc)
        if name == "stop" or not self._written:
            self._written = True
            self._index_later()

    def flush(self) -> None:
        """Wait until databroker has all that is on disk. What it cannot take is a warning."""
        _warn(self._catch_up())

    def sync(self) -> None:
        """Read every run back from databroker, and index again whatever is missing or damaged.

        Raises
        ------
        StorageError
            If databroker still lacks a run.
        """
        if problems := self._catch_up(verify=True):
            raise StorageError("\n".join(problems))

    def close(self) -> None:
        """Let go of the folder, and send a server what it lacks. A run that is still open becomes interrupted."""
        _unclosed.discard(self)
        self._recorder.close()
        written, self._written = self._written, False
        indexers, self._indexers = self._indexers, []
        try:
            if not self._index.is_shared:
                self._closing.set()
                with working("closing databroker"):
                    for indexer in indexers:
                        indexer.join()
            elif written:
                _warn(self._catch_up(timeout=CLOSE_TIMEOUT))
        finally:
            self._closing = threading.Event()
            self._index.close()

    def next_scan_id(self) -> int:
        """Take the next scan id.

        Returns
        -------
        int
            One that no other call gets, in any process.
        """
        counter = self.folder / "last_scan_id"
        with storage_errors(f"write to {self.folder}"):
            self.folder.mkdir(parents=True, exist_ok=True)
            with FileLock(counter.with_suffix(".lock")):
                taken = [run.scan_id or 0 for run in self.runs()]
                with suppress(FileNotFoundError, ValueError):
                    taken.append(int(counter.read_bytes()))
                scan_id = max(taken, default=0) + 1
                with replacing(counter) as scratch:
                    scratch.write_text(f"{scan_id}\n", encoding="ascii")
        return scan_id

    def runs(self) -> list[Run]:
        """List the runs, from their journals alone.

        Returns
        -------
        list of Run
            Every run, newest first.
        """
        return list_runs(self._runs)

    def search(
        self,
        text: str = "",
        *,
        operator: str = "",
        aut: str = "",
        tag: str | Iterable[str] = (),
        since: Moment | None = None,
        until: Moment | None = None,
    ) -> list[Run]:
        """List the runs that match all that is given. Upper and lower case are the same.

        Parameters
        ----------
        text : str, optional
            Words to find in a run's uid, scan id, plan, status, operator, AUT name, notes or tags.
        operator, aut : str, optional
            Words to find in the operator's name, and in the AUT's.
        tag : str or iterable of str, optional
            Tags that the run must all have.
        since, until : str, date or datetime, optional
            Limits on its start, in local time, as "2026-03-01" or "2026-03-01T14:30". Both days are included.

        Returns
        -------
        list of Run
            Newest first.
        """
        query = Query(text, operator, aut, tag_list(tag), since, until)
        return [run for run in self.runs() if query.matches(run)]

    def annotate(
        self,
        ref: Ref,
        note: str = "",
        *,
        tag: str | Iterable[str] = (),
        untag: str | Iterable[str] = (),
        author: str | None = None,
    ) -> Run:
        """Add a note or tags to a scan, without changing its documents. The runs of a resumed scan share them.

        Parameters
        ----------
        ref : int, str or Run
            A scan id, the beginning of a uid, or "last".
        note : str, optional
            Kept with the time and its author, after any earlier notes.
        tag, untag : str or iterable of str, optional
            Tags to add, and to remove. A tag is one word, and is kept in lower case.
        author : str, optional
            Who writes the note. By default, the user's login name.

        Returns
        -------
        Run
            The run, with its `tags` and `added_notes` as they now are.
        """
        run, note, added, removed = self.find(ref), note.strip(), tag_list(tag), tag_list(untag)
        if not (note or added or removed):
            raise InputError("there is nothing to add: give a note or a tag")
        written = Note(time.time(), author or user_name(), note) if note else None
        annotate(scan_folder(self._runs, run), written, added, removed)
        changes = {"note": note, "tags added": ", ".join(added), "tags removed": ", ".join(removed)}
        told = "; ".join(f"{what}: {text}" for what, text in changes.items() if text)
        LogFile(self.folder).write(f"scan {run.scan_id} ({run.uid[:8]}) {told}")
        return self.find(run)

    def find(self, ref: Ref) -> Run:
        """Look up one run.

        Parameters
        ----------
        ref : int, str or Run
            A scan id, the beginning of a uid, or "last". A scan id wins over a uid with the same digits.

        Returns
        -------
        Run
            The run as it now is.
        """
        return self._pick(ref, self.runs())

    def parts(self, ref: Ref) -> list[Run]:
        """List the runs of a scan, which has several if it was resumed.

        Parameters
        ----------
        ref : int, str or Run
            Any one of them: a scan id, the beginning of a uid, or "last".

        Returns
        -------
        list of Run
            Oldest first.
        """
        runs = self.runs()
        found = self._pick(ref, runs)
        first = found.resumes or found.uid
        return [run for run in reversed(runs) if first in (run.uid, run.resumes)]

    def documents(self, ref: Ref) -> Iterator[tuple[str, Document]]:
        """Stream one run's documents from its journal.

        Parameters
        ----------
        ref : int, str or Run
            A scan id, the beginning of a uid, or "last".

        Returns
        -------
        iterator of (str, dict)
            Each document with its name. An event comes once, and never in a page.
        """
        return read_documents(self._runs / self.find(ref).uid)

    def save_result(
        self,
        ref: Ref,
        settings: Mapping[str, Any],
        summary: Mapping[str, Any],
        arrays: Mapping[str, np.ndarray],
    ) -> Path:
        """Keep a result of the whole scan, in place of one with the same settings and parts.

        Parameters
        ----------
        ref : int, str or Run
            A scan id, the beginning of a uid, or "last".
        settings : mapping
            How the result was made. Kept as JSON.
        summary : mapping
            Its figures. Kept as JSON, and shown in Tiled.
        arrays : mapping of str to ndarray
            Its arrays, of numbers or text.

        Returns
        -------
        Path
            The JSON file.
        """
        uids = [run.uid for run in self.parts(ref)]
        return write_result(self._runs / uids[-1], uids, settings, summary, arrays)

    def results(self, ref: Ref) -> list[Result]:
        """List the results that were kept with a scan.

        Parameters
        ----------
        ref : int, str or Run
            A scan id, the beginning of a uid, or "last".

        Returns
        -------
        list of Result
            Newest first.
        """
        return read_results(self._runs / run.uid for run in self.parts(ref))

    @property
    def client(self) -> Any:
        """The Tiled client, with the runs in order of time, brought up to date."""
        with showing_status():  # a script, too, may wait long here
            self._index.open()
            self.flush()
        return self._index.open().client

    @property
    def db(self) -> Any:
        """The `databroker.Broker`. It opens the index at the first look-up, and updates it at each."""
        if self._db is None:
            with working("opening databroker"):
                from nearfar.store.broker import CurrentBroker

            self._db = CurrentBroker(lambda: self.client)
        return self._db

    def _catch_up(self, **options: Any) -> list[str]:
        """Index on another thread, so that this one can give up on a silent server."""
        problems: list[str] = []
        worker = threading.Thread(
            target=lambda: problems.extend(self._index.catch_up(**options)), name="nearfar index", daemon=True
        )
        worker.start()
        with showing_status(), working("updating databroker"):
            while worker.is_alive():
                worker.join(PROGRESS_INTERVAL)
                if worker.is_alive() and (outage := self._index.outage()):
                    return outage
        return problems

    def _index_later(self) -> None:
        """The runs that have ended. A long scan has time to spare for them, but the analysis after it has none."""
        delay = 0 if self._index.is_shared or self._index.is_open else INDEX_DELAY
        closing = self._closing

        def index() -> None:
            while not closing.wait(delay) and delay and under_way() and not self._recorder.is_recording:
                pass  # the user is waiting for other work
            if closing.is_set():
                return
            with unseen():
                # `flush` tries again, and warns on a thread where the user can see it.
                for problem in self._index.catch_up(background=True, timeout=0, give_up=closing):
                    log.info(problem)

        # A daemon, since indexing that is cut short is simply done again.
        indexer = threading.Thread(target=index, name="nearfar index", daemon=True)
        indexer.start()
        self._indexers = [*filter(threading.Thread.is_alive, self._indexers), indexer]

    def _pick(self, ref: Ref, runs: list[Run]) -> Run:
        if not runs:
            raise InputError(f"there are no runs in {self.folder}")
        text = ref.uid if isinstance(ref, Run) else str(ref).strip()
        if text.lower() == "last":
            return runs[0]
        for run in runs:
            if text == run.uid or (text.isdecimal() and text.lstrip("0") == str(run.scan_id).lstrip("0")):
                return run
        # A scan id that does not exist must not fall on whichever uid happens to begin with it.
        is_prefix = isinstance(ref, str) and len(text) >= (SHORTEST_NUMERIC_UID if text.isdecimal() else 1)
        matches = [run for run in runs if is_prefix and run.uid.startswith(text)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            shown = ", ".join(run.uid[: len(text) + 6] for run in matches[:5])
            raise InputError(f"{len(matches)} runs begin with {text!r} ({shown}): give more of the uid")
        raise InputError(
            f"there is no run {text!r} in {self.folder}: give a scan id (the latest is {runs[0].scan_id}), "
            f"the beginning of a uid (such as {runs[0].uid[:8]}) or 'last'"
        )


def _warn(problems: list[str]) -> None:
    for problem in problems:
        issue_warning(problem, stacklevel=3)
