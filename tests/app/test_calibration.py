"""Calibrating the simulated range, whose errors are known."""

import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nearfar
from nearfar.analysis import InputError, Poses
from nearfar.analysis.evaluation.calibration import Visit, settling_of, waves_along
from nearfar.analysis.stream.calibration import calibration_of
from nearfar.config.loading import write_changed
from nearfar.plans import calibrate, pose_scan
from nearfar.web.station import Station

ERRORS = {
    "true_tip_mm": [0.8, -0.6, 150],
    "noise_db": -95,
    "leakage_db": -55,
    "rebound_db": -28,
    "drift_deg_per_hour": 100,
    "position_error_mm": 0.005,
    "ringing_mm": 0.3,
    "ringing_s": 0.15,
}
TURNTABLE = {
    "positioner": {"kind": "roll-over-azimuth", "distance_mm": 100, "settle_s": 2},
    "axes": {name: {"driver": "simulated"} for name in ("theta", "phi")},
}


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    """Fewer traces, which only guard against outliers."""
    for name, value in {"TRACES": 1, "ARRIVALS": 1, "RINGING_WATCH": 1.5, "PASSES": 3}.items():
        monkeypatch.setattr(f"nearfar.plans.calibration.{name}", value)


def test_calibrate_finds_each_error_and_the_next_scan_needs_no_correction(cli, tmp_path, monkeypatch):
    write_changed(path := tmp_path / "range.toml", simulation=ERRORS)
    monkeypatch.setenv("NEARFAR_CONFIG", str(path))
    done = cli("calibrate --rest 2 --write --json")
    config = nearfar.load_config()
    assert config.frames.tip_mm == pytest.approx(ERRORS["true_tip_mm"], abs=0.02)
    assert config.robot.position_error_mm == pytest.approx(0.005, rel=0.4)
    assert 0.5 <= config.robot.settle_s <= 0.7  # 0.3 mm falls to 0.012 mm, which is -40 dB, in 0.48 s
    signal_db = -20
    assert config.calibration.noise_db == pytest.approx(-95 - signal_db, abs=2)
    assert config.calibration.leakage_db == pytest.approx(-55 - signal_db, abs=1)
    assert config.calibration.rebound_db == pytest.approx(-29, abs=1)  # at 57 mm
    assert config.calibration.drift_deg_per_hour == pytest.approx(100, abs=20)
    faults = {found["code"] for found in done.json["findings"] if found["level"] == "warning"}
    assert faults == {"tip-offset", "settling", "leakage", "drift", "rebound"}
    assert "# the probe's tip in the flange's frame" in path.read_text()
    assert "FIX Tip's offset" in cli("calibrate --run last").out
    assert "is a calibration" in cli("transform last").err

    # With the probe turned, a tip that is off would read the flank of the beam somewhere else.
    config = config.changed(
        simulation={"leakage_db": -np.inf, "position_error_mm": 0, "drift_deg_per_hour": 0}
    )
    with nearfar.open_range(config) as lab:
        lab.RE(pose_scan(lab.vna, lab.robot, Poses.of((0.015, 0.015, 0.05), [(0, 1, 0), (0, -1, 0)])))
        one, turned = lab.scan().values[:, -1]
        assert (
            next(lab.store.documents(lab.store.find("last")))[1]["nearfar"]["calibration"]["freq_ghz"] == 40
        )
    assert abs(turned / one + 1) < 0.015  # 0.4 with the tip 1 mm off


def test_a_gantry_finds_the_offset_too_and_is_told_to_move_its_probe(bench):
    axes = {name: {"driver": "simulated"} for name in ("x", "y", "polarisation")}
    axes["polarisation"]["limits"] = [-270, 270]
    lab = bench(
        positioner={"kind": "gantry", "distance_mm": 60},
        axes=axes,
        simulation={"true_tip_mm": [0.3, 0.4, 150]},
    )
    lab.RE(calibrate(lab.vna, lab.robot, rest=0.1))
    found = calibration_of(lab.builder())
    tip, *_, rebound = found.findings
    assert tip.figures["offset_mm"] == pytest.approx([0.3, 0.4], abs=0.02)
    assert (tip.level, "frames" in found.changes, rebound.figures) == ("warning", False, {})


def test_the_page_calibrates_what_a_turntable_can_reach(monkeypatch, tmp_path):
    write_changed(path := tmp_path / "range.toml", **TURNTABLE, vna={"averages": 50})
    with nearfar.open_range(path) as lab:
        station = Station(lab)
        station.calibrate()
        deadline = time.monotonic() + 120
        while station.phase != "idle" and time.monotonic() < deadline:
            time.sleep(0.01)
        station.close()
        assert (station.failed, lab.robot.settle, lab.vna.sweep.points) == (False, 2, 28), station.message
    found = station.calibration
    assert found.ok
    assert [one.code for one in found.findings if one.figures] == [
        "repeatability",
        "settling",
        "noise",
        "drift",
    ]
    assert nearfar.load_config(nearfar.write_calibration(found, path)).positioner.settle_s == 0.1


def test_what_cannot_be_calibrated_is_refused_with_its_cause(bench, cli):
    lab = bench(simulation={"noise_db": -10}, vna={"averages": 1})
    for keywords, words in (
        ({"position": (0, 0, -0.01)}, "cannot hold the probe"),
        ({"rest": 0}, "positive number"),
        ({"rest": 0.1}, "over the noise"),
    ):
        with pytest.raises(InputError, match=words):
            lab.RE(calibrate(lab.vna, lab.robot, **keywords))
    assert lab.robot.settle == 0.3
    with pytest.raises(InputError, match="cut short"):
        calibration_of(lab.builder())
    lab.vna.parameter.put("S11")
    with pytest.raises(InputError, match="needs a transmission"):
        lab.RE(calibrate(lab.vna, lab.robot))
    assert "no range.toml" in cli("calibrate --write").err


def test_one_outlier_is_no_ringing_and_ringing_that_lasts_has_no_end():
    times = np.arange(75) * 0.04
    steady = Visit("settling", 0, Poses.of((0, 0, 1)), times, np.ones(75, complex))
    assert settling_of([steady._replace(values=np.where(np.arange(75) == 30, 0, steady.values))]) == 0
    assert settling_of([steady._replace(values=np.exp(0.2j * np.sin(6 * times)))]) == np.inf


@settings(max_examples=10, deadline=None, derandomize=True)
@given(*[st.complex_numbers(max_magnitude=0.1)] * 2)
def test_the_waves_along_a_line_are_told_apart(leakage, rebound):
    z = np.linspace(7, 9, 17)  # wavelengths
    values = 8 / z * np.exp(-2j * np.pi * z) + rebound * np.exp(-6j * np.pi * z) + leakage
    line = [
        Visit("line", 0, Poses.of((0, 0, at)), np.zeros(1), np.array([v]))
        for at, v in zip(z, values, strict=True)
    ]
    found = waves_along(line, 2 * np.pi)
    assert (found.leakage, found.rebound) == pytest.approx((leakage, abs(rebound)), abs=1e-3)
