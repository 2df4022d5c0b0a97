"""The samples as they were measured."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nearfar.analysis.core.arrays import Mask
from nearfar.analysis.core.scan import Scan, nearest_frequency
from nearfar.analysis.core.units import db20, in_ghz
from nearfar.analysis.plots import style
from nearfar.analysis.plots.charts import chart, polarisations
from nearfar.analysis.transforms.phaseless.layers import by_depth
from nearfar.analysis.transforms.sources.squares import Roots

PEAKS = {
    "s21": "|S21| = {:.1f} dB",
    "s11": "|S11| = {:.1f} dB",
    "field": "|E| = {:.1f} dBV/m",
    "magnitude": "{:.1f} dB",
}


def plot_near_field(scan: Scan, frequency: float | None = None, *, figure: Figure | None = None) -> Figure:
    """Raw magnitude and phase for each polarisation, not interpolated, and blank where samples are missing.

    A sample taken with the probe turned by 180 degrees has its sign put back. A scan of magnitudes alone is drawn
    with a row for each surface.

    Parameters
    ----------
    scan : Scan
        The samples.
    frequency : float, optional
        In Hz; by default the middle one.
    figure : Figure, optional
        A matplotlib figure to clear and draw into; by default a new one.

    Returns
    -------
    Figure
        Labelled in mm, GHz, degrees and dB.
    """
    if scan.quantity == "magnitude":
        return _plot_surfaces(scan, frequency, figure)
    samples = SampleMaps(scan, frequency)
    title = ", ".join(filter(None, [f"{samples.subject} at {in_ghz(samples.frequency)}", samples.chart.note]))
    count = len(samples.names)
    size = (10, 4.2) if count == 1 else (1.4 + 3.4 * count, 7.4)
    figure = style.sheet(figure, size, title, scan.aut, scan.warnings)
    if len(samples.chart.labels) == 2:
        style.pack(figure)
    levels, phases = figure.subplots(*((1, 2) if count == 1 else (2, count))).reshape(2, count)
    samples.draw(figure, range(count), levels, phases)
    return figure


def _plot_surfaces(scan: Scan, frequency: float | None, figure: Figure | None) -> Figure:
    surfaces = [SampleMaps(scan, frequency, rows) for rows in _surfaces(scan)]
    count = max(len(samples.names) for samples in surfaces)
    size, title = (1.6 + 3.2 * count, 1 + 3 * len(surfaces)), f"Magnitudes at {in_ghz(surfaces[0].frequency)}"
    figure = style.sheet(figure, size, title, scan.aut, scan.warnings)
    for samples, row in zip(surfaces, figure.subplots(len(surfaces), count, squeeze=False), strict=True):
        shown = len(samples.names)
        samples.draw(figure, range(shown), row[:shown], [])
        for axes in row[shown:]:
            axes.set_axis_off()
    return figure


def _surfaces(scan: Scan) -> list[Mask]:
    return by_depth(scan.poses, float(scan.frequencies[-1])) or [np.ones(len(scan), bool)]


class SampleMaps:
    """A scan at one frequency, sorted by polarisation.

    Magnitudes lie on surfaces that would hide each other, so only one is taken: `surface`, or else the latest.
    """

    def __init__(self, scan: Scan, frequency: float | None, surface: Mask | None = None) -> None:
        self.frequency = scan.frequencies[nearest_frequency(scan.frequencies, frequency)]
        scan = scan.at(self.frequency)  # at its own poses, if the scan was flown
        peak, self.has_phase = db20(scan.values).max(), scan.quantity != "magnitude"
        if not self.has_phase:
            latest = max(_surfaces(scan), key=lambda rows: np.flatnonzero(rows)[-1])
            scan = scan[latest if surface is None else surface]
        self.chart, values = chart(scan.poses), scan.values[:, 0].copy()
        self.names, self.groups = [], []
        for name, rows, sign in polarisations(scan.poses, self.chart.pole):
            self.names.append(name)
            self.groups.append(rows)
            if scan.quantity != "s11":  # a reflection passes the probe twice
                values[rows] *= sign
        self.level, self.phase = db20(values) - peak, np.angle(values, deg=True)
        self.phase[(values == 0) | (not self.has_phase)] = np.nan
        self.subject = "Near field"
        self.scale = f"{style.LEVEL_LABEL}\nPeak {PEAKS[scan.quantity].format(peak)}"
        if isinstance(scan, Roots):
            self.subject, self.scale = "Recovered near field", style.LEVEL_LABEL
        elif scan.quantity == "s11":
            self.subject = "S11" if scan.background is None else "Change in S11"

    @property
    def strongest(self) -> int:
        return int(np.argmax([self.level[rows].max() for rows in self.groups]))

    def draw(
        self, figure: Figure, which: Sequence[int], levels: Sequence[Axes], phases: Sequence[Axes]
    ) -> None:
        """Draw the chosen polarisations, each into its own pair of axes. With no phase, `phases` stay empty."""
        groups, labels = [self.groups[i] for i in which], self.chart.labels
        floor = float(np.clip(self.level.min(), -style.DEEP_RANGE_DB, -0.1))
        phases = phases if self.has_phase else []
        if len(labels) == 1:
            groups = [rows[np.argsort(self.chart.places[rows, 0])] for rows in groups]
            for rows, level in zip(groups, levels, strict=True):
                level.plot(self.chart.places[rows, 0], self.level[rows], ".-", color=style.BLUE, linewidth=1)
                level.set_ylim(floor * 1.05, -floor * 0.05)
            for rows, phase in zip(groups, phases, strict=False):
                line = style.unjoined(self.chart.places[rows, 0], self.phase[rows])
                phase.plot(*line, ".-", color=style.BLUE, linewidth=1)
                phase.set(**style.PHASE_AXIS)
        else:
            pictures, extent = self.chart.raster(groups)
            # The last value is the blank that -1 picks.
            for shown, level in zip(pictures, levels, strict=True):
                scale = style.level_map(level, np.append(self.level, np.nan)[shown], extent, floor)
            style.colour_bar(figure, scale, list(levels), self.scale)
            for shown, phase in zip(pictures, phases, strict=False):
                scale = style.phase_map(phase, np.append(self.phase, np.nan)[shown], extent)
            if len(phases):
                style.colour_bar(figure, scale, list(phases), "Phase (deg)")
        magnitude = "Magnitude" if self.has_phase else self.chart.note or "Magnitude"
        for row, kind, unit in ((levels, magnitude, self.scale), (phases, "Phase", "Phase (deg)")):
            for i, axes in zip(which, row, strict=False):
                x, y = (*labels, unit)[:2]
                style.label(axes, x, y, f"{kind}, probe {self.names[i]}", grid=len(labels) == 1)
