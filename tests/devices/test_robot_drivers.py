"""The real drivers and their makers' libraries, against the emulators over loopback sockets."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from bluesky.utils import RunEngineInterrupted
from filelock import FileLock
from hypothesis import given
from hypothesis import strategies as st

from nearfar.analysis import Pose, Poses
from nearfar.analysis.core.errors import InputError, InstrumentError
from nearfar.config import load_config
from nearfar.devices import Robot
from nearfar.devices.emulators.mecademic import MecaEmulator
from nearfar.devices.emulators.ur import STOPPED, UREmulator
from nearfar.devices.motion.collisions import Collisions
from nearfar.devices.motion.planner import UnsafeMove
from nearfar.devices.robots.driver import find_driver
from nearfar.devices.robots.ur import to_matrix, to_pose
from nearfar.devices.sim.drivers import resting_posture
from nearfar.plans import planar_scan
from nearfar.runtime.assembly import build_arm
from nearfar.runtime.range import open_range

pytestmark = pytest.mark.filterwarnings("ignore::nearfar.analysis.core.errors.NearfarWarning")

LIBRARIES = {"ur": "rtde_control", "mecademic": "mecademicpy"}
CELLS = {
    "ur": {},
    "mecademic": {
        "robot": {"model": "meca500"},
        "frames": {"base_mm": [-210, 0, -50], "tip_mm": [0, 0, 60]},
        "probe": {"length_mm": 40, "mount_radius_mm": 15},
    },
}
FEW = {"distance": 0.04, "size": 0.005, "step": 0.005}
ASIDE = (0.02, 0.03, 0.05)
both = pytest.mark.parametrize("make", LIBRARIES)


def cell(make, **robot):
    config = load_config().changed(**CELLS[make])
    return config.changed(vna={"stop_ghz": 27, "points": 2}, robot={"settle_s": 0, **robot})


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def emulator(make, stack):
    pytest.importorskip(LIBRARIES[make], reason=f"the extra nearfar[{make}] is not installed")
    arm = build_arm(cell(make))
    if make == "mecademic":
        return stack.enter_context(MecaEmulator(arm))
    stack.enter_context(FileLock(Path(tempfile.gettempdir()) / "nearfar-ur-ports.lock"))
    return stack.enter_context(UREmulator(arm, calibrated=True))


@pytest.fixture
def robot(make, emulator, stack):
    robot = Robot(find_driver(make)(emulator.address, emulator.arm), confirm=lambda question: True)
    stack.callback(robot.close)
    return robot


@pytest.fixture
def lab(make, emulator, stack):
    lab = stack.enter_context(open_range(cell(make, driver=make, address=emulator.address), yes=True))
    lab.vna.driver._locate = emulator.locate  # the truth, not what the driver believes
    return lab


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)


def under_way(emulator):
    """Wait for a move, and say where it is going."""
    until(lambda: emulator.moving)
    return emulator._move.end


def assert_stopped_short(emulator, goal):
    until(lambda: not emulator.moving)
    held = emulator.joints
    time.sleep(0.1)
    assert np.array_equal(emulator.joints, held)
    assert abs(held - goal).max() > 1e-3


def interrupt(lab, emulator, action, after=3):
    """Do `action` in the move that follows some samples. The list then holds that move's goal."""
    goal = []

    def watch():
        goal.append(under_way(emulator))
        emulator.real_time = False
        action()

    def count(name, document):
        if name == "event" and "pose_index" in document["data"] and document["seq_num"] == after:
            lab.RE.unsubscribe(token)
            go = emulator._go

            def slowly(joints, speed, ramp):  # as with the pendant's speed slider
                del emulator._go
                go(joints, abs(joints - emulator.joints).max() / 20, ramp)

            emulator._go, emulator.real_time = slowly, True
            threading.Thread(target=watch, daemon=True).start()

    token = lab.RE.subscribe(count)
    return goal


def assert_whole(lab):
    """Every pose of the small scan was measured once, and each trace is that of its own pose."""
    scan = lab.scan()
    assert len(scan.poses) == len(np.unique(scan.poses.table.round(5) + 0, axis=0)) == 8
    assert np.allclose(abs(scan.poses.position), [0.0025, 0.0025, 0.04], atol=1e-7)
    truth = lab.simulation.scan(scan.poses, lab.vna.sweep).values
    assert abs(scan.values - truth).max() < 1e-4 * abs(truth).max()


