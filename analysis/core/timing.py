"""What is known of the clocks of a scan that was measured on the fly."""

from typing import NamedTuple


class Timing(NamedTuple):
    """In seconds.

    Attributes
    ----------
    delay
        How much later, by the positioner's clock, each value was measured than the receiver's clock says. The
        poses are corrected for it.
    delay_error
        The standard uncertainty of the delay.
    jitter
        The rms by which the delay differs from sweep to sweep.
    period
        From one sweep of a leg to the next.
    """

    delay: float
    delay_error: float
    jitter: float
    period: float
