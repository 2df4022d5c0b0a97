"""The flags that say how to draw a result, and the writing of its figures and tables."""

import functools
import inspect
from pathlib import Path
from typing import Annotated, Any

from nearfar.analysis import Pattern, Scan
from nearfar.analysis.core.figure_options import DECLARED, FigureOptions
from nearfar.cli.options import Command, declared_option, option, with_parameters
from nearfar.cli.output import say

Tables = Annotated[
    Path | None,
    option(metavar="DIR", help="Write the cuts and the figures of merit into this folder, as CSV."),
]
Reference = Annotated[
    str | None,
    option(metavar="FILE|RUN", help="A far field, a file of samples or a run to draw beside the result."),
]


def with_figure_options(function: Command) -> Command:
    """A command with a flag for each of `FigureOptions`, which it gets together as its argument `drawing`."""
    own = dict(inspect.signature(function).parameters)
    del own["drawing"]

    @functools.wraps(function)
    def command(*analysis: Any, **given: Any) -> None:
        drawing = FigureOptions.from_text({name: given.pop(name) for name in DECLARED})
        function(*analysis, drawing=drawing, **given)

    flags = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=declared_option(setting)
        )
        for name, setting in DECLARED.items()
    ]
    return with_parameters(command, [*own.values(), *flags])


def write_results(
    pattern: Pattern,
    scan: Scan | None,
    reference: Pattern | None,
    drawing: FigureOptions,
    plots: Path | None,
    tables: Path | None,
) -> None:
    """Into whichever of the two folders is given, at the middle one of the frequencies that a reference shares."""
    if not (plots or tables):
        return
    from nearfar.analysis.evaluation.comparison import middle_frequency
    from nearfar.analysis.plots import save_figures, save_tables

    frequency = None if reference is None else middle_frequency(pattern, reference)
    if plots:
        save_figures(pattern, scan, plots, frequency, reference=reference, options=drawing)
        say(f"Wrote the figures to {plots}")
    if tables:
        save_tables(pattern, tables, frequency, options=drawing)
        say(f"Wrote the tables to {tables}")
