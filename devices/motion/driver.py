"""What a positioner needs from its controller. Checks, arrival and settling are the positioner's job."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from nearfar.analysis.core.arrays import Real


@dataclass(frozen=True, eq=False)
class MachineState:
    """A fresh reading from the controller.

    Parameters
    ----------
    joints : (J,) array
        As measured, in radians or metres.
    moving : bool
        True from `start_move` until that move has ended, and whenever the joints are not still.
    fault : str
        Why the machine cannot move now (a safety stop, no power, local control), in words, or "".
    stamp : float, optional
        When the joints were measured, in seconds on any steady clock. It times the poses of a flown leg better
        than their arrival does.
    """

    joints: Real
    moving: bool = False
    fault: str = ""
    stamp: float | None = field(default=None, kw_only=True)


class MotionDriver(ABC):
    """One controller. Failures are `InstrumentError`s that say what happened, and no method clears a safety stop.

    The positioner never calls two methods at once, so each must return promptly: `halt` waits its turn.
    """

    simulated = False

    @abstractmethod
    def connect(self) -> str:
        """Open the link, afresh if it was open, without moving or taking control.

        Returns
        -------
        str
            The make and model.
        """

    @abstractmethod
    def state(self) -> MachineState:
        """Read the controller. A reading that may be stale is a failure.

        Returns
        -------
        MachineState
            For an arm, an `ArmState`.
        """

    def take_control(self) -> None:  # noqa: B027
        """End whatever else drives the machine, which may then still be braking. Called before every move."""

    @abstractmethod
    def start_move(self, joints: Real) -> None:
        """Start a move that is straight in joint space, within the machine's `joint_speed` and `ramp`.

        Parameters
        ----------
        joints : (J,) array
            The goal, in radians or metres.
        """

    def why_no_flight(self) -> str:
        """Say why it cannot measure on the fly. A driver that has `start_flight` returns "".

        Returns
        -------
        str
            The cause, in words.
        """
        return f"its driver, {type(self).__name__}, does not report timed positions at a chosen speed"

    def start_flight(self, joints: Real, share: float) -> None:
        """As `start_move`, but slower. Until it has ended, `state` must give the joints as measured on the way.

        Parameters
        ----------
        joints : (J,) array
            The goal, in radians or metres.
        share : float
            Of the machine's `joint_speed`, over 0 and at most 1. The acceleration is that of any move.
        """
        raise NotImplementedError(self.why_no_flight())

    def end_flight(self) -> None:  # noqa: B027
        """Put back any setting that `start_flight` changed. The move has ended, or has been halted."""

    @abstractmethod
    def halt(self) -> None:
        """Brake now, along the move's line, and forget the move. Harmless when idle."""

    @abstractmethod
    def close(self) -> None:
        """Drop the link. Harmless when it is closed or lost."""
