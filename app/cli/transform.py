"""`nearfar transform`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import nearfar
from nearfar import analysis
from nearfar.analysis.errors import StorageError
from nearfar.analysis.transforms import Method
from nearfar.analysis.transforms.equivalence import CurrentKind
from nearfar.analysis.units import GHZ, MM
from nearfar.cli.options import AutSize, AutTilt, Json, Plots, numbers, option, tilt_of
from nearfar.cli.output import print_summary, say, warn


def is_run(source: str) -> bool:
    """Whether the text names a stored run. A file of that name wins."""
    return bool(re.fullmatch(r"last|[0-9a-f-]+", source, re.IGNORECASE)) and not Path(source).is_file()


def transform(
    source: Annotated[str, typer.Argument(metavar="FILE|RUN", help="A sample table, or a stored run.")],
    method: Annotated[Method, typer.Option(help="How to transform.")] = "auto",
    freq: Annotated[str | None, option(metavar="GHZ[,GHZ...]", help="Default: every frequency.")] = None,
    aut_size: AutSize = None,
    aut_tilt: AutTilt = None,
    currents: Annotated[CurrentKind, typer.Option(help="What `equivalence` radiates.")] = "magnetic",
    theta_step: Annotated[float, typer.Option(metavar="DEG", help="Of the pattern file.")] = 1.0,
    phi_step: Annotated[float, typer.Option(metavar="DEG", help="Of the pattern file.")] = 1.0,
    output: Annotated[
        Path | None, option("--output", "-o", metavar="PATTERN_FILE", help="Write the pattern.")
    ] = None,
    plots: Plots = None,
    as_json: Json = False,
) -> None:
    """Compute the far field and its figures of merit."""
    settings: dict[str, Any] = {"method": method, "currents": currents}
    if freq is not None:
        settings["frequencies"] = (numbers("--freq", freq) * GHZ).tolist()
    known: dict[str, Any] = {}
    if aut_size is not None:
        known["size"] = (numbers("--aut-size", aut_size, 3) * MM).tolist()
    if aut_tilt is not None:
        known["tilt"] = tilt_of("--aut-tilt", aut_tilt)

    stored = is_run(source)
    scan = nearfar.read_run(source) if stored else analysis.read_scan(source)
    scan = replace(scan, aut=replace(scan.aut, **known))
    pattern = analysis.transform(scan, **settings)
    summary = pattern.summary()
    if output:
        analysis.write_pattern(pattern, output, *np.radians([theta_step, phi_step]))
        say(f"Wrote the pattern to {output}")
    if plots:
        from nearfar.analysis.plots import save_figures

        say(f"Wrote {len(save_figures(pattern, scan, plots))} figures to {plots}")
    if stored:
        from nearfar.stored import keep_result

        try:
            keep_result(
                nearfar.open_store(),
                scan.metadata["uid"],
                settings | ({"aut": known} if known else {}),
                pattern,
            )
        except StorageError as fault:
            warn(f"the result was not stored with the run: {fault}")
    print_summary(summary, as_json)
