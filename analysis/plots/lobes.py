"""The far field as a solid."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from nearfar.analysis.core.frames import unit
from nearfar.analysis.core.units import in_ghz
from nearfar.analysis.pattern.level import peak_level
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.plots import style
from nearfar.analysis.plots.view import View

LIGHT = unit([0.2, -0.7, 0.7])
OUTSIDE = (0.8, 0.8, 0.8, 1.0)


def plot_3d(pattern: Pattern, frequency: float | None = None, *, figure: Figure | None = None) -> Figure:
    """The total field in the range frame. Radius and colour are its level in dB; grey is not valid.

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
    peak, name, in_unit = peak_level(pattern, view.frequency)
    title = f"Pattern at {in_ghz(view.frequency)}, in the range frame: {peak:z.2f} {in_unit}"
    figure = style.sheet(figure, (7.2, 6.2), title, pattern.aut, pattern.warnings)
    r, level = view.solid(rings=(91, 181), spokes=97)
    radius = level + style.RANGE_DB
    facets, heights = _facets(r * radius[..., None]), _facets(radius).mean(axis=1)
    facets, heights = facets[heights > 0], heights[heights > 0]

    scale = ScalarMappable(Normalize(peak - style.RANGE_DB, peak), style.MAGNITUDE)
    valid = pattern.region.contains(unit(facets.mean(axis=1)))
    colours = np.where(valid[:, None], scale.to_rgba(heights + peak - style.RANGE_DB), OUTSIDE)
    normals = unit(np.cross(facets[:, 2] - facets[:, 0], facets[:, 3] - facets[:, 1]))
    colours[:, :3] *= 0.7 + 0.3 * abs(normals @ LIGHT)[:, None]
    axes = style.space(figure, "xyz")
    axes.add_collection3d(
        Poly3DCollection(facets, facecolors=colours, linewidths=0, antialiased=False, rasterized=True)
    )
    style.fit(axes, facets.min(axis=(0, 1)), facets.max(axis=(0, 1)))
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.set_major_formatter("")
        axis.labelpad = -8
    if not valid.all():
        key = [Patch(color=OUTSIDE, label="Outside the valid region")]
        axes.legend(handles=key, loc="upper left", fontsize=8, frameon=False)
    style.colour_bar(figure, scale, axes, f"{name} ({in_unit}), as colour and radius", shrink=0.7)
    return figure


def _facets(grid: np.ndarray) -> np.ndarray:
    """The four corners of each cell of a grid: (cells, 4, ...)."""
    corners = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2)
    return corners.reshape(-1, *corners.shape[2:])
