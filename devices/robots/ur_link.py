"""The process in which ur_rtde runs. It answers one JSON line with another, on its standard streams.

The library prints to standard output, holds the GIL, and can block for minutes on a dead link. Here none of
that reaches the scan, and a busy scan cannot starve the watchdog. When the scan's process dies, this one
halts the arm; when this one dies, the controller's watchdog does.

It is run as a file and imports nothing from nearfar, so that it starts quickly.
"""

import faulthandler
import json
import math
import os
import queue
import socket
import struct
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# The times are chosen: long for a loaded computer, and short for a moving arm.
WATCHDOG = 0.5  # seconds without a word from here, after which the controller stops the arm
SILENCE = 2.0  # seconds without a word from the controller, after which the link is lost
TIMEOUTS = {"connect": 8.0, "take_control": 10.0}  # seconds for the slow requests
PRIMARY_PORT, ROBOT_STATE, CARTESIAN_INFO = 30001, 16, 4
STOPPED, PLAYING = 1, 2  # the controller's runtime states
TCP_AGE = 0.5  # seconds for which a report of the TCP offset is trusted; they come every 0.1 s
STILL = 0.01  # rad/s, above the encoders' noise
FIELDS = "timestamp actual_q actual_qd target_qd actual_TCP_pose robot_mode safety_mode runtime_state"


def await_controller(
    condition: Callable[[], bool], otherwise: str = "the controller has gone silent"
) -> None:
    deadline = time.monotonic() + SILENCE
    while not condition():
        if time.monotonic() > deadline:
            raise ConnectionError(otherwise)
        time.sleep(0.001)


