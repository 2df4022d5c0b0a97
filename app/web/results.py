"""The results form: its fields, and the figures that they ask for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

from nearfar.analysis import InputError, Pattern, field_on_plane, measure_gain
from nearfar.analysis.core.declaration import Setting
from nearfar.analysis.core.scan import Scan, nearest_frequency
from nearfar.analysis.core.settings import DECLARED, Settings, for_another
from nearfar.analysis.core.units import GHZ
from nearfar.analysis.evaluation.comparison import aligned, compare
from nearfar.analysis.pattern.intervals import bounds_note, intervals_note, region_text, typeset
from nearfar.analysis.pattern.polarisation import Basis
from nearfar.analysis.plots.view import View
from nearfar.analysis.report.content import worded_budget
from nearfar.web import charts
from nearfar.web.drawing import Figure, blank
from nearfar.web.fields import BadFields, Field, blame, choice, probe_name, read_fields
from nearfar.web.library import Entry, Library

SHEETS = {
    "far": "Far field",
    "lobes": "3-D",
    "near": "Near field",
    "aperture": "Aperture",
    "band": "Directivity and gain",
    "table": "Figures of merit",
    "budget": "Budget",
}
TABLES = ("table", "budget")
ACROSS_THE_BAND = ("band", "table")


def _field(name: str, setting: Setting) -> Field:
    """It holds text, which `Settings` reads as it does the command line's."""
    if setting.words:
        blank = "auto" if setting.default is None else ""
        return replace(choice(name, setting.label, [*setting.words], blank), help=setting.help)
    blank = "auto" if setting.method else "as recorded" if setting.default is None else "default"
    blank = "auto, off or 0, 2" if name == "gate" else blank
    return Field(name, setting.label, setting.unit, counts=(), blank=blank, help=setting.help)


# The sheet sets the frequencies, and the page may not name a file, so a background comes with an upload.
SETTINGS = {
    name: _field(name, s) for name, s in DECLARED.items() if name not in ("frequencies", "background")
}
IN_SIGHT = ("method", "probe", "gate")  # the other settings fold away
BASIS = choice(
    "basis",
    "Polarisation basis",
    ("co-cross", *(b for b in get_args(Basis) if b not in ("co-cross", "spherical"))),
)
PHI = Field("phi", "Cuts at φ", "deg", (2,), "0, 90", above=-360, most=360)
PART = choice("part", "Maps show", {"level": "Magnitude", "phase": "Phase"})
HEIGHT = Field("z", "Plane at z", "mm", default="0", above=-1e4, most=1e4)
GAINS = (
    Field("reference_gain", "Overlay's gain", "dBi", blank="unknown", above=-300, most=300),
    Field("through", "Through", "dB", blank="unknown", above=-300, most=300),
    Field("probe_gain", "Probe's gain", "dBi", blank="unknown", above=-300, most=300),
    Field("standard", "Their accuracy", "dB", blank="unknown", above=0, most=30),
    Field("s11", "AUT's S11", "dB", blank="unknown", above=-300, most=0),
)
OPTIONS = {"far": (PART, PHI), "near": (PART,), "aperture": (PART, HEIGHT), "band": GAINS}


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


def read_settings(texts: Mapping[str, str], configured_probe: str) -> Settings:
    typed = read_fields(SETTINGS.values(), texts)
    if typed["probe"]:
        with blame("probe"):
            probe_name(typed["probe"], configured_probe)
    try:
        return Settings.from_text(typed)
    except InputError as fault:
        raise BadFields({fault.setting or "method": str(fault)}) from None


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
        samples = library.content(entry)
        drawn = charts.near_field(samples, frequency, phase=phase) if isinstance(samples, Scan) else None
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
    overlay = None
    if other:
        try:
            nearest_frequency(library.frequencies(other), frequency)
            overlay = library.pattern(other, for_another(settings), None if whole else frequency)
            shown.notes.append(_difference(pattern, overlay, frequency, other.title))
        except InputError as fault:
            shown.warnings.append(f"{other.title} is not overlaid: {fault}")
    view = View(pattern, frequency)
    if sheet == "far":
        second = View(aligned(overlay, pattern), frequency) if overlay else None
        shown.figures = [
            charts.uv(view, v["basis"], phase),
            *(charts.cut(view, v["basis"], phi, second) for phi in v["phi"]),
        ]
    elif sheet == "lobes":
        shown.figures = [charts.lobes(view)]
    elif sheet == "aperture":
        shown.figures = [charts.aperture(plane := field_on_plane(pattern, frequency, z=v["z"]), phase)]
        shown.warnings += [text for text in plane.warnings if text not in shown.warnings]
    elif sheet == "band":
        rows = _with_gain(summary["frequencies"], pattern, overlay, v, shown)
        curve = None
        if other and overlay:
            dbi = np.array([overlay.directivity_dbi(f) for f in overlay.frequencies])
            curve = other.title, overlay.frequencies, dbi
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
    return (
        f"Against {name}: directivity {row['directivity_difference_db']:+z.2f} dB; the patterns differ by "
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
