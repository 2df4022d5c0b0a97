"""The cell in 3-D: the machine, the table, the AUT and a scan. Drawn in mm."""

from itertools import product
from typing import Any

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.frames import axes_about
from nearfar.analysis.core.units import MM
from nearfar.devices.motion.cell import Obstacle
from nearfar.devices.motion.machine import Machine
from nearfar.web.drawing import Figure, packed, plain, space
from nearfar.web.theme import BLUE, GREEN, ORANGE, PURPLE, RED

MAX_DOTS, MAX_CORNERS = 3000, 6000  # of a grid and of a route; chosen, to keep the view quick
SIDES = 12  # of a drawn cylinder
RING = np.stack([np.cos(turn := np.arange(SIDES) * 2 * np.pi / SIDES), np.sin(turn), 0 * turn], axis=1)
ARC = np.radians(np.linspace(0, 320, 33))  # of the line round a rotary axis
UPRIGHT_Y = {"up": {"x": 0, "y": 1, "z": 0}, "eye": {"x": 1.9, "y": 0.9, "z": 0.8}}
LIGHTING = {"ambient": 0.7, "diffuse": 0.7, "specular": 0.15}


def cell_figure(
    machine: Machine,
    joints: Real,
    *,
    grid: Real | None = None,
    blocked: Real | None = None,
    route: Real | None = None,
    close: bool = False,
) -> Figure:
    """`grid`, `blocked` and `route` are positions (N, 3). `close` shows the scan alone. The machine is trace 0.

    The view stands in the room, so the AUT and the scan turn where the machine turns the AUT.
    """
    to_room = np.linalg.inv(machine.room(joints))
    grid, blocked, route = (
        None if points is None else _moved(to_room, points) for points in (grid, blocked, route)
    )
    rings = np.arange(len(machine.capsules))[:, None] * 8 + np.arange(7)  # each capsule has 8 rings
    a = (rings[..., None] * SIDES + np.arange(SIDES)).ravel()
    b = a - a % SIDES + (a + 1) % SIDES
    faces = np.vstack([np.c_[a, b, b + SIDES], np.c_[a, b + SIDES, a + SIDES]])
    skin = machine_skin(machine, joints)
    triangles = dict(zip("ijk", faces.T.tolist(), strict=True))
    data = [_mesh(skin, machine.noun.capitalize(), "#aebccb", **triangles)]
    solids = [
        _moved(to_room if solid.on_aut else np.eye(4), _corners(solid)) for solid in machine.cell.obstacles
    ]
    data.append(_mesh(solids[0], "AUT", ORANGE, alphahull=0, flatshading=True))
    for solid, corners in zip(machine.cell.extras, solids[1:], strict=True):
        data.append(_mesh(corners, plain(solid.name), "#6b7f94", alphahull=0, flatshading=True, opacity=0.6))
    shown = [solids[0], *([] if close else [skin, *solids])]
    if route is not None:
        data.append(_points(route[:MAX_CORNERS], "Route", mode="lines", line={"color": PURPLE, "width": 2}))
    for points, name, colour in ((grid, "Grid", BLUE), (blocked, "Unreachable", RED)):
        if points is not None and len(points):
            shown.append(points)
            few = np.unique(points.round(6), axis=0)
            few = np.random.default_rng(0).permutation(few)[:MAX_DOTS]  # a stride would draw stripes
            data.append(_points(few, name, mode="markers", marker={"color": colour, "size": 1.5}))
    everything = np.vstack(shown)
    if machine.axes:
        lines = _axis_lines(machine, joints, solids[0] if machine.links else everything)
        data += [_axis_trace(name, line) for name, line in lines.items()]
        everything = np.vstack([everything, *lines.values()])
    pad = 0.12 * np.ptp(everything, axis=0).max()
    low, high = everything.min(axis=0) - pad, everything.max(axis=0) + pad * np.array([1, 1, 1 + 4 * close])
    if (z := machine.cell.table) is not None:
        low[2] = z - 1e-3 if not close else min(low[2], z - 1e-3)
        top = np.array(list(product((low[0], high[0]), (low[1], high[1]), [z])))
        data.append(_mesh(top, "Table", "#33475b", i=[0, 1], j=[1, 3], k=[2, 2], opacity=0.7))
    ranges = {f"{name}axis": {"range": [low[i] / MM, high[i] / MM]} for i, name in enumerate("xyz")}
    shape = dict(zip("xyz", ((high - low) / np.linalg.norm(high - low) * 1.6).tolist(), strict=True))
    drawn = space(
        data,
        ("x (mm)", "y (mm)", "z (mm)"),
        (1.2, -2.0, 1.05),  # far enough for the labels to fit a panel that is taller than wide
        aspectmode="manual",
        aspectratio=shape,
        **ranges,
    )
    if any(joint.carries == "aut" and joint.rotary and abs(joint.axis[1]) > 0.5 for joint in machine.axes):
        drawn["layout"]["scene"]["camera"] = UPRIGHT_Y
    return drawn


