"""`sources` on a large plane and a large sphere, and looking for errors."""

from dataclasses import replace
from functools import partial

import numpy as np
from harness import cpu_seconds, main, peak_gb, report, seconds
from scipy import linalg

from nearfar.analysis import AUT, Pattern, Poses, Scan, transform
from nearfar.analysis.core.frames import direction, spherical_basis
from nearfar.analysis.core.probes import IDEAL
from nearfar.analysis.core.units import C0, db20
from nearfar.analysis.transforms.sources.box import Box
from nearfar.analysis.transforms.sources.coupling import coupling_matrix
from nearfar.analysis.transforms.sources.mesh import box_mesh
from nearfar.devices import Sweep, sim
from nearfar.plans import planar_grid, spherical_grid

FREQUENCY = 30e9
WAVELENGTH = C0 / FREQUENCY


def error_db(got: Pattern, want: Pattern, cone: float, frequency: float | None = None) -> float:
    towards = direction(np.radians(np.linspace(0, cone, 181))[:, None], np.radians(np.arange(0, 360, 2)))
    a, b = got.vector(towards, frequency), want.vector(towards, frequency)
    return float(db20(np.linalg.norm(a - b, axis=-1).max() / np.linalg.norm(b, axis=-1).max()))


def dense_solve(scan: Scan, column: int = 0) -> Pattern:
    """The plain way: the matrix of the whole box, its SVD, and damping at 0.3 % of the top singular value."""
    frequency = scan.frequencies[column]
    mesh = box_mesh(Box.of(scan.aut.size), C0 / frequency)
    u, s, vh = linalg.svd(
        coupling_matrix(scan.poses, mesh, IDEAL.currents(frequency)).astype(complex), full_matrices=False
    )
    unknowns = vh.conj().T @ (s / (s**2 + (3e-3 * s[0]) ** 2) * (u.conj().T @ scan.values[:, column]))
    return Pattern([mesh.currents(frequency, unknowns, np.eye(3))])


def aperture_scan(side: float, points: int, step: float = 0.49) -> tuple[Scan, Pattern]:
    """A steered aperture of `side` wavelengths, from 4 away, with recorded position errors and -60 dB of noise."""
    random, size = np.random.default_rng(0), side * WAVELENGTH
    antenna = sim.aperture(size, size, FREQUENCY).steered((0.17, 0.5))
    pitch = step * WAVELENGTH
    poses = planar_grid(
        AUT(), FREQUENCY, size=(points - 1) * pitch, step=pitch, distance=4 * WAVELENGTH
    ).poses
    poses = Poses.of(
        poses.position + random.normal(0, 0.05 * WAVELENGTH, poses.position.shape), poses.polarisation
    )
    return noisy_scan(antenna, poses, (size, size, WAVELENGTH), random), antenna.pattern(FREQUENCY)


def sphere_scan(error: float) -> tuple[Scan, Pattern]:
    """A steered aperture on the front of a cube of 15 wavelengths, from 30 away, in steps of 2.25 degrees.

    The positions stray by `error` wavelengths (rms) along each axis, and are recorded. The noise is -60 dB.
    """
    random, size = np.random.default_rng(0), 15 * WAVELENGTH
    antenna = sim.aperture(size, size, FREQUENCY).steered((0.17, 0.5))
    theta, phi = np.linspace(0, np.pi, 81)[:, None], np.arange(160) * np.pi / 80
    rays = direction(theta, phi)
    position = WAVELENGTH * (30 * rays + random.normal(0, error, (2, *rays.shape)))
    poses = Poses.of(position, np.array(spherical_basis(theta, phi)), -rays)
    return noisy_scan(antenna, poses, (size, size, size), random), antenna.pattern(FREQUENCY)


def noisy_scan(antenna: sim.Antenna, poses: Poses, size: tuple, random: np.random.Generator) -> Scan:
    values = (antenna.currents(FREQUENCY).field(poses.position) * poses.polarisation).sum(axis=1)
    values += 1e-3 * abs(values).max() * random.normal(size=(len(values), 2)) @ [1, 1j] / np.sqrt(2)
    return Scan(poses, np.array([FREQUENCY]), values, AUT(size))


def large() -> None:
    (scan, truth), found = aperture_scan(20, 100), []
    taken = cpu_seconds(lambda: found.append(transform(scan, "sources")))
    report("20 x 20 wavelengths from 20,000 samples, s", taken)
    report("peak memory, GB", peak_gb(), at_most=2)
    report("error within 60 degrees (simulated), dB", error_db(found[0], truth, 60))

    for name, error in ("an exact sphere", 0.0), ("a sphere of recorded positions", 0.05):
        sphere, truth = sphere_scan(error)
        spent = cpu_seconds(lambda sphere=sphere: found.append(transform(sphere, "sources")))
        report(
            f"a 15-wavelength box in {name}, {len(sphere):,} samples / the plane", spent / taken, at_most=2
        )
        report(
            "its error in any direction (simulated), dB",
            wrong := error_db(found[-1], truth, 180),
            at_most=-45,
        )
        report(
            "its stated error over that, dB",
            found[-1].uncertainty().total_pattern_db - wrong,
            at_least=-2,
            at_most=15,
        )
    report("peak memory with the spheres, GB", peak_gb(), at_most=2)

    # Scaled by samples x unknowns squared, which is the SVD's leading term, from the same shape at 0.4 of the size.
    small = aperture_scan(8, 40)[0]
    work = [len(s) * len(box_mesh(Box.of(s.aut.size), WAVELENGTH)) ** 2 for s in (scan, small)]
    dense = cpu_seconds(lambda: dense_solve(small)) * work[0] / work[1]
    report("dense solve (extrapolated) / ours", dense / taken, at_least=20)

    # The same plane, so that the antenna is still covered.
    tenfold = aperture_scan(20, 316, 0.49 * 99 / 315)[0]
    report("200,000 / 20,000 samples", cpu_seconds(lambda: transform(tenfold, "sources")) / taken, at_most=15)


def search() -> None:
    """What it costs to look for the range's errors where there are none."""
    plane = planar_grid(AUT(), FREQUENCY, size=0.14, distance=0.03).poses
    turned = replace(plane[::25], polarisation=-plane.polarisation[::25])
    cap = spherical_grid(AUT((0.032, 0.022, 0.043)), FREQUENCY, kind="fibonacci", radius=0.1, count=400).poses
    for name, poses in (
        ("a plane", plane),
        ("a plane with checks", Poses.join(plane, turned)),
        ("a cap", cap),
    ):
        scan = sim.SimulatedRange(sim.horn(), noise_db=-75).scan(poses, Sweep(FREQUENCY, FREQUENCY, 1))
        run = partial(transform, scan, "sources", aut_size=(0.032, 0.022, 0.043))
        on, off = (seconds(partial(run, self_calibration=wanted), 5) for wanted in (True, False))
        report(f"{name}: with self-calibration / without", on / off, at_most=2)


if __name__ == "__main__":
    main(large, search)
