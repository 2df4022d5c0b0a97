import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky import plan_stubs as bps
from bluesky.plans import count, list_scan
from bluesky.preprocessors import SupplementalData, run_wrapper
from bluesky_tiled_plugins import TiledWriter
from event_model import compose_run
from filelock import FileLock
from ophyd import Signal
from ophyd.sim import SynSignalWithRegistry
from sqlalchemy.exc import OperationalError

import nearfar
from nearfar.analysis.core.errors import NearfarWarning, StorageError
from nearfar.analysis.core.progress import describe, under_way
from nearfar.analysis.stream.documents import ScanBuilder
from nearfar.plans import pose_scan
from nearfar.store import Store, catalog, index

pytestmark = pytest.mark.filterwarnings("error::nearfar.analysis.core.errors.NearfarWarning")

ENDLESS_SCAN = """
import sys
from bluesky import RunEngine
from bluesky.plans import count
from ophyd import Signal
from nearfar.store import Store
RE = RunEngine({})
RE.subscribe(Store(sys.argv[1]).write)
RE.subscribe(lambda name, doc: print(doc["seq_num"], flush=True), "event")
RE(count([Signal(name="level", value=1.5)], 100_000))
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Under a path that means something else in a URI."""
    folder = tmp_path_factory.mktemp("store")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("platformdirs.user_cache_path", lambda *args, **kwargs: folder / "données cachées")
        store = Store(folder / "horn #1; 100%")
    with store:
        yield store


def engine(store):
    RE = RunEngine({}, context_managers=[], scan_id_source=lambda _: store.next_scan_id())
    RE.subscribe(store.write)
    return RE


def test_tables_searches_and_results(store):
    db, RE = store.db, engine(store)
    RE.preprocessors.append(SupplementalData(baseline=[Signal(name="state", value="idle")]))
    trace, poses = np.array([[0.5, -1.0]]), [(0.0, 1.0, 2.0), (3.0, 4.5, 5.0)]
    detectors = [Signal(name="trace", value=trace), Signal(name="s21", value=np.array([1 + 2j]))]
    odd = {"file": Path("a"), "gain": np.float32(2), "z": 1j, "nan": np.nan, "deep": [{"a.b": 1, 2: 3}]}
    (uid,) = RE(list_scan(detectors, Signal(name="pose", value=poses[0]), poses), aut_name="horn", odd=odd)

    table = db[-1].table()
    np.testing.assert_array_equal(list(table["pose"]), poses)
    np.testing.assert_array_equal(list(table["trace"]), [trace, trace])
    np.testing.assert_array_equal(table["s21"][1], [[1, 2]])
    assert list(db[-1].table("baseline")["state"]) == ["idle", "idle"]
    assert [header.start["uid"] for header in db(aut_name="horn")] == [uid]
    assert [name for name, _ in db[-1].documents()][-1] == "stop"

    store.save_result(uid, {"method": "auto"}, {"dbi": 17.5}, {})
    assert [result["summary"] for result in store.client[uid].metadata["results"]] == [{"dbi": 17.5}]
    store.annotate(uid, tag="cold")
    assert list(store.client[uid].metadata["annotations"]["tags"]) == ["cold"]


def test_a_users_own_engine_keeps_the_probe_and_can_use_a_stock_writer(store):
    config = nearfar.load_config().changed(probe={"model": "wr28"}, vna={"points": 2})
    RE, documents = RunEngine({}, context_managers=[]), []
    RE.subscribe(lambda *document: documents.append(document))
    with nearfar.open_devices(config) as (robot, vna):
        RE(list_scan([vna], robot, [(0, 0, 0.1), (0.01, 0, 0.1)]))
        scan = ScanBuilder.of(documents).scan()
        assert (scan.probe.name, scan.aut, scan.warnings) == ("wr28", robot.aut, ())
        del documents[1][1]["configuration"]["robot"]["data"]["robot_setup"]  # as the first release stored it
        assert [found.code for found in ScanBuilder.of(documents).scan().warnings] == ["setup-unknown"]

        client = store.client
        (uid,) = RE(
            pose_scan(vna, robot, [(0, 0, 0.1, 0, 1, 0, 0, 0, -1)]), TiledWriter(client, max_array_size=0)
        )
        np.testing.assert_array_equal(client[uid]["primary"]["vna_trace"].read(), [vna.trace.get()])


def test_db_and_client_each_keep_their_interface(store):
    engine(store)(count([Signal(name="level", value=1.0)]))
    for _ in range(2):
        assert "V2" in type(store.db[-1].v2).__name__
        assert "V3" in type(store.client[-1]).__name__
        assert "V2" in type(store.db.v2[-1]).__name__


def test_a_run_without_samples_has_an_empty_table(store):
    RE = engine(store)
    RE.record_interruptions = True
    RE(run_wrapper(bps.null()), aut_name="nothing")
    for header in (store.db[-1], *store.db(aut_name="nothing")):
        assert header.table().empty and header.table("interruptions").empty
    assert [name for name, _ in store.db[-1].documents()] == ["start", "stop"]


