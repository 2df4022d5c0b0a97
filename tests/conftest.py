import gc
import gzip
import json
import os
from functools import partial
from pathlib import Path
from types import SimpleNamespace

# The tests run in parallel on small problems, where BLAS threads only fight each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"
# EPICS would search the network. It stays on loopback, and is loaded only by the tests that use it.
os.environ.update(
    OPHYD_CONTROL_LAYER="dummy",
    EPICS_CA_ADDR_LIST="127.0.0.1",
    EPICS_CA_AUTO_ADDR_LIST="NO",
    EPICS_CAS_INTF_ADDR_LIST="127.0.0.1",
    EPICS_CAS_BEACON_ADDR_LIST="127.0.0.1",
    EPICS_CAS_AUTO_BEACON_ADDR_LIST="NO",
)

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from nearfar.analysis import AUT, InstrumentError, Scan, read_scan
from nearfar.analysis.core.frames import axes_about, direction

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


gc.set_threshold(50_000)


class Leisurely:
    """A pace for interim results, of a tenth of the time from the start."""

    def rest(self, cost):
        return 9 * cost


def pytest_collection_finish():
    """Every full collection would otherwise search all that the tests import."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def no_needless_work(monkeypatch):
    """Spare the work that no test waits for. The tests of each ask for it again."""
    monkeypatch.setattr("nearfar.store.journal._sync", lambda handle: None)  # only a power cut would show it
    monkeypatch.setattr("nearfar.store.store.INDEX_DELAY", 3600)
    monkeypatch.setattr("nearfar.analysis.stream.callbacks.Pace", Leisurely)


@pytest.fixture(autouse=True)
def own_data_folder(tmp_path, monkeypatch):
    """No test sees the user's range or touches the user's data."""
    monkeypatch.setenv("NEARFAR_DATA", str(tmp_path / "data"))
    monkeypatch.delenv("NEARFAR_CONFIG", raising=False)


@pytest.fixture(scope="session")
def public():
    """Other people's measurements, which are not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "public"
    if not folder.is_dir():
        pytest.skip("the public data folder is absent")
    return folder


@pytest.fixture(scope="session")
def error_db():
    """The largest vector difference of two patterns inside a cone (degrees), relative to the peak."""

    def error(got, want, cone, frequency=None, axis=(0, 0, 1), fit=False):
        theta, phi = np.radians(np.linspace(0, cone, 21)), np.radians(np.arange(0, 360, 10))
        towards = direction(theta[:, None], phi) @ axes_about(axis).T
        a, b = got.vector(towards, frequency), want.vector(towards, frequency)
        if fit:
            a = a * np.vdot(a, b) / np.vdot(a, a)
        return 20 * np.log10(np.linalg.norm(a - b, axis=-1).max() / np.linalg.norm(b, axis=-1).max() + 1e-20)

    return error


@pytest.fixture(scope="session")
def sample():
    """The exact field of a model antenna at some poses, as a scan."""

    def scan(antenna, poses, frequencies, **known):
        frequencies = np.atleast_1d(frequencies).astype(float)
        fields = [antenna.currents(f).field(poses.position) for f in frequencies]
        values = np.einsum("fni,ni->nf", fields, poses.polarisation)
        return Scan(poses, frequencies, values, AUT(**known), quantity="field")

    return scan


def break_after(driver, count):
    """Have one trace fail, after so many."""
    measure, calls = driver.measure, iter(range(10**6))

    def flaky():
        if next(calls) == count:
            raise InstrumentError("the cable fell out")
        return measure()

    driver.measure = flaky


@pytest.fixture
def bench():
    """Makes a simulated range with a bare engine and no store. Keywords are sections of range.toml."""
    from nearfar import load_config
    from nearfar.analysis.stream.documents import ScanBuilder
    from nearfar.runtime.assembly import build_devices
    from nearfar.runtime.engine import make_engine

    made = []

    def make(**sections):
        sections["vna"] = {"start_ghz": 30, "stop_ghz": 32, "points": 3, **sections.get("vna", {})}
        robot, vna, simulation = build_devices(load_config().changed(**sections))
        documents = []
        engine = make_engine(robot, lambda: None)
        engine.subscribe(lambda name, doc: documents.append((name, doc)))
        made.extend([robot, vna])
        return SimpleNamespace(
            RE=engine,
            robot=robot,
            vna=vna,
            simulation=simulation,
            documents=documents,
            builder=lambda: ScanBuilder.of(documents),
            break_after=partial(break_after, vna.driver),
            last=lambda kind: [doc for name, doc in documents if name == kind][-1],
        )

    yield make
    for device in made:
        device.close()


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process. Gives its exit status, output, error output and any JSON."""
    from nearfar.cli import main

    monkeypatch.setattr(
        "nearfar.analysis.core.status.LOG_SILENCE", 1e9
    )  # or the output would depend on the load

    def run(*words):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main(
                [part for word in words for part in (word.split() if isinstance(word, str) else [str(word)])]
            )
        out, err = capsys.readouterr()
        data = json.loads(out) if out and any("--json" in str(word) for word in words) else None
        return SimpleNamespace(status=ending.value.code or 0, out=out, err=err, json=data)

    return run


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """Scans from independent solvers: a folder of them, and a pattern's error against their far fields."""
    folder = tmp_path_factory.mktemp("reference")
    for packed in (Path(__file__).parent / "data").glob("*.gz"):
        (folder / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))

    def error_db(pattern, truth, cone, fit=False):
        rows = np.loadtxt(folder / f"{truth}.csv", delimiter=",", skiprows=1)
        rows = rows[(rows[:, 0] == pattern.frequencies[0] / 1e9) & (rows[:, 1] <= cone)]
        got, want = (
            np.array(pattern.field(*np.radians(rows[:, 1:3].T))),
            (rows[:, 3::2] + 1j * rows[:, 4::2]).T,
        )
        got = got * np.vdot(got, want) / np.vdot(got, got) if fit else got
        return 20 * np.log10(np.linalg.norm(got - want, axis=0).max() / np.linalg.norm(want, axis=0).max())

    return SimpleNamespace(
        folder=folder, scan=lambda name: read_scan(folder / f"{name}.csv"), error_db=error_db
    )
