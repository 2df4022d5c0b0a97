"""HFSS far fields (.ffd): r E in volts with exp(+jwt), phi running fastest."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nearfar.analysis.formats.patterns.contents import Contents
from nearfar.analysis.formats.patterns.grids import Steps
from nearfar.analysis.formats.patterns.lines import Lines, as_text, numbers, pairs, reading, write_text
from nearfar.analysis.formats.patterns.samples import Samples
from nearfar.analysis.pattern.pattern import Pattern


def read(path: Path) -> Contents:
    with reading(path) as lines:
        lines.skip_title(3)
        sweeps = []
        for name in ("theta", "phi"):
            start, stop, count = lines.peek(f"the start, stop and count of {name}", 3)
            sweeps.append((start, stop, lines.count(f"the count of {name}", count)))
            lines.take()
        size = lines.count("the number of directions", sweeps[0][2] * sweeps[1][2])
        named = lines.text.lower().startswith("freq")
        blocks = [
            (_keyed(lines, "Frequency") if named else None, pairs(lines.rows("E_theta and E_phi", 4, size)))
            for _ in range(lines.count("Frequencies", _keyed(lines, "Frequencies")) if named else 1)
        ]
        lines.finish()
    theta, phi = (a.ravel() for a in np.meshgrid(*(np.linspace(*sweep) for sweep in sweeps), indexing="ij"))
    return Contents(path, "HFSS far field", [Samples(f, theta, phi, values) for f, values in blocks])


def _keyed(lines: Lines, key: str) -> float:
    found = re.match(rf'{key}[\s,;"]+(.*)', lines.text, re.IGNORECASE)
    if not (values := found and numbers(found[1], 1)) or not np.isfinite(values[0]):
        raise lines.expected(f"{key} and a number")
    lines.take()
    return values[0]


def write(pattern: Pattern, path: Path, steps: Steps) -> None:
    theta, phi = steps.sphere(pattern)

    def pieces() -> Iterator[str]:
        yield f"0 180 {len(theta)}\n0 360 {len(phi)}\nFrequencies {len(pattern.frequencies)}\n"
        for frequency in pattern.frequencies:
            yield f"Frequency {frequency:.15e}\n" + as_text(*pattern.field(theta[:, None], phi, frequency))

    write_text(path, pieces())
