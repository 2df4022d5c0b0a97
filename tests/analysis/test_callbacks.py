import threading
import time

import numpy as np

from nearfar.analysis import transform
from nearfar.analysis.stream import callbacks
from nearfar.analysis.stream.callbacks import LiveFarField
from nearfar.plans import planar_scan

PLANE = {"size": 0.04, "distance": 0.02}


def test_results_grow_as_events_arrive_and_end_as_the_stored_one(bench, error_db):
    lab = bench()
    lab.RE(planar_scan(lab.vna, lab.robot, **PLANE))
    live, seen = LiveFarField(interval=0.01, method="equivalence"), threading.Event()
    live.listen(lambda result: result.pattern and seen.set())
    for document in lab.documents[:90]:
        live(*document)
    assert seen.wait(30)
    assert not live.result.final
    assert len(live.result.scan) < 90
    for document in lab.documents[90:]:
        live(*document)
    result = live.wait()
    assert result.final
    assert len(result.progress) >= 2
    stored = transform(lab.builder().scan(), "equivalence")
    assert result.pattern.summary() == stored.summary()
    assert error_db(result.pattern, stored, 60) < -250


def test_a_stuck_and_failing_analysis_does_not_hold_the_scan(bench, monkeypatch):
    entered, release = threading.Event(), threading.Event()

    def stuck(scan, **settings):
        entered.set()
        release.wait(60)
        raise ZeroDivisionError("on purpose")

    monkeypatch.setattr(callbacks, "transform", stuck)
    lab, live = bench(), LiveFarField(interval=0.001)
    live.listen(lambda result: 1 / 0)
    lab.RE.subscribe(live)
    lab.RE.subscribe(lambda name, doc: entered.is_set() or time.sleep(0.01), "event")
    lab.RE(planar_scan(lab.vna, lab.robot, **PLANE))
    assert entered.is_set()
    assert live.result is None
    assert lab.last("stop")["exit_status"] == "success"
    release.set()
    assert "on purpose" in live.wait().problem


def test_live_sources_are_gated_and_compensated_as_afterwards(bench, error_db):
    room = {"echoes": [{"level_db": -20, "delay_ns": 2}]}
    sweep = {"start_ghz": 26.5, "stop_ghz": 34.5, "points": 41}
    lab = bench(vna=sweep, probe={"model": "wr28"}, aut={"size_mm": [32, 22, 5]}, simulation=room)
    lab.RE(planar_scan(lab.vna, lab.robot, size=0.05, distance=0.03, step=0.005))
    live, seen = LiveFarField(interval=0.01, gate=True, frequencies=30.5e9), threading.Event()
    live.listen(lambda result: result.pattern and seen.set())
    for document in lab.documents[:-30]:
        live(*document)
    assert seen.wait(60)
    truth = lab.simulation.pattern(np.array([30.5e9]))
    assert live.result.pattern.method == "sources"
    assert error_db(live.result.pattern, truth, 20, 30.5e9) < -35
    for document in lab.documents[-30:]:
        live(*document)
    assert error_db(live.wait().pattern, transform(lab.builder().scan(), **live.settings), 60) < -200
    # The echo matters. `sources` would show it too, but only after a long search for a box that explains it.
    pair = (
        transform(lab.builder().scan(), "equivalence", frequencies=30.5e9, gate=on) for on in (False, True)
    )
    assert error_db(*pair, 20) > -25
