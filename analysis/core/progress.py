"""What is being worked on, so that nobody waits in silence.

Any layer says what it is doing, with `working` or `counted`, on any thread. That prints nothing and costs
microseconds. A front end looks at `under_way` a few times a second, and shows what it finds.
"""

import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


@dataclass(eq=False)
class Task:
    """Work that is under way. Whoever does it may change any field.

    Attributes
    ----------
    what : str
        In lower case, as it would follow "nearfar is": "drawing the figures".
    total, done : int
        Its steps. A total of 0 means that they are not counted.
    note : str
        Shown after the count.
    began : float
        By `time.monotonic`.
    """

    what: str
    total: int = 0
    done: int = 0
    note: str = ""
    began: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        count = f" {self.done:,}/{self.total:,}" if self.total > 1 else ""
        return self.what + count + (f" ({self.note})" if self.note else "")


_tasks: dict[Task, None] = {}  # in the order in which they began
_this_thread = threading.local()


@contextmanager
def working(what: str, total: int = 0) -> Iterator[Task]:
    """Say what a `with` block, or a function that this decorates, is doing.

    >>> with working("drawing the figures", 3) as task:
    ...     task.done += 1
    ...     describe(under_way())
    'Drawing the figures 1/3'
    """
    task = Task(what, total)
    if not getattr(_this_thread, "is_unseen", False):
        _tasks[task] = None
    try:
        yield task
    finally:
        _tasks.pop(task, None)


def counted(items: Iterable[T], what: str, total: int = 0) -> Iterator[T]:
    """The items of a loop, each as one step of a task. Give a `total` for items that have no length."""
    with working(what, len(items) if isinstance(items, Sized) else total) as task:
        for item in items:
            yield item
            task.done += 1


@contextmanager
def unseen(wanted: bool = True) -> Iterator[None]:
    """Keep this thread's work from the user, who is not waiting for it."""
    before, _this_thread.is_unseen = getattr(_this_thread, "is_unseen", False), wanted
    try:
        yield
    finally:
        _this_thread.is_unseen = before


def under_way() -> list[Task]:
    """The tasks of all threads, oldest first, so that each comes before its own parts."""
    return list(_tasks.copy())


def describe(tasks: Iterable[Task]) -> str:
    """Tasks in one line."""
    text = ": ".join(dict.fromkeys(map(str, tasks)))
    return text[:1].upper() + text[1:]
