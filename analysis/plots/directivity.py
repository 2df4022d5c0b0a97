"""Directivity across the band."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.units import GHZ
from nearfar.analysis.pattern.intervals import back_power_text
from nearfar.analysis.pattern.level import peak_level
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.plots import style


def plot_directivity(pattern: Pattern, *, figure: Figure | None = None) -> Figure:
    """Peak directivity against frequency; or the file's own level, for a pattern that has no directivity.

    Parameters
    ----------
    pattern : Pattern
        The far field.
    figure : Figure, optional
        A matplotlib figure to clear and draw into; by default a new one.

    Returns
    -------
    Figure
        Labelled in mm, GHz, degrees and dB.
    """
    top = peak_level(pattern)
    figure = style.sheet(figure, (6.4, 4.2), top.name, pattern.aut, pattern.warnings)
    axes, ghz = figure.subplots(), pattern.frequencies / GHZ
    dbi = [peak_level(pattern, f).db for f in pattern.frequencies]
    draw_directivity(axes, ghz, dbi, "Frequency (GHz)")
    axes.set_ylabel(top.label)
    rows = pattern.summary()["frequencies"] if pattern.model else []
    if rows:
        behind = back_power_text(max(rows, key=lambda row: row["back_power_percent"]))
        intervals = [row["directivity_interval_dbi"] for row in rows]
        draw_intervals(
            axes,
            ghz,
            intervals,
            style.BLUE,
            f"95 % interval{behind and ','}" + (behind and f"\nwith {behind}"),
        )
    if shade_unreliable(axes, pattern.frequencies, pattern.spoiled) or rows:
        axes.legend(fontsize=8)
    if len(ghz) == 1:
        axes.set_xticks(ghz)
        axes.annotate(
            f"{dbi[0]:z.2f} {top.unit}", (ghz[0], dbi[0]), (8, 8), textcoords="offset points", fontsize=9
        )
    return figure


def draw_intervals(axes: Axes, x: ArrayLike, intervals: ArrayLike, colour: str, label: str = "_bars") -> None:
    """A bar from each lower end to its upper one, (N, 2), with the axis widened to show them."""
    low, high = np.transpose(intervals)
    bottom, top = axes.get_ylim()
    axes.errorbar(x, low, [0 * low, high - low], fmt="none", color=colour, lw=0.8, capsize=2, label=label)
    axes.set_ylim(min(bottom, low.min() - 0.1), max(top, high.max() + 0.1))


def shade_unreliable(axes: Axes, frequencies: Real, spoiled: Sequence[float]) -> bool:
    """Shade each run of spoiled frequencies (Hz) on an axis in GHz. Says whether there were any."""
    ghz = frequencies / GHZ
    half = np.diff(ghz).min(initial=0.02 * ghz[0]) / 2
    runs = np.flatnonzero(np.diff(np.isin(frequencies, spoiled), prepend=False, append=False)).reshape(-1, 2)
    for i, (first, after) in enumerate(runs):
        name = "_again" if i else "Spoiled by gating"
        axes.axvspan(ghz[first] - half, ghz[after - 1] + half, color=style.RED, alpha=0.12, lw=0, label=name)
    return bool(len(runs))


def draw_directivity(axes: Axes, x: ArrayLike, dbi: ArrayLike, across: str, title: str = "") -> None:
    axes.plot(x, dbi, color=style.BLUE, linewidth=1.4, marker="o" if np.size(x) <= 50 else "", markersize=4)
    # At least a decibel, so that rounding does not look like ripple.
    middle = np.mean([np.min(dbi), np.max(dbi)])
    axes.set_ylim(axes.get_ylim() if np.ptp(dbi) >= 1 else (middle - 0.55, middle + 0.55))
    axes.ticklabel_format(useOffset=False)
    style.label(axes, across, "Directivity (dBi)", title, grid=True)
