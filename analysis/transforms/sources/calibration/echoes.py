"""Where outside the AUT the residual comes to a focus."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.fourier import phasor
from nearfar.analysis.core.frames import axes_about, dot, unit
from nearfar.analysis.geometry.quadrature import by_count
from nearfar.analysis.transforms.sources.calibration.terms import Fitted

# Lengths in wavelengths. All chosen, for time or to keep the AUT's own field from passing for an echo.
SEARCHED_SAMPLES = 240
MAX_DIRECTIONS, MAX_SHELLS = 6000, 8
FROM_AUT, FROM_PROBE = 2.0, 1.5  # the least distances of an echo's source
FARTHEST = 200  # sizes of the scan; beyond, an echo is a plane wave
FOCUSED = 0.04  # the share of the residual's power that must come to the focus, to look closer


def focus(fitted: Fitted, residual: Complex) -> Real | None:
    """The point, in the range frame, from which a spherical wave explains most of the residual; None for none."""
    poses, wavelength = fitted.scan.poses, fitted.fit.mesh.wavelength
    rows = np.random.default_rng(0).permutation(len(poses))[:SEARCHED_SAMPLES]
    size = np.linalg.norm(poses.position - poses.position.mean(axis=0), axis=1).max()
    points = _allowed(fitted, _shells(size / wavelength) * wavelength)
    if not len(points):
        return None

    def explained(points: Real, rows: np.ndarray) -> Real:
        """The share of the residual's power that the best wave from each point holds."""
        vectors = (residual[rows, None] * poses.polarisation[rows]).astype(np.complex64)
        turns = cdist(points, poses.position[rows]) / wavelength
        spread = (1 / turns).astype(np.float32)
        power = (abs((phasor(turns) * spread) @ vectors) ** 2).sum(axis=1)
        return 2 * power / (spread**2).sum(axis=1) / np.sum(abs(residual[rows]) ** 2)

    levels = np.concatenate(
        [explained(part, rows) for part in np.array_split(points, 1 + len(points) // 400)]
    )
    starts = points[np.argsort(-levels)[:20]]
    everywhere = np.arange(len(poses))
    start = starts[(levels := explained(starts, everywhere)).argmax()]
    if levels.max() < FOCUSED * max(1, SEARCHED_SAMPLES / len(poses)):
        return None

    # By direction and by inverse distance, in steps that the scan can just resolve.
    axes, distance = axes_about(unit(start)), np.linalg.norm(start)
    angle = wavelength / min(size, distance) / 4

    def point(steps: Real) -> Real:
        nearness = max(1 / distance + steps[2] * 4 * angle**2 / wavelength, 1 / (FARTHEST * size))
        return unit(axes @ [angle * steps[0], angle * steps[1], 1])[None] / nearness

    simplex = np.vstack([np.zeros(3), np.eye(3)])
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 1.0, "maxfev": 120}
    best = minimize(
        lambda s: -explained(point(s), everywhere)[0], simplex[0], method="Nelder-Mead", options=options
    )
    return next(iter(_allowed(fitted, point(best.x))), start)


def _shells(size: float) -> Real:
    """Points about the origin, as far apart as a scan of that radius resolves. Lengths are in wavelengths."""
    outside = np.arange(1 / (2 * size), 1 / size, 2 / size**2)  # inverse distances
    inside = np.linspace(size, FROM_AUT, MAX_SHELLS // 2, endpoint=False)
    shells = [4 * size, *1 / outside[:: 1 + len(outside) // (MAX_SHELLS // 2)], *inside]
    counts = [int(np.clip((2 * np.pi * min(radius, size)) ** 2, 50, MAX_DIRECTIONS)) for radius in shells]
    return np.vstack([r * by_count("fibonacci", n).directions for r, n in zip(shells, counts, strict=True)])


def _allowed(fitted: Fitted, points: Real) -> Real:
    poses, wavelength = fitted.scan.poses, fitted.fit.mesh.wavelength
    clear = fitted.problem.box.distance(points @ fitted.scan.aut.axes) > FROM_AUT * wavelength
    # A plane cannot tell a point from its mirror image.
    if np.linalg.norm(facing := poses.look.mean(axis=0)) > 0.99:
        clear &= dot(points - poses.position.mean(axis=0), facing) > 0
    points = points[clear]
    return points[
        KDTree(poses.position).query(points, distance_upper_bound=FROM_PROBE * wavelength)[0] == np.inf
    ]
