"""A grid on a machine that cannot take every pose: which scans it makes, and in which polarisations."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nearfar.analysis import AUT, Finding
from nearfar.analysis.core.units import in_mm
from nearfar.devices import Positioner
from nearfar.devices.motion.machine import Machine
from nearfar.devices.motion.route import Route
from nearfar.plans.grids import Grid, Returns
from nearfar.plans.kinds import KINDS, TO_SI, Kind

# Chosen to give every kind of scan a grid of few poses.
TRIAL_AUT, TRIAL_FREQUENCY = AUT((0.01, 0.01, 0.01)), 1e9
POSE_FREEDOMS = 6  # with fewer joints, a machine keeps the probe on some surface


def in_own_basis(grid: Grid, robot: Positioner) -> Grid:
    """The grid with its pairs of polarisations turned, if the machine cannot make them as they are."""
    if not robot.machine.axes:
        return grid
    start = robot.posture()
    poses = robot.machine.in_own_basis(grid.poses, start)
    basis = {"polarisation": "machine"} if "polarisation" in grid.settings else {}
    if np.allclose(poses.table, grid.poses.table):
        return grid
    note = Finding(
        "own-basis", f"each pair of polarisations is turned to suit the {robot.machine.noun}", "info"
    )
    return replace(grid, poses=poses, settings={**grid.settings, **basis}, warnings=(*grid.warnings, note))


def fixed_keywords(kind: Kind, machine: Machine) -> dict[str, Any]:
    """Those of a kind's keywords that the machine's build decides."""
    return {p.name: machine.fixed[p.name] for p in kind.parameters if p.name in machine.fixed}


def kinds_made(machine: Machine) -> list[Kind]:
    """The kinds of scan whose poses the machine's axes can take, if they have the travel."""
    if len(machine.limits) >= POSE_FREEDOMS:
        return list(KINDS.values())

    def makes(kind: Kind) -> bool:
        examples = {
            p.name: p.example if p.choices else float(p.example) * TO_SI.get(p.unit, 1)
            for p in kind.parameters
            if p.example
        }
        grid = kind.grid(TRIAL_AUT, TRIAL_FREQUENCY, **examples | fixed_keywords(kind, machine))
        return not np.isnan(machine.solve(grid.poses, (), np.zeros(len(machine.limits)))).any()

    return list(filter(makes, KINDS.values()))


def machine_findings(route: Route, returns: Returns | None, skip: bool) -> Iterator[Finding]:
    """A kind of scan that the machine cannot make, and the turns of the probe that fall to the user."""
    machine, causes = route.machine, route.causes
    if machine.axes and len(machine.limits) < POSE_FREEDOMS:
        beyond = int(np.sum(causes == machine.out_of_reach))
        if beyond and (beyond == len(causes) or not skip):
            kinds = kinds_made(machine)
            text = (
                f"the {machine.noun} cannot make this scan: its axes do not lead to {beyond} of the "
                f"{len(causes)} poses. {_offer(kinds, machine)}"
            )
            yield Finding("wrong-kind", text, "error", kinds=[kind.name for kind in kinds])
    angles = np.sum(route.joints[1:][route.stops >= 0] * machine.by_hand, axis=1)
    if np.any(machine.by_hand) and len(angles):
        turns = np.degrees(angles[np.r_[True, np.diff(angles) != 0]]).round().astype(int).tolist()
        text = f"the probe is at {' and then '.join(map(str, turns))} degrees, and the scan waits while you turn it"
        yield Finding("turned-by-hand", text, "info", probe_angles_deg=turns)
        if len(turns) > 1 and returns and returns.stream == "reference":
            text = "correcting drift needs returns to one polarisation, and this probe is turned by hand"
            yield Finding("reference-by-hand", f"{text}: leave out `reference_every=`", "error")


def _offer(kinds: list[Kind], machine: Machine) -> str:
    if not kinds:
        return "It makes only scans of listed poses"
    fixed = {key: value for kind in kinds for key, value in fixed_keywords(kind, machine).items()}
    terms = [f"a {key} of {in_mm(fixed[key])}" for key in ("distance", "radius") if key in fixed]
    if "planes" in fixed:
        terms.append(f"the one cut at phi = {np.degrees(fixed['planes'][0]):g} degrees")
    if "tilt" in fixed:
        terms.append("no tilt")
    names = ", ".join(kind.name for kind in kinds)
    return f"The kinds of scan that it makes are: {names}" + (
        f"; with {' and '.join(terms)}" if terms else ""
    )
