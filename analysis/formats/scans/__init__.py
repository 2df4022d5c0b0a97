"""Near-field files, in and out.

A reader turns a foreign file into a `Sheet` of named columns, and `assemble` makes a scan of any sheet.
"""

from nearfar.analysis.formats.scans.options import ReadOptions
from nearfar.analysis.formats.scans.reading import examine, read_scan
from nearfar.analysis.formats.scans.writing import check_scan_ending, write_scan
