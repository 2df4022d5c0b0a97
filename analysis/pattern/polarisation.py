"""Polarisation bases. Fields and directions are Cartesian, (..., 3), in the AUT's own frame."""

from typing import Literal, TypeAlias, get_args

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.aut import Polarisation
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import Y, angles, dot, spherical_basis, tilt_matrix, unit

Basis: TypeAlias = Literal["theta-phi", "spherical", "ludwig1", "ludwig2", "ludwig3", "circular", "co-cross"]

MISALIGNED = np.radians(5)  # chosen: a smaller slant is an error, which the cross-polar level should show
LINEAR = 1e-5  # chosen: an axial ratio of 100 dB stands for a linear field, which JSON could not hold
# Horizontal and vertical parts of each polarisation's unit vector, for exp(+jwt) and the IEEE hand.
JONES = {
    "horizontal": np.array([1, 0]),
    "vertical": np.array([0, 1]),
    "rhcp": np.array([1, -1j]) / np.sqrt(2),
    "lhcp": np.array([1, 1j]) / np.sqrt(2),
}


def jones(polarisation: Polarisation) -> Complex:
    """The horizontal and vertical parts of its unit vector."""
    if isinstance(polarisation, str):
        return JONES[polarisation]
    return np.array([np.cos(polarisation), np.sin(polarisation)])


def ludwig3(field: Complex, directions: Real) -> tuple[Complex, Complex]:
    """The components by Ludwig's third definition::

    horizontal = E_theta cos(phi) - E_phi sin(phi)
    vertical   = E_theta sin(phi) + E_phi cos(phi)
    """
    axes = tilt_matrix(*angles(directions))
    return dot(field, axes[..., 0]), dot(field, axes[..., 1])


def co_cross(field: Complex, directions: Real, polarisation: Polarisation) -> tuple[Complex, Complex]:
    """The Ludwig-3 components along a polarisation and at right angles to it."""
    h, v = ludwig3(field, directions)
    a, b = jones(polarisation)
    return np.conj(a) * h + np.conj(b) * v, b * h - a * v


def components(field: Complex, directions: Real, basis: Basis, co: Polarisation) -> dict[str, Complex]:
    """The field's named components in a basis."""
    match basis:
        case "theta-phi" | "spherical":
            along_theta, along_phi = spherical_basis(*angles(directions))
            return {"theta": dot(field, along_theta), "phi": dot(field, along_phi)}
        case "ludwig1":
            return {"x": field[..., 0], "y": field[..., 1], "z": field[..., 2]}
        case "ludwig2":
            elevation = unit(Y - directions[..., 1:2] * directions)
            return {
                "azimuth": dot(field, np.cross(elevation, directions)),
                "elevation": dot(field, elevation),
            }
        case "ludwig3":
            return dict(zip(("horizontal", "vertical"), ludwig3(field, directions), strict=True))
        case "circular":
            return {
                "rhcp": co_cross(field, directions, "rhcp")[0],
                "lhcp": co_cross(field, directions, "lhcp")[0],
            }
        case "co-cross":
            return dict(zip(("co", "cross"), co_cross(field, directions, co), strict=True))
    raise InputError(f"basis {basis!r} is not one of {', '.join(get_args(Basis))}")


def axial_ratio(field: Complex, directions: Real) -> Real:
    """Major over minor axis of the polarisation ellipse: (|right| + |left|) / ||right| - |left||."""
    right, left = (abs(c) for c in components(field, directions, "circular", 0).values())
    return (right + left) / np.maximum(abs(right - left), LINEAR * (right + left) + 1e-300)


def detect(field: Complex, towards: Real) -> Polarisation:
    """The nominal polarisation of one field vector."""
    h, v = ludwig3(field, towards)
    product = np.conj(h) * v
    # Halfway between linear and circular on the Poincare sphere.
    if 2 * abs(product.imag) > np.sqrt(0.5) * (abs(h) ** 2 + abs(v) ** 2):
        return "lhcp" if product.imag > 0 else "rhcp"
    slant = float(np.arctan2(2 * product.real, abs(h) ** 2 - abs(v) ** 2) / 2)
    if abs(slant) < MISALIGNED:
        return "horizontal"
    return "vertical" if abs(slant) > np.pi / 2 - MISALIGNED else slant
