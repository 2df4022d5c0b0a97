"""A chain's motors, as one controller."""

from collections.abc import Callable, Sequence

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import InstrumentError
from nearfar.devices.chains.motor import MotorLink
from nearfar.devices.motion.driver import MachineState, MotionDriver
from nearfar.devices.motion.joint import Joint


class MotorDriver(MotionDriver):
    """Starts every motor at once, each at its own speed.

    Attributes
    ----------
    links : list of MotorLink
        In the order of a posture.
    hand : (0,) or (1,) array
        The polarisation in radians, if the user turns it. It ends the posture.
    flying : MotorLink or None
        The one motor of the leg that is being flown.
    on_move, on_close : callable, optional
        Called with the two ends of each move, and when the positioner closes.
    """

    def __init__(self, links: Sequence[MotorLink], by_hand: bool = False) -> None:
        self.links, self.hand = list(links), np.zeros(int(by_hand))
        self.simulated = all(link.simulated for link in links)
        self.on_move: Callable[[Real, Real], object] | None = None
        self.flying: MotorLink | None = None
        self.on_close: Callable[[], None] | None = None

    @property
    def zeros(self) -> tuple[tuple[float, float], ...]:
        """Each motor's zero and sense."""
        return tuple((link.settings.zero, link.settings.sense) for link in self.links)

    def connect(self) -> str:
        for link in self.links:
            link.connect()
        kinds = ", ".join(f"{link.joint.name}: {type(link.motor).__name__}" for link in self.links)
        return f"{'simulated ' * self.simulated}motors ({kinds})"

    def joints(self) -> tuple[Joint, ...]:
        """The motors' axes, with the limits and speeds that they have now."""
        for link in self.links:
            link.refresh()
        return tuple(link.joint for link in self.links)

    def state(self) -> MachineState:
        # In this order, so that values that are said to be at rest were read after the move had ended.
        moving = any(link.moving() for link in self.links)
        fault = "; ".join(filter(None, (link.fault() for link in self.links)))
        values, stamp = [0.0 if link is self.flying else link.value() for link in self.links], None
        if self.flying:  # last, so that it is the freshest
            values[self.links.index(self.flying)], stamp = self.flying.timed_value()
        return MachineState(np.r_[values, self.hand], moving, fault, stamp=stamp)

    def take_control(self) -> None:
        if any(link.moving() for link in self.links):
            self.halt()

    def start_move(self, joints: Real) -> None:
        if self.on_move:
            self.on_move(self.state().joints, joints)
        for link, value in zip(self.links, joints.tolist(), strict=False):
            link.start(value)

    def why_no_flight(self) -> str:
        return next(filter(None, (link.why_no_flight() for link in self.links)), "")

    def start_flight(self, joints: Real, share: float) -> None:
        here = self.state().joints
        if self.on_move:
            self.on_move(here, joints)
        steps = [
            abs(goal - now) / link.joint.tolerance
            for link, goal, now in zip(self.links, joints, here, strict=False)
        ]
        if max(steps) > 1:
            self.flying = self.links[axis := int(np.argmax(steps))]
            self.flying.start_flight(float(joints[axis]), share)

    def end_flight(self) -> None:
        link, self.flying = self.flying, None
        if link:
            link.end_flight()

    def halt(self) -> None:
        """Try every motor, whichever fails."""
        failures = []
        for link in self.links:
            try:
                link.halt()
            except InstrumentError as fault:
                failures.append(str(fault))
        if failures:
            raise InstrumentError("; ".join(dict.fromkeys(failures)))

    def close(self) -> None:
        """The motors belong to whoever made them."""
        if self.on_close:
            self.on_close()
