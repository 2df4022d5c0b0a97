"""All the figures of a result."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from nearfar.analysis.core.figure_options import DEFAULT_FIGURES, FigureOptions
from nearfar.analysis.core.probes import IDEAL
from nearfar.analysis.core.progress import working
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.settings import Settings, described
from nearfar.analysis.corrections.gating import AUTOMATIC, MIN_GATED_POINTS, Gate
from nearfar.analysis.geometry.shape import Geometry
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pipeline import corrected, transform
from nearfar.analysis.plots import style
from nearfar.analysis.plots.cuts import plot_cuts, plot_planes
from nearfar.analysis.plots.directivity import plot_directivity
from nearfar.analysis.plots.display import save_all
from nearfar.analysis.plots.lobes import plot_3d
from nearfar.analysis.plots.modes import plot_modes
from nearfar.analysis.plots.near_field import plot_near_field
from nearfar.analysis.plots.one_port import plot_subtraction, plot_theta_phi
from nearfar.analysis.plots.polar import plot_polar
from nearfar.analysis.plots.residual import plot_residual
from nearfar.analysis.plots.time_domain import plot_time_domain
from nearfar.analysis.plots.uv import plot_uv
from nearfar.analysis.transforms.one_port.method import near_field


@working("making the figures")
def result_figures(
    pattern: Pattern,
    scan: Scan | None,
    frequency: float | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    reference: Pattern | None = None,
    options: FigureOptions = DEFAULT_FIGURES,
) -> dict[str, Figure]:
    """Every figure that suits a result, by name.

    `settings` are the keywords with which `transform` made the pattern, by default its own; they bring the figures
    of the corrections. A `reference` is drawn under the principal cuts.
    """
    frequency = float(pattern.frequencies[pattern.index(frequency)])
    figures = {
        "uv": plot_uv(pattern, frequency, options=options),
        "cuts": plot_cuts(pattern, frequency, options=options),
        "polar": plot_polar(pattern, frequency, options=options),
        "pattern_3d": style.laid_out(plot_3d(pattern, frequency), options, (style.COLUMN, 3.2)),
        "directivity": style.laid_out(plot_directivity(pattern), options, (style.COLUMN, 2.6)),
    }
    if pattern.method == "spherical":
        figures["modes"] = plot_modes(pattern, frequency)
    own_name, reference_name = options.labels(pattern.aut.name, reference.aut.name if reference else "")
    planes = {own_name: pattern}
    if scan is not None:
        chosen = replace(
            pattern.settings if settings is None else Settings(**settings), frequencies=frequency
        )
        figures |= _scan_figures(pattern, described(scan, chosen), frequency, chosen, options)
        if corrected(scan, probe=chosen.probe, gate=False).probe != IDEAL:
            plain = transform(scan, **replace(chosen, probe=IDEAL))
            planes = {"Compensated": pattern, "Not compensated": plain}
    name = "compensation" if len(planes) > 1 else "reference"
    if reference is not None:
        planes[reference_name] = reference
    if len(planes) > 1:
        figures[name] = plot_planes(planes, frequency, options=options)
    return {name: style.laid_out(figure, options) for name, figure in figures.items()}


def save_figures(
    pattern: Pattern,
    scan: Scan | None,
    folder: str | Path,
    frequency: float | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    reference: Pattern | None = None,
    options: FigureOptions = DEFAULT_FIGURES,
) -> list[Path]:
    """Write every figure that suits a result, each to a file of its name.

    Parameters
    ----------
    pattern : Pattern
        The far field.
    scan : Scan or None
        The samples that it came from, for the figures of the near field and of the corrections.
    folder : str or Path
        It is made if need be.
    frequency : float, optional
        In Hz; by default the middle one.
    settings : mapping, optional
        The keywords with which `transform` made the pattern; by default the pattern's own.
    reference : Pattern, optional
        Drawn under the principal cuts.
    options : FigureOptions
        The files' format and layout, the cuts, their limits and the curves' names.

    Returns
    -------
    list of Path
        The files.
    """
    figures = result_figures(
        pattern, scan, frequency, settings=settings, reference=reference, options=options
    )
    return save_all(figures, folder, options)


def _scan_figures(
    pattern: Pattern, scan: Scan, frequency: float, settings: Settings, options: FigureOptions
) -> dict[str, Figure]:
    figures, gate = {"near_field": plot_near_field(scan, frequency)}, settings.gate
    if Geometry(scan.poses).radius:
        figures["uv_grid"] = plot_uv(pattern, frequency, grid=scan.poses, options=options)
    ungated = corrected(scan, probe=settings.probe, background=settings.background, gate=False)
    window = gate if isinstance(gate, Gate) else AUTOMATIC
    if gate:
        figures["time_domain"] = plot_time_domain(ungated, window)
    if pattern.method == "sources" and pattern.model and scan.quantity in ("s21", "field"):
        figures["residual"] = plot_residual(pattern, corrected(scan, **settings), frequency)
    if scan.quantity == "s11":
        if len(scan.frequencies) >= MIN_GATED_POINTS:
            figures["subtraction"] = plot_subtraction(ungated, window)
        recovered = near_field(corrected(ungated, gate=gate, frequencies=frequency)).scan
        figures["recovered_field"] = plot_near_field(recovered, frequency)
        figures["theta_phi"] = plot_theta_phi(pattern, frequency)
    return figures
