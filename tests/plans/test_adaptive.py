import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from nearfar.analysis import AUT, InputError, InstrumentError, Scan, transform
from nearfar.analysis.core.frames import direction
from nearfar.analysis.pattern.error_model import complex_normal
from nearfar.plans import Tolerance, adaptive_scan, resume_scan, spherical_grid
from nearfar.plans.grids.minimal_caps import progressive_directions

RANGE = {"vna": {"points": 1}, "aut": {"size_mm": [32, 22, 5]}}


@given(st.floats(0.3, 1.1), st.integers(20, 150))
def test_every_beginning_of_the_order_covers_the_cap(cap, count):
    places = direction(*progressive_directions(200, cap))[:, :2] / np.sin(cap)
    assert KDTree(places[:count]).query(places)[0].max() < 1.7 / np.sqrt(count)


def test_it_stops_when_settled_and_is_then_right(bench, error_db):
    lab = bench(**RANGE, simulation={"noise_db": -85, "beam_deg": [15, 40]})
    rest = lab.robot.position
    lab.RE(adaptive_scan(lab.vna, lab.robot, radius=0.15))
    samples = lab.builder()
    assert samples.settled
    assert len(samples) < lab.last("start")["num_points"] / 2
    got, want = transform(samples.scan()), lab.simulation.pattern(lab.vna.sweep.frequencies)
    assert got.warnings == ()
    assert error_db(got, want, 50) < -35
    assert got.directivity_dbi() == pytest.approx(want.directivity_dbi(), abs=0.1)
    assert lab.robot.position == pytest.approx(rest)
    with pytest.raises(InputError, match="complete"):
        lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))


def test_noise_over_the_tolerance_runs_to_the_maximum_and_says_so(bench):
    lab = bench(**RANGE, simulation={"noise_db": -50})
    lab.RE(adaptive_scan(lab.vna, lab.robot, radius=0.15, most=60, tolerance=Tolerance(0.1, -45)))
    assert len(lab.builder()) == 120
    assert "not settled" in lab.builder().scan().warnings[0]


def test_it_resumes_adaptively(bench):
    lab = bench(**RANGE)
    lab.break_after(40)
    with pytest.raises(InstrumentError):
        lab.RE(adaptive_scan(lab.vna, lab.robot, radius=0.15))
    lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))
    assert lab.builder().settled
    assert len(lab.builder()) < lab.last("start")["num_points"] / 2


def test_it_keeps_the_safety_checks(bench):
    lab = bench(**RANGE)
    with pytest.raises(InputError, match="under the table"):
        lab.RE(adaptive_scan(lab.vna, lab.robot, radius=0.15, cap=2.5, most=40))
    assert lab.simulation.clock == 0


def test_the_minimal_grid_pins_down_an_independent_horn(reference):
    # The samples come from currents that hold the solver's 528 samples of this cap to -50 dB.
    dense = transform(reference.scan("horn_cap"))
    aut = AUT((0.032, 0.022, 0.043))
    poses = spherical_grid(aut, 40e9, kind="minimal", radius=0.174, cap=np.radians(60)).poses
    assert len(poses) <= 200
    values = (dense.sources[0].field(poses.position) * poses.polarisation).sum(axis=1)
    values += 1e-3 * abs(values).max() * complex_normal(np.random.default_rng(0), len(values))
    pattern = transform(Scan(poses, [40e9], values, aut))
    assert reference.error_db(pattern, "horn_far", 40) < -40
    assert pattern.directivity_dbi() == pytest.approx(19.124, abs=0.1)
