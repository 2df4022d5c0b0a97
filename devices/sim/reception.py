"""What a probe receives from a model antenna, over a whole sweep at once."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.currents import Currents, green_terms
from nearfar.analysis.core.frames import Z, dot
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.probes import Probe
from nearfar.analysis.core.units import ETA, wavenumber
from nearfar.analysis.pattern.directivity import find_peak
from nearfar.devices.sim.antennas import Antenna, excitation

NODES = 9  # frequencies at which the power is integrated; chosen
MIN_DISTANCE = 1e-6  # metres; chosen, so that the field on an element is finite


class ProbeCoupling:
    """The reaction between an antenna and a probe.

    With the antenna's fields E and H at the probe's elements, whose moments are J and M, reciprocity gives::

        S21 = sum(E . J - H . M) / 4

    when each of the two radiates 1 W. `drive` and `probe_drive` are the factors that make them do so.
    """

    def __init__(self, antenna: Antenna, probe: Probe, frequencies: Real) -> None:
        self.antenna, self.probe, self.frequencies = antenna, probe, frequencies
        self.drive = _unit_power(antenna.currents, frequencies)
        self.probe_drive = _unit_power(probe.currents, frequencies)
        self._k = wavenumber(frequencies)
        self._lag = self.drive[:, None] * np.array([excitation(antenna, f) for f in frequencies.tolist()])
        elements, alike = [probe.currents(f) for f in frequencies], defaultdict(list)
        for column, currents in enumerate(elements):
            alike[currents.position.tobytes()].append(column)
        self._layouts = [
            (columns, elements[columns[0]].position, np.array([elements[i].moments for i in columns]))
            for columns in alike.values()
        ]
        self._single_layouts = [
            ([i], one.position, np.array([one.moments])) for i, one in enumerate(elements)
        ]

    def field(
        self, points: Real, columns: list[int] | slice = slice(None), magnetic: bool = False
    ) -> Complex:
        """E, or eta H, at points (K, 3): (F, K, 3)."""
        offset = points[:, None] - self.antenna.position
        distance = np.maximum(np.sqrt(dot(offset, offset)), MIN_DISTANCE)
        u, first, second = offset / distance[..., None], ETA * self.antenna.electric, self.antenna.magnetic
        if magnetic:
            first, second = second, -first
        terms = green_terms(self._k[columns, None], distance[:, None])
        vectors = first, dot(u, first)[..., None] * u, np.cross(u, second)
        parts = [(term * self._lag[columns]) @ vector for term, vector in zip(terms, vectors, strict=True)]
        return np.sum(parts, axis=0).swapaxes(0, 1)

    def reaction(self, pose: Poses) -> Complex:
        """(F,): what the probe reads at one pose, as the field in V/m that would give an ideal one as much.

        With F poses, each frequency is read at its own.
        """
        total, each = np.zeros(len(self._k), complex), pose.axes
        for columns, position, moments in self._layouts if len(pose) == 1 else self._single_layouts:
            row = columns[0] if len(pose) > 1 else 0
            axes = each[row]
            points, turned = pose.position[row] + position @ axes.T, moments @ axes.T
            total[columns] = dot(self.field(points, columns), turned[:, 0]).sum(axis=1)
            if turned[:, 1].any():
                magnetic = self.field(points, columns, magnetic=True) / ETA
                total[columns] -= dot(magnetic, turned[:, 1]).sum(axis=1)
        return total


def _unit_power(currents: Callable[[float], Currents], frequencies: Real) -> Real:
    """The factor that makes currents radiate 1 W. It is smooth, so a few integrals serve a long sweep."""
    nodes = frequencies if len(frequencies) <= NODES else np.linspace(frequencies[0], frequencies[-1], NODES)
    power = np.log([find_peak(currents(f), Z, np.pi).power for f in nodes])
    return np.exp(-(power if nodes is frequencies else make_interp_spline(nodes, power)(frequencies)) / 2)
