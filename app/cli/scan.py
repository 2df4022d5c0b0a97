"""`nearfar scan` and `nearfar resume`."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import nearfar
from nearfar.analysis.aut import AUT
from nearfar.analysis.errors import InputError
from nearfar.analysis.formats.tables import read_poses, write_poses
from nearfar.analysis.poses import Pose
from nearfar.analysis.transforms import Method
from nearfar.analysis.units import MM
from nearfar.cli.options import (
    AutSize,
    AutTilt,
    Background,
    GateChoice,
    Json,
    ProbeName,
    RunRef,
    Skip,
    Yes,
    band_of,
    metres,
    numbers,
    option,
    radians,
    tilt_of,
    with_options,
)
from nearfar.cli.output import print_json, say, warn
from nearfar.cli.source import corrections

if TYPE_CHECKING:
    from nearfar.plans import Grid
    from nearfar.range import Range

app = typer.Typer(help="Check a scan, run it and store it.", no_args_is_help=True, rich_markup_mode=None)

Size = Annotated[str | None, option(metavar="MM[,MM]", help="The plane's side, or its width and height.")]
Distance = Annotated[float, option(metavar="MM", help="From the origin, along the plane's normal.")]
Step = Annotated[float | None, option(metavar="MM", help="Default: half a wavelength at the top frequency.")]
SurfaceTilt = Annotated[
    str | None, option(metavar="THETA,PHI", help="The surface's axis. Default: the AUT's.")
]


@dataclass
class Common:
    """The options of every scan."""

    freq: Annotated[
        str | None, option(metavar="GHZ|START:STOP:COUNT", help="Default: the range's sweep.")
    ] = None
    aut_size: AutSize = None
    aut_tilt: AutTilt = None
    aut_name: Annotated[str | None, option(help="Stored with the run.")] = None
    operator: Annotated[str | None, option(help="Stored with the run.")] = None
    notes: Annotated[str | None, option(help="Stored with the run.")] = None
    method: Annotated[Method, typer.Option(help="Of the live far field.")] = "auto"
    probe: ProbeName = None
    background: Background = None
    gate: GateChoice = None
    skip: Skip = False
    reference_every: Annotated[
        int | None, option(metavar="N", help="Return to a reference pose after every N, to correct drift.")
    ] = None
    dry_run: Annotated[bool, option("--dry-run", help="Check the scan, and move nothing.")] = False
    output: Annotated[Path | None, option("--output", "-o", metavar="POSES.csv", help="Write the poses.")] = (
        None
    )
    preview: Annotated[Path | None, option(metavar="PICTURE.png", help="Draw the scan in 3-D.")] = None
    blocked: Annotated[
        Path | None, option(metavar="POSES.csv", help="Write the poses that are out of bounds.")
    ] = None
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
            probe=probe, aut=aut, vna={} if self.freq is None else band_of(self.freq)
        )


def scan_command(make_grid: Callable[..., "Grid"]) -> Callable[..., None]:
    """Make a command of a function that makes a grid for a range."""

    @functools.wraps(make_grid)
    def command(options: Common, **given: Any) -> None:
        with nearfar.open_range(options.config(), yes=options.yes) as lab:
            lab.live.settings = {
                "method": options.method,
                **corrections(None, options.background, options.gate),
            }
            _scan(lab, make_grid(lab, **given), options)

    return app.command()(with_options(Common, command))


@scan_command
def planar(
    lab: "Range",
    distance: Distance,
    size: Size = None,
    angle: Annotated[
        float | None, option(metavar="DEG", help="In place of --size: be valid this far out.")
    ] = None,
    step: Step = None,
    tilt: SurfaceTilt = None,
) -> "Grid":
    """A flat or tilted plane, in both polarisations."""
    from nearfar.plans import planar_grid

    return planar_grid(
        *_subject(lab),
        distance=distance * MM,
        size=None if size is None else numbers("--size", size, 1, 2) * MM,
        angle=radians(angle),
        step=metres(step),
        tilt=tilt_of("--tilt", tilt),
    )


@scan_command
def cylindrical(
    lab: "Range",
    radius: Annotated[float, option(metavar="MM", help="About the y axis.")],
    length: Annotated[float, option(metavar="MM", help="Along the y axis.")],
    arc: Annotated[float, typer.Option(metavar="DEG", help="Either side of the top.")] = 70,
    step: Step = None,
    tilt: SurfaceTilt = None,
) -> "Grid":
    """Part of a cylinder that lies across the AUT."""
    from nearfar.plans import cylindrical_grid

    return cylindrical_grid(
        *_subject(lab),
        radius=radius * MM,
        length=length * MM,
        arc=math.radians(arc),
        step=metres(step),
        tilt=tilt_of("--tilt", tilt),
    )


@scan_command
def box(
    lab: "Range",
    size: Annotated[str, option(metavar="MM[,MM]", help="The top's side, or its width and height.")],
    distance: Distance,
    bottom: Annotated[float, typer.Option(metavar="MM", help="The z down to which the sides reach.")] = 0,
    step: Step = None,
    tilt: SurfaceTilt = None,
) -> "Grid":
    """The top and the four sides of a box round the AUT."""
    from nearfar.plans import box_grid

    sides = numbers("--size", size, 1, 2) * MM
    return box_grid(
        *_subject(lab),
        size=sides,
        distance=distance * MM,
        bottom=bottom * MM,
        step=metres(step),
        tilt=tilt_of("--tilt", tilt),
    )


@scan_command
def adaptive(
    lab: "Range",
    radius: Annotated[float, option(metavar="MM", help="Of the sphere.")],
    cap: Annotated[float, typer.Option(metavar="DEG", help="The cap's half-angle.")] = 60,
    tolerance: Annotated[float, typer.Option(metavar="DB", help="On the directivity.")] = 0.1,
    pattern_tolerance: Annotated[float, typer.Option(metavar="DB", help="Error relative to the peak.")] = -35,
    most: Annotated[
        int | None, option(metavar="N", help="Positions. Default: four times the minimal grid's.")
    ] = None,
    tilt: SurfaceTilt = None,
) -> "Grid":
    """A spherical cap, until the far field has settled."""
    from nearfar.plans import Tolerance, adaptive_grid

    return adaptive_grid(
        *_subject(lab),
        radius=radius * MM,
        cap=math.radians(cap),
        tolerance=Tolerance(tolerance, pattern_tolerance),
        most=most,
        tilt=tilt_of("--tilt", tilt),
    )


@scan_command
def one_port(
    lab: "Range",
    size: Annotated[str, option(metavar="MM[,MM]", help="The plane's side, or its width and height.")],
    distance: Distance,
    step: Annotated[
        float | None, option(metavar="MM", help="Default: a quarter wavelength at the top frequency.")
    ] = None,
    tilt: SurfaceTilt = None,
    wire: Annotated[float | None, option(metavar="MM", help="Its length. Default: from probe.model.")] = None,
    park: Annotated[
        str | None, option(metavar="X,Y,Z", help="Where the wire waits for the empty S11, in mm.")
    ] = None,
    every: Annotated[int, typer.Option(metavar="N", help="Poses between two empty traces.")] = 500,
) -> "Grid":
    """A plane, with a wire in place of the probe, from the AUT's own S11."""
    from nearfar.plans.one_port import choose_wire, one_port_grid

    aut, top = _subject(lab)
    lab.robot.probe = probe = choose_wire(lab.robot, top, metres(wire))
    lab.vna.parameter.put("S11")
    return one_port_grid(
        aut,
        top,
        wire=probe.length,
        distance=distance * MM,
        size=numbers("--size", size, 1, 2) * MM,
        step=metres(step),
        tilt=tilt_of("--tilt", tilt),
        park=None if park is None else Pose(*(numbers("--park", park, 3) * MM).tolist()),
        every=every,
    )


