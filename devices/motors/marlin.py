"""Marlin 2.

Marlin has no feed hold, and its quick stop (M410) can lose steps. So a move is fed in short pieces, a little ahead
of the machine. When the feeding stops, whether by a halt, a lost link or a crash, Marlin brakes by itself.
"""

import math
import re
import threading
import time
import uuid
from collections.abc import Callable
from functools import reduce
from operator import xor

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

PIECE_TIME = 0.1  # seconds of travel in one piece; chosen
SHORTEST_PIECE = 0.5  # mm or degrees; chosen, over the 6 steps under which Marlin drops a move
LEAD = 0.3  # seconds of travel that are queued; chosen, so that Marlin can join the pieces without braking
BRAKING_TIME = 1.0  # seconds after a halt at which a machine that still moves gets a quick stop; chosen
PRINTED = 0.01  # the last digit of M114
# Marlin cannot be asked whether it is homed. Its debug flag INFO, which a reset clears, is set to say so.
SET_MARK, CLEAR_MARK, MARK = "M111 S2", "M111 S0", "INFO"
# Millimetres, absolute, full speed; heed the endstops; and never let the motors go slack.
PREPARATION = "G21", "G90", "M220 S100", "M120", "M84 S0"
LOSSES = {
    r"^start$": RESET,
    r"endstops hit": "ran into a limit switch",
    r"Home \w* ?First": "has not been homed",
    r"Printer halted": "has halted itself: reset it",
    r"Printer stopped": "has stopped itself after an error: reset it",
}


class Marlin(Firmware):
    name = "Marlin"
    why_no_flight = "Marlin reports where its queued moves will end, and not where it is"

    def greet(self) -> None:
        # The first newline ends any half of a move that is left over, which then fails for want of its checksum.
        token = uuid.uuid4().hex[:8]
        self._knock(f"\nM118 {token}\n".encode(), self._echoes(token), every=0.5)
        # The answers to repeated questions come before the echo of a new word.
        self.link.write(f"M118 {token}-2\n".encode())
        while f"{token}-2" not in self._answer():
            pass
        self._await_ok()
        for command in (*PREPARATION, "M400"):
            self._ask(command)
        self._marked = any(MARK in line for line in self._ask("M111"))

    def read(self) -> Positions:
        if not self._marked:
            raise PositionLost(NO_ZERO)
        # M114 gives the end of what is queued, so first wait for whatever the machine's own panel has begun.
        self._ask("M400")
        for line in self._ask("M114"):
            if line.startswith("X:"):
                found = re.findall(r"([A-DF-Z]): ?(-?\d+\.\d+)", line.partition("Count")[0])
                return self._check_letters({letter: float(value) for letter, value in found})
        raise LinkLost("did not answer M114 with its position")

    def move(
        self,
        start: Positions,
        goal: Positions,
        seconds: float,
        halted: threading.Event,
        report: Callable[[Positions], None],
    ) -> None:
        def part_way(share: float) -> Positions:
            return {letter: start[letter] + (goal[letter] - start[letter]) * share for letter in goal}

        travel = {letter: goal[letter] - start[letter] for letter in goal}
        whole = math.hypot(*travel.values())
        # Marlin applies the feed rate to the linear axes, if any of them moves.
        feed = 60 * (math.hypot(*(travel.get(letter, 0) for letter in "XYZ")) or whole) / seconds
        pieces = max(int(min(seconds / PIECE_TIME, whole / SHORTEST_PIECE)), 1)
        self._ask(_numbered(0, "M110 N0"))
        began = time.monotonic()
        for piece in range(pieces):
            if halted.wait(max(began + seconds * piece / pieces - LEAD - time.monotonic(), 0)):
                break
            self._ask(_numbered(piece + 1, f"G1 {words(part_way((piece + 1) / pieces))} F{feed:.3f}"), halted)
            report(part_way(min((time.monotonic() - began) / seconds, piece / pieces)))  # an estimate
        self._ask("M400", halted)

    def home(self, halted: threading.Event) -> None:
        self._ask(CLEAR_MARK)
        if self.switches:
            self._ask(f"G28 {' '.join(self.letters)}", halted, HOMING_TIME, last_resort="M112")
        else:
            self._ask(f"G92 {words(dict.fromkeys(self.letters, 0.0))}")
        self._ask(SET_MARK)
        self._marked = True

    def brake(self) -> None:
        """Nothing to send: the feeding has stopped."""

    def tolerance(self, letter: str) -> float:
        return PRINTED

    def _echoes(self, token: str) -> Callable[[str], bool]:
        def echoes(line: str) -> bool:
            if "endstops hit" in line:  # in the last move of a program that died
                self._checked(line)
            return token in line

        return echoes

    def _ask(
        self,
        command: str,
        halted: threading.Event | None = None,
        patience: float = 0.0,
        last_resort: str = "M410",
    ) -> list[str]:
        self.link.write(f"{command}\n".encode())
        return self._await_ok(halted, patience, last_resort)

    def _await_ok(
        self, halted: threading.Event | None = None, patience: float = 0.0, last_resort: str = "M410"
    ) -> list[str]:
        lines: list[str] = []
        heard = unhalted = time.monotonic()
        while not (line := self._checked(self.link.line(READ_SLICE) or "")).startswith("ok"):
            now = time.monotonic()
            if line:
                lines.append(line)
                heard = now
            if not (halted and halted.is_set()):
                unhalted = now
            elif now > unhalted + BRAKING_TIME:
                self.link.write(f"{last_resort}\n{CLEAR_MARK}\n".encode())
                raise PositionLost(f"did not brake in time and was stopped dead ({last_resort})")
            if now > heard + max(patience, ANSWER_TIME):
                raise LinkLost(self.silence)
        return lines

    def _answer(self) -> str:
        if line := self.link.line(ANSWER_TIME):
            return self._checked(line)
        raise LinkLost(self.silence)

    def _checked(self, line: str) -> str:
        for pattern, loss in LOSSES.items():
            if re.search(pattern, line):
                # At an endstop Marlin drops one piece only, and would go on with the rest.
                self.link.write(f"M410\n{CLEAR_MARK}\n".encode())
                raise PositionLost(f"{loss} ({line})")
        if line.startswith("Error:"):
            raise InstrumentError(f"reported {line!r}")
        return line


def _numbered(number: int, command: str) -> str:
    """With a checksum, so that Marlin refuses a move that arrives damaged or cut short."""
    line = f"N{number} {command}"
    return f"{line}*{reduce(xor, line.encode())}"
