"""Flown scans against stepped ones: python benchmarks/fly.py [PART ...]

The simulated range has a delay of 20 ms and 1 ms of jitter between its clocks, which the scans are not told.
The emulators run in real time, in a process of their own, and take about three minutes together.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

os.environ.update(EPICS_CA_ADDR_LIST="127.0.0.1", EPICS_CA_AUTO_ADDR_LIST="NO")

import numpy as np
from filelock import FileLock
from harness import main, report

from nearfar import load_config
from nearfar.analysis import transform
from nearfar.analysis.callbacks import LiveFarField
from nearfar.analysis.core.frames import direction
from nearfar.analysis.stream.documents import ScanBuilder
from nearfar.plans import checked_scan, cylindrical_grid, planar_grid, preflight, spherical_grid
from nearfar.runtime.assembly import build_devices, build_sweep
from nearfar.runtime.engine import make_engine

CLOCKS = {"clock_delay_ms": 20, "clock_jitter_ms": 1}
BAND = {"start_ghz": 28, "stop_ghz": 30, "points": 11}
SMALL = {"size": 0.06, "distance": 0.03}  # the plane that the emulators fly
RANGE = "[vna]\nstart_ghz = 28\nstop_ghz = 30\npoints = 11\n"
GANTRY = "[positioner]\nkind = 'gantry'\ndistance_mm = 30\n[axes.x]\nspeed = 60\n[axes.y]\nspeed = 60\n"
GANTRY += "[axes.polarisation]\nspeed = 90\n"
MECA500 = "[robot]\nmodel = 'meca500'\n[frames]\nbase_mm = [-210, 0, -50]\ntip_mm = [0, 0, 60]\n"
MECA500 += "[probe]\nlength_mm = 40\nmount_radius_mm = 15\n"


def measured(config, grid, fly, **keywords):
    """The scan, the preflight's estimate, and the seconds that it took: the simulated range's, or the clock's."""
    robot, vna, simulation = build_devices(config, confirm=lambda question: True)
    try:
        if any(axis.driver == "grbl" for axis in config.axes.values()):
            robot.motors.links[0].motor.home()
        vna.measure()  # an emulator first works out its antenna, and meanwhile would starve the watchdog of a UR
        robot.move(robot.position)  # so that taking control, and a Meca500's homing, are not timed
        simulation.clock = 0.0
        engine, samples = make_engine(robot, lambda: None), ScanBuilder()
        engine.subscribe(samples)
        if not robot.simulated:  # it shares the processor with the flight, as in any scan
            engine.subscribe(LiveFarField(frequencies=29e9))
        checked = preflight(vna, robot, grid(robot.aut, 30e9, **keywords), fly=fly, check_poses=False)
        began = time.perf_counter()
        engine(checked_scan(vna, robot, checked))
        took = simulation.clock if robot.simulated else time.perf_counter() - began
        return samples.scan(), checked.duration, took, simulation
    finally:
        robot.close()
        vna.close()


def error_db(got, want):
    """The largest vector difference where both are valid, over the peak, at the worst frequency."""
    towards = direction(np.radians(np.arange(0, 180.1, 1))[:, None], np.radians(np.arange(0, 360, 5)))
    towards = towards[got.region.contains(towards) & want.region.contains(towards)]
    pairs = ((got.vector(towards, f), want.vector(towards, f)) for f in got.frequencies)
    return max(
        20 * np.log10(np.linalg.norm(a - b, axis=1).max() / np.linalg.norm(b, axis=1).max()) for a, b in pairs
    )


def compare(name, config, grid, speed_up=None, methods=("auto",), **keywords):
    stepped, _, slow, _ = measured(config, grid, False, **keywords)
    flown, estimate, quick, _ = measured(config, grid, True, **keywords)
    report(f"{name}: minutes, stepped", slow / 60)
    report(f"{name}: minutes, flown", quick / 60)
    report(f"{name}: times as quick", slow / quick, at_least=speed_up)
    report(f"{name}: the estimate over the modelled time", estimate / quick, at_least=0.85, at_most=1.15)
    report(f"{name}: delay found, ms", flown.timing.delay * 1e3, at_least=19, at_most=21)
    report(f"{name}: jitter found, ms", flown.timing.jitter * 1e3)
    for method in methods:
        got, limit = transform(flown, method), -45 if method == "auto" else None
        error = error_db(got, transform(stepped, method))
        report(f"{name}: flown less stepped by {got.method}, dB", error, at_most=limit)


