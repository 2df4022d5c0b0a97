"""`nearfar convert`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from nearfar.analysis import InputError, write_pattern, write_scan
from nearfar.analysis.formats.patterns import check_pattern_ending
from nearfar.analysis.formats.scans import check_scan_ending
from nearfar.cli.options import option, protect, radians, with_options
from nearfar.cli.output import say, warn
from nearfar.cli.reading import ReadFlags

Step = Annotated[
    float | None, option(metavar="DEG", help="The pattern's step. Default: the file's own, or 1.")
]


@partial(with_options, ReadFlags)
def convert(
    reading: ReadFlags,
    source: Annotated[Path, typer.Argument(metavar="FILE", help="A file of samples, or a pattern file.")],
    output: Annotated[
        Path, option("--output", "-o", metavar="FILE", help="The name's ending sets the format.")
    ],
    theta_step: Step = None,
    phi_step: Step = None,
) -> None:
    """Write a scan or a pattern in another format."""
    protect(output, *reading.paths(source))
    if reading.holds_far_field(source):
        check_pattern_ending(output)
        pattern = reading.far_field(source)
        write_pattern(pattern, output, radians(theta_step), radians(phi_step))
        kind, found = "pattern", pattern.warnings
    else:
        if theta_step is not None or phi_step is not None:
            raise InputError(
                f"{source} is not a far field, so it has no steps: `nearfar transform` makes one"
            )
        check_scan_ending(output)
        scan = reading.read(source)
        write_scan(scan, output)
        kind, found = "scan", scan.warnings
    warn(*found)
    say(f"Wrote the {kind} to {output}")
