"""Planet's .msi, for planning radio networks: the loss below the peak round two circles, at one frequency."""

from pathlib import Path

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import InputError, issue_warning
from nearfar.analysis.core.units import db20, in_ghz
from nearfar.analysis.formats.patterns.grids import Steps
from nearfar.analysis.formats.patterns.lines import origin_note, write_text
from nearfar.analysis.pattern.level import file_level, peak_level
from nearfar.analysis.pattern.pattern import Pattern

FLOOR_DB = 60.0  # chosen: the loss in a null, and where nothing is known
SIDEWAYS = 0.5  # chosen: the cosine from z under which a beam is that of a model that stands along z
# Rows: forwards, to the right and up. The AUT looks along z with y up, and a wire model along x with z up.
AS_MEASURED, STANDING = np.array([[[0, 0, 1], [-1, 0, 0], [0, 1, 0]], [[1, 0, 0], [0, -1, 0], [0, 0, 1]]])


def write(pattern: Pattern, path: Path, steps: Steps) -> None:
    """Both circles pass through the peak, in the format's own steps of one degree.

    The horizontal one runs clockwise as seen from above, and the vertical one downwards from the horizon.
    """
    frequency, peak = float(pattern.frequencies[pattern.index()]), pattern.peak().direction
    own = file_level(pattern)
    stated = own if own and own.unit == "dBi" else None
    level = stated or peak_level(pattern)
    if level.unit != "dBi":
        raise InputError(
            f"cannot write {path}: it needs a gain or a directivity, and this pattern has neither"
        )
    if len(pattern.frequencies) > 1:
        issue_warning(
            f"a .msi file holds one frequency, so {path.name} is at {in_ghz(frequency)}: see `frequencies=`"
        )
    standing = abs(peak @ pattern.aut.axes[:, 2]) < SIDEWAYS
    if standing:
        issue_warning(f"the beam is far from the z axis, so {path.name} has z upwards and x forwards")
    frame = (STANDING if standing else AS_MEASURED) @ pattern.aut.axes.T
    forwards, right, up = frame @ peak
    bearing, tilt = np.arctan2(right, forwards), -np.arcsin(np.clip(up, -1, 1))
    top, circle = np.linalg.norm(pattern.vector(peak)), np.radians(np.arange(360.0))

    def loss(bearing: Real | float, down: Real | float) -> Real:
        local = np.broadcast_arrays(
            np.cos(down) * np.cos(bearing), np.cos(down) * np.sin(bearing), -np.sin(down)
        )
        field = pattern.vector(np.stack(local, axis=-1) @ frame)
        return np.asarray(-db20(np.linalg.norm(field, axis=-1) / top)).clip(0, FLOOR_DB) + 0.0

    name = " ".join((pattern.aut.name or path.stem).encode("ascii", "replace").decode().split())
    caveat = "" if stated else "; GAIN is the directivity, without losses"
    head = {
        "NAME": name,
        "FREQUENCY": f"{frequency / 1e6:.9g}",
        "GAIN": f"{level.db:.2f} dBi",
        "TILT": f"{np.degrees(tilt):z.1f}",
        "COMMENT": f"By nearfar{origin_note(pattern.simulated)}{caveat}",
    }
    text = [f"{key} {value}\n" for key, value in head.items()]
    for title, losses in (("HORIZONTAL", loss(circle, tilt)), ("VERTICAL", loss(bearing, circle))):
        text += [f"{title} 360\n", *(f"{angle} {value:.2f}\n" for angle, value in enumerate(losses))]
    write_text(path, text)
