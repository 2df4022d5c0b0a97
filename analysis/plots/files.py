"""All the figures of a result, as files."""

from pathlib import Path

from nearfar.analysis.pattern import Pattern
from nearfar.analysis.plots.cuts import plot_cuts
from nearfar.analysis.plots.directivity import plot_directivity
from nearfar.analysis.plots.display import save
from nearfar.analysis.plots.lobes import plot_3d
from nearfar.analysis.plots.near_field import plot_near_field
from nearfar.analysis.plots.polar import plot_polar
from nearfar.analysis.plots.uv import plot_uv
from nearfar.analysis.scan import Scan
from nearfar.analysis.transforms.direct import sphere_radius


def save_figures(
    pattern: Pattern, scan: Scan | None, folder: str | Path, frequency: float | None = None
) -> list[Path]:
    """Write uv.png, cuts.png, polar.png, pattern_3d.png, directivity.png and, given a scan, near_field.png.

    A spherical scan also gets uv_grid.png, which shows where the samples lie.
    """
    frequency = float(pattern.frequencies[pattern.index(frequency)])
    figures = {
        "uv": plot_uv(pattern, frequency),
        "cuts": plot_cuts(pattern, frequency),
        "polar": plot_polar(pattern, frequency),
        "pattern_3d": plot_3d(pattern, frequency),
        "directivity": plot_directivity(pattern),
    }
    if scan is not None:
        figures["near_field"] = plot_near_field(scan, frequency)
        if sphere_radius(scan.poses):
            figures["uv_grid"] = plot_uv(pattern, frequency, grid=scan.poses)
    return [save(figure, Path(folder) / f"{name}.png") for name, figure in figures.items()]
