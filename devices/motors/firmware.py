"""What a G-code controller must offer, whatever its firmware."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from nearfar.analysis.core.errors import InstrumentError
from nearfar.devices.motors.serial_link import LinkLost, SerialLink

# By the axis's letter, in the controller's own units: mm, or degrees where its steps are set up so.
Positions: TypeAlias = dict[str, float]

ANSWER_TIME = 3.0  # seconds; chosen, over the 2 s between Marlin's "busy" lines
BOOT_TIME = 8.0  # seconds to get a first answer; chosen, for a boot loader and a boot screen
HOMING_TIME = 180.0  # seconds; chosen, for a metre at Grbl's default 500 mm/min
RESET = "was reset"
NO_ZERO = "has not been homed since it was switched on or reset, which opening its port can do"


class PositionLost(InstrumentError):
    """The controller's count can no longer be trusted."""


class Firmware(ABC):
    """The talk with one controller over one open link, from one thread at a time. Nothing here clears an alarm.

    An error's text goes on from "the controller ...". With `switches`, positions count from the homing switches.
    Without, they count from where the machine stood at `home`.
    """

    name: str
    why_no_flight = ""  # if what it reports in a move is not measured
    silence = "does not answer: check its cable, its power and the baud rate"

    def __init__(self, link: SerialLink, letters: list[str], switches: bool) -> None:
        self.link, self.letters, self.switches = link, letters, switches

    @abstractmethod
    def greet(self) -> None:
        """Get in step with the controller, whatever an earlier program left half done. Start no motion."""

    @abstractmethod
    def read(self) -> Positions:
        """Where the machine rests. Raises unless it is homed and ready to move."""

    @abstractmethod
    def move(
        self,
        start: Positions,
        goal: Positions,
        seconds: float,
        halted: threading.Event,
        report: Callable[[Positions], None],
    ) -> None:
        """Go in a line, and return when the motors are still. After a halt, nothing is left queued."""

    @abstractmethod
    def home(self, halted: threading.Event) -> None:
        """Find the zero, and return when that is done."""

    @abstractmethod
    def brake(self) -> None:
        """Halt after a failure, without waiting for an answer."""

    @abstractmethod
    def tolerance(self, letter: str) -> float:
        """How far from its goal a move may end."""

    def _knock(self, question: bytes, answered: Callable[[str], bool], every: float) -> str:
        """Ask until the answer comes, since a board that is starting up drops what it is sent."""
        began = heard = time.monotonic()
        while (now := time.monotonic()) < heard + BOOT_TIME and now < began + HOMING_TIME:
            if now > began + BOOT_TIME / 3 and heard == began:
                self.link.raise_dtr()
            self.link.write(question)
            while time.monotonic() < now + every and (line := self.link.line(every)):
                if answered(line):
                    return line
                if "busy:" in line:
                    heard = time.monotonic()
        raise LinkLost(self.silence)

    def _check_letters(self, positions: Positions) -> Positions:
        if missing := [letter for letter in self.letters if letter not in positions]:
            raise InstrumentError(f"has no axis {missing[0]}: its axes are {', '.join(positions)}")
        return positions


def words(positions: Positions) -> str:
    return " ".join(f"{letter}{value:.4f}" for letter, value in positions.items())
