"""Legs, the lines that poses are strung into, and real drivers in flight."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar import load_config
from nearfar.analysis import AUT
from nearfar.devices.motion.flight import Leg, Track
from nearfar.devices.motion.lines import STRAY
from nearfar.devices.motion.planner import CheckedPath
from nearfar.devices.sim.drivers import JointMove
from nearfar.plans import cylindrical_grid, planar_grid
from nearfar.runtime.assembly import build_arm, build_devices

ARM = build_arm(load_config())


@given(st.floats(1e-3, 1), st.floats(0.01, 1), st.floats(0.01, 0.99))
def test_a_leg_knows_when_it_passes_a_mark(turn, share, way):
    start, end = np.zeros(6), np.full(6, turn)
    leg = Leg(CheckedPath(ARM, np.array([start, end])), np.array([way]), np.array([0]))
    move = JointMove(start, end, leg.duration(share), ARM.ramp * share)
    assert move.at(leg.time_at(way, share))[0] == pytest.approx(way * turn)


def test_sweeps_follow_a_machine_that_a_pendant_slows_down():
    start, end = np.zeros(6), np.full(6, 0.5)
    leg = Leg(CheckedPath(ARM, np.array([start, end])), np.array([0.5]), np.array([0]))
    track, move = Track(leg, 1.0), JointMove(start, end, 2 * leg.duration(1.0), 2 * ARM.ramp)
    for now in np.arange(0, move.duration, 0.02):
        track.add(now, now, move.at(now), np.zeros(9))
        if track.due(0.5) <= now + 0.02:
            break
    assert track.due(0.5) == pytest.approx(move.duration / 2, abs=0.025)


@settings(max_examples=5)
@given(st.integers(0, 1000), st.sampled_from(["arm", "gantry", "cylinder"]), st.floats(0.6, 1))
def test_a_flown_route_passes_each_pose_once_and_closely(seed, kind, kept):
    gantry = {"positioner": {"kind": "gantry", "distance_mm": 60}, "axes": {"polarisation": {}}}
    robot, *_ = build_devices(load_config().changed(**gantry if kind == "gantry" else {}))
    if kind == "cylinder":
        poses = cylindrical_grid(AUT(), 15e9, radius=0.06, length=0.05, arc=0.5).poses
    else:
        poses = planar_grid(AUT(), 15e9, size=(0.2, 0.01), distance=0.06).poses
    random = np.random.default_rng(seed)
    poses = poses[random.permutation(len(poses))[: int(kept * len(poses))]]
    legs = [leg for line in robot.route(poses, period=0.04).lines.values() for leg in line]
    assert sorted(stop for leg in legs for stop in leg.stops) == list(range(len(poses)))
    assert len(legs) < 0.7 * len(poses)
    for leg in legs:
        start, end = leg.path.waypoints
        passed = robot.machine.pose(start + np.outer(leg.marks, end - start))
        assert abs(passed.position - poses[leg.stops].position).max() < STRAY * 0.03
        assert len(leg.marks) == 1 or np.diff(leg.marks).min() * leg.cruise / leg.share(0.04) > 0.0399
        assert kind != "gantry" or np.sum(abs(end - start) > 1e-6) <= 1
