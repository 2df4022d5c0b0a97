"""Text files and tables of numbers, however an editor or a spreadsheet saved them."""

import codecs
import csv
import re
import warnings
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import InputError

# The limits are chosen, far above any real file, so that a damaged one cannot fill the memory.
LARGEST_FILE = 4 * 2**30  # bytes
MAX_VALUES = 5 * 10**7  # complex values in one scan
LONGEST_PREAMBLE = 500  # lines above the header, not counting notes
LONGEST_HEAD = 2**26  # characters in those lines and the notes
WORTH_PANDAS = 30e6  # bytes; tuned: it parses three times as fast as NumPy, but is slow to import
LONGEST_HEADER = 2000  # characters
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
PREFIXES = {"": 1.0, "meg": 1e6, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9}  # of volts
UNIT = re.compile(r"[cmu]?m|[kmgt]?hz|deg|rad|db\w*|(?P<prefix>meg|[kmun]?)v(_m)?")
SPREADSHEET_ERROR = re.compile(r"#(N/A|N[VB]$|#|[A-Z/0]+[!?])")  # not a comment, but a lost value
NOTE = re.compile(r"#\s*+([\w ]++)\s*+:\s*(.*)")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any `InputError` of the block."""
    try:
        yield
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None


def check_file(path: Path, largest: int = LARGEST_FILE) -> None:
    """Refuse what is not a readable file of a sane size."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as fault:
        raise InputError(f"cannot read {path}: {fault.strerror}") from None
    if size > largest:
        raise InputError(f"{path} holds {size / 2**30:.1f} GiB, and the limit is {largest // 2**30} GiB")


def open_text(path: Path) -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32, with or without a mark, or else Windows' Western code page."""
    check_file(path)
    with path.open("rb") as file:
        head = file.read(2**16)
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head[1::2].count(0) > len(head) / 2.5:  # in plain UTF-16, every second byte is zero
        encoding = "utf-16-le"
    elif head[::2].count(0) > len(head) / 2.5:
        encoding = "utf-16-be"
    else:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
            encoding = "utf-8-sig"
        except UnicodeDecodeError:
            encoding = "cp1252"
    return path.open(encoding=encoding, errors="replace")


def first_lines(path: Path) -> list[str]:
    """Enough of a file to hold its header and first rows."""
    lines: list[str] = []
    room, left = LONGEST_HEAD, LONGEST_PREAMBLE
    with open_text(path) as file:
        while left and len(lines) < 200 * LONGEST_PREAMBLE and (line := file.readline(room)):
            if not (room := room - len(line)):
                if len(line) > LONGEST_HEAD / 4:
                    raise InputError(f"{path}, line {len(lines) + 1} is too long to be a row of a table")
                break
            lines.append(line)
            left -= not line.startswith(("# drift_", "# warning_"))
    return lines


def number(text: str) -> float:
    """A float, also with a decimal comma, a Fortran exponent or a typeset minus. ValueError otherwise."""
    plain = text.strip().lower().replace(",", ".").replace("d", "e").replace("\N{MINUS SIGN}", "-")
    if "_" in plain:
        raise ValueError(text)
    return float(plain)


def split(line: str, delimiter: str | None) -> list[str]:
    """A line's cells, without the empty ones at its end. With no delimiter, white space separates."""
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_header(line: str, delimiter: str) -> list[str]:
    """As `split`, but not inside brackets: 'S(2,1)' is one name."""
    hidden = re.sub(r'\([^()"]*\)|\[[^][\"]*\]', lambda found: found[0].replace(delimiter, "\x1f"), line)
    return [cell.replace("\x1f", delimiter) for cell in split(hidden, delimiter)]


def column_name(cell: str) -> str:
    """'X (mm)' and 'x_mm' are the same name."""
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


