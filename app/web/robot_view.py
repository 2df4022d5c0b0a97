"""Robot: where the positioner is, moving it by hand, and the alignment."""

from functools import partial

import numpy as np
from nicegui import ui

from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.units import MM, in_mm
from nearfar.devices.motion.alignment import poor_fit
from nearfar.web.axis_controls import AxisControls
from nearfar.web.calibration_panel import CalibrationPanel
from nearfar.web.fields import BadFields, Field, as_text
from nearfar.web.pendant import Pendant
from nearfar.web.station import Station
from nearfar.web.widgets import CellView, Changes, ClearCellDialog, Form, Notes, box, button, panel, readout

STEPS = (
    Field("shift", "Step", "mm", default="5", most=200),
    Field("turn", "Turn", "deg", default="5", most=90),
)
TARGET = (
    Field("position", "Tip x, y, z", "mm", (3,), "0, 0, 150", above=-1e5),
    Field("polarisation", "Polarised along", "", (3,), "0, 1, 0", above=-2, most=1),
    Field("look", "Looking along", "", (3,), "0, 0, -1", above=-2, most=1),
)
MARK = Field("mark", "Mark x, y, z", "mm", (3,), "0, 0, 0", above=-1e5)


class RobotView:
    def __init__(self, station: Station, pendant: Pendant, clear_cell: ClearCellDialog) -> None:
        self._station, self._pendant, self._clear_cell = station, pendant, clear_cell
        self._changed, machine = Changes(), station.lab.robot.machine
        self._steps, self._target, self._mark = Form(), Form(), Form()
        self._has_arm = station.lab.config.positioner.has_arm
        axes = AxisControls(station, pendant, clear_cell)
        self._axes, self._movers = axes, axes.movers
        with box("view", "grid-template-columns: 420px 1fr 330px"):
            with box("stack scroll"):
                with panel("Probe, in the range frame"):
                    with box("fields"):
                        self._position = [readout(f"{axis} (mm)") for axis in "xyz"]
                    self._orientation = ui.label().classes("faint")
                with panel("Jog, in the range frame" if self._has_arm else "Jog"):
                    self._steps.add(STEPS, 2)
                    if self._has_arm:
                        self._build_jog()
                    if machine.axes:
                        axes.build_jog(self._steps)
                with panel("Go to", "grow"):
                    (self._build_target if self._has_arm else axes.build_target)()
                    self._outcome = Notes()
            with box("stack"):
                self._cell = CellView(station, "grow")
                with panel("Calibration", "flex-none") as line:
                    self._calibration = CalibrationPanel(station, clear_cell, line)
            with box("stack"):
                with (
                    panel("Joints" if self._has_arm else "Axes", "flex-none"),
                    box("fields", f"--across: {2 if machine.axes else 3}"),
                ):
                    self._joints = [readout(label) for label in machine.readouts(machine.limits[:, 0])]
                if self._has_arm:
                    with panel("Frame alignment", "grow scroll"):
                        self._build_alignment()
                if machine.axes:
                    with panel("Zeros", "flex-none" if self._has_arm else "grow scroll"):
                        axes.build_homing()
                        axes.build_zeros()

    def _build_target(self) -> None:
        self._target.add(TARGET)
        with box("line"):
            self._movers.append(button("Go to pose", lambda: self._clear_cell.then(self._go), main=True))
            self._movers.append(button("Park", lambda: self._clear_cell.then(self._pendant.park)))

    def _build_jog(self) -> None:
        with box("fields", "--across: 4"):
            for i, axis in enumerate("xyz"):
                for turning, sign in ((False, -1), (False, 1), (True, -1), (True, 1)):
                    text = ("\N{MINUS SIGN}", "+")[sign > 0] + (f"R{axis}" if turning else axis)
                    jog = partial(self._jog, sign * np.eye(3)[i], turning)
                    self._movers.append(button(text, partial(self._clear_cell.then, jog)))

    def _build_alignment(self) -> None:
        ui.label(
            "Bring the probe's tip on to three or more marks whose places in the range frame you know, "
            "and record each."
        ).classes("faint prose")
        self._mark.add([MARK], 1)
        with box("line"):
            self._movers.append(button("Record", lambda: self._pendant.touch(self._mark.read()["mark"])))
            button("Forget all", self._pendant.forget)
        self._fit = Notes()
        self._write = button("Write to range.toml", self._save)

    def refresh(self) -> None:
        station, pose = self._station, self._pendant.pose
        for control in self._movers:
            control.set_enabled(station.phase == "idle" and pose is not None)
        if self._axes.home:
            self._axes.home.set_enabled(station.phase == "idle")
        self._calibration.refresh()
        state = station.state
        position = [] if pose is None else pose.position[0] / MM
        joints = list(station.lab.robot.machine.readouts(state.joints).values()) if state else []
        for labels, values in ((self._position, position), (self._joints, joints)):
            for i, label in enumerate(labels):
                label.text = f"{values[i]:z.2f}" if len(values) else "-"
        if pose is not None:
            p, n = (as_text((v[0].round(3) + 0.0).tolist()) for v in (pose.polarisation, pose.look))
            self._orientation.text = f"Polarised along ({p}), looking along ({n})"
        self._outcome.show(
            bad=[station.link_fault, state.fault if state else "", station.message if station.failed else ""],
            warning=["Jogging is off during a scan." if station.in_scan else ""],
        )
        if self._has_arm and self._changed("marks", self._pendant.marks.tolist()):
            self._show_fit()

    async def draw(self) -> None:
        machine = self._station.lab.robot.machine
        await self._cell.show(machine, machine)

    def _show_fit(self) -> None:
        marks = [f"Mark {i}: {in_mm(row[:3])}" for i, row in enumerate(self._pendant.marks, 1)]
        try:
            frames, misses = self._pendant.fit()
        except InputError as fault:
            self._fit.show(good=marks, warning=[str(fault) if marks else ""])
            self._write.disable()
            return
        marks = [f"{text}, missed by {in_mm(miss)}" for text, miss in zip(marks, misses, strict=True)]
        found = [f"{key} = {value}" for key, value in frames.items()]
        self._fit.show(good=marks + found, bad=[poor_fit(misses)])
        self._write.set_enabled(not poor_fit(misses))

    def _jog(self, along: np.ndarray, turning: bool) -> None:
        steps = self._steps.read()
        self._pendant.jog(along * steps["shift"] * (not turning), along * steps["turn"] * turning)

    def _go(self) -> None:
        values = self._target.read()
        try:
            pose = Poses.of(**values)
        except InputError as fault:
            cause = getattr(fault, "cause", str(fault))
            self._target.explain(problem := {"look" if "(nx" in cause else "polarisation": cause})
            raise BadFields(problem) from None
        self._pendant.go_to(pose)

    def _save(self) -> None:
        ui.notify(
            f"Wrote the base frame to {self._pendant.write()}. Start nearfar again to use it.",
            type="positive",
        )
