"""Grbl 1.1. Every move is a jog, because only a jog can be held and forgotten without a reset."""

import math
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from nearfar.analysis.core.errors import InstrumentError
from nearfar.devices.motors.firmware import (
    ANSWER_TIME,
    HOMING_TIME,
    NO_ZERO,
    RESET,
    Firmware,
    PositionLost,
    Positions,
    words,
)
from nearfar.devices.motors.serial_link import READ_SLICE, LinkLost

LETTERS = "XYZABC"  # in the order of a status report
STATUS, JOG_CANCEL, SOFT_RESET = b"?", b"\x85", b"\x18"
REPORT_INCHES, HOMING_ENABLED, STEPS_PER_UNIT = 13, 22, 100  # the numbers of Grbl's settings
PRINTED = 0.001  # a report's last digit; cited from config.h
OFFSET_REPORTS = 30  # one report in so many has the work offset; cited from config.h
ASK_AGAIN = 0.25  # seconds without an answer; chosen
SLOW_POLL = 0.1  # seconds between reports in a move; cited: the most that Grbl's manual allows for
QUICK_POLL = 0.02  # and about its end; chosen
# Grbl only remembers a tool number, until a reset. This one says that `home` has set a zero without switches.
ZERO_MARK = "T211"
ALARMS = {
    "1": "a limit switch tripped; press the board's reset button",
    "2": "a move went past its soft limits; press the board's reset button",
    "3": "it was reset while moving",
    "6": "homing was interrupted",
    "7": "the door opened during homing",
    "8": "an axis did not come off its homing switch",
    "9": "an axis did not find its homing switch",
}
ERRORS = {
    "5": "homing is off ($22)",
    "8": "it is not idle",
    "9": "it is locked by an alarm, or by homing being on ($22)",
    "15": "that is past its soft limits",
}
STATES = {
    "Hold": "is in a feed hold: release it at the machine, which lets any held move go on",
    "Door": "has its safety door open, or waits to be released after that",
    "Sleep": "is asleep: reset it",
    "Check": "is in check mode ($C)",
}


@dataclass(frozen=True)
class Report:
    state: str
    positions: Positions
    switches: set[str]  # the axes whose limit switch is pressed