def plane():
    """A 200 mm plane over a 100 mm aperture, at 11 frequencies."""
    simulation = {"antenna": "aperture", "aperture_mm": [100, 100], **CLOCKS}
    config = load_config().changed(vna=BAND, aut={"size_mm": [100, 100, 5]}, simulation=simulation)
    compare("plane", config, planar_grid, 6, ("auto", "equivalence"), size=0.2, distance=0.05)


def curved():
    """The default horn, on the arm."""
    config = load_config().changed(vna=BAND, simulation=CLOCKS)
    compare("cylinder", config, cylindrical_grid, radius=0.06, length=0.12)
    compare("cap", config, spherical_grid, kind="equiangular", radius=0.1)


def sphere():
    """The same on two rotary axes."""
    config = load_config().changed(vna=BAND, simulation=CLOCKS)
    axes = {name: {"speed": 30} for name in ("theta", "phi", "polarisation")}
    config = config.changed(positioner={"kind": "roll-over-azimuth"}, axes=axes, cell={"table_z_mm": -np.inf})
    config = config.changed(aut={"size_mm": [32, 22, 5]}, vna={"points": 3})
    compare(
        "sphere", config, spherical_grid, kind="equiangular", radius=0.15, cap=np.pi, step=np.radians(7.5)
    )


def error_bars(count=12):
    """Whether the delay's error and the pattern's bound hold, where timing is the only error."""
    misses, margins, own = [], [], []
    for seed in range(count):
        clocks = {"clock_delay_ms": 15 * seed - 60, "clock_jitter_ms": (0.5, 1, 3)[seed % 3], "seed": seed}
        config = load_config().changed(vna=BAND | {"points": 3}, simulation=clocks)
        scan, _, _, simulation = measured(config, planar_grid, True, size=0.09, distance=0.03)
        misses.append((scan.timing.delay - clocks["clock_delay_ms"] / 1e3) / scan.timing.delay_error)
        pattern = transform(scan := scan.at(29e9))
        error, found = error_db(pattern, simulation.pattern(scan.frequencies)), pattern.uncertainty()
        margins.append(found.total_pattern_db - error)
        own.append(found.pattern_db["timing"] - error)
    report(
        "rms miss of the delay, in its standard errors", float(np.sqrt(np.mean(np.square(misses)))), at_most=2
    )
    report("share of the patterns within their bound", np.mean(np.array(margins) > 0), at_least=0.9)
    report("median margin of the bound, dB", np.median(margins), at_most=12)
    report("median margin of its timing part alone, dB", np.median(own))


@contextmanager
def emulated(keys, *flags):
    """The configuration of a range that `nearfar emulate` serves."""
    with tempfile.TemporaryDirectory() as folder:
        own, served = Path(folder, "range.toml"), Path(folder, "emulated.toml")
        own.write_text(RANGE + keys)
        command = [
            sys.executable,
            "-m",
            "nearfar",
            "--config",
            str(own),
            "emulate",
            "-o",
            str(served),
            *flags,
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                if not server.stdout.readline():
                    raise RuntimeError("the emulators did not start")
                yield load_config(served)
            finally:
                server.terminate()


def in_real_time(name, keys, *flags):
    with emulated(keys, *flags) as config:
        scan, estimate, took, simulation = measured(config, planar_grid, True, **SMALL)
    report(f"{name}: seconds by the clock", took)
    report(f"{name}: the estimate over the clock", estimate / took, at_least=0.85, at_most=1.15)
    report(f"{name}: delay found, ms", scan.timing.delay * 1e3)
    report(f"{name}: jitter found, ms", scan.timing.jitter * 1e3)
    pattern = transform(scan)
    poses = planar_grid(scan.aut, 30e9, **SMALL).poses
    stepped = replace(simulation.scan(poses, build_sweep(config.vna)), aut=scan.aut)
    report(f"{name}: flown less stepped, dB", error_db(pattern, transform(stepped)))
    report(f"{name}: its own bound, dB", pattern.uncertainty().total_pattern_db)


def ur():
    with FileLock(Path(tempfile.gettempdir()) / "nearfar-ur-ports.lock"):  # its ports are fixed
        in_real_time("UR10e", "")


def mecademic():
    in_real_time("Meca500", MECA500)


def grbl():
    in_real_time("GRBL gantry", GANTRY, "--axes", "grbl")


def epics():
    in_real_time("EPICS gantry", GANTRY, "--axes", "epics")


if __name__ == "__main__":
    main(plane, curved, sphere, error_bars, ur, mecademic, grbl, epics)
