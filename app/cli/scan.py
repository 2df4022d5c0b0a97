"""`nearfar scan`, with a command for each kind of scan, and `nearfar resume`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

import nearfar
from nearfar.analysis import Settings, read_poses, write_poses
from nearfar.cli import options as shared
from nearfar.cli.options import Json, Skip, Yes, numbers, option, with_options
from nearfar.cli.output import print_json, say, warn
from nearfar.cli.settings import with_settings

if TYPE_CHECKING:
    from nearfar.plans import Grid
    from nearfar.plans.kinds import Kind, Parameter
    from nearfar.runtime.range import Range


@dataclass
class Common:
    """The options of every scan. The AUT and the probe are the range's, and the `settings` the live far field's."""

    settings: Settings
    freq: Annotated[
        str | None, option(metavar="GHZ|START:STOP:COUNT", help="Default: the range's sweep.")
    ] = None
    aut_size: shared.AutSize = None
    aut_tilt: shared.AutTilt = None
    aut_name: Annotated[str | None, option(help="Stored with the run.")] = None
    operator: Annotated[str | None, option(help="Stored with the run.")] = None
    notes: Annotated[str | None, option(help="Stored with the run.")] = None
    probe: shared.ProbeName = None
    skip: Skip = False
    reference_every: Annotated[
        int | None, option(metavar="N", help="Return to a reference pose after every N, to correct drift.")
    ] = None
    check_poses: Annotated[
        bool | None,
        option(
            "--check-poses/--no-check-poses",
            help="Add poses that reveal the range's errors and drift. Default: only on a real positioner.",
        ),
    ] = None
    fly: Annotated[
        bool, option("--fly", help="Measure without stopping, which is several times quicker.")
    ] = False
    dry_run: Annotated[bool, option("--dry-run", help="Check the scan, and move nothing.")] = False
    output: Annotated[Path | None, option("--output", "-o", metavar="POSES.csv", help="Write the poses.")] = (
        None
    )
    preview: Annotated[Path | None, option(metavar="PICTURE.png", help="Draw the scan in 3-D.")] = None
    blocked: Annotated[
        Path | None, option(metavar="POSES.csv", help="Write the poses that are out of bounds.")
    ] = None
    plots: shared.Plots = None
    as_json: Json = False
    yes: Yes = False

    def config(self) -> "nearfar.RangeConfig":
        aut: dict[str, Any] = {} if self.aut_name is None else {"name": self.aut_name}
        if self.aut_size is not None:
            aut["size_mm"] = numbers("--aut-size", self.aut_size, 3).tolist()
        if self.aut_tilt is not None:
            aut["tilt_deg"] = numbers("--aut-tilt", self.aut_tilt, 2).tolist()
        probe = {} if self.probe is None else {"model": self.probe}
        return nearfar.load_config().changed(
            probe=probe, aut=aut, vna={} if self.freq is None else shared.band_of(self.freq)
        )


class ScanCommands(TyperGroup):
    """One command for each kind of scan. They are made on first use, because the kinds import bluesky."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        del self.commands

    @functools.cached_property
    def commands(self) -> Any:  # type: ignore[override]
        from nearfar.plans.kinds import KINDS

        group = typer.Typer(rich_markup_mode=None)
        for kind in KINDS.values():
            group.command(kind.name, help=kind.summary)(command_for(kind))
        group.command()(with_settings(with_options(Common, points)))
        return typer.main.get_group(group).commands


def points(options: Common, table: Annotated[Path, typer.Argument(metavar="POSES.csv")]) -> None:
    """The poses of your own pose table."""
    from nearfar.plans import Grid

    _scan(options, lambda lab: Grid(read_poses(table), settings={"table": table.name}), table)


