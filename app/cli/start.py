"""Ways in: `nearfar demo`, `nearfar init` and `nearfar shell`."""

import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import nearfar
from nearfar.analysis.core.errors import InputError, NearfarError
from nearfar.analysis.core.status import showing_status
from nearfar.analysis.formats import write_pattern
from nearfar.analysis.formats.atomic import replacing
from nearfar.cli.options import option
from nearfar.cli.output import print_summary, say


def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the figures and the pattern.")
    ] = Path("nearfar-demo"),
) -> None:
    """Measure a simulated WR28 horn, store the run, and write its far field."""
    from nearfar.analysis.plots import save_figures
    from nearfar.analysis.plots.display import save
    from nearfar.cli.running import run_plan
    from nearfar.config.loading import default_config
    from nearfar.plans import checked_scan, measure_grid, preflight

    # The simulated range whatever NEARFAR_CONFIG says: a demo must never move a real arm.
    config = default_config().changed(
        data={"folder": nearfar.load_config().data_folder},
        aut={"name": "simulated WR28 horn"},
        vna={"points": 4},
        simulation={"noise_db": -90},
    )
    with nearfar.open_range(config) as lab:
        checked = preflight(lab.vna, lab.robot, measure_grid(lab.vna, lab.robot, cone=np.radians(50)))
        save(checked.preview(), out / "preview.png")
        say(f"{checked}\nThat is a real arm's time. The simulated one does not wait.")
        plan = checked_scan(lab.vna, lab.robot, checked)
        run_plan(lab, lambda: lab.RE(plan, aut_name=config.aut.name), checked.warnings)
        result = lab.live.wait()
        if result is None or result.pattern is None:
            raise NearfarError(f"the demo gave no far field: {result and result.problem}")
        summary, model = result.pattern.summary(), lab.simulation.pattern(result.pattern.frequencies)
        for row, frequency in zip(summary["frequencies"], model.frequencies, strict=True):
            row["model_dbi"] = model.directivity_dbi(frequency)
        print_summary(summary)
        write_pattern(result.pattern, out / "pattern.csv", *np.radians([1, 5]))
        save_figures(result.pattern, result.scan, out)
        print(f"The figures and pattern.csv are in {out}")
        print(
            f"The run is scan {lab.store.find(result.uid).scan_id} in {lab.store.folder}: see `nearfar runs`"
        )


def init(
    path: Annotated[Path, typer.Argument(help="A file, or the folder to put range.toml in.")] = Path(
        "range.toml"
    ),
    force: Annotated[bool, option("--force", help="Replace a file that is there.")] = False,
    kind: Annotated[
        str | None,
        option(
            "--kind", metavar="KIND", help="The positioner, such as arm or gantry. By default you are asked."
        ),
    ] = None,
) -> None:
    """Write a commented range.toml for your kind of range."""
    from nearfar.config.templates import ABOUT, template_for

    path = path / "range.toml" if path.is_dir() else path
    if path.exists() and not force:
        raise InputError(f"{path} is already there: give another name, or --force to replace it")
    kinds = {word: name for i, name in enumerate(ABOUT, 1) for word in (str(i), name)}
    if kind is None and sys.stdin and sys.stdin.isatty():
        say("\n".join(f"{i}  {name:24}{about}" for i, (name, about) in enumerate(ABOUT.items(), 1)))
        kind = typer.prompt("Which kind of range is it?", default="arm", err=True)
    if (chosen := kinds.get((kind or "arm").strip().lower())) is None:
        raise InputError(f"{kind!r} is not a kind of range: choose one of {', '.join(ABOUT)}")
    with replacing(path) as scratch:
        scratch.write_text(template_for(chosen), encoding="utf-8")
    say(
        f"Wrote {path}. To use it, set NEARFAR_CONFIG to {path.resolve()}, or run `nearfar --config {path} ...`"
    )


def shell(
    where: Annotated[bool, option("--where", help="Only print the folder of the start-up files.")] = False,
) -> None:
    """An IPython prompt with the range ready."""
    from nearfar.config.loading import profile_folder

    if where:
        print(profile_folder() / "startup")
        return
    with showing_status("starting"):
        import IPython
        from traitlets.config import Config

        from nearfar.analysis.plots.display import has_windows
        from nearfar.runtime.assembly import build_devices

        # A bad file gets one message here, and no traceback at the prompt.
        build_devices(nearfar.load_config())
    settings = Config()
    settings.InteractiveShellApp.exec_files = [
        str(f) for f in sorted((profile_folder() / "startup").glob("*.py"))
    ]
    settings.InteractiveShellApp.hide_initial_ns = False
    settings.TerminalIPythonApp.display_banner = False
    if has_windows():
        settings.InteractiveShellApp.matplotlib = "auto"
    IPython.start_ipython(argv=[], config=settings)
