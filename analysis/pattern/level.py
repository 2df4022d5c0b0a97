"""The level of a pattern's peak, under its right name."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:  # whose own methods use this module
    from nearfar.analysis.pattern.pattern import Pattern


# The name and unit of each level that a file may give in place of a directivity, by its key in `Details`.
FILE_LEVELS = {
    "stated_gain_dbi": ("Stated gain", "dBi"),
    "stated_realised_gain_dbi": ("Stated realised gain", "dBi"),
    "peak_level_db": ("File's level", "dB"),
}


class PeakLevel(NamedTuple):
    """A level in dB, and what it is of."""

    db: float
    name: str = "Directivity"
    unit: str = "dBi"

    @property
    def label(self) -> str:
        """For an axis."""
        return f"{self.name} ({self.unit})"

    def __str__(self) -> str:
        return f"{self.name} {self.db:z.2f} {self.unit}"


def peak_level(pattern: "Pattern", frequency: float | None = None) -> PeakLevel:
    """The directivity; or the file's own level, where it holds too few directions to give one."""
    if np.isfinite(dbi := pattern.directivity_dbi(frequency)):
        return PeakLevel(dbi)
    return file_level(pattern, frequency) or PeakLevel(0.0, "Relative level", "dB")


def file_level(pattern: "Pattern", frequency: float | None = None) -> PeakLevel | None:
    """The first of `FILE_LEVELS` that the pattern's file gave."""
    details = pattern.details[pattern.index(frequency)] if pattern.details else {}
    for key, words in FILE_LEVELS.items():
        if isinstance(db := details.get(key), float):
            return PeakLevel(db, *words)
    return None
