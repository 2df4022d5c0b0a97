"""From a sheet's coordinates to positions, look directions and polarisations in the range frame."""

from dataclasses import dataclass, field, replace
from types import EllipsisType

import numpy as np

from nearfar.analysis.core.arrays import Mask, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import angles, direction, spherical_basis, tilt_matrix, unit
from nearfar.analysis.core.scan import Scan, join_checks, split_checks
from nearfar.analysis.core.units import in_mm
from nearfar.analysis.formats.scans.kind import DISTANCE, field_of
from nearfar.analysis.formats.scans.names import VECTORS, listed
from nearfar.analysis.formats.scans.options import ANGLES, LENGTHS, ReadOptions
from nearfar.analysis.formats.scans.sheet import ReadLog, Sheet
from nearfar.analysis.formats.scans.values import chosen_surface
from nearfar.analysis.formats.text import HERTZ, number

FLAT = 0.1  # the most that a plane may be thick, over its width; chosen
MIN_BARE_DEGREES = 7  # angles without a unit that pass this are degrees; derived: it is over 2 pi
APART = 0.02  # of the width; chosen: heights further apart than this are not those of one plane
HOLLOW = 0.3  # of the width; chosen: a ring has no sample this near its middle
OFF_CENTRE = 0.45  # of the width; chosen: a scanner's zero is often at, or just inside, a corner


@dataclass(frozen=True)
class Places:
    """`tangents` are the two polarisations that have names here, each (N, 3); or one, if the file gives it."""

    position: Real
    look: Real
    tangents: dict[str, Real]
    kept: Mask | EllipsisType = ...  # which of the sheet's rows they are
    others: dict[str, Real] = field(default_factory=dict)  # more polarisations that may be named

    def polarisation(self, name: str) -> Real | None:
        if name in (named := self.tangents | self.others):
            return named[name]
        try:
            angle = np.radians(number(name))
            first, second = self.tangents.values()
        except ValueError:
            return None
        return (np.cos(angle) * first + np.sin(angle) * second).round(12)


def places_of(sheet: Sheet, options: ReadOptions, log: ReadLog) -> Places:
    at = {role: values for role in "xyzr" if (values := _length(sheet, role, options, log)) is not None}
    # A plane that is not across z must show it, or an unrecognised x would pass for one.
    if {"x", "y"} <= at.keys() or sum(np.ptp(at.get(name, 0)) > 0 for name in "xyz") == 2:
        return _cartesian(sheet, at, options, log)
    cylinder = "z" in at and not sheet.find("theta")
    theta, phi = angles_of(sheet, options, log)
    if options.distance is None and "r" not in at:
        ask = f"the radius is not known: give `distance=`{sheet.mention(DISTANCE)}"
        log.ask(
            ask if field_of(sheet, options) else f"if this is a far field, give `field='far'`; if not, {ask}"
        )
    kept: Mask | EllipsisType = ...
    if options.distance and "r" in at and len(radii := _stack(at["r"], np.column_stack([theta, phi]))):
        kept = at["r"] == radii[chosen_surface(radii, options, log, "radii")]
    theta, phi = theta[kept], phi[kept]
    radius = np.broadcast_to(options.distance or at.get("r", 1.0), phi.shape)[:, None]
    size = f" of radius {in_mm(radius.mean())}" if options.distance or "r" in at else ""
    log.note("geometry", f"{'cylinder' if cylinder else 'sphere'}{size}")
    outward, (along_theta, along_phi) = direction(theta, phi), spherical_basis(theta, phi)
    position = radius * outward + (np.outer(at["z"][kept], [0, 0, 1]) if cylinder else 0)
    if isinstance(options.origin, tuple):
        position = position - options.origin
    if cylinder:
        return Places(position, -outward, {"z": -along_theta, "phi": along_phi}, kept)
    horizontal, vertical, _ = np.moveaxis(tilt_matrix(theta, phi), -1, 0)
    others = {"l3x": horizontal, "l3y": vertical}
    if not phi.any():  # in the horizontal plane, Ludwig's two are what a lab calls horizontal and vertical
        others |= {"x": horizontal, "y": vertical}
    return Places(position, -outward, {"theta": along_theta, "phi": along_phi}, kept, others)


