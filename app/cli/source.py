"""FILE|RUN, and the options of every command that analyses one."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import typer

import nearfar
from nearfar.analysis import Pattern, Scan, read_scan, transform
from nearfar.analysis.transforms import Method
from nearfar.analysis.transforms.equivalence import CurrentKind
from nearfar.analysis.units import GHZ, MM
from nearfar.cli.options import AutSize, AutTilt, numbers, option, tilt_of, with_options

Source = Annotated[str, typer.Argument(metavar="FILE|RUN", help="A file of samples, or a stored run.")]


def is_run(source: str) -> bool:
    """Whether the text names a stored run. A file of that name wins."""
    return bool(re.fullmatch(r"last|[0-9a-f-]+", source, re.IGNORECASE)) and not Path(source).is_file()


def read_source(source: str) -> Scan:
    return nearfar.read_run(source) if is_run(source) else read_scan(source)


@dataclass
class Analysis:
    """A scan, and how to transform it."""

    source: Source
    method: Annotated[Method, typer.Option(help="How to transform.")] = "auto"
    freq: Annotated[str | None, option(metavar="GHZ[,GHZ...]", help="Default: every frequency.")] = None
    aut_size: AutSize = None
    aut_tilt: AutTilt = None
    currents: Annotated[CurrentKind, typer.Option(help="What `equivalence` radiates.")] = "magnetic"

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Keywords for `transform`."""
        settings: dict[str, Any] = {"method": self.method, "currents": self.currents}
        if self.freq is not None:
            settings["frequencies"] = (numbers("--freq", self.freq) * GHZ).tolist()
        return settings

    @cached_property
    def aut(self) -> dict[str, Any]:
        """What the options say of the AUT."""
        known: dict[str, Any] = {}
        if self.aut_size is not None:
            known["size"] = (numbers("--aut-size", self.aut_size, 3) * MM).tolist()
        if self.aut_tilt is not None:
            known["tilt"] = tilt_of("--aut-tilt", self.aut_tilt)
        return known

    def scan(self) -> Scan:
        return self._scan

    def pattern(self, other: str | None = None) -> Pattern:
        """Of the source; or of another, with the same settings but its own AUT."""
        return transform(self._scan if other is None else read_source(other), **self.settings)

    @cached_property
    def _scan(self) -> Scan:
        scan = read_source(self.source)
        return replace(scan, aut=replace(scan.aut, **self.aut))


def analysis_command(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `Analysis`, which it gets as its first argument."""
    return with_options(Analysis, function)
