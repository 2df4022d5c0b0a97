"""A quick order in which to visit postures. The same input always gives the same order.

Tour libraries with a usable licence stop on the clock, so their answers differ from run to run.
"""

from collections import deque
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from nearfar.analysis.core.arrays import Index, Real

REMEMBERED = 2**14  # chosen: times of moves, which 2-opt asks for again and again
NEIGHBOURS = 8  # that each posture tries as its next; chosen, as the ring round a point of a lattice
MIN_GAIN = 0.03  # a grid's own tidy order stays unless another saves more than this share of the time; chosen
MAX_POSTURES = 100_000  # more than these keep the order that they came in; chosen, to bound the wait


def move_time(cruise: Real, ramp: float) -> Real:
    """Seconds for a move that would take `cruise` at full speed, if reaching that speed takes `ramp`::

    t = cruise + ramp           if it reaches full speed (cruise >= ramp)
    t = 2 sqrt(cruise ramp)     if not
    """
    return np.where(cruise < ramp, 2 * np.sqrt(cruise * ramp), cruise + ramp)


def travel_order(points: Real, ramp: float) -> Index:
    """A quick order of the postures `points[1:]`, from `points[0]`: nearest neighbour, improved by 2-opt.

    Each joint is given in seconds at its full speed, so that a move's time depends only on the largest difference.
    """
    if not 2 < len(points) - 1 <= MAX_POSTURES:
        return np.arange(len(points) - 1)
    neighbours = KDTree(points).query(points, min(NEIGHBOURS + 1, len(points)), p=np.inf)[1].tolist()
    rows = points.tolist()

    @lru_cache(REMEMBERED)
    def cost(a: int, b: int) -> float:  # `move_time` without NumPy, which is slow on single numbers
        cruise = max(map(abs, map(float.__sub__, rows[a], rows[b])))
        return 2 * (cruise * ramp) ** 0.5 if cruise < ramp else cruise + ramp

    def total(tour: Index) -> float:
        return float(move_time(abs(np.diff(points[tour], axis=0)).max(axis=1), ramp).sum())

    given = np.arange(len(points))
    best = min(
        (_two_opt(tour, neighbours, cost) for tour in (given.copy(), _nearest(points, neighbours))), key=total
    )
    return (best if total(best) < (1 - MIN_GAIN) * total(given) else given)[1:] - 1


def _nearest(points: Real, neighbours: list[list[int]]) -> Index:
    """From point 0, always on to the nearest one that is left."""
    left, tour = np.ones(len(points), bool), [0]
    left[0] = False
    pool, tree = np.arange(len(points)), KDTree(points)
    for _ in range(len(points) - 1):
        here = tour[-1]
        following = next((n for n in neighbours[here] if left[n]), None)
        count = 4 * NEIGHBOURS
        while following is None:
            if 2 * (len(points) - len(tour)) < len(pool):  # mostly used up, so searching it is slow
                pool = np.flatnonzero(left)
                tree = KDTree(points[pool])
            near = pool[np.atleast_1d(tree.query(points[here], min(count, len(pool)), p=np.inf)[1])]
            following, count = next(iter(near[left[near]].tolist()), None), 4 * count
        left[following] = False
        tour.append(following)
    return np.array(tour)


def _two_opt(tour: Index, neighbours: list[list[int]], cost: Callable[[int, int], float]) -> Index:
    """Reverse stretches of an open path, whose first point is fixed, while that shortens it."""
    last, place = len(tour) - 1, np.argsort(tour)

    def link(i: int, j: int) -> float:
        return cost(tour.item(i), tour.item(j)) if j <= last else 0.0

    waiting = deque(tour.tolist())
    while waiting:
        point = waiting.popleft()
        for other, shift in ((n, s) for n in neighbours[point] for s in (0, 1)):
            i, j = sorted((place.item(point) - shift, place.item(other) - shift))
            if (
                i >= 0
                and j > i + 1
                and link(i, j) + link(i + 1, j + 1) < link(i, i + 1) + link(j, j + 1) - 1e-9
            ):
                tour[i + 1 : j + 1] = tour[j:i:-1].copy()
                place[tour[i + 1 : j + 1]] = np.arange(i + 1, j + 1)
                waiting.extend(tour[[i, i + 1, j, min(j + 1, last)]].tolist())
                break
    return tour
