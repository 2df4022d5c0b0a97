"""From a sheet's columns to complex values, each set with its channel and frequency."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.units import GHZ, in_ghz, in_mm
from nearfar.analysis.formats.scans.names import IN_HERTZ, MIN_BARE_HZ, NUMBER, Column, listed
from nearfar.analysis.formats.scans.options import ANGLES, ReadOptions
from nearfar.analysis.formats.scans.sheet import ReadLog, Sheet, stated_frequency
from nearfar.analysis.formats.text import HERTZ, number

NAMED = re.compile(
    r"(?:s\d\d)?e?(?:pol)?(x|y|z|theta|phi|r|rho|h|v|horizontal|vertical|l3x|l3y)(?:pol)?(?:s\d\d)?"
)
SAME = {"h": "x", "horizontal": "x", "v": "y", "vertical": "y", "rho": "r"}
# The largest phase in a scan, by its unit. Chosen: from a good part of a half turn to just over a whole one.
IN_RADIANS, IN_DEGREES, HALF_TURN = (2.5, 6.3), (90, 360.1), 170
SAME_PLANE = 0.01  # of the distance, within which it chooses one plane of a stack; chosen
MIN_PHASES = 50  # chosen: so many samples show the phases' range


@dataclass(frozen=True)
class Values:
    """One value for each row, at one frequency (Hz) or at one for each row."""

    channel: str
    frequency: float | Real | None
    values: Complex


def component(channel: str) -> str | None:
    """The polarisation that a channel's name gives. A bare 'xpol' is as likely to be cross-polar."""
    found = None if "xpol" in channel else NAMED.fullmatch(channel)
    return SAME.get(found[1], found[1]) if found else None


def values_of(sheet: Sheet, options: ReadOptions, log: ReadLog) -> list[Values]:
    """Each set of values. One whose frequency the file does not state has None."""
    groups: dict[tuple[str, float | None, int], dict[str, tuple[Column, Real]]] = {}
    seen: Counter[tuple[str, float | None, str]] = Counter()
    values = [(c, data) for c, data in zip(sheet.columns, sheet.data, strict=True) if c.is_value]
    values = _at_one_height(values, options, log)
    for c, data in values:
        channel = c.channel if len(values) > 2 else min(values[0][0].channel, values[-1][0].channel, key=len)
        channel = c.channel if c.role == "complex" else channel
        seen[channel, c.frequency, c.role] += 1
        groups.setdefault((channel, c.frequency, seen[channel, c.frequency, c.role]), {})[c.role] = c, data
    if groups and all(parts.keys() == {"mag"} for parts in groups.values()):
        sheet.quantity = "magnitude"
        text = f"{sheet.path} has no phase, so it is read as magnitudes alone; if it has one, see `columns=`"
        log.warn("no-phase", text)
    found = []
    for (channel, frequency, repeat), parts in groups.items():
        name = channel if repeat == 1 else f"{channel} #{repeat}"
        if sheet.quantity == "magnitude":
            level, scale = _linear(*parts["mag"], options, log)
            log.note("values", f"magnitude ({scale}) alone")
            found.append(Values(name, frequency, level + 0j))
        elif (joined := _joined(parts, options, log)) is not None:
            found.append(Values(name, frequency, joined))
        elif len(groups) > 1:
            alone = listed([c.label for c, _ in parts.values()])
            log.warn("left-out", f"{sheet.path}: {alone} has no partner and was left out")
    if not found:
        advice = "name them with `columns=`, such as x,y,re,im"
        if any(c.channel == "magnetic" for c in sheet.columns):
            advice = "export the electric field, not the magnetic"
        raise InputError(
            f"{sheet.path}: no real and imaginary parts, or magnitude and phase, were recognised among "
            f"{listed([c.label for c in sheet.columns])}; {advice}"
        )
    return _stated_frequencies(sheet, _one_parameter(sheet, found, options, log), options, log)


def chosen_surface(distances: Real, options: ReadOptions, log: ReadLog, what: str = "planes") -> int:
    """Which of several surfaces, at these distances in metres, `distance=` chooses."""
    nearest = int(abs(distances - (options.distance or 0)).argmin())
    if options.distance is None or abs(distances[nearest] - options.distance) > SAME_PLANE * options.distance:
        log.ask(f"there are {len(distances)} {what}, at {in_mm(distances[:12])}: choose one with `distance=`")
    return nearest


def _at_one_height(
    values: list[tuple[Column, Real]], options: ReadOptions, log: ReadLog
) -> list[tuple[Column, Real]]:
    """Of values whose names give their planes, as Ex_45mm and Ex_60mm do, those of one."""
    heights = np.unique([c.height for c, _ in values if c.height is not None])
    if len(heights) < 2:
        return values
    height = heights[chosen_surface(heights, options, log)]
    log.note("plane", f"the one at {in_mm(height)}, of {len(heights)}")
    return [(c, data) for c, data in values if c.height in (None, height)]


def _scaled(column: Column, data: Real) -> Real:
    """Without the prefix of its unit."""
    return data * column.volts if column.volts else data


