"""From the polarisation bases of far-field files to E_theta and E_phi, with exp(+jwt). Angles are in degrees."""

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.frames import spherical_basis


def from_circular(right: Complex, left: Complex) -> Complex:
    """The linear pair (M, 2) that the hands refer to::

    E_1 = (E_right + E_left) / sqrt(2)        E_2 = j (E_left - E_right) / sqrt(2)
    """
    return np.column_stack([right + left, 1j * (left - right)]) / np.sqrt(2)


def from_ludwig3(values: Complex, phi: Real) -> Complex:
    """From horizontal and vertical (M, 2)::

    E_theta = E_h cos(phi) + E_v sin(phi)        E_phi = E_v cos(phi) - E_h sin(phi)
    """
    (h, v), cosine, sine = values.T, np.cos(np.radians(phi)), np.sin(np.radians(phi))
    return np.column_stack([h * cosine + v * sine, v * cosine - h * sine])


def from_cartesian(vectors: Complex, theta: Real, phi: Real) -> Complex:
    """From x, y and z (M, 3). Any radial part is dropped."""
    return np.einsum("mi,cmi->mc", vectors, spherical_basis(*np.radians([theta, phi])))


def to_cartesian(values: Complex, theta: Real, phi: Real) -> Complex:
    """The inverse of `from_cartesian`."""
    return np.einsum("mc,cmi->mi", values, spherical_basis(*np.radians([theta, phi])))


def carried_on(theta: Real, phi: Real, values: Complex) -> Complex:
    """A table does not say whether its unit vectors flip at the axis, but a smooth field shows it."""
    if theta.min() >= 0 or theta.max() <= 0:
        return values
    rings = [np.flatnonzero(theta == t) for t in (theta[theta < 0].max(), 0, theta[theta > 0].min())]
    rings = [ring[np.unique(phi[ring], return_index=True)[1]] for ring in rings]
    if len({len(ring) for ring in rings}) > 1:
        return values
    before, on, after = (values[ring] for ring in rings)
    flipped = np.linalg.norm(after - before - 2 * on) < np.linalg.norm(after + before - 2 * on) / 2
    return np.where(theta[:, None] < 0, -values, values) if flipped else values
