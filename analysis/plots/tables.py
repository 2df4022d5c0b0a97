"""The numbers behind the figures, as small CSV files for a plotting program or a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nearfar.analysis.core.figure_options import DEFAULT_FIGURES, FigureOptions
from nearfar.analysis.core.units import GHZ, db20
from nearfar.analysis.formats.atomic import replacing
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.plots.planes import CutSet
from nearfar.analysis.plots.view import View, relative_phase

FEWEST_ANGLES = 180  # chosen: a smooth curve from a small file
FLOOR_DB = -150.0  # chosen: what a true null is written as


def save_tables(
    pattern: Pattern,
    folder: str | Path,
    frequency: float | None = None,
    *,
    options: FigureOptions = DEFAULT_FIGURES,
) -> list[Path]:
    """Write cuts.csv, with the curves of `plot_cuts`, and figures_of_merit.csv, with a row for each frequency.

    Each has one line of headings, which end in their units, and then numbers. A blank is a figure that is not known.

    Parameters
    ----------
    pattern : Pattern
        The far field.
    folder : str or Path
        It is made if need be.
    frequency : float, optional
        Of the cuts, in Hz; by default the middle one.
    options : FigureOptions
        Other cuts, and the limits of angle.

    Returns
    -------
    list of Path
        The two files.
    """
    return [
        write_cuts(pattern, Path(folder, "cuts.csv"), frequency, options),
        write_merits(pattern.summary(), Path(folder, "figures_of_merit.csv")),
    ]


def write_cuts(pattern: Pattern, path: Path, frequency: float | None, options: FigureOptions) -> Path:
    view = View(pattern, frequency)
    cuts, reference = CutSet(view, options), view.phase_reference("co-cross")[0]
    angle = cuts.angles(fewest=FEWEST_ANGLES)
    columns = {
        "freq_ghz": np.full(len(angle), view.frequency / GHZ),
        "from_peak_deg" if cuts.steered else "theta_deg": angle,
    }
    for plane in cuts.planes:
        words = f"phi {plane.azimuth:g}" if plane.phi and (cuts.chosen or not plane.name) else plane.name
        name, directions = re.sub(r"[ -](?!\d)| ", "_", words.lower()), plane.directions(angle)
        parts = plane.components(view, angle)
        for part in ("co", "cross") if pattern.dual_polarised else ("co",):
            columns[f"{name}_{part}_db"] = np.maximum(db20(parts[part]), FLOOR_DB).round(3)
        columns[f"{name}_phase_deg"] = relative_phase(parts["co"], reference, -FLOOR_DB).round(2)
        columns[f"{name}_valid"] = view.valid(directions)
    return _write(path, list(columns), zip(*columns.values(), strict=True))


def write_merits(summary: Mapping[str, Any], path: Path) -> Path:
    """The numbers of a summary's rows under their own keys, and each interval as a low and a high column."""
    rows = [dict(_cells(row)) for row in summary["frequencies"]]
    names = list(dict.fromkeys(name for row in rows for name in row))
    names = [name for name in names if any(row.get(name) is not None for row in rows)]
    return _write(path, names, ([row.get(name) for name in names] for row in rows))


def _cells(row: Mapping[str, Any]) -> Iterable[tuple[str, Any]]:
    for key, value in row.items():
        if "_interval_" in key:
            for end, part in zip(("low", "high"), value or (None, None), strict=True):
                yield key.replace("interval", end), part
        elif isinstance(value, int | float | None) and key != "spoiled":  # that repeats "unreliable"
            yield key, value


def _write(path: Path, names: Sequence[str], rows: Iterable[Iterable[Any]]) -> Path:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        for row in rows:
            writer.writerow(
                "" if value is None or np.isnan(value) else f"{float(value):z.8g}" for value in row
            )
    return path
