"""`nearfar transform`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import nearfar
from nearfar.analysis import IDEAL, StorageError, write_pattern
from nearfar.analysis import transform as transform_scan
from nearfar.analysis.pattern import Pattern
from nearfar.cli.options import Json, Plots, option
from nearfar.cli.output import print_summary, say, warn
from nearfar.cli.source import Analysis, analysis_command, is_run


@analysis_command
def transform(
    analysis: Analysis,
    theta_step: Annotated[float, typer.Option(metavar="DEG", help="Of the pattern file.")] = 1.0,
    phi_step: Annotated[float, typer.Option(metavar="DEG", help="Of the pattern file.")] = 1.0,
    output: Annotated[
        Path | None, option("--output", "-o", metavar="PATTERN_FILE", help="Write the pattern.")
    ] = None,
    plots: Plots = None,
    as_json: Json = False,
) -> None:
    """Compute the far field and its figures of merit."""
    pattern = analysis.pattern()
    summary = pattern.summary()
    if output:
        write_pattern(pattern, output, *np.radians([theta_step, phi_step]))
        say(f"Wrote the pattern to {output}")
    if plots:
        _draw(analysis, pattern, plots)
        say(f"Wrote the figures to {plots}")
    if is_run(analysis.source):
        from nearfar.stored import keep_result

        settings = analysis.settings | ({"aut": analysis.aut} if analysis.aut else {})
        try:
            keep_result(nearfar.open_store(), analysis.scan().metadata["uid"], settings, pattern)
        except StorageError as fault:
            warn(f"the result was not stored with the run: {fault}")
    print_summary(summary, as_json)


def _draw(analysis: Analysis, pattern: Pattern, folder: Path) -> None:
    from nearfar.analysis import plots
    from nearfar.analysis.plots.display import save
    from nearfar.analysis.plots.modes import plot_modes

    scan, settings = analysis.scan(), analysis.settings
    plots.save_figures(pattern, scan, folder)
    if pattern.method == "spherical":
        save(plot_modes(pattern), folder / "modes.png")
    if gate := settings.get("gate"):
        save(plots.plot_time_domain(scan, gate), folder / "time_domain.png")
    if settings.get("probe", scan.probe.name) != IDEAL.name:
        middle = pattern.frequencies[pattern.index()]
        ideal: dict[str, Any] = {"probe": IDEAL, "frequencies": middle}
        plain = transform_scan(scan, **settings | ideal)
        figure = plots.plot_cuts(pattern, other=plain, labels=("compensated", "not compensated"))
        save(figure, folder / "compensation.png")
