"""`nearfar compare`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
import typer

from nearfar.analysis import Pattern, transform
from nearfar.analysis.core.figure_options import FigureOptions
from nearfar.analysis.evaluation import comparison
from nearfar.analysis.formats.patterns import is_pattern_file, read_pattern
from nearfar.analysis.report.page import DIFFERENCES
from nearfar.cli.figures import with_figure_options
from nearfar.cli.options import Json, Plots, with_options
from nearfar.cli.output import print_figures, print_json, say, warn
from nearfar.cli.settings import with_settings
from nearfar.cli.source import Analysis, named

COLUMNS = {
    key: (f"{name[0].lower()}{name[1:]}\n{unit}", form) for key, (name, unit, form) in DIFFERENCES.items()
}


@dataclass(kw_only=True)
class Pair(Analysis):
    """The options describe the first of the two that is not plainly a far field. A second scan is transformed alike."""

    source: Annotated[str, typer.Argument(metavar="A", help="A pattern file, a file of samples or a run.")]
    other: Annotated[str, typer.Argument(metavar="B", help="The reference: also a file or a run.")]

    def patterns(self) -> tuple[Pattern, Pattern]:
        names = self.source, self.other
        far = [is_pattern_file(name) for name in names]
        described = far.index(False) if False in far else 0
        far[described] = self.holds_far_field(names[described])

        def read(side: int) -> Pattern:
            if side != described:
                return read_pattern(names[side], self.frequencies)
            return (
                replace(self, source=names[side]).pattern_file() if all(far) else self.far_field(names[side])
            )

        match far:
            case True, True:
                return read(0), read(1)
            case False, True:
                return _beside(self, b := read(1)), b
            case True, False if described == 1:
                return (a := read(0)), _beside(replace(self, source=self.other), a)
            case True, False:
                return read(0), self.pattern(self.other)
        return self.pattern(), self.pattern(self.other)


def _beside(analysis: Analysis, other: Pattern) -> Pattern:
    """The scan's pattern, at only the frequencies that the other has."""
    shared = np.array(comparison.shared_frequencies(analysis.scan.frequencies, other.frequencies))
    return transform(analysis.scan, **replace(analysis.settings, frequencies=shared[:, 0]))


@with_settings
@partial(with_options, Pair)
@with_figure_options
def compare(pair: Pair, drawing: FigureOptions, plots: Plots = None, as_json: Json = False) -> None:
    """Compare two far fields, such as a measurement and a simulation."""
    a, b = pair.patterns()
    result = comparison.compare(a, b)
    if plots:
        from nearfar.analysis.plots.comparison import comparison_figures
        from nearfar.analysis.plots.display import save_all

        drawing = named(drawing, pair.source, pair.other)
        save_all(comparison_figures(a, b, options=drawing), plots, drawing)
        say(f"Wrote the figures to {plots}")
    warn(*result["warnings"])
    if as_json:
        print_json({"a": pair.source, "b": pair.other, **result})
        return
    print(f"A is {pair.source} ({a.method}), and B is {pair.other} ({b.method}).")
    print_figures(COLUMNS, result["frequencies"])
    print(
        "Errors are inside both valid regions and relative to B's peak, once A has been fitted to B by the\n"
        "scale and phase shown. 'Magnitudes' is the max error with phase ignored. Differences are A less B."
    )
