"""Slow work for a form that keeps changing: only the latest request is worth finishing."""

import logging
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from nearfar.analysis.errors import NearfarError

log = logging.getLogger(__name__)
T = TypeVar("T")


def explain(fault: Exception) -> str:
    """A failure in words. One that nearfar did not raise on purpose is logged too."""
    if isinstance(fault, NearfarError):
        return str(fault)
    log.error("unexpected failure", exc_info=fault)
    return f"unexpected failure: {fault!r}"


class Latest(Generic[T]):
    """Works on a thread of its own. Poll it with `get`."""

    def __init__(self) -> None:
        self._done: tuple[Any, T | Exception] | None = None
        self._thread: threading.Thread | None = None

    def get(self, key: Any, work: Callable[[], T]) -> T | Exception | None:
        """What the work for that key gave or raised; None while it is still to come."""
        working = self._thread and self._thread.is_alive()
        if (done := self._done) and done[0] == key:
            return done[1]
        if not working:
            self._thread = threading.Thread(target=self._run, args=(key, work), daemon=True)
            self._thread.start()
        return None

    def _run(self, key: Any, work: Callable[[], T]) -> None:
        try:
            self._done = key, work()
        except NearfarError as fault:
            self._done = key, fault
        except Exception as fault:
            self._done = key, NearfarError(explain(fault))
