import threading
import time
from contextlib import suppress

import numpy as np
import pytest
from bluesky import Msg
from bluesky.run_engine import TransitionError
from bluesky.utils import RunEngineInterrupted
from hypothesis import given
from hypothesis import strategies as st

from nearfar.analysis import AUT, InputError, InstrumentError, NearfarWarning, Pose, Poses
from nearfar.analysis.core.units import C0
from nearfar.plans import planar_grid, planar_scan, pose_scan, preflight, resume_scan

HORN = AUT((0.032, 0.022, 0.043))
PLANE = {"size": 0.02, "distance": 0.03, "step": 0.005}


def assert_whole(lab, count=50):
    """Every pose once, each with the trace that belongs to it."""
    primary = {doc["uid"] for name, doc in lab.documents if name == "descriptor" and doc["name"] == "primary"}
    events = [doc for name, doc in lab.documents if name == "event" and doc["descriptor"] in primary]
    indices = [event["data"]["pose_index"] for event in events]
    assert sorted(indices) == list(range(count))
    scan = lab.builder().scan()
    assert np.allclose(
        scan.poses.table, lab.builder().events("poses")[0]["data"]["planned_pose"][indices], atol=1e-6
    )
    assert np.allclose(scan.values, lab.simulation.scan(scan.poses, lab.vna.sweep).values)
    assert scan.warnings == ()


@given(st.floats(0.01, 0.2), st.floats(0.01, 0.2), st.floats(1e9, 40e9), st.floats(0, 1.5), st.floats(0, 6))
def test_a_grid_has_its_size_and_a_fine_enough_step(width, height, frequency, theta, phi):
    aut = AUT(tilt=(theta, phi))
    grid = planar_grid(aut, frequency, size=(width, height), distance=0.05)
    local = grid.poses.turned(aut.axes.T)
    assert np.ptp(local.position, axis=0) == pytest.approx([width, height, 0])
    assert max(grid.settings["step"]) <= C0 / frequency / 2 * (1 + 1e-5)
    assert np.allclose(local.look, [0, 0, -1])
    assert local.polarisation.mean(axis=0) == pytest.approx([0.5, 0.5, 0])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"size": 10, "step": 1e-6}, "limit is 1,000,000"),
        ({"size": -1}, "size must be positive"),
        ({"size": np.nan}, "size must be positive"),
        ({"size": 0.1, "step": 0}, "step must be positive"),
        ({"angle": 2}, "between 0 and 90"),
        ({}, "either"),
    ],
)
def test_bad_grids(settings, words):
    with pytest.raises(InputError, match=words):
        planar_grid(HORN, 30e9, distance=0.05, **settings)


def test_preflight_findings(bench):
    lab = bench()
    good = preflight(
        lab.vna, lab.robot, planar_grid(HORN, 32e9, angle=np.radians(20), distance=0.06)
    ).summary()
    assert good["valid_angle_deg"] == pytest.approx(20, abs=0.01)
    assert (good["in_radiating_near_field"], good["step_fine_enough"], good["warnings"]) == (True, True, [])
    lab.robot.aut = AUT((0.004, 0.004, 0.01))
    poor = preflight(lab.vna, lab.robot, planar_grid(HORN, 32e9, size=0.04, distance=0.06, step=0.01))
    for words in (
        "no larger than the wavelength",
        "over half a wavelength",
        "6.0 wavelengths away",
    ):
        assert words in repr(poor)
    assert poor.preview().axes[0].name == "3d"


def test_a_run_records_what_analysis_needs(bench):
    lab = bench(aut={"name": "horn", "tilt_deg": [20, 90]})
    before = lab.robot.position
    with pytest.warns(NearfarWarning, match="does not cover the aperture"):
        lab.RE(planar_scan(lab.vna, lab.robot, **PLANE, md={"notes": "first"}), operator="day shift")
    assert_whole(lab)
    start, scan = lab.last("start"), lab.builder().scan()
    assert (start["plan_name"], start["num_points"], start["plan_args"]["shape"]) == (
        "planar_scan",
        50,
        [5, 5],
    )
    assert (scan.metadata["operator"], scan.metadata["notes"], scan.aut) == (
        "day shift",
        "first",
        lab.robot.aut,
    )
    assert [event["data"]["vna_if_bandwidth"] for event in lab.builder().events("baseline")] == [1000, 1000]
    assert lab.robot.position == pytest.approx(before)


def test_the_time_estimate_is_what_the_simulated_range_takes(bench):
    lab = bench()
    lab.RE(planar_scan(lab.vna, lab.robot, **PLANE))
    assert lab.last("start")["nearfar"]["preflight"]["duration_s"] == pytest.approx(
        lab.simulation.clock, abs=0.5
    )


