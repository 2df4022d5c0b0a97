"""From a Scan to a Pattern: correct the samples, and call a method."""

from dataclasses import replace
from functools import partial
from inspect import Parameter, signature
from pathlib import Path
from typing import Any

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.gate import Gate
from nearfar.analysis.core.probes import Probe
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import DECLARED, Method, Settings, described, documents_settings
from nearfar.analysis.corrections.background import subtract_background
from nearfar.analysis.corrections.gating import apply_gate, gated_if_useful
from nearfar.analysis.formats import read_background, read_probe
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.transforms.by_frequency import by_frequency
from nearfar.analysis.transforms.choice import by_method


@documents_settings
def transform(scan: Scan, method: Method = "auto", **settings: Any) -> Pattern:
    """The far field of a scan.

    Parameters
    ----------
    scan : Scan
        Samples on any surface, from `read_scan`, `nearfar.read_run` or your own arrays.
    {settings}

    Returns
    -------
    Pattern
        With the method's `reason`, the `findings`, and the `settings` that made it.

    Examples
    --------
    A short dipole, 1.76 dBi, sampled in two polarisations on a sphere of 0.1 m:

    >>> import numpy as np
    >>> from nearfar.analysis import Poses, Scan
    >>> from nearfar.analysis.sphere import by_count
    >>> rays = by_count("fibonacci", 200).directions
    >>> along = np.cross(rays, [0, 0, 1])
    >>> along /= np.linalg.norm(along, axis=1, keepdims=True)
    >>> poses = Poses.of(0.1 * rays, [along, np.cross(rays, along)], -rays)
    >>> scan = Scan(poses, [10e9], poses.polarisation @ [0, 1, 0])
    >>> pattern = transform(scan)
    >>> pattern.method, round(pattern.directivity_dbi(), 2)
    ('spherical', 1.76)
    """
    chosen = Settings(method=method, **settings)
    with working("correcting the samples"):
        scan = corrected(scan, **chosen)
    return transform_corrected(scan, chosen)


# So that help() and completion at the prompt offer each setting by name.
vars(transform)["__signature__"] = signature(transform).replace(
    parameters=[
        *list(signature(transform).parameters.values())[:2],
        *(
            Parameter(n, Parameter.KEYWORD_ONLY, default=s.default)
            for n, s in DECLARED.items()
            if n != "method"
        ),
    ]
)


@working("working out the far field")
def transform_corrected(scan: Scan, settings: Settings) -> Pattern:
    """The second half of `transform`, for a scan that `corrected` has given."""
    moving = scan.pose_offsets is not None
    pattern = by_frequency(scan, settings, _radiate) if moving else _radiate(scan, settings)
    findings = [*scan.findings, *pattern.findings]
    if edges := [f for f in scan.frequencies if f in scan.unreliable_frequencies]:
        text = f"time gating has spoiled {len(edges)} of the results, near the band's edges"
        findings.append(Finding("band-edge", text, setting="gate", frequencies=len(edges)))
    return replace(
        pattern,
        warnings=tuple(findings),
        spoiled=scan.spoiled,
        absolute=scan.quantity == "field",
        quantity=scan.quantity,
        simulated="simulated" in scan.metadata,
        settings=settings,
    )


def _radiate(scan: Scan, settings: Settings) -> Pattern:
    if scan.quantity == "s11":
        from nearfar.analysis.transforms.one_port.method import one_port_pattern  # SciPy is slow to import

        return one_port_pattern(scan, partial(by_method, settings=settings))
    if scan.quantity == "magnitude":
        from nearfar.analysis.transforms.phaseless.method import phaseless

        return phaseless(scan, settings)
    return by_method(scan, settings)


def corrected(scan: Scan, **keywords: Any) -> Scan:
    """The samples as `transform` takes them, given the same keywords."""
    if not isinstance(scan, Scan):
        given = repr(str(scan)) if isinstance(scan, str | Path) else f"the {type(scan).__name__} given"
        raise InputError(
            f"a transform needs a Scan, not {given}: read a file with read_scan(path), "
            "or a stored run with nearfar.read_run(run)"
        )
    settings = Settings(**keywords)
    scan = described(scan, settings)
    probe, background, gate = settings.probe, settings.background, settings.gate
    if probe is not None:
        scan = replace(scan, probe=probe if isinstance(probe, Probe) else read_probe(probe))
    if isinstance(background, Scan):
        scan = subtract_background(scan, background)
    elif background is not None:
        if Path(background).suffix.lower() == ".s1p" and scan.quantity != "s11":
            raise InputError(
                f"{background} is an empty S11, but the scan holds {scan.quantity}: if it is a one-port scan, "
                "say so in its table with `# quantity: s11`"
            )
        scan = subtract_background(scan, read_background(background))
    if gate:
        scan = apply_gate(scan, gate if isinstance(gate, Gate) else Gate())
    elif gate is None and scan.quantity == "s11" and scan.background is not None:
        scan = gated_if_useful(scan)
    return scan if settings.frequencies is None else scan.at(settings.frequencies)
