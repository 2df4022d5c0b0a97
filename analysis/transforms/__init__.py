"""From a Scan to a Pattern."""

from typing import Literal, TypeAlias, get_args

from numpy.typing import ArrayLike

from nearfar.analysis.errors import InputError
from nearfar.analysis.pattern import Pattern
from nearfar.analysis.scan import Scan
from nearfar.analysis.transforms.equivalence import CurrentKind, equivalence

Method: TypeAlias = Literal["auto", "equivalence"]


def transform(
    scan: Scan,
    method: Method = "auto",
    *,
    frequencies: ArrayLike | None = None,
    currents: CurrentKind = "magnetic",
) -> Pattern:
    """The far field of a scan, at all its frequencies or at the given ones (Hz)."""
    if method not in get_args(Method):
        raise InputError(f"method {method!r} is not one of {', '.join(get_args(Method))}")
    if scan.quantity == "s11":
        raise InputError("the scan holds S11, and this method needs a transmission (S21 or S12)")
    return equivalence(scan if frequencies is None else scan.at(frequencies), currents)
