"""Gain, efficiency and radiated power: what a pattern gives once it has an absolute scale."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding, as_findings, reported
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.units import C0, ETA, GHZ, db10, in_ghz
from nearfar.analysis.formats.text import find_table
from nearfar.analysis.pattern.budget import STANDARD
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.summary import along_band, budget_at

# One value for the whole band, or frequencies (Hz) and values, which are interpolated.
Curve: TypeAlias = complex | tuple[ArrayLike, ArrayLike]
GAIN_COLUMNS = ("freq_ghz", "gain_dbi")
ROUNDING = 1.001  # derived: an efficiency that prints as 100 % is not over it
SAME_FREQUENCY = 1e-6  # relative; chosen, for the rounding in files
MISMATCH = "mismatch between the cables and the antennas"
NO_STANDARD = "the error of the gain standard or the calibration (none stated)"
NO_SCALE = Finding(
    "no-scale",
    "the scan has no absolute scale, so it gives directivity but no gain: that needs a reference antenna's "
    "scan and gain, or a through calibration and the probe's gain",
)


@dataclass(frozen=True, eq=False)
class Gain:
    """Figures at the beam's peak, as power ratios, at each frequency (Hz). None is what is not known.

    Attributes
    ----------
    realised
        The gain relative to the power that is offered to the AUT, so with its mismatch counted as loss.
    mismatch
        1 - |S11|^2, the share of that power that the AUT accepts.
    input_power
        The power that is offered, in watts.
    spoiled
        The frequencies that time gating left unreliable.
    inherited
        The warnings of the patterns that it came from.
    patterns
        The AUT's, and any reference antenna's.
    standard_accuracy_db
        The half-width of the 95 % interval of the gain and the level that set the scale.
    """

    method: str
    aut: AUT
    frequencies: Real
    directivity: Real
    realised: Real | None
    mismatch: Real | None
    input_power: float | None
    spoiled: tuple[float, ...]
    inherited: tuple[str, ...]
    patterns: tuple[Pattern, ...] = field(default=(), repr=False)
    standard_accuracy_db: float | None = None

    @cached_property
    def uncertainty_db(self) -> Real | None:
        """The half-width of the 95 % interval of either gain: from each scan, and from the standard.

        Unseen back power is no part of it, as a gain needs only the peak. None if no pattern was measured.
        """
        scans = [
            [assessed[pattern.index(f)].level_db for f in self.frequencies]
            for pattern in self.patterns
            if (assessed := along_band(pattern))
        ]
        if self.realised is None or not scans:
            return None
        return np.hypot(np.linalg.norm(scans, axis=0), self.standard_accuracy_db or 0)

    @property
    def unreliable_frequencies(self) -> tuple[float, ...]:
        """Those (Hz) that time gating distorted: the plain name for `spoiled`."""
        return self.spoiled

    @property
    def gain(self) -> Real | None:
        """Relative to the accepted power."""
        return None if self.realised is None or self.mismatch is None else self.realised / self.mismatch

    @property
    def efficiency(self) -> Real | None:
        """Radiated over accepted power."""
        return None if self.gain is None else self.gain / self.directivity

    @property
    def total_efficiency(self) -> Real | None:
        """Radiated over offered power."""
        return None if self.realised is None else self.realised / self.directivity

    @property
    def eirp(self) -> Real | None:
        """In watts."""
        return None if self.realised is None or self.input_power is None else self.realised * self.input_power

    @property
    def radiated_power(self) -> Real | None:
        """In watts."""
        return None if self.eirp is None else self.eirp / self.directivity

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.total_efficiency is None:
            return (*self.inherited, NO_SCALE)
        share = self.total_efficiency if self.efficiency is None else self.efficiency
        if share.max() <= ROUNDING:
            return self.inherited
        where = in_ghz(self.frequencies[share > ROUNDING])
        advice = "the calibration and the gains that were given"
        text = f"the efficiency is over 100 % at {where}, up to {100 * share.max():.1f} %: check {advice}"
        return (*self.inherited, Finding("efficiency", text, efficiency=share.max()))

    def summary(self) -> dict[str, Any]:
        """Every figure, in the units that people read and ready for JSON."""

        def level(ratio: Real | None, unit: float = 1.0) -> Real | None:
            return None if ratio is None else db10(ratio / unit)

        def interval(ratio: Real | None) -> Real | None:
            if ratio is None or self.uncertainty_db is None:
                return None
            return db10(ratio)[:, None] + np.outer(self.uncertainty_db, [-1, 1])

        columns = {
            "freq_ghz": (self.frequencies / GHZ).round(9),
            "directivity_dbi": level(self.directivity),
            "gain_dbi": level(self.gain),
            "realised_gain_dbi": level(self.realised),
            "gain_interval_dbi": interval(self.gain),
            "realised_gain_interval_dbi": interval(self.realised),
            "mismatch_db": level(self.mismatch),
            "efficiency": self.efficiency,
            "total_efficiency": self.total_efficiency,
            "radiated_power_dbm": level(self.radiated_power, 1e-3),
            "eirp_dbm": level(self.eirp, 1e-3),
            "spoiled": np.isin(self.frequencies, self.spoiled),
        }
        rows = [
            {name: None if values is None else values[i].tolist() for name, values in columns.items()}
            for i in range(len(self.frequencies))
        ]
        own = self.patterns[0].summary() if self.patterns else {"frequencies": [], "not_covered": []}
        for row, figures in zip(rows, own["frequencies"], strict=False):
            row |= {key: figures.get(key) for key in ("directivity_interval_dbi", "back_power_percent")}
        missing = own["not_covered"]
        if self.uncertainty_db is not None:
            missing = [*missing, MISMATCH, *([NO_STANDARD] if self.standard_accuracy_db is None else [])]
        return {
            "method": self.method,
            **reported(self.warnings),
            "not_covered": missing,
            "budget": self._budget(),
            "frequencies": rows,
        }

    def _budget(self) -> dict[str, Any] | None:
        """The AUT's, with the standard and any reference antenna's scan counted in the gain."""
        if self.uncertainty_db is None or (budget := budget_at(self.patterns[0])) is None:
            return None
        middle = self.patterns[0].index()
        if reference := self.patterns[1:] and budget_at(self.patterns[1], self.frequencies[middle]):
            for term, theirs in zip(budget["terms"], reference["terms"], strict=True):
                if term["gain_db"] is not None:
                    term["gain_db"] = float(np.hypot(term["gain_db"], theirs["gain_db"] or 0))
        if (stated := self.standard_accuracy_db) is not None:
            budget["terms"][STANDARD - 1] |= {
                "status": "stated",
                "basis": f"{stated:g} dB",
                "gain_db": stated,
            }
        budget["total"]["gain_db"] = float(self.uncertainty_db[middle])
        return budget


@working("working out the gain")
def measure_gain(
    pattern: Pattern,
    *,
    reference: Pattern | None = None,
    reference_gain_dbi: Curve | None = None,
    through: Curve | None = None,
    probe_gain_dbi: Curve | None = None,
    reflection: Curve | None = None,
    input_power: float | None = None,
    standard_accuracy_db: float | None = None,
) -> Gain:
    """Put a pattern on an absolute scale, by one of two pairs of arguments.

    With the peak intensity U = |r E|^2 / (2 eta), the realised gain is::

        G = G_reference U / U_reference                                  by substitution
        G = (4 pi r |S21| / (wavelength |S21_through|))^2 / G_probe      directly, from Friis's equation
        G = 4 pi U / P                                                   for a field in V/m

    The gain is G / (1 - |S11|^2), and the efficiency is that over the directivity. A gain or an S-parameter
    below is one value for the whole band, or a pair of frequencies (Hz) and values, which are interpolated.

    Parameters
    ----------
    pattern
        The AUT's far field.
    reference, reference_gain_dbi
        Substitution: the pattern of a known antenna, measured with the same probe, cables and settings, and
        its peak realised gain.
    through, probe_gain_dbi
        Direct: S21 with the AUT's and the probe's cables joined (1 if the analyser is calibrated there), and
        the probe's realised gain on its axis.
    reflection
        The AUT's S11, which separates mismatch from loss.
    input_power
        Offered to the AUT, in watts, for the radiated power and the EIRP. For a scan in V/m it is the power
        at which the field was taken, and sets the scale by itself.
    standard_accuracy_db
        How well the reference antenna's gain is known, or the probe's gain and the through level together: the
        half-width of a 95 % interval. It widens that of the result.

    Returns
    -------
    Gain
        The `realised` gain, `gain`, `directivity` and `efficiency` as power ratios, and the `eirp` and
        `radiated_power` in watts, at each frequency. What cannot be known is None. `uncertainty_db` is
        the half-width of the gains' 95 % interval.

    Examples
    --------
    >>> from nearfar.devices import sim
    >>> known, half = sim.dipole().pattern(10e9), sim.dipole().weighted(0.5).pattern(10e9)
    >>> measure_gain(half, reference=known, reference_gain_dbi=1.76).total_efficiency.round(2).tolist()
    [0.25]
    """
    if (reference is None) != (reference_gain_dbi is None):
        raise InputError("gain by substitution needs both the reference antenna's scan and its gain")
    if (through is None) != (probe_gain_dbi is None):
        raise InputError("direct gain needs both the through calibration and the probe's gain")
    if reference is not None and through is not None:
        raise InputError("give a reference antenna or a through calibration, not both")
    if input_power is not None and not 0 < input_power < np.inf:
        raise InputError(f"the input power must be positive, not {input_power:g} W")
    if standard_accuracy_db is not None and not 0 <= standard_accuracy_db < np.inf:
        raise InputError(f"the standard's accuracy must be 0 dB or more, not {standard_accuracy_db:g}")
    if any(each.quantity == "s11" for each in (pattern, reference) if each):
        raise InputError("a one-port scan has no absolute scale, so it gives no gain")
    band, spoiled, inherited = pattern.frequencies, pattern.spoiled, pattern.warnings
    peaks = [pattern.peak(f) for f in band]
    intensity = np.array([peak.intensity for peak in peaks])
    method, realised, mismatch = "none", None, None
    if reference is not None and reference_gain_dbi is not None:
        if reference.absolute != pattern.absolute:
            raise InputError("one scan holds a field in V/m and the other S21, so their scales differ")
        known = 10 ** (_along(reference_gain_dbi, band, "the reference antenna's gain") / 10)
        method, realised = "substitution", known * intensity / _reference_intensity(reference, band)
        spoiled += reference.spoiled
        inherited += tuple(
            f.prefixed("reference: ") for f in as_findings(reference.warnings) if f not in inherited
        )
    elif through is not None and probe_gain_dbi is not None:
        if pattern.absolute:
            raise InputError("the scan holds a field in V/m, to which a through calibration does not apply")
        cables = _along(through, band, "the through calibration", magnitude=True)
        if not cables.all():
            raise InputError(f"the through calibration is zero at {in_ghz(band[cables == 0])}")
        probe = 10 ** (_along(probe_gain_dbi, band, "the probe's gain") / 10)
        # Friis's equation, with r |S21| the far field's magnitude.
        method, realised = "direct", 2 * ETA * intensity * (4 * np.pi * band / C0 / cables) ** 2 / probe
    elif pattern.absolute:
        if input_power is None:
            raise InputError("the scan holds a field in V/m: give the input power at which it was taken")
        method, realised = "field", 4 * np.pi * intensity / input_power
    if reflection is not None:
        mismatch = 1 - _along(reflection, band, "the AUT's S11", magnitude=True) ** 2
        if (mismatch <= 0).any():
            raise InputError(f"the AUT's S11 is 0 dB or more at {in_ghz(band[mismatch <= 0])}")
    directivity = np.array([peak.directivity for peak in peaks])
    patterns = (pattern, reference) if reference else (pattern,)
    return Gain(
        method,
        pattern.aut,
        band,
        directivity,
        realised,
        mismatch,
        input_power,
        spoiled,
        inherited,
        patterns,
        standard_accuracy_db,
    )


def read_gain_table(path: str | Path) -> tuple[Real, Real]:
    """Frequencies (Hz) and gains (dBi), from the columns freq_ghz and gain_dbi."""
    ghz, dbi = find_table(Path(path), GAIN_COLUMNS).read(GAIN_COLUMNS).T
    return ghz * GHZ, dbi


def _reference_intensity(reference: Pattern, band: Real) -> Real:
    missing = [f for f in band if not np.isclose(reference.frequencies, f, rtol=SAME_FREQUENCY).any()]
    if missing:
        raise InputError(
            f"the reference antenna was not measured at {in_ghz(missing)}, only at "
            f"{in_ghz(reference.frequencies)}"
        )
    return np.array([reference.peak(f).intensity for f in band])


def _along(curve: Curve, band: Real, name: str, magnitude: bool = False) -> Real:
    """A curve's values in the band. Phases turn too fast to be interpolated, and are not needed."""
    where, given = curve if isinstance(curve, tuple) else (band, np.full(len(band), curve))
    frequencies = np.atleast_1d(np.asarray(where, float))
    values = np.atleast_1d(np.abs(given) if magnitude else np.asarray(given, float))
    if frequencies.shape != values.shape or not len(values) or not np.isfinite([frequencies, values]).all():
        raise InputError(f"{name} needs one finite value for each frequency")
    order = np.argsort(frequencies)
    frequencies, values = frequencies[order], values[order]
    if (twice := (np.diff(frequencies) == 0) & (np.diff(values) != 0)).any():
        raise InputError(f"{name} has two values at {in_ghz(frequencies[1:][twice])}")
    if (outside := abs(band / band.clip(frequencies[0], frequencies[-1]) - 1) > SAME_FREQUENCY).any():
        raise InputError(
            f"{name} is given at {in_ghz(frequencies)}, which leaves out {in_ghz(band[outside])}"
        )
    return np.interp(band, frequencies, values)
