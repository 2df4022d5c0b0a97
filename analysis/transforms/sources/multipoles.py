"""The coupling through spherical waves, for poses outside a sphere that holds the currents.

Out there, each Cartesian component of the field follows from that of the far field, F = sum of f_mn Y_mn::

    E(r) = exp(-jkr) / r  sum of f_mn g_n(kr) Y_mn
    g_n(x) = (-j)^(n + 1) x exp(jx) h_n(x)

with h_n the spherical Hankel function of the second kind. So the currents radiate to a grid of directions, the
grid gives the f_mn, and a non-uniform FFT sums them at the poses. The g_n change slowly with the distance, so a
few terms U_q(r) V_qn hold them all: the poses need not lie on one sphere. The cost goes with the antenna's size,
where that of a convolution goes with the volume of the scan.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import finufft
import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.currents import Currents
from nearfar.analysis.core.frames import Z, angles
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.settings import HIGHEST_DEGREE
from nearfar.analysis.core.units import wavenumber
from nearfar.analysis.geometry.degree import AMPLE, wave_degree
from nearfar.analysis.pattern.directivity import quadrature
from nearfar.analysis.transforms.sources.coupling import probe_elements
from nearfar.analysis.transforms.sources.mesh import Mesh, Patch
from nearfar.analysis.transforms.spherical.harmonics import Harmonics

PRECISION = 1e-4  # chosen: of each step, well under the noise floor of a fit
NUFFT = {"eps": PRECISION, "dtype": "complex64", "upsampfac": 2.0, "nthreads": 1}


@dataclass(frozen=True, eq=False)
class Shell:
    """Waves up to `degree` about `centre`. `radial` is V, (Q, N + 1), whose rows are orthonormal."""

    centre: Real
    degree: int
    radial: Complex

    @classmethod
    def between(cls, poses: Poses, mesh: Mesh, probe: Currents) -> "Shell | None":
        """None if the waves do not hold at every pose."""
        k, centre = wavenumber(probe.frequency), (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
        degree = int(wave_degree(k * np.linalg.norm(mesh.points - centre, axis=1).max(), AMPLE))
        kr = k * np.linalg.norm(probe_elements(poses, probe)[0] - centre, axis=-1)
        if degree > min(kr.min(), HIGHEST_DEGREE):  # past n = kr the g_n grow fast, and with them the errors
            return None
        nodes = 1 / np.linspace(1 / kr.max(), 1 / kr.min(), degree)
        _, singular, rows = np.linalg.svd(np.transpose(list(_hankel_factors(degree, nodes))))
        return cls(centre, degree, rows[: np.sum(singular > PRECISION * singular[0])])

    @property
    def cells(self) -> int:
        """The Fourier coefficients of one component of the field."""
        return len(self.radial) * (2 * self.degree + 1) ** 2


class Multipoles:
    """Products with the coupling matrix and its transpose. Poses are in the AUT's frame, and each patch is flat."""

    def __init__(self, poses: Poses, mesh: Mesh, probe: Currents, shell: Shell) -> None:
        k, self._count, self._radial = wavenumber(probe.frequency), len(poses), shell.radial
        position, electric, magnetic = (part.reshape(-1, 3) for part in probe_elements(poses, probe))
        # What the probe's elements read of E and, if any is magnetic, of eta H.
        moments = np.hstack([electric, -magnetic] if magnetic.any() else [electric])
        self._moments, offset = np.ascontiguousarray(moments.T, np.complex64), position - shell.centre
        kr = k * np.linalg.norm(offset, axis=1)
        terms = zip(shell.radial.conj().T, _hankel_factors(shell.degree, kr), strict=True)
        self._ranging = (sum(np.outer(v, g) for v, g in terms) * k * np.exp(-1j * kr) / kr).astype(
            np.complex64
        )

        grid, solid_angle = quadrature(shell.degree, Z, np.pi)
        towards, self._rays = grid.reshape(-1, 3), np.ascontiguousarray(grid.reshape(-1, 3).T, np.float32)
        self._weights = (1j * k / (4 * np.pi) * solid_angle.repeat(grid.shape[1])).astype(np.complex64)
        self._faces = [_Face(patch, shell.centre, k * towards) for patch in mesh.patches]
        self._starts = np.cumsum([len(patch) for patch in mesh.patches])[:-1]
        harmonics = Harmonics(shell.degree, shell.degree, np.zeros(len(self._moments), int))
        self._grid, self._poses = (_Scalars(harmonics, len(self._moments), v) for v in (towards, offset))

    def forward(self, unknowns: Complex) -> Complex:
        r, parts = self._rays, zip(self._faces, np.split(unknowns, self._starts), strict=True)
        e, h = np.split(sum(face.forward(part) for face, part in parts) * self._weights, 2)
        far = _cross(r, _cross(r, e) + h)  # for (e, h) = (eta J, M); eta H is r x E
        amplitudes = self._grid.analyse(np.vstack([far, _cross(r, far)]) if len(self._moments) > 3 else far)
        read = sum(
            u * (self._poses.synthesise(v * amplitudes) * self._moments).sum(axis=0)
            for u, v in zip(self._ranging, self._radial, strict=True)
        )
        return np.reshape(read, (-1, self._count)).sum(axis=0)

    def transposed(self, values: Complex) -> Complex:
        # Conjugated on the way, since `analyse` and `synthesise` are each other's adjoints.
        moments = np.resize(values, self._moments.shape[1]).astype(np.complex64) * self._moments
        amplitudes: Any = sum(
            v.conj() * self._poses.analyse((u * moments).conj())
            for u, v in zip(self._ranging, self._radial, strict=True)
        )
        r, waves = -self._rays, self._grid.synthesise(amplitudes).conj() * self._weights
        h = _cross(r, waves[:3] + _cross(r, waves[3:]) if len(waves) > 3 else waves)
        sums = np.vstack([_cross(r, h), h])
        return np.concatenate([face.transposed(sums) for face in self._faces])


