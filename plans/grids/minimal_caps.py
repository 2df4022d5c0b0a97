"""The fewest directions that pin an antenna down, for analysis by `sources`.

An aperture's field is evenly detailed in the direction cosines u and v, so the samples are spread evenly in
those: on a spiral that is uniform in the square of sin(theta).
"""

import numpy as np

from nearfar.analysis import AUT, InputError
from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.units import C0
from nearfar.analysis.geometry.quadrature import GOLDEN_ANGLE
from nearfar.analysis.transforms.sources.mesh import CLEARANCE

# Positions for each mode; chosen, so that the surplus averages the noise and checks the fit.
OVERSAMPLING = 2.4
STEEPEST = np.radians(65)  # chosen: beyond this, equal steps in sin(theta) would leave the rim bare
MIN_COUNT = 24  # chosen, so that the smallest antenna leaves samples to check the fit
CANDIDATES = 8  # for each direction of a progressive order; chosen, and more only cost time


def minimal_count(aut: AUT, frequency: float, cap: float) -> int:
    """Positions, each with two polarisations, for a cap of that half-angle at that top frequency (Hz).

    An aperture of w x h wavelengths has one mode for each cell 1/w x 1/h of the (u, v) plane, and the cap is a disc
    of radius sin(cap) there::

        modes = pi w h sin^2(cap)
    """
    if aut.size is None:
        raise InputError("a minimal grid needs the AUT's size", setting="aut_size")
    width, height, depth = np.array(aut.size) * frequency / C0 + CLEARANCE
    modes = np.pi * width * height * _spread(np.array(cap))
    sides = 2 * depth * (width + height) * max(cap - STEEPEST, 0)  # which a wide cap sees as well
    return max(int(np.ceil(OVERSAMPLING * (modes + sides))), MIN_COUNT)


def minimal_directions(count: int, cap: float) -> tuple[Real, Real]:
    """Theta and phi of a spiral from the axis to the cap's edge."""
    index = np.arange(count)
    return _theta((index + 0.5) / (count - 0.5), cap), index * GOLDEN_ANGLE % (2 * np.pi)


def progressive_directions(count: int, cap: float) -> tuple[Real, Real]:
    """Theta and phi in an order of which every beginning covers the cap: each is furthest from the earlier ones."""
    pool = CANDIDATES * count
    share, phi = (np.arange(pool) + 0.5) / (pool - 0.5), np.arange(pool) * GOLDEN_ANGLE % (2 * np.pi)
    places, chosen, gap = np.sqrt(share) * np.exp(1j * phi), [0], np.full(pool, np.inf)
    while len(chosen) < count:
        gap = np.minimum(gap, abs(places - places[chosen[-1]]))
        chosen.append(int(gap.argmax()))
    return _theta(share[chosen], cap), phi[chosen]


def _spread(theta: Real) -> Real:
    """sin^2(theta), going on in proportion to the solid angle where the cap is steep."""
    beyond = 2 * np.cos(STEEPEST) * np.maximum(np.cos(STEEPEST) - np.cos(theta), 0)
    return np.sin(np.minimum(theta, STEEPEST)) ** 2 + beyond


def _theta(share: Real, cap: float) -> Real:
    theta = np.linspace(0, cap, 2001)
    return np.interp(np.sqrt(share * _spread(theta[-1])), np.sqrt(_spread(theta)), theta)
