"""Samples and patterns as interactive figures. Far fields are in the AUT's frame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nearfar.analysis import Poses, Scan
from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.units import GHZ, MM, db20
from nearfar.analysis.evaluation.diagnostics import PlaneField
from nearfar.analysis.pattern.intervals import INTERVALS, back_power_text
from nearfar.analysis.pattern.level import FILE_LEVELS, peak_level
from nearfar.analysis.pattern.polarisation import Basis
from nearfar.analysis.plots.charts import chart
from nearfar.analysis.plots.cuts import BAND_ALPHA, BAND_LABEL, HALF_POWER_DB, outside
from nearfar.analysis.plots.near_field import SampleMaps
from nearfar.analysis.plots.planes import CutSet, Plane
from nearfar.analysis.plots.style import DEEP_RANGE_DB, PHASE_TICKS, RANGE_DB, shortened
from nearfar.analysis.plots.uv import LABELS, hemisphere, window
from nearfar.analysis.plots.view import View, relative_phase
from nearfar.web.drawing import Figure, axis, colour_bar, curve, figure, maps, packed, plain, space
from nearfar.web.theme import BLUE, FAINT, GREEN, ORANGE, PURPLE

COLOURS = (BLUE, GREEN, PURPLE)
PHASE_AXIS = {"range": [-190, 190], "tickvals": PHASE_TICKS}
GREY_SCALE = [[0, "#566575"], [1, "#566575"]]
LEGEND_ROOM = {"l": 48, "r": 8, "t": 26, "b": 38}


def trace(frequencies: Real, values: Complex, parameter: str) -> Figure:
    ghz = frequencies / GHZ
    return figure(
        [
            curve(ghz, db20(values), "Magnitude", BLUE),
            curve(ghz, np.angle(values, deg=True), "Phase", ORANGE, yaxis="y2", mode="markers"),
        ],
        xaxis=axis("Frequency (GHz)"),
        yaxis=axis(f"|{parameter}| (dB)"),
        yaxis2=axis("Phase (deg)", overlaying="y", side="right", showgrid=False, **PHASE_AXIS),
        margin=LEGEND_ROOM | {"r": 48},
    )


def near_field(
    scan: Scan, frequency: float | None = None, planned: Poses | None = None, phase: bool = False
) -> Figure:
    """The samples of each polarisation, inside the outline of the `planned` poses."""
    samples = SampleMaps(scan, frequency)
    places, labels = samples.chart.places, samples.chart.labels
    values = samples.phase if phase else samples.level
    groups = {f"Probe {name}": rows for name, rows in zip(samples.names, samples.groups, strict=True)}
    if len(labels) == 1:
        lines = [
            curve(places[rows, 0], values[rows], name, colour, mode="markers")
            for (name, rows), colour in zip(groups.items(), COLOURS, strict=False)
        ]
        return figure(lines, xaxis=axis(labels[0]), yaxis=axis("Phase (deg)" if phase else "From peak (dB)"))
    pictures, extent = samples.chart.raster(samples.groups)
    window = None
    if planned is not None and (whole := chart(planned)).labels == labels:
        window = (1.04 * np.c_[whole.places.min(axis=0), whole.places.max(axis=0)]).ravel().tolist()
    # The last value is the blank that -1 picks.
    panels = {
        name: np.append(values, np.nan)[shown[::2, ::2]] for name, shown in zip(groups, pictures, strict=True)
    }
    return maps(panels, extent, labels, None if phase else -DEEP_RANGE_DB, window=window)


def convergence(progress: Sequence[tuple[int, float]]) -> Figure:
    counts, dbi = np.transpose(progress)
    return figure(
        [curve(counts, dbi, "Directivity", GREEN)],
        xaxis=axis("Samples", rangemode="tozero"),
        yaxis=axis("Directivity (dBi)"),
    )


def uv(view: View, basis: Basis | None = None, phase: bool = False, pixels: int = 161) -> Figure:
    """The components in a basis, or else the total, close up for a narrow beam. Dashes bound the valid region."""
    extent = window(view)
    grid = hemisphere(view, extent=extent, count=pixels)
    inside = grid[..., 2] > 0
    directions = grid[inside]
    if basis is None:
        parts = {"total": np.linalg.norm(view.field(directions), axis=-1)}
    else:
        parts = view.components(directions, basis)
    panels = {}
    for name, part in parts.items():
        panels[_named(name)] = picture = np.full(inside.shape, np.nan)
        picture[inside] = (
            relative_phase(part, view.phase_reference(basis)[0], RANGE_DB) if phase and basis else db20(part)
        )
    return maps(panels, extent, LABELS, None if phase else -RANGE_DB, view.edge())


def cut(
    cuts: CutSet,
    plane: Plane,
    basis: Basis = "co-cross",
    other: tuple[str, View] | None = None,
    banded: bool = True,
) -> Figure:
    """Banded where valid, and dotted elsewhere. An `other` pattern has a name, and each is over its own peak."""
    view, angle, data = cuts.view, cuts.angles(), []
    directions = plane.directions(angle)
    drawn = [
        ("", view, COLOURS),
        *([(plain(shortened(other[0])), other[1], (ORANGE, FAINT, "white"))] if other else []),
    ]
    for label, shown, colours in drawn:
        valid = shown.valid(directions)
        for (name, part), colour in zip(plane.components(shown, angle, basis).items(), colours, strict=False):
            text = f"{label}{'' if colour == colours[0] else f', {name}'}" if label else _named(name)
            listed = colour == colours[0] or not label  # one entry for an overlay keeps the legend to a line
            if banded and shown is view:
                data += _band(angle, plane.band(view, angle, name, part), text, colour)
            for rows, dash in ((valid, "dash" if label else "solid"), (outside(valid), "dot")):
                level = np.where(rows, db20(part), np.nan)
                data.append(
                    curve(
                        angle,
                        level,
                        text,
                        colour,
                        dash,
                        legendgroup=text,
                        showlegend=listed and dash != "dot",
                    )
                )
    heading = plane.label
    if plane.half_power:
        heading += f": {plane.width_text} wide"
        data.append(
            curve(
                plane.half_power, [HALF_POWER_DB] * 2, "Half power", "white", mode="markers", showlegend=False
            )
        )
    low, high = cuts.limits
    across = "angle from the peak (deg)" if cuts.steered else "θ (deg)"
    ticks = {"dtick": high / 3} if low == -high else {}
    return figure(
        data,
        xaxis=axis(f"<b>{heading}</b>; {across}", range=[low, high], **ticks),
        yaxis=axis("From peak (dB)", range=list(cuts.levels)),
        margin=LEGEND_ROOM,
        uirevision=str((cuts.limits, cuts.levels)),
    )


def without_legend(drawn: Figure) -> Figure:
    """For a figure under another that has the same curves."""
    return drawn | {"layout": drawn["layout"] | {"showlegend": False, "margin": LEGEND_ROOM | {"t": 6}}}


def principal_cut(view: View, banded: bool) -> Figure:
    """The first of the planes through the peak, for a panel too small for its beamwidth."""
    cuts = CutSet(view)
    return cut(cuts, replace(cuts.planes[0], half_power=None), banded=banded)


def _band(x: Real, edges: tuple[Real, Real], group: str, colour: str) -> list[dict[str, Any]]:
    """One closed outline for each stretch that has a band."""
    low, high = np.maximum(edges, -2 * DEEP_RANGE_DB)
    stretches = np.flatnonzero(np.diff(np.isfinite(high), prepend=False, append=False)).reshape(-1, 2)
    look = {
        "fill": "toself",
        "fillcolor": colour,
        "opacity": 1.5 * BAND_ALPHA,
        "mode": "none",
        "hoverinfo": "skip",
    }
    return [
        {"x": packed(np.r_[x[i:j], x[i:j][::-1]]), "y": packed(np.r_[high[i:j], low[i:j][::-1]])}
        | {"name": BAND_LABEL, "legendgroup": group, "showlegend": False, **look}
        for i, j in stretches
    ]


def lobes(view: View) -> Figure:
    """In the range frame. Radius and colour are the directivity in dB; what is not valid is faint."""
    pattern, top = view.pattern, peak_level(view.pattern, view.frequency)
    peak = top.db
    r, level = view.solid(rings=(61, 121), spokes=73)
    points, valid = r * (level + RANGE_DB)[..., None], pattern.region.contains(r)

    def surface(corners: Real, **look: Any) -> dict[str, Any]:
        placed = {name: packed(corners[..., i]) for i, name in enumerate("xyz")}
        return {"type": "surface", "hoverinfo": "skip", **placed, **look}

    scale = {"colorscale": "Viridis", "cmin": peak - RANGE_DB, "cmax": peak}
    bar, heights = colour_bar(top.label, len=0.7), np.where(valid, points[..., 2], np.nan)
    data = [surface(points, z=packed(heights), surfacecolor=packed(level + peak), colorbar=bar, **scale)]
    if not valid.all():
        grey = {"colorscale": GREY_SCALE, "showscale": False, "opacity": 0.35, "showlegend": True}
        data.append(surface(0.99 * points, name="Outside the valid region", **grey))
    bare = {f"{name}axis": {"showticklabels": False} for name in "xyz"}
    return space(data, ("x", "y", "z"), (1.7, -2.0, 0.7), aspectmode="data", **bare)


def aperture(plane: PlaneField, phase: bool = False) -> Figure:
    co, cross = plane.co_cross
    top, half = max(abs(co).max(), abs(cross).max()), (plane.x[1] - plane.x[0]) / 2
    extent = (np.concatenate([plane.x[[0, -1]], plane.y[[0, -1]]]) + half * np.array([-1, 1, -1, 1])) / MM
    reference = co.flat[abs(co).argmax()]
    panels = {
        name: relative_phase(part / top, reference, 30) if phase else db20(part / top)
        for name, part in (("Co-polar", co), ("Cross-polar", cross))
    }
    rim = None
    if plane.aut.size:
        rim = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) * plane.aut.size[:2] / (2 * MM)
    return maps(panels, extent.tolist(), ("x (mm)", "y (mm)"), None if phase else -30, rim)


def band(rows: Sequence[Mapping[str, Any]], other: tuple[str, Real, Real] | None = None) -> Figure:
    """Directivity and any gains, from summaries' rows; `other` is a name, frequencies (Hz) and levels."""
    ghz, data = [row["freq_ghz"] for row in rows], []
    names = {"directivity_dbi": "Directivity", "gain_dbi": "Gain", "realised_gain_dbi": "Realised gain"}
    if rows[0]["directivity_dbi"] is None:  # a file with too few directions
        names = {key: f"{name} ({unit})" for key, (name, unit) in FILE_LEVELS.items()}
    for (key, name), colour in zip(names.items(), COLOURS, strict=True):
        if rows[0].get(key) is None:
            continue
        values = np.array([row[key] for row in rows])
        data.append(curve(ghz, values, name, colour))
        if key in INTERVALS and all(intervals := [row.get(INTERVALS[key][0]) for row in rows]):
            under, over = abs(np.array(intervals).T - values).tolist()
            data[-1]["error_y"] = {"array": over, "arrayminus": under, "symmetric": False, "thickness": 1}
            behind = back_power_text(rows[0]) if key == "directivity_dbi" else ""
            data[-1]["name"] += f", with its 95 % interval{behind and f' ({behind})'}"
    if other:
        data.append(curve(other[1] / GHZ, other[2], plain(other[0]), ORANGE))
    return figure(
        data, xaxis=axis("Frequency (GHz)"), yaxis=axis("Level (dBi)"), showlegend=True, margin=LEGEND_ROOM
    )


def _named(component: str) -> str:
    special = {"co": "Co-polar", "cross": "Cross-polar", "rhcp": "RHCP", "lhcp": "LHCP"}
    return special.get(component, component.capitalize())
