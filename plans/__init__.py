"""Grids, the preflight, and the bluesky plans that scan. Metres and radians, in the range frame."""

from nearfar.analysis.evaluation.convergence import Tolerance
from nearfar.plans.calibration import calibrate
from nearfar.plans.checks import Preflight, preflight
from nearfar.plans.choosing import measure_grid
from nearfar.plans.grids import Grid
from nearfar.plans.grids.magnitudes import magnitude_grid
from nearfar.plans.grids.one_port import one_port_grid
from nearfar.plans.grids.spheres import adaptive_grid, cut_grid, spherical_grid
from nearfar.plans.grids.surfaces import box_grid, cylindrical_grid, planar_grid
from nearfar.plans.resume import resume_scan
from nearfar.plans.scans import checked_scan, pose_scan, scan_plan

measure = scan_plan(measure_grid)
planar_scan = scan_plan(planar_grid)
cylindrical_scan = scan_plan(cylindrical_grid)
box_scan = scan_plan(box_grid)
spherical_scan = scan_plan(spherical_grid)
cut_scan = scan_plan(cut_grid)
adaptive_scan = scan_plan(adaptive_grid)
one_port_scan = scan_plan(one_port_grid)
magnitude_scan = scan_plan(magnitude_grid)

__all__ = [
    "Grid",
    "Preflight",
    "Tolerance",
    "adaptive_grid",
    "adaptive_scan",
    "box_grid",
    "box_scan",
    "calibrate",
    "checked_scan",
    "cut_grid",
    "cut_scan",
    "cylindrical_grid",
    "cylindrical_scan",
    "magnitude_grid",
    "magnitude_scan",
    "measure",
    "measure_grid",
    "one_port_grid",
    "one_port_scan",
    "planar_grid",
    "planar_scan",
    "pose_scan",
    "preflight",
    "resume_scan",
    "spherical_grid",
    "spherical_scan",
]
