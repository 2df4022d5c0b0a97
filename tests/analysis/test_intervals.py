"""The intervals of the beam's figures, the band and the gain are results, so count how often they hold."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearfar.analysis import AUT, Currents, Pattern, Poses, Scan, measure_gain, transform
from nearfar.analysis.core.frames import X, Y, direction, spherical_basis
from nearfar.analysis.core.units import C0, ETA
from nearfar.analysis.pattern.error_model import complex_normal
from nearfar.analysis.pattern.intervals import directivity_text, interval_text
from nearfar.analysis.plots import plot_cuts
from nearfar.analysis.sphere import by_count

pytestmark = pytest.mark.filterwarnings("ignore::nearfar.analysis.NearfarWarning")
FIGURES = ("horizontal_width", "vertical_width", "side_lobe_db", "cross_polar_db")
THETA, PHI = (g.ravel() for g in np.meshgrid(np.linspace(0, np.pi, 15), np.arange(28) * np.pi / 14))
SPHERE = Poses.of(4 * direction(THETA, PHI), spherical_basis(THETA, PHI), -direction(THETA, PHI))


def noisy(seed, noise_db=-40):
    """A 4 x 4 array with random weights and a little cross-polarisation, at a wavelength of 1 m, and its scan."""
    random = np.random.default_rng(seed)
    x, y = (g.ravel() for g in np.meshgrid(*[np.arange(4) * 0.45 - 0.675] * 2))
    weights = 1 + 0.1 * complex_normal(random, 16)[:, None]
    antenna = Currents(C0, np.column_stack([x, y, 0 * x]), weights * (Y + 0.05 * X), -ETA * weights * X)
    values = np.sum(antenna.field(SPHERE.position) * SPHERE.polarisation, axis=1)
    values += 10 ** (noise_db / 20) * abs(values).max() * complex_normal(random, len(values))
    aut = AUT((1.4, 1.4, 0), polarisation="vertical")
    return Pattern([antenna], aut=aut), Scan(SPHERE, [C0], values, aut, "field")


@pytest.fixture(scope="module")
def measured():
    return transform(noisy(0)[1], "spherical")


def test_the_intervals_hold_and_are_not_idle():
    held, used, towards, scans = Counter(), {}, by_count("fibonacci", 300).directions, 8
    for seed in range(scans):
        truth, scan = noisy(seed)
        found = transform(scan, "spherical")
        (low, high), row = found.beam_interval(), found.summary()["frequencies"][0]
        shares = {}  # of the way from the result to the interval's end
        for name in FIGURES:
            value, true, *ends = (getattr(beam, name) for beam in (found.beam(), truth.beam(), low, high))
            if name.endswith("_db"):
                value, true, *ends = 10 ** (np.array([value, true, *ends]) / 20)
            shares[name] = (true - value) / (ends[int(true > value)] - value)
        apart = np.degrees(np.arccos(truth.peak().direction @ found.peak().direction))
        shares["direction"] = apart / row["peak_error_deg"]
        gain, true_gain = (measure_gain(pattern, input_power=1e6) for pattern in (found, truth))
        shares["gain"] = abs(10 * np.log10(gain.realised / true_gain.realised) / gain.uncertainty_db)[0]
        error = np.linalg.norm(found.vector(towards) - truth.vector(towards), axis=1)
        band = found.error(towards) * np.linalg.norm(found.vector(found.peak().direction))
        shares["band"] = np.quantile(error / band, 0.95)
        held.update(name for name, share in shares.items() if share <= 1)
        used = {name: max(share, used.get(name, 0)) for name, share in shares.items()}
    assert all(held[name] >= scans - 1 for name in used), held
    assert min(used.values()) > 0.15, used


def test_the_gain_takes_the_errors_of_both_scans_and_of_the_standard(measured):
    alone = measured.uncertainty().level_db
    gain = measure_gain(measured, reference=measured, reference_gain_dbi=10, standard_accuracy_db=0.3)
    half = np.sqrt(2 * alone**2 + 0.3**2)
    assert gain.summary()["frequencies"][0]["realised_gain_interval_dbi"] == pytest.approx(
        [10 - half, 10 + half]
    )
    unstated = measure_gain(measured, reference=measured, reference_gain_dbi=10).summary()["not_covered"]
    assert len(unstated) == len(gain.summary()["not_covered"]) + 1


def test_a_level_in_the_noise_has_no_lower_end():
    row = transform(noisy(0, -22)[1], "spherical").summary()["frequencies"][0]
    assert row["cross_polar_interval_db"][0] is None
    assert interval_text(row, "cross_polar_db").startswith("under ")


def test_a_scan_that_is_all_rim_has_a_wide_interval_and_no_nan():
    x, y = np.meshgrid(np.arange(-3, 4) * 0.5, [-0.25, 0.25])
    poses = Poses.of(np.stack([x, y, 0 * x + 3], axis=-1))
    scan = Scan(poses, [C0], Currents(C0, [0, 0, 0], Y).field(poses.position) @ Y)
    (row,) = transform(scan, "equivalence").summary()["frequencies"]
    low, high = row["directivity_interval_dbi"]
    assert low == pytest.approx(0) and row["directivity_dbi"] < high < np.inf
    assert directivity_text(row).startswith("0.00 to ")


def test_only_a_measured_pattern_has_a_band(measured):
    model = replace(measured, model=None)
    assert model.beam_interval() is None
    assert [len(plot_cuts(pattern).axes[0].collections) for pattern in (measured, model)] == [4, 0]


@given(st.floats(-50, 50), st.floats(0, 3))
def test_an_interval_is_rounded_outwards(low, width):
    row = {"directivity_interval_dbi": [low, low + width], "back_power_percent": 10.0}
    words = directivity_text(row).split()
    assert low - 0.01 <= float(words[0]) <= low + 1e-7
    assert low + width - 1e-7 <= float(words[2]) <= low + width + 0.01
    assert "10 % unseen" in " ".join(words)
