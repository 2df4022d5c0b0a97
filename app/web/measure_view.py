"""Measure: the scan under way, and the queue."""

from functools import lru_cache, partial
from typing import Any

from nicegui import run, ui

from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.units import in_duration, in_ghz
from nearfar.analysis.pattern.summary import row_at
from nearfar.analysis.plots.view import View
from nearfar.analysis.stream.callbacks import LiveResult
from nearfar.web import charts
from nearfar.web.drawing import Figure, blank
from nearfar.web.intervals import IntervalLabel
from nearfar.web.station import Station
from nearfar.web.widgets import (
    CellView,
    Changes,
    ClearCellDialog,
    Notes,
    box,
    button,
    panel,
    plot,
    readout,
    sentence,
)

WAITING = "Nothing drawn yet"


class MeasureView:
    def __init__(self, station: Station, clear_cell: ClearCellDialog) -> None:
        self._station, self._changed = station, Changes()
        with box("view", "grid-template: auto 1fr / 420px 1fr"):
            with panel(classes="col-span-2"):
                with box("line", "gap: 28px"):
                    with box("grow min-w-0"):
                        self._title = ui.label().classes("text-lg ellipsis")
                        self._message = ui.label().classes("prose")
                    self._count, self._left, self._directivity = map(
                        readout, ("Samples", "Time left", "Directivity")
                    )
                    self._interval = IntervalLabel(self._directivity, "Directivity", "directivity_dbi")
                    with box("line"):
                        self._pause = button("Pause", station.pause, "pause")
                        self._resume = button("Resume", station.resume, "play_arrow", main=True)
                        self._abort = button("Abort", station.abort, "close").props("color=negative")
                self._warnings = Notes("scroll flex-none max-h-12 text-xs")
                self._bar = ui.linear_progress(show_value=False, size="5px").props("rounded instant-feedback")
            with box("stack"):
                self._cell = CellView(station, "grow")
                with panel("Queue", "flex-none h-40") as line:
                    with line:
                        self._run = button("Run queue", partial(clear_cell.then, station.run_queue))
                        self._run.props("size=12px padding='0 10px'")
                    self._queue = box("scroll")
            with box("tiles", "grid-template-columns: 3fr 2fr"):
                with panel("Near field") as line:
                    with line:
                        self._frequency = ui.label().classes("faint")
                    self._near = plot(WAITING)
                with panel("Far field"):
                    self._far = plot(WAITING)
                    self._problem = Notes()
                with box("tiles", "grid-template-columns: 1fr 1fr"):
                    with panel("Current trace"):
                        self._trace = plot(WAITING)
                    with panel("Cut"):
                        self._cut = plot(WAITING)
                with panel("Convergence"):
                    self._convergence = plot(WAITING)

    @property
    def _result(self) -> LiveResult | None:
        result = self._station.lab.live.result
        return result if result and result.uid == self._station.progress.start.get("uid") else None

    def refresh(self) -> None:
        station, progress, result = self._station, self._station.progress, self._result
        number = f"Scan {progress.start['scan_id']} · " if progress.start else ""
        self._title.text = number + progress.title if progress.title else "No scan yet"
        doing = {
            "planning": "Planning the route.",
            "scanning": f"Measuring ({progress.stage})." if progress.stage else "Measuring.",
            "paused": "Paused, with the probe at rest.",
        }
        self._message.text = sentence(
            doing.get(station.phase) or station.message or "Start one under Set up."
        )
        self._message.classes(replace="prose bad" if station.failed else "faint")
        # The finished scan's own findings say whether `measure` met its error.
        scan = result.scan if result and result.final else None
        warnings = dict.fromkeys((*station.warnings, *(scan.warnings if scan else ())))
        self._warnings.show(warning=warnings, good=scan.remarks if scan else ())
        self._count.text = f"{progress.done:,} / {progress.total:,}" if progress.total else "-"
        self._left.text = "-" if progress.remaining is None else in_duration(progress.remaining)
        self._directivity.text = f"{result.progress[-1][1]:.2f} dBi" if result and result.progress else "-"
        self._bar.value = round(progress.done / (progress.total or 1), 3)
        self._pause.set_enabled(station.phase in ("planning", "scanning"))
        self._resume.set_enabled(station.phase == "paused")
        self._abort.set_enabled(station.in_scan)
        self._run.text = "Queue running" if station.queue_running else "Run queue"
        self._run.set_enabled(bool(station.queue) and not station.queue_running)
        if self._changed("queue", queue := list(station.queue)):
            with self._queue.clear():
                for i, request in enumerate(queue, 1):
                    with box("line"):
                        ui.label(f"{i}. {request.title} · {in_ghz(request.sweep.frequencies)}").classes(
                            "grow ellipsis"
                        )
                        remove = ui.button(icon="close", on_click=partial(station.dequeue, request))
                        remove.props("flat dense round size=sm aria-label=Remove")
                if not queue:
                    ui.label("Empty. Scans added under Set up run here in turn, unattended.").classes("faint")

    async def draw(self) -> None:
        progress, result, lab = self._station.progress, self._result, self._station.lab
        planned = progress.planned
        await self._cell.show(
            lab.robot.machine, planned, lambda: {"grid": planned.position} if planned else {}
        )
        if self._changed("trace", progress, progress.done):
            values = progress.trace
            parameter = "" if values is None else progress.start["nearfar"]["sweep"]["parameter"]
            drawn = (
                blank(WAITING) if values is None else charts.trace(progress.frequencies, values, parameter)
            )
            self._trace.update_figure(_bare(drawn))
        if self._changed("result", result):
            figures, intervals = await run.io_bound(_figures, result, planned)
            self._interval.show(intervals)
            for shown, figure in zip(
                (self._near, self._far, self._cut, self._convergence), figures, strict=True
            ):
                shown.update_figure(_bare(figure))
            pattern = result and result.pattern
            self._frequency.text = in_ghz(pattern.frequencies[pattern.index()]) if pattern else ""
            self._problem.show(warning=[result.problem if result and result.scan else ""])


def _bare(figure: Figure) -> Figure:
    """Without the tool bar, which would cover a small plot."""
    return figure | {"config": {"displayModeBar": False}}


@lru_cache(1)  # so that a second tab costs the server nothing
def _figures(result: LiveResult | None, planned: Poses | None) -> tuple[list[Figure], dict[str, Any]]:
    """The figures, and a summary's intervals. Error bars cost many transforms, so they wait for the end."""
    if result is None or result.scan is None:
        return [blank(WAITING)] * 4, {}
    view, none = View(result.pattern, None) if result.pattern else None, blank("No far field yet")
    row = row_at(view.pattern) if view and result.final else {}
    figures = [
        charts.near_field(result.scan, planned=planned),
        charts.uv(view, pixels=101) if view else none,
        charts.principal_cut(view, banded=result.final) if view else none,
        charts.convergence(result.progress) if result.progress else none,
    ]
    return figures, row
