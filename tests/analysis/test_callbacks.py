import threading
import time

from nearfar.analysis import callbacks, transform
from nearfar.analysis.callbacks import LiveFarField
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
