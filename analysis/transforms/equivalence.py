"""The equivalence theorem applied directly: every sample radiates as a current element."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.currents import Currents
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.fourier import fourier_sum, roughly
from nearfar.analysis.core.frames import dot, unit
from nearfar.analysis.core.probes import IDEAL
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import CurrentKind, Settings
from nearfar.analysis.core.units import C0, ETA, GHZ, MM, db20, in_ghz, in_mm, wavenumber
from nearfar.analysis.geometry.shape import Geometry
from nearfar.analysis.geometry.surface import ONE_POLARISATION, Surface
from nearfar.analysis.pattern.directivity import Radiator
from nearfar.analysis.pattern.error_model import Deviations, ErrorModel
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.transforms.compensation import Compensated, fixed_orientations, ray_gain
from nearfar.analysis.transforms.regrid import Regridding
from nearfar.analysis.transforms.stand_in import stand_in

EDGE_DB = -30.0  # chosen: the usual rule for how far the field should have fallen at a scan's edge
STEP_SLACK = 1.01  # chosen: a step rounded to a tenth of a millimetre is still half a wavelength
# Chosen: where noise is read in the plane-wave spectrum, over pi / step; and how far past k the corners must lie.
CORNERS, EVANESCENT = np.array([-1, -0.92, -0.85, 0.85, 0.92]), 1.15
ROUGH_PLANE = 0.02  # chosen, in wavelengths: poses that stray further (rms) from a plane leave an error
SCATTERED = 8  # chosen: with this gain in power, from samples 1.4 wavelengths apart, a result is all aliasing
MARGIN = 1.8  # on the errors of the method and of aliasing; tuned in benchmarks/intervals.py


def equivalence(scan: Scan, geometry: Geometry, settings: Settings) -> Pattern:
    """The far field of the currents that the samples stand for, each over its own area.

    With n the normal away from the AUT, and r the direction from the origin::

        magnetic    M = -2 n x E
        electric    J = 2 n x H,  with H = r x E / eta;  on a plane, J = -2 E / eta
        huygens     half of each

    Magnetic currents are exact for an infinite plane, and the default on one. Electric ones are the published
    method, which swaps the E- and H-plane obliquity factors. Huygens elements are the default on a curved surface.
    """
    surface = geometry.surface
    radiate = _Radiation(scan, surface, settings.currents or ("magnetic" if surface.flat else "huygens"))
    findings = list(_findings(scan, surface))
    if scan.probe != IDEAL and radiate.orientations is None:
        text = "the probe turns from pose to pose, so it is compensated for rays from the origin only"
        findings.append(Finding("probe-turns", text, setting="method"))
    return Pattern(
        [radiate(f, values) for f, values in zip(scan.frequencies.tolist(), scan.values.T, strict=True)],
        "equivalence",
        surface.region,
        _reach(surface),
        scan.aut,
        surface.dual_polarised,
        warnings=tuple(findings),
        model=partial(_error_model, scan, surface, radiate),
    )


@dataclass(frozen=True, eq=False)
class _Aliased(Currents):
    """Currents too far apart for their surface. Detail finer than that of sources within `resolved` is false.

    Peak, lobes and errors are sought as finely as the radius asks. That of a large sphere would take minutes.
    """

    resolved: float = 0.0

    @property
    def radius(self) -> float:
        return self.resolved


class _Radiation:
    """From values at the scan's poses to what they radiate."""

    def __init__(self, scan: Scan, surface: Surface, currents: CurrentKind) -> None:
        self._scan, self._surface, self.currents = scan, surface, currents
        self.orientations = fixed_orientations(scan.poses) if surface.flat and scan.probe != IDEAL else None
        self._regridding = Regridding.of(surface)
        self._moments: dict[Surface, tuple[Real | None, Real | None]] = {}

    def __call__(self, frequency: float, values: Complex) -> Radiator:
        probe, surface = self._scan.probe, self._surface
        if probe != IDEAL and self.orientations is None:
            values = values / ray_gain(self._scan.poses, probe, frequency)
        k, near = wavenumber(frequency), self._regridding
        if near and near.holds_at(k) and k * surface.step <= STEP_SLACK * np.pi:
            surface, values = near.surface, near.moved(k, values)
        if surface not in self._moments:
            self._moments[surface] = _moments(surface, self.currents)
        electric, magnetic = (None if m is None else m * values[:, None] for m in self._moments[surface])
        if not surface.flat and _power_gain(surface, values, C0 / frequency) > SCATTERED:
            # Samples a step apart, at a distance R, resolve sources within lambda R / (2 step).
            seen = C0 / frequency * np.linalg.norm(surface.position, axis=1).max() / (2 * surface.step)
            return _Aliased(
                frequency, surface.position, electric, magnetic, resolved=max(seen, self._scan.aut.radius)
            )
        plain = Currents(frequency, surface.position, electric, magnetic, surface.axes)
        return plain if self.orientations is None else Compensated(plain, probe, self.orientations)


