"""The options that say how to read a file of samples."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, make_dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np

import nearfar
from nearfar.analysis import InputError, Pattern, ReadOptions, Scan, read_pattern, read_scan
from nearfar.analysis.core.units import GHZ
from nearfar.analysis.formats.patterns import is_pattern_file
from nearfar.analysis.formats.scans.options import DECLARED, typed_options
from nearfar.cli.options import band_of, declared_option, numbers, option
from nearfar.cli.output import flag

MAX_FREQUENCIES = 10**6  # chosen, far above any analyser's


def is_run(source: str) -> bool:
    """Whether the text names a stored run. A file or a folder of that name wins."""
    return bool(re.fullmatch(r"last|[0-9a-f-]+", source, re.IGNORECASE)) and not Path(source).exists()


# A flag for each reading option. --freq also chooses among a file's frequencies, so it is declared below.
FLAGS = [name for name in DECLARED if name != "frequencies"]
DeclaredFlags: Any = make_dataclass(
    "DeclaredFlags",
    [(name, declared_option(DECLARED[name], flag(name)), field(default=None)) for name in FLAGS],
    kw_only=True,
)


@dataclass(kw_only=True)
class ReadFlags(DeclaredFlags):
    """What a file may leave unsaid."""

    freq: Annotated[
        str | None,
        option(metavar="GHZ[,GHZ...]", help="Default: every frequency. Needed if the file has none."),
    ] = None
    others: Annotated[
        list[Path] | None,
        option("--with", metavar="FILE", help="A file with another polarisation or frequency."),
    ] = None
    options_file: Annotated[
        Path | None, option("--options", metavar="TOML", help="Reading options that `inspect` saved.")
    ] = None

    @cached_property
    def frequencies(self) -> list[float] | None:
        """--freq, in Hz."""
        if self.freq is None:
            return None
        if ":" not in self.freq:
            return (numbers("--freq", self.freq) * GHZ).tolist()
        start, stop, count = band_of(self.freq).values()
        if count > MAX_FREQUENCIES:
            raise InputError(f"--freq {self.freq} has over {MAX_FREQUENCIES} points")
        return (np.linspace(start, stop, count) * GHZ).tolist()

    @cached_property
    def options(self) -> ReadOptions:
        """Those given here, over those of --options."""
        given = typed_options({name: getattr(self, name) for name in FLAGS})
        given["frequencies"] = self.frequencies
        saved = ReadOptions.load(self.options_file) if self.options_file else ReadOptions()
        return replace(saved, **{name: value for name, value in given.items() if value is not None})

    def paths(self, source: str | Path) -> list[Path]:
        return [Path(source), *(self.others or ())]

    @property
    def describes_samples(self) -> bool:
        """Whether anything but --freq is given, which only a file of samples can take."""
        return bool(self.others or self.options.given().keys() - {"frequencies"})

    def holds_far_field(self, source: str | Path) -> bool:
        """Going by the file's content and by these options."""
        return is_pattern_file(source, self.options)

    def far_field(self, source: str | Path, settings: Collection[str] = ()) -> Pattern:
        """A pattern file. Any `settings` of a transform are refused."""
        if self.others or settings:
            raise InputError(f"{source} is a far field: of the options for scans, only --freq applies")
        return read_pattern(source, **self.options.given())

    def read(self, source: str | Path) -> Scan:
        """A file or a run, at the frequencies of --freq."""
        scan = self.read_band(source)
        return scan if self.frequencies is None else scan.at(self.frequencies)

    def read_band(self, source: str | Path) -> Scan:
        """A file or a run, at every frequency that it has."""
        if not is_run(str(source)):
            return read_scan(self.paths(source), **self.options.given())
        if self.describes_samples:
            raise InputError(
                f"{source} is a stored run, and the options for reading a file do not apply to it"
            )
        return nearfar.read_run(str(source))
