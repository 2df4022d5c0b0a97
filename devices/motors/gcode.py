"""The axes of a G-code controller as ophyd motors."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from ophyd.ophydobj import OphydObject
from ophyd.status import Status

from nearfar.analysis.core.errors import InputError, InstrumentError
from nearfar.devices.motors.firmware import Firmware, PositionLost, Positions
from nearfar.devices.motors.grbl import Grbl
from nearfar.devices.motors.marlin import Marlin
from nearfar.devices.motors.serial_link import SerialLink, require_pyserial

FIRMWARES: dict[str, type[Firmware]] = {"grbl": Grbl, "marlin": Marlin}
GATHERING = 0.005  # seconds in which the moves of several axes are joined into one; chosen
HOME_IT = "Home it before going on: `nearfar home-axes`, or `lab.home_axes()` at the prompt"
POLL = 0.01  # seconds between looks for Ctrl-C while waiting; chosen


@dataclass(eq=False)
class MoveRequest:
    """One axis's move or, with no letter, the homing. If `excused`, its halt is no failure."""

    letter: str = ""
    goal: float = 0.0
    speed: float = 0.0
    excused: bool = False
    halted: threading.Event = field(default_factory=threading.Event)
    status: Status = field(default_factory=Status)


class GcodeController:
    """One board, shared by its axes. It connects at its first use, and again after a failure.

    It is given one move at a time, so nothing is queued that could run after a halt or a crash. Once its position
    is lost, everything but `home` fails.
    """

    def __init__(self, firmware: str, address: str, baud: int = 115200, homing: bool = True) -> None:
        require_pyserial()
        self.kind, self.address, self.baud, self.homing = FIRMWARES[firmware], address, baud, homing
        self._letters: list[str] = []
        self._firmware: Firmware | None = None
        self._lost = ""  # why the position cannot be trusted
        self._positions: Positions = {}  # as last heard
        self.heard: tuple[Positions, float] = {}, 0.0  # the last report of a move, and when it came
        self._orders: list[MoveRequest] = []  # those under way, then those that wait
        self._talk, self._book = threading.RLock(), threading.Lock()  # guard the link and the orders
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="gcode")

    def __str__(self) -> str:
        return f"the {self.kind.name} controller at {self.address}"

    def motor(self, letter: str, name: str, unit: str, speed: float) -> "GcodeMotor":
        if letter in self._letters:
            raise InputError(f"{name}: another axis has the letter {letter} on {self}")
        self._letters.append(letter)
        return GcodeMotor(self, letter, name=name, egu=unit, speed=speed)

    @property
    def moving(self) -> bool:
        return bool(self._orders)

    def positions(self) -> Positions:
        """Read the controller. In a move, this is what it said last."""
        while not (self._orders and (last := self._positions)):
            if self._talk.acquire(timeout=POLL):
                try:
                    with self._session() as firmware:
                        self._positions = firmware.read()
                        return self._positions
                finally:
                    self._talk.release()
        return last

    def submit(self, order: MoveRequest) -> Status:
        with self._book:
            if not self._orders:
                self.heard = self._positions, time.monotonic()
            if self._orders and not self._orders[-1].halted.is_set():
                order.halted = self._orders[-1].halted
            self._orders.append(order)
        self._worker.submit(self._serve)
        return order.status

    def home(self) -> None:
        """Home every axis and wait, or without switches take this place as zero. Ctrl-C halts the machine."""
        self.wait(self.submit(MoveRequest()))

    def wait(self, status: Status) -> None:
        try:
            while not status.done:
                time.sleep(POLL)
        except BaseException:
            self.halt()
            raise
        status.wait()

    def halt(self, excused: bool = False) -> None:
        """Hold the feed of every axis, and forget every move. They end when the machine is still."""
        with self._book:
            for order in self._orders:
                order.excused = order.excused if order.halted.is_set() else excused
            for order in self._orders:
                order.halted.set()

    def close(self) -> None:
        self.halt()
        self._worker.shutdown()
        with self._talk:
            self._hang_up()

    @contextmanager
    def _session(self) -> Iterator[Firmware]:
        """Talk to the controller. After any failure the talk may be out of step, so the link is opened afresh."""
        with self._talk:
            try:
                if self._lost:
                    raise PositionLost(self._lost)
                if not self._firmware:
                    self._firmware = self.kind(
                        SerialLink(self.address, self.baud), self._letters, self.homing
                    )
                    self._firmware.greet()
                yield self._firmware
            except BaseException as fault:
                self._hang_up(brake=True)
                if isinstance(fault, PositionLost):
                    self._lost = str(fault)
                    raise InstrumentError(f"{self} {fault}. {HOME_IT}") from None
                if isinstance(fault, InstrumentError):
                    raise InstrumentError(f"{self} {fault}") from None
                raise

    def _hang_up(self, brake: bool = False) -> None:
        firmware, self._firmware, self._positions = self._firmware, None, {}
        if firmware:
            if brake:
                with suppress(InstrumentError):
                    firmware.brake()
            firmware.link.close()

    def _serve(self) -> None:
        if not self._orders:
            return
        time.sleep(GATHERING)
        orders = self._next_orders()
        failure: Exception | None = None
        try:
            if not orders[0].halted.is_set():
                (self._move if orders[0].letter else self._home)(orders)
        except Exception as fault:
            failure = fault
        with self._book:
            # What waits was planned on this move's success.
            orders = list(self._orders) if failure else orders
            self._orders = self._orders[len(orders) :]
        for order in orders:
            if failure:
                order.status.set_exception(failure)
            elif order.halted.is_set() and not order.excused:
                order.status.set_exception(InstrumentError(f"{self} was stopped before the end of its move"))
            else:
                order.status.set_finished()

    def _next_orders(self) -> list[MoveRequest]:
        """The first that waits, and those after it that can be part of the same line."""
        first, *rest = self._orders
        orders = [first]
        for order in rest:
            letters = {other.letter for other in orders}
            if (
                not (first.letter and order.letter)
                or order.letter in letters
                or order.halted is not first.halted
            ):
                break
            orders.append(order)
        return orders

    def _home(self, orders: list[MoveRequest]) -> None:
        with self._talk:
            self._lost = ""
            self._hang_up()  # a reset since the last talk is no fault now
            with self._session() as firmware:
                firmware.home(orders[0].halted)
                self._positions = firmware.read()

    def _move(self, orders: list[MoveRequest]) -> None:
        halted = orders[0].halted
        with self._session() as firmware:
            self._note(start := firmware.read())
            needed = [order for order in orders if _misses(order, start, firmware.tolerance)]
            if needed and not halted.is_set():
                seconds = max(abs(order.goal - start[order.letter]) / order.speed for order in needed)
                goal = {order.letter: order.goal for order in needed}
                firmware.move(start, goal, seconds, halted, self._note)
                self._note(firmware.read())
            for order in needed:
                if not halted.is_set() and _misses(order, self._positions, firmware.tolerance):
                    raise InstrumentError(
                        f"stopped {order.letter} at {self._positions[order.letter]:g}, not at {order.goal:g}: "
                        "its own limits or someone at the machine ended the move"
                    )

    def _note(self, positions: Positions) -> None:
        self._positions = self._positions | positions
        self.heard = self._positions, time.monotonic()


