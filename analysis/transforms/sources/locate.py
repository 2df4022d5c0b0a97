"""Where the antenna is, from the samples alone.

The field is traced back to its waist, which gives a generous box. Then the evidence says which slices of that box
carry current, along each axis in turn.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from nearfar.analysis.core.algebra import kernel
from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.fourier import phasor
from nearfar.analysis.core.frames import X, Y, Z, dot
from nearfar.analysis.core.units import C0
from nearfar.analysis.geometry.shape import Geometry
from nearfar.analysis.geometry.surface import Surface
from nearfar.analysis.transforms.sources.box import Box
from nearfar.analysis.transforms.sources.calibration.candidates import surfaces
from nearfar.analysis.transforms.sources.coupling import coupling_matrix
from nearfar.analysis.transforms.sources.evidence import Prior, maximise_evidence
from nearfar.analysis.transforms.sources.mesh import Mesh, Patch, huygens, lattice
from nearfar.analysis.transforms.sources.problem import Problem

# Lengths in wavelengths. All are chosen, and checked on the reference antennas.
PIXEL = 0.45  # the finest that an image or a slice need be
PIXELS = (36, 36, 12)  # the most of them in an image
DEEPEST = 6.0  # the least depth that is searched
EDGE_DB = -20.0  # of the image, where the antenna is taken to end
WAIST_SHARE = 0.9  # the waist is where this much of the power passes through the least area
ALLOWANCE = 0.75  # round the image
SLICED_POINTS, SLICED_SAMPLES = 3500, 400  # the most that the slices are judged with, for time
# The least share of noise that they are judged at: the weakest currents do not matter here.
SLICED_NOISE = 3e-4
TRIMMED = 0.002  # the share of the power that each end may lose
KEPT = 0.35  # round the slices that carry current


def find_box(problem: Problem, surface: Surface) -> Box:
    """A box that holds the sources of the field at a problem's one frequency, clear of the samples."""
    if layers := surfaces(problem.scan)[1:]:  # they may not agree yet, and the nearest shows most
        scan = problem.scan[~np.any(layers, axis=0)]
        problem, surface = replace(problem, scan=scan), Geometry(scan.poses, scan.aut).surface
    wavelength, position = C0 / problem.scan.frequencies[0], problem.poses.position
    rough = _traced(problem, surface).grown(ALLOWANCE * wavelength).clear_of(position, problem.clearance)
    return _sliced(problem, rough).clear_of(position, problem.clearance)


def _traced(problem: Problem, surface: Surface) -> Box:
    scan, wavelength = problem.scan, C0 / problem.scan.frequencies[0]
    position = problem.poses.position[: len(scan)]
    # Beyond half the angle to the first grating lobe, an image shows ghosts.
    nearest = np.linalg.norm(position, axis=1).min()
    sine = min(wavelength / (2 * surface.step), 0.999)
    half = np.minimum(abs(position[:, :2]).max(axis=0), nearest * sine / np.sqrt(1 - sine**2))
    depth = max(DEEPEST * wavelength, half.min() / 2)
    depth = min(depth, nearest / 2) if problem.surrounded else depth
    top = min(nearest, depth) / 3
    box = Box(np.append(-half, -depth), np.append(half, top))
    for _ in range(2):  # the second time, closer up
        counts = np.clip(np.ceil(box.sides / (PIXEL * wavelength)).astype(int) + 1, 3, PIXELS)
        points = lattice(*map(np.linspace, box.low, box.high, counts)).reshape(*counts, 3)
        level = _image(
            problem, surface.element * scan.values[: len(surface.element), [0]], points, wavelength
        )
        found = _outline(points, level)
        pixel = box.sides / (counts - 1)
        if pixel[:2].max() < 1.5 * PIXEL * wavelength:
            break
        near = found.grown(2 * pixel)
        box = Box(np.maximum(near.low, box.low), np.minimum(near.high, box.high))
    return found


