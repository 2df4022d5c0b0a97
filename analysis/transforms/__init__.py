"""From a Scan to a Pattern."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeAlias, get_args

from numpy.typing import ArrayLike

from nearfar.analysis.background import subtract_background
from nearfar.analysis.errors import InputError
from nearfar.analysis.formats import read_background, read_probe
from nearfar.analysis.gating import Gate, apply_gate
from nearfar.analysis.pattern import Pattern
from nearfar.analysis.probes import Probe
from nearfar.analysis.scan import Scan
from nearfar.analysis.transforms.equivalence import CurrentKind, equivalence
from nearfar.analysis.transforms.surface import plane_normal

Method: TypeAlias = Literal["auto", "equivalence", "sources"]
UNEXPLAINED_DB = -15.0  # with a residual over this, a plane is better off without the AUT's box


def transform(
    scan: Scan,
    method: Method = "auto",
    *,
    frequencies: ArrayLike | None = None,
    probe: Probe | str | Path | None = None,
    background: Scan | str | Path | None = None,
    gate: Gate | bool = False,
    currents: CurrentKind | None = None,
) -> Pattern:
    """The far field of a scan.

    Parameters
    ----------
    method
        "auto" takes the best that the geometry and the known facts allow, and says why in `Pattern.reason`.
    frequencies
        In Hz. By default all.
    probe
        In place of the scan's own: "ideal", "wr28", "waveguide:WIDTH,HEIGHT" or "dipole:LENGTH" in mm, or
        the file of its pattern.
    background
        A scan, or its file, to subtract first.
    gate
        A time gate, or True for an automatic one.
    currents
        What "equivalence" radiates. Giving it makes "auto" take that method.
    """
    if method not in get_args(Method):
        raise InputError(f"method {method!r} is not one of {', '.join(get_args(Method))}")
    if scan.quantity == "s11":
        raise InputError("the scan holds S11, and this method needs a transmission (S21 or S12)")
    if probe is not None:
        scan = replace(scan, probe=probe if isinstance(probe, Probe) else read_probe(probe))
    if background is not None:
        scan = subtract_background(
            scan, background if isinstance(background, Scan) else read_background(background)
        )
    if gate:
        scan = apply_gate(scan, Gate() if gate is True else gate)
    if frequencies is not None:
        scan = scan.at(frequencies)
    pattern = _automatic(scan, currents) if method == "auto" else _by(method, scan, currents)
    doubts = (*scan.warnings, *pattern.warnings)
    if spoiled := [f for f in scan.frequencies if f in scan.spoiled]:
        doubts += (
            f"time gating has spoiled the results near the band's edges, at {len(spoiled)} frequencies",
        )
    return replace(pattern, warnings=doubts, spoiled=scan.spoiled, absolute=scan.quantity == "field")


def _by(method: Method, scan: Scan, currents: CurrentKind | None = None, reason: str = "") -> Pattern:
    if method == "equivalence":
        return replace(equivalence(scan, currents), reason=reason)
    if currents:
        raise InputError(f"the choice of currents belongs to `equivalence`, not to `{method}`")
    from nearfar.analysis.transforms.sources import (
        sources,  # SciPy takes longer to import than a plane to transform
    )

    return replace(sources(scan), reason=reason)


def _automatic(scan: Scan, currents: CurrentKind | None) -> Pattern:
    if currents:
        return _by("equivalence", scan, currents, "the currents were chosen")
    if scan.aut.size is None:
        return _by(
            "equivalence", scan, reason="the AUT's size is unknown; with it, `sources` would be more accurate"
        )
    pattern = _by("sources", scan, reason="the AUT's size is known, so currents can be fitted to its box")
    if (
        plane_normal(scan.poses) is None
        or min(row["residual_db"] for row in pattern.details) < UNEXPLAINED_DB
    ):
        return pattern
    plain = _by("equivalence", scan, reason="currents on the AUT's box do not explain the samples")
    return replace(plain, warnings=tuple(dict.fromkeys((*pattern.warnings, *plain.warnings))))
