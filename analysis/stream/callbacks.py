"""The far field, while the arm is still moving."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from bluesky.callbacks import CallbackBase

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.pace import Pace
from nearfar.analysis.core.progress import unseen, working
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import DECLARED, Settings, documents_settings
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pipeline import transform
from nearfar.analysis.stream.documents import Document, ScanBuilder

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class LiveResult:
    """The state of a run's analysis.

    Attributes
    ----------
    uid : str
        The run's.
    settings : dict
        The keywords that `transform` was given.
    scan : Scan or None
        The samples so far.
    pattern : Pattern or None
        At the middle frequency only, until the result is final. None while the samples cannot give one.
    problem : str
        Why there is no pattern.
    progress : tuple of (int, float)
        The sample count and the directivity (dBi) of each pattern so far.
    final : bool
        Whether the run has ended.
    """

    uid: str
    settings: dict[str, Any]
    scan: Scan | None
    pattern: Pattern | None
    problem: str
    progress: tuple[tuple[int, float], ...]
    final: bool


@documents_settings
class LiveFarField(CallbackBase):
    """Transforms a run as its documents arrive, on a thread of its own, and never raises into the scan.

    Parameters
    ----------
    history : callable, optional
        Gives the documents of the runs before one that resumes a scan, from its start document.
        Without it, a run is joined only to the scan that came just before.
    interval : float
        The shortest time between interim results, in seconds.
    {settings}

    Attributes
    ----------
    settings : dict
        Those keywords for `transform`. Change them, or assign others or a `Settings`, between scans.
    result : LiveResult or None
        The latest.
    """

    def __init__(
        self,
        *,
        history: Callable[[Document], Iterable[tuple[str, Document]]] | None = None,
        interval: float = 0.5,
        **settings: Any,
    ) -> None:
        super().__init__()
        self.settings, self.interval = settings, interval
        self.result: LiveResult | None = None
        self._history = history
        self._listeners: list[Callable[[LiveResult], None]] = []
        self._builder = ScanBuilder()
        self._ended = threading.Event()
        self._worker: threading.Thread | None = None

    def listen(self, listener: Callable[[LiveResult], None]) -> None:
        """Be told of each result.

        Parameters
        ----------
        listener : callable
            Called with each `LiveResult`, on the analysis thread.
        """
        self._listeners.append(listener)

    def wait(self, timeout: float | None = None) -> LiveResult | None:
        """Wait until the analysis of the runs that have ended is done.

        Parameters
        ----------
        timeout : float, optional
            In seconds. By default for as long as it takes.

        Returns
        -------
        LiveResult or None
            The latest, if there has been one.
        """
        if self._worker and self._ended.is_set():
            with working("finishing the analysis"):
                self._worker.join(timeout)
        return self.result

    def __call__(self, name: str, doc: Any, validate: bool = False) -> tuple[str, Any]:
        try:
            if name == "start":
                self._begin(doc)
            self._builder(name, doc)
        except Exception:
            log.exception("the live analysis could not take a %s document", name)
        if name == "stop":
            self._ended.set()
        return name, doc

    def _begin(self, start: Document) -> None:
        self._ended.set()
        earlier, self._builder, self._ended = self._builder, ScanBuilder(), threading.Event()
        if start.get("resumes") and self._history:
            self._builder = ScanBuilder.of(self._history(start))
        elif earlier.starts and start.get("resumes") == earlier.starts[0]["uid"]:
            self._builder = earlier.copy()
        job = (start["uid"], self._builder, dict(self.settings), self._ended, self._worker)
        self._worker = threading.Thread(target=self._follow, args=job, name="live far field", daemon=True)
        self._worker.start()

    def _follow(
        self,
        uid: str,
        builder: ScanBuilder,
        settings: dict[str, Any],
        ended: threading.Event,
        previous: threading.Thread | None,
    ) -> None:
        if previous:
            previous.join()
        progress: tuple[tuple[int, float], ...] = ()
        seen, rest, final, pace = 0, self.interval, False, Pace()
        while not final:
            final = ended.wait(rest)
            if len(builder) == seen and not final:
                continue
            seen, began = len(builder), time.thread_time()
            with unseen(not final):
                scan, pattern, problem = _analyse(builder, settings, final)
                if scan and pattern:
                    progress += ((len(scan), pattern.directivity_dbi()),)
                self._publish(LiveResult(uid, settings, scan, pattern, problem, progress, final))
            rest = max(self.interval, pace.rest(time.thread_time() - began))

    def _publish(self, result: LiveResult) -> None:
        self.result = result
        for listener in self._listeners:
            try:
                listener(result)
            except Exception:
                log.exception("a listener to the live analysis failed")


def _analyse(
    builder: ScanBuilder, keywords: dict[str, Any], final: bool
) -> tuple[Scan | None, Pattern | None, str]:
    scan = None
    try:
        settings = Settings(**keywords)
        if not final and len(builder):
            axis, wanted = builder.frequencies(), settings.frequencies
            column = np.argmin(abs(axis - np.median(axis if wanted is None else np.asarray(wanted))))
            settings = replace(settings, frequencies=axis[column])
            gated = "background" in builder.streams if settings.gate is None else settings.gate
            scan = builder.scan(slice(None) if gated else [column])  # a gate needs the whole band
            if builder.flown:
                # A fit keeps the processor busy for seconds, and the sweeps would miss their places.
                if scan.quantity == "magnitude":
                    return scan, None, "the far field follows when the flight has ended"
                known: dict[str, Any] = {
                    name: value for name, value in dict(settings).items() if not DECLARED[name].method
                }
                settings = replace(Settings(**known), method="equivalence")
        else:
            scan = builder.scan()
        pattern = transform(scan, **settings)
        pattern.peak()
    except InputError as fault:
        return scan, None, str(fault)
    except Exception as fault:
        log.exception("the live analysis failed")
        return scan, None, f"the analysis failed: {fault!r}"
    return scan, pattern, ""