def test_detectors_that_write_files_leave_the_rest_of_a_run_in_the_index(store, tmp_path):
    camera = SynSignalWithRegistry(lambda: np.ones((4, 4)), name="camera", save_path=str(tmp_path))
    engine(store)(count([camera, Signal(name="level", value=1.5)], 2))
    assert list(store.db[-1].table()["level"]) == [1.5, 1.5]

    run, number = compose_run(), {"source": "", "dtype": "number", "shape": []}
    stream = run.compose_descriptor("primary", {"level": number, "image": number | {"external": "STREAM:"}})
    resource = run.compose_stream_resource("application/x-camera", (tmp_path / "a.raw").as_uri(), "image", {})
    for document in [
        ("start", run.start_doc),
        ("descriptor", stream.descriptor_doc),
        ("stream_resource", resource.stream_resource_doc),
        (
            "stream_datum",
            resource.compose_stream_datum({"start": 0, "stop": 1}, descriptor=stream.descriptor_doc),
        ),
        ("event", stream.compose_event({"level": 2.5}, {"level": 0.0})),
        ("stop", run.compose_stop()),
    ]:
        store.write(*document)
    assert list(store.db[-1].table()["level"]) == [2.5]


def test_a_refused_run_is_not_warned_of_for_ever_but_a_full_disk_is(store, monkeypatch):
    def full(*_):
        raise OperationalError("INSERT INTO nodes", {}, sqlite3.OperationalError("database or disk is full"))

    def circular(*_):
        fault = ZeroDivisionError("division by zero")
        raise fault from ExceptionGroup("in the server", [fault])

    with monkeypatch.context() as patch:
        patch.setattr(catalog.Catalog, "add", full)
        (uid,) = engine(store)(count([Signal(name="level", value=1.0)]))
        for _ in range(3):
            with pytest.warns(NearfarWarning, match="the disk is full") as caught:
                store.flush()
            assert "INSERT" not in str(caught[0].message)
        patch.setattr(catalog.Catalog, "add", circular)
        for words in ("by zero", "nearfar sync"):
            with pytest.warns(NearfarWarning, match=words):
                store.flush()
        store.flush()  # in silence
    monkeypatch.setattr(catalog.Catalog, "matches", lambda *_: True)  # to save time
    store.sync()
    assert store.db[-1].start["uid"] == uid


def test_whole_numbers_may_turn_into_fractions_in_a_later_batch(store, monkeypatch):
    monkeypatch.setattr(catalog, "_BATCH", 2)
    engine(store)(list_scan([], Signal(name="x", value=0), [0, 1, 1.5]))
    assert list(store.db[-1].table()["x"]) == [0, 1, 1.5]


def test_a_failure_warns_and_is_mended_in_order(store, monkeypatch):
    RE, level = engine(store), Signal(name="level", value=1.0)
    with monkeypatch.context() as patch:
        patch.setattr(catalog.Catalog, "add", lambda *_: 1 / 0)
        (first,) = RE(count([level]))
        with pytest.warns(NearfarWarning, match=first[:8]):
            store.flush()
    (second,) = RE(count([level]))
    store.flush()
    (store.folder / "runs" / first / "documents.journal").touch()  # indexed again, after the second
    assert [store.db[n].start["uid"] for n in (-2, -1)] == [first, second]


def test_a_large_array_is_data_and_not_metadata(store):
    poses = Signal(name="poses", value=np.arange(180_000.0).reshape(-1, 9))
    engine(store)(run_wrapper(bps.trigger_and_read([poses], "poses")))
    np.testing.assert_array_equal(store.db[-1].table("poses")["poses"][1], poses.get())
    assert "journal" in store.db[-1].descriptors[0]["configuration"]["poses"]["data"]["poses"]


def test_a_killed_scan_loses_no_sample(store):
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS_SCAN, store.folder], stdout=subprocess.PIPE
    ) as child:
        try:
            for _ in range(30):
                child.stdout.readline()
            assert store.find("last").status == "running"
            assert len(store.db[-1].table()) >= 30
            assert not store.client[-1].metadata.get("stop")
        finally:
            child.kill()
        completed = 30 + len(child.stdout.read().split())
    run = store.find("last")
    assert run.status == "interrupted"
    assert completed <= run.samples <= completed + 1
    assert len(store.db[-1].table()) == run.samples
    assert store.db[-1].stop["exit_status"] == "abort"


def test_a_moved_broken_or_deleted_index_is_rebuilt(tmp_path):
    with Store(tmp_path / "old") as store:
        engine(store)(count([Signal(name="trace", value=np.ones((3, 2)))], 2))
        store.flush()
    folder = (tmp_path / "old").rename(tmp_path / "new")
    for harm in (
        lambda: None,
        lambda: (folder / "index" / "tables.sqlite").write_bytes(b"rubbish" * 99),
        lambda: shutil.rmtree(folder / "index"),
    ):
        harm()
        with Store(folder) as store:
            assert np.sum(list(store.db[-1].table()["trace"])) == 12


