"""What IPython gains from a range: the magics, a report of each scan, and a log of what is typed."""

import logging
import shlex
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
from bluesky import plan_stubs as bps
from bluesky import preprocessors as bpp
from bluesky.utils import MsgGenerator, RunEngineInterrupted
from IPython import get_ipython
from IPython.core.error import UsageError
from IPython.core.magic import Magics, line_magic, magics_class

from nearfar.analysis.core.errors import NearfarError
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.status import showing_status
from nearfar.analysis.stream.callbacks import LiveResult
from nearfar.cli.output import print_summary, print_table
from nearfar.cli.running import ProgressBar
from nearfar.runtime.range import Range
from nearfar.store.encoding import Document

LONGEST_SHOWN = 9  # values of an array, as many as a pose has


def attach(lab: Range) -> None:
    """Set up the running IPython for `lab`. Where there is none, as in a queue server, do nothing."""
    if (shell := get_ipython()) is None:
        return
    shell.register_magics(RangeMagics(shell, lab))
    shell.events.register("pre_run_cell", lambda cell: lab.logbook.write(f"typed: {cell.raw_cell}"))
    shell.events.register("post_run_cell", lambda _: lab.save_metadata())
    status = ExitStack()  # only while a cell runs, or it would be drawn over the prompt
    shell.events.register("pre_run_cell", lambda _: status.enter_context(showing_status()))
    shell.events.register("post_run_cell", lambda _: status.close())
    logging.getLogger("bluesky").addHandler(logging.NullHandler())  # IPython shows the same traceback

    def show_message(_: Any, *fault: Any, **__: Any) -> None:
        if lab.RE.state == "panicked":  # bluesky would offer to resume
            print(
                "The engine is broken: leave the shell, start it again, and use `lab.resume()`.",
                file=sys.stderr,
            )
        elif not lab.robot.request:  # a scan that waits for the user has said so itself
            shell.showtraceback(fault, exception_only=True)

    shell.set_custom_exc((NearfarError, RunEngineInterrupted), show_message)
    report = ScanReport(lab)
    lab.RE.subscribe(report)
    # Outermost, so that Ctrl-C is IPython's again at its end.
    lab.RE.context_managers.insert(0, report.showing)


class OnFirstUse:
    """Stands for an object that is slow to make, such as `db`, whose imports would hold up the first prompt."""

    # What searches a namespace for devices asks for these, and must not make the object.
    name = _ophyd_labels_ = None

    def __init__(self, make: Callable[[], Any]) -> None:
        vars(self)["_made"] = cache(make)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:  # for isinstance
        return type(self._made())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._made(), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._made(), name, value)

    def __getitem__(self, key: Any) -> Any:
        return self._made()[key]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._made()(*args, **kwargs)

    def __dir__(self) -> list[str]:
        return dir(self._made())

    def __repr__(self) -> str:
        return repr(self._made())


