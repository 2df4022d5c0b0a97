"""Grbl 1.1h, after its protocol.c, system.c, jog.c and report.c: status, settings, homing, jogs and alarms."""

import math
import re

from nearfar.devices.emulators.board import STEPS, BoardEmulator

BRAKING_TIME = 0.05  # seconds; chosen
HOMING_SPEED = 100.0  # units a second; chosen
OFFSET_EVERY = 10  # reports; cited from config.h
# Grbl's error numbers.
NO_LETTER, BAD_STATEMENT, DISABLED, NOT_IDLE = 1, 3, 5, 8
LOCKED, BAD_JOG, UNSUPPORTED, NO_FEED = 9, 16, 20, 22


class GrblEmulator(BoardEmulator):
    """`settings` holds the numbered settings. Hard limits ($21) and homing ($22) are on unless it says otherwise."""

    def __init__(
        self,
        home: dict[str, float],
        real_time: bool = True,
        resets_on_open: bool = False,
        settings: dict[int, float] | None = None,
    ) -> None:
        steps = dict.fromkeys(range(100, 106), STEPS)
        self.settings = {10: 1, 13: 0, 20: 0, 21: 1, 22: 1, **steps} | (settings or {})
        super().__init__(home, real_time, resets_on_open)
        self._letters = "XYZABC"[: max("XYZABC".index(letter) for letter in self.home) + 1]
        for positions in (self.home, self._true, self._zero):
            positions.update({letter: 0.0 for letter in self._letters if letter not in positions})

    def _power_on(self) -> None:
        self.state = "Alarm" if self.settings[22] else "Idle"
        self._restart()

    def _restart(self) -> None:
        """What a soft reset does too. The count and an alarm outlast it."""
        self._blocks, self._unread, self._frozen, self._braking = [], b"", False, False
        self._suspended = False
        self._offset, self._tool, self._reports = dict.fromkeys("XYZABC", 0.0), 0, 0
        self._send("\r\nGrbl 1.1h ['$' for help]")
        if self.state == "Alarm":
            self._send("[MSG:'$H'|'$X' to unlock]")

    def _receive(self, data: bytes) -> None:
        # A real-time command is picked out at once, ahead of any line that waits.
        for byte in data:
            if byte == 0x18:
                self._soft_reset()
            elif self._frozen:
                continue
            elif byte == ord("?"):
                if self.state != "Home":
                    self._report()
            elif byte in (0x85, ord("!")) and self.state == "Jog":
                self._cancel_jog()
            elif byte == ord("!"):
                self.state = "Hold:0" if self.state == "Idle" else self.state
            elif byte == ord("~"):
                self.overrides.append("~")
                self.state, self._suspended = "Idle" if self.state == "Hold:0" else self.state, False
            elif byte < 0x80:
                self._unread += bytes([byte])

    def _work(self) -> None:
        self._settle()
        while self.state not in ("Home", "Hold:0") and not (self._frozen or self._suspended or self._braking):
            line, *rest = re.split(rb"[\r\n]", self._unread, maxsplit=1)
            if not rest:
                return
            self._unread = rest[0]
            error = self._run(re.sub(r"\(.*?\)|;.*|\s", "", line.decode().upper()))
            if self.state != "Home":
                self._send(f"error:{error}" if error else "ok")

    def _settle(self) -> None:
        if self.state in ("Jog", "Home") and not self._blocks:
            if self.state == "Home":
                self._send("ok")
            self.state, self._braking = "Idle", False

    def _switch_pressed(self, letter: str) -> None:
        if self.settings[21] and self.state != "Home":
            self._blocks, self.state, self._frozen = [], "Alarm", True
            self._zero[letter] += 0.5  # a dead stop loses steps
            self._send("ALARM:1\r\n[MSG:Reset to continue]")

    def _soft_reset(self) -> None:
        if self.state == "Alarm":
            self.overrides.append("soft reset")
        if self._blocks:
            self._send("ALARM:6" if self.state == "Home" else "ALARM:3")
        self.state = "Alarm" if self._blocks or self.state == "Alarm" else "Idle"
        self._restart()

    def _cancel_jog(self) -> None:
        # Grbl takes 25 ms to wind up a cancel. After a second one in that time, it says "Idle" but reads no line.
        self._suspended |= self._braking
        if self._blocks and not self._braking:
            block, count = self._blocks[0], self._count
            left = math.dist(count.values(), block.goal.values())
            share = min(block.speed * BRAKING_TIME / 2 / left, 1) if left else 1
            self._blocks, self._braking = [], True
            self._queue({a: count[a] + (block.goal[a] - count[a]) * share for a in count}, block.speed / 2)

    def _report(self) -> None:
        self._settle()
        machine, count = int(self.settings[10]) & 1, self._count
        place = ",".join(f"{count[a] - (0 if machine else self._offset[a]):.3f}" for a in self._letters)
        fields = [self.state, f"{'MPos' if machine else 'WPos'}:{place}", "FS:0,0"]
        if pressed := self._pressed():
            fields.append(f"Pn:{''.join(pressed)}")
        if self._reports % OFFSET_EVERY == 0:
            fields.append("WCO:" + ",".join(f"{self._offset[a]:.3f}" for a in self._letters))
        self._reports += 1
        self._send(f"<{'|'.join(fields)}>")

    def _run(self, line: str) -> int:
        """The error's number, or 0."""
        if line.startswith("$J="):
            return self._gcode(line[3:], jog=True) if self.state in ("Idle", "Jog") else NOT_IDLE
        if line.startswith("$"):
            return self._system(line[1:])
        if line and self.state in ("Alarm", "Jog"):
            return LOCKED
        return self._gcode(line, jog=False) if line else 0

    def _system(self, command: str) -> int:
        if command == "$":
            for number, value in self.settings.items():
                self._send(f"${number}={value:.3f}" if number >= 100 else f"${number}={value:g}")
        elif command == "G":
            self._send(f"[GC:G0 G54 G17 G21 G90 G94 M5 M9 T{self._tool} F0 S0]")
        elif command == "X":
            self.overrides.append("$X")
            self.state = "Idle" if self.state == "Alarm" else self.state
        elif self.state not in ("Idle", "Alarm"):
            return NOT_IDLE
        elif command == "I":
            self._send("[VER:1.1h.20190830:]\r\n[OPT:V,15,128]")
        elif command != "H":
            return BAD_STATEMENT
        elif not self.settings[22]:
            return DISABLED
        else:
            self.state = "Home"
            self._queue_homing(list(self._letters), HOMING_SPEED)
        return 0

    def _gcode(self, line: str, jog: bool) -> int:
        if not re.fullmatch(r"([A-Z]-?(\d+\.?\d*|\.\d+))*", line):
            return NO_LETTER
        pairs = [(letter, float(value)) for letter, value in re.findall(r"([A-Z])([-\d.]+)", line)]
        codes, values = {value for letter, value in pairs if letter == "G"}, dict(pairs)
        axes = {letter: values[letter] for letter in self._letters if letter in values}
        if set(values) - {*self._letters, "G", "F", "T"}:
            return UNSUPPORTED
        if not jog:
            if codes - {21, 90, 92} or (axes and 92 not in codes):  # other motion is not emulated
                return UNSUPPORTED
            self._offset |= {letter: self._count[letter] - value for letter, value in axes.items()}
            self._tool, self._reports = int(values.get("T", 0)), 0
            return 0
        if codes - {20, 21, 53, 90, 91} or "T" in values:
            return BAD_JOG
        if values.get("F", 0) <= 0:
            return NO_FEED
        origin = dict.fromkeys(axes, 0.0) if 53 in codes else self._planned if 91 in codes else self._offset
        scale = 25.4 if 20 in codes else 1
        self._queue({a: origin[a] + scale * value for a, value in axes.items()}, scale * values["F"] / 60)
        self.state = "Jog"
        return 0