def test_a_broken_index_is_filled_again_when_only_a_deleted_run_is_news(tmp_path):
    with Store(tmp_path) as store:
        kept, gone = (engine(store)(count([Signal(name="level", value=1.0)]))[0] for _ in range(2))
        store.flush()
    shutil.rmtree(tmp_path / "runs" / gone)
    (tmp_path / "index" / "tables.sqlite").write_bytes(b"rubbish" * 99)
    with Store(tmp_path) as store:
        store.flush()
    assert list(json.loads((tmp_path / "index" / "ledger.json").read_text())["runs"]) == [kept]


def test_sync_rebuilds_a_damaged_index_that_opens_without_error(tmp_path, monkeypatch):
    add, shown = catalog.Catalog.add, []
    monkeypatch.setattr(catalog.Catalog, "add", lambda *a: shown.append(describe(under_way())) or add(*a))
    with Store(tmp_path) as store:
        (uid,) = engine(store)(count([Signal(name="trace", value=np.ones((3, 2)))], 2))
        store.flush()
        store.sync()
        assert len(shown) == 1

        shutil.rmtree(next((tmp_path / "index" / "arrays").rglob("c")))  # zarr then gives zeros
        store.sync()
        assert "indexing runs" in shown[1]
        assert np.sum(list(store.db[-1].table()["trace"])) == 12

        with closing(sqlite3.connect(tmp_path / "index" / "tables.sqlite")) as tables, tables:
            for (name,) in tables.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                tables.execute(f'DELETE FROM "{name}"')
        assert not store._index.open().matches(uid, lambda: store.documents(uid))


def test_a_read_only_folder_is_indexed_in_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *args, **kwargs: tmp_path / "cache")
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # permissions do not bind root
    Store(tmp_path / "archive").flush()
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]


@pytest.mark.parametrize("in_mid_run", [False, True])
def test_a_frozen_server_does_not_hold_up_closing(tmp_path, monkeypatch, in_mid_run):
    monkeypatch.setenv("TILED_API_KEY", "a0" * 16)
    monkeypatch.setattr(index, "SERVER_TIMEOUT", 0.1)
    monkeypatch.setattr("nearfar.store.store.PROGRESS_INTERVAL", 0.05)
    thawed = threading.Event()
    if in_mid_run:
        monkeypatch.setattr(index.ServerIndex, "_connect", lambda *_: thawed.wait(60))
    with socket.create_server(("127.0.0.1", 0)) as frozen:  # it takes connections and never answers
        store = Store(tmp_path, f"http://127.0.0.1:{frozen.getsockname()[1]}")
        db = store.db
        engine(store)(count([Signal(name="level", value=1.0)]))
        with pytest.warns(NearfarWarning, match="does not answer"):
            store.close()
        with pytest.raises(StorageError, match="does not answer"):
            db[-1]
        thawed.set()


def test_another_process_in_the_index_does_not_hold_up_closing(tmp_path, monkeypatch):
    monkeypatch.setattr("nearfar.store.store.CLOSE_TIMEOUT", 0.1)
    url = "http://127.0.0.1:1"
    monkeypatch.setattr(index.ServerIndex, "_ping", lambda _: None)
    with (
        FileLock(tmp_path / f"sent-{index._digest(url)}.lock"),
        pytest.warns(NearfarWarning, match="another process"),
        Store(tmp_path, url) as store,
    ):
        engine(store)(count([Signal(name="level", value=1.0)]))


def test_closing_leaves_the_index_to_whoever_opens_it(tmp_path, monkeypatch):
    with Store(tmp_path) as store:
        engine(store)(count([Signal(name="level", value=1.0)], 2))
    assert not (tmp_path / "index").exists()

    # A store that stays open indexes by itself, and closing breaks that off in the middle of a run.
    monkeypatch.setattr("nearfar.store.store.INDEX_DELAY", 0)
    store, begun, add = Store(tmp_path), threading.Event(), catalog.Catalog.add

    def add_slowly(self, documents):
        closing, readings = store._closing, iter(range(2))

        def read():
            is_written = next(readings)  # the first reading only looks
            for name, doc in documents():
                yield name, doc
                if is_written and name == "event":
                    begun.set()
                    closing.wait(60)

        add(self, read)

    with monkeypatch.context() as patch, store:
        patch.setattr(catalog.Catalog, "add", add_slowly)
        engine(store)(count([Signal(name="level", value=2.0)], 3))
        assert begun.wait(60)
    assert list(json.loads((tmp_path / "index" / "ledger.json").read_text())["runs"].values()) == [None]
    with Store(tmp_path) as store:
        assert [list(store.db[n].table()["level"]) for n in (-2, -1)] == [[1, 1], [2, 2, 2]]
