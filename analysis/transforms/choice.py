"""The methods by name, and the rules by which "auto" picks one."""

from dataclasses import dataclass, replace
from typing import cast

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import Method, Settings
from nearfar.analysis.core.units import C0
from nearfar.analysis.geometry.cuts import NO_DIRECTIVITY
from nearfar.analysis.geometry.shape import Geometry
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.transforms.direct import direct
from nearfar.analysis.transforms.equivalence import equivalence
from nearfar.analysis.transforms.spherical import spherical
from nearfar.analysis.transforms.spherical.degree import too_sparse

MAX_RESIDUAL_DB = -15.0  # chosen: with a residual over this, a scan may be better off without the AUT's box
# Tuned on six whole cuts of a horn, a steered aperture and a dipole array: a sound fit read 0.05 to 0.17 dB over
# `direct`, and one that made up power 2.8 dB under.
MADE_UP_DB = 1.0
MAX_HELD_OUT_DB = -6.0  # chosen: a fit that misses new samples by this much has not found the antenna
# Chosen: `spherical` cannot take out the range's errors, and `sources` is far slower on a whole sphere. So it is
# tried only if the size is known, the residual is over this, and the samples are no more than these.
FAULTY_DB, MOST_SEARCHED = -30.0, 3000
MENDED_DB = 6.0  # chosen: by which `sources` must then do better
RANGE_ERRORS = ("leakage", "outliers", "tip-offset", "imbalance", "echo")
UNSIZED = "the AUT's size is unknown, so its box was sought in the samples"
PER_FRESNEL_ZONE = 3  # chosen: `equivalence` wants this many samples in an area of wavelength times radius


def _sources(scan: Scan, geometry: Geometry, settings: Settings) -> Pattern:
    # SciPy takes longer to import than a plane to transform.
    from nearfar.analysis.transforms.sources import sources

    return sources(scan, geometry, settings)


METHODS = {"equivalence": equivalence, "sources": _sources, "spherical": spherical, "direct": direct}


def by_method(scan: Scan, settings: Settings) -> Pattern:
    """The far field of corrected samples, by the method that the settings ask for."""
    method, reason = settings.chosen_method()
    choice = _Choice(scan, Geometry(scan.poses, scan.aut), settings)
    return choice.automatic() if method == "auto" else choice.by(method, reason)


def with_method_of(pattern: Pattern, settings: Settings) -> Settings:
    """The settings for other frequencies to take the same method. Magnitudes have only one, which is not asked for."""
    return replace(settings, method=cast(Method, pattern.method)) if pattern.method in METHODS else settings


@dataclass(frozen=True)
class _Choice:
    scan: Scan
    geometry: Geometry
    settings: Settings

    def by(self, method: Method, reason: str) -> Pattern:
        return replace(METHODS[method](self.scan, self.geometry, self.settings), reason=reason)

    def automatic(self) -> Pattern:
        if (radius := self.geometry.radius) is not None:
            if self.geometry.too_few_cuts:
                raise InputError(NO_DIRECTIVITY)
            return self._on_sphere() if self.geometry.whole_sphere else self._on_cap(radius)
        if self.scan.aut.size is None:
            return self._sources_or("equivalence", UNSIZED)
        pattern = self.by("sources", "the AUT's size is known, so currents can be fitted to its box")
        if self.geometry.normal is None or _explains(pattern):
            return pattern
        return self._instead_of(
            pattern, "equivalence", "currents on the AUT's box do not explain the samples"
        )

    def _on_sphere(self) -> Pattern:
        layout, aut = self.geometry.layout, self.scan.aut
        if shortfall := too_sparse(layout, aut, float(self.scan.frequencies[-1])):
            pattern = self._sources_or("direct", f"the sphere is too sparse for `spherical` ({shortfall})")
            return (
                self._checked_on_cuts(pattern)
                if self.geometry.cuts and pattern.method == "sources"
                else pattern
            )
        pattern = self.by("spherical", f"the samples cover {'nearly ' * bool(layout.hole)}the whole sphere")
        if aut.size is not None and any(found.code == "off-sphere" for found in pattern.findings):
            return self._sources_or("spherical", "the poses stray from a sphere, and the AUT's size is known")
        searchable = self.settings.self_calibration and aut.size and len(self.scan) <= MOST_SEARCHED
        if searchable and _residual_db(pattern) > FAULTY_DB:
            reason = "spherical waves fit the samples poorly, and `sources` finds errors of the range in them"
            fitted = self._sources_or("spherical", reason)
            named = any(found.code in RANGE_ERRORS for found in fitted.findings)
            if named and _residual_db(fitted) < _residual_db(pattern) - MENDED_DB:
                return fitted
        return pattern

    def _checked_on_cuts(self, fitted: Pattern) -> Pattern:
        """Whole cuts sample the radiated power. A fit that has far more has made it up, between the cuts."""
        reason = "the scan is cuts, and currents on the AUT's box invent power between them"
        read = self.by("direct", reason)
        made_up = max(read.directivity_dbi(f) - fitted.directivity_dbi(f) for f in read.frequencies)
        return read if made_up > MADE_UP_DB else fitted

    def _on_cap(self, radius: float) -> Pattern:
        aut, frequency = self.scan.aut, float(self.scan.frequencies[-1])
        if aut.size is not None:
            reason = "the samples cover part of a sphere and the AUT's size is known"
            if radius >= aut.far_field_distance(frequency):
                return self._sources_or("direct", reason)
            return self.by("sources", reason)
        # The sum over the samples needs a few of them in each Fresnel zone.
        close = self.geometry.surface.step**2 < C0 / frequency * radius / PER_FRESNEL_ZONE
        if self.geometry.cuts and not close:
            return self.by("direct", "the scan is cuts, which cannot show the AUT's size")
        return self._sources_or("equivalence" if close else "direct", UNSIZED)

    def _sources_or(self, other: Method, reason: str) -> Pattern:
        try:
            pattern = self.by("sources", reason)
        except InputError as fault:
            return self.by(other, f"{reason}, but `sources` was refused: {fault}")
        if _explains(pattern):
            return pattern
        return self._instead_of(
            pattern, other, f"{reason}, but currents on its box do not explain the samples"
        )

    def _instead_of(self, failed: Pattern, method: Method, reason: str) -> Pattern:
        plain = self.by(method, reason)
        return replace(plain, warnings=(*failed.warnings, *plain.warnings))


def _residual_db(pattern: Pattern) -> float:
    return max(row["residual_db"] for row in pattern.details)


def _explains(pattern: Pattern) -> bool:
    # A box that was sought can always be made to fit, so it has to predict as well.
    judged = [row for row in pattern.details if pattern.aut.size or row["held_out_db"] < MAX_HELD_OUT_DB]
    return any(row["fits"] or row["residual_db"] < MAX_RESIDUAL_DB for row in judged)
