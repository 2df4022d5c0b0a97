"""From a scan to a pattern by `spherical`, with the checks that say whether to believe it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from nearfar.analysis.core.arrays import Complex
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.fourier import phasor
from nearfar.analysis.core.frames import axes_about
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import HIGHEST_DEGREE, Settings
from nearfar.analysis.core.units import C0, db10, db20, in_ghz, in_mm, wavenumber
from nearfar.analysis.geometry.region import Region
from nearfar.analysis.geometry.shape import Geometry
from nearfar.analysis.geometry.surface import ONE_POLARISATION
from nearfar.analysis.pattern.details import Details
from nearfar.analysis.pattern.error_model import ErrorModel, beyond_noise, residual_errors
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.transforms.spherical.degree import ample_degree, degree_shown, is_cut_off, too_sparse
from nearfar.analysis.transforms.spherical.harmonics import orders
from nearfar.analysis.transforms.spherical.reception import ProbeResponse
from nearfar.analysis.transforms.spherical.sampling import USE_SOURCES, Sampling, sampling_of
from nearfar.analysis.transforms.spherical.waves import SphericalWaves, mean_directivity

NOTABLE_DB = -40.0  # chosen: an error of the model, over the signal, that is worth a warning
POOR_FIT_DB = -20.0  # chosen: a residual that is worth one
SHARPER_DB = 0.5  # chosen: how much sharper the conjugate beam must be to question the time convention
BEAM = 10  # chosen: only a pattern whose mean directivity is over this has a beam that can blur
SQUINT = np.radians(1)  # chosen: an rms pointing error of the probe that is worth a warning
# Chosen: the tolerances of the fit, of the trial fit that shows the degree, and of errors sent through the fit.
FINE, TRIAL, ROUGH = 1e-6, 1e-5, 1e-3
MAX_STEPS = 200  # chosen: a limit for spheres with a hole, where the fit converges slowly
EXACT_FIT = 0.95  # chosen: with this many unknowns to a sample, the residual says nothing of the noise
COARSER = 0.85  # chosen: the share of the degrees and orders that is kept, to see what the finest ones hold
LARGE_SCAN = 20_000  # chosen for speed: samples, over which the uncertainty takes half as many draws


def spherical(scan: Scan, geometry: Geometry, settings: Settings) -> Pattern:
    """The far field of the spherical waves that explain samples on a whole sphere, or nearly.

    The probe's signal is expanded in harmonics (`ProbeSignal`), and each pair of those gives a TE and a TM wave
    (`ProbeResponse`). The highest degree comes from the settings, the AUT's size, or else the data.
    """
    sampling, degree, order = sampling_of(geometry), settings.degree, settings.order
    if scan.aut.radius >= sampling.radius:
        raise InputError(
            f"the AUT's box reaches outside the scan's radius of {in_mm(sampling.radius)}: check its size",
            setting="aut_size",
        )
    if not (live := scan.values.any(axis=0)).all():
        raise InputError(f"the field is zero at {in_ghz(scan.frequencies[~live])}")
    findings = [] if sampling.dual_polarised else [ONE_POLARISATION]
    sources, details, by_code = [], [], dict[str, tuple[Finding, list[float]]]()
    for i, frequency in enumerate(scan.frequencies.tolist()):
        solution = _Solution(scan.at(frequency), sampling, degree, order)
        sources.append(solution.waves)
        details.append(Details(residual_db=solution.residual_db, degree=solution.degree))
        for found in solution.findings(degree):
            by_code[found.code] = found, [*by_code.get(found.code, (found, []))[1], frequency]
        if i == len(scan.frequencies) // 2 and (gain := solution.sharper_conjugated()) > SHARPER_DB:
            text = (
                f"the beam is {gain:.1f} dB sharper with the samples conjugated: unless the AUT focuses in its "
                "near field, the data have the opposite time convention, exp(-jwt)"
            )
            findings.append(Finding("time-convention", text, setting="time_convention", sharper_db=gain))
    for found, where in by_code.values():
        more = f" and {len(where) - 1} more" if len(where) > 1 else ""
        findings.append(found.prefixed(f"at {in_ghz(where[-1])}{more}, "))
    region, layout = Region(scan.aut.axes[:, 2]), sampling.layout
    if layout.hole:
        shadow, cone = layout.hole + np.arcsin(scan.aut.radius / sampling.radius), np.degrees(layout.hole)
        region = Region(region.axis, -layout.hole_axis[None], float(-np.cos(shadow)))
        text = (
            f"a cone of half-angle {cone:.0f} degrees was not measured: the field there is "
            "extrapolated, and not valid"
        )
        findings.append(Finding("hole", text, half_angle_deg=cone))
    if sampling.squint > SQUINT:
        squint = np.degrees(sampling.squint)
        text = f"the probe looks {squint:.1f} degrees (rms) off the origin, which is not corrected: {USE_SOURCES}"
        findings.append(Finding("probe-pointing", text, rms_deg=squint))

    def model(i: int) -> ErrorModel:
        # Solved again, because keeping every frequency's fit would fill the memory.
        return _Solution(scan.at(scan.frequencies[i]), sampling, details[i]["degree"], order).error_model()

    return Pattern(
        sources,
        "spherical",
        region,
        aut=scan.aut,
        dual_polarised=sampling.dual_polarised,
        warnings=tuple(findings),
        details=details,
        model=model,
    )


class _Solution:
    """At the scan's one frequency."""

    def __init__(self, scan: Scan, sampling: Sampling, degree: int | None, order: int | None) -> None:
        self.scan, self.sampling, self.order = scan, sampling, order
        self.frequency, layout = float(scan.frequencies[0]), sampling.layout
        # Each sample is moved on to the sphere as a wave from the origin would be.
        turns = sampling.offset * (self.frequency / C0)
        self._shift = (1 + sampling.offset / sampling.radius) * phasor(turns)
        self.signal = self._signal(scan.values[:, 0])

        unfiltered = degree is None and order is None
        most = min(layout.degree, ample_degree(sampling.radius, self.frequency), HIGHEST_DEGREE)
        if degree is None and scan.aut.size is not None:
            degree = ample_degree(scan.aut.radius, self.frequency)
        if degree is None:
            degree = degree_shown(sampling.fit(most).solve(self.signal, TRIAL, MAX_STEPS))
        self.degree = min(degree, most)
        self.fit = sampling.fit(self.degree)
        self.amplitudes = self.fit.solve(self.signal, FINE, MAX_STEPS)
        self.response = ProbeResponse(scan.probe, self.frequency, sampling.radius, self.degree)
        self.waves = self._radiate(self.amplitudes)
        self.residual = self.signal - self.fit.expansion.synthesise(self.amplitudes)
        self.residual_db = float(db20(self._rms(self.residual) / self._rms(self.signal)))
        if unfiltered and is_cut_off(self.amplitudes, layout):
            # What the waves leave was radiated all the same, and the directivity must count it.
            share = (self._rms(self.residual) / self._rms(self.signal - self.residual)) ** 2
            self.waves = replace(self.waves, unresolved=share * self.waves.power)

    def findings(self, wanted: int | None) -> Iterator[Finding]:
        layout, degree = self.sampling.layout, self.degree
        if wanted is not None and wanted > degree:
            text = f"the scan supports only degree {degree}, not {wanted}"
            yield Finding("degree-limited", text, setting="degree", degree=degree)
        if shortfall := too_sparse(layout, self.scan.aut, self.frequency):
            text = f"the sphere is undersampled: {shortfall}"
            yield Finding("undersampled", text, degree=layout.degree, order=layout.order)
        elif is_cut_off(self.amplitudes, layout):
            limits = f"degree {layout.degree} and |m| {layout.order}"
            text = f"the sphere seems undersampled, or noisy: the waves have not died away by {limits}"
            yield Finding("spectrum-cut-off", text, degree=layout.degree, order=layout.order)
        if self.residual_db > POOR_FIT_DB:
            causes = "the AUT or its mount may need a higher degree, or there may be echoes or noise"
            text = (
                f"waves up to degree {degree} explain the samples only to {self.residual_db:.0f} dB: {causes}"
            )
            yield Finding("poor-fit", text, setting="degree", residual_db=self.residual_db)
        if (level := db20(self.response.higher_order(self.waves))) > NOTABLE_DB:
            text = f"the probe's higher orders, at {level:.0f} dB, are not corrected: {USE_SOURCES}"
            yield Finding("probe-orders", text, level_db=level)
        if (level := db20(self._radial_error())) > NOTABLE_DB:
            text = f"the poses stray from a sphere, which leaves errors of {level:.0f} dB: {USE_SOURCES}"
            yield Finding("off-sphere", text, level_db=level)

    def sharper_conjugated(self) -> float:
        """By how many dB the beam narrows if the samples are conjugated.

        The transform takes the curvature of the scan's radius out of the phase. In the wrong convention it adds
        that curvature instead, and blurs the beam. Far from the AUT, the two cannot be told apart.
        """
        m = orders(self.fit.expansion.harmonics.order)
        mirrored = (-1.0) ** (m[:, None] + 1) * self.amplitudes[::-1, -m].conj()
        other = mean_directivity(self.response.waves(mirrored))
        if other <= BEAM:
            return 0.0
        return float(db10(other / mean_directivity(self.response.waves(self.amplitudes))))

    def error_model(self) -> ErrorModel:
        def respond(values: Complex) -> SphericalWaves:
            return self._radiate(self.fit.solve(self._signal(values), ROUGH, MAX_STEPS))

        # What truncation there is, is of the spectrum, and of the sphere at a hole.
        trimmed = self.fit.integrate(self.signal) if self.sampling.layout.hole else self.amplitudes.copy()
        trimmed[..., max(self.degree - 1, 2) :] = 0
        model = partial(ErrorModel, self.scan, respond, self._radiate(trimmed), None)
        layout, count = self.sampling.layout, len(self.scan)
        degree, order, residual = self.degree, self.fit.expansion.harmonics.order, self.residual
        short = too_sparse(layout, self.scan.aut, self.frequency) or is_cut_off(self.amplitudes, layout)
        if short or self._freedom(degree, order) > EXACT_FIT:
            # Finer waves pass for coarser ones and leave no residual. They are taken to be as strong as the
            # finest that were fitted.
            degree, order = (max(int(COARSER * highest), 1) for highest in (degree, order))
            coarse = self.amplitudes.copy()
            coarse[..., degree + 1 :], coarse[:, abs(orders(len(coarse[0]) // 2)) > order] = 0, 0
            residual = self.signal - self.fit.expansion.synthesise(coarse)
        errors = residual[:count] / np.sqrt(1 - min(self._freedom(degree, order), EXACT_FIT))
        noise, scatter = residual_errors(self.signal[:count], errors)
        aliased = beyond_noise(self.signal[:count], errors, self.fit.weights[:count]) if short else 0.0
        return model(noise, scatter, draws=6 if count < LARGE_SCAN else 3, aliased=aliased)

    def _freedom(self, n: int, m: int) -> float:
        """Unknowns to a sample, for waves up to degree n and order m."""
        return 2 * (n * (n + 2) - (n - m) * (n - m + 1)) / len(self.signal)

    def _rms(self, signal: Complex) -> float:
        """Over the sphere, of what was measured."""
        count = len(self.scan)
        return float(np.sqrt(np.average(abs(signal[:count]) ** 2, weights=self.fit.weights[:count])))

    def _signal(self, values: Complex) -> Complex:
        """On the sphere, and with Hansen's time factor."""
        return self.sampling.padded((values * self._shift).conj())

    def _radiate(self, amplitudes: Complex) -> SphericalWaves:
        waves, axes = self.response.waves(amplitudes), axes_about(self.sampling.layout.axis)
        if self.order is None:
            return waves.turned(axes)
        own = self.scan.aut.axes
        return waves.turned(own.T @ axes).filtered(order=self.order).turned(own)

    def _radial_error(self) -> float:
        """What moving the samples leaves: a wave of degree n crosses the sphere at an angle of about n / kR."""
        k, power = wavenumber(self.frequency), np.sum(abs(self.amplitudes) ** 2, axis=(0, 1))
        lag = (np.arange(len(power)) / (k * self.sampling.radius)) ** 2 / 2
        return float(k * self.sampling.offset.std() * np.sqrt(np.average(lag**2, weights=power)))
