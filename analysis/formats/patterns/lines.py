"""Reading and writing the solvers' text files, which mix lines of text with blocks of numbers."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.formats.atomic import replacing
from nearfar.analysis.formats.text import HERTZ, number, open_text
from nearfar.analysis.pattern.pattern import LARGEST_GRID

LARGEST_FILE = 2**30  # bytes; chosen, as the line length is, far above any real file
LARGEST_NUMBER = 1e60  # chosen: powers and their products must not overflow
SIMULATED = "from the simulated range"
LONGEST_LINE, LONGEST_TITLE = 4096, 20  # characters, and lines
NUMBER = r"(\d{1,20}(?:[.,]\d{0,20})?(?:[ed][-+]?\d{1,3})?)"


def numbers(text: str, *widths: int) -> list[float] | None:
    """A line's numbers, if it holds nothing else and as many as one of `widths`."""
    with suppress(ValueError):
        if len(values := [float(cell) for cell in text.split()]) in widths:
            return None if "_" in text else values
    # Fortran drops the E from an exponent of three digits.
    text = re.sub(r"(?<=\d)(?=[-+]\d{3}\b)", "e", text)
    for separator in (r'(?:, |[;\s"])+', r'[,;\s"]+'):  # a comma is a decimal mark, or else a separator
        with suppress(ValueError):
            if len(values := [number(cell) for cell in re.split(separator, text) if cell]) in widths:
                return values
    return None


def origin_note(simulated: bool) -> str:
    """What a written file adds to its title."""
    return f", {SIMULATED}" if simulated else ""


def frequency_in(text: str) -> float | None:
    """In Hz, from text such as 'horn at 30 GHz' or 'Freq [GHz]: 30'."""
    if found := re.search(rf"\[([kmgt]?hz)\]\s*[:=]?\s*{NUMBER}", text, re.IGNORECASE):
        return number(found[2]) * HERTZ[found[1].lower()]
    # 9p5GHz, 9_5GHz and 8-12GHz are not 5 or 12 GHz.
    named = re.findall(rf"(?<![\d.,])(?<!\d[-_p]){NUMBER}\s*([kmgt]?hz)", text, re.IGNORECASE)
    return number(named[0][0]) * HERTZ[named[0][1].lower()] if len(named) == 1 else None


class Lines:
    """A cursor on a file's lines. `text` is the next that is not blank, and is empty at the end."""

    def __init__(self, path: Path, lines: Iterable[str], comment: str | None) -> None:
        self.path, self.text, self.number = path, "", 0
        self._lines, self._comment = enumerate(lines, 1), comment
        self.take()

    def take(self) -> str:
        taken, self.text = self.text, ""
        for self.number, line in self._lines:  # noqa: B020
            if len(line) >= LONGEST_LINE:
                raise self.fault(f"the line is over {LONGEST_LINE} characters long")
            text = line.strip(' \t\r\n,;"\x1a\ufeff\xa0')
            if text and not (self._comment and text.startswith(self._comment)):
                self.text = text
                break
        return taken

    def fault(self, cause: str) -> InputError:
        return InputError(
            f"{self.path}, line {self.number}: {cause}" if self.number else f"{self.path} is empty"
        )

    def expected(self, what: str) -> InputError:
        return self.fault(
            f"expected {what}, but " + (f"found {self.text[:60]!r}" if self.text else "the file ends")
        )

    def holds(self, *widths: int) -> bool:
        """Whether the next line is a row of so many numbers."""
        return numbers(self.text, *widths) is not None

    def peek(self, what: str, *widths: int) -> list[float]:
        """The next line's numbers, without taking it."""
        values = numbers(self.text, *widths)
        if values is None or not math.hypot(*values) < LARGEST_NUMBER:
            raise self.expected(f"{what} ({widths[0]} finite number{'s' * (widths[0] > 1)})")
        return values

    def row(self, what: str, *widths: int) -> list[float]:
        values = self.peek(what, *widths)
        self.take()
        return values

    def rows(self, what: str, width: int, count: int | None = None) -> Real:
        """So many rows; by default, all up to the end."""
        values = array("d", self.row(what, width))
        while self.text if count is None else len(values) < count * width:
            values.extend(self.row(what, width))
        return np.frombuffer(values).reshape(-1, width)

    def count(self, what: str, value: float, least: int = 1, most: int = LARGEST_GRID) -> int:
        if value != int(value) or not least <= value <= most:
            raise self.fault(f"{what} is {value:g}, and must be a whole number from {least} to {most:,}")
        return int(value)

    def skip_title(self, *widths: int) -> str:
        """Take the lines above the next row of so many numbers, and give their text, in lower case."""
        title: list[str] = []
        while self.text and len(title) < LONGEST_TITLE and not self.holds(*widths, *range(2, 10)):
            title.append(self.take())
        return " ".join(" ".join(title).lower().split())

    def finish(self) -> None:
        if self.text:
            raise self.expected("no more rows than the header announces")


@contextmanager
def reading(path: Path, comment: str | None = None) -> Iterator[Lines]:
    with open_text(path) as file:
        yield Lines(path, iter(lambda: file.readline(LONGEST_LINE), ""), comment)


def write_text(path: Path, pieces: Iterable[str]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.writelines(pieces)


def as_text(*columns: Real | Complex) -> str:
    """Rows of numbers, in which a complex column is two."""
    parts = [part.ravel() for c in columns for part in ((c.real, c.imag) if np.iscomplexobj(c) else (c,))]
    return (" % .10E" * len(parts) + "\n") * len(parts[0]) % tuple(np.column_stack(parts).ravel().tolist())


def pairs(columns: Real) -> Complex:
    """Real and imaginary columns, in turn, as complex ones."""
    return columns[..., 0::2] + 1j * columns[..., 1::2]
