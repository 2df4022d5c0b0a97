"""The Robot tab's controls for a machine's named axes: jogging, going to values, homing, and finding the zeros."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nicegui import ui

from nearfar.runtime.motors import gcode_controllers, homing_question
from nearfar.web.fields import Field, choice
from nearfar.web.pendant import Pendant
from nearfar.web.station import Station
from nearfar.web.widgets import ClearCellDialog, Form, box, button, dialog

MINUS = "\N{MINUS SIGN}"


class AxisControls:
    """Each `build_` method adds to the panel that is open. `movers` are the buttons that need an idle range."""

    def __init__(self, station: Station, pendant: Pendant, clear_cell: ClearCellDialog) -> None:
        self._station, self._pendant, self._clear_cell = station, pendant, clear_cell
        # Not among the movers: those need a reading of the axes, and there is none before the homing.
        self.home: ui.button | None = None
        axes = station.lab.robot.machine.axes
        self._axes = [joint for joint in axes if not joint.by_hand]
        self._by_hand = len(self._axes) < len(axes)
        self._target, self._known, self._hand = Form(), Form(), Form()
        self.movers: list[ui.button] = []

    def build_jog(self, steps: Form) -> None:
        """`steps` holds the "shift" of a linear axis and the "turn" of a rotary one."""

        def jog(name: str, key: str, sign: int) -> None:
            self._pendant.jog_axis(name, sign * steps.read()[key])

        with box("fields", "--across: 4" if len(self._axes) > 1 else "--across: 2"):
            for joint in self._axes:
                for text, sign in ((MINUS, -1), ("+", 1)):
                    self._mover(
                        text + joint.name, partial(jog, joint.name, "turn" if joint.rotary else "shift", sign)
                    )

    def build_target(self) -> None:
        self._target.add(self._fields("stays"))
        with box("line"):
            self._mover("Go to values", lambda: self._pendant.go_to(_given(self._target)), main=True)
            self._mover("Park", self._pendant.park)
        if self._by_hand:
            with box("line"):
                self._hand.add([choice("angle", "Probe turned by hand to (deg)", ("0", "45", "90"))], 1)
                self._hand.inputs["angle"].classes("w-56")
                turned = button(
                    "It is there", lambda: self._pendant.turned(float(self._hand.read()["angle"]))
                )
                self.movers.append(turned)

    def build_homing(self) -> None:
        """Only for axes that nearfar can home. It asks every time, since the path is not checked."""
        if not (controllers := gcode_controllers(self._station.lab.robot)):
            return

        async def home() -> None:
            if await question:
                await self._clear_cell.then(self._station.home)

        with dialog(384) as question:
            for controller in controllers:
                ui.label(homing_question(controller)).classes("warning prose")
            with box("line self-end"):
                button("Cancel", lambda: question.submit(False))
                button("Yes, home them", lambda: question.submit(True), main=True)
        self.home = button("Home the axes", home, "home")

    def build_zeros(self) -> None:
        ui.label("Bring the axes to where you know their true values, and type those.").classes("faint prose")
        self._known.add(self._fields("as it is"), 2)
        self.movers.append(button("Write the zeros to range.toml", self._write))

    def _write(self) -> None:
        path = self._pendant.write_zeros(_given(self._known))
        ui.notify(f"Wrote the zeros to {path}. Start nearfar again to use them.", type="positive")

    def _fields(self, blank: str) -> list[Field]:
        return [Field(joint.name, joint.name, joint.unit, blank=blank, above=-1e5) for joint in self._axes]

    def _mover(self, text: str, command: Callable[[], Any], main: bool = False) -> None:
        self.movers.append(button(text, partial(self._clear_cell.then, command), main=main))


def _given(form: Form) -> dict[str, float]:
    return {name: value for name, value in form.read().items() if value is not None}
