"""The magics of the prompt: `%wa`, `%mov`, `%movr` and `%ct`."""

import shlex
from typing import Any

import numpy as np
from bluesky import plan_stubs as bps
from bluesky import preprocessors as bpp
from bluesky.utils import MsgGenerator, RunEngineInterrupted
from IPython.core.error import UsageError
from IPython.core.magic import Magics, line_magic, magics_class

from nearfar.analysis.core.errors import NearfarError
from nearfar.cli.output import print_table
from nearfar.runtime.range import Range

LONGEST_SHOWN = 9  # values of an array, as many as a pose has


@magics_class
class RangeMagics(Magics):
    """bluesky's magics, on the range's own engine. Its own use a second one, which would run beside a paused scan."""

    def __init__(self, shell: Any, lab: Range) -> None:
        super().__init__(shell)
        self._lab, self._names = lab, shell.user_ns

    @line_magic
    def wa(self, line: str) -> None:
        """Show where all motors are, or the devices with the labels given: `%wa`, `%wa detectors`."""
        devices = self._labelled(line or "motors")
        _print_readings(devices, {key: value for device in devices for key, value in device.read().items()})

    @line_magic
    def mov(self, line: str) -> None:
        """Move, in metres, with every check: `%mov robot.z 0.1`, `%mov robot (0, 0, 0.1)`."""
        self._run(bps.mv(*self._pairs(line)))

    @line_magic
    def movr(self, line: str) -> None:
        """Move by so much, in metres, with every check: `%movr robot.x 0.01`."""
        self._run(bps.mvr(*self._pairs(line)))

    @line_magic
    def ct(self, line: str) -> None:
        """Read all detectors once, or the devices with the labels given. Nothing is stored."""
        devices, readings = self._labelled(line or "detectors"), dict[str, Any]()

        def count() -> MsgGenerator[None]:
            for device in devices:
                if hasattr(device, "trigger"):
                    yield from bps.trigger(device, wait=True)
                readings.update((yield from bps.read(device)))

        self._run(bpp.stage_wrapper(count(), devices))
        _print_readings(devices, readings)

    def _run(self, plan: MsgGenerator[Any]) -> None:
        engine = self._lab.RE
        try:
            if engine.state != "idle":
                raise UsageError(f"a plan is {engine.state}: end it first, with RE.resume() or RE.abort()")
            with self._lab.lock:
                engine(plan)
        except RunEngineInterrupted:
            if engine.state == "paused":
                engine.abort("stopped by the user")
            raise UsageError("stopped") from None
        except Exception as fault:
            known = [cause for cause in (fault, fault.__cause__) if isinstance(cause, NearfarError)]
            if not known:
                raise
            raise UsageError(str(known[0])) from None
        finally:
            plan.close()

    def _pairs(self, line: str) -> list[Any]:
        """Devices and targets in turn. Spaces part them, except inside brackets."""
        words: list[str] = []
        for word in shlex.split(line, posix=False):
            if words and sum(map(words[-1].count, "([")) > sum(map(words[-1].count, ")]")):
                words[-1] += f" {word}"
            else:
                words.append(word)
        if not words or len(words) % 2:
            raise UsageError("give a motor and a position, or several such pairs: %mov robot.z 0.1")
        return [eval(word, self._names) for word in words]

    def _labelled(self, labels: str) -> list[Any]:
        found = {
            id(device): device
            for device in list(self._names.values())
            if isinstance(own := getattr(device, "_ophyd_labels_", None), set) and own & set(labels.split())
        }
        if not found:
            raise UsageError(f"no device has the label {labels!r}: try motors or detectors")
        return list(found.values())


def _print_readings(devices: list[Any], readings: dict[str, Any]) -> None:
    fields = {key: field for device in devices for key, field in device.describe().items()}
    rows = [
        (key, _shown(reading["value"]), fields[key].get("units") or "") for key, reading in readings.items()
    ]
    print_table(("name", "value", "unit"), rows, left=("name", "unit"))


def _shown(value: Any) -> str:
    array = np.asarray(value)
    if array.size > LONGEST_SHOWN or array.ndim > 1:
        return f"array of shape {array.shape}"
    if array.dtype.kind != "f":
        return str(value)
    return ", ".join(f"{number:.6g}" for number in array.ravel().round(12) + 0.0)
