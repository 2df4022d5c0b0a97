"""Scans through the real drivers of axes, against their emulators, with every kind of interruption."""

import itertools
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest
from bluesky.utils import FailedStatus, RunEngineInterrupted

import nearfar
from nearfar.analysis import InputError, InstrumentError
from nearfar.cli.rehearsal import EmulatedAxes
from nearfar.config.loading import write_changed
from nearfar.devices.emulators import VNAEmulator
from nearfar.plans import pose_scan
from nearfar.runtime.simulation import build_simulation
from nearfar.web.station import Station

RANGE = """
[vna]
start_ghz = 30
stop_ghz = 30
points = 1
[simulation]
noise_db = -inf
beam_deg = [20, 30]
[axes.polarisation]
speed = 2000
[positioner]
settle_s = 0
"""
# Each machine's own keys, and ten postures in metres and radians.
MACHINES = {
    "gantry": (
        "[axes.x]\nspeed = 200\nzero = 100\nsense = -1\n[axes.y]\nspeed = 200\nbaud = 9600",
        [(x, y, 0) for x, y in itertools.product(np.linspace(-0.02, 0.02, 5), (-0.005, 0.005))],
    ),
    "turntable": (
        "[axes.azimuth]\nspeed = 200\nzero = 30",
        [(a, 0) for a in np.radians(np.arange(-45, 46, 10))],
    ),
}


@pytest.fixture(autouse=True)
def quick_to_close(monkeypatch):
    """pyserial sleeps for 0.3 s on closing a socket."""
    monkeypatch.setattr("serial.urlhandler.protocol_socket.time", SimpleNamespace(sleep=lambda _: None))


@pytest.fixture
def rig(driver, kind, tmp_path, monkeypatch):
    """The emulators, with NEARFAR_CONFIG naming them. The analyser measures where the probe truly is."""
    keys, postures = MACHINES[kind]
    (path := tmp_path / "range.toml").write_text(f"{RANGE}kind = '{kind}'\n{keys}")
    monkeypatch.setenv("NEARFAR_CONFIG", str(path))
    config = nearfar.load_config()
    with ExitStack() as servers:
        axes, simulation = EmulatedAxes(servers, config, driver, real_time=True), build_simulation(config)
        vna = servers.enter_context(
            VNAEmulator(lambda sweep: simulation.measure(axes.locate(), sweep), "pna", real_time=False)
        )
        write_changed(path, **axes.changes | {"vna": {"driver": "visa", "address": vna.address}})
        yield SimpleNamespace(emulator=axes.emulator, poses=axes._twin.machine.pose(np.array(postures)))
        assert not getattr(axes.emulator, "overrides", [])


def until(condition, patience=20):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def in_the_next_move(emulator, action, ready=lambda: True):
    """Act once, from the emulator's own thread, so that it is in mid-move however slow the computer is."""
    actions = [action]

    def hooked(step):
        def stepping(*args):
            if emulator.moving and actions and ready():
                actions.pop()()
            return step(*args)

        return stepping

    if hasattr(emulator, "_step"):
        emulator._step = hooked(emulator._step)
    for fields in getattr(emulator, "_fields", {}).values():
        fields.user_readback_value.putter = hooked(fields.user_readback_value.putter)


def assert_whole_and_true(lab, poses):
    scan = lab.scan()
    assert len(scan) == len(poses)
    assert abs(scan.poses.table[:, None] - poses.table).max(axis=2).min(axis=0).max() < 1e-4
    true = lab.simulation.scan(scan.poses, nearfar.devices.Sweep(30e9, 30e9, 1)).values
    assert abs(scan.values - true).max() < 2e-3 * abs(true).max()


