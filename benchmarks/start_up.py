"""Whole processes: transforming a file, and listing many runs."""

import gzip
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from event_model import compose_run
from harness import main, report, seconds

from nearfar.store.recorder import Recorder

NEARFAR = [sys.executable, "-m", "nearfar"]


def process(*command: object, repeats: int = 7) -> float:
    return seconds(
        lambda: subprocess.run([str(word) for word in command], check=True, capture_output=True), repeats
    )


def transform() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "horn_planar.csv")
        table.write_bytes(
            gzip.decompress((Path(__file__).parents[1] / "tests/data/horn_planar.csv.gz").read_bytes())
        )
        ours = process(*NEARFAR, "transform", table, "--method", "equivalence")
    report("nearfar transform, s", ours)
    report(
        "nearfar transform / the imports alone",
        ours / process(sys.executable, "-c", "import numpy, scipy.linalg, finufft"),
        at_most=3,
    )


def listing() -> None:
    taken = []
    for count in (10, 1000):
        with tempfile.TemporaryDirectory() as folder:
            os.environ["NEARFAR_DATA"], recorder = folder, Recorder(Path(folder, "runs"))
            for scan_id in range(1, count + 1):
                run = compose_run(metadata={"scan_id": scan_id, "plan_name": "planar_scan"})
                recorder.write("start", run.start_doc)
                recorder.write("stop", run.compose_stop())
            taken.append(process(*NEARFAR, "runs", "--limit", count, repeats=4))
    report("nearfar runs, showing 1,000 / 10", taken[1] / taken[0], at_most=3)


if __name__ == "__main__":
    main(transform, listing)