class Session:
    """The public methods are the requests."""

    def __init__(self) -> None:
        self._control: Any = None
        self._receive: Any = None
        self._before: int | None = None  # the controller's operation number before the move under way
        self._tcp: tuple[float, ...] = ()
        self._tcp_time = -math.inf  # when it was reported
        self._remote = False  # as last asked; forgotten when the primary port closes, as it does on a switch
        self._deceleration = 0.0

    def connect(self, host: str) -> dict[str, str]:
        from dashboard_client import DashboardClient
        from rtde_receive import RTDEReceiveInterface

        self._host, self._dashboard = host, DashboardClient(host)
        self._dashboard.connect()
        self._receive = RTDEReceiveInterface(host, variables=FIELDS.split())
        socket.create_connection((host, PRIMARY_PORT), SILENCE).close()  # fails if that service is off
        threading.Thread(target=self._follow_tcp, daemon=True).start()
        return {
            "model": self._dashboard.getRobotModel(),
            "version": self._dashboard.polyscopeVersion(),
            "serial": self._dashboard.getSerialNumber(),
        }

    def state(self) -> dict[str, Any]:
        receive = self._receive
        if self._before is not None:
            progress = self._control.getAsyncOperationProgressEx()
            if progress.operationId() != self._before and not progress.isAsyncOperationRunning():
                self._before = None
        # The pendant can change the TCP at any time, unless our program is running.
        self._await_tcp(time.monotonic() - (TCP_AGE if self._playing() else 0))
        if not (self._remote and self._playing()):
            self._remote = self._ask_dashboard("isInRemoteControl")
        stamp = receive.getTimestamp()  # the library repeats its last reading for ever
        await_controller(lambda: self._connected() and receive.getTimestamp() != stamp)
        playing = self._playing()
        turning = any(receive.getTargetQd()) or max(map(abs, receive.getActualQd())) > STILL
        return {
            "stamp": receive.getTimestamp(),
            "pose": receive.getActualTCPPose(),
            "joints": receive.getActualQ(),
            "moving": turning or (playing and self._before is not None),
            "tcp": self._tcp,
            "robot_mode": receive.getRobotMode(),
            "safety_mode": receive.getSafetyMode(),
            "remote": self._remote,
            "in_control": self._control is not None,
            "playing": playing,
        }

    def take_control(self, deceleration: float) -> None:
        """This ends any program that is running. Halts will brake at `deceleration`, in rad/s^2."""
        from rtde_control import RTDEControlInterface

        self._control, self._deceleration = RTDEControlInterface(self._host), deceleration
        if not self._control.setWatchdog(1 / WATCHDOG):
            raise RuntimeError("the controller did not set its watchdog")
        await_controller(lambda: self.keep_alive() and self._playing())
        self._await_tcp(time.monotonic())  # starting a program can change the TCP,
        self._await_tcp(time.monotonic())  # and the first report may have been on its way already

    def solve(self, pose: list[float], near: list[float]) -> list[float]:
        """Empty if the controller gave no answer."""
        with suppress(RuntimeError):
            return self._control.getInverseKinematics(pose, near)
        return []

    def move(self, joints: list[float], speed: float, acceleration: float) -> bool:
        self._before = self._control.getAsyncOperationProgressEx().operationId()
        return self._control.moveJ(joints, speed, acceleration, True)

    def halt(self, orphan: bool) -> str:
        """Returns the controller's refusal, or "".

        `orphan` says that a move which was started over an earlier link may still be under way.
        """
        self._before = None
        if self._playing():
            # Not asynchronously: ur_rtde's script then runs stopl, which leaves the line in joint space.
            self._control.stopJ(self._deceleration, False)
        elif self._control is not None or orphan:
            if self._control is not None:
                self._control.disconnect()
                self._control = None
            # A safety stop only pauses the program, and the move would go on when the stop is cleared.
            try:
                self._ask_dashboard("stop")
            except RuntimeError as refusal:
                if self._receive.getRuntimeState() != STOPPED:
                    return str(refusal).strip()
        return ""

    def keep_alive(self) -> bool:
        if self._receive is not None and self._connected() and self._playing():
            self._control.kickWatchdog()
        return True

    def release(self) -> None:
        """Brake and end the program, so that the watchdog does not raise a protective stop."""
        self.halt(orphan=False)
        if self._playing():
            self._control.stopScript()

    def _ask_dashboard(self, request: str) -> Any:
        """After a switch between Local and Remote, the dashboard takes commands only on a new connection."""
        with suppress(RuntimeError):
            return getattr(self._dashboard, request)()
        self._dashboard.disconnect()
        self._dashboard.connect()
        return getattr(self._dashboard, request)()

    def _await_tcp(self, since: float) -> None:
        await_controller(
            lambda: self._tcp_time > since or not self.keep_alive(),
            "the controller has stopped reporting its TCP offset",
        )

    def _connected(self) -> bool:
        if not self._receive.isConnected():
            raise ConnectionError("the controller closed the connection")
        return True

    def _playing(self) -> bool:
        return self._control is not None and self._receive.getRuntimeState() == PLAYING

    def _follow_tcp(self) -> None:
        """ur_rtde can read the TCP offset only with its program running, but the primary port streams it."""
        while True:
            with (
                suppress(OSError, struct.error),
                socket.create_connection((self._host, PRIMARY_PORT), SILENCE) as primary,
                primary.makefile("rb") as stream,
            ):
                while True:
                    size, kind = struct.unpack(">IB", stream.read(5))
                    if (body := stream.read(size - 5)) and kind == ROBOT_STATE:
                        self._note_tcp(body)
            self._tcp_time, self._remote = -math.inf, False
            time.sleep(TCP_AGE / 10)

    def _note_tcp(self, body: bytes) -> None:
        at = 0
        while at < len(body):
            length, part = struct.unpack_from(">IB", body, at)
            if part == CARTESIAN_INFO:
                self._tcp = struct.unpack_from(">12d", body, at + 5)[6:]
                self._tcp_time = time.monotonic()
            at += max(length, 5)


def serve() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            requests.put(line)
        requests.put("")

    def allow(seconds: float) -> None:
        faulthandler.dump_traceback_later(seconds, exit=True)  # the one timer that needs no GIL

    threading.Thread(target=listen, daemon=True).start()
    link = Session()
    try:
        while True:
            allow(2 * SILENCE)
            link.keep_alive()
            try:
                line = requests.get(timeout=WATCHDOG / 10)
            except queue.Empty:
                continue
            if not line:
                return
            number, name, arguments = json.loads(line)
            allow(TIMEOUTS.get(name, 2 * SILENCE))
            print(json.dumps([number, getattr(link, name)(*arguments)]), file=replies, flush=True)
    except Exception as fault:
        with suppress(OSError):
            print(json.dumps([None, str(fault)]), file=replies, flush=True)
    finally:
        allow(SILENCE)
        with suppress(Exception):
            link.release()
        os._exit(0)  # the library's destructors are slow, and can hang


if __name__ == "__main__":
    serve()
