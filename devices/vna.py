"""The vector network analyser as an ophyd device."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from ophyd import Component, Device, Kind, Signal
from ophyd.status import Status

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.errors import InstrumentError, NearfarWarning
from nearfar.analysis.core.units import db20
from nearfar.devices.signals import Reading
from nearfar.devices.vnas.driver import Sweep, VNADriver

ROUNDING = 1e-9  # relative; chosen, above the 12 digits of an analyser's replies


def trace_dims(name: str) -> list[str]:
    """The dimensions of the trace of the VNA called `name`. A second VNA has a frequency axis of its own."""
    return ["frequency" if name == "vna" else f"{name}_frequency", "re_im"]


class VNA(Device):
    """A vector network analyser, or any other receiver. Each trigger takes one trace.

    The settings are those of `Sweep`, and each is a signal: ``bps.mv(vna.points, 101)``. They reach the instrument
    together, when it is next staged, triggered or described, and then hold what it read back.

    Parameters
    ----------
    driver : VNADriver
        The analyser, real or simulated.
    sweep : Sweep, optional
        The first settings.
    name : str
        It starts each data key, as in ``vna_trace``.

    Attributes
    ----------
    trace
        The last trace as a linear ratio, (frequency, 2), with real and imaginary columns.
    second_trace
        The same from `Sweep.second_port`, if there is one.
    imbalance
        What the second port reads over the first, for the same field: dB, radians, and a delay in seconds.
        Runs record it, and it is divided out of their scans.
    level
        The magnitude of `trace` in mid-band, in dB.
    frequencies
        The instrument's own frequency axis, in Hz.
    """

    # Real and imaginary columns, because a complex array would be stored without its imaginary part.
    trace = Component(Reading)
    second_trace = Component(Reading, kind="omitted")
    level = Component(Reading, units="dB", kind="hinted", doc="The trace's magnitude in mid-band")
    frequencies = Component(Reading, units="Hz", kind="config")
    start_frequency = Component(Signal, kind="config")
    stop_frequency = Component(Signal, kind="config")
    points = Component(Signal, kind="config")
    if_bandwidth = Component(Signal, kind="config")
    power = Component(Signal, kind="config")
    averages = Component(Signal, kind="config")
    parameter = Component(Signal, kind="config")
    second_port = Component(Signal, kind="config")
    imbalance = Component(Signal, value=(0.0, 0.0, 0.0), kind="omitted")
    magnitude_only = Component(Signal, value=False, kind="config")
    identity = Component(Signal, value="", kind="config")

    def __init__(self, driver: VNADriver, sweep: Sweep | None = None, *, name: str = "vna") -> None:
        super().__init__(name=name, labels={"detectors"})
        self.driver = driver
        self.trace.dims = self.second_trace.dims = trace_dims(name)
        self.sweep = sweep or Sweep()
        self._applied: Sweep | None = None
        self._link = threading.RLock()
        self._worker = ThreadPoolExecutor(1, thread_name_prefix=name)

    @property
    def sweep(self) -> Sweep:
        """All the settings at once."""
        return Sweep(**{setting.name: getattr(self, setting.name).get() for setting in fields(Sweep)})

    @sweep.setter
    def sweep(self, sweep: Sweep) -> None:
        for name, value in asdict(sweep).items():
            kind = {"points": int, "averages": int, "second_port": int, "parameter": str}.get(name, float)
            getattr(self, name).put(kind(value))

    def apply(self) -> Real:
        """Bring the instrument in line with the settings, with a warning for each that it clamps or rounds.

        Returns
        -------
        ndarray
            Its frequency axis, in Hz.
        """
        with self._link:
            if (wanted := self.sweep) != self._applied:
                self.driver.check_sweep(wanted)
                if not self.identity.get():
                    self.identity.put(self.driver.connect())
                self._applied = None
                actual, axis = self.driver.configure(wanted)
                for name, value in asdict(actual).items():
                    asked = getattr(wanted, name)
                    unused = name == "stop_frequency" and actual.points == 1
                    same = value == asked if isinstance(value, str) else np.isclose(value, asked, ROUNDING)
                    if not (same or unused):
                        text = f"the VNA set {name} to {value}, not {asked}"
                        warnings.warn(text, NearfarWarning, stacklevel=2)
                self.sweep = self._applied = actual
                self.frequencies.update(np.asarray(axis, float))
                self.magnitude_only.put(bool(self.driver.magnitude_only))
                self.second_trace.kind = Kind.normal if actual.second_port else Kind.omitted
                self.imbalance.kind = Kind.config if actual.second_port else Kind.omitted
                for signal in (self.trace, self.second_trace):
                    if np.shape(signal.get()) != (len(axis), 2):
                        signal.update(np.zeros((len(axis), 2)))
            return self.frequencies.get()

    def release(self) -> None:
        """Hand the instrument back to its front panel."""
        self.driver.interrupt()
        with self._link:
            if self._applied:
                self._applied = None
                self.driver.release()

    def trigger(self) -> Status:
        """Start one fresh, fully averaged trace.

        Returns
        -------
        Status
            Done once `trace` holds it, or failed with the instrument's fault.
        """
        status = Status(self)

        def run() -> None:
            try:
                self.measure()
            except Exception as fault:
                status.set_exception(fault)
            else:
                status.set_finished()

        self._worker.submit(run)
        return status

    def measure(self) -> None:
        """Take one fresh, fully averaged trace, and wait for it. `read` then gives it."""
        with self._link:
            count, traces = len(self.apply()), np.atleast_2d(self.driver.measure())
        signals = [self.trace, self.second_trace] if self.second_port.get() else [self.trace]
        if traces.shape != (len(signals), count) or not np.isfinite(traces).all():
            each = " for each port" if len(signals) > 1 else ""
            raise InstrumentError(f"the VNA's trace is not {count} finite values{each}")
        now = self.driver.now()
        for signal, trace in zip(signals, abs(traces) if self.driver.magnitude_only else traces, strict=True):
            signal.update(np.column_stack([trace.real, trace.imag]).astype(float), now)
        self.level.update(float(db20(traces[0, count // 2])))

    def stage(self) -> list[Any]:
        """Take control of the instrument, and apply the settings.

        Returns
        -------
        list
            The devices that were staged.
        """
        self.apply()
        return super().stage()

    def unstage(self) -> list[Any]:
        """Put back the instrument's own settings.

        Returns
        -------
        list
            The devices that were unstaged.
        """
        self.release()
        return super().unstage()

    def describe(self) -> dict[str, Any]:
        """Apply the settings, and describe the readings.

        Returns
        -------
        dict
            The shape, `dims` and unit of each.
        """
        self.apply()
        return super().describe()

    def read_configuration(self) -> dict[str, Any]:
        """Apply the settings, and read them.

        Returns
        -------
        dict
            The value and time of each setting and of the frequency axis, with the units of `Sweep`.
        """
        self.apply()
        return super().read_configuration()

    def describe_configuration(self) -> dict[str, Any]:
        """Apply the settings, and describe them.

        Returns
        -------
        dict
            The type and shape of each.
        """
        self.apply()
        return super().describe_configuration()

    def close(self) -> None:
        """End any sweep, put back the instrument's own settings, and drop the link."""
        self.driver.interrupt()
        self._worker.shutdown()
        self.driver.close()
