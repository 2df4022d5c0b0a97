"""Reading runs from their journals: the documents, and a summary for listing."""

import json
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from nearfar.analysis.core.errors import StorageError, issue_warning
from nearfar.analysis.formats.atomic import replacing
from nearfar.analysis.stream.documents import events_of
from nearfar.store.annotations import Note, read_annotations
from nearfar.store.encoding import Document
from nearfar.store.journal import is_live, read_journal

JOURNAL = "documents.journal"
_SUMMARY = "summary.json"
_SUMMARY_VERSION = 1
_INTERRUPTED = "interrupted: the program ended before the run did"


@dataclass(frozen=True)
class Run:
    """What a listing shows of one run.

    Attributes
    ----------
    uid : str
        The uid of its start document.
    scan_id : int or None
        Its number in the data folder.
    plan_name : str
        The plan that made it.
    time : float
        When it started, in seconds since 1970.
    samples : int
        The stored traces: one for each distinct event of the primary stream, or two with a second port.
    planned : int or None
        How many samples the plan meant to take.
    status : str
        "running", "success", "abort", "fail" or "interrupted".
    reason : str
        Why it ended early, if it did.
    resumes : str or None
        The uid of the first run of the scan that this one continues.
    operator, aut_name, notes : str or None
        As given when it started.
    tags : tuple of str
        The scan's tags, from `Store.annotate`.
    added_notes : tuple of Note
        The notes added to the scan by `Store.annotate`, oldest first.
    """

    uid: str
    scan_id: int | None
    plan_name: str
    time: float
    samples: int
    planned: int | None
    status: str
    reason: str
    resumes: str | None
    operator: str | None
    aut_name: str | None
    notes: str | None
    tags: tuple[str, ...] = ()
    added_notes: tuple[Note, ...] = ()


def list_runs(folder: Path) -> list[Run]:
    """The runs under `folder`, newest first. One that cannot be read is left out, with a warning."""
    try:
        entries = list(folder.iterdir())
    except FileNotFoundError:
        return []
    except OSError as fault:
        raise StorageError(f"cannot read {folder}: {fault.strerror or fault}") from fault
    runs = []
    for entry in entries:
        if entry.name.startswith("."):  # left by a file manager
            continue
        try:
            run = _summary(entry)
            tags, notes = read_annotations(scan_folder(folder, run))
            runs.append(replace(run, tags=tags, added_notes=notes))
        except (StorageError, OSError, KeyError, TypeError, ValueError) as fault:
            if not _is_starting(entry):
                issue_warning(f"{entry} is not listed as a run: {fault}", stacklevel=3)
    return sorted(runs, key=lambda run: (run.time, run.scan_id or 0), reverse=True)


def scan_folder(folder: Path, run: Run) -> Path:
    """The folder under `folder` of the first run of a scan, or of `run` itself if that one has gone."""
    first = folder / Path(run.resumes or run.uid).name
    return first if (first / JOURNAL).is_file() else folder / run.uid


def read_documents(folder: Path) -> Iterator[tuple[str, Document]]:
    """The documents of the run in `folder`, each event once, with a stop unless it is still running."""
    path = folder / JOURNAL
    live = is_live(path)  # asked first: a writer that has gone by now can add nothing
    records = read_journal(path)
    name, start = next(records, ("", {}))
    if not name:
        raise StorageError(f"{path} has no start document")
    if name != "start":
        records, start = chain([(name, start)], records), _stand_in_start(folder)
    yield "start", start

    streams: dict[str, str] = {}
    seen: set[tuple[str, int]] = set()
    counts = Counter[str]()
    latest = start["time"]
    for name, doc in _without_pages(records):
        if name == "descriptor":
            streams[doc["uid"]] = doc.get("name", "primary")
        elif name == "event":
            if (stream := streams.get(doc["descriptor"])) is None:  # its descriptor is damaged
                continue
            if stream == "interruptions" or stream.endswith("_monitor"):
                # Never replayed, though the engine winds their numbers back too when it resumes.
                doc["seq_num"] = counts[stream] + 1
            if (key := (doc["descriptor"], doc["seq_num"])) in seen:  # replayed after a pause
                continue
            seen.add(key)
            counts[stream] += 1
        latest = doc.get("time", latest)
        yield name, doc
        if name == "stop":
            return
    if not live:
        stop = {
            "uid": _made_up_stop_uid(start["uid"]),
            "run_start": start["uid"],
            "time": latest,
            "exit_status": "abort",
            "reason": _INTERRUPTED,
            "num_events": dict(counts),
        }
        yield "stop", stop


