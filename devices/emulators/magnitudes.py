"""A spectrum analyser and a power meter on a loopback socket, each of which gives a careless client old data."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.units import db10
from nearfar.devices.emulators.scpi import Commands, SCPIError, boolean, choice
from nearfar.devices.emulators.scpi_server import SCPIEmulator
from nearfar.devices.emulators.vna_channel import BANDWIDTHS
from nearfar.devices.vnas.driver import Sweep

# All chosen: like a real instrument's, but no one model's.
TOP_FREQUENCY = 110e9  # Hz
NOISE_DENSITY = 1e-17  # mW/Hz, of the analyser
TRACE_POINTS = 401
SENSOR_SLOPE = 0.02e-9  # dB/Hz: what the meter gets wrong when it is told another frequency than the tone's


class ToneInstrument(Commands):
    """What both share. A measurement that was started ends only when the client waits for it."""

    identity = ""

    def __init__(self, received: Callable[[], float], tone: float) -> None:
        super().__init__()
        self._received, self.tone = received, tone
        self.state: dict[str, Any] = {}
        self.sweeps = self.traces_read = 0
        self._started = False
        self.add(
            {
                "*IDN?": lambda _: self.identity,
                "*CLS": lambda _: self.errors.clear(),
                "*WAI": lambda _: self.wait(),
                "*OPC?": lambda _: self.wait() or "1",
                "SYSTem:ERRor[:NEXT]?": self._next_error,
                "ABORt#": self._abort,
                "INITiate#[:IMMediate]": self._initiate,
            }
        )
        self.setting("INITiate#:CONTinuous", "continuous", boolean, True)
        self.setting("TRIGger#[:SEQuence]:SOURce", "source", "IMMediate EXTernal BUS", "IMM")
        self.build()

    def build(self) -> None:
        """Add the instrument's own commands."""

    def complete(self) -> None:
        """Finish one measurement."""

    def received(self) -> float:
        """The tone's power now, in mW."""
        self.sweeps += 1
        return self._received()

    def wait(self) -> Any:
        started, self._started = self._started, False
        if started and self.state["source"] == "IMM":
            self.complete()

    def setting(self, header: str, key: str, kind: Any, initial: Any, **coupled: Any) -> None:
        """A command and its query. `kind` parses the argument, or lists its words. The command also sets `coupled`."""

        def write(_: int, word: str, *rest: str) -> None:
            self.state |= {key: choice(word, kind) if isinstance(kind, str) else kind(word), **coupled}

        def read(_: int) -> str:
            value = self.state[key]
            return f"{value:+.11E}" if isinstance(value, float) else str(value * 1)

        self.state[key] = initial
        self.add({header: write, f"{header}?": read})

    def _initiate(self, _: int) -> None:
        if self.state["continuous"]:
            raise SCPIError(-213, "Init ignored")
        self._started = True

    def _abort(self, _: int) -> None:
        self._started = False

    def _next_error(self, _: int) -> str:
        return '{},"{}"'.format(*self.errors.pop(0).args) if self.errors else '+0,"No error"'


def _frequency(word: str) -> float:
    return min(max(float(word), 0.0), TOP_FREQUENCY)


def _resolution(word: str) -> float:
    return float(BANDWIDTHS[abs(BANDWIDTHS - float(word)).argmin()])


