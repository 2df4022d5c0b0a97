"""Antennas that are not apertures, sizes that are absent or wrong, and whether the stated errors hold."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearfar.analysis import AUT, Currents, Pattern, Scan, transform
from nearfar.analysis.pattern.error_model import complex_normal
from nearfar.analysis.transforms.sources.box import Box
from nearfar.analysis.transforms.sources.coupling import coupling_matrix
from nearfar.analysis.transforms.sources.dense import DenseFit
from nearfar.analysis.transforms.sources.mesh import box_mesh
from nearfar.plans import planar_grid

F, WAVELENGTH = 29.9792458e9, 0.01
DEPTHS = np.linspace(-0.018, 0, 7)
ALONG_Z, WAVE = np.outer(DEPTHS, [0, 0, 1]), np.exp(-2.1j * np.pi * DEPTHS / WAVELENGTH)
# Each as a few dipoles, with the box that holds it.
ANTENNAS = {
    "end-fire": (Currents(F, ALONG_Z, np.outer(WAVE, [0, 1, 0])), (0.002, 0.005, 0.018)),
    "circular": (Currents(F, ALONG_Z, np.outer(WAVE, [1, 1j, 0])), (0.004, 0.004, 0.018)),
    "bent": (
        Currents(F, [[0, 0.001, -0.001], [-0.002, 0, -0.004]], [[0, 1, 0], [0.5, 0, 0.7]]),
        (0.005, 0.004, 0.005),
    ),
}


def measured(currents, poses, size=None, noise_db=-60, seed=0):
    values = (currents.field(poses.position) * poses.polarisation).sum(axis=1)
    values += (
        abs(values).max() * 10 ** (noise_db / 20) * complex_normal(np.random.default_rng(seed), len(values))
    )
    return Scan(poses, [F], values, AUT(size), "field")


def holds(pattern, currents):
    low, high = pattern.summary()["frequencies"][0]["directivity_interval_dbi"]
    return low <= Pattern([currents]).directivity_dbi() <= high


@pytest.mark.parametrize("name", ANTENNAS)
def test_deep_small_and_circular_antennas(cap, name, error_db):
    currents, size = ANTENNAS[name]
    pattern = transform(measured(currents, cap(140, 200), size))
    assert error_db(pattern, Pattern([currents]), 90) < -51
    assert pattern.directivity_dbi() == pytest.approx(Pattern([currents]).directivity_dbi(), abs=0.15)
    assert holds(pattern, currents) and not pattern.warnings


TOO_LOW = pytest.mark.xfail(
    reason="on a sparse cap, the fit makes up a back lobe and is too sure of it", strict=True
)


@pytest.mark.parametrize("name", ["circular", "bent", pytest.param("end-fire", marks=TOO_LOW)])
def test_the_stated_errors_hold_on_sparse_and_noisy_scans(cap, name):
    towards, (currents, size), held = cap(180, 400).position[:400] / 0.06, ANTENNAS[name], []
    for seed in range(5):
        degrees, count, noise_db = np.random.default_rng(seed).integers([105, 40, -70], [140, 120, -40])
        pattern = transform(measured(currents, cap(degrees, count), size, noise_db, seed))
        error = np.linalg.norm(pattern.vector(towards) - currents.far_field(towards), axis=1)
        worst = (
            error[pattern.region.contains(towards)].max()
            / np.linalg.norm(currents.far_field(towards), axis=1).max()
        )
        held.append([holds(pattern, currents), 20 * np.log10(worst) < pattern.uncertainty().total_pattern_db])
    assert (np.sum(held, axis=0) >= 4).all()


def test_unseen_back_power_lies_under_the_directivity():
    currents, size = ANTENNAS["bent"]  # which sends half of its power backwards
    scan = measured(currents, planar_grid(AUT(size), F, size=0.09, distance=0.025).poses, size)
    usual, told = transform(scan), transform(scan, back_power=0.6)
    assert not holds(usual, currents) and holds(told, currents)
    assert any("10 %" in text for text in usual.summary()["not_covered"])


def test_an_antenna_off_centre_is_found_and_a_wrong_size_is_mended(error_db):
    x, y = (line.ravel() for line in np.meshgrid(np.linspace(0.002, 0.018, 5), np.linspace(-0.012, 0, 4)))
    strength = np.ones((20, 1))
    currents = Currents(
        F, np.column_stack([x, y, 0 * x - 0.006]), strength * [0, -1 / 376.73, 0], strength * [1, 0, 0]
    )
    scan = measured(currents, planar_grid(AUT(), F, size=0.09, distance=0.025).poses)
    pattern = transform(scan)
    (found,) = pattern.findings
    assert (pattern.method, found.code, found.level) == ("sources", "aut-box-found", "info")
    assert found.figures["centre_mm"] == pytest.approx([10, -6, -6], abs=4)
    assert error_db(pattern, Pattern([currents]), 35) < -45

    (wrong,) = transform(replace(scan, aut=AUT((0.008, 0.008, 0.002)))).findings
    assert wrong.code == "aut-box"
    assert not transform(scan, aut_size=np.divide(wrong.figures["size_mm"], 1e3)).findings


def test_an_end_fire_antenna_of_unknown_size_gets_a_deep_box():
    currents, size = ANTENNAS["end-fire"]
    pattern = transform(
        measured(currents, planar_grid(AUT(), F, size=0.06, step=0.0075, distance=0.025).poses)
    )
    width, height, depth = pattern.findings[-1].figures["sides_mm"]
    assert depth > 0.8e3 * size[2] > max(width, height)
    assert holds(pattern, currents)


@pytest.mark.parametrize("count", [20, 150])  # fewer samples than unknowns, and more
def test_held_out_errors_are_those_of_fits_without_each_sample(cap, count):
    scan, mesh = (
        measured(ANTENNAS["bent"][0], cap(100, count)),
        box_mesh(Box.of((0.005, 0.004, 0.005)), WAVELENGTH),
    )
    matrix, values = coupling_matrix(scan.poses, mesh, scan.probe.currents(F)), scan.values[:, 0]
    fit = DenseFit(matrix, mesh, values)
    root = mesh.for_independent(matrix) * np.sqrt(fit.variance)
    covariance = root @ root.conj().T + fit.noise_power * np.eye(len(values))
    for row in (0, 7, 25):
        rest = np.arange(len(values)) != row
        predicted = covariance[row, rest] @ np.linalg.solve(covariance[rest][:, rest], values[rest])
        assert fit.held_out[row] == pytest.approx(values[row] - predicted, rel=0.05)


@given(st.integers(0, 2**32))
def test_a_box_is_drawn_in_from_the_samples(seed):
    points = np.random.default_rng(seed).normal(size=(40, 3))
    points *= 3 / np.linalg.norm(points, axis=1, keepdims=True)
    box = Box(np.full(3, -2.0), np.full(3, 2.0)).clear_of(points, 0.5)
    assert box.distance(points).min() > 0.4999 and (box.sides > 0).all()