def _misses(order: MoveRequest, positions: Positions, tolerance: Callable[[str], float]) -> bool:
    return abs(order.goal - positions[order.letter]) > tolerance(order.letter)


class GcodeMotor(OphydObject):
    """One axis, made by `GcodeController.motor`. `speed` is in `egu` a second. Stopping it stops them all."""

    def __init__(
        self, controller: GcodeController, letter: str, *, name: str, egu: str, speed: float
    ) -> None:
        super().__init__(name=name, labels={"motors"})
        self.controller, self.letter, self.egu, self.speed = controller, letter, egu, speed

    @property
    def position(self) -> float:
        return self.controller.positions()[self.letter]

    @property
    def moving(self) -> bool:
        return self.controller.moving

    @property
    def timed_position(self) -> tuple[float, float]:
        """The controller's last report in a move, and when it came."""
        positions, when = self.controller.heard
        return positions[self.letter] if positions else self.position, when

    @property
    def why_no_flight(self) -> str:
        return self.controller.kind.why_no_flight

    @property
    def hints(self) -> dict[str, list[str]]:
        return {"fields": [self.name]}

    def check_value(self, position: float) -> None:
        if not math.isfinite(position):
            raise InputError(f"{self.name} cannot go to {position}")

    def set(self, position: float) -> Status:
        self.check_value(position)
        return self.controller.submit(MoveRequest(self.letter, float(position), self.speed))

    def move(self, position: float) -> None:
        self.controller.wait(self.set(position))

    def stop(self, *, success: bool = False) -> None:
        self.controller.halt(excused=success)

    def home(self) -> None:
        self.controller.home()

    def read(self) -> dict[str, Any]:
        return {self.name: {"value": self.position, "timestamp": time.time()}}

    def describe(self) -> dict[str, Any]:
        source = f"gcode:{self.controller.address}:{self.letter}"
        return {
            self.name: {"source": source, "dtype": "number", "shape": [], "units": self.egu, "precision": 3}
        }

    def read_configuration(self) -> dict[str, Any]:
        return {}

    def describe_configuration(self) -> dict[str, Any]:
        return {}
