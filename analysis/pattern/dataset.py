"""A Pattern as named arrays and notes, which xarray and nearfar's own pattern files hold."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.aut import aut_notes
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import to_json
from nearfar.analysis.core.record import FORMAT
from nearfar.analysis.core.units import GHZ
from nearfar.analysis.pattern.level import FILE_LEVELS
from nearfar.analysis.pattern.tabulated import Table

if TYPE_CHECKING:
    import xarray

    from nearfar.analysis.pattern.pattern import Pattern  # whose own methods use this module

AXES = ("freq_ghz", "theta_deg", "phi_deg")
FIELDS = ("e_theta", "e_phi")
MOST_VALUES = 200_000_000  # chosen: they take 1.6 GB once unpacked
DEGREE = np.pi / 180


def grid_of(pattern: "Pattern", theta_step: float | None, phi_step: float | None) -> tuple[Real, Real]:
    """Theta and phi, in radians. A step of None keeps a tabulated pattern's own, and is one degree for any other."""
    theta, phi = pattern.grid(*(DEGREE if step is None else step for step in (theta_step, phi_step)))
    if isinstance(table := pattern.sources[0], Table):
        return table.theta if theta_step is None else theta, table.phi if phi_step is None else phi
    return theta, phi


def arrays_of(
    pattern: "Pattern", theta_step: float | None, phi_step: float | None
) -> dict[str, tuple[tuple[str, ...], Any]]:
    """The dimensions and values of each."""
    (theta, phi), frequencies = grid_of(pattern, theta_step, phi_step), pattern.frequencies
    if 4 * len(frequencies) * len(theta) * len(phi) > MOST_VALUES:
        raise InputError(
            f"that would be over {MOST_VALUES:,} numbers: choose coarser steps or fewer frequencies"
        )
    field = np.array([pattern.field(theta[:, None], phi, f) for f in frequencies])
    axes = frequencies / GHZ, np.degrees(theta).round(9), np.degrees(phi).round(9)
    return {
        **{name: ((name,), values) for name, values in zip(AXES, axes, strict=True)},
        **{name: (AXES, field[:, i]) for i, name in enumerate(FIELDS)},
        "valid": (AXES[1:], pattern.valid(theta[:, None], phi)),
        "directivity_dbi": (AXES[:1], np.array([pattern.directivity_dbi(f) for f in frequencies])),
        "radiated_power": (AXES[:1], np.array([pattern.peak(f).power for f in frequencies])),
        "spoiled": (AXES[:1], np.isin(frequencies, pattern.spoiled)),
        **{
            key: (AXES[:1], np.array([row.get(key) for row in pattern.details], float))
            for key in FILE_LEVELS
            if any(row.get(key) is not None for row in pattern.details)
        },
    }


def notes_of(pattern: "Pattern") -> dict[str, str]:
    notes = {
        "nearfar_format": str(FORMAT),
        "convention": "r E exp(+jkr) with the time factor exp(+jwt), phase referred to the origin",
        "field_unit": "V" if pattern.absolute else "arbitrary",
        "method": pattern.method,
        "simulated": "yes" if pattern.simulated else "",
        "polarisations": "2" if pattern.dual_polarised else "1",
        "valid_axis": " ".join(f"{x:.15g}" for x in pattern.region.axis),
        "warnings": "\n".join(pattern.warnings),
        "nearfar_findings": to_json(pattern.findings),
        **aut_notes(pattern.aut),
    }
    return {key: text for key, text in notes.items() if text}


def dataset(pattern: "Pattern", theta_step: float | None, phi_step: float | None) -> "xarray.Dataset":
    import xarray

    return xarray.Dataset(arrays_of(pattern, theta_step, phi_step), attrs=notes_of(pattern))
