from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar.analysis import (
    AUT,
    Dipole,
    InputError,
    Pattern,
    Poses,
    Scan,
    read_probe,
    read_scan,
    transform,
    write_scan,
)
from nearfar.analysis.core.frames import dot, tilt_matrix, unit
from nearfar.analysis.core.probes import IDEAL
from nearfar.analysis.geometry.quadrature import by_count
from nearfar.analysis.pattern.error_model import complex_normal
from nearfar.analysis.transforms.sources import problem
from nearfar.analysis.transforms.sources.box import Box
from nearfar.analysis.transforms.sources.convolution import Convolution
from nearfar.analysis.transforms.sources.coupling import coupling_matrix
from nearfar.analysis.transforms.sources.mesh import box_mesh, filled_mesh
from nearfar.analysis.transforms.sources.multipoles import Multipoles, Shell
from nearfar.devices import Sweep, sim
from nearfar.plans import box_grid, cylindrical_grid, planar_grid

F = 30e9
ONE = Sweep(F, F, 1)
HORN = AUT((0.032, 0.022, 0.01))
GRIDS = {
    "plane": planar_grid(HORN, F, size=0.09, distance=0.03),
    "tilted": planar_grid(HORN, F, size=0.1, distance=0.04, tilt=(0.3, 1)),
    "cylinder": cylindrical_grid(HORN, F, radius=0.04, length=0.12, arc=1.5),
    "box": box_grid(HORN, F, size=0.08, distance=0.03),
}


def measured(grid, **faults):
    simulation = sim.SimulatedRange(sim.horn(), **faults)
    return replace(simulation.scan(GRIDS[grid].poses, ONE), aut=HORN), simulation.pattern(ONE.frequencies)


@pytest.fixture(scope="module")
def plane():
    return measured("plane", noise_db=-75)


@pytest.mark.parametrize(
    ("name", "method", "truth", "cone", "limit", "dbi", "tolerance"),
    [
        ("horn_planar", "equivalence", "horn_far", 40, -37, 17.212, 0.2),
        ("array_planar", "equivalence", "array_far", 50, -33, 18.68, 0.4),
        ("horn_planar", "auto", "horn_far", 50, -50, 17.212, 0.05),
        ("horn_box", "auto", "horn_far", 60, -42, 17.212, 0.1),
        ("array_planar", "auto", "array_far", 60, -48, 18.68, 0.2),
        ("horn_cap", "auto", "horn_far", 40, -40, 19.124, 0.1),
    ],
)
def test_against_independent_solvers(reference, name, method, truth, cone, limit, dbi, tolerance):
    pattern = transform(reference.scan(name), method)
    assert reference.error_db(pattern, truth, cone) < limit
    assert pattern.directivity_dbi() == pytest.approx(dbi, abs=tolerance)
    assert method == "equivalence" or (pattern.method, pattern.warnings) == ("sources", ())


@pytest.mark.parametrize(
    ("method", "probe", "limit"),
    [
        ("sources", "probe_wr28_far.csv", -42),
        ("sources", "WR28", -32),
        ("equivalence", "probe_wr28_far.csv", -32),
    ],
)
def test_probe_compensation_against_an_independent_solver(reference, monkeypatch, method, probe, limit):
    monkeypatch.chdir(reference.folder)
    scan = reference.scan("horn_probe")
    assert reference.error_db(transform(scan, method, probe=probe), "horn_far", 40, fit=True) < limit
    assert reference.error_db(transform(scan, method), "horn_far", 40, fit=True) > -29


@pytest.mark.parametrize("grid", GRIDS)
def test_any_surface_with_a_real_probe(grid, error_db):
    scan, truth = measured(grid, probe=read_probe("wr28"))
    assert error_db(transform(scan), truth, 30) < -50
    if grid == "box":  # so close to the aperture, its rays do not come from the origin
        return
    ideal = transform(measured(grid)[0], "equivalence")
    plain, compensated = (
        error_db(transform(scan, "equivalence", probe=p), ideal, 30, fit=True) for p in ("ideal", None)
    )
    assert compensated < plain - (
        0 if grid == "cylinder" else 2
    )  # on a cylinder the probe mostly faces the AUT


