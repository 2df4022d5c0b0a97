"""The traces against time, and what a gate does to them."""

import numpy as np
from matplotlib.figure import Figure

from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.units import GHZ, NS, db20
from nearfar.analysis.corrections.delays import Profile
from nearfar.analysis.corrections.gating import AUTOMATIC, Gate, apply_gate, find_gate, response
from nearfar.analysis.plots import style
from nearfar.analysis.plots.directivity import shade_unreliable

RANGE_DB = 80.0  # chosen by eye, as is the number of marks
MAX_MARKS = 5


def plot_time_domain(scan: Scan, gate: Gate = AUTOMATIC, *, figure: Figure | None = None) -> Figure:
    """Before and after gating: the mean power of the traces against delay, and the strongest trace.

    Parameters
    ----------
    scan : Scan
        The samples, not yet gated.
    gate : Gate
        In seconds; by default as `find_gate` chooses.
    figure : Figure, optional
        A matplotlib figure to clear and draw into; by default a new one.

    Returns
    -------
    Figure
        Labelled in mm, GHz, degrees and dB.
    """
    found = find_gate(scan, gate)
    gated, before, period = apply_gate(scan, found.gate), found.profile, found.profile.period
    figure = style.sheet(figure, (8.5, 6.8), "Time gating", scan.aut, gated.warnings)
    times, band = figure.subplots(2, height_ratios=(3, 2))

    marked = found.echoes[:MAX_MARKS]
    length = min(period, max([6 * found.span, *(1.2 * echo.delay + found.span for echo in marked)]))
    delay = min(found.centre, found.direct) - min(found.span, period / 2) + np.linspace(0, length, 1500)
    top = before.level(found.direct)
    shape = response(found.matrix, (delay - found.centre) / period)[len(scan.frequencies) // 2]
    # The lower curve is wider, so that it shows where the gate has changed nothing.
    times.plot(delay / NS, before.level(delay) - top, color=style.ORANGE, linewidth=2.4, label="Before")
    times.plot(delay / NS, Profile.of(gated).level(delay) - top, color=style.BLUE, linewidth=1, label="After")
    times.plot(delay / NS, db20(shape), "--", color=style.GREEN, linewidth=0.8, label="Gate, in mid-band")
    for echo in marked:
        place = (delay[0] + (found.direct + echo.delay - delay[0]) % period) / NS, echo.level_db
        text = f"+{echo.delay / NS:.2f} ns"
        times.annotate(text, place, (0, 4), textcoords="offset points", ha="center", fontsize=8)
    times.set(xlim=delay[[0, -1]] / NS, ylim=(-RANGE_DB, max([0, *(echo.level_db for echo in marked)]) + 8))
    style.legend_above(times, 3)
    across = "Delay beyond each pose's own path (ns)" if scan.poses.position.any() else "Delay (ns)"
    style.label(times, across, "Relative to the direct path (dB)", grid=True)

    row = int(np.linalg.norm(gated.values, axis=1).argmax())
    for each, colour in ((scan, style.ORANGE), (gated, style.BLUE)):
        band.plot(scan.frequencies / GHZ, db20(each.values[row]), color=colour, linewidth=1.2)
    if shade_unreliable(band, scan.frequencies, gated.spoiled):
        band.legend(fontsize=8)
    band.ticklabel_format(useOffset=False)
    level = "|E| (dBV/m)" if scan.quantity == "field" else f"|{scan.quantity.upper()}| (dB)"
    title = f"The strongest trace, at pose {row}" if len(scan) > 1 else ""
    style.label(band, "Frequency (GHz)", level, title, grid=True)
    figure.align_ylabels()
    return figure
