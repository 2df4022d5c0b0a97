"""The axes of a range.toml on an emulated controller."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.units import MM
from nearfar.config import RangeConfig
from nearfar.config.axes import AxisSection
from nearfar.config.motors import MotorSection
from nearfar.devices.emulators.epics import EpicsEmulator
from nearfar.devices.emulators.grbl import GrblEmulator
from nearfar.devices.emulators.marlin import MarlinEmulator
from nearfar.devices.motion.joint import POLARISATION
from nearfar.devices.motors.serial_link import require_pyserial
from nearfar.runtime.assembly import build_positioner
from nearfar.runtime.axes import build_layout, probe_distance
from nearfar.runtime.simulation import build_simulation

BOARDS = {"grbl": GrblEmulator, "marlin": MarlinEmulator}
DRIVERS = (*BOARDS, "epics")
LETTERS = "XYZABC"
# Seconds; chosen: the emulated axes reach their speed at once, and estimates of time must know that.
RAMP = 0.01


class EmulatedAxes:
    """One emulator for all the axes, which runs until `servers` closes.

    An emulator cannot see a probe being turned by hand, so a machine with no polarisation axis is given one.

    Attributes
    ----------
    driver : str
        The one asked for, or else the first of the axes' own that has an emulator, or else "grbl".
    emulator
        The controller.
    changes : dict
        The keys of range.toml that reach it, by section. A key that must go is None.
    """

    def __init__(self, servers: ExitStack, config: RangeConfig, driver: str | None, real_time: bool) -> None:
        own = [axis.driver for axis in config.axes.values() if axis.driver in DRIVERS]
        self.driver = driver or (*own, "grbl")[0]
        if self.driver not in DRIVERS:
            raise InputError(f"the emulators of axes are {', '.join(DRIVERS)}, not {driver!r}")
        layout, sections = build_layout(config)
        kept = {
            name: axis.model_dump(exclude=set(MotorSection.model_fields)) for name, axis in sections.items()
        }
        axes: dict[str, dict[str, Any]] = {name: {} for name in sections}
        self.changes: dict[str, dict[str, Any]] = {"axes": axes, "aut": {"size_mm": config.aut.size_mm}}
        if not config.positioner.has_arm:
            if POLARISATION not in sections:
                parked = any(axis.home is not None for axis in sections.values())
                kept[POLARISATION] = AxisSection(home=0 if parked else None).model_dump()
                axes[POLARISATION] = {"home": 0} if parked else {}
            self.changes["positioner"] = {"ramp_s": RAMP}
            if distance := probe_distance(config, layout):
                self.changes["positioner"]["distance_mm"] = round(distance / MM, 6)
        # A simulated twin turns the emulator's true readings into a pose.
        simulated = config.changed(axes=kept, robot={"driver": "simulated"}, simulation={"real_time": False})
        self._twin: Any = build_positioner(simulated, build_simulation(simulated))
        links = self._twin.motors.links
        if len(links) > len(LETTERS):
            raise InputError(f"an emulator has at most {len(LETTERS)} axes, not {len(links)}")
        self._links = dict(zip(LETTERS, links, strict=False))
        for letter, keys in zip(self._links, self._start(servers, real_time), strict=True):
            axes[self._links[letter].joint.name] |= dict.fromkeys(MotorSection.model_fields) | keys

    def locate(self, arm: ArrayLike = ()) -> Poses:
        """The probe's true pose, given the joints of any arm."""
        for letter, reading in self.emulator.positions.items():
            if letter in self._links:
                self._links[letter].motor.set(reading)
        return self._twin.machine.pose(np.r_[[link.value() for link in self._links.values()], arm])

    def _start(self, servers: ExitStack, real_time: bool) -> list[dict[str, Any]]:
        """Start the emulator, and return each axis's keys."""
        motors = {letter: link.motor for letter, link in self._links.items()}
        self.emulator: Any
        if self.driver in BOARDS:
            require_pyserial()
            board = BOARDS[self.driver](
                {letter: motor.position for letter, motor in motors.items()}, real_time
            )
            self.emulator = servers.enter_context(board)
            return [{"driver": self.driver, "address": board.address, "letter": letter} for letter in motors]
        records = {letter: (motor.egu, motor.speed, motor.position) for letter, motor in motors.items()}
        self.emulator = ioc = servers.enter_context(EpicsEmulator(records, real_time))
        return [{"driver": "epics", "address": ioc.prefix + letter, "ioc": ioc.ioc} for letter in motors]
