"""Whether a table holds a near or a far field, going by what is in it."""

import re

from nearfar.analysis.formats.scans.options import LENGTHS, ReadOptions
from nearfar.analysis.formats.scans.sheet import Sheet
from nearfar.analysis.formats.text import column_name

PATTERN_COLUMNS = ("freq_ghz", "theta_deg", "phi_deg", "re_etheta", "im_etheta", "re_ephi", "im_ephi")
CST_COMPONENT = re.compile(
    r"abs\W*\(\W*(theta|phi|cross|copol|horiz|verti|left|right|azimu|alpha)", re.IGNORECASE
)
DISTANCE = r"dist|separation|radius|\br(_[cm]?m)?\W*[:=]"


def field_of(sheet: Sheet, options: ReadOptions) -> str | None:
    """Either "near" or "far"; None if nothing tells. The strongest evidence comes first."""
    roles = {c.role for c in sheet.columns}
    if roles & {"x", "y"} or not roles & {"theta", "phi"}:
        return "near"
    if options.field:
        return options.field
    if len(named := {c.field for c in sheet.columns} - {""}) == 1:
        return named.pop()
    if options.distance or roles & {"r", "z"} or any(c.unit in LENGTHS and not c.role for c in sheet.columns):
        return "near"
    said = set(re.findall(r"\b(near|far)[\W_]?field", " ".join(sheet.remarks).lower()))
    if said != {"far"} and sheet.mention(rf"({DISTANCE})\D{{0,20}}\d"):
        return "near"
    ours = set(PATTERN_COLUMNS) <= {column_name(c.label) for c in sheet.columns}
    if ours or any(c.level or CST_COMPONENT.match(c.label) for c in sheet.columns):
        return "far"
    return said.pop() if len(said) == 1 else None
