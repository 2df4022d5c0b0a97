"""Directions and rotations. Angles are in radians; vectors lie along the last axis."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.arrays import Real

Tilt: TypeAlias = tuple[float, float]
X, Y, Z = np.eye(3)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Dot products along the last axis, with no conjugate."""
    return np.einsum("...i,...i->...", a, b)


def unit(vectors: ArrayLike) -> Real:
    """Vectors scaled to length one; a zero vector stays zero."""
    v = np.asarray(vectors, float)
    return v / np.maximum(np.sqrt(dot(v, v)), 1e-300)[..., None]


def direction(theta: ArrayLike, phi: ArrayLike) -> Real:
    """The unit vector at theta from +z and phi from +x towards +y."""
    sine = np.sin(theta)
    return np.stack(np.broadcast_arrays(sine * np.cos(phi), sine * np.sin(phi), np.cos(theta)), axis=-1)


def spherical_basis(theta: ArrayLike, phi: ArrayLike) -> tuple[Real, Real]:
    """The unit vectors of increasing theta and of increasing phi."""
    zero = np.zeros(np.broadcast_shapes(np.shape(theta), np.shape(phi)))
    along_phi = np.stack([zero - np.sin(phi), zero + np.cos(phi), zero], axis=-1)
    return direction(np.add(theta, np.pi / 2), phi), along_phi


def angles(vectors: ArrayLike) -> tuple[Real, Real]:
    """Theta in [0, pi] and phi in [0, 2 pi) of vectors of any length."""
    x, y, z = np.moveaxis(np.asarray(vectors, float), -1, 0)
    phi = np.arctan2(y, x)
    return np.arctan2(np.sqrt(x * x + y * y), z), phi + 2 * np.pi * (phi < 0)  # `hypot` and % are slow


def tilt_matrix(theta: ArrayLike, phi: ArrayLike) -> Real:
    """The shortest rotation that takes +z to (theta, phi). Its columns are the tilted x, y and z axes."""
    along_theta, along_phi = spherical_basis(theta, phi)
    cosine, sine = np.cos(phi)[..., None], np.sin(phi)[..., None]
    x, y = along_theta * cosine - along_phi * sine, along_theta * sine + along_phi * cosine
    return np.stack([x, y, direction(theta, phi)], axis=-1)


def axes_about(axis: ArrayLike) -> Real:
    """The tilt matrix whose z axis is `axis`."""
    return tilt_matrix(*angles(axis))
