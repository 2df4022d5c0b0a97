"""The highest side lobe and the highest cross-polar level, from a map of the valid region."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nearfar.analysis.core.arrays import Mask, Real
from nearfar.analysis.core.frames import axes_about, direction, unit
from nearfar.analysis.geometry.region import Region

LOBE_DIP = 1.12  # chosen, 0.5 dB: a shallower ripple is part of the lobe that it sits on
# Derived: with this many pixels to the narrowest lobe, a fan beam's crest dips by 0.4 dB at most between them.
PER_LOBE = 3
WIDEST_STEP = np.radians(2)  # chosen
FINE_PIXELS = 200  # chosen, for memory: further than this from the peak, there is one pixel to a lobe
RIVALS, RIVAL_LEVEL = 8, 0.4  # chosen: the most tops to climb, and their least power over the highest's
CLIMBS, SHRINK = 4, 0.4  # chosen: a 5 x 5 stencil finds a top to a quarter step, so the next one holds it
AT_EDGE = 0.1  # chosen, in pixels: a top this near to the edge of the valid region is cut by it
NOTHING = 1e-12  # chosen, -120 dB: ripple under this is rounding
STENCIL = np.array([(u, v) for u in (0, -0.5, 0.5, -1, 1) for v in (0, -0.5, 0.5, -1, 1)])


class Top(NamedTuple):
    """A power over the peak's, its direction, and whether the edge of the valid region `cut` it while it rose."""

    level: float
    direction: Real
    cut: bool


def highest_lobes(
    powers: Callable[[Real], Real], order: int, frame: Real, region: Region
) -> tuple[Top | None, Top]:
    """The highest side lobe, if there is one, and the highest cross-polar level, inside the valid region.

    `powers` takes directions (M, 3) to the total and the cross-polar power there, (2, M), over the peak's. The
    field holds spherical waves up to `order`, and its peak lies along the last column of `frame`.
    """
    step = min(np.pi / (PER_LOBE * order), WIDEST_STEP)

    def inside(directions: Real, valid: Mask) -> Real:
        values = np.full((2, *valid.shape), -1.0)
        values[:, valid] = powers(directions[valid])
        return values

    offset, directions = _map(frame, region, step)
    valid = offset <= np.pi
    valid[valid] = region.contains(directions[valid])
    total, cross = inside(directions, valid)
    lobes = _side_lobes(total, (offset == 0) | (offset > np.pi - step))
    starts = lobes[:RIVALS], _tops(cross)[:RIVALS]
    part = np.repeat([0, 1], [len(pixels) for pixels in starts])
    best, each = directions.reshape(-1, 3)[np.concatenate(starts)], np.arange(len(part))
    # They climb together, as each call of `powers` has a fixed cost.
    for reach in step * SHRINK ** np.arange(CLIMBS):
        trial = _around(best, reach)
        levels = inside(trial, region.contains(trial))[part, each]
        best, height = trial[each, levels.argmax(axis=1)], levels.max(axis=1)

    def highest(which: int) -> Top:
        i = int(np.argmax(np.where(part == which, height, -np.inf)))
        return Top(
            float(height[i]), best[i], not region.contains(_around(best[i, None], AT_EDGE * step)).all()
        )

    return highest(0) if len(lobes) else None, highest(1)


def _map(frame: Real, region: Region, step: float) -> tuple[Real, Real]:
    """Each pixel's angle from the peak, which is its distance from the map's centre, and its direction."""
    azimuth = np.radians(np.arange(0.0, 360, 2))
    furthest = np.arccos(np.clip(frame[:, 2] @ region.axis, -1, 1)) + region.reach(azimuth).max()
    if not np.all(region.contains(direction(WIDEST_STEP, azimuth) @ axes_about(region.axis).T)):
        furthest = np.pi  # it does not surround its axis, so its reach from there says nothing
    count = np.ceil(min(furthest + WIDEST_STEP, np.pi) / step)
    half = step * np.r_[0 : min(count, FINE_PIXELS), FINE_PIXELS:count:PER_LOBE, count]
    x, y = np.meshgrid(*[np.r_[-half[:0:-1], half]] * 2)
    offset = np.hypot(x, y)
    return offset, direction(offset, np.arctan2(y, x)) @ frame.T


def _around(centres: Real, reach: float) -> Real:
    return unit(centres[:, None] + reach * STENCIL @ axes_about(centres)[..., :2].swapaxes(1, 2))


def _tops(level: Real) -> np.ndarray:
    """The flat indices of the valid pixels that no neighbour exceeds, highest first."""
    from scipy.ndimage import maximum_filter

    pixels = np.flatnonzero((level >= maximum_filter(level, 3)) & (level >= 0))
    return pixels[np.argsort(-level.flat[pixels], kind="stable")]


def _side_lobes(level: Real, poles: Mask) -> np.ndarray:
    """The highest tops that a dip parts from the `poles`, which are the peak and the direction opposite to it.

    So neither a ripple on the main lobe counts, nor the curved crest of a steered fan beam, nor the back lobe.
    """
    from scipy.ndimage import label

    left = _tops(level)
    left, found = left[level.flat[left] > NOTHING], left[:0]
    while len(left) and len(found) < RIVALS:
        if len(found) and level.flat[left[0]] < RIVAL_LEVEL * level.flat[found[0]]:
            break
        islands = label(level > level.flat[left[0]] / LOBE_DIP, np.ones((3, 3)))[0]
        island = islands.flat[left]
        found = np.append(found, left[(island > 0) & ~np.isin(island, islands[poles])])
        left = left[island == 0]
    return found
