"""The NanoVNA V2 and the LiteVNA, through scikit-rf. They sweep without end, and queue each point as it comes."""

from contextlib import suppress
from dataclasses import replace

import pyvisa
from skrf import Frequency
from skrf.vi.vna.nanovna.nanovna import OP, REG_ADDR, NanoVNAv2

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.units import in_ghz
from nearfar.devices.vnas.driver import Sweep
from nearfar.devices.vnas.link import LinkError
from nearfar.devices.vnas.scikit_rf import ScikitRFDriver

VARIANT = "2"  # what its firmware reports
RECORD = 32  # bytes of one point, in that firmware
RATIOS, FRONT_PANEL = 0, 2  # its data modes
# Hz; chosen, as the LiteVNA's. The firmware takes any frequency, and none can be read back.
TOP_FREQUENCY = 6.3e9
MOST_POINTS = 1024  # chosen, as the V2's; more would be left out without a word
POINT_TIME = 0.05  # seconds; chosen, some times what a point takes
# Milliseconds without a byte, after which an earlier link's points have all come; chosen, as two such points.
QUIET = 100


class NanoVNA(ScikitRFDriver):
    """Its power and IF bandwidth are left alone, and its data are never corrected."""

    model = NanoVNAv2

    def check_sweep(self, sweep: Sweep) -> None:
        super().check_sweep(sweep)
        if sweep.parameter == "S12":
            raise InputError("a NanoVNA measures S21 and S11, but not S12")
        if sweep.frequencies[-1] > TOP_FREQUENCY or sweep.points > MOST_POINTS:
            raise InputError(
                f"a NanoVNA takes at most {MOST_POINTS} points, up to {in_ghz(TOP_FREQUENCY)}, "
                f"and not {in_ghz(sweep.frequencies)}"
            )

    def _identify(self) -> str:
        self._resource.timeout = QUIET
        with suppress(pyvisa.VisaIOError):
            for _ in range(RECORD * MOST_POINTS):
                self._instrument.read_bytes(1)
        self._allow(0)
        if (variant := self._instrument.id) != VARIANT:
            raise LinkError(
                f"it is not a NanoVNA V2, but variant {variant}; the text protocol is not supported"
            )
        self._found = {"mode": str(FRONT_PANEL)}  # the constructor has already locked the screen
        return "NanoVNA V2"

    def _apply(self, sweep: Sweep) -> tuple[Sweep, Real]:
        self._open()
        self._found = {"mode": str(FRONT_PANEL)}
        # It steps in whole hertz, which scikit-rf's axis would not show.
        start, steps = round(sweep.start_frequency), sweep.points - 1
        stop = start + steps * round((sweep.frequencies[-1] - start) / max(steps, 1))
        self._instrument.write(OP.WRITE, REG_ADDR.RAW_SAMPLES_MODE, 1, RATIOS)
        self._instrument.write(OP.WRITE2, REG_ADDR.VALS_PER_FREQ, 2, 1)
        self._instrument.frequency = Frequency(start, stop, sweep.points, "Hz")
        self._allow(POINT_TIME * sweep.points)
        actual = replace(
            sweep, start_frequency=start, stop_frequency=stop if steps else max(stop, sweep.stop_frequency)
        )
        return actual, actual.frequencies

    def _sweep_once(self) -> Complex:
        analyser = self._instrument
        # Emptying the queue spares the point under way, which may have begun while the probe moved.
        analyser.clear_fifo()
        analyser.write(OP.READFIFO, REG_ADDR.VALS_FIFO, 1, 1)
        analyser.read_bytes(RECORD)
        s11, s21 = (network.s.ravel() for network in analyser.get_s11_s21())
        # scikit-rf leaves a point that never came at zero.
        if missing := int(((s11 == 0) & (s21 == 0)).sum()):
            raise LinkError(f"{missing} of its {len(s11)} points never came")
        return s11 if self._actual.parameter == "S11" else s21

    def _restore(self) -> None:
        self._open()
        self._instrument.write(OP.WRITE, REG_ADDR.RAW_SAMPLES_MODE, 1, int(self._found.pop("mode")))
