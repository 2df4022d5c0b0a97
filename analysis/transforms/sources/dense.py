"""The exact fit: the most probable currents, given the samples and the prior that the evidence chooses."""

from copy import copy

import numpy as np

from nearfar.analysis.core.algebra import kernel, orthonormal, pivoted_cholesky
from nearfar.analysis.core.arrays import Complex
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.pattern.error_model import complex_normal
from nearfar.analysis.transforms.sources.evidence import Prior, maximise_evidence
from nearfar.analysis.transforms.sources.mesh import Group, Mesh
from nearfar.analysis.transforms.sources.posterior import Posterior

# No range agrees with a model to better than this share of its rms signal. Fitting closer only feeds the
# errors, which are never white at that level, into currents that the samples barely see. Tuned.
NOISE_FLOOR = 2e-3
# The least power of a group, over the strongest one's. Few samples cannot show that a group is wholly absent. Tuned.
LEAST = np.full(len(Group), 1e-5)
LEAST[[Group.RIM, Group.BODY]] = 1e-3, 1e-4
# The evidence turns a group off if the samples can do without it, which does not show that the antenna does. So
# errors are judged as if each had this much of the strongest one's power. Tuned in benchmarks/intervals.py.
PLAUSIBLE = 1e-3
FIRST_NOISE = 1e-4  # where the search for the noise's share starts
# A field this weak, in power over one element's, is far under the noise floor whatever the fit. Derived.
NEGLIGIBLE = 1e-6
SPANNING = 400  # elements inside the box that, with those on its faces, make every field that the rest can
WORTH_REDUCING, SPARED = 500, 0.85  # samples, and fields for each, from and under which a basis saves time
QUIETING_COST = 3.0  # the log evidence that `quieten` may spend on each field that it changes; tuned


