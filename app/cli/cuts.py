"""`nearfar cuts`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from nearfar.cli.options import with_options
from nearfar.cli.output import write_figure
from nearfar.cli.reading import ReadFlags
from nearfar.cli.source import Source


@partial(with_options, ReadFlags)
def draw_cuts(
    reading: ReadFlags,
    source: Source,
    plot: Annotated[Path, typer.Option(metavar="FILE", help="The figure: PNG, PDF or SVG.")] = Path(
        "cuts.png"
    ),
) -> None:
    """Draw the magnitude and phase along measured great-circle cuts, at --freq or in mid-band."""
    from nearfar.analysis.plots import plot_measured_cuts

    write_figure(plot_measured_cuts(reading.read(source)), plot)
