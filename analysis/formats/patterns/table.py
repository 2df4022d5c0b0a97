"""nearfar's own pattern table, in GHz and degrees."""

from pathlib import Path

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.units import GHZ
from nearfar.analysis.formats.patterns.contents import Contents
from nearfar.analysis.formats.patterns.grids import Steps
from nearfar.analysis.formats.patterns.lines import pairs
from nearfar.analysis.formats.patterns.samples import Samples
from nearfar.analysis.formats.scans.kind import PATTERN_COLUMNS as COLUMNS
from nearfar.analysis.formats.tables import check_version, write_table
from nearfar.analysis.formats.text import find_table, naming
from nearfar.analysis.pattern.pattern import Pattern


def read(path: Path) -> Contents:
    table = find_table(path, COLUMNS)
    with naming(path):
        check_version(dict(table.notes))
    marked = "valid" in table.names
    rows = table.read((*COLUMNS, "valid") if marked else COLUMNS)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    parts = [
        Samples(float(b[0, 0]) * GHZ, b[:, 1], b[:, 2], pairs(b[:, 3:7]), b[:, 7] != 0 if marked else True)
        for b in np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1)
    ]
    return Contents(path, "pattern table", parts, facts={"absolute": False})


def write(pattern: Pattern, path: Path, steps: Steps) -> None:
    """With no notes, so that the header is the first line. A table with no version is version 1."""
    theta, phi = (a.ravel() for a in np.meshgrid(*steps.grid(pattern), indexing="ij"))
    where, valid = np.degrees([theta, phi]), pattern.valid(theta, phi)

    def block(frequency: float) -> Real:
        parts = [part for e in pattern.field(theta, phi, frequency) for part in (e.real, e.imag)]
        return np.column_stack([np.full(len(theta), frequency / GHZ), *where, *parts, valid])

    write_table(path, {}, (*COLUMNS, "valid"), map(block, pattern.frequencies), digits=9)