@both
def test_a_planar_scan_gives_the_simulations_pattern(make, lab, emulator, capfd, tmp_path, monkeypatch):
    grid = {"distance": 0.03, "size": 0.033, "step": 0.0055}
    lab.RE(planar_scan(lab.vna, lab.robot, **grid))
    lab.robot.close()
    assert capfd.readouterr().out == ""
    assert not emulator.safety_stop
    monkeypatch.setenv("NEARFAR_DATA", str(tmp_path / "simulated"))
    with open_range(cell(make)) as simulated:
        simulated.RE(planar_scan(simulated.vna, simulated.robot, **grid))
        expected = simulated.transform()
    theta, phi = np.meshgrid(np.radians(np.arange(0, 40, 5)), np.radians(np.arange(0, 360, 30)))
    measured, expected = (np.array(pattern.field(theta, phi)) for pattern in (lab.transform(), expected))
    assert 20 * np.log10(abs(measured - expected).max() / abs(expected).max()) < -60


@both
def test_nothing_moves_or_takes_control_before_confirmation(make, robot, emulator):
    robot.confirm, rest = lambda question: False, emulator.joints
    assert np.allclose(robot.locate().table, emulator.locate().table, atol=1e-7)
    with pytest.raises(UnsafeMove, match="not confirmed"):
        robot.move(ASIDE)
    robot.close()
    assert np.array_equal(emulator.joints, rest)
    assert not (emulator.programs if make == "ur" else emulator.homed)


@both
def test_stop_halts_in_mid_move_and_the_next_move_keeps_to_its_speed(make, robot, emulator):
    robot.move(ASIDE)
    emulator.real_time = True
    status = robot.set((-0.02, -0.03, 0.09))
    goal = under_way(emulator)
    robot.stop()
    with pytest.raises(InstrumentError, match="stopped before the end"):
        status.wait(10)
    assert_stopped_short(emulator, goal)
    robot.move((-0.02, -0.03, 0.09))
    move = emulator._move
    assert move.duration == pytest.approx(robot.arm.travel_time(move.start, move.end), rel=1e-3)
    assert np.allclose(emulator.locate().position, (-0.02, -0.03, 0.09), atol=1e-7)
    assert make == "ur" or emulator.settings["SetBlending"] == 0


@both
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("protective_stop", "protective stop"),
        ("emergency_stop", "emergency stop"),
        ("drop_link", "link.* lost"),
    ],
)
def test_a_fault_ends_the_scan_and_it_resumes_once_the_operator_has_cleared_it(lab, emulator, fault, words):
    goal, stops = interrupt(lab, emulator, getattr(emulator, fault)), []
    lab.RE.subscribe(lambda name, document: stops.append(document["reason"]), "stop")
    with pytest.raises(InstrumentError, match=words) as failure:
        lab.RE(planar_scan(lab.vna, lab.robot, **FEW))
    assert stops == [str(failure.value)]
    assert len(lab.scan().poses) == 3
    if fault != "drop_link":
        with pytest.raises(InstrumentError, match=words):
            lab.resume()
        assert emulator.safety_stop == words
    assert_stopped_short(emulator, *goal)
    emulator.clear_stop()
    assert_stopped_short(emulator, *goal)
    if not getattr(emulator, "homed", True):  # a Meca500 has lost its zeros, beside the AUT
        with pytest.raises(UnsafeMove, match=r"must be homed.* no room"):
            lab.resume()
        assert_stopped_short(emulator, *goal)
        emulator.jog(resting_posture(emulator.arm))
    lab.resume()
    assert_whole(lab)
    assert emulator.overrides == []


@both
def test_the_watchdog_stops_the_arm_when_the_cable_is_pulled(lab, emulator):
    goal = interrupt(lab, emulator, lambda: emulator.drop_link(silent=True))
    with pytest.raises(InstrumentError, match=r"link.* lost"):
        lab.RE(planar_scan(lab.vna, lab.robot, **FEW))
    assert emulator.safety_stop
    assert_stopped_short(emulator, *goal)
    emulator.restore_link()
    with pytest.raises(InstrumentError, match="stop"):
        lab.resume()
    emulator.clear_stop()
    lab.resume()
    assert_whole(lab)
    assert emulator.overrides == []


