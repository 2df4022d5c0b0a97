"""Results: the far field of any stored scan or uploaded file."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from nicegui import run, ui

from nearfar.analysis.core.units import GHZ
from nearfar.analysis.formats.patterns import WRITERS as PATTERN_WRITERS
from nearfar.analysis.formats.scans.registry import WRITERS as SCAN_WRITERS
from nearfar.analysis.pattern.intervals import figure_text, on_axis, typeset
from nearfar.analysis.report.content import figures_table
from nearfar.analysis.report.page import MERITS
from nearfar.web import results
from nearfar.web.drawing import Figure, blank
from nearfar.web.fields import choice
from nearfar.web.intervals import IntervalLabel
from nearfar.web.latest import Latest
from nearfar.web.library import Entry, Library
from nearfar.web.run_list import RunList
from nearfar.web.station import Station
from nearfar.web.widgets import (
    Changes,
    ClearCellDialog,
    Form,
    Notes,
    box,
    panel,
    plot,
    readout,
    telling,
    upload_button,
)

# The unit and the keys of each readout.
HEADLINES = {
    "Directivity": (" dBi", "directivity_dbi"),
    "Peak θ, φ": ("°", "peak_theta_deg", "peak_phi_deg"),
    "Beamwidth, hor. and vert.": ("°", "beamwidth_horizontal_deg", "beamwidth_vertical_deg"),
    "Side lobe": (" dB", "side_lobe_db"),
    "Cross-polar": (" dB", "cross_polar_db"),
    "Pattern error": (" dB", "pattern_error_db"),
}
# The columns of the menu: what can be downloaded, and the name of each ending.
DOWNLOADS = (
    {
        "report": {".html": "Web page"},
        "figures": dict.fromkeys((".pdf", ".svg", ".png"), "For a paper"),
        "tables": {".csv": "Cuts, figures of merit"},
    },
    {"pattern": {ending: writer.name for ending, writer in PATTERN_WRITERS.items()}},
    {"samples": {ending: writer.name for ending, writer in SCAN_WRITERS.items()}},
)


class ResultsView:
    def __init__(
        self, station: Station, library: Library, clear_cell: ClearCellDialog, resumed: Callable[[], None]
    ) -> None:
        self._library, self._probe = library, station.lab.config.probe.model
        self._form, self._changed = Form(), Changes()
        self._workers = defaultdict[object, Latest[results.Shown]](Latest)
        self._found: results.Shown | Exception | None = None
        self._entry, self._typed = "", dict[str, dict[str, str]]()  # the settings typed for each entry
        with box("view", "grid-template-columns: 320px 1fr"):
            with box("stack"):
                self._run_list = RunList(station, library, clear_cell, resumed)
                with panel("Findings", "findings"):
                    self._notes = Notes("scroll text-xs")
            with box("stack"):
                with panel(classes="flex-none"):
                    with box("line"):
                        self._title = ui.label().classes("text-lg ellipsis grow")
                        self._spinner = ui.spinner(size="20px")
                        upload_button("Probe pattern", self._receive_probe).props("padding='2px 10px'")
                        self._build_downloads()
                    frequency = choice("frequency", "Frequency", [""])
                    overlay = choice("overlay", "Overlay", {"": "None"})
                    folded = dict(results.SETTINGS)
                    self._form.add([frequency, *map(folded.pop, results.IN_SIGHT), results.BASIS, overlay], 6)
                    with (
                        ui.expansion("More settings")
                        .props("dense dense-toggle switch-toggle-side")
                        .classes("more")
                    ):
                        self._form.add(folded.values(), 7)
                    with box("line justify-between", "align-items: start"):
                        self._headlines = {title: readout(title) for title in HEADLINES}
                    self._intervals = {
                        title: IntervalLabel(shown, title, *HEADLINES[title][1:])
                        for title, shown in self._headlines.items()
                    }
                with panel(classes="grow"):
                    self._build_sheets()

    def _build_downloads(self) -> None:
        # Not ui.dropdown_button: the server echoes its state, and a late echo shuts a menu that was just reopened.
        self._download = ui.element("q-btn-dropdown").props(
            "label=Download icon=download color=primary auto-close"
        )
        with self._download.props("no-caps unelevated padding='2px 10px'"), box("flex no-wrap p-2 gap-2"):
            for column in DOWNLOADS:
                with ui.list().props("dense"):
                    for what, endings in column.items():
                        ui.label(what).classes("heading px-4 py-1")
                        for ending, name in endings.items():
                            item = ui.item(f"{name} ({ending})", on_click=partial(self._export, what, ending))
                            item.props(f'aria-label="{what} as {ending}"').classes("whitespace-nowrap")
                    if "pattern" in column:
                        note = "The solvers' formats cannot mark the valid region."
                        ui.label(note).classes("faint px-4 w-44")

    def _build_sheets(self) -> None:
        with box("line items-start"):
            with ui.tabs().props("dense no-caps align=left indicator-color=primary") as self._tabs:
                for name, title in results.SHEETS.items():
                    ui.tab(name, title).classes("px-3")
            self._tabs.value = "far"
            ui.space()
            with box("w-64 flex-none"):
                self._form.add([results.PART, results.HEIGHT], 2)
        with box("") as self._limits:
            self._form.add(results.DRAWING, 5)
        with box("") as self._gains:
            self._form.add(results.GAINS, 6)
        with box(
            "tiles", "grid-template-columns: 7fr 6fr; grid-template-rows: 1.1fr 1fr; row-gap: 0"
        ) as self._far:
            self._maps = plot().classes("row-span-2")
            self._cuts = [plot(), plot()]
        self._chosen_cuts = box("tiles")
        self._single = plot()
        self._table = ui.table(rows=[], columns=[], row_key="row")
        self._table.props("dense flat hide-bottom").classes("plot")

    @property
    def _overlay(self) -> Entry | None:
        return {entry.key: entry for entry in self._run_list.entries}.get(self._form.texts["overlay"])

    def refresh(self) -> None:
        self._run_list.refresh()
        entry, sheet, inputs = self._run_list.chosen, str(self._tabs.value), self._form.inputs
        self._title.text = entry.title if entry else "Nothing yet: run a scan, or upload a file"
        self._follow_entry(entry.key if entry else "")
        if self._changed("empty", entry is None):
            self._download.props["disable"] = entry is None
        others = {
            other.key: other.title
            for other in self._run_list.entries
            if other != entry and other.status != "running"
        }
        if self._changed("others", others):
            kept = inputs["overlay"].value
            inputs["overlay"].set_options({"": "None"} | others, value=kept if kept in others else "")
        for option in (results.PART, results.HEIGHT):
            inputs[option.key].set_visibility(option in results.OPTIONS.get(sheet, ()))
        self._gains.set_visibility(sheet == "band")
        self._far.set_visibility(sheet == "far")
        for part in (self._limits, self._chosen_cuts):
            part.set_visibility(sheet == "cuts")
        self._table.set_visibility(sheet in results.TABLES)
        self._single.set_visibility(sheet not in ("far", "cuts", *results.TABLES))
        self._found = None
        if entry:
            texts, other = dict(self._form.texts), self._overlay

            def work() -> results.Shown:
                settings = results.read_settings(texts, self._probe, self._library.probes)
                return results.show(self._library, entry, other, settings, sheet, texts)

            # Another entry, a quicker method or one frequency need not wait for slow work to end.
            worker = self._workers[entry.key, texts["method"], sheet in results.ACROSS_THE_BAND]
            probe = self._library.probes.get(texts["probe"])  # which an upload of the same name replaces
            self._found = worker.get((entry, other, sheet, texts, id(probe)), work)
        waiting = bool(entry) and self._found is None
        self._spinner.set_visibility(waiting)
        for stale in (
            self._far,
            self._chosen_cuts,
            self._single,
            self._table,
            *self._headlines.values(),
            *self._intervals.values(),
        ):
            stale.style(f"opacity: {0.3 if waiting else 1}")

    def _follow_entry(self, key: str) -> None:
        """Each entry has its own settings: another's AUT size or probe would be silently wrong for it."""
        if key != self._entry:
            self._typed[self._entry] = {name: self._form.texts[name] for name in results.SETTINGS}
            fresh = {name: field.default for name, field in results.SETTINGS.items()}
            self._entry = key
            self._form.fill(self._typed.get(key, fresh))

    async def _receive_probe(self, files: list[Any]) -> None:
        name = await run.io_bound(self._library.add_probe, {files[0].name: await files[0].read()})
        self._form.fill({"probe": name})

    async def draw(self) -> None:
        await self._run_list.load()
        self.refresh()
        found = self._found
        if found is None or not self._changed("found", found):
            return
        self._form.explain_outcome(found, self._notes)
        if isinstance(found, Exception):
            found = results.Shown([], 0)
        else:
            self._notes.show(warning=found.warnings, good=found.notes)
            names = {f"{f / GHZ:.9g}": f"{f / GHZ:g} GHz" for f in found.frequencies}
            self._form.inputs["frequency"].set_options(names, value=f"{found.frequency / GHZ:.9g}")
        for title, label in self._headlines.items():
            label.text = _headline(found.row, *HEADLINES[title])
            self._intervals[title].show(found.row)
        if self._tabs.value in results.TABLES:
            self._fill_table(found.budget or figures_table(MERITS, found.rows))
            return
        if self._tabs.value == "cuts":
            self._show_cuts(found.figures)
            return
        plots = [self._maps, *self._cuts] if self._tabs.value == "far" else [self._single]
        for i, shown in enumerate(plots):
            shown.update_figure(found.figures[i] if i < len(found.figures) else blank())

    def _show_cuts(self, figures: list[Figure]) -> None:
        across = min(len(figures), 2 if len(figures) == 4 else 3) or 1
        with self._chosen_cuts.clear().style(f"grid-template-columns: repeat({across}, 1fr)"):
            for each in figures:
                ui.plotly(each).classes("plot")

    def _fill_table(self, table: Mapping[str, Any]) -> None:
        """Columns with no unit hold words."""
        labels = ["\n".join(heading) for heading in table["headings"]]
        self._table.columns = [
            {
                "name": label,
                "field": label,
                "label": label,
                "style": "white-space: pre",
                "align": "right" if unit else "left",
            }
            for label, (_, unit) in zip(labels, table["headings"], strict=True)
        ]
        self._table.rows = [
            dict(zip(labels, cells, strict=True), row=i) for i, cells in enumerate(table["rows"])
        ]

    async def _export(self, what: str, ending: str) -> None:
        if (entry := self._run_list.chosen) is None:
            return
        self._download.props("loading")
        try:
            with telling():
                texts = self._form.texts
                settings = results.read_settings(texts, self._probe, self._library.probes)
                frequency = float(texts["frequency"]) * GHZ if texts["frequency"] else None
                shown = self._overlay, frequency, results.read_drawing(texts)
                path = await run.io_bound(self._library.export, entry, settings, what, ending, *shown)
                ui.download.file(path)
        finally:
            self._download.props(remove="loading")


def _headline(row: Mapping[str, Any], unit: str, *keys: str) -> str:
    texts = [typeset(figure_text(row, key, MERITS[key][2])) for key in keys]
    if "peak_phi_deg" in keys and row and on_axis(row):
        return f"{texts[0]}{unit}, on axis"
    return ", ".join(text + unit if text else "-" for text in texts) if any(texts) else "-"
