"""Probes, each as the few current elements that it would transmit with.

A probe sits at the origin of its own frame, looks along +z and is polarised along +y. By reciprocity it
reads the sum of E . J - H . M over its elements. All are scaled to read a plane wave on their axis as the
ideal probe does, so the choice of probe changes a pattern's shape and not its scale.
"""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.currents import Currents
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import X, Y, Z, dot
from nearfar.analysis.core.units import C0, ETA, MM, in_ghz, in_mm, wavenumber

INCH = 0.0254
# Tuned, to give an open guide its empirical gain: 21.6 times the frequency in GHz times the width in metres.
FRINGE = 0.1
# Derived: to within 0.3 %, Gauss's rule of three points for the weight cos(pi x), with x in widths.
ACROSS, SHARES = np.array([-0.3228, 0, 0.3228]), [0.2273, 0.5454, 0.2273]
NODE_SPACING = 1.7  # chosen: radians of phase along a wire for each node after the first two
# Cited: inner width and height of the EIA's standard guides, in inches.
WAVEGUIDES = {
    650: (6.5, 3.25), 510: (5.1, 2.55), 430: (4.3, 2.15), 340: (3.4, 1.7), 284: (2.84, 1.34),
    229: (2.29, 1.145), 187: (1.872, 0.872), 159: (1.59, 0.795), 137: (1.372, 0.622), 112: (1.122, 0.497),
    90: (0.9, 0.4), 75: (0.75, 0.375), 62: (0.622, 0.311), 51: (0.51, 0.255), 42: (0.42, 0.17),
    34: (0.34, 0.17), 28: (0.28, 0.14), 22: (0.224, 0.112), 19: (0.188, 0.094), 15: (0.148, 0.074),
    12: (0.122, 0.061), 10: (0.1, 0.05), 8: (0.08, 0.04), 6: (0.065, 0.0325), 5: (0.051, 0.0255),
    4: (0.043, 0.0215), 3: (0.034, 0.017),
}  # fmt: skip


class Probe(ABC):
    """What takes the samples."""

    @property
    @abstractmethod
    def name(self) -> str:
        """What `named_probe` takes to make it again, or the file that it came from."""

    @abstractmethod
    def _elements(self, frequency: float) -> Currents:
        """On any scale."""

    def currents(self, frequency: float) -> Currents:
        """The elements that the probe would transmit with.

        Parameters
        ----------
        frequency : float
            In Hz.

        Returns
        -------
        Currents
            In the probe's own frame, scaled to read a wave on its axis as the ideal probe does.
        """
        return _scaled(self, float(frequency))

    def response(self, arrival: Real, frequency: float) -> Complex:
        """The receiving pattern G: the probe reads E . G from a plane wave.

        Parameters
        ----------
        arrival : ndarray
            Unit vectors (M, 3) towards where the waves come from, in the probe's own frame.
        frequency : float
            In Hz.

        Returns
        -------
        ndarray
            Complex (M, 3), in that frame. On the axis its y component is one.
        """
        return self.currents(frequency).far_field(arrival) / (-1j * wavenumber(frequency) * ETA / (4 * np.pi))

    def __str__(self) -> str:
        return self.name


@lru_cache(maxsize=4096)
def _scaled(probe: Probe, frequency: float) -> Currents:
    raw = probe._elements(frequency)
    electric, magnetic = raw.moments
    on_axis = np.exp(1j * wavenumber(frequency) * raw.position[:, 2]) @ (
        dot(electric, Y) - dot(magnetic, X) / ETA
    )
    return replace(raw, electric=electric / on_axis, magnetic=magnetic / on_axis)


