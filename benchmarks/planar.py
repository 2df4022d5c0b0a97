"""The planar transform: 101 x 101 samples, two polarisations, 91 x 360 directions."""

import finufft
import numpy as np
from harness import main, report, seconds

from nearfar.analysis import AUT, Scan, transform
from nearfar.analysis.frames import direction, spherical_basis
from nearfar.analysis.units import wavenumber
from nearfar.devices import sim
from nearfar.plans import planar_grid

FREQUENCY, STEP, DISTANCE = 30e9, 0.0049, 0.05
K = wavenumber(FREQUENCY)
THETA, PHI = np.radians(np.arange(91.0))[:, None], np.radians(np.arange(360.0))


def horn_scan() -> Scan:
    poses = planar_grid(AUT(), FREQUENCY, size=100 * STEP, step=STEP, distance=DISTANCE).poses
    values = (sim.horn().currents(FREQUENCY).field(poses.position) * poses.polarisation).sum(axis=1)
    return Scan(poses, np.array([FREQUENCY]), values, AUT((0.03, 0.02, 0.04)))


def ours(scan: Scan) -> np.ndarray:
    return np.array(transform(scan, "equivalence").field(THETA, PHI))


def tangential(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """The 101 x 101 positions, and the field at each."""
    field, half = scan.values * scan.poses.polarisation, len(scan) // 2
    return scan.poses.position[:half], field[:half] + field[half:][::-1]


def speed() -> None:
    scan = horn_scan()
    position, field = tangential(scan)
    moments, towards = -2 * np.cross([0, 0, 1], field) * STEP**2, direction(THETA, PHI)
    direct = np.empty((2, 91, 360), complex)

    def numpy_sum() -> None:
        sums = np.array([np.exp(1j * K * (ring @ position.T)) @ moments for ring in towards])
        direct[:] = (1j * K / (4 * np.pi) * np.cross(towards, sums) * spherical_basis(THETA, PHI)).sum(
            axis=-1
        )

    x, y, strengths = *position.T[:2].copy(), moments.T[:2].copy()
    u, v = K * towards.reshape(-1, 3).T[:2].copy()
    bare = min(
        seconds(lambda n=threads: finufft.nufft2d3(x, y, strengths, u, v, eps=1e-6, nthreads=n), 20)
        for threads in (0, 1)
    )
    taken = seconds(lambda: ours(scan), 20)
    report("transform, ms", 1e3 * taken)
    report("direct NumPy sum / transform", seconds(numpy_sum) / taken, at_least=500)
    report("transform / bare FINUFFT", taken / bare, at_most=3)
    report("difference from the sum", abs(ours(scan) - direct).max() / abs(direct).max(), at_most=1e-5)


if __name__ == "__main__":
    main(speed)
