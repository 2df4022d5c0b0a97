"""Timing, and limits on ratios that are measured within one run."""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable

from nearfar.analysis import NearfarWarning

warnings.simplefilter("ignore", NearfarWarning)
_missed: list[str] = []


def seconds(
    work: Callable[[], object], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The best of some runs."""
    times = []
    for _ in range(repeats):
        began = clock()
        work()
        times.append(clock() - began)
    return min(times)


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Processor time, which other programs disturb less. Every thread counts."""
    return seconds(work, repeats, time.process_time)


def report(name: str, value: float, *, at_most: float | None = None, at_least: float | None = None) -> None:
    good = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    limits = [
        f"{word} {limit:g}"
        for word, limit in (("at least", at_least), ("at most", at_most))
        if limit is not None
    ]
    mark = "" if not limits else "ok" if good else "SHORT"
    print(f"{mark:5} {name}: {value:.4g}" + (f" ({', '.join(limits)})" if limits else ""), flush=True)
    if not good:
        _missed.append(name)


def peak_gb() -> float:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def finish() -> None:
    """Exit, with 1 if a limit was missed."""
    sys.exit(bool(_missed))


def main(*parts: Callable[[], None]) -> None:
    """Run the parts named on the command line, or else each in a process of its own, for its own memory."""
    if chosen := sys.argv[1:]:
        for name in chosen:
            {part.__name__: part for part in parts}[name]()
        finish()
    sys.exit(max(subprocess.run([sys.executable, sys.argv[0], part.__name__]).returncode for part in parts))
