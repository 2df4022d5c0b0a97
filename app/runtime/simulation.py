"""From the [simulation] section, in people's units, to the simulated range, in SI."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from nearfar.analysis import InputError, read_probe
from nearfar.analysis.core.units import GHZ, MM, MS, NS
from nearfar.config import RangeConfig
from nearfar.config.schema import SimulationSection
from nearfar.devices import sim

# Chosen: the top of the packaged file's band. An antenna under this size (m) gets the elements that it needs
# there, whatever the sweep, so that a resumed scan meets the same antenna. A larger one would need too many.
DEFAULT_TOP_GHZ, SMALL_APERTURE = 40, 0.05
TUNED = {"patch": sim.patch, "yagi": sim.yagi, "helix": sim.helix}  # whose size follows from `design_ghz`


def build_simulation(config: RangeConfig) -> sim.SimulatedRange:
    settings = config.simulation
    antenna = _antenna(settings, config.vna.stop_ghz)
    # A deep antenna is phased for +z already, so it needs only the difference.
    antenna = replace(antenna, path=antenna.path - antenna.position[:, 2])
    antenna = antenna.steered(tuple(np.radians(settings.beam_deg)))
    antenna = antenna.shifted(np.multiply(settings.position_mm, MM))
    return sim.SimulatedRange(
        antenna.tilted(tuple(np.radians(config.aut.tilt_deg))),
        probe=read_probe(config.probe.model),
        reflection=10 ** (settings.reflection_db / 20),
        efficiency=settings.efficiency,
        noise_db=settings.noise_db if np.isfinite(settings.noise_db) else None,
        position_error=settings.position_error_mm * MM,
        drift_db=settings.drift_db_per_hour,
        drift_phase=np.radians(settings.drift_deg_per_hour),
        echoes=tuple(sim.Echo(echo.level_db, echo.delay_ns * NS) for echo in settings.echoes),
        reflections=tuple(sim.Echo(echo.level_db, echo.delay_ns * NS) for echo in settings.reflections),
        clutter_db=settings.clutter_db,
        clutter_behind=config.probe.length_mm * MM,
        real_time=settings.real_time,
        seed=settings.seed,
        errors=_errors(config),
        name=settings.antenna,
        design_frequency=settings.design_ghz * GHZ if settings.antenna in (*TUNED, "dish") else None,
    )


def _antenna(settings: SimulationSection, stop_ghz: float) -> sim.Antenna:
    width, height = np.multiply(settings.aperture_mm, MM)
    if not any(settings.axis):
        raise InputError("simulation.axis must not be zero")
    top = max(stop_ghz, DEFAULT_TOP_GHZ if max(width, height) < SMALL_APERTURE else 0) * GHZ
    match settings.antenna:
        case "horn":
            return sim.horn(width, height, top)
        case "two-horns":
            one = sim.horn(width / 2, height, top)
            return one.shifted((width / 4, 0, 0)) + one.shifted((-width / 4, 0, 0))
        case "aperture":
            return sim.aperture(width, height, top)
        case "array":
            return sim.dipole_array(
                settings.elements, np.array([width, height]) / settings.elements, settings.axis
            )
        case "dipole":
            return sim.dipole(settings.axis)
        case "dish":
            return sim.dish(settings.diameter_mm * MM, settings.design_ghz * GHZ, stop_ghz * GHZ)
        case tuned:
            return TUNED[tuned](settings.design_ghz * GHZ)


def _errors(config: RangeConfig) -> sim.RangeErrors:
    settings, frames = config.simulation, config.frames
    miss = np.subtract(settings.true_tip_mm or frames.tip_mm, frames.tip_mm) * MM
    return sim.RangeErrors(
        leakage_db=settings.leakage_db,
        outliers=settings.outliers_percent / 100,
        tip_offset=tuple(Rotation.from_euler("xyz", frames.tip_deg, degrees=True).inv().apply(miss)),
        imbalance_db=settings.imbalance_db,
        imbalance_phase=np.radians(settings.imbalance_deg),
        wall_db=settings.wall_db,
        wall_distance=settings.wall_mm * MM,
        wall_azimuth=np.radians(settings.wall_deg),
        step_beyond=settings.step_beyond_mm * MM,
        step_phase=np.radians(settings.step_deg),
        step_spacing=settings.step_mm * MM,
        sag=settings.sag_mm * MM,
        cable_phase=np.radians(settings.cable_phase_deg),
        span=settings.span_mm * MM,
        rebound_db=settings.rebound_db,
        ringing=settings.ringing_mm * MM,
        ringing_time=settings.ringing_s,
        clock_delay=settings.clock_delay_ms * MS,
        clock_jitter=settings.clock_jitter_ms * MS,
    )
