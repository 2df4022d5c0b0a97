"""Whether a scan has the samples for the error that was asked of it, and if not, why."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.frames import direction
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.units import db10, db20
from nearfar.analysis.pattern.directivity import degree, quadrature
from nearfar.analysis.pattern.pattern import Pattern

# From the rms of a cause's largest error to what to expect of it. The first three have the size that the held-out
# samples show. Currents that no sample sees are drawn from a generous prior, and so count for less.
# Tuned on a horn, a monopulse array and a dish; benchmarks/measure.py gives the outcome on others.
WEIGHTS = {"noise": 1.25, "position": 1.25, "model": 1.0, "truncation": 0.4}
RANDOM = ("noise", "position")  # the causes whose power falls in proportion to the count
EDGE_POINTS = 72  # round the cone, where the error is largest; chosen
LEVELLED_DB = 3.0  # chosen: a batch that gains less has left only errors that fall slowly


class Outcome(IntEnum):
    """How a batch ends. Runs store the numbers."""

    GO_ON = 0
    MET = 1
    NOISE = 2
    UNSEEN = 3
    MISFIT = 4
    TOO_FEW = 5


CAUSES = {
    Outcome.NOISE: "noise is the limit. Narrow the IF bandwidth, take averages or raise the power",
    Outcome.UNSEEN: "the limit is what the surface does not see. Ask for a wider `cone=`, or tighten `aut_size=`",
    Outcome.MISFIT: "currents in the AUT's box explain the samples no better. Check `aut_size=`, and look for echoes",
    Outcome.TOO_FEW: "the field has more detail than the AUT's box allows for. Check `aut_size=`",
}


@dataclass(frozen=True)
class ErrorEstimate:
    """The largest error to expect in a cone, at the worst frequency, in dB relative to the peak.

    It leaves out smooth errors of the positioner and the cable, which no samples reveal or mend.

    Attributes
    ----------
    error_db, random_db
        In all, and the part that more samples would average.
    limit
        Its main cause.
    """

    error_db: float = 0.0
    random_db: float = 0.0
    limit: Outcome = Outcome.TOO_FEW

    def outcome(self, wanted_db: float, before: "ErrorEstimate | None", room: float) -> Outcome:
        """What to do next. `before` is the last batch's estimate, and `room` the most samples over those so far."""
        if self.limit == Outcome.TOO_FEW:
            return Outcome.GO_ON if room > 1 else self.limit
        if self.error_db <= wanted_db:
            return Outcome.MET
        at_best = db10(10 ** (self.error_db / 10) - 10 ** (self.random_db / 10) * (1 - 1 / room))
        levelled = before is not None and self.error_db > before.error_db - LEVELLED_DB
        return self.limit if room <= 1 or (levelled and at_best > wanted_db) else Outcome.GO_ON


def estimate(pattern: Pattern, scan: Scan, cone: float) -> ErrorEstimate:
    """For the `pattern` of a `scan`, within a cone (rad) about the AUT's boresight."""
    each = [_at(pattern, scan, column, cone) for column in range(len(pattern.frequencies))]
    return max(each, key=lambda one: (one.limit == Outcome.TOO_FEW, one.error_db))


def _at(pattern: Pattern, scan: Scan, column: int, cone: float) -> ErrorEstimate:
    frequency, details, axes = pattern.frequencies[column], pattern.details[column], scan.aut.axes
    inside = quadrature(degree(pattern.sources[column]), axes[:, 2], cone)[0].reshape(-1, 3)
    towards = np.vstack([inside, direction(cone, np.linspace(0, 2 * np.pi, EDGE_POINTS)) @ axes.T])
    top = np.linalg.norm(pattern.vector(towards, frequency), axis=1).max()
    if (uncertainty := pattern.uncertainty(frequency)) is None:
        return ErrorEstimate()
    power = dict.fromkeys(WEIGHTS, 0.0)
    for cause in power.keys() & uncertainty.deviations.keys():
        largest = np.linalg.norm(uncertainty.deviations[cause].towards(towards), axis=-1).max(axis=1)
        power[cause] = np.mean((WEIGHTS[cause] * largest / top) ** 2)
    # The pattern is no better known than a sample that the fit was not given.
    values, missed_db = abs(scan.values[:, column]), details.get("held_out_db", details.get("residual_db", 0))
    floor_db = missed_db + db20(np.sqrt(np.mean(values**2)) / values.max())
    random = sum(power[cause] for cause in RANDOM)
    limits = {Outcome.NOISE: random, Outcome.UNSEEN: power["truncation"], Outcome.MISFIT: power["model"]}
    limit = max(limits, key=limits.__getitem__) if details.get("fits", True) else Outcome.MISFIT
    return ErrorEstimate(
        float(max(db10(sum(power.values())), floor_db)),
        float(db10(random)),
        limit if details.get("overdetermined", True) else Outcome.TOO_FEW,
    )


def outcome_finding(outcome: Outcome, error_db: float, wanted_db: float, cone: float, poses: int) -> Finding:
    """What a scan of so many poses says of its request, after a batch with that outcome and estimate."""
    request = f"{wanted_db:g} dB within {np.degrees(cone):g} degrees"
    figures = {"error_db": round(error_db, 1), "wanted_db": wanted_db, "measured": poses}
    shown = f"after {poses} poses the held-out samples point to an error of {error_db:.0f} dB"
    if outcome == Outcome.MET:
        return Finding("error-met", f"{shown}, which meets {request}", "info", None, **figures)
    if outcome == Outcome.GO_ON:
        text = f"the scan ended after {poses} poses, before it had met {request}: resume it"
        return Finding("incomplete", text, measured=poses)
    text = f"{request} cannot be met: {shown}, and {CAUSES[outcome]}"
    return Finding("error-not-met", text, "warning", None, cause=outcome.name.lower(), **figures)
