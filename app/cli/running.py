"""Running a plan at the command line: progress, Ctrl-C, and what to say at the end."""

import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, redirect_stdout
from dataclasses import asdict
from io import StringIO
from pathlib import Path
from typing import Any

import typer
from bluesky.utils import RunEngineInterrupted

from nearfar.analysis.core.errors import InputError, NearfarError
from nearfar.analysis.core.progress import Task, working
from nearfar.analysis.core.units import in_duration
from nearfar.analysis.geometry.shape import Geometry
from nearfar.analysis.stream.counter import RunCounter
from nearfar.cli.output import print_json, print_summary, say, warn
from nearfar.runtime.range import Range


class ProgressBar:
    """Reports a run as a task, with the time left and its live directivity. Call it with the documents."""

    def __init__(self, lab: Range) -> None:
        self._lab, self._counter = lab, RunCounter()
        self._shown = ExitStack()
        self._task: Task | None = None

    @property
    def start(self) -> Mapping[str, Any]:
        """The latest run's start document."""
        return self._counter.start

    def __call__(self, name: str, doc: dict[str, Any]) -> None:
        if name == "start":
            self._counter = RunCounter()
        before = self._counter.done
        self._counter(name, doc)
        if name == "stop":
            self.close()
            if (counter := self._counter).total:
                taken = in_duration(doc["time"] - self.start["time"])
                say(f"Measured {counter.done:,}/{counter.total:,} points in {taken}")
        elif name == "start" or self._counter.done != before:
            self._advance()

    def close(self) -> None:
        """Take the bar away. A further sample brings it back."""
        self._task = None
        self._shown.close()
        self._counter.pause()

    def _advance(self) -> None:
        counter, result = self._counter, self._lab.live.result
        task = self._task = self._task or self._shown.enter_context(working(f"scan {self.start['scan_id']}"))
        progress = result.progress if result and result.uid == self.start["uid"] else ()
        notes = (
            counter.stage,
            "" if counter.remaining is None else f"{in_duration(counter.remaining)} left",
            f"{progress[-1][1]:.1f} dBi so far" if progress else "",
        )
        task.done, task.total, task.note = counter.done, counter.total, ", ".join(filter(None, notes))


def run_plan(lab: Range, start: Callable[[], Any], said: list[str] | None = None) -> None:
    """Call `start`, which runs one plan. `said` are the warnings that the user has already seen."""
    engine_log = logging.getLogger("bluesky")  # which would print a traceback at each abort or failure
    engine_log.addHandler(logging.NullHandler())
    engine_log.propagate = False
    progress = ProgressBar(lab)
    token = lab.RE.subscribe(progress)
    before = signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        with redirect_stdout(StringIO()), warnings.catch_warnings():  # the engine chatters
            shown = warnings.showwarning
            warnings.showwarning = lambda text, *rest: (
                None if str(text) in (said or ()) else shown(text, *rest)
            )
            try:
                _run_with_turns(lab, start, progress)
            except (RunEngineInterrupted, KeyboardInterrupt):
                if lab.RE.state == "paused":  # and not broken off by repeated Ctrl-C
                    lab.RE.abort("stopped by the user")
                progress.close()
                say(f"Stopped. {_way_on(progress.start)}\nClosing the range takes a moment.")
                raise typer.Exit(130) from None
    except NearfarError as fault:
        if progress.start:
            fault.add_note(f"({_way_on(progress.start)})")
        raise
    finally:
        signal.signal(signal.SIGTERM, before)
        lab.RE.unsubscribe(token)
        progress.close()
        sys.stderr.flush()


def _run_with_turns(lab: Range, step: Callable[[], Any], progress: ProgressBar) -> None:
    """Run a plan to its end. When it pauses for the user to turn the probe, ask, and go on."""
    while True:
        try:
            return step()
        except RunEngineInterrupted:
            if lab.RE.state != "paused" or not (request := lab.robot.request):
                raise
        progress.close()
        say(f"{request}. Then press Enter.")
        if not (sys.stdin and sys.stdin.readline()):
            lab.RE.abort("nobody turned the probe")
            raise InputError("the probe must be turned by hand, and there is no keyboard to confirm that")
        step = lab.RE.resume


def report(lab: Range, as_json: bool, plots: Path | None = None) -> None:
    """Print the run that has just ended, and its far field."""
    result = lab.live.wait()
    assert result is not None
    run = lab.store.find(result.uid)
    say(f"Stored scan {run.scan_id} ({run.uid[:8]}): {run.samples} traces in {lab.store.folder}")
    for found in result.scan.remarks if result.scan else ():
        if found.code == "error-met":
            say(found[:1].upper() + found[1:])
    summary = result.pattern.summary() if result.pattern else {}
    if not summary and result.scan and Geometry(result.scan.poses, result.scan.aut).too_few_cuts:
        say(f"Draw the cuts with `nearfar cuts {run.scan_id}`")  # they were never meant to give a far field
    elif not summary:
        warn(f"no far field: {result.problem}")
    if plots and result.pattern:
        from nearfar.analysis.plots import save_figures

        save_figures(result.pattern, result.scan, plots, settings=result.settings)
        say(f"Wrote the figures to {plots}")
    if summary:
        print_summary(asdict(run) | summary, as_json)
    elif as_json:
        print_json(asdict(run) | {"warnings": [result.problem]})


def _way_on(start: Mapping[str, Any]) -> str:
    if not start:
        return "Nothing was measured."
    if start.get("plan_name") == "calibrate":
        return "The calibration is not complete, and nothing was changed."
    path = os.environ.get("NEARFAR_CONFIG")
    config = f' --config "{path}"' if path else ""
    return f"Every sample is kept: `nearfar{config} resume {start['scan_id']}` goes on."
