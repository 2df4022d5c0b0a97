"""One open tab: the header, the four views, and the pace at which they follow the station."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from nicegui import ui

from nearfar.analysis.core.pace import Pace
from nearfar.analysis.core.progress import describe, under_way
from nearfar.analysis.core.units import in_duration
from nearfar.web import theme
from nearfar.web.library import Library
from nearfar.web.measure_view import MeasureView
from nearfar.web.pendant import Pendant
from nearfar.web.results_view import ResultsView
from nearfar.web.robot_view import RobotView
from nearfar.web.setup_view import SetupView
from nearfar.web.station import Station
from nearfar.web.widgets import Changes, ClearCellDialog, box

TITLES = {"setup": "Set up", "robot": "Robot", "measure": "Measure", "results": "Results"}
FORMS = ("setup", "results")
TICK = 0.25  # seconds
SCAN_TICK = 1.0  # for counters that never rest: each change has the browser lay the page out again
DUTY = 0.08  # the share of the time that drawing may take in a long scan, in the server and the browser
LONGEST_REST = 15.0
SLOW = 0.5  # seconds; chosen: quicker work is not shown
DRAWN = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(() => done(1))))"
STOP = """() => fetch('/stop', {method: 'POST'}).then(answer => { if (!answer.ok) throw answer })
    .catch(() => alert('Stop did not reach nearfar. Use the emergency stop.'))"""


class PageView(Protocol):
    def refresh(self) -> None:
        """Bring text and controls up to date. It must be quick."""

    async def draw(self) -> None:
        """Bring the figures up to date."""


def build_page(station: Station, pendant: Pendant, library: Library, first: str) -> None:
    ui.colors(primary=theme.BLUE, negative=theme.RED, positive=theme.GREEN, dark=theme.PANEL)
    ui.add_css(theme.CSS)
    header = Header(station, first if first in TITLES else "measure" if station.in_scan else "setup")
    tabs, clear_cell, changed, client = header.tabs, ClearCellDialog(station), Changes(), ui.context.client
    stage, views = box("w-full"), dict[str, tuple[ui.element, PageView]]()

    pace = Pace(DUTY)

    def measure() -> None:
        tabs.value = "measure"

    makers: dict[str, Callable[[], PageView]] = {
        "setup": lambda: SetupView(station, library, clear_cell, measure),
        "robot": lambda: RobotView(station, pendant, clear_cell),
        "measure": lambda: MeasureView(station, clear_cell),
        "results": lambda: ResultsView(station, library, clear_cell, measure),
    }

    def refresh() -> None:
        name = str(tabs.value)
        if name not in views:
            with stage, box("w-full") as frame:
                views[name] = frame, makers[name]()
        if changed("view", name):
            for other, (frame, _) in views.items():
                frame.set_visibility(other == name)
            # This also takes the token out of the address bar.
            client.run_javascript(f"history.replaceState(null, '', '/?view={name}')")
        header.refresh()
        views[name][1].refresh()

    def tick() -> None:
        news = changed("tick", station.phase, time.monotonic() // SCAN_TICK)
        if client.has_socket_connection and (news or station.phase != "scanning" or tabs.value in FORMS):
            refresh()

    async def draw() -> None:
        nonlocal pace
        if changed("pace", station.progress, station.tasks_done):
            pace = Pace(DUTY)
        began, name = time.monotonic(), str(tabs.value)
        if not client.has_socket_connection:
            return
        await views[name][1].draw()
        if (phase := station.phase) in ("scanning", "moving"):
            # Waiting for the browser keeps a slow one from falling behind, and from answering a click late.
            with suppress(TimeoutError):
                await client.run_javascript(DRAWN, timeout=LONGEST_REST)
            until = time.monotonic() + min(pace.rest(time.monotonic() - began), LONGEST_REST)
            while time.monotonic() < until and station.phase == phase and tabs.value == name:
                await asyncio.sleep(TICK)

    tabs.on_value_change(refresh)
    refresh()
    ui.timer(TICK, tick)
    ui.timer(TICK, draw)


class Header:
    def __init__(self, station: Station, first: str) -> None:
        self._station, config = station, station.lab.config
        with ui.header().classes("items-center no-wrap gap-3"):
            ui.label("nearfar").classes("brand")
            with ui.tabs().props("no-caps indicator-color=primary").classes("ml-4") as self.tabs:
                for name, title in TITLES.items():
                    ui.tab(name, title)
            self.tabs.value = first
            ui.space()
            self._status = ui.label().classes("ellipsis tabular-nums")
            self._phase = ui.label().classes("chip").props("role=status")
            for name, part in ((station.lab.robot.machine.noun, config), ("VNA", config.vna)):
                real = part.whereabouts != "simulated"
                ui.label(f"{'Real' if real else 'Simulated'} {name}").classes(
                    f"chip {'warning' if real else 'calm'}"
                )
            stop = (
                ui.button("Stop", icon="front_hand", color="red-8")
                .props("unelevated no-wrap")
                .classes("stop")
            )
            stop.on("click", js_handler=STOP)

    def refresh(self) -> None:
        station, progress = self._station, self._station.progress
        self._phase.text = station.phase
        tone = {"idle": "faint", "paused": "warning"}.get(station.phase, "text-positive")
        self._phase.classes(replace=f"chip {tone}")
        if station.in_scan and (left := progress.remaining) is not None:
            share = 100 * progress.done // progress.total
            self._status.text = f"Scan {progress.start['scan_id']}: {share} %, {in_duration(left)} left"
        elif station.in_scan and progress.stage and not progress.ended:
            self._status.text = f"Scan {progress.start['scan_id']}: {progress.stage}"
        elif station.link_fault:
            self._status.text = "No link to the positioner"
        else:
            slow = [task for task in under_way() if time.monotonic() - task.began > SLOW]
            self._status.text = describe(slow) or "The last task failed" * station.failed
