"""Both polarisations at once, from a dual-polarised probe on two ports."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky.utils import FailedStatus
from ophyd.sim import SynAxis

import nearfar
from nearfar.analysis import (
    AUT,
    InputError,
    InstrumentError,
    Pose,
    Poses,
    read_documents,
    read_scan,
    transform,
    write_scan,
)
from nearfar.analysis.core.poses import both_ports
from nearfar.devices import VNA, Gantry, RollOverAzimuth, Sweep, sim
from nearfar.devices.emulators import VNAEmulator
from nearfar.devices.vnas.visa import VisaVNA
from nearfar.plans import planar_grid, planar_scan, pose_scan, preflight, spherical_scan

GRID = {"distance": 0.03, "size": 0.024, "step": 0.006}
DUAL = {"start_ghz": 20, "stop_ghz": 22, "points": 2, "second_port": 3}
# Slanted and steered, so that a wrong sign of the second port would show.
ANTENNA = {
    "antenna": "array",
    "axis": [1, 2, 0],
    "beam_deg": [15, 40],
    "elements": [2, 2],
    "aperture_mm": [12, 12],
}


def assert_true(scan, simulation):
    single = Sweep(*scan.frequencies[[0, -1]], len(scan.frequencies))
    np.testing.assert_allclose(scan.values, simulation.scan(scan.poses, single).values, atol=1e-9)


def test_the_second_port_is_along_y_when_the_first_is_along_x():
    ports = both_ports(Poses.of((0, 0, 0.05), (1, 0, 0), (0, 0, -1)))
    assert ports.polarisation.tolist() == [[1, 0, 0], [0, 1, 0]]


def test_half_the_poses_give_the_same_pattern(bench, error_db):
    patterns, counts = [], []
    for port in (0, 3):
        b = bench(vna=DUAL | {"second_port": port}, simulation=ANTENNA)
        b.RE(planar_scan(b.vna, b.robot, **GRID))
        patterns.append(transform(b.builder().scan(), "equivalence"))
        counts.append((len(b.builder()), len(b.builder().scan())))
    assert counts == [(50, 50), (25, 50)]
    assert error_db(*patterns, 30) < -100


def test_live_stored_resumed_and_exported_agree(tmp_path, error_db):
    with nearfar.open_range(nearfar.load_config().changed(vna=DUAL, simulation=ANTENNA)) as lab:
        lab.live.settings = {"method": "equivalence"}
        measure, calls = lab.vna.driver.measure, iter(range(100))
        lab.vna.driver.measure = lambda: measure()[0] if next(calls) == 9 else measure()
        with pytest.raises((InstrumentError, FailedStatus), match="for each port"):
            lab.RE(planar_scan(lab.vna, lab.robot, reference_every=12, **GRID))
        lab.vna.sweep = replace(lab.vna.sweep, second_port=0)  # the scan's own sweep must come back
        lab.resume()
        live, stored = lab.live.wait(), lab.scan()
        assert len(stored) == sum(run.samples for run in lab.store.runs()) == lab.store.find(1).planned == 50
        assert_true(stored, lab.simulation)
        np.testing.assert_array_equal(live.scan.values, stored.values)
    write_scan(stored, tmp_path / "scan.csv")
    assert error_db(transform(read_scan(tmp_path / "scan.csv"), "equivalence"), live.pattern, 30) < -80


def test_a_stated_imbalance_is_divided_out(bench):
    b = bench(
        vna=DUAL | {"imbalance": {"level_db": -6, "phase_deg": 170, "delay_ns": 0.3}}, simulation=ANTENNA
    )
    factor, measure = (
        10 ** (-6 / 20) * np.exp(1j * np.radians(170 - 360 * np.array([6, 6.6]))),
        b.vna.driver.measure,
    )
    b.vna.driver.measure = lambda: measure() * [np.ones(2), factor]
    b.RE(pose_scan(b.vna, b.robot, [Pose(0, 0, 0.05), Pose(0.01, 0, 0.05)]))
    assert_true(b.builder().scan(), b.simulation)


def test_the_preflight_says_what_the_second_port_needs(bench):
    b = bench(vna=DUAL)
    grid = planar_grid(b.robot.aut, 22e9, distance=0.06, size=0.06)

    def codes():
        return {found.code: found.level for found in preflight(b.vna, b.robot, grid).findings}

    assert codes()["second-port"] == "info"
    assert not {"no-far-field", "ports-unbalanced", "receiver"} & codes().keys()
    b.vna.driver.simulated = b.vna.driver.dual_polarised = False
    assert (codes()["ports-unbalanced"], codes()["receiver"]) == ("warning", "error")
    with pytest.raises(InputError, match="goes with S21"):
        Sweep(parameter="S11", second_port=3)


@pytest.mark.parametrize("kind", ["gantry", "roll-over-azimuth"])
def test_no_polarisation_axis_is_needed_through_the_emulator(kind):
    first, second, aut = SynAxis(name="first"), SynAxis(name="second"), AUT((0.012, 0.012, 0.002))
    if kind == "gantry":
        robot, plan, grid = (
            Gantry(x=first, y=second, distance=0.03, aut=aut),
            planar_scan,
            GRID | {"size": 0.018},
        )
    else:
        robot, plan = RollOverAzimuth(theta=first, phi=second, radius=0.1, aut=aut), spherical_scan
        grid = {"kind": "fibonacci", "count": 16, "radius": 0.1}
    simulation, documents = sim.SimulatedRange(sim.dipole((1, 2, 0.5))), []
    emulator = VNAEmulator(lambda sweep: simulation.measure(robot.locate(), sweep), "ena")
    sweep = Sweep(20e9, 22e9, 2, second_port=3)
    with emulator, closing(robot), closing(VNA(VisaVNA(emulator.address), sweep)) as vna:
        RunEngine(context_managers=[])(
            plan(vna, robot, **grid), lambda *pair: documents.append(pair)
        )  # no pause
    scan = read_documents(documents)
    assert (emulator.sweeps, len(scan)) == (16, 32)
    assert_true(scan, simulation)


def test_drift_is_followed_on_the_port_that_has_the_signal(bench):
    for axis in ([1, 0, 0], [0, 1, 0]):
        b = bench(vna=DUAL, simulation={"antenna": "dipole", "axis": axis, "drift_deg_per_hour": 3000})
        b.RE(pose_scan(b.vna, b.robot, [Pose(0, 0, 0.05), Pose(0, 0, 0.06)], reference_every=1))
        assert b.builder().scan().drift is not None
