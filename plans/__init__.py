"""Grids, the preflight, and the bluesky plans that scan."""

from nearfar.plans.checks import Preflight, preflight
from nearfar.plans.grids import Grid, planar_grid
from nearfar.plans.scans import checked_scan, planar_scan, pose_scan, resume_scan

__all__ = [
    "Grid",
    "Preflight",
    "checked_scan",
    "planar_grid",
    "planar_scan",
    "pose_scan",
    "preflight",
    "resume_scan",
]
