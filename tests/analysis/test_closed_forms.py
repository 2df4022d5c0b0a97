"""Amplitude and phase against textbook formulas, written out here without nearfar's own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfc

from nearfar.analysis import AUT, Currents, InputError, Pattern, Poses, Scan, transform
from nearfar.analysis.core.fourier import fourier_sum, roughly
from nearfar.analysis.core.frames import direction, spherical_basis, tilt_matrix
from nearfar.analysis.geometry.cells import _lattice_cells, _voronoi_cells
from nearfar.analysis.geometry.quadrature import by_count
from nearfar.devices import sim
from nearfar.plans import planar_grid

F, ETA = 10e9, 376.730313
LAMBDA = 299792458 / F
K = 2 * np.pi / LAMBDA
THETA, PHI = np.meshgrid(np.radians(np.arange(0, 181, 6)), np.radians(np.arange(0, 360, 15)), indexing="ij")
U, V = np.sin(THETA) * np.cos(PHI), np.sin(THETA) * np.sin(PHI)
DIPOLES = {
    (1, 0, 0): [-np.cos(THETA) * np.cos(PHI), np.sin(PHI)],
    (0, 1, 0): [-np.cos(THETA) * np.sin(PHI), -np.cos(PHI)],
    (0, 0, 1): [np.sin(THETA), 0 * PHI],
}


def dipole_far_field(axis):
    return 1j * K * ETA / (4 * np.pi) * np.array(DIPOLES[axis])


def array_far_field():
    return dipole_far_field((0, 1, 0)) * (1 + 2 * np.cos(np.pi * U)) * (1 + 2 * np.cos(np.pi * V))


def aperture_far_field(side):
    shape = (1 + np.cos(THETA)) * np.sinc(side * U / LAMBDA) * np.sinc(side * V / LAMBDA)
    return 1j * K * side**2 / (4 * np.pi) * shape * np.array([np.sin(PHI), np.cos(PHI)])


def worst(pattern, want, cone=180):
    error = np.linalg.norm(np.array(pattern.field(THETA, PHI)) - want, axis=0)
    return error[np.radians(cone) + 1e-9 >= THETA].max() / np.linalg.norm(want, axis=0).max()


CASES = {
    **{f"dipole along {axis}": (sim.dipole(axis), dipole_far_field(axis)) for axis in DIPOLES},
    "shifted dipole": (
        sim.dipole((0, 1, 0), (0.05, 0, 0)),
        dipole_far_field((0, 1, 0)) * np.exp(0.05j * K * U),
    ),
    "array": (sim.dipole_array((3, 3), LAMBDA / 2), array_far_field()),
    "aperture": (sim.aperture(5 * LAMBDA, 5 * LAMBDA, F), aperture_far_field(5 * LAMBDA)),
}


@pytest.mark.parametrize("name", CASES)
def test_models_radiate_their_closed_form(name):
    antenna, want = CASES[name]
    assert worst(antenna.pattern(F), want) < 1e-5


@pytest.mark.parametrize("name", CASES)
def test_planar_transform_gives_the_closed_form(name, sample):
    antenna, want = CASES[name]
    poses = planar_grid(AUT(), F, size=50 * LAMBDA, distance=1.5 * LAMBDA, step=0.4 * LAMBDA).poses
    # A dipole's field hardly falls along the plane. Fading it out far from the axis stands in for an infinite
    # plane, where a hard edge would add a wave of its own at -19 dB.
    fade = erfc((np.hypot(*poses.position[:, :2].T) / LAMBDA - 17) / 3.5) / 2
    scan = Scan(poses, [F], sample(antenna, poses, F).values * fade[:, None])
    assert worst(transform(scan, "equivalence"), want, cone=42) < 1e-3


def test_near_field_of_a_dipole_has_every_term():
    r, theta = 0.3 * LAMBDA, 0.9
    wave, x = ETA * np.exp(-1j * K * r) / (4 * np.pi * r), 1 / (1j * K * r)
    radial, along_theta = (
        2 * wave * np.cos(theta) / r * (1 + x),
        1j * K * wave * np.sin(theta) * (1 + x + x**2),
    )
    want = radial * direction(theta, 0) + along_theta * direction(theta + np.pi / 2, 0)
    assert np.allclose(Currents(F, [0, 0, 0], [0, 0, 1]).field(r * direction(theta, 0)), want, rtol=1e-7)


def test_near_field_of_a_magnetic_dipole():
    r, theta = 0.3 * LAMBDA, 0.9
    want = -1j * K * np.exp(-1j * K * r) / (4 * np.pi * r) * np.sin(theta) * (1 + 1 / (1j * K * r))
    assert np.allclose(Currents(F, [0, 0, 0], None, [0, 0, 1]).field(r * direction(theta, 0)), [0, want, 0])


@given(st.integers(0, 2**32))
def test_the_field_at_a_great_radius_is_the_far_field(seed):
    random = np.random.default_rng(seed)
    moments = random.normal(size=(2, 300, 3, 2)) @ [1, 1j]
    currents = Currents(
        F, random.normal(0, 0.02, (300, 3)), moments[0] / ETA, moments[1], tilt_matrix(0.4, 1)
    )
    towards, radius = direction(THETA, PHI).reshape(-1, 3), 3e4
    far = currents.far_field(towards)
    assert (
        abs(currents.field(radius * towards) * radius * np.exp(1j * K * radius) - far).max()
        < 1e-4 * abs(far).max()
    )


def test_figures_of_a_short_dipole():
    pattern = sim.dipole((0, 1, 0)).pattern(F)
    assert pattern.peak().directivity == pytest.approx(1.5, rel=1e-6)
    assert pattern.peak().power == pytest.approx(ETA * np.pi / (3 * LAMBDA**2), rel=1e-6)


def test_figures_of_the_uniform_aperture():
    figures = CASES["aperture"][0].pattern(F).summary()["frequencies"][0]
    assert figures["directivity_dbi"] == pytest.approx(25.12, abs=0.005)
    assert figures["peak_theta_deg"] == 0
    # sinc(5 sin t) (1 + cos t) / 2: half power at 5.069 degrees, and a first lobe of -13.44 dB.
    assert figures["beamwidth_horizontal_deg"] == pytest.approx(10.137, abs=0.03)
    assert figures["beamwidth_vertical_deg"] == pytest.approx(10.137, abs=0.03)
    assert figures["side_lobe_db"] == pytest.approx(-13.44, abs=0.02)
    assert figures["cross_polar_db"] < -90


@given(st.floats(0.05, 0.9), st.floats(0, 6.2))
def test_the_peak_is_found_between_samples(theta, phi):
    pattern = sim.aperture(4 * LAMBDA, 3 * LAMBDA, F).tilted((theta, phi)).pattern(F)
    assert np.linalg.norm(pattern.peak().direction - direction(theta, phi)) < 3e-4
    assert pattern.peak().intensity == pytest.approx((12 * LAMBDA) ** 2 / (2 * ETA), rel=1e-4)


@pytest.mark.parametrize(("lag", "hand", "other"), [(-1j, "rhcp", "lhcp"), (1j, "lhcp", "rhcp")])
def test_circular_hands_follow_the_ieee(lag, hand, other):
    pattern = sim.aperture(3 * LAMBDA, 3 * LAMBDA, F, (1, 0.8 * lag, 0)).pattern(F)
    parts = pattern.components(0, 0, basis="circular")
    assert abs(parts[other] / parts[hand]) == pytest.approx(0.2 / 1.8)
    assert pattern.polarisation == hand
    assert pattern.beam().axial_ratio_db == pytest.approx(-20 * np.log10(0.8), abs=1e-3)


def test_each_ludwig_definition_has_its_purely_polarised_source():
    dipole, huygens = sim.dipole((0, 1, 0)).pattern(F), sim.aperture(0.01, 0.01, F).pattern(F)
    assert abs(dipole.components(0.7, 0.6, basis="ludwig2")["azimuth"]) < 1e-9
    assert abs(huygens.components(0.7, 0.6, basis="ludwig3")["horizontal"]) < 1e-12
    loop = Pattern([Currents(F, [0, 0, 0], None, [1, 0, 0])]).components(0.7, 0.6, basis="ludwig1")
    assert abs(loop["x"]) < 1e-12 < abs(loop["y"])
    for basis in ("spherical", "ludwig1", "ludwig2", "ludwig3", "circular", "co-cross"):
        total = np.linalg.norm(list(dipole.components(0.7, 0.6, basis=basis).values()))
        assert total == pytest.approx(np.linalg.norm(dipole.field(0.7, 0.6)))


@pytest.fixture(scope="module")
def horn_scan(sample):
    return sample(
        sim.horn(), planar_grid(AUT(), 30e9, size=0.14, distance=0.025).poses, 30e9, size=(0.03, 0.02, 0)
    )


@given(st.floats(0, 1.4), st.floats(0, 6.2), st.floats(0, 6.2))
def test_turning_antenna_and_plane_together_turns_the_pattern(horn_scan, theta, phi, roll):
    turn = tilt_matrix(theta, phi) @ tilt_matrix(np.pi, roll / 2) @ tilt_matrix(np.pi, 0)
    turned = transform(Scan(horn_scan.poses.turned(turn), [30e9], horn_scan.values), "equivalence")
    towards = direction(THETA[:12], PHI[:12])
    want = transform(horn_scan, "equivalence").vector(towards) @ turn.T
    assert abs(turned.vector(towards @ turn.T) - want).max() < 2e-3 * abs(want).max()


@given(st.integers(0, 2**32))
def test_sample_order_and_probe_sense_do_not_matter(horn_scan, error_db, seed):
    random = np.random.default_rng(seed)
    scan, sign = horn_scan[random.permutation(len(horn_scan))], random.choice([-1, 1], (len(horn_scan), 1))
    flipped = Scan(Poses.of(scan.poses.position, scan.poses.polarisation * sign), [30e9], scan.values * sign)
    assert error_db(transform(flipped, "equivalence"), transform(horn_scan, "equivalence"), 60) < -100


def test_polarisations_that_turn_from_place_to_place(horn_scan, sample, error_db):
    old = horn_scan.poses
    turn = np.exp(1j * np.arctan2(old.position[:, 1], old.position[:, 0]).round(6)) * (
        old.polarisation @ [1, 1j, 0]
    )
    poses = Poses.of(old.position, np.column_stack([turn.real, turn.imag, 0 * turn.real]))
    got = transform(sample(sim.horn(), poses, 30e9), "equivalence")
    assert error_db(got, transform(horn_scan, "equivalence"), 60) < -80


def test_recorded_positions_are_used(horn_scan, sample, error_db):
    old = horn_scan.poses
    poses = Poses.of(
        old.position + np.random.default_rng(1).normal(0, 5e-4, old.position.shape), old.polarisation
    )
    scan, want = sample(sim.horn(), poses, 30e9), transform(horn_scan, "equivalence")
    nominal = error_db(transform(Scan(old, [30e9], scan.values), "equivalence"), want, 30)
    assert error_db(transform(scan, "equivalence"), want, 30) < nominal - 6


@given(st.integers(0, 2**32))
def test_a_grid_with_position_errors_has_the_cells_of_scattered_points(seed):
    random, lines = np.random.default_rng(seed), np.arange(15.0)
    points = np.stack(np.meshgrid(lines, lines), axis=-1).reshape(-1, 2) + random.normal(0, 0.02, (225, 2))
    quick, general = _lattice_cells(points), _voronoi_cells(points)
    assert (quick.rim == general.rim).all()
    assert abs(quick.area - general.area)[~quick.rim].max() < 0.3 * abs(general.area - 1).max()
    assert quick.step == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_small_position_errors_leave_no_trace_once_recorded(sample, error_db, seed):
    random, antenna = np.random.default_rng(seed), sim.aperture(0.02, 0.02, 30e9).steered((0.3, seed))
    even = planar_grid(AUT(), 30e9, size=0.2, step=0.0048, distance=0.03).poses
    senses = random.choice([-1, 1], (len(even), 1))
    poses = Poses.of(even.position + random.normal(0, 1.5e-4, (len(even), 3)), senses * even.polarisation)
    exact, recorded = (transform(sample(antenna, p, 30e9), "equivalence") for p in (even, poses))
    assert error_db(recorded, exact, 60) < -50


def test_a_large_sparse_sphere_is_judged_only_as_finely_as_its_samples_resolve(sample):
    grid, antenna = by_count("fibonacci", 300), sim.aperture(0.03, 0.03, 30e9)
    poses = Poses.of(grid.directions, spherical_basis(grid.theta, grid.phi), -grid.directions)
    pattern = transform(sample(antenna, poses, 30e9, size=(0.03, 0.03, 0)), "equivalence")
    assert pattern.sources[0].radius < 0.05
    assert "undersampled" in [found.code for found in pattern.findings]
    low, high = pattern.summary()["frequencies"][0]["directivity_interval_dbi"]
    assert low < antenna.pattern(30e9).directivity_dbi() < high


def test_electric_currents_swap_the_obliquity_factors(horn_scan):
    electric, magnetic, both = (
        np.array(transform(horn_scan, "equivalence", currents=kind).field(0.5, 0.8))
        for kind in ("electric", "magnetic", "huygens")
    )
    assert np.allclose(electric / magnetic, [np.cos(0.5), 1 / np.cos(0.5)])
    assert np.allclose(both, (electric + magnetic) / 2)


def test_valid_region_is_the_classical_one(horn_scan):
    pattern = transform(horn_scan, "equivalence")
    for phi, side in ((0, 0.03), (np.pi / 2, 0.02)):
        edge = np.arctan((0.14 - side) / 0.05)
        assert pattern.valid([edge - 1e-4, edge + 1e-4], phi).tolist() == [True, False]


def test_doubts_are_warned_of(horn_scan, sample):
    assert transform(horn_scan, "equivalence").warnings == ()
    small = sample(sim.horn(), planar_grid(AUT(), 30e9, size=0.06, distance=0.05, step=0.006).poses, 30e9)
    pattern = transform(small[: len(small) // 2], "equivalence")
    for words in ("assumed to be zero", "edge is only", "over half a wavelength", "size is unknown"):
        assert words in " ".join(pattern.warnings)
    assert pattern.beam().cross_polar_db is None


@pytest.mark.parametrize(("rows", "words"), [(slice(3), "too few"), (slice(20), "one line")])
def test_too_little_is_refused(horn_scan, rows, words):
    with pytest.raises(InputError, match=words):
        transform(horn_scan[rows], "equivalence")


@given(st.integers(0, 2**32), st.sampled_from([20, 3000]))
def test_rough_sums_keep_two_digits_and_end_with_their_block(seed, count):
    random = np.random.default_rng(seed)
    points, waves = random.uniform(-0.02, 0.02, (count, 3)), random.uniform(-500, 500, (400, 3))
    strengths = random.normal(size=(count, 2, 2)) @ [1, 1j]
    exact = np.exp(1j * waves @ points.T) @ strengths
    with roughly():
        assert abs(fourier_sum(points, strengths, waves) - exact).max() < 1e-2 * abs(exact).max()
    assert abs(fourier_sum(points, strengths, waves) - exact).max() < 2e-5 * abs(exact).max()


@given(
    st.integers(0, 2**32),
    st.sampled_from([(900, 1, 1), (30, 41, 1), (1, 40, 25), (12, 13, 14)]),
    st.sampled_from([0, 1e-4]),
)
def test_a_lattice_sums_as_any_points_do(seed, shape, jitter):
    random = np.random.default_rng(seed)
    nodes = np.indices(shape).reshape(3, -1).T
    points = random.uniform(-0.1, 0.1, 3) + nodes[
        random.integers(0, len(nodes), 2 * len(nodes))
    ] * random.uniform(1e-3, 2e-2, 3)
    points[0, np.argmax(shape)] += jitter
    waves, strengths = random.uniform(-500, 500, (1500, 3)), random.normal(size=(len(points), 2, 2)) @ [1, 1j]
    exact = np.exp(1j * waves[:100] @ points.T) @ strengths
    assert abs(fourier_sum(points, strengths, waves)[:100] - exact).max() < 2e-5 * abs(exact).max()


@given(st.integers(0, 2**32), st.sampled_from([(1, 300, 1e-12), (7, 300, 1e-12), (7, 1500, 1e-6)]))
def test_points_that_share_their_coordinates_are_summed_by_axes(seed, case):
    layers, count, error = case
    random = np.random.default_rng(seed)
    ticks = [random.uniform(-0.02, 0.02, count) for count in (12, 10, layers)]
    points = np.column_stack([random.choice(along, 300) for along in ticks])  # some come twice
    waves, strengths = random.uniform(-500, 500, (count, 3)), random.normal(size=(300, 6, 2)) @ [1, 1j]
    exact = np.exp(1j * waves @ points.T) @ strengths
    assert abs(fourier_sum(points, strengths, waves) - exact).max() < error * abs(exact).max()
