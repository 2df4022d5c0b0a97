"""Cuts through the far field at constant phi."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nearfar.analysis.frames import direction
from nearfar.analysis.pattern import Pattern
from nearfar.analysis.plots import style
from nearfar.analysis.plots.view import View, relative_phase
from nearfar.analysis.units import db20, in_ghz

CUTS = (("co", 0, style.BLUE), ("co", 45, style.GREEN), ("co", 90, style.ORANGE), ("cross", 45, style.PURPLE))


def plot_cuts(pattern: Pattern, frequency: float | None = None, *, figure: Figure | None = None) -> Figure:
    """Co-polar cuts at phi = 0, 45 and 90 degrees and the cross-polar cut at 45, in the AUT's own frame.

    Negative theta is the half of the cut at phi + 180 degrees. Curves are dotted outside the valid region.
    """
    view = View(pattern, frequency)
    title = f"Cuts at {in_ghz(view.frequency)}{style.frame_note(pattern.aut)}"
    figure = style.sheet(figure, (8.5, 6.8), title, pattern.aut, pattern.warnings)
    levels, phases = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    end = 180 if view.reaches_behind else 90
    theta = np.linspace(-end, end, 2 * max(4 * end, 8 * view.degree) + 1)
    reference, origin = view.phase_reference("co-cross")
    key, all_valid = [], True
    for name, phi, colour in CUTS:
        directions = direction(np.radians(theta), np.radians(phi))
        values, valid = view.components(directions, "co-cross")[name], view.valid(directions)
        all_valid &= bool(valid.all())
        text = f"{name.capitalize()}-polar, φ = {phi}°"
        # The dotted part starts on the last valid point, to leave no gap.
        outside = np.convolve(~valid, np.ones(3), "same") > 0
        for part, line, width, tag in ((valid, "-", 1.4, text), (outside, ":", 1.0, f"_{text}, outside")):
            shown = np.where(part, values, np.nan)
            look = {"color": colour, "linestyle": line, "linewidth": width, "label": tag}
            levels.plot(theta, db20(shown), **look)
            phases.plot(*style.unjoined(theta, relative_phase(shown, reference, style.DEEP_RANGE_DB)), **look)
        key.append(levels.lines[-2])
    if not all_valid:
        key.append(Line2D([], [], color=style.GREY, linestyle=":", label="Outside the valid region"))
    levels.legend(
        handles=key,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=5 if figure.get_figwidth() > 8 else 3,
        fontsize=8,
        columnspacing=1.2,
        handlelength=1.6,
        frameon=False,
    )
    levels.set(xlim=(-end, end), ylim=(-style.DEEP_RANGE_DB, 2), xticks=np.linspace(-end, end, 13))
    phases.set(ylim=(-190, 190), yticks=style.PHASE_TICKS)
    co = pattern.polarisation
    named = (
        co.upper()
        if co in ("rhcp", "lhcp")
        else co
        if isinstance(co, str)
        else f"slant {np.degrees(co):.0f}°"
    )
    style.label(levels, y="Magnitude relative to peak (dB)", grid=True)
    style.label(phases, f"θ (deg); co-polar is {named}", f"Phase relative to\n{origin} (deg)", grid=True)
    figure.align_ylabels()
    return figure
