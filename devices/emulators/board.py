"""What the G-code emulators share: stepper motors, limit switches, and a serial line on a loopback socket."""

import math
import selectors
import socket
import threading
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

CYCLE = 0.004  # seconds between steps of a move; chosen
IDLE = 0.02  # seconds between looks at a board that has nothing to do; chosen
BOOT_TIME = 0.1  # seconds in which a starting board drops what it is sent; chosen, under a real one's
STEPS = 250  # for a mm or a degree; cited from Grbl's defaults


@dataclass
class QueuedMove:
    """A straight move to `goal`, in the board's count, at `speed` units a second."""

    goal: dict[str, float]
    speed: float


class BoardEmulator(ABC):
    """A stepper controller at a `socket://` URL on 127.0.0.1. It counts steps, and knows only that count.

    Parameters
    ----------
    home : dict
        For each axis's letter, where homing leaves it. The machine begins there, with its count at zero.
    real_time : bool
        Whether moves take as long as their feed rate says, or no time.
    resets_on_open : bool
        Whether a new connection resets the board, as opening an Arduino's port does.

    Attributes
    ----------
    switches : dict
        For any letter, the true positions of its low and high limit switches.
    overrides : list
        Every command with which a client has tried to clear an alarm.
    """

    def __init__(self, home: dict[str, float], real_time: bool = True, resets_on_open: bool = False) -> None:
        self.home = dict.fromkeys("XYZ", 0.0) | home
        self.real_time, self.resets_on_open = real_time, resets_on_open
        self.switches: dict[str, tuple[float, float]] = {}
        self.overrides: list[str] = []
        self._true = dict(self.home)
        self._zero = dict(self.home)  # the true position at which the count is zero
        self._blocks: list[QueuedMove] = []
        self._unread = b""
        self._client: socket.socket | None = None
        self._lock = threading.RLock()
        self._serving, self._unplugged, self._boots_at = False, False, math.inf
        self._power_on()

    @property
    def address(self) -> str:
        return f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    @property
    def positions(self) -> dict[str, float]:
        """Where each axis truly is."""
        return dict(self._true)

    @property
    def moving(self) -> bool:
        return bool(self._blocks)

    def __enter__(self) -> Self:
        self._server, self._serving = socket.create_server(("127.0.0.1", 0)), True
        self._thread = threading.Thread(target=self._serve, name=type(self).__name__, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._serving = False
        self._thread.join()
        self._hang_up()
        self._server.close()

    def reset(self) -> None:
        """Press the reset button: the motors stop dead, and the count starts again from zero."""
        with self._lock:
            self._blocks, self._unread, self._zero = [], b"", dict(self._true)
            self._boots_at = time.monotonic() + BOOT_TIME

    def drop_link(self, *, silent: bool = False) -> None:
        """Close the connection or, if `silent`, lose all that is sent either way until `restore_link`."""
        with self._lock:
            self._unplugged = silent
            if self._client and not silent:
                with suppress(OSError):
                    self._client.shutdown(socket.SHUT_RDWR)

    def restore_link(self) -> None:
        self._unplugged = False

    @abstractmethod
    def _power_on(self) -> None:
        """Take the state of a board that has just started, and greet."""

    @abstractmethod
    def _receive(self, data: bytes) -> None:
        """Take bytes as they arrive."""

    @abstractmethod
    def _work(self) -> None:
        """Run the commands that can be run now."""

    @abstractmethod
    def _switch_pressed(self, letter: str) -> None:
        """An axis has run on to one of its limit switches."""

    @property
    def _count(self) -> dict[str, float]:
        return {letter: value - self._zero[letter] for letter, value in self._true.items()}

    @property
    def _planned(self) -> dict[str, float]:
        return self._blocks[-1].goal if self._blocks else self._count

    def _pressed(self) -> list[str]:
        return [
            letter for letter, (low, high) in self.switches.items() if not low < self._true[letter] < high
        ]

    def _queue(self, goal: dict[str, float], speed: float) -> None:
        self._blocks.append(
            QueuedMove({a: round(v * STEPS) / STEPS for a, v in (self._planned | goal).items()}, speed)
        )

    def _queue_homing(self, letters: list[str], speed: float) -> None:
        self._zero |= dict.fromkeys(letters, 0.0)
        self._queue({letter: self.home[letter] for letter in letters}, speed)

    def _send(self, line: str) -> None:
        if self._client and not self._unplugged:
            with suppress(OSError):
                self._client.sendall(line.encode() + b"\r\n")

    def _step(self, seconds: float) -> None:
        while self._blocks and seconds > 0:
            block, count, pressed = self._blocks[0], self._count, self._pressed()
            needs = math.dist(count.values(), block.goal.values()) / block.speed
            share = seconds / needs if self.real_time and needs > seconds else 1.0
            for letter, (low, high) in self.switches.items():  # go no further than a switch in one step
                there = self._true[letter] + (travel := block.goal[letter] - count[letter]) * share
                if letter not in pressed and not low < there < high:
                    share = min(share, ((high if travel > 0 else low) - self._true[letter]) / travel + 1e-9)
            for letter in count:
                self._true[letter] += (block.goal[letter] - count[letter]) * share
            seconds -= needs * share * self.real_time
            if share >= 1:
                self._blocks.pop(0)
            tripped = [letter for letter in self._pressed() if letter not in pressed]
            for letter in tripped:
                self._switch_pressed(letter)
            if share < 1 or tripped:
                return

    def _serve(self) -> None:
        before = time.monotonic()
        while self._serving:
            with selectors.SelectSelector() as selector:
                for link in filter(None, (self._client, self._server)):
                    selector.register(link, selectors.EVENT_READ)
                ready = [key.fileobj for key, _ in selector.select(CYCLE if self._blocks else IDLE)]
            with self._lock:
                now = time.monotonic()
                self._step(max(now - before, 1e-9))
                before = now
                if now > self._boots_at:
                    self._boots_at = math.inf
                    self._power_on()
                if self._client in ready:
                    self._read()
                elif self._server in ready:
                    self._accept()
                if self._boots_at == math.inf:
                    self._work()

    def _accept(self) -> None:
        link = self._server.accept()[0]
        if self._client:  # a port has one user
            link.close()
            return
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.settimeout(IDLE)
        self._client = link
        if self.resets_on_open:
            self.reset()

    def _read(self) -> None:
        data = b""
        with suppress(OSError):
            data = self._client.recv(4096) if self._client else b""
        if not data:
            self._hang_up()
        elif not self._unplugged and self._boots_at == math.inf:
            self._receive(data)

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None
