"""What a column or a variable holds, going by its name."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.formats.scans.options import ANGLES, LENGTHS
from nearfar.analysis.formats.text import HERTZ, PREFIXES, number

MIN_BARE_HZ = 1e7  # a frequency without a unit is in Hz from here up; chosen: in MHz it would be light
POSITIONS = ("x", "y", "z", "r", "theta", "phi")
VECTORS = ("px", "py", "pz", "nx", "ny", "nz")


def _words(**meanings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in meanings.items() for word in words.split()}


PARTS = _words(
    re="re real i",
    im="im imag imaginary q",
    mag="mag magnitude abs amp ampl amplitude level logmag linmag modulus",
    phase="phase pha phs ph arg ang angle cang",
)
ROLES = _words(
    x="x xx xs",
    y="y yy ys",
    z="z zz zs",
    r="r rho radius",
    theta="theta th",
    phi="phi",
    freq="f freq freqs frequency frequencies",
    pol="pol polarisation polarization chi",
    file="file filename",
) | {name: name for name in VECTORS}
UNITS = {unit: unit for unit in (*LENGTHS, *HERTZ, *ANGLES)} | _words(
    m="metre metres meter meters",
    mm="millimetre millimetres millimeter millimeters",
    deg="degs degree degrees",
    rad="radian radians",
    db="db dbm dbi",
    linear="lin linear",
    **{"in": "inch inches"},
)
FILLERS = _words(
    filler="pos position positions cor coor coord coords coordinate coordinates axis probe grid mesh vec vector "
    "list val vals value values scan robot measure measured meas data part field of name log"
)
COMPONENTS = r"[eh](?:[xyzr]|theta|phi|rho)|s\d\d|co|cross|cx|xpol|polar"
# Words that may be run together, as in ExRe and xCor.
_JOINED = "|".join(
    [
        COMPONENTS,
        "e|x|y|z",
        *sorted((w for w in (*PARTS, *ROLES, *UNITS, *FILLERS) if len(w) > 1), key=len)[::-1],
    ]
)
NUMBER = r"\d+(?:[.,]\d*)?(?:[ed][-+]?\d+)?"
IN_HERTZ = re.compile(rf"(?<![a-z\d.])f?({NUMBER})[\s_]*[\[(]?([kmgt]?hz)", re.IGNORECASE)
IN_METRES = re.compile(rf"(?:(?<![a-z])[zd][\s_=]*)?(?<![\d.s])({NUMBER})[\s_]*(mm|cm|m)(?![a-z])")
# A bare V may stand for vertical, so it is a unit only in square brackets or after a component of E.
VOLTS = re.compile(r"(?<![a-z])(db\s*\(?\s*)?(meg|[kmun]?)v(?:\s*(?:/|_per_)\s*([cm]?m)(?:eter)?)?(?![a-z])")
SURELY_VOLTS = re.compile(r"\[\s*v\s*\]|e_?(?:[xyz]|theta|phi)(?![a-z])")
# HFSS's reports: rE is a far field and NearE a near one, and " - Freq='10GHz' Phi='0deg'" follows a swept trace.
HFSS_COMPONENT = r"_?(?=(?:theta|phi|[xyz]|l3[xy]|[lr]hcp|total))"
FAR_E = re.compile(rf"(?:(?<![A-Za-z])rE|(?<=\w\()(?i:re))(?i:{HFSS_COMPONENT})")
NEAR_E = re.compile(rf"near_?e{HFSS_COMPONENT}", re.IGNORECASE)
VARIATION = re.compile(r"([$\w]+)\s*=\s*'([^']*)'")
LEVELS = _words(
    directivity="dir dirtotal directivity directivitytotal",
    gain="gain gaintotal",
    realised="grlz realizedgain realisedgain realizedgaintotal realisedgaintotal",
)
TURNTABLE = re.compile(r"(az|azim|azimuth|turntable|table|rotation|rotator)+")
RADIUS = re.compile(r"(sphere|measurement|meas|aut)?(distance|dist|range|radius|separation|d)(toaut)?")
_SYMBOLS = str.maketrans(
    {"°": " deg ", "º": " deg ", "θ": "theta", "φ": "phi", "ϕ": "phi", "µ": "u", "μ": "u"}
)


@dataclass(frozen=True)
class Column:
    """`role` is a value of ROLES or PARTS, "complex", or "" if unknown. Values with one `channel` go together.

    A column may belong to one `frequency`, to one plane at a `height`, or to one `cut`, such as ("phi", 90).
    """

    label: str
    role: str = ""
    unit: str = ""
    channel: str = ""
    frequency: float | None = None  # Hz
    absolute: bool = False  # in V/m
    volts: float | None = None  # the size of its unit in V or V/m
    field: str = ""  # "near" or "far", if the name says
    height: float | None = None  # m
    cut: tuple[str, float] | None = None  # degrees

    @property
    def level(self) -> str | None:
        """Which of a far field's total levels it is: "directivity", "gain" or "realised"."""
        return LEVELS.get(self.channel) if self.role == "mag" else None

    @property
    def is_value(self) -> bool:
        return self.role in ("re", "im", "mag", "phase", "complex")


