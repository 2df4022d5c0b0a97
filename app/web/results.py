"""The results form: its fields, and the figures that they ask for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

from nearfar.analysis import InputError, Pattern, field_on_plane, measure_gain
from nearfar.analysis.core import figure_options
from nearfar.analysis.core.declaration import Setting
from nearfar.analysis.core.figure_options import DEFAULT_FIGURES, FigureOptions
from nearfar.analysis.core.probes import Probe
from nearfar.analysis.core.scan import Scan, nearest_frequency
from nearfar.analysis.core.settings import DECLARED, Settings, for_another
from nearfar.analysis.core.units import GHZ
from nearfar.analysis.evaluation.comparison import aligned, compare
from nearfar.analysis.pattern.intervals import bounds_note, intervals_note, region_text, typeset
from nearfar.analysis.pattern.level import peak_level
from nearfar.analysis.pattern.polarisation import Basis
from nearfar.analysis.plots.planes import CutSet
from nearfar.analysis.plots.view import View
from nearfar.analysis.report.content import worded_budget
from nearfar.analysis.report.record import is_simulated, surface_text
from nearfar.web import charts
from nearfar.web.drawing import Figure, blank
from nearfar.web.fields import (
    Field,
    blame,
    choice,
    declared_field,
    probe_name,
    read_declared,
    read_fields,
)
from nearfar.web.library import Entry, Library

SHEETS = {
    "far": "Far field",
    "cuts": "Cuts",
    "lobes": "3-D",
    "near": "Near field",
    "aperture": "Aperture",
    "band": "Directivity and gain",
    "table": "Figures of merit",
    "budget": "Budget",
}
TABLES = ("table", "budget")
ACROSS_THE_BAND = ("band", "table")


def _blank(name: str, setting: Setting) -> str:
    if name == "gate":
        return "auto, off or 0, 2"
    return (
        "auto" if setting.method or setting.words else "as recorded" if setting.default is None else "default"
    )


# The sheet sets the frequencies, and the page may not name a file, so a background comes with an upload.
SETTINGS = {
    name: declared_field(name, s, _blank(name, s))
    for name, s in DECLARED.items()
    if name not in ("frequencies", "background")
}
IN_SIGHT = ("method", "probe", "gate")  # the other settings fold away
BASIS = choice(
    "basis",
    "Polarisation basis",
    ("co-cross", *(b for b in get_args(Basis) if b not in ("co-cross", "spherical"))),
)
DRAWING = tuple(
    declared_field(name, figure_options.DECLARED[name], blank)
    for name, blank in (
        ("cuts", "through the peak"),
        ("angles", "such as -60, 60"),
        ("levels", "such as -40, 0"),
    )
)
PART = choice("part", "Maps show", {"level": "Magnitude", "phase": "Phase"})
HEIGHT = Field("z", "Plane at z", "mm", default="0", above=-1e4, most=1e4)
GAINS = (
    Field("reference_gain", "Overlay's gain", "dBi", blank="unknown", above=-300, most=300),
    Field("through", "Through", "dB", blank="unknown", above=-300, most=300),
    Field("probe_gain", "Probe's gain", "dBi", blank="unknown", above=-300, most=300),
    Field("standard", "Their accuracy", "dB", blank="unknown", above=0, most=30),
    Field("s11", "AUT's S11", "dB", blank="unknown", above=-300, most=0),
)
OPTIONS = {"far": (PART,), "near": (PART,), "aperture": (PART, HEIGHT), "band": GAINS}


@dataclass(eq=False)
class Shown:
    """`row` holds the figures of merit at the chosen frequency, and `rows` those of the band if it was needed."""

    frequencies: list[float]
    frequency: float
    figures: list[Figure] = field(default_factory=list)
    row: Mapping[str, Any] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=list)
    budget: Mapping[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_settings(texts: Mapping[str, str], configured_probe: str, probes: Mapping[str, Probe]) -> Settings:
    """`probes` are the uploaded patterns, by their names."""
    name = texts["probe"].strip()
    if name and name not in probes:
        with blame("probe"):
            probe_name(name, configured_probe)
    settings = read_declared(SETTINGS.values(), texts, Settings.from_text)
    return replace(settings, probe=probes[name]) if name in probes else settings


def read_drawing(texts: Mapping[str, str]) -> FigureOptions:
    return read_declared(DRAWING, texts, FigureOptions.from_text)


def show(
    library: Library,
    entry: Entry,
    other: Entry | None,
    settings: Settings,
    sheet: str,
    texts: Mapping[str, str],
) -> Shown:
    """Work one sheet out. Only those across the band transform more than one frequency."""
    v, band = read_fields([BASIS, *OPTIONS.get(sheet, ())], texts), library.frequencies(entry)
    wanted = float(texts["frequency"]) * GHZ if texts["frequency"] else band[[0, -1]].mean()
    frequency = float(band[abs(band - wanted).argmin()])
    shown, phase = Shown(band.tolist(), frequency), v.get("part") == "phase"
    if sheet == "near":
        held = library.content(entry)
        drawn = charts.near_field(held, frequency, phase=phase) if isinstance(held, Scan) else None
        shown.figures = [drawn or blank("A far-field file holds no samples")]
    whole = sheet in ACROSS_THE_BAND
    try:
        pattern = library.pattern(entry, settings, None if whole else frequency)
        summary = library.summary(pattern)
    except InputError as fault:
        shown.warnings = [f"no far field: {fault}"]
        return shown
    shown.row, shown.warnings = summary["frequencies"][pattern.index(frequency)], list(summary["warnings"])
    reason = f", because {summary['reason']}" * bool(summary["reason"])
    shown.notes = [
        f"Method: {pattern.method}{reason}. Co-polar is {summary['polarisation']}; "
        f"valid {region_text(summary)}. {typeset(bounds_note(summary))}"
    ]
    samples = library.content(entry)
    if isinstance(samples, Scan):
        shown.notes[:0] = samples.remarks
    if isinstance(samples, Scan) and is_simulated(samples):
        shown.notes.insert(0, "These samples are simulated.")
    if isinstance(samples, Scan) and entry.reading is not None:
        given = "; ".join(f"`{name}={text}`" for name, text in entry.reading.items())
        shown.notes.append(f"The file was read as {surface_text(samples)}{given and ', with '}{given}.")
    if shown.row["directivity_dbi"] is None:
        shown.notes.insert(
            0, f"There is no directivity. At the peak: {typeset(str(peak_level(pattern, frequency)))}."
        )
    overlay = None
    if other:
        try:
            nearest_frequency(library.frequencies(other), frequency)
            overlay = library.pattern(other, for_another(settings), None if whole else frequency)
            shown.notes.append(_difference(pattern, overlay, frequency, other.title))
        except InputError as fault:
            shown.warnings.append(f"{other.title} is not overlaid: {fault}")
    view = View(pattern, frequency)
    if sheet in ("far", "cuts"):
        second = (other.name, View(aligned(overlay, pattern), frequency)) if other and overlay else None
        cuts = CutSet(
            view, read_drawing(texts) if sheet == "cuts" else DEFAULT_FIGURES, second[1:] if second else ()
        )
        shown.figures = [charts.cut(cuts, plane, v["basis"], second) for plane in cuts.principal]
        if sheet == "far":
            first, *rest = shown.figures
            shown.figures = [charts.uv(view, v["basis"], phase), first, *map(charts.without_legend, rest)]
    elif sheet == "lobes":
        shown.figures = [charts.lobes(view)]
    elif sheet == "aperture":
        shown.figures = [charts.aperture(plane := field_on_plane(pattern, frequency, z=v["z"]), phase)]
        shown.warnings += [text for text in plane.warnings if text not in shown.warnings]
    elif sheet == "band":
        rows = _with_gain(summary["frequencies"], pattern, overlay, v, shown)
        curve = None
        if other and overlay:
            dbi = np.array([peak_level(overlay, f).db for f in overlay.frequencies])
            curve = f"{peak_level(overlay).name} of {other.title}", overlay.frequencies, dbi
        shown.figures = [charts.band(rows, curve)]
    elif sheet == "table":
        shown.rows = summary["frequencies"]
        if note := intervals_note(summary):
            shown.notes.append(note)
    elif sheet == "budget" and summary["budget"]:
        shown.budget = worded_budget(summary["budget"])
        shown.notes.append(shown.budget["note"])
    elif sheet == "budget":
        shown.notes.append("There is no budget, as this result states no uncertainty.")
    return shown


def _difference(pattern: Pattern, overlay: Pattern, frequency: float, name: str) -> str:
    one = replace(pattern, sources=[pattern.sources[pattern.index(frequency)]], details=(), model=None)
    row = compare(one, overlay)["frequencies"][0]
    apart = "" if (db := row["directivity_difference_db"]) is None else f"directivity {db:+z.2f} dB; "
    return (
        f"Against {name}: {apart}the patterns differ by "
        f"{row['max_error_db']:.0f} dB at most, once level and phase are fitted."
    )


def _with_gain(
    rows: list[dict[str, Any]], pattern: Pattern, overlay: Pattern | None, v: Mapping[str, Any], shown: Shown
) -> list[dict[str, Any]]:
    if all(v[each.key] is None for each in GAINS):
        shown.notes.append(
            "For gain, overlay a known antenna and give its gain, or give the through level and the probe's gain."
        )
        return rows
    through, reflection = (None if v[key] is None else 10 ** (v[key] / 20) for key in ("through", "s11"))
    try:
        gain = measure_gain(
            pattern,
            reference=None if v["reference_gain"] is None else overlay,
            reference_gain_dbi=v["reference_gain"],
            through=through,
            probe_gain_dbi=v["probe_gain"],
            reflection=reflection,
            standard_accuracy_db=v["standard"],
        ).summary()
    except InputError as fault:
        shown.warnings.append(str(fault))
        return rows
    shown.warnings += [text for text in gain["warnings"] if text not in shown.warnings]
    return [row | more for row, more in zip(rows, gain["frequencies"], strict=True)]
