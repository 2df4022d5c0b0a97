"""Scans that carry their own checks."""

import numpy as np
import pytest
from bluesky import Msg
from bluesky.preprocessors import plan_mutator
from bluesky.utils import RunEngineInterrupted

from nearfar import load_config, open_range
from nearfar.analysis import InputError, Poses, read_scan
from nearfar.analysis.core.errors import InstrumentError
from nearfar.analysis.core.frames import dot
from nearfar.analysis.core.scan import join_checks
from nearfar.analysis.core.tip import corrected_tip_mm
from nearfar.analysis.core.units import C0
from nearfar.plans import planar_grid, planar_scan, preflight, resume_scan
from nearfar.plans.check_poses import choose_checks
from nearfar.store.scan_import import store_scan

SMALL = {"size": 0.06, "distance": 0.05, "step": 0.02}  # 32 poses
DRIFT = {"drift_db_per_hour": 30, "drift_deg_per_hour": 3000}


def assert_free_of_drift(lab, scan, tolerance=2e-3):
    """The samples and the checks differ from a steady range's by one constant."""
    lab.simulation.drift_db = lab.simulation.drift_phase = 0
    whole = join_checks(scan)
    truth = lab.simulation.scan(whole.poses, lab.vna.sweep).values
    constant = np.vdot(truth, whole.values) / np.vdot(truth, truth)
    assert abs(whole.values - constant * truth).max() < tolerance * abs(truth).max()


def test_the_checks_are_where_the_field_is_strong_and_leave_the_scan_as_it_was(bench):
    lab = bench(simulation={"beam_deg": [25, 90], **DRIFT})
    planned = preflight(lab.vna, lab.robot, planar_grid(lab.robot.aut, 32e9, **SMALL), check_poses=True)
    start = lab.robot.position
    lab.RE(planar_scan(lab.vna, lab.robot, **SMALL, check_poses=True))
    scan, counts = lab.builder().scan(), lab.last("stop")["num_events"]
    assert counts["primary"] == len(scan) == lab.last("start")["num_points"] == 32
    assert counts["checks"] == len(scan.checks) <= planned.summary()["check_poses"] == 12
    assert lab.simulation.clock == pytest.approx(planned.duration, rel=0.25)
    assert lab.robot.position == pytest.approx(start, abs=1e-6)

    poses = scan.checks.poses
    assert poses.position[:, 1].mean() > 0.01  # in the steered beam
    assert abs(scan.checks.values).min() > 0.15 * abs(scan.values).max()
    back = poses.position[:, 2] - 0.05
    turn = np.degrees(np.arccos(np.clip(poses.polarisation[:, 1], -1, 1))).round()
    assert set(zip(turn, (back * 31e9 / C0).round(3), strict=True)) == {(180, 0), (45, 0), (0, 0.25)}
    assert_free_of_drift(lab, scan)


def test_a_real_positioner_has_checks_unless_the_scan_is_tiny_or_declines(bench):
    lab = bench()
    grid = planar_grid(lab.robot.aut, 32e9, size=0.035, distance=0.05, step=0.005)
    plain = preflight(lab.vna, lab.robot, grid)
    lab.robot.driver.simulated = False
    real = preflight(lab.vna, lab.robot, grid)
    assert (plain.checks, plain.returns, real.checks, real.returns.every) == (0, None, 12, 50)
    np.testing.assert_array_equal(real.poses.table, plain.poses.table)
    assert preflight(lab.vna, lab.robot, grid, reference_every=7).returns.every == 7
    assert not preflight(lab.vna, lab.robot, grid, check_poses=False).checks
    assert not preflight(lab.vna, lab.robot, grid.poses[:20]).checks
    lab.vna.parameter.put("S11")
    assert not preflight(lab.vna, lab.robot, grid).checks
    with pytest.raises(InputError, match="one-port"):
        preflight(lab.vna, lab.robot, grid, check_poses=True)


def test_only_poses_that_the_positioner_reaches_are_chosen(bench):
    lab = bench()
    strong = Poses.of([(x, 0, 0.05) for x in np.linspace(-0.01, 0.01, 20)])
    lab.robot.reaches = lambda poses: (poses.position[:, 2] < 0.051) & (poses.polarisation[:, 0] < -0.1)
    checks = choose_checks(lab.robot, strong, 12, 0.01)
    assert dot(checks.polarisation, strong.polarisation[0]) == pytest.approx([0.5**0.5] * 3)


@pytest.mark.parametrize("traces", [20, 55])  # among the scan's poses, and among its checks
def test_the_checks_survive_a_failure_a_pause_and_an_outlier_at_the_reference(bench, monkeypatch, traces):
    monkeypatch.setattr("nearfar.plans.check_poses.RETURN_EVERY", (10, 10))
    lab = bench(simulation={"drift_deg_per_hour": 300})
    measure, taken = lab.simulation.measure, []
    lab.simulation.measure = lambda *args: taken.append(0) or measure(*args) * (1j if len(taken) == 2 else 1)
    lab.break_after(traces)
    with pytest.raises(InstrumentError):
        lab.RE(planar_scan(lab.vna, lab.robot, **SMALL, check_poses=True))

    def pause_at_a_check(msg):
        if msg.command == "create" and msg.kwargs["name"] == "checks" and not paused:
            paused.append(True)
            return (m for m in [Msg("pause", defer=False), msg]), None
        return None, None

    paused = []
    with pytest.raises(RunEngineInterrupted):
        lab.RE(plan_mutator(resume_scan(lab.vna, lab.robot, list(lab.documents)), pause_at_a_check))
    lab.RE.resume()
    builder = lab.builder()
    scan, (chosen,) = builder.scan(), builder.events("check_poses")
    assert len(scan) == 32
    assert len(scan.checks) == len(chosen["data"]["planned_pose"])
    stops = [doc for name, doc in lab.documents if name == "stop"]
    assert sum(stop["num_events"].get("checks", 0) for stop in stops) == len(scan.checks)
    assert_free_of_drift(lab, scan, 0.02)  # the drift after a run's last return is not known
    with pytest.raises(InputError, match="is complete"):
        lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))


def test_the_checks_and_the_tip_are_stored_exported_and_imported(cli, tmp_path):
    words = "scan planar --size 40 --distance 50 --step 20 --freq 30:31:2 --method equivalence --check-poses"
    assert cli(words, "--dry-run --json").json["check_poses"] == 12
    assert cli(words).status == cli("export last -o", tmp_path / "scan.csv").status == 0
    exported = read_scan(tmp_path / "scan.csv")
    with open_range(load_config()) as lab:
        stored = lab.scan()
        imported = lab.scan(store_scan(lab.store, exported))
    for scan in (exported, imported):
        np.testing.assert_allclose(scan.checks.values, stored.checks.values, atol=1e-12)
        np.testing.assert_allclose(scan.checks.poses.table, stored.checks.poses.table, atol=1e-8)
        assert corrected_tip_mm(scan.metadata, [0.8, -0.1]) == [0.8, -0.1, 150]


def test_an_offset_in_the_probes_axes_gives_the_true_tip(bench):
    lab = bench(frames={"tip_deg": [0, 0, 30]}, simulation={"true_tip_mm": [1, -0.5, 150]})
    lab.RE(planar_scan(lab.vna, lab.robot, size=0.01, distance=0.05, step=0.01))
    offset = 1e3 * np.array(lab.simulation.errors.tip_offset[:2])
    assert corrected_tip_mm(lab.builder().scan().metadata, offset) == [1, -0.5, 150]
    assert corrected_tip_mm({}, offset) is None
