"""A far field in any table of named columns: CST's text export, a report of HFSS, or a lab's own."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.units import ETA
from nearfar.analysis.formats.patterns.components import (
    carried_on,
    from_cartesian,
    from_circular,
    from_ludwig3,
    to_cartesian,
)
from nearfar.analysis.formats.patterns.contents import Contents
from nearfar.analysis.formats.patterns.samples import Samples
from nearfar.analysis.formats.scans.assemble import tidy
from nearfar.analysis.formats.scans.geometry import angles_of
from nearfar.analysis.formats.scans.kind import CST_COMPONENT, field_of
from nearfar.analysis.formats.scans.names import Column, listed
from nearfar.analysis.formats.scans.options import ReadOptions
from nearfar.analysis.formats.scans.registry import reader_for
from nearfar.analysis.formats.scans.sheet import ReadLog, Sheet
from nearfar.analysis.formats.scans.values import Values, values_of

ONE_WATT = np.sqrt(2 * ETA / (4 * np.pi))  # derived: |r E| in volts where one watt has a gain of 1
# The names of each component, after any "E", "Gain" or the like. "h" and "v" are Ludwig's third definition.
NAMES = {
    "theta": "theta|th",
    "phi": "phi",
    "h": "l3x|h|horiz|horizontal",
    "v": "l3y|v|verti|vertical",
    "cross": "cross|crosspol|crosspolar|cx",
    "co": "co|copol|copolar",
    "right": "rhcp|rhc|right",
    "left": "lhcp|lhc|left",
    **{axis: axis for axis in "xyz"},
}
STEADIER = 1.01  # chosen, above rounding: by which a basis must keep the field near the axis from turning
PAIRS = (("theta", "phi"), ("h", "v"), ("cross", "co"), ("right", "left"))


def read(path: Path, options: ReadOptions) -> Contents:
    """Fields in V/m are taken to be at 1 m. CST's components of a directivity or gain become those of one watt."""
    log = ReadLog()
    sheet = reader_for(path)(path, options, log)
    if not isinstance(sheet, Sheet) or field_of(sheet, options) == "near":
        raise InputError(
            f"{path} is not a far-field file: it holds positions, a radius or a distance, or no angles. "
            "If it is one all the same, give `field='far'`"
        )
    with np.errstate(all="ignore"):  # absurd numbers end as errors of our own
        tidy(sheet, log)
        theta, phi = np.degrees(angles_of(sheet, options, log)).round(9)
        totals, is_cst = _totals_db(sheet), any(CST_COMPONENT.match(c.label) for c in sheet.columns)
        in_volts = any(c.volts for c in sheet.columns)
        _keep_components(sheet, powers=is_cst and bool(totals) and not in_volts)
        sets = _named(sheet, values_of(sheet, options, log), options, log)
        if log.questions:
            raise InputError(f"{path}: {'; '.join(log.questions)}")
        unit, parts = ONE_WATT if is_cst and not in_volts else 1.0, []
        for frequency, rows, named in _by_frequency(sets):
            values = unit * _spherical(path, theta[rows], phi[rows], named, log)
            values = values.conj() if options.time_convention == "-jwt" else values
            part = Samples(frequency, theta[rows], phi[rows], values)
            total = totals.get(frequency) or totals.get(None)
            parts.append(part.stating(total[0], total[1][rows]) if total else part)
    both = sheet.quantity != "magnitude" and len({one.channel for one in sets}) > 1
    kind = "CST far field" if is_cst else "far-field table"
    facts = {"absolute": in_volts, "dual_polarised": both}
    return Contents(path, kind, parts, tuple(dict.fromkeys(log.warnings)), facts, unit=unit)


def _component(channel: str) -> str | None:
    prefix = r"(?:e|dir|directivity|(?:reali[sz]ed)?gain)?"
    return next((name for name, words in NAMES.items() if re.fullmatch(f"{prefix}({words})", channel)), None)


def _totals_db(sheet: Sheet) -> dict[float | None, tuple[str, Real]]:
    """By the frequency in its name, if any: what the first column of a total level is of, and its values in dB."""
    totals: dict[float | None, tuple[str, Real]] = {}
    for c, data in zip(sheet.columns, sheet.data, strict=True):
        if c.level and c.frequency not in totals:
            totals[c.frequency] = c.level, data if c.unit == "db" or data.min() < 0 else 10 * np.log10(data)
    return totals


