import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import nearfar
from nearfar.analysis import AUT, read_poses, read_scan, write_scan
from nearfar.devices import sim
from nearfar.plans import planar_grid, pose_scan

NEARFAR = [sys.executable, "-m", "nearfar"]
PLANE = "scan planar --size 40 --distance 20 --step 4 --freq 30:32:2"


@pytest.fixture
def table(sample, tmp_path):
    poses = planar_grid(AUT(), 30e9, size=0.12, distance=0.025).poses
    write_scan(sample(sim.horn(), poses, [28e9, 30e9], size=(0.03, 0.02, 0)), tmp_path / "horn.csv")
    return tmp_path / "horn.csv"


def test_transform_a_file(cli, table, tmp_path):
    done = cli(
        "transform",
        table,
        "--method equivalence --freq 30 --theta-step 10 --phi-step 45 --json -o",
        tmp_path / "p.csv",
    )
    (figures,) = done.json["frequencies"]
    truth = sim.horn().pattern(30e9)
    assert (done.json["method"], figures["freq_ghz"]) == ("equivalence", 30)
    assert figures["directivity_dbi"] == pytest.approx(truth.directivity_dbi(), abs=0.2)
    assert figures["radiated_power_w"] == pytest.approx(truth.peak().power, rel=0.03)
    rows = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)
    assert (len(rows), rows["theta_deg"].max(), rows["phi_deg"].max()) == (80, 90, 315)
    assert rows["re_ephi"][0] + 1j * rows["im_ephi"][0] == pytest.approx(truth.field(0, 0)[1], rel=0.03)
    assert set(rows["valid"][rows["theta_deg"] < 55]) == {1}
    assert set(rows["valid"][rows["theta_deg"] > 75]) == {0}


def test_files_and_help_need_neither_bluesky_nor_tiled(table):
    script = f"""
import sys
from nearfar.cli import main
for words in (["--help"], ["transform", {str(table)!r}, "--method", "equivalence"]):
    try:
        main(words)
    except SystemExit as ending:
        assert not ending.code
assert not {{"bluesky", "ophyd", "tiled", "matplotlib", "pandas"}} & set(sys.modules)
"""
    assert (
        "directivity"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    )


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("transform nowhere.csv", "nowhere.csv does not exist"),
        ("transform last", "no runs"),
        ("resume 7", "no runs"),
        ("scan planar --size 40 --distance 20 --freq 40:26:5", "reversed"),
        ("scan planar --size nan --distance 20", "--size is 'nan'"),
        ("scan planar --size 40 --distance 20 --aut-size 1,2", "--aut-size"),
        ("scan planar --size 5000 --distance 20 --step 0.1", "limit is 1,000,000"),
        ("scan planar --size 200 --step 50 --distance 30 --tilt 80,0 --dry-run --json", "under the table"),
    ],
)
def test_bad_input_gets_one_message(cli, command, words):
    done = cli(command)
    assert (done.status, done.out, len(done.err.splitlines())) == (2, "", 1)
    assert words in done.err


def test_a_dry_run_writes_poses_and_stores_nothing(cli, tmp_path):
    done = cli(PLANE, "--dry-run --json -o", tmp_path / "poses.csv", "--preview", tmp_path / "view.png")
    assert done.json["poses"] == len(read_poses(tmp_path / "poses.csv")) == 242
    assert (tmp_path / "view.png").read_bytes().startswith(b"\x89PNG")
    assert cli("runs --json").json == []
    assert cli("scan points --dry-run --json", tmp_path / "poses.csv").json["positions"] == 121


def test_poses_out_of_bounds_are_listed(cli, tmp_path):
    tilted = "scan planar --size 200 --step 50 --distance 30 --tilt 80,0 --dry-run --json --blocked"
    assert cli(tilted, tmp_path / "out.csv").status == 2
    assert (
        len(read_poses(tmp_path / "out.csv"))
        == cli(tilted, tmp_path / "out.csv", "--skip").json["blocked"]
        > 0
    )


def test_scan_store_export_and_transform_agree(cli, tmp_path):
    live = cli(PLANE, "--operator shift-2 --aut-name [b]horn --json").json
    (run,) = cli("runs --json").json
    assert (run["scan_id"], run["plan_name"], run["samples"], run["status"]) == (
        1,
        "planar_scan",
        242,
        "success",
    )
    assert "[b]horn" in cli("runs").out
    store = nearfar.open_store()
    assert store.results(1)[0].summary["frequencies"] == live["frequencies"]
    assert cli("transform last --json").json["frequencies"] == live["frequencies"]
    assert cli("export", run["uid"][:8], "-o", tmp_path / "a.csv").status == 0
    assert read_scan(tmp_path / "a.csv").metadata["operator"] == "shift-2"
    again = cli("transform --json", tmp_path / "a.csv").json["frequencies"]
    assert again[1]["directivity_dbi"] == pytest.approx(live["frequencies"][1]["directivity_dbi"], abs=1e-4)
    with store:
        assert len(store.db[-1].table()) == 242
        assert len(store.db[-1].table("baseline")) == 2


def scan_in_a_process(samples):
    """A scan in another process, once it has stored so many samples."""
    process = subprocess.Popen([*NEARFAR, *PLANE.split(), "--step", "3"], stderr=subprocess.PIPE, text=True)
    store, deadline = nearfar.open_store(), time.monotonic() + 120
    while not (runs := store.runs()) or runs[0].samples < samples:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)
    return process, runs[0].samples


