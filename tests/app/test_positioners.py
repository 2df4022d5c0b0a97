"""Each kind of positioner from its range.toml, on simulated axes."""

import io
import threading
import time
import tomllib
from typing import get_args

import numpy as np
import pytest
from bluesky.utils import RunEngineInterrupted
from scipy.spatial.transform import Rotation

import nearfar
from nearfar.analysis import InputError, InstrumentError, Poses, transform
from nearfar.config.axes import PositionerKind
from nearfar.devices import Sweep
from nearfar.devices.motors.simulated import SimulatedMotor
from nearfar.plans import cut_scan, planar_scan, preflight, resume_scan, spherical_grid, spherical_scan
from nearfar.runtime.engine import pause_now
from nearfar.runtime.health import check_up
from nearfar.web.pendant import Pendant
from nearfar.web.scene import cell_figure
from nearfar.web.station import Station

SMALL_ARM = {
    "robot": {"model": "ur3e"},
    "frames": {"base_mm": [-380, 0, -200], "tip_mm": [0, 0, 80]},
    "probe": {"length_mm": 50, "mount_radius_mm": 20},
    "cell": {"table_z_mm": -200},
}


def configured(kind, **sections):
    return nearfar.load_config().changed(positioner={"kind": kind}, vna={"points": 1}).changed(**sections)


def test_a_turntable_lets_a_small_arm_go_round_the_aut():
    def checked(kind):
        with nearfar.open_devices(configured(kind, **SMALL_ARM)) as (robot, vna):
            grid = spherical_grid(
                robot.aut, 30e9, kind="equiangular", step=np.pi / 6, radius=0.1, cap=np.pi * 2 / 3
            )
            return preflight(vna, robot, grid)

    assert "out of bounds" in checked("arm").refusal
    route = checked("arm-and-turntable").route
    assert not any(route.causes)
    assert np.pi < np.ptp(route.waypoints[:, 0]) <= 2 * np.pi
    assert len(np.unique(route.joints[1:-1, 1:].round(5), axis=0)) == 2 * 5  # one posture for each ring


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[axes.x]", "needs positioner.kind"),
        ("positioner.kind = 'gantry'\n[axes.w]", "axes.w is not an axis of the gantry, which has x, y, z"),
        ("positioner.kind = 'gantry'\naxes.x.backlsh = 1", "is backlash meant"),
        ("positioner.kind = 'gantry'\naxes.x.unit = 'deg'", "x is a linear axis"),
        ("positioner.kind = 'gantry'\naxes.x.carries = 'aut'", "does not apply"),
        ("positioner.kind = 'gantry'\naxes.x.home = 0", "every axis its home"),
        ("positioner = {kind = 'gantry', distance_mm = 60}\n[axes.z]", "takes no positioner.distance_mm"),
        ("positioner.kind = 'chain'\naxes.x.motion = 'linear'", "axes.x.direction"),
        ("positioner.settle_s = 1", r"the arm's keys are in \[robot\]"),
        ("positioner.kind = 'turntable'\nrobot = {driver = 'ur', address = '127.0.0.1'}", "names an arm"),
        (
            "positioner.kind = 'turntable'\naxes.azimuth = {driver = 'ophyd', address = 'ophyd.sim:motor'}",
            "aut.size_mm",
        ),
    ],
)
def test_a_bad_description_is_refused_by_its_key(tmp_path, text, words):
    (path := tmp_path / "range.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        nearfar.open_devices(path)


@pytest.mark.parametrize("kind", get_args(PositionerKind)[1:])
def test_init_writes_a_range_that_passes_its_check(cli, tmp_path, kind):
    assert cli("init --kind", kind, tmp_path).status == 0
    keys = tomllib.loads((tmp_path / "range.toml").read_text())
    assert ("robot" in keys) == ("frames" in keys) == (kind == "arm-and-turntable")
    with nearfar.open_devices(tmp_path / "range.toml") as (robot, vna):
        assert all(verdict.ok for verdict in check_up(robot, vna))
        drawn = {trace["name"] for trace in cell_figure(robot.machine, robot.posture())["data"]}
        assert drawn > set(keys["axes"])


def test_the_command_line_moves_aligns_and_waits_for_the_turn(cli, tmp_path, monkeypatch):
    assert "choose one of arm, gantry" in cli("init --kind crane", tmp_path).err
    cli("init --kind roll-over-azimuth", tmp_path)
    monkeypatch.setenv("NEARFAR_CONFIG", str(tmp_path / "range.toml"))
    assert "(0, 150, 0)" in cli("move --to theta=90,phi=90").out
    assert "phi (deg) 0.0, theta (deg) 90.0" in cli("move --to 150,0,0").out
    assert "the axes are phi, theta" in cli("move --to x=3").err
    assert cli("align --at theta=2 --write").status == 0
    theta = nearfar.load_config().axes["theta"]
    assert (theta.zero, theta.limits) == (-2, (-180, 180))
    assert "makes are: spherical, cuts" in cli("scan planar --size 40 --distance 60").err

    monkeypatch.setattr("sys.stdin", io.StringIO())
    stopped = cli("scan cuts --planes 0 --step 30 --freq 30")
    assert stopped.status == 2
    assert "Turn the probe to 90 degrees" in stopped.err
    assert "resume 1" in stopped.err
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    assert cli("resume 1").status == 0
    with nearfar.open_range() as lab:
        assert abs(lab.scan(1).poses.polarisation[:, 1]).round(6).tolist() == [0] * 5 + [1] * 5


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_the_page_jogs_an_axis_and_waits_for_the_turn():
    with nearfar.open_range(configured("turntable")) as lab:
        station = Station(lab)
        try:
            Pendant(station).jog_axis("azimuth", 0.1)
            until(lambda: station.phase == "idle")
            assert lab.robot.posture()[0] == pytest.approx(0.1)
            assert station.form["kind"] == "cuts"
            station.form["cuts.step"] = "30"
            station.start(station.request())
            until(lambda: station.phase in ("paused", "idle"))
            assert (station.progress.done, lab.robot.request[:20]) == (5, "Turn the probe to 90")
            station.resume()
            until(lambda: station.phase == "idle")
            assert (station.progress.done, station.failed) == (10, False)
        finally:
            station.close()


TURNED = {"polarisation": {}}
SCANS = {
    "gantry": ({"axes": TURNED}, "x", planar_scan, {"size": 0.01, "step": 0.01, "distance": 0.06}),
    "roll-over-azimuth": ({"axes": TURNED}, "theta", cut_scan, {"planes": [0], "step": 0.5, "cap": 0.5}),
    "arm-and-turntable": (
        SMALL_ARM,
        "turntable",
        cut_scan,
        {"planes": [0], "step": 0.5, "cap": 0.5, "radius": 0.1},
    ),
}


@pytest.mark.parametrize("fault", ["ctrl-c", "limit switch", "lost link"])
@pytest.mark.parametrize("kind", SCANS)
def test_a_fault_in_mid_move_stops_the_machine_and_the_scan_resumes(bench, monkeypatch, kind, fault):
    sections, axis, scan, keywords = SCANS[kind]
    lab, struck = bench(positioner={"kind": kind}, **sections), threading.Event()
    motors = {link.joint.name: link.motor for link in lab.robot.motors.links}
    motor, begin = motors[axis], SimulatedMotor._setup_move

    def strike():
        if fault == "ctrl-c":
            pause_now(lab.RE, lab.robot)
        elif fault == "limit switch":
            motor.stop(success=False)
        else:
            motor.connected = False

    def half_way(self, goal, status):
        """The first move of this axis after a sample gets half way, and would then take for ever."""
        if self is not motor or struck.is_set() or not lab.builder().events("primary"):
            begin(self, goal, status)
            return
        struck.set()
        self._set_position((self.position + goal) / 2)
        self._moving = True
        threading.Thread(target=strike).start()

    monkeypatch.setattr(SimulatedMotor, "connected", True)
    monkeypatch.setattr(SimulatedMotor, "_setup_move", half_way)
    with pytest.raises(
        RunEngineInterrupted if fault == "ctrl-c" else InstrumentError, match=f"paused|{axis}"
    ):
        lab.RE(scan(lab.vna, lab.robot, **keywords))
    until(lambda: not any(motor.moving for motor in motors.values()))
    if fault == "ctrl-c":
        lab.RE.abort()
    motor.connected, total = True, lab.last("start")["num_points"]
    assert 0 < len(lab.builder()) < total
    lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))
    whole, planned = lab.builder().scan(), lab.builder().events("poses")[0]["data"]["planned_pose"]
    assert sorted(whole.poses.table.round(6).tolist()) == sorted(np.round(planned, 6).tolist())
    assert np.allclose(
        whole.values, lab.simulation.scan(whole.poses, lab.vna.sweep).values, atol=0, rtol=1e-6
    )


