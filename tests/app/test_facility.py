"""Each against the real service, started on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import psutil
import pytest

import nearfar
from nearfar.analysis import AUT, InputError, NearfarWarning, transform, write_scan
from nearfar.analysis.stream.parallel import transform_many
from nearfar.config.loading import profile_folder
from nearfar.devices import sim
from nearfar.plans import planar_grid, planar_scan
from nearfar.runtime.broadcast import Watcher

PYTHON = [sys.executable, "-m"]
PLANE = {"size": 0.03, "distance": 0.02, "step": 0.005}
SMALL = {"vna": {"start_ghz": 30, "points": 1}, "aut": {"size_mm": [32, 22, 5]}}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@contextmanager
def service(command, port=None, **options):
    """A process, once it listens on the port."""

    def listening():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([str(word) for word in command], text=True, **options) as process:
        try:
            until(listening if port else lambda: True)
            yield process
        finally:
            if process.poll() is None:
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
            process.kill()


def test_a_server_that_goes_away_in_mid_scan_is_caught_up(cli, tmp_path, monkeypatch):
    port = free_port()
    serve = [*PYTHON, "nearfar", "serve-data", tmp_path / "server", "--port", port]
    monkeypatch.setenv("TILED_API_KEY", "a0" * 16)
    (tmp_path / "range.toml").write_text(f"[data]\nserver = 'http://127.0.0.1:{port}'")
    monkeypatch.setenv("NEARFAR_CONFIG", str(tmp_path / "range.toml"))
    lab = nearfar.open_range(nearfar.load_config().changed(**SMALL))
    with service(serve, port) as server:
        lab.RE(planar_scan(lab.vna, lab.robot, **PLANE))
        lab.live.wait()
        assert len(lab.db[-1].table()) == 98

        def interrupt(name, doc):
            if doc["seq_num"] == 20:
                lab.store.flush()  # so that the server holds half of the run
            if doc["seq_num"] == 40:
                server.kill()
                server.wait()

        lab.RE(planar_scan(lab.vna, lab.robot, **PLANE), {"event": interrupt})
    with pytest.warns(NearfarWarning, match="journals are unaffected"):
        lab.close()
    assert cli("sync").status == 2
    with service(serve, port), nearfar.open_store(nearfar.load_config()) as store:
        assert cli("sync").status == 0
        assert len(store.client) == 2
        assert sorted(store.db[-1].table()["pose_index"]) == list(range(98))
        assert store.db[-1].stop["exit_status"] == "success"
        monkeypatch.setenv("TILED_API_KEY", "b0" * 16)
        with pytest.raises(nearfar.analysis.StorageError, match="401"):
            nearfar.open_store().client  # noqa: B018
    assert not (tmp_path / "data" / "index").exists()


def test_a_watcher_gets_the_same_far_field_through_the_proxy():
    inward, outward = free_port(), free_port()
    proxy = (
        f"from bluesky.callbacks.zmq import Proxy; Proxy('127.0.0.1:{inward}', '127.0.0.1:{outward}').start()"
    )
    watch = [*PYTHON, "nearfar", "watch", f"127.0.0.1:{outward}", "--runs", 1, "--json"]
    with (
        service([sys.executable, "-c", proxy], outward),
        service(watch, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as watcher,
    ):
        assert "Watching" in watcher.stderr.readline()
        time.sleep(1)
        with nearfar.open_range(
            nearfar.load_config().changed(data={"publish": f"127.0.0.1:{inward}"}, **SMALL)
        ) as lab:
            lab.RE(planar_scan(lab.vna, lab.robot, **PLANE))
            here = lab.live.wait().pattern.directivity_dbi()
        there = json.loads(watcher.communicate(timeout=120)[0])
    assert there["frequencies"][0]["directivity_dbi"] == pytest.approx(here, abs=1e-6)


def test_a_watcher_says_what_it_has_missed(bench):
    lab = bench(**SMALL)
    lab.RE(planar_scan(lab.vna, lab.robot, **PLANE))
    said = []
    watcher = Watcher(said.append)
    for document in lab.documents[30:]:
        watcher(*document)
    assert (len(said), "first documents were missed" in said[0], watcher.live.result) == (1, True, None)
    for document in lab.documents[:30] + lab.documents[35:]:
        watcher(*document)
    assert ["being lost" in said[1], "5 events" in said[2], len(said)] == [True, True, 3]
    assert "93 of 98" in watcher.live.wait().pattern.warnings[0]


def test_dask_gives_the_same_here_and_on_a_cluster(sample, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "nearfar.analysis.stream.parallel.CHUNK", 2
    )  # so that three frequencies make two tasks
    poses = planar_grid(AUT(), 30e9, size=0.05, distance=0.02).poses
    band = sample(sim.horn(0.015, 0.01), poses, np.linspace(26e9, 30e9, 3), size=(0.016, 0.011, 0.002))
    write_scan(band, tmp_path / "band.csv")
    write_scan(replace(band.at(30e9), aut=AUT()), tmp_path / "single.csv")
    files = tmp_path / "band.csv", tmp_path / "single.csv"
    local = cli("batch --json", *files).json
    assert [summary["method"] for summary in local] == ["sources", "sources"]
    serial = transform(band).directivity_dbi(band.frequencies[0])
    assert local[0]["frequencies"][0]["directivity_dbi"] == pytest.approx(serial, abs=0.02)
    assert len(local[0]["frequencies"]) == 3

    distributed = pytest.importorskip("distributed")
    settings = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "processes": False,
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster:
        remote = cli("batch --json --scheduler", cluster.scheduler_address, *files).json
        with pytest.raises(InputError, match="one line"):
            transform_many([band[:11].at(30e9)], scheduler=cluster.scheduler_address)
    for ours, theirs in zip(local, remote, strict=True):
        got, want = ([row["directivity_dbi"] for row in s["frequencies"]] for s in (ours, theirs))
        assert got == pytest.approx(want, abs=1e-6)


def test_the_profile_and_its_plans_run_in_a_queue_server(tmp_path):
    qserver = pytest.importorskip("bluesky_queueserver.manager.comms")
    if not shutil.which("redis-server"):
        pytest.skip("there is no redis-server on the PATH")
    redis, control = free_port(), free_port()
    (tmp_path / "range.toml").write_text("[vna]\nstart_ghz = 30\npoints = 1")
    (tmp_path / "permissions.yaml").write_text(
        "user_groups:\n"
        + "".join(f"  {g}: {{allowed_plans: [null], allowed_devices: [null]}}\n" for g in ("root", "primary"))
    )
    manager = [
        *(
            sys.executable,
            "-c",
            "from bluesky_queueserver.manager.start_manager import start_manager; start_manager()",
        ),
        *("--startup-dir", profile_folder() / "startup", "--redis-addr", f"127.0.0.1:{redis}"),
        *(
            "--zmq-control-addr",
            f"tcp://127.0.0.1:{control}",
            "--zmq-info-addr",
            f"tcp://127.0.0.1:{free_port()}",
        ),
        *("--existing-plans-devices", tmp_path, "--user-group-permissions", tmp_path / "permissions.yaml"),
    ]

    def ask(method, **params):
        reply, fault = qserver.zmq_single_request(
            method, params, zmq_server_address=f"tcp://127.0.0.1:{control}", timeout=20000
        )
        assert not fault
        return reply

    def add(name, *args, **kwargs):
        item = {"item_type": "plan", "name": name, "args": list(args), "kwargs": kwargs}
        return ask("queue_item_add", item=item, user="test", user_group="primary")

    environment = {**os.environ, "NEARFAR_CONFIG": str(tmp_path / "range.toml")}
    with (
        service(
            ["redis-server", "--bind", "127.0.0.1", "--port", redis, "--save", "", "--dir", tmp_path], redis
        ),
        service(manager, control, env=environment) as process,
    ):
        try:
            assert ask("environment_open")["success"]
            until(lambda: ask("status")["manager_state"] == "idle")
            assert ask("status")["worker_environment_exists"]
            known = set(ask("plans_existing")["plans_existing"])
            assert {name for name in nearfar.plans.__all__ if name.endswith("_scan")} | {
                "resume_run"
            } <= known
            assert not add("planar_scan", "vna", "robot", size=0.02)["success"]
            assert add("planar_scan", "vna", "robot", size=0.02, distance=0.03, md={"operator": "queue"})[
                "success"
            ]
            assert add("spherical_scan", "vna", "robot", kind="fibonacci", count=12, radius=0.15)["success"]
            assert ask("queue_start")["success"]
            until(lambda: (status := ask("status"))["manager_state"] == "idle" and status["items_in_history"])
        finally:
            ask("environment_destroy")
            until(lambda: not ask("status")["worker_environment_exists"])
            ask("manager_stop", option="safe_off")
            process.wait(30)
    runs = nearfar.open_store().runs()
    assert [(run.plan_name, run.status) for run in runs] == [
        ("spherical_scan", "success"),
        ("planar_scan", "success"),
    ]