def test_a_killed_scan_loses_nothing_and_resumes_as_one(cli):
    process, seen = scan_in_a_process(30)
    process.kill()
    process.communicate()
    (run,) = cli("runs --json").json
    assert run["status"] == "interrupted"
    assert seen <= run["samples"] < 450
    live = cli("resume last --json").json
    assert live["samples"] == 450 - run["samples"]
    assert cli("transform 1 --json").json["frequencies"] == live["frequencies"]
    with nearfar.open_range() as lab:
        scan = lab.scan(2)
        assert len(np.unique(scan.poses.table.round(6) + 0.0, axis=0)) == len(scan) == 450
        sweep = nearfar.devices.Sweep(30e9, 32e9, 2)
        assert np.allclose(scan.values, lab.simulation.scan(scan.poses, sweep).values)
        assert lab.db[run["uid"]].stop["exit_status"] == "abort"


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process there")
def test_ctrl_c_says_how_to_go_on():
    process, _ = scan_in_a_process(5)
    process.send_signal(signal.SIGINT)
    said = process.communicate()[1]
    assert (process.returncode, nearfar.open_store().find(1).status) == (130, "abort")
    assert "nearfar resume 1" in said
    assert "Traceback" not in said


def test_demo(cli, tmp_path, monkeypatch):
    (tmp_path / "real.toml").write_text("[vna]\ndriver = 'visa'\naddress = 'TCPIP::127.0.0.1::1::SOCKET'")
    monkeypatch.setenv("NEARFAR_CONFIG", str(tmp_path / "real.toml"))
    done = cli("demo --out", tmp_path / "demo")
    figures = done.out.split("\n\n")[0].splitlines()  # a table of intervals follows
    rows = np.array([line.split()[:3] for line in figures if line.strip()[:1].isdigit()], float)
    assert rows[[0, -1], 0].tolist() == [26.5, 40]
    assert abs(rows[:, 1] - rows[:, 2]).max() < 0.1
    assert {"pattern.csv", "uv.png", "cuts.png", "preview.png"} <= {
        path.name for path in (tmp_path / "demo").iterdir()
    }
    assert cli("runs --json").json[0]["status"] == "success"


def test_the_shell_scans_with_no_display(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    lines = (
        "import sys; print('early', 'tiled' in sys.modules)\n"
        "vna.sweep = Sweep(38e9, 40e9, 2)\n"
        "RE(planar_scan(vna, robot, size=0.02, distance=0.03))\n"
        "from databroker import Broker; print('rows', len(db[-1].table()), isinstance(db, Broker))\n"
    )
    done = subprocess.run([*NEARFAR, "shell"], input=lines, capture_output=True, text=True, check=True)
    assert "RE(measure(" in done.stdout
    assert "early False" in done.stdout
    assert "rows 98 True" in done.stdout
    assert (tmp_path / "data" / "live.png").exists()


def test_the_measured_lens_horn(cli, public, tmp_path):
    scan = public / "robot_scan" / "lens_horn_50mm.csv"
    done = cli("transform --freq 26.5 --json", scan, "--plots", tmp_path / "plots")
    band = cli("transform --method equivalence --json", scan)  # a fit at every frequency takes long
    assert all(
        25 < row["directivity_dbi"] < 27 for row in done.json["frequencies"] + band.json["frequencies"]
    )
    assert "assumed to be zero" in done.err
    assert len(list((tmp_path / "plots").glob("*.png"))) >= 5


@pytest.mark.parametrize(
    "surface", ["cylindrical --radius 45 --length 60 --arc 50", "box --size 90 --distance 40 --bottom 25"]
)
def test_other_surfaces_with_a_probe(cli, surface, tmp_path):
    (figures,) = cli("scan", surface, "--step 9 --freq 30 --probe wr28 --json").json["frequencies"]
    assert figures["directivity_dbi"] == pytest.approx(sim.horn().pattern(30e9).directivity_dbi(), abs=0.15)
    assert nearfar.read_run().probe.name == "wr28"


def test_plots_show_the_pattern_with_and_without_compensation(cli, reference, tmp_path):
    cli("transform --probe wr28 --method equivalence --plots", tmp_path, reference.folder / "horn_probe.csv")
    assert (tmp_path / "compensation.png").exists()


def test_no_command_writes_over_what_it_reads(cli, reference, tmp_path):
    samples, poses = tmp_path / "horn.csv", tmp_path / "poses.csv"
    samples.write_bytes((reference.folder / "horn_planar.csv").read_bytes())
    cli(PLANE, "--dry-run -o", poses)
    for command, path in (("transform", samples), ("diagnose", samples), ("scan points --dry-run", poses)):
        before, done = path.read_bytes(), cli(command, path, "-o", path)
        assert (done.status, "would replace" in done.err, path.read_bytes()) == (2, True, before)


def test_a_frequency_in_hertz_is_refused_at_once(cli):
    done = cli("scan planar --size 50 --distance 50 --freq 30e9 --dry-run")
    assert (done.status, "in GHz" in done.err) == (2, True)


def test_an_unused_range_file_is_pointed_out_and_may_follow_the_command(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("NEARFAR_CONFIG", "")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "range.toml").write_text("[robot]\nmodel = 'ur5e'\n")
    assert "--config range.toml" in cli("check").err
    done = cli("check --config range.toml")
    assert ("ur5e" in done.out, done.err) == (True, "")


def test_a_simulated_scan_is_not_resumed_on_another_antenna(cli):
    with nearfar.open_range(nearfar.load_config().changed(simulation={"beam_deg": [20, 0]})) as lab:
        lab.RE(pose_scan(lab.vna, lab.robot, [(0, 0, 0.1, 0, 1, 0, 0, 0, -1)]))
    done = cli("resume last")
    assert (done.status, "simulation.beam_deg has changed" in done.err) == (2, True)
