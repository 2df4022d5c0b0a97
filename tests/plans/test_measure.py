import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar.analysis import AUT, InputError, InstrumentError, Poses, transform
from nearfar.analysis.core.units import C0
from nearfar.analysis.evaluation.sufficiency import ErrorEstimate, Outcome
from nearfar.analysis.geometry.shape import Geometry
from nearfar.devices import sim
from nearfar.plans import (
    Grid,
    cylindrical_grid,
    measure,
    measure_grid,
    planar_grid,
    pose_scan,
    preflight,
    resume_scan,
    spherical_grid,
)
from nearfar.plans.grids.minimal_patches import SampledPatch
from nearfar.plans.grids.patches import CapShape, CylinderShape, PlaneShape
from nearfar.plans.kinds import KINDS
from nearfar.plans.scans import make_grid

SMALL = {
    "vna": {"points": 1},
    "aut": {"size_mm": [17, 13, 2]},
    "simulation": {"antenna": "aperture", "aperture_mm": [16, 12]},
}
CONE = np.radians(40)


def small(**simulation):
    return SMALL | {"simulation": SMALL["simulation"] | simulation}


def codes(findings):
    return {found.code: found for found in findings}


def test_far_away_the_modes_are_those_of_the_aperture():
    aut, cap = AUT((40.0, 30.0, 0.0)), CapShape(1e6)
    modes = SampledPatch(cap, cap.circle(0.3), aut, C0).modes
    assert modes == pytest.approx(np.pi * 41 * 31 * np.sin(0.3) ** 2, rel=0.01)


@settings(max_examples=8)
@given(
    st.sampled_from([PlaneShape, CylinderShape, CapShape]),
    st.floats(2, 5),
    st.floats(0.5, 5),
    st.floats(0.4, 1.1),
)
def test_a_patch_is_valid_in_its_cone_and_leaves_no_gap(kind, width, height, cone):
    aut = AUT((width, height, 0.5))
    shape = kind(kind(0).extent(aut, cone) + 3)
    patch = SampledPatch(shape, shape.outline(aut, cone), aut, C0)
    places = patch.spread([patch.count(cone)])
    assert patch.is_covered_by(places)
    assert not patch.is_covered_by(places[places[:, 0] > 0])
    assert Geometry(shape.poses(places), aut).surface.region.half_angle == pytest.approx(cone, abs=0.07)


@pytest.mark.parametrize(
    ("grid", "keywords"),
    [(planar_grid, {"distance": 0.03, "size": 0.14}), (cylindrical_grid, {"radius": 0.05, "length": 0.14})],
)
def test_minimal_planes_and_cylinders(grid, keywords, sample, error_db):
    aut, horn = AUT((0.032, 0.022, 0.01)), sim.horn(0.03, 0.02, 30e9)
    even, minimal = (grid(aut, 30e9, kind=kind, **keywords).poses for kind in ("even", "minimal"))
    assert len(minimal) < len(even) / 4
    pattern = transform(sample(horn, minimal, 30e9, size=aut.size))
    assert pattern.warnings == ()
    assert error_db(pattern, horn.pattern(30e9), 45) < -45
    assert pattern.region.half_angle > Geometry(even, aut).surface.region.half_angle - 0.01
    with pytest.raises(InputError, match="takes no step"):
        grid(aut, 30e9, kind="minimal", step=0.01, **keywords)


def test_a_minimal_cap_does_not_ask_for_more_poses(sample):
    aut = AUT((0.032, 0.022, 0.043))
    poses = spherical_grid(aut, 30e9, kind="minimal", radius=0.174).poses
    assert transform(sample(sim.horn(0.03, 0.02, 30e9), poses, 30e9, size=aut.size)).warnings == ()


def test_the_first_batch_meets_the_request(bench, error_db):
    lab = bench(**small(noise_db=-90))
    lab.RE(measure(lab.vna, lab.robot, cone=CONE, error=-45))
    start, pattern = lab.last("start"), transform(lab.builder().scan())
    assert len(lab.builder()) == start["num_points"]
    assert (pattern.warnings, codes(pattern.findings)["error-met"].figures["wanted_db"]) == ((), -45)
    assert error_db(pattern, lab.simulation.pattern(pattern.frequencies), 40) < -45
    foreseen = start["nearfar"]["preflight"]
    times = {one["surface"]: one["duration_s"] for one in foreseen["alternatives"]}
    assert len(times) == 3
    assert foreseen["duration_s"] == times[foreseen["surface"]] == min(times.values())
    with pytest.raises(InputError, match="complete"):
        lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))