def test_a_steered_antenna_gives_its_pattern_through_motors_that_run_backwards(bench, error_db):
    axes = {
        "theta": {"sense": -1, "zero": 20},
        "phi": {"unit": "rev", "sense": -1},
        "polarisation": {"zero": -30},
    }
    model = {
        "antenna": "array",
        "aperture_mm": [8, 4],
        "elements": [2, 1],
        "axis": [1, 2, 0],
        "beam_deg": [20, 50],
    }
    lab = bench(
        positioner={"kind": "roll-over-azimuth"}, axes=axes, simulation=model, aut={"size_mm": [8, 4, 0]}
    )
    phi, theta, turn = (link.motor for link in lab.robot.motors.links)

    def mechanics():
        angles = -360 * phi.position, 20 - theta.position, turn.position + 30
        x, _, z = Rotation.from_euler("ZYZ", angles, degrees=True).as_matrix().T
        return Poses.of(0.15 * z, x, -z)

    lab.vna.driver._locate, lab.vna.sweep = mechanics, Sweep(30e9, 30e9, 1)
    lab.RE(spherical_scan(lab.vna, lab.robot, kind="gauss-legendre", step=np.pi / 8, cap=np.pi))
    pattern = transform(lab.builder().scan(), "spherical")
    assert error_db(pattern, lab.simulation.pattern(np.array([30e9])), 180, fit=True) < -48
