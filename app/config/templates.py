"""A commented range.toml for each kind of positioner, with only the keys that apply to it."""

import re

from nearfar.config.axes import PositionerKind
from nearfar.config.loading import template

ABOUT: dict[PositionerKind, str] = {
    "arm": "a six-axis robot arm",
    "gantry": "slides move the probe over a plane",
    "roll-over-azimuth": "the AUT rolls on a head that stands on an azimuth table",
    "azimuth-over-elevation": "the AUT turns on a table that tilts",
    "turntable-and-slide": "the AUT turns, and the probe slides up and down",
    "turntable": "the AUT turns, for one cut",
    "arm-and-turntable": "a robot arm, with a turntable under the AUT",
    "chain": "your own linear and rotary axes",
}
_AZIMUTH = ("azimuth", "the probe's angle from +z towards +x; y is upright", (-180, 180))
# Each axis's name, its meaning and its travel.
_AXES: dict[str, list[tuple[str, str, tuple[int, int]]]] = {
    "gantry": [("x", "the probe's x, in mm", (-150, 150)), ("y", "the probe's y", (-150, 150))],
    "roll-over-azimuth": [
        ("theta", "the azimuth table: the probe's theta, in degrees", (-180, 180)),
        ("phi", "the roll head: the probe's phi", (-180, 180)),
    ],
    "azimuth-over-elevation": [
        ("elevation", "the probe's angle towards +y, in degrees", (-90, 90)),
        _AZIMUTH,
    ],
    "turntable-and-slide": [_AZIMUTH, ("y", "the probe's height, in mm", (-150, 150))],
    "turntable": [_AZIMUTH],
    "arm-and-turntable": [
        ("turntable", "degrees; it grows as the AUT turns clockwise, seen from +z", (-180, 180))
    ],
    "chain": [("table", "list the axes from the floor up", (-180, 180)), ("lift", "", (-150, 150))],
}
_PLACES = {
    "table": 'motion = "rotary"\ncarries = "aut"\ndirection = [0, -1, 0]       # by the right-hand rule\n',
    "lift": 'motion = "linear"\ncarries = "probe"\ndirection = [0, 1, 0]\n',
}
_FIRST_AXIS = """\
driver = "simulated"         # or grbl, marlin, epics or ophyd: docs/how-to/axes.md
# address = "COM3"
# letter = "X"
zero = 0                     # what the motor reads at the axis's zero; `nearfar align` finds it
sense = 1                    # -1 if it reads less as the axis's value grows
limits = {limits:20}# like every number here, in the motor's unit
# speed = 20                 # per second
# backlash = 0.5             # every move ends with this run-up
# home = 0                   # where to park, if every axis has one
"""
_TIMES = """\
ramp_s = 0.5                 # time to reach speed
settle_s = 0.3
timeout_s = 10               # a move fails after this long without progress
"""
_CELL = """\
[cell]
# Where things stand with every axis at zero. A solid that turns with the AUT has on_aut = true.
# table_z_mm = -75           # a table or wall behind the AUT
"""


def template_for(kind: PositionerKind) -> str:
    """The packaged file, with that kind's sections in place of those that do not apply."""
    if kind == "arm":
        return template()
    head, *parts = re.split(r"(?m)^(?=\[\w+\]$)", template())
    sections = {part[1 : part.index("]")]: part for part in parts}
    own = _positioner(kind) + _axes(kind)
    if kind == "arm-and-turntable":
        sections["robot"] = own + sections["robot"]
    else:
        sections["robot"], sections["frames"] = own, ""
        sections["cell"] = re.sub(r"\[cell\]\ntable_z_mm.*\n", _CELL, sections["cell"])
        sections["simulation"] = re.sub(r"# true_tip_mm.*\n", "", sections["simulation"])
        head = head.replace(", and the table below z = 0.", ". It stays on the AUT, also when that turns.")
    return head + "".join(sections.values())


def _positioner(kind: PositionerKind) -> str:
    text = f'[positioner]\nkind = "{kind}"\n'
    if kind != "arm-and-turntable":
        distance = f"distance_mm = {60 if kind == 'gantry' else 150}"
        text += f"{distance:29}# from the origin to the probe's tip, with every axis at zero\n{_TIMES}"
    return text + "\n"


def _axes(kind: PositionerKind) -> str:
    text = ""
    for i, (name, meaning, limits) in enumerate(_AXES[kind]):
        text += f"{f'[axes.{name}]':29}# {meaning}".rstrip(" #") + "\n" + _PLACES.get(name, "")
        keys = 'driver = "simulated"\nzero = 0\nsense = 1\nlimits = {limits}\n' if i else _FIRST_AXIS
        text += keys.format(limits=str(list(limits))) + "\n"
    if kind == "gantry":
        text += "# [axes.z]                   # the probe's z, in place of positioner.distance_mm\n"
    if kind != "arm-and-turntable":
        text += "# [axes.polarisation]        # with no such motor, a scan waits while you turn the probe\n\n"
    return text
