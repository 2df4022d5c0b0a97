"""`nearfar runs`, `note`, `tag` and `export`."""

from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

import nearfar
from nearfar.analysis.formats import write_scan
from nearfar.cli.options import Json, RunRef, option
from nearfar.cli.output import print_json, print_table, say, warn


def runs(
    as_json: Json = False,
    limit: Annotated[
        int | None, option(metavar="N", help="Show the newest N. Default: 50, or all as JSON.")
    ] = None,
    operator: Annotated[str, option(metavar="TEXT", help="Words in the operator's name.")] = "",
    aut: Annotated[str, option("--aut", "--aut-name", metavar="TEXT", help="Words in the AUT's name.")] = "",
    tag: Annotated[list[str] | None, option(metavar="WORD", help="A tag. Repeat it for several.")] = None,
    text: Annotated[str, option(metavar="WORDS", help="Words anywhere, the notes included.")] = "",
    since: Annotated[str | None, option(metavar="DATE", help="From 2026-03-01, or 2026-03-01T14:30.")] = None,
    until: Annotated[str | None, option(metavar="DATE", help="Up to this day or time, inclusive.")] = None,
) -> None:
    """List the stored runs that match, newest first."""
    store = nearfar.open_store()
    found = store.search(text, operator=operator, aut=aut, tag=tag or (), since=since, until=until)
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
            " ".join(run.tags),
        )
        for run in found[: limit or 50]
    ]
    headings = ("scan", "uid", "started", "plan", "samples", "status", "AUT", "operator", "tags")
    if rows:
        print_table(headings, rows, left=("plan", "status", "AUT", "operator", "tags"))
    kind = "matching runs" if any((operator, aut, tag, text, since, until)) else "runs"
    say(f"{len(rows)} of {len(found)} {kind} in {store.folder}")


def note(
    run: RunRef,
    text: Annotated[str | None, typer.Argument(help="The note to add. Leave it out to read them.")] = None,
    author: Annotated[str | None, option(metavar="NAME", help="Default: your login name.")] = None,
) -> None:
    """Add a note to a stored run, and show its notes. Its documents do not change."""
    from nearfar.store.annotations import Note, note_lines

    store = nearfar.open_store()
    found = store.find(run) if text is None else store.annotate(run, text, author=author)
    first = [Note(found.time, found.operator or "at the start", found.notes)] if found.notes else []
    print("\n".join(note_lines([*first, *found.added_notes])) or f"Scan {found.scan_id} has no notes")


def tag(
    run: RunRef,
    tags: Annotated[list[str], typer.Argument(metavar="TAG...", help="One word each.")],
    remove: Annotated[bool, option("--remove", help="Take these tags off.")] = False,
) -> None:
    """Tag a stored run. Its documents do not change."""
    store = nearfar.open_store()
    found = store.annotate(run, untag=tags) if remove else store.annotate(run, tag=tags)
    print(f"Tags of scan {found.scan_id}: {', '.join(found.tags) or 'none'}")


def export(
    run: RunRef,
    output: Annotated[
        Path,
        option("--output", "-o", metavar="FILE", help="A .csv, .mat, .nc or .h5 file, or a .s2p folder."),
    ],
) -> None:
    """Write a run's samples to a file. The parts of a resumed scan are joined."""
    scan = nearfar.read_run(run)
    warn(*scan.warnings)
    write_scan(scan, output)
    say(f"Wrote {len(scan)} traces to {output}")
