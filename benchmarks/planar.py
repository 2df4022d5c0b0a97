"""The planar transform: 101 x 101 samples, two polarisations, 91 x 360 directions."""

import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import finufft
import h5py
import numpy as np
from harness import cpu_seconds, main, report, seconds
from scipy import fft, ndimage
from scipy.interpolate import griddata

from nearfar.analysis import AUT, Scan, transform
from nearfar.analysis.core.frames import direction, spherical_basis
from nearfar.analysis.core.units import db20, wavenumber
from nearfar.devices import sim
from nearfar.plans import planar_grid

FREQUENCY, STEP, DISTANCE = 30e9, 0.0049, 0.05
PADDED = 256  # the FFT's length
K = wavenumber(FREQUENCY)
THETA, PHI = np.radians(np.arange(91.0))[:, None], np.radians(np.arange(360.0))


def horn_scan(error: float = 0.0) -> Scan:
    """With positions that stray by `error` metres (rms) along each axis, and are recorded."""
    poses = planar_grid(AUT(), FREQUENCY, size=100 * STEP, step=STEP, distance=DISTANCE).poses
    poses = replace(
        poses, position=poses.position + np.random.default_rng(0).normal(0, error, (len(poses), 3))
    )
    values = (sim.horn().currents(FREQUENCY).field(poses.position) * poses.polarisation).sum(axis=1)
    return Scan(poses, np.array([FREQUENCY]), values, AUT((0.03, 0.02, 0.04)))


def ours(scan: Scan) -> np.ndarray:
    return np.array(transform(scan, "equivalence").field(THETA, PHI))


