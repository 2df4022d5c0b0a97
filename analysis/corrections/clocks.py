"""The delay between a receiver's clock and a positioner's, from one leg that was flown several times.

The field along the leg is the same on every pass. A delay moves each pass's samples along the way that it flew, by
its speed times the delay. So the true delay is the one at which all passes lie on one band-limited curve.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import minimize_scalar

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.frames import dot, unit
from nearfar.analysis.core.units import wavenumber

# All chosen.
LONGEST_DELAY, LIKELY_DELAY = 0.3, 0.1  # seconds either way: the widest search, and the rms that is expected
TRIALS_PER_PERIOD = 4  # of the first search
COLUMNS = 5  # frequencies whose times are found; those of the rest lie on a line through them
BANDWIDTH = 1.15  # of the curve, over what one pass resolves
EXTENSION = 1.3  # its Fourier series' period, over the leg's length, so that the two ends need not meet
LEVER = np.repeat([1.0, 0.01, 0.01], 3)  # a turn of one radian counts as 10 mm along the leg
INSTANT = 1e-4  # seconds, over which a slope is taken


@dataclass(frozen=True, eq=False)
class TimedPoses:
    """A leg's readings: rising `times` (K,) in seconds, and a `table` (K, 9). It rests before and after."""

    times: Real
    table: Real

    def at(self, times: Real) -> Real:
        """(..., 9): the poses at any times."""
        return _through(self.times, self.table)(times)


@dataclass(frozen=True, eq=False)
class Pass:
    """One flight along the leg: its `track`, when each of N sweeps was asked for (s), and the `values` (N, F)."""

    track: TimedPoses
    starts: Real
    values: Complex


@dataclass(frozen=True, eq=False)
class Moments:
    """In seconds: when each frequency is measured, from when its sweep is asked for, and how well that is known."""

    after_start: Real
    error: float
    jitter: float


def spread_evenly(length: float, count: int) -> Real:
    """The moments of so many frequencies, if nothing is known but a sweep's length."""
    return length * (np.arange(count) + 0.5) / count