class _Face:
    """Between a flat patch's unknowns and the sums (6, D) of their moments times exp(j wave . point)."""

    def __init__(self, patch: Patch, centre: Real, waves: Real) -> None:
        normal, *within = np.argsort(np.ptp(patch.points, axis=0))
        points, self._moments = patch.points - centre, patch.moments.astype(np.complex64)
        self._phase = np.exp(1j * waves[:, normal] * points[0, normal]).astype(np.complex64)
        x, y, u, v = (np.ascontiguousarray(a[:, i], np.float32) for a in (points, waves) for i in within)
        self._out, self._back = (finufft.Plan(3, 2, len(patch.moments), isign=1, **NUFFT) for _ in range(2))
        self._out.setpts(x, y, s=u, t=v)
        self._back.setpts(u, v, s=x, t=y)

    def forward(self, unknowns: Complex) -> Complex:
        strengths = unknowns.reshape(len(self._moments), -1).astype(np.complex64)
        return self._moments.T @ (self._out.execute(strengths) * self._phase)

    def transposed(self, sums: Complex) -> Complex:
        return self._back.execute(self._moments @ sums * self._phase).ravel()


class _Scalars:
    """Between the amplitudes of some scalar fields and their values (fields, P) in given directions."""

    def __init__(self, harmonics: Harmonics, fields: int, directions: Real) -> None:
        self._harmonics, shape = harmonics, (2 * harmonics.degree + 1,) * 2
        theta, phi = np.array(angles(directions), np.float32)
        self._out = finufft.Plan(2, shape, fields, isign=1, modeord=1, **NUFFT)
        self._back = finufft.Plan(1, shape, fields, isign=-1, modeord=1, **NUFFT)
        for plan in self._out, self._back:
            plan.setpts(phi, theta)

    def synthesise(self, amplitudes: Complex) -> Complex:
        return self._out.execute(np.ascontiguousarray(self._harmonics.series(amplitudes), np.complex64))

    def analyse(self, values: Complex) -> Complex:
        return self._harmonics.adjoint(self._back.execute(np.ascontiguousarray(values, np.complex64)))


def _cross(a: Real, b: Complex) -> Complex:
    """Of vectors (3, D). It is several times quicker than NumPy's."""
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def _hankel_factors(degree: int, x: Real) -> Iterator[Complex]:
    """g_0, g_1, ... by g_(n+1) = g_(n-1) + (2n + 1) / jx g_n."""
    before, now, inverse = np.ones(len(x), complex), np.ones(len(x), complex), -1j / x
    for n in range(degree + 1):
        yield now
        before, now = now, before + (2 * n + 1) * inverse * now
