"""One trace from a Touchstone file."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.units import in_ghz
from nearfar.analysis.formats.text import number, open_text

INFORMATION = re.compile(r"(?ims)^[ \t]*\[begin[ _]information\].*?^[ \t]*\[end[ _]information\]")


def is_touchstone(path: str | Path) -> bool:
    return bool(re.fullmatch(r"\.(s[1-9]\d?p|ts)", Path(path).suffix.lower())) and not Path(path).is_dir()


def read_touchstone(path: str | Path, parameter: str | None = None) -> tuple[Real, Complex]:
    """Read one trace from a Touchstone file.

    Parameters
    ----------
    path : str or Path
        Its name ends in .s1p, .s2p and so on, or in .ts.
    parameter : str, optional
        Such as "S12". The default is S21, or S11 of a one-port file.

    Returns
    -------
    frequencies : ndarray
        In Hz, rising.
    trace : ndarray
        The complex S-parameter at each, as a linear ratio.
    """
    # Only the text parser: skrf.Network would first try to unpickle the file.
    from skrf.io.touchstone import Touchstone

    path = Path(path)
    if not is_touchstone(path):
        raise InputError(f"{path} is not a Touchstone file: the name must end in .s1p, .s2p ... or .ts")
    with open_text(path) as file:
        # The parser does not know version 2's block of free text. Its lines stay, so that the count is right.
        lines = INFORMATION.sub(lambda block: "\n" * block[0].count("\n"), file.read()).split("\n")
    text = io.StringIO("".join(_plain(path, n, line) for n, line in enumerate(lines, 1)))
    text.name = path.name
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies, s = Touchstone(text).get_sparameter_arrays()
    except Exception as fault:  # the parser raises whatever its arithmetic trips over
        raise InputError(
            f"{path} is not valid Touchstone: check its option line, that no row is cut short, and that the "
            f"name's ending gives the number of ports ({str(fault).strip()})"
        ) from None
    if not len(frequencies):
        raise InputError(f"{path} holds no data")
    ports = s.shape[1]
    name = (parameter or ("S21" if ports > 1 else "S11")).upper()
    if not re.fullmatch(r"S[1-9][1-9]", name) or max(int(name[1]), int(name[2])) > ports:
        raise InputError(f"{path} has {ports} port{'s' * (ports > 1)}, so it holds no {name}")
    trace = s[:, int(name[1]) - 1, int(name[2]) - 1]
    if not (good := np.isfinite(frequencies) & np.isfinite(trace)).all():
        raise InputError(f"{path}: {name} is not a finite number at {in_ghz(frequencies[~good])}")
    if frequencies[0] < 0 or (np.diff(frequencies) <= 0).any():
        raise InputError(f"{path}: the frequencies must rise from row to row")
    return frequencies, trace


def touchstone_text(frequencies: Real, trace: Complex, ports: int, reflection: bool) -> str:
    """A version 1 file that holds the trace as S11 or S21, and zero for every other parameter."""
    rows = np.zeros((len(trace), 1 + 2 * ports**2))
    at = 1 if reflection else 3
    rows[:, 0], rows[:, at], rows[:, at + 1] = frequencies, trace.real, trace.imag
    head = f"! From nearfar: only {'S11' if reflection else 'S21'} holds data\n# Hz S RI R 50\n"
    return head + "".join(" ".join(map(repr, row)) + "\n" for row in rows.tolist())


def _plain(path: Path, line_number: int, line: str) -> str:
    """A line without its comment, and with its numbers as the parser takes them."""
    text = line.partition("!")[0].strip().strip("\x1a\ufeff")
    if text and not text.startswith(("#", "[")):
        try:
            text = " ".join(repr(number(cell)) for cell in text.split())
        except ValueError:
            raise InputError(f"{path}, line {line_number}: {text[:40]!r} is not a row of numbers") from None
    return text + "\n" if text else ""
