"""Whether a range is ready to scan. Nothing here moves the positioner."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nearfar.analysis.core.errors import NearfarError, NearfarWarning
from nearfar.analysis.core.units import db20, in_ghz, in_mm
from nearfar.devices import VNA, Positioner
from nearfar.devices.sim.mismatch import mismatches

MAX_MODEL_ERROR = 0.008  # metres; chosen, over the 4.7 mm that real UR arms are from nominal
NO_SIGNAL_DB = -200.0  # chosen, far under the noise of any receiver


@dataclass(frozen=True)
class Verdict:
    """One line of the check: which instrument, whether all is well, and what was found."""

    part: str
    ok: bool
    text: str


def check_up(robot: Positioner, vna: VNA) -> list[Verdict]:
    """Connect to each instrument, identify it, read the pose and take one sweep."""
    model = [Verdict("aut", found.level == "info", found) for found in mismatches(vna, robot.aut)]
    return [*_verdicts("robot", _robot(robot)), *_verdicts("vna", _vna(vna)), *model]


def _verdicts(part: str, steps: Iterator[tuple[bool, str]]) -> list[Verdict]:
    found = []
    with warnings.catch_warnings(record=True, action="always", category=NearfarWarning) as caught:
        try:
            for step in steps:
                found.append(step)
        except NearfarError as fault:
            found.append((False, str(fault)))
    found += [(False, str(w.message)) for w in caught or () if w.category is NearfarWarning]
    return [Verdict(part, ok, text) for ok, text in found]


def _robot(robot: Positioner) -> Iterator[tuple[bool, str]]:
    pose = robot.pose_at(state := robot.state())
    yield True, f"connected to {robot.identity.get()}"
    yield not state.fault, state.fault or "free to move"
    look = ", ".join(f"{part:.2f}" for part in pose.look[0].round(2) + 0.0)
    yield True, f"the probe is at {in_mm(pose.position[0])} and looks along ({look}): check that this is true"
    if robot.machine.axes:
        yield True, f"the axes stand at {robot.machine.in_words(state.joints)}"
    for joint in robot.machine.axes:
        low, high = np.divide(joint.limits, joint.scale)
        travel = f"travels from {low:z.6g} to {high:z.6g} {joint.unit}"
        yield True, f"{joint.name} {'is turned by hand, when a scan asks' if joint.by_hand else travel}"
    if (miss := np.linalg.norm(robot.machine.pose(state.joints).position - pose.position)) > MAX_MODEL_ERROR:
        yield False, f"the model is {in_mm(miss)} from the controller's pose: correct robot.model or robot.dh"
    fault = robot.planner.faults(state.joints[None], measuring=False)[0]
    clear = f"the {robot.machine.noun} is clear of the cell"
    yield not fault, f"{fault}: move it, or correct the cell and the frames" if fault else clear


def _vna(vna: VNA) -> Iterator[tuple[bool, str]]:
    try:
        frequencies = vna.apply()
        yield True, f"connected to {vna.identity.get()}"
        vna.trigger().wait()
        yield _level_check(f"{vna.sweep.parameter} at {in_ghz(frequencies)}", vna.level.get(), vna)
        if port := vna.sweep.second_port:
            yield _level_check(
                f"S{port}1", db20(np.hypot(*vna.second_trace.get()[len(frequencies) // 2])), vna
            )
        if vna.driver.magnitude_only:
            yield True, "it measures magnitudes only, with no phase"
    finally:
        vna.release()


def _level_check(name: str, level_db: float, vna: VNA) -> tuple[bool, str]:
    """A real receiver always reads some noise. The simulated one need not."""
    if level_db > NO_SIGNAL_DB:
        return True, f"{name} is {level_db:.1f} dB in mid-band"
    if vna.driver.simulated:
        return (
            True,
            f"{name} is zero here: the simulated probe is crossed with the AUT or in a null, with no noise",
        )
    return (
        False,
        f"{name} holds no signal, not even noise: check the receiver's source, trace and calibration",
    )
