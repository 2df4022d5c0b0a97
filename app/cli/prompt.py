"""What IPython gains from a range: the magics, a report of each scan, and a log of what is typed."""

import logging
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from bluesky.utils import RunEngineInterrupted
from IPython import get_ipython

from nearfar.analysis.core.errors import NearfarError
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.status import showing_status
from nearfar.analysis.stream.callbacks import LiveResult
from nearfar.cli.magics import RangeMagics
from nearfar.cli.output import print_summary
from nearfar.cli.running import ProgressBar
from nearfar.runtime.range import Range
from nearfar.store.encoding import Document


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
