"""Model antennas whose currents follow from their shape at each frequency: patch, Yagi, helix and dish.

Each faces +z, with its foremost part in z = 0. Dimensions without a unit are in design wavelengths.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.currents import Currents
from nearfar.analysis.core.frames import X, Y, Z, dot, unit
from nearfar.analysis.core.units import C0, ETA, wavenumber
from nearfar.devices.sim.antennas import SPARE, Antenna, gauss_nodes
from nearfar.devices.sim.wires import Wires

# The patch's mesh is tuned so that it resonates at the design frequency. The rest is chosen.
PATCH_MESH, PATCH_HEIGHT, PATCH_CELLS, GROUND_CELLS = 0.0625, 0.06, 6, 16
# Reflector, driven element and four directors: the usual proportions for a boom of 1.2 wavelengths.
YAGI_LENGTHS = 0.482, 0.46, 0.428, 0.42, 0.42, 0.428
YAGI_PLACES = 0.0, 0.2, 0.45, 0.7, 0.95, 1.2
YAGI_SEGMENTS = 15  # in each element; chosen, and odd so that one is central
WIRE_RADIUS = 0.00425  # chosen
# An axial-mode helix is a wavelength round, and rises at 12 to 14 degrees. The rest is chosen.
HELIX_PITCH, HELIX_SEGMENTS, HELIX_GAP, HELIX_CELLS = np.radians(13), 16, 0.05, 9
FOCAL_RATIO = 0.4  # f / D; chosen, as is usual for a front-fed dish
FEED_SPACING = 0.3  # of the feed's 3 x 3 elements; chosen: it lights the rim about 13 dB under the centre


def patch(frequency: float = 33e9) -> Antenna:
    """A square patch in air, fed by a pin, over a ground plane a wavelength wide. It is polarised along y.

    Parameters
    ----------
    frequency : float
        At which it resonates, in Hz. It works to about 10 % either side.

    Returns
    -------
    Antenna
        With the patch in z = 0.

    Examples
    --------
    >>> print(f"{patch(10e9).pattern(10e9).directivity_dbi():.0f} dBi")
    10 dBi
    """
    mesh, height = np.array([PATCH_MESH, PATCH_HEIGHT]) * C0 / frequency
    pin = Wires.through(np.array([[0, -2 * mesh, -height], [0, -2 * mesh, 0]]), mesh / (2 * np.pi))
    top = Wires.sheet(PATCH_CELLS, PATCH_CELLS * mesh, 0.0)
    return (pin + top + Wires.sheet(GROUND_CELLS, GROUND_CELLS * mesh, -height)).fed(0)


def yagi(frequency: float = 33e9) -> Antenna:
    """A Yagi-Uda antenna of six elements along y, with its boom along z.

    Parameters
    ----------
    frequency : float
        For which it is cut, in Hz. Its gain falls slowly below that, and collapses about 5 % above.

    Returns
    -------
    Antenna
        With its last director in z = 0.
    """
    wavelength, along = C0 / frequency, np.linspace(-0.5, 0.5, YAGI_SEGMENTS + 1)[:, None] * Y
    reflector, *others = (
        Wires.through((length * along + place * Z) * wavelength, WIRE_RADIUS * wavelength)
        for length, place in zip(YAGI_LENGTHS, YAGI_PLACES, strict=True)
    )
    return sum(others, reflector).fed(YAGI_SEGMENTS + YAGI_SEGMENTS // 2)


def helix(frequency: float = 33e9, turns: int = 7) -> Antenna:
    """A right-handed helix in the axial mode, over a square ground plane 0.9 wavelengths wide.

    Parameters
    ----------
    frequency : float
        At which one turn is a wavelength round, in Hz. It works from about 0.8 to 1.2 times that.
    turns : int
        How many.

    Returns
    -------
    Antenna
        With its free end in z = 0.
    """
    wavelength = C0 / frequency
    radius = wavelength / (2 * np.pi)
    mesh = radius / np.hypot(1.5, 0.5)  # so that the wire starts over a node of the ground plane
    angle = np.linspace(0, 2 * np.pi * turns, HELIX_SEGMENTS * turns + 1)
    round_axis = mesh * (1.5 + 0.5j) * np.exp(1j * angle)
    height = HELIX_GAP * wavelength + radius * np.tan(HELIX_PITCH) * angle
    coil = np.column_stack([round_axis.real, round_axis.imag, height])
    wire = Wires.through(np.vstack([coil[0] * [1, 1, 0], coil]), WIRE_RADIUS * wavelength)
    return (wire + Wires.sheet(HELIX_CELLS, HELIX_CELLS * mesh, 0.0)).fed(0)


def dish(diameter: float = 0.06, frequency: float = 33e9, top_frequency: float = 40e9) -> Antenna:
    """A front-fed paraboloid with f / D = 0.4, polarised along y, by physical optics.

    With the feed's field H and the normal n, the reflector carries the current::

        J = 2 n x H

    The feed radiates too, so what spills over the rim goes backwards. It casts no shadow.

    Parameters
    ----------
    diameter : float
        In metres.
    frequency : float
        At which the feed lights the rim about 13 dB under the centre, in Hz.
    top_frequency : float
        The highest at which it will be used, in Hz. It sets how close the elements are.

    Returns
    -------
    Antenna
        With the feed at the origin.
    """
    focus, rings = FOCAL_RATIO * diameter, []
    for offset, width in zip(*gauss_nodes(diameter / 2, 2 * top_frequency), strict=True):
        radius = offset + diameter / 4
        count = 4 * int(0.4 * wavenumber(top_frequency) * radius + SPARE / 2)  # four, to keep the symmetry
        turn = 2 * np.pi * (np.arange(count) + 0.5) / count
        ring = radius * np.cos(turn), radius * np.sin(turn), radius**2 / (4 * focus) - focus
        rings.append(np.column_stack(np.broadcast_arrays(*ring, 2 * np.pi * radius * width / count)))
    position, shadow = np.hsplit(np.vstack(rings), [3])
    area = shadow * (Z - position * [1, 1, 0] / (2 * focus))  # along the normal
    feed = _feed(FEED_SPACING * C0 / frequency)
    # The currents run as the feed's far field would drive them, and only their strength changes over the band.
    ray = unit(position)
    along = unit(np.cross(area, np.cross(ray, Y - np.cross(ray, X)))).astype(complex)
    reflector = Antenna(position, along, 0 * along, np.zeros(len(along)))
    return feed + replace(reflector, response=partial(_induced, feed, reflector, area))


def _feed(spacing: float) -> Antenna:
    """Huygens elements with binomial weights, which radiate towards -z."""
    x, y = np.meshgrid(*[[-1.0, 0.0, 1.0]] * 2)
    weight = (0.5 ** (abs(x) + abs(y))).reshape(-1, 1).astype(complex)
    position = spacing * (x.reshape(-1, 1) * X + y.reshape(-1, 1) * Y)
    return Antenna(position, weight * Y, ETA * weight * X, np.zeros(len(weight)))


def _induced(feed: Antenna, reflector: Antenna, area: Real, frequency: float) -> Complex:
    # The dual's E is the feed's H.
    dual = Currents(frequency, feed.position, feed.magnetic / ETA**2, -feed.electric)
    return dot(2 * np.cross(area, dual.field(reflector.position)), reflector.electric)
