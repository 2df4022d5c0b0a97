"""Reading a sample table of four million rows, against pandas."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from harness import main, peak_gb, report

from nearfar.analysis import Poses, Scan, read_scan, write_scan

SIDE, FREQUENCIES, COLUMNS = 100, 200, 12


def processor_seconds(work: Callable[[], object]) -> float:
    """Which other programs disturb less than they do the clock."""
    began = time.process_time()
    work()
    return time.process_time() - began


def sample_table() -> None:
    x, y = np.meshgrid(*[np.linspace(-0.2, 0.2, SIDE)] * 2)
    position = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 0.05)])
    poses = Poses.of(position[:, None], np.eye(3)[:2])
    values = np.random.default_rng(0).normal(size=(len(poses), FREQUENCIES, 2)) @ [1, 1j]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scan.csv"
        write_scan(Scan(poses, np.linspace(26.5e9, 40e9, FREQUENCIES), values), path)
        ours = min(processor_seconds(lambda: read_scan(path)) for _ in range(3))
        peak = peak_gb() * 1e9  # of the whole process, before pandas has had its turn
        theirs = min(processor_seconds(lambda: pd.read_csv(path, comment="#")) for _ in range(3))
    report("rows", values.size)
    report("processor time over that of pandas.read_csv", ours / theirs, at_most=2)
    report("peak memory over the numbers' own size", peak / (8 * COLUMNS * values.size), at_most=5)


if __name__ == "__main__":
    main(sample_table)