@dataclass(frozen=True)
class TextTable:
    """Where a table starts in its file, and the `# key: value` notes above it.

    `header_line` is that of the row of units, if there is one, and `scales` are the prefixes that it gives.
    """

    path: Path
    header_line: int
    delimiter: str | None
    names: list[str]
    notes: dict[str, str]
    scales: dict[str, float] = field(default_factory=dict)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Line number and cells of each row of data."""
        with open_text(self.path) as file:
            for line_number, line in enumerate(islice(file, self.header_line, None), self.header_line + 1):
                cells = split(line.strip("\r\n\x1a"), self.delimiter)
                if cells and (not cells[0].startswith("#") or SPREADSHEET_ERROR.match(cells[0])):
                    yield line_number, cells

    def place(self, row: int) -> str:
        """File and line of a row of data, for a message."""
        return f"{self.path}, line {next(islice(self.rows(), row, None))[0]}"

    def read(self, names: Sequence[str]) -> Real:
        """The named columns, as finite numbers."""
        for name in names:
            if self.names.count(name) > 1:
                raise InputError(f"{self.path}, line {self.header_line}: there are two columns named {name}")
        columns = [self.names.index(name) for name in names]
        data = self._read_plain(columns)
        if data is None:
            data = self._read_carefully(columns)
        if not len(data):
            raise InputError(f"{self.path} has a header but no rows")
        if not np.isfinite(data).all():
            row, column = np.argwhere(~np.isfinite(data))[0]
            raise InputError(
                f"{self.place(row)}: {names[column]} is {data[row, column]}, not a finite number"
            )
        return data * [self.scales.get(name, 1.0) for name in names] if self.scales else data

    def _read_plain(self, columns: list[int]) -> Real | None:
        with open_text(self.path) as file, warnings.catch_warnings(action="ignore"):
            for _ in range(self.header_line):
                file.readline()
            try:
                if self.path.stat().st_size < WORTH_PANDAS:
                    data = np.loadtxt(file, delimiter=self.delimiter, comments=None, ndmin=2)
                else:
                    import pandas

                    separator = self.delimiter or r"\s+"
                    data = pandas.read_csv(file, sep=separator, header=None, dtype=float).to_numpy()
            except ValueError:
                return None
        if data.shape[1] != len(self.names):
            return None
        return data if columns == list(range(len(self.names))) else data[:, columns]

    def _read_carefully(self, columns: list[int]) -> Real:
        values = array("d")
        for line_number, cells in self.rows():
            place = f"{self.path}, line {line_number}"
            if not max(columns) < len(cells) <= len(self.names):
                raise InputError(f"{place}: {len(cells)} values under a header of {len(self.names)} columns")
            for column in columns:
                try:
                    values.append(number(cells[column]))
                except ValueError:
                    if [column_name(cell) for cell in cells] == self.names:
                        break  # the header again, where two files were joined
                    raise InputError(
                        f"{place}: {self.names[column]} is {cells[column][:40]!r}, not a number"
                    ) from None
        return np.frombuffer(values).reshape(-1, len(columns))


def find_table(path: Path, wanted: Sequence[str]) -> TextTable:
    """Find the header that names the wanted columns, below any title and notes."""
    return _with_units(_header(path, wanted))


def _header(path: Path, wanted: Sequence[str]) -> TextTable:
    notes: dict[str, str] = {}
    best, found = None, 0
    lines = first_lines(path)
    for line_number, line in enumerate(lines, 1):
        if note := NOTE.match(_unquoted(line)):
            notes[column_name(note[1])] = note[2]
            continue
        for delimiter in (",", ";", "\t", "|", None):
            names = [column_name(cell) for cell in split(line[:LONGEST_HEADER].strip("\r\n"), delimiter)]
            if (count := len(set(wanted) & set(names))) > found:
                best, found = TextTable(path, line_number, delimiter, names, notes), count
        if best and found == len(wanted):
            return best
    if not any(line.strip() for line in lines):
        raise InputError(f"{path} is empty")
    if best is None:
        raise InputError(f"{path} has no header line with the columns {', '.join(wanted)}")
    missing = ", ".join(name for name in wanted if name not in best.names)
    raise InputError(f"{path}, line {best.header_line}: no column {missing}; needed are {', '.join(wanted)}")


def _with_units(table: TextTable) -> TextTable:
    """Take a row of units under the header. It must agree with the unit that a column's name ends in."""
    line_number, cells = next(table.rows(), (0, []))
    spelt = (cell.replace("°", "deg").replace("µ", "u").replace("μ", "u") for cell in cells)
    units = [re.sub(r"^(deg|rad)[a-z]+", r"\1", column_name(cell)) for cell in spelt]
    named = any(map(UNIT.fullmatch, units)) or set(cells) == {"-"}
    if not named or any(re.match(r"\d", unit) and unit != "1" for unit in units):
        return table
    scales = {}
    for name, unit, cell in zip(table.names, units, cells, strict=False):
        found, own = UNIT.fullmatch(unit), UNIT.fullmatch(name.rpartition("_")[2])
        if found and not own and found["prefix"] is not None:
            scales[name] = PREFIXES[found["prefix"]]
        elif (own and not own[0].startswith(unit)) or (found and not own and name.startswith(("re", "im"))):
            raise InputError(f"{table.path}, line {line_number}: the column {name} cannot be in {cell!r}")
    return replace(table, header_line=line_number, scales=scales)


def table_with(path: Path, wanted: Sequence[str]) -> TextTable | None:
    """The header and notes alone, of a file that may hold something else."""
    with suppress(InputError):
        return _header(path, wanted)
    return None


def _unquoted(line: str) -> str:
    """A note as it was before a spreadsheet padded it with separators and perhaps quoted it."""
    text = line.strip().rstrip(",;\t ")
    return text[1:-1].replace('""', '"') if text.startswith('"') and text.endswith('"') else text
