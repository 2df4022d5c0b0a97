"""What there is to look at: stored scans and uploaded files, their far fields, and files made of them."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from nearfar.analysis import InputError, Pattern, Poses, Scan, read_poses, read_scan, report_html, write_scan
from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.figure_options import DEFAULT_FIGURES, FigureOptions
from nearfar.analysis.core.probes import Probe
from nearfar.analysis.core.settings import Settings, for_another
from nearfar.analysis.formats import read_probe
from nearfar.analysis.formats.patterns import is_pattern_file, read_pattern, write_pattern
from nearfar.analysis.formats.scans.options import ReadOptions, typed_options
from nearfar.analysis.formats.touchstone import is_touchstone
from nearfar.analysis.pipeline import corrected, transform
from nearfar.analysis.plots import save_figures, save_tables
from nearfar.analysis.report.record import run_name
from nearfar.runtime.range import Range
from nearfar.runtime.stored_scans import keep_result
from nearfar.store.annotations import tag_list
from nearfar.store.runs import Run
from nearfar.store.search import Query, has_words

Files = Mapping[str, bytes]
KEPT_UPLOADS = 20  # chosen: each stays in memory
ENDINGS = {"success": "complete", "abort": "aborted", "fail": "failed"}


@dataclass(frozen=True)
class Entry:
    """A stored scan, with the latest of its runs; or an uploaded file, with what it held."""

    key: str
    title: str
    detail: str
    status: str
    notes: str = ""
    run: Run | None = field(default=None, compare=False)  # so that a new tag keeps the cached far field
    content: Scan | Pattern | None = field(default=None, compare=False)
    reading: Mapping[str, str] | None = field(default=None, compare=False)  # an upload's options, as typed
    files: tuple[str, ...] = ()  # an upload's, in the order that they came

    @property
    def name(self) -> str:
        """For a legend."""
        return self.title if self.run else Path(self.title).stem

    @property
    def resumable(self) -> bool:
        return self.status in ("aborted", "failed", "interrupted")

    def matches(self, query: Query) -> bool:
        shown = " ".join([self.key, self.title, self.detail, self.status])
        if self.run:
            return query.matches(self.run, shown)
        return query == Query(query.text) and has_words(shown, query.text)


class Library:
    """Uploads and downloads pass through `folder`. Any method may take long, so call it off the page's thread."""

    def __init__(self, lab: Range, folder: Path) -> None:
        self._lab, self._folder = lab, folder
        self.uploads: list[Entry] = []
        self.probes: dict[str, Probe] = {}  # uploaded patterns, by their files' names
        self.content = lru_cache(3)(self._content)
        self.pattern = lru_cache(8)(self._pattern)
        self.summary = lru_cache(8)(Pattern.summary)

    def entries(self) -> list[Entry]:
        """The uploads, then the scans, newest first. A resumed scan comes once."""
        scans: dict[str, list[Run]] = {}
        for run in self._lab.store.runs():
            scans.setdefault(run.resumes or run.uid, []).append(run)
        return [*self.uploads, *(_stored(uid, runs) for uid, runs in scans.items())]

    def annotate(self, run: Run, note: str, tags: str, author: str) -> None:
        """Add a note to a scan, and make `tags` its tags."""
        had, wanted = set(run.tags), set(tag_list(tags))
        if note.strip() or had != wanted:
            self._lab.store.annotate(run, note, tag=wanted - had, untag=had - wanted, author=author.strip())

    def add(
        self, files: Files, reading: Mapping[str, str] | None = None, replacing: Entry | None = None
    ) -> Entry:
        """Read a far field, or the files of one scan. `reading` holds the options of `read_scan`, as typed."""
        content: Scan | Pattern
        reading = {name: text for name, text in (reading or {}).items() if text}
        options = typed_options(reading)
        with self._received(files) as paths:
            if len(paths) == 1 and is_pattern_file(paths[0], ReadOptions(**options)):
                content, detail = read_pattern(paths[0], **options), "Far field"
            else:
                content = _read_samples(paths, options)
                detail = f"{len(content):,} samples"
            entry = Entry(
                paths[0].parent.name,
                paths[0].name,
                detail,
                "uploaded",
                content=content,
                reading=reading,
                files=tuple(path.name for path in paths),
            )
            shutil.copytree(paths[0].parent, self._kept(entry))
        earlier = self.uploads
        self.uploads = [entry, *(e for e in earlier if e != replacing)][:KEPT_UPLOADS]
        for gone in set(earlier) - set(self.uploads):
            shutil.rmtree(self._kept(gone), ignore_errors=True)
        return entry

    def files_of(self, upload: Entry) -> Files:
        """So that it can be read again with other options."""
        if upload not in self.uploads:
            raise InputError(f"{upload.title} is no longer kept: upload it again")
        return {name: (self._kept(upload) / name).read_bytes() for name in upload.files}

    def add_probe(self, files: Files) -> str:
        """Read a probe's pattern, and give the name that it has among `probes`."""
        with self._received(files) as (path,):
            probe: Any = read_probe(path)
        self.probes[path.name] = replace(probe, label=path.name)
        return path.name

    def read_poses(self, files: Files) -> Poses:
        with self._received(files) as paths:
            return read_poses(paths[0])

    def frequencies(self, entry: Entry) -> Real:
        return self.content(entry).frequencies

    def export(
        self,
        entry: Entry,
        settings: Settings,
        what: str,
        ending: str,
        other: Entry | None = None,
        frequency: float | None = None,
        drawing: FigureOptions = DEFAULT_FIGURES,
    ) -> Path:
        """Write the "samples" or the "pattern"; or at a frequency, the "report", "figures" or "tables".

        Any `other` is the reference. A folder comes as a zip file.
        """
        stem = f"scan-{entry.run.scan_id}" if entry.run else Path(entry.title).stem
        path = Path(tempfile.mkdtemp(dir=self._folder)) / f"{stem}-{what}{ending}"
        scan = content if isinstance(content := self.content(entry), Scan) else None
        if what == "pattern":
            write_pattern(self.pattern(entry, settings, None), path)
        elif what == "tables":
            save_tables(self.pattern(entry, settings, None), path, frequency, options=drawing)
        elif what in ("report", "figures"):
            pattern = self.pattern(entry, settings, None)
            reference = self.pattern(other, for_another(settings), None) if other else None
            drawing = replace(drawing, names=(self._name(entry), self._name(other) if other else ""))
            if what == "figures":
                drawing = replace(drawing, layout="paper", format=ending[1:])
                save_figures(pattern, scan, path, frequency, reference=reference, options=drawing)
            else:
                page = report_html(
                    pattern,
                    scan,
                    source=entry.title,
                    reference=reference,
                    frequency=frequency,
                    options=drawing,
                )
                path.write_text(page, encoding="utf-8", errors="replace")
        elif scan is None:
            raise InputError(f"{entry.title} is a far field, and holds no samples")
        else:
            write_scan(scan, path)
        return Path(shutil.make_archive(str(path), "zip", path)) if path.is_dir() else path

    def _name(self, entry: Entry) -> str:
        return run_name(scan) if entry.run and isinstance(scan := self.content(entry), Scan) else entry.name

    def _kept(self, upload: Entry) -> Path:
        return self._folder / f"upload-{upload.key}"

    def _content(self, entry: Entry) -> Scan | Pattern:
        return self._lab.scan(entry.key) if entry.content is None else entry.content

    def _pattern(self, entry: Entry, settings: Settings, frequency: float | None) -> Pattern:
        """At one frequency, or at all. An uploaded far field is as it is."""
        content = self.content(entry)
        if isinstance(content, Pattern):
            return content
        pattern = transform(content, **replace(settings, frequencies=frequency))
        if entry.run and frequency is None:
            keep_result(self._lab.store, entry.key, pattern)
        return pattern

    @contextmanager
    def _received(self, files: Files) -> Iterator[list[Path]]:
        """The files on disk, alone in a new folder, under names that cannot lead out of it."""
        with tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            paths = [Path(scratch, _safe_name(name)) for name in files]
            if len(set(paths)) < len(paths):
                raise InputError("two of the files have the same name")
            for path, content in zip(paths, files.values(), strict=True):
                path.write_bytes(content)
            try:
                yield paths
            except InputError as fault:
                raise InputError(
                    str(fault).replace(scratch + os.sep, "").replace(scratch, "the upload")
                ) from None


