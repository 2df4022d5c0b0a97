"""`sources` across a band, against a matrix and an SVD at each frequency."""

from dataclasses import replace

import numpy as np
from harness import main, report, seconds
from sources import FREQUENCY, dense_solve, error_db

from nearfar.analysis import AUT, transform
from nearfar.devices import Sweep, sim
from nearfar.plans import planar_grid


def band() -> None:
    poses = planar_grid(AUT(), FREQUENCY, size=0.104, step=0.104 / 28, distance=0.03).poses
    simulation, found, plain = sim.SimulatedRange(sim.horn(), noise_db=-75), [], {}
    scan = replace(simulation.scan(poses, Sweep(26.5e9, 40e9, 201)), aut=AUT((0.032, 0.022, 0.043)))
    taken = seconds(lambda: found.append(transform(scan, "sources")))
    columns = range(10, 201, 20)  # evenly through the band
    each = np.mean([seconds(lambda i=i: plain.update({i: dense_solve(scan, i)})) for i in columns])
    report("201 frequencies on 29 x 29 positions, s", taken)
    report("a matrix and an SVD at each frequency / ours", 201 * each / taken, at_least=50)
    truth = simulation.pattern(scan.frequencies)
    theirs = max(error_db(plain[i], truth, 40, scan.frequencies[i]) for i in columns)
    ours = max(error_db(found[0], truth, 40, f) for f in scan.frequencies[columns])
    report("worst error within 40 degrees, dB", ours, at_most=theirs)


if __name__ == "__main__":
    main(band)
