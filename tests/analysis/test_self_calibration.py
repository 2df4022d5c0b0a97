"""Each error is put into the samples by a formula of its own here, and must be named, sized and taken out."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar.analysis import AUT, Poses, Scan, transform
from nearfar.analysis.pattern.error_model import complex_normal
from nearfar.devices import sim
from nearfar.plans import planar_grid

F, SIZE = 30e9, AUT((0.024, 0.018, 0.002))
ANTENNA = sim.aperture(0.022, 0.016, F, (0.4, 1, 0))
PLANE = planar_grid(SIZE, F, size=0.08, distance=0.03).poses
CODES = {"leakage", "outliers", "tip-offset", "imbalance", "echo", "aut-box"}


def read(poses, frequencies=(F,), shift=0.0, antenna=ANTENNA):
    fields = [antenna.currents(f).field(poses.position + shift) for f in frequencies]
    return np.einsum("fni,ni->nf", fields, poses.polarisation)


def scan_of(poses, values, frequencies=(F,), seed=0, **more):
    noise = complex_normal(np.random.default_rng(seed), values.size).reshape(values.shape)
    return Scan(
        poses, np.array(frequencies), values + 1e-3 * abs(values).max() * noise, SIZE, "field", **more
    )


def named(pattern):
    return {
        found.code: found.figures
        for found in pattern.findings
        if found.code in CODES or "surface" in found.code
    }


@pytest.fixture
def mended(error_db):
    """The findings, once the pattern is seen to be good and the samples unchanged."""

    def check(scan, frequency=F):
        before, pattern = scan.values.copy(), transform(scan)
        assert error_db(pattern, ANTENNA.pattern(scan.frequencies), 35, frequency, fit=True) < -48
        assert (scan.values == before).all()
        return named(pattern)

    return check


@settings(max_examples=4)
@given(flat=st.booleans(), seed=st.integers(0, 2**32))
def test_a_clean_scan_has_no_findings(cap, flat, seed):
    poses = PLANE if flat else cap(75, 150)
    assert not named(transform(scan_of(poses, read(poses), seed=seed)))


def test_leakage_is_fitted_at_each_frequency(mended):
    band = (29e9, F, 31e9)
    values = read(PLANE, band)
    found = mended(
        scan_of(PLANE, values + 0.02 * abs(values).max(axis=0) * np.array([1j, 1, -1]), band), 31e9
    )
    assert found.keys() == {"leakage"}
    assert found["leakage"]["level_db"] == pytest.approx(-34, abs=0.5)


def test_outliers_are_listed(mended):
    values = read(PLANE)
    rows = np.argsort(-abs(values[:, 0]))[[3, 11, 30]]
    values[rows, 0] *= [0, 1j, 0.4]
    found = mended(scan_of(PLANE, values))
    assert found.keys() == {"outliers"}
    assert found["outliers"]["samples"] == sorted(rows)


@pytest.mark.parametrize("row", [0, 41, 45])
def test_an_outlier_is_found_among_samples_that_barely_suffice(cap, row):
    poses = cap(60, 36)
    values = read(poses)
    values[row] = 0
    assert named(transform(scan_of(poses, values)))["outliers"]["samples"] == [row]


def test_the_tip_is_found_from_the_checks_and_not_without_them(mended):
    def off_axis(poses):
        return read(poses, shift=9e-4 * np.cross(poses.polarisation, poses.look) - 5e-4 * poses.polarisation)

    again = PLANE[np.argsort(-abs(read(PLANE)[:, 0]))[:60:3]]
    again = replace(again, polarisation=-again.polarisation)
    scan = scan_of(PLANE, off_axis(PLANE), metadata={"tip_mm": "0, 0, 100"})
    found = mended(replace(scan, checks=scan_of(again, off_axis(again), seed=1)))
    assert found.keys() == {"tip-offset"}
    assert found["tip-offset"]["tip_mm"] == pytest.approx([0.9, -0.5, 100], abs=0.02)
    assert "tip-offset" not in named(transform(scan))


def test_imbalance_is_fitted_only_where_the_bases_turn(cap, mended):
    def unbalanced(poses, second):
        return scan_of(poses, read(poses) * np.where(second, 1.08 * np.exp(0.2j), 1)[:, None])

    found = mended(unbalanced(cap(75, 150), np.arange(300) >= 150))
    assert found.keys() == {"imbalance"}
    assert (found["imbalance"]["level_db"], found["imbalance"]["phase_deg"]) == pytest.approx(
        (0.67, 11.5), abs=0.15
    )
    assert not named(transform(unbalanced(PLANE, abs(PLANE.polarisation[:, 1]) > 0.5)))


def test_an_echo_is_placed(cap, mended):
    poses, place = cap(85, 220), np.array([0.13, 0.03, 0.02])
    echo = read(poses, antenna=sim.dipole_array((1, 1), 0.005).shifted(place))
    values = read(poses)
    found = mended(scan_of(poses, values + 0.1 * echo * abs(values).max() / abs(echo).max()))
    assert found.keys() == {"echo"}
    assert found["echo"]["position_mm"] == pytest.approx(1e3 * place, abs=5)
    assert found["echo"]["level_db"] == pytest.approx(-20, abs=1)


def test_planes_that_were_measured_apart_are_joined(mended):
    far = replace(PLANE[::3], position=PLANE.position[::3] + np.array([0, 0, 0.02]))
    values = np.vstack([read(PLANE), 0.9 * np.exp(2.5j) * read(far, shift=np.array([0, 0, -0.0015]))])
    found = mended(scan_of(Poses.join(PLANE, far), values))
    assert found.keys() == {"surface-step", "surface-spacing"}
    assert found["surface-spacing"]["further_mm"] == pytest.approx(-1.5, abs=0.1)
    assert found["surface-step"]["level_db"] == pytest.approx(-0.92, abs=0.05)


def test_it_can_be_turned_off(cap, error_db):
    poses = cap(75, 60)
    scan = scan_of(poses, read(poses) * np.repeat([1, np.exp(0.1j)], 60)[:, None])
    on, off = (transform(scan, self_calibration=wanted) for wanted in (True, False))
    assert "imbalance" in named(on).keys() - named(off).keys()
    assert (
        error_db(on, ANTENNA.pattern(F), 35, fit=True) < error_db(off, ANTENNA.pattern(F), 35, fit=True) - 6
    )


def test_a_whole_sphere_with_errors_goes_to_sources(cap):
    poses = cap(180, 260)
    assert transform(scan_of(poses, read(poses))).method == "spherical"
    values = read(poses)
    values[abs(values).argmax()] = 0
    assert named(transform(scan_of(poses, values))).keys() == {"outliers"}
