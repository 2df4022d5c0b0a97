"""Whether a set of poses suits the antenna and the band."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nearfar.analysis import AUT, InputError, Poses
from nearfar.analysis.core.findings import Finding, Level
from nearfar.analysis.core.frames import angles
from nearfar.analysis.core.units import C0, MM, in_ghz, in_mm, wavenumber
from nearfar.analysis.geometry.cuts import NO_DIRECTIVITY
from nearfar.analysis.geometry.region import Region
from nearfar.analysis.geometry.shape import Geometry
from nearfar.analysis.geometry.surface import Surface
from nearfar.analysis.transforms.equivalence import STEP_SLACK
from nearfar.devices import VNA, Sweep
from nearfar.devices.motion.cell import Cell
from nearfar.devices.motion.planner import TOUCHING
from nearfar.plans.grids.minimal_patches import SampledPatch
from nearfar.plans.grids.patches import PlaneShape, hull
from nearfar.plans.grids.spheres import least_far_field

REACTIVE_FACTOR = 0.62  # the usual bound on the reactive near field, 0.62 sqrt(D^3 / lambda)
BEST_DISTANCE = 3, 10  # wavelengths to a plane; cited: the usual practice
# Wavelengths; chosen: the least distance is the reactive near field's bound, kept within these.
CLOSEST = (1, 2)
LATTICE_FILL = 0.5  # chosen: places that fill more of their rows and columns than this are an even grid
COARSE_PHASE = np.radians(15)  # chosen: smooth errors of this size leave a pattern error of about -30 dB
TINY = 1 / 30  # wavelengths; chosen: an aperture under this was probably given in the wrong unit


class Review(list[Finding]):
    """A preflight's findings, each with its code.

    Attributes
    ----------
    figures : dict
        The numbers behind the review of the grid, with the unit in each name.
    region : Region or None
        Where the far field will be valid.
    """

    def __init__(self) -> None:
        self.figures: dict[str, Any] = {}
        self.region: Region | None = None

    @property
    def lines(self) -> list[Finding]:
        """What is as it should be."""
        return [found for found in self if found.level == "info"]

    @property
    def warnings(self) -> list[Finding]:
        """What casts doubt on the scan, but does not prevent it."""
        return [found for found in self if found.level == "warning"]

    def note(
        self, code: str, text: str, level: Level = "warning", setting: str | None = None, **figures: Any
    ) -> None:
        """Add a finding, and its figures. The arguments are those of `Finding`."""
        self.append(found := Finding(code, text, level, setting, **figures))
        self.figures |= found.figures


def review(poses: Poses, aut: AUT, sweep: Sweep) -> Review:
    """Judge the poses that can be reached. A plane should have::

    step <= lambda / 2                       at the top frequency, unless the grid is minimal
    3 lambda <= distance <= 10 lambda        at the lowest
    """
    found, geometry = Review(), Geometry(poses, aut)
    found.note("band", f"{sweep.parameter} at {in_ghz(sweep.frequencies)}", "info")
    _note_aperture(found, aut, C0 / sweep.frequencies[0])
    if len(poses) and (radius := geometry.radius):
        _note_radius(found, radius, aut, sweep)
        if geometry.too_few_cuts:
            found.note("few-cuts", NO_DIRECTIVITY, "info")
            return found
    try:
        surface = geometry.surface
    except InputError as fault:
        found.note("no-far-field", f"these poses will give no far field: {fault}")
        return found
    _note_region(found, surface.region, step_mm=round(surface.step / MM, 4))
    if surface.flat:
        _note_step(found, surface, aut, sweep)
        if aut.size is not None:
            _note_distance(found, float(surface.position[:, 2].mean()), aut, sweep)
    return found


def review_magnitudes(found: Review, poses: Poses, aut: AUT, sweep: Sweep) -> None:
    """Add whether the phase can be recovered, and narrow the valid region to where it can."""
    from nearfar.analysis.transforms.phaseless.layers import Layers  # SciPy is slow to import

    try:
        layers = Layers.of(poses, aut, float(sweep.frequencies[-1]))
    except InputError as fault:
        found.note("no-far-field", f"these poses will give no far field: {fault}")
        return
    found[:] = [finding for finding in found if finding.code not in ("valid-cone", "no-valid-cone")]
    _note_region(found, layers.region)
    found += layers.findings()


def _note_region(found: Review, region: Region, **figures: Any) -> None:
    found.region, angle = region, float(np.degrees(region.half_angle))
    figures = {"valid_angle_deg": round(angle, 2), "covers_aperture": angle > 0, **figures}
    if angle > 0:
        found.note("valid-cone", f"valid to {angle:.1f} degrees from the scan's axis", "info", **figures)
    else:
        found.note(
            "no-valid-cone", "the scan does not cover the aperture, so no direction is valid", **figures
        )


def review_receiver(found: Review, vna: VNA) -> None:
    """Add what the receiver cannot do, and what its second port needs."""
    try:
        vna.driver.check_sweep(vna.sweep)
    except InputError as fault:
        found.note("receiver", str(fault), "error")
    if port := vna.sweep.second_port:
        text = f"each pose gives both polarisations, the second from port {port}"
        found.note("second-port", text, "info")
        if not (vna.driver.simulated or any(vna.imbalance.get())):
            text = "the two ports are taken as equal in gain and phase: calibrate to the probe, or give vna.imbalance"
            found.note("ports-unbalanced", text)


def review_accuracy(found: Review, accuracy: Mapping[str, Any], sweep: Sweep) -> None:
    """Warn if the smooth errors of a positioner, as its `accuracy` gives them, are too large for the band."""
    error, top = accuracy["position_accuracy"], float(sweep.frequencies[-1])
    if error is not None and (phase := wavenumber(top) * error) > COARSE_PHASE:
        basis = "assumed for its model" if accuracy["accuracy_assumed"] else "as stated"
        text = (
            f"the positioner's accuracy, {in_mm(error)} {basis}, is {np.degrees(phase):.0f} degrees of phase at "
            f"{in_ghz(top)}, and the samples cannot reveal such errors: {COARSE_PHASE / wavenumber(top) / MM:.2g} mm "
            "is wanted. If it is known to be better, set robot.position_accuracy_mm"
        )
        found.note("coarse-positioner", text, accuracy_mm=error / MM, accuracy_deg=float(np.degrees(phase)))


def review_mounting(found: Review, cell: Cell) -> None:
    """Warn if the AUT, as it is described, cannot stand where the cell has it."""
    lowest = float(cell.aut.corners[:, 2].min())
    if cell.table is not None and lowest < cell.table - TOUCHING:
        text = (
            f"the AUT's box goes {in_mm(cell.table - lowest)} through the table, whose top is at z = "
            f"{in_mm(cell.table)}: correct `aut_size=` or cell.table_z_mm, on which the collision checks rely"
        )
        found.note("aut-through-table", text, through_table_mm=(cell.table - lowest) / MM)


def _note_aperture(found: Review, aut: AUT, wavelength: float) -> None:
    if aut.size is None:
        found.note(
            "aut-size-unknown",
            "the AUT's size is unknown, so the collision check treats it as a point at the origin",
        )
        return
    head = f"the aperture, D = {in_mm(aut.diagonal)}, is"
    if aut.diagonal > wavelength:
        found.note("aperture", f"{head} larger than the wavelength", "info", larger_than_wavelength=True)
        return
    tiny = max(aut.size) < TINY * wavelength
    advice = "check the unit of its size" if tiny else "its beam may be wide"
    text = f"{head} no larger than the wavelength, {in_mm(wavelength)}: {advice}"
    found.note(
        "small-aperture", text, "warning" if tiny else "info", "aut_size", larger_than_wavelength=False
    )


def _note_step(found: Review, surface: Surface, aut: AUT, sweep: Sweep) -> None:
    step, half = surface.step, C0 / sweep.frequencies[-1] / 2
    head = f"the step, {in_mm(step)}, is"
    if step <= STEP_SLACK * half:
        share = "a quarter" if sweep.parameter == "S11" and step <= STEP_SLACK * half / 2 else "half a"
        found.note("step", f"{head} within {share} wavelength", "info", step_fine_enough=True)
    elif sweep.parameter != "S11" and _is_minimal(surface, aut, float(sweep.frequencies[-1])):
        text = "the samples are over half a wavelength apart, but enough for currents in the AUT's box"
        found.note("step", text, "info", step_fine_enough=True)
    else:
        text = f"{head} over half a wavelength, {in_mm(half)}: wide angles may alias"
        found.note("coarse-step", text, setting="step", step_fine_enough=False)


def _is_minimal(surface: Surface, aut: AUT, frequency: float) -> bool:
    """Whether a plane's places are no lattice, and leave no gap that the AUT's field could hide in."""
    places = np.unique(surface.position[:, :2].round(7) + 0.0, axis=0)
    lattice = np.prod([len(np.unique(along)) for along in places.T])
    if aut.size is None or len(places) > LATTICE_FILL * lattice:
        return False
    theta, phi = angles(surface.axes[:, 2])
    plane = PlaneShape(float(surface.position[:, 2].mean()), (float(theta), float(phi)))
    return SampledPatch(plane, hull(places), aut, frequency).is_covered_by(places)


def _note_distance(found: Review, distance: float, aut: AUT, sweep: Sweep) -> None:
    """The transforms are exact at any distance. The bounds of the radiating near field only name the region."""
    near = REACTIVE_FACTOR * np.sqrt(aut.diagonal**3 * sweep.frequencies[-1] / C0)
    inside = bool(near < distance < aut.far_field_distance(sweep.frequencies[0]))
    wavelength = C0 / sweep.frequencies[0]
    away, (least, most) = distance / wavelength, BEST_DISTANCE
    text = f"the plane, at {in_mm(distance)}, is {away:.1f} wavelengths away"
    if round(away, 2) < np.clip(near / wavelength, *CLOSEST):
        text += f": evanescent fields and reflections from the probe spoil it. {in_mm(least * wavelength)} is better"
        found.note("outside-near-field", text, setting="distance", in_radiating_near_field=inside)
        return
    if round(away, 1) < least:
        text += f": at {least} or more, the probe reflects less"
    elif away > most:
        text += f": at {least} to {most}, a smaller plane would give the same cone"
    found.note("distance", text, "info", in_radiating_near_field=inside)


def _note_radius(found: Review, radius: float, aut: AUT, sweep: Sweep) -> None:
    """Either side of the far-field distance will do, so this is no warning."""
    found.figures["radius_mm"] = round(radius / MM, 3)
    if aut.size is not None:
        far = max(least_far_field(aut, frequency) for frequency in sweep.frequencies[[0, -1]])
        side, meaning = "under", "must be transformed to give the far field"
        if beyond := radius >= far * (1 - 1e-9):
            side, meaning = "beyond", "can be read as the far field"
        text = f"the radius, {in_mm(radius)}, is {side} the far-field distance, {far / MM:.0f} mm"
        text += f": the samples {meaning}"
        found.note("radius", text, "info", far_field_mm=round(far / MM, 1), in_far_field=beyond)