def angles_of(sheet: Sheet, options: ReadOptions, log: ReadLog) -> tuple[Real, Real]:
    """Theta and phi in radians. One alone, as a turntable gives it, makes a cut."""
    theta, phi = (_angle(sheet, role, options, log) for role in ("theta", "phi"))
    if theta is not None and phi is not None:
        return theta, phi
    if phi is not None and sheet.find("z"):
        return np.full_like(phi, np.pi / 2), phi
    angle, elevation = phi if theta is None else theta, sheet.find("elevation")
    other = any(c.role in ("x", "y") or (c.unit in ANGLES and not c.role) for c in sheet.columns)
    if angle is None or other or (elevation and elevation[1].any()):
        raise InputError(
            f"{sheet.path}: no positions (x and y, or theta and phi) were recognised among "
            f"{listed([c.label for c in sheet.columns])}; name them with `columns=`, such as x,y,re,im"
            + ("" if angle is not None or other else ", or give `step=` if there are none")
        )
    cut = "phi, at theta = 90 degrees" if theta is None else "theta from the boresight, in the plane phi = 0"
    log.warn("one-angle", f"{sheet.path.name} has one angle, which is taken as {cut}")
    return (np.full_like(angle, np.pi / 2), angle) if theta is None else (angle, np.zeros_like(angle))


def flat_axis(position: Real) -> int | None:
    """The axis that a plane of positions is at right angles to; z for a line in it."""
    size = np.ptp(position, axis=0)
    if size[2] <= FLAT * size[:2].min() or (size[2] == 0 and size[:2].min() == 0):
        return 2
    return int(size.argmin()) if size.min() <= FLAT * np.median(size) else None


def moved(position: Real, options: ReadOptions) -> Real:
    """Positions from the aperture, as `origin=` and `distance=` place it."""
    position = position - (options.origin if isinstance(options.origin, tuple) else 0.0)
    if options.origin != "centre" and options.distance is None:
        return position
    if (axis := flat_axis(position)) is None:
        raise InputError("the positions are not a plane along two axes, so place the aperture with `origin=`")
    across = np.arange(3) != axis
    if options.origin == "centre":
        position -= (position.min(axis=0) + position.max(axis=0)) / 2 * across
    if options.distance is not None:
        position[:, axis] += options.distance - np.median(position[:, axis])
    return position


def adjusted(scan: Scan, options: ReadOptions, length: float, frequency: float) -> Scan:
    """A scan in our own format, whose units are these, with the options that can correct it."""
    for name in ("polarisation", "columns", "axes", "magnitude", "phase_unit", "angle_unit", "step"):
        if getattr(options, name):
            raise InputError(f"it is in nearfar's own format, to which `{name}=` does not apply")
    scale = LENGTHS.get(options.length_unit or "", length) / length
    if options.distance is not None:
        log = ReadLog()
        if (kept := _one_plane(scan.poses.position * scale, options, log)) is not ...:
            scan = scan[kept]
        if log.questions:
            raise InputError(log.questions[0])
    count, scan = len(scan), join_checks(scan)
    position = scan.poses.position * scale
    factor = HERTZ.get(options.frequency_unit or "", frequency) / frequency
    placed = moved(position[:count], options)
    # The checks may lie off the surface, so they only follow its shift.
    placed = np.vstack([placed, position[count:] + placed[0] - position[0]])
    poses = replace(scan.poses, position=placed)
    return split_checks(replace(scan, poses=poses, frequencies=scan.frequencies * factor), count)


def _cartesian(sheet: Sheet, at: dict[str, Real], options: ReadOptions, log: ReadLog) -> Places:
    position = np.column_stack([at.get(name, 0 * next(iter(at.values()))) for name in "xyz"])
    given = [found[1] for role in VECTORS if (found := sheet.find(role))]
    if len(given) == 6:
        log.note("geometry", "poses as listed")
        return Places(moved(position, options), np.transpose(given[3:]), {"listed": np.transpose(given[:3])})
    # Magnitudes need all their planes.
    phaseless = {c.role for c in sheet.columns if c.is_value} == {"mag"} and options.distance is None
    stacked = phaseless and position[:, 2].min() > 0 and len(_stack(position[:, 2], position[:, :2])) > 1
    kept = ... if stacked else _one_plane(position, options, log)
    position = moved(position[kept], options)
    axis = None if stacked else flat_axis(position)
    if axis is None and sheet.quantity == "field" and not stacked:
        log.note("geometry", "a surface round the origin")
        if not np.linalg.norm(position, axis=1).all():
            raise InputError(f"{sheet.path}: the positions fill a volume; export a plane or a surface")
        tangents = dict(zip(("theta", "phi"), spherical_basis(*angles(unit(position))), strict=True))
        return Places(position, -unit(position), tangents, kept)
    side = 1.0 if axis is None else _face(sheet, position, axis, options, log)
    axis = 2 if axis is None else axis
    vectors = {name: np.broadcast_to(row, position.shape) for name, row in zip("xyz", np.eye(3), strict=True)}
    return Places(position, -side * vectors.pop("xyz"[axis]) + 0.0, vectors, kept)


