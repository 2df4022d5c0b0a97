"""Poses strung into lines, along which a machine can measure without stopping.

A *line* is a row of poses. It is flown as one leg, or as several if the machine's straight move in joint space
would stray too far from the poses. A *corner* is a pose at which a leg ends.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from nearfar.analysis.core.arrays import Index, Mask, Real
from nearfar.analysis.core.frames import dot
from nearfar.devices.motion.flight import Leg
from nearfar.devices.motion.joint import ROUNDING
from nearfar.devices.motion.planner import CheckedPath, Planner

# All chosen. Every pose is recorded as it was, so these only keep the samples evenly spread.
STRAY = 1 / 3  # of a step: how far a leg may pass from one of its poses
TILT = np.radians(5)  # and how far the probe may be turned from it
TURN = np.radians(46)  # the most that the probe turns between two poses of a line
UNEVEN = 3.0  # the longest step of a leg over its shortest, which sets the speed
LONG_ENOUGH = 8  # poses in the mean leg of a grid's own order, with which no other order is sought
NEIGHBOURS = 6  # towards which a new line is tried
BEND = 0.6  # of a step: how far a line's next pose may lie from straight ahead
LEVER = 3.0  # steps that a turn of the probe by one radian counts as, in the search for neighbours
MOST_SORTED = 5000  # lines, beyond which they keep their order, to bound the wait


@dataclass(frozen=True, eq=False)
class PoseLine:
    """The `rows` of its poses, the postures (K, J) in which its legs pass them, and which are its `corners`."""

    rows: Index
    joints: Real
    corners: Mask

    def reversed(self) -> "PoseLine":
        return PoseLine(self.rows[::-1], self.joints[::-1], self.corners[::-1])


def shares_along(joints: Real) -> Real:
    """How far each posture (K, J) lies on the way from the first to the last, from 0 to 1."""
    line = joints[-1] - joints[0]
    return (joints - joints[0]) @ line / (line @ line) if line.any() else np.zeros(len(joints))


def legs_of(planner: Planner, joints: Real, corners: Mask, stops: Index) -> Iterator[Leg]:
    """The legs through postures (K, J) that lie on straight moves between the `corners`."""
    ends = np.union1d([0, len(joints) - 1], np.flatnonzero(corners)).tolist()
    for first, last in pairwise(ends if len(ends) > 1 else [0, 0]):
        path, own = CheckedPath(planner.machine, joints[[first, last]]), slice(1 if first else 0, None)
        yield Leg(path, shares_along(joints[first : last + 1])[own], stops[first : last + 1][own])


class LineFinder:
    """Strings postures (N, J) into lines, for sweeps that are `period` seconds apart."""

    def __init__(self, planner: Planner, joints: Real, period: float) -> None:
        self._planner, self._machine, self._joints, self._period = planner, planner.machine, joints, period
        self._poses = planner.machine.pose(joints)

    def quickest(self, start: Real) -> list[PoseLine]:
        """Lines that hold each posture once, in order from the posture `start`."""
        options = [self._cut(np.arange(len(self._joints)))]
        if sum(max(line.corners.sum() - 1, 1) for line in options[0]) * LONG_ENOUGH > len(self._joints) > 2:
            options.append(list(self._grown(start)))
        orders = (order for lines in options for order in self._orders(lines, start))
        return min(orders, key=lambda lines: self._duration(lines, start))

    def _cut(self, rows: Index) -> list[PoseLine]:
        """The lines of poses in a given order."""
        lines, first = [], 0
        while first < len(rows):
            ends = [first]
            while (last := self._furthest(rows, ends[-1])) > ends[-1] and self._goes_on(rows, ends, last):
                ends.append(last)
            joints = self._joints[rows[first : ends[-1] + 1]]
            for a, b in pairwise(np.subtract(ends, first).tolist()):
                joints[a + 1 : b] = self._on_leg(joints[a : b + 1])[1:-1]
            line = PoseLine(rows[first : ends[-1] + 1], joints, np.isin(np.arange(first, ends[-1] + 1), ends))
            backwards = ((joints[-1] - joints[0]) * self._machine.backlash).sum() < 0
            lines.append(line.reversed() if backwards else line)
            first = ends[-1] + 1
        return lines

    def _goes_on(self, rows: Index, ends: list[int], last: int) -> bool:
        """Whether the line takes a further leg. A step aside, to the next row, is left to an ordinary move."""
        if len(ends) == 1:
            return True
        before, after = np.diff(self._joints[rows[[ends[-1] - 1, ends[-1], ends[-1] + 1]]], axis=0)
        return bool(before @ after > np.cos(TURN) * np.linalg.norm(before) * np.linalg.norm(after))

    def _furthest(self, rows: Index, first: int) -> int:
        """The last of the `rows` to which one leg can go from the `first`, by doubling and then halving."""
        good, step, growing = first, 1, True
        while step:
            if good + step < len(rows) and self._flyable(rows[first : good + step + 1]):
                good += step
            else:
                growing = False
            step = 2 * step if growing else step // 2
        return good

    def _on_leg(self, joints: Real) -> Real:
        return joints[0] + np.outer(shares_along(joints), joints[-1] - joints[0])

    def _flyable(self, rows: Index) -> bool:
        joints, wanted = self._joints[rows], self._poses[rows]
        gaps = np.diff(shares_along(joints))
        if not (self._in_step(joints[-1] - joints[0]) and 0 < gaps.max() < UNEVEN * gaps.min()):
            return False
        passed = self._machine.pose(self._on_leg(joints))
        step = np.linalg.norm(np.diff(wanted.position, axis=0), axis=1).mean()
        return bool(
            np.linalg.norm(passed.position - wanted.position, axis=1).max() < STRAY * step + ROUNDING
            and all(
                dot(own[1:], own[:-1]).min() > np.cos(TURN) and dot(own, other).min() > np.cos(TILT)
                for own, other in ((wanted.polarisation, passed.polarisation), (wanted.look, passed.look))
            )
        )

    def _in_step(self, move: Real) -> bool:
        """Whether one controller makes the whole move. Motors of their own neither keep time nor report together."""
        machine, moving = self._machine, abs(move) > ROUNDING
        one = machine.groups is None or (machine.groups @ moving).sum() == 1
        return bool(one and moving.any() and not np.any(moving & machine.by_hand))

    def _grown(self, start: Real) -> Iterator[PoseLine]:
        """Lines that go nearly straight ahead. Each begins near the end of the last, in the quickest direction."""
        poses, machine = self._poses, self._machine
        places = np.unique(poses.position.round(6), axis=0)
        step = np.median(KDTree(places).query(places, [2])[0]) if len(places) > 1 else 1.0
        points = np.hstack([poses.position / (LEVER * step), poses.polarisation, poses.look])
        tree, free = KDTree(points), np.ones(len(points), bool)
        near = tree.query(points, min(NEIGHBOURS + 1, len(points)))[1][:, 1:]

        def onwards(rows: list[int]) -> list[int]:
            taken = set(rows)
            while True:
                ahead = points[rows[-1]] - points[rows[-2]]
                miss, row = tree.query(points[rows[-1]] + ahead)
                in_step = self._in_step(self._joints[row] - self._joints[rows[-1]])
                if miss > BEND * np.linalg.norm(ahead) or row in taken or not (free[row] and in_step):
                    return rows
                rows.append(int(row))
                taken.add(int(row))

        here = int(machine.travel_time(start, self._joints).argmin())
        while free.any():
            self._planner.collisions.interrupt()
            choice = near[here][free[near[here]]] if not free[here] else [here]
            choice = choice if len(choice) else np.flatnonzero(free)
            seed = int(choice[np.linalg.norm(points[choice] - points[here], axis=1).argmin()])
            pairs = [
                [seed, int(row)] for row in near[seed] if free[row] and self._flyable(np.array([seed, row]))
            ]
            ways = {frozenset(rows): rows for rows in (onwards(onwards(pair)[::-1])[::-1] for pair in pairs)}
            lines = min((self._cut(np.array(rows)) for rows in ways.values() or [[seed]]), key=self._per_pose)
            for line in lines:
                free[line.rows], here = False, int(line.rows[-1])
                yield line

    def _per_pose(self, lines: list[PoseLine]) -> float:
        """Seconds, with a short move to get there."""
        seconds = self._duration(lines, lines[0].joints[0]) + self._machine.ramp
        return seconds / sum(len(line.rows) for line in lines)

    def _orders(self, lines: list[PoseLine], start: Real) -> Iterator[list[PoseLine]]:
        """As they are, backwards, and always on to the nearest. Against backlash, a line runs one way only."""
        turned = [line if self._one_way(line) else line.reversed() for line in lines]
        yield from (lines, turned[::-1])
        if len(lines) <= MOST_SORTED:
            both, order = [*lines, *turned], []
            entries, used = np.array([line.joints[0] for line in both]), np.zeros(len(both), bool)
            for _ in lines:
                best = int(np.where(used, np.inf, self._machine.travel_time(start, entries)).argmin())
                used[best % len(lines) :: len(lines)], start = True, both[best].joints[-1]
                order.append(both[best])
            yield order

    def _one_way(self, line: PoseLine) -> bool:
        return bool(np.any(abs(line.joints[-1] - line.joints[0]) * abs(self._machine.backlash) > ROUNDING**2))

    def _duration(self, lines: list[PoseLine], start: Real) -> float:
        entries = np.array([line.joints[0] for line in lines])
        exits = np.array([start, *(line.joints[-1] for line in lines[:-1])])
        legs = (leg for line in lines for leg in legs_of(self._planner, line.joints, line.corners, line.rows))
        flying = sum(leg.duration(leg.share(self._period)) for leg in legs)
        stopping = len(lines) * (self._machine.settle + self._period)
        return float(self._machine.travel_time(exits, entries).sum()) + flying + stopping


def broken_where_blocked(planner: Planner, lines: list[PoseLine], joints: Real) -> list[PoseLine]:
    """The lines, with a corner at every pose of one that has a blocked leg. `joints` are the poses' own postures."""
    ends = [line.joints[line.corners] for line in lines]
    clear = planner.collisions.clear(
        np.vstack([end[:-1] for end in ends]), np.vstack([end[1:] for end in ends])
    )
    parts = np.split(clear, np.cumsum([len(end) - 1 for end in ends])[:-1])
    return [
        line if fine.all() else replace(line, joints=joints[line.rows], corners=np.ones(len(line.rows), bool))
        for line, fine in zip(lines, parts, strict=True)
    ]