@magics_class
class RangeMagics(Magics):
    """bluesky's magics, on the range's own engine. Its own use a second one, which would run beside a paused scan."""

    def __init__(self, shell: Any, lab: Range) -> None:
        super().__init__(shell)
        self._lab, self._names = lab, shell.user_ns

    @line_magic
    def wa(self, line: str) -> None:
        """Show where all motors are, or the devices with the labels given: `%wa`, `%wa detectors`."""
        devices = self._labelled(line or "motors")
        _print_readings(devices, {key: value for device in devices for key, value in device.read().items()})

    @line_magic
    def mov(self, line: str) -> None:
        """Move, in metres, with every check: `%mov robot.z 0.1`, `%mov robot (0, 0, 0.1)`."""
        self._run(bps.mv(*self._pairs(line)))

    @line_magic
    def movr(self, line: str) -> None:
        """Move by so much, in metres, with every check: `%movr robot.x 0.01`."""
        self._run(bps.mvr(*self._pairs(line)))

    @line_magic
    def ct(self, line: str) -> None:
        """Read all detectors once, or the devices with the labels given. Nothing is stored."""
        devices, readings = self._labelled(line or "detectors"), dict[str, Any]()

        def count() -> MsgGenerator[None]:
            for device in devices:
                if hasattr(device, "trigger"):
                    yield from bps.trigger(device, wait=True)
                readings.update((yield from bps.read(device)))

        self._run(bpp.stage_wrapper(count(), devices))
        _print_readings(devices, readings)

    def _run(self, plan: MsgGenerator[Any]) -> None:
        engine = self._lab.RE
        try:
            if engine.state != "idle":
                raise UsageError(f"a plan is {engine.state}: end it first, with RE.resume() or RE.abort()")
            with self._lab.lock:
                engine(plan)
        except RunEngineInterrupted:
            if engine.state == "paused":
                engine.abort("stopped by the user")
            raise UsageError("stopped") from None
        except Exception as fault:
            known = [cause for cause in (fault, fault.__cause__) if isinstance(cause, NearfarError)]
            if not known:
                raise
            raise UsageError(str(known[0])) from None
        finally:
            plan.close()

    def _pairs(self, line: str) -> list[Any]:
        """Devices and targets in turn. Spaces part them, except inside brackets."""
        words: list[str] = []
        for word in shlex.split(line, posix=False):
            if words and sum(map(words[-1].count, "([")) > sum(map(words[-1].count, ")]")):
                words[-1] += f" {word}"
            else:
                words.append(word)
        if not words or len(words) % 2:
            raise UsageError("give a motor and a position, or several such pairs: %mov robot.z 0.1")
        return [eval(word, self._names) for word in words]

    def _labelled(self, labels: str) -> list[Any]:
        found = {
            id(device): device
            for device in list(self._names.values())
            if isinstance(own := getattr(device, "_ophyd_labels_", None), set) and own & set(labels.split())
        }
        if not found:
            raise UsageError(f"no device has the label {labels!r}: try motors or detectors")
        return list(found.values())


def _print_readings(devices: list[Any], readings: dict[str, Any]) -> None:
    fields = {key: field for device in devices for key, field in device.describe().items()}
    rows = [
        (key, _shown(reading["value"]), fields[key].get("units") or "") for key, reading in readings.items()
    ]
    print_table(("name", "value", "unit"), rows, left=("name", "unit"))


def _shown(value: Any) -> str:
    array = np.asarray(value)
    if array.size > LONGEST_SHOWN or array.ndim > 1:
        return f"array of shape {array.shape}"
    if array.dtype.kind != "f":
        return str(value)
    return ", ".join(f"{number:.6g}" for number in array.ravel().round(12) + 0.0)


class ScanReport:
    """Shows each run's scan id, its progress and its far field."""

    def __init__(self, lab: Range) -> None:
        self._lab = lab
        self._names: dict[str, str] = {}  # of the runs, by uid
        self._bar, self._has_ended_well = ProgressBar(lab), False
        self._results: deque[LiveResult] = deque()
        lab.live.listen(lambda result: self._results.append(result) if result.final else None)

    def __call__(self, name: str, doc: Document) -> None:
        self._bar(name, doc)
        if name == "start":
            self._print_results()
            self._names[doc["uid"]], self._has_ended_well = f"Scan {doc['scan_id']}", False
            print(f"Scan {doc['scan_id']} ({doc['uid'][:8]}): {doc.get('plan_name')}")
        elif name == "stop":
            self._has_ended_well = doc["exit_status"] == "success"
            samples = doc.get("num_events", {}).get("primary", 0)
            print(f"{self._names[doc['run_start']]} ended ({doc['exit_status']}): {samples} samples stored")

    @contextmanager
    def showing(self, _: Any) -> Iterator[None]:
        """Round each spell of the engine's work: the bar must be gone, and the figures shown, before the prompt."""
        try:
            yield
        finally:
            self._bar.close()
        if self._has_ended_well:
            self._has_ended_well = False
            with (
                suppress(KeyboardInterrupt),
                working("waiting (after Ctrl-C, this continues in the background)"),
            ):
                self._lab.live.wait()
            self._print_results()

    def _print_results(self) -> None:
        while self._results:
            result = self._results.popleft()
            if result.pattern:
                summary = result.pattern.summary()
                print(f"{self._names[result.uid]}, far field:")
                for text in summary["warnings"]:
                    print(f"warning: {text}", file=sys.stderr)
                print_summary(summary | {"warnings": [], "reason": ""})  # it would name flags, not keywords
            elif result.scan:  # or else it was no antenna scan
                print(f"{self._names[result.uid]} has no far field: {result.problem}", file=sys.stderr)
