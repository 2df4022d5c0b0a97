"""Every figure of merit is held to a value found by brute force from a closed form, or to its stated bound."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.spatial.transform import Rotation

from nearfar.analysis import AUT, Currents, Pattern, Poses, transform
from nearfar.analysis.core.frames import X, Y, Z, direction
from nearfar.analysis.core.units import C0, ETA
from nearfar.analysis.geometry.region import Region
from nearfar.analysis.pattern.intervals import BOUNDS, bounds_note, figure_text, interval_text
from nearfar.analysis.pattern.summary import bearing
from nearfar.devices import sim

pytestmark = pytest.mark.filterwarnings("ignore::nearfar.analysis.NearfarWarning")
# The front hemisphere, in steps of half a degree or less.
FRONT = direction(np.radians(np.arange(0, 90.1, 0.5))[:, None], np.radians(np.arange(0, 360, 0.5)))


@dataclass
class Array:
    """Huygens elements at a wavelength of 1 m. Each is polarised along y, and by `leak` along x."""

    places: list
    tapers: list
    steer: np.ndarray
    leak: complex

    @classmethod
    def drawn(cls, random):
        counts = random.integers(1, 13), random.integers(3, 13)
        places = [(np.arange(n) - (n - 1) / 2) * random.uniform(0.4, 0.6) for n in random.permutation(counts)]
        tapers = [1 + random.uniform(0, 0.6) * np.cos(np.pi * x / (abs(x).max() or 1)) for x in places]
        steer = direction(np.radians(random.uniform(0, 40)), random.uniform(0, 2 * np.pi))
        return cls(places, tapers, steer, random.uniform(0.02, 0.3) * np.exp(1j * random.uniform(0.3, 2.8)))

    def pattern(self, region):
        position = np.stack(
            [*np.meshgrid(*self.places), np.zeros([len(x) for x in self.places[::-1]])], axis=-1
        )
        position = position.reshape(-1, 3)
        weights = (np.outer(*self.tapers[::-1]).ravel() * np.exp(-2j * np.pi * position @ self.steer))[
            :, None
        ]
        along = Y + self.leak * X
        currents = Currents(C0, position, weights * along, ETA * weights * np.cross(Z, along))
        return Pattern([currents], region=region, aut=AUT(polarisation="vertical"))

    def factor(self, axis, cosine):
        """Real, since the tapers are even."""
        return (
            np.cos(2 * np.pi * np.multiply.outer(cosine - self.steer[axis], self.places[axis]))
            @ self.tapers[axis]
        )

    def power(self, r):
        return (self.factor(0, r[..., 0]) * self.factor(1, r[..., 1]) * (1 + r[..., 2])) ** 2

    def peak(self):
        def lifted(uv):
            return np.append(uv, np.sqrt(max(1 - uv @ uv, 0)))

        start = self.steer[:2] * [len(x) > 1 for x in self.places]
        options = {"xatol": 1e-7, "fatol": np.inf, "initial_simplex": start + 0.02 * np.eye(3)[:, :2]}
        return lifted(
            minimize(lambda uv: -self.power(lifted(uv)), start, method="Nelder-Mead", options=options).x
        )

    def directivity_dbi(self):
        cosine, weights = np.polynomial.legendre.leggauss(80)
        mean = (
            self.power(direction(np.arccos(cosine)[:, None], np.arange(160) * np.pi / 80)).mean(axis=1)
            @ weights
            / 2
        )
        return 10 * np.log10(self.power(self.peak()) / mean)

    def half_power_points(self, across):
        """Their angles from the peak and their directions, in the plane that `across` spans at boresight."""
        peak, fine = self.peak(), np.radians(np.arange(0, 180, 0.1))
        side = Rotation.align_vectors(peak, Z)[0].apply(across)
        for sign in (1, -1):

            def towards(angle, sign=sign):
                return np.multiply.outer(np.cos(angle), peak) + sign * np.multiply.outer(np.sin(angle), side)

            def over_half(angle):
                return self.power(towards(angle)) / self.power(peak) - 0.5

            angle = brentq(over_half, 0, fine[np.argmax(over_half(fine) < 0)])
            yield angle, towards(angle)

    def beyond_first_nulls(self, r):
        offsets, beyond = np.linspace(0, 2, 4001), np.zeros(r.shape[:-1], bool)
        for axis in (0, 1):
            rising = np.diff(abs(self.factor(axis, self.steer[axis] + offsets))) > 1e-12
            if rising.any():
                beyond |= abs(r[..., axis] - self.steer[axis]) > offsets[rising.argmax()]
        return beyond


def test_random_steered_and_tapered_arrays():
    met = Counter()
    for seed in range(30):
        random = np.random.default_rng(seed)
        array = Array.drawn(random)
        peak = array.peak()
        cone = np.arccos(peak[2]) + np.radians(random.uniform(3, 45))
        # A cone, as a cap gives, or a pyramid, as a plane does.
        corners = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]) * np.tan(cone) + Z
        region = Region.cone(Z, cone) if seed % 2 else Region.through(corners, Z, np.zeros((1, 3)))
        (row,) = array.pattern(region).summary()["frequencies"]
        where = f"seed {seed}"

        assert row["directivity_dbi"] == pytest.approx(array.directivity_dbi(), abs=0.002), where
        found = direction(*np.radians([row["peak_theta_deg"], row["peak_phi_deg"]]))
        assert np.degrees(np.linalg.norm(found - peak)) < 0.1, where
        right, left = abs(1 + 1j * array.leak), abs(1 - 1j * array.leak)
        assert row["axial_ratio_db"] == pytest.approx(
            20 * np.log10((right + left) / abs(right - left)), abs=0.01
        )
        assert row["cross_polar_db"] == pytest.approx(20 * np.log10(abs(array.leak)), abs=0.02), where

        for key, across in (("beamwidth_horizontal_deg", X), ("beamwidth_vertical_deg", Y)):
            offsets, points = zip(*array.half_power_points(across), strict=True)
            if region.contains(np.array(points)).all():
                assert row[key] == pytest.approx(np.degrees(sum(offsets)), rel=0.002), where
                assert row[BOUNDS[key]] is None
            else:
                assert row[key] is None, where
                assert 0 < row[BOUNDS[key]] < np.degrees(sum(offsets)), where
            met["width", row[key] is None] += 1

        lobes = np.where(array.beyond_first_nulls(FRONT), array.power(FRONT) / array.power(peak), 1e-30)
        true_db, seen_db = 10 * np.log10([lobes.max(), lobes[region.contains(FRONT)].max()])
        if row["side_lobe_db"] is not None:
            assert row["side_lobe_db"] == pytest.approx(true_db, abs=0.25), where
            assert row["side_lobe_db"] == pytest.approx(seen_db, abs=0.05), where
            met["lobe"] += 1
        elif (bound := row["side_lobe_at_least_db"]) is not None:
            assert seen_db - 0.05 < bound < true_db + 0.05, where
            met["bound"] += 1
        else:
            assert seen_db < -40, where
            met["no lobe"] += 1
    assert len(met) == 5, met
    assert min(met.values()) >= 2, met


@pytest.mark.parametrize(("cone_deg", "cut"), [(20, True), (55, False)])
def test_a_cross_polar_lobe_that_the_edge_cuts_is_marked(cone_deg, cut):
    """In Ludwig's third definition, a dipole's is x y / (1 + z), and here an array's factor tapers it."""
    pattern = sim.dipole_array((3, 3), 0.45).pattern(C0)
    pattern = Pattern(pattern.sources, region=Region.cone(Z, np.radians(cone_deg)))
    x, y, z = np.moveaxis(FRONT[: 2 * cone_deg + 1], -1, 0)
    factor = (1 + 2 * np.cos(0.9 * np.pi * x)) * (1 + 2 * np.cos(0.9 * np.pi * y)) / 9
    beam = pattern.beam()
    assert beam.cross_polar_db == pytest.approx(20 * np.log10(abs(factor * x * y / (1 + z)).max()), abs=0.05)
    assert ("cross_polar_db" in beam.at_least) == cut