def tangential(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """The 101 x 101 positions, and the field at each."""
    field, half = scan.values * scan.poses.polarisation, len(scan) // 2
    return scan.poses.position[:half], field[:half] + field[half:][::-1]


def radiated(sums: np.ndarray) -> np.ndarray:
    """The theta and phi components, from the sums (91, 360, 3) of the magnetic currents."""
    field = 1j * K / (4 * np.pi) * np.cross(direction(THETA, PHI), sums)
    return (field * spherical_basis(THETA, PHI)).sum(axis=-1)


def magnetic(field: np.ndarray) -> np.ndarray:
    return -2 * np.cross([0, 0, 1], field) * STEP**2


def numpy_sum(position: np.ndarray, field: np.ndarray) -> np.ndarray:
    moments = magnetic(field)
    return radiated(
        np.array([np.exp(1j * K * (ring @ position.T)) @ moments for ring in direction(THETA, PHI)])
    )


def by_fft(scan: Scan, interpolation: str) -> np.ndarray:
    """The usual way: each polarisation on to a lattice, a padded FFT, and a spline through the spectrum.

    A sample is first moved to the plane as a wave along z would be. "nearest" ignores the errors across it.
    """
    lines, position = STEP * np.arange(-50, 51), scan.poses.position
    values, towards = scan.values[:, 0] * np.exp(1j * K * (position[:, 2] - DISTANCE)), direction(THETA, PHI)
    spectra, places = (
        np.zeros((91, 360, 3), complex),
        np.moveaxis(towards[..., :2], -1, 0) * K * STEP / (2 * np.pi),
    )
    for axis in range(2):
        rows, padded = (
            abs(along := scan.poses.polarisation[:, axis]) > 0.5,
            np.zeros((PADDED, PADDED), complex),
        )
        lattice = tuple(np.meshgrid(lines, lines, indexing="ij"))
        padded[:101, :101] = griddata(position[rows, :2], (along * values)[rows], lattice, interpolation, 0)
        spectrum = fft.ifft2(np.roll(padded, -50, axis=(0, 1)), norm="forward")
        spectra[..., axis] = ndimage.map_coordinates(spectrum, PADDED * places, mode="grid-wrap")
    return radiated(magnetic(spectra) * np.exp(1j * K * DISTANCE * towards[..., 2:]))


def speed() -> None:
    """On an exact lattice."""
    scan, direct = horn_scan(), []
    position, field = tangential(scan)
    moments, towards = magnetic(field), direction(THETA, PHI)
    x, y, strengths = *position.T[:2].copy(), moments.T[:2].copy()
    u, v = K * towards.reshape(-1, 3).T[:2].copy()

    def bare_call(threads: int) -> float:
        return seconds(lambda: finufft.nufft2d3(x, y, strengths, u, v, eps=1e-6, nthreads=threads), 5)

    # In turns, so that a change in the computer's load meets both alike.
    rounds = [(seconds(lambda: ours(scan), 5), min(bare_call(0), bare_call(1))) for _ in range(20)]
    taken, bare = np.min(rounds, axis=0)
    report("transform, ms", 1e3 * taken)
    report(
        "direct NumPy sum / transform",
        seconds(lambda: direct.append(numpy_sum(position, field))) / taken,
        at_least=500,
    )
    report("transform / bare FINUFFT", taken / bare, at_most=3)
    report("difference from the sum", abs(ours(scan) - direct[0]).max() / abs(direct[0]).max(), at_most=1e-5)


def recorded() -> None:
    """With errors of 0.1 mm, a hundredth of a wavelength, so that each sample has a position of its own."""
    scan, summed = horn_scan(1e-4), []
    position, field = scan.poses.position, scan.values * scan.poses.polarisation
    points, strengths, waves = (
        position.T.copy(),
        field.T[:2].copy(),
        K * direction(THETA, PHI).reshape(-1, 3).T.copy(),
    )
    ways = {
        "transform": lambda: ours(scan),
        "cubic interpolation and FFT": lambda: by_fft(scan, "cubic"),
        "FFT that ignores the errors across the plane": lambda: by_fft(scan, "nearest"),
        "bare": lambda: finufft.nufft3d3(*points, strengths, *waves, eps=1e-6, nthreads=1),
    }
    best = np.min([[cpu_seconds(way) for way in ways.values()] for _ in range(5)], axis=0)
    times = dict(zip(ways, best, strict=True))
    report("transform at recorded positions, ms", 1e3 * best[0])
    report("transform / bare 3-D FINUFFT", best[0] / times.pop("bare"), at_most=3)
    times["NumPy sum"] = cpu_seconds(lambda: summed.append(numpy_sum(position, field)))
    truth = np.array(sim.horn().pattern(FREQUENCY).field(THETA, PHI))
    for name, taken in times.items():
        error = np.linalg.norm((ways[name]() if name in ways else summed[0]) - truth, axis=0)[:61].max()
        report(f"{name}: time over the transform's", taken / best[0])
        report(f"{name}: error within 60 degrees, dB", db20(error / np.linalg.norm(truth, axis=0).max()))


def openems() -> None:
    """openEMS's nf2ff, given 2 E and no H on the same plane, radiates the same magnetic currents."""
    if not shutil.which("nf2ff"):
        print("      openEMS: skipped, since there is no nf2ff on the PATH")
        return
    scan = horn_scan()
    position, field = tangential(scan)
    grid = 2 * field[np.lexsort(position.T[:2].round(9))].T.reshape(3, 1, 101, 101)
    theta, phi = (",".join(map(str, angles.ravel())) for angles in (THETA, PHI))
    with tempfile.TemporaryDirectory() as folder:
        for name, values in (("E", grid), ("H", 0 * grid)):
            with h5py.File(Path(folder, f"{name}.h5"), "w") as dump:
                for axis, lines in zip("xyz", position.T.round(9), strict=True):
                    dump[f"Mesh/{axis}"] = np.unique(lines).astype("f4")
                dump["FieldData/FD/f0_real"], dump["FieldData/FD/f0_imag"] = (
                    values.real.astype("f4"),
                    values.imag.astype("f4"),
                )
                dump["FieldData/FD"].attrs["frequency"] = [FREQUENCY]
        Path(folder, "job.xml").write_text(
            f'<nf2ff freq="{FREQUENCY}" Outfile="far.h5" NumThreads="1"><theta>{theta}</theta><phi>{phi}</phi>'
            '<Planes E_Field="E.h5" H_Field="H.h5"/></nf2ff>'
        )
        theirs = seconds(
            lambda: subprocess.run(["nf2ff", "job.xml"], cwd=folder, check=True, capture_output=True)
        )
        with h5py.File(Path(folder, "far.h5")) as far:
            e_theta = (
                far["nf2ff/E_theta/FD/f0_real"][()] + 1j * far["nf2ff/E_theta/FD/f0_imag"][()]
            ).T * np.exp(1j * K)
    report(
        "openEMS nf2ff / transform, one thread each", theirs / seconds(lambda: ours(scan), 20), at_least=300
    )
    # It gives the outermost samples half the weight.
    report("difference from openEMS", abs(ours(scan)[0] - e_theta).max() / abs(e_theta).max(), at_most=0.01)


if __name__ == "__main__":
    main(speed, recorded, openems)