@settings(max_examples=10)
@given(
    st.sampled_from(list(GRIDS)),
    st.sampled_from([IDEAL, Dipole(0.005), read_probe("wr28")]),
    st.integers(0, 2**32),
)
def test_matrix_and_convolution_are_the_fields_of_the_currents(grid, probe, seed):
    random, box = np.random.default_rng(seed), Box.of((0.02, 0.01, 0.005))
    mesh = box_mesh(box, 0.01) + filled_mesh(box, 0.01, budget=0)
    poses = GRIDS[grid].poses[::23].turned(tilt_matrix(*random.uniform(0, 0.3, 2)))
    unknowns, values = complex_normal(random, len(mesh)), complex_normal(random, len(poses))
    matrix = coupling_matrix(poses, mesh, probe.currents(F))
    currents = mesh.currents(F, unknowns, np.eye(3))
    simulation = sim.SimulatedRange(
        sim.Antenna(currents.position, *currents.moments, 0 * currents.position[:, 0]), probe=probe
    )
    ratio = matrix @ unknowns / simulation.scan(poses, ONE).values[:, 0]
    assert ratio == pytest.approx(abs(ratio[0]), rel=1e-3)
    fast = Convolution(poses, mesh, probe.currents(F))
    for got, want in (
        (fast.forward(unknowns), matrix @ unknowns),
        (fast.transposed(values), values @ matrix),
    ):
        assert np.linalg.norm(got - want) < 3e-3 * np.linalg.norm(want)


@pytest.mark.parametrize("probe", [IDEAL, read_probe("wr28")])
def test_multipoles_are_the_matrix_at_any_distance_outside_the_currents(probe):
    random, mesh = np.random.default_rng(0), box_mesh(Box.of((0.03, 0.01, 0.02)), 0.01)
    rays = unit(random.normal(size=(60, 3)))
    poses = Poses.of(random.uniform(0.065, 0.3, (60, 1)) * rays, unit(np.cross(rays, [1, 2, 3])), -rays)
    unknowns, values, probe = complex_normal(random, len(mesh)), complex_normal(random, 60), probe.currents(F)
    fast = Multipoles(poses, mesh, probe, Shell.between(poses, mesh, probe))
    matrix = coupling_matrix(poses, mesh, probe)
    for got, want in (fast.forward(unknowns), matrix @ unknowns), (fast.transposed(values), values @ matrix):
        assert np.linalg.norm(got - want) < 5e-4 * np.linalg.norm(want)
    assert Shell.between(replace(poses, position=0.03 * rays), mesh, probe) is None


def test_a_sphere_is_iterated_by_multipoles_and_its_tip_offset_found(error_db, monkeypatch):
    monkeypatch.setattr(problem, "MAX_DENSE", 0)
    monkeypatch.setattr(problem, "MAX_ENTRIES", 0)
    monkeypatch.setattr(problem, "Blockwise", None)
    monkeypatch.setattr(problem, "MAX_CELLS", 0)
    antenna, grid = sim.aperture(0.015, 0.015, F), by_count("fibonacci", 700)
    rays = grid.directions
    across = unit(np.cross(rays, np.random.default_rng(0).normal(size=rays.shape)))
    poses = Poses.of(0.1 * rays, [across, np.cross(rays, across)], -rays)
    values = dot(antenna.currents(F).field(poses.position + 3e-4 * poses.polarisation), poses.polarisation)
    pattern = transform(Scan(poses, [F], values, AUT((0.015, 0.015, 0.003))), "sources")
    assert [found.code for found in pattern.findings] == ["tip-offset"]
    assert error_db(pattern, antenna.pattern(F), 180) < -45


@pytest.mark.parametrize("cells", [np.inf, 0])
def test_the_iterative_solver_with_either_operator(plane, error_db, monkeypatch, cells):
    monkeypatch.setattr(problem, "MAX_DENSE", 0)
    monkeypatch.setattr(problem, "MAX_CELLS", cells)
    monkeypatch.setattr(problem, "MAX_ENTRIES", 0)
    monkeypatch.setattr(problem, "CELL_COST", 1e-9)
    monkeypatch.setattr(Shell, "between", lambda *_: None)
    pattern = transform(plane[0], "sources")
    assert error_db(pattern, plane[1], 40) < -45
    assert (
        abs(pattern.directivity_dbi() - plane[1].directivity_dbi()) < pattern.uncertainty().two_sided_db < 0.6
    )


