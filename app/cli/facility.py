"""Beyond one machine: `nearfar serve-data`, `sync`, `watch` and `batch`."""

import os
import threading
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import nearfar
from nearfar.analysis import InputError, NearfarWarning, StorageError, write_pattern
from nearfar.analysis.transforms import Method
from nearfar.analysis.units import GHZ, MM
from nearfar.cli.options import AutSize, GateChoice, Json, Plots, ProbeName, numbers, option
from nearfar.cli.output import print_json, print_summary, say, warn
from nearfar.cli.source import corrections, is_run, read_source

MethodChoice = Annotated[Method, typer.Option(help="How to transform.")]


def serve_data(
    folder: Annotated[Path, typer.Argument(help="Where the server keeps its data.")],
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8000,
    database: Annotated[
        str | None, option(metavar="URI", help="PostgreSQL, for the catalogue. Default: SQLite.")
    ] = None,
) -> None:
    """Run a Tiled server that several ranges can store to. Its key comes from TILED_API_KEY."""
    key = os.environ.get("TILED_API_KEY", "")
    if len(key) < 16 or not key.isalnum():
        raise InputError("set TILED_API_KEY to a secret of 16 or more letters and digits")
    from nearfar.store.catalog import serve

    say(f'Serving {folder}. In each range.toml, under [data]: server = "http://{host}:{port}"')
    serve(folder.resolve(), database, host, port, key)


def sync() -> None:
    """Bring databroker, embedded or on a server, up to date with the journals."""
    with nearfar.open_store() as store, warnings.catch_warnings(action="error", category=NearfarWarning):
        try:
            store.flush()
        except NearfarWarning as problem:
            raise StorageError(str(problem)) from None
        say(f"databroker holds all {len(store.runs())} runs of {store.folder}")


def watch(
    address: Annotated[str, typer.Argument(metavar="HOST:PORT", help="The 0MQ proxy's outgoing port.")],
    method: MethodChoice = "auto",
    probe: ProbeName = None,
    gate: GateChoice = None,
    plots: Plots = None,
    runs: Annotated[
        int | None, option(metavar="N", help="Leave after so many runs. Default: at Ctrl-C.")
    ] = None,
    as_json: Annotated[bool, option("--json", help="Print one JSON value for each run.")] = False,
) -> None:
    """Analyse, live, the scans that a range publishes."""
    from nearfar.analysis.callbacks import LiveResult
    from nearfar.analysis.plots import LivePlot
    from nearfar.broadcast import Watcher, listen

    nearfar.load_config().changed(data={"publish": address})  # it has the same form
    watcher, ended = Watcher(warn, method=method, **corrections(probe, None, gate)), []

    def show(result: LiveResult) -> None:
        if not result.final:
            say(
                "{} traces: {:.2f} dBi".format(*result.progress[-1])
                if result.progress
                else "waiting for more samples"
            )
            return
        if result.pattern:
            print_summary({"uid": result.uid, **result.pattern.summary()}, as_json)
        else:
            warn(f"no far field: {result.problem}")
        ended.append(result.uid)

    watcher.live.listen(show)
    dispatcher = listen(address)
    dispatcher.subscribe(watcher)
    listener = threading.Thread(target=dispatcher.start, daemon=True)
    listener.start()
    say(f"Watching {address}")
    plot = LivePlot(watcher.live, plots / "live.png") if plots else None
    while listener.is_alive() and (runs is None or len(ended) < runs):
        time.sleep(0.1)
        if plot:
            plot.refresh(force=bool(watcher.live.result and watcher.live.result.final))
    if not listener.is_alive():
        raise InputError(f"listening to {address} failed")


def batch(
    sources: Annotated[list[str], typer.Argument(metavar="FILE|RUN...", help="The scans to transform.")],
    method: MethodChoice = "auto",
    freq: Annotated[str | None, option(metavar="GHZ[,GHZ...]", help="Default: every frequency.")] = None,
    aut_size: AutSize = None,
    probe: ProbeName = None,
    gate: GateChoice = None,
    scheduler: Annotated[
        str | None, option(metavar="ADDRESS", help="Of a Dask cluster. Default: local cores.")
    ] = None,
    out: Annotated[Path | None, option(metavar="DIR", help="Write a pattern table for each scan.")] = None,
    as_json: Json = False,
) -> None:
    """Transform many scans, or many frequencies, in parallel."""
    from nearfar.analysis.parallel import transform_many
    from nearfar.stored import keep_result

    settings: dict[str, Any] = {"method": method, **corrections(probe, None, gate)}
    if freq is not None:
        settings["frequencies"] = (numbers("--freq", freq) * GHZ).tolist()
    known: dict[str, Any] = (
        {} if aut_size is None else {"size": (numbers("--aut-size", aut_size, 3) * MM).tolist()}
    )
    names = [f"{Path(source).stem}-pattern.csv" for source in sources]
    if out and len(set(names)) < len(names):
        raise InputError(f"two of the scans have the same name, so their patterns would collide in {out}")
    scans = [replace(scan, aut=replace(scan.aut, **known)) for scan in map(read_source, sources)]
    summaries = []
    for source, name, scan, pattern in zip(
        sources, names, scans, transform_many(scans, scheduler=scheduler, **settings), strict=True
    ):
        summaries.append({"source": source, **pattern.summary()})
        if out:
            write_pattern(pattern, out / name)
        if is_run(source):
            keep_result(
                nearfar.open_store(),
                scan.metadata["uid"],
                settings | ({"aut": known} if known else {}),
                pattern,
            )
        if not as_json:
            print(source)
            print_summary(summaries[-1])
    if as_json:
        print_json(summaries)