def _moments(surface: Surface, currents: CurrentKind) -> tuple[Real | None, Real | None]:
    """The electric and magnetic moments that a value of one stands for, at each sample."""
    field = surface.element * (1 if currents == "huygens" else 2)
    magnetic = None if currents == "electric" else np.cross(field, surface.normal)
    if currents == "magnetic":
        return None, magnetic
    if surface.flat:
        return -field / ETA, magnetic
    # n x H, for a wave from the origin.
    return np.cross(surface.normal, np.cross(unit(surface.position), field)) / ETA, magnetic


def _error_model(scan: Scan, surface: Surface, radiate: _Radiation, column: int) -> ErrorModel:
    frequency, values = float(scan.frequencies[column]), scan.values[:, column]
    respond = partial(radiate, frequency)
    one, wavelength = scan.at(frequency), C0 / frequency
    exact = (
        surface.flat
        and radiate.currents == "magnetic"
        and surface.step <= STEP_SLACK * wavelength / 2
        and surface.position[:, 2].std() < ROUGH_PLANE * wavelength
    )
    model = ErrorModel(
        one, respond, respond(values * ~surface.rim), noise=_noise(surface, values, frequency), draws=4
    )
    if exact:
        return model
    if not surface.flat and (gain := _power_gain(surface, values, wavelength)) > SCATTERED:
        return replace(model, aliased=MARGIN * float(np.sqrt(gain - 1)))
    return replace(model, bias=_own_error(one, surface, radiate.currents, respond(values)))


def _power_gain(surface: Surface, values: Complex, wavelength: float) -> float:
    """What samples far apart radiate, each on its own, over the power that passed through their areas A.

    A Huygens element has the directivity 3, so that is 4 pi A / (3 lambda^2). All but one part is aliasing.
    """
    area = np.linalg.norm(surface.element, axis=1)
    power = area * abs(values) ** 2
    return float(4 * np.pi / 3 * (area @ power) / max(power.sum(), 1e-300) / wavelength**2)


def _own_error(scan: Scan, surface: Surface, currents: CurrentKind, result: Radiator) -> Deviations:
    """What the method makes of a stand-in for the AUT, less the stand-in's true far field."""
    with roughly():
        antenna = stand_in(result, surface, scan.aut, _reach(surface))
        read = dot(antenna.field(scan.poses.position), scan.poses.polarisation)
        found = _Radiation(replace(scan, probe=IDEAL), surface, currents)(result.frequency, read)

    def error(towards: Real) -> Complex:
        with roughly():
            return MARGIN * (found.far_field(towards) - antenna.far_field(towards))

    return Deviations([error], limit=True)


def _reach(surface: Surface) -> float:
    return np.pi / 2 if surface.flat else np.pi


def _noise(surface: Surface, values: Complex, frequency: float) -> float | None:
    """The rms noise, from the corners of the plane-wave spectrum, where no wave reaches the plane."""
    corner = np.pi / surface.step
    if not surface.flat or abs(CORNERS).min() * np.sqrt(2) * corner < EVANESCENT * wavenumber(frequency):
        return None
    flat = surface.position * [1, 1, 0]
    # Tapered, or the plane's own edges would show there.
    across = (flat[:, :2] - flat[:, :2].min(axis=0)) / np.ptp(flat[:, :2], axis=0)
    taper = np.sin(np.pi * across).prod(axis=1) ** 2
    side = corner * CORNERS
    waves = np.array([(kx, ky, 0) for kx in side for ky in side])
    weights = taper[:, None] * surface.element
    spectrum = fourier_sum(flat, weights * values[:, None], waves)
    noise = np.linalg.norm(spectrum) / np.sqrt(len(waves)) / np.linalg.norm(weights)
    # An uneven grid leaks the beam into the corners. No noise is stronger than the weak samples themselves.
    return float(min(noise, np.sqrt(np.median(abs(values) ** 2) / np.log(2))))


def _findings(scan: Scan, surface: Surface) -> Iterator[Finding]:
    if not surface.dual_polarised:
        yield ONE_POLARISATION
    if scan.aut.size is None and surface.rim.any():
        text = "the AUT's size is unknown, so the valid region is that of a point source and too wide: give `aut_size=`"
        yield Finding("aut-size-unknown", text)
    if surface.flat and (height := surface.position[:, 2].mean()) < C0 / scan.frequencies[-1] / 4:
        text = f"the plane is only {in_mm(height)} from the aperture: check the distance and its unit"
        yield Finding("plane-too-close", text, setting="distance", distance_mm=height / MM)
    level = abs(scan.values)
    edge = db20(level[surface.rim].max(axis=0, initial=0) / np.maximum(level.max(axis=0), 1e-300))
    if edge.max() > EDGE_DB:
        text = (
            f"the scan's edge is only {-edge.max():.1f} dB under its peak at "
            f"{in_ghz(scan.frequencies[edge.argmax()])} ({-EDGE_DB:.0f} dB is wanted): truncation adds ripple"
        )
        yield Finding("truncation", text, edge_db=edge.max())
    highest = C0 / (2 * surface.step)
    if scan.frequencies[-1] > STEP_SLACK * highest:
        text = (
            f"the step of {in_mm(surface.step)} is over half a wavelength above {highest / GHZ:.3g} GHz: "
            "wide angles may be aliased"
        )
        yield Finding("undersampled", text, step_mm=surface.step / MM, highest_ghz=highest / GHZ)
