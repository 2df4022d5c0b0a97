"""The equivalence theorem applied directly: every sample radiates as a current element."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from nearfar.analysis.currents import Currents
from nearfar.analysis.errors import InputError
from nearfar.analysis.pattern import Pattern
from nearfar.analysis.scan import Scan
from nearfar.analysis.transforms.surface import Surface, flat_surface, plane_normal
from nearfar.analysis.units import C0, ETA, db20, in_ghz, in_mm

CurrentKind: TypeAlias = Literal["magnetic", "electric", "huygens"]
EDGE_DB = -30.0
STEP_SLACK = 1.01  # a step rounded to a tenth of a millimetre is still half a wavelength


def equivalence(scan: Scan, currents: CurrentKind = "magnetic") -> Pattern:
    """The far field in front of a flat scan.

    Magnetic currents, M = -2 n x E, are exact for an infinite plane. Electric ones, J = -2 E / eta, are the
    published method, which swaps the E- and H-plane obliquity factors. Huygens elements are half of each.
    """
    if currents not in get_args(CurrentKind):
        raise InputError(f"currents {currents!r} are not one of {', '.join(get_args(CurrentKind))}")
    normal = plane_normal(scan.poses)
    if normal is None:
        raise InputError("the poses do not lie in one plane with the probe looking through it")
    surface = flat_surface(scan.poses, normal, scan.aut)
    strength = -1 if currents == "huygens" else -2
    electric = strength / ETA * surface.element if currents != "magnetic" else None
    magnetic = strength * np.cross(surface.normal, surface.element) if currents != "electric" else None
    sources = [
        Currents(
            frequency,
            surface.position,
            None if electric is None else electric * values[:, None],
            None if magnetic is None else magnetic * values[:, None],
            surface.axes,
        )
        for frequency, values in zip(scan.frequencies.tolist(), scan.values.T, strict=True)
    ]
    return Pattern(
        sources,
        "equivalence",
        surface.region,
        np.pi / 2,
        scan.aut,
        surface.dual_polarised,
        absolute=scan.quantity == "field",
        warnings=(*scan.warnings, *_doubts(scan, surface)),
        spoiled=scan.spoiled,
    )


def _doubts(scan: Scan, surface: Surface) -> list[str]:
    doubts = []
    if not surface.dual_polarised:
        doubts.append("only one polarisation covers the scan: the other is assumed to be zero")
    if scan.aut.size is None:
        doubts.append("the AUT's size is unknown, so the valid region is that of a point source and too wide")
    level = abs(scan.values)
    edge = db20(level[surface.rim].max(axis=0, initial=0) / np.maximum(level.max(axis=0), 1e-300))
    if edge.max() > EDGE_DB:
        doubts.append(
            f"the scan's edge is only {-edge.max():.1f} dB under its peak at "
            f"{in_ghz(scan.frequencies[edge.argmax()])} ({-EDGE_DB:.0f} dB is wanted): truncation adds ripple"
        )
    highest = C0 / (2 * surface.step)
    if scan.frequencies[-1] > STEP_SLACK * highest:
        doubts.append(
            f"the step of {in_mm(surface.step)} is over half a wavelength above {highest / 1e9:.3g} GHz: "
            "wide angles may be aliased"
        )
    return doubts
