"""A scan on a whole sphere, as the angles at which it samples the probe's signal."""

from dataclasses import dataclass

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import axes_about
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.geometry.layout import EXACT, SphereLayout
from nearfar.analysis.geometry.shape import BACK_HOLE, Geometry
from nearfar.analysis.transforms.fit import Fit
from nearfar.analysis.transforms.spherical.grid import GridFit, GridSignal
from nearfar.analysis.transforms.spherical.harmonics import Harmonics, evaluate, project

USE_SOURCES = "use `method='sources'`, with `aut_size=`"
HOLE_DAMPING = 3e-3  # chosen: the weight of the zero field that stands in a hole, against that of a sample
ALIKE = 0.96  # chosen: the cosine of 16 degrees; two polarisations that are closer than that count as one


@dataclass(frozen=True, eq=False)
class Sampling:
    """`spin` is exp(i chi), where chi turns a sample's polarisation from theta towards phi, about `layout.axis`."""

    layout: SphereLayout
    radius: float
    offset: Real  # from the sphere, in metres
    spin: Complex
    squint: float  # the rms angle between the probe's axis and the origin
    dual_polarised: bool
    crossed: bool  # whether every place, once padded, weighs all polarisations alike

    def padded(self, signal: Complex) -> Complex:
        """With a zero for each sample of a polarisation that was not measured."""
        return signal if self.dual_polarised else np.pad(signal, (0, len(signal)))

    def fit(self, degree: int) -> "Fit[ProbeSignal] | GridFit":
        """Of a padded signal, up to this degree and to the order that the samples support."""
        layout = self.layout

        def padded(each: np.ndarray) -> np.ndarray:
            return each if self.dual_polarised else np.tile(each, 2)

        spin = self.spin if self.dual_polarised else np.append(self.spin, 1j * self.spin)
        place, harmonics = padded(layout.place), Harmonics(degree, min(degree, layout.order))
        weights = (layout.area / np.maximum(np.bincount(place), 2))[place]
        damping = HOLE_DAMPING if layout.hole else 0.0
        if layout.grid and self.crossed:
            grid = layout.grid._replace(cell=padded(layout.grid.cell))
            return GridFit(GridSignal(harmonics, grid, spin), weights, damping)
        signal = ProbeSignal(
            harmonics, padded(layout.theta), padded(layout.phi), np.array([spin, spin.conj()])
        )
        return Fit(signal, weights, damping)


@dataclass(frozen=True, eq=False)
class ProbeSignal:
    """What a first-order probe reads, with `spin` = exp(i mu chi)::

    w(chi, theta, phi) = sum of a_{mu,m,n} sqrt((2n + 1) / 4 pi) d^n_{m,mu}(theta) exp(i m phi + i mu chi)
    """

    harmonics: Harmonics
    theta: Real
    phi: Real
    spin: Complex

    def synthesise(self, amplitudes: Complex) -> Complex:
        return (evaluate(self.harmonics.series(amplitudes), self.theta, self.phi) * self.spin).sum(axis=0)

    def analyse(self, samples: Complex) -> Complex:
        return project(samples * self.spin.conj(), self.theta, self.phi, self.harmonics)


def sampling_of(geometry: Geometry) -> Sampling:
    poses, radius = geometry.poses, geometry.radius
    if radius is None:
        raise InputError(
            f"`spherical` needs poses on a sphere about the origin, and a probe that faces the origin: {USE_SOURCES}"
        )
    layout = geometry.layout
    if not geometry.whole_sphere:
        raise InputError(
            f"`spherical` needs the whole sphere, or all but {np.degrees(BACK_HOLE):.0f} degrees round the "
            f"back, and this scan leaves out a cone of half-angle {np.degrees(layout.hole):.0f} degrees: {USE_SOURCES}"
        )
    spin = _spin(poses, layout)
    twice = spin * spin
    alike = abs(np.bincount(layout.place, twice.real) + 1j * np.bincount(layout.place, twice.imag))
    alike /= np.bincount(layout.place)
    dual = bool(np.mean(alike < ALIKE) > 0.5)
    squint = float(np.sqrt(max(2 * (1 - geometry.facing.mean()), 0)))
    return Sampling(
        layout, radius, geometry.distance - radius, spin, squint, dual, not dual or alike.max() < EXACT
    )


def _spin(poses: Poses, layout: SphereLayout) -> Complex:
    """exp(i chi). At a pole, where phi is open, it is taken from the meridian of the layout's own phi."""
    axes = axes_about(layout.axis).T
    (x, y, z), (px, py, pz) = axes @ poses.position.T, axes @ poses.polarisation.T
    across = np.sqrt(x * x + y * y)
    polar = across < EXACT / layout.degree * abs(z)
    x[polar], y[polar] = np.cos(layout.phi[polar]), np.sin(layout.phi[polar])
    # The parts along theta and phi, both times the distances from the axis and from the origin.
    outward, along_phi = x * px + y * py, (x * py - y * px) * np.sqrt(across**2 + z * z)
    along_theta = z * outward - across**2 * pz
    return (along_theta + 1j * along_phi) * (1 / np.sqrt(along_theta**2 + along_phi**2))
