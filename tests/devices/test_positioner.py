"""A machine that is no arm gets the plans, the preflight, the health check and the page's drawing."""

from dataclasses import dataclass

import numpy as np
import pytest
from bluesky import RunEngine

from nearfar.analysis import AUT, InputError, Pose, Poses
from nearfar.analysis.stream.documents import ScanBuilder
from nearfar.devices import VNA, Positioner, Sweep, sim
from nearfar.devices.motion.cell import Cell
from nearfar.devices.motion.driver import MachineState, MotionDriver
from nearfar.devices.motion.machine import Machine
from nearfar.devices.sim.drivers import SimulatedVNA
from nearfar.plans import planar_grid, planar_scan, preflight
from nearfar.runtime.health import check_up

pytestmark = pytest.mark.filterwarnings("ignore::nearfar.analysis.core.errors.NearfarWarning")


@dataclass(frozen=True, eq=False)
class Slides(Machine):
    """Three slides that carry the tip, and a turn for the polarisation. The probe looks down."""

    name, noun = "test slides", "gantry"
    limits = np.array([[-0.1, 0.1], [-0.1, 0.1], [-0.03, 0.2], [-np.pi, np.pi]])
    joint_speed = np.array([0.1, 0.1, 0.1, 1])

    def link_frames(self, joints):
        turn = joints[..., 3]
        along = np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=-1)
        tip = Poses.of(joints[..., :3], along).matrices.reshape(*turn.shape, 1, 4, 4)
        return np.repeat(tip @ np.linalg.inv(self.tool.tip), 5, axis=-3)

    def solve(self, poses, configuration, near):
        joints = np.c_[poses.position, np.arctan2(poses.polarisation[:, 1], poses.polarisation[:, 0])]
        return np.where(poses.look[:, 2:] < -0.999999, joints, np.nan)

    def levers(self):
        return np.outer([1, 1, 1, self.tool.wire / 2], np.ones(len(self.capsules)))

    def readouts(self, joints):
        return dict(zip(("x (m)", "y (m)", "z (m)", "turn (rad)"), joints, strict=True))


class Instant(MotionDriver):
    simulated = True

    def __init__(self):
        self.visited = [np.array([0, 0, 0.1, np.pi / 2])]

    def connect(self):
        return "test slides"

    def state(self):
        return MachineState(self.visited[-1])

    def start_move(self, joints):
        self.visited.append(joints)

    def halt(self):
        pass

    close = halt


@pytest.fixture
def devices():
    gantry = Positioner(Instant(), Slides(cell=Cell(AUT((0.03, 0.02, 0.04)))))
    driver = SimulatedVNA(sim.SimulatedRange(sim.horn()), gantry.locate, lambda: gantry.probe)
    vna = VNA(driver, Sweep(30e9, 30e9, 1))
    yield vna, gantry
    gantry.close()
    vna.close()


def test_it_makes_a_planar_scan(devices):
    (vna, gantry), samples = devices, ScanBuilder()
    RunEngine()(planar_scan(vna, gantry, distance=0.03, size=0.01, step=0.005, reference_every=10), samples)
    scan = samples.scan()
    assert len(scan) == 18
    assert np.allclose(scan.values, vna.driver.simulation.scan(scan.poses, vna.sweep).values)
    assert gantry.position.z == pytest.approx(0.1)


def test_the_preflight_says_what_it_cannot_reach(devices):
    checked = preflight(*devices, [Pose(0, 0, 0.05), Pose(0.2, 0, 0.05), Pose(0, 0, 0.05, 0, 1, 0, 1, 0, 0)])
    assert checked.blocked.tolist() == [False, True, True]
    assert "the gantry's travel" in checked.refusal
    assert "the gantry's reach" in checked.refusal
    found = checked.summary()["findings"][-1]
    assert (found["code"], found["level"], found["setting"]) == ("out-of-bounds", "error", "skip")
    assert checked.route.motion_time == pytest.approx(2)  # 50 mm down and up again, at 0.1 m/s with ramps
    assert checked.preview().axes


def test_the_preflight_codes_its_findings(devices):
    vna, gantry = devices
    checked = preflight(vna, gantry, planar_grid(gantry.aut, 30e9, distance=0.015, size=0.06, step=0.01))
    assert {(f.code, f.setting) for f in checked.warnings} == {
        ("coarse-step", "step"),
        ("outside-near-field", "distance"),
    }
    assert [found.code for found in checked.findings.lines] == ["band", "aperture", "valid-cone"]
    assert checked.findings.figures["step_mm"] == 10


def test_it_goes_round_the_aut_and_a_stand_in_cannot_move(devices):
    _, gantry = devices
    gantry.move((0, 0.06, -0.02))
    gantry.move((0, -0.06, -0.02))
    assert max(z for _, _, z, _ in gantry.driver.visited[2:]) > 0.005
    stand_in = gantry.stand_in(gantry.state(), lambda: None)
    stand_in.aut = AUT((0.01, 0.01, 0.01))
    assert gantry.aut.size == (0.03, 0.02, 0.04)
    with pytest.raises(InputError, match="not confirmed"):
        stand_in.move((0, 0, 0.1))


def test_the_check_does_not_pass_a_real_receiver_that_reads_nothing(devices):
    vna, gantry = devices
    gantry.move(Pose(0, 0, 0.05, 1, 0, 0))
    assert any(verdict.ok and "is crossed" in verdict.text for verdict in check_up(gantry, vna))
    vna.driver.simulated = False
    assert ["no signal" in verdict.text for verdict in check_up(gantry, vna) if not verdict.ok] == [True]


def test_it_is_checked_and_drawn(devices):
    vna, gantry = devices
    assert all(verdict.ok for verdict in check_up(gantry, vna))
    scene = pytest.importorskip("nearfar.web.scene")
    assert scene.cell_figure(gantry.machine, gantry.posture())["data"][0]["name"] == "Gantry"
