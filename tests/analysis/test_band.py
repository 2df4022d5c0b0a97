"""Frequencies that lie close together share one fit, and lose nothing by it."""

from dataclasses import replace

import numpy as np
import pytest

from nearfar.analysis import AUT, Currents, Pattern, Scan, transform
from nearfar.analysis.pattern.error_model import complex_normal
from nearfar.plans import planar_grid

BAND = np.linspace(29e9, 31e9, 15)
POSES = planar_grid(AUT(), 30e9, size=0.06, step=0.005, distance=0.02).poses
SIZE = 0.006, 0.006, 0.008


def antenna(frequency):
    """Two dipoles, one behind the other. They need the filled box, and a back lobe that is held down."""
    delay = np.exp(-2j * np.pi * frequency * 3e-9)
    return Currents(frequency, [[0, 0, -0.001], [0.001, 0, -0.0035]], delay * np.outer([1, 1j], [0, 1, 0]))


@pytest.fixture(scope="module")
def scan():
    values = np.transpose([(antenna(f).field(POSES.position) * POSES.polarisation).sum(axis=1) for f in BAND])
    noise = complex_normal(np.random.default_rng(0), values.size).reshape(values.shape)
    return Scan(POSES, BAND, values + 1e-3 * abs(values).max() * noise, AUT(SIZE), "field")


def test_a_carried_fit_is_as_good_as_a_new_one(scan, error_db):
    pattern = transform(scan)
    assert np.array_equal(pattern.sources[-1].position, pattern.sources[7].position)  # the mesh was shared
    for column in 0, -1:
        truth, alone = Pattern([antenna(BAND[column])]), transform(scan.at(BAND[column]))
        carried = Pattern([pattern.sources[column]])
        assert error_db(carried, truth, 45) < error_db(alone, truth, 45) + 3
        assert carried.directivity_dbi() == pytest.approx(alone.directivity_dbi(), abs=0.1)


def test_errors_at_single_frequencies_are_still_found(scan, error_db):
    values = scan.values.copy()
    values[abs(values[:, 2]).argmax(), 2] = 0
    values[:, 12] += 0.03 * abs(values).max()
    pattern = transform(replace(scan, values=values))
    assert {found.code for found in pattern.findings} == {"outliers", "leakage"}
    for column in 2, 12:
        assert error_db(Pattern([pattern.sources[column]]), Pattern([antenna(BAND[column])]), 45) < -45
