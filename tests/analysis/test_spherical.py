import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y

from nearfar.analysis import AUT, Currents, InputError, Pattern, Poses, Scan, read_scan, transform
from nearfar.analysis.core.frames import Z, angles, direction, dot, spherical_basis, tilt_matrix, unit
from nearfar.analysis.core.probes import Waveguide, named_probe
from nearfar.analysis.core.units import C0, ETA, wavenumber
from nearfar.analysis.geometry.shape import Geometry
from nearfar.analysis.pattern.directivity import intensity, quadrature
from nearfar.analysis.plots.modes import plot_modes
from nearfar.analysis.transforms.fit import Fit
from nearfar.analysis.transforms.spherical import SphericalWaves, expand
from nearfar.analysis.transforms.spherical.grid import GridFit
from nearfar.analysis.transforms.spherical.harmonics import orders
from nearfar.analysis.transforms.spherical.sampling import sampling_of
from nearfar.devices import sim

F = 30e9
WAVELENGTH = C0 / F
ARRAY = sim.dipole_array((3, 2), 0.005, (1, 2, 0.5)).steered((0.4, 1.0))
SIZE = (0.01, 0.005, 0)
SCATTER = unit(np.random.default_rng(1).normal(size=(300, 3)))


def rings(theta, count, repeat=False):
    return direction(np.array(theta)[:, None], np.arange(count + repeat) * 2 * np.pi / count).reshape(-1, 3)


def equiangular(steps, cap=180):
    return rings([t for t in np.linspace(0, np.pi, steps + 1) if t <= np.radians(cap + 0.01)], 2 * steps)


def gauss(count):
    return rings(np.arccos(np.polynomial.legendre.leggauss(count)[0]), 2 * count)


def fibonacci(count):
    i = np.arange(count)
    return direction(np.arccos(1 - (2 * i + 1) / count), i * np.pi * (3 - np.sqrt(5)))


def facing(rays, radius=0.06, turns=(0, np.pi / 2), twist=0.0):
    along_theta, along_phi = spherical_basis(*angles(rays))
    chi = (np.array(turns)[:, None] + twist)[..., None]
    return Poses.of(
        np.reshape(radius, (-1, 1)) * rays, np.cos(chi) * along_theta + np.sin(chi) * along_phi, -rays
    )


def said(pattern, words):
    return any(words in text for text in pattern.warnings)


def noisy(scan, level):
    noise = np.random.default_rng(0).normal(size=(len(scan), 1, 2)) @ [1, 1j] / np.sqrt(2)
    return replace(scan, values=scan.values + level * abs(scan.values).max() * noise)


GRIDS = {
    "equiangular": equiangular(16),
    "no poles": rings(np.arange(1, 16) * np.pi / 16, 32),
    "repeated meridian": rings(np.linspace(0, np.pi, 17), 32, repeat=True),
    "gauss": gauss(15),
    "tilted": gauss(15) @ tilt_matrix(0.7, 2.0).T,
    "fibonacci": fibonacci(400),
    "jittered": unit(equiangular(16) + np.random.default_rng(0).normal(0, 0.003, (17 * 32, 3))),
    "points missing": np.delete(equiangular(24), [300, 611], axis=0),
    "random": unit(np.random.default_rng(0).normal(size=(1500, 3))),
}


@pytest.mark.parametrize("size", [SIZE, None])
@pytest.mark.parametrize("grid", GRIDS)
def test_any_whole_sphere_gives_the_exact_far_field(grid, size, sample, error_db):
    rays, random = GRIDS[grid], np.random.default_rng(0)
    poses = facing(rays, twist=random.uniform(0, 6, len(rays)))
    pattern = transform(sample(ARRAY, poses[random.permutation(len(poses))], F, size=size))
    assert (pattern.method, pattern.warnings) == ("spherical", ())
    assert error_db(pattern, ARRAY.pattern(F), 180) < -80
    assert pattern.details[0]["residual_db"] < -80


