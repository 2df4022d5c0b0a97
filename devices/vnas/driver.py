"""What nearfar needs from a network analyser."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.units import in_ghz

Parameter: TypeAlias = Literal["S21", "S12", "S11"]
MAX_POINTS, MAX_AVERAGES = 100_001, 65_536  # chosen, as large analysers allow
MIN_FREQUENCY = 5e3  # Hz; chosen, above any frequency that was meant in GHz
POINT_TIME, OVERHEAD = 1.2, 0.01  # over the IF bandwidth, and seconds to retrace or transfer; rough estimates


@dataclass(frozen=True)
class Sweep:
    """The settings of a linear sweep.

    Parameters
    ----------
    start_frequency, stop_frequency : float
        In Hz. A single point is at the start frequency.
    points : int
        How many frequencies, in equal steps.
    if_bandwidth : float
        In Hz.
    power : float
        Of the source, in dBm.
    averages : int
        How many sweeps are averaged for each trace.
    parameter : {"S21", "S12", "S11"}
        What is measured. S11 is for a one-port scan.
    second_port : {0, 3, 4}
        The analyser's port that takes the other polarisation of a dual-polarised probe, or 0 for none.
        Each sweep then gives S31 or S41 as well as S21.

    Examples
    --------
    >>> Sweep(10e9, 12e9, points=3).frequencies.tolist()
    [10000000000.0, 11000000000.0, 12000000000.0]
    """

    start_frequency: float = 26.5e9
    stop_frequency: float = 40e9
    points: int = 28
    if_bandwidth: float = 1e3
    power: float = 0.0
    averages: int = 1
    parameter: Parameter = "S21"
    second_port: int = 0

    def __post_init__(self) -> None:
        start, stop = self.start_frequency, self.stop_frequency
        if not (0 < start < np.inf and 0 < stop < np.inf):
            raise InputError(f"frequencies must be positive, not {in_ghz([start, stop])}")
        if start < MIN_FREQUENCY:
            raise InputError(f"a sweep cannot start at {start:g} Hz: in Python, frequencies are in Hz")
        if start > stop:
            raise InputError(f"the frequencies are reversed: from {in_ghz(start)} to {in_ghz(stop)}")
        if self.points not in range(1, MAX_POINTS + 1):
            raise InputError(f"a sweep has 1 to {MAX_POINTS} points, not {self.points}")
        if start == stop and self.points > 1:
            raise InputError(f"{self.points} points need a stop frequency above the start")
        if not 0 < self.if_bandwidth < np.inf:
            raise InputError(f"the IF bandwidth must be positive, not {self.if_bandwidth}")
        if not np.isfinite(self.power):
            raise InputError(f"the power must be a number, not {self.power}")
        if self.averages not in range(1, MAX_AVERAGES + 1):
            raise InputError(f"averages must be 1 to {MAX_AVERAGES}, not {self.averages}")
        if self.parameter not in get_args(Parameter):
            raise InputError(f"the parameter must be S21, S12 or S11, not {self.parameter}")
        if self.second_port not in (0, 3, 4):
            raise InputError(f"the second port must be 3 or 4, or 0 for none, not {self.second_port}")
        if self.second_port and self.parameter != "S21":
            raise InputError(f"a second port goes with S21, not with {self.parameter}")

    @property
    def frequencies(self) -> Real:
        """In Hz."""
        return np.linspace(self.start_frequency, self.stop_frequency, int(self.points))

    @property
    def duration(self) -> float:
        """An estimate of the seconds that one averaged trace takes, with retrace and transfer."""
        return self.averages * (POINT_TIME * self.points / self.if_bandwidth + OVERHEAD) + OVERHEAD


class VNADriver(ABC):
    """One analyser, or any other receiver. Subclass it to add one: see docs/how-to/receivers.md.

    Failures are `InstrumentError`s that say what happened. Calls never overlap, except for `interrupt`.

    Attributes
    ----------
    simulated : bool
        Whether no real instrument is read.
    magnitude_only : bool
        Whether it has no phase. Its runs then become scans of magnitudes.
    dual_polarised : bool
        Whether it can measure `Sweep.second_port` too.
    """

    simulated = False
    magnitude_only = False
    dual_polarised = False

    def check_sweep(self, sweep: Sweep) -> None:
        """Raise `InputError` if this kind of receiver can never make the sweep. Nothing is sent to it.

        Parameters
        ----------
        sweep : Sweep
            As wanted.
        """
        if sweep.second_port and not self.dual_polarised:
            raise InputError("this receiver has one input, so it cannot take vna.second_port")
        if self.magnitude_only and sweep.parameter == "S11":
            raise InputError("a scan of S11 needs the phase, and this receiver measures magnitudes only")

    @abstractmethod
    def connect(self) -> str:
        """Open the link without changing anything.

        Returns
        -------
        str
            The make and model.
        """

    @abstractmethod
    def configure(self, sweep: Sweep) -> tuple[Sweep, Real]:
        """Take control, and apply the settings.

        Parameters
        ----------
        sweep : Sweep
            As wanted.

        Returns
        -------
        actual : Sweep
            As read back.
        frequencies : ndarray
            The instrument's own axis, in Hz.
        """

    @abstractmethod
    def measure(self) -> Complex:
        """Take one fresh, finished, fully averaged trace.

        Returns
        -------
        ndarray
            The complex S-parameter at each frequency, as a linear ratio with the time factor exp(+jwt).
            With a second port, two such rows. A receiver of magnitudes gives linear amplitudes.
        """

    def interrupt(self) -> None:  # noqa: B027
        """From any thread, make a `measure` that is under way fail soon. `release` or `close` comes next."""

    def now(self) -> float:
        """The time of the trace just taken. Drift is interpolated in it.

        Returns
        -------
        float
            Seconds since 1970.
        """
        return time.time()

    @abstractmethod
    def release(self) -> None:
        """Leave the instrument sweeping as `configure` found it. `configure` comes before the next trace."""

    @abstractmethod
    def close(self) -> None:
        """Release the instrument and drop the link. Harmless when it is closed or lost."""
