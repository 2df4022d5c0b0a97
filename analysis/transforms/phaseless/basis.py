"""The few fields that currents in the AUT's box can make at the poses, and how strong each is expected to be."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from nearfar.analysis.core.algebra import kernel
from nearfar.analysis.core.arrays import Complex, Index, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.units import C0, in_ghz
from nearfar.analysis.transforms.sources.coupling import coupling_matrix
from nearfar.analysis.transforms.sources.mesh import Group, Mesh, box_mesh, filled_mesh
from nearfar.analysis.transforms.sources.problem import Problem

# The power expected of each group before any phase is known. Chosen: mostly an aperture, but anything may occur.
FIRST_SHARES = np.full(len(Group), 0.005)
FIRST_SHARES[: Group.JX] = 1, 1, 0.1, 0.1
# Chosen: elements that the probe reads with under this share of the best ones' power count as so.
FAINT = 0.02
INSIDE_POINTS = 100  # chosen: with the faces, so many make every field that the rest of the box can
LEFT_OUT = 3e-7  # of the expected power; derived: under the noise of any range, and within single precision
BLOCK = 48  # fields that are added at a time; chosen
MOST_ENTRIES = 1e8  # of the coupling matrix; derived from memory: 0.8 GB


@dataclass(frozen=True, eq=False)
class Basis:
    """Samples are `fields` (N, R) times R coefficients. The columns are orthonormal, in single precision.

    `kernels` (G, R, R) are the coefficients' covariances if one of the `groups` of currents alone gave the samples
    a mean power of one.
    """

    fields: Complex
    kernels: Complex
    groups: Index

    @classmethod
    def of(cls, problem: Problem, column: int) -> Self:
        frequency = float(problem.scan.frequencies[column])
        mesh = _mesh(problem, C0 / frequency)
        if len(mesh) * len(problem.poses) > MOST_ENTRIES:
            raise InputError(
                f"{len(problem.poses)} magnitudes and {len(mesh)} unknown currents at {in_ghz(frequency)} are too "
                f"many to recover the phase: their product may be {MOST_ENTRIES:.0e} at most. Check `aut_size=`, "
                "or use a wider step on the far surfaces"
            )
        matrix = coupling_matrix(problem.poses, mesh, problem.scan.probe.currents(frequency))
        matrix = mesh.correlated(matrix.T, transposed=True).astype(np.complex64).T
        groups, member, counts = np.unique(mesh.group, return_inverse=True, return_counts=True)
        each = np.bincount(member, np.linalg.norm(matrix, axis=0) ** 2) / counts
        power = counts * np.maximum(each, FAINT * each.max())
        matrix *= np.sqrt(len(matrix) / power).astype(np.float32)[member]
        fields = _span(matrix, np.sqrt(FIRST_SHARES[mesh.group]))
        reduced = fields.conj().T @ matrix
        return cls(fields, np.array([kernel(reduced[:, mesh.group == group]) for group in groups]), groups)

    def covariance(self, shares: Real) -> Complex:
        """Of the coefficients, (R, R), if each `Group` has its share of the power."""
        return np.tensordot(shares[self.groups], self.kernels, 1)

    def modes(self, shares: Real) -> tuple[Complex, Real]:
        """The orthonormal fields (N, R) that are independent under those shares, and their variances."""
        variances, vectors = np.linalg.eigh(self.covariance(shares).astype(np.complex64))
        return self.fields @ vectors, np.maximum(variances, 0)


def _mesh(problem: Problem, wavelength: float) -> Mesh:
    faces = box_mesh(problem.box, wavelength, problem.surrounded)
    inside = filled_mesh(problem.box, wavelength)
    dipoles, *waves = inside.patches
    some = np.random.default_rng(0).permutation(dipoles.points)[:INSIDE_POINTS]
    slender = sum(map(len, waves)) <= len(faces)
    return faces + Mesh((replace(dipoles, points=some), *(waves if slender else ())), wavelength)


def _span(matrix: Complex, strengths: Real) -> Complex:
    """Orthonormal columns that hold the fields of random currents, found by drawing until nothing new comes."""
    random, found = np.random.default_rng(0), np.empty((len(matrix), 0), np.complex64)
    while (count := min(BLOCK, min(matrix.shape) - found.shape[1])) > 0:
        drawn = matrix @ (strengths[:, None] * random.normal(size=(len(strengths), count))).astype(
            np.complex64
        )
        new = _without(drawn, found)
        if np.linalg.norm(new) ** 2 < LEFT_OUT * np.linalg.norm(drawn) ** 2:
            break
        new = _without(linalg.qr(new, mode="economic")[0], found)  # again, for what rounding has left
        found = np.hstack([found, linalg.qr(new, mode="economic")[0]])
    return found


def _without(columns: Complex, basis: Complex) -> Complex:
    return columns - basis @ (columns.conj().T @ basis).conj().T
