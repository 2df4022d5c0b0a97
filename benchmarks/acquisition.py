"""What the journal, the store and the live analysis add to a scan."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from bluesky import RunEngine
from harness import main, peak_gb, report, seconds

import nearfar
from nearfar.plans import Preflight, checked_scan, planar_grid, preflight


@contextmanager
def planned(side: int, points: int) -> Iterator[tuple[nearfar.Range, Preflight]]:
    """A fresh range, and a plane of side x side positions."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NEARFAR_DATA"] = folder
        with nearfar.open_range(nearfar.load_config().changed(vna={"points": points})) as lab:
            grid = planar_grid(lab.robot.aut, 40e9, size=(side - 1) * 0.0035, step=0.0035, distance=0.06)
            yield lab, preflight(lab.vna, lab.robot, grid)


def whole_scan(lab: nearfar.Range, checked: Preflight) -> None:
    """Until the final far field is stored and databroker has the run."""
    lab.RE(checked_scan(lab.vna, lab.robot, checked))
    result = lab.live.wait()
    assert result and result.pattern
    lab.store.flush()


def per_point(side: int) -> float:
    with planned(side, 11) as (lab, checked):
        lab.store.client  # noqa: B018  (opening the index is paid once, and not by the point)
        bare = seconds(lambda: RunEngine({})(checked_scan(lab.vna, lab.robot, checked)))
        full = seconds(lambda: whole_scan(lab, checked))
    count = len(checked.poses)
    report(f"{count} points, ms a point", 1e3 * full / count)
    report(f"{count} points, full / bare RunEngine", full / bare, at_most=2.5)
    return full / count


def overhead() -> None:
    small = per_point(32)
    report("cost a point, 20,000 / 2,048", per_point(100) / small, at_most=1.2)


def memory() -> None:
    with planned(101, 201) as (lab, checked):
        report("20,402 traces of 201 frequencies, s", seconds(lambda: whole_scan(lab, checked)))
    report("peak memory, GB", peak_gb(), at_most=1.5)


if __name__ == "__main__":
    main(overhead, memory)
