"""Directivity along the principal planes."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nearfar.analysis.core.figure_options import DEFAULT_FIGURES, FigureOptions
from nearfar.analysis.core.units import db20, in_ghz
from nearfar.analysis.pattern.intervals import directivity_text
from nearfar.analysis.pattern.level import peak_level
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.summary import row_at
from nearfar.analysis.plots import style
from nearfar.analysis.plots.cuts import draw_band, draw_levels, key, tick_angles
from nearfar.analysis.plots.planes import CutSet
from nearfar.analysis.plots.view import View


def plot_polar(
    pattern: Pattern,
    frequency: float | None = None,
    *,
    figure: Figure | None = None,
    options: FigureOptions = DEFAULT_FIGURES,
) -> Figure:
    """Directivity, of both polarisations together, in the principal planes: on polar and on straight axes.

    The cuts pass through the peak, and are dotted outside the valid region. Along each, the angle is from its point
    nearest to the AUT's boresight, so a steered beam shows as steered.

    Parameters
    ----------
    pattern : Pattern
        The far field.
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
    view = View(pattern, frequency)
    peak, name, unit = peak_level(pattern, view.frequency)
    row = row_at(pattern, view.frequency)
    interval, doubt = row.get("directivity_interval_dbi", (peak, peak)), directivity_text(row)
    title = f"{name} at {in_ghz(view.frequency)}, peak {peak:z.2f} {unit}{doubt and f' ({doubt})'}"
    title += style.frame_note(pattern.aut)
    figure = style.sheet(figure, (11, 5), title, pattern.aut, pattern.warnings)
    dial: Any = figure.add_subplot(1, 2, 1, projection="polar")
    straight = figure.add_subplot(1, 2, 2)
    cuts = CutSet(view, options)
    end = cuts.valid_end(from_boresight=True)
    limits, squints = cuts.limits, [plane.squint for plane in cuts.principal]
    if not options.angles:  # a narrow beam is shown close up on the straight axes
        close = limits[0] + min(squints), limits[1] + max(squints)
        limits = close if limits[1] - limits[0] < end else (-end, end)
    angle = np.union1d(cuts.angles((-end, end)), cuts.angles(limits))
    floor, top = 10 * np.floor((peak - style.RANGE_DB) / 10), 5 * np.ceil(peak / 5 + 0.05)
    if options.levels:
        floor, top = peak + np.array(options.levels)
    for plane, look in zip(cuts.principal, style.CURVES, strict=False):
        directions = plane.directions(angle - plane.squint)
        level, valid = np.linalg.norm(view.field(directions), axis=-1), view.valid(directions)
        # On this scale the band takes the directivity's own interval too.
        dbi, (low, high) = peak + db20(level), view.band(directions, level)
        draw_band(straight, angle, (low + interval[0], high + interval[1]), look["color"])
        draw_levels(straight, angle, dbi, valid, plane.label, look)
        draw_levels(dial, np.radians(angle), np.maximum(dbi, floor), valid, plane.label, look)
    dial.set(
        theta_zero_location="N",
        theta_direction=-1,
        rlim=(floor, top),
        rticks=np.arange(10 * (floor // 10 + 1), top - 3, 10),
    )
    spokes = np.arange(-150, 181, 30)
    dial.set_thetagrids(spokes % 360, [f"{angle}°".replace("-", "\N{MINUS SIGN}") for angle in spokes])
    dial.set_rlabel_position(180)
    dial.tick_params(labelsize=8, pad=5)
    dial.grid(color="0.85", linewidth=0.6)
    straight.set(xlim=limits, ylim=(floor, top))
    tick_angles(straight, 6)
    dial.yaxis.set_major_formatter(lambda level, _: f"{level:g} {unit}".replace("-", "\N{MINUS SIGN}"))
    style.legend_above(straight, 2, handles=key([straight]))
    across = "Angle in a plane through the peak (deg)" if cuts.steered else "θ (deg)"
    style.label(straight, across, f"{name} ({unit})", grid=True)
    return style.laid_out(figure, options)
