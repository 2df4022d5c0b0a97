"""A flown scan at the command line and on the page, in the store, and through real drivers."""

import queue
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

import nearfar
from nearfar.analysis import InputError, Scan, read_scan, write_scan
from nearfar.analysis.callbacks import LiveFarField
from nearfar.analysis.core.scan import every_pose
from nearfar.analysis.stream.documents import ScanBuilder
from nearfar.cli.rehearsal import EmulatedAxes
from nearfar.devices.emulators import MecaEmulator
from nearfar.devices.flyer import LegFlyer
from nearfar.plans import Grid, planar_scan, preflight
from nearfar.runtime.assembly import build_arm, build_devices
from nearfar.runtime.broadcast import Watcher
from nearfar.web import scan_form

pytestmark = pytest.mark.filterwarnings("ignore::nearfar.analysis.core.errors.NearfarWarning")
RANGE = """
[vna]
start_ghz = 28
stop_ghz = 30
points = 2
[aut]
size_mm = [20, 15, 2]
[simulation]
antenna = "array"
aperture_mm = [20, 15]
clock_delay_ms = 20
clock_jitter_ms = 1
"""
SCAN = "scan planar --size 50 --distance 20 --step 5 --fly --method equivalence"  # 22 legs of 11 poses
# Killed in the middle of its fourth leg, after three trial sweeps.
KILLED = """
import itertools, os, signal, sys
from nearfar.cli import main
from nearfar.devices.sim.drivers import SimulatedVNA
measure, calls, kill = SimulatedVNA.measure, itertools.count(), getattr(signal, "SIGKILL", signal.SIGTERM)
SimulatedVNA.measure = lambda self: os.kill(os.getpid(), kill) if next(calls) == 3 + 38 else measure(self)
main(sys.argv[1:])
"""


@pytest.fixture
def small_range(tmp_path, monkeypatch):
    (tmp_path / "range.toml").write_text(RANGE)
    monkeypatch.setenv("NEARFAR_CONFIG", str(tmp_path / "range.toml"))


def test_a_killed_scan_resumes_and_gives_one_result_live_stored_and_exported(small_range, cli, tmp_path):
    assert subprocess.run([sys.executable, "-P", "-c", KILLED, *SCAN.split()], capture_output=True).returncode
    (run,) = cli("runs --json").json
    assert (run["status"], run["samples"]) == ("interrupted", 33)
    with nearfar.open_range() as lab:
        lab.live.settings, said = {"method": "equivalence"}, []
        lab.RE.subscribe(Watcher(said.append, method="equivalence"))
        lab.resume(1)
        live = lab.live.wait().pattern.summary()
    assert not [text for text in said if "lost" in text or "never arrived" in text]
    assert cli("transform 1 --method equivalence --json").json["frequencies"] == live["frequencies"]

    scan = nearfar.read_run(1)
    assert (len(scan), scan.timing.delay) == (242, pytest.approx(0.02, abs=1e-3))
    for ending in ("csv", "mat", "nc"):
        path = tmp_path / f"flown.{ending}"
        assert cli("export 1 -o", path).status == 0
        again = read_scan(path)
        assert np.allclose(every_pose(again), every_pose(scan), atol=1e-9)
        assert np.allclose(again.values, scan.values)
        assert again.timing == pytest.approx(scan.timing)
    exported = cli("transform --method equivalence --json", tmp_path / "flown.csv").json["frequencies"]
    for key in ("directivity_dbi", "pattern_error_db"):
        assert [row[key] for row in exported] == pytest.approx(
            [row[key] for row in live["frequencies"]], abs=0.02
        )
    assert len(read_scan([tmp_path / "flown.csv", tmp_path / "flown.nc"]).pose_offsets) == 2 * 242
    assert cli("import", tmp_path / "flown.csv").status == 0
    imported = ScanBuilder.of(nearfar.open_store().documents("last")).scan([0])
    assert np.allclose(imported.poses.table, scan.at(28e9).poses.table, atol=1e-9)

    with pytest.raises(InputError, match="a pose for each frequency"):
        write_scan(scan, tmp_path / "flown.s2p")
    (cut := tmp_path / "cut.csv").write_text(
        (tmp_path / "flown.csv").read_text().rstrip().rpartition("\n")[0]
    )
    with pytest.raises(InputError, match="every sweep needs every frequency"):
        read_scan(cut)
    with pytest.raises(InputError, match="pose offsets"):
        Scan(scan.poses, scan.frequencies, scan.values, pose_offsets=scan.pose_offsets[1:])