def _keep_components(sheet: Sheet, powers: bool) -> None:
    """Leave out totals, axial ratios and the like. With `powers`, linear magnitudes are squares of the field."""
    named = any(c.is_value and _component(c.channel) for c in sheet.columns)
    for i, c in enumerate(sheet.columns):
        if c.is_value and named and not _component(c.channel):
            sheet.columns[i] = Column(c.label)
        elif c.role == "mag" and c.unit != "db" and (powers or c.level) and sheet.data[i].min() >= 0:
            sheet.columns[i], sheet.data[i] = replace(c, unit="linear"), np.sqrt(sheet.data[i])
    labels = [c.label for c in sheet.columns]
    known = any(_component(c.channel) for c in sheet.columns if c.role == "mag")
    if not known and any(map(CST_COMPONENT.match, labels)):
        raise InputError(
            f"{sheet.path}: export the E-field, the directivity or a gain, with spherical or Ludwig-3 axes, "
            f"in place of {listed(labels[2:])}"
        )


def _named(sheet: Sheet, sets: list[Values], options: ReadOptions, log: ReadLog) -> list[Values]:
    """With each channel as a key of `NAMES`. In `polarisation=`, x and y are Ludwig's."""
    channels = list(dict.fromkeys(one.channel for one in sets))
    given = [{"x": "h", "y": "v"}.get(name.lower(), name.lower()) for name in options.polarisation or ()]
    names = [_component(name) for name in given or channels]
    if len(names) != len(channels) or None in names or len(set(names)) < len(names):
        log.ask(
            f"the components are not known for {listed([name or sheet.path.name for name in channels])}: "
            "give `polarisation=` for each, as theta, phi, x, y, rhcp or lhcp"
        )
        return []
    return [replace(one, channel=str(names[channels.index(one.channel)])) for one in sets]


def _by_frequency(sets: list[Values]) -> list[tuple[Any, Any, dict[str, Complex]]]:
    """Each frequency (Hz, or None), its rows, and its components there."""
    if isinstance(column := sets[0].frequency, np.ndarray):
        rows = {float(f): np.flatnonzero(column == f) for f in np.unique(column)}
        return [(f, at, {one.channel: one.values[at] for one in sets}) for f, at in rows.items()]
    named: dict[Any, dict[str, Complex]] = {}
    for one in sets:
        named.setdefault(one.frequency, {})[one.channel] = one.values
    return [(f, slice(None), components) for f, components in named.items()]


def _spherical(path: Path, theta: Real, phi: Real, named: dict[str, Complex], log: ReadLog) -> Complex:
    """E_theta and E_phi (M, 2) from the most complete basis. A component that is missing is zero."""
    pair = max(PAIRS, key=lambda pair: len(named.keys() & set(pair)))
    if named.keys() >= set("xyz"):
        return from_cartesian(np.column_stack([named[axis] for axis in "xyz"]), theta, phi)
    if not (held := named.keys() & set(pair)):
        raise InputError(f"{path}: a far field in x, y and z needs all three")
    if len(held) == 1:
        log.warn("one-polarisation", f"{path.name} holds one component, and the other is taken as zero")
    values = np.column_stack([named.get(name, np.zeros(len(theta), complex)) for name in pair])
    if pair[0] == "cross":
        text = f"{path.name} does not say which way co-polar is, so it is taken along y, as in CST"
        log.warn("polarisation", f"{text}: see `polarisation=`")
    if pair[0] in ("h", "cross"):
        return from_ludwig3(values, phi)
    if pair[0] == "right":
        # The hands may refer to either pair. With the wrong one, the field turns with phi near the axis.
        values = from_circular(*values.T)
        ring = abs(theta) == abs(theta).min()
        as_ludwig3 = from_ludwig3(values, phi)
        steady, steady_as_ludwig3 = (
            abs(to_cartesian(v[ring], theta[ring], phi[ring]).mean(axis=0)).sum()
            for v in (values, as_ludwig3)
        )
        if steady_as_ludwig3 > STEADIER * steady:
            return as_ludwig3
    return carried_on(theta, phi, values)
