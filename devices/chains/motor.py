"""Any ophyd or ophyd-async motor, as one axis of a chain."""

import asyncio
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from nearfar.analysis.core.errors import InputError, InstrumentError, NearfarError
from nearfar.analysis.core.units import motor_unit
from nearfar.devices.motion.joint import Joint

# All chosen, in mm or degrees: what holds for an axis when neither its settings nor its motor say.
TRAVEL = {"linear": 10_000, "rotary": 360}  # either way from zero
SPEED = {"linear": 20, "rotary": 10}  # per second
# Over half the step of a stepper motor on a belt or a direct drive.
TOLERANCE = {"linear": 0.1, "rotary": 0.25}
ANSWER_TIME = 10.0  # seconds for a motor to connect or to answer; chosen


@dataclass(frozen=True)
class MotorAxis:
    """A motor with the settings of its axis, to give to a positioner in place of the bare motor.

    Every number is in the motor's own unit. The axis's value is ``sense * (reading - zero)``.

    Parameters
    ----------
    motor : ophyd or ophyd-async motor
        Anything with `set`, and with `position`, `locate` or `read`.
    unit : str, optional
        mm, m, cm, um or in; deg, rad, mrad or rev. By default what the motor states, or else mm or degrees.
    zero : float
        What the motor reads where the axis is at zero.
    sense : {1, -1}
        -1 if the reading falls as the axis's value grows.
    limits : (float, float), optional
        The lowest and highest reading to use. The motor's own limits hold too. With neither, a rotary axis keeps
        within a turn of zero.
    speed : float, optional
        Per second, to choose the route and to estimate its time. By default the motor's `velocity`.
    backlash : float
        Every move ends with a run-up of this length, in the direction of its sign. Make it more than the slack.
    tolerance : float, optional
        How close to its goal the motor must come. By default 0.1 mm or 0.25 degrees.
    home : float, optional
        The reading at which it parks, if every axis has one. Otherwise a scan ends where it began.

    Examples
    --------
    >>> from ophyd.sim import SynAxis
    >>> MotorAxis(SynAxis(name="x"), zero=150, sense=-1, limits=(0, 300)).zero
    150
    """

    motor: Any
    _: KW_ONLY
    unit: str | None = None
    zero: float = 0.0
    sense: int = 1
    limits: tuple[float, float] | None = None
    speed: float | None = None
    backlash: float = 0.0
    tolerance: float | None = None
    home: float | None = None

    def __post_init__(self) -> None:
        if not hasattr(self.motor, "set"):
            raise InputError(f"{self.motor!r} is not a motor: it has no set method")
        if self.sense not in (1, -1):
            raise InputError(f"an axis's sense is 1 or -1, not {self.sense!r}")
        if self.limits is not None and not (
            np.shape(self.limits) == (2,) and self.limits[0] < self.limits[1]
        ):
            raise InputError(f"an axis's limits are a lower and a higher reading, not {self.limits}")
        if not np.isfinite([self.zero, self.backlash]).all():
            raise InputError("an axis's zero and backlash must be finite")
        if not all(value is None or value > 0 for value in (self.speed, self.tolerance)):
            raise InputError("an axis's speed and tolerance must be positive")


def unit_size(joint: Joint, unit: str) -> float:
    """A unit of that axis, in metres or radians."""
    return motor_unit(unit, joint.rotary, joint.name)


