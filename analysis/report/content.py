"""What a report shows of a result: its tables and figures."""

import base64
import platform
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from importlib.metadata import version
from typing import Any

from nearfar.analysis.core.figure_options import DEFAULT_FIGURES, FigureOptions
from nearfar.analysis.core.findings import worded
from nearfar.analysis.core.progress import counted, working
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import Settings
from nearfar.analysis.evaluation.comparison import compare, middle_frequency
from nearfar.analysis.pattern.budget import budget_table
from nearfar.analysis.pattern.intervals import (
    bounds_note,
    figure_text,
    interval_lines,
    intervals_note,
    is_known,
    minus_signs,
    typeset,
)
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.summary import budget_at
from nearfar.analysis.report.page import CAPTIONS, DIFFERENCES, MERITS, PAGE
from nearfar.analysis.report.record import is_simulated, set_up

SOFTWARE = ("nearfar", "numpy", "scipy", "finufft", "matplotlib", "bluesky", "ophyd")


@working("making the report")
def report_html(
    pattern: Pattern,
    scan: Scan | None = None,
    *,
    source: str = "",
    settings: Mapping[str, Any] | None = None,
    reference: Pattern | None = None,
    frequency: float | None = None,
    options: FigureOptions = DEFAULT_FIGURES,
) -> str:
    """A report of the set-up, figures of merit, uncertainty, warnings, figures and software versions.

    Parameters
    ----------
    pattern : Pattern
        The result.
    scan : Scan, optional
        The samples that it came from.
    source : str
        The name of the file or run.
    settings : mapping, optional
        The keywords with which `transform` made the pattern; by default the pattern's own.
    reference : Pattern, optional
        Adds a comparison with this far field.
    frequency : float, optional
        Of the figures and the budget, in Hz; by default the middle one of those that any reference shares.
    options : FigureOptions
        The cuts, their limits, and the names of the result and the reference.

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
    if frequency is None and reference is not None:
        frequency = middle_frequency(pattern, reference)
    names = options.labels(pattern.aut.name or source, reference.aut.name if reference else "")
    options = replace(options, names=names, layout="screen")
    figures = result_figures(
        pattern, scan, frequency, settings=settings, reference=reference, options=options
    )
    if reference is not None:
        figures.pop("reference", None)  # the comparison holds the same cuts
        figures |= comparison_figures(pattern, reference, frequency, options)
    shown = summary["frequencies"][pattern.index(frequency)]
    own = {f"A: {text}" for text in pattern.warnings}
    compared = [text for text in differences["warnings"] if text not in own] if differences else []
    compared = [re.sub("^B: ", "The reference: ", text) for text in compared]
    chosen = Settings(**(pattern.settings if settings is None else settings))
    page = Environment(autoescape=True, undefined=StrictUndefined).from_string(PAGE)
    return page.render(
        title=pattern.aut.name or source or "Far field",
        written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z"),
        warnings=[worded(text) for text in (*summary["warnings"], *compared)],
        simulated=pattern.simulated or is_simulated(scan),
        names=names,
        set_up=set_up(pattern, scan, source, names[1] if reference else "", chosen, summary),
        merits=figures_table(MERITS, summary["frequencies"]),
        frequency=f"{shown['freq_ghz']:g} GHz",
        budget=worded_budget(budget) if (budget := budget_at(pattern, frequency)) else None,
        intervals=f"{typeset(bounds_note(summary))} {worded(intervals_note(summary))}",
        differences=differences and figures_table(DIFFERENCES, differences["frequencies"]),
        figures=[
            (CAPTIONS.get(name, name.replace("_", " ").capitalize()), base64.b64encode(png(figure)).decode())
            for name, figure in counted(figures.items(), "drawing the figures")
        ],
        software=", ".join(
            [*(f"{name} {version(name)}" for name in SOFTWARE), f"Python {platform.python_version()}"]
        ),
    )


def _cell(row: Mapping[str, Any], key: str, form: str) -> str:
    return typeset(figure_text(row, key, form)) or "\N{EN DASH}"


def figures_table(
    columns: Mapping[str, tuple[str, str, str]], rows: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """The "headings" and the "rows" of text, without the columns that no row fills. Intervals get a second line."""
    kept = {key: column for key, column in columns.items() if any(is_known(row, key) for row in rows)}
    cells = [
        [
            "\n".join([_cell(row, key, form), *interval_lines(row, key)[:1]])
            for key, (_, _, form) in kept.items()
        ]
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
