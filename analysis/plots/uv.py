"""Maps of the far field over the direction cosines u and v."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.figure_options import DEFAULT_FIGURES, FigureOptions
from nearfar.analysis.core.frames import unit
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.units import db20
from nearfar.analysis.pattern.intervals import minus_signs
from nearfar.analysis.pattern.level import peak_level
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.plots import style
from nearfar.analysis.plots.planes import WIDTHS_SHOWN
from nearfar.analysis.plots.view import View, relative_phase

EXTENT, LABELS = (-1, 1, -1, 1), ("u = sin θ cos φ", "v = sin θ sin φ")
WIDEST_DETAIL = 0.45  # chosen by eye: a wider view of the beam is no better than the whole map


def plot_uv(
    pattern: Pattern,
    frequency: float | None = None,
    *,
    grid: Poses | None = None,
    figure: Figure | None = None,
    options: FigureOptions = DEFAULT_FIGURES,
) -> Figure:
    """Total, vertical and horizontal (Ludwig-3) magnitude and phase in front of the AUT, in its own frame.

    The components of a narrow beam are drawn close up. A pattern that reaches behind the AUT gets a map of the
    total there too. The directions of `grid`, such as a scan's poses, are marked on the maps of the total.

    Parameters
    ----------
    pattern : Pattern
        The far field.
    frequency : float, optional
        In Hz; by default the middle one.
    grid : Poses, optional
        In the range frame.
    figure : Figure, optional
        A matplotlib figure to clear and draw into; by default a new one.
    options : FigureOptions
        The limits of level, and the layout.

    Returns
    -------
    Figure
        Labelled in mm, GHz, degrees and dB.
    """
    view = View(pattern, frequency)
    figure = view.sheet(figure, (11, 7.3), "Far field")
    style.pack(figure)
    top, bottom = figure.subplots(2, 3)
    (floor, ceiling), extent = options.levels or (-style.RANGE_DB, 0), window(view)
    whole = view.components(hemisphere(view), "ludwig3")
    parts = whole if extent == EXTENT else view.components(hemisphere(view, extent=extent), "ludwig3")
    reference, origin = view.phase_reference("ludwig3")
    levels = draw_total(top[0], view, "Total", np.stack(list(whole.values()), axis=-1))
    for column, name in enumerate(("vertical", "horizontal"), 1):
        style.level_map(top[column], db20(parts[name]), extent)
        phase = relative_phase(parts[name], reference, -floor)
        phases = style.phase_map(bottom[column], phase, extent)
        if not (db20(parts[name]) >= floor).any():
            note = minus_signs(f"All under {floor:g} dB")
            for axes, colour in ((top[column], "white"), (bottom[column], style.GREY)):
                axes.text(
                    0.5,
                    0.5,
                    note,
                    color=colour,
                    ha="center",
                    va="center",
                    fontsize=9,
                    transform=axes.transAxes,
                )
        _frame(top[column], view, f"{name.capitalize()} magnitude")
        _frame(bottom[column], view, f"{name.capitalize()} phase")
    if view.reaches_behind:
        behind = hemisphere(view, -1)
        heading = "Total, behind the AUT" + ("" if view.valid(behind[::8, ::8]).any() else " (not valid)")
        draw_total(bottom[0], view, heading, view.field(behind), -1)
    else:
        bottom[0].set_axis_off()
        bottom[0].set_box_aspect(1)
        bottom[0].text(0.5, 0.5, _key(view, floor), ha="center", va="center", fontsize=9, linespacing=1.7)
    if grid is not None:
        rays = np.unique((unit(grid.position) @ view.axes).round(4), axis=0)
        dot_size = float(np.clip(50 / np.sqrt(len(rays)), 0.5, 3))
        for axes, side in [(top[0], 1), (bottom[0], -1)][: 1 + view.reaches_behind]:
            shown = rays[side * rays[:, 2] >= 0].T[:2]
            axes.plot(*shown, "o", color=style.RED, markersize=dot_size, markeredgewidth=0, label="Samples")
    if extent != EXTENT:
        left, right, low, high = extent
        top[0].plot(
            [left, right, right, left, left],
            [low, low, high, high, low],
            color=style.RED,
            lw=0.7,
            label="Detail",
        )
    for axes in (*top, bottom[0]):
        for image in axes.images:
            image.set_clim(floor, ceiling)
    map_legend(figure, top[0], options)
    style.colour_bar(figure, levels, top, style.LEVEL_LABEL)
    style.colour_bar(
        figure, phases, bottom, "Phase (deg)" if options.layout == "paper" else f"Relative to {origin} (deg)"
    )
    return style.laid_out(figure, options)


def map_legend(figure: Figure, axes: Axes, options: FigureOptions) -> None:
    """In a map's corner; or for paper, where a map is too small for it, in the title's place."""
    if axes.lines and options.layout == "paper":
        figure.legend(handles=list(axes.lines), loc="outside upper center", ncols=3, frameon=False)
    elif axes.lines:
        tight = {"borderaxespad": 0, "borderpad": 0.1, "handlelength": 1.2, "handletextpad": 0.3}
        axes.legend(loc="upper left", fontsize=6.5, frameon=False, **tight)


def window(view: View) -> tuple[float, float, float, float]:
    """The limits of u and v that suit the beam: all, or else a square round a narrow one."""
    beam = view.pattern.beam(view.frequency)
    half = WIDTHS_SHOWN * max(beam.horizontal_width or np.inf, beam.vertical_width or np.inf)
    if half > WIDEST_DETAIL or view.peak[2] < 0:
        return EXTENT
    u, v = np.clip(view.peak[:2], half - 1, 1 - half)
    return u - half, u + half, v - half, v + half


def hemisphere(view: View, side: int = 1, extent: tuple[float, ...] = EXTENT, count: int = 0) -> Real:
    """The direction of each pixel of a map. Those beyond the horizon are moved on to it."""
    left, right, low, high = extent
    count = count or int(np.clip(1.5 * (right - left) * view.degree, 241, 601)) | 1
    share = (np.arange(count) + 0.5) / count
    u, v = np.meshgrid(left + share * (right - left), low + share * (high - low))
    sine = np.hypot(u, v)
    scale = np.maximum(sine, 1)
    return np.stack([u / scale, v / scale, side * np.sqrt(np.maximum(1 - sine**2, 0))], axis=-1)


def draw_total(
    axes: Axes, view: View, title: str, field: Complex, side: int = 1, extent: tuple[float, ...] = EXTENT
) -> AxesImage:
    """The magnitude of a field, with its components along the last axis, given over `hemisphere`."""
    image = style.level_map(axes, db20(np.linalg.norm(field, axis=-1)), extent)
    _frame(axes, view, title, side)
    return image


def _frame(axes: Axes, view: View, title: str, side: int = 1) -> None:
    horizon = Circle((0, 0), 1, fill=False, edgecolor=style.GREY, linewidth=0.6)
    axes.add_patch(horizon)
    axes.images[0].set_clip_path(horizon)
    if (edge := view.edge(side)) is not None:
        halo = withStroke(linewidth=2.2, foreground="white")
        axes.plot(*edge.T[:2], "k--", linewidth=0.9, path_effects=[halo], label="Valid region")
    ticks = np.linspace(-1, 1, 5)
    if (extent := tuple(axes.images[0].get_extent())) == EXTENT:
        axes.set(xlim=(-1.02, 1.02), ylim=(-1.02, 1.02), xticks=ticks, yticks=ticks)
    else:
        axes.set(xlim=extent[:2], ylim=extent[2:])
        axes.locator_params(nbins=4)
    style.label(axes, *LABELS, title)


def _key(view: View, floor: float) -> str:
    return (
        f"{peak_level(view.pattern, view.frequency)}\n"
        f"Valid within {np.degrees(view.pattern.region.half_angle):.0f}° of the scan's axis\n"
        f"Ludwig-3 components\nPhase is blank below {minus_signs(f'{floor:g}')} dB"
    )
