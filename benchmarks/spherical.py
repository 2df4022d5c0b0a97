"""The spherical transform, of whole equiangular spheres in two polarisations."""

from dataclasses import replace
from functools import partial

import numpy as np
from harness import cpu_seconds, main, peak_gb, report, seconds

from nearfar.analysis import Pattern, Poses, Scan, transform
from nearfar.analysis.core.frames import direction, spherical_basis
from nearfar.analysis.core.units import C0
from nearfar.analysis.transforms.spherical import harmonics
from nearfar.devices import sim

FREQUENCY, RADIUS = 30e9, 0.5


def sphere(steps: int, degree: int) -> tuple[Scan, Pattern]:
    """Of dipoles that fill the degree."""
    size = (degree - 3 * np.cbrt(degree) - 3) * C0 / FREQUENCY / (2 * np.pi)
    antenna = sim.dipole_array((4, 4), size * np.sqrt(2) / 3, (1, 2, 1))
    theta, phi = np.linspace(0, np.pi, steps + 1)[:, None], np.arange(2 * steps) * np.pi / steps
    rays = direction(theta, phi)
    poses = Poses.of(RADIUS * rays, np.array(spherical_basis(theta, phi)), -rays)
    values = (antenna.currents(FREQUENCY).field(poses.position) * poses.polarisation).sum(axis=1)
    return Scan(poses, np.array([FREQUENCY]), values, quantity="field"), antenna.pattern(FREQUENCY)


def cold(scan: Scan, degree: int) -> Pattern:
    harmonics._table.cache_clear()
    return transform(scan, degree=degree)


def one_degree() -> None:
    scan, truth = sphere(180, 100)
    report("1 degree sphere at degree 100, s", seconds(lambda: cold(scan, 100), 2))
    pattern, towards = cold(scan, 100), -scan.poses.look[::97]
    want = truth.vector(towards)
    report("error over the peak", abs(pattern.vector(towards) - want).max() / abs(want).max(), at_most=1e-3)
    report("its figures and uncertainty, s", seconds(pattern.summary))
    report("peak memory, GB", peak_gb(), at_most=1)
    report("with the degree from the data, s", seconds(lambda: transform(scan)))


def against_ducc() -> None:
    """ducc0's bare analysis of the same two complex maps. It finds no grid, corrects no probe and checks nothing."""
    import ducc0  # under the GPL, so only this benchmark may use it

    scan = sphere(180, 100)[0]
    maps = scan.values.reshape(2, 181, 360)
    parts = maps.real.copy(), maps.imag.copy()

    def bare() -> None:
        for part in parts:
            ducc0.sht.analysis_2d(map=part, spin=1, lmax=100, geometry="CC", nthreads=1)

    taken, theirs = np.min(
        [(cpu_seconds(lambda: cold(scan, 100)), cpu_seconds(bare, 3)) for _ in range(20)], axis=0
    )
    report("transform, ms", 1e3 * taken)
    report("transform / ducc0", taken / theirs, at_most=20)
    position = scan.poses.position + np.random.default_rng(0).normal(0, 1e-4, (len(scan), 3))
    recorded = replace(scan, poses=replace(scan.poses, position=position))
    report(
        "at recorded positions, which ducc0's analysis cannot take, s",
        cpu_seconds(lambda: cold(recorded, 100)),
    )


def growth() -> None:
    """Each on the grid that its degree needs."""
    small, large = (seconds(partial(cold, sphere(n + 2, n)[0], n), 2) for n in (100, 200))
    report("exponent of time in the degree, 100 to 200", np.log2(large / small), at_most=3)


def against_dense() -> None:
    degree = 30
    scan = sphere(degree + 2, degree)[0]
    theta, phi = np.linspace(0, np.pi, degree + 3), np.arange(2 * degree + 4) * np.pi / (degree + 2)
    m, mu = harmonics.orders(degree)[:, None], harmonics.HELICITY[:, None, None]
    d = np.array(list(harmonics.wigner(degree, m, mu, theta)))
    exists = np.broadcast_to(abs(d).max(axis=-1) > 0, d.shape[:3])
    m, mu = (np.broadcast_to(v[..., 0], exists.shape)[exists] for v in (m, mu))
    spin = np.array([np.ones(len(mu)), 1j * mu])[:, None, None]
    matrix = (spin * d[exists].T[:, None] * np.exp(1j * np.outer(phi, m))).reshape(len(scan), -1)
    dense = seconds(lambda: np.linalg.lstsq(matrix, scan.values[:, 0].conj()))
    taken = seconds(lambda: cold(scan, degree), 5)
    report("transform at degree 30, ms", 1e3 * taken)
    report("dense least squares / transform", dense / taken, at_least=100)


if __name__ == "__main__":
    main(one_degree, against_ducc, growth, against_dense)