def _image(problem: Problem, field: Complex, points: Real, wavelength: float) -> Real:
    """The intensity at points behind the scan's surface of the time-reversed field: sum of E dA exp(+jkR) / R."""
    poses, flat = problem.poses[: len(field)], points.reshape(-1, 3)
    distance, nearest = KDTree(poses.position).query(flat)
    ahead = np.flatnonzero(
        (distance > wavelength) & (dot(flat - poses.position[nearest], poses.look[nearest]) > 0)
    )
    power = (abs(field) ** 2).sum(axis=1)
    order = np.argsort(power)
    strong = order[np.cumsum(power[order]) > 1e-3 * power.sum()]
    level, strengths = np.zeros(len(flat)), (field[strong] / np.sqrt(power.max())).astype(np.complex64)
    for rows in np.array_split(ahead, 1 + len(ahead) * len(strong) // 2**17):
        turns = cdist(flat[rows], poses.position[strong]) / wavelength
        level[rows] = (abs((phasor(turns) / turns.astype(np.float32)) @ strengths) ** 2).sum(axis=1)
    return level.reshape(points.shape[:-1])


def _outline(points: Real, level: Real) -> Box:
    edge, z = 10 ** (EDGE_DB / 10), points[0, 0, :, 2]
    falling = -np.sort(-level.reshape(-1, len(z)), axis=0)
    area = (np.cumsum(falling, axis=0) <= WAIST_SHARE * falling.sum(axis=0)).sum(axis=0)
    lit = falling[0] > level.max() / 4  # a plane that the field hardly reaches has no waist
    waist = np.argmin(np.where(lit, area + 1e-3 * abs(z) / abs(z).max(), np.inf))
    inside = points[:, :, waist][level[:, :, waist] >= edge * level[:, :, waist].max()]
    # The aperture should be at z = 0, and an antenna whose waist lies behind that is about twice as deep.
    return Box(
        np.append(inside.min(axis=0)[:2], min(2 * z[waist], 0)),
        np.append(inside.max(axis=0)[:2], max(z[waist], 0)),
    )


def _sliced(problem: Problem, box: Box) -> Box:
    frequency = float(problem.scan.frequencies[0])
    wavelength, values = C0 / frequency, problem.padded(problem.scan.values[:, 0])
    counts = np.ceil(box.sides / (PIXEL * wavelength)).astype(int) + 1
    if counts.prod() > SLICED_POINTS:  # the image is sharp enough for so large an antenna
        return box
    lines = list(map(np.linspace, box.low, box.high, counts))
    moments = np.eye(3, 6) if problem.surrounded else np.array([huygens(Z, X), huygens(Z, Y)])
    mesh = Mesh((Patch(lattice(*lines), moments, (0,) * len(moments)),), wavelength)
    rows = np.random.default_rng(0).permutation(len(values))[:SLICED_SAMPLES]
    matrix = coupling_matrix(problem.poses[rows], mesh, problem.scan.probe.currents(frequency))
    columns, values = matrix.T.reshape(len(moments), *counts, len(rows)), values[rows]
    for axis in range(3):
        slices = np.moveaxis(columns, 1 + axis, 0)
        kernels = np.array([kernel(part.reshape(-1, len(rows)).T) for part in slices])
        start = Prior(np.full(len(kernels), 1 / len(kernels)), SLICED_NOISE)
        best = maximise_evidence(kernels, values, values, start, 0.0, SLICED_NOISE)
        passed = np.cumsum(best.prior.shares) / best.prior.shares.sum()
        first, last = np.searchsorted(passed, [TRIMMED, 1 - TRIMMED])
        lines[axis] = lines[axis][first : last + 1]
        columns = np.moveaxis(slices[first : last + 1], 0, 1 + axis)
    return Box(*np.array([line[[0, -1]] for line in lines]).T).grown(KEPT * wavelength)
