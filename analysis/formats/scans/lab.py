"""A text table in any usual layout: a lab's own, or a solver's export."""

import re
import warnings
from array import array
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.formats.scans.names import Column, column, names_positions, renamed, settled
from nearfar.analysis.formats.scans.options import ReadOptions
from nearfar.analysis.formats.scans.sheet import ReadLog, Sheet, stated_frequency
from nearfar.analysis.formats.text import (
    SPREADSHEET_ERROR,
    first_lines,
    naming,
    number,
    open_text,
    split,
    split_header,
)

DELIMITERS = ("\t", ";", "|", ",", None)
COMMENT = re.compile(r'\s*"?(#|%|!|//|\*\*)')
HEADER_MARK = re.compile(r'^ *+[#%!/]*+ *+(columns?\s*:)?(?=\s*[\w"])', re.IGNORECASE)
SETTING = re.compile(r"[a-z)\]]\d?\s?[:=]\s", re.IGNORECASE)  # as in "Points (x): 35"
TEXT_ROLES = ("pol", "file")
PAIR = re.compile(r"(.*)[(\[]\s*(re|real|mag)\s*[,;\s]\s*(im|imag|phase)\s*[)\]](.*)", re.IGNORECASE)
COUNT_OF_BLOCKS = re.compile(r"\W*frequencies\W+\d+\W*", re.IGNORECASE)  # in HFSS's .nfd


def read_table(path: Path, options: ReadOptions, log: ReadLog, *, head_only: bool = False) -> Sheet:
    """With `head_only`, the sheet has its columns and remarks, and no data."""
    lines = [line.strip("\r\n\x1a") for line in first_lines(path)]
    header, start, delimiter = _locate(path, lines)
    width = len(split(lines[start], delimiter))
    if header is None:
        columns = [Column(f"column {i + 1}") for i in range(width)]
    else:
        columns = _header(path, lines, header, start, delimiter, width, log)
    if header is None and (odd := [i for i in range(start) if _is_row(lines[i], split(lines[i], delimiter))]):
        log.warn(
            "left-out", f"{path}: {len(odd)} rows of another length were skipped, from line {odd[0] + 1}"
        )
    with naming(path):
        columns = renamed(columns, options.columns)
    columns = columns if options.step else settled(columns)
    if any(c.frequency for c in columns):  # then a column "Frequency" is only the title of the header's row
        columns = [Column(c.label) if c.role == "freq" else c for c in columns]
    remarks = [line for i, line in enumerate(lines[:start]) if i != header and line.strip()]
    sheet = Sheet(path, "text table", columns, [], remarks)
    if any(c.absolute for c in columns):
        sheet.kind, sheet.quantity = "text table of fields in V/m", "field"
    if header is not None and re.match(r"\W*index\W+x\W+y\W+z\W+ex\W+real\W+imag", lines[header].lower()):
        sheet.kind, sheet.quantity = "HFSS near field (.nfd)", "field"
        sheet.columns = [replace(c, unit=c.unit or "m") if c.role in ("x", "y", "z") else c for c in columns]
    if not head_only:
        read_rows(sheet, start, delimiter, "" if header is None else lines[header], log)
    if any(c.cut for c in columns):
        _stack_cuts(sheet)
    return sheet


def _stack_cuts(sheet: Sheet) -> None:
    """Where each cut has its own columns, put the cuts one under the other, with a column for their angle."""
    cuts: dict[tuple[str, float], list[int]] = {}
    for i, c in enumerate(sheet.columns):
        if c.cut:
            cuts.setdefault(c.cut, []).append(i)
    shared = [i for i, c in enumerate(sheet.columns) if not c.cut]
    kinds = {
        (role, *(replace(sheet.columns[i], label="", cut=None) for i in own))
        for (role, _), own in cuts.items()
    }
    if len(kinds) > 1:
        raise InputError(f"{sheet.path}: the cuts do not all have the same columns, in the same units")
    (role, _), first = next(iter(cuts.items()))
    if sheet.data:
        data, count, place = sheet.data, len(sheet.data[0]), sheet.place
        stacked = zip(*(shared + own for own in cuts.values()), strict=True)
        sheet.data = [np.concatenate([data[i] for i in same]) for same in stacked]
        sheet.data.append(np.repeat([angle for _, angle in cuts], count))
        sheet.place = (lambda row: place(row % count)) if place else None
    sheet.columns = [*(sheet.columns[i] for i in shared + first), Column(f"{role} of each cut", role, "deg")]


