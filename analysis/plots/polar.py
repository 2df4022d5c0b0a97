"""Directivity along the principal planes."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nearfar.analysis.core.frames import direction
from nearfar.analysis.core.units import db20, in_ghz
from nearfar.analysis.pattern.intervals import directivity_text
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.summary import row_at
from nearfar.analysis.plots import style
from nearfar.analysis.plots.cuts import BAND_LABEL, cut_angles, draw_band, outside
from nearfar.analysis.plots.view import View

PLANES = ((0, style.BLUE), (90, style.ORANGE))


def plot_polar(pattern: Pattern, frequency: float | None = None, *, figure: Figure | None = None) -> Figure:
    """Directivity, of both polarisations together, at phi = 0 and 90 degrees: on polar and on straight axes.

    The cuts are in the AUT's own frame, and dotted outside the valid region.

    Parameters
    ----------
    pattern : Pattern
        The far field.
    frequency : float, optional
        In Hz; by default the middle one.
    figure : Figure, optional
        A matplotlib figure to clear and draw into; by default a new one.

    Returns
    -------
    Figure
        Labelled in mm, GHz, degrees and dB.
    """
    view = View(pattern, frequency)
    peak = pattern.directivity_dbi(view.frequency)
    row = row_at(pattern, view.frequency)
    interval, doubt = row.get("directivity_interval_dbi", (peak, peak)), directivity_text(row)
    title = f"Directivity at {in_ghz(view.frequency)}, peak {peak:.2f} dBi{doubt and f' ({doubt})'}"
    title += style.frame_note(pattern.aut)
    figure = style.sheet(figure, (11, 5), title, pattern.aut, pattern.warnings)
    dial: Any = figure.add_subplot(1, 2, 1, projection="polar")
    straight = figure.add_subplot(1, 2, 2)
    end, theta = cut_angles(view)
    top = 5 * np.ceil(peak / 5 + 0.05)
    floor = 10 * np.floor((peak - style.RANGE_DB) / 10)
    for phi, colour in PLANES:
        directions = direction(np.radians(theta), np.radians(phi))
        level, valid = np.linalg.norm(view.field(directions), axis=-1), view.valid(directions)
        # On this scale the band takes the directivity's own interval too.
        dbi, (low, high) = peak + db20(level), view.band(directions, level)
        label = BAND_LABEL if phi == PLANES[-1][0] else "_band"
        draw_band(straight, theta, (low + interval[0], high + interval[1]), colour, label)
        for part, line, name in ((valid, "-", f"φ = {phi}°"), (outside(valid), ":", "_outside")):
            shown = np.where(part, dbi, np.nan)
            dial.plot(np.radians(theta), np.maximum(shown, floor), line, color=colour, linewidth=1.3)
            straight.plot(theta, shown, line, color=colour, linewidth=1.3, label=name)
    dial.set(
        theta_zero_location="N", theta_direction=-1, rlim=(floor, top), rticks=np.arange(floor + 10, top, 10)
    )
    spokes = np.arange(-150, 181, 30)
    dial.set_thetagrids(spokes % 360, [f"{angle}°".replace("-", "\N{MINUS SIGN}") for angle in spokes])
    dial.set_rlabel_position(165)
    dial.tick_params(labelsize=8)
    dial.grid(color="0.85", linewidth=0.6)
    straight.set(xlim=(-end, end), ylim=(floor, top), xticks=np.linspace(-end, end, 7))
    if len(pattern.region.normals):
        straight.plot([], [], ":", color=style.GREY, label="Outside the valid region")
    dial.yaxis.set_major_formatter(lambda level, _: f"{level:g} dBi".replace("-", "\N{MINUS SIGN}"))
    straight.legend(fontsize=8)
    style.label(straight, "θ (deg)", "Directivity (dBi)", grid=True)
    return figure
