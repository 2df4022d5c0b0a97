"""One scan from the sheets of one or more files."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nearfar.analysis.core.arrays import Index, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import dot
from nearfar.analysis.core.poses import BadPose, Poses
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.formats.scans.gather import DISAGREE, distinct, gather
from nearfar.analysis.formats.scans.geometry import Places, places_of
from nearfar.analysis.formats.scans.names import POSITIONS, listed
from nearfar.analysis.formats.scans.options import ReadOptions
from nearfar.analysis.formats.scans.sheet import ReadLog, Sheet
from nearfar.analysis.formats.scans.values import Values, component, values_of, with_frequencies
from nearfar.analysis.formats.text import number

MIN_TURN = 30  # degrees between labels that are angles; chosen, above any number of a port
NOT_A_NUMBER = 1e30  # chosen, below the 9.91e37 that SCPI instruments write for it


@dataclass
class _SheetChannel:
    """What one polarisation of the probe read, at some of a sheet's rows."""

    sheet: Sheet
    places: Places
    name: str
    polarisation: str | None
    rows: Index  # of the places
    sets: list[Values]

    def where(self, row: int) -> str:
        return self.sheet.where(int(np.arange(len(self.sheet.data[0]))[self.places.kept][self.rows[row]]))


def assemble(sheets: list[Sheet], options: ReadOptions, log: ReadLog) -> Scan | None:
    """None while there are questions."""
    channels = [channel for sheet in sheets for channel in _channels(sheet, options, log)]
    _polarise(channels, options, log)
    if log.questions:
        return None
    if len({sheet.quantity for sheet in sheets}) > 1:
        raise InputError(f"{sheets[0].path} and the other files do not hold the same quantity")
    tables = [
        np.hstack([c.places.position, c.places.polarisation(c.polarisation or ""), c.places.look])[c.rows]  # type: ignore[list-item]
        for c in channels
    ]
    table, starts = np.vstack(tables), np.cumsum([0, *map(len, tables)])
    first, pose = distinct(table.round(12))

    def place(index: int) -> str:
        which = int(np.searchsorted(starts, first[index], "right")) - 1
        return channels[which].where(first[index] - starts[which])

    pieces = [
        (pose[start : start + len(c.rows)], _frequencies(s)[c.rows], s.values[c.rows])
        for start, c in zip(starts, channels, strict=False)
        for s in c.sets
    ]
    index, frequency, values = map(np.concatenate, zip(*pieces, strict=True))
    frequencies, traces, found = gather(index, frequency.round(3), values, table[first, :3], place)
    log.warnings += found
    try:
        return Scan(Poses.from_table(table[first]), frequencies, traces, quantity=sheets[0].quantity)
    except BadPose as fault:
        raise InputError(f"{place(fault.row)}: {fault.cause}") from None
    except InputError as fault:
        raise InputError(f"{sheets[0].path}: {fault}") from None


def _frequencies(one: Values) -> Real:
    return np.broadcast_to(np.asarray(one.frequency, float), one.values.shape)


def _channels(sheet: Sheet, options: ReadOptions, log: ReadLog) -> list[_SheetChannel]:
    log.note("format", sheet.kind)
    tidy(sheet, log)
    places = places_of(sheet, options, log)
    named: dict[str, list[Values]] = {}
    for one in with_frequencies(sheet, values_of(sheet, options, log), options, log):
        frequency = one.frequency[places.kept] if isinstance(one.frequency, np.ndarray) else one.frequency
        named.setdefault(one.channel, []).append(Values(one.channel, frequency, one.values[places.kept]))
    every = np.arange(len(places.position))
    if "listed" in places.tangents:
        if len(named) > 1:
            raise InputError(f"{sheet.path} has {listed([*named])} for each pose: keep one with `columns=`")
        return [_SheetChannel(sheet, places, name, "listed", every, sets) for name, sets in named.items()]
    parts = {component(name): sets for name, sets in named.items()}
    if parts.keys() >= {"x", "y", "z"} and "phi" in places.tangents:
        named = {
            name: [
                replace(x, values=dot(np.column_stack([x.values, y.values, z.values]), tangent))
                for x, y, z in zip(*(parts[axis] for axis in "xyz"), strict=False)
            ]
            for name, tangent in places.tangents.items()
        }
    elif len(named) > 1 and parts.keys() & places.tangents.keys() and None not in parts:
        # The part along the look direction follows from the other two.
        named = {name: sets for name, sets in named.items() if component(name) in places.tangents}
    if len(named) > 1:
        return [
            _SheetChannel(sheet, places, name, component(name), every, sets) for name, sets in named.items()
        ]
    ((name, sets),) = named.items()
    if found := sheet.find("pol"):
        labels = np.char.lower(found[1][places.kept].astype(str))
        kinds = [str(label) for label in np.unique(labels)]
        turns = _angles(kinds, found[0].unit)
        return [
            _SheetChannel(sheet, places, kind, component(kind) or turn, every[labels == kind], sets)
            for kind, turn in zip(kinds, turns, strict=True)
        ]
    if len(passes := _passes(places, sets[0])) > 1:
        return [
            _SheetChannel(sheet, places, f"pass {i + 1}", None, rows, sets) for i, rows in enumerate(passes)
        ]
    return [_SheetChannel(sheet, places, name, component(name), every, sets)]


