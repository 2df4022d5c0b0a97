"""A text table in any usual layout: a lab's own, or a solver's export."""

import re
import warnings
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.formats.scans.header import columns_of, count_numbers, is_row, locate_table, may_be_data
from nearfar.analysis.formats.scans.names import Column, renamed, settled
from nearfar.analysis.formats.scans.options import ReadOptions
from nearfar.analysis.formats.scans.sheet import ReadLog, Sheet, stated_frequency
from nearfar.analysis.formats.text import (
    first_lines,
    naming,
    number,
    open_text,
    split,
)

TEXT_ROLES = ("pol", "file")


def read_table(path: Path, options: ReadOptions, log: ReadLog, *, head_only: bool = False) -> Sheet:
    """With `head_only`, the sheet has its columns and remarks, and no data."""
    lines = [line.strip("\r\n\x1a") for line in first_lines(path)]
    header, start, delimiter = locate_table(path, lines)
    width = len(split(lines[start], delimiter))
    if header is None:
        columns = [Column(f"column {i + 1}") for i in range(width)]
    else:
        columns = columns_of(path, lines, header, start, delimiter, width, log)
    if header is None and (odd := [i for i in range(start) if is_row(lines[i], split(lines[i], delimiter))]):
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
                if is_row(line, cells):
                    if not count_numbers(cells[1:3]) and line.split() == header.split():
                        continue
                    count += 1
                    yield line_number, cells
                elif frequency := stated_frequency(line):
                    blocks.append((count, frequency))
                elif line.split() != header.split() and may_be_data(line, cells, len(columns)):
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
