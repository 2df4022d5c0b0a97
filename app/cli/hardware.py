"""Setting a lab up: `nearfar check`, `align`, `move` and `home-axes`."""

import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

import nearfar
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.units import MM, in_mm
from nearfar.analysis.formats.text import find_table
from nearfar.cli.options import Json, Yes, numbers, option
from nearfar.cli.output import print_json, say, warn

if TYPE_CHECKING:
    from nearfar.devices import Positioner

TOUCH_COLUMNS = ("x_mm", "y_mm", "z_mm", "base_x_mm", "base_y_mm", "base_z_mm")


def check(as_json: Json = False) -> None:
    """Connect, identify, take one sweep and read the pose, without moving."""
    from nearfar.runtime.health import check_up

    with nearfar.open_range() as lab:
        verdicts = check_up(lab.robot, lab.vna)
    if as_json:
        print_json([asdict(verdict) for verdict in verdicts])
    else:
        print("\n".join(f"{'ok ' if v.ok else 'FIX'} {v.part:5} {v.text}" for v in verdicts))
    raise typer.Exit(not all(verdict.ok for verdict in verdicts))


def align(
    points: Annotated[
        Path | None,
        option(metavar="FILE", help=f"Points touched earlier, with columns {', '.join(TOUCH_COLUMNS)}."),
    ] = None,
    at: Annotated[
        str | None,
        option(
            metavar="AXIS=VALUE,...", help="The true values of the axes where they are now, in mm or degrees."
        ),
    ] = None,
    write: Annotated[bool, option("--write", help="Put the result into the range.toml in use.")] = False,
    as_json: Json = False,
) -> None:
    """Find the robot's base from three or more points that you touch with the probe's tip, or the axes' zeros."""
    from nearfar.config.loading import file_to_write, write_changed
    from nearfar.devices.motion import alignment

    file = file_to_write() if write else None
    if at is not None or not nearfar.load_config().positioner.has_arm:
        if points:
            raise InputError(
                "--points places the base of an arm, and --at the zeros of axes: give the one that applies"
            )
        _align_axes(at, file, as_json)
        return
    rows = find_table(points, TOUCH_COLUMNS).read(TOUCH_COLUMNS) * MM if points else _touch_points()
    base, misses = alignment.align(rows[:, 3:], rows[:, :3])
    frames = alignment.as_settings(base)
    rms = float(np.sqrt(np.mean(misses**2)))
    if as_json:
        print_json({**frames, "residual_mm": rms / MM, "misses_mm": (misses / MM).tolist()})
    else:
        print(f"[frames]\nbase_mm = {frames['base_mm']}\nbase_deg = {frames['base_deg']}")
        print(f"# residual {in_mm(rms)} rms; at each point {in_mm(misses)}")
    if cause := alignment.poor_fit(misses):
        if write:
            raise InputError(f"nothing was written, because {cause}")
        warn(cause)
    if file:
        write_changed(file, frames=frames)
        say(f"Wrote the base frame to {file}")


def _align_axes(at: str | None, file: Path | None, as_json: bool) -> None:
    from nearfar.config.loading import write_changed
    from nearfar.runtime.axes import new_zeros

    with nearfar.open_devices() as (robot, _):
        if at is None:
            example = ",".join(f"{joint.name}=0" for joint in robot.machine.axes if not joint.by_hand)
            say(f"Bring the axes to where you know their true values, and type those, as in {example}:")
            at = sys.stdin.readline().strip() if sys.stdin else ""
        axes = new_zeros(robot, _axis_values("--at", at, robot))
    if as_json:
        print_json({"axes": axes})
    else:
        print("\n".join(f"[axes.{name}]\nzero = {keys['zero']}" for name, keys in axes.items()))
    if file:
        write_changed(file, axes=axes)
        say(f"Wrote the zeros to {file}")


def _axis_values(flag: str, text: str, robot: "Positioner") -> dict[str, float]:
    """From "x=10,theta=30", in mm and degrees, to SI."""
    scales, values = {joint.name: joint.scale for joint in robot.machine.axes if not joint.by_hand}, {}
    for part in text.split(","):
        name, _, value = (word.strip() for word in part.partition("="))
        if name not in scales:
            known = (
                f"the axes are {', '.join(scales)}"
                if scales
                else f"the {robot.machine.noun} has no named axes"
            )
            raise InputError(f"{flag} is {text!r}, but takes AXIS=VALUE: {known}")
        values[name] = float(numbers(name, value, 1)[0]) * scales[name]
    return values


def _touch_points() -> np.ndarray:
    from nearfar.devices.motion.alignment import touch

    say("Guide the probe's tip on to marks whose places in the range frame you know. nearfar moves nothing.")
    rows: list[np.ndarray] = []
    with nearfar.open_range() as lab, suppress(EOFError):
        while True:
            say(f"Touch mark {len(rows) + 1} and type its X,Y,Z in mm, or press Enter alone to finish:")
            if not (text := input().strip()):
                break
            try:
                mark = numbers("the mark", text, 3) * MM
            except InputError as fault:
                warn(str(fault))
                continue
            machine, joints = lab.robot.machine, lab.robot.state().joints
            rows.append(touch(mark, lab.robot.position[:3], machine.base, machine.room(joints)))
    return np.reshape(rows, (-1, 6))


def move(
    to: Annotated[
        str,
        option(
            metavar="X,Y,Z|AXIS=VALUE,...|home",
            help="The position in mm. Six more numbers give p and n, as in a pose table. Axes take mm or degrees.",
        ),
    ],
    yes: Yes = False,
) -> None:
    """Move the probe, with the same checks as a scan."""
    values = None if to == "home" or "=" in to else numbers("--to", to, 3, 9)
    with nearfar.open_range(yes=yes) as lab:
        robot = lab.robot
        if values is not None:
            robot.move([*values[:3] * MM, *values[3:]])
        else:
            robot.move("home" if to == "home" else _axis_values("--to", to, robot))
        print(f"The probe is at {in_mm(robot.position[:3])}")
        if robot.machine.axes:
            print(robot.machine.in_words(robot.state().joints))


def home_axes(yes: Yes = False) -> None:
    """Home the axes of a GRBL or Marlin controller, as they need after a reset or an alarm."""
    with nearfar.open_range(yes=yes) as lab:
        lab.home_axes()
        print("The axes are homed.")