class MotorLink:
    """Drives one motor in the terms of its `joint`: radians or metres, with the zero and the sense applied."""

    def __init__(self, joint: Joint, given: Any) -> None:
        self.settings = given if isinstance(given, MotorAxis) else MotorAxis(given)
        self.motor, self._layout = self.settings.motor, joint
        self._is_async = inspect.iscoroutinefunction(getattr(self.motor, "read", None))
        self._scale = unit_size(joint, self.settings.unit or joint.unit)
        self._status: Any = None  # of the last move
        self._goal: float | None = None  # of that move, unless it was halted
        self._usual_speed: float | None = None  # the motor's own setting, while a flown leg has changed it
        self.joint = self._with_settings((0, 0), None)

    @property
    def simulated(self) -> bool:
        from_library = type(self.motor).__module__.startswith(("ophyd.sim", "ophyd_async.sim"))
        return from_library or getattr(self.motor, "simulated", False) is True

    def connect(self) -> None:
        """Reach the motor, and learn its unit."""
        with self._speaking():
            if self._is_async:
                try:
                    self._reading()
                except Exception:  # only now, because connecting again would undo a mock's connection
                    self._ask(self.motor.connect)
            elif hasattr(self.motor, "wait_for_connection"):
                self.motor.wait_for_connection(timeout=ANSWER_TIME)
            self._scale = unit_size(self._layout, self.settings.unit or self._stated_unit())

    def refresh(self) -> None:
        """Take the motor's own limits and speed as they are now."""
        with self._speaking():
            signals = (self._signal(name) or 0 for name in ("low_limit_travel", "high_limit_travel"))
            limits = getattr(self.motor, "limits", None) or tuple(signals)
            # ophyd.sim's motors have a velocity that means nothing.
            speed = None if type(self.motor).__module__ == "ophyd.sim" else self._signal("velocity")
        self.joint = self._with_settings(limits, self._usual_speed or speed)

    def reading(self) -> float:
        """What the motor reads, in its own unit."""
        with self._speaking():
            if not np.isfinite(reading := float(self._reading())):
                raise ValueError(f"it reads {reading}")
        return reading

    def value(self) -> float:
        return self._value(self.reading())

    def reading_at(self, value: float) -> float:
        """Rounded, or a goal on one of the motor's limits could fall just outside it."""
        return round(self.settings.zero + self.settings.sense * float(value) / self._scale, 9) + 0.0

    def moving(self) -> bool:
        with self._speaking():
            if self._status is not None and not self._status.done:
                return True
            return bool(getattr(self.motor, "moving", False)) or self._signal("motor_done_move") == 0

    def fault(self) -> str:
        """Why the last move failed, until it is halted; or ""."""
        if self._goal is None or not self._status.done or self._status.success:
            return ""
        with self._speaking():
            cause = next((end for end in ("low", "high") if self._signal(f"{end}_limit_switch")), None)
            cause = f"it is on its {cause} limit switch" if cause else self._status.exception()
        return f"{self.joint.name} did not end its move: {cause}"

    def start(self, value: float) -> None:
        here = self.value()
        if value == here or (value == self._goal and abs(value - here) < self.joint.tolerance):
            return
        with self._speaking():
            self._status, self._goal = self._ask(self.motor.set, self.reading_at(value), wait=False), value

    def why_no_flight(self) -> str:
        """nearfar's own motors say for themselves. Any other must be like a motor record."""
        if hasattr(self.motor, "timed_position"):
            cause = self.motor.why_no_flight
        elif hasattr(self.motor, "user_readback") and hasattr(getattr(self.motor, "velocity", None), "set"):
            cause = ""
        else:
            cause = f"a {type(self.motor).__name__} has no `velocity` to set and `user_readback` to follow"
        return (
            cause
            and f"the motor of {self.joint.name} cannot report timed positions at a chosen speed ({cause})"
        )

    def start_flight(self, value: float, share: float) -> None:
        """As `start`, at a share of the joint's speed, and never faster than the motor is set to go."""
        with self._speaking():
            own = hasattr(self.motor, "timed_position")
            usual = self._usual_speed or float(self.motor.speed if own else self._signal("velocity"))
            self._usual_speed = usual
            self._set_speed(min(share * self.joint.speed / self._scale, usual))
        self.start(value)

    def end_flight(self) -> None:
        if self._usual_speed:
            with self._speaking():
                self._set_speed(self._usual_speed)
            self._usual_speed = None

    def timed_value(self) -> tuple[float, float]:
        """The value, and when it was measured: seconds, on the motor's own clock."""
        with self._speaking():
            if hasattr(self.motor, "timed_position"):
                reading, stamp = self.motor.timed_position
            else:
                (found,) = self._ask(self.motor.user_readback.read).values()
                reading, stamp = found["value"], found["timestamp"]
        return self._value(float(reading)), float(stamp)

    def _set_speed(self, speed: float) -> None:
        if hasattr(self.motor, "timed_position"):
            self.motor.speed = speed
        elif self._is_async:
            self._ask(self.motor.velocity.set, speed)
        else:
            self.motor.velocity.set(speed).wait(ANSWER_TIME)

    def halt(self) -> None:
        busy, self._goal = True, None
        with suppress(InstrumentError):
            busy = self.moving()
        with self._speaking():
            if busy and hasattr(self.motor, "stop"):
                self._ask(self.motor.stop)

    def _value(self, reading: float) -> float:
        return self.settings.sense * (reading - self.settings.zero) * self._scale

    def _with_settings(self, own_limits: Any, own_speed: float | None) -> Joint:
        joint, given = self._layout, self.settings
        stated = [pair for pair in (given.limits, own_limits) if pair is not None and pair[0] < pair[1]]
        low, high = np.array([-1, 1]) * TRAVEL[joint.motion] * joint.scale
        if stated:
            lowest, highest = max(pair[0] for pair in stated), min(pair[1] for pair in stated)
            if lowest >= highest:
                raise InputError(f"the limits of {joint.name}, {given.limits}, are outside its motor's own")
            ends = sorted(map(self._value, (lowest, highest)))
            low, high = np.where(np.isfinite(ends), ends, (low, high))
        speed = given.speed or own_speed
        return replace(
            joint,
            limits=(float(low), float(high)),
            speed=speed * self._scale if speed else SPEED[joint.motion] * joint.scale,
            backlash=given.sense * given.backlash * self._scale,
            tolerance=given.tolerance * self._scale
            if given.tolerance
            else TOLERANCE[joint.motion] * joint.scale,
            home=None if given.home is None else self._value(given.home),
            by_hand=False,
        )

    def _stated_unit(self) -> str:
        stated = getattr(self.motor, "egu", None) or self._signal("motor_egu")
        if not stated and hasattr(self.motor, "describe"):
            keys = self._ask(self.motor.describe).values()
            stated = next((key.get("units") for key in keys), None)
        # The simulated motors of both libraries say "mm" unless they are told otherwise, and so does many a record.
        return self._layout.unit if not stated or (stated == "mm" and self._layout.rotary) else stated

    def _reading(self) -> Any:
        motor = self.motor
        if not self._is_async:
            if not getattr(motor, "connected", True):
                raise ConnectionError("the link is lost")
            if hasattr(motor, "user_readback"):  # asked afresh: a motor record's monitor can lag
                return motor.user_readback.get(use_monitor=False)
            if (position := getattr(motor, "position", None)) is not None:
                return position
        if hasattr(motor, "locate"):
            return self._ask(motor.locate)["readback"]
        if (value := next(iter(self._ask(motor.read).values()))["value"]) is None:
            raise ValueError("it does not know its position")
        return value

    def _signal(self, name: str) -> Any:
        """The value of one of the motor's signals, or None if it has no such signal."""
        signal = getattr(self.motor, name, None)
        getter = getattr(signal, "get_value" if self._is_async else "get", None)
        return self._ask(getter) if getter else None

    def _ask(self, method: Callable[..., Any], *args: Any, wait: bool = True) -> Any:
        """Call a method. With `wait`, an awaitable answer is awaited."""
        if not self._is_async:
            return method(*args)

        async def call() -> Any:
            answer = method(*args)
            return await answer if wait and inspect.isawaitable(answer) else answer

        return asyncio.run_coroutine_threadsafe(call(), _motor_loop()).result(2 * ANSWER_TIME)

    @contextmanager
    def _speaking(self) -> Iterator[None]:
        """Whatever a foreign motor raises is a fault of the instrument."""
        try:
            yield
        except NearfarError:
            raise
        except Exception as fault:
            words = str(fault) or type(fault).__name__
            raise InstrumentError(f"the motor of {self._layout.name} failed: {words}") from fault


@cache
def _motor_loop() -> asyncio.AbstractEventLoop:
    """Where ophyd-async motors run. A plan reads its positioner on the engine's own loop, and would block that."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="motors", daemon=True).start()
    return loop
