"""Cuts through the far field: of one pattern, or of several on top of each other."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from nearfar.analysis.core.arrays import Mask, Real
from nearfar.analysis.core.figure_options import DEFAULT_FIGURES, FigureOptions
from nearfar.analysis.core.units import db20
from nearfar.analysis.evaluation.comparison import aligned
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.plots import style
from nearfar.analysis.plots.planes import CutSet, Plane
from nearfar.analysis.plots.view import View, relative_phase

BAND_LABEL, BAND_ALPHA = "95 % band", 0.2
OUTSIDE_LABEL = "Outside the valid region"
CROSS_LOOK: dict[str, Any] = {"color": style.PURPLE, "linestyle": "-", "linewidth": 0.9}
HALF_POWER_DB = -3.01


def plot_cuts(
    pattern: Pattern,
    frequency: float | None = None,
    *,
    other: Pattern | None = None,
    labels: tuple[str, str] | None = None,
    figure: Figure | None = None,
    options: FigureOptions = DEFAULT_FIGURES,
) -> Figure:
    """Co-polar cuts through the peak in the E-, H- and diagonal planes, and the diagonal's cross-polar cut.

    For a beam on the AUT's boresight, these are cuts at constant phi, and negative theta is the half at phi + 180
    degrees. For a steered beam, the planes turn with it, and angles are from the peak. Dots mark the half-power
    points. Curves are dotted outside the valid region. Inside it, a measured pattern's magnitudes have a band that
    holds the truth 95 times in 100.

    With an `other` pattern, each cut's magnitude gets a panel that shows both. Each pattern is relative to its own
    peak, and both are in the first one's frame and polarisation.

    Parameters
    ----------
    pattern : Pattern
        The far field.
    frequency : float, optional
        In Hz; by default the middle one.
    other : Pattern, optional
        A far field to draw beside it.
    labels : (str, str), optional
        The names of the two in the legend; by default those of their AUTs.
    figure : Figure, optional
        A matplotlib figure to clear and draw into; by default a new one.
    options : FigureOptions
        Other cuts, the limits of angle and level, and the layout.

    Returns
    -------
    Figure
        Labelled in mm, GHz, degrees and dB.

    Examples
    --------
    >>> from nearfar.devices import sim
    >>> plot_cuts(sim.horn().pattern(30e9), options=FigureOptions(layout="paper")).savefig("cuts.pdf")
    """
    if other is not None:
        names = options.labels(*labels or (pattern.aut.name, other.aut.name))
        return _overlaid(
            dict(zip(names, (pattern, other), strict=True)), frequency, figure, options, cross=True
        )
    view, narrow = View(pattern, frequency), options.layout == "paper"
    cuts, figure = CutSet(view, options), view.sheet(figure, (8.5, 6.8), "Cuts")
    levels, phases = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    angle, (floor, _), (reference, origin) = cuts.angles(), cuts.levels, view.phase_reference("co-cross")
    each_crossed = cuts.chosen and pattern.dual_polarised
    for plane, look in zip(cuts.planes, style.CURVES, strict=False):
        values, valid = draw_cut(levels, view, plane, angle, "co", plane.label, look)
        phase = np.where(valid, relative_phase(values, reference, -floor), np.nan)
        phases.plot(*style.unjoined(angle, phase), **look)
        if each_crossed:
            pale = CROSS_LOOK | {"color": look["color"], "alpha": 0.6}
            draw_cut(levels, view, plane, angle, "cross", "_cross", pale)
    if not cuts.chosen and pattern.dual_polarised:
        diagonal = cuts.planes[-1]
        values, valid = draw_cut(levels, view, diagonal, angle, "cross", "_cross", CROSS_LOOK)
        faint = valid.any() and not (db20(values[valid]) > floor).any()
        levels.lines[-2].set_label(
            f"Cross-polar, {diagonal.phi or 'diagonal'}{' (too low)' if faint else ''}"
        )
    mark_widths(levels, cuts.principal)
    more = [Line2D([], [], color=style.GREY, linewidth=0.9, label="Cross-polar")] if each_crossed else []
    style.legend_above(
        levels, 2 if narrow else 3, handles=key([levels], more), columnspacing=1.0, handlelength=2
    )
    scale(levels, cuts, 6 if narrow else 12)
    phases.set(**style.PHASE_AXIS)
    style.label(levels, y=style.LEVEL_LABEL, grid=True)
    phase_label = "Phase (deg)" if narrow else f"Phase relative to\n{origin} (deg)"
    style.label(
        phases, cuts.angle_label + ("" if narrow else f"; co-polar is {cuts.co_name}"), phase_label, grid=True
    )
    figure.align_ylabels()
    return style.laid_out(figure, options, (style.COLUMN, 3.9))


def plot_planes(
    patterns: dict[str, Pattern],
    frequency: float | None = None,
    *,
    figure: Figure | None = None,
    options: FigureOptions = DEFAULT_FIGURES,
) -> Figure:
    """Co-polar E- and H-plane cuts of named patterns, each over its own peak, through the first one's.

    Parameters
    ----------
    patterns : dict of str to Pattern
        Up to four far fields, by their names in the legend.
    frequency : float, optional
        In Hz; by default the middle one.
    figure : Figure, optional
        A matplotlib figure to clear and draw into; by default a new one.
    options : FigureOptions
        Other cuts, the limits of angle and level, and the layout.

    Returns
    -------
    Figure
        Labelled in mm, GHz, degrees and dB.
    """
    return _overlaid(patterns, frequency, figure, options, cross=False)


def _overlaid(
    patterns: Mapping[str, Pattern],
    frequency: float | None,
    figure: Figure | None,
    options: FigureOptions,
    cross: bool,
) -> Figure:
    """A panel for each principal plane; and with `cross`, for the diagonal and for the cross-polar levels too."""
    first, *others = patterns.values()
    views = [View(first, frequency)]
    views += [View(aligned(other, first), views[0].frequency) for other in others]
    cuts = CutSet(views[0], options, views[1:])
    shown = [(plane, "co") for plane in (cuts.planes if cross else cuts.principal)]
    if cross:
        shown += [(plane, "cross") for plane in (cuts.planes if cuts.chosen else cuts.planes[-1:])]
    columns = 1 if len(shown) == 1 else 3 if len(shown) % 3 == 0 or len(shown) > 4 else 2
    rows = -(-len(shown) // columns)
    figure = views[0].sheet(figure, (9.5, 1.6 + 2.8 * rows), "Cuts" if cross else "Principal cuts")
    panels, angle = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel(), cuts.angles()
    for i, (axes, (plane, part)) in enumerate(zip(panels, shown, strict=False)):
        for name, view, look in zip(patterns, views, style.OVERLAID, strict=False):
            draw_cut(axes, view, plane, angle, part, style.plain(name), look)
        scale(axes, cuts, 6)
        x, y = cuts.angle_label if i >= len(shown) - columns else "", "" if i % columns else style.LEVEL_LABEL
        style.label(axes, x, y, plane.label + (", cross-polar" if part == "cross" else ""), grid=True)
    for axes in panels[len(shown) :]:
        axes.set_axis_off()
    # A figure's legend would take the title's place, so the first panel holds it, and the others make room.
    legend = panels[0].legend(
        handles=key(list(panels)),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=4,
        fontsize=8,
        frameon=False,
        borderaxespad=2.2,
        borderpad=0,
        columnspacing=1.2,
    )
    legend.set_in_layout(False)
    panels[0].set_title(f"\n\n{panels[0].get_title()}", fontsize=10, y=1)
    return style.laid_out(figure, options, (style.PAGE, 0.6 + 2.1 * rows))


def draw_cut(
    axes: Axes,
    view: View,
    plane: Plane,
    angle: Real,
    part: str,
    label: str,
    look: Mapping[str, Any],
    banded: bool = True,
) -> tuple[Any, Mask]:
    """Draw the "co" or "cross" level, dotted where it is not valid. Gives its values, and where they are valid."""
    values, valid = plane.components(view, angle)[part], view.valid(plane.directions(angle))
    if banded:
        draw_band(axes, angle, plane.band(view, angle, part, values), look["color"])
    draw_levels(axes, angle, db20(values), valid, label, look)
    return values, valid


def draw_levels(axes: Axes, x: Real, level: Real, valid: Mask, label: str, look: Mapping[str, Any]) -> None:
    axes.plot(x, np.where(valid, level, np.nan), label=label, **look)
    dotted = {**look, "linestyle": ":", "linewidth": 0.9, "label": f"_{label}, outside"}
    axes.plot(x, np.where(outside(valid), level, np.nan), **dotted)


def draw_band(axes: Axes, x: Real, edges: tuple[Real, Real], colour: str) -> None:
    if not np.isnan(edges).all():
        axes.fill_between(x, *edges, color=colour, alpha=BAND_ALPHA, linewidth=0)


def draw_planes(axes: Axes, view: View, banded: bool) -> None:
    """The co-polar level in the two principal planes."""
    cuts = CutSet(view)
    for plane, look in zip(cuts.principal, style.CURVES, strict=False):
        draw_cut(axes, view, plane, cuts.angles(), "co", plane.label, look, banded)
    scale(axes, cuts, 6)
    axes.legend(handles=key([axes]), fontsize=8, loc="lower center")
    style.label(axes, cuts.angle_label, style.LEVEL_LABEL, "Co-polar cuts", grid=True)


def mark_widths(axes: Axes, planes: Sequence[Plane]) -> None:
    """A dot on each half-power point, and the widths in a corner."""
    lines = []
    for plane, look in zip(planes, style.CURVES, strict=False):
        if plane.half_power:
            axes.plot(plane.half_power, [HALF_POWER_DB] * 2, "o", color=look["color"], markersize=3.5)
            lines.append(f"{plane.name.removesuffix(' plane') or plane.phi}: {plane.width_text}")
    if lines:
        text = "\n".join(["3 dB width", *lines])
        axes.text(0.015, 0.98, text, transform=axes.transAxes, va="top", fontsize=8, bbox=style.BACKING)


def key(panels: Sequence[Axes], more: Sequence[Line2D] = ()) -> list[Any]:
    """The named curves of the first panel, and what the band and the dots mean, if any panel shows them."""
    handles: list[Any] = [
        *(line for line in panels[0].lines if not str(line.get_label()).startswith("_")),
        *more,
    ]
    if any(axes.collections for axes in panels):
        handles.append(Patch(color=style.GREY, alpha=2 * BAND_ALPHA, linewidth=0, label=BAND_LABEL))
    dotted = (line for axes in panels for line in axes.lines if line.get_linestyle() == ":")
    if any(np.isfinite(line.get_ydata()).sum() > 4 for line in dotted):
        handles.append(Line2D([], [], color=style.GREY, linestyle=":", label=OUTSIDE_LABEL))
    return handles


def scale(axes: Axes, cuts: CutSet, divisions: int) -> None:
    axes.set(xlim=cuts.limits, ylim=cuts.levels)
    tick_angles(axes, divisions)


def tick_angles(axes: Axes, divisions: int) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(divisions, steps=[1, 1.5, 2, 3, 4, 5, 6, 10]))


def outside(valid: Mask) -> Mask:
    """The dotted part of a curve. It starts on the last valid point, to leave no gap."""
    return np.convolve(~valid, np.ones(3), "same") > 0
