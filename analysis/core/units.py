"""Free-space constants, and the conversions between SI and what people read."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.errors import InputError

C0 = 299_792_458.0  # m/s; cited: exact, by the SI's definition of the metre
ETA = 376.730_313_412  # ohm; cited: the impedance of free space, CODATA 2022
MM = 1e-3
GHZ = 1e9
MS = 1e-3
NS = 1e-9
# What a motor may read, in metres or radians.
MOTOR_UNITS = {
    "linear": {"mm": 1e-3, "m": 1.0, "cm": 1e-2, "um": 1e-6, "in": 0.0254},
    "rotary": {"deg": np.pi / 180, "rad": 1.0, "mrad": 1e-3, "rev": 2 * np.pi},
}
SPELLINGS = {
    "mm": ("millimetre", "millimeter"),
    "m": ("metre", "meter"),
    "um": ("\N{MICRO SIGN}m", "\N{GREEK SMALL LETTER MU}m", "micron"),
    "in": ("inch", "inche"),
    "deg": ("degree", "\N{DEGREE SIGN}"),
    "rad": ("radian",),
    "rev": ("turn",),
}


def motor_unit(unit: str, rotary: bool, axis: str) -> float:
    """The metres or radians in one of a motor's units. `axis` is its name, for the error."""
    motion, word = "rotary" if rotary else "linear", unit.strip().lower().removesuffix("s")
    word = next((name for name, others in SPELLINGS.items() if word in others), word)
    if word not in (known := MOTOR_UNITS[motion]):
        raise InputError(
            f"{axis} is a {motion} axis, and its unit, {unit!r}, is not one of {', '.join(known)}: "
            "give the axis its unit"
        )
    return known[word]


def wavenumber(frequency: Any) -> Any:
    """rad/m, from Hz."""
    return 2 * np.pi * frequency / C0


def db20(amplitude: ArrayLike) -> Any:
    """The level of an amplitude. Zero gives -300 dB, which plots and JSON can hold."""
    return 20 * np.log10(np.maximum(np.abs(amplitude), 1e-15))


def db10(power: ArrayLike) -> Any:
    """The level of a power, with the same floor."""
    return db20(np.sqrt(power))


def in_mm(lengths: ArrayLike) -> str:
    """Lengths in metres as text: '30 mm' or '(0, 5, 30) mm'."""
    text = ", ".join(f"{round(x / MM, 2) + 0.0:g}" for x in np.ravel(lengths))
    return f"({text}) mm" if np.ndim(lengths) else f"{text} mm"


def in_ns(time: float) -> str:
    """A time in seconds as text."""
    return f"{round(time / NS, 3) + 0.0:.4g} ns"


def in_duration(seconds: float) -> str:
    """A time as text: '40 s', '2 min 40 s' or '1 h 05 min'."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"


def in_ghz(frequencies: ArrayLike) -> str:
    """Frequencies in Hz as text: a short list, or the band."""
    values = np.ravel(frequencies) / GHZ
    if len(values) > 6:
        return f"{values[0]:g} to {values[-1]:g} GHz in {len(values)} points"
    return ", ".join(f"{f:g}" for f in values) + " GHz"
