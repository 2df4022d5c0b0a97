"""What TICRA's cuts, grids and spherical waves share.

The time factor is exp(+jwt), and the squared field is the intensity in W/sr. TICRA's programs feed 4 pi watts,
which makes that the gain.
"""

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.units import ETA, db10
from nearfar.analysis.formats.patterns.components import from_circular, from_ludwig3
from nearfar.analysis.formats.patterns.lines import (
    SIMULATED,
    Lines,
    origin_note,
    pairs,
)
from nearfar.analysis.pattern.pattern import Pattern

VOLTS = np.sqrt(2 * ETA)  # derived: the intensity in W/sr is |r E|^2 / (2 eta)
FED = 4 * np.pi  # watts; cited: TICRA's own
NO_THIRD = 1e-5  # of the peak; chosen: above rounding, and below the radial part of any near field
SPHERICAL, CIRCULAR, LUDWIG3 = 1, 2, 3
# In the title of our own files, whose level is as measured and so not a gain.
OURS, OURS_UNSCALED = "by nearfar", "by nearfar, arbitrary scale"


def check_basis(lines: Lines, basis: float, width: float) -> None:
    if basis not in (SPHERICAL, CIRCULAR, LUDWIG3):
        raise lines.fault(
            f"ICOMP is {basis:g}: export theta and phi (1), circular (2) or linear (3) components"
        )
    if width not in (2, 3):
        raise lines.fault(f"NCOMP is {width:g}, and must be 2 or 3")


def far_field(lines: Lines, rows: Real) -> Complex:
    """The two components (M, 2) in volts. Some programs add a third that is zero, but a near field's is not."""
    values = VOLTS * pairs(rows)
    if abs(values[:, 2:]).max(initial=0) > NO_THIRD * max(abs(values).max(initial=0), NO_THIRD):
        raise InputError(
            f"{lines.path} has a third component, so it is a near field, and it does not say on what surface: "
            "export the far field"
        )
    return values[:, :2]


def spherical(values: Complex, theta: Real, phi: Real, basis: int) -> Complex:
    """E_theta and E_phi. TICRA's hands refer to Ludwig-3 components."""
    if basis != SPHERICAL:
        return from_ludwig3(from_circular(*values.T) if basis == CIRCULAR else values, phi)
    # For a cone on the axis, GRASP repeats the components at phi = 0 for every phi.
    for pole, turn in ((theta == 0, phi), (theta == 180, -phi)):
        if len(np.unique(phi[pole] % 360)) > 1 and (values[pole] == values[pole][0]).all():
            values = np.where(pole[:, None], from_ludwig3(values, turn), values)
    return values


def signature(pattern: Pattern) -> str:
    stated = pattern.details[0].get("stated_gain_dbi") if pattern.details else None
    if stated is not None and abs(stated - db10(pattern.peak(pattern.frequencies[0]).intensity)) < 0.02:
        return "for 4 pi watts"  # as it came from TICRA
    return (OURS if pattern.absolute else OURS_UNSCALED) + origin_note(pattern.simulated)


def facts_in(title: str) -> dict[str, bool]:
    """What `signature` put there, as keywords of Pattern."""
    return {"absolute": OURS_UNSCALED not in title, "simulated": SIMULATED in title}
