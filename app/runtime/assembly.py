"""From a configuration, in people's units, to devices, in SI."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.frames import Tilt
from nearfar.analysis.core.units import GHZ, MM, NS
from nearfar.config import RangeConfig, schema
from nearfar.devices import VNA, Positioner, Robot, RobotDriver, Sweep, VNADriver, sim
from nearfar.devices.chains.driver import MotorDriver
from nearfar.devices.chains.motor import MotorLink
from nearfar.devices.chains.positioners import ChainPositioner
from nearfar.devices.chains.turntable import TurningRobot
from nearfar.devices.motion.cell import Cell, Obstacle
from nearfar.devices.motion.machine import Tool, translation
from nearfar.devices.robots.arm import Arm
from nearfar.devices.robots.driver import find_driver
from nearfar.devices.robots.kinematics import Kinematics
from nearfar.devices.robots.models import MODELS, ArmModel
from nearfar.devices.sim.drivers import SimulatedArm, SimulatedVNA, note_move
from nearfar.devices.sim.flight import ModelledClock
from nearfar.devices.vnas.registry import make_driver
from nearfar.runtime.axes import build_layout, build_motors, probe_distance
from nearfar.runtime.motors import Motors
from nearfar.runtime.simulation import build_simulation


def build_devices(
    config: RangeConfig, confirm: Callable[[str], bool] | None = None
) -> tuple[Robot, VNA, sim.SimulatedRange]:
    """The devices, not yet connected, and the model that any simulated one reads."""
    simulation = build_simulation(config)
    robot: Any = build_positioner(config, simulation, confirm)
    simulation.settle = lambda: robot.settle
    if robot.simulated:
        robot.flight_clock = ModelledClock(simulation)
    own, cable = config.positioner.position_accuracy_mm, config.vna.cable_phase_deg
    accuracy = config.robot.position_accuracy_mm if own is None else own
    robot.position_accuracy = accuracy and accuracy * MM
    robot.cable_phase = cable and float(np.radians(cable))
    receiver = build_receiver(config.vna, SimulatedVNA(simulation, robot.locate, lambda: robot.probe))
    return robot, receiver, simulation


def build_positioner(
    config: RangeConfig, simulation: sim.SimulatedRange, confirm: Callable[[str], bool] | None = None
) -> Positioner:
    """The arm, the chain of axes, or both."""
    own = config.positioner.model_dump(exclude_none=True, exclude={"kind", "distance_mm"})
    section = config.robot.model_copy(update=own)
    error = section.position_error_mm
    settings: dict[str, Any] = {
        "timeout": section.timeout_s,
        "confirm": confirm or (lambda question: False),
        "probe": simulation.probe,
        "position_error": error and error * MM,
    }
    if config.positioner.kind == "arm":
        return Robot(_arm_driver(config, simulation), **settings)
    (layout, sections), motors = build_layout(config), Motors(config.simulation.real_time)
    robot: TurningRobot | ChainPositioner
    if config.positioner.has_arm:
        (table,) = build_motors(layout, sections, motors, 0).values()
        driver = MotorDriver([MotorLink(layout.joints[0], table)])
        robot = TurningRobot(_arm_driver(config, simulation), driver, **settings)
    else:
        distance = probe_distance(config, layout)
        machine = {
            "tool": _tool(config),
            "cell": _cell(config),
            "ramp": section.ramp_s,
            "settle": section.settle_s,
        }
        robot = ChainPositioner(
            layout, build_motors(layout, sections, motors, distance), distance, machine, **settings
        )
        if robot.simulated:
            robot.motors.on_move = lambda start, end: note_move(simulation, robot.machine, start, end)
        else:
            robot.hand = None  # someone may have turned the probe since the last scan
    robot.motors.on_close = motors.close
    return robot


def _arm_driver(config: RangeConfig, simulation: sim.SimulatedRange) -> RobotDriver:
    if config.robot.driver == "simulated":
        return SimulatedArm(build_arm(config), simulation)
    return find_driver(config.robot.driver)(config.robot.address, build_arm(config))


def build_receiver(vna: schema.VNASection, simulated: VNADriver) -> VNA:
    driver = simulated
    if vna.driver != "simulated":
        link = {
            "library": vna.library,
            "dialect": vna.dialect,
            "retries": vna.retries,
            "timeout": vna.timeout_s,
        }
        driver = make_driver(vna.driver, vna.address, link, vna.options)
    if vna.magnitude_only:
        driver.magnitude_only = True
    receiver, second = VNA(driver, build_sweep(vna)), vna.imbalance
    receiver.imbalance.put(
        (float(second.level_db), float(np.radians(second.phase_deg)), second.delay_ns * NS)
    )
    return receiver


def build_sweep(vna: schema.VNASection) -> Sweep:
    band = vna.start_ghz * GHZ, vna.stop_ghz * GHZ
    return Sweep(
        *band, vna.points, vna.if_bandwidth_hz, vna.power_dbm, vna.averages, vna.parameter, vna.second_port
    )


def build_aut(aut: schema.AUTSection) -> AUT:
    width, height, depth = _metres(aut.size_mm)
    stated = aut.polarisation if isinstance(aut.polarisation, str) else float(np.radians(aut.polarisation))
    return AUT((width, height, depth), _tilt(aut.tilt_deg), None if stated == "auto" else stated, aut.name)


def build_arm(config: RangeConfig) -> Arm:
    robot, frames = config.robot, config.frames
    low, high = np.radians(robot.cable_deg)
    return Arm(
        _model(robot),
        base=_frame(frames.base_mm, frames.base_deg),
        tool=_tool(config),
        cell=_cell(config),
        speed=robot.speed,
        ramp=robot.ramp_s,
        settle=robot.settle_s,
        cable=(low, high),
        least_dexterity=robot.least_dexterity,
        home=None if robot.home_deg is None else np.radians(robot.home_deg),
    )


def _model(robot: schema.RobotSection) -> ArmModel:
    model = MODELS[robot.model]
    if robot.limits_deg is None:
        return model
    limits = np.radians(robot.limits_deg)
    if dh := robot.dh:
        table = Kinematics(
            _metres(dh.d_mm), _metres(dh.a_mm), np.radians(dh.alpha_deg), np.radians(dh.offset_deg)
        )
        return ArmModel.from_table(
            "custom arm", table, limits, np.radians(dh.top_speed_deg_s), _metres(dh.radius_mm)
        )
    return replace(model, limits=np.clip(limits, model.limits[:, :1], model.limits[:, 1:]))


def _tool(config: RangeConfig) -> Tool:
    probe, frames = config.probe, config.frames
    sizes = _metres([probe.length_mm, probe.radius_mm, probe.mount_radius_mm])
    return Tool(_frame(frames.tip_mm, frames.tip_deg), *sizes)


def _cell(config: RangeConfig) -> Cell:
    cell, solids = config.cell, []
    for i, box in enumerate(cell.boxes, 1):
        size = _metres(box.size_mm)
        solids.append(
            Obstacle(
                box.name or f"box {i}", "box", _metres(box.centre_mm), size, _turn(box.turn_deg), box.on_aut
            )
        )
    for i, rod in enumerate(cell.cylinders, 1):
        size = _metres([2 * rod.radius_mm, 2 * rod.radius_mm, rod.height_mm])
        solids.append(
            Obstacle(
                rod.name or f"cylinder {i}",
                "cylinder",
                _metres(rod.centre_mm),
                size,
                _turn(rod.turn_deg),
                rod.on_aut,
            )
        )
    table = cell.table_z_mm * MM if np.isfinite(cell.table_z_mm) else None
    return Cell(build_aut(config.aut), table, tuple(solids), cell.clearance_mm * MM)


def _metres(millimetres: ArrayLike) -> Real:
    return np.asarray(millimetres, float) * MM


def _tilt(degrees: tuple[float, float]) -> Tilt:
    return float(np.radians(degrees[0])), float(np.radians(degrees[1]))


def _turn(degrees: ArrayLike) -> Real:
    return Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()


def _frame(millimetres: ArrayLike, degrees: ArrayLike) -> Real:
    frame = translation(*_metres(millimetres))
    frame[:3, :3] = _turn(degrees)
    return frame
