"""The radiation patterns in the output of NEC-2 and NEC-4: r E in volts, with exp(+jwt)."""

import re
from pathlib import Path

import numpy as np

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.formats.patterns.contents import Contents, largest_request
from nearfar.analysis.formats.patterns.lines import NUMBER, Lines, reading
from nearfar.analysis.formats.patterns.samples import Samples
from nearfar.analysis.formats.text import number

# The columns have fixed widths, so a minus sign may touch the number before it.
CELL = re.compile(r"[-+]?\d*[.,]\d+(?:[ed][-+]?\d+|[-+]\d{3}(?![\d.,]))?")
WIDTH = 11  # theta, phi, three gains, the axial ratio and tilt, and the magnitude and phase of each component


def read(path: Path) -> Contents:
    requests: dict[str, list[Samples]] = {}
    frequency = None
    with reading(path) as lines:
        while lines.text:
            text = lines.take().lower()
            if found := re.match(rf"frequency\s*[=:]\s*{NUMBER}\s*mhz", text):
                frequency = number(found[1]) * 1e6
            elif re.fullmatch(r"[- ]+radiation\s+patterns[- ]+", text):
                part = _table(lines, frequency)
                ends = [f"{angles[0]:g} to {angles[-1]:g}" for angles in (part.theta, part.phi)]
                name = f"{len(part.theta)} directions, theta {ends[0]}, phi {ends[1]}"
                requests.setdefault(name, []).append(part)
    if not requests:
        raise InputError(f"{path} is NEC's output, but holds no radiation pattern: add an RP card")
    return Contents(path, "NEC far field", *largest_request(path, requests))


def _table(lines: Lines, frequency: float | None) -> Samples:
    head, factor = "", 1 + 0j
    while lines.text and not CELL.match(lines.text.lower()):
        head += (text := lines.take().lower())
        # With a range on the RP card, the fields include this factor.
        if text.startswith("exp(-jkr)") and len(cells := CELL.findall(text)) == 2:
            factor = number(cells[0]) * np.exp(1j * np.radians(number(cells[1])))
    rows: list[list[float]] = []
    # Text follows the table. A damaged row still has its many numbers.
    while not rows or len(CELL.findall(text := lines.text.lower())) > WIDTH // 2 or CELL.match(text):
        text = lines.text.lower()
        if text.startswith(("data card", "*")) and rows:
            break
        if len(cells := CELL.findall(text)) != WIDTH or re.sub(
            r"linear|right|left|[\s;]", "", CELL.sub("", text)
        ):
            raise lines.expected(f"a row of the radiation pattern ({WIDTH} numbers)")
        rows.append([number(re.sub(r"(?<=\d)(?=[-+])", "e", cell)) for cell in cells])
        lines.take()
    table = np.array(rows)
    with np.errstate(all="ignore"):
        values = table[:, 7::2] * np.exp(1j * np.radians(table[:, 8::2])) / factor
    part = Samples(frequency, table[:, 0], table[:, 1], values)
    return part.stating("directivity" if "directive" in head else "gain", table[:, 4])