def _stack(heights: Real, across: Real) -> Real:
    """The different heights, if the same places `across` them were sampled at each; otherwise none."""
    levels, counts = np.unique(heights, return_counts=True)
    alike = len(levels) > 1 and not np.ptp(counts) and np.ptp(across, axis=0).any()
    return levels if alike and len(np.unique(across, axis=0)) <= counts[0] else levels[:0]


def _one_plane(position: Real, options: ReadOptions, log: ReadLog) -> Mask | EllipsisType:
    """The rows to keep: of several planes, the one that `distance=` chooses."""
    z, across = position[:, 2], position[:, :2]
    if not np.ptp(position, axis=0).all():
        return ...
    if len(levels := _stack(z, across)):
        plane = np.searchsorted(levels, z)
    elif options.distance is None:
        return ...
    else:  # planes of unlike sizes, or with the heights that an arm recorded
        width, rising = np.ptp(across, axis=0).max(), np.sort(z)
        plane = np.searchsorted(rising[1:][np.diff(rising) > APART * width], z, "right")
        levels = np.bincount(plane, z) / np.bincount(plane)
        if len(levels) < 2 or not all(_filled(across[plane == i]) for i in range(len(levels))):
            return ...
    heights = levels - (options.origin[2] if isinstance(options.origin, tuple) else 0)
    chosen = chosen_surface(heights, options, log)
    log.note("plane", f"the one at {in_mm(heights[chosen])}, of {len(heights)}")
    return np.asarray(plane == chosen)


def _filled(points: Real) -> bool:
    """Whether points (N, 2) cover an area, as against a ring or a line."""
    size = np.ptp(points, axis=0)
    return bool(size.all() and abs((points - points.min(axis=0)) / size - 0.5).max(axis=1).min() < HOLLOW)


def _face(sheet: Sheet, position: Real, axis: int, options: ReadOptions, log: ReadLog) -> float:
    """The side of the aperture that a plane is on. A scanner's plane that misses the aperture is centred on it."""
    height, low, high = np.median(position[:, axis]), position.min(axis=0), position.max(axis=0)
    measured, placed = sheet.quantity != "field", options.distance or isinstance(options.origin, tuple)
    if abs(height) <= (high - low)[axis] or (height < 0 and measured and not placed):
        log.ask(f"the distance from the aperture is not known: give `distance=`{sheet.mention(DISTANCE)}")
        return 1.0
    if measured and not placed and (said := sheet.mention(DISTANCE)):
        text = f"the plane is taken to be {in_mm(height)} from the aperture{said}: see `distance=`"
        log.warn("distance", text)
    log.note("geometry", f"plane at {'xyz'[axis]} = {in_mm(height)}")
    middle = (low + high) / 2 * (np.arange(3) != axis)
    off_centre = OFF_CENTRE if measured else 0.5
    if options.origin is None and (abs(middle) > off_centre * (high - low) + 1e-9).any():
        if measured:
            position -= middle
        text = f"the plane's middle is at {in_mm(middle)}, so it does not face the origin"
        taken = "face that middle" if measured else "be at the origin"
        log.warn("origin", f"{text}; the aperture is taken to {taken}: say where it is with `origin=`")
    return float(np.sign(height))


def _length(sheet: Sheet, role: str, options: ReadOptions, log: ReadLog) -> Real | None:
    if not (found := sheet.find(role)):
        return None
    shared = {c.unit for c in sheet.columns if c.role in ("x", "y", "z", "r") and c.unit}
    usual = shared.pop() if len(shared) == 1 else sheet.stated_length_unit()
    name = options.length_unit or found[0].unit or usual
    if name in LENGTHS:
        log.note("length unit", name)
    elif role != "r" or options.distance is None:
        log.ask("the unit of the positions is not known: give `length_unit=` as m, cm, mm or in")
    return found[1] * LENGTHS.get(name, 1e-3)


def _angle(sheet: Sheet, role: str, options: ReadOptions, log: ReadLog) -> Real | None:
    if not (found := sheet.find(role)):
        return None
    widest = max(abs(pair[1]).max() for name in ("theta", "phi") if (pair := sheet.find(name)))
    name = options.angle_unit or found[0].unit or ("deg" if widest > MIN_BARE_DEGREES else "")
    if name in ANGLES:
        log.note("angle unit", name)
    else:
        log.ask("the unit of the angles is not known: give `angle_unit=` as deg or rad")
    return found[1] * ANGLES.get(name, 1.0)
