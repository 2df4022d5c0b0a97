"""Reading a sample table of four million rows, against pandas."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from harness import main, report, seconds

from nearfar.analysis import Poses, Scan, read_scan, write_scan

SIDE, FREQUENCIES, COLUMNS = 100, 200, 12


def sample_table() -> None:
    x, y = np.meshgrid(*[np.linspace(-0.2, 0.2, SIDE)] * 2)
    position = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 0.05)])
    poses = Poses.of(position[:, None], np.eye(3)[:2])
    values = np.random.default_rng(0).normal(size=(len(poses), FREQUENCIES, 2)) @ [1, 1j]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scan.csv"
        write_scan(Scan(poses, np.linspace(26.5e9, 40e9, FREQUENCIES), values), path)
        ours, theirs = seconds(lambda: read_scan(path), 2), seconds(lambda: pd.read_csv(path, comment="#"), 2)
        tracemalloc.start()
        read_scan(path)
        peak = tracemalloc.get_traced_memory()[1]
    report("rows", values.size)
    report("time over that of pandas.read_csv", ours / theirs, at_most=2)
    report("peak memory over the numbers' own size", peak / (8 * COLUMNS * values.size), at_most=5)


if __name__ == "__main__":
    main(sample_table)
