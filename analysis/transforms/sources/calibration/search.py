"""Which errors the samples ask for, and how large they are.

To first order, errors of sizes b add Z b to the samples y. The currents can absorb some of any error, which the
samples' covariance C (see `evidence`) allows for. The best sizes, and the log evidence that they gain, are::

    b = F^-1 s        gain = s . b        s = Re Z^H C^-1 y        F = Re Z^H C^-1 Z

The error with the largest gain is added, all sizes are improved, and the currents are fitted again, until nothing
more is gained. An error that the currents could absorb whole has no F, and is never fitted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.pattern.timing_error import jitter_noise
from nearfar.analysis.transforms.sources.calibration.candidates import candidates
from nearfar.analysis.transforms.sources.calibration.echoes import focus
from nearfar.analysis.transforms.sources.calibration.terms import (
    Factor,
    Fitted,
    Key,
    Offset,
    Scatterer,
    Shift,
    Term,
    without,
)
from nearfar.analysis.transforms.sources.dense import DenseFit
from nearfar.analysis.transforms.sources.evidence import Prior
from nearfar.analysis.transforms.sources.posterior import Posterior
from nearfar.analysis.transforms.sources.problem import Fit, Problem

# The least gain in log evidence for an error to count. Chance gives the first in one trial of 20,000. An echo has
# more unknowns and is sought in many places, so chance gave it up to 18. Tuned in benchmarks/range_errors.py.
LEAST_GAIN, LEAST_ECHO = 10.0, 30.0
# Chosen. That benchmark counts how often they name an error, rightly and wrongly.
GAIN_A_SAMPLE = 0.04  # the least gain for each sample, as no real scan's residual is quite white
FIRST_ECHO = 3.0  # times as much for the first echo
DETERMINED = 1e-3  # the least share of an error's power that the currents must be unable to absorb
OUTLYING = 40.0  # an outlier's power over that of the residual of samples as strong as it
SUSPECT = 11.0  # its power over the noise's, to be tried as one; chance gives that in one sample of 60,000
LEAST_OUTLIER = 0.02  # its least size, over the strongest sample
# Chosen, for time and so that a wrong model is not explained away piece by piece.
MAX_STEPS, MAX_ECHOES, MAX_OUTLIERS = 30, 10, 0.02  # the last as a share of the samples
STALLED_DB, MAX_STALLS = 0.05, 4  # steps that predict the samples hardly better end the search
HELPED_DB = 3.0  # what the terms must gain together, if the fit stays poor
LARGE_STEP = 0.5  # radians between surfaces, from which first order will not do


@dataclass(frozen=True, eq=False)
class Calibrated(Fitted):
    """A fit to samples from which `terms` have been taken out."""

    terms: tuple[Term, ...] = ()

    @classmethod
    def of(cls, raw: Problem, terms: Sequence[Term], start: Prior | None = None) -> "Calibrated":
        scan, gain = without(terms, raw.scan)
        problem = replace(raw, scan=scan)
        return cls(problem, problem.fit(0, start), gain, tuple(terms))

    def changed(self, raw: Problem, terms: Sequence[Term]) -> "Calibrated":
        """As `of`, but on the same mesh where the poses stay, which is quicker and will do during a search."""
        scan, gain = without(terms, raw.scan)
        problem = replace(raw, scan=scan)
        if isinstance(self.fit, DenseFit) and (scan.poses.position == self.scan.poses.position).all():
            return Calibrated(problem, self.fit.refit(problem.padded(scan.values[:, 0])), gain, tuple(terms))
        return Calibrated(problem, problem.fit(0, self.prior), gain, tuple(terms))

    @property
    def prior(self) -> Prior | None:
        return self.fit.prior if isinstance(self.fit, Posterior) else None

    @property
    def missed_db(self) -> float:
        return self.problem.held_out_db(self.fit)

    def recalibrated(self, values: Complex) -> Complex:
        """Any values, less what the terms would take out of them. It is how noise reaches the result through them."""
        if not self.terms:
            return values
        columns, weighted = self._stacked(self.terms)
        return values - columns @ (_inverse(columns, weighted) @ (weighted.conj().T @ values).real)

    def improved(self, terms: Sequence[Term]) -> tuple[list[Term], float]:
        """The terms at their best sizes, and the log evidence that this gains."""
        if not terms:
            return [], 0.0
        columns, weighted = self._stacked(terms)
        pull = (columns.conj().T @ self.weighted_residual).real
        change = _inverse(columns, weighted) @ pull
        parts = np.split(change, np.cumsum([self._columns(term)[0].shape[1] for term in terms])[:-1])
        stepped = [
            t.stepped(p if t.real else p.reshape(2, -1).T @ [1, 1j])
            for t, p in zip(terms, parts, strict=True)
        ]
        return stepped, float(pull @ change)

    def information(self, term: Term, beside: Sequence[Term]) -> Real:
        """The term's F, when those `beside` it are free to take its place."""
        columns, weighted = self._columns(term)
        own = (columns.conj().T @ weighted).real
        if not beside:
            return own
        others = self._stacked(beside)
        shared = (others[0].conj().T @ weighted).real
        return own - shared.T @ _inverse(*others) @ shared

    def is_determined(self, term: Term, beside: Sequence[Term]) -> bool:
        scale = np.linalg.norm(self._columns(term)[0], axis=0) / np.sqrt(self.fit.noise_power)
        if not scale.all():
            return False
        shares = linalg.eigvalsh(self.information(term, beside) / np.outer(scale, scale))
        return bool(shares[-1 if isinstance(term, Scatterer) else 0] > DETERMINED)

    def plainness(self, term: Term) -> float:
        """The share of the term's F that does not rest on the prior: from fields that no currents can make."""
        columns, weighted = self._columns(term)
        share = self.fit.noise_power * np.linalg.norm(weighted) ** 2 / np.vdot(columns, weighted).real
        return float(np.clip(share, DETERMINED, 1))

    @cached_property
    def weighted_residual(self) -> Complex:
        """C^-1 y."""
        return self.fit.weighted_values[: len(self.scan)]

    @cached_property
    def checked(self) -> Real:
        """How much of an error in each sample shows as `standardised`. The rest, the fit takes for a true field."""
        if isinstance(self.fit, Posterior):
            return np.sqrt(self.fit.checked[: len(self.scan)])
        return np.ones(len(self.scan))

    @cached_property
    def outlier_limit(self) -> Real:
        """The size from which each sample's error is an outlier. Errors of position grow with the signal."""
        level, power = abs(self.predicted), abs(self.fit.standardised[: len(self.scan)]) ** 2
        rank = np.searchsorted(np.quantile(level, [0.5, 0.75, 0.9]), level)
        usual = np.array([np.median(power[rank == r]) if r in rank else 0 for r in range(4)]) / np.log(2)
        return np.maximum(np.sqrt(OUTLYING * usual[rank]) / self.checked, self.least_outlier)

    @cached_property
    def least_outlier(self) -> Real:
        """For each sample. On the fly, jitter alone makes large errors where the field is steep."""
        mistimed = np.sqrt(OUTLYING) * jitter_noise(self.scan)
        return np.maximum(LEAST_OUTLIER * abs(self.predicted).max(), mistimed)

    def _stacked(self, terms: Sequence[Term]) -> tuple[Complex, Complex]:
        columns, weighted = zip(*map(self._columns, terms), strict=True)
        return np.hstack(columns), np.hstack(weighted)

    def _columns(self, term: Term) -> tuple[Complex, Complex]:
        """Z and C^-1 Z, with a column for each real unknown."""
        key = term.key, tuple(term.position) if isinstance(term, Scatterer) else ()
        if key not in self._known:
            columns = term.columns(self)
            padded = np.pad(columns, ((0, len(self.fit.values) - len(columns)), (0, 0)))
            both = np.array([columns, self.fit.weighted(padded)[: len(columns)]])
            self._known[key] = tuple(both if term.real else np.concatenate([both, 1j * both], axis=2))
        return self._known[key]

    @cached_property
    def _known(self) -> dict:
        return {}