class Grbl(Firmware):
    name = "GRBL"
    silence = f"{Firmware.silence}. After a limit switch has tripped, it is silent until its reset button is pressed"
    _jogging = False  # and not yet cancelled

    def greet(self) -> None:
        self._offset: list[float] = []
        if "|" not in self._knock(STATUS, lambda line: line.startswith("<"), every=ASK_AGAIN):
            raise InstrumentError("is older than Grbl 1.1, which has the jog commands that are needed")
        if (state := self._report().state) not in ("Alarm", "Jog"):
            self._require_idle(state)
        # "$G" also spoils any half of a line that is left over, which a bare newline would run.
        modes = self._knock(b"$G\n", lambda line: line.startswith("[GC:"), every=ASK_AGAIN)
        self._marked = ZERO_MARK in modes.split()
        if self._report().state == "Jog":  # the last move of a program that died
            self._jogging = True
            self.brake()
            self._follow(0, threading.Event(), lambda positions: None)
        self._settings = self._read_settings()
        if self._settings.get(REPORT_INCHES):
            raise InstrumentError("reports in inches: set $13=0")
        if self.switches and not self._settings.get(HOMING_ENABLED):
            raise InstrumentError(
                "has homing turned off: set $22=1, or `homing = false` if it has no switches"
            )
        self._await_offset()

    def read(self) -> Positions:
        report = self._report()
        self._require_idle(report.state)
        if not self.switches and not self._marked:
            raise PositionLost(NO_ZERO)
        return report.positions

    def move(
        self,
        start: Positions,
        goal: Positions,
        seconds: float,
        halted: threading.Event,
        report: Callable[[Positions], None],
    ) -> None:
        feed = 60 * math.hypot(*(goal[letter] - start[letter] for letter in goal)) / seconds
        self._jogging = True
        try:
            # Grbl ignores a cancel until the jog has begun, which it has by the time of the "ok".
            self._ask(f"$J=G21 G90 {'G53 ' if self.switches else ''}{words(goal)} F{feed:.3f}")
        except LinkLost:
            # If a hold came first, the jog is unread and would run on its release.
            self.link.write(SOFT_RESET)
            raise
        self._follow(seconds, halted, report)

    def home(self, halted: threading.Event) -> None:
        if not self.switches:
            self._ask(f"G92 {words(dict.fromkeys(self.letters, 0.0))} {ZERO_MARK}")
            self._marked, self._offset = True, []
            self._await_offset()
            return
        self.link.write(b"$H\n")
        deadline = time.monotonic() + HOMING_TIME
        while not halted.is_set() and time.monotonic() < deadline:
            if (line := self.link.line(READ_SLICE)) and self._ends("$H", self._checked(line)):
                return
        self.link.write(SOFT_RESET)  # homing heeds no feed hold; this leaves Grbl in alarm
        raise PositionLost("was stopped before the end of its homing")

    def brake(self) -> None:
        """Only once for a jog: a cancel that comes while Grbl winds up an earlier one leaves it suspended."""
        if self._jogging:
            self._jogging = False
            self.link.write(JOG_CANCEL)

    def tolerance(self, letter: str) -> float:
        return 0.5 / (self._settings.get(STEPS_PER_UNIT + LETTERS.index(letter)) or math.inf) + 2 * PRINTED

    def _follow(self, seconds: float, halted: threading.Event, report: Callable[[Positions], None]) -> None:
        """Until the jog has ended, which should take about `seconds`."""
        due, pressed, tripped = time.monotonic() + seconds, self._pressed, set[str]()
        while (now := self._report()).state == "Jog":
            report(now.positions)
            tripped |= now.switches - pressed  # with hard limits off ($21), Grbl would drive on
            pause = min(max(abs(due - time.monotonic()) / 2, QUICK_POLL), SLOW_POLL)
            if tripped or halted.wait(pause):
                self.brake()
                time.sleep(QUICK_POLL)
        self._jogging = False
        self._require_idle(now.state)
        if tripped := tripped | now.switches - pressed:
            raise InstrumentError(f"was halted at the limit switch of {' and '.join(sorted(tripped))}")

    def _require_idle(self, state: str) -> None:
        if state == "Alarm":
            raise PositionLost(f"is locked: it has had an alarm, or {NO_ZERO}")
        if state != "Idle":
            raise InstrumentError(
                STATES.get(state, f"is being moved by something else (its state is {state})")
            )

    def _read_settings(self) -> dict[int, float]:
        """The "ok" that ends them puts the talk in step: any before them answered an earlier question."""
        settings: dict[int, float] = {}
        self.link.write(b"$$\n")
        while (line := self._answer()) != "ok" or not settings:
            if match := re.match(r"\$(\d+)=(-?\d+\.?\d*)", line):
                settings[int(match[1])] = float(match[2])
        return settings

    def _await_offset(self) -> None:
        for _ in range(OFFSET_REPORTS + 1):
            self._report()
            if self._offset:
                return
        if not self.switches or not self._machine_reports:
            raise InstrumentError("does not report its work offset, so its position is not known")

    def _report(self) -> Report:
        while self._next(0):  # a report that came before the question may be stale
            pass
        deadline = time.monotonic() + ANSWER_TIME
        while time.monotonic() < deadline:  # Grbl may drop a "?", and a report may come damaged
            self.link.write(STATUS)
            while line := self._next(ASK_AGAIN):
                if line.startswith("<"):
                    with suppress(KeyError, ValueError):
                        return self._parse(line)
                    break
        raise LinkLost(self.silence)

    def _parse(self, line: str) -> Report:
        state, *parts = line.strip("<>").split("|")
        fields = dict(part.split(":", 1) for part in parts if ":" in part)
        place = _numbers(fields.get("MPos") or fields["WPos"])
        self._offset = _numbers(fields["WCO"]) if "WCO" in fields else self._offset
        self._machine_reports = "MPos" in fields
        # Machine position = work position + offset. With switches the first is wanted, and without, the second.
        if self._offset and (sign := self.switches - self._machine_reports):
            place = [
                round(value + sign * offset, 4) for value, offset in zip(place, self._offset, strict=False)
            ]
        self._pressed = set(fields.get("Pn", "")) & set(self.letters)
        positions = self._check_letters(dict(zip(LETTERS, place, strict=False)))
        return Report(state.partition(":")[0], positions, self._pressed)

    def _ask(self, command: str) -> list[str]:
        self.link.write(f"{command}\n".encode())
        lines = []
        while not self._ends(command, line := self._answer()):
            lines.append(line)
        return lines

    def _ends(self, command: str, line: str) -> bool:
        if line.startswith("error:"):
            raise InstrumentError(f"refused {command!r}: {ERRORS.get(line[6:], 'see its manual')} ({line})")
        return line == "ok"

    def _answer(self) -> str:
        if line := self._next(ANSWER_TIME):
            return line
        raise LinkLost(self.silence)

    def _next(self, timeout: float) -> str:
        return self._checked(self.link.line(timeout) or "")

    def _checked(self, line: str) -> str:
        if line.startswith("ALARM:"):
            raise PositionLost(f"raised {line}: {ALARMS.get(line[6:], 'see its manual')}")
        if line.startswith("Grbl"):
            raise PositionLost(RESET)
        return line


def _numbers(text: str) -> list[float]:
    return [float(number) for number in text.split(",")]
