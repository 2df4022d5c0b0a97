"""The list of stored scans and uploads, beside the results."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from nicegui import run, ui

from nearfar.analysis.core.errors import InputError
from nearfar.store.annotations import note_lines
from nearfar.store.runs import Run
from nearfar.store.search import Query
from nearfar.web import widgets
from nearfar.web.library import Entry, Library
from nearfar.web.reading import ReadingDialog
from nearfar.web.station import Station
from nearfar.web.widgets import Changes, ClearCellDialog, box, button, dialog, panel

MAX_LISTED = 60
FRESH = 10.0  # seconds between looks for what another process has stored
SEARCH_HELP = "Words, or tag:cold operator:AB aut:horn since:2026-03-01 until:2026-03-31"


class NotesDialog:
    """Shows a scan's notes, and takes a new one and its tags."""

    def __init__(self, library: Library, saved: Callable[[], None]) -> None:
        self._library, self._saved = library, saved
        with dialog(520) as self._dialog:
            self._title, self._earlier = ui.label().classes("text-lg"), box("w-full")
            self._note, self._author, self._tags = (
                ui.input(label).props("dense outlined").classes("w-full")
                for label in ("New note", "By", "Tags")
            )
            with box("line self-end"):
                button("Cancel", self._dialog.close)
                button("Save", self._save, main=True)

    def open(self, title: str, stored: Run) -> None:
        self._run, self._title.text = stored, title
        self._note.value, self._tags.value = "", " ".join(stored.tags)
        with self._earlier.clear():
            for line in filter(None, [stored.notes, *note_lines(stored.added_notes)]):
                ui.label(line)
        self._dialog.open()

    async def _save(self) -> None:
        texts = (field.value or "" for field in (self._note, self._tags, self._author))
        with widgets.telling():
            await run.io_bound(self._library.annotate, self._run, *texts)
            self._dialog.close()
        self._saved()


class RunList:
    def __init__(
        self, station: Station, library: Library, clear_cell: ClearCellDialog, resumed: Callable[[], None]
    ) -> None:
        self._station, self._library, self._resumed, self._changed = station, library, resumed, Changes()
        self.entries: list[Entry] = []
        self._key, self._read_at = "", 0.0
        with panel("Scans and files", "runs") as line:
            with line:
                widgets.upload_button("Upload", self._receive, multiple=True).props(
                    "size=12px padding='0 10px'"
                )
            self._search = ui.input(placeholder="Search").props("dense outlined clearable aria-label=Search")
            self._search.tooltip(SEARCH_HELP)
            self._list = box("scroll grow -mx-2")
            self._annotate = button("Notes and tags", self._show_notes, "edit_note")
            self._reread = button("Reading options", self._show_reading, "tune")
            self._resume = button(
                "Resume this scan", partial(clear_cell.then, self._go_on), "play_arrow", main=True
            )
        self._notes = NotesDialog(library, self._expire)
        self._reading = ReadingDialog(library, self._choose)

    @property
    def chosen(self) -> Entry | None:
        """By default the newest that has ended."""
        ended = [entry for entry in self.entries if entry.status != "running"]
        return next((entry for entry in ended if entry.key == self._key), ended[0] if ended else None)

    def refresh(self) -> None:
        chosen = self.chosen
        self._resume.set_visibility(bool(chosen and chosen.resumable))
        self._resume.set_enabled(self._station.phase == "idle")
        self._annotate.set_visibility(bool(chosen and chosen.run))
        self._reread.set_visibility(bool(chosen and not chosen.run))
        try:
            query, empty = Query.parse(self._search.value or ""), "Nothing found."
            found = [entry for entry in self.entries if entry.matches(query)]
        except InputError as fault:
            found, empty = [], str(fault)
        if not self._changed("list", found, [entry.run for entry in found], chosen, empty):
            return
        with self._list.clear():
            for entry in found[:MAX_LISTED]:
                with box(f"entry {'chosen' * (entry == chosen)}").on(
                    "click", partial(self._choose, entry), []
                ):
                    with box("line"):
                        ui.label(entry.title).classes("grow ellipsis")
                        ui.label(entry.status).classes("warning text-xs" if entry.resumable else "faint")
                    ui.label(entry.detail).classes("faint ellipsis")
                    added = entry.run.added_notes if entry.run else ()
                    if note := added[-1].text if added else entry.notes:
                        ui.label(note).classes("faint ellipsis")
                    if entry.run and entry.run.tags:
                        ui.label(" ".join(f"#{tag}" for tag in entry.run.tags)).classes("text-xs ellipsis")
            if not 0 < len(found) <= MAX_LISTED:
                more = f"{len(found) - MAX_LISTED} more: search to find them." if found else empty
                ui.label(more).classes("faint px-2")

    async def load(self) -> None:
        station = self._station
        stale = not self._read_at or (not station.in_scan and time.monotonic() > self._read_at + FRESH)
        running = station.progress.start.get("uid")
        if self._changed("store", station.tasks_done, running, self._library.uploads) or stale:
            with widgets.telling():
                self._read_at, self.entries = time.monotonic(), await run.io_bound(self._library.entries)

    def _choose(self, entry: Entry) -> None:
        if entry.status == "running":
            ui.notify("This scan is still running: see Measure")
        else:
            self._key = entry.key

    def _show_notes(self) -> None:
        if (chosen := self.chosen) and chosen.run:
            self._notes.open(chosen.title, chosen.run)

    def _expire(self) -> None:
        self._read_at = 0.0

    def _go_on(self) -> None:
        if (chosen := self.chosen) and chosen.run:
            self._station.resume_run(chosen.run)
            self._resumed()

    async def _show_reading(self) -> None:
        if chosen := self.chosen:
            with widgets.telling():
                await self._reading.change(chosen)

    async def _receive(self, files: list[Any]) -> None:
        await self._reading.begin({file.name: await file.read() for file in files})
