"""What a far-field file holds, and the Pattern that it makes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding, as_findings
from nearfar.analysis.core.scan import nearest_frequency
from nearfar.analysis.core.units import ETA, GHZ, db10, db20, in_ghz
from nearfar.analysis.formats.patterns.lines import LARGEST_NUMBER, NUMBER, frequency_in
from nearfar.analysis.formats.patterns.samples import Samples, gridded
from nearfar.analysis.formats.text import naming, number
from nearfar.analysis.pattern.details import Details
from nearfar.analysis.pattern.directivity import intensity
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.tabulated import WIDEST_GAP, Table, Tabulated

COARSE_DB = -45.0  # of the peak; chosen, below the error of a good scan
BAND = (1e3, 1e16)  # Hz; chosen: a frequency outside it has the wrong unit
MAX_POWER_RATIO = 2  # between the stated power and the field's own; chosen
EFFICIENCIES = (0.3, 1.1)  # radiated over fed power, at which a level is believed to be a gain; chosen
NORMALISED_DB = 0.005  # chosen, for rounding: a stated level that peaks this near to 0 dB has been normalised
LEAST_CAP = np.radians(80)  # chosen: a hemisphere, less a last step where a model's field is zero


@dataclass(frozen=True, eq=False)
class Modes:
    """Hansen's coefficients, as `SphericalWaves` takes them."""

    frequency: float | None
    values: Complex
    fed: float | None = None


