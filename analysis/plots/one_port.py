"""What a one-port analysis did: the traces in time, the pattern over theta and phi, and the wire's effect."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.units import C0, NS, db20, in_ghz
from nearfar.analysis.corrections.delays import Profile
from nearfar.analysis.corrections.gating import AUTOMATIC, Gate, apply_gate, find_gate, response
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.plots import style


def plot_subtraction(scan: Scan, gate: Gate = AUTOMATIC, *, figure: Figure | None = None) -> Figure:
    """The strongest trace against time: as measured, less its background, and gated, with the gate.

    Parameters
    ----------
    scan : Scan
        A one-port scan whose background has been subtracted.
    gate : Gate
        In seconds; by default as `find_gate` chooses.
    figure : Figure, optional
        A matplotlib figure to clear and draw into; by default a new one.

    Returns
    -------
    Figure
        Labelled in mm, GHz, degrees and dB.
    """
    if scan.background is None:
        raise InputError("no background has been subtracted from this scan")
    found = find_gate(scan, gate)
    row = int(np.linalg.norm(scan.values, axis=1).argmax())
    one, own = scan[row], 2 * np.linalg.norm(scan.poses.position[row]) / C0
    figure = style.sheet(figure, (8.5, 4.8), f"S11 against time, at pose {row}", scan.aut, found.warnings)
    axes, period = figure.subplots(), found.profile.period
    delay = found.centre - own + np.linspace(-0.1, 0.9, 1500) * min(period, 5 * found.span + 2 * own)
    curves = (
        (replace(one, values=one.values + scan.background), "0.7", "As recorded"),
        (one, style.ORANGE, "Less the empty S11"),
        (apply_gate(scan, found.gate)[row], style.BLUE, "And gated"),
    )
    levels = [Profile.of(trace).level(delay) for trace, _, _ in curves]
    # Each is narrower than the one beneath, which so shows where a step has changed nothing.
    for level, (_, colour, text), width in zip(levels, curves, (3.8, 2.4, 1), strict=True):
        axes.plot((delay + own) / NS, level, color=colour, linewidth=width, label=text)
    shape = response(found.matrix, (delay - found.centre) / period)[len(scan.frequencies) // 2]
    axes.plot((delay + own) / NS, db20(shape), "--", color=style.GREEN, linewidth=0.8, label="Gate")
    axes.set(xlim=(delay[[0, -1]] + own) / NS, ylim=(levels[1].max() - 60, 5))
    style.legend_above(axes, 4)
    style.label(axes, "Two-way delay (ns)", "|S11| (dB)", grid=True)
    return figure


def plot_theta_phi(
    pattern: Pattern, frequency: float | None = None, *, figure: Figure | None = None
) -> Figure:
    """The total field over theta and phi in the range frame, with the edge of the valid region.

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
    theta, phi = pattern.grid(np.radians(0.5), np.radians(1))
    frequency = float(pattern.frequencies[pattern.index(frequency)])
    field = np.linalg.norm(pattern.field(theta[:, None], phi, frequency), axis=0)
    title = f"Far field at {in_ghz(frequency)}"
    figure = style.sheet(figure, (8.5, 4.8), title, pattern.aut, pattern.warnings)
    axes, valid = figure.subplots(), pattern.valid(theta[:, None], phi)
    image = style.level_map(axes, db20(field / field.max()), (0, 360, 0, np.degrees(theta[-1])))
    if valid.any() and not valid.all():
        axes.contour(*map(np.degrees, (phi, theta)), valid, [0.5], colors="w", linestyles="--", linewidths=1)
    axes.set(aspect="auto", xticks=range(0, 361, 45))
    style.label(axes, "φ (deg)", "θ (deg)", "Dashed: the edge of the valid region" if not valid.all() else "")
    style.colour_bar(figure, image, axes, style.LEVEL_LABEL)
    return figure
