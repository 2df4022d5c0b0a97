"""What the commands print. Results go to standard output, and everything else to standard error."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nearfar.analysis.core.findings import worded
from nearfar.analysis.pattern.budget import budget_table
from nearfar.analysis.pattern.intervals import (
    INTERVALS,
    bounds_note,
    figure_text,
    interval_text,
    intervals_note,
    is_known,
    region_text,
)
from nearfar.analysis.pattern.level import FILE_LEVELS
from nearfar.cli.options import FIGURE_ENDINGS, check_ending

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Where a flag is not named as its keyword is.
FLAG_NAMES = {"frequencies": "freq", "frequency": "freq", "frequency_unit": "freq-unit"}
# The keys in JSON that hold sentences.
MESSAGES = ("warnings", "findings", "questions", "reason", "refusal", "basis")
# Heading and format of each figure of merit. One that no frequency has is left out.
COLUMNS = {
    "freq_ghz": ("freq\nGHz", "g"),
    "directivity_dbi": ("directivity\ndBi", ".2f"),
    **{key: (f"{name.lower()}\n{unit}", "z.2f") for key, (name, unit) in FILE_LEVELS.items()},
    "model_dbi": ("model\ndBi", ".2f"),
    "peak_theta_deg": ("theta\ndeg", ".1f"),
    "peak_phi_deg": ("phi\ndeg", ".0f"),
    "beamwidth_horizontal_deg": ("width hor\ndeg", ".1f"),
    "beamwidth_vertical_deg": ("width vert\ndeg", ".1f"),
    "side_lobe_db": ("side lobe\ndB", ".1f"),
    "cross_polar_db": ("cross\ndB", ".1f"),
    "axial_ratio_db": ("axial\ndB", ".1f"),
    "snr_db": ("SNR\ndB", ".0f"),
    "dynamic_range_db": ("range\ndB", ".0f"),
    "residual_db": ("residual\ndB", ".0f"),
    "radiated_power_w": ("power\nW", ".4g"),
}


def flag(keyword: str, value: str = "") -> str:
    """The flag for a Python keyword, with its value if it takes one."""
    name = "--" + FLAG_NAMES.get(keyword, keyword).replace("_", "-")
    return name if value in ("", "True") else f"{name} {value}"


def _in_flags(value: Any, is_message: bool = False) -> Any:
    """A JSON value, with flags for the settings that its messages name."""
    if isinstance(value, Mapping):
        return {key: _in_flags(item, is_message or key in MESSAGES) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_in_flags(item, is_message) for item in value]
    return worded(value, flag) if is_message and isinstance(value, str) else value


def say(text: object) -> None:
    print(worded(str(text), flag), file=sys.stderr, flush=True)


def warn(*texts: str) -> None:
    for text in texts:
        say(f"warning: {text}")


def print_json(value: Any) -> None:
    print(json.dumps(_in_flags(value), indent=2, allow_nan=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[str] = ()) -> None:
    """Columns are aligned to the right, but for those named in `left`."""
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table

    table = Table(box=SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, justify="left" if heading in left else "right")
    for row in rows:
        table.add_row(*row)
    # Wide, because a number that is cut short to fit is worse than a line that wraps.
    Console(markup=False, emoji=False, highlight=False, width=240).print(table)


def print_figures(columns: Mapping[str, tuple[str, str]], rows: Iterable[Mapping[str, Any]]) -> None:
    """A table of JSON rows. `columns` gives the heading and the format of each key, and no format is for words."""
    cells = ([figure_text(row, key, form) or "-" for key, (_, form) in columns.items()] for row in rows)
    print_table(
        [heading for heading, _ in columns.values()],
        cells,
        left=[h for h, form in columns.values() if not form],
    )


def print_summary(summary: Mapping[str, Any], as_json: bool = False) -> None:
    """A pattern's figures of merit."""
    warn(*summary["warnings"])
    if as_json:
        print_json(summary)
        return
    print(f"{summary['method']}: {summary['polarisation']} polarisation, valid {region_text(summary)}")
    if summary["reason"]:
        print(f"chosen because {worded(summary['reason'], flag)}")
    rows = summary["frequencies"]
    print_figures({key: c for key, c in COLUMNS.items() if any(is_known(row, key) for row in rows)}, rows)
    if note := bounds_note(summary):
        print(note)
    print_intervals(COLUMNS, summary)


def print_intervals(columns: Mapping[str, tuple[str, str]], summary: Mapping[str, Any]) -> None:
    """A table of the intervals of those columns that have one, and what they leave out."""
    rows = [
        {"freq_ghz": f"{row['freq_ghz']:g}"} | {key: interval_text(row, key) for key in INTERVALS}
        for row in summary["frequencies"]
    ]
    headings = {key: heading for key, (heading, _) in columns.items() if any(row.get(key) for row in rows)}
    if "peak_theta_deg" in headings:
        headings["peak_theta_deg"] = "direction\ndeg"
    if len(headings) > 1:
        print()
        print_table(list(headings.values()), ([row[key] or "-" for key in headings] for row in rows))
        print(worded(intervals_note(summary), flag))


def print_budget(summary: Mapping[str, Any]) -> None:
    if not summary["budget"]:
        warn("there is no budget, as the result states no uncertainty")
        return
    table = budget_table(summary["budget"])
    print()
    headings = ["\n".join(heading).strip() for heading in table["headings"]]
    rows = ([worded(cell, flag) for cell in row] for row in table["rows"])
    print_table(headings, rows, left=[*headings[:2], headings[-1]])
    print(table["note"])


def write_figure(figure: "Figure", path: Path) -> None:
    from nearfar.analysis.plots.display import save

    check_ending(path, *FIGURE_ENDINGS)
    say(f"Wrote the figure to {save(figure, path)}")
