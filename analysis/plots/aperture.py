"""The field on a plane at the antenna."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from nearfar.analysis.core.frames import angles
from nearfar.analysis.core.units import MM, db20, in_ghz, in_mm
from nearfar.analysis.evaluation.diagnostics import PlaneField
from nearfar.analysis.evaluation.elements import Elements
from nearfar.analysis.plots import style

RANGE_DB = 30.0  # chosen by eye


def plot_aperture(
    plane: PlaneField, elements: Elements | None = None, *, figure: Figure | None = None
) -> Figure:
    """Co-polar magnitude and phase, and cross-polar magnitude.

    A plane that is parallel to the aperture also shows its outline and the elements, the dead ones ringed.

    Parameters
    ----------
    plane : PlaneField
        From `field_on_plane`.
    elements : Elements, optional
        From `find_elements`.
    figure : Figure, optional
        A matplotlib figure to clear and draw into; by default a new one.

    Returns
    -------
    Figure
        Labelled in mm, GHz, degrees and dB.
    """
    theta, phi = np.degrees(angles(plane.axes[:, 2]))
    tilt = f", tilted to θ = {theta:.4g}°, φ = {phi:.4g}°" if theta > 1e-6 else ""
    title = f"Field at {in_ghz(plane.frequency)}, z = {in_mm(plane.z)}{tilt}; resolution {plane.resolution / MM:.1f} mm"
    notes = (*plane.warnings, *(elements.warnings if elements else ()))
    figure = style.sheet(figure, (12.5, 4.2), title, plane.aut, notes)
    style.pack(figure)
    panels = figure.subplots(1, 3, sharey=True)
    co, cross = plane.co_cross
    top, half = max(abs(co).max(), abs(cross).max()), (plane.x[1] - plane.x[0]) / 2
    extent = (np.concatenate([plane.x[[0, -1]], plane.y[[0, -1]]]) + half * np.array([-1, 1, -1, 1])) / MM
    phase = np.angle(co * np.conj(co.flat[abs(co).argmax()]), deg=True)
    for axes, part in zip(panels[:2], (co, cross), strict=True):
        levels = style.level_map(axes, db20(part / top), extent, -RANGE_DB)
    phases = style.phase_map(panels[2], np.where(db20(co / top) > -RANGE_DB, phase, np.nan), extent)
    style.colour_bar(figure, levels, panels[1], style.LEVEL_LABEL)
    style.colour_bar(figure, phases, panels[2], "Relative to peak (deg)")
    names = "Co-polar magnitude", "Cross-polar magnitude", "Co-polar phase"
    for axes, name in zip(panels, names, strict=True):
        style.label(axes, "x (mm)", "y (mm)" if axes is panels[0] else "", name)
        axes.autoscale(False)
        if not np.allclose(plane.axes, plane.aut.axes):
            continue
        if plane.aut.size:
            width, height = np.array(plane.aut.size[:2]) / MM
            axes.add_patch(Rectangle((-width / 2, -height / 2), width, height, fill=False, ec="w", ls="--"))
        if elements:
            x, y = np.meshgrid(elements.x / MM, elements.y / MM)
            axes.plot(x.ravel(), y.ravel(), "o", mfc="k", mec="w", ms=3, mew=0.5)
            dead = elements.dead
            axes.plot(x[dead], y[dead], "o", mfc="none", mec=style.RED, ms=13, mew=1.8, label="Dead element")
    if elements and elements.dead.any() and panels[1].lines:
        panels[1].legend(loc="upper right", fontsize=8, markerscale=0.7)
    return figure
