"""How often the stated errors hold, for antennas from independent solvers on random scans.

Give it the folder that holds `antenna.py` and the models in `antennas/`.
"""

import argparse
import importlib
import json
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import finish, report

from nearfar.analysis import AUT, InputError, Poses, Scan, transform
from nearfar.analysis.core.frames import X, Y, Z, angles, direction, spherical_basis
from nearfar.analysis.pattern.error_model import complex_normal
from nearfar.analysis.pattern.intervals import INTERVALS
from nearfar.analysis.pattern.pattern import Pattern

# The constants of the error bars were chosen on the first half alone.
HALVES = {
    "tuned on": ("horn", "panel", "yagi", "patch", "column"),
    "kept apart": ("monopulse", "steered", "helix", "handset", "dish"),
}
BEAM = ("beamwidth_horizontal_deg", "beamwidth_vertical_deg", "side_lobe_db", "cross_polar_db")
THETA, PHI = (
    g.ravel() for g in np.meshgrid(np.radians(np.arange(0, 181, 2)), np.radians(np.arange(0, 360, 10)))
)


def in_pairs(position, first, second, look):
    return Poses.join(Poses.of(position, first, look), Poses.of(position, second, look))


def plane(size, sparse, random):
    """Lengths are in wavelengths. `sparse` is the step over the classical one."""
    distance = random.uniform(2, 6)
    sides = size[:2] + 2 * distance * np.tan(np.radians(random.uniform(35, 55)))
    x, y = np.meshgrid(*(np.linspace(-s / 2, s / 2, int(s / (0.48 * sparse)) + 2) for s in sides))
    return in_pairs(np.column_stack([x.ravel(), y.ravel(), np.full(x.size, distance)]), X, Y, -Z)


def cap(size, sparse, random):
    reach = np.linalg.norm(size * [0.5, 0.5, 1])
    edge, step = np.radians(random.uniform(50, 140)), sparse * np.pi / (2 * np.pi * reach + 6)
    order = np.arange(int(2 * np.pi * (1 - np.cos(edge)) / step**2)) + 0.5
    theta, phi = np.arccos(1 - (1 - np.cos(edge)) * order / len(order)), order * np.pi * (3 - np.sqrt(5))
    out = direction(theta, phi)
    return in_pairs((reach + random.uniform(2, 12)) * out, *spherical_basis(theta, phi), -out)


def cylinder(size, sparse, random):
    reach = np.hypot(size[0] / 2, size[2])
    radius, arc = reach + random.uniform(2, 4), random.choice([np.radians(80), np.pi])
    length, step = size[1] + radius * random.uniform(1.5, 2.5), sparse * np.pi / (2 * np.pi * reach + 6)
    along = np.linspace(-length / 2, length / 2, int(length / (0.48 * sparse)) + 2)
    turn, y = (g.ravel() for g in np.meshgrid(np.arange(-arc + step / 2, arc, step), along))
    out = np.column_stack([np.sin(turn), 0 * turn, np.cos(turn)])
    return in_pairs(radius * out + y[:, None] * Y, np.cross(Y, out), Y, -out)


def draw(antenna, random):
    """A random scan of an antenna, and what kind it is."""
    size, surface = antenna.size / antenna.wavelength, random.choice([plane, plane, cap, cap, cylinder])
    sparse, noise_db = random.uniform(1, 2.8), random.uniform(-70, -35)
    unit = surface(size, sparse, random)
    poses = Poses.of(unit.position * antenna.wavelength, unit.polarisation, unit.look)
    values = antenna.reading(poses.position, poses.polarisation)
    values = values + abs(values).max() * 10 ** (noise_db / 20) * complex_normal(random, len(values))
    sizes = {"given": antenna.size, "loose": antenna.size + antenna.wavelength * random.uniform(0.3, 1.5, 3)}
    stated = str(random.choice(["given", "loose", "absent"]))
    kind = {"surface": surface.__name__, "samples": len(poses), "sparse": sparse, "noise_db": noise_db}
    return Scan(poses, [antenna.frequency], values, AUT(sizes.get(stated)), "field"), kind | {"size": stated}


@dataclass
class Truth:
    """An independent antenna, as something that a `Pattern` can read its figures from."""

    antenna: object
    frequency: float
    radius: float

    def far_field(self, directions):
        theta, phi = angles(directions)
        parts = self.antenna.far_field(theta, phi).T[..., None]
        return np.sum(parts * np.array(spherical_basis(theta, phi)), axis=0)