@pytest.mark.parametrize(
    ("driver", "kind"), [("grbl", "gantry"), ("marlin", "turntable"), ("epics", "gantry")]
)
def test_a_scan_outlasts_ctrl_c_a_limit_switch_and_a_lost_link(rig, driver):
    emulator, samples, primary = rig.emulator, [], set()
    mishaps = {
        2: lambda: in_the_next_move(emulator, lambda: signal.raise_signal(signal.SIGINT)),
        5: lambda: emulator.switches.update({a: (v - 1, v + 1) for a, v in emulator.positions.items()}),
        7: lambda: in_the_next_move(emulator, emulator.drop_link),
    }

    def count(name, document):
        if name == "descriptor" and document["name"] == "primary":
            primary.add(document["uid"])
        elif name == "event" and document["descriptor"] in primary:
            samples.append(document)
            mishaps.pop(len(samples), lambda: None)()

    def fails(run, words):
        with pytest.raises((FailedStatus, InstrumentError)) as failure:
            run()
        assert words in f"{failure.value} {failure.value.__cause__}"
        until(lambda: not emulator.moving)

    with nearfar.open_range(yes=True) as lab:
        lab.RE.subscribe(count)
        if driver == "epics":
            with pytest.raises(InputError, match="has none"):
                lab.home_axes()
        else:
            with pytest.raises(InstrumentError, match="home-axes"):
                lab.robot.locate()
            lab.home_axes()
        with pytest.raises(RunEngineInterrupted):
            lab.RE(pose_scan(lab.vna, lab.robot, rig.poses))
        until(lambda: not emulator.moving)
        fails(lab.RE.resume, "limit switch")
        assert len(lab.scan()) == 5
        emulator.switches.clear()
        if driver == "grbl":
            emulator.reset()
        if driver != "epics":
            lab.home_axes()
        fails(lab.resume, "link")
        assert len(lab.scan()) == 7
        lab.resume()
        assert_whole_and_true(lab, rig.poses)


@pytest.mark.parametrize(("driver", "kind"), [("grbl", "turntable")])
def test_a_scan_that_is_killed_in_mid_move_stops_and_resumes(rig, driver, cli, tmp_path):
    np.savetxt(
        table := tmp_path / "poses.csv",
        rig.poses.table * np.repeat([1000, 1, 1], 3),
        delimiter=",",
        header="x_mm,y_mm,z_mm,px,py,pz,nx,ny,nz",
        comments="",
    )
    if driver != "epics":
        assert "--yes" in cli("home-axes").err
        assert cli("home-axes --yes").status == 0
    store = nearfar.open_store()
    with subprocess.Popen([sys.executable, "-m", "nearfar", "scan", "points", table, "--yes"]) as process:
        try:
            in_the_next_move(
                rig.emulator, process.kill, lambda: any(run.samples >= 2 for run in store.runs())
            )
            assert process.wait(120) != 0
        finally:
            process.kill()
    until(lambda: not rig.emulator.moving)
    assert 2 <= store.runs()[0].samples < len(rig.poses)
    with nearfar.open_range(yes=True) as lab:
        lab.resume()
        assert_whole_and_true(lab, rig.poses)


def test_emulate_serves_the_axes_of_a_range(cli, tmp_path, monkeypatch):
    assert "needs a range with axes" in cli("emulate --axes grbl -o", tmp_path / "e.toml").err
    (path := tmp_path / "range.toml").write_text(f"{RANGE}kind = 'roll-over-azimuth'")
    monkeypatch.setenv("NEARFAR_CONFIG", str(path))
    assert "grbl, marlin, epics" in cli("emulate --axes galil -o", tmp_path / "e.toml").err

    def in_another_terminal(_):
        monkeypatch.setenv("NEARFAR_CONFIG", str(tmp_path / "e.toml"))
        assert {axis.driver for axis in nearfar.load_config().axes.values()} == {"marlin"}
        assert [cli(words).status for words in ("check", "home-axes --yes", "check")] == [1, 0, 0]
        raise KeyboardInterrupt

    monkeypatch.setattr("nearfar.cli.emulate.time", SimpleNamespace(sleep=in_another_terminal))
    assert cli("emulate --fast --axes marlin -o", tmp_path / "e.toml").status == 0


@pytest.mark.parametrize(("driver", "kind"), [("grbl", "gantry")])
def test_the_page_homes_the_axes_and_its_stop_halts_the_homing(rig, driver):
    with nearfar.open_range() as lab, closing(Station(lab)) as station:
        with pytest.raises(InputError, match="cell is clear"):
            station.home()
        station.cleared = True
        rig.emulator.home["X"] -= 1e5  # so far that only Stop ends it
        station.home()
        until(lambda: rig.emulator.moving)
        station.stop()
        until(lambda: station.phase == "idle")
        assert station.failed and "homing" in station.message
        assert not rig.emulator.moving
        rig.emulator.home["X"] += 1e5
        station.home()
        until(lambda: station.phase == "idle")
        assert station.message == "The axes are homed."
        assert station.state is not None