@pytest.mark.parametrize("turns", [(0, np.pi / 2), (0.3,)])
@pytest.mark.parametrize("rays", [*list(GRIDS.values())[:5], equiangular(16, cap=160)])
def test_an_exact_grid_is_fitted_as_any_other_poses_are(rays, turns):
    random = np.random.default_rng(0)
    spun = rays @ Rotation.from_rotvec(0.1 * Z).as_matrix()
    poses = facing(spun, turns=turns, twist=random.uniform(0, 6, len(rays)))
    sampling = sampling_of(Geometry(poses[random.permutation(len(poses))]))
    quick, general = sampling.fit(12), replace(sampling, crossed=False).fit(12)
    assert (type(quick), type(general)) == (GridFit, Fit)
    signal = sampling.padded(random.normal(size=(len(poses), 2)) @ [1, 1j])
    amplitudes = general.solve(signal, 1e-9, 500)
    assert quick.solve(signal, 1e-9, 500) == pytest.approx(amplitudes, abs=1e-5)
    assert quick.expansion.synthesise(amplitudes) == pytest.approx(
        general.expansion.synthesise(amplitudes), abs=1e-6
    )


def test_recorded_positions_are_not_moved_on_to_a_grid():
    for direction_off in np.eye(3)[1:]:
        rays = equiangular(16)
        rays[256] = unit(rays[256] + 1e-4 * direction_off)
        assert Geometry(facing(rays)).layout.grid is None


def test_polarisations_need_not_be_at_right_angles(sample, error_db):
    pattern = transform(sample(ARRAY, facing(gauss(15), turns=(0, 0.8)), F))
    assert error_db(pattern, ARRAY.pattern(F), 180) < -80


@pytest.mark.parametrize(
    ("s", "m", "n"), [(1, 0, 1), (2, 1, 1), (1, -3, 4), (2, 3, 5), (2, -2, 7), (1, 97, 150)]
)
def test_each_wave_is_hansens_pattern_function(s, m, n):
    q = np.zeros((2, 2 * abs(m) + 1, n + 1), complex)
    q[s - 1, m, n] = 1 + 2j
    theta, phi = angles(SCATTER)
    value, gradient = sph_harm_y(n, m, theta, phi, diff_n=1)
    slope, turn = gradient[:, 0], 1j * m * value / np.sin(theta)
    k = np.array([-1j * turn, 1j * slope] if s == 1 else [slope, turn]) * (-1j) ** n / np.sqrt(n * (n + 1))
    got = np.array(Pattern([SphericalWaves(F, q)]).field(theta, phi))
    assert got == pytest.approx((np.sqrt(ETA) * (1 + 2j) * k).conj(), abs=1e-4)


def test_a_short_dipole_along_z_is_one_tm_wave():
    q = expand(sim.dipole((0, 0, 1)).pattern(F)).coefficients
    want = np.zeros((2, 3, 2))
    want[1, 0, 1] = -wavenumber(F) * np.sqrt(ETA / (6 * np.pi))
    assert q == pytest.approx(want, abs=1e-3)


@given(st.integers(1, 12), st.integers(0, 2**16))
def test_waves_keep_their_power_and_turn_with_their_field(degree, seed):
    random = np.random.default_rng(seed)
    q = random.normal(size=(2, 2 * degree + 1, degree + 1, 2)) @ [1, 1j]
    grid, solid_angle = quadrature(degree, Z, np.pi)
    waves = SphericalWaves(F, q * (np.arange(degree + 1) >= np.maximum(abs(orders(degree)), 1)[:, None]))
    assert np.sum(intensity(Pattern([waves]).vector(grid)) * solid_angle) == pytest.approx(waves.power)
    turn = tilt_matrix(*random.uniform(0, 3, 2))
    assert waves.turned(turn).far_field(SCATTER @ turn.T) == pytest.approx(
        waves.far_field(SCATTER) @ turn.T, abs=1e-3
    )
    assert waves.far_field(SCATTER[:5]) == pytest.approx(waves.far_field(SCATTER)[:5], abs=1e-3)


def test_a_source_far_off_the_origin_is_expanded_whole(error_db):
    truth = sim.dipole((1, 1, 0), (0.1, 0.05, -0.12)).pattern(F)
    waves = expand(truth)
    assert waves.degree > 100
    assert error_db(Pattern([waves]), truth, 180) < -70


@pytest.mark.parametrize(
    "q", [np.ones((2, 3, 2)), np.zeros((2, 2, 3)), np.zeros((3, 2)), np.full((2, 1, 2), np.nan)]
)
def test_meaningless_coefficients_are_refused(q):
    with pytest.raises(InputError, match="coefficients"):
        SphericalWaves(F, q)


