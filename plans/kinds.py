"""A kind of scan, declared once: its plan, its command and its form on the page all follow from this.

The grid function's signature gives the parameters with their types and defaults, and its docstring their help.
`scan_kind` adds what Python cannot say: how people type each one.
"""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, TypeVar, get_args, get_origin

from nearfar.analysis.core.probes import Probe
from nearfar.analysis.core.units import MM
from nearfar.devices import Sweep

GridFunction = TypeVar("GridFunction", bound=Callable[..., Any])
Setup: TypeAlias = tuple[Sweep, Probe, dict[str, Any]]  # the last are the grid function's keywords
TO_SI = {"mm": MM, "deg": math.pi / 180}


@dataclass(frozen=True)
class Parameter:
    """How people type one keyword of a grid function.

    Attributes
    ----------
    unit : str
        As typed. Python takes metres for "mm", radians for "deg", and any other as it is.
    counts : tuple of int
        How many numbers it may be. Empty means any number of them.
    example : str
        What the form starts with, where there is no default or one of several keywords is needed.
    label : str
        On the page. By default the keyword.
    metavar : str
        What stands for the value in the command's help. By default the unit.
    flags : tuple of str
        On the command line. By default the keyword.
    name, type, default, help
        Filled in from the function. `default` is `inspect.Parameter.empty` if there is none.
    """

    unit: str = ""
    counts: tuple[int, ...] = (1,)
    example: str = ""
    label: str = ""
    metavar: str = ""
    flags: tuple[str, ...] = ()
    name: str = ""
    type: Any = float
    default: Any = None
    help: str = ""

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.type) if get_origin(self.type) is Literal else ()

    @property
    def whole(self) -> bool:
        return self.type in (int, int | None)

    @property
    def default_text(self) -> str:
        """The default as people would type it, or "" if the grid works it out or needs a value."""
        if self.required or self.default is None or self.choices:
            return self.default if isinstance(self.default, str) else ""
        values = self.default if isinstance(self.default, tuple) else [self.default]
        return ", ".join(f"{value / TO_SI.get(self.unit, 1):.12g}" for value in values)


@dataclass(frozen=True)
class Kind:
    """What `scan_kind` declared, with the `grid` function itself and the first line of its docstring."""

    name: str
    title: str
    grid: Callable[..., Any]
    summary: str
    parameters: tuple[Parameter, ...]
    within_reach: bool
    setup: Callable[[Setup, bool], Setup] | None
    chooses: bool = False


KINDS: dict[str, Kind] = {}  # by name, in the order in which `scan_plan` made their plans
CHOOSERS: dict[str, Kind] = {}  # likewise, those that choose their surface: each is a command of its own


def scan_kind(
    name: str,
    title: str,
    *,
    within_reach: bool = False,
    setup: Callable[[Setup, bool], Setup] | None = None,
    chooses: bool = False,
    **parameters: Parameter,
) -> Callable[[GridFunction], GridFunction]:
    """Declare a function of (aut, frequency, *, ...) that returns a `Grid` as a kind of scan.

    Parameters
    ----------
    name, title : str
        The word after `nearfar scan`, and the choice on the page.
    within_reach : bool
        Whether a `radius` that is not given shrinks to what the positioner can reach.
    setup : callable, optional
        For a scan that needs a sweep or a probe of its own. It takes the range's, with the keywords, and whether
        the range is simulated. It returns those to use.
    chooses : bool
        Whether the function chooses its surface to suit the range. It then takes (vna, robot, *, ..., fly).
    **parameters : Parameter
        One for each keyword that the command and the page offer, in the order in which they show them.
    """

    def declare(grid: GridFunction) -> GridFunction:
        keywords, doc = inspect.signature(grid).parameters, inspect.getdoc(grid) or ""
        helps = {key: " ".join(entry.split("\n", 1)[1].split()) for key, entry in documented(grid).items()}
        complete = tuple(
            replace(
                typed,
                name=key,
                label=typed.label or key.replace("_", " ").capitalize(),
                flags=typed.flags or ("--" + key.replace("_", "-"),),
                type=keywords[key].annotation,
                default=keywords[key].default,
                help=helps.get(key, ""),
            )
            for key, typed in parameters.items()
        )
        summary = doc.partition("\n")[0]
        vars(grid)["kind"] = Kind(name, title, grid, summary, complete, within_reach, setup, chooses)
        return grid

    return declare


def documented(function: Callable[..., Any]) -> Mapping[str, str]:
    """The entries under "Parameters" in a NumPy-style docstring, each whole, by name."""
    section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    return {entry[1]: entry[0] for entry in re.finditer(r"^([*\w]+).*(\n +.*)+", section, re.MULTILINE)}