@both
@pytest.mark.parametrize("then", ["resume", "abort"])
def test_ctrl_c_and_abort_halt_in_mid_move(lab, emulator, then, caplog):
    action = (lambda: signal.raise_signal(signal.SIGINT)) if then == "resume" else lab.RE.abort
    goal = interrupt(lab, emulator, action)
    with pytest.raises(RunEngineInterrupted):
        lab.RE(planar_scan(lab.vna, lab.robot, **FEW))
    assert_stopped_short(emulator, *goal)
    (lab.RE if then == "resume" else lab).resume()
    assert_whole(lab)
    assert not emulator.safety_stop
    assert "InvalidStateError" not in caplog.text


SCAN = """
import sys
from nearfar.config import load_config
from nearfar.plans import planar_scan
from nearfar.runtime.range import open_range

def tell(name, document):
    if "pose_index" in document["data"] and document["seq_num"] == 3:
        print("third", flush=True)
        sys.stdin.readline()

lab = open_range(load_config().changed(**{cell}).changed(**{link}), yes=True)
lab.RE.subscribe(tell, "event")
lab.RE(planar_scan(lab.vna, lab.robot, **{grid}))
"""


@both
def test_the_arm_stops_when_the_process_is_killed(make, emulator, stack, request):
    link = {
        "robot": {"driver": make, "address": emulator.address, "speed": 0.002, "settle_s": 0},
        "vna": {"stop_ghz": 27, "points": 2},
    }
    command = [sys.executable, "-c", SCAN.format(cell=CELLS[make], link=link, grid=FEW)]
    scan = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
    stack.callback(scan.kill)
    assert scan.stdout.readline().strip() == b"third"
    emulator.real_time = True
    os.write(scan.stdin.fileno(), b"\n")
    goal = under_way(emulator)
    scan.kill()
    scan.wait()
    emulator.real_time = False
    assert_stopped_short(emulator, goal)
    emulator.clear_stop()
    lab = request.getfixturevalue("lab")
    assert len(lab.scan().poses) == 3
    lab.resume()
    assert_whole(lab)


@both
def test_another_model_is_refused(make, emulator):
    driver = find_driver(make)(emulator.address, build_arm(cell(make, model="ur5e")))
    with pytest.raises(InstrumentError, match=r"is a (UR10e|Meca500), but robot\.model is 'ur5e'"):
        driver.connect()


@both
def test_an_arm_that_is_switched_off_is_named(robot, emulator):
    emulator.close()
    with pytest.raises(InstrumentError, match=f"cannot reach the arm at {emulator.address}"):
        robot.state()


@pytest.mark.parametrize("make", ["ur"])
def test_a_ur_is_read_in_local_control_with_its_calibration_but_not_moved(robot, emulator):
    emulator.remote = False
    nominal = robot.arm.pose(emulator.joints).position
    assert 1e-3 < np.linalg.norm(robot.locate().position - nominal) < 2e-3
    with pytest.raises(InstrumentError, match="Remote Control"):
        robot.move(ASIDE)
    assert emulator.programs == 0


@pytest.mark.parametrize("make", ["ur"])
def test_a_ur_program_that_was_stopped_between_moves_is_not_restarted_unasked(robot, emulator):
    robot.move(ASIDE)
    emulator._answer("stop")
    with pytest.raises(InstrumentError, match="stopped from outside"):
        robot.move((0, 0, 0.05))
    assert emulator.programs == 1
    robot.move((0, 0, 0.05))


@pytest.mark.parametrize("make", ["mecademic"])
def test_a_meca500_that_is_halted_while_homing_does_not_go_on_to_move(robot, emulator, monkeypatch):
    monkeypatch.setattr("nearfar.devices.emulators.mecademic.HOMING", 0.5)
    emulator.real_time, rest = True, emulator.joints
    status = robot.set(ASIDE)
    under_way(emulator)
    robot.stop()
    with pytest.raises(InstrumentError, match="stopped before the end"):
        status.wait(10)
    assert emulator.homed
    assert not robot.state().moving
    assert np.array_equal(emulator.joints, rest)