def _angles(labels: list[str], unit: str) -> list[Any]:
    """Labels as degrees, unless they may be mere numbers of ports."""
    try:
        turns = np.array([number(label) for label in labels]) * (180 / np.pi if unit == "rad" else 1)
    except ValueError:
        return [None] * len(labels)
    return [str(turn) if unit or np.ptp(turns) >= MIN_TURN else None for turn in turns]


def _passes(places: Places, one: Values) -> list[Index]:
    """The rows of each pass, if the whole surface was scanned twice with unlike results."""
    which = distinct(np.column_stack([places.position, *places.tangents.values(), _frequencies(one)]))[1]
    if (np.bincount(which) != 2).any():
        return []
    first, second = np.argsort(which, kind="stable").reshape(-1, 2).T
    a, b = one.values[first], one.values[second]
    return [first, second] if np.linalg.norm(a - b) > DISAGREE * np.linalg.norm([a, b]) else []


def tidy(sheet: Sheet, log: ReadLog) -> None:
    """Settle the columns' roles, and refuse what is not a number. A solver has no field inside metal."""
    roles = [c.role for c in sheet.columns]
    if {"x", "y", "mag", "phi"} <= set(roles) and "phase" not in roles:
        sheet.columns = [replace(c, role="phase") if c.role == "phi" else c for c in sheet.columns]
    for role in (*POSITIONS, "freq", "pol"):
        same = [(c, data) for c, data in zip(sheet.columns, sheet.data, strict=True) if c.role == role]
        if any(not np.array_equal(data, same[0][1]) for _, data in same[1:]):
            raise InputError(
                f"{sheet.path}: {listed([c.label for c, _ in same])} are all {role}; skip some with `columns=`"
            )
    used = [c for c in sheet.columns if c.role]
    shown = [f"{c.label[:30]} as {c.role}" for c in used[:10]]
    log.note("columns", ", ".join(shown) + (" ..." if len(used) > len(shown) else ""))
    if unused := [c.label for c in sheet.columns if not c.role]:
        log.note("not used", listed(unused))
    good = np.ones(len(sheet.data[0]), bool)
    for c, data in zip(sheet.columns, sheet.data, strict=True):
        if c.role and data.dtype.kind in "fc" and not (finite := abs(data) < NOT_A_NUMBER).all():
            if not (c.is_value and sheet.quantity == "field" and (good & finite).any()):
                row = int(finite.argmin())
                raise InputError(f"{sheet.where(row)}: {c.label} is {data[row]}, not a usable number")
            good &= finite
    if not good.all():
        first = sheet.where(int(good.argmin()))
        log.warn("left-out", f"{np.sum(~good)} points have no field, from {first}, and were left out")
        sheet.data, sheet.place = [data[good] for data in sheet.data], None


def _polarise(channels: list[_SheetChannel], options: ReadOptions, log: ReadLog) -> None:
    given = options.polarisation or ()
    labels = [" ".join(filter(None, [c.sheet.path.name, c.name])) for c in channels]
    if given and any(c.polarisation == "listed" for c in channels):
        raise InputError(
            f"{channels[0].sheet.path} lists its polarisations, so `polarisation=` does not apply"
        )
    if len(given) == len(channels) or (len(given) == 1 and len({c.name for c in channels}) == 1):
        for i, c in enumerate(channels):
            named, wanted = c.polarisation, given[i % len(given)]
            c.polarisation = component(wanted.lower()) or wanted
            if named != c.polarisation and {named, c.polarisation} <= c.places.tangents.keys():
                text = f"{labels[i]} is named for {named}, but `polarisation=` makes it {c.polarisation}"
                log.warn("polarisation", text)
    elif given:
        log.ask(f"`polarisation=` needs {len(channels)} entries, for {listed(labels)}")
        return
    if any(c.polarisation is None for c in channels):
        names = [*channels[0].places.tangents]
        example = ",".join(names) if len(channels) > 1 else " or ".join(names)
        if len(channels) > 2:
            example += "; if they are of several planes, skip the others with `columns='NAME=-'`"
        log.ask(
            f"the probe's polarisation is not known for {listed(labels)}: give `polarisation=`, such as {example}"
        )
        return
    for c, label in zip(channels, labels, strict=True):
        if c.places.polarisation(c.polarisation or "") is None:
            log.ask(
                f"{label} cannot be polarised along {c.polarisation!r} on this surface: give `polarisation=` as "
                f"{', '.join(c.places.tangents)} or an angle"
            )
        log.note("polarisation", f"{c.polarisation} for {label}")
