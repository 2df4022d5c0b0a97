"""Progress: what any layer reports, and how a terminal, a log and a run's counter show it."""

import io
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from nearfar.analysis import transform
from nearfar.analysis.core import status
from nearfar.analysis.core.progress import Task, counted, describe, under_way, unseen, working
from nearfar.analysis.stream.counter import RunCounter
from nearfar.analysis.transforms import choice
from nearfar.plans import planar_scan


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def screen(self):
        lines = []
        for text in self.getvalue().split("\n"):
            line = ""
            for part in text.split("\r"):
                line = part + line[len(part) :]
            lines.append(line.rstrip())
        return lines


def old(what, *steps):
    return Task(what, *steps, began=time.monotonic() - 5)


def test_tasks_nest_and_end_also_when_they_fail():
    seen = []
    with pytest.raises(KeyError), working("making the report"):
        for name in counted(["uv", "cuts", "polar"], "drawing"):
            seen.append(describe(under_way()))
            if name == "cuts":
                raise KeyError(name)
    assert seen == ["Making the report: drawing 0/3", "Making the report: drawing 1/3"]
    assert "drawing" not in describe(under_way())


def test_another_threads_work_shows_unless_it_is_unseen():
    seen = {}

    def work(hidden):
        with unseen(hidden), working("indexing"):
            seen[hidden] = "indexing" in [task.what for task in under_way()]

    for hidden in (True, False):
        thread = threading.Thread(target=work, args=(hidden,))
        thread.start()
        thread.join()
    assert seen == {True: False, False: True}


def test_a_transform_says_what_it_is_doing(reference, monkeypatch):
    seen, method = [], choice.METHODS["equivalence"]
    monkeypatch.setitem(choice.METHODS, "equivalence", lambda *a: seen.extend(under_way()) or method(*a))
    transform(reference.scan("horn_planar"), "equivalence")
    assert "working out the far field" in [task.what for task in seen]


def test_the_terminals_line_gives_way_to_output_and_to_a_question():
    terminal = Terminal()
    line, task = status.TerminalLine(terminal), old("drawing the figures", 4, 1)
    line.show([task])
    assert terminal.screen() == ["[#####...............] Drawing the figures 1/4 ... 5 s"]
    line.write(terminal, "Done\n")
    line.write(terminal, "Go on? ")
    line.show([task])
    assert terminal.screen() == ["Done", "Go on?"]


def test_work_with_no_name_shows_while_the_process_is_busy(monkeypatch):
    clock = SimpleNamespace(wall=0.0, used=0.0)
    monkeypatch.setattr(
        status, "time", SimpleNamespace(monotonic=lambda: clock.wall, process_time=lambda: clock.used)
    )
    line = status.TerminalLine(terminal := Terminal(), "working")
    for clock.wall, clock.used, screen in ((2, 1.5, "Working ... 2 s"), (4, 1.5, "")):
        line.show([])
        assert terminal.screen() == [screen]


def test_a_log_gets_a_line_for_slow_work_only(monkeypatch):
    log = io.StringIO()
    line, task = status.LogLines(log), old("planning the route")
    monkeypatch.setattr(status, "LOG_SILENCE", 1e9)
    line.show([task])
    monkeypatch.setattr(status, "LOG_SILENCE", -1)
    monkeypatch.setattr(status, "LOG_REPEAT", 1e9)
    line.show([task])
    line.show([task])
    assert log.getvalue() == "Planning the route ... 5 s\n"


def test_the_line_follows_the_work_and_leaves_no_trace(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(status, "TICK", 0.01)
    monkeypatch.setattr(status, "TERMINAL_SILENCE", 0)
    with status.showing_status(), working("thinking"):
        deadline = time.monotonic() + 30
        while "hinking" not in terminal.getvalue():
            assert time.monotonic() < deadline
            time.sleep(0.01)
    assert sys.stderr is terminal
    assert terminal.screen() == [""]


def test_a_run_is_not_complete_while_check_poses_are_taken(bench):
    lab, counter, states = bench(), RunCounter(), []

    def follow(name, doc):
        before = counter.done
        counter(name, doc)
        if counter.done != before:
            states.append((counter.done / counter.total, counter.remaining, counter.stage))

    lab.RE(planar_scan(lab.vna, lab.robot, size=0.02, step=0.01, distance=0.06, check_poses=True), follow)
    shares, remaining, stages = zip(*states, strict=True)
    assert len(states) > lab.last("start")["num_points"]
    assert max(shares[:-1]) < 1 == shares[-1]
    assert np.min(remaining[:-1]) > 0
    assert stages[-2:] == ("check poses", "finishing")
