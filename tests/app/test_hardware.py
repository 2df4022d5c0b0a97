import io
import os
import subprocess
import sys

import numpy as np
import pytest

import nearfar
from nearfar.analysis import Pose
from nearfar.devices import Robot

TOUCHES = (
    "x_mm,y_mm,z_mm,base_x_mm,base_y_mm,base_z_mm\n0,0,0,0,-600,40\n100,0,0,0,-700,40\n0,80,0,80,-600,40\n"
)


def test_check_passes_on_the_simulated_range(cli):
    done = cli("check --json")
    assert done.status == 0
    assert {verdict["part"] for verdict in done.json if "connected" in verdict["text"]} == {"robot", "vna"}


def test_check_says_what_to_fix(cli, tmp_path, monkeypatch):
    (tmp_path / "range.toml").write_text(
        "[robot]\nhome_deg = [0, 10, 0, 0, 90, 0]\n[vna]\ndriver = 'visa'\naddress = 'TCPIP::127.0.0.1::1::SOCKET'"
    )
    monkeypatch.setenv("NEARFAR_CONFIG", str(tmp_path / "range.toml"))
    done = cli("check")
    faults = [line for line in done.out.splitlines() if line.startswith("FIX")]
    assert done.status == 1
    assert "too close to the table" in faults[0]
    assert "127.0.0.1" in faults[1]


def test_align_writes_the_base_and_keeps_the_comments(cli, tmp_path, monkeypatch):
    cli("init", tmp_path)
    monkeypatch.setenv("NEARFAR_CONFIG", str(tmp_path / "range.toml"))
    (tmp_path / "bad.csv").write_text(TOUCHES + "50,50,0,50,-670,40\n")
    assert "point 4 is missed" in cli("align --write --points", tmp_path / "bad.csv").err
    assert nearfar.load_config().frames.base_mm == (-750, 0, -75)
    (tmp_path / "touches.csv").write_text(TOUCHES)
    assert cli("align --write --json --points", tmp_path / "touches.csv").json["residual_mm"] < 1e-6
    frames = nearfar.load_config().frames
    assert (frames.base_mm, frames.base_deg) == ((-600, 0, -40), (0, 0, 90))
    assert "# Units are in the names" in (tmp_path / "range.toml").read_text()


def test_guided_alignment_reads_the_arm(cli, monkeypatch):
    # The operator's marks lie 5 mm further along x than the present frames would have it.
    poses = iter(Pose(*point) for point in np.array([[0, 0, 0], [100, 0, 0], [0, 80, 0]]) / 1e3)
    monkeypatch.setattr(Robot, "position", property(lambda self: next(poses)))
    monkeypatch.setattr(sys, "stdin", io.StringIO("5,0,0\noops\n105,0,0\n5,80,0\n\n"))
    assert cli("align --json").json["base_mm"] == [-745, 0, -75]


def test_a_manual_move_is_checked(cli):
    assert "(10, 0, 60) mm" in cli("move --to 10,0,60").out
    assert "inside the AUT" in cli("move --to 0,0,-5").err


def test_a_rehearsal_against_the_emulators(cli, tmp_path, monkeypatch, meca_toml):
    pytest.importorskip("mecademicpy")
    scan = "scan planar --size 20 --distance 30 --freq 30 --json"
    monkeypatch.setenv("NEARFAR_CONFIG", str(meca_toml))
    want = cli(scan).json["frequencies"][0]["directivity_dbi"]
    command = [
        sys.executable,
        "-m",
        "nearfar",
        "emulate",
        "--fast",
        "--vna",
        "anritsu",
        "-o",
        tmp_path / "e.toml",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulators:
        try:
            assert "Emulating a meca500" in emulators.stdout.readline()
            monkeypatch.setenv("NEARFAR_CONFIG", str(tmp_path / "e.toml"))
            assert cli("check").status == 0
            assert "--yes" in cli(scan).err
            assert cli(scan, "--yes").json["frequencies"][0]["directivity_dbi"] == pytest.approx(
                want, abs=0.01
            )
        finally:
            emulators.kill()


@pytest.fixture
def meca_toml(tmp_path):
    (tmp_path / "meca.toml").write_text(
        "[robot]\nmodel = 'meca500'\nsettle_s = 0\n[frames]\nbase_mm = [-210, 0, -50]\ntip_mm = [0, 0, 60]\n"
        "[probe]\nlength_mm = 40\nmount_radius_mm = 15\n"
    )
    return tmp_path / "meca.toml"


def test_a_second_process_is_told_who_holds_the_range():
    with nearfar.open_range() as lab:
        lab.claim.take()
        scan = ["scan", "planar", "--size", "10", "--distance", "30", "--freq", "30"]
        done = subprocess.run([sys.executable, "-m", "nearfar", *scan], capture_output=True, text=True)
    assert done.returncode == 2
    assert f"process {os.getpid()}" in done.stderr.splitlines()[-1]
