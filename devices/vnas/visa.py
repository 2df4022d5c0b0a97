"""A real network analyser, over VISA."""

import re
from dataclasses import asdict

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.errors import InstrumentError
from nearfar.analysis.core.units import in_ghz
from nearfar.devices.vnas.dialects import SECOND_TRACE, TRACE, Dialect, named, recognise, same
from nearfar.devices.vnas.driver import Sweep
from nearfar.devices.vnas.link import LinkError
from nearfar.devices.vnas.linked import warn
from nearfar.devices.vnas.scpi import NOT_A_NUMBER, SWEEP_MARGIN, SCPIDriver

CORRECTION, TRACE_COUNT = "SENS1:CORR:STAT", "CALC1:PAR:COUN"


class VisaVNA(SCPIDriver):
    """Channel 1 of an analyser. `dialect` is by default chosen from *IDN?; the rest is as for `LinkedDriver`."""

    dual_polarised = True
    _key_to_check = "vna.dialect"
    _dialect: Dialect

    def __init__(
        self,
        address: str,
        *,
        library: str = "@py",
        dialect: str | None = None,
        retries: int = 2,
        timeout: float = 5.0,
    ) -> None:
        super().__init__(address, library=library, retries=retries, timeout=timeout)
        self._stated = named(dialect) if dialect else None
        self._selected = ""
        self._settled: dict[str, str] = {}  # as read back, which must hold after a reconnection too

    def configure(self, sweep: Sweep) -> tuple[Sweep, Real]:
        with self._busy:
            self._settled, absent = {}, self._absent
            configured = super().configure(sweep)
            if same(self._found[CORRECTION], "1") and not same(self._settled[CORRECTION], "1"):
                warn("this sweep switched the VNA's correction off: its calibration does not cover it")
            if self._offset is not None and not same(self._offset, self._dialect.offset[1]):
                warn("the VNA's frequency offset is on, and is left on: only frequency extenders need it")
            if unchecked := sorted(self._absent - absent - self._dialect.optional):
                warn(f"the VNA does not know {', '.join(unchecked)}: check that such settings are off")
            return configured

    def _recognise(self, identity: str) -> None:
        self._dialect = self._stated or recognise(identity)
        self._abort = self._dialect.abort

    def _may_lack(self, header: str) -> bool:
        return self._dialect.may_lack(header)

    def _apply(self, sweep: Sweep) -> tuple[Sweep, Real]:
        link, dialect = self._link(), self._dialect
        link.errors(*dialect.preamble)  # what is queued is not ours, or does not matter
        self._binary = bool(re.search(dialect.binary_on, self.address, re.IGNORECASE))
        stimulus = {
            "SENS1:FREQ:STAR": sweep.start_frequency,
            "SENS1:FREQ:STOP": sweep.frequencies[-1],
            "SENS1:SWE:POIN": sweep.points,
            "SENS1:BWID": sweep.if_bandwidth,
            dialect.power.format(port=sweep.parameter[2]): sweep.power,
            "SENS1:AVER:COUN": sweep.averages,
        }
        formats = {"FORM:DATA": dialect.binary, "FORM:BORD": "SWAP"} if self._binary else {"FORM:DATA": "ASC"}
        modes = {**dialect.settings, "SENS1:AVER": "1" if sweep.averages > 1 else "0", **formats}
        prepared = dialect.processing | dialect.arm
        headers = [CORRECTION, *prepared, *stimulus, *modes]

        # All are noted before any is changed, since one can move another.
        if not self._found:
            self._found, self._selected = self._read_all([CORRECTION]), ""
        self._selected = self._selected or (self._read(dialect.selected) or "").lstrip("+")
        self._select_borrowed()
        self._found |= self._read_all([header for header in headers if header not in self._found])

        for header, value in prepared.items():
            self._set(header, value)
        for header, number in stimulus.items():
            self._set(header, f"{number:.15g}", may_clamp=True)
        actual = _as_sweep(sweep, self._read_all(list(stimulus)))
        modes = {header: value.format(**asdict(actual)) for header, value in modes.items()}
        for header, value in modes.items():  # after the power, since one of them turns the source on
            self._set(header, value)
        self._ours = self._define_traces(actual)

        settled = self._read_all(headers)
        for header, value in (self._settled or prepared | modes).items():
            if header in settled and not same(settled[header], value):
                when = " after reconnecting" if self._settled else ""
                raise InstrumentError(f"the VNA's {header} is {settled[header]}{when}, and should be {value}")
        axis = self._array(dialect.ours, dialect.axis, int(float(settled["SENS1:SWE:POIN"])))
        stated = float(self._read(dialect.sweep_time) or 0) if dialect.sweep_time else 0.0
        self._wait = SWEEP_MARGIN * max(actual.duration, stated * actual.averages)
        self._settled, self._offset = settled, self._read(dialect.offset[0])
        return actual, axis

    def _define_traces(self, sweep: Sweep) -> list[str]:
        """Add what traces the sweep needs. Returns the name or number of each port's, as `select` takes it."""
        dialect, second = self._dialect, f"S{sweep.second_port}1"
        if dialect.define:
            self._delete_traces()
            self._send(dialect.define.format(name=TRACE, parameter=sweep.parameter))
        if not sweep.second_port:
            return [dialect.ours]
        if dialect.define:
            self._send(dialect.define.format(name=SECOND_TRACE, parameter=second))
            return [dialect.ours, f"'{SECOND_TRACE}'"]
        # One more after the user's, which goes again when their count is put back.
        if TRACE_COUNT not in self._found:
            self._found |= self._read_all([TRACE_COUNT])
        number = str(int(float(self._found[TRACE_COUNT])) + 1)
        self._set(TRACE_COUNT, number)
        self._send(f"CALC1:PAR{number}:DEF {second}")
        self._send(dialect.select.format(number))
        for header, value in dialect.processing.items():
            self._set(header, value)
        self._select_borrowed()
        return [dialect.ours, number]

    def _select_borrowed(self) -> None:
        """Commands for a trace's own settings act on the selected trace."""
        if not self._dialect.define:
            self._send(self._dialect.select.format(self._dialect.ours))

    def _delete_traces(self) -> None:
        for name in (TRACE, SECOND_TRACE):
            self._link().errors(f"CALC1:PAR:DEL '{name}'")  # an error says only that there is none

    def _array(self, trace: str, query: str, count: int) -> Real:
        values = self._link().numbers(self._dialect.select.format(trace), query, binary=self._binary)
        if errors := self._link().errors():
            raise LinkError(f"it reports {', '.join(errors[:3])}")
        if len(values) != count or not (abs(values) < NOT_A_NUMBER).all():
            raise LinkError(f"the reply to {query} is not {count} measured values")
        return values

    def _trace(self) -> Complex:
        dialect = self._dialect
        for i in range(self._actual.averages if dialect.trigger_each_average else 1):
            self._await_sweep("" if i else "SENS1:AVER:CLE", dialect.trigger, wait=self._wait)
        values = np.array(
            [self._array(one, dialect.trace.format(one), 2 * len(self._axis)) for one in self._ours]
        )
        traces = values.view(complex)[:, : self._actual.points]
        return traces if self._actual.second_port else traces[0]

    def _restore(self) -> None:
        self._link()
        refused = []
        if self._dialect.define:
            self._delete_traces()
            refused += self._reselect()
        self._select_borrowed()
        refused += self._put_back()  # the correction last, once its own sweep is back
        refused += self._reselect()
        self._found = {}
        if refused:
            warn(f"not all of the VNA's own settings were put back: {'; '.join(refused)}")

    def _reselect(self) -> list[str]:
        """Select the user's trace again, once. Returns the VNA's errors."""
        command = self._dialect.select.format(self._selected) if self._selected.strip("'\"") else ""
        errors, self._selected = self._link().errors(command), ""
        return errors


def _as_sweep(wanted: Sweep, replies: dict[str, str]) -> Sweep:
    """The stimulus as read back. Where a single point is not allowed, the first of several serves."""
    try:
        start, stop, points, bandwidth, power, averages = map(float, replies.values())
        if wanted.points == 1:
            stop, points = max(start, wanted.stop_frequency), 1
        ports = wanted.parameter, wanted.second_port
        return Sweep(start, stop, int(points), bandwidth, power, int(averages), *ports)
    except ValueError as fault:
        band = in_ghz([wanted.start_frequency, wanted.stop_frequency])
        raise InstrumentError(f"the VNA cannot make this sweep ({band}): it reads back {replies}") from fault