class XSeries(ToneInstrument):
    """Left sweeping freely over a wide span, in dBmV, with its trace on maximum hold and frozen."""

    identity = "Keysight Technologies,N9030B,EMULATED,A.33.03"

    def build(self) -> None:
        self._random, self._trace = np.random.default_rng(0), np.full(TRACE_POINTS, 1e-6)
        self.setting("[SENSe:]FREQuency:CENTer", "centre", _frequency, 13e9)
        self.setting("[SENSe:]FREQuency:SPAN", "span", _frequency, 26e9)
        self.setting("[SENSe:]BANDwidth[:RESolution]", "resolution", _resolution, 3e5, coupled=False)
        self.setting("[SENSe:]BANDwidth[:RESolution]:AUTO", "coupled", boolean, True)
        self.setting("[SENSe:]SWEep:TIME:AUTO", "timed", boolean, True)
        self.setting("TRACe#:TYPE", "type", "WRITe AVERage MAXHold MINHold", "MAXH", updating=True)
        self.setting("TRACe#:UPDate[:STATe]", "updating", boolean, False)
        self.setting("UNIT:POWer", "unit", "DBM DBMV", "DBMV")
        self.setting("FORMat[:TRACe][:DATA]", "format", "ASCii", "ASC")
        self.add({"[SENSe:]SWEep:TIME?": lambda _: "+1.0E-02", "TRACe[:DATA]?": self._data})

    def complete(self) -> None:
        state, old = self.state, self._trace
        offsets = state["centre"] + state["span"] * np.linspace(-0.5, 0.5, TRACE_POINTS) - self.tone
        # A Gaussian filter, 3 dB down at its edges.
        response = 0.5 ** (2 * offsets / state["resolution"]) ** 2
        noise = self._random.exponential(NOISE_DENSITY * state["resolution"], TRACE_POINTS)
        new: Real = self.received() * response + noise
        kept = {
            "WRIT": new,
            "AVER": (old + new) / 2,
            "MAXH": np.maximum(old, new),
            "MINH": np.minimum(old, new),
        }
        self._trace = kept[state["type"]] if state["updating"] else old

    def _data(self, _: int, name: str) -> str:
        choice(name, "TRACE1")
        # 1 mW in 50 ohms is 224 mV.
        levels = db10(self._trace) + (46.99 if self.state["unit"] == "DBMV" else 0)
        self.traces_read += 1
        self.complete() if self.state["continuous"] else self.wait()  # just too late for this reply
        return ",".join(f"{level:+.6E}" for level in levels)


class PSeries(ToneInstrument):
    """Left running freely in dBm. Without its trigger delay, a trigger adds one reading to a moving average."""

    identity = "Agilent Technologies,N1911A,EMULATED,A1.05.08"

    def build(self) -> None:
        self._filter: list[float] = [1e-6]
        self.setting("[SENSe#:]FREQuency[:CW]", "frequency", _frequency, 50e6)
        self.setting("[SENSe#:]AVERage[:STATe]", "averaging", boolean, True)
        self.setting("[SENSe#:]AVERage:COUNt", "count", lambda word: min(int(word), 1024), 4, automatic=False)
        self.setting("[SENSe#:]AVERage:COUNt:AUTO", "automatic", boolean, True)
        self.setting("TRIGger#[:SEQuence]:DELay:AUTO", "settling", boolean, False)
        self.setting("UNIT#:POWer", "unit", "DBM W", "DBM")
        self.setting("FORMat[:READings][:DATA]", "format", "ASCii", "ASC")
        self.add({"FETCh#[:SCALar][:POWer:AC]?": self._fetch, "READ#[:SCALar][:POWer:AC]?": self._read})

    def complete(self) -> None:
        length = self.state["count"] if self.state["averaging"] else 1
        self._filter += [self.received() for _ in range(length if self.state["settling"] else 1)]
        del self._filter[:-length]

    def _fetch(self, _: int) -> str:
        self.wait()
        power = np.mean(self._filter) * 10 ** (SENSOR_SLOPE * (self.state["frequency"] - self.tone) / 10)
        self.traces_read += 1
        if self.state["continuous"]:
            self.complete()
        return f"{power / 1e3 if self.state['unit'] == 'W' else db10(power):+.8E}"

    def _read(self, window: int) -> str:
        self._initiate(window)
        return self._fetch(window)


INSTRUMENTS = {"spectrum-analyser": XSeries, "power-meter": PSeries}


class MagnitudeEmulator(SCPIEmulator):
    """A receiver of magnitudes, with a source of one tone. Start it, or use it in a `with` block.

    Parameters
    ----------
    measure : callable
        Gives S21 for a `Sweep`, with the probe where it is now.
    kind : {"spectrum-analyser", "power-meter"}
        What it is.
    source : Sweep
        Its start frequency (Hz) and power (dBm) are the tone's, whatever the receiver is tuned to.
    port : int
        By default any free one.
    """

    def __init__(
        self, measure: Callable[[Sweep], Complex], kind: str, source: Sweep, *, port: int = 0
    ) -> None:
        if kind not in INSTRUMENTS:
            raise InputError(f"the receiver {kind!r} is not one of {', '.join(INSTRUMENTS)}")
        super().__init__(measure, port)
        tone = Sweep(source.start_frequency, source.start_frequency, 1, source.if_bandwidth, source.power)

        def received() -> float:
            return float(abs(self._sweep(tone)[0]) ** 2 * 10 ** (tone.power / 10))

        self._analyser, self._lock = INSTRUMENTS[kind](received, tone.start_frequency), threading.Lock()

    @property
    def sweeps(self) -> int:
        """How many readings it has taken, each of an average included."""
        return int(self._analyser.sweeps)