def test_no_large_fit_runs_beside_a_flight(bench):
    lab = bench(simulation={"antenna": "dipole"}, vna={"points": 1})
    lab.RE(planar_scan(lab.vna, lab.robot, size=0.02, distance=0.02, fly=True))
    live, results = LiveFarField(interval=0.01), queue.SimpleQueue()
    live.listen(results.put)
    live("start", lab.documents[0][1])
    for name, doc in lab.documents[1:-1]:
        live(name, doc)
    while not (result := results.get(timeout=120)).pattern:
        pass
    live(*lab.documents[-1])
    assert (result.pattern.method, live.wait().pattern.method) == ("equivalence", "sources")


def test_the_command_and_the_page_fly_and_refuse(small_range, cli):
    flown, stepped = (cli(words, "--dry-run --json").json for words in (SCAN, SCAN.replace("--fly", "")))
    assert flown["duration_s"] < stepped["duration_s"] / 3
    refused = cli(SCAN, "--freq 28:30:4001")
    assert refused.status == 2
    assert all(words in refused.err for words in ("too slow", "IF bandwidth of", "leave out --fly"))
    with nearfar.open_range() as lab:
        form = scan_form.defaults(lab.config) | {"kind": "planar", "planar.size": "20", "fly": "fly"}
        assert scan_form.ScanRequest.read(form, lab).check(lab.vna, lab.robot).fly


LIBRARIES = {"mecademic": "mecademicpy", "grbl": "serial", "epics": "caproto", "marlin": "serial"}
MECA500 = {
    "robot": {"model": "meca500", "settle_s": 0, "ramp_s": 0.1},
    "frames": {"base_mm": [-210, 0, -50], "tip_mm": [0, 0, 60]},
    "probe": {"length_mm": 40, "mount_radius_mm": 15},
}
GANTRY = {
    "positioner": {"kind": "gantry", "settle_s": 0},
    "axes": {"x": {"speed": 200}, "y": {"speed": 200}, "polarisation": {}},
}


def emulated(driver, stack):
    """A configuration, with the emulator that it names running in real time."""
    config = nearfar.load_config().changed(**MECA500 if driver == "mecademic" else GANTRY)
    config = config.changed(vna={"points": 1, "if_bandwidth_hz": 100}, simulation={"antenna": "dipole"})
    if driver == "mecademic":
        emulator = stack.enter_context(MecaEmulator(build_arm(config)))
        return config.changed(robot={"driver": driver, "address": emulator.address}), emulator
    axes = EmulatedAxes(stack, config, driver, real_time=True)
    changes = {
        name: {k: v for k, v in keys.items() if v is not None} for name, keys in axes.changes["axes"].items()
    }
    merged = {name: GANTRY["axes"][name] | keys for name, keys in changes.items()}
    return config.changed(**axes.changes | {"axes": merged}), axes.emulator


@pytest.mark.parametrize("driver", LIBRARIES)
def test_a_real_driver_flies_a_leg_at_its_speed_or_is_refused(driver):
    pytest.importorskip(LIBRARIES[driver])
    with ExitStack() as stack:
        config, emulator = emulated(driver, stack)
        robot, vna, _ = build_devices(config, lambda question: True)
        stack.callback(robot.close)
        row = Grid(nearfar.analysis.Poses.of([(x, 0, 0.06) for x in np.linspace(0, 0.02, 5)], (1, 0, 0)))
        if driver in ("grbl", "marlin"):
            robot.motors.links[0].motor.home()
        if driver == "marlin":
            with pytest.raises(InputError, match="Marlin reports where its queued moves will end"):
                preflight(vna, robot, row, fly=True)
            return
        robot.move(row.poses[0])
        emulator.real_time = True
        ((leg,),) = robot.route(row.poses, park=False, period=0.12).lines.values()
        flyer, speed = LegFlyer(vna, robot), robot.machine.joint_speed
        flyer.prepare(replace(leg, slower=1.5))
        began = time.monotonic()
        flyer.kickoff()
        flyer.complete().wait(120)
        assert time.monotonic() - began > 0.7  # four steps of 0.18 s, where full speed takes 0.3 s
        track, sweeps = (page["data"] for page in flyer.collect_pages())
        assert sweeps["pose_index"] == [0, 1, 2, 3, 4]
        assert (np.diff(track["track_stamp"][1:]) > 0).all()
        assert any(0.002 < x < 0.018 for x in track["robot_x"])
        assert (track["robot_x"][0], track["robot_x"][-1]) == pytest.approx((0, 0.02), abs=2e-4)
        assert np.array_equal(robot.route(row.poses).machine.joint_speed, speed)
        assert driver != "grbl" or robot.motors.links[0].motor.speed == 200