def machine_update(machine: Machine, joints: Real) -> dict[str, Any]:
    """What Plotly's `restyle` needs to move trace 0."""
    return {
        name: [values]
        for name, values in zip("xyz", (machine_skin(machine, joints) / MM).round(1).T.tolist(), strict=True)
    }


def machine_skin(machine: Machine, joints: Real) -> Real:
    """The vertices of the links' and the tool's capsules, in metres, in the room."""
    parts, latitude = [], np.radians([-90, -60, -30, 0, 0, 30, 60, 90])[:, None, None]
    for capsule, ends in zip(machine.capsules, machine.capsule_ends(joints), strict=True):
        axes = axes_about(ends[1] - ends[0] + [0, 0, 1e-9])
        round_ = capsule.radius * (np.cos(latitude) * RING + np.sin(latitude) * [0, 0, 1]) @ axes.T
        parts.append((round_ + np.repeat(ends, 4, axis=0)[:, None]).reshape(-1, 3))
    return _moved(np.linalg.inv(machine.room(joints)), np.vstack(parts))


def _axis_lines(machine: Machine, joints: Real, shown: Real) -> dict[str, Real]:
    """For each motor's axis, a line in the room that ends on the side where the probe's value grows.

    A slide's runs through the probe's tip, and a rotary axis's is an arc round it, which grows with `shown`.
    """
    frames = np.linalg.inv(machine.room(joints)) @ machine.link_frames(joints)
    tip, size, lines = (frames[-1] @ machine.tool.tip)[:3, 3], float(np.ptp(shown, axis=0).max()), {}
    aut = max(1.3 * machine.cell.aut.radius, 0.15 * size)
    for i, joint in enumerate(machine.axes):
        frame, direction = frames[i], np.array(joint.direction)
        if joint.by_hand:
            continue
        if joint.rotary:
            radius = aut * (1 + 0.25 * i) if joint.carries == "aut" else 0.08 * size
            arc = np.c_[np.cos(ARC), np.sin(ARC), 0 * ARC] @ axes_about(direction).T
            lines[joint.name] = _moved(frame, joint.through + radius * arc)
        else:
            travel = np.clip(np.subtract(joint.limits, joints[i]), -size / 2, size / 2)
            lines[joint.name] = tip + np.outer(travel, frame[:3, :3] @ direction)
    return lines


def _axis_trace(name: str, line: Real) -> dict[str, Any]:
    label = {"text": [""] * (len(line) - 1) + [f"+{name}"], "textfont": {"color": GREEN}}
    look = {"mode": "lines+text", "line": {"color": GREEN, "width": 3}, "showlegend": False}
    return _points(line, name, **look, **label)


def _moved(frame: Real, points: Real) -> Real:
    return points @ frame[:3, :3].T + frame[:3, 3]


def _corners(solid: Obstacle) -> Real:
    if solid.shape == "box":
        shape = np.array(list(product((-1, 1), repeat=3)))
    else:
        shape = np.vstack([RING + np.array([0, 0, end]) for end in (-1, 1)])
    return shape * np.maximum(solid.size, 1e-3) / 2 @ solid.axes.T + solid.centre


def _placed(points: Real) -> dict[str, Any]:
    return {name: packed(values) for name, values in zip("xyz", points.T / MM, strict=True)}


def _mesh(points: Real, name: str, colour: str, **more: Any) -> dict[str, Any]:
    look = {"color": colour, "lighting": LIGHTING, "showlegend": True, "hoverinfo": "skip"}
    return {"type": "mesh3d", "name": name, **_placed(points), **look, **more}


def _points(points: Real, name: str, **more: Any) -> dict[str, Any]:
    hover = "%{x:.1f}, %{y:.1f}, %{z:.1f} mm<extra></extra>"
    return {"type": "scatter3d", "name": name, **_placed(points), "hovertemplate": hover, **more}