def journal_stamp(folder: Path) -> list[int]:
    """A value that changes whenever the run's journal does."""
    stat = (folder / JOURNAL).stat()
    return [stat.st_size, stat.st_mtime_ns]


def _without_pages(records: Iterator[tuple[str, Document]]) -> Iterator[tuple[str, Document]]:
    for name, doc in records:
        if name == "event_page":
            yield from (("event", event) for event in events_of(doc))
        else:
            yield name, doc


def _stand_in_start(folder: Path) -> Document:
    """In place of a start document that is beyond repair: what the last listing knew of the run."""
    issue_warning(f"the start document of run {folder.name[:8]} is lost: its samples are salvaged without it")
    known: dict[str, Any] = {}
    with suppress(OSError, ValueError, KeyError, TypeError):
        run = json.loads((folder / _SUMMARY).read_bytes())["run"]
        keys = ("time", "scan_id", "plan_name", "resumes", "operator", "aut_name", "notes")
        known = {key: run[key] for key in keys} | {"num_points": run["planned"]}
    times = (doc["time"] for _, doc in _without_pages(read_journal(folder / JOURNAL)) if "time" in doc)
    start = {"uid": folder.name, "time": next(times, 0.0), "salvaged": True}
    return start | {key: value for key, value in known.items() if value is not None}


def _made_up_stop_uid(run_uid: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, f"nearfar interrupted {run_uid}"))


def _is_starting(folder: Path) -> bool:
    """Whether a writer has made the folder and has yet to put the start document in it."""
    with suppress(OSError):
        names = {path.name for path in folder.iterdir()}
        return not names or (any(name.endswith(".lock") for name in names) and is_live(folder / JOURNAL))
    return False


def _summary(folder: Path) -> Run:
    cache = folder / _SUMMARY
    stamp = {"format_version": _SUMMARY_VERSION, "journal": journal_stamp(folder), "folder": folder.name}
    with suppress(OSError, ValueError, KeyError, TypeError):
        cached = json.loads(cache.read_bytes())
        if cached["stamp"] == stamp:
            return Run(**cached["run"])
    run = _summarise(folder)
    if run.status != "running":
        with suppress(StorageError), replacing(cache) as scratch:  # a full or read-only disk still lists
            scratch.write_text(json.dumps({"stamp": stamp, "run": asdict(run)}, indent=1), encoding="utf-8")
    return run


def _summarise(folder: Path) -> Run:
    documents = read_documents(folder)
    _, start = next(documents)
    if start["uid"] != folder.name:
        raise StorageError(f"it holds run {start['uid']}, and must have that name")
    traces: dict[str, int] = {}  # in each event, by the descriptors of the primary stream
    samples, status, reason = 0, "running", ""
    for name, doc in documents:
        if name == "descriptor" and doc.get("name", "primary") == "primary":
            traces[doc["uid"]] = 1 + any(key.endswith("_second_trace") for key in doc.get("data_keys", ()))
        elif name == "event":
            samples += traces.get(doc["descriptor"], 0)
        elif name == "stop":
            status = "interrupted" if doc["uid"] == _made_up_stop_uid(folder.name) else doc["exit_status"]
            reason = str(doc.get("reason") or "")
    planned = _whole(start.get("num_points"))
    if planned and not start.get("salvaged"):  # a salvaged start has it from a listing, in traces already
        planned *= max(traces.values(), default=1)
    return Run(
        uid=start["uid"],
        scan_id=_whole(start.get("scan_id")),
        plan_name=str(start.get("plan_name", "")),
        time=float(start["time"]),
        samples=samples,
        planned=planned,
        status=status,
        reason=reason,
        resumes=_text(start.get("resumes")),
        operator=_text(start.get("operator")),
        aut_name=_text(start.get("aut_name")),
        notes=_text(start.get("notes")),
    )


def _whole(value: Any) -> int | None:
    return value if isinstance(value, int) else None


def _text(value: Any) -> str | None:
    return None if value is None else str(value)