def _read_samples(paths: list[Path], options: dict[str, Any]) -> Scan:
    """Many Touchstone files are the samples of a pose table, and a lone one is a background."""
    traces = [path for path in paths if is_touchstone(path)]
    if len(traces) == 1 < len(paths):
        scan = read_scan([path for path in paths if path not in traces], **options)
        return corrected(scan, background=traces[0], gate=False)
    return read_scan(paths[0].parent if traces else paths, **options)


def _safe_name(name: str) -> str:
    name = re.sub(r"[^\w.+() -]", "_", re.split(r"[/\\]", name)[-1], flags=re.ASCII)[-100:].strip(". ")
    device = re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", name)  # on Windows
    return f"upload_{name}" if device or not name else name


def _stored(uid: str, runs: list[Run]) -> Entry:
    first, last, samples = runs[-1], runs[0], sum(run.samples for run in runs)
    kind = first.plan_name.removesuffix("_scan").replace("_", "-")
    title = " · ".join(filter(None, [f"Scan {first.scan_id}", kind, first.aut_name]))
    count = (
        f"{samples:,} of {first.planned:,}" if first.planned and last.status != "success" else f"{samples:,}"
    )
    parts = [f"{datetime.fromtimestamp(first.time):%Y-%m-%d %H:%M}", f"{count} samples", first.operator]
    status = ENDINGS.get(last.status, last.status)
    whole = replace(
        last, time=first.time, operator=first.operator, aut_name=first.aut_name, notes=first.notes
    )
    return Entry(uid, title, " · ".join(filter(None, parts)), status, first.notes or "", whole)
