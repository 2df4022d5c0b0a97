import numpy as np
import pytest

import nearfar
from nearfar.analysis import Dipole, InputError, InstrumentError, transform
from nearfar.plans import one_port_scan, resume_scan

ROOM = {
    "antenna": "two-horns",
    "aperture_mm": [36, 20],
    "reflection_db": -10,
    "reflections": [{"level_db": -14, "delay_ns": 0.15}, {"level_db": -45, "delay_ns": 3}],
    "clutter_db": 10,
    "drift_db_per_hour": 0.5,
    "drift_deg_per_hour": 10,
    "noise_db": -100,
}
SWEEP = {"start_ghz": 15, "stop_ghz": 22, "points": 36}


def test_a_scan_with_clutter_and_drift_survives_a_fault(bench, error_db):
    lab = bench(
        vna=SWEEP,
        aut={"size_mm": [38, 22, 5], "tilt_deg": [20, 0]},
        probe={"length_mm": 250},
        frames={"tip_mm": [0, 0, 300]},
        simulation=ROOM,
    )
    lab.break_after(450)
    with pytest.raises(InstrumentError):
        lab.RE(
            one_port_scan(lab.vna, lab.robot, size=0.076, distance=0.025, step=0.004, wire=0.0068, every=150)
        )
    assert (lab.vna.sweep.parameter, lab.robot.probe.name) == ("S21", "ideal")
    lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))
    assert len(lab.builder().events("background")) == 7 * 16
    pattern = transform(lab.builder().scan(), frequencies=18e9)
    truth = lab.simulation.pattern(np.array([18e9]))
    assert error_db(pattern, truth, 30, axis=lab.robot.aut.axes[:, 2], fit=True) < -30


def test_the_wire_is_part_of_the_tool(bench):
    robot = bench(probe={"radius_mm": 1}).robot
    robot.check_value((0, 0.03, -0.01))
    robot.probe = Dipole(0.03)
    with pytest.raises(InputError, match="wire is too close to the AUT"):
        robot.check_value((0, 0.03, -0.01))


def test_from_the_command_line(cli, tmp_path):
    scan = (
        "scan one-port --size 44 --distance 20 --freq 15:18:21 --aut-size 32,22,5 --method equivalence --json"
    )
    live = cli(scan).json["frequencies"][10]
    assert live["snr_db"] > 40
    assert nearfar.read_run().quantity == "s11"
    cli("export last -o", tmp_path / "a.csv")
    done = cli("transform --method equivalence --freq 16.5 --json --plots", tmp_path, tmp_path / "a.csv")
    assert done.json["frequencies"][0]["directivity_dbi"] == pytest.approx(live["directivity_dbi"], abs=1e-3)
    wanted = {"subtraction.png", "recovered_field.png", "theta_phi.png", "compensation.png"}
    assert wanted <= {path.name for path in tmp_path.iterdir()}


def test_a_transmission_scan_takes_no_empty_s11(cli, reference):
    done = cli(
        "transform",
        reference.folder / "array_planar.csv",
        "--background",
        reference.folder / "oneport_empty.s1p",
    )
    assert (done.status, "quantity: s11" in done.err) == (2, True)
