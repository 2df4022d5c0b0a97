"""TICRA's field cuts."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.units import GHZ
from nearfar.analysis.formats.patterns.contents import Contents
from nearfar.analysis.formats.patterns.grids import Steps
from nearfar.analysis.formats.patterns.lines import (
    Lines,
    as_text,
    frequency_in,
    reading,
    write_text,
)
from nearfar.analysis.formats.patterns.samples import Samples
from nearfar.analysis.formats.patterns.ticra import (
    FED,
    OURS,
    SPHERICAL,
    VOLTS,
    check_basis,
    facts_in,
    far_field,
    signature,
    spherical,
)
from nearfar.analysis.pattern.pattern import Pattern

POLAR, CONICAL = 1, 2


def read(path: Path) -> Contents:
    """The cuts of each frequency follow one another, so a cut that comes again starts the next frequency."""
    sets: list[tuple[float | None, dict[tuple[float, ...], tuple[Real, Real, Complex]]]] = []
    with reading(path) as lines:
        while lines.text or not sets:
            title = lines.skip_title(7)
            frequency, (key, *cut) = frequency_in(title), _cut(lines)
            if not sets or key in sets[-1][1] or frequency not in (None, sets[-1][0]):
                sets.append((frequency, {}))
            sets[-1][1][key] = (cut[0], cut[1], cut[2])
    parts = []
    for frequency, cuts in sets:
        theta, phi, values = map(np.concatenate, zip(*cuts.values(), strict=True))
        parts.append(Samples(frequency, theta, phi, values, fed=None if OURS in title else FED))
    return Contents(path, "TICRA cuts", parts, facts=facts_in(title), unit=VOLTS, assumed_feed=True)


def _cut(lines: Lines) -> tuple[tuple[float, ...], Real, Real, Complex]:
    """One cut: what identifies it, its angles in degrees, and E_theta and E_phi."""
    start, step, count, fixed, basis, kind, width = lines.peek("V_INI V_INC V_NUM C ICOMP ICUT NCOMP", 7)
    check_basis(lines, basis, width)
    if kind not in (POLAR, CONICAL):
        raise lines.fault(f"ICUT is {kind:g}, and must be 1 for polar cuts or 2 for conical ones")
    count = lines.count("V_NUM", count)
    lines.take()
    values = far_field(lines, lines.rows("a row of the cut", 2 * int(width), count))
    swept, held = start + step * np.arange(count), np.full(count, fixed)
    theta, phi = (swept, held) if kind == POLAR else (held, swept)
    return (kind, fixed, start), theta, phi, spherical(values, theta, phi, int(basis))


def write(pattern: Pattern, path: Path, steps: Steps) -> None:
    """Polar cuts of E_theta and E_phi."""
    theta, phi = steps.even(pattern)
    start, step = np.degrees([theta[0], np.ptp(theta) / max(len(theta) - 1, 1)])

    def cuts() -> Iterator[str]:
        for frequency in pattern.frequencies:
            fields = pattern.field(theta, phi[:, None], frequency)
            for angle, *field in zip(np.degrees(phi), *fields, strict=True):
                yield f"Field data in cuts at {frequency / GHZ:.12g} GHz {signature(pattern)}\n"
                yield f" {start: .10E} {step: .10E} {len(theta):4d} {angle: .10E} {SPHERICAL:4d} {POLAR:4d}    2\n"
                yield as_text(*(part / VOLTS for part in field))

    write_text(path, cuts())
