from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearfar.analysis import AUT, InputError, Poses, plots, transform
from nearfar.analysis.core.frames import Z
from nearfar.analysis.core.units import db20
from nearfar.analysis.evaluation.diagnostics import field_on_plane, grid_points, phase_centre
from nearfar.analysis.evaluation.elements import find_elements
from nearfar.analysis.geometry.region import Region
from nearfar.devices.sim.antennas import aperture, dipole, dipole_array, horn

F, PITCH = 30e9, 0.005
ARRAY = dipole_array((8, 8), PITCH)
OPENING = aperture(0.05, 0.05, F)
BEAM = OPENING.weighted(np.cos(np.pi * OPENING.position[:, :2] / 0.05).prod(axis=1) ** 2)
TAPER = np.outer(*[[0.26, 0.52, 0.81, 1, 1, 0.81, 0.52, 0.26]] * 2)


def without(*dead, weights=1.0):
    weights = np.ones((8, 8)) * weights
    for row, column in dead:
        weights[column, row] = 0
    return ARRAY.weighted(weights)


@pytest.mark.parametrize(("z", "tilt"), [(0.02, None), (0.06, (0.3, 1.0))])
def test_the_field_on_a_plane_is_the_exact_near_field(z, tilt):
    antenna = BEAM.steered((0.2, 0.5)).shifted((0.004, 0, 0))
    plane = field_on_plane(antenna.pattern(F), z=z, tilt=tilt, size=(0.08, 0.06), step=0.005)
    exact = antenna.currents(F).field(plane.points)
    assert db20(abs(plane.field @ plane.axes.T - exact).max() / abs(exact).max()) < -50


def test_a_dead_element_is_found_from_a_scan(sample):
    x = np.linspace(-0.07, 0.07, 31)
    points = grid_points(x, x, 0.03).reshape(-1, 3)
    poses = Poses.join(Poses.of(points), Poses.of(points, (1, 0, 0)))
    for dead in ([], [[5, 2]], [[0, 7]]):
        pattern = transform(sample(without(*dead), poses, F, size=(0.04, 0.04, 0)), "equivalence")
        found = find_elements(pattern, (8, 8), PITCH)
        assert np.argwhere(found.dead).tolist() == dead
        assert not found.warnings
    ring = plots.plot_aperture(field_on_plane(pattern), found).axes[0].lines[-1]
    assert ring.get_xydata() == pytest.approx(np.array([[17.5, -17.5]]))


@given(st.integers(0, 7), st.integers(0, 7), st.booleans(), st.floats(0, 0.5))
def test_any_dead_element_is_found_in_a_tapered_steered_tilted_array(row, column, tapered, steer):
    antenna = without((row, column), weights=TAPER if tapered else 1).steered((steer, 1)).tilted((0.3, 2))
    pattern = replace(antenna.pattern(F), aut=AUT(tilt=(0.3, 2), polarisation="vertical"))
    assert np.argwhere(find_elements(pattern, (8, 8), PITCH).dead).tolist() == [[row, column]]


def test_excitations_and_a_dead_patch():
    weights = np.array([[1, 1j], [0.7, 1], [1, -1]])
    found = find_elements(
        dipole_array((3, 2), (0.007, 0.008)).weighted(weights).pattern(F), (3, 2), (0.007, 0.008)
    )
    assert found.excitation / found.excitation[0, 0] == pytest.approx(weights.T, abs=0.01)
    patch = [[row, column] for row in range(3) for column in range(3)]
    assert np.argwhere(find_elements(without(*patch).pattern(F), (8, 8), PITCH).dead).tolist() == patch


def test_a_doubtful_fit_warns():
    pattern = ARRAY.pattern(F)
    assert "unexplained" in find_elements(pattern, (4, 4), PITCH).warnings[0]
    narrow = replace(pattern, region=Region.cone(Z, np.radians(20)))
    assert "too narrow" in find_elements(narrow, (8, 8), PITCH).warnings[0]


@given(st.tuples(*[st.floats(-0.1, 0.1)] * 3))
def test_the_phase_centre_of_a_displaced_source(offset):
    centre = phase_centre(dipole_array((4, 4), PITCH).shifted(offset).pattern(F))
    assert centre.position == pytest.approx(offset, abs=1e-6)
    assert centre.residual < 1e-4


def test_a_horn_has_its_phase_centre_inside_and_no_exact_one():
    centre = phase_centre(horn(flare=0.05).pattern(F))
    assert -0.05 < centre.position[2] < -0.002
    assert centre.residual > 1e-3


def test_bad_planes_and_arrays_are_named():
    pattern = replace(ARRAY.pattern(F), region=Region.cone(Z, 1.0))
    for options, text in (
        ({"size": -1}, "positive size"),
        ({"z": np.nan}, "finite"),
        ({"z": 50}, "check the units"),
        ({"step": 1e-7}, "points"),
        ({"tilt": (np.pi, 0)}, "faces away"),
    ):
        with pytest.raises(InputError, match=text):
            field_on_plane(pattern, **options)
    for count, pitch, text in (((1, 1), 1, "whole"), ((2.5, 2), 1, "whole"), ((2, 2), 0, "pitch")):
        with pytest.raises(InputError, match=text):
            find_elements(pattern, count, pitch)


def test_two_patterns_share_their_cuts():
    array = replace(ARRAY.pattern(F), aut=AUT(polarisation="vertical"))
    figure = plots.plot_cuts(array, other=dipole().pattern([20e9, F]), labels=("array", "dipole"))
    e_plane = next(axes for axes in figure.axes if "E-plane" in axes.get_title())
    curves = {line.get_label(): line.get_data() for line in e_plane.lines}
    assert np.interp(60, *curves["dipole"]) == pytest.approx(-6.02, abs=0.01)
    assert np.interp(60, *curves["array"]) < -20
