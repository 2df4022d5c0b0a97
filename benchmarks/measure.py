"""What `measure` costs and gives, for antennas from independent solvers on the simulated arm.

Give it the folder that holds `antenna.py` and the models in `antennas/`.
"""

import argparse
import importlib
import sys
from pathlib import Path

import numpy as np
from bluesky import RunEngine
from harness import finish, report

from nearfar import load_config
from nearfar.analysis import AUT, transform
from nearfar.analysis.core.frames import angles, direction, spherical_basis
from nearfar.analysis.core.units import GHZ, MM, db20
from nearfar.analysis.pattern.error_model import complex_normal
from nearfar.analysis.stream.documents import ScanBuilder
from nearfar.plans import checked_scan, measure_grid, planar_grid, preflight
from nearfar.runtime.assembly import build_devices

ERROR_DB, NOISE_DB = -45, -60
# The most poses, over those of a half-wavelength plane at 3 wavelengths: on any surface, and on a plane.
SHARES = dict.fromkeys(("horn", "panel", "monopulse", "steered"), (1 / 3, 0.4)) | {"dish": (0.5, 0.5)}
# No constant was tuned on these, but a first run of them led to the least count and to the rule for rods.
OTHERS = ("column", "yagi", "helix", "patch", "handset")
# The stated box, the band in GHz, and the model that the simulated range measures.
EVERYDAY = {
    "2.4 GHz patch": ([126, 126, 9], (2.3, 2.5), {"antenna": "patch", "design_ghz": 2.4}),
    "77 GHz radar board": ([40, 25, 3], (76, 81), {"antenna": "aperture", "aperture_mm": [38, 22]}),
    "300 mm dish": ([302, 302, 122], (11.7, 12.2), {"antenna": "dish", "diameter_mm": 300, "design_ghz": 12}),
    "140 GHz horn": ([13, 10, 25], (130, 150), {"antenna": "horn", "aperture_mm": [11, 8]}),
}


def devices(size_mm, band, points=1, **sections):
    vna = {"start_ghz": band[0], "stop_ghz": band[1], "points": points}
    # A deep antenna stands on a table that is low enough for it.
    cell = {"table_z_mm": min(-75, -size_mm[2] - 5)}
    return build_devices(load_config().changed(aut={"size_mm": size_mm}, vna=vna, cell=cell, **sections))


def run(vna, robot, fly=False, **request):
    checked, samples = (
        preflight(vna, robot, measure_grid(vna, robot, fly=fly, **request), fly=fly),
        ScanBuilder(),
    )
    RunEngine({})(checked_scan(vna, robot, checked), samples)
    return checked, samples.scan()


def error_db(pattern, truth, cone, frequency=None):
    towards = direction(np.linspace(0, cone, 41)[:, None], np.radians(np.arange(0, 360, 5))).reshape(-1, 3)
    want = truth(towards)
    missed = np.linalg.norm(pattern.vector(towards, frequency) - want, axis=1)
    return db20(missed.max() / np.linalg.norm(want, axis=1).max())


def independent(antenna, cone, surface, seed):
    """The true error, the finding on the request, the surface, and the poses over those of the usual plane."""
    robot, vna, _ = devices((antenna.size / MM).tolist(), [antenna.frequency / GHZ] * 2)
    usual = planar_grid(AUT(antenna.size), antenna.frequency, distance=3 * antenna.wavelength, angle=cone)
    planned = measure_grid(vna, robot, cone=cone, error=ERROR_DB, surface=surface)
    noise = (
        10 ** (NOISE_DB / 20) * abs(antenna.reading(planned.poses.position, planned.poses.polarisation)).max()
    )
    random = np.random.default_rng(seed)

    def read():
        pose = robot.locate()
        return antenna.reading(pose.position, pose.polarisation) + noise * complex_normal(random, 1)

    def truth(towards):
        theta, phi = angles(towards)
        return np.sum(
            antenna.far_field(theta, phi).T[..., None] * np.array(spherical_basis(theta, phi)), axis=0
        )

    vna.driver.measure, samples = read, ScanBuilder()
    RunEngine({})(checked_scan(vna, robot, preflight(vna, robot, planned)), samples)
    pattern = transform(scan := samples.scan())
    verdict = next(found for found in pattern.findings if found.code.startswith("error-"))
    return error_db(pattern, truth, cone), verdict, planned.settings["surface"], len(scan) / len(usual.poses)


def antennas(load, names, cones, seed):
    for name in names:
        for cone in cones:
            limits = SHARES.get(name, (None, None))
            for wanted, most in zip(("auto", "plane"), limits, strict=True):
                error, verdict, surface, share = independent(load(name), np.radians(cone), wanted, seed)
                title = f"{name} to {cone:g} degrees, {wanted} ({surface})"
                met = verdict.code == "error-met"
                said = f"{'met' if met else 'not met'} at {verdict.figures['error_db']:g}"
                report(f"{title}: error, dB (said: {said})", error, at_most=ERROR_DB if most or met else None)
                report(f"{title}: share of the usual plane's poses", share, at_most=most)
                if surface == "plane":  # which asking for one would only repeat
                    break


def horn_time():
    for fly in (False, True):
        robot, vna, _ = build_devices(load_config().changed(simulation={"noise_db": -90}))
        checked, scan = run(vna, robot, fly, cone=np.radians(50))
        title = f"the default horn to 50 degrees, {'flown' if fly else 'stepped'}"
        report(f"{title}: minutes planned", checked.duration / 60, at_most=4)
        report(
            f"{title}: poses beyond the {len(checked.poses)} planned",
            len(scan) - len(checked.poses),
            at_most=0,
        )


def everyday():
    for name, (size, band, model) in EVERYDAY.items():
        robot, vna, simulation = devices(size, band, 2, simulation=model | {"noise_db": -100})
        checked, scan = run(vna, robot)
        pattern, request = transform(scan), checked.grid.settings
        true = simulation.pattern(pattern.frequencies)
        error = max(error_db(pattern, one.far_field, request["cone"], one.frequency) for one in true.sources)
        print(f"      {name}: {checked.findings[0]}", *checked.warnings, *pattern.warnings, sep="\n        ")
        report(f"{name}: error, dB", error, at_most=request["error"])
        report(f"{name}: warnings", len(checked.warnings) + len(pattern.warnings), at_most=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help="antennas, others, horn_time, everyday; by default all")
    parser.add_argument("--cones", type=float, nargs="+", default=[50], help="in degrees")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    sys.path.insert(0, str(given.folder))
    model = importlib.import_module("antenna").Antenna

    def load(name):
        return model.load(given.folder / "antennas" / f"{name}.npz")

    parts = {
        "antennas": lambda: antennas(load, SHARES, given.cones, given.seed),
        "others": lambda: antennas(load, OTHERS, given.cones, given.seed),
        "horn_time": horn_time,
        "everyday": everyday,
    }
    for part in given.parts or parts:
        parts[part]()
    finish()
