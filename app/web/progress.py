"""What the page shows of the run under way."""

import time
from collections.abc import Callable

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.stream.counter import RunCounter
from nearfar.analysis.stream.documents import Document
from nearfar.plans import Grid


class Progress(RunCounter):
    """A run's count, with references to its planned poses and its latest trace."""

    def __init__(self, title: str = "", clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__(clock)
        self.title = title
        self.planned: Poses | None = None
        self.frequencies: Real = np.empty(0)
        self._trace: Real | None = None

    def __call__(self, name: str, doc: Document) -> None:
        if name == "descriptor" and doc["name"] == "primary":
            self.frequencies = np.asarray(doc["configuration"]["vna"]["data"]["vna_frequencies"])
        super().__call__(name, doc)

    def take(self, stream: str, data: Document) -> None:
        super().take(stream, data)
        if stream == "poses":
            grid = Grid(Poses.from_table(data["planned_pose"]), settings=self.start.get("plan_args", {}))
            self.planned = grid.poses[grid.due(np.arange(len(grid.poses)))]  # without those in reserve
        elif stream == "primary":
            self._trace = data["vna_trace"]

    @property
    def trace(self) -> Complex | None:
        return None if self._trace is None else np.asarray(self._trace) @ np.array([1, 1j])