def test_poses_out_of_bounds_are_refused_or_recorded_as_missing(bench):
    lab, poses = bench(), [Pose(0, 0, 0.04), Pose(0.1, 0, -0.1), Pose(0, 0, -0.01), Pose(0.01, 0, 0.04)]
    with pytest.raises(InputError, match=r"2 of 4 .* under the table .* inside the AUT"):
        lab.RE(pose_scan(lab.vna, lab.robot, poses))
    assert lab.documents == []
    assert lab.simulation.clock == 0
    lab.RE(pose_scan(lab.vna, lab.robot, poses, skip=True))
    assert lab.builder().events("poses")[0]["data"]["planned_blocked"].tolist() == [0, 1, 1, 0]
    assert len(lab.builder().scan()) == 2
    assert "2 poses were out of bounds" in lab.builder().scan().warnings[0]


def finish(lab, plan, while_paused=lambda: None):
    pauses, step = 0, lambda: lab.RE(plan)
    while True:
        try:
            step()
        except RunEngineInterrupted:
            if lab.RE.state == "idle":
                return pauses
            while_paused()
            pauses, step = pauses + 1, lab.RE.resume
        else:
            return pauses


@pytest.mark.parametrize("seed", range(3))
def test_pauses_at_random_moments(bench, seed):
    lab, random, done = bench(), np.random.default_rng(seed), threading.Event()

    def pester():
        while not done.wait(random.uniform(0, 0.03)):
            if 0 < len(lab.documents) < 50:
                with suppress(TransitionError):
                    lab.RE.request_pause()

    threading.Thread(target=pester, daemon=True).start()
    try:
        pauses = finish(lab, planar_scan(lab.vna, lab.robot, **PLANE))
    finally:
        done.set()
    assert pauses > 0
    assert_whole(lab)


def test_a_pause_after_any_message_even_with_a_jog(bench):
    lab = bench()

    def pausing(plan):
        """Each pose is paused one message later than the one before."""
        poses = since = 0
        for message in plan:
            yield message
            poses, since = (poses + 1, 0) if message.command == "checkpoint" else (poses, since + 1)
            if poses and since == poses % 13:
                yield Msg("pause")

    assert (
        finish(lab, pausing(planar_scan(lab.vna, lab.robot, **PLANE)), lambda: lab.robot.move((0.05, 0, 0.1)))
        > 40
    )
    assert_whole(lab)


def test_stop_in_mid_move_then_abort(bench):
    from nearfar.runtime.engine import pause_now

    lab = bench(simulation={"real_time": True}, robot={"speed": 0.02})
    start = lab.robot.position.z

    def stop_once_moving():
        while lab.robot.position.z > start - 1e-3:
            time.sleep(0.01)
        pause_now(lab.RE, lab.robot)

    threading.Thread(target=stop_once_moving, daemon=True).start()
    with pytest.raises(RunEngineInterrupted):
        lab.RE(planar_scan(lab.vna, lab.robot, **PLANE))
    assert not lab.robot.state().moving
    assert lab.robot.position.z > 0.1
    lab.RE.abort()
    assert (lab.last("stop")["exit_status"], len(lab.builder())) == ("abort", 0)


def test_a_failed_scan_resumes_to_a_whole_one(bench):
    lab = bench()
    lab.break_after(20)
    with pytest.raises(InstrumentError, match="fell out"):
        lab.RE(planar_scan(lab.vna, lab.robot, **PLANE), operator="night shift")
    assert (lab.last("stop")["exit_status"], lab.last("stop")["reason"]) == ("fail", "the cable fell out")
    assert "20 of 50" in lab.builder().scan().warnings[0]

    moved = bench(frames={"base_mm": [-751, 0, -75]})
    with pytest.raises(InputError, match="base frame has changed"):
        moved.RE(resume_scan(moved.vna, moved.robot, lab.documents))
    lab.vna.points.put(7)
    lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))
    assert (lab.last("start")["num_points"], lab.last("start")["operator"]) == (30, "night shift")
    assert lab.vna.points.get() == 7
    lab.vna.points.put(3)
    assert_whole(lab)
    with pytest.raises(InputError, match="complete"):
        lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))


def test_reference_returns_take_the_drift_out(bench):
    lab = bench(simulation={"drift_db_per_hour": 100, "drift_deg_per_hour": 10000})
    lab.RE(planar_scan(lab.vna, lab.robot, **PLANE, reference_every=10))
    assert len(lab.builder().events("reference")) == 6
    scan = lab.builder().scan()
    assert abs(np.angle(scan.drift)).max() > 1
    lab.simulation.drift_db = lab.simulation.drift_phase = 0
    ratio = scan.values / lab.simulation.scan(scan.poses, lab.vna.sweep).values
    strong = ratio[abs(scan.values) > 1e-6]
    assert abs(strong / strong[0] - 1).max() < 1e-6


def test_a_weak_reference_is_not_used(bench):
    lab = bench()
    lab.RE(planar_scan(lab.vna, lab.robot, **PLANE, reference_every=25, reference=Pose(0, 0, 0.03, 1, 0, 0)))
    scan = lab.builder().scan()
    assert "too weak" in scan.warnings[0]
    assert np.allclose(
        scan.values, lab.simulation.scan(Poses.from_table(scan.poses.table), lab.vna.sweep).values
    )
