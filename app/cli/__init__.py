"""The `nearfar` command. Each command imports what it needs when it runs, so the others start quickly."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import nearfar
from nearfar.analysis.core.errors import InstrumentError, NearfarError, NearfarWarning
from nearfar.analysis.core.findings import wording
from nearfar.analysis.core.status import showing_status
from nearfar.cli import (
    batch,
    calibrate,
    compare,
    convert,
    cuts,
    diagnose,
    emulate,
    facility,
    gain,
    gate,
    hardware,
    import_file,
    inspect_file,
    measure,
    report,
    runs,
    scan,
    start,
    study,
    transform,
    web,
)
from nearfar.cli.options import Command
from nearfar.cli.output import flag, say, warn

YOUNG_OBJECTS = 50_000  # chosen: made between two collections, in place of Python's 700 to 2,000

app = typer.Typer(
    help="A robotic antenna measurement range. Lengths are in mm, frequencies in GHz and angles in degrees.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
COMMANDS: list[Command] = [
    start.demo,
    start.init,
    start.shell,
    web.web,
    hardware.check,
    hardware.align,
    calibrate.calibrate,
    hardware.move,
    hardware.home_axes,
    emulate.emulate,
    scan.resume,
    runs.runs,
    runs.note,
    runs.tag,
    runs.export,
    transform.transform,
    compare.compare,
    report.report,
    convert.convert,
    gate.gate,
    gain.gain,
    diagnose.diagnose,
    study.study,
    batch.batch,
    facility.watch,
    facility.serve_data,
    facility.sync,
]
ON_THE_RANGE = (
    "measure",
    "scan",
    "resume",
    "check",
    "align",
    "calibrate",
    "move",
    "home-axes",
    "emulate",
    "shell",
    "web",
)
scans = typer.Typer(
    help="Check a scan, run it and store it.",
    no_args_is_help=True,
    cls=scan.ScanCommands,
    rich_markup_mode=None,
)
app.command(cls=measure.MeasureCommand, short_help=measure.measure.__doc__)(measure.measure)
for command in COMMANDS:
    app.command(short_help=command.__doc__)(command)  # or the list would cut it off in mid-sentence
app.command("inspect")(inspect_file.inspect)
app.command("import")(import_file.import_file)
app.command("cuts", short_help=cuts.draw_cuts.__doc__)(cuts.draw_cuts)
app.add_typer(scans, name="scan")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"nearfar {nearfar.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    context: typer.Context,
    config: Annotated[Path | None, typer.Option(help="The range.toml, in place of NEARFAR_CONFIG.")] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    if context.invoked_subcommand != "shell":
        context.with_resource(wording(flag))
        context.with_resource(showing_status("working"))
    if config:
        os.environ["NEARFAR_CONFIG"] = str(config)
    elif (
        context.invoked_subcommand in ON_THE_RANGE
        and not os.environ.get("NEARFAR_CONFIG")
        and Path("range.toml").is_file()
    ):
        warn(
            "this is the simulated range: to use the range.toml here, give --config range.toml or set NEARFAR_CONFIG"
        )


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, NearfarWarning):
        warn(str(message))


def _config_first(words: list[str]) -> list[str]:
    """--config belongs before the command, and is taken after it too."""
    for i, word in enumerate(words):
        if word.partition("=")[0] == "--config":
            end = i + 1 + ("=" not in word)
            return words[i:end] + words[:i] + words[end:] if end <= len(words) else words
    return words


def _collect_rarely() -> None:
    """Imports make a million objects that are never garbage, and Python would search them again and again."""
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 2 for bad input, 1 for a failed instrument and 130 for Ctrl-C, each with one message."""
    if arguments is None:  # the process is ours
        _collect_rarely()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a Windows console cannot show every name
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(_config_first(list(sys.argv[1:] if arguments is None else arguments)), prog_name="nearfar")
        except NearfarError as fault:
            say("error: " + " ".join([str(fault), *getattr(fault, "__notes__", [])]))
            sys.exit(1 if isinstance(fault, InstrumentError) else 2)