def command_for(kind: "Kind") -> Callable[..., None]:
    """The function that typer makes a kind's command of."""
    from nearfar.plans.scans import make_grid

    def grid(lab: "Range", keywords: dict[str, Any], fly: bool) -> "Grid":
        vna, robot = lab.vna, lab.robot
        if kind.setup:
            vna.sweep, robot.probe, keywords = kind.setup((vna.sweep, robot.probe, keywords), robot.simulated)
        return make_grid(kind, vna, robot, keywords, fly)

    def command(options: Common, **typed: Any) -> None:
        # What is not typed is not passed on, so that every default is the grid function's own.
        given = {p.name: _in_si(p, typed[p.name]) for p in kind.parameters if typed[p.name] is not None}
        _scan(options, lambda lab: grid(lab, given, options.fly))

    options = inspect.signature(command).parameters["options"]
    vars(command)["__signature__"] = inspect.Signature([options, *map(_option, kind.parameters)])
    return with_settings(with_options(Common, command))


def _option(p: "Parameter") -> inspect.Parameter:
    typed = p.type if p.choices else str if p.counts != (1,) else int if p.whole else float
    unit = {"mm": " In mm.", "deg": " In degrees."}.get(p.unit, "") if p.metavar else ""
    default = f" Default: {p.default_text.replace(' ', '')}." if p.default_text else ""
    metavar = None if p.choices else p.metavar or p.unit.upper() or "N"
    annotation = Annotated[typed, option(*p.flags, metavar=metavar, help=p.help + unit + default)]  # type: ignore[valid-type]
    blank = p.default if p.required else None
    return inspect.Parameter(p.name, inspect.Parameter.KEYWORD_ONLY, default=blank, annotation=annotation)


def _in_si(p: "Parameter", value: Any) -> Any:
    from nearfar.plans.kinds import TO_SI

    if p.counts != (1,):
        return tuple((numbers(p.flags[0], value, *p.counts) * TO_SI.get(p.unit, 1)).tolist())
    return value * TO_SI[p.unit] if p.unit in TO_SI else value


def resume(run: shared.RunRef, skip: Skip = False, as_json: Json = False, yes: Yes = False) -> None:
    """Measure what an interrupted scan still lacks."""
    from nearfar.cli.running import report, run_plan

    with nearfar.open_range(yes=yes) as lab:
        run_plan(lab, lambda: lab.resume(run, skip=skip))
        report(lab, as_json)


def _scan(options: Common, grid: Callable[["Range"], "Grid"], table: Path | None = None) -> None:
    for output in (options.output, options.blocked):
        shared.protect(output, table, options.settings.background, options.probe)
    with nearfar.open_range(options.config(), yes=options.yes) as lab:
        lab.live.settings = dict(options.settings)
        _check_and_run(lab, grid(lab), options)


def _check_and_run(lab: "Range", grid: "Grid", options: Common) -> None:
    from nearfar.cli.running import report, run_plan
    from nearfar.plans import checked_scan, preflight

    shared.check_ending(options.preview, *shared.FIGURE_ENDINGS)
    checked = preflight(
        lab.vna,
        lab.robot,
        grid,
        skip=options.skip,
        reference_every=options.reference_every,
        check_poses=options.check_poses,
        fly=options.fly,
    )
    if options.preview:
        from nearfar.analysis.plots.display import save

        save(checked.preview(), options.preview)
    if options.blocked:
        write_poses(checked.grid.poses[checked.blocked], options.blocked)
    checked.check()
    if options.output:
        write_poses(checked.poses, options.output)
    if options.dry_run and options.as_json:
        for text in checked.warnings:
            warn(text)
        print_json(checked.summary())
    elif options.dry_run:
        print(checked)
    else:
        say(f"{lab}\n{checked}")
        lab.robot.ask_to_move(f"The {lab.robot.machine.noun} is about to visit {len(checked.poses)} poses.")
        md = {key: value for key in ("aut_name", "operator", "notes") if (value := getattr(options, key))}
        run_plan(lab, lambda: lab.RE(checked_scan(lab.vna, lab.robot, checked, md=md)), checked.warnings)
        report(lab, options.as_json, options.plots)