@dataclass(frozen=True, eq=False)
class Contents:
    """A part for each frequency. `facts` are keywords of Pattern, and `axis` is the valid region's.

    `unit` is the volts that a 1 in the file stands for. With `assumed_feed`, the power fed in is a program's
    habit, which the file does not state.
    """

    path: Path
    kind: str
    parts: Sequence[Samples | Modes]
    warnings: tuple[str, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)
    axis: Real | None = None
    unit: float = 1.0
    assumed_feed: bool = False

    @property
    def frequencies(self) -> Real:
        return np.array([part.frequency for part in self.parts], float)

    def at(self, frequencies: ArrayLike | None) -> Self:
        """With the parts named by frequency, in rising order, and only those that are wanted."""
        wanted = None if frequencies is None else np.atleast_1d(np.asarray(frequencies, float))
        named = self if all(part.frequency is not None for part in self.parts) else self._named(wanted)
        known, order = np.unique(named.frequencies, return_index=True)
        if not (BAND[0] <= known[0] and known[-1] <= BAND[1]):
            raise InputError(f"{self.path}: the frequency cannot be {in_ghz(known)}; check its unit")
        if len(known) < len(self.parts):
            twice = np.delete(named.frequencies, order)[0]
            raise InputError(f"{self.path} holds more than one far field at {in_ghz(twice)}")
        with naming(self.path):
            chosen = (
                order if wanted is None else order[np.unique([nearest_frequency(known, f) for f in wanted])]
            )
        for part in (parts := [named.parts[i] for i in chosen]):
            if not 1 / LARGEST_NUMBER < (top := abs(part.values).max()) < 1e3 * LARGEST_NUMBER:
                state = "zero" if top < 1 else "too large, or not a number,"
                raise InputError(f"{self.path}: the field is {state} at {in_ghz(part.frequency or 0)}")
        return replace(named, parts=parts)

    def _named(self, wanted: Real | None) -> Self:
        count, found = len(self.parts), self.warnings
        in_name = frequency_in(self.path.stem)
        if not in_name and (monitor := re.search(rf"\(f={NUMBER}\)", self.path.name, re.IGNORECASE)):
            in_name = number(monitor[1]) * GHZ  # CST leaves the unit out
        if wanted is None and count == 1 and in_name:
            wanted = np.array([in_name])
            text = f"the frequency, {in_ghz(wanted)}, is from the name {self.path.name}"
            found += (Finding("frequency-from-name", f"{text}; `frequencies=` sets another"),)
        if wanted is None or len(wanted) != count:
            what = "its frequency" if count == 1 else f"the frequencies of its {count} far fields, in order"
            raise InputError(
                f"{self.path} does not name {what}: give `frequencies=`. "
                "To use it as a probe's pattern, first convert it to .nc with that setting"
            )
        parts = [replace(part, frequency=f) for part, f in zip(self.parts, wanted.tolist(), strict=True)]
        return replace(self, parts=parts, warnings=found)

    def pattern(self) -> Pattern:
        try:
            with naming(self.path), np.errstate(all="ignore"):
                made = self._from_modes() if isinstance(self.parts[0], Modes) else self._from_samples()
        except InputError as fault:  # a row that was skipped may be the cause
            skipped = [found for found in as_findings(self.warnings) if found.code == "left-out"]
            raise InputError("; ".join([str(fault), *skipped])) from None
        # Our own files keep what was found of the file that they came from.
        kept = {found.code for found in as_findings(self.warnings)} & {"part-sphere", "half-cuts"}
        new = [found for found in made.findings if found.code not in kept]
        return replace(made, method=self.kind, warnings=(*self.warnings, *new), **self.facts)

    def _from_modes(self) -> Pattern:
        from nearfar.analysis.transforms.spherical import SphericalWaves

        waves = [
            SphericalWaves(f, p.values) for f, p in zip(self.frequencies.tolist(), self.parts, strict=True)
        ]
        pattern = Pattern(waves)
        gains = [
            Details(stated_gain_dbi=_dbi(pattern.peak(part.frequency).intensity, part.fed))
            if part.fed
            else Details()
            for part in self.parts
        ]
        return replace(pattern, details=gains)

    def _from_samples(self) -> Pattern:
        parts = [part for part in self.parts if isinstance(part, Samples)]
        tables, marks, disagree = map(list, zip(*map(gridded, parts), strict=True))
        first, name = tables[0], self.path.name
        text = (
            "rows for one and the same direction disagree: check the polarisation basis and the angles' unit"
        )
        found = [Finding("file-inconsistent", text)] if any(disagree) else []
        if not all(np.array_equal(t.theta, first.theta) and np.array_equal(t.phi, first.phi) for t in tables):
            raise InputError("every frequency needs the same directions")
        # Formats that need the whole sphere have zeros where nothing is known.
        lit = np.any([table.values.any(axis=-1) for table in tables], axis=0)
        rows = max(int(np.flatnonzero(lit.any(axis=1))[-1]) + 1, 2) if lit.any() else 2
        rows = rows if rows < len(lit) - 1 else len(lit)
        lacks = _shortfall(first)
        tables = [replace(table, theta=table.theta[:rows], values=table.values[:rows]) for table in tables]
        for table in tables:
            if not intensity(table.values).any():
                raise InputError(f"the field is zero at {in_ghz(table.frequency)}")
        details = []
        for i, (part, table) in enumerate(zip(parts, tables, strict=True)):
            power, levels = self._levels(part, table, lacks, found)
            tables[i] = replace(table, power=power)
            details.append(levels)
        if tables[0].is_half_cuts:
            text = f"{name} holds half of each cut, so its beamwidths hold only if the beam is symmetric"
            found.append(Finding("half-cuts", text))
        region = Tabulated.of(tables[0], np.all(marks, axis=0)[:rows], self.axis)
        if (ripple := db20(max(table.unresolved(region.marked) for table in tables))) > COARSE_DB:
            text = (
                f"{name} is coarse or noisy: between its directions, errors may reach about {ripple:.0f} dB"
            )
            found.append(Finding("coarse-table", f"{text} relative to the peak", error_db=ripple))
        reach = np.arccos((tables[0].directions[lit[:rows]] @ region.axis).min().clip(-1, 1))
        reach = tables[0].span[1] if region.axis[2] == 1 else float(reach)
        return Pattern(tables, region=region, reach=reach, warnings=tuple(found), details=details)

    def _levels(
        self, part: Samples, table: Table, lacks: str, found: list[Finding]
    ) -> tuple[float | None, Details]:
        """The table's `power`, and the levels that the file states. Only what it holds is ever integrated."""
        name, summed = self.path.name, table.summed_power
        peak = part.peak or float(intensity(table.values).max())
        too_few = table.is_sparse or table.span[1] - table.span[0] < LEAST_CAP or part.peak is not None
        lacks = lacks or (_shortfall(table) or "a part of the sphere" if too_few else "")
        radiated, fed = (
            power if power and 1e-99 < power < np.inf else None for power in (part.radiated, part.fed)
        )
        if radiated and _dbi(peak, radiated) < NORMALISED_DB:  # no antenna's directivity is under 1
            radiated = None
        # A sum over a few cuts says nothing of the power, and one over a cap is its least.
        least, most = 0 if table.is_sparse or part.peak else summed, np.inf if lacks else summed
        if radiated and not least / MAX_POWER_RATIO < radiated < most * MAX_POWER_RATIO:
            text = f"the power that {name} states does not fit its field, and is ignored"
            found.append(Finding("file-inconsistent", text))
            radiated = None
        # A level that is normalised, or on an arbitrary scale, must not pass for a gain.
        if fed and self.assumed_feed and not least / EFFICIENCIES[1] < fed < most / EFFICIENCIES[0]:
            fed = None
        levels = part.levels.copy()
        if fed and abs(gain := _dbi(peak, fed)) > NORMALISED_DB:
            levels |= (
                Details(stated_gain_dbi=None, stated_realised_gain_dbi=gain)
                if part.realised
                else Details(stated_gain_dbi=gain)
            )
        if not lacks or (radiated and not table.is_sparse):
            return radiated, levels
        if radiated:
            meaning = "its directivity is the highest that it states there"
        elif levels or too_few:
            levels = levels or Details(peak_level_db=float(db10(2 * ETA * peak / self.unit**2)))
            meaning = "it gives no directivity, only its own highest level"
            if self.assumed_feed and "stated_gain_dbi" in levels:
                meaning += ", which is the gain if it is scaled to 4 pi watts as TICRA's files are"
            radiated = np.nan
        else:
            meaning = "its directivity counts only the power that it shows"
        found.append(Finding("part-sphere", f"{name} holds only {lacks}, so {meaning}"))
        return radiated, levels


