"""Scans that measure without stopping, on the simulated range."""

import threading
import time
from collections import Counter
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from bluesky.protocols import EventPageCollectable, Flyable, Preparable
from bluesky.utils import RunEngineInterrupted
from ophyd import Signal
from ophyd.sim import SynAxis

from nearfar.analysis import InputError, InstrumentError, transform
from nearfar.analysis.core.scan import every_pose
from nearfar.analysis.stream.documents import ScanBuilder
from nearfar.devices import Gantry, Robot, RobotDriver, Sweep
from nearfar.devices.flyer import LegFlyer
from nearfar.plans import (
    checked_scan,
    planar_grid,
    planar_scan,
    preflight,
    resume_scan,
    spherical_scan,
)
from nearfar.runtime.engine import pause_now

pytestmark = pytest.mark.filterwarnings("ignore::nearfar.analysis.core.errors.NearfarWarning")
DELAY = {"clock_delay_ms": 20}
STRIP = {"size": (0.05, 0.01), "distance": 0.03, "step": 0.005, "fly": True}  # six rows of 11
POSES, ROW = 66, 11
GANTRY = {"kind": "gantry", "distance_mm": 30}


@pytest.fixture
def bench(bench):
    """With a small array for the antenna, whose field is quick to work out."""

    def make(simulation=None, **sections):
        array = {"antenna": "array", "elements": [4, 3], "aperture_mm": [20, 15], **(simulation or {})}
        return bench(simulation=array, aut={"size_mm": [20, 15, 2]}, **sections)

    return make


def assert_true_to_its_poses(lab, scan, within=2e-3):
    """Each value is the field at the pose that the scan gives for its own frequency."""
    for frequency in scan.frequencies[[0, -1]]:
        one = scan.at(frequency)
        truth = lab.simulation.scan(one.poses, Sweep(frequency, frequency, 1)).values
        assert abs(one.values - truth).max() < within * abs(truth).max()


def stored_rows(lab):
    streams = {doc["uid"]: doc["name"] for name, doc in lab.documents if name == "descriptor"}
    pages = [
        doc for name, doc in lab.documents if name == "event_page" and streams[doc["descriptor"]] == "primary"
    ]
    return [row for page in pages for row in page["data"]["pose_index"]]


def assert_whole(lab):
    assert sorted(stored_rows(lab)) == list(range(POSES))
    scan = lab.builder().scan()
    assert scan.warnings == ()
    assert_true_to_its_poses(lab, scan)


def before_sweep(lab, number, action):
    measure, calls = lab.vna.driver.measure, count()

    def hooked():
        if next(calls) == number:
            action()
        return measure()

    lab.vna.driver.measure = hooked


def test_a_flown_plane_gives_the_far_field_and_finds_the_clocks(bench, error_db):
    lab = bench(
        simulation={**DELAY, "clock_jitter_ms": 1}, vna={"points": 11, "stop_ghz": 30, "start_ghz": 28}
    )
    checked = preflight(
        lab.vna, lab.robot, planar_grid(lab.robot.aut, 30e9, size=0.06, distance=0.02), fly=True
    )
    lab.RE(checked_scan(lab.vna, lab.robot, checked))
    assert checked.duration == pytest.approx(lab.simulation.clock, rel=0.05)
    assert checked.duration < preflight(lab.vna, lab.robot, checked.grid).duration / 3
    scan = lab.builder().scan()
    assert abs(scan.timing.delay - 0.02) < 3 * scan.timing.delay_error < 1e-3
    assert scan.timing.jitter == pytest.approx(1e-3, rel=0.5)
    # In the 12 ms from the first frequency to the last, the probe goes 30 % of a step.
    moved = np.linalg.norm(np.diff(every_pose(scan)[:, [0, -1], :3], axis=1), axis=-1)
    assert np.median(moved) == pytest.approx(0.3 * 0.06 / 13, rel=0.15)
    assert np.allclose(lab.builder().scan([10]).poses.table, scan.at(30e9).poses.table)

    pattern, truth = transform(scan.at([28e9, 30e9])), lab.simulation.pattern(scan.frequencies)
    errors = [error_db(pattern, truth, 35, frequency) for frequency in pattern.frequencies]
    assert pattern.warnings == ()
    assert max(errors) < -38  # a small antenna from close by, with few samples to share the jitter
    found = pattern.uncertainty(30e9)
    assert errors[1] - 3 < found.pattern_db["timing"] < errors[1] + 12
    assert "jitter" in pattern.budget(30e9)[9].basis
    at_one_pose = transform(replace(scan, pose_offsets=None).at(30e9))
    assert error_db(at_one_pose, truth, 35, 30e9) > errors[1] + 3


