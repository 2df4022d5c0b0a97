"""The scan that meets a request in the least time: its surface, its distance and its samples."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from nearfar.analysis import Finding, InputError, Poses
from nearfar.analysis.core.frames import direction
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.units import C0, MM, in_duration, in_mm
from nearfar.devices import VNA, Positioner
from nearfar.plans.checks import preflight
from nearfar.plans.fitting import fixed_keywords, in_own_basis, kinds_made
from nearfar.plans.grids import Grid
from nearfar.plans.grids.grid import check_angle
from nearfar.plans.grids.minimal_patches import SampledPatch
from nearfar.plans.grids.patches import RAYS, CapShape, CylinderShape, PlaneShape, Shape
from nearfar.plans.grids.spheres import cut_grid
from nearfar.plans.kinds import Parameter, scan_kind

SurfaceName: TypeAlias = Literal["auto", "plane", "cap", "sphere", "cylinder"]
SHAPES: dict[str, type[Shape]] = {
    "plane": PlaneShape,
    "cylinder": CylinderShape,
    "cap": CapShape,
    "sphere": CapShape,
}
SCANS = {"plane": "planar", "cylinder": "cylindrical", "cap": "spherical", "sphere": "spherical"}
ERROR_DB = -40.0  # chosen: it gives a side lobe of -20 dB to 1 dB
LEAST_ERROR_DB = -80.0  # chosen: no range is that good
# Default cones, in degrees, all chosen. An aperture under so many wavelengths has a wide beam, and gets the second.
CONE_DEG, WIDE_CONE_DEG, SMALL_APERTURE = 60, 90, 1.5
CONE_STEP_DEG = 5  # by which a cone shrinks to what the machine reaches
# A fit is worst at the scan's edge, so the patch goes on beyond the cone. Tuned on a horn, a monopulse array and a
# dish. Each is an angle, and the share of the AUT's radiating depth. A machine short of reach takes a later one.
MARGINS = (math.radians(7), 1.0), (math.radians(3), 1.0), (math.radians(3), 0.0)
# The least positions for each mode of a curved patch, its margin included; tuned on the dish.
WITH_MARGIN = 1.95
ROD = 3.0  # chosen: a box that is so many times deeper than its aperture's diagonal is no horn
# From the AUT to the probe, in the longest wavelengths, in order of preference. Three is the usual least, for
# evanescent fields and reflections from the probe, and the nearest surface is the quickest. The rest are chosen.
GAPS = (*(3 * 1.4 ** np.arange(14)).tolist(), 2.0)
CLOSE_GAPS = 1.5, 1.1
LAST_ANGLE = np.radians(179)  # chosen: a cone's edge is tested there, where the cone is the whole sphere
TRIAL_STRIDE = 16  # of the places on a patch's rim, each so many is tried before its samples are spread
GROWTH, BATCHES = 1.3, 5  # chosen: a scan overshoots by 30 % at most, and ends at about three times its plan


@dataclass(frozen=True)
class Option:
    """A surface that the machine reaches. The positions, the poses and the seconds are those of its first batch."""

    surface: str
    patch: SampledPatch
    modes: float
    positions: int
    poses: int
    duration: float

    def __str__(self) -> str:
        shape = self.patch.shape
        where = (
            f"at {in_mm(shape.distance)}"
            if shape.keyword == "distance"
            else f"of radius {in_mm(shape.distance)}"
        )
        return f"a {self.surface} {where}, with {self.poses} poses in {in_duration(self.duration)}"

    def summary(self) -> dict[str, Any]:
        return {
            "surface": self.surface,
            "distance_mm": round(self.patch.shape.distance / MM, 3),
            "poses": self.poses,
            "duration_s": round(self.duration, 1),
        }


@scan_kind(
    "measure",
    "Measure: choose for me",
    chooses=True,
    cone=Parameter("deg", label="Cone half-angle"),
    error=Parameter("dB", label="Pattern error"),
    surface=Parameter(),
)
@working("choosing the scan")
def measure_grid(
    vna: VNA,
    robot: Positioner,
    *,
    cone: float | None = None,
    error: float = ERROR_DB,
    surface: SurfaceName = "auto",
    fly: bool = False,
) -> Grid:
    """The quickest surface that gives the far field in a cone, until its error is met.

    Each surface is put as near as is good for it, with the fewest samples that the AUT's size allows, and timed on
    the positioner's own route. More samples follow only if the held-out ones show that the error is not yet met.

    Parameters
    ----------
    vna : VNA
        The analyser. The scan uses its present sweep.
    robot : Positioner
        The positioner, which knows the AUT and the probe.
    cone : float, in radians, optional
        How far from the AUT's boresight the far field is wanted. By default 60 degrees, or 90 for a small antenna,
        or as much of that as the positioner reaches.
    error : float, in dB
        The largest error of the pattern inside the cone, relative to its peak.
    surface : {"auto", "plane", "cap", "sphere", "cylinder"}
        By default the quickest. A sphere is a cap that goes as far round as the positioner reaches.
    fly : bool
        Measure without stopping. The samples then lie in lines.

    Returns
    -------
    Grid
        The planned poses and then those in reserve, in the range frame. Its `warnings` give the other surfaces.

    Examples
    --------
    >>> import nearfar
    >>> with nearfar.open_range() as lab:
    ...     measure_grid(lab.vna, lab.robot, cone=np.radians(30)).settings["surface"]
    'plane'
    """
    _check(vna, robot, cone, error, surface)
    chooser = _Chooser(vna, robot, error, fly)
    names = ["plane", "cylinder", "cap"] if surface == "auto" else [surface]
    made = {kind.name for kind in kinds_made(robot.machine)}
    possible = [name for name in names if SCANS[name] in made]
    wanted = chooser.usual_cone() if cone is None else cone
    narrower = np.radians(np.arange(CONE_STEP_DEG, np.degrees(wanted) - 1e-6, CONE_STEP_DEG))[::-1].tolist()
    # A cone that nobody asked for is not worth coming close for, unless it would be under half as wide.
    trials = [(GAPS, angle) for angle in (wanted, *narrower) if cone is None and angle >= wanted / 2]
    trials += [((*GAPS, *CLOSE_GAPS), angle) for angle in (wanted, *narrower)]
    # Surfaces compete only with the same margin, or the worst would be the quickest.
    for (gaps, angle), margin in product(trials, MARGINS):
        trial = replace(chooser, gaps=gaps, margin=margin)
        if options := [option for name in possible if (option := trial.option(name, angle))]:
            break
    else:
        return _one_cut(vna, robot, cone, surface)
    noun, best = robot.machine.noun, min(options, key=lambda option: option.duration)
    notes = list(_reasons(best, options, names, angle, error, noun))
    if angle != wanted:
        on = "no surface" if surface == "auto" else f"no {surface}"
        text = f"the {noun} reaches {on} that is valid to {np.degrees(wanted):g} degrees"
        if cone is not None:
            raise InputError(f"{text}: `cone=` can be {np.degrees(angle):g} degrees at most", setting="cone")
        notes.append(Finding("cone-reduced", f"{text}, so the cone is {np.degrees(angle):g}", "info", "cone"))
    return replace(chooser.grid(best, angle), warnings=tuple(notes))


@dataclass(frozen=True)
class _Chooser:
    vna: VNA
    robot: Positioner
    error: float
    fly: bool
    gaps: tuple[float, ...] = GAPS
    margin: tuple[float, float] = MARGINS[0]

    @property
    def wavelength(self) -> float:
        """The longest."""
        return float(C0 / self.vna.sweep.frequencies[0])

    def usual_cone(self) -> float:
        small = self.robot.aut.diagonal < SMALL_APERTURE * self.wavelength
        return float(np.radians(WIDE_CONE_DEG if small else CONE_DEG))

    def option(self, name: str, cone: float) -> Option | None:
        """The first patch of that surface whose every pose the machine can get to, and that is valid in the cone."""
        edge = direction(min(cone, LAST_ANGLE), np.arange(RAYS) * 2 * np.pi / RAYS) @ self.robot.aut.axes.T
        for patch in filter(self._holds, self._patches(name, cone)):
            # The count is that of the cone itself. On a plane the margin is far and weak, and needs no more.
            least = None if name == "sphere" else patch.shape.outline(patch.aut, cone)
            own = patch if least is None else replace(patch, outline=least)
            count = own.count(cone, self.error)
            if name != "plane":
                count = max(count, int(WITH_MARGIN * patch.modes))
            grid = Grid(self._batches(patch, count, 1)[0])
            checked = preflight(self.vna, self.robot, grid, skip=True, check_poses=False, fly=self.fly)
            if not checked.blocked.any() and checked.region and checked.region.contains(edge).all():
                return Option(name, patch, own.modes, count, len(checked.poses), checked.duration)
        return None

    def grid(self, option: Option, cone: float) -> Grid:
        shape, batches = option.patch.shape, self._batches(option.patch, option.positions, BATCHES)
        settings = {
            "surface": option.surface,
            "distance": shape.distance,
            "tilt": list(shape.tilt),
            "cone": cone,
            "error": self.error,
            "batches": np.cumsum([len(poses) // 2 for poses in batches]).tolist(),
        }
        return Grid(Poses.join(*batches), "measure", settings)

    def _batches(self, patch: SampledPatch, positions: int, most: int) -> list[Poses]:
        if self.fly:  # out in one polarisation, and back in the other
            pairs = map(patch.shape.poses, patch.rows(positions)[:most])
            return [Poses.join(poses[::2], poses[::-2]) for poses in pairs]
        counts = np.ceil(positions * GROWTH ** np.arange(most)).astype(int).tolist()
        return [patch.shape.poses(places) for places in np.split(patch.spread(counts), counts[:-1])]

    def _patches(self, name: str, cone: float) -> Iterator[SampledPatch]:
        """In order of preference."""
        aut, fixed, kind = self.robot.aut, self.robot.machine.fixed, SHAPES[name]
        # A reflector radiates from behind the aperture, but by no more than about half its width. A rod,
        # such as a Yagi, radiates along its whole length.
        width, height, depth = aut.size or (0, 0, 0)
        radiating = depth if depth > ROD * aut.diagonal else min(depth, width / 2, height / 2)
        edges = [(cone + self.margin[0], self.margin[1] * radiating)]
        if name == "sphere":
            further = np.arange(np.pi, max(cone + self.margin[0], np.pi / 2), -2 * np.radians(CONE_STEP_DEG))
            edges = [(edge, 0.0) for edge in further.tolist() or [np.pi]]
        tilt = fixed.get("tilt", aut.tilt)
        for edge, behind in edges:
            clear = kind(0.0, tilt).extent(aut, edge)
            distances = np.ceil((clear + np.multiply(self.gaps, self.wavelength)) / MM - 1e-9) * MM
            for distance in [fixed[kind.keyword]] if kind.keyword in fixed else distances.tolist():
                shape = kind(distance, tilt)
                if (outline := shape.outline(aut, edge, behind)) is not None:
                    yield SampledPatch(shape, outline, aut, float(self.vna.sweep.frequencies[-1]))

    def _holds(self, patch: SampledPatch) -> bool:
        """Whether the machine can take the middle and some places on the rim, which rules most patches out."""
        places = np.vstack([patch.outline.mean(axis=0), patch.rim[:-1:TRIAL_STRIDE]])
        grid = in_own_basis(Grid(patch.shape.poses(places)), self.robot)
        return bool(self.robot.reaches(grid.poses).all())


def _check(vna: VNA, robot: Positioner, cone: float | None, error: float, surface: str) -> None:
    from nearfar.analysis.transforms.sources.method import LARGEST_APERTURE

    if cone is not None:
        check_angle("cone", cone, 180)
    if not LEAST_ERROR_DB <= error < 0:
        text = f"the error is in dB under the peak, from {LEAST_ERROR_DB:g} to under 0, such as -40: not {error:g}"
        raise InputError(text, setting="error")
    if surface not in get_args(SurfaceName):
        text = f"surface {surface!r} is not one of {', '.join(get_args(SurfaceName))}"
        raise InputError(text, setting="surface")
    if vna.sweep.parameter == "S11" or vna.driver.magnitude_only:
        kind = "magnitudes" if vna.driver.magnitude_only else "one-port"
        raise InputError(
            f"choosing a scan needs transmission with its phase: make a {kind} scan on this range"
        )
    if robot.aut.size is None:
        raise InputError("choosing a scan needs the AUT's size: give `aut_size=`")
    if (across := max(robot.aut.size) * vna.sweep.frequencies[-1] / C0) > LARGEST_APERTURE:
        text = (
            f"the AUT is {across:.0f} wavelengths across, and a minimal grid takes {LARGEST_APERTURE} at most"
        )
        raise InputError(f"{text}: check the units, or make a planar scan", setting="aut_size")


def _reasons(
    best: Option, options: Sequence[Option], names: Sequence[str], cone: float, error: float, noun: str
) -> Iterator[Finding]:
    text = f"for {error:g} dB within {np.degrees(cone):g} degrees: {best}"
    if len(names) > 1:
        text += f", which is the {'quickest' if len(options) > 1 else 'only surface'} that the {noun} reaches"
    figures = {"surface": best.surface, "cone_deg": round(np.degrees(cone), 6), "error_db": error}
    yield Finding("choice", text, "info", None, alternatives=[one.summary() for one in options], **figures)
    for name in names:
        if (option := next((one for one in options if one.surface == name), None)) is not best:
            text = f"not chosen: {option or f'a {name}, which the {noun} cannot make for this cone'}"
            yield Finding("alternative", text, "info", "surface")
    text = (
        f"the AUT's box has {best.modes:.0f} modes in the cone, and the poses follow from that: "
        "more are measured only if the held-out samples ask for them"
    )
    yield Finding("samples", text, "info", None, modes=round(best.modes, 1))


def _one_cut(vna: VNA, robot: Positioner, cone: float | None, surface: str) -> Grid:
    """All that a lone turntable can give. On any other machine, the refusal."""
    machine, kinds = robot.machine, kinds_made(robot.machine)
    if surface == "auto" and [kind.name for kind in kinds] == ["cuts"]:
        cap = cone or min(float(abs(machine.limits[0]).min()), np.pi)
        grid = cut_grid(robot.aut, vna.sweep.frequencies[-1], cap=cap, **fixed_keywords(kinds[0], machine))
        text = f"the {machine.noun} has one axis, so it measures one cut, with no far field and no error"
        return replace(grid, warnings=(Finding("one-cut", text),))
    what, advice = ("surface", "check") if surface == "auto" else (surface, "leave out `surface=`, or check")
    raise InputError(
        f"the {machine.noun} reaches no {what} round this AUT for any cone: {advice} the AUT's size and where the "
        f"{machine.noun} stands",
        setting="surface",
    )
