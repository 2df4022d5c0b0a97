"""`nearfar report`."""

from pathlib import Path
from typing import Annotated

from nearfar.analysis.core.figure_options import FigureOptions
from nearfar.analysis.formats.atomic import replacing
from nearfar.analysis.report.content import report_html
from nearfar.cli.figures import Reference, Tables, with_figure_options, write_results
from nearfar.cli.options import Plots, check_ending, option
from nearfar.cli.output import say, warn
from nearfar.cli.reading import is_run
from nearfar.cli.source import Analysis, analysis_command, named


@analysis_command
@with_figure_options
def report(
    analysis: Analysis,
    drawing: FigureOptions,
    output: Annotated[
        Path | None, option("--output", "-o", metavar="FILE.html", help="Default: report-NAME.html, here.")
    ] = None,
    reference: Reference = None,
    plots: Plots = None,
    tables: Tables = None,
) -> None:
    """Write one HTML file with the set-up, figures, figures of merit, uncertainty and warnings."""
    check_ending(output, ".html", ".htm", doing="write a report to")
    truth, drawing = analysis.reference(reference), named(drawing, analysis.source, reference)
    scan = None if analysis.holds_far_field(analysis.source) else analysis.scan
    pattern = analysis.pattern_file() if scan is None else analysis.pattern()
    name, stem = Path(analysis.source).name, Path(analysis.source).stem
    if scan is not None and is_run(analysis.source):
        stem = scan.metadata["uid"][:8]
        name = f"Run {stem}"
    page = report_html(pattern, scan, source=name, reference=truth, options=drawing)
    output = output or Path(f"report-{stem}.html")
    with replacing(output) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    write_results(pattern, scan, truth, drawing, plots, tables)
    warn(*pattern.warnings)
    say(f"Wrote the report to {output}")
