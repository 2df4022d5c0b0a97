"""The line on standard error that says what is being worked on."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from nearfar.analysis.core.progress import Task, describe, under_way
from nearfar.analysis.core.units import in_duration

# All chosen. Times are in seconds.
TICK = 0.2
TERMINAL_SILENCE = 0.5  # quicker work is not shown
LOG_SILENCE = 1.5  # before a file or a pipe gets a line about new work
LOG_REPEAT, LOG_SHARE = 3.0, 0.1  # the same work gets another after so long, or after this share of its age
BAR_WIDTH = 20
BUSY = 0.15  # the share of a core over which the process is working, and not waiting for the user or an instrument


@contextmanager
def showing_status(otherwise: str = "") -> Iterator[None]:
    """Show the work under way. While the process is busy with work that has no name, a terminal says `otherwise`.

    It does nothing where the work is shown already, nor off the main thread, since it swaps the standard streams.
    """
    if isinstance(sys.stderr, _Shared | None) or threading.current_thread() is not threading.main_thread():
        yield
        return
    line = TerminalLine(sys.stderr, otherwise) if _is_terminal(sys.stderr) else LogLines(sys.stderr)
    ended = threading.Event()

    def follow() -> None:
        with suppress(OSError, ValueError):  # the reader has gone
            while not ended.wait(TICK):
                line.show(under_way())

    follower = threading.Thread(target=follow, name="status line", daemon=True)
    with ExitStack() as stack:
        stack.enter_context(redirect_stderr(_Shared(sys.stderr, line)))
        if _is_terminal(sys.stdout):
            stack.enter_context(redirect_stdout(_Shared(sys.stdout, line)))
        follower.start()
        try:
            yield
        finally:
            ended.set()
            follower.join()
            line.erase()


class _Line:
    """What a terminal and a log have in common: they keep out of the way of other output."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._lock = stream, threading.RLock()
        self._written_at, self._is_in_mid_line = time.monotonic(), False

    def show(self, tasks: list[Task]) -> None:
        with self._lock:
            # An unfinished line is a question, which has been answered if work has begun since.
            if not self._is_in_mid_line or (tasks and tasks[0].began > self._written_at):
                self._draw(tasks, time.monotonic() - self._written_at)

    def write(self, stream: TextIO, text: str) -> int:
        """Other output."""
        with self._lock:
            if text:
                self.erase()
                self._written_at, self._is_in_mid_line = time.monotonic(), text[-1:] != "\n"
            return stream.write(text)

    def erase(self) -> None:
        """Leave the cursor at the start of an empty line."""

    def _draw(self, tasks: list[Task], silence: float) -> None:
        raise NotImplementedError

    def _put(self, text: str) -> None:
        self._stream.write(text)
        self._stream.flush()


class TerminalLine(_Line):
    """One line that is written over, and leaves no trace. It needs no escape codes, so any console will do."""

    def __init__(self, stream: TextIO, otherwise: str = "") -> None:
        super().__init__(stream)
        self._otherwise, self._width = otherwise, 0
        self._clocks = time.monotonic(), time.process_time()
        self._busy_since = self._clocks[0]

    def erase(self) -> None:
        with self._lock:
            if self._width:
                self._put("\r" + " " * self._width + "\r")
                self._width = 0

    def _unnamed(self) -> list[Task]:
        (wall, used), self._clocks = self._clocks, (time.monotonic(), time.process_time())
        if not self._otherwise or self._clocks[1] - used < BUSY * (self._clocks[0] - wall):
            self._busy_since = self._clocks[0]
            return []
        return [Task(self._otherwise, began=max(self._busy_since, self._written_at))]

    def _draw(self, tasks: list[Task], silence: float) -> None:
        unnamed = self._unnamed()
        if not (tasks := tasks or unnamed):
            self.erase()
        elif silence > TERMINAL_SILENCE or time.monotonic() - tasks[0].began > TERMINAL_SILENCE:
            text = (_bar(tasks) + _with_age(tasks))[: shutil.get_terminal_size().columns - 1]
            self._put("\r" + text.ljust(self._width))
            self._width = len(text)


class LogLines(_Line):
    """A line now and then, for a file or a pipe."""

    _latest: Task | None = None

    def _draw(self, tasks: list[Task], silence: float) -> None:
        if not tasks:
            return
        repeat = max(LOG_REPEAT, LOG_SHARE * (time.monotonic() - tasks[0].began))
        if silence > (repeat if tasks[0] is self._latest else LOG_SILENCE):
            self._put("\n" * self._is_in_mid_line + _with_age(tasks) + "\n")
            self._latest, self._written_at, self._is_in_mid_line = tasks[0], time.monotonic(), False


class _Shared:
    """A standard stream whose writes the line knows of."""

    def __init__(self, stream: TextIO, line: _Line) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        return self._line.write(self._stream, text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def _with_age(tasks: list[Task]) -> str:
    return f"{describe(tasks)} ... {in_duration(time.monotonic() - tasks[0].began)}"


def _bar(tasks: list[Task]) -> str:
    """Of the outermost task that counts its steps."""
    for task in tasks:
        if task.total > 1:
            return f"[{'#' * (BAR_WIDTH * min(task.done, task.total) // task.total):.<{BAR_WIDTH}}] "
    return ""
