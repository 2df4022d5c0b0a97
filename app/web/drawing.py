"""The parts that the Plotly figures share. A figure is a plain dict, which costs far less than Plotly's classes."""

import base64
import html
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Real
from nearfar.web.theme import FAINT, FONT, INK, RULE

Figure: TypeAlias = dict[str, Any]
CLEAR = "rgba(0,0,0,0)"
PHASE_SCALE = [[0, "#e2d9e2"], [0.25, "#6276ba"], [0.5, "#2f1436"], [0.75, "#b25652"], [1, "#e2d9e2"]]


def plain(text: str) -> str:
    """A user's text as a label: Plotly would read tags in it."""
    return html.escape(text, quote=False).replace("%{", "% {")


def packed(values: ArrayLike) -> dict[str, str]:
    """An array as Plotly takes it in binary."""
    array = np.ascontiguousarray(values, "<f4")
    shape = ",".join(map(str, array.shape))
    return {"dtype": "f4", "shape": shape, "bdata": base64.b64encode(array.tobytes()).decode()}


def figure(data: Sequence[Mapping[str, Any]] = (), **layout: Any) -> Figure:
    look = {
        "paper_bgcolor": CLEAR,
        "plot_bgcolor": CLEAR,
        "font": {"color": INK, "family": FONT, "size": 11},
        "margin": {"l": 48, "r": 8, "t": 8, "b": 38},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "modebar": {"bgcolor": CLEAR, "color": FAINT, "activecolor": INK},
        "uirevision": "kept",  # the user's zoom outlives an update
    }
    config = {"displaylogo": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}
    return {"data": list(data), "layout": look | layout, "config": config}


def blank(text: str = "") -> Figure:
    note = {"text": plain(text), "showarrow": False, "font": {"color": FAINT, "size": 13}}
    return figure(xaxis={"visible": False}, yaxis={"visible": False}, annotations=[note])


def axis(title: str, **more: Any) -> dict[str, Any]:
    look = {"gridcolor": RULE, "linecolor": RULE, "zeroline": False, "color": FAINT}
    return {"title": {"text": title, "standoff": 6}, **look, **more}


def curve(
    x: ArrayLike, y: ArrayLike, name: str, colour: str, dash: str = "solid", **more: Any
) -> dict[str, Any]:
    look = {"line": {"color": colour, "width": 1.8, "dash": dash}, "marker": {"size": 4}}
    mode = "lines+markers" if np.size(x) < 40 else "lines"
    return {"x": packed(x), "y": packed(y), "name": name, "mode": mode, **look, **more}


def colour_bar(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": title, "side": "right"}, "thickness": 10, "outlinewidth": 0, "xpad": 4, **more}


def maps(
    panels: Mapping[str, Real],
    extent: Sequence[float],
    labels: Sequence[str],
    floor: float | None,
    outline: Real | None = None,
    window: Sequence[float] | None = None,
) -> Figure:
    """Pictures side by side, to scale: levels down to `floor` dB, or phases if that is None.

    `extent` is their left, right, bottom and top, `window` the same of the axes, and `outline` (K, 2) is
    drawn over each.
    """
    data, layout, titles, window = [], dict[str, Any](), [], list(extent if window is None else window)
    for i, (name, picture) in enumerate(panels.items()):
        n = str(i + 1) if i else ""
        on = {"xaxis": f"x{n}", "yaxis": f"y{n}"}
        dx, dy = (extent[1] - extent[0]) / picture.shape[1], (extent[3] - extent[2]) / picture.shape[0]
        place = {"x0": extent[0] + dx / 2, "dx": dx, "y0": extent[2] + dy / 2, "dy": dy}
        hover = f"%{{x:.3g}}, %{{y:.3g}}: %{{z:.1f}} {'deg' if floor is None else 'dB'}<extra></extra>"
        look = {"type": "heatmap", "coloraxis": "coloraxis", "hoverongaps": False, "hovertemplate": hover}
        data.append({"z": packed(picture), **look, **place, **on})
        if outline is not None:
            data.append(
                curve(outline[:, 0], outline[:, 1], "", "white", "dash", mode="lines", hoverinfo="skip", **on)
            )
        span = [(i + 0.05 * bool(i)) / len(panels), (i + 1 - 0.05 * (not i)) / len(panels)]
        fixed = {"constrain": "domain", "showgrid": False, "showline": True, "mirror": True, "nticks": 5}
        layout[f"xaxis{n}"] = axis(labels[0], domain=span, anchor=f"y{n}", range=window[:2], **fixed)
        to_scale = {"anchor": f"x{n}", "scaleanchor": f"x{n}", "range": window[2:]}
        layout[f"yaxis{n}"] = axis("" if i else labels[1], showticklabels=not i, **to_scale, **fixed)
        top = {"xref": f"x{n} domain", "yref": f"y{n} domain", "x": 0.5, "y": 1, "yanchor": "bottom"}
        titles.append({"text": name, "showarrow": False, **top})
    scale: dict[str, Any]
    scale = {"cmin": floor, "cmax": 0, "colorscale": "Viridis", "colorbar": colour_bar("From peak (dB)")}
    if floor is None:
        bar = colour_bar("Phase (deg)", dtick=90)
        scale = {"cmin": -180, "cmax": 180, "colorscale": PHASE_SCALE, "colorbar": bar}
    layout |= {"margin": {"l": 44, "r": 8, "t": 20, "b": 38}, "uirevision": str(window)}
    return figure(data, coloraxis=scale, annotations=titles, showlegend=False, **layout)


def space(
    data: Sequence[Mapping[str, Any]], titles: Sequence[str], eye: Sequence[float], **scene: Any
) -> Figure:
    """A 3-D figure. Each of `scene`'s xaxis, yaxis and zaxis adds to that axis."""
    for name, title in zip(("xaxis", "yaxis", "zaxis"), titles, strict=True):
        look = {"gridcolor": RULE, "zeroline": False, "color": FAINT, "showspikes": False, "nticks": 6}
        scene[name] = {"title": {"text": title}, **look, **scene.get(name, {})}
    camera = {"eye": dict(zip("xyz", eye, strict=True)), "center": {"x": 0, "y": 0, "z": -0.12}}
    legend = {"orientation": "h", "x": 0, "y": 0, "yanchor": "top", "itemsizing": "constant"}
    return figure(data, scene={"camera": camera, **scene}, margin=dict.fromkeys("lrtb", 0), legend=legend)
