"""How far a run has come, from its documents."""

import time
from collections.abc import Callable

import numpy as np

from nearfar.analysis.stream.documents import CHECKS, CHOSEN, Document, events_of

SETTLED = 5  # chosen: samples, before which the preflight's estimate is the better one


class RunCounter:
    """Call it with one run's documents. It only counts, so the engine can afford it.

    Attributes
    ----------
    start : dict
        The run's start document.
    done, total : int
        Poses, with the check poses. The total is 0 for a plan that does not say.
    ended : bool
        Whether the run has stopped.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self.start: Document = {}
        self.done, self.total, self.ended = 0, 0, False
        self._streams: dict[str, str] = {}
        self._is_checking = False
        self._last: float | None = None
        self._spent, self._timed = 0.0, 0

    def __call__(self, name: str, doc: Document) -> None:
        if name == "start":
            self.start = doc
            self.total = (doc.get("num_points") or 0) + doc.get("nearfar", {}).get("checks", 0)
        elif name == "descriptor":
            self._streams[doc["uid"]] = doc.get("name", "primary")
        elif name == "stop":
            self.ended = True
        elif name in ("event", "event_page"):
            for event in [doc] if name == "event" else events_of(doc):
                self.take(self._streams.get(event["descriptor"], ""), event["data"])

    def take(self, stream: str, data: Document) -> None:
        """One event's data."""
        if stream == CHOSEN:  # only now is their number known
            self.total = self.done + int(np.sum(np.asarray(data["planned_blocked"]) == 0))
        elif stream in ("primary", CHECKS):
            now, self._is_checking = self._clock(), stream == CHECKS
            if self._last is not None:
                self._spent, self._timed = self._spent + now - self._last, self._timed + 1
            self.done, self._last = self.done + 1, now
            self.total = self.total and max(self.total, self.done)

    def pause(self) -> None:
        """The time until the next sample says nothing of the pace."""
        self._last = None

    @property
    def stage(self) -> str:
        """What the run is doing besides its grid, if anything."""
        if self.total and self.done == self.total:
            return "finishing"
        return "check poses" if self._is_checking else ""

    @property
    def remaining(self) -> float | None:
        """Seconds, at the mean pace of the whole run, which one slow move hardly shifts. None if unknown."""
        if self.ended or self.done >= self.total:
            return None
        if self._timed >= SETTLED:
            return self._spent / self._timed * (self.total - self.done)
        planned = self.start.get("nearfar", {}).get("preflight", {}).get("duration_s")
        return None if planned is None else planned * (1 - self.done / self.total)
