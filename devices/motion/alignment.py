"""Where a machine's base stands in the range, from points that the probe has touched."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.units import MM, in_mm

WORST_MISS = 0.002  # metres: an alignment that misses a mark by more is not written; chosen
# Metres: points that keep closer than this to a line leave the turn about it unknown; chosen.
NARROWEST = 0.002


def touch(mark: Real, tip: ArrayLike, base: Real, room: Real) -> Real:
    """A row of six, in metres: a mark in the room, then the `tip` that is on it in the base frame.

    Both are given in the range frame, in which the room's frame is `room`.
    """
    mark, tip = np.linalg.solve(room, np.append(mark, 1)), np.linalg.solve(room @ base, np.append(tip, 1))
    return np.append(mark[:3], tip[:3])


def align(touched: Real, marks: Real) -> tuple[Real, Real]:
    """The base's frame (4, 4) in the range frame, and by how much it misses each mark.

    `touched` (N, 3) are positions of the probe's tip in the base frame, and `marks` the same points in the
    range frame, in metres. The rotation R and the shift t minimise ``sum |R touched + t - mark|^2`` (Kabsch).
    """
    if len(marks) < 3:
        raise InputError(f"an alignment needs three or more points, not {len(marks)}")
    seen, known = touched - touched.mean(axis=0), marks - marks.mean(axis=0)
    for name, points in (("marks", known), ("touched points", seen)):
        if np.linalg.svd(points, compute_uv=False)[1] < NARROWEST:
            raise InputError(f"the {name} lie along one line: spread them out")
    base = np.eye(4)
    base[:3, :3] = turn = Rotation.align_vectors(known, seen)[0].as_matrix()
    base[:3, 3] = marks.mean(axis=0) - turn @ touched.mean(axis=0)
    return base, np.linalg.norm(seen @ turn.T - known, axis=1)


def poor_fit(misses: Real) -> str:
    """Why an alignment that misses its marks by so many metres must not be used, or ""."""
    cause = f"point {misses.argmax() + 1} is missed by {in_mm(misses.max())}: check it, and frames.tip_mm"
    return cause if misses.max() > WORST_MISS else ""


def as_settings(base: Real) -> dict[str, list[float]]:
    """A base frame as the keys of range.toml."""
    with warnings.catch_warnings(action="ignore"):  # in gimbal lock, any of the equal answers will do
        turns = Rotation.from_matrix(base[:3, :3]).as_euler("xyz", degrees=True)
    return {
        "base_mm": ((base[:3, 3] / MM).round(3) + 0.0).tolist(),
        "base_deg": (turns.round(4) + 0.0).tolist(),
    }
