"""FILE|RUN, and the options of every command that analyses one."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated

import typer

import nearfar
from nearfar.analysis import Pattern, Scan, read_pattern, read_scan, transform
from nearfar.analysis.core.figure_options import FigureOptions
from nearfar.analysis.core.settings import Settings, described, for_another
from nearfar.analysis.formats.patterns import is_pattern_file
from nearfar.analysis.report.record import run_name
from nearfar.cli.options import Command, with_options
from nearfar.cli.reading import ReadFlags, is_run
from nearfar.cli.settings import with_settings

Source = Annotated[str, typer.Argument(metavar="FILE|RUN", help="A file of samples, or a stored run.")]


def read_source(source: str) -> Scan:
    return nearfar.read_run(source) if is_run(source) else read_scan(source)


@dataclass
class Analysis(ReadFlags):
    """A scan, and how to transform it."""

    source: Source
    settings: Settings

    def __post_init__(self) -> None:
        self.settings = replace(self.settings, frequencies=self.frequencies)

    @property
    def inputs(self) -> list[object]:
        """What may name a file that is read."""
        return [*self.paths(self.source), self.settings.background, self.settings.probe]

    @cached_property
    def scan(self) -> Scan:
        return described(self.read_band(self.source), self.settings)

    def pattern_file(self) -> Pattern:
        """The source, where it is a far field already."""
        return self.far_field(self.source, self.settings.keys() - {"frequencies", "method"})

    def pattern(self, other: str | None = None) -> Pattern:
        """Of the source; or of another, with the same settings but its own AUT, errors and background."""
        if other is None:
            return transform(self.scan, **self.settings)
        return transform(read_source(other), **for_another(self.settings))

    def reference(self, other: str | None) -> Pattern | None:
        """A far field as it is, or samples transformed as the source's are."""
        if other is None:
            return None
        return read_pattern(other, self.frequencies) if is_pattern_file(other) else self.pattern(other)


def name_of(source: str) -> str:
    """What a legend calls a file or a run."""
    if is_pattern_file(source) or not is_run(source):
        return Path(source).resolve().stem
    return run_name(nearfar.read_run(source))


def named(drawing: FigureOptions, source: str, other: str | None) -> FigureOptions:
    """With the names of two sources, where none was given. Alone, a result needs none."""
    if other is None:
        return drawing
    first, second = name_of(source), name_of(other)
    return replace(drawing, names=drawing.labels(*((source, other) if first == second else (first, second))))


def analysis_command(function: Command) -> Command:
    """Give a command the options of `Analysis`, which it gets as its first argument."""
    return with_settings(with_options(Analysis, function))
