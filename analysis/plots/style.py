"""The look that all figures share. It is set on each artist, because rcParams are shared between threads."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.text import Text

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.figure_options import FigureOptions
from nearfar.analysis.core.findings import worded
from nearfar.analysis.plots.display import InlineFigure

RANGE_DB = 40.0  # chosen by eye, as is every size and colour in the figures
DEEP_RANGE_DB = 60.0  # for cuts and raw samples, where the cross-polar level and the floor should show
MAGNITUDE = "viridis"
# Matplotlib's even cyclic maps pass through near-white, which would read as blank.
PHASE = LinearSegmentedColormap.from_list("phase", ["#45286e", "#3a8fc4", "#e3d26f", "#cf4f3a", "#45286e"])
PHASE_TICKS = (-180, -90, 0, 90, 180)
PHASE_AXIS = {"ylim": (-190, 190), "yticks": PHASE_TICKS}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE, GREY, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#666666", "#d7191c"
LEVEL_LABEL = "Relative to peak (dB)"
# Their dashes tell the curves apart in grey print too.
CURVES: list[dict[str, Any]] = [
    {"color": colour, "linestyle": dashes, "linewidth": 1.3}
    for colour, dashes in zip(
        (BLUE, ORANGE, GREEN, "black", RED, GREY), ("-", (0, (4, 1.2)), (0, (5, 1, 1, 1))) * 2, strict=True
    )
]
# For curves that lie on each other: the later ones have gaps through which the first shows.
OVERLAID: list[dict[str, Any]] = [
    {"color": colour, "linestyle": dashes, "linewidth": 1.3}
    for colour, dashes in (
        (BLUE, "-"),
        (ORANGE, (0, (3, 3))),
        ("black", (0, (4, 2, 1, 2))),
        (GREEN, (0, (6, 6))),
    )
]
BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}  # behind text on a plot
COLUMN, PAGE = 3.5, 7.16  # chosen, in inches: one and two columns of a journal
PAPER_POINTS, PAPER_LINE = 8, 1.0
MAX_NOTES = 4


def sheet(
    figure: Figure | None, size: tuple[float, float], title: str, aut: AUT, warnings: Sequence[str] = ()
) -> Figure:
    """An empty figure with a title, and the warnings at its foot. A given figure keeps its size."""
    if figure is None:
        figure = InlineFigure(figsize=(size[0], size[1] + 0.15 * min(len(warnings), MAX_NOTES)))
    figure.clear()
    figure.set_layout_engine("constrained", h_pad=0.06, w_pad=0.06)
    width = figure.get_figwidth()
    heading = textwrap.fill(f"{aut.name}: {title}" if aut.name else title, int(10 * width), max_lines=3)
    figure.suptitle(heading, fontsize=12, parse_math=False)
    notes = [textwrap.fill(f"Note: {worded(w)}", int(17 * width), max_lines=3) for w in warnings[:MAX_NOTES]]
    if len(warnings) > MAX_NOTES:
        notes.append(f"and {len(warnings) - MAX_NOTES} more")
    if notes:
        figure.supxlabel("\n".join(notes), x=0.01, ha="left", fontsize=7.5, color=GREY, parse_math=False)
    return figure


def laid_out(figure: Figure, options: FigureOptions, size: tuple[float, float] | None = None) -> Figure:
    """For paper, a figure gets a size in inches, by default its own shape, and leaves its title to a caption."""
    if options.layout == "paper":
        for text in (figure.suptitle(""), figure.supxlabel("")):
            text.set_in_layout(False)
        for text in figure.findobj(Text):
            text.set_fontsize(min(float(text.get_fontsize()), PAPER_POINTS))
        for axes in figure.axes:
            for line in axes.lines:
                line.set_linewidth(min(line.get_linewidth(), PAPER_LINE))
        width, height = figure.get_size_inches()
        figure.set_size_inches(size or (min(width, PAGE), height * min(1, PAGE / width)))
    return figure


def plain(name: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics, and hides a label that starts with _."""
    return shortened(name).replace("$", r"\$").lstrip("_")


def shortened(name: str) -> str:
    return name if len(name) < 40 else f"{name[:18]}…{name[-18:]}"


def pack(figure: Figure) -> None:
    """Lay out a grid of maps, whose fixed shape would otherwise push labels off the page."""
    figure.set_layout_engine("compressed", h_pad=0.08, w_pad=0.08)


def frame_note(aut: AUT) -> str:
    """What a title must add when the figure turns with a tilted AUT."""
    theta, phi = np.degrees(aut.tilt)
    return f", in the AUT's frame (tilted to θ = {theta:.4g}°, φ = {phi:.4g}°)" if theta else ""


def label(axes: Axes, x: str = "", y: str = "", title: str = "", *, grid: bool = False) -> None:
    axes.set_xlabel(x, fontsize=9)
    axes.set_ylabel(y, fontsize=9)
    axes.set_title(title, fontsize=10, y=1)  # a stated height spares matplotlib a slow search
    axes.tick_params(labelsize=8)
    if grid:
        axes.grid(color="0.9", linewidth=0.6)


def legend_above(axes: Axes, columns: int, **more: Any) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, fontsize=8, frameon=False, **more)


def space(figure: Figure, names: Sequence[str]) -> Any:
    """3-D axes, in which artists are drawn in the order of their zorder."""
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    label(axes, names[0], names[1])
    axes.set_zlabel(names[2], fontsize=9)
    axes.view_init(elev=24, azim=-56)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_pane_color("white", 0)
    return axes


def fit(axes: Any, low: Real, high: Real) -> None:
    """Show a box in 3-D with one scale on all axes."""
    centre, span = (low + high) / 2, 1.05 * np.maximum(high - low, 0.3 * (high - low).max() or 1)
    x, y, z = np.transpose([centre - span / 2, centre + span / 2])
    axes.set(xlim=x, ylim=y, zlim=z)
    axes.set_box_aspect(span, zoom=0.86)
    for name, length in zip("xyz", span, strict=True):
        axes.locator_params(name, nbins=max(3, round(6 * length / span.max())))


def level_map(axes: Axes, level: Real, extent: Any, floor: float = -RANGE_DB) -> AxesImage:
    """Levels in dB under the peak, blank where they are NaN."""
    return axes.imshow(level, MAGNITUDE, vmin=floor, vmax=0, extent=extent, **_RASTER)


def phase_map(axes: Axes, phase: Real, extent: Any) -> AxesImage:
    """Phases in degrees, blank where they are NaN."""
    return axes.imshow(phase, PHASE, vmin=-180, vmax=180, extent=extent, **_RASTER)


# Averaging phases across their wrap would invent colours.
_RASTER: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}


def colour_bar(figure: Figure, scale: ScalarMappable, axes: Any, text: str, shrink: float = 0.9) -> None:
    ticks = PHASE_TICKS if scale.get_cmap().name == PHASE.name else None
    bar = figure.colorbar(scale, ax=axes, ticks=ticks, shrink=shrink, pad=0.02)
    bar.set_label(text, fontsize=9)
    bar.ax.tick_params(labelsize=8)


def unjoined(x: Real, phase: Real) -> tuple[Real, Real]:
    """A phase curve (degrees) with a gap wherever it wraps."""
    wraps = np.flatnonzero(abs(np.diff(phase)) > 180) + 1
    return np.insert(x, wraps, np.nan), np.insert(phase, wraps, np.nan)
