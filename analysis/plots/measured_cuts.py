"""Great-circle cuts as they were measured."""

import numpy as np
from matplotlib.figure import Figure

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import unit
from nearfar.analysis.core.scan import Scan, nearest_frequency
from nearfar.analysis.core.units import MM, db20, in_ghz, in_mm
from nearfar.analysis.geometry.cuts import cuts_of
from nearfar.analysis.geometry.surface import ONE_POLARISATION, dual_vectors, merge_places
from nearfar.analysis.pattern import polarisation
from nearfar.analysis.plots import style
from nearfar.analysis.plots.view import relative_phase

COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.RED, style.GREY)


def plot_measured_cuts(scan: Scan, frequency: float | None = None, *, figure: Figure | None = None) -> Figure:
    """Co- and cross-polar (Ludwig-3) magnitude, and co-polar phase, against the angle along up to six cuts.

    Parameters
    ----------
    scan : Scan
        Samples on great circles through one axis.
    frequency : float, optional
        In Hz; by default the middle one.
    figure : Figure, optional
        A matplotlib figure to clear and draw into; by default a new one.

    Returns
    -------
    Figure
        Labelled in mm, GHz, degrees and dB.
    """
    cuts = cuts_of(scan.poses, scan.aut.axes[:, 2], len(COLOURS))
    if not cuts:
        raise InputError(f"the poses do not lie on at most {len(COLOURS)} great circles through one axis")
    band, axes = scan.frequencies, cuts[0].axes
    scan = scan.at(band[nearest_frequency(band)] if frequency is None else frequency)
    place, centres = merge_places(scan.poses.position, scan.poses.polarisation)
    duals, dual_polarised = dual_vectors(scan.poses.polarisation, place)
    field, rays = np.zeros(centres.shape, complex), unit(centres) @ axes
    np.add.at(field, place, duals @ axes * scan.values)
    top = np.linalg.norm(field, axis=1).argmax()
    stated = scan.aut.polarisation
    co, cross = polarisation.co_cross(
        field, rays, polarisation.detect(field[top], rays[top]) if stated is None else stated
    )
    scale = max(float(np.linalg.norm(field[top])), 1e-300)
    radius, far = np.linalg.norm(centres, axis=1).mean(), scan.aut.far_field_distance(scan.frequencies[0])
    notes = [*scan.warnings] if dual_polarised else [*scan.warnings, ONE_POLARISATION]
    if radius < far:
        notes.append(f"the radius is under 2D²/λ, {far / MM:.0f} mm: this is not yet the far field")
    title = f"Sampled cuts at {in_ghz(scan.frequencies)}, {in_mm(radius)} from the origin"
    figure = style.sheet(figure, (8.5, 6.8), title, scan.aut, notes)
    levels, phases = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    for cut, colour in zip(cuts, COLOURS, strict=False):
        first = np.unique(place[cut.rows], return_index=True)[1]
        first = first[np.argsort(cut.theta[first])]
        theta, at = np.degrees(cut.theta[first]), place[cut.rows[first]]
        name = f"φ = {round(np.degrees(cut.phi), 1) + 0.0:g}°"
        levels.plot(theta, db20(co[at] / scale), ".-", color=colour, lw=1.2, ms=4, label=f"Co-polar, {name}")
        cross_db = db20(cross[at] / scale)
        hidden = ", off the scale" if dual_polarised and cross_db.max() < -style.DEEP_RANGE_DB else ""
        levels.plot(theta, cross_db, "--", color=colour, lw=1, label=f"Cross-polar, {name}{hidden}")
        phase = relative_phase(co[at] / scale, complex(co[top]), style.DEEP_RANGE_DB)
        phases.plot(*style.unjoined(theta, phase), ".-", color=colour, lw=1.2, ms=4)
    style.legend_above(levels, min(len(cuts), 4))
    levels.set_ylim(-style.DEEP_RANGE_DB, 2)
    phases.set(**style.PHASE_AXIS)
    style.label(levels, y="Magnitude relative to peak (dB)", grid=True)
    style.label(
        phases, "θ from the scan's axis (deg)", "Co-polar phase relative\nto the peak (deg)", grid=True
    )
    figure.align_ylabels()
    return figure
