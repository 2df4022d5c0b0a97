"""Set up: the form, and what its scan would do."""

from collections.abc import Callable
from typing import Any

from nicegui import run, ui

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.units import in_duration
from nearfar.config.review import review_config
from nearfar.plans import Preflight
from nearfar.web import scan_form, widgets
from nearfar.web.library import Library
from nearfar.web.station import Station
from nearfar.web.widgets import CellView, Changes, ClearCellDialog, Form, Notes, box, button, panel


class SetupView:
    def __init__(
        self, station: Station, library: Library, clear_cell: ClearCellDialog, started: Callable[[], None]
    ) -> None:
        self._station, self._library, self._started = station, library, started
        self._form, self._changed = Form(station.form), Changes()
        self._checked: Preflight | None = None
        with box("view", "grid-template-columns: 420px 1fr 330px"):
            with box("stack scroll"):
                self._build_form()
            self._cell = CellView(station)
            with box("stack"):
                with panel("Instruments", "flex-none") as line:
                    with line:
                        self._check = button("Check", station.check).props("size=12px padding='0 10px'")
                    self._instruments = Notes("scroll max-h-44")
                with panel("Preflight", "grow") as line:
                    with line:
                        self._spinner = ui.spinner(size="16px")
                    with box("line justify-between"):
                        self._figures = [widgets.readout(title) for title in ("Poses", "Time", "Valid to")]
                    self._findings = Notes("scroll")
                with box("line"):
                    self._start = button(
                        "Start scan", lambda: clear_cell.then(self._begin), "play_arrow", main=True
                    )
                    self._start.classes("grow")
                    self._queue = button("Add to queue", self._enqueue, "playlist_add")

    def _build_form(self) -> None:
        form = self._form
        with panel("Scan"):
            form.add([scan_form.KIND, *scan_form.EVERY_GEOMETRY, *scan_form.CHECKS])
            form.inputs["kind"].classes("col-span-3")
            with box("line") as self._table:
                widgets.upload_button("Pose table", self._receive)
                self._table_note = ui.label().classes("faint")
        with panel("Sweep"):
            form.add(scan_form.SWEEP)
        with panel("Antenna and probe"):
            form.add(scan_form.ANTENNA)
            form.inputs["probe"].classes("col-span-2")
        with panel("Record", "grow"):
            form.add(scan_form.RECORD)
            form.inputs["notes"].classes("col-span-2")

    def refresh(self) -> None:
        station = self._station
        self._form.follow()
        if self._changed("kind", kind := station.form["kind"]):
            for field in scan_form.EVERY_GEOMETRY:
                self._form.inputs[field.key].set_visibility(field in scan_form.GEOMETRY.get(kind, ()))
            self._table.set_visibility(kind == scan_form.OWN_POSES)
        self._table_note.text = (
            f"{len(station.poses):,} poses" if station.poses else "A CSV file; see the manual"
        )
        self._show_instruments()
        found = station.preview()
        self._spinner.set_visibility(found is None)
        ready = isinstance(found, Preflight) and not found.refusal
        self._start.set_enabled(ready and station.phase == "idle")
        self._queue.set_enabled(ready)
        self._check.set_enabled(station.phase == "idle")
        if found is not None and self._changed("preview", found):
            self._show_preview(found)

    async def draw(self) -> None:
        checked = self._checked
        if checked is None:
            await self._cell.show(self._station.lab.robot.machine, None)
            return

        def scan() -> dict[str, Real]:
            position, route = checked.grid.poses.position, checked.route
            return {
                "grid": checked.poses.position,
                "blocked": position[checked.blocked],
                "route": route.machine.pose(route.waypoints).position,
            }

        await self._cell.show(checked.route.machine, checked, scan)

    def _show_instruments(self) -> None:
        station, lab = self._station, self._station.lab
        robot, vna = lab.config.whereabouts, lab.config.vna.whereabouts
        state = station.state
        fault = station.link_fault or (state.fault if state else "")
        machine, link = lab.robot.machine, fault or ("connected" if state else "connecting")
        mover = f"{machine.noun.capitalize()}: {machine.name}, {robot}; {link}"
        analyser = f"VNA: {vna}; {'connected' if lab.vna.identity.get() else 'not yet checked'}"
        self._instruments.show(
            bad=[mover if fault else "", *(v.text for v in station.verdicts if not v.ok)],
            warning=review_config(lab.config),
            good=["" if fault else mover, analyser, *(v.text for v in station.verdicts if v.ok)],
        )

    def _show_preview(self, found: Preflight | Exception) -> None:
        self._form.explain_outcome(found, self._findings)
        texts = ["-"] * 3
        if isinstance(found, Preflight):
            self._checked, angle = found, found.findings.figures.get("valid_angle_deg")
            valid = "-" if angle is None else f"{angle:.0f}°"
            texts = [f"{len(found.poses):,}", in_duration(found.duration), valid]
            self._findings.show(bad=[found.refusal], warning=found.warnings, good=found.findings.lines)
        for label, text in zip(self._figures, texts, strict=True):
            label.text = text

    def _begin(self) -> None:
        self._station.start(self._station.request())
        self._started()

    def _enqueue(self) -> None:
        self._station.enqueue(self._station.request())
        ui.notify(f"Number {len(self._station.queue)} in the queue, which is under Measure")

    async def _receive(self, files: list[Any]) -> None:
        table = {files[0].name: await files[0].read()}
        self._station.poses = await run.io_bound(self._library.read_poses, table)
