"""The log, RE.md, interruptions, Ctrl-C and the magics, on a range with no index."""

import json
import logging
import signal
import threading
import time

import pytest
from bluesky import plan_stubs as bps
from bluesky import plans as bp
from bluesky.preprocessors import run_wrapper
from bluesky.utils import RunEngineInterrupted
from IPython.core.error import UsageError
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import nearfar
from nearfar.analysis import InputError, NearfarWarning, StorageError, read_scan
from nearfar.cli.prompt import attach
from nearfar.plans import planar_scan
from nearfar.runtime import engine

SMALL = {"vna": {"start_ghz": 30, "points": 1}, "aut": {"size_mm": [32, 22, 5]}}


def open_range():
    return nearfar.open_range(nearfar.load_config().changed(**SMALL))


@pytest.fixture
def lab():
    with open_range() as lab:
        yield lab


@pytest.fixture
def shell(lab, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setattr(logging.getLogger("bluesky"), "handlers", logging.getLogger("bluesky").handlers[:])
    shell = InteractiveShell(
        config=Config(HistoryManager={"enabled": False}), user_module=type(json)("prompt")
    )
    shell.user_ns.update(RE=lab.RE, robot=lab.robot, vna=lab.vna, planar_scan=planar_scan)
    monkeypatch.setattr("nearfar.cli.prompt.get_ipython", lambda: shell)
    attach(lab)
    yield shell
    shell.cleanup()


def logged(lab):
    return (lab.store.folder / "logs" / "nearfar.log").read_text(encoding="utf-8")


def test_the_log_and_the_run_tell_of_every_pause_and_fault(lab):
    def plan():
        for _ in range(3):  # with no checkpoint, so that each resume winds the numbers back
            yield from bps.null()
            yield from bps.pause()

    with pytest.raises(RunEngineInterrupted):
        lab.RE(run_wrapper(plan()), operator="night shift")
    for _ in range(2):
        with pytest.raises(RunEngineInterrupted):
            lab.RE.resume()
    lab.RE.abort("enough")
    events = [doc for name, doc in lab.store.documents(1) if name == "event"]
    assert [event["data"]["interruption"] for event in events] == ["pause", "resume"] * 2 + ["pause"]
    assert [event["seq_num"] for event in events] == [1, 2, 3, 4, 5]
    lab.robot.move((0, 0.02, 0.1))
    with pytest.raises(InputError):
        lab.RE(bps.mv(lab.robot, (0, 0, 9)))

    text = logged(lab)
    assert (text.count("plan paused"), text.count("plan resumed"), text.count("plan aborted")) == (3, 2, 1)
    for words in (
        "versions: nearfar 0",
        "bluesky 1",
        "scan 1 (",
        "night shift",
        "ended: abort",
        "fault: ",
        "moves to (0, 20, 100) mm",
    ):
        assert words in text
    assert "Traceback" not in text


def test_a_warning_still_reaches_the_terminal(lab, monkeypatch, capsys):
    monkeypatch.setattr(logging.getLogger("nearfar"), "handlers", [lab.logbook])
    monkeypatch.setattr(logging.getLogger("nearfar"), "propagate", False)  # to pytest's own handlers
    logging.getLogger("nearfar.devices").warning("the halt did not reach the arm")
    assert "the halt" in logged(lab) and "the halt" in capsys.readouterr().err


def test_metadata_lasts_and_is_shared_but_never_what_would_fail_every_scan(lab):
    lab.RE.md.update(operator="AB", sample={"serial": 1}, gone=1)
    lab.RE(bp.count([]))
    with open_range() as other:
        other.RE.md["sample"]["serial"] = 2
        del other.RE.md["gone"]
    lab.RE.md.update({"room": "B", "a.b": 1})
    with pytest.warns(NearfarWarning, match="'a.b'.* is not kept"):
        lab.save_metadata()
    with open_range() as later:
        later.RE(bp.count([]))
        start = next(later.store.documents("last"))[1]
    assert [start.get(key) for key in ("scan_id", "operator", "sample", "gone", "room")] == [
        2, "AB", {"serial": 2}, None, "B",
    ]  # fmt: skip
    assert "nearfar" in start["versions"]
    assert "RE.md['gone'] was deleted" in logged(lab)


def test_export_salvages_a_run_whose_start_is_damaged(cli, tmp_path):
    with nearfar.open_range(nearfar.load_config().changed(probe={"model": "wr28"}, **SMALL)) as lab:
        (uid,) = lab.RE(bp.list_scan([lab.vna], lab.robot, [(0, 0, 0.1), (0.01, 0, 0.1)]))
    path = lab.store.folder / "runs" / uid / "documents.journal"
    content = path.read_bytes()
    for length, words in ((1, "corrected"), (30, "salvaged")):
        path.write_bytes(content[:60] + b"\xff" * length + content[60 + length :])
        with pytest.warns(NearfarWarning) as caught:
            nearfar.read_run(1)
        assert any(words in str(warning.message) for warning in caught)
        assert cli("export 1 -o", tmp_path / "saved.csv").status == 0
        saved = read_scan(tmp_path / "saved.csv")
        assert (len(saved), saved.probe.name, saved.aut.size) == (
            2,
            "wr28",
            pytest.approx(lab.robot.aut.size),
        )


def test_a_folder_that_cannot_be_written_still_gives_a_range(tmp_path):
    (tmp_path / "data").write_text("a file, since permissions do not bind root")
    with pytest.warns(NearfarWarning, match="cannot write the log"), open_range() as lab:
        assert lab.db is not None
        lab.RE(bps.mv(lab.robot, (0, 0, 0.1)))
        with pytest.raises(StorageError, match="cannot write"):
            lab.RE(bp.count([lab.vna]))


def test_repeated_ctrl_c_breaks_a_blocked_plan(bench, monkeypatch):
    monkeypatch.setattr(engine, "SECONDS_TO_BREAK", 0.2)
    lab, blocked, over = bench(), threading.Event(), threading.Event()

    def plan():
        yield from bps.checkpoint()
        blocked.set()
        for _ in range(2000):
            over.wait(0.01)
        ended.append(True)

    def press():
        blocked.wait()
        while signal.getsignal(signal.SIGINT) is not before:
            signal.raise_signal(signal.SIGINT)
            for _ in range(10):
                time.sleep(0.01)

    ended, before = [], signal.signal(signal.SIGINT, lambda *_: None)
    original, before = before, signal.getsignal(signal.SIGINT)
    presser = threading.Thread(target=press)
    presser.start()
    try:
        with pytest.raises(RunEngineInterrupted):
            lab.RE(plan())
        assert not ended
    finally:
        over.set()
        presser.join()
        signal.signal(signal.SIGINT, original)


def test_the_magics_check_each_move_and_never_run_beside_a_scan(lab, shell, capsys):
    magic = shell.run_line_magic
    magic("mov", "robot (0, 0, 0.1)")
    magic("mov", "robot.x 0.02")
    magic("wa", "")
    magic("ct", "")
    rows = {row[0]: row[1:] for row in map(str.split, capsys.readouterr().out.splitlines())}
    assert (rows["robot_x"], rows["robot_z"], rows["vna_level"][1]) == (["0.02", "m"], ["0.1", "m"], "dB")
    assert lab.store.runs() == []
    with pytest.raises(UsageError, match="AUT"):
        magic("mov", "robot (0, 0, 0)")

    with pytest.raises(RunEngineInterrupted):
        lab.RE(run_wrapper(bps.pause()))
    for name, line in (("mov", "robot.x 0"), ("movr", "robot.x 0.01"), ("ct", "")):
        with pytest.raises(UsageError, match="a plan is paused"):
            magic(name, line)
    magic("wa", "")
    assert (lab.RE.state, lab.robot.position.x) == ("paused", pytest.approx(0.02))


def test_the_prompt_reports_each_scan_and_logs_what_is_typed(lab, shell, capsys):
    shell.run_cell("RE.md['operator'] = 'AB'").raise_error()
    assert json.loads((lab.store.folder / "metadata.json").read_text())["md"] == {"operator": "AB"}
    shell.run_cell("RE(planar_scan(vna, robot, size=0.03, distance=0.02, step=0.01))").raise_error()
    out, err = capsys.readouterr()
    assert "Scan 1 (" in out and "32/32" in err
    assert f"{lab.live.result.pattern.directivity_dbi():.2f}" in out
    shell.run_cell("robot.move((0, 0, 0))")
    assert "inside the AUT" in (out := capsys.readouterr().out) and "Traceback" not in out
    assert "typed: RE(planar_scan(" in logged(lab) and "has a far field" in logged(lab)