class DenseFit(Posterior):
    """The fit of `values` (N,) by `matrix` (N, M). `start` is where the search for the prior begins.

    With `gains` (N,), each row of the matrix is multiplied by its own first. `floor` is the least rms noise
    to assume, over the values.

    Attributes
    ----------
    evidence, shares
        The log evidence of the most probable prior, and the power that each `Group` is then expected to put into the
        samples, over their own.
    silent
        Poses at which `quieten` has taken the field to be zero, and the weight of each against a real sample's.
    """

    silent: tuple[Poses, float] | None = None
    is_refit = False

    def __init__(
        self,
        matrix: Complex,
        mesh: Mesh,
        values: Complex,
        start: Prior | None = None,
        gains: Complex | None = None,
        floor: float = NOISE_FLOOR,
    ) -> None:
        self._groups, self._member = np.unique(mesh.group, return_inverse=True)
        self._muted, self._floor = np.ones(len(self._groups)), floor
        if gains is not None:
            level = abs(matrix) ** 2
            passed = np.bincount(self._member, abs(gains).astype(level.dtype) ** 2 @ level)
            self._muted = passed / np.bincount(self._member, level.sum(axis=0))
            matrix = matrix * gains.astype(matrix.dtype)[:, None]
        self.mesh, self.matrix = mesh, matrix
        self._basis = _basis(matrix, mesh)
        reduced = matrix if self._basis is None else self._basis.conj().T.astype(matrix.dtype) @ matrix
        self._reduced = mesh.for_independent(reduced)
        self._kernels = np.array([kernel(self._reduced[:, mesh.group == group]) for group in self._groups])
        if start is None or len(start.shares) != len(self._groups):
            start = Prior(np.full(len(self._groups), 1 / len(self._groups)), FIRST_NOISE)
        self._fit(values, start)

    def refit(self, values: Complex) -> "DenseFit":
        """The fit to other values at the same poses, which is several times quicker than a new one."""
        other = copy(self)
        for name in ("weighted_values", "held_out", "checked"):
            vars(other).pop(name, None)
        other._fit(values, self.prior)
        other.is_refit = True
        return other

    def _fit(self, values: Complex, start: Prior) -> None:
        least, muted = LEAST[self._groups], self._muted / self._muted.max()
        best = maximise_evidence(
            self._kernels, self._seen(values), values, start, least, self._floor**2, muted
        )
        self.values, self.prior, self.evidence, self.freedom = values, best.prior, best.evidence, best.freedom
        self.shares = np.bincount(self._groups, best.prior.shares, len(Group))
        self.variance, self._inverse = best.variances[self._member], best.inverse
        self.noise_power = best.prior.noise * float(np.mean(abs(values) ** 2))
        self.unknowns = self.solve(values)
        self.residual = values - self.predict(self.unknowns)

    def predict(self, unknowns: Complex) -> Complex:
        return self.matrix @ unknowns.astype(self.matrix.dtype)

    def drawn(self, random: np.random.Generator, count: int) -> Complex:
        """Unknowns (M, count) from the prior."""
        unit = complex_normal(random, len(self.mesh) * count).reshape(-1, count)
        return self.mesh.correlated(np.sqrt(self.variance)[:, None] * unit)

    def unseen(self, random: np.random.Generator) -> Complex:
        """What the fit would miss of currents drawn from the prior, with its weak groups raised to `PLAUSIBLE`."""
        raised = np.maximum(1, PLAUSIBLE * self.shares.max() / self.shares[self.mesh.group])
        drawn = np.sqrt(self.variance * raised) * complex_normal(random, len(self.mesh))
        return self.mesh.correlated(drawn - self._spread(self._inverse @ (self._reduced @ drawn)))

    def quieten(self, poses: Poses, rows: Complex, power: float) -> None:
        """Bring |rows @ unknowns|^2, as read at `poses`, down to `power`, or as near as the samples allow.

        The most probable change takes the rows as more samples, of zero, with the largest noise variance t that
        does it. With S their covariance given the real samples, what they read falls from m to t (S + t)^-1 m.
        """
        seen = self.mesh.for_independent(rows)
        shared = self._reduced @ (self.variance * seen).conj().T
        explained = self._inverse @ shared
        spread, modes = np.linalg.eigh(kernel(seen * np.sqrt(self.variance)) - shared.conj().T @ explained)
        spread, read = np.maximum(spread, 0), modes.conj().T @ (rows @ self.unknowns)
        noise = spread[-1] * np.geomspace(1e2, 1e-6, 400)[:, None]
        dual, removed = read / (spread + noise), spread / (spread + noise)
        affordable = abs(dual) ** 2 @ spread < QUIETING_COST * (1 + removed.sum(axis=1))
        enough = (abs(noise * dual) ** 2).sum(axis=1) <= power
        chosen = np.argmax(np.append((enough | ~affordable)[:-1], True))
        weights = modes @ dual[chosen]
        self.silent = poses, float(np.sqrt(self.noise_power / noise[chosen, 0]))
        change = self.variance * (weights.conj() @ seen).conj() - self._spread(explained @ weights)
        self.unknowns = self.unknowns - self.mesh.correlated(change)
        self.residual = self.values - self.predict(self.unknowns)


def _basis(matrix: Complex, mesh: Mesh) -> Complex | None:
    """Orthonormal columns that span the fields which the elements can make at the poses; None for every field."""
    inside = np.flatnonzero(mesh.group > Group.BODY)
    some = np.random.default_rng(0).permutation(inside)[:SPANNING]
    spanning = matrix[:, np.append(np.flatnonzero(mesh.group <= Group.BODY), some)].astype(complex)
    tolerance = NEGLIGIBLE * np.linalg.norm(spanning) ** 2
    if spanning.shape[1] < len(matrix):
        return orthonormal(spanning, tolerance / spanning.shape[1])
    if len(matrix) < WORTH_REDUCING:
        return None
    factor, order = pivoted_cholesky(kernel(spanning), tolerance / len(matrix))
    fields = factor[:, np.argsort(order)].conj().T  # the factor's rows span them
    return np.linalg.qr(fields)[0] if len(factor) < SPARED * len(matrix) else None