def test_a_pose_of_the_reserve_that_is_out_of_bounds_does_not_prevent_resuming(bench):
    lab = bench(**SMALL)
    heights = [0.05, -0.001, 0.06, 0.07]  # the second is inside the AUT
    pairs = (Poses.of((0, 0, z), along) for z in heights for along in ((1, 0, 0), (0, 1, 0)))
    grid = Grid(Poses.join(*pairs), "measure", {"batches": [1, 2, 4], "cone": CONE, "error": -40})
    lab.break_after(3)
    with pytest.raises(InstrumentError):
        lab.RE(pose_scan(lab.vna, lab.robot, grid))
    lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))
    assert sorted(one["data"]["pose_index"] for one in lab.builder().events("primary")) == [0, 1, 4, 5, 6, 7]


def test_it_resumes_goes_on_and_stops_at_the_noise(bench):
    lab = bench(**small(noise_db=-50))
    lab.break_after(30)
    with pytest.raises(InstrumentError):
        lab.RE(measure(lab.vna, lab.robot, cone=CONE, error=-45, surface="plane"))
    assert "incomplete" in codes(lab.builder().scan().warnings)
    lab.RE(resume_scan(lab.vna, lab.robot, list(lab.documents)))
    assert len(lab.builder()) / 2 in lab.last("start")["plan_args"]["batches"][1:-1]
    assert codes(lab.builder().scan().warnings)["error-not-met"].figures["cause"] == "noise"


@pytest.mark.parametrize(
    ("now", "before", "room", "outcome"),
    [
        (ErrorEstimate(-46, -47, Outcome.NOISE), None, 3, Outcome.MET),
        (ErrorEstimate(-46, -47, Outcome.TOO_FEW), None, 3, Outcome.GO_ON),
        (ErrorEstimate(-30, -30, Outcome.NOISE), None, 3, Outcome.GO_ON),
        (ErrorEstimate(-43, -43, Outcome.NOISE), ErrorEstimate(-42), 2, Outcome.GO_ON),
        (ErrorEstimate(-43, -60, Outcome.UNSEEN), ErrorEstimate(-42), 2, Outcome.UNSEEN),
        (ErrorEstimate(-35, -35, Outcome.NOISE), ErrorEstimate(-20), 2, Outcome.GO_ON),
        (ErrorEstimate(-44, -44, Outcome.NOISE), ErrorEstimate(-20), 1, Outcome.NOISE),
    ],
)
def test_it_gives_up_only_when_more_samples_cannot_help(now, before, room, outcome):
    assert now.outcome(-45, before, room) == outcome


def test_flown_it_is_quicker_and_as_good(bench, error_db):
    lab = bench(**small(noise_db=-90))
    lab.RE(measure(lab.vna, lab.robot, cone=CONE, surface="plane", fly=True))
    pattern = transform(lab.builder().scan())
    assert (pattern.warnings, "error-met" in codes(pattern.findings)) == ((), True)
    assert error_db(pattern, lab.simulation.pattern(pattern.frequencies), 40) < -45
    stepped = measure_grid(lab.vna, lab.robot, cone=CONE, surface="plane")
    flown = lab.last("start")["nearfar"]["preflight"]["duration_s"]
    assert flown < 0.7 * preflight(lab.vna, lab.robot, stepped).duration


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"error": 40}, "in dB under the peak"),
        ({"cone": 4}, "at most 180"),
        ({"surface": "cone"}, "not one of"),
        ({"cone": np.radians(95), "surface": "plane"}, "degrees at most"),
    ],
)
def test_refusals(bench, keywords, cause):
    lab = bench(**SMALL)
    with pytest.raises(InputError, match=cause):
        measure_grid(lab.vna, lab.robot, **keywords)


def test_advice_on_a_dish_and_a_patch(bench):
    lab = bench(vna={"start_ghz": 12, "stop_ghz": 12, "points": 1}, aut={"size_mm": [300, 300, 100]})
    vna, robot = lab.vna, lab.robot
    found = codes(preflight(vna, robot, planar_grid(robot.aut, 12e9, distance=0.15, size=0.02)).findings)
    assert found["distance"].level == "info"
    assert found["aut-through-table"].figures["through_table_mm"] == pytest.approx(25)
    cap = make_grid(KINDS["spherical"], vna, robot, {"kind": "fibonacci", "count": 20})
    assert cap.settings["radius"] < 1
    robot.aut, vna.sweep = AUT((0.06, 0.06, 0.005)), type(vna.sweep)(2.4e9, 2.4e9, 1)
    cap = make_grid(KINDS["spherical"], vna, robot, {"kind": "minimal", "radius": 0.15})
    checked = preflight(vna, robot, cap)
    assert not checked.summary()["in_far_field"]
    assert set(codes(checked.warnings)) == {"simulation-mismatch"}
