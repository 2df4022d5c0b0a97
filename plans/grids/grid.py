"""What all grids share: `Grid`, and the checks of their parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis import AUT, InputError, Pose, Poses
from nearfar.analysis.core.arrays import Index, Real
from nearfar.analysis.core.frames import Tilt
from nearfar.analysis.core.units import in_mm
from nearfar.plans.kinds import Parameter

# Short enough to read in a signature, unlike ArrayLike.
Numbers: TypeAlias = float | Sequence[float] | np.ndarray

MAX_POSES = 1_000_000  # chosen: days of measuring, so more is a mistyped step
ROUNDING = 1e-6  # of a step, so that a side of exactly so many steps gets no further one
TILT = Parameter("deg", (2,), label="Axis θ, φ", metavar="THETA,PHI")


@dataclass(frozen=True)
class Returns:
    """A pose to measure at the start, after `every` so many poses and at the end, into its own stream.

    The `traces` of one visit are averaged, because their noise goes into every sample.
    """

    pose: Pose
    every: int
    stream: str = "reference"
    traces: int = 1

    def __post_init__(self) -> None:
        if self.every < 1:
            raise InputError(
                f"the number of poses between returns must be at least 1, not {self.every}", setting="every"
            )


@dataclass(frozen=True, eq=False)
class Grid:
    """The poses of a scan, and the record of how they were made.

    Parameters
    ----------
    poses : Poses
        In metres, in the range frame. Their order does not matter: the preflight finds the quickest.
    plan_name : str
        For the start document.
    settings : dict
        For the start document's ``plan_args``, in SI units and as JSON can hold them.
    warnings : tuple of str or Finding
        For the preflight to show.
    returns : Returns, optional
        A pose to return to during the scan, such as the wire's parking place in a one-port scan.

    Examples
    --------
    >>> len(Grid(Poses.of([(0, 0, 0.06), (0.01, 0, 0.06)]), "pair_scan").poses)
    2
    """

    poses: Poses
    plan_name: str = "pose_scan"
    settings: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    returns: Returns | None = None

    def __post_init__(self) -> None:
        if not len(self.poses):
            raise InputError("there are no poses to visit")
        check_count(len(self.poses), None)

    @property
    def adaptive(self) -> bool:
        """Whether a scan may stop before it has visited every pose."""
        return "tolerance" in self.settings or "batches" in self.settings

    def due(self, rows: Index) -> Index:
        """Those of some waiting rows that are planned, and not held in reserve.

        Parameters
        ----------
        rows : (N,) int array
            Of the poses, rising.

        Returns
        -------
        int array
            All of them, or for a grid that comes in batches those of the earliest.
        """
        # The batches are counted in positions, of which each has two poses or, with a second port, one.
        positions = np.array(self.settings.get("batches", [1]))
        ends = positions * len(self.poses) // positions[-1]
        return rows[rows < ends[ends > rows[0]][0]]


def check_count(count: float, setting: str | None = "step") -> None:
    """Refuse a grid of so many poses before it is made. `setting` is the keyword to blame."""
    if count > MAX_POSES:
        raise InputError(
            f"the grid has {count:,.0f} poses, and the limit is {MAX_POSES:,}: use a larger step or a smaller size",
            setting=setting,
        )


def lengths(name: str, value: ArrayLike, count: int = 1) -> Real:
    """`count` positive lengths, from as many or from one. `name` is the keyword that gave them."""
    values = np.atleast_1d(np.asarray(value, float))
    if values.shape not in {(1,), (count,)}:
        raise InputError(
            f"the {name} takes {'one value' if count == 1 else f'1 or {count} values'}, not {values.size}",
            setting=name,
        )
    if not ((values > 0) & (values < np.inf)).all():
        raise InputError(f"the {name} must be positive, not {in_mm(value)}", setting=name)
    return np.broadcast_to(values, count)


def check_angle(name: str, angle: float, limit_deg: float) -> None:
    """Refuse an angle (radians) that is not over 0 and at most the limit."""
    if not 0 < angle <= np.radians(limit_deg) + 1e-12:
        text = f"the {name} must be over 0 and at most {limit_deg:g} degrees, not {np.degrees(angle):g}"
        raise InputError(text, setting=name)


def checked_tilt(tilt: Tilt | None, aut: AUT) -> Tilt:
    """A surface faces the AUT's boresight unless it is given a tilt of its own."""
    if tilt is None:
        return aut.tilt
    if np.shape(tilt) != (2,) or not np.isfinite(tilt).all():
        raise InputError(f"a tilt is two angles, theta and phi, not {tilt}", setting="tilt")
    return float(tilt[0]), float(tilt[1])
