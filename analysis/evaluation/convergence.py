"""Whether more samples would still change the far field."""

from dataclasses import dataclass

import numpy as np

from nearfar.analysis.core.currents import Currents
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.units import db20
from nearfar.analysis.pattern.directivity import degree, quadrature
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.transforms.sources.coupling import readings

# Chosen: a batch moves a result by less than its remaining error.
PATTERN_MARGIN_DB, DIRECTIVITY_MARGIN = 3, 3


@dataclass(frozen=True)
class Tolerance:
    """When an adaptive scan has enough samples.

    Parameters
    ----------
    directivity_db : float
        The error allowed in the directivity, in dB.
    pattern_db : float
        The error allowed in the pattern inside the valid region, in dB relative to its peak.
    """

    directivity_db: float = 0.1
    pattern_db: float = -35.0

    def __post_init__(self) -> None:
        if not 0 < self.directivity_db < np.inf or not -np.inf < self.pattern_db < 0:
            raise InputError(
                "the directivity's tolerance must be positive and the pattern's negative, in dB, not "
                f"{self.directivity_db:g} and {self.pattern_db:g}"
            )


@dataclass(frozen=True)
class Change:
    """What a batch did, at the worst frequency: how far it was from its prediction, and how far it moved things."""

    prediction_db: float
    pattern_db: float
    directivity_db: float

    def within(self, tolerance: Tolerance) -> bool:
        return (
            self.prediction_db < tolerance.pattern_db
            and self.pattern_db < tolerance.pattern_db - PATTERN_MARGIN_DB
            and self.directivity_db < tolerance.directivity_db / DIRECTIVITY_MARGIN
        )


def change(before: Pattern, after: Pattern, scan: Scan, new: slice) -> Change:
    """Between patterns by `sources` without and with the `new` samples of a scan."""
    worst = []
    for old, values, frequency in zip(before.sources, scan.values.T, scan.frequencies, strict=True):
        assert isinstance(old, Currents)
        missed = readings(old, scan.at(frequency).poses[new], scan.probe) - values[new]
        directions = quadrature(degree(old), after.region.axis, np.pi)[0].reshape(-1, 3)
        directions = directions[after.region.contains(directions)]
        moved = np.linalg.norm(after.vector(directions, frequency) - old.far_field(directions), axis=1)
        top = np.linalg.norm(after.vector(after.peak(frequency).direction, frequency))
        worst.append(
            [
                db20(np.sqrt(np.mean(abs(missed) ** 2)) / abs(values).max()),
                db20(moved.max(initial=0) / top),
                abs(after.directivity_dbi(frequency) - before.directivity_dbi(frequency)),
            ]
        )
    return Change(*np.max(worst, axis=0).tolist())
