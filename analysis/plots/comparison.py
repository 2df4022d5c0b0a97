"""Two far fields side by side, and their difference."""

import numpy as np
from matplotlib.figure import Figure

from nearfar.analysis.core.figure_options import DEFAULT_FIGURES, FigureOptions
from nearfar.analysis.core.units import db20
from nearfar.analysis.evaluation.comparison import aligned, common_fields, fitted_factor, middle_frequency
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.plots import style
from nearfar.analysis.plots.cuts import plot_cuts
from nearfar.analysis.plots.uv import draw_total, hemisphere, map_legend, window
from nearfar.analysis.plots.view import View

ERROR_RANGE_DB = (-70, -10)  # chosen by eye


def plot_difference(
    a: Pattern,
    b: Pattern,
    frequency: float | None = None,
    *,
    labels: tuple[str, str] | None = None,
    figure: Figure | None = None,
    options: FigureOptions = DEFAULT_FIGURES,
) -> Figure:
    """UV maps of each total field, and of the error that `compare` finds where both are valid.

    Parameters
    ----------
    a, b : Pattern
        A far field and its reference.
    frequency : float, optional
        In Hz; by default the middle one of those that they share.
    labels : (str, str), optional
        Their names in the titles; by default those of their AUTs.
    figure : Figure, optional
        A matplotlib figure to clear and draw into; by default a new one.
    options : FigureOptions
        The limits of level, and the layout.

    Returns
    -------
    Figure
        Labelled in mm, GHz, degrees and dB.
    """
    frequency = _shared(a, b, frequency)
    views = View(a, frequency), View(aligned(b, a), frequency)
    figure = views[0].sheet(figure, (12, 4.1), "Far fields")
    style.pack(figure)
    panels, extent = figure.subplots(1, 3), window(views[0])
    directions = hemisphere(views[0], extent=extent)
    for axes, view, name in zip(
        panels, views, options.labels(*labels or (a.aut.name, b.aut.name)), strict=False
    ):
        levels = draw_total(axes, view, style.plain(name), view.field(directions), extent=extent)
        levels.set_clim(options.levels or levels.get_clim())
    ours, theirs, weights = common_fields(a, b, frequency)
    r, factor = directions @ views[0].axes.T, fitted_factor(ours, theirs, weights)
    error = factor * a.vector(r, frequency) - b.vector(r, frequency)
    error[~(a.region.contains(r) & b.region.contains(r))] = np.nan
    errors = draw_total(
        panels[2], views[0], "Error", error / np.linalg.norm(theirs, axis=1).max(), extent=extent
    )
    errors.set(cmap="magma", clim=ERROR_RANGE_DB)
    map_legend(figure, panels[0], options)
    title = f"Error, fitted by {db20(factor):+z.2f} dB and {np.angle(factor, deg=True):+z.1f}°"
    style.label(panels[2], panels[2].get_xlabel(), title=title)
    panels[1].set_ylabel("")
    style.colour_bar(figure, levels, panels[1], style.LEVEL_LABEL)
    style.colour_bar(figure, errors, panels[2], "Error relative to peak (dB)")
    return style.laid_out(figure, options, (style.PAGE, 2.3))


def comparison_figures(
    a: Pattern, b: Pattern, frequency: float | None = None, options: FigureOptions = DEFAULT_FIGURES
) -> dict[str, Figure]:
    """By default at the middle one of the frequencies that they share."""
    frequency = _shared(a, b, frequency)
    return {
        "compare_cuts": plot_cuts(a, frequency, other=b, options=options),
        "compare_uv": plot_difference(a, b, frequency, options=options),
    }


def _shared(a: Pattern, b: Pattern, frequency: float | None) -> float:
    return middle_frequency(a, b) if frequency is None else float(a.frequencies[a.index(frequency)])