def largest_request(
    path: Path, requests: dict[str, list[Samples]]
) -> tuple[list[Samples], tuple[Finding, ...]]:
    """Of a solver's requests by name, the one with the most directions, and a finding if there was a choice."""
    name = max(requests, key=lambda name: len(requests[name][0].theta))
    text = f"{path.name} holds {len(requests)} requests: using {name!r}, which has the most directions"
    return requests[name], (Finding("file-choice", text),) if len(requests) > 1 else ()


def _dbi(peak: float, power: float) -> float:
    """From the intensity in W/sr and the power in watts."""
    return float(db10(4 * np.pi * peak / power))


def _shortfall(table: Table) -> str:
    """What the table holds, in words, if that is less than the whole sphere."""
    low, high = np.degrees(table.span)
    words = [] if table.span == (0, np.pi) else [f"theta from {low:.4g} to {high:.4g} degrees"]
    if table.is_cones:
        words = [f"theta = {', '.join(f'{angle:.4g}' for angle in np.degrees(table.theta))} degrees"]
    elif (widest := np.diff(table.theta).max()) > WIDEST_GAP:
        words.append(f"cones up to {np.degrees(widest):.4g} degrees apart")
    if len(planes := np.unique(np.degrees(table.phi).round(3) % 180)) == 1:
        words.append(f"one cut, at phi = {planes[0]:.4g} degrees")
    elif table.gaps.max() > WIDEST_GAP:
        words.append(f"cuts up to {np.degrees(table.gaps.max()):.4g} degrees apart in phi")
    return ", in ".join(words)
