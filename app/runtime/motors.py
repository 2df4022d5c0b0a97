"""From the axes of range.toml to ophyd motors."""

from collections.abc import Callable, Sequence
from typing import Any

from nearfar.analysis.core.errors import InputError
from nearfar.config.motors import MotorSection
from nearfar.devices.motors.epics import record_motor
from nearfar.devices.motors.foreign import foreign_motor
from nearfar.devices.motors.gcode import GcodeController, GcodeMotor
from nearfar.devices.motors.simulated import SimulatedMotor


class Motors:
    """Makes the motors of one range. Axes with the same address share a controller, which `close` hands back.

    With `real_time`, a simulated motor takes as long as its speed says.
    """

    def __init__(self, real_time: bool = False) -> None:
        self._real_time = real_time
        self._boards: dict[str, tuple[MotorSection, GcodeController]] = {}
        self._records: list[Any] = []

    def make(self, section: MotorSection, name: str, unit: str, speed: float, start: float = 0.0) -> Any:
        """An ophyd motor that reads `unit` and moves at `speed` units a second. Nothing moves.

        A simulated motor begins at `start`. An EPICS or foreign motor keeps its own unit and speed.
        """
        address = section.address.strip()
        if section.driver == "simulated":
            return SimulatedMotor(name=name, egu=unit, speed=speed, position=start, real_time=self._real_time)
        if section.driver == "ophyd":
            return foreign_motor(address, name, section.arguments)
        if section.driver == "epics":
            self._records.append(record_motor(address, name, section.ioc))
            return self._records[-1]
        return self._controller(section, name).motor(section.letter or "", name, unit, speed)

    def close(self) -> None:
        """Halt every controller and drop its link."""
        for _, controller in self._boards.values():
            controller.close()
        while self._records:
            self._records.pop().destroy()

    def _controller(self, section: MotorSection, name: str) -> GcodeController:
        address = section.address.strip()
        if address not in self._boards:
            self._boards[address] = (
                section,
                GcodeController(section.driver, address, section.baud, section.homing),
            )
        first, controller = self._boards[address]
        for key in ("driver", "baud", "homing"):
            if getattr(section, key) != getattr(first, key):
                raise InputError(
                    f"{name}: the axes at {address} share a controller, so they need the same {key}"
                )
        return controller


def gcode_controllers(robot: Any) -> list[GcodeController]:
    """Those of a positioner's motors, which are the ones that nearfar can home."""
    driver = getattr(robot, "motors", None)
    motors = [link.motor for link in driver.links] if driver else []
    return list(dict.fromkeys(motor.controller for motor in motors if isinstance(motor, GcodeMotor)))


def homing_question(controller: GcodeController) -> str:
    if controller.homing:
        path = "on a path that is not checked"
        return f"The axes of {controller} will run to their homing switches, {path}. Is it clear?"
    return (
        f"The axes of {controller} will take their present positions as zero. Are they at their zero marks?"
    )


def home_controllers(controllers: Sequence[GcodeController], confirm: Callable[[str], bool]) -> None:
    """Home each in turn, if the user agrees."""
    if not controllers:
        raise InputError(
            "only the axes of a GRBL or Marlin controller are homed from here, and this range has none"
        )
    for controller in controllers:
        if not confirm(homing_question(controller)):
            raise InputError("the homing was not confirmed; scripts pass `yes=True`")
        controller.home()
