"""What sampling costs and buys: a model antenna's far field, sampled on each grid and read by `direct`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, get_args

import numpy as np

from nearfar.analysis import InputError, Scan, transform
from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.frames import Tilt, Z, axes_about, direction, dot
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.units import C0, db10
from nearfar.analysis.geometry.quadrature import Kind, Quadrature, by_count, count_by_step
from nearfar.analysis.pattern.directivity import Radiator, degree, find_peak, intensity, quadrature
from nearfar.plans.grids.spheres import sphere_poses

SIZES = (1.0, 2.0, 3.0, 5.0, 7.0)  # wavelengths
MAX_SIZE = 20.0  # wavelengths; chosen, to bound the time of a study
CAPS = (20, 30, 40, 50, 60, 70, 80, 90)  # degrees
COUNT_RATIO = 1.1  # from one count that is tried to the next, and so the resolution of the answer
MIN_POSITIONS = 24  # chosen: fewer give no fit to speak of


@dataclass(frozen=True)
class UniformAperture:
    """The closed form for a square of Huygens sources, `side` wavelengths wide and polarised along y.

    With the beam at (u0, v0), the co-polar field in the Ludwig-3 basis is::

        sinc(side (u - u0)) sinc(side (v - v0)) (1 + cos(theta)),    sinc(x) = sin(pi x) / (pi x)
    """

    side: float
    beam: Tilt = (0.0, 0.0)
    frequency: float = C0

    @property
    def radius(self) -> float:
        return float(self.side * C0 / self.frequency / np.sqrt(2))

    def far_field(self, directions: Real) -> Complex:
        u, v, _ = (self.side * (directions - direction(*self.beam))).T
        level = np.sinc(u) * np.sinc(v) * (1 + directions[:, 2])
        return level[:, None] * axes_about(directions)[..., 1].astype(complex)


def measured_directivity(source: Radiator, grid: Quadrature) -> float:
    """What `direct` makes of the source's far field in the grid's directions, knowing nothing else."""
    poses = sphere_poses(grid.theta, grid.phi, 1.0)
    values = dot(np.repeat(source.far_field(grid.directions), 2, axis=0), poses.polarisation)
    return transform(Scan(poses, np.array([source.frequency]), values), "direct").peak().directivity


@working("trying the grids")
def sampling_study(
    model: Callable[[float], Radiator] = UniformAperture,
    *,
    name: str = "uniform aperture",
    aspect: float = 1.0,
    size: float = 5.0,
    sizes: Sequence[float] = SIZES,
    cap: float = np.pi,
    target: float = 0.005,
    seconds: float = 8.0,
) -> dict[str, Any]:
    """Four tables, in the units that people read and ready for JSON. `plot_study` draws them.

    Parameters
    ----------
    model, aspect
        Gives the antenna whose aperture is so many wavelengths wide, and `aspect` times as high.
    size, sizes
        The width for the table of errors, and the widths for the others.
    cap
        The grids' half-angle, in radians.
    target
        The directivity's error, as a fraction, for which the fewest positions are sought.
    seconds
        The measuring time of a position.
    """
    sizes = sorted(set(sizes))
    if len(sizes) < 2 or not all(0.1 <= width <= MAX_SIZE for width in (size, *sizes)):
        raise InputError(f"a study takes two or more sizes, and each must be 0.1 to {MAX_SIZE:g} wavelengths")
    if not np.radians(10) <= cap <= np.pi + 1e-12:
        raise InputError(f"the cap must be 10 to 180 degrees, not {np.degrees(cap):g}")
    if not (0 < target < 1 and 0 < seconds < np.inf):
        raise InputError("the target error must be between 0 and 100 %, and the time of a position positive")
    trial = cache(lambda width: _Trial(model(width), cap))

    def cost(points: int | None) -> dict[str, Any]:
        return {"points": points, "minutes": points and round(points * seconds / 60, 1)}

    kinds = get_args(Kind)
    widths = np.unique(np.append(np.linspace(sizes[0], sizes[-1], 25), sizes).round(6)).tolist()
    return {
        "antenna": name,
        "size_wavelengths": size,
        "cap_deg": round(float(np.degrees(cap)), 6),
        "target_percent": 100 * target,
        "seconds_per_position": seconds,
        "errors": [
            {
                "grid": kind,
                **cost(points),
                "error_percent": 100 * error,
                "largest_sample_percent": 100 * plain,
            }
            for kind in kinds
            for points, error, plain in trial(size).curve(kind)
        ],
        "fewest": [
            {"grid": kind, "size_wavelengths": width, **cost(trial(width).fewest(kind, target))}
            for kind in kinds
            for width in sizes
        ],
        "truncation": {
            "size_wavelengths": widths,
            "cap_deg": list(CAPS),
            "error_percent": [
                [100 * trial(width).truncation(np.radians(c)) for c in CAPS] for width in widths
            ],
        },
        "directivity": [
            {
                "size_wavelengths": width,
                "numerical_dbi": float(db10(trial(width).truth.directivity)),
                "aperture_dbi": float(db10(4 * np.pi * aspect * width**2)),
            }
            for width in sizes
        ],
    }


class _Trial:
    """One antenna on one cap. Errors are fractions of its true directivity."""

    def __init__(self, source: Radiator, cap: float) -> None:
        self.source, self.cap, self.truth = source, cap, find_peak(source, Z, np.pi)
        self._step = np.pi / degree(source)  # which resolves it

    def error(self, grid: Quadrature) -> float:
        try:
            return measured_directivity(self.source, grid) / self.truth.directivity - 1
        except InputError:  # too few points for any answer
            return -1.0

    def curve(self, kind: Kind) -> list[tuple[int, float, float]]:
        """Points, the error, and the error with the largest sample taken for the peak."""
        rows = {}
        for count in count_by_step(kind, self._step, self.cap) * 2 ** np.arange(-3, 2.1, 0.5):
            grid = by_count(kind, max(int(count), MIN_POSITIONS), self.cap)
            level = intensity(self.source.far_field(grid.directions))
            plain = 4 * np.pi * level.max() / (grid.weights @ level) / self.truth.directivity - 1
            rows[len(level)] = (len(level), self.error(grid), float(plain))
        return list(rows.values())

    def fewest(self, kind: Kind, target: float) -> int | None:
        """Coming down from a fine grid, the last that meets the target, so that no lucky coarse one counts."""
        best, count = None, max(1.5 * count_by_step(kind, self._step, self.cap), MIN_POSITIONS)
        while count >= MIN_POSITIONS:
            grid = by_count(kind, int(count), self.cap)
            if abs(self.error(grid)) > target:
                break
            best, count = len(grid.theta), min(count, len(grid.theta)) / COUNT_RATIO
        return best

    def truncation(self, cap: float) -> float:
        """The error from leaving out the power beyond a cap."""
        directions, solid_angle = quadrature(degree(self.source), Z, cap)
        level = intensity(self.source.far_field(directions.reshape(-1, 3))).reshape(directions.shape[:2])
        return float(self.truth.power / (level * solid_angle).sum() - 1)
