"""Beyond one machine: `nearfar serve-data`, `sync` and `watch`."""

import os
import threading
import time
from pathlib import Path
from typing import Annotated

import typer

import nearfar
from nearfar.analysis import InputError, Settings
from nearfar.cli.options import Plots, option
from nearfar.cli.output import print_summary, say, warn
from nearfar.cli.settings import with_settings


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
    from nearfar.store.index import URI_CHARACTERS
    from nearfar.store.server import serve

    if odd := set(URI_CHARACTERS) & set(str(folder.resolve())):
        raise InputError(f"Tiled cannot keep data under a path with {min(odd)!r} in it: {folder.resolve()}")
    say(f'Serving {folder}. In each range.toml, under [data]: server = "http://{host}:{port}"')
    serve(folder.resolve(), database, host, port, key)


def sync() -> None:
    """Check databroker, embedded or on a server, against the journals, and mend what is missing or damaged."""
    with nearfar.open_store() as store:
        store.sync()
        say(f"databroker holds all {len(store.runs())} runs of {store.folder}")


@with_settings
def watch(
    address: Annotated[str, typer.Argument(metavar="HOST:PORT", help="The 0MQ proxy's outgoing port.")],
    settings: Settings,
    plots: Plots = None,
    runs: Annotated[
        int | None, option(metavar="N", help="Stop after this many runs. Default: at Ctrl-C.")
    ] = None,
    as_json: Annotated[bool, option("--json", help="Print one JSON value for each run.")] = False,
) -> None:
    """Analyse, live, the scans that a range publishes."""
    from nearfar.analysis.plots import LivePlot
    from nearfar.analysis.stream.callbacks import LiveResult
    from nearfar.runtime.broadcast import Watcher, listen

    nearfar.load_config().changed(data={"publish": address})  # it has the same form
    watcher, ended = Watcher(warn, **settings), []

    def show(result: LiveResult) -> None:
        if not result.final:
            latest = result.progress[-1] if result.progress else None
            say("{} traces: {:.2f} dBi".format(*latest) if latest else "waiting for more samples")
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
