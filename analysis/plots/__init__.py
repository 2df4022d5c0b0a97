"""Figures, labelled in mm, GHz, degrees and dB.

Each `plot_` function returns a matplotlib figure. It draws into `figure` if given one, such as
`plt.figure()`, and otherwise into a new one that needs neither pyplot nor a display, and that appears by
itself as the result of an IPython line or a notebook cell. Frequencies are in Hz; leaving one out means the
middle of the band.
"""

from nearfar.analysis.core.figure_options import FigureOptions
from nearfar.analysis.plots.aperture import plot_aperture
from nearfar.analysis.plots.comparison import plot_difference
from nearfar.analysis.plots.cuts import plot_cuts, plot_planes
from nearfar.analysis.plots.directivity import plot_directivity
from nearfar.analysis.plots.display import show
from nearfar.analysis.plots.files import save_figures
from nearfar.analysis.plots.gain import plot_gain
from nearfar.analysis.plots.live import LivePlot
from nearfar.analysis.plots.lobes import plot_3d
from nearfar.analysis.plots.measured_cuts import plot_measured_cuts
from nearfar.analysis.plots.modes import plot_modes
from nearfar.analysis.plots.near_field import plot_near_field
from nearfar.analysis.plots.one_port import plot_subtraction, plot_theta_phi
from nearfar.analysis.plots.polar import plot_polar
from nearfar.analysis.plots.tables import save_tables
from nearfar.analysis.plots.time_domain import plot_time_domain
from nearfar.analysis.plots.uv import plot_uv

__all__ = [
    "FigureOptions",
    "LivePlot",
    "plot_3d",
    "plot_aperture",
    "plot_cuts",
    "plot_difference",
    "plot_directivity",
    "plot_gain",
    "plot_measured_cuts",
    "plot_modes",
    "plot_near_field",
    "plot_planes",
    "plot_polar",
    "plot_subtraction",
    "plot_theta_phi",
    "plot_time_domain",
    "plot_uv",
    "save_figures",
    "save_tables",
    "show",
]
