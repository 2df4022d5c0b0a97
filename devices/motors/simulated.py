"""A motor with no hardware behind it."""

import threading
import time
from typing import Any

from ophyd import SoftPositioner
from ophyd.status import MoveStatus

TICK = 0.01  # seconds between new positions in a move; chosen


class SimulatedMotor(SoftPositioner):
    """Moves at a steady `speed` (its unit per second), or at once. `stop` leaves it where it is."""

    simulated, why_no_flight = True, ""

    def __init__(self, *, name: str, egu: str, speed: float, position: float, real_time: bool) -> None:
        super().__init__(name=name, egu=egu)
        self.speed, self.real_time, self._position = speed, real_time, float(position)
        self._halted, self._guard = threading.Event(), threading.RLock()
        self._stamp = time.monotonic()

    @property
    def timed_position(self) -> tuple[float, float]:
        """Its position, and when it was there."""
        with self._guard:
            return self.position, self._stamp

    def move(self, position: float, wait: bool = True, **kwargs: Any) -> MoveStatus:
        self._halt()
        return super().move(float(position), wait, **kwargs)

    def stop(self, *, success: bool = False) -> None:
        self._halt()
        super().stop(success=success)

    def _halt(self) -> None:
        with self._guard:
            self._halted.set()
            self._moving = False

    def _setup_move(self, position: float, status: MoveStatus) -> None:
        if not self.real_time:
            super()._setup_move(position, status)
            return
        self._halted, self._moving, self._stamp = threading.Event(), True, time.monotonic()
        threading.Thread(target=self._travel, args=(position, self.speed, self._halted), daemon=True).start()

    def _travel(self, goal: float, speed: float, halted: threading.Event) -> None:
        start, began = self.position, time.monotonic()
        duration = abs(goal - start) / speed
        while not halted.wait(min(TICK, duration)):
            with self._guard:
                if halted.is_set():
                    return
                self._stamp = time.monotonic()
                elapsed = self._stamp - began
                if elapsed >= duration:
                    self._moving = False
                    self._set_position(goal)
                    self._done_moving()
                    return
                self._set_position(start + (goal - start) * elapsed / duration)
