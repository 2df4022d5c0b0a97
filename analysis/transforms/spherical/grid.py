"""The fit on an exact grid of rings, with crossed polarisations. FFTs serve, and its steps need no samples."""

from functools import cached_property

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.geometry.layout import RingGrid
from nearfar.analysis.transforms.fit import Fit
from nearfar.analysis.transforms.spherical.harmonics import Harmonics, on_rings, orders, ring_waves


class GridSignal:
    """As `ProbeSignal`, with each sample's exp(i chi) as `spin`."""

    def __init__(self, harmonics: Harmonics, grid: RingGrid, spin: Complex) -> None:
        self.harmonics, self.grid, self._spins = harmonics, grid, (spin, spin.conj())
        self._orders = orders(harmonics.order)
        self._turn = np.exp(1j * grid.start * self._orders)[:, None]
        self.waves = ring_waves(harmonics.degree, grid.theta)

    def synthesise(self, amplitudes: Complex) -> Complex:
        grid = self.grid
        plus, minus = on_rings(self.harmonics.series(amplitudes * self._turn), self.waves, grid.spokes)
        return plus.take(grid.cell) * self._spins[0] + minus.take(grid.cell) * self._spins[1]

    def analyse(self, samples: Complex) -> Complex:
        maps = np.zeros((2, len(self.grid.theta), self.grid.spokes), complex)
        for layer, spin in zip(maps, self._spins[::-1], strict=True):
            np.add.at(layer.ravel(), self.grid.cell, samples * spin)
        spectrum = np.fft.fft(maps, out=maps)[..., self._orders]
        return self.harmonics.adjoint(spectrum.swapaxes(1, 2) @ self.waves.conj().T) * self._turn.conj()


class GridFit(Fit[GridSignal]):
    """Round a ring, different orders and helicities are orthogonal. So only the sum over the rings is left."""

    def normal(self, amplitudes: Complex) -> Complex:
        harmonics = self.expansion.harmonics
        series = np.ascontiguousarray(harmonics.series(amplitudes).swapaxes(1, 2))
        return harmonics.adjoint((self._gram @ series.view(float)).view(complex).swapaxes(1, 2))

    @cached_property
    def _gram(self) -> Real:
        """The sum over rings of w cos((k - k') theta). The sines cancel, as each series is even or odd."""
        grid, k = self.expansion.grid, orders(self.expansion.harmonics.degree)
        weights = np.bincount(grid.cell // grid.spokes, self.weights)
        by_lag = np.cos(np.outer(np.arange(len(k)), grid.theta)) @ weights
        return by_lag[abs(k[:, None] - k).astype(int)]
