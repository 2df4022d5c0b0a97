"""One figure that follows a scan."""

import logging
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.pace import Pace
from nearfar.analysis.core.units import in_ghz
from nearfar.analysis.pattern.intervals import interval_lines
from nearfar.analysis.pattern.summary import row_at
from nearfar.analysis.plots import display, style
from nearfar.analysis.plots.cuts import draw_planes
from nearfar.analysis.plots.directivity import draw_directivity, draw_intervals
from nearfar.analysis.plots.near_field import SampleMaps
from nearfar.analysis.plots.uv import draw_total, hemisphere
from nearfar.analysis.plots.view import View

if TYPE_CHECKING:  # that module imports bluesky
    from nearfar.analysis.stream.callbacks import LiveFarField, LiveResult

log = logging.getLogger(__name__)
PUMP_INTERVAL = 0.05  # seconds between turns of a window's event loop; chosen
SIZE = (12.5, 7.2)


class LivePlot:
    """Shows the near field, the far field, its cuts and the directivity of a scan as they develop.

    The error bars cost many transforms, so they come with the final result.

    The figure is updated in place in a notebook or in a window.

    Parameters
    ----------
    live : LiveFarField
        Or anything else whose `result` is the latest `LiveResult`.
    path : str or Path
        The PNG to save when there is no notebook or window, or once the window has been closed.
    """

    def __init__(self, live: "LiveFarField", path: str | Path) -> None:
        self.live, self.path = live, Path(path)
        self.figure: Figure | None = None
        self._drawn: LiveResult | None = None
        self._window = False
        self._output: Any = None
        self._next_draw = self._next_pump = 0.0
        self._logged, self._pace = False, Pace()

    def refresh(self, force: bool = False) -> None:
        """Draw a new result, unless drawing has used up its share of the time.

        Call it often, on the main thread. A failure is logged, once a run, and never raised.

        Parameters
        ----------
        force : bool
            Draw a new result in any case.
        """
        try:
            result = self.live.result
            new_run = result and self._drawn and result.uid != self._drawn.uid
            due = force or new_run or perf_counter() >= self._next_draw
            if result is not None and result is not self._drawn and due:
                self._draw(result)
            elif self._window and perf_counter() >= self._next_pump:
                self._pump()
        except Exception as fault:
            self._window = False
            if not self._logged:
                log.warning("the live figure could not be updated: %s", fault)
                log.debug("the live figure's failure", exc_info=True)
            self._logged = True

    def _draw(self, result: "LiveResult") -> None:
        began = perf_counter()
        new_run = self._drawn is None or self._drawn.uid != result.uid
        self._drawn = result
        if new_run:
            self._output, self._logged, self._pace = None, False, Pace()
        try:
            self._window = self._window and self.figure is not None and display.is_open(self.figure)
            self.figure = _compose(result, self.figure if self._window else None)
            self._present(self.figure, new_run)
        finally:
            self._next_draw = perf_counter() + self._pace.rest(perf_counter() - began)

    def _present(self, figure: Figure, new_run: bool) -> None:
        if display.in_notebook():
            from IPython.display import DisplayHandle

            first, self._output = self._output is None, self._output or DisplayHandle()
            send = self._output.display if first else self._output.update
            send({"image/png": display.png(figure)}, raw=True)
            return
        if new_run and not self._window and display.has_windows():
            display.open_window(figure)
            self._window = True
        if self._window:
            # Painting happens while events are pumped, and so counts towards the time taken.
            figure.canvas.draw_idle()
            self._pump()
        else:
            display.save(figure, self.path, dpi=100)

    def _pump(self) -> None:
        if self.figure is not None and display.is_open(self.figure):
            self.figure.canvas.flush_events()
        else:
            self._window = False
        self._next_pump = perf_counter() + PUMP_INTERVAL


def _compose(result: "LiveResult", figure: Figure | None) -> Figure:
    scan, pattern = result.scan, result.pattern
    view = View(pattern, None) if pattern else None
    samples = SampleMaps(scan, view.frequency if view else None) if scan else None
    title = "Finished" if result.final else "Scanning"
    if scan and samples:
        title += f", {len(scan):,} samples at {in_ghz(samples.frequency)}"
    # Half a scan always looks truncated, so warnings wait for the end.
    notes = [result.problem] if result.problem else pattern.warnings if pattern and result.final else ()
    figure = style.sheet(figure, SIZE, title, scan.aut if scan else AUT(), notes)
    panels = figure.subplot_mosaic(
        [["near field", "phase", "cuts"], ["far field", "directivity", "cuts"]], width_ratios=(1, 1, 1.2)
    )
    level, phase, cuts, far, trend = panels.values()
    if samples:
        samples.draw(figure, [samples.strongest], [level], [phase])
    if view:
        heading = "Far field, in the AUT's frame" if view.pattern.aut.tilt[0] else "Far field"
        image = draw_total(far, view, heading, view.field(hemisphere(view)))
        style.colour_bar(figure, image, far, style.LEVEL_LABEL)
        draw_planes(cuts, view, result.final)
    if result.progress:
        counts, dbi = np.transpose(result.progress)
        draw_directivity(trend, counts, dbi, "Samples", f"Directivity {dbi[-1]:.2f} dBi")
        trend.set_xlim(0, 1.05 * counts.max())
        if pattern and result.final and pattern.model:
            row = row_at(pattern)
            label = "\n".join(["95 % interval:", *interval_lines(row, "directivity_dbi")])
            draw_intervals(trend, counts[-1:], [row["directivity_interval_dbi"]], style.BLUE, label)
            trend.legend(fontsize=8)
    for name, axes in panels.items():
        if not axes.has_data():
            axes.set_axis_off()
            axes.text(0.5, 0.5, f"No {name}{'' if result.final else ' yet'}", ha="center", color=style.GREY)
    return figure