@pytest.mark.parametrize("delay", [-60, 150])
def test_a_gantry_flies_one_way_against_backlash_and_stops_for_the_hand(bench, delay):
    axes = {"x": {"speed": 60, "backlash": 0.5}}
    lab = bench(positioner=GANTRY, axes=axes, simulation={"clock_delay_ms": delay})
    with pytest.raises(RunEngineInterrupted):
        lab.RE(planar_scan(lab.vna, lab.robot, **STRIP))
    assert "Turn the probe" in lab.robot.request
    lab.RE.resume()
    assert_whole(lab)
    assert lab.builder().scan().timing.delay == pytest.approx(delay / 1e3, abs=2e-4)
    for stream in ("track", "timing_track"):
        track = np.array(
            [[e["data"]["track_leg"], e["data"]["robot_x"]] for e in lab.builder().events(stream)]
        )
        steps = np.diff(track, axis=0)
        assert (steps[steps[:, 0] == 0, 1] >= 0).all()


def test_a_flown_cap_has_both_polarisations(bench, error_db):
    lab = bench(simulation=DELAY, vna={"points": 1})
    lab.RE(spherical_scan(lab.vna, lab.robot, kind="equiangular", radius=0.1, cap=0.8, count=60, fly=True))
    pattern = transform(scan := lab.builder().scan())
    assert pattern.dual_polarised
    assert error_db(pattern, lab.simulation.pattern(scan.frequencies), 30) < -45


def test_returns_check_poses_and_a_second_port_go_with_it(bench):
    lab = bench(simulation={**DELAY, "drift_deg_per_hour": 3000}, vna={"second_port": 3})
    lab.RE(planar_scan(lab.vna, lab.robot, **STRIP, reference_every=15, check_poses=True))
    scan = lab.builder().scan()
    assert (len(scan), len(scan.checks) > 0, len(scan.drift) > 3) == (POSES, True, True)
    lab.simulation.drift_phase, drifted = 0.0, lab.simulation.drift_phase * lab.simulation.clock / 3600
    assert drifted > 0.2
    assert_true_to_its_poses(lab, replace(scan, values=scan.values * np.exp(-0.02j)), within=0.04)


