"""What nearfar needs from an arm's controller, and where it finds the drivers."""

from dataclasses import dataclass
from importlib.metadata import entry_points
from importlib.util import find_spec

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import InputError
from nearfar.devices.motion.driver import MachineState, MotionDriver
from nearfar.devices.robots.arm import Arm

ENTRY_POINTS = "nearfar.robots"


@dataclass(frozen=True, eq=False)
class ArmState(MachineState):
    """A fresh reading from the controller.

    Parameters
    ----------
    joints : (6,) array
        Measured, in radians.
    moving : bool
        True from `start_move` until that move has ended and the joints are still.
    fault : str
        Why the arm cannot move now (a safety stop, no power, local control), in words, or "".
    flange : (4, 4) array, optional
        The controller's own flange pose, (4, 4) in metres in the base frame. It knows the arm's calibration,
        so it is preferred to nominal kinematics.
    homing : (6,) array, optional
        If the arm must find its joints' zeros before it can move: how far each joint may turn either way
        in doing so, in radians. See `RobotDriver.start_homing`.
    stamp : float, optional
        When the joints were measured, in seconds on any steady clock.
    """

    flange: Real | None = None
    homing: Real | None = None


class RobotDriver(MotionDriver):
    """One arm's controller. Subclass it to add an arm: see docs/how-to/robots.md.

    Failures are `InstrumentError`s that say what happened, and no method clears a safety stop. `Robot` never
    calls two methods at once, so each must return promptly: `halt` waits its turn.

    Parameters
    ----------
    address : str
        Where the controller is, as range.toml gives it.
    arm : Arm
        The model of the arm, with the `joint_speed` (rad/s) and `ramp` (s) that moves must keep to.
    """

    def __init__(self, address: str, arm: Arm) -> None:
        self.address, self.arm = address, arm

    def start_homing(self) -> None:
        """Start the homing that `ArmState.homing` asks for. The arm counts as moving until it is over."""
        raise NotImplementedError(f"{type(self).__name__} asks for homing, but has no start_homing")

    def refine(self, joints: Real) -> Real:
        """The joints that put the calibrated arm's flange where the nominal model has it.

        Parameters
        ----------
        joints : (6,) array
            A posture of the nominal model, in radians, away from any singularity.

        Returns
        -------
        (6,) array
            In radians. By default the same, for a controller that knows no calibration.
        """
        return joints


def find_driver(name: str) -> type[RobotDriver]:
    """The driver registered under that name in the "nearfar.robots" entry-point group."""
    known = entry_points(group=ENTRY_POINTS)
    if name not in known.names:
        raise InputError(
            f"robot.driver is {name!r}; installed are {', '.join(['simulated', *sorted(known.names)])}"
        )
    return known[name].load()


def require(module: str, extra: str) -> None:
    """Say which extra to install if a vendor's library is missing."""
    if find_spec(module) is None:
        raise InputError(f"robot.driver {extra!r} needs its maker's library: pip install 'nearfar[{extra}]'")
