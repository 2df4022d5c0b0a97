"""The currents on thin wires, by the method of moments. A grid of wires stands for a metal sheet."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.frames import dot
from nearfar.analysis.core.units import ETA, wavenumber
from nearfar.devices.sim.antennas import Antenna

SOURCE_OHMS = 50.0  # of the generator
JOINED = 9  # decimal places of a metre to which two ends must agree to be one node; chosen


@dataclass(frozen=True)
class Wires:
    """Straight segments, from `ends[:, 0]` to `ends[:, 1]` (N, 2, 3), with their radii (N,), in metres."""

    ends: Real
    radius: Real

    @classmethod
    def through(cls, points: Real, radius: float) -> "Wires":
        return cls(np.stack([points[:-1], points[1:]], axis=1), np.full(len(points) - 1, radius))

    @classmethod
    def sheet(cls, cells: int, side: float, z: float) -> "Wires":
        """A centred square of `cells` by `cells` meshes. The wires of each direction have the sheet's own area."""
        ticks = np.linspace(-side / 2, side / 2, cells + 1)
        nodes = np.stack(np.broadcast_arrays(ticks[:, None], ticks, z), axis=-1)
        ends = np.concatenate([np.stack([n[:-1], n[1:]], axis=2) for n in (nodes, nodes.swapaxes(0, 1))])
        ends = ends.reshape(-1, 2, 3)
        return cls(ends, np.full(len(ends), side / cells / (2 * np.pi)))

    def __add__(self, other: "Wires") -> "Wires":
        return Wires(np.concatenate([self.ends, other.ends]), np.concatenate([self.radius, other.radius]))

    def fed(self, segment: int) -> Antenna:
        """The antenna with a generator in one segment, and with its foremost wire in z = 0."""
        centre = self.ends.mean(axis=1) - [0, 0, self.ends[..., 2].max()]
        moment = (self.ends[:, 1] - self.ends[:, 0]).astype(complex)
        return Antenna(centre, moment, 0 * moment, np.zeros(len(moment)), WireCurrents(self, segment))


class WireCurrents:
    """Gives each segment's current at a frequency, scaled so that the antenna accepts 1 W.

    The current I is constant on each segment l, and charge gathers round the nodes. With the incidence matrix
    D, and G the mean of exp(-jkR) / (4 pi R) between two segments or two nodes, the voltages are::

        V = eta (jk (l . l) G_segments + D^T G_nodes D / jk) I

    The part 1 / R of G is integrated along the wires once. The rest is smooth, and is taken between centres.
    """

    def __init__(self, wires: Wires, feed: int) -> None:
        self._wires, self._feed, self._solved = wires, feed, dict[float, Complex]()
        self._nodes, node = np.unique(
            wires.ends.reshape(-1, 3).round(JOINED) + 0.0, axis=0, return_inverse=True
        )
        # Indexed by node, segment and end.
        self._touches = node.reshape(-1, 2) == np.arange(len(self._nodes))[:, None, None]

    def __call__(self, frequency: float) -> Complex:
        if frequency not in self._solved:
            self._solved[frequency] = self._solve(float(wavenumber(frequency)))
        return self._solved[frequency]

    def _solve(self, k: float) -> Complex:
        ends, feed = self._wires.ends, self._feed
        along, incidence = ends[:, 1] - ends[:, 0], self._touches @ np.array([-1.0, 1.0])
        segments, nodes = (
            (static + _retarded(k, cdist(points, points))) / (4 * np.pi)
            for static, points in zip(self._static, (ends.mean(axis=1), self._nodes), strict=True)
        )
        impedance = ETA * (1j * k * (along @ along.T) * segments + incidence.T @ nodes @ incidence / (1j * k))
        current = np.linalg.solve(impedance, np.arange(len(ends)) == feed)  # for 1 V across the feed
        voltage = 1 / (1 + SOURCE_OHMS * current[feed])
        return current * voltage / abs(voltage) / np.sqrt(current[feed].real / 2)

    @cached_property
    def _static(self) -> tuple[Real, Real]:
        """The mean of 1 / R between segments, and between nodes. A node owns the half segments that touch it."""
        ends, radius = self._wires.ends, np.repeat(self._wires.radius, 2)
        start = ends.reshape(-1, 3)
        span = np.repeat(ends.mean(axis=1), 2, axis=0) - start
        length = np.sqrt(dot(span, span))
        halves = np.zeros((len(start), len(start)))
        for share in 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3):  # Gauss's two points
            points = start + share * span
            foot = (points @ span.T - dot(start, span)) / length
            aside = np.sqrt(cdist(points, start, "sqeuclidean") - foot**2 + radius**2)
            halves += (np.arcsinh((length - foot) / aside) + np.arcsinh(foot / aside)) / (2 * length)
        halves = (halves + halves.T) / 2
        owned = self._touches.reshape(len(self._nodes), -1) * length
        owned /= owned.sum(axis=1, keepdims=True)
        return halves.reshape(len(ends), 2, len(ends), 2).mean(axis=(1, 3)), owned @ halves @ owned.T


def _retarded(k: float, distance: Real) -> Complex:
    """(exp(-jkR) - 1) / R, in a form that holds at R = 0."""
    return -1j * k * np.exp(-0.5j * k * distance) * np.sinc(k * distance / (2 * np.pi))
