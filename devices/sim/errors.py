"""The errors of a real range, for the simulated one to have."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.frames import Y, Z, dot, unit
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.units import wavenumber

# All chosen, as lifelike.
LEAKAGE_DELAY = 1e-9  # seconds by which the leakage's path is longer than the calibrated one
REBOUND_DISTANCE = 0.05  # metres, at which `rebound_db` is stated
RINGING_HZ = 8.0  # an outstretched arm's lowest mode
SPOILERS = 0.0, 0.3, 1j  # what an outlier is multiplied by: a lost trace, a passer-by, a slip of phase
ON_AXIS = 1e-3  # radians from z, within which a look direction has no azimuth


@dataclass(eq=False)
class RangeErrors:
    """What is wrong with a simulated range, beyond its noise, drift and repeatability. By default, nothing.

    Lengths are in metres, angles in radians and times in seconds. What is random follows the range's seed.

    Parameters
    ----------
    leakage_db
        S21 that passes by the antennas, the same at every pose.
    outliers
        The share of traces that are lost, weakened or turned in phase.
    tip_offset
        From where the positioner takes the tip to be to where it is, along the probe's own x, y and z. The
        probe is polarised along y and looks along z.
    imbalance_db, imbalance_phase
        Gain of the second polarisation over the first: y on a level plane, and phi elsewhere. In between it
        goes as the squared sine of the probe's roll, as when a cable twists.
    wall_db, wall_distance, wall_azimuth
        An upright wall's reflection coefficient, its distance from the z axis, and the phi at which it stands.
    step_beyond, step_phase, step_spacing
        Poses that lie further than `step_beyond` from the origin, along the probe's axis, are a surface measured
        apart. Their phase is ahead by `step_phase`, and they are `step_spacing` further out than recorded.
    sag, cable_phase, span
        Errors of height, and of phase at the sweep's top frequency. Each is a random quadratic in x and y, and
        has this size at its largest over a centred square of side `span`.
    rebound_db
        A wave that bounces once more between probe and AUT, relative to the direct one at 50 mm.
    ringing, ringing_time
        How far the tip overshoots after a move, and the time in which that falls to 1 / e.
    clock_delay, clock_jitter
        How much later a sweep is made, by the positioner's clock, than the receiver says; and the rms by which
        that differs from sweep to sweep. They matter only while the probe moves.

    Examples
    --------
    >>> from nearfar.devices.sim import SimulatedRange, horn
    >>> simulation = SimulatedRange(horn(), errors=RangeErrors(leakage_db=-60, tip_offset=(1e-3, 0, 0)))
    >>> simulation.errors.outliers = 0.01
    """

    leakage_db: float = -np.inf
    outliers: float = 0.0
    tip_offset: tuple[float, float, float] = (0.0, 0.0, 0.0)
    imbalance_db: float = 0.0
    imbalance_phase: float = 0.0
    wall_db: float = -np.inf
    wall_distance: float = 0.3
    wall_azimuth: float = 0.0
    step_beyond: float = 0.06
    step_phase: float = 0.0
    step_spacing: float = 0.0
    sag: float = 0.0
    cable_phase: float = 0.0
    span: float = 0.14
    rebound_db: float = -np.inf
    ringing: float = 0.0
    ringing_time: float = 0.2
    clock_delay: float = 0.0
    clock_jitter: float = 0.0


def displaced(errors: RangeErrors, pose: Poses, seed: int) -> Poses:
    """Where the probe comes to rest when the positioner records `pose`."""
    shift = pose.axes[0] @ errors.tip_offset - errors.step_spacing * _apart(errors, pose) * pose.look[0]
    if errors.sag:
        shift = shift + errors.sag * _smooth(pose, errors.span, seed, 0) * Z
    return replace(pose, position=pose.position + shift)


def overshoot(errors: RangeErrors, seconds: float) -> float:
    """How far beyond its goal the tip is, so long after a move."""
    return errors.ringing * np.exp(-seconds / errors.ringing_time) * np.cos(2 * np.pi * RINGING_HZ * seconds)


def mirrored(errors: RangeErrors, pose: Poses) -> Poses:
    """The probe's image in the wall. With the opposite sign, it reads the wave that the wall reflects."""
    normal = np.array([np.cos(errors.wall_azimuth), np.sin(errors.wall_azimuth), 0])
    image = pose.turned(np.eye(3) - 2 * np.outer(normal, normal))
    return replace(image, position=image.position + 2 * errors.wall_distance * normal)


def rebound(errors: RangeErrors, pose: Poses, frequencies: Real) -> Complex:
    """The wave that goes to the AUT and back once more, over the direct one."""
    distance = np.maximum(np.linalg.norm(pose.position, axis=1), REBOUND_DISTANCE / 10)
    level = 10 ** (errors.rebound_db / 20) * REBOUND_DISTANCE / distance
    return level * np.exp(-2j * wavenumber(frequencies) * distance)


def cable_gain(errors: RangeErrors, pose: Poses, frequencies: Real, seed: int) -> Complex:
    """What the probe's cable and receiver do to a transmission at this pose."""
    exponent = np.full(len(frequencies), 1j * errors.step_phase * _apart(errors, pose))
    if errors.imbalance_db or errors.imbalance_phase:
        azimuthal = np.cross(pose.look[0], Z)
        second = unit(azimuthal) if np.linalg.norm(azimuthal) > ON_AXIS else Y
        imbalance = errors.imbalance_db * np.log(10) / 20 + 1j * errors.imbalance_phase
        exponent += imbalance * (pose.polarisation[0] @ second) ** 2
    if errors.cable_phase:
        exponent += (
            1j * errors.cable_phase * _smooth(pose, errors.span, seed, 1) * frequencies / frequencies[-1]
        )
    return np.exp(exponent)


def leakage(errors: RangeErrors, frequencies: Real, seed: int) -> Complex:
    return 10 ** (errors.leakage_db / 20) * np.exp(
        2j * np.pi * (_draws(seed)[2] - frequencies * LEAKAGE_DELAY)
    )


def spoiler(errors: RangeErrors, random: np.random.Generator) -> complex:
    """What this trace is multiplied by: 1, unless it is an outlier."""
    if errors.outliers and random.random() < errors.outliers:
        return SPOILERS[random.integers(len(SPOILERS))]
    return 1.0


def _apart(errors: RangeErrors, pose: Poses) -> bool:
    return bool(-dot(pose.position, pose.look)[0] > errors.step_beyond)


def _smooth(pose: Poses, span: float, seed: int, which: int) -> float:
    return float(_quadratic(*(2 * pose.position[0, :2] / span)) @ _draws(seed)[which])


def _quadratic(x: Real, y: Real) -> Real:
    return np.stack([x, y, x * x, x * y, y * y], axis=-1)


@cache
def _draws(seed: int) -> tuple[Real, Real, Real]:
    """The coefficients of the sag and of the cable's phase, and the leakage's phase in turns."""
    random = np.random.default_rng([seed, 1])  # apart from the noise, which stays as it is
    shapes = random.normal(size=(5, 2))
    square = _quadratic(*np.meshgrid(*[np.linspace(-1, 1, 41)] * 2))
    sag, cable = (shapes / abs(square @ shapes).max(axis=(0, 1))).T
    return sag, cable, random.random(1)