@scan_command
def points(lab: "Range", table: Annotated[Path, typer.Argument(metavar="POSES.csv")]) -> "Grid":
    """The poses of your own pose table."""
    from nearfar.plans import Grid

    return Grid(read_poses(table), settings={"table": table.name})


def resume(run: RunRef, skip: Skip = False, as_json: Json = False, yes: Yes = False) -> None:
    """Measure what an interrupted scan still lacks."""
    from nearfar.cli.running import report, run_plan

    with nearfar.open_range(yes=yes) as lab:
        run_plan(lab, lambda: lab.resume(run, skip=skip))
        report(lab, as_json)


def _subject(lab: "Range") -> tuple[AUT, float]:
    """What every grid is made for: the AUT and the top frequency."""
    return lab.robot.aut, lab.vna.sweep.frequencies[-1]


def _scan(lab: "Range", grid: "Grid", options: Common) -> None:
    from nearfar.cli.running import report, run_plan
    from nearfar.plans import checked_scan, preflight

    if options.preview and options.preview.suffix.lower() != ".png":
        raise InputError(f"cannot write {options.preview}: the name must end in .png")
    checked = preflight(lab.vna, lab.robot, grid, skip=options.skip, reference_every=options.reference_every)
    if options.preview:
        from nearfar.analysis.plots.display import save

        save(checked.preview(), options.preview)
    if options.blocked:
        write_poses(grid.poses[checked.blocked], options.blocked)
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
        say(checked)
        lab.robot.ask_to_move(f"The arm is about to visit {len(checked.poses)} poses.")
        md = {key: value for key in ("operator", "notes") if (value := getattr(options, key))}
        run_plan(lab, lambda: lab.RE(checked_scan(lab.vna, lab.robot, checked, md=md)), checked.warnings)
        report(lab, options.as_json)
