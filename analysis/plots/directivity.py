"""Directivity across the band."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from nearfar.analysis.pattern import Pattern
from nearfar.analysis.plots import style
from nearfar.analysis.units import GHZ


def plot_directivity(pattern: Pattern, *, figure: Figure | None = None) -> Figure:
    """Peak directivity against frequency."""
    figure = style.sheet(figure, (6.4, 4.2), "Directivity", pattern.aut, pattern.warnings)
    axes, ghz = figure.subplots(), pattern.frequencies / GHZ
    dbi = [pattern.directivity_dbi(f) for f in pattern.frequencies]
    draw_directivity(axes, ghz, dbi, "Frequency (GHz)")
    if len(ghz) == 1:
        axes.set_xticks(ghz)
        axes.annotate(f"{dbi[0]:.2f} dBi", (ghz[0], dbi[0]), (8, 8), textcoords="offset points", fontsize=9)
    return figure


def draw_directivity(axes: Axes, x: ArrayLike, dbi: ArrayLike, across: str, title: str = "") -> None:
    axes.plot(x, dbi, color=style.BLUE, linewidth=1.4, marker="o" if np.size(x) <= 50 else "", markersize=4)
    # At least a decibel, so that rounding does not look like ripple.
    low, high = (
        axes.get_ylim() if np.ptp(dbi) >= 1 else np.mean([np.min(dbi), np.max(dbi)]) + np.array([-0.55, 0.55])
    )
    axes.set_ylim(low, high)
    axes.ticklabel_format(useOffset=False)
    style.label(axes, across, "Directivity (dBi)", title, grid=True)
