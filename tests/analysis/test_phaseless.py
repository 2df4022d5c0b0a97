"""The far field from magnitudes alone, against the exact fields of small model antennas."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearfar.analysis import AUT, InputError, Poses, Scan, transform, transform_many
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.frames import direction, spherical_basis
from nearfar.analysis.core.probes import IDEAL
from nearfar.analysis.pattern.error_model import complex_normal
from nearfar.analysis.plots import plot_near_field
from nearfar.analysis.transforms.phaseless.layers import Layers
from nearfar.analysis.transforms.sources.coupling import readings
from nearfar.devices import sim
from nearfar.plans.grids.magnitudes import magnitude_grid
from nearfar.plans.grids.surfaces import box_grid

F = 30e9
BOX = AUT((0.016, 0.012, 0.002))
POSES = magnitude_grid(BOX, F, distances=(0.015, 0.03, 0.055)).poses
MIDDLE, SLANTED = np.isclose(POSES.position[:, 2], 0.03), abs(POSES.polarisation).max(axis=1) < 0.9
SLANT = sim.aperture(0.015, 0.011, F, (0.6, 0.8, 0)).steered((0.2, 1.0))


def measured(antenna, poses=POSES, frequencies=(F,)):
    """With noise 60 dB under the peak."""
    values = np.column_stack([readings(antenna.currents(f), poses, IDEAL) for f in frequencies])
    noise = complex_normal(np.random.default_rng(0), values.size).reshape(values.shape)
    return Scan(poses, frequencies, values + 1e-3 * abs(values).max() * noise, BOX, "magnitude")


def error_db(pattern, antenna, frequency=F):
    """The largest in the valid region, but for the common phase."""
    rays = direction(*np.meshgrid(np.arange(0, 1.5, 0.05), np.arange(0, 6.3, 0.2))).reshape(-1, 3)
    rays = rays[pattern.region.contains(rays)]
    got, true = pattern.vector(rays, frequency), antenna.pattern(frequency).vector(rays)
    got = got * np.exp(1j * np.angle(np.vdot(got, true)))
    return 20 * np.log10(np.linalg.norm(got - true, axis=1).max() / np.linalg.norm(true, axis=1).max())


def warned(pattern):
    return {found.code for found in pattern.findings if found.level != "info"}


def test_a_slanted_steered_beam_across_a_band_within_the_stated_error():
    band = (28e9, F)
    pattern = transform(measured(SLANT, frequencies=band))
    assert pattern.method == "phaseless" and not warned(pattern)
    for frequency, row in zip(band, pattern.summary()["frequencies"], strict=True):
        error = error_db(pattern, SLANT, frequency)
        assert error < -35
        assert error - 2 < row["pattern_error_db"] < error + 15
        low, high = row["directivity_interval_dbi"]
        assert low < SLANT.pattern(frequency).directivity_dbi() < high


def test_samples_without_noise_state_a_small_error():
    values = readings(SLANT.currents(F), POSES, IDEAL)
    pattern = transform(Scan(POSES, [F], values, BOX, "magnitude"))
    assert error_db(pattern, SLANT) - 2 < pattern.uncertainty().total_pattern_db < -30


def test_without_samples_at_45_degrees_the_solution_is_not_unique_and_the_error_says_so():
    pattern = transform(measured(SLANT, POSES[~SLANTED]))
    assert warned(pattern) == {"polarisations-untied", "not-unique"}
    assert pattern.uncertainty().total_pattern_db > max(error_db(pattern, SLANT) - 2, -6)


def test_a_linear_probe_cannot_tell_the_hand_of_a_circular_polarisation():
    x, y = (sim.aperture(0.015, 0.011, F, along) for along in np.eye(3)[:2])
    currents = x.currents(F), y.currents(F)
    values = readings(currents[0], POSES, IDEAL) + 1j * readings(currents[1], POSES, IDEAL)
    values += 3e-2 * abs(values).max() * complex_normal(np.random.default_rng(0), len(values))
    assert "not-unique" in warned(transform(Scan(POSES, [F], values, BOX, "magnitude")))


def test_powers_in_place_of_amplitudes_on_two_surfaces_are_doubted():
    scan = measured(SLANT, POSES[~MIDDLE])
    assert {"two-surfaces", "poor-fit"} <= warned(transform(replace(scan, values=scan.values**2)))


def test_what_cannot_give_a_phase_is_refused_with_the_reason():
    scan = measured(SLANT)
    faces = box_grid(BOX, F, size=0.05, distance=0.015).poses
    for bad, reason in (
        (scan[MIDDLE], "one surface"),
        (measured(SLANT, faces), "one surface"),
        (scan[MIDDLE].warned(Finding("incomplete", "so far")), "not yet covered a second surface"),
        (replace(scan, aut=AUT()), "give `aut_size=`"),
        (replace(scan, aut=AUT((0.1, 0.1, 0))), "too few"),
        (replace(scan, values=0 * scan.values), "zero"),
    ):
        with pytest.raises(InputError, match=reason):
            transform(bad)


def test_spheres_are_surfaces_too():
    theta, phi = (grid.ravel() for grid in np.meshgrid(np.arange(0.1, 1.3, 0.2), np.arange(16) * np.pi / 8))
    rays, basis = direction(theta, phi), spherical_basis(theta, phi)
    poses = Poses.join(*(Poses.of(r * rays, along, -rays) for r in (0.02, 0.035, 0.07) for along in basis))
    pattern = transform(measured(SLANT, poses))
    assert error_db(pattern, SLANT) < min(-30, pattern.uncertainty().total_pattern_db + 2)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(0, 0.6), st.floats(0, 6), st.floats(0.3, 0.7))
def test_the_grid_makes_three_tied_surfaces_that_are_valid_to_the_angle(theta, phi, angle):
    aut = replace(BOX, tilt=(theta, phi))
    layers = Layers.of(magnitude_grid(aut, 10e9, angle=angle).poses, aut, 10e9)
    assert len(layers.rows) == 3 and not list(layers.findings())
    assert layers.region.half_angle > angle - 1e-6


@pytest.mark.parametrize("distances", [0.03, (0.03, 0.032, 0.09)])
def test_the_grid_refuses_planes_that_are_too_few_or_too_close(distances):
    with pytest.raises(InputError, match="two or more"):
        magnitude_grid(BOX, F, distances=distances)


def test_the_figure_has_a_row_for_each_surface_and_no_phase():
    titles = [
        axes.get_title(loc) for axes in plot_near_field(measured(SLANT)).axes for loc in ("left", "center")
    ]
    assert {title.split(",")[0] for title in titles if title} == {"z = 15 mm", "z = 30 mm", "z = 55 mm"}


def test_a_band_of_magnitudes_is_split_into_parallel_tasks(monkeypatch):
    def radiated(scan, settings):
        assert settings.method == "auto"  # which alone recovers the phase
        return replace(SLANT.pattern(scan.frequencies), method="phaseless")

    monkeypatch.setattr("nearfar.analysis.pipeline._radiate", radiated)
    monkeypatch.setattr("nearfar.analysis.stream.parallel.CHUNK", 1)
    monkeypatch.setattr("nearfar.analysis.stream.parallel._scheduler", lambda _: nullcontext("synchronous"))
    (pattern,) = transform_many([measured(SLANT, frequencies=(28e9, F))])
    assert pattern.frequencies.tolist() == [28e9, F]