def beam_holds(antenna, pattern, row):
    """Whether each interval holds the true figure, read in the same valid region; and the share of the band."""
    source = Truth(antenna, antenna.frequency, np.linalg.norm(antenna.size) / 2)
    truth = Pattern([source], region=pattern.region, aut=AUT(polarisation=pattern.polarisation))
    true_row, held = truth.summary()["frequencies"][0], {}
    for figure in BEAM:
        if true_row[figure] is not None and (interval := row[INTERVALS[figure][0]]):
            low = -np.inf if interval[0] is None else interval[0]
            high = np.inf if interval[1] is None else interval[1]
            held[figure] = bool(low <= true_row[figure] <= high)
    apart = np.arccos(min(truth.peak().direction @ pattern.peak().direction, 1))
    if row["peak_error_deg"] is not None:
        held["direction"] = bool(np.degrees(apart) <= row["peak_error_deg"])
    level_db = 10 * np.log10(truth.peak().intensity / pattern.peak().intensity)
    held["gain"] = bool(abs(level_db) <= pattern.uncertainty().level_db)
    towards = direction(THETA, PHI)[pattern.valid(THETA, PHI)]
    if len(towards):
        found, wanted = (np.linalg.norm(p.vector(towards), axis=1) for p in (pattern, truth))
        band = pattern.error(towards) * np.linalg.norm(pattern.vector(pattern.peak().direction))
        held["band"] = float(np.average(abs(found - wanted) <= band))
    return held


_known = {}


def known(antenna):
    """An antenna's far field towards THETA and PHI, its directivity in dBi, and the settings that its user gives."""
    if id(antenna) not in _known:
        true_dbi, behind = antenna.directivity()
        # A user who knows that much goes backwards says so, and not exactly.
        settings = {"back_power": 1.3 * behind} if behind > 0.1 else {}
        _known[id(antenna)] = antenna, antenna.far_field(THETA, PHI), true_dbi, settings
    return _known[id(antenna)][1:]


def trial(antenna, random):
    (scan, kind), (truth, true_dbi, settings) = draw(antenna, random), known(antenna)
    pattern = transform(scan, **settings)
    row = pattern.summary()["frequencies"][0]
    valid = pattern.valid(THETA, PHI)
    error = np.linalg.norm(np.transpose(pattern.field(THETA, PHI)) - truth, axis=1)[valid].max(initial=1e-20)
    return {
        **kind,
        **row,
        "method": pattern.method,
        "findings": [found.code for found in pattern.findings],
        "held": beam_holds(antenna, pattern, row),
        "true_dbi": true_dbi,
        "true_error_db": 20 * np.log10(error / np.linalg.norm(truth, axis=1).max()),
    }


def tally(name, rows):
    low, high = np.transpose([row["directivity_interval_dbi"] for row in rows])
    truth = np.array([row["true_dbi"] for row in rows])
    stated = [row for row in rows if row["pattern_error_db"] is not None]  # which needs a valid region
    margin = np.array([row["pattern_error_db"] - row["true_error_db"] for row in stated])
    print(f"{name}: {len(rows)} scans")
    report(
        "  the interval holds the directivity, %",
        100 * np.mean((low <= truth) & (truth <= high)),
        at_least=93,
    )
    report("  its median width, dB", np.median(high - low))
    report("  the stated pattern error holds, %", 100 * np.mean(margin >= 0), at_least=93)
    report("  it lies over the true one by, median dB", np.median(margin), at_most=8)
    for figure in ("direction", *BEAM, "gain", "band"):
        if held := [row["held"][figure] for row in rows if figure in row["held"]]:
            report(f"  holds, of {len(held)}: {figure}, %", 100 * np.mean(held), at_least=93)


def run(description, trial, tally):
    """The command line of a benchmark that calls `trial(antenna, random)` for each scan, and tallies its rows."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scans", type=int, default=20, help="of each antenna")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--half", choices=HALVES, help="only this one")
    parser.add_argument("--keep", type=Path, help="add a line of JSON for each scan to this file")
    args = parser.parse_args()
    sys.path.insert(0, str(args.folder))
    warnings.simplefilter("ignore")
    load, everything = importlib.import_module("antenna").Antenna.load, []
    for half in [args.half] if args.half else HALVES:
        rows, refused = [], 0
        for name in HALVES[half]:
            antenna, wanted = load(args.folder / "antennas" / f"{name}.npz"), len(rows) + args.scans
            for number in range(10 * args.scans):
                random = np.random.default_rng([args.seed, number, *name.encode()])
                try:
                    rows.append({"antenna": name, "trial": number} | trial(antenna, random))
                except InputError:
                    refused += 1
                    continue
                if args.keep:
                    with args.keep.open("a", encoding="utf-8") as file:
                        print(json.dumps(rows[-1]), file=file)
                if len(rows) == wanted:
                    break
        tally(f"Antennas {half} ({refused} more scans were refused as too sparse)", rows)
        everything += rows
    if not args.half:
        tally("All", everything)
    finish()


if __name__ == "__main__":
    run(__doc__, trial, tally)
