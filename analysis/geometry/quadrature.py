"""Grids on a cap about +z, with the solid angles that integrate over it. Angles are in radians."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.frames import direction

Kind: TypeAlias = Literal["equiangular", "fibonacci", "gauss-legendre"]
ProbeBasis: TypeAlias = Literal["theta-phi", "ludwig2", "ludwig3"]
GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))  # derived: a turn, divided in the golden ratio


class Quadrature(NamedTuple):
    """Directions, and their solid angles in steradians, which add up to the cap's."""

    theta: Real
    phi: Real
    weights: Real

    @property
    def directions(self) -> Real:
        return direction(self.theta, self.phi)


def solid_angle(cap: float) -> float:
    return float(2 * np.pi * (1 - np.cos(cap)))


def equiangular(steps: int, around: int, cap: float = np.pi) -> Quadrature:
    """Equal steps in theta from the axis to the cap's edge, and `around` points a ring. A pole comes once."""
    theta = np.linspace(0, cap, steps + 1)
    return _rings(theta, equiangular_bands(steps, cap), np.where(np.sin(theta) < 1e-9, 1, around))


def gauss_legendre(rings: int, around: int, cap: float = np.pi) -> Quadrature:
    """Rings at the Gauss nodes in cos(theta), which are laid over the cap itself, of `around` points each."""
    nodes, weights = np.polynomial.legendre.leggauss(rings)
    half = (1 - np.cos(cap)) / 2
    return _rings(np.arccos(1 - half * (1 + nodes)), 2 * np.pi * half * weights, np.full(rings, around))


def fibonacci(count: int, cap: float = np.pi) -> Quadrature:
    """A golden spiral on which every point stands for the same solid angle."""
    index = np.arange(count)
    theta = np.arccos(1 - (1 - np.cos(cap)) * (index + 0.5) / count)
    return Quadrature(theta, index * GOLDEN_ANGLE % (2 * np.pi), np.full(count, solid_angle(cap) / count))


def ring_weights(theta: Real) -> Real:
    """The solid angles with which N rings integrate cos(k theta) over the whole sphere, for every k under N."""
    k, moments = np.arange(len(theta)), np.zeros(len(theta))
    moments[::2] = 4 * np.pi / (1 - k[::2] ** 2)
    return np.linalg.solve(np.cos(np.outer(k, theta)), moments)


def equiangular_bands(steps: int, cap: float) -> Real:
    """The solid angle of each ring: Clenshaw and Curtis's on a whole sphere, and a spline's on a cap."""
    theta = np.linspace(0, cap, steps + 1)
    if cap > np.pi - 1e-9:
        return ring_weights(theta)
    from scipy.interpolate import CubicSpline

    # One polynomial through evenly spaced rings would swing wildly at the rim. A ring's mean is flat at the pole.
    cardinal = CubicSpline(theta, np.eye(steps + 1), bc_type=((1, np.zeros(steps + 1)), "not-a-knot"))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    fine = (theta[:-1, None] + theta[1] * (nodes + 1) / 2).ravel()
    return np.pi * theta[1] * (np.tile(weights, steps) * np.sin(fine)) @ cardinal(fine)


def by_step(kind: Kind, step: float, cap: float = np.pi) -> Quadrature:
    """A grid of directions with a given spacing.

    Parameters
    ----------
    kind : {"equiangular", "fibonacci", "gauss-legendre"}
        Equal steps in theta and phi, a golden spiral, or rings at the Gauss nodes in cos(theta).
    step : float
        About the most that neighbours lie apart, in radians.
    cap : float
        The half-angle that it covers about +z, in radians. By default the whole sphere.

    Returns
    -------
    Quadrature
        `theta` and `phi` in radians, unit vectors as `directions`, and solid angles in steradians as
        `weights`.
    """
    return _sized(kind, step, cap)[1]()


def count_by_step(kind: Kind, step: float, cap: float = np.pi) -> int:
    """The size of `by_step`'s grid, without making it."""
    return _sized(kind, step, cap)[0]


def by_count(kind: Kind, count: int, cap: float = np.pi) -> Quadrature:
    """A grid with a given number of directions.

    Parameters
    ----------
    kind : {"equiangular", "fibonacci", "gauss-legendre"}
        Equal steps in theta and phi, a golden spiral, or rings at the Gauss nodes in cos(theta).
    count : int
        The grid is the finest with at most so many, or else the smallest of its kind.
    cap : float
        The half-angle that it covers about +z, in radians. By default the whole sphere.

    Returns
    -------
    Quadrature
        `theta` and `phi` in radians, unit vectors as `directions`, and solid angles in steradians as
        `weights`.

    Examples
    --------
    >>> grid = by_count("gauss-legendre", 200)
    >>> round(float(grid.weights @ grid.directions[:, 2] ** 2) / np.pi, 6)  # cos^2 integrates to 4 pi / 3
    1.333333
    """
    if kind == "fibonacci":
        return fibonacci(count, cap)
    fine, coarse = 1e-5 * cap, np.pi
    for _ in range(50):
        middle = (fine + coarse) / 2
        fine, coarse = (middle, coarse) if count_by_step(kind, middle, cap) > count else (fine, middle)
    return by_step(kind, coarse, cap)


def _sized(kind: Kind, step: float, cap: float) -> tuple[int, Callable[[], Quadrature]]:
    def whole(value: float, least: int) -> int:
        return max(int(np.ceil(value - 1e-6)), least)

    if kind == "fibonacci":
        count = whole(solid_angle(cap) / step**2, 4)
        return count, lambda: fibonacci(count, cap)
    if kind == "equiangular":
        steps, around = whole(cap / step, 2), whole(2 * np.pi / step, 4)
        closed = bool(cap > np.pi - 1e-9)
        return (steps - closed) * around + 1 + closed, lambda: equiangular(steps, around, cap)
    # The nodes lie furthest apart at the axis, and the points of a ring on the widest ring.
    rings = whole(np.pi * np.sin(cap / 2) / step, 2)
    around = whole(2 * np.pi * np.sin(min(cap, np.pi / 2)) / step, 4)
    return rings * around, lambda: gauss_legendre(rings, around, cap)


def _rings(theta: Real, bands: Real, counts: Real) -> Quadrature:
    phi = np.concatenate([2 * np.pi * np.arange(count) / count for count in counts])
    return Quadrature(np.repeat(theta, counts), phi, np.repeat(bands / counts, counts))