def _joined(parts: dict[str, tuple[Column, Real]], options: ReadOptions, log: ReadLog) -> Complex | None:
    if "complex" in parts:
        log.note("values", "complex")
        return _scaled(*parts["complex"]) + 0j
    if {"re", "im"} <= parts.keys():
        log.note("values", "real and imaginary parts")
        return _scaled(*parts["re"]) + 1j * _scaled(*parts["im"])
    if not {"mag", "phase"} <= parts.keys():
        return None
    (level, scale), (angle, phase) = _linear(*parts["mag"], options, log), parts["phase"]
    widest, name = abs(phase).max(), options.phase_unit or angle.unit
    if name not in ANGLES:
        name = "rad" if IN_RADIANS[0] < widest < IN_RADIANS[1] else ""
        name = "deg" if IN_DEGREES[0] < widest < IN_DEGREES[1] else name
    unlikely = 0 < widest < IN_RADIANS[1] if name == "deg" else HALF_TURN < widest < IN_DEGREES[1]
    if not name:
        log.ask(f"the unit of {angle.label!r} is not known: give `phase_unit=` as deg or rad")
    elif unlikely and not options.phase_unit and len(phase) > MIN_PHASES:
        log.warn("units", f"the phases, in {name}, reach {widest:.3g}: check the unit, and see `phase_unit=`")
    log.note("values", f"magnitude ({scale}) and phase ({name or '?'})")
    return level * np.exp(1j * phase * ANGLES.get(name, 1.0))


def _linear(size: Column, level: Real, options: ReadOptions, log: ReadLog) -> tuple[Real, str]:
    """A column of magnitudes as linear amplitudes, and the scale that it was in."""
    scale = options.magnitude or size.unit
    if scale not in ("db", "linear"):
        # No magnitude is negative, and levels in dB do not all lie between 0 and 1.
        scale = "db" if level.min() < 0 else "linear" if level.max() <= 1 else ""
    if not scale:
        log.ask(f"the scale of {size.label!r} is not known: give `magnitude=` as dB or linear")
    elif scale == "linear" and level.min() < 0:
        log.ask(f"{size.label!r} has negative values, so it is not linear: give `magnitude='dB'`")
    return _scaled(size, 10 ** (level / 20) if scale == "db" else level), scale.replace("db", "dB") or "?"


def _one_parameter(sheet: Sheet, found: list[Values], options: ReadOptions, log: ReadLog) -> list[Values]:
    names = [match[0] if (match := re.search(r"s\d\d", one.channel)) else "" for one in found]
    known = sorted(set(names) - {""})
    if not known:
        return found
    wanted = options.parameter or (known[0] if len(known) == 1 else "s21")
    if wanted not in known:
        raise InputError(f"{sheet.path} holds {', '.join(known).upper()}: choose one with `parameter=`")
    log.note("parameter", wanted.upper())
    if sheet.quantity != "magnitude":
        sheet.quantity = "s11" if wanted[1] == wanted[2] else "s21"
    elif wanted[1] == wanted[2]:
        raise InputError(f"{sheet.path} holds {wanted.upper()} without the phase that a one-port scan needs")
    return [one for one, name in zip(found, names, strict=True) if name == wanted]


def _stated_frequencies(
    sheet: Sheet, found: list[Values], options: ReadOptions, log: ReadLog
) -> list[Values]:
    """From the columns' names, from a column of their own, or from a remark."""
    if all(one.frequency for one in found):
        return found
    if any(one.frequency for one in found):
        raise InputError(f"{sheet.path}: only some columns name a frequency; skip the others with `columns=`")
    if pair := sheet.find("freq"):
        name = options.frequency_unit or pair[0].unit or ("hz" if pair[1].min() >= MIN_BARE_HZ else "")
        if name not in HERTZ:
            log.ask("the unit of the frequencies is not known: give `frequency_unit=` as Hz, MHz or GHz")
        return [replace(one, frequency=pair[1] * HERTZ.get(name, GHZ)) for one in found]
    stated = set(filter(None, map(stated_frequency, sheet.remarks)))
    if not stated and not options.frequencies and sheet.mention(r"beam\W+frequency"):
        # NSI lists its beams, each with a number and a frequency.
        beams = (re.match(rf"\W*\d+[\s;,]+({NUMBER})\W*([kmg]hz)", line.lower()) for line in sheet.remarks)
        stated = {number(beam[1]) * HERTZ[beam[2]] for beam in beams if beam}
    if len(stated) != 1 or len(options.frequencies or ()) > 1:
        return found
    return [replace(one, frequency=min(stated)) for one in found]


def with_frequencies(sheet: Sheet, found: list[Values], options: ReadOptions, log: ReadLog) -> list[Values]:
    """Where the file states none, they come from the options or from its name."""
    if found[0].frequency is not None:
        return found
    given = options.frequencies or ()
    if len(given) > 1:
        if len(given) != len(found) or any(component(one.channel) for one in found):
            raise InputError(
                f"{sheet.path} names no frequency, and does not hold a set of values for each of {in_ghz(given)}"
            )
        return [Values("", f, one.values) for f, one in zip(given, found, strict=True)]
    if given:
        frequency = given[0]
    elif named := IN_HERTZ.search(sheet.path.stem) or re.search(rf"\(f=({NUMBER})()\)", sheet.path.name):
        frequency = number(named[1]) * HERTZ[named[2].lower() or options.frequency_unit or "ghz"]
        text = f"the frequency is taken from the file's name as {in_ghz(frequency)}: see `frequencies=`"
        log.warn("frequency-from-name", text)
    else:
        several = len(found) > 2 and not any(component(one.channel) for one in found)
        each = ", one for each set of values" if several else ""
        log.ask(f"the frequency is not known: give `frequencies=`{each}{sheet.mention('freq')}")
        # To reach other questions.
        frequency, found = GHZ, [replace(found[0], channel="")] if several else found
    return [replace(one, frequency=frequency) for one in found]
