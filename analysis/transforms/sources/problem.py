"""One scan's inverse problem on one box, solved at each frequency with the mesh and the solver that suit it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from nearfar.analysis.core.arrays import Complex, Index, Real
from nearfar.analysis.core.currents import Currents
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import BACK_POWER
from nearfar.analysis.core.units import C0, db20
from nearfar.analysis.transforms.sources.back_lobe import back_share, quieten_back
from nearfar.analysis.transforms.sources.box import Box
from nearfar.analysis.transforms.sources.convolution import Convolution
from nearfar.analysis.transforms.sources.coupling import coupling_matrix
from nearfar.analysis.transforms.sources.dense import DenseFit
from nearfar.analysis.transforms.sources.evidence import Prior
from nearfar.analysis.transforms.sources.iterative import MAX_STEPS, Blockwise, IterativeFit, Operator
from nearfar.analysis.transforms.sources.mesh import Group, Mesh, box_mesh, filled_mesh
from nearfar.analysis.transforms.sources.multipoles import Multipoles, Shell
from nearfar.analysis.transforms.sources.posterior import Posterior

Fit = Posterior | IterativeFit
# Limits on time and memory; chosen.
MAX_DENSE = 2800  # unknowns on the faces, or else samples
FEW_SAMPLES = 1200  # so few that the exact fit is quick for any box
MAX_ENTRIES = 5e7  # of a dense matrix
MAX_INSIDE = 16_000  # unknowns that fill the box
MAX_CELLS = 1e7  # of the convolution's lattice
CELL_COST = 20  # in entries of a matrix that is worked out at each step
KEPT_CELL_COST = 200  # and of one that is kept
# Chosen, with the reference antennas in view.
APERTURE_ALONE = 0.004  # if the sides carry less than this of the power, the inside of the box is not needed
SIDES_FROM_FRONT = 0.01  # their variance over the aperture's, where the iteration cannot find it
# The spacing on faces that are seen from all round, in wavelengths. Tuned on apertures, an array and a cloud of
# dipoles of 1.5 to 6 wavelengths, where it left 6 to 14 dB less error than the usual one.
ALL_ROUND = 0.3
BEHIND = np.cos(np.radians(100))  # samples further round than this tell a source from its mirror image
SOME = 0.01  # if they are more than this share of all
PATTERNED = 0.25  # the correlation between neighbouring samples from which an error is a field, and not noise
POOR_DB = -25.0  # chosen: a residual over this that has a pattern in it means that the model is wrong
UNEXPLAINED_DB = -10.0  # chosen: and over this, noise is no excuse
CROWDED = 0.85  # chosen: a fit that determines this many unknowns for each sample is hardly checked by them


def is_crowded(fit: Fit) -> bool:
    return fit.freedom > CROWDED * len(fit.values)


@dataclass(frozen=True, eq=False)
class Problem:
    """Currents in a box that explain a scan's samples.

    Parameters
    ----------
    dual_polarised
        If not, the other polarisation is taken to read zero.
    back_power
        The most power, as a share, that may go behind the AUT unseen.
    fill
        Whether the inside of the box may carry currents too, and not only its faces.
    clearance
        The least distance from a box that is sought to a sample, in metres.
    """

    scan: Scan
    dual_polarised: bool
    box: Box
    back_power: float = BACK_POWER
    fill: bool = True
    clearance: float = 0.0

    @cached_property
    def poses(self) -> Poses:
        """Of all the samples, measured or taken as zero, in the AUT's frame."""
        poses = self.scan.poses.turned(self.scan.aut.axes.T)
        if self.dual_polarised:
            return poses
        return Poses.join(poses, replace(poses, polarisation=np.cross(poses.polarisation, poses.look)))

    @cached_property
    def surrounded(self) -> bool:
        rays = self.poses.position - self.box.centre
        return bool(np.mean(rays[:, 2] < BEHIND * np.linalg.norm(rays, axis=1)) > SOME)

    def on(self, box: Box) -> "Problem":
        return replace(self, box=box)

    def padded(self, values: Complex) -> Complex:
        return np.append(values, np.zeros(len(self.poses) - len(values)))

    def fit(self, column: int, start: Prior | None = None) -> Fit:
        """`start` is where the search for the prior begins: a neighbouring frequency's, say."""
        faces, probe, values = self._parts(column)
        if len(faces) * len(values) > MAX_ENTRIES or min(len(faces), len(values)) > MAX_DENSE:
            return self.iterate(column)
        if len(faces) > MAX_DENSE and len(values) > FEW_SAMPLES and self._convolution(faces, probe):
            return self.iterate(column)
        return self.exactly(column, lambda matrix, mesh: DenseFit(matrix, mesh, values, start))

    def exactly(self, column: int, solve: Callable[[Complex, Mesh], DenseFit]) -> DenseFit:
        """The fit on the faces alone if that will do, and else on the whole box. `solve` takes the matrix."""
        faces, probe, values = self._parts(column)
        inside, on_faces = filled_mesh(self.box, faces.wavelength), coupling_matrix(self.poses, faces, probe)
        whole = faces + inside
        if not self.fill or len(inside) > MAX_INSIDE or len(whole) * len(values) > MAX_ENTRIES:
            return solve(on_faces, faces)
        if not self.surrounded:
            plain = solve(on_faces, faces)
            # Shares that add up to more than one cancel each other, as on a small antenna that is no aperture.
            alone = plain.shares[Group.RIM :].sum() / APERTURE_ALONE < plain.shares.sum() < 1
            if alone and self.scan.aut.size:  # the front of a box that was sought is not the aperture
                return plain
        fit = solve(np.vstack([on_faces.T, coupling_matrix(self.poses, inside, probe).T]).T, whole)
        if not self.surrounded:
            # From the front, dipoles cannot be told from elements that radiate forwards only, and would mirror
            # the beam. So the back lobe is held to that of the faces alone.
            quieten_back(fit, probe.frequency, min(back_share(plain, probe.frequency), self.back_power))
        return fit

    def iterate(self, column: int, steps: int = MAX_STEPS) -> IterativeFit:
        faces, probe, values = self._parts(column)
        if self.surrounded and Shell.between(self.poses, faces, probe):  # then more unknowns cost little
            faces = box_mesh(self.box, faces.wavelength, spacing=ALL_ROUND)
        operator = self._operator(faces, probe)
        return IterativeFit(operator, faces, values, 1 if self.surrounded else SIDES_FROM_FRONT, steps)

    def residual_db(self, fit: Fit) -> float:
        """What the currents leave unexplained, over the samples; both rms."""
        return float(db20(np.linalg.norm(fit.residual[: len(self.scan)]) / np.linalg.norm(fit.values)))

    def held_out_db(self, fit: Fit) -> float:
        """By how much the fit misses samples that it was not given, over the samples; both rms."""
        count = len(self.scan)
        missed = np.mean(abs(fit.held_out[:count][fit.judged[:count]]) ** 2)
        return float(db20(np.sqrt(missed * count) / np.linalg.norm(fit.values)))

    def fits(self, fit: Fit) -> bool:
        """Whether the residual is no more than noise explains."""
        return self.residual_db(fit) < (POOR_DB if self.coherence(fit) else UNEXPLAINED_DB)

    def coherence(self, fit: Fit) -> float:
        """How far the residual is a field, alike at neighbouring poses (1), and not noise (0)."""
        residual, (neighbour, sense) = fit.residual[: len(self.scan)], self._neighbours
        alike = np.vdot(residual, sense * residual[neighbour]).real / np.vdot(residual, residual).real
        return float(alike) if alike > PATTERNED and not is_crowded(fit) else 0.0

    def _parts(self, column: int) -> tuple[Mesh, Currents, Complex]:
        frequency = float(self.scan.frequencies[column])
        faces = box_mesh(self.box, C0 / frequency, closed=self.surrounded)
        return faces, self.scan.probe.currents(frequency), self.padded(self.scan.values[:, column])

    def _operator(self, mesh: Mesh, probe: Currents) -> Operator:
        """The quickest. A cell costs about the same in either of the fast ones."""
        fast, shell = self._convolution(mesh, probe), Shell.between(self.poses, mesh, probe)
        entries = len(mesh) * len(self.poses)
        most = entries / (KEPT_CELL_COST if entries <= MAX_ENTRIES else CELL_COST)
        cells = fast.lattice.cells if fast else np.inf
        if shell and shell.cells <= min(cells, most):
            return Multipoles(self.poses, mesh, probe, shell)
        return fast if fast and cells <= most else Blockwise(self.poses, mesh, probe)

    def _convolution(self, mesh: Mesh, probe: Currents) -> Convolution | None:
        """The fast operator, if it is faster than the matrix."""
        fast = Convolution(self.poses, mesh, probe)
        return fast if fast.lattice.cells <= min(MAX_CELLS, len(mesh) * len(self.poses) / CELL_COST) else None

    @cached_property
    def _neighbours(self) -> tuple[Index, Real]:
        """For each sample, the nearest in about the same polarisation, and whether that one is reversed."""
        poses = self.scan.poses
        near = KDTree(poses.position).query(poses.position, min(8, len(poses)))[1]
        alike = np.einsum("ni,nki->nk", poses.polarisation, poses.polarisation[near])
        alike[(near == np.arange(len(poses))[:, None]) | (abs(alike) < 0.8)] = 0
        pick = np.arange(len(poses)), (alike != 0).argmax(axis=1)
        return near[pick], np.sign(alike[pick])
