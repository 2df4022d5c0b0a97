"""Scans from and to files."""

from nearfar.analysis.formats.scans.options import ReadOptions

__all__ = ["ReadOptions"]