def probed(probe, poses):
    """By reciprocity, from the exact fields at the probe's elements."""
    elements, aut = probe.currents(F), ARRAY.currents(F)
    dual = Currents(F, aut.position, magnetic=aut.electric)  # its electric field is -H
    position, electric, magnetic = (
        v @ poses.axes.swapaxes(1, 2) for v in (elements.position, *elements.moments)
    )
    position = position + poses.position[:, None]
    values = dot(aut.field(position), electric) + dot(dual.field(position), magnetic)
    return Scan(poses, [F], values.sum(axis=1), AUT(SIZE), probe=probe)


def test_the_probe_is_corrected_and_its_higher_orders_are_reported(error_db):
    scan = probed(named_probe("wr28"), facing(gauss(15), 0.04))
    corrected = transform(scan)
    assert error_db(corrected, ARRAY.pattern(F), 180) < -60
    assert error_db(transform(scan, probe="ideal"), ARRAY.pattern(F), 180, fit=True) > -50
    assert not corrected.warnings
    assert said(transform(probed(Waveguide(0.04, 0.004), facing(gauss(15), 0.025))), "higher orders")


def test_recorded_radial_errors_are_corrected_or_reported(sample, error_db):
    rays = gauss(15)
    stray = np.random.default_rng(0).uniform(-1, 1, len(rays))
    pattern = transform(sample(ARRAY, facing(rays, 0.06 + 5e-4 * stray), F, size=SIZE))
    assert error_db(pattern, ARRAY.pattern(F), 180) < -55
    assert not pattern.warnings
    wide = sim.dipole_array((2, 2), 0.015)
    assert said(transform(sample(wide, facing(rays, 0.022 + 9e-4 * stray), F), "spherical"), "stray")


def test_auto_leaves_a_sphere_that_is_too_rough_to_sources(sample, error_db):
    rays, horn = gauss(18), sim.horn()
    radius = 0.032 + 1.4e-3 * np.random.default_rng(0).uniform(-1, 1, len(rays))
    scan = sample(horn, facing(rays, radius), F, size=(0.032, 0.022, 0.005))
    assert [found.code for found in transform(scan, "spherical").findings] == ["off-sphere"]
    pattern = transform(scan)
    assert pattern.method == "sources" and error_db(pattern, horn.pattern(F), 60) < -45


@pytest.mark.parametrize("rays", [equiangular(36, cap=155), fibonacci(1500)[:1430]])
def test_a_missing_back_cap_is_allowed_with_a_warning(rays, sample, error_db):
    horn = sim.horn()
    pattern = transform(sample(horn, facing(rays, 0.1), F, size=(0.03, 0.02, 0)))
    assert pattern.method == "spherical" and said(pattern, "not measured")
    assert pattern.valid(np.radians([130, 170]), 0).tolist() == [True, False]
    assert error_db(pattern, horn.pattern(F), 130) < -50


@pytest.mark.parametrize(
    "poses",
    [
        facing(equiangular(18, cap=120)),
        facing(-equiangular(18, cap=155)),
        facing(fibonacci(600)[:300]),
        facing(gauss(8), np.linspace(0.05, 0.08, 128)),
        Poses.of(0.06 * gauss(8)),
    ],
)
def test_other_scans_are_sent_to_sources(poses, sample):
    with pytest.raises(InputError, match="method='sources'"):
        transform(sample(ARRAY, poses, F), "spherical")


def test_the_degree_stops_at_the_noise_and_the_uncertainty_covers_it(sample, error_db):
    pattern = transform(noisy(sample(ARRAY, facing(equiangular(30)), F), 1e-2))
    assert 5 <= pattern.details[0]["degree"] <= 12 and not pattern.warnings
    doubt, truth = pattern.uncertainty(), ARRAY.pattern(F)
    assert 0 < doubt.total_pattern_db - error_db(pattern, truth, 180) < 10
    assert abs(pattern.directivity_dbi() - truth.directivity_dbi()) < doubt.total_directivity_db < 0.1


@pytest.mark.parametrize("size", [(0.03, 0.02, 0), None])
@pytest.mark.parametrize("rays", [gauss(9), rings(np.linspace(0, np.pi, 31), 10)])
def test_undersampling_is_reported(rays, size, sample):
    assert said(transform(sample(sim.horn(), facing(rays), F, size=size), "spherical"), "undersampled")


