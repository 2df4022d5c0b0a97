"""A calibration from its run's documents, so that a stored run gives the same verdict."""

from itertools import groupby

import numpy as np

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.poses import Pose, Poses
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.tip import tip_notes
from nearfar.analysis.evaluation.calibration import Visit
from nearfar.analysis.evaluation.verdict import Calibration, judge
from nearfar.analysis.stream.documents import CALIBRATION, ScanBuilder, setup_of


def visits_of(run: ScanBuilder) -> list[Visit]:
    """The stays at a pose so far, each with the pose that was read last."""
    setup, visits = setup_of(run.starts[0]), []
    trace = f"{setup['vna']}_trace"
    for _, stay in groupby(run.events(CALIBRATION), lambda event: event["data"]["calibration_visit"]):
        events = list(stay)
        last = events[-1]["data"]
        pose = Poses.from_table([last[f"{setup['robot']}_{field}"] for field in Pose._fields])
        times = np.array([event["timestamps"][trace] for event in events])
        values = np.array([complex(*event["data"][trace][0]) for event in events])
        visits.append(Visit(last["calibration_stage"], last["calibration_group"], pose, times, values))
    return visits


@working("judging the calibration")
def calibration_of(run: ScanBuilder) -> Calibration:
    if not run.events(CALIBRATION):
        raise InputError("the run is not a calibration")
    if not run.events("calibrated"):
        raise InputError("the calibration was cut short: run it again")
    setup = setup_of(run.starts[0])
    tip = tip_notes(setup["tip"]) if "tip" in setup else {}  # a gantry or a turntable cannot make up for one
    return judge(visits_of(run), setup["sweep"]["start_frequency"], setup["settle"], tip)
