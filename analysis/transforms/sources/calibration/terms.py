"""Each error of a range as a few unknowns. With E the field of the AUT, a sample is modelled as::

y = G (E(pose + shift) + echoes) + leakage + outlier
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.probes import IDEAL
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.units import C0, wavenumber
from nearfar.analysis.transforms.sources.coupling import coupling_matrix
from nearfar.analysis.transforms.sources.iterative import IterativeFit
from nearfar.analysis.transforms.sources.mesh import Mesh, Patch
from nearfar.analysis.transforms.sources.multipoles import Multipoles, Shell
from nearfar.analysis.transforms.sources.problem import Fit, Problem

Key = tuple[str, int]
NUDGE = 0.004  # wavelengths, for a derivative; derived: its errors of curvature and of rounding are both under 2 %


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit to corrected samples at one frequency, and the gain G (N,) that has been taken out of them."""

    problem: Problem
    fit: Fit
    gain: Complex

    @property
    def scan(self) -> Scan:
        return self.problem.scan

    @cached_property
    def predicted(self) -> Complex:
        return (self.fit.values - self.fit.residual)[: len(self.scan)]

    def slope(self, direction: Real) -> Complex:
        """Of the samples, per metre that each probe moves along its own vector (N, 3)."""
        rows, nudge = np.flatnonzero(direction.any(axis=1)), NUDGE * self.fit.mesh.wavelength
        poses, slope = self.scan.poses[rows], np.zeros(len(self.scan), complex)
        moved = self._read(replace(poses, position=poses.position + nudge * direction[rows]))
        slope[rows] = (moved - self._ideal[rows]) / nudge
        return slope

    @cached_property
    def _ideal(self) -> Complex:
        return self.predicted if self.scan.probe == IDEAL else self._read(self.scan.poses)

    def _read(self, poses: Poses) -> Complex:
        # By the ideal probe, which is several times quicker. A slope need only point the right way.
        probe, unknowns = IDEAL.currents(self.scan.frequencies[0]), self.fit.unknowns.astype(np.complex64)
        poses = poses.turned(self.scan.aut.axes.T)
        if isinstance(self.fit, IterativeFit) and (shell := Shell.between(poses, self.fit.mesh, probe)):
            return Multipoles(poses, self.fit.mesh, probe, shell).forward(unknowns)
        parts = np.array_split(np.arange(len(poses)), 1 + len(poses) * len(unknowns) // 2**23)
        return np.concatenate(
            [coupling_matrix(poses[rows], self.fit.mesh, probe) @ unknowns for rows in parts]
        )


@dataclass(frozen=True, eq=False)
class Term:
    """`code` is that of its finding, and `part` tells it from others with that code."""

    code: str
    part: int = 0
    value: np.ndarray = field(default_factory=lambda: np.zeros(1), kw_only=True)
    real: ClassVar[bool] = False  # whether its unknowns are real; they are then common to the band

    @property
    def key(self) -> Key:
        return self.code, self.part

    def columns(self, fitted: Fitted) -> Complex:
        """(N, Q): how the corrected samples fall as each unknown grows."""
        raise NotImplementedError

    def stepped(self, change: np.ndarray) -> Self:
        return replace(self, value=self.value + change)


@dataclass(frozen=True, eq=False, kw_only=True)
class Offset(Term):
    """A constant that is added to the samples, in proportion to `share` (N,): leakage, or one outlier's error."""

    share: Real

    def columns(self, fitted: Fitted) -> Complex:
        return (self.share / fitted.gain)[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Factor(Term):
    """G = exp(value * share): the second polarisation against the first, or one surface against another."""

    share: Real

    def columns(self, fitted: Fitted) -> Complex:
        return (self.share * fitted.predicted)[:, None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Shift(Term):
    """The probe is not where it was recorded, by lengths along `directions` (Q, N, 3).

    A move along the probe's axis mostly turns the phase. That part is left to a `Factor`, so that the two
    do not fight.
    """

    directions: Real
    real: ClassVar[bool] = True

    def columns(self, fitted: Fitted) -> Complex:
        k, look = wavenumber(fitted.scan.frequencies[0]), fitted.scan.poses.look
        return np.transpose(
            [
                fitted.slope(way) - 1j * k * (way * look).sum(axis=1) * fitted.predicted
                for way in self.directions
            ]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Scatterer(Term):
    """An echo: electric and magnetic dipoles at `position`, in metres in the range frame, outside the AUT."""

    position: Real

    def columns(self, fitted: Fitted) -> Complex:
        return self.fields(fitted.scan.poses, fitted.scan)

    def fields(self, poses: Poses, scan: Scan) -> Complex:
        frequency = float(scan.frequencies[0])
        mesh = Mesh((Patch(self.position[None], np.eye(6), (0,) * 6),), C0 / frequency)
        return coupling_matrix(poses, mesh, scan.probe.currents(frequency)).astype(complex)


def without(terms: Sequence[Term], scan: Scan) -> tuple[Scan, Complex]:
    """A scan at one frequency with those errors taken out, and the gain G of each sample."""
    offset, log_gain = np.zeros((2, len(scan)), complex)
    shift = np.zeros((len(scan), 3))
    for term in terms:
        if isinstance(term, Offset):
            offset += term.value * term.share
        elif isinstance(term, Factor):
            log_gain += term.value * term.share
        elif isinstance(term, Shift):
            shift += np.einsum(
                "q,qni->ni", np.broadcast_to(term.value, len(term.directions)), term.directions
            )
    gain = np.exp(log_gain - 1j * wavenumber(scan.frequencies[0]) * (shift * scan.poses.look).sum(axis=1))
    poses = replace(scan.poses, position=scan.poses.position + shift)
    values = (scan.values[:, 0] - offset) / gain
    for term in terms:
        if isinstance(term, Scatterer) and term.value.any():
            values = values - term.fields(poses, scan) @ term.value
    return replace(scan, poses=poses, values=values[:, None]), gain
