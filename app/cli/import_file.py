"""`nearfar import`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import nearfar
from nearfar.analysis import Settings, read_probe
from nearfar.analysis.core.settings import described
from nearfar.analysis.formats.text import check_file
from nearfar.cli.options import AutSize, AutTilt, Json, ProbeName, option, with_options
from nearfar.cli.output import print_json, say, warn
from nearfar.cli.reading import ReadFlags


@partial(with_options, ReadFlags)
def import_file(
    reading: ReadFlags,
    source: Annotated[Path, typer.Argument(metavar="FILE", help="A file or a folder of samples.")],
    aut_name: Annotated[
        str | None, option(metavar="TEXT", help="The antenna's name in the list of runs.")
    ] = None,
    aut_size: AutSize = None,
    aut_tilt: AutTilt = None,
    probe: ProbeName = None,
    as_json: Json = False,
) -> None:
    """Store a file of samples as a run."""
    from nearfar.store.scan_import import store_scan

    if not source.is_dir():
        check_file(source)  # or a number would be taken for a run
    settings = Settings.from_text({"aut_size": aut_size, "aut_tilt": aut_tilt})
    scan = described(reading.read(source), settings)
    aut = replace(scan.aut, name=aut_name or scan.aut.name)
    scan = replace(scan, aut=aut, probe=scan.probe if probe is None else read_probe(probe))
    warn(*scan.warnings)
    with nearfar.open_store() as store:
        run = store.find(store_scan(store, scan, reading.paths(source)))
    say(f"Stored {run.samples} traces as scan {run.scan_id} ({run.uid[:8]})")
    if as_json:
        print_json(
            {"uid": run.uid, "scan_id": run.scan_id, "samples": run.samples, "warnings": scan.warnings}
        )
