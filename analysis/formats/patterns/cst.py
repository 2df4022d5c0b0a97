"""CST's far-field source (.ffs): r E in volts with exp(+jwt)."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.frames import X, Z
from nearfar.analysis.core.units import in_mm
from nearfar.analysis.formats.known import head_of
from nearfar.analysis.formats.patterns.contents import Contents
from nearfar.analysis.formats.patterns.grids import Steps
from nearfar.analysis.formats.patterns.lines import (
    SIMULATED,
    as_text,
    origin_note,
    pairs,
    reading,
    write_text,
)
from nearfar.analysis.formats.patterns.samples import Samples
from nearfar.analysis.pattern.pattern import Pattern


def read_source(path: Path) -> Contents:
    with reading(path, comment="//") as lines:
        lines.skip_title(1)
        if lines.peek("the version", 1) != [3]:
            raise lines.expected("version 3.0")
        lines.take()
        if lines.text.lower() != "farfield":
            raise lines.expected("the data type Farfield")
        lines.take()
        count = lines.count("the number of frequencies", lines.peek("the number of frequencies", 1)[0])
        lines.take()
        position, *axes = lines.rows("the position, zAxis and xAxis", 3, 3)
        stated = lines.rows("three powers and a frequency, a line each", 1, 4 * count).reshape(-1, 4)
        parts = []
        for radiated, accepted, _, frequency in stated.tolist():
            sizes = [lines.count("a count", n) for n in lines.peek("the counts of phi and theta", 2)]
            size = lines.count("the number of directions", sizes[0] * sizes[1])
            lines.take()
            rows = lines.rows("phi, theta, E_theta and E_phi", 6, size)
            # A power of -1 is unknown, and `Contents` ignores it.
            values = pairs(rows[:, 2:])
            parts.append(Samples(frequency, rows[:, 1], rows[:, 0], values, radiated=radiated, fed=accepted))
        lines.finish()
    ignored = [f"places its source at {in_mm(position)}"] if position.any() else []
    ignored += [] if np.allclose(axes, [Z, X]) else ["turns its source's axes"]
    found = tuple(Finding("file-frame", f"{path.name} {text}, which is ignored") for text in ignored)
    return Contents(path, "CST far-field source", parts, found, {"simulated": SIMULATED in head_of(path)})


def write_source(pattern: Pattern, path: Path, steps: Steps) -> None:
    theta, phi = np.meshgrid(*steps.sphere(pattern))

    def pieces() -> Iterator[str]:
        yield f"// CST Farfield Source File{origin_note(pattern.simulated)}\n\n"
        yield "// Version:\n3.0\n\n// Data Type\nFarfield\n\n"
        yield f"// #Frequencies\n{len(pattern.frequencies)}\n\n"
        yield "// Position\n0.0 0.0 0.0\n\n// zAxis\n0.0 0.0 1.0\n\n// xAxis\n1.0 0.0 0.0\n\n"
        yield "// Radiated/Accepted/Stimulated Power , Frequency\n"
        for frequency in pattern.frequencies:
            # The loss and the match are not known, so all three powers are the radiated one. -1 is unknown.
            yield (
                f"{np.nan_to_num(pattern.peak(frequency).power, nan=-1):.9e}\n" * 3 + f"{frequency:.12e}\n\n"
            )
        for frequency in pattern.frequencies:
            yield f"\n// >> Total #phi samples, total #theta samples\n{phi.shape[0]} {phi.shape[1]}\n\n"
            yield "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
            yield as_text(*np.degrees([phi, theta]), *pattern.field(theta, phi, frequency))

    write_text(path, pieces())