def as_measured(raw: Problem, fit: Fit | None = None, neighbour: Calibrated | None = None) -> Calibrated:
    """What `calibrate` gives when it finds nothing."""
    return Calibrated(
        raw, fit or raw.fit(0, neighbour.prior if neighbour else None), np.ones(len(raw.scan), complex)
    )


def calibrate(raw: Problem, fit: Fit | None = None, neighbour: Calibrated | None = None) -> Calibrated:
    """The errors of a scan at one frequency, given a `fit` to its raw samples or the result at a `neighbour`.

    After a neighbour, lengths and the places of echoes stay as they are, being common to the band.
    """
    fixed = [term for term in neighbour.terms if term.real] if neighbour else []
    free = [term for term in neighbour.terms if not term.real] if neighbour else []
    free = [term if isinstance(term, Factor) else replace(term, value=0 * term.value) for term in free]
    now = Calibrated.of(raw, fixed + free, neighbour.prior) if neighbour else as_measured(raw, fit)
    first, dropped, stalls = now, set[Key](), 0
    offered = [term for term in candidates(raw.scan, raw.dual_polarised) if not (neighbour and term.real)]
    for _ in range(MAX_STEPS):
        taken = {term.key for term in free} | dropped
        options = [[term] for term in offered if term.key not in taken and now.is_determined(term, free)]
        options += [*_outliers(now, taken), *([] if neighbour else _echo(now, free))]
        if stalls < MAX_STALLS and (better := _turned(now, offered, free) or _best_step(now, free, options)):
            free = better
        elif idle := _idle(now, free):  # they made up for another error until that was found
            dropped |= {term.key for term in idle}
            free = [term for term in free if term not in idle]
        else:
            break
        before, now = now.missed_db, now.changed(raw, fixed + free)
        stalls += now.missed_db > before - STALLED_DB
    if not (now.terms or first.terms):
        return first
    if isinstance(now.fit, DenseFit) and now.fit.is_refit:
        now = Calibrated.of(raw, now.terms, now.prior)
    # Where the model is wrong anyway, any term takes a little of the residual.
    gained = first.missed_db - now.missed_db
    return now if neighbour or gained > (0 if now.problem.fits(now.fit) else HELPED_DB) else first