def driven_legs(emulator, monkeypatch):
    """A list that gains the two ends of every leg and every braking, unless it is the operator's own."""
    legs, kind = [], type(emulator)
    go, jog = emulator._go, emulator.jog
    emulator.by_operator = False

    def record(self, name, value):
        if name == "_move" and not self.by_operator:
            legs.append(np.array([self.joints, value.end]))
        object.__setattr__(self, name, value)

    def ours(*arguments):
        emulator.by_operator = False
        go(*arguments)

    def theirs(joints):
        with emulator._lock:
            emulator.by_operator, emulator._go = True, go
            jog(joints)
            emulator._go = ours

    monkeypatch.setattr(kind, "__setattr__", record)
    emulator._go, emulator.jog = ours, theirs
    return legs


def off_line(points, start, end):
    """How far the furthest of some postures is from a straight move, in radians."""
    along = np.clip((points - start) @ (end - start) / (np.sum((end - start) ** 2) + 1e-30), 0, 1)
    return abs(points - start - along[:, None] * (end - start)).max()


@both
@pytest.mark.parametrize("seed", [0])
def test_every_leg_driven_lies_on_a_checked_path(make, seed, emulator, stack, monkeypatch):
    random, checked, clear = np.random.default_rng(seed), [], Collisions.clear

    def noting(self, start, end):
        verdict = clear(self, start, end)
        checked.extend(zip(start[verdict], end[verdict], strict=True))
        return verdict

    def anywhere():  # low, and on either side of the AUT, so that many moves need a detour
        return Pose(random.uniform(-0.02, 0.02), random.choice([-0.06, 0.06]), random.uniform(-0.02, 0.03))

    def jog():
        emulator.jog(robot.planner.path_to_pose(rest, Poses.from_table(anywhere())).waypoints[-1])

    def jog_to_its_end():
        jog()
        until(lambda: not emulator.moving)

    emulator.arm = arm = build_arm(cell(make, speed=0.5, ramp_s=0.1))
    emulator._kinematics, rest = arm.model.kinematics, emulator.joints  # so that the match can be exact
    robot = Robot(find_driver(make)(emulator.address, arm), confirm=lambda question: True)
    stack.callback(robot.close)
    robot.move(ASIDE)
    monkeypatch.setattr(Collisions, "clear", noting)
    legs, emulator.real_time = driven_legs(emulator, monkeypatch), True
    pause = partial(robot.stop, success=True)
    for upset in random.permutation([pause, pause, robot.stop, jog, emulator.drop_link, "jog first"]):
        target = robot.planner.path_to_pose(robot.posture(), Poses.from_table(anywhere()))
        if upset == "jog first":
            with patch.object(robot, "ask_to_move", jog_to_its_end):  # between the check and the move
                status = robot.set(target)
        else:
            status = robot.set(target)
            time.sleep(random.uniform(0, target.duration))
            upset()
        for _ in range(4):  # as the engine repeats a move, and as a user does once the fault is cleared
            with suppress(InstrumentError):
                status.wait(30)
                if abs(emulator.joints - target.waypoints[-1]).max() < 1e-6:
                    break
            until(lambda: not emulator.moving)
            emulator.clear_stop()
            with suppress(InstrumentError):
                status = robot.set(target)
        assert abs(emulator.joints - target.waypoints[-1]).max() < 1e-6
    assert len(legs) > 6
    assert (
        max(min(off_line(leg, *line) for line in checked) for leg in legs if np.ptp(leg, axis=0).max() > 1e-4)
        < 1e-3
    )


@both
def test_a_halt_takes_time_and_keeps_to_the_line(robot, emulator, monkeypatch):
    robot.move(ASIDE)
    legs, emulator.real_time = driven_legs(emulator, monkeypatch), True
    status = robot.set(Pose(-0.03, -0.06, 0.09, 1, 0, 0))
    until(lambda: emulator.moving and emulator._move.elapsed > 0.4)
    robot.stop(success=True)
    status.wait(10)
    assert not emulator.moving
    move, braking, *_ = legs
    assert np.ptp(braking, axis=0).max() > 0.01
    assert off_line(braking, *move) < 1e-6