def read_rows(sheet: Sheet, start: int, delimiter: str | None, header: str, log: ReadLog) -> None:
    """Fill the sheet from the lines after the first `start`. A remark between rows may give a new frequency."""
    path, columns = sheet.path, sheet.columns
    blocks: list[tuple[int, float]] = []  # the row at which each frequency starts
    skipped: list[int] = []

    def rows() -> Iterator[tuple[int, list[str]]]:
        count = 0
        with open_text(path) as file:
            for line_number, line in enumerate(islice(file, start, None), start + 1):
                cells = split(line.strip("\r\n\x1a"), delimiter)
                if _is_row(line, cells):
                    if not _count(cells[1:3]) and line.split() == header.split():
                        continue
                    count += 1
                    yield line_number, cells
                elif frequency := stated_frequency(line):
                    blocks.append((count, frequency))
                elif line.split() != header.split() and _may_be_data(line, cells, len(columns)):
                    skipped.append(line_number)

    sheet.place = lambda row: f"{path}, line {next(islice(rows(), row, None))[0]}"
    if not any(c.role in TEXT_ROLES for c in columns):
        with open_text(path) as file, warnings.catch_warnings(action="ignore"):
            try:
                table = np.loadtxt(file, delimiter=delimiter, skiprows=start, comments=None, ndmin=2)
            except ValueError:
                table = np.empty((0, 0))
        if table.shape[1] == len(columns) and len(table):
            sheet.data = list(table.T)
            return
    data: list[Any] = [[] if c.role in TEXT_ROLES else array("d") for c in columns]
    used, count = [i for i, c in enumerate(columns) if c.role], 0
    for line_number, cells in rows():
        count += 1
        if not max(used, default=0) < len(cells) <= len(columns):
            raise InputError(f"{path}, line {line_number}: {len(cells)} values in {len(columns)} columns")
        for i in used:
            try:
                data[i].append(cells[i] if columns[i].role in TEXT_ROLES else number(cells[i]))
            except ValueError:
                raise InputError(
                    f"{path}, line {line_number}: {columns[i].label[:40]} is {cells[i][:40]!r}, not a number"
                ) from None
    if not count:
        raise InputError(f"{path} has a header but no rows")
    sheet.data = [np.array(values) if len(values) else np.zeros(count) for values in data]
    if skipped:
        log.warn("left-out", f"{path}: {len(skipped)} lines of text were skipped, from line {skipped[0]}")
    if blocks and not sheet.find("freq"):
        first = next(filter(None, map(stated_frequency, reversed(sheet.remarks))), None)
        if first is None:
            raise InputError(f"{path} names a frequency between its rows, but none above the first")
        starts, frequencies = zip((0, first), *blocks, strict=True)
        sheet.columns = [*columns, Column("frequency above each block", "freq", "hz")]
        sheet.data.append(np.repeat(frequencies, np.diff([*starts, count])))


def _count(cells: list[str]) -> int:
    """How many are numbers."""
    count = 0
    for cell in cells:
        with suppress(ValueError):
            number(cell)
            count += 1
    return count


def _is_row(line: str, cells: list[str]) -> bool:
    if COMMENT.match(line) and not SPREADSHEET_ERROR.match(cells[0] if cells else ""):
        return False
    return _count(cells[:6]) >= max(2, min(len(cells), 6) / 2) or _count(cells[:2]) == 1 == len(cells)


def _may_be_data(line: str, cells: list[str], width: int) -> bool:
    """Whether a line that is no row is worth a warning: text, or a row that is blotted or commented out."""
    if len(cells) == width and not re.search(r"[a-z]{2}|--|==", line.lower()):
        return True
    return bool(re.search(r"\w", line)) and not COMMENT.match(line)


def _paired(labels: list[str]) -> list[str]:
    """'Ex(real, imag)' names two columns."""
    pairs = [(label, PAIR.fullmatch(label)) for label in labels]
    return [
        one
        for label, m in pairs
        for one in ([f"{m[1]} {m[i]} {m[4]}".strip() for i in (2, 3)] if m else [label])
    ]


def _splits(line: str, delimiter: str | None) -> Iterator[list[str]]:
    """The ways to read a header, which need not be separated as its rows are."""
    line = HEADER_MARK.sub("", line)
    for mark in (delimiter, *DELIMITERS):
        if mark:
            yield _paired(split_header(line, mark))
    yield _paired(re.findall(r'"([^"]*)"', line))
    yield _paired(re.findall(r"[^\s\[(]+(?:\s*(?:\[[^\]\[]*\]|\([^()]*\)))*", line))
    yield re.split(r"\s{2,}", line.strip())


def _is_setting(line: str) -> bool:
    """Whether a line gives a name a value. A header may have a colon too, after its positions and values."""
    if not (found := SETTING.search(line)):
        return False
    headers = filter(names_positions, _splits(line[: found.start() + 1], None))
    return not any(column(cell).role in ("im", "phase") for cells in headers for cell in cells)


