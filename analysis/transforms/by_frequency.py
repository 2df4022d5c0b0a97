"""A scan whose poses differ by frequency, for methods that take one set of poses."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import Method, Settings
from nearfar.analysis.pattern.pattern import Pattern, joined
from nearfar.analysis.transforms.choice import METHODS


def by_frequency(scan: Scan, settings: Settings, radiate: Callable[[Scan, Settings], Pattern]) -> Pattern:
    """Each frequency at its own poses, by the method that suits the top one, as a whole band's would."""
    top = radiate(scan.at(scan.frequencies[-1]), settings)
    chosen = replace(settings, method=cast(Method, top.method)) if top.method in METHODS else settings
    parts = [*(radiate(scan.at(frequency), chosen) for frequency in scan.frequencies[:-1]), top]
    kinds: dict[str, list[Finding]] = {}
    for part in reversed(parts):  # each kind of finding once, from the highest frequency that has it
        for code in dict.fromkeys(found.code for found in part.findings):
            kinds.setdefault(code, [found for found in part.findings if found.code == code])
    findings = tuple(found for kind in kinds.values() for found in kind)
    return replace(joined(parts, settings), warnings=findings, remarks=(), reason=top.reason)
