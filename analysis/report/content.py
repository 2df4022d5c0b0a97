"""A result as one HTML page that needs no other file."""

import base64
import platform
from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from typing import Any

import numpy as np

from nearfar.analysis.core.findings import worded
from nearfar.analysis.core.probes import Probe
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import DECLARED, Settings
from nearfar.analysis.core.units import in_ghz, in_mm
from nearfar.analysis.corrections.gating import Gate
from nearfar.analysis.evaluation.comparison import compare, middle_frequency
from nearfar.analysis.pattern.budget import budget_table
from nearfar.analysis.pattern.intervals import (
    bounds_note,
    figure_text,
    interval_lines,
    intervals_note,
    is_known,
    minus_signs,
    region_text,
    typeset,
)
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.summary import budget_at
from nearfar.analysis.report.page import CAPTIONS, DIFFERENCES, MERITS, PAGE

SOFTWARE = ("nearfar", "numpy", "scipy", "finufft", "matplotlib", "bluesky", "ophyd")


def report_html(
    pattern: Pattern,
    scan: Scan | None = None,
    *,
    source: str = "",
    settings: Mapping[str, Any] | None = None,
    reference: Pattern | None = None,
) -> str:
    """A report of the set-up, figures of merit, uncertainty, warnings, figures and software versions.

    Parameters
    ----------
    pattern : Pattern
        The result. Its figures are drawn at mid-band.
    scan : Scan, optional
        The samples that it came from.
    source : str
        The name of the file or run.
    settings : mapping, optional
        The keywords with which `transform` made the pattern; by default the pattern's own.
    reference : Pattern, optional
        Adds a comparison with this far field.

    Returns
    -------
    str
        One HTML page that needs no other file. All text in it is escaped.
    """
    from jinja2 import Environment, StrictUndefined

    from nearfar.analysis.plots.comparison import comparison_figures
    from nearfar.analysis.plots.display import png
    from nearfar.analysis.plots.files import result_figures

    summary, differences = pattern.summary(), None if reference is None else compare(pattern, reference)
    frequency = None if reference is None else middle_frequency(pattern, reference)
    figures = result_figures(pattern, scan, frequency, settings=settings, reference=reference)
    if reference is not None:
        figures |= comparison_figures(pattern, reference, frequency, ("A: this result", "B: the reference"))
    shown = summary["frequencies"][pattern.index(frequency)]
    own = {f"A: {text}" for text in pattern.warnings}
    compared = [text for text in differences["warnings"] if text not in own] if differences else []
    chosen = Settings(**(pattern.settings if settings is None else settings))
    page = Environment(autoescape=True, undefined=StrictUndefined).from_string(PAGE)
    return page.render(
        title=pattern.aut.name or source or "Far field",
        written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z"),
        warnings=[worded(text) for text in (*summary["warnings"], *compared)],
        set_up=_set_up(pattern, scan, source, chosen, summary),
        merits=figures_table(MERITS, summary["frequencies"]),
        frequency=f"{shown['freq_ghz']:g} GHz",
        budget=worded_budget(budget) if (budget := budget_at(pattern, frequency)) else None,
        intervals=f"{typeset(bounds_note(summary))} {worded(intervals_note(summary))}",
        differences=differences and figures_table(DIFFERENCES, differences["frequencies"]),
        figures=[
            (CAPTIONS.get(name, name.replace("_", " ").capitalize()), base64.b64encode(png(figure)).decode())
            for name, figure in figures.items()
        ],
        software=", ".join(
            [*(f"{name} {version(name)}" for name in SOFTWARE), f"Python {platform.python_version()}"]
        ),
    )


def _set_up(
    pattern: Pattern, scan: Scan | None, source: str, settings: Settings, summary: Mapping[str, Any]
) -> list[tuple[str, str]]:
    aut = pattern.aut
    rows = [
        ("Source", source),
        ("AUT", aut.name),
        ("AUT size", in_mm(aut.size) if aut.size else ""),
        ("AUT tilt", "θ = {:g}°, φ = {:g}°".format(*np.degrees(aut.tilt)) if aut.tilt[0] else ""),
        ("Frequencies", in_ghz(pattern.frequencies)),
    ]
    if scan is not None:
        low, high = scan.poses.position.min(axis=0), scan.poses.position.max(axis=0)
        subtracted = settings.background is not None or scan.background is not None
        probe = settings.probe or scan.probe
        rows += [
            ("Samples", f"{len(scan)} traces of {scan.quantity}, from {in_mm(low)} to {in_mm(high)}"),
            ("Probe", probe.name if isinstance(probe, Probe) else str(probe)),
            ("Background", "subtracted" if subtracted else "not subtracted"),
            ("Time gate", _gate(settings.gate)),
            ("Drift", "" if scan.drift is None else f"corrected from {len(scan.drift)} returns to one pose"),
            *((key.replace("_", " ").capitalize(), text) for key, text in scan.metadata.items()),
        ]
    rows += [
        (
            "Method",
            summary["method"] + (f", because {worded(summary['reason'])}" if summary["reason"] else ""),
        ),
        *((DECLARED[name].label, str(value)) for name, value in settings.items() if DECLARED[name].method),
        ("Co-polar", summary["polarisation"]),
        ("Valid region", region_text(summary)),
    ]
    return [(name, text) for name, text in rows if text]


def _gate(gate: Gate | bool | None) -> str:
    if isinstance(gate, Gate) and gate.centre is not None and gate.span is not None:
        return f"{gate.span * 1e9:g} ns wide, about {gate.centre * 1e9:g} ns"
    return "automatic" if gate else ""


def _cell(row: Mapping[str, Any], key: str, form: str) -> str:
    return typeset(figure_text(row, key, form)) or "\N{EN DASH}"


def figures_table(
    columns: Mapping[str, tuple[str, str, str]], rows: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """The "headings" and the "rows" of text, without the columns that no row fills. Intervals go on further lines."""
    kept = {key: column for key, column in columns.items() if any(is_known(row, key) for row in rows)}
    cells = [
        ["\n".join([_cell(row, key, form), *interval_lines(row, key)]) for key, (_, _, form) in kept.items()]
        for row in rows
    ]
    for line, row in zip(cells, rows, strict=True):
        line[0] += " (spoiled)" if row.get("spoiled") else ""
    return {"headings": [column[:2] for column in kept.values()], "rows": cells}


def worded_budget(budget: Mapping[str, Any]) -> dict[str, Any]:
    """`budget_table`, in the words of the front end."""
    table = budget_table(budget)
    rows = [[*row[:2], *map(minus_signs, row[2:-1]), worded(row[-1])] for row in table["rows"]]
    return table | {"rows": rows}
