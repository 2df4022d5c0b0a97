"""From the fit at one frequency to those at all the others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.transforms.sources.calibration.search import Calibrated
from nearfar.analysis.transforms.sources.dense import DenseFit
from nearfar.analysis.transforms.sources.evidence import Prior
from nearfar.analysis.transforms.sources.problem import Fit, Problem
from nearfar.analysis.transforms.sources.stretch import CarriedFit, Stretch, nodes

# Chosen: the share of the frequency over which a mesh and a prior are kept. The faces' spacing then stays under half
# a wavelength, and the coarsest filling's reaches 0.51.
REACH = 0.07
CHANGED_DB = 3.0  # chosen: a carried fit that predicts the samples this much better or worse is made anew
MAX_SHARED = 1e8  # entries of all the nodes' matrices; chosen, for memory


@dataclass(frozen=True, eq=False, kw_only=True)
class _Carried(Problem):
    stretch: Stretch

    def fit(self, column: int, start: Prior | None = None) -> Fit:
        frequency, values = float(self.scan.frequencies[column]), self.scan.values[:, column]
        return CarriedFit(self.stretch, frequency, self.padded(values))


def across_band(
    problem: Problem, first: Calibrated, middle: int, search: Callable[..., Calibrated], share: bool
) -> Iterator[tuple[int, Calibrated]]:
    """Each column with its fit, outwards from the `first` at the `middle`, and starting from its neighbour's.

    If they may `share`, frequencies that lie close together are fitted as one `Stretch`.
    """
    frequencies = problem.scan.frequencies
    yield middle, first
    for ahead in range(middle + 1, len(frequencies)), range(middle - 1, -1, -1):
        now, anchor, stretch = first, first, None
        for done, column in enumerate(ahead):
            raw, left = at_column(problem, column), frequencies[list(ahead[done:])]
            near = left[abs(np.log(left / anchor.scan.frequencies[0])) < REACH]
            if share and now is anchor:
                stretch = _stretch(anchor, near)
            if stretch and len(near):
                carried = search(_Carried(**_fields(raw), stretch=stretch), neighbour=now)
                kept = abs(carried.missed_db - anchor.missed_db) < CHANGED_DB
                now = carried if kept else search(raw, neighbour=now)
            else:
                now = anchor = search(raw, neighbour=now)
            yield column, now


def at_column(problem: Problem, column: int) -> Problem:
    return replace(problem, scan=problem.scan.at(problem.scan.frequencies[column]))


def _fields(problem: Problem) -> dict:
    return {name: getattr(problem, name) for name in problem.__dataclass_fields__}


def _stretch(anchor: Calibrated, frequencies: Real) -> Stretch | None:
    """None where each frequency's own fit is about as quick."""
    fit, probe = anchor.fit, anchor.scan.probe
    if not (isinstance(fit, DenseFit) and len(frequencies)):
        return None
    between = nodes(fit, probe, frequencies)
    if len(between) > len(frequencies) or len(between) * fit.matrix.size > MAX_SHARED:
        return None
    return Stretch(fit, anchor.problem.poses, probe, between)
