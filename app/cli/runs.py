"""`nearfar runs` and `nearfar export`."""

from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Annotated

import nearfar
from nearfar.analysis.formats import write_scan
from nearfar.cli.options import Json, RunRef, option
from nearfar.cli.output import print_json, print_table, say, warn


def runs(
    as_json: Json = False,
    limit: Annotated[
        int | None, option(metavar="N", help="Show the newest N. Default: 50, or all as JSON.")
    ] = None,
) -> None:
    """List the stored runs, newest first."""
    store = nearfar.open_store()
    found = store.runs()
    if as_json:
        print_json([asdict(run) for run in found[:limit]])
        return
    ids = {run.uid: run.scan_id for run in found}
    rows = [
        (
            str(run.scan_id),
            run.uid[:8],
            f"{datetime.fromtimestamp(run.time):%Y-%m-%d %H:%M}",
            run.plan_name + (f" (resumes {ids.get(run.resumes, run.resumes[:8])})" if run.resumes else ""),
            f"{run.samples}/{run.planned}" if run.planned else str(run.samples),
            run.status,
            run.aut_name or "",
            run.operator or "",
        )
        for run in found[: limit or 50]
    ]
    headings = ("scan", "uid", "started", "plan", "samples", "status", "AUT", "operator")
    if rows:
        print_table(headings, rows, left=("plan", "status", "AUT", "operator"))
    say(f"{len(rows)} of {len(found)} runs in {store.folder}")


def export(
    run: RunRef,
    output: Annotated[
        Path,
        option("--output", "-o", metavar="FILE", help="A .csv, .mat, .nc or .h5 file, or a .s2p folder."),
    ],
) -> None:
    """Write a run's samples to a file. A resumed scan comes whole."""
    scan = nearfar.read_run(run)
    for text in scan.warnings:
        warn(text)
    write_scan(scan, output)
    say(f"Wrote {len(scan)} traces to {output}")
