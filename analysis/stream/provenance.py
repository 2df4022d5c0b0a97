"""When, how and with what a run was measured, as the notes that its scan carries into every file and report."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from nearfar.analysis.core.units import MM, in_ghz

# The arguments of the plans that are lengths or angles: the unit that people read, and its size.
DIMENSIONS = {
    **dict.fromkeys(
        ("size", "distance", "distances", "radius", "length", "wire", "step", "steps"), ("mm", MM)
    ),
    **dict.fromkeys(("cap", "arc", "planes", "tilt"), ("deg", np.pi / 180)),
}
CUT_STEP = {"step": DIMENSIONS["cap"]}  # along a cut, the step is an angle


def provenance(
    start: Mapping[str, Any], descriptor: Mapping[str, Any], setup: Mapping[str, Any]
) -> dict[str, str]:
    """From a run's start document, its primary descriptor and its "nearfar" entry. What it lacks is left out."""
    robot, vna = (_configuration(descriptor, setup[device]) for device in ("robot", "vna"))
    antenna = setup.get("simulation", {}).get("antenna", "").strip("'")
    simulated = setup.get("simulated") or antenna or vna.get("identity", "").startswith("simulated")
    notes = {
        "simulated": f"yes{antenna and ', with the model antenna '}{antenna}" if simulated else "",
        "date": "time" in start and f"{datetime.fromtimestamp(start['time']).astimezone():%Y-%m-%d %H:%M %z}",
        "scan": _scan(start.get("plan_name", ""), start.get("plan_args", {})),
        "sweep": _sweep(vna),
        "positioner": robot.get("identity", ""),
        "receiver": vna.get("identity", ""),
    }
    return {key: str(text) for key, text in notes.items() if text}


def _configuration(descriptor: Mapping[str, Any], device: str) -> dict[str, Any]:
    data = descriptor["configuration"].get(device, {}).get("data", {})
    return {key.removeprefix(f"{device}_"): value for key, value in data.items()}


def _scan(plan: str, arguments: Mapping[str, Any]) -> str:
    parts = [re.sub(r"_scan$", "", plan).replace("_", "-")]
    if isinstance(grid := arguments.get("grid"), str):
        parts.append(f"{grid} grid")
    for name, (unit, size) in (DIMENSIONS | CUT_STEP if plan == "cut_scan" else DIMENSIONS).items():
        values = np.ravel(arguments.get(name, ()))
        if values.dtype.kind in "if" and values.any():
            between = " x " if name in ("size", "step") else " and "
            parts.append(f"{name} {between.join(f'{value / size:.4g}' for value in values)} {unit}")
    return ", ".join(parts)


def _sweep(vna: Mapping[str, Any]) -> str:
    forms = {"if_bandwidth": "IF bandwidth {:g} Hz", "power": "power {:g} dBm", "averages": "averaging {:g}"}
    parts = [f"{vna.get('parameter', '')} at {in_ghz(vna['frequencies'])}".removeprefix(" at ")]
    parts += [
        form.format(vna[name]) for name, form in forms.items() if isinstance(vna.get(name), int | float)
    ]
    return ", ".join(parts)