@pytest.mark.parametrize(
    "sweep", [1, 20, 75]
)  # of the trials, in a leg, and in the passes that time the clocks
def test_a_pause_flies_the_leg_again(bench, sweep):
    lab = bench(simulation=DELAY)
    before_sweep(lab, sweep, lambda: pause_now(lab.RE, lab.robot))
    with pytest.raises(RunEngineInterrupted):
        lab.RE(planar_scan(lab.vna, lab.robot, **STRIP))
    assert len(stored_rows(lab)) == min((sweep - 3) // ROW * ROW, POSES) * (sweep > 3)
    lab.robot.move((0, 0, 0.08))
    lab.RE.resume()
    assert_whole(lab)


def test_a_pause_in_real_time_halts_the_arm_on_its_leg(bench):
    lab = bench(robot={"settle_s": 0})
    lab.robot.move((-0.025, -0.005, 0.03))
    started, start_flight = threading.Event(), lab.robot.driver.start_flight

    def in_real_time(joints, share):
        start_flight(joints, share / 100)
        started.set()

    def pause():
        started.wait(60)
        time.sleep(0.1)
        pause_now(lab.RE, lab.robot)

    lab.simulation.real_time, lab.robot.driver.start_flight = True, in_real_time
    threading.Thread(target=pause, daemon=True).start()
    with pytest.raises(RunEngineInterrupted):
        lab.RE(planar_scan(lab.vna, lab.robot, **STRIP))
    assert (lab.robot.state().moving, stored_rows(lab)) == (False, [])
    assert 0.015 < abs(lab.robot.position.x) < 0.025
    lab.simulation.real_time, lab.robot.driver.start_flight = False, start_flight
    lab.RE.resume()
    assert_whole(lab)


def test_a_fault_in_a_leg_halts_the_arm_before_its_speed_is_put_back(bench):
    lab = bench()
    driver, calls = lab.robot.driver, []
    state = driver.state
    driver.start_flight, driver.halt, driver.end_flight = (
        lambda *_, name=name: calls.append(name) for name in ("start", "halt", "end")
    )
    driver.state = lambda: replace(state(), fault="it is in a protective stop" * bool(calls))
    with pytest.raises(InstrumentError, match="protective stop"):
        lab.RE(planar_scan(lab.vna, lab.robot, **STRIP))
    assert calls[:3] == ["start", "halt", "end"]


@pytest.mark.parametrize(("sweeps", "kept"), [(30, 2 * ROW), (85, POSES)])
def test_a_fault_loses_only_its_leg_and_the_scan_resumes(bench, sweeps, kept):
    lab = bench(simulation=DELAY)
    lab.break_after(sweeps)
    with pytest.raises(InstrumentError, match="cable"):
        lab.RE(planar_scan(lab.vna, lab.robot, **STRIP))
    assert len(stored_rows(lab)) == kept
    assert "timing-unknown" in [found.code for found in lab.builder().scan().warnings]
    lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))
    assert len(stored_rows(lab)) <= POSES + 1
    scan = lab.builder().scan()
    assert (len(scan), scan.warnings) == (POSES, ())
    assert_true_to_its_poses(lab, scan)
    with pytest.raises(InputError, match="complete"):
        lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))


def test_documents_that_end_anywhere_hold_only_whole_legs(bench):
    lab = bench()
    lab.RE(planar_scan(lab.vna, lab.robot, **STRIP))
    builder, counts = ScanBuilder(), set()
    for name, doc in lab.documents:
        builder(name, doc)
        counts.add(len(builder) and len(builder.scan([0])))
    assert counts == set(range(0, POSES + 1, ROW))


def test_a_leg_whose_sweeps_fall_behind_is_flown_again_more_slowly(bench):
    lab = bench()

    def stall():
        lab.simulation.clock += 0.15

    before_sweep(lab, 7, stall)
    lab.RE(planar_scan(lab.vna, lab.robot, **STRIP))
    assert_whole(lab)
    starts = np.reshape(
        [event["data"]["sweep_start"] for event in lab.builder().events("primary")], (-1, ROW)
    )
    first, second = np.median(np.diff(starts[:2]), axis=1)
    assert first > 1.1 * second

    lab = bench()
    for number in (7, 18, 29):
        before_sweep(lab, number, lambda: setattr(lab.simulation, "clock", lab.simulation.clock + 0.3))
    lab.RE(planar_scan(lab.vna, lab.robot, **STRIP))
    assert [found.code for found in lab.builder().scan().warnings] == ["late-sweeps"]