@lru_cache(maxsize=4096)
def column(label: str) -> Column:
    text, cut = label[:200].translate(_SYMBOLS), None
    if variations := {name.lower(): value.lower() for name, value in VARIATION.findall(text)}:
        text = f"{VARIATION.sub('', text)} {variations.get('freq', '')}"
        for angle in ("theta", "phi"):
            if found := re.fullmatch(rf"(-?{NUMBER})deg", variations.get(angle, "")):
                cut = angle, number(found[1])
    text, near = NEAR_E.subn("E", text)
    text, far = FAR_E.subn("E", text)
    text = re.sub(r"\bMV(?=/m)", "megV", text).lower().translate(_SYMBOLS).strip()
    text = re.sub(r"(?<=[(\[][kmun]) (?=v)", "", text)
    # 26p5GHz, where a name may hold no point.
    text = re.sub(r"(?<=\d)p(?=\d+_?(?:[kmgt]?hz|[cm]?m))", ".", text)
    height, volts, absolute = None, 1.0 if near or far else None, bool(near)
    if found := IN_METRES.search(text):
        height, text = number(found[1]) * LENGTHS[found[2]], text.replace(found[0], " ")
    if (found := VOLTS.search(text)) and (found[0] != "v" or SURELY_VOLTS.search(text)):
        volts, absolute = PREFIXES[found[2]] / LENGTHS[found[3] or "m"], absolute or bool(found[3])
        text = f"{text[: found.start()]} {'db' if found[1] else ''} {text[found.end() :]}"
    found_column = _named(label, text.replace("db20(", "db("), linear=volts is not None)
    field = "near" if near else "far" if far else ""
    if found_column.channel == "magnetic" or (found_column.role and not found_column.is_value):
        return found_column
    return replace(found_column, absolute=absolute, volts=volts, field=field, height=height, cut=cut)


def _named(label: str, text: str, linear: bool) -> Column:
    """The role, unit, channel and frequency in a label's `text`. Magnitudes in volts are `linear` unless in dB."""
    text = re.sub(r"probe[\W_]*(angle|rotation|roll)", "pol", text)
    frequency = None
    if found := IN_HERTZ.search(text) or re.search(rf"(?<![a-z\d.])({NUMBER})()", text):
        value = number(found[1]) * HERTZ.get(found[2], 1)
        if found[2] or value >= MIN_BARE_HZ:
            frequency, text = value, text.replace(found[0], " ")
    if re.search(r"\b(db)?[kmu]?a\s*(/|_per_)\s*m(eter)?\b", text):
        return Column(label, channel="magnetic")
    text = re.sub(r"s\W?(\d),(\d)\W?|\|(.*)\|", lambda m: f"s{m[1]}{m[2]} " if m[1] else f"abs {m[3]} ", text)
    words = [
        part
        for word in re.findall(r"s\d\d|[a-z]+?(?=s\d\d)|[a-z]+|\d+(?:\.\d+)?", text)
        for part in _parted(word)
    ]
    if "hz" in words and frequency is None and {*PARTS, "db"} & set(words):
        return Column(label, channel="magnetic")  # H along z, and not hertz
    unit = next((UNITS[word] for word in reversed(words) if word in UNITS), "")
    words = [word for word in words if word not in UNITS and word not in FILLERS]
    named = [word for word in words if PARTS.get(word) != "phase" or word == "phase"]
    if len(named) == 1 and named[0] in ROLES and frequency is None and unit != "db":
        return Column(label, ROLES[named[0]], unit)
    part = next((PARTS[word] for word in words if word in PARTS), "")
    channel = "".join(word for word in words if word not in PARTS and ROLES.get(word) != "freq")
    if not part and (unit in ("db", "linear") or (unit in ANGLES and re.match(COMPONENTS, channel))):
        part = "phase" if unit in ANGLES else "mag"
    if not part and channel in LEVELS and channel.endswith("total"):
        part = "mag"
    if not part and not words and unit in HERTZ:
        return Column(label, "freq", unit)
    if re.fullmatch(r"h([xyzr]|theta|phi|rho)", channel):
        return Column(label, channel="magnetic")
    unit = "linear" if part == "mag" and not unit and (linear or "linmag" in words) else unit
    return Column(label, part, "db" if "logmag" in words else unit, channel, frequency)


