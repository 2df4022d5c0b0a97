"""Feko far fields (.ffe): r E in volts with exp(+jwt), in a block for each request and frequency."""

import re
from pathlib import Path

import numpy as np

from nearfar.analysis.formats.patterns.contents import Contents, largest_request
from nearfar.analysis.formats.patterns.lines import LONGEST_TITLE, Lines, numbers, pairs, reading
from nearfar.analysis.formats.patterns.samples import Samples
from nearfar.analysis.formats.scans.names import LEVELS
from nearfar.analysis.formats.text import column_name

COLUMNS = ("theta", "phi", "re_etheta", "im_etheta", "re_ephi", "im_ephi")
SIZES = ("no_of_theta_samples", "no_of_phi_samples")


def read(path: Path) -> Contents:
    requests: dict[str, list[Samples]] = {}
    with reading(path, comment="**") as lines:
        while lines.text and not lines.text.startswith("#") and lines.number < LONGEST_TITLE:
            lines.take()
        while lines.text or not requests:
            name, part = _block(lines)
            requests.setdefault(name, []).append(part)
    return Contents(path, "Feko far field", *largest_request(path, requests))


def _block(lines: Lines) -> tuple[str, Samples]:
    name, stated, names = "", dict[str, float](), list[str]()
    while lines.text.startswith("#"):
        key, colon, text = lines.text.partition(":")
        key, text = column_name(key), text.strip(' \t,;"')
        if key in ("frequency", *SIZES):
            if not (found := numbers(text, 1)) or not np.isfinite(found[0]):
                raise lines.expected("a number after the colon")
            stated[key] = lines.count(key, found[0]) if key in SIZES else found[0]
        elif key == "coordinate_system" and text.lower() != "spherical":
            raise lines.fault(f"the coordinate system is {text!r}: request a spherical far field")
        elif key in ("request_name", "configuration_name"):
            name = f"{name} {text}".strip()
        elif not colon and not names:
            cells = re.split(r'["\t,;]+' if '"' in lines.text else r"[\s,;]+", lines.text[1:])
            names = [column_name(cell) for cell in cells if cell.strip()]
        lines.take()
    if len(stated) < 3 or tuple(names[:6]) != COLUMNS:
        raise lines.expected(
            "above the rows #Frequency, #No. of Theta Samples, #No. of Phi Samples and the columns Theta, Phi, "
            "Re(Etheta), Im(Etheta), Re(Ephi), Im(Ephi)"
        )
    count = lines.count("the number of directions", stated[SIZES[0]] * stated[SIZES[1]])
    rows = lines.rows("a row of the far field", len(names), count)
    part = Samples(stated["frequency"], rows[:, 0], rows[:, 1], pairs(rows[:, 2:6]))
    for label, levels_db in zip(names, rows.T, strict=True):
        if label.endswith("total") and (what := LEVELS.get(label.replace("_", ""))):
            part = part.stating(what, levels_db)
    return name, part
