"""The random scans of intervals.py, with check poses, and with random mixes of a real range's errors.

Give it the folder that holds `antenna.py` and the models in `antennas/`.
"""

import time
from dataclasses import replace

import numpy as np
from harness import report
from intervals import PHI, THETA, draw, known, run

from nearfar.analysis import Pattern, Poses, transform
from nearfar.analysis.core.scan import join_checks, split_checks
from nearfar.analysis.pattern.error_model import complex_normal

ERRORS = ("leakage", "outliers", "tip-offset", "imbalance", "echo")
CHANCE = 0.35  # of each error, in a scan
CHECKS = 0.04  # of the samples
COSTLY_DB = 6


def with_checks(antenna, scan, noise_db, random):
    """Some strong poses again, with the probe turned by 180 or by 45 degrees. Also each row's second channel."""
    level = abs(scan.values[:, 0])
    count = max(6, int(CHECKS * len(scan)))
    rows = random.choice(np.argsort(-level)[: 3 * count], min(count, len(scan)), replace=False)
    poses, turn = scan.poses[rows], np.where(np.arange(len(rows)) % 3, np.pi, np.pi / 4)[:, None]
    turned = np.cos(turn) * poses.polarisation + np.sin(turn) * np.cross(poses.look, poses.polarisation)
    poses = Poses.of(poses.position, turned, poses.look)
    values = antenna.reading(poses.position, turned)
    values += level.max() * 10 ** (noise_db / 20) * complex_normal(random, len(rows))
    second = 1.0 * (np.arange(len(scan)) >= len(scan) // 2)
    checks = replace(scan, poses=poses, values=values)
    return replace(scan, checks=checks), np.append(second, np.where(turn[:, 0] == np.pi, second[rows], 0.5))


def spoil(antenna, scan, second, random):
    """What each error that is drawn would add to the samples, by itself, and what all of them add together."""
    poses, chosen = scan.poses, [name for name in ERRORS if random.random() < CHANCE]
    true = antenna.reading(poses.position, poses.polarisation)
    peak, position, added = abs(true).max(), poses.position, {}
    if "tip-offset" in chosen:
        across, along = antenna.wavelength * random.uniform(0.02, 0.12, 2) * random.choice([-1, 1], 2)
        position = position + across * np.cross(poses.polarisation, poses.look) + along * poses.polarisation
        added["tip-offset"] = antenna.reading(position, poses.polarisation) - true
    if "echo" in chosen:
        turn = random.uniform(0, 2 * np.pi)
        wall = np.linalg.norm(position, axis=1).max() + antenna.wavelength * random.uniform(3, 10)
        image = antenna.mirrored(np.array([np.cos(turn), np.sin(turn), 0]), wall, random.uniform(0.1, 0.5))
        added["echo"] = image.reading(position, poses.polarisation)
    total = sum(added.values(), 0 * true)
    if "imbalance" in chosen:
        factor = np.exp(second * (random.uniform(0.02, 0.1) + 1j * random.uniform(0.05, 0.3))) - 1
        added["imbalance"], total = factor * true, total + factor * (true + total)
    if "leakage" in chosen:
        added["leakage"] = 0 * true + peak * 10 ** (random.uniform(-50, -33) / 20) * np.exp(
            6.3j * random.random()
        )
        total = total + added["leakage"]
    if "outliers" in chosen:
        rows = random.choice(np.flatnonzero(abs(true) > 0.2 * peak), 1 + len(true) // 500, replace=False)
        added["outliers"] = np.zeros_like(true)
        added["outliers"][rows] = true[rows] * (random.choice([0, 1j, 0.3], len(rows)) - 1)
        total = total + added["outliers"]
    return added, total


def error_db(antenna, pattern, fit, extra=0):
    """In the valid region. An imbalance leaves the scale open, so then one constant is fitted."""
    truth, valid = known(antenna)[0], pattern.valid(THETA, PHI)
    got = (np.transpose(pattern.field(THETA, PHI)) + extra)[valid]
    got = got * np.vdot(got, truth[valid]) / np.vdot(got, got) if fit and valid.any() else got
    worst = np.linalg.norm(got - truth[valid], axis=1).max(initial=1e-20)
    return 20 * np.log10(worst / np.linalg.norm(truth, axis=1).max())


def trial(antenna, random):
    scan, kind = draw(antenna, random)
    scan, second = with_checks(antenna, scan, kind["noise_db"], random)
    whole, (_, true_dbi, settings) = join_checks(scan), known(antenna)
    added, total = spoil(antenna, whole, second, random)
    spoiled = split_checks(replace(whole, values=whole.values + total[:, None]), len(scan))

    def outcome(pattern, fit):
        row = pattern.summary()["frequencies"][0]
        return {
            "method": pattern.method,
            "named": sorted({found.code for found in pattern.findings} & {*ERRORS, "aut-box"}),
            "interval": [end - true_dbi for end in row["directivity_interval_dbi"]],
            "stated_db": row["pattern_error_db"],
            "true_db": error_db(antenna, pattern, fit),
        }

    began = time.process_time()
    clean = transform(scan, **settings)
    result = kind | {"seconds": time.process_time() - began, "clean": outcome(clean, False), "costs": {}}
    # An error's cost is what it adds to the clean scan's error, through that scan's own linear map.
    model, before = clean.model(0), error_db(antenna, clean, True)
    for name, values in added.items():
        extra = np.transpose(Pattern([model.respond(values[: len(model.scan)])]).field(THETA, PHI))
        result["costs"][name] = error_db(antenna, clean, True, extra) - before
    result["spoiled"] = (
        outcome(transform(spoiled, **settings), "imbalance" in added) if added else result["clean"]
    )
    return result


def tally(name, rows):
    print(f"{name}: {len(rows)} scans")
    for case in ("clean", "spoiled"):
        results = [row[case] for row in rows]
        margins = np.array([r["stated_db"] - r["true_db"] for r in results if r["stated_db"] is not None])
        held = np.mean([r["interval"][0] <= 0 <= r["interval"][1] for r in results])
        report(f"  {case}: the interval holds the directivity, %", 100 * held, at_least=93)
        report(f"  {case}: the stated pattern error holds, %", 100 * np.mean(margins >= 0), at_least=93)
        report(f"  {case}: it lies over the true one by, median dB", np.median(margins), at_most=8)
        false = [
            set(row[case]["named"]) - (set(row["costs"]) if case == "spoiled" else set()) for row in rows
        ]
        report(f"  {case}: scans with a false finding, %", 100 * np.mean(list(map(bool, false))), at_most=3)
    costly = [
        e in row["spoiled"]["named"] for row in rows for e, cost in row["costs"].items() if cost > COSTLY_DB
    ]
    report(
        f"  of {len(costly)} errors that cost over {COSTLY_DB} dB, named, %",
        100 * np.mean(costly),
        at_least=90,
    )


if __name__ == "__main__":
    run(__doc__, trial, tally)