def test_the_curved_crest_of_a_steered_fan_beam_is_no_side_lobe():
    line = Array([np.arange(-7.5, 8) / 2, np.zeros(1)], [np.ones(16), np.ones(1)], direction(0.7, 0), 0)
    lobes = np.where(line.beyond_first_nulls(FRONT), line.power(FRONT), 0).max() / line.power(line.peak())
    assert line.pattern(Region()).beam().side_lobe_db == pytest.approx(10 * np.log10(lobes), abs=0.05)


def test_a_beam_that_points_backwards_keeps_its_planes():
    forwards = sim.aperture(3, 1.5, C0).pattern(C0)
    backwards = Pattern([forwards.sources[0].turned(Rotation.from_rotvec([0.002, 3.14, 0.002]).as_matrix())])
    assert backwards.beam().horizontal_width == pytest.approx(forwards.beam().horizontal_width, rel=0.002)


def test_a_scan_whose_edge_cuts_a_horns_side_lobe_gives_a_bound(sample):
    horn, (x, y) = sim.horn(), (g.ravel() for g in np.meshgrid(*[np.linspace(-0.044, 0.044, 25)] * 2))
    position = np.column_stack([x, y, np.full(x.size, 0.06)])
    poses = Poses.join(Poses.of(position, X, -Z), Poses.of(position, Y, -Z))
    pattern = transform(sample(horn, poses, 38.5e9), "equivalence", aut_size=(0.03, 0.02, 0))
    summary, true_db = pattern.summary(), horn.pattern(38.5e9).beam().side_lobe_db
    (row,) = summary["frequencies"]
    assert row["side_lobe_db"] is None
    assert row["side_lobe_interval_db"][0] < true_db
    assert row["side_lobe_interval_db"][1] is None
    assert pattern.beam_interval()[1].side_lobe_db == np.inf
    assert figure_text(row, "side_lobe_db", ".0f") == f">= {row['side_lobe_at_least_db']:.0f}"
    assert interval_text(row, "side_lobe_db").startswith("over -")
    assert "lower bound" in bounds_note(summary)


@pytest.mark.parametrize(
    ("theta", "phi", "error", "text"),
    [
        (0.03, 166, None, ""),
        (0.2, 166, 0.3, ""),
        (0.2, 166, 0.1, "166"),
        (25, 359.8, 40, "0"),
        (179.99, 20, None, ""),
    ],
)
def test_phi_is_shown_only_where_it_means_something(theta, phi, error, text):
    row = dict(
        zip(("peak_theta_deg", "peak_phi_deg"), bearing(direction(*np.radians([theta, phi]))), strict=True)
    )
    assert figure_text(row | {"peak_error_deg": error}, "peak_phi_deg", ".0f") == text
