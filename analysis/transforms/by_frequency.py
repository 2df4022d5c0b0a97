"""A scan whose poses differ by frequency, for methods that take one set of poses."""

from collections.abc import Callable
from dataclasses import replace

from nearfar.analysis.core.findings import first_of_each_kind
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import Settings
from nearfar.analysis.pattern.pattern import Pattern, joined
from nearfar.analysis.transforms.choice import with_method_of


def by_frequency(scan: Scan, settings: Settings, radiate: Callable[[Scan, Settings], Pattern]) -> Pattern:
    """Each frequency at its own poses, by the method that suits the top one, as a whole band's would."""
    top = radiate(scan.at(scan.frequencies[-1]), settings)
    chosen = with_method_of(top, settings)
    parts = [*(radiate(scan.at(frequency), chosen) for frequency in scan.frequencies[:-1]), top]
    findings = first_of_each_kind(part.findings for part in reversed(parts))
    return replace(joined(parts, settings), warnings=findings, remarks=(), reason=top.reason)
