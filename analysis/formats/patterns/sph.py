"""TICRA's spherical-wave coefficients, which Feko writes too: those of `SphericalWaves` over sqrt(8 pi)."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from nearfar.analysis.core.arrays import Complex
from nearfar.analysis.core.errors import InputError, issue_warning
from nearfar.analysis.core.frames import direction
from nearfar.analysis.core.units import GHZ, db20, in_ghz, wavenumber
from nearfar.analysis.formats.patterns.contents import Contents, Modes
from nearfar.analysis.formats.patterns.grids import TEST_DIRECTIONS, Steps
from nearfar.analysis.formats.patterns.lines import Lines, as_text, frequency_in, pairs, reading, write_text
from nearfar.analysis.formats.patterns.ticra import FED, OURS, facts_in, signature
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pattern.tabulated import Table

if TYPE_CHECKING:
    from nearfar.analysis.transforms.spherical import SphericalWaves

SCALE = np.sqrt(8 * np.pi)  # the format's own: Hansen's Q over the file's
MAX_ERROR_DB = -45.0  # of the peak; chosen, below the error of a good scan


def read(path: Path) -> Contents:
    from nearfar.analysis.core.settings import HIGHEST_DEGREE

    parts: list[Modes] = []
    with reading(path) as lines:
        while lines.text or not parts:
            title = lines.skip_title(4, 5)
            degree, order = lines.peek("NTHE NPHI NMAX MMAX", 4, 5)[2:4]
            degree = lines.count("NMAX", degree, 1, HIGHEST_DEGREE)
            order = lines.count("MMAX", order, 0, degree)
            lines.take()
            for _ in range(5):  # lines of text and of unused numbers, some of which may be blank
                if not lines.holds(2):
                    title += " " + lines.take()
            fed = None if "feko" in title.lower() or OURS in title else FED
            parts.append(Modes(frequency_in(title), _coefficients(lines, degree, order), fed))
    return Contents(path, "spherical waves", parts, facts=facts_in(title))


def _places(m: int, degree: int) -> tuple[list[int], list[int]]:
    """The m and n of each row in the block of one |m|."""
    rows = [(signed, n) for n in range(max(m, 1), degree + 1) for signed in ((-m, m) if m else (0,))]
    return [row[0] for row in rows], [row[1] for row in rows]


def _coefficients(lines: Lines, degree: int, order: int) -> Complex:
    q = np.zeros((2, 2 * order + 1, degree + 1), complex)
    for m in range(order + 1):
        if lines.peek(f"m = {m} and its power", 2)[0] != m:
            raise lines.expected(f"the block of m = {m}")
        lines.take()
        signed, n = _places(m, degree)
        q[:, signed, n] = pairs(lines.rows(f"coefficients of |m| = {m}", 4, len(n))).T
    return SCALE * q


def write(pattern: Pattern, path: Path, steps: Steps) -> None:
    """Waves have no grid, so the steps do not count."""

    def pieces() -> Iterator[str]:
        for frequency in pattern.frequencies:
            waves = _waves(pattern, frequency)
            q, degree, order = waves.coefficients / SCALE, waves.degree, waves.order
            yield f"Spherical waves {signature(pattern)}, Freq [GHz]: {frequency / GHZ:.12g}\nSWE\n"
            yield f"{2 * degree + 2:6d}{2 * order + 2 + 2 * (order == 0):6d}{degree:6d}{order:6d}\n"
            yield (
                "Rotation angles (Theta, Phi, Chi)=(0.0, 0.0, 0.0)\n" + "  0.0  180.0  0.0  359.99  0.0\n" * 2
            )
            yield "unused\n" * 2
            for m in range(order + 1):
                block = q[:, *_places(m, degree)]
                yield f"{m:6d} {np.sum(abs(block) ** 2) / 2: .10E}\n" + as_text(*block)

    write_text(path, pieces())


def _waves(pattern: Pattern, frequency: float) -> "SphericalWaves":
    """With a warning if they do not give the pattern back."""
    from nearfar.analysis.transforms.spherical import expand

    source = pattern.sources[pattern.index(frequency)]
    if isinstance(source, Table):
        if source.is_sparse:
            raise InputError(
                "spherical waves need cuts all round, at most 30 degrees apart: choose another format"
            )
        # No degree holds a spline exactly. Short of the whole sphere, `expand` stops at twice the source's
        # own degree, which is set so that this is the finest detail that the table can hold.
        radius = np.pi / 2 / np.median(np.diff(source.theta)) / wavenumber(frequency)
        sized: Any = SimpleNamespace(frequency=frequency, radius=radius, far_field=source.far_field)
        waves = expand(replace(pattern, sources=[sized], reach=min(pattern.reach, np.pi - 1e-6)))
        directions = source.directions
    else:
        waves, directions = expand(pattern, frequency), direction(*TEST_DIRECTIONS)
    directions = directions[pattern.region.contains(directions)]
    wanted = pattern.vector(directions, frequency)
    if not wanted.any():
        return waves
    if (error := db20(abs(waves.far_field(directions) - wanted).max() / abs(wanted).max())) > MAX_ERROR_DB:
        waves_at = f"the spherical waves at {in_ghz(frequency)}"
        issue_warning(f"{waves_at} miss the pattern by up to {error:.0f} dB of its peak")
    return waves
