"""The positioners that are made from ophyd motors."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.probes import IDEAL, Probe
from nearfar.analysis.core.units import in_mm
from nearfar.devices.chains.chain import Chain, serial
from nearfar.devices.chains.driver import MotorDriver
from nearfar.devices.chains.layouts import LAYOUTS, Layout
from nearfar.devices.chains.motor import MotorLink
from nearfar.devices.motion.cell import Cell
from nearfar.devices.motion.joint import POLARISATION
from nearfar.devices.positioner import Positioner


class ChainPositioner(Positioner):
    """A positioner of any `layout`, with a motor or a `MotorAxis` for each of its axes, by name.

    `distance` is that of `Chain`, `machine` holds the other keywords of `Machine`, and the rest are `Robot`'s.
    """

    def __init__(
        self,
        layout: Layout,
        motors: Mapping[str, Any],
        distance: float,
        machine: Mapping[str, Any],
        *,
        name: str = "robot",
        timeout: float = 10.0,
        confirm: Callable[[str], bool] | None = None,
        probe: Probe = IDEAL,
        position_error: float | None = None,
    ) -> None:
        given = {key: motor for key, motor in motors.items() if motor is not None}
        if missing := [j.name for j in layout.joints if j.name not in {*given, *layout.optional}]:
            raise InputError(f"the {layout.title} needs a motor for {' and '.join(missing)}")
        joints = serial([joint for joint in layout.joints if joint.name in given], distance)
        links = [MotorLink(joint, given[joint.name]) for joint in joints if joint.name in given]
        if len({id(link.motor) for link in links}) < len(links):
            raise InputError(f"each axis of the {layout.title} needs a motor of its own")
        self.motors = MotorDriver(links, by_hand=POLARISATION not in given)
        chain = Chain(
            distance,
            layout.title,
            self.motors.zeros,
            axes=(*(link.joint for link in links), *joints[len(links) :]),
            **machine,
        )
        super().__init__(self.motors, chain, name, timeout, confirm, probe, position_error)
        self._allowed = self._allowed or confirm is None

    def _learn_machine(self) -> None:
        known = self._call(self.motors.joints)
        if known != self.machine.axes[: len(known)]:
            self.planner = self.planner.changed(axes=(*known, *self.machine.axes[len(known) :]))

    def _turn_by_hand(self, angle: float) -> None:
        self.motors.hand = np.array([angle])


class Gantry(ChainPositioner):
    """A planar scanner made from any ophyd or ophyd-async motors. It takes the robot's place in the plans.

    A motor reads mm or degrees unless it states another unit. Wrap it in a `MotorAxis` to give it a zero, a
    sense, limits or backlash. The probe looks along -z.

    Parameters
    ----------
    x, y : motor or MotorAxis
        The probe's x and y in the range frame.
    z : motor or MotorAxis, optional
        Its z.
    polarisation : motor or MotorAxis, optional
        The probe's polarisation, from x towards y. With none, the probe must begin along x, and a scan pauses
        for you to turn it.
    distance : float, optional
        In place of `z`: from the origin to the plane, in metres.
    aut : AUT, optional
        The antenna, which the probe keeps clear of and which runs record.
    probe : Probe
        What it carries. Runs record it.
    settle : float
        Seconds to wait after each move, beyond the motors' own settling.
    name : str
        The start of every data key.

    Examples
    --------
    >>> from ophyd.sim import SynAxis
    >>> x, y = SynAxis(name="x"), SynAxis(name="y")
    >>> gantry = Gantry(x=x, y=y, distance=0.06)
    >>> gantry.move((0.01, -0.02, 0.06))
    >>> x.position, y.position
    (10.0, -20.0)
    """

    def __init__(
        self,
        *,
        x: Any,
        y: Any,
        z: Any = None,
        polarisation: Any = None,
        distance: float | None = None,
        aut: AUT | None = None,
        probe: Probe = IDEAL,
        settle: float = 0.0,
        name: str = "robot",
    ) -> None:
        if (z is None) == (distance is None):
            raise InputError("a gantry needs either a z motor or the distance to its plane, and not both")
        motors = {"x": x, "y": y, "z": z, POLARISATION: polarisation}
        distance = 0.0 if distance is None else _length("distance", distance)
        super().__init__(LAYOUTS["gantry"], motors, distance, _bare(aut, settle), name=name, probe=probe)


class RollOverAzimuth(ChainPositioner):
    """A spherical scanner made from any ophyd or ophyd-async motors. It takes the robot's place in the plans.

    The AUT turns and the probe stays, but the range frame is on the AUT. A motor reads degrees unless it states
    another unit. Wrap it in a `MotorAxis` to give it a zero, a sense, limits or backlash.

    Parameters
    ----------
    theta, phi : motor or MotorAxis
        The probe's direction in the range frame: the azimuth table and the roll head.
    polarisation : motor or MotorAxis, optional
        The probe's polarisation, from the theta towards the phi direction. With none, the probe must begin along
        theta, and a scan pauses for you to turn it.
    radius : float
        From the origin to the probe, in metres.
    aut : AUT, optional
        The antenna, which the probe keeps clear of and which runs record.
    probe : Probe
        What it carries. Runs record it.
    settle : float
        Seconds to wait after each move, beyond the motors' own settling.
    name : str
        The start of every data key.

    Examples
    --------
    >>> from ophyd.sim import SynAxis
    >>> sphere = RollOverAzimuth(theta=SynAxis(name="az", value=90), phi=SynAxis(name="roll"), radius=0.5)
    >>> round(sphere.position.x, 6)
    0.5
    """

    def __init__(
        self,
        *,
        theta: Any,
        phi: Any,
        polarisation: Any = None,
        radius: float,
        aut: AUT | None = None,
        probe: Probe = IDEAL,
        settle: float = 0.0,
        name: str = "robot",
    ) -> None:
        motors = {"theta": theta, "phi": phi, POLARISATION: polarisation}
        layout = LAYOUTS["roll-over-azimuth"]
        super().__init__(
            layout, motors, _length("radius", radius), _bare(aut, settle), name=name, probe=probe
        )


def _length(name: str, metres: float) -> float:
    if not 0 < metres < np.inf:
        raise InputError(f"the {name} must be positive, not {in_mm(metres)}", setting=name)
    return float(metres)


def _bare(aut: AUT | None, settle: float) -> dict[str, Any]:
    """The keywords of a `Machine` that has nothing but the AUT in its cell."""
    return {"cell": Cell(aut or AUT()), "settle": settle}
