"""Stock plans on devices that nearfar knows nothing of."""

import json
from dataclasses import replace

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky.plans import grid_scan
from hypothesis import given
from hypothesis import strategies as st
from ophyd.sim import SynAxis

import nearfar
from nearfar.analysis import InputError, Poses, RunMapping, read_documents, read_scan
from nearfar.analysis.callbacks import LiveFarField
from nearfar.devices import VNA, Sweep, sim
from nearfar.devices.sim.drivers import SimulatedVNA

# Slanted and steered, so that a mirrored axis or a wrong sense of the polarisation would show.
ANTENNA = sim.dipole_array((2, 2), (0.006, 0.006), (1, 2, 0)).steered((0.3, 0.7))
SWEEP = Sweep(20e9, 21e9, 2)
ALONG_X = RunMapping(x="sx", y="-sy", z=0.03, polarisation=0, zeros={"x": 100}, units={"y": "cm"})
ALONG_Y = replace(ALONG_X, polarisation=np.pi / 2)


class Bench:
    def __init__(self):
        self.x, self.y, self.turned = SynAxis(name="sx"), SynAxis(name="sy"), False
        self.range = sim.SimulatedRange(ANTENNA)
        self.vna = VNA(SimulatedVNA(self.range, self.pose, lambda: self.range.probe), SWEEP, name="pna")

    def pose(self):
        place = (self.x.position - 100) / 1e3, -self.y.position / 1e2, 0.03
        return Poses.of(place, (0, 1, 0) if self.turned else (1, 0, 0))

    def plan(self, turned=False, **md):
        self.turned = turned
        return grid_scan([self.vna], self.y, -0.9, 0.9, 4, self.x, 91, 109, 4, snake_axes=True, md=md)

    def assert_true(self, scan):
        assert len(np.unique(scan.poses.table.round(9), axis=0)) == 32
        np.testing.assert_allclose(scan.values, self.range.scan(scan.poses, SWEEP).values, atol=1e-12)


def test_two_runs_are_joined_live_and_afterwards_in_a_stock_engine():
    b, live, engine, runs = (
        Bench(),
        LiveFarField(method="equivalence"),
        RunEngine(context_managers=[]),
        ([], []),
    )
    engine.subscribe(live)
    (first,) = engine(b.plan(**ALONG_X.metadata), lambda *pair: runs[0].append(pair))
    engine(b.plan(True, resumes=first, **ALONG_Y.metadata), lambda *pair: runs[1].append(pair))
    result = live.wait()
    b.assert_true(result.scan)
    assert result.pattern
    assert [found.code for found in result.scan.findings] == ["setup-unknown"]
    for name, start in (run[0] for run in runs):
        del start["nearfar_mapping"]
        assert name == "start"
    b.assert_true(read_documents(*runs, mapping=[ALONG_X, ALONG_Y]))
    assert "incomplete" in [found.code for found in read_documents(runs[0][:9], mapping=ALONG_X).findings]
    with pytest.raises(InputError, match="need a RunMapping"):
        read_documents(runs[0])


def test_a_mapped_run_is_stored_and_exported_as_any_other(cli, tmp_path):
    b = Bench()
    with nearfar.open_range() as lab:
        lab.live.settings = {"method": "equivalence"}
        (first,) = lab.RE(b.plan(**ALONG_X.metadata))
        lab.RE(b.plan(True, resumes=first, **ALONG_Y.metadata))
        b.assert_true(lab.live.wait().scan)
    assert cli("export last -o", tmp_path / "scan.csv").status == 0
    scan = read_scan(tmp_path / "scan.csv")
    np.testing.assert_allclose(scan.values, b.range.scan(scan.poses, SWEEP).values, atol=1e-6)
    assert len(scan) == 32


def run_of(*rows, units=None, settings=None):
    keys = {key: {"units": (units or {}).get(key)} for key in rows[0]}
    descriptor = {"uid": "d", "run_start": "s", "name": "primary", "data_keys": keys}
    events = [("event", {"descriptor": "d", "seq_num": i, "data": row}) for i, row in enumerate(rows)]
    configuration = {"device": {"data": settings or {}}}
    return [("start", {"uid": "s"}), ("descriptor", descriptor | {"configuration": configuration}), *events]


@given(st.floats(-180, 180), st.floats(0, 360), st.floats(-90, 90))
def test_a_sphere_follows_the_usual_angles(theta, phi, turn):
    mapping = RunMapping(theta="az", phi="roll", radius=2, polarisation="pol", signal="v", frequencies=1e9)
    run = run_of(
        {"az": theta, "roll": np.radians(phi), "pol": turn, "v": 1j}, units={"roll": "rad", "az": "mm"}
    )
    poses = read_documents(run, mapping=mapping).poses
    (ct, cp, cr), (s, sp, sr) = np.cos(angles := np.radians([theta, phi, turn])), np.sin(angles)
    np.testing.assert_allclose(poses.position[0], [2 * s * cp, 2 * s * sp, 2 * ct], atol=1e-12)
    np.testing.assert_allclose(poses.look, -poses.position / 2, atol=1e-12)
    want = cr * np.array([ct * cp, ct * sp, -s]) + sr * np.array([-sp, cp, 0])
    np.testing.assert_allclose(poses.polarisation[0], want, atol=1e-12)


FIXED = {"x": 0, "y": 0, "z": 0.05, "polarisation": 0}


@pytest.mark.parametrize(
    ("data", "keywords", "want"),
    [
        ({"v": [1j, 2]}, {"signal": "v", "frequencies": np.array([1e9, 2e9])}, [1j, 2]),
        ({"v": [[0, 1], [2, 0]]}, {"signal": "v", "frequencies": "axis"}, [1j, 2]),
        ({"i": 3, "q": -4}, {"signal": ("i", "q"), "frequencies": 1e9}, [3 - 4j]),
        ({"v": [-20, -40]}, {"signal": "v", "signal_unit": "dBm", "frequencies": "axis"}, [0.1, 0.01]),
        ({"v": 4e-3}, {"signal": "v", "signal_unit": "W", "frequencies": 1e9}, [2]),
    ],
)
def test_each_form_of_signal(data, keywords, want):
    mapping = RunMapping(**FIXED, **keywords)
    run = run_of(data, settings={"axis": [1e9, 2e9]})
    run[0][1].update(json.loads(json.dumps(mapping.metadata)))
    scan = read_documents(run)
    np.testing.assert_allclose(scan.values[0], want)
    assert scan.quantity == ("magnitude" if mapping.signal_unit else "s21")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"z": None}, "x, y and z, or theta"),
        ({"z": np.nan}, "data key or a number"),
        ({"zeros": {"z": 1}}, "coordinates that have a key"),
        ({"x": "m", "units": {"x": "deg"}}, "not one of mm"),
        ({"x": "motor"}, "no data key 'motor', only m, v, w"),
        ({"x": "v"}, "is an array"),
        ({"x": "w"}, "does not hold numbers"),
        ({"frequencies": None}, "go together"),
        ({"signal": None, "frequencies": None}, "needs a signal"),
        ({"signal": "m"}, "is not complex"),
        ({"frequencies": 1e9}, "2 values at each pose, for 1"),
    ],
)
def test_a_mapping_that_does_not_fit_is_explained(keywords, cause):
    stated = FIXED | {"signal": "v", "frequencies": [1e9, 2e9]} | keywords
    with pytest.raises(InputError, match=cause):
        read_documents(run_of({"m": 1.0, "v": [1j, 2], "w": "on"}), mapping=RunMapping(**stated))
