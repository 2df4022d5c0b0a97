"""The whole way of a machine through a scan, checked before anything moves."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nearfar.analysis.core.arrays import Index, Mask, Real
from nearfar.analysis.core.poses import Pose, Poses
from nearfar.analysis.core.units import in_mm
from nearfar.devices.motion.flight import Leg
from nearfar.devices.motion.lines import LineFinder, broken_where_blocked, legs_of
from nearfar.devices.motion.machine import Machine
from nearfar.devices.motion.planner import NO_PATH, CheckedPath, Planner, UnsafeMove

RETURN, END = -1, -2  # stops that are not poses of the grid
MAX_FAILURES = 12  # poses in a row with no path, before their configuration is given up; chosen, for speed


class Revisit(NamedTuple):
    """A `pose` to go to at the start, after `every` so many poses and at the end. `stream` names it."""

    pose: Pose
    every: int
    stream: str


@dataclass(frozen=True, eq=False)
class Route:
    """Where a machine stops, and how it gets there.

    Attributes
    ----------
    stops
        Each is the index of a pose, `RETURN` or `END`.
    joints
        The posture that it starts in, then one for each stop.
    detours
        Paths to those stops, by their place in `stops`, that cannot be reached in a straight move.
    causes
        For each pose, why it is left out, or "".
    configurations
        How many of the machine's configurations it takes.
    lines
        If it is flown: the legs of each line, by the place in `stops` of the line's first pose. The machine goes
        there by an ordinary move, and then stops only between the legs.
    """

    machine: Machine
    stops: Index
    joints: Real
    detours: dict[int, CheckedPath]
    causes: np.ndarray
    configurations: int
    lines: dict[int, list[Leg]] = field(default_factory=dict)

    def legs(self) -> Iterator[tuple[int, CheckedPath]]:
        """Each stop, with the path to it from the one before. The `Leg`s of a flight come from `flown`."""
        for i, stop in enumerate(self.stops.tolist()):
            yield stop, self.detours.get(i) or CheckedPath(self.machine, self.joints[i : i + 2])

    @property
    def waypoints(self) -> Real:
        """(K, J): every corner of the way, in joint space."""
        return np.vstack([self.joints[:1], *(path.waypoints[1:] for _, path in self.legs())])

    @property
    def track(self) -> Real:
        """(K, 3): the probe's tip at every corner from the first stop to the last, without the ways in and out."""
        legs = [path.waypoints for stop, path in self.legs() if stop != END]
        corners = [self.joints[:0], *(leg[1 if i else -1 :] for i, leg in enumerate(legs))]
        return self.machine.pose(np.vstack(corners)).position

    @property
    def motion_time(self) -> float:
        """Seconds, without settling."""
        return CheckedPath(self.machine, self.waypoints).duration

    def flown(self) -> Iterator[tuple[int, CheckedPath, list[Leg]]]:
        """As `legs`, but for the stops that are not flown past, and with the legs that begin at each."""
        for place, (stop, path) in enumerate(self.legs()):
            if stop < 0 or place in self.lines or not self.lines:
                yield stop, path, self.lines.get(place, [])


def plan_route(
    planner: Planner,
    poses: Poses,
    start: Real,
    returns: Revisit | None = None,
    park: bool = True,
    at_pose: bool = False,
    period: float | None = None,
) -> Route:
    """From the posture `start` through every pose that can be reached and, with `park`, out again.

    `at_pose` says that `start` stands for a pose of the probe, so that a return to it is calibrated too. With a
    `period`, the seconds between two sweeps, the route is flown.
    """
    machine, origin, start = planner.machine, start, planner.way_out(start)
    planner.check_start(start)
    # With the returns' pose last, RETURN indexes it.
    targets = Poses.join(poses, Poses.from_table(returns.pose)) if returns else poses
    joints, group, causes = planner.postures(targets, start)
    order, here = np.empty(0, int), start
    line_of, corner = np.arange(len(targets)), np.ones(len(targets), bool)  # of each pose, if it is flown
    for rank in range(group.max() + 1):
        rows = np.flatnonzero(group[: len(poses)] == rank)
        if period is None or not len(rows):
            order = np.append(order, rows[machine.order(joints[rows], here)])
        else:
            lines = LineFinder(planner, joints[rows], period).quickest(here)
            for line in broken_where_blocked(planner, lines, joints[rows]):
                own = rows[line.rows]
                order = np.append(order, own)
                line_of[own], joints[own], corner[own] = own[0], line.joints, line.corners
        here = joints[order[-1]] if len(order) else start
    if returns and not causes[RETURN]:
        order = np.append(np.insert(order, np.arange(0, len(order), returns.every), RETURN), RETURN)

    wanted = np.vstack([start, joints[order]])
    if returns and np.any(machine.by_hand):  # a return takes the probe as it is
        for i in (np.flatnonzero(order == RETURN) + 1).tolist():
            wanted[i] = machine.keeping_hand(wanted[i], wanted[i - 1])
    straight = planner.collisions.clear(wanted[:-1], wanted[1:])
    kept: list[int] = []
    detours: dict[int, CheckedPath] = {}
    failures = np.zeros(group.max() + 1, int)
    for i, stop in enumerate(order.tolist()):
        previous = kept[-1] + 1 if kept else 0
        if previous != i or not straight[i]:
            given_up = stop != RETURN and failures[group[stop]] >= MAX_FAILURES
            path = None if given_up else planner.connect(wanted[previous], wanted[i + 1])
            if path is None:
                causes[stop] = NO_PATH
                if stop == RETURN:
                    break
                failures[group[stop]] += 1
                continue
            detours[len(kept)], failures[group[stop]] = path, 0
        kept.append(i)
    if returns and causes[RETURN]:
        where = f"the {returns.stream} pose at {in_mm(returns.pose[:3])}"
        raise UnsafeMove(f"{where} will not do: {causes[RETURN]}")
    stops, postures = order[kept], np.vstack([start, wanted[1:][kept]])
    if park:
        end, to_pose = (
            (start, at_pose and not np.any(machine.by_hand))
            if machine.home is None
            else (machine.home, False)
        )
        end = machine.keeping_hand(end, postures[-1])
        detours[len(stops)] = planner.path_to_joints(postures[-1], end, to_pose)
        stops, postures = np.append(stops, END), np.vstack([postures, end])
    if start is not origin and len(stops):
        detours[0] = (detours.get(0) or CheckedPath(machine, postures[:2])).after(origin)
        postures[0] = origin
    route = Route(machine, stops, postures, detours, causes[: len(poses)], len(set(group[stops[stops >= 0]])))
    return route if period is None else replace(route, lines=_lines(planner, route, line_of, corner))


def _lines(planner: Planner, route: Route, line_of: Index, corner: Mask) -> dict[int, list[Leg]]:
    """The legs of a route. A return, a detour or a pose that was left out breaks a line in two."""
    stops, places = route.stops, np.flatnonzero(route.stops >= 0)
    begins = (np.diff(places, prepend=-2) > 1) | (np.diff(line_of[stops[places]], prepend=-1) != 0)
    begins |= np.isin(places, list(route.detours))
    return {
        int(own[0]): list(legs_of(planner, route.joints[own + 1], corner[stops[own]], stops[own]))
        for own in np.split(places, np.flatnonzero(begins))[1:]
    }
