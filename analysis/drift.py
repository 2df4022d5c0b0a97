"""Drift of the instruments and cables, from traces taken again and again at one pose."""

import numpy as np

from nearfar.analysis.arrays import Complex, Real

WEAKEST = 0.05  # of the scan's peak: a weaker reference would add more noise than it takes out drift


def interpolate(times: Real, known_times: Real, known: Complex) -> Complex:
    """Traces (K, F) at other times (N,), linearly. After the last, as in a run cut short, for one more interval."""
    if len(known) > 1:
        known_times, known = (np.concatenate([v, 2 * v[-1:] - v[-2:-1]]) for v in (known_times, known))
    place = np.interp(times, known_times, np.arange(len(known)))
    before = place.astype(int)
    share = (place - before)[:, None]
    return known[before] * (1 - share) + known[np.minimum(before + 1, len(known) - 1)] * share


def drift_factor(times: Real, reference_times: Real, drift: Complex) -> Complex:
    """The drift (K, F) at other times, interpolated in level and in phase."""
    logarithm = np.log(abs(drift)) + 1j * np.unwrap(np.angle(drift), axis=0)
    return np.exp(interpolate(times, reference_times, logarithm))


def without_empty(values: Complex, empty: Complex, mean: Complex) -> Complex:
    """S11 (N, F) less the empty S11 of the same moments, whose change from its mean shows the cable's drift."""
    floor = 0.1 * np.mean(abs(mean) ** 2) + 1e-4  # where the AUT is well matched, it shows nothing
    return (values - empty) * (abs(mean) ** 2 + floor) / (empty * mean.conj() + floor)