def find_moments(passes: Sequence[Pass], frequencies: Real, length: float) -> Moments:
    """From passes in both directions or at several speeds, whose sweeps each took `length` seconds."""
    guess, count = spread_evenly(length, len(frequencies)), len(frequencies)
    columns = np.unique(np.linspace(0, count - 1, COLUMNS).round().astype(int))
    curves = [_Curve(passes, column, float(frequencies[column]), float(guess[column])) for column in columns]
    step = min(float(np.median(np.diff(one.starts))) for one in passes) / TRIALS_PER_PERIOD
    middle = curves[len(curves) // 2].best(0.0, LONGEST_DELAY, step)
    found = np.array([curve.best(middle, length / 2, step) for curve in curves])
    error, jitter = np.transpose([curve.errors(delay) for curve, delay in zip(curves, found, strict=True)])
    # A line through the delays, since a sweep takes less than its whole length. The last row holds its slope in.
    design = np.column_stack([np.ones(count), guess / length - 0.5])
    weighted = np.vstack([design[columns] / error[:, None], [0, 1 / length]])
    line = np.linalg.lstsq(weighted, np.append(found / error, 0), rcond=None)[0]
    # The frequencies of a sweep share its jitter, so together they know little more than one does.
    return Moments(guess + design @ line, float(np.median(error)), float(np.median(jitter)))


class _Curve:
    """One frequency of all passes, as a Fourier series along the leg, for any delay beyond the moment `guess`."""

    def __init__(self, passes: Sequence[Pass], column: int, frequency: float, guess: float) -> None:
        self._passes, self._guess = passes, guess
        self._values = np.concatenate([one.values[:, column] for one in passes])
        # Magnitudes have no phase to take out.
        self._k = wavenumber(frequency) if self._values.imag.any() else 0.0
        self._places = [
            _through(
                track.times, np.c_[_way(track, passes[0].track), np.linalg.norm(track.table[:, :3], axis=1)]
            )
            for track in (one.track for one in passes)
        ]
        top = int(BANDWIDTH * EXTENSION * len(passes[0].starts) / 2) + 1
        self._orders = np.arange(-top, top + 1)

    def best(self, about: float, reach: float, step: float) -> float:
        """The likeliest delay within `reach` seconds of one, first among trials that are a `step` apart."""
        trials = about + np.arange(-np.ceil(reach / step), reach / step + 1) * step
        near = min(trials.tolist(), key=self._cost)
        return float(
            minimize_scalar(self._cost, bounds=(near - step, near + step), options={"xatol": 1e-6}).x
        )

    def errors(self, delay: float) -> tuple[float, float]:
        """The standard error of that delay, and the rms jitter.

        A sweep that is late by t is off by g t, with g the field's rate of change. Noise is as large across g as
        along it, so what the residual has more along g is jitter.
        """
        amplitudes, residual = self._fit(delay)
        rate = (self._basis(delay + INSTANT) - self._basis(delay - INSTANT)) @ amplitudes / (2 * INSTANT)
        power, turned = abs(rate) ** 2 + 1e-100, residual * rate.conj() * np.sqrt(len(rate) / self._freedom)
        jitter = max(np.sum(turned.real**2 - turned.imag**2), 0) / np.sum(power**2)
        variance = np.sum(turned.real**2) / np.sum(power) ** 2 + INSTANT**4
        return float((1 / variance + LIKELY_DELAY**-2) ** -0.5), float(min(np.sqrt(jitter), LIKELY_DELAY))

    @property
    def _freedom(self) -> float:
        """The samples less the unknowns. Those of the series beyond the leg's ends take up nothing."""
        return len(self._values) - len(self._orders) / EXTENSION

    def _cost(self, delay: float) -> float:
        """Twice the negative log-likelihood, with the noise unknown."""
        left = np.sum(abs(self._fit(delay)[1]) ** 2) + 1e-100
        return float(self._freedom * np.log(left) + (delay / LIKELY_DELAY) ** 2)

    def _fit(self, delay: float) -> tuple[Complex, Complex]:
        basis = self._basis(delay)
        gram = basis.conj().T @ basis + 1e-9 * np.eye(len(self._orders))
        amplitudes = np.linalg.solve(gram, basis.conj().T @ self._values)
        return amplitudes, self._values - basis @ amplitudes

    def _basis(self, delay: float) -> Complex:
        """exp(2 pi j m s / EXTENSION - j k r), at a share s of the way and a distance r from the origin."""
        way, distance = np.vstack(
            [
                places(one.starts + self._guess + delay)
                for one, places in zip(self._passes, self._places, strict=True)
            ]
        ).T
        return np.exp(
            1j * (np.outer(way, self._orders) * 2 * np.pi / EXTENSION - self._k * distance[:, None])
        )


def _through(times: Real, rows: Real) -> Callable[[Real], Real]:
    """Cubics through the rows (K, M), which follow a ramp or an arc where a controller reports seldom."""
    if len(times) < 2:
        return lambda wanted: np.broadcast_to(rows[0], (*wanted.shape, rows.shape[1]))
    slopes = np.gradient(rows, times, axis=0)
    slopes[[0, -1]] = 0
    spline = CubicHermiteSpline(times, rows, slopes)
    return lambda wanted: spline(np.clip(wanted, times[0], times[-1]))


def _way(track: TimedPoses, first: TimedPoses) -> Real:
    """Each reading's share of the way along the `first` pass: by its own way's length, and then by projection."""

    def covered(points: Real) -> Real:
        return np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())

    points, line = track.table * LEVER, first.table * LEVER
    own, along = covered(points), covered(line)
    backwards = np.linalg.norm(points[0] - line[-1]) < np.linalg.norm(points[0] - line[0])
    share = 1 - own / own[-1] if backwards else own / own[-1]
    before, here, after = (
        np.column_stack([np.interp(share + shift, along / along[-1], part) for part in line.T])
        for shift in (-0.02, 0, 0.02)
    )
    return share + dot(points - here, unit(after - before)) / along[-1]
