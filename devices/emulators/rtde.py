"""The controller's side of Universal Robots' RTDE protocol, version 2."""

import struct
from collections.abc import Iterator, Mapping
from typing import Any

from nearfar.devices.emulators.controller import Client

CODES = {"DOUBLE": "d", "INT32": "i", "UINT32": "I", "UINT8": "B", "VECTOR6D": "6d"}
TYPES = {
    "VECTOR6D": "actual_q target_q actual_qd target_qd actual_TCP_pose target_TCP_pose tcp_offset "
    "external_force_torque",
    "DOUBLE": "timestamp speed_scaling target_speed_fraction",
    "INT32": "robot_mode safety_mode safety_status",
    "UINT32": "runtime_state robot_status_bits safety_status_bits",
}


def exchange(client: Client, version: tuple[int, ...]) -> Iterator[dict[str, Any]]:
    """Answer the requests that a client has sent, and yield the inputs of each of its data packages."""
    while len(client.unread) >= 3 and len(client.unread) >= (size := int.from_bytes(client.unread[:2])):
        if size < 3:
            raise ValueError("not an RTDE package")
        kind, body, client.unread = chr(client.unread[2]), client.unread[3:size], client.unread[size:]
        if kind == "U":
            yield _unpack(client.notes["inputs"][body[0] - 1], body[1:])
        elif kind == "v":
            _send(client, kind, struct.pack(">4I", *version))
        elif kind == "V":
            _send(client, kind, bytes([body == b"\0\2"]))
        elif kind in "SP":
            client.notes["started"] = kind == "S"
            _send(client, kind, b"\1")
        elif kind in "OI":
            names = body[8 if kind == "O" else 0 :].decode().strip(",").split(",")
            recipe = {name: _type(name) for name in names}
            recipes = client.notes.setdefault("outputs" if kind == "O" else "inputs", [])
            recipes.append(recipe)
            _send(client, kind, bytes([len(recipes)]) + ",".join(recipe.values()).encode())


def publish(client: Client, values: Mapping[str, Any]) -> None:
    """Send a client the outputs that it asked for. Registers that were never written hold zero."""
    if client.notes.get("started") and "outputs" in client.notes:
        body = bytes([len(client.notes["outputs"])])
        for name, kind in client.notes["outputs"][-1].items():
            if kind == "VECTOR6D":
                body += struct.pack(">6d", *values.get(name, [0] * 6))
            elif kind in CODES:
                body += struct.pack(">" + CODES[kind], values.get(name, 0))
        _send(client, "U", body)


def _type(name: str) -> str:
    if "_register_" in name:
        return "DOUBLE" if "_double_" in name else "INT32"
    return next((kind for kind, names in TYPES.items() if name in names.split()), "NOT_FOUND")


def _unpack(recipe: dict[str, str], body: bytes) -> dict[str, Any]:
    values, at = {}, 0
    for name, kind in recipe.items():
        layout = struct.Struct(">" + CODES[kind])
        if at + layout.size > len(body):
            raise ValueError("a data package is shorter than its recipe")
        values[name], at = layout.unpack_from(body, at)[0], at + layout.size
    return values


def _send(client: Client, kind: str, body: bytes) -> None:
    client.send(struct.pack(">HB", len(body) + 3, ord(kind)) + body)