@pytest.mark.parametrize("make", ["ur"])
def test_a_scan_from_the_upright_posture_ends_there(lab, emulator):
    emulator.jog(upright := np.radians([0, -90, 0, -90, 0, 0]))
    lab.RE(planar_scan(lab.vna, lab.robot, **FEW))
    assert np.allclose(emulator.joints, upright)
    assert_whole(lab)
    lab.robot.move(ASIDE)  # a pose, to which the way back is calibrated like the way there
    lab.RE(planar_scan(lab.vna, lab.robot, **FEW))
    assert np.allclose(emulator.locate().position, ASIDE, atol=1e-7)


@pytest.mark.parametrize("make", ["ur"])
def test_a_ur_is_read_truly_after_a_switch_to_local_or_not_at_all(robot, emulator, monkeypatch):
    robot.locate()
    for remote, height in ((False, 0.15), (False, 0.03), (True, 0.1)):
        emulator.remote, emulator.tcp = remote, (0, 0, height, 0, 0, 0)
        assert np.allclose(robot.locate().table, emulator.locate().table, atol=1e-7)
    with emulator._lock:
        for client in emulator._clients:
            client.notes["due"] = np.inf
    monkeypatch.setattr(emulator, "_greet", lambda client: client.notes.update(due=np.inf))
    with pytest.raises(InstrumentError, match="stopped reporting its TCP"):
        robot.locate()


@pytest.mark.parametrize("make", ["ur"])
def test_a_paused_ur_program_is_ended_after_a_switch_or_the_refusal_is_told(robot, emulator):
    emulator.remote = False
    robot.locate()
    emulator.remote = True
    for stays_remote, words in ((True, "pendant$"), (False, "refused to stop")):
        robot.move(ASIDE)
        emulator.protective_stop()
        emulator.remote = stays_remote
        with pytest.raises(InstrumentError, match=f"protective stop.*{words}"):
            robot.move((0, 0, 0.05))
        assert (emulator._program == STOPPED) == stays_remote
        emulator.clear_stop()


@pytest.mark.parametrize("make", ["ur"])
def test_an_emulator_needs_free_ports_on_loopback(emulator):
    with pytest.raises(InstrumentError, match="is another one running"):
        UREmulator(emulator.arm).start()
    with pytest.raises(InputError, match="only on loopback"):
        UREmulator(emulator.arm, host="")


@both
def test_a_missing_library_names_its_extra(make, monkeypatch):
    monkeypatch.setitem(sys.modules, LIBRARIES[make], None)
    with pytest.raises(InputError, match=rf"pip install 'nearfar\[{make}\]'"):
        find_driver(make)("127.0.0.1", build_arm(cell(make)))


@given(st.lists(st.floats(-7, 7), min_size=6, max_size=6))
def test_ur_poses_survive_the_round_trip(pose):
    assert np.allclose(to_matrix(to_pose(to_matrix(pose))), to_matrix(pose), atol=1e-12)


PLUG_IN = """
from nearfar.devices.robots.driver import ArmState, RobotDriver
from nearfar.devices.sim.drivers import resting_posture

class Acme(RobotDriver):
    def connect(self):
        self.joints = resting_posture(self.arm)
        return f"Acme at {self.address}"
    def state(self):
        return ArmState(self.joints)
    def start_move(self, joints):
        self.joints = joints
    def halt(self):
        pass
    close = halt
"""


def test_a_plug_in_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "acme_arm.py").write_text(PLUG_IN)
    (record := tmp_path / "acme_arm-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Name: acme-arm\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[nearfar.robots]\nacme = acme_arm:Acme\n")
    monkeypatch.syspath_prepend(tmp_path)
    with open_range(cell("ur", driver="acme", address="127.0.0.1"), yes=True) as lab:
        lab.robot.move(ASIDE)
        assert lab.robot.identity.get() == "Acme at 127.0.0.1"
        assert np.allclose(lab.robot.position[:3], ASIDE)
    with pytest.raises(InputError, match="installed are simulated, acme, mecademic, ur"):
        find_driver("other")
