"""A far field as spherical-wave coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import Z, angles, dot, spherical_basis
from nearfar.analysis.core.settings import HIGHEST_DEGREE, Settings
from nearfar.analysis.core.units import ETA, wavenumber
from nearfar.analysis.pattern import directivity
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.transforms.spherical.harmonics import (
    Harmonics,
    evaluate,
    on_rings,
    orders,
    project,
    ring_waves,
)

NEGLIGIBLE = 1e-9  # chosen: of the power
MAX_MISSED_POWER = 0.01  # chosen: of the power; waves that miss more do not stand for the pattern


@dataclass(frozen=True, eq=False)
class SphericalWaves:
    """Outgoing waves about the origin of the range frame, at one frequency.

    Parameters
    ----------
    frequency : float
        In Hz.
    coefficients : ndarray
        Hansen's Q_smn in root watts, as `coefficients[s - 1, m, n]`, with shape (2, 2M + 1, N + 1): s is 1
        for TE and 2 for TM, and a negative m counts from the end. They keep Hansen's time factor, exp(-iwt),
        and radiate half the sum of their squares. The far field has nearfar's, exp(+jwt).
    unresolved : float
        Watts that were measured, but in more detail than the samples resolve.
    """

    frequency: float
    coefficients: Complex
    unresolved: float = 0.0

    def __post_init__(self) -> None:
        q = np.asarray(self.coefficients, complex)
        if q.ndim != 3 or len(q) != 2 or q.shape[1] % 2 == 0 or q.shape[1] > 2 * q.shape[2]:
            raise InputError(f"coefficients need the shape (2, 2M + 1, N + 1) with M <= N, not {q.shape}")
        object.__setattr__(self, "coefficients", q)
        Settings(degree=self.degree)  # which checks it
        if not np.isfinite(q).all():
            raise InputError("the coefficients hold a value that is not a finite number")
        if q[:, np.arange(self.degree + 1) < np.maximum(abs(orders(self.order)), 1)[:, None]].any():
            raise InputError("there are no waves with n = 0 or |m| > n, so those coefficients must be zero")

    @property
    def degree(self) -> int:
        """N, the highest n."""
        return self.coefficients.shape[2] - 1

    @property
    def order(self) -> int:
        """M, the highest |m|."""
        return self.coefficients.shape[1] // 2

    @property
    def radius(self) -> float:
        """N / k, in metres: about that of the sources that could radiate these waves."""
        return self.degree / wavenumber(self.frequency)

    @property
    def mode_power(self) -> Real:
        """In watts, indexed as the coefficients are."""
        return abs(self.coefficients) ** 2 / 2

    @property
    def power(self) -> float:
        """All that is radiated, in watts."""
        return float(self.mode_power.sum() + self.unresolved)

    def filtered(self, degree: int | None = None, order: int | None = None) -> Self:
        """Without the finer waves.

        Parameters
        ----------
        degree, order : int, optional
            The highest n and the highest |m| to keep. By default all.

        Returns
        -------
        SphericalWaves
        """
        Settings(degree=degree, order=order)  # which checks them
        n = min(self.degree, degree or self.degree)
        m = min(self.order, n, n if order is None else order)
        return replace(self, coefficients=self.coefficients[:, orders(m), : n + 1], unresolved=0.0)

    def turned(self, rotation: Real) -> Self:
        """The waves after a rotation about the origin.

        Parameters
        ----------
        rotation : ndarray
            A (3, 3) matrix, in the range frame.

        Returns
        -------
        SphericalWaves
        """
        if np.allclose(rotation, np.eye(3), rtol=0, atol=1e-9):
            return self
        turned, _ = _integrate(lambda r: self.far_field(r @ rotation) @ rotation.T, self.degree)
        return replace(self, coefficients=turned)

    def far_field(self, directions: Real) -> Complex:
        """The far field. With Y the harmonics of `harmonics`, and t and p the unit vectors of theta and phi::

            r E exp(-ikr) = -sqrt(eta) / 2 sum of (-i)^n (Q_1mn + mu Q_2mn) Y_{mu,m,n} (t + i mu p)

        over mu = +1 and -1. Its conjugate has nearfar's time factor.

        Parameters
        ----------
        directions : ndarray
            Unit vectors (M, 3) in the range frame.

        Returns
        -------
        ndarray
            r E exp(+jkr), complex (M, 3), in volts, in the range frame.
        """
        theta, phi = angles(directions)
        plus, minus = evaluate(self._series, theta, phi).conj()[..., None]
        along_theta, along_phi = spherical_basis(theta, phi)
        return (plus + minus) * along_theta - 1j * (plus - minus) * along_phi

    @cached_property
    def _series(self) -> Complex:
        te, tm = self.coefficients * _far_factor(self.degree)
        return Harmonics(self.degree, self.order).series(np.array([te + tm, te - tm]))


def mean_directivity(waves: SphericalWaves) -> float:
    """The directivity of each direction, averaged by the power that goes there."""
    cosine, weights = np.polynomial.legendre.leggauss(waves.degree + 1)
    field = on_rings(waves._series, ring_waves(waves.degree, np.arccos(cosine)), 2 * waves.degree + 2)
    level = (field.real**2 + field.imag**2).sum(axis=0)
    return float(2 * weights @ (level**2).mean(axis=1) / (weights @ level.mean(axis=1)) ** 2)


def expand(pattern: Pattern, frequency: float | None = None, degree: int | None = None) -> SphericalWaves:
    """The spherical waves of any pattern.

    The whole far field is expanded, valid or not. One that stops short of the whole sphere has an edge, which
    no degree holds: the waves ripple there.

    Parameters
    ----------
    pattern : Pattern
        By any method, or from a file.
    frequency : float, optional
        In Hz. By default the one nearest to the middle of the band.
    degree : int, optional
        The highest n. By default the one that holds all of the power.

    Returns
    -------
    SphericalWaves
        About the origin of the range frame.

    Examples
    --------
    >>> from nearfar.analysis import Currents
    >>> dipole = Pattern([Currents(10e9, [0, 0, 0], electric=[0, 1, 0])])
    >>> expand(dipole).degree
    1
    """
    Settings(degree=degree)  # which checks it
    source = pattern.sources[pattern.index(frequency)]
    whole = pattern.reach > np.pi - 1e-9
    if isinstance(source, SphericalWaves) and whole:
        return source.filtered(degree)
    # A source's radius is about its own centre, and one that stands off the origin needs more.
    n = min(max(directivity.degree(source), degree or 0), HIGHEST_DEGREE)
    most = HIGHEST_DEGREE if whole else min(2 * n, HIGHEST_DEGREE)
    while True:
        coefficients, missed = _integrate(lambda r: pattern.vector(r, source.frequency), n)
        if missed < NEGLIGIBLE or n == most:
            break
        n = min(3 * n // 2, most)
    if missed > MAX_MISSED_POWER and degree is None:
        raise InputError(f"waves up to degree {n} miss {100 * missed:.0f} % of this pattern's power")
    waves = SphericalWaves(source.frequency, coefficients)
    above = waves.mode_power.sum(axis=(0, 1))[::-1].cumsum()
    return waves.filtered(degree or max(1, int(np.sum(above > NEGLIGIBLE * above[-1])) - 1))


def _far_factor(degree: int) -> Complex:
    """From Q_1 + mu Q_2 to the amplitude of the far field's part along theta + i mu phi."""
    return -np.sqrt(ETA) / 2 * (-1j) ** (np.arange(degree + 1) % 4)


def _integrate(far_field: Callable[[Real], Complex], degree: int) -> tuple[Complex, float]:
    """The coefficients by Gauss-Legendre quadrature, and the share of the power that they miss."""
    grid, solid_angle = directivity.quadrature(degree, Z, np.pi)
    directions, weights = grid.reshape(-1, 3), np.broadcast_to(solid_angle, grid.shape[:2]).ravel()
    theta, phi = angles(directions)
    field = far_field(directions).conj()
    along_theta, along_phi = (dot(field, vector) for vector in spherical_basis(theta, phi))
    parts = np.array([along_theta - 1j * along_phi, along_theta + 1j * along_phi]) / 2
    harmonics = Harmonics(degree, degree)
    amplitudes = project(parts * weights, theta, phi, harmonics)
    left = parts - evaluate(harmonics.series(amplitudes), theta, phi)
    missed = np.sum(abs(left) ** 2 * weights) / max(np.sum(abs(parts) ** 2 * weights), 1e-300)
    plus, minus = amplitudes / (2 * _far_factor(degree))
    return np.array([plus + minus, plus - minus]), float(missed)