def _parted(word: str) -> list[str]:
    if re.fullmatch(_JOINED, word):
        return [word]
    found = re.fullmatch(f"({_JOINED})({_JOINED})({_JOINED})??", word)
    return [part for part in found.groups() if part] if found else [word]


def names_positions(cells: list[str]) -> bool:
    return len({column(cell).role for cell in cells[:40]} & set(POSITIONS)) >= 2


def settled(columns: list[Column]) -> list[Column]:
    """With the roles that only the other columns show: a turntable's angle, and the radius of a sphere."""
    roles = Counter(c.role for c in columns)
    if roles["x"] or roles["y"]:
        return columns
    columns, values = list(columns), [c for c in columns if c.is_value]
    for i, c in enumerate(columns):
        if c.role not in ("", "phase"):
            continue
        # An "angle" after a magnitude is its phase, unless that has one already.
        angle = c.role and not c.channel and "ang" in c.label.lower()
        turns = (angle and (c is values[0] or roles["phase"] > roles["mag"])) or TURNTABLE.fullmatch(
            c.channel
        )
        if turns and not roles["theta"] and not roles["phi"]:
            columns[i], roles["theta"] = replace(c, role="theta"), 1
        elif c.channel in ("el", "elev", "elevation"):
            columns[i] = replace(c, role="elevation")
    if (roles["theta"] or roles["phi"]) and not roles["r"]:
        return [replace(c, role="r") if not c.role and RADIUS.fullmatch(c.channel) else c for c in columns]
    return columns


def renamed(columns: list[Column], names: tuple[str, ...] | None) -> list[Column]:
    """The columns as `columns=` names them. The values at the end of a short list repeat."""
    if not names:
        return columns
    if all("=" in name for name in names):
        new = {own.strip().lower(): usual for own, _, usual in (name.rpartition("=") for name in names)}
        labels = [old.label.strip().lower() for old in columns]
        if absent := new.keys() - set(labels):
            raise InputError(f"`columns=` renames {min(absent)!r}, but there are only {listed(labels)}")
        return [_as(old, new[key]) if key in new else old for old, key in zip(columns, labels, strict=True)]
    values = names[max((i + 1 for i, name in enumerate(names) if not column(name).is_value), default=0) :]
    extra = len(columns) - len(names)
    if extra < 0 or (extra and (not values or extra % len(values))):
        raise InputError(f"`columns=` names {len(names)} columns, but there are {len(columns)}")
    names += values * (extra // max(len(values), 1))
    return [_as(old, name) for old, name in zip(columns, names, strict=True)]


def _as(old: Column, name: str) -> Column:
    new = column(name)
    if not new.role and not new.channel and name.strip() in ("", "-"):
        return Column(old.label)
    if not new.role and not re.fullmatch(COMPONENTS, new.channel):
        raise InputError(
            f"`columns=`: {name!r} is not a name such as x, y, z, theta, phi, r, freq, pol, re, im, mag or phase"
        )
    frequency = new.frequency or old.frequency if new.is_value else None
    unit, volts = new.unit or old.unit, new.volts or old.volts
    return replace(new, label=old.label, unit=unit, volts=volts, frequency=frequency, cut=old.cut)


def listed(labels: list[str]) -> str:
    return ", ".join(repr(label[:40]) for label in labels[:12]) + (" ..." if len(labels) > 12 else "")
