"""`nearfar transform`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import nearfar
from nearfar.analysis import InputError, write_pattern
from nearfar.analysis.core.figure_options import FigureOptions
from nearfar.analysis.formats.patterns import check_pattern_ending
from nearfar.cli.figures import Reference, Tables, with_figure_options, write_results
from nearfar.cli.options import Budget, Json, Plots, option, protect
from nearfar.cli.output import print_budget, print_summary, say
from nearfar.cli.reading import is_run
from nearfar.cli.source import Analysis, analysis_command, named


@analysis_command
@with_figure_options
def transform(
    analysis: Analysis,
    drawing: FigureOptions,
    theta_step: Annotated[float, typer.Option(metavar="DEG", help="The step in the pattern file.")] = 1.0,
    phi_step: Annotated[float, typer.Option(metavar="DEG", help="The step in the pattern file.")] = 1.0,
    output: Annotated[
        Path | None, option("--output", "-o", metavar="PATTERN_FILE", help="Write the pattern.")
    ] = None,
    plots: Plots = None,
    tables: Tables = None,
    reference: Reference = None,
    budget: Budget = False,
    as_json: Json = False,
) -> None:
    """Compute the far field and its figures of merit."""
    protect(output, *analysis.inputs, reference)
    if output:
        check_pattern_ending(output)
    if reference and not plots:
        raise InputError(
            "--reference is drawn in the figures: give --plots DIR too, or use `nearfar compare`"
        )
    if analysis.holds_far_field(analysis.source):
        raise InputError(
            f"{analysis.source} is a far field already: use `nearfar report`, `compare` or `convert`"
        )
    truth = analysis.reference(reference)
    pattern = analysis.pattern()
    summary = pattern.summary()
    if output:
        write_pattern(pattern, output, *np.radians([theta_step, phi_step]))
        say(f"Wrote the pattern to {output}")
    write_results(pattern, analysis.scan, truth, named(drawing, analysis.source, reference), plots, tables)
    if is_run(analysis.source):
        from nearfar.runtime.stored_scans import keep_result

        keep_result(nearfar.open_store(), analysis.scan.metadata["uid"], pattern)
    print_summary(summary, as_json)
    if budget and not as_json:
        print_budget(summary)