def test_auto_says_what_it_chose(plane):
    assert "size is known" in transform(plane[0]).reason
    unknown = transform(replace(plane[0], aut=AUT()))
    assert (unknown.method, "size is unknown" in unknown.reason) == ("sources", True)


def test_mistakes_are_named(plane, error_db):
    scan, truth = plane
    assert "time convention" in transform(replace(scan, values=scan.values.conj())).warnings[0]
    small = transform(replace(scan, aut=AUT((0.018, 0.012, 0.01))))
    assert "check the size" in small.warnings[0]
    assert error_db(small, truth, 40) < -40
    further = Poses.of(scan.poses.position * [1, 1, 2.5], scan.poses.polarisation)
    assert "the distance" in " ".join(transform(replace(scan, poses=further)).warnings)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda scan: replace(scan[::9], aut=AUT((0.06, 0.06, 0.01))), "too few"),
        (lambda scan: scan[:19], "one line"),
        (lambda scan: replace(scan[::79], aut=AUT()), "too few for any antenna"),
        (lambda scan: replace(scan, aut=AUT((0.1, 0.1, 0.1), (1.5, 0))), "inside the AUT's box"),
        (lambda scan: replace(scan, aut=AUT((32, 22, 43))), "check the units"),
        (lambda scan: replace(scan, values=0 * scan.values), "field is zero"),
    ],
)
def test_what_cannot_give_a_pattern_is_refused(plane, change, words):
    with pytest.raises(InputError, match=words):
        transform(change(plane[0]), "sources")


def test_a_hole_in_a_surface_is_not_valid():
    scan = measured("box")[0]
    sides = transform(scan[scan.poses.look[:, 2] == 0], "equivalence")
    assert sides.valid([0, 1.25], np.pi / 2).tolist() == [False, True]


@pytest.mark.parametrize("method", ["sources", "equivalence"])
def test_each_cause_shows_in_its_own_share_of_the_uncertainty(method):
    def doubt(known=None, **faults):
        return transform(replace(measured("plane", **faults)[0], **known or {}), method).uncertainty()

    quiet, noisy = doubt(noise_db=-65), doubt(noise_db=-45)
    assert noisy.pattern_db["noise"] - quiet.pattern_db["noise"] == pytest.approx(
        20 if method == "equivalence" else 15, abs=3
    )  # a fit damps more as the noise grows
    assert quiet.directivity_db["drift"] is None
    assert "drift (not measured)" in quiet.not_covered
    stated = doubt({"position_error": 2e-4, "drift_limit": (0.2, 0.2)}, noise_db=-70)
    assert stated.pattern_db["position"] > quiet.pattern_db["noise"] + 10
    assert stated.pattern_db["drift"] == pytest.approx(-24, abs=6)
    assert stated.total_directivity_db > quiet.total_directivity_db


def test_the_fit_notices_position_errors_that_nobody_stated():
    scan = measured("plane", position_error=1e-4)[0]
    seen, stated = (
        transform(replace(scan, position_error=known)).uncertainty().pattern_db["position"]
        for known in (None, 1e-4)
    )
    assert seen == pytest.approx(stated, abs=4)


def test_probe_models():
    for frequency in (26.5e9, 33e9, 40e9):
        gain = Pattern([read_probe("wr28").currents(frequency)]).directivity_dbi()
        assert gain == pytest.approx(10 * np.log10(21.6 * frequency / 1e9 * 7.112e-3), abs=0.3)
    assert Pattern([Dipole(0.0049965).currents(F)]).directivity_dbi() == pytest.approx(2.15, abs=0.01)
    assert read_probe("waveguide:7.112,3.556").name == "wr28"
    with pytest.raises(InputError, match="cut off"):
        read_probe("wr28").currents(10e9)
    for name in ("wr29", "dipole:-1", "waveguide:3", "horn.csv"):
        with pytest.raises(InputError, match=name.split(":")[0]):
            read_probe(name)


def test_a_table_remembers_its_probe(reference, tmp_path):
    scan = reference.scan("horn_probe")
    write_scan(replace(scan, probe=read_probe("wr28")), tmp_path / "a.csv")
    assert read_scan(tmp_path / "a.csv").probe == read_probe("wr28")
    write_scan(replace(scan, probe=read_probe(reference.folder / "probe_wr28_far.csv")), tmp_path / "b.csv")
    with pytest.raises(InputError, match="give its pattern with `probe=`"):
        transform(read_scan(tmp_path / "b.csv"))
