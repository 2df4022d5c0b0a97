"""Documents through bluesky's 0MQ proxy, as msgpack: its default, pickle, would run whatever it is sent."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import zmq
from bluesky.callbacks.zmq import RemoteDispatcher

from nearfar.analysis.stream.callbacks import LiveFarField
from nearfar.analysis.stream.documents import events_of
from nearfar.store.encoding import Document, pack, unpack

log = logging.getLogger(__name__)
PREFIX = b"nearfar-1"  # with the format's version
LINGER_MS = 1000  # for which closing waits on a proxy; bluesky's own Publisher would wait for ever
JOIN_TIME = 0.3  # seconds; tuned on loopback: what is sent before the proxy has subscribed is dropped


class Broadcast:
    """Publishes to the proxy at "host:port". A proxy that is slow or absent never holds up a scan."""

    def __init__(self, address: str) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.connect(f"tcp://{address}")
        time.sleep(JOIN_TIME)

    def close(self) -> None:
        self._context.destroy(LINGER_MS)

    def __call__(self, name: str, doc: Document) -> None:
        try:
            self._socket.send(b" ".join([PREFIX, name.encode(), pack("", doc)]))
        except Exception:
            log.exception("a %s document could not be published", name)


def listen(address: str) -> RemoteDispatcher:
    """Subscribe callbacks to it, then `start` it."""
    return RemoteDispatcher(address, prefix=PREFIX, deserializer=lambda payload: unpack(payload)[1])


class Watcher:
    """Feeds `live` from a stream that may start late or lose documents, and says when it does."""

    def __init__(self, say: Callable[[str], None], **settings: Any) -> None:
        self.live = LiveFarField(history=lambda start: self._earlier, **settings)
        self._say = say
        self._start: Document | None = None
        self._streams: dict[str, str] = {}  # by descriptor
        self._seen, self._last = Counter[str](), Counter[str]()
        self._documents: list[tuple[str, Document]] = []
        self._earlier: list[tuple[str, Document]] = []
        self._lost = False

    def __call__(self, name: str, doc: Document) -> None:
        if name == "event_page":
            for event in events_of(doc):
                self("event", event)
            return
        if name == "start":
            self._begin(doc)
        elif not self._belongs(name, doc):
            if not self._lost:
                self._say(
                    "a run's first documents were missed, so it cannot be analysed here: waiting for the next"
                )
            self._lost = name != "stop"
            return
        elif name == "descriptor":
            self._streams[doc["uid"]] = doc["name"]
        elif name == "event":
            stream = self._streams[doc["descriptor"]]
            if doc["seq_num"] > self._last[stream] + 1 and self._last[stream] == self._seen[stream]:
                self._say(
                    f"documents of the {stream} stream are being lost: the result here will be incomplete"
                )
            self._seen[stream] += 1
            self._last[stream] = doc["seq_num"]
        elif name == "stop":
            self._start = None
            if missed := Counter[str](doc.get("num_events", {})) - self._seen:
                self._say(f"{missed.total()} events of this run never arrived: only the stored run is whole")
        self._documents.append((name, doc))
        self.live(name, doc)

    def _begin(self, start: Document) -> None:
        if self._start:
            self._say(f"the end of scan {self._start.get('scan_id')} was missed")
        first = self._documents[0][1]["uid"] if self._documents else None
        if start.get("resumes") and start["resumes"] != first:
            self._say("this run resumes a scan whose earlier samples were not seen here")
        self._earlier = list(self._documents) if start.get("resumes") == first else []
        self._documents, self._start, self._lost = list(self._earlier), start, False
        self._streams, self._seen, self._last = {}, Counter(), Counter()

    def _belongs(self, name: str, doc: Document) -> bool:
        if name == "event":
            return self._start is not None and doc["descriptor"] in self._streams
        return self._start is not None and doc.get("run_start") == self._start["uid"]