def _locate(path: Path, lines: list[str]) -> tuple[int | None, int, str | None]:
    """The indices of the header and of the first row, and the rows' delimiter."""
    header, runs = None, []
    for i, line in enumerate(lines):
        if _is_setting(HEADER_MARK.sub("", line[:2000])):
            continue
        if any(names_positions(cells) for cells in _splits(line[:2000], None)):
            header = i
            continue
        counts = {mark: _count(cells) for mark in DELIMITERS if _is_row(line, cells := split(line, mark))}
        if counts and max(counts.values()) > 1:
            # With decimal commas, the commas part more numbers than the true delimiter does.
            mark = next(m for m in counts if counts[m] > 1 and (m != "," or counts[m] >= counts.get(None, 0)))
            if mark == "," and None in counts and _count(split(line, ",")) < len(split(line, ",")) - 1:
                mark = None
            if header is not None:
                return header, i, mark
            runs.append((i, mark, len(split(line, mark))))
            if len(runs) > 20:
                break
    if not runs:
        if not any(line.strip() for line in lines):
            raise InputError(f"{path} is empty")
        raise InputError(f"{path} has {'no table of numbers' if header is None else 'a header but no rows'}")
    start, mark, width = next(run for run in runs if run[1:] == runs[len(runs) // 2][1:])
    texts = [i for i in range(start) if re.search(r"\w", lines[i])]
    units = [column(cell) for cell in split(lines[texts[-1]], mark)] if len(texts) > 1 else []
    if any(c.unit for c in units) and not any(c.channel or c.role not in ("", "mag", "freq") for c in units):
        texts.pop()
    if texts and any(len(cells) == width for cells in _splits(lines[texts[-1]], mark)):
        return texts[-1], start, mark
    return None, start, mark


def _header(
    path: Path, lines: list[str], header: int, start: int, delimiter: str | None, width: int, log: ReadLog
) -> list[Column]:
    ways = sorted(_splits(lines[header], delimiter), key=lambda cells: not names_positions(cells))
    labels = next((cells for cells in ways if len(cells) == width), None)
    if labels is None:
        labels = ways[0]
        spaced = delimiter is None or delimiter not in lines[header]
        if spaced and {column(label).role for label in labels[width:]} <= {"", "mag"}:
            labels = labels[:width]  # words after the names, such as "Data starts on next line:"
        if len(labels) < width and not column(labels[-1] if labels else "").frequency:
            raise InputError(
                f"{path}, line {start + 1}: {width} values under a header of {len(labels)} columns"
            )
        labels = labels + [""] * (width - len(labels))
    for i in range(max(header - 1, 0), start):  # a row of units or of frequencies, above or below
        cells = split(lines[i], delimiter)
        titles = sum(column(cell).frequency is not None for cell in cells)
        fits = delimiter and len(cells) <= len(labels)
        if i != header and titles > 1 and fits and not names_positions(cells):
            title = ""
            for j, cell in enumerate(cells + [""] * (len(labels) - len(cells))):
                title = cell if column(cell).frequency else title
                labels[j] = f"{labels[j]} {title}".strip()
        elif (
            i > header
            and len(labels) >= len(cells) > 1
            and any(c.unit or c.volts for c in map(column, cells))
        ):
            labels = [f"{a} {b}".strip() for a, b in zip_longest(labels, cells, fillvalue="")]
        elif i <= header or stated_frequency(lines[i]) or COUNT_OF_BLOCKS.fullmatch(lines[i]):
            continue
        elif _count(cells) and not COMMENT.match(lines[i]):
            raise InputError(f"{path}, line {i + 1}: {lines[i][:40]!r} is not a row of numbers")
        elif len(cells) == width and set(cells) != {"-"} and _may_be_data(lines[i], cells, width):
            log.warn("left-out", f"{path}: line {i + 1} is not a row of numbers, and was skipped")
    # An earlier header may explain this one: the units, and what each frequency's two columns are.
    legend: list[Column] = []
    for line in lines[:header]:
        headers = (cells for cells in _splits(line, None) if names_positions(cells) and not _count(cells))
        legend = [*map(column, next(headers, ()))] or legend
    units, pair = {c.role: c.unit for c in legend if c.role}, [c for c in legend if c.is_value]
    columns = [c if c.unit else replace(c, unit=units.get(c.role, "")) for c in map(column, labels)]
    bare = [i for i, c in enumerate(columns) if c.frequency and not c.role]
    if len(pair) == 2 and all(columns[i].frequency == columns[i + 1].frequency for i in bare[:-1:2]):
        for n, i in enumerate(bare):
            columns[i] = replace(columns[i], role=pair[n % 2].role, unit=pair[n % 2].unit)
    return columns
