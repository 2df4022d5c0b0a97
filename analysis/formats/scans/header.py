"""Where the rows of a text table start, how they are separated, and what the lines above call its columns."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.formats.scans.names import Column, column, names_positions
from nearfar.analysis.formats.scans.sheet import ReadLog, stated_frequency
from nearfar.analysis.formats.text import (
    SPREADSHEET_ERROR,
    number,
    split,
    split_header,
)

DELIMITERS = ("\t", ";", "|", ",", None)
COMMENT = re.compile(r'\s*"?(#|%|!|//|\*\*)')
HEADER_MARK = re.compile(r'^ *+[#%!/]*+ *+(columns?\s*:)?(?=\s*[\w"])', re.IGNORECASE)
SETTING = re.compile(r"[a-z)\]]\d?\s?[:=]\s", re.IGNORECASE)  # as in "Points (x): 35"
PAIR = re.compile(r"(.*)[(\[]\s*(re|real|mag)\s*[,;\s]\s*(im|imag|phase)\s*[)\]](.*)", re.IGNORECASE)
COUNT_OF_BLOCKS = re.compile(r"\W*frequencies\W+\d+\W*", re.IGNORECASE)  # in HFSS's .nfd


def locate_table(path: Path, lines: list[str]) -> tuple[int | None, int, str | None]:
    """The indices of the header and of the first row, and the rows' delimiter."""
    header, runs = None, []
    for i, line in enumerate(lines):
        if _is_setting(HEADER_MARK.sub("", line[:2000])):
            continue
        if any(names_positions(cells) for cells in _splits(line[:2000], None)):
            header = i
            continue
        counts = {
            mark: count_numbers(cells) for mark in DELIMITERS if is_row(line, cells := split(line, mark))
        }
        if counts and max(counts.values()) > 1:
            # With decimal commas, the commas part more numbers than the true delimiter does.
            mark = next(m for m in counts if counts[m] > 1 and (m != "," or counts[m] >= counts.get(None, 0)))
            if mark == "," and None in counts and count_numbers(split(line, ",")) < len(split(line, ",")) - 1:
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


def columns_of(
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
        elif count_numbers(cells) and not COMMENT.match(lines[i]):
            raise InputError(f"{path}, line {i + 1}: {lines[i][:40]!r} is not a row of numbers")
        elif len(cells) == width and set(cells) != {"-"} and may_be_data(lines[i], cells, width):
            log.warn("left-out", f"{path}: line {i + 1} is not a row of numbers, and was skipped")
    # An earlier header may explain this one: the units, and what each frequency's two columns are.
    legend: list[Column] = []
    for line in lines[:header]:
        headers = (
            cells for cells in _splits(line, None) if names_positions(cells) and not count_numbers(cells)
        )
        legend = [*map(column, next(headers, ()))] or legend
    units, pair = {c.role: c.unit for c in legend if c.role}, [c for c in legend if c.is_value]
    columns = [c if c.unit else replace(c, unit=units.get(c.role, "")) for c in map(column, labels)]
    bare = [i for i, c in enumerate(columns) if c.frequency and not c.role]
    if len(pair) == 2 and all(columns[i].frequency == columns[i + 1].frequency for i in bare[:-1:2]):
        for n, i in enumerate(bare):
            columns[i] = replace(columns[i], role=pair[n % 2].role, unit=pair[n % 2].unit)
    return columns


def count_numbers(cells: list[str]) -> int:
    count = 0
    for cell in cells:
        with suppress(ValueError):
            number(cell)
            count += 1
    return count


def is_row(line: str, cells: list[str]) -> bool:
    if COMMENT.match(line) and not SPREADSHEET_ERROR.match(cells[0] if cells else ""):
        return False
    return count_numbers(cells[:6]) >= max(2, min(len(cells), 6) / 2) or count_numbers(cells[:2]) == 1 == len(
        cells
    )


def may_be_data(line: str, cells: list[str], width: int) -> bool:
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
