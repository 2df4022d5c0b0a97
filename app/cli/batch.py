"""`nearfar batch`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import nearfar
from nearfar.analysis import InputError, Settings, transform_many, write_pattern
from nearfar.analysis.core.units import GHZ
from nearfar.cli.options import Json, numbers, option
from nearfar.cli.output import print_json, print_summary
from nearfar.cli.reading import is_run
from nearfar.cli.settings import with_settings
from nearfar.cli.source import read_source


@with_settings
def batch(
    sources: Annotated[list[str], typer.Argument(metavar="FILE|RUN...", help="The scans to transform.")],
    settings: Settings,
    freq: Annotated[str | None, option(metavar="GHZ[,GHZ...]", help="Default: every frequency.")] = None,
    scheduler: Annotated[
        str | None, option(metavar="ADDRESS", help="A Dask cluster's scheduler. Default: this computer.")
    ] = None,
    out: Annotated[Path | None, option(metavar="DIR", help="Write a pattern table for each scan.")] = None,
    as_json: Json = False,
) -> None:
    """Transform many scans, or many frequencies, in parallel."""
    from nearfar.runtime.stored_scans import keep_result

    if freq is not None:
        settings = replace(settings, frequencies=numbers("--freq", freq) * GHZ)
    names = [f"{Path(source).stem}-pattern.csv" for source in sources]
    if out and len(set(names)) < len(names):
        raise InputError(f"two of the scans have the same name, so their patterns would collide in {out}")
    scans = [read_source(source) for source in sources]
    summaries = []
    for source, name, scan, pattern in zip(
        sources, names, scans, transform_many(scans, scheduler=scheduler, **settings), strict=True
    ):
        summaries.append({"source": source, **pattern.summary()})
        if out:
            write_pattern(pattern, out / name)
        if is_run(source):
            keep_result(nearfar.open_store(), scan.metadata["uid"], pattern)
        if not as_json:
            print(source)
            print_summary(summaries[-1])
    if as_json:
        print_json(summaries)
