"""The pieces that scans are made of."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

from bluesky import Msg
from bluesky import preprocessors as bpp
from bluesky.utils import FailedStatus, MsgGenerator
from ophyd import Component, Device

from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.errors import InputError, issue_warning
from nearfar.analysis.core.probes import Probe
from nearfar.analysis.stream.documents import FLOWN_FORMAT, describe_setup
from nearfar.devices import VNA, Positioner, Sweep
from nearfar.devices.motion.route import END, RETURN
from nearfar.devices.signals import Reading
from nearfar.plans.checks import Preflight
from nearfar.plans.flying import fly_line, time_clocks
from nearfar.plans.metadata import Metadata, start_metadata
from nearfar.plans.steps import Sampler, finish, record, turn_by_hand


class Planned(Device):
    """Every pose of the grid, and whether it is left out. In the start document they would slow each listing."""

    pose = Component(Reading)
    blocked = Component(Reading)


@contextmanager
def holding(vna: VNA, robot: Positioner, sweep: Sweep, aut: AUT, probe: Probe) -> Iterator[None]:
    """Use a sweep, an AUT and a probe for the length of one plan."""
    before = vna.sweep, robot.aut, robot.probe
    vna.sweep, robot.aut, robot.probe = sweep, aut, probe
    try:
        yield
    finally:
        vna.release()
        vna.sweep, robot.aut, robot.probe = before


def follow(sampler: Sampler, checked: Preflight) -> MsgGenerator[None]:
    """Go along a route, with one sample at each pose and the traces of each return. It does not park."""
    vna, robot, returns = sampler.vna, sampler.robot, checked.returns
    poses = iter(checked.poses)
    for stop, path, legs in checked.route.flown():
        if stop == RETURN and returns:
            yield from turn_by_hand(robot, path)
            for _ in range(returns.traces):
                yield Msg("checkpoint")
                yield from finish("set", robot, path)
                yield from finish("trigger", vna)
                yield from record(returns.stream, [robot, vna])
                path = replace(path, waypoints=path.waypoints[[-1, -1]])  # stay, or come back after a pause
        elif legs:
            yield from fly_line(sampler, checked, path, legs)
        elif stop != END:
            yield from sampler.sample(int(checked.rows[stop]), next(poses), path)
    if checked.route.lines:
        yield from time_clocks(sampler, checked)


def park(robot: Positioner, checked: Preflight) -> MsgGenerator[None]:
    """Go to the route's end. The way is planned anew if the machine is not at the route's last pose."""
    yield Msg("checkpoint")
    yield from finish("set", robot, dict(checked.route.legs())[END])


def halting(robot: Positioner, body: MsgGenerator[None]) -> MsgGenerator[None]:
    """A run's `body`, which halts the machine if it fails."""
    try:
        yield from body
    except BaseException as fault:
        # Directly, because the engine would stop the machine only after it has closed the run.
        robot.stop(success=True)
        if isinstance(fault, FailedStatus) and fault.__cause__:
            raise fault.__cause__ from None  # so that the stop document gives the cause in words
        raise


def in_run(
    sampler: Sampler, checked: Preflight, body: MsgGenerator[None], md: Metadata, inherited: Metadata = None
) -> MsgGenerator[str]:
    """Wrap `body` in a run that records the plan and the instruments' state. Returns the run's uid.

    `inherited` is the metadata of the run that this one resumes.
    """
    vna, robot = sampler.vna, sampler.robot
    checked.check()
    if checked.fly and not sampler.plain:
        raise InputError("`detectors=` and `per_step=` need the probe to stop at each pose: leave out `fly=`")
    for text in checked.warnings:
        issue_warning(text)
    robot.ask_to_move(f"The {robot.machine.noun} is about to visit {len(checked.poses)} poses.")
    planned = Planned(name="planned")
    planned.pose.update(checked.grid.poses.table)
    planned.blocked.update(checked.blocked.astype(float))
    settings = [getattr(vna, name) for name in asdict(vna.sweep)]
    state = [robot, robot.identity, vna.identity, *settings]
    streams: set[str] = set()

    def run() -> MsgGenerator[None]:
        # A stream has one set of devices, and the user's `SupplementalData` comes first.
        stream = "instruments" if "baseline" in streams else "baseline"
        yield Msg("checkpoint")
        yield from record("poses", [planned])
        yield from record(stream, state)
        yield from body
        yield from record(stream, state)

    def staged() -> MsgGenerator[str]:
        hints = {"dimensions": [[[robot.y.name], "primary"], [[robot.x.name], "primary"]]}
        if checked.fly:  # whose poses are in a stream of their own
            hints = {"dimensions": [[[sampler.index.name], "primary"]]}
        defaults = {"aut_name": checked.aut.name, "hints": hints, **(inherited or {})}
        start = yield from start_metadata(_metadata(sampler, checked), defaults, md)
        # The engine drops this subscription when the plan ends.
        yield Msg("subscribe", None, lambda name, doc: streams.add(doc["name"]), "descriptor")
        return (yield from bpp.run_wrapper(halting(robot, run()), md=start))

    return (yield from bpp.stage_wrapper(staged(), [*sampler.detectors, robot]))


def _metadata(sampler: Sampler, checked: Preflight) -> dict[str, Any]:
    vna, robot, detectors = sampler.vna, sampler.robot, [detector.name for detector in sampler.detectors]
    count = len(checked.poses)
    setup = describe_setup(checked.aut, robot.name, vna.name, robot.probe, robot.position_error) | {
        **robot.accuracy,
        "sweep": asdict(vna.sweep),
        **checked.route.machine.frames,
        "simulated": robot.simulated and vna.driver.simulated,
        "dropped": int(checked.blocked.sum()),
        "returns": checked.returns and {**asdict(checked.returns), "pose": list(checked.returns.pose)},
        "checks": checked.checks,
        "preflight": checked.summary(),
        "version": version("nearfar"),
        **({"format": FLOWN_FORMAT, "fly": True} if checked.fly else {}),
    }
    return {
        "plan_name": checked.grid.plan_name,
        "plan_args": {**checked.grid.settings, "detectors": detectors, "robot": robot.name},
        "detectors": detectors,
        "motors": [robot.name],
        "num_points": count,
        "num_intervals": count - 1,
        "nearfar": setup,
    }