def _best_step(now: Calibrated, free: list[Term], options: list[list[Term]]) -> list[Term] | None:
    """The terms with the best of the options added, or else at better sizes. None if neither is worth a fit."""
    better, gained = now.improved(free)
    most = 0.0
    if gained < _needed(now, None, free) / 4:
        better = []
    for option in options:
        trial, gain = now.improved(free + option)
        surplus = gain - gained - len(option) * _needed(now, option[0], free)
        # It waits while the old terms have much more to give.
        if surplus > most and gain - gained > gained / 4:
            better, most = trial, surplus
    return better or None


def _needed(now: Calibrated, term: Term | None, beside: list[Term]) -> float:
    """The log evidence that a term must gain."""
    code, unwhite = term and term.code, GAIN_A_SAMPLE * len(now.scan)
    if code == "echo":
        return max(LEAST_ECHO, unwhite * (1 if any(other.code == "echo" for other in beside) else FIRST_ECHO))
    # These look much like another antenna, so a poor prior can ask for them.
    if isinstance(term, Shift | Factor):
        unwhite /= now.plainness(term) ** 2
    return SUSPECT if code == "outliers" else max(LEAST_GAIN, unwhite)


def _outliers(now: Calibrated, taken: set[Key]) -> Iterator[list[Term]]:
    size = abs(now.fit.standardised[: len(now.scan)])
    error = size / now.checked
    out = error > now.outlier_limit
    # Among few samples, an outlier spoils the whole fit and so hides. `_idle` acquits a suspect that is sound.
    if error[worst := size.argmax()] > now.least_outlier[worst]:
        out[worst] |= size[worst] ** 2 > SUSPECT * now.fit.noise_power
    rows = [row for row in np.flatnonzero(out) if ("outliers", row) not in taken]
    room = int(1 + MAX_OUTLIERS * len(size)) - sum(term.code == "outliers" for term in now.terms)
    if rows := sorted(rows, key=lambda row: -size[row])[: max(room, 0)]:
        # One large error disturbs its neighbours, so the smaller ones wait.
        rows = [row for row in rows if size[row] > size[rows[0]] / 2]
        yield [Offset("outliers", int(row), share=1.0 * (np.arange(len(size)) == row)) for row in rows]


def _echo(now: Calibrated, free: list[Term]) -> Iterator[list[Term]]:
    parts = [term.part for term in free if term.code == "echo"]
    if len(parts) < MAX_ECHOES and (position := focus(now, now.weighted_residual)) is not None:
        term = Scatterer("echo", max(parts, default=-1) + 1, position=position)
        if now.is_determined(term, free):
            yield [term]


def _turned(now: Calibrated, offered: list[Term], free: list[Term]) -> list[Term] | None:
    """The terms, with a surface turned in phase to meet the others, if it is far out.

    With y = y0 + u y1 and |u| = 1, y^H C^-1 y is least for u = -exp(j arg y1^H C^-1 y0).
    """
    for term in offered:
        if isinstance(term, Factor) and term.code == "surface-step":
            own = now.problem.padded(term.share * now.scan.values[:, 0])
            angle = -np.angle(-np.vdot(now.fit.weighted(own[:, None]), now.fit.values - own))
            if abs(angle) > LARGE_STEP:
                same = [other for other in free if other.key == term.key]
                return [
                    *(t for t in free if t not in same),
                    (same or [term])[0].stepped(np.array([1j * angle])),
                ]
    return None


def _idle(now: Calibrated, free: list[Term]) -> list[Term]:
    """Outliers that no longer lie out, or else the term that would be missed least, if it would not be missed."""
    if tame := [t for t in free if t.code == "outliers" and abs(t.value[0]) < now.outlier_limit[t.part]]:
        return tame
    losses = {}
    for term in free:
        if term.code != "outliers":
            size = term.value if term.real else np.append(term.value.real, term.value.imag)
            others = [other for other in free if other is not term]
            loss = size @ now.information(term, others) @ size
            losses[term] = loss / _needed(now, term, others)
    return [term for term in sorted(losses, key=losses.__getitem__)[:1] if losses[term] < 1]


def _inverse(columns: Complex, weighted: Complex) -> Real:
    """F^-1, without the combinations that the samples cannot tell."""
    information = (columns.conj().T @ weighted).real
    scale = np.outer(*[np.maximum(np.linalg.norm(columns, axis=0), 1e-300)] * 2)
    return linalg.pinvh((information + information.T) / 2 / scale, rtol=1e-6) / scale