def test_every_move_of_a_flown_scan_is_clear(bench):
    post = {"name": "post", "centre_mm": [2.5, 0, 30], "radius_mm": 0.1, "height_mm": 4}
    lab = bench(cell={"cylinders": [post], "clearance_mm": 1}, probe={"radius_mm": 0.5})
    driver, moves = lab.robot.driver, []

    def noting(start):
        def noted(goal, *share):
            moves.append((driver.state().joints, goal))
            start(goal, *share)

        return noted

    driver.start_move, driver.start_flight = noting(driver.start_move), noting(driver.start_flight)
    lab.RE(planar_scan(lab.vna, lab.robot, **STRIP, skip=True))
    ways = np.vstack([np.linspace(start, goal, 60) for start, goal in moves])
    assert lab.robot.planner.collisions.margins(ways).min() >= 0
    assert len(lab.builder()) > POSES - 10
    assert len(Counter(event["data"]["leg"] for event in lab.builder().events("primary"))) > POSES // ROW


def test_a_leg_is_not_flown_in_another_cell(bench):
    lab = bench()
    checked = preflight(
        lab.vna, lab.robot, planar_grid(lab.robot.aut, 30e9, size=0.02, distance=0.03), fly=True
    )
    lab.robot.aut = replace(lab.robot.aut, size=(0.01, 0.01, 0.01))
    with pytest.raises(InputError, match="changed since the leg was checked"):
        lab.RE(checked_scan(lab.vna, lab.robot, checked))


@pytest.mark.parametrize("slow", [{"points": 4001}, {"if_bandwidth": 10, "points": 3}, {"averages": 8}])
def test_a_slow_sweep_is_refused_with_advice_that_works(bench, slow):
    lab = bench()
    grid = planar_grid(lab.robot.aut, 30e9, size=0.02, distance=0.03)
    lab.vna.sweep = sweep = replace(lab.vna.sweep, **slow)
    refusal = preflight(lab.vna, lab.robot, grid, fly=True).refusal
    assert refusal.code == "sweep-too-slow"
    for change in refusal.figures["would_do"]:
        lab.vna.sweep = replace(sweep, **change)
        assert not preflight(lab.vna, lab.robot, grid, fly=True).refusal
        assert all(f"{value:g}" in refusal for key, value in change.items() if key != "averages")
    assert refusal.figures["would_do"]


def test_what_cannot_fly_is_refused_and_still_steps(bench):
    lab = bench()

    class Released(RobotDriver):
        simulated, inner = True, lab.robot.driver
        connect, state, start_move = inner.connect, inner.state, inner.start_move
        halt, close = inner.halt, inner.close

    gantry = Gantry(x=SynAxis(name="x"), y=SynAxis(name="y"), polarisation=SynAxis(name="p"), distance=0.03)
    for robot, words in ((Robot(Released("", lab.robot.arm)), "Released"), (gantry, "motor of x.*SynAxis")):
        with pytest.raises(InputError, match=f"cannot measure on the fly.*{words}"):
            lab.RE(planar_scan(lab.vna, robot, **STRIP))
        lab.RE(planar_scan(lab.vna, robot, size=0.005, step=0.005, distance=0.03))
        assert lab.last("stop")["num_events"]["primary"] == 8
    with pytest.raises(InputError, match="stop at each pose"):
        lab.RE(planar_scan(lab.vna, lab.robot, **STRIP, detectors=[Signal(name="heat")]))
    lab.vna.sweep = replace(lab.vna.sweep, parameter="S11")
    with pytest.raises(InputError, match="one-port"):
        lab.RE(planar_scan(lab.vna, lab.robot, **STRIP))


def test_it_is_a_bluesky_flyer(bench):
    lab = bench()
    assert all(
        isinstance(LegFlyer(lab.vna, lab.robot), kind) for kind in (Flyable, Preparable, EventPageCollectable)
    )
    commands = Counter(message.command for message in planar_scan(lab.vna, lab.robot, **STRIP))
    assert [commands[name] for name in ("prepare", "kickoff", "complete", "collect", "trigger")] == [
        6,
        6,
        6,
        6,
        0,
    ]
