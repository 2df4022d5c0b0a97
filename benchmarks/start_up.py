"""Whole processes: a short scan, the demo, the first prompt, transforming a file, and listing many runs."""

import compileall
import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from event_model import compose_run
from harness import main, report, seconds

import nearfar.plans
from nearfar.store.recorder import Recorder

NEARFAR = [sys.executable, "-m", "nearfar"]

IMPORTS = [sys.executable, "-c", "import bluesky, ophyd"]
SCAN = [*NEARFAR, "scan", "planar", "--size", "50", "--step", "10", "--distance", "60"]  # 72 poses


def process(*command: object, repeats: int = 7) -> float:
    return seconds(
        lambda: subprocess.run([str(word) for word in command], check=True, capture_output=True), repeats
    )


def times(command: list[str], until: str = "") -> tuple[float, float]:
    """With an empty data folder: the wall time to the end, or `until` some output, and all the processor time."""
    with tempfile.TemporaryDirectory() as folder:
        places = {"NEARFAR_DATA": folder, "NEARFAR_CONFIG": "", "IPYTHONDIR": folder}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        began, used, said = time.perf_counter(), sum(os.times()[2:4]), b""
        with subprocess.Popen(command, cwd=folder, env=os.environ | places, **pipes) as child:
            while (more := child.stdout.read1()) and not (until and until.encode() in said + more):
                said += more
            ready = time.perf_counter()
            child.communicate(b"exit\n")
        assert child.returncode == 0 and bool(more) == bool(until)
        return (ready if until else time.perf_counter()) - began, sum(os.times()[2:4]) - used


def against_imports(name: str, command: list[str], limit: float, until: str = "", repeats: int = 3) -> None:
    """The best of some runs, taken in turns with the import of bluesky and ophyd."""
    for layer in (nearfar, nearfar.analysis, nearfar.devices, nearfar.plans):
        compileall.compile_dir(layer.__path__[0], quiet=1)  # as an install does
    ours, imports = np.min([(times(command, until), times(IMPORTS)) for _ in range(repeats)], axis=0)
    report(f"{name}, s", ours[0])
    report(f"{name} / the import of bluesky and ophyd", ours[0] / imports[0], at_most=limit)
    if imports[1]:  # Windows does not count a child's processor time
        report("  the same by processor time", ours[1] / imports[1])


def scan() -> None:
    against_imports("a scan of 72 poses at 3 frequencies", [*SCAN, "--freq", "28:32:3"], 4)
    against_imports("the same at the default 28 frequencies", SCAN, 4)


def demo() -> None:
    against_imports("nearfar demo", [*NEARFAR, "demo"], 12, repeats=2)


def shell() -> None:
    against_imports("the shell's first prompt", [*NEARFAR, "shell"], 4, until="In [1]")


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
    main(scan, demo, shell, transform, listing)