def test_power_that_the_samples_do_not_resolve_is_counted(sample):
    aperture, stray = sim.aperture(0.05, 0.04, F), sim.dipole((1, 0, 1), (0.03, 0.04, -0.03))
    antenna = aperture + stray.weighted(
        np.sqrt(0.2 * aperture.pattern(F).peak().power / stray.pattern(F).peak().power)
    )
    pattern, truth = transform(sample(antenna, facing(gauss(25), 0.4), F)), antenna.pattern(F).peak()
    assert said(pattern, "undersampled")
    assert pattern.sources[0].mode_power.sum() < 0.95 * truth.power
    assert pattern.peak().power == pytest.approx(truth.power, rel=0.02)


def test_modes_are_filtered_about_the_boresight(sample, error_db):
    tilt = (0.5, 1.0)
    scan = sample(ARRAY.tilted(tilt), facing(gauss(15)), F, tilt=tilt)
    want = expand(ARRAY.pattern(F)).filtered(4, 1).turned(tilt_matrix(*tilt))
    assert error_db(transform(scan, degree=4, order=1), Pattern([want]), 180) < -50
    assert said(transform(scan, degree=40), "only degree 14")
    for bad in ({"degree": 0}, {"degree": 2.5}, {"order": -1}, {"degree": 3, "method": "sources"}):
        with pytest.raises(InputError, match=next(iter(bad))):
            transform(scan, **bad)


def test_one_polarisation_and_the_opposite_time_convention_are_reported(sample):
    assert said(transform(sample(ARRAY, facing(gauss(15), turns=[0]), F)), "one polarisation")
    scan = sample(sim.horn(), facing(gauss(24)), F)
    assert not transform(scan).warnings
    assert said(transform(replace(scan, values=scan.values.conj())), "time convention")


@pytest.mark.parametrize("beam", [0, 20])
@pytest.mark.parametrize("rays", [gauss(27), fibonacci(2999)])
def test_a_five_wavelength_aperture_from_few_samples(rays, beam):
    truth = sim.aperture(5 * WAVELENGTH, 5 * WAVELENGTH, F).steered((np.radians(beam), 0.6)).pattern(F)
    poses = facing(rays, 100.0)
    pattern = transform(Scan(poses, [F], dot(truth.vector(-poses.look), poses.polarisation)))
    assert pattern.method == "spherical"
    assert pattern.peak().directivity == pytest.approx(truth.peak().directivity, rel=0.005)


@pytest.mark.parametrize(
    ("rays", "radius", "size", "method"),
    [
        (gauss(10), 0.1, (0.03, 0.02, 0), "sources"),
        (gauss(10), 0.1, (0.1, 0.1, 0), "direct"),
        (equiangular(24, cap=60), 0.1, (0.03, 0.02, 0), "sources"),
        (equiangular(24, cap=60), 0.5, (0.03, 0.02, 0), "sources"),
        (fibonacci(48)[:12], 10.0, (0.1, 0.1, 0), "direct"),
        (equiangular(24, cap=60), 0.1, None, "sources"),
        (equiangular(24, cap=60), 1.0, None, "sources"),
    ],
)
def test_auto_on_sparse_spheres_and_caps(rays, radius, size, method, sample):
    pattern = transform(sample(sim.horn(), facing(rays, radius), F, size=size))
    assert pattern.method == method and pattern.reason


def test_a_plane_is_transformed_without_scipy(reference):
    code = (
        "import sys; from nearfar.analysis import read_scan, transform;"
        "transform(read_scan(sys.argv[1]), 'equivalence'); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, reference.folder / "horn_planar.csv"]).returncode == 0


def test_an_independent_solvers_array(reference):
    pattern = transform(reference.scan("array_sphere"))
    assert reference.error_db(pattern, "array_far", 180) < -46
    assert pattern.directivity_dbi() == pytest.approx(18.68, abs=0.02)
    assert not pattern.warnings
    by_degree = plot_modes(pattern).axes[1].lines[0].get_ydata()
    assert np.sum(10 ** (by_degree / 10)) == pytest.approx(1)


def test_a_measured_reflector(public):
    pattern = transform(read_scan(public / "reflector_sphere" / "reflector_8ghz.csv"))
    assert pattern.directivity_dbi() == pytest.approx(27.7, abs=0.15)


def test_the_command_filters_and_draws_the_modes(cli, reference, tmp_path):
    done = cli(
        "transform", reference.folder / "array_sphere.csv", "--degree 14 --order 12 --json --plots", tmp_path
    )
    assert (done.json["method"], done.json["frequencies"][0]["degree"]) == ("spherical", 14)
    assert (tmp_path / "modes.png").stat().st_size > 10_000
