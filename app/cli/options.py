"""Options that several commands share, and their conversion to SI."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.declaration import Setting, typed_numbers
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import Tilt


def option(*names: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def declared_option(setting: Setting, *names: str) -> Any:
    """The annotation that makes a flag of a declared setting. Its value is the text as typed."""
    text = setting.help + (f" In {setting.unit.replace(',', ' and ')}." if setting.unit else "")
    return Annotated[str | None, option(*names, metavar="|".join(setting.words) or setting.form, help=text)]


Command = Callable[..., None]
RunRef = Annotated[str, typer.Argument(metavar="RUN", help="A scan id, the start of a uid, or 'last'.")]
Budget = Annotated[bool, typer.Option("--budget", help="Also print the uncertainty as NIST's 18 terms.")]
Json = Annotated[bool, option("--json", help="Print one JSON value and nothing else.")]
Yes = Annotated[bool, option("--yes", "-y", help="Let a real arm move without asking.")]
Skip = Annotated[
    bool, option("--skip", help="Leave out poses that are out of bounds, and record them as missing.")
]
AutSize = Annotated[str | None, option(metavar="W,H,D", help="The box that holds the AUT, in mm.")]
AutTilt = Annotated[str | None, option(metavar="THETA,PHI", help="The AUT's boresight, in degrees.")]
ProbeName = Annotated[
    str | None,
    option(metavar="NAME|FILE", help="ideal, wr28, waveguide:W,H, wire:LENGTH, or a pattern file."),
]
FIGURE_ENDINGS = (".png", ".pdf", ".svg")
Plot = Annotated[Path | None, option(metavar="FILE", help="Write the figure, as PNG, PDF or SVG.")]
Plots = Annotated[Path | None, option(metavar="DIR", help="Write the figures into this folder.")]


def with_parameters(command: Command, parameters: Iterable[inspect.Parameter]) -> Command:
    """Have typer see these parameters in a command that takes any keywords."""
    named = [p.replace(kind=p.KEYWORD_ONLY) for p in parameters]
    vars(command)["__signature__"] = inspect.Signature(named)
    command.__annotations__ = {p.name: p.annotation for p in named}
    return command


def with_options(group: type, function: Command) -> Command:
    """A command whose options are a dataclass's fields, passed as its first argument, and its own."""
    shared = inspect.signature(group).parameters

    @functools.wraps(function)
    def command(**given: Any) -> None:
        function(group(**{name: given.pop(name) for name in shared}), **given)

    _, *own = inspect.signature(function).parameters.values()
    return with_parameters(command, [*own, *shared.values()])


def protect(output: Path | None, *inputs: object) -> None:
    """Refuse to write over a file that the command reads."""
    read = [Path(path) for path in inputs if isinstance(path, str | Path)]
    if output and output.exists() and any(path.exists() and output.samefile(path) for path in read):
        raise InputError(f"writing {output} would replace the file that is read: choose another name")


def check_ending(path: Path | None, *endings: str, doing: str = "write") -> None:
    """Refuse a file that is to be written, unless it has one of the endings."""
    if path and path.suffix.lower() not in endings:
        raise InputError(f"cannot {doing} {path}: the name must end in {' or '.join(endings)}")


def numbers(name: str, text: str, *counts: int) -> Real:
    """The finite numbers in an option's value; as many as one of `counts`, if any are given."""
    values = np.array(typed_numbers(text))
    if not len(values) or (counts and len(values) not in counts):
        wanted = " or ".join(map(str, counts)) or "one or more"
        raise InputError(f"{name} is {text!r}, but takes {wanted} numbers separated by ','")
    return values


def radians(degrees: float | None) -> float | None:
    return None if degrees is None else float(np.radians(degrees))


def tilt_of(name: str, text: str | None) -> Tilt | None:
    if text is None:
        return None
    theta, phi = np.radians(numbers(name, text, 2)).tolist()
    return theta, phi


def band_of(text: str) -> dict[str, Any]:
    """--freq GHZ or START:STOP:COUNT, as keys of range.toml's vna section."""
    if len(values := typed_numbers(text, ":")) not in (1, 3):
        raise InputError(f"--freq is {text!r}, but takes GHZ or START:STOP:COUNT, such as 30 or 26.5:40:28")
    start, stop, count = values if len(values) == 3 else (*values, *values, 1)
    if start > stop:
        raise InputError(
            f"--freq {text} is reversed: give the lower frequency first, as {stop:g}:{start:g}:{count:g}"
        )
    if start <= 0 or count < 1 or count != int(count):
        raise InputError(f"--freq {text} needs positive frequencies and a whole number of points")
    return {"start_ghz": start, "stop_ghz": stop, "points": int(count)}
