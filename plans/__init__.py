"""Grids, the preflight, and the bluesky plans that scan."""

from nearfar.plans.checks import Preflight, preflight
from nearfar.plans.grids import Grid, box_grid, cylindrical_grid, planar_grid
from nearfar.plans.scans import box_scan, checked_scan, cylindrical_scan, planar_scan, pose_scan, resume_scan

__all__ = [
    "Grid",
    "Preflight",
    "box_grid",
    "box_scan",
    "checked_scan",
    "cylindrical_grid",
    "cylindrical_scan",
    "planar_grid",
    "planar_scan",
    "pose_scan",
    "preflight",
    "resume_scan",
]
