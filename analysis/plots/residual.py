"""What the fitted currents leave of the samples, and where echoes come from."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.currents import Currents
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.units import MM, db20, in_ghz
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.plots import style
from nearfar.analysis.plots.charts import chart
from nearfar.analysis.transforms.sources.coupling import readings

SPAN_DB = 45.0  # of the colours; chosen by eye
DOT_AREA = 3.2e4  # square points that the dots of one map share


def plot_residual(pattern: Pattern, scan: Scan, frequency: float) -> Figure:
    """The residual of a result by `sources` on the scan's surface, before and after self-calibration.

    `scan` is what the method was given, at that frequency (Hz) alone. Noise looks even; an error has a shape.
    """
    i = pattern.index(frequency)
    currents, model = pattern.sources[i], pattern.model
    assert isinstance(currents, Currents) and model
    peak, mended = abs(scan.values).max(), model(i).scan[: len(scan)]
    maps = {"As recorded": scan}
    if not np.array_equal(mended.values, scan.values) or (mended.poses.position != scan.poses.position).any():
        maps["With the range's errors taken out"] = mended
    levels = [db20(abs(s.values[:, 0] - readings(currents, s.poses, s.probe)) / peak) for s in maps.values()]
    echoes = [found.figures for found in pattern.findings if found.code == "echo"]

    count = len(maps) + bool(echoes)
    title = f"Samples less the fitted currents' field, at {in_ghz(frequency)}"
    figure = style.sheet(None, (1.5 + 4.2 * count, 4.8), title, scan.aut, pattern.warnings)
    panels, surface, top = figure.subplots(1, count, squeeze=False)[0], chart(scan.poses), np.max(levels)
    places = np.pad(surface.places, ((0, 0), (0, 2 - surface.places.shape[1])))
    for axes, name, level in zip(panels, maps, levels, strict=False):
        order = np.argsort(level)  # the worse polarisation lies on top
        dots = axes.scatter(
            *places[order].T,
            min(DOT_AREA / len(scan), 120),
            level[order],
            "s",
            cmap=style.MAGNITUDE,
            linewidths=0,
        )
        dots.set_clim(top - SPAN_DB, top)
        x, y = (*surface.labels, "")[:2]
        style.label(axes, x, y, name)
    style.colour_bar(figure, dots, list(panels[: len(maps)]), "Relative to the strongest sample (dB)")
    if echoes:
        _draw_echoes(panels[-1], scan.poses.position / MM, echoes)
    return figure


def _draw_echoes(axes: Axes, samples: Real, echoes: list[dict]) -> None:
    """Seen along the axis that hides least of them."""
    places = np.array([echo["position_mm"] for echo in echoes])
    across = np.sort(np.argsort(-abs(places).max(axis=0), kind="stable")[:2])
    axes.plot(*samples[:, across].T, ".", color=style.GREY, markersize=1, label="Samples")
    axes.plot(0, 0, "s", color=style.BLUE, label="AUT")
    axes.plot(*places[:, across].T, "*", color=style.RED, markersize=13, label="Echo")
    for echo, place in zip(echoes, places[:, across], strict=True):
        axes.annotate(
            f"{echo['level_db']:.0f} dB", place, (0, 9), textcoords="offset points", ha="center", size=9
        )
    axes.margins(0.15)
    axes.set_aspect("equal", "datalim")
    axes.legend(fontsize=8, frameon=False)
    x, y = (f"{'xyz'[axis]} (mm)" for axis in across)
    style.label(axes, x, y, "Where the echoes come from", grid=True)