@dataclass(frozen=True)
class Dipole(Probe):
    """A thin wire along y, whose current goes as sin(k (length / 2 - |y|)).

    Parameters
    ----------
    length : float
        In metres. With none, it is the ideal probe.
    """

    length: float = 0.0

    @property
    def name(self) -> str:
        return f"dipole:{self.length / MM:g}" if self.length else "ideal"

    def _elements(self, frequency: float) -> Currents:
        if not self.length:
            return Currents(frequency, np.zeros(3), Y)
        k, half = wavenumber(frequency), self.length / 2
        # The current has a kink at the middle, so each arm gets its own nodes.
        nodes, weights = np.polynomial.legendre.leggauss(2 + int(k * half / NODE_SPACING))
        y = half * (nodes + 1) / 2
        moment = np.tile(weights * np.sin(k * (half - y)), 2)
        return Currents(frequency, np.outer(np.append(y, -y), Y), np.outer(moment, Y))


@dataclass(frozen=True)
class Waveguide(Probe):
    """An open-ended rectangular guide.

    The opening carries the TE10 mode's fields, and the rims of the narrow walls a fringe current::

        E_y = cos(pi x / width),   H_x = -sqrt(1 - (cutoff / f)^2) E_y / eta
        J = z x H,   M = -z x E

    Parameters
    ----------
    width, height : float
        Inside the guide, along x and y, in metres.
    """

    width: float
    height: float

    @property
    def name(self) -> str:
        for number, size in WAVEGUIDES.items():
            if np.allclose(np.multiply(size, INCH), (self.width, self.height)):
                return f"wr{number}"
        return f"waveguide:{self.width / MM:g},{self.height / MM:g}"

    def _elements(self, frequency: float) -> Currents:
        cutoff = C0 / (2 * self.width)
        if frequency <= cutoff:
            raise InputError(
                f"the {self.name} probe is cut off below {in_ghz(cutoff)}, and cannot read {in_ghz(frequency)}"
            )
        # Three nodes across and two up hold the cosine's and the uniform field's moments to fourth order.
        x = self.width * ACROSS
        y = self.height * np.array([-1, 1]) / np.sqrt(12)
        position = np.array([*((a, b, 0) for a in x for b in y), self.width / 2 * X, -self.width / 2 * X])
        field = np.outer([*np.repeat(SHARES, 2), 0, 0], Y)
        electric = np.sqrt(1 - (cutoff / frequency) ** 2) * field + np.outer([0] * 6 + [FRINGE] * 2, Y)
        return Currents(frequency, position, -electric / ETA, -np.cross(Z, field))


@dataclass(frozen=True)
class UnknownProbe(Probe):
    """One that a file names without describing it. Taking it for ideal would be a silent error."""

    label: str

    @property
    def name(self) -> str:
        return self.label

    def _elements(self, frequency: float) -> Currents:
        raise InputError(
            f"the samples are from the probe {self.label!r}: give its pattern with `probe=`, or use `probe='ideal'`"
        )


IDEAL = Dipole()


def named_probe(name: str) -> Probe | None:
    """From "ideal", "wr28", "waveguide:WIDTH,HEIGHT", "dipole" or "dipole:LENGTH" (or "wire:"), in mm; else None."""
    text = name.strip().lower()
    if text in ("ideal", "dipole"):
        return IDEAL
    if guide := re.fullmatch(r"wr-?(\d+)", text):
        if int(guide[1]) not in WAVEGUIDES:
            raise InputError(
                f"{name} is not a standard guide: give its inner size, as waveguide:WIDTH,HEIGHT in mm"
            )
        width, height = WAVEGUIDES[int(guide[1])]
        return Waveguide(width * INCH, height * INCH)
    kind, colon, sizes = text.partition(":")
    if not colon or kind not in ("dipole", "wire", "waveguide"):
        return None
    try:
        lengths = [float(size) * MM for size in re.split("[,x]", sizes)]
        if not all(0 < length < 1 for length in lengths):
            raise InputError(f"a probe cannot measure {in_mm(lengths)}")
        return Waveguide(*lengths) if kind == "waveguide" else Dipole(*lengths)
    except (TypeError, ValueError):
        raise InputError(
            f"probe {name!r} must be dipole:LENGTH or waveguide:WIDTH,HEIGHT, positive and in mm"
        ) from None
