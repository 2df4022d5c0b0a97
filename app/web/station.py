"""The range as every open page shares it: what it is doing, what is queued, and the thread that does it."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal, TypeAlias

from bluesky.run_engine import TransitionError
from bluesky.utils import RunEngineInterrupted

from nearfar.analysis.core.errors import InputError, InstrumentError
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.evaluation.verdict import Calibration
from nearfar.devices import VNA
from nearfar.devices.motion.driver import MachineState
from nearfar.devices.motion.machine import Machine
from nearfar.devices.motion.planner import CheckedPath
from nearfar.plans import Preflight, calibrate, checked_scan
from nearfar.plans.calibration import Guide
from nearfar.plans.fitting import kinds_made
from nearfar.runtime.health import Verdict, check_up
from nearfar.runtime.range import Range
from nearfar.runtime.stored_scans import read_calibration
from nearfar.store.runs import Run
from nearfar.web.latest import Latest, explain
from nearfar.web.progress import Progress
from nearfar.web.scan_form import ScanRequest, defaults

Phase: TypeAlias = Literal["idle", "checking", "moving", "planning", "scanning", "paused"]
POLL, RETRY = 0.2, 5.0  # seconds between readings of the arm, and after one that failed
KEPT_WARNINGS = 20


def _suited_to(machine: Machine, vna: VNA) -> dict[str, str]:
    """The values that the machine's build decides, and a kind of scan where there is no surface to choose."""
    kinds = kinds_made(machine)
    no_choice = len(kinds) == 1 or vna.sweep.parameter == "S11" or vna.driver.magnitude_only
    form = {"kind": kinds[0].name} if kinds and no_choice else {}
    for kind in kinds:
        for p in kind.parameters:
            if p.name in machine.fixed:
                form[f"{kind.name}.{p.name}"] = replace(p, default=machine.fixed[p.name]).default_text
    return form


class Station:
    """One task at a time, on a thread of its own. A command returns at once, or raises `InputError`.

    Attributes
    ----------
    form, poses
        The set-up form's text, and the uploaded pose table.
    queue, queue_running
        The scans that wait, and whether each begins when the one before has ended well.
    message, failed, warnings
        The outcome of the last task, and its warnings.
    calibration, stage
        The verdict of the last calibration, and what one that is under way is doing.
    state, link_fault
        The latest reading of the arm, and why there is none.
    cleared
        Whether someone has said that the cell is clear, without which a real arm does not move.
    """

    def __init__(self, lab: Range) -> None:
        self.lab, self.form = lab, defaults(lab.config) | _suited_to(lab.robot.machine, lab.vna)
        self.poses: Poses | None = None
        self.phase: Phase = "idle"
        self.queue: list[ScanRequest] = []
        self.queue_running, self.cleared = False, lab.robot.simulated
        self.progress, self.tasks_done = Progress(), 0
        self.message, self.failed = "", False
        self.warnings: list[str] = []
        self.verdicts: list[Verdict] = []
        self.calibration: Calibration | None = None
        self.stage = ""
        self.state: MachineState | None = None
        self.link_fault = ""
        self._lock = threading.RLock()
        self._halted, self._go_on, self._closed = threading.Event(), threading.Event(), threading.Event()
        self._aborted = False
        self._preview = Latest[Preflight](overtake=True)  # a half-typed size can ask for minutes of planning
        self._worker: threading.Thread | None = None
        self._watcher = threading.Thread(target=self._watch, name="arm watcher", daemon=True)
        lab.robot.confirm = lambda question: self.cleared
        lab.RE.subscribe(lambda name, doc: self.progress(name, doc))
        self._watcher.start()

    @property
    def in_scan(self) -> bool:
        return self.phase in ("planning", "scanning", "paused")

    def request(self) -> ScanRequest:
        """What the form asks for now."""
        return ScanRequest.read(dict(self.form), self.lab, self.poses)

    def preview(self) -> Preflight | Exception | None:
        """The form's preflight, or what is wrong with the form; None while that is being worked out."""
        form, poses, state, fault = dict(self.form), self.poses, self.state, self.link_fault

        def rehearse() -> Preflight:
            request = ScanRequest.read(form, self.lab, poses)
            if state is None:
                raise InstrumentError(fault or f"the {self.lab.robot.machine.noun} has not answered yet")
            return request.rehearse(self.lab, state, self._preview.give_up)

        return self._preview.get((form, poses, self.tasks_done, state is None, fault), rehearse)

    def start(self, request: ScanRequest) -> None:
        self._begin("planning", lambda: self._scan(request))

    def resume_run(self, run: Run) -> None:
        """Measure what a stored scan still lacks."""

        def resume() -> str:
            self.progress = Progress(f"The rest of scan {run.scan_id}")
            return self._drive(lambda: self.lab.resume(run.uid))

        self._begin("planning", resume)

    def calibrate(self) -> None:
        """Measure the range's own errors, with the sweep, the AUT and the probe that the form describes."""
        lab, request = self.lab, self.request()
        guide: Any = {"event": Guide(lambda text: setattr(self, "stage", text))}

        def run() -> str:
            lab.vna.sweep, lab.robot.aut, lab.robot.probe = request.sweep, request.aut, request.probe
            self.progress, self.calibration = Progress("Calibration"), None
            try:
                message = self._drive(lambda: lab.RE(calibrate(lab.vna, lab.robot, md=request.md), guide))
            finally:
                self.stage = ""
            if not self._aborted:
                self.calibration = read_calibration(self.progress.start["uid"], lab.store)
            return message

        self._begin("planning", run)

    def enqueue(self, request: ScanRequest) -> None:
        with self._lock:
            self.queue.append(request)

    def dequeue(self, request: ScanRequest) -> None:
        with self._lock, suppress(ValueError):  # it has begun, or another tab has removed it
            self.queue.remove(request)

    def run_queue(self) -> None:
        with self._lock:
            if not self.queue:
                raise InputError("the queue is empty")
            if not self.in_scan:
                self.start(self.queue[0])
                del self.queue[0]
            self.queue_running = True

    def pause(self) -> None:
        """After the pose in hand."""
        if self.lab.RE.state == "running":
            self._halted.set()
            threading.Thread(target=self._pause_later, daemon=True).start()
        else:
            self.stop()

    def resume(self) -> None:
        with self._lock:
            if self.phase != "paused" or self._aborted:
                raise InputError("no scan is paused")
            self._halted.clear()
            self.phase = "scanning"
            self._go_on.set()

    def abort(self) -> None:
        """End the scan, and hold the queue. Its samples are kept."""
        with self._lock:
            self._aborted, self.queue_running = True, False
            self._go_on.set()
            self.stop()

    def stop(self) -> None:
        """Halt the arm now, whatever is busy. A scan is left paused."""
        self._halted.set()
        threading.Thread(target=self._insist, name="stop", daemon=True).start()

    def move(self, plan: Callable[[], CheckedPath]) -> None:
        """Follow the path that `plan` gives, among the AUT and the probe that the form describes."""

        def move() -> str:
            try:
                robot, request = self.lab.robot, self.request()
            except InputError as fault:
                raise InputError(f"correct the set-up form, which says what to avoid ({fault})") from None
            robot.aut, robot.probe = request.aut, request.probe
            path = plan()
            if self._halted.is_set():
                return "Stopped before the move began."
            robot.move(path)
            return ""

        self._begin("moving", move)

    def home(self) -> None:
        """Home the axes of the G-code controllers, on a path that is not checked."""

        def home() -> str:
            if self._halted.is_set():
                return "Stopped before the homing began."
            self.lab.home_axes()
            return "The axes are homed."

        self._begin("moving", home)

    def check(self) -> None:
        """Identify the instruments and take one sweep, without moving."""

        def check() -> str:
            self.verdicts = check_up(self.lab.robot, self.lab.vna)
            return ""

        self._begin("checking", check)

    def warn(self, text: str) -> None:
        self.warnings = list(dict.fromkeys([*self.warnings, text]))[-KEPT_WARNINGS:]

    def close(self) -> None:
        self._closed.set()
        self.abort()
        for thread in (self._worker, self._watcher):
            if thread:
                thread.join()

    def _begin(self, phase: Phase, task: Callable[[], str]) -> None:
        with self._lock:
            if self.phase != "idle" or self._closed.is_set():
                raise InputError(f"the range is busy ({self.phase})")
            if phase != "checking" and not self.cleared:
                raise InputError("nobody has confirmed that the cell is clear")
            self._halted.clear()
            self._go_on.clear()
            self.phase, self._aborted, self.message, self.failed = phase, False, "", False
            self.warnings = []
            self._worker = threading.Thread(target=self._work, args=(task,), name="station", daemon=True)
            self._worker.start()

    def _work(self, task: Callable[[], str]) -> None:
        try:
            message, failed = task(), False
        except Exception as fault:
            message, failed = explain(fault), True
        self._read_arm()
        with self._lock:
            self.queue_running &= bool(self.queue) and not (failed or self._halted.is_set())
            self.tasks_done += 1
            if not self.queue_running:
                self.message, self.failed, self.phase = message, failed, "idle"
                return
            # `_halted` is not cleared here, so that a Stop between two scans holds the second.
            self.phase, request = "planning", self.queue.pop(0)
            self._worker = threading.Thread(
                target=self._work, args=(lambda: self._scan(request),), daemon=True
            )
            self._worker.start()

    def _scan(self, request: ScanRequest) -> str:
        lab, self.progress = self.lab, Progress(request.title)
        checked = request.check(lab.vna, lab.robot)
        checked.check()
        return self._drive(lambda: lab.RE(checked_scan(lab.vna, lab.robot, checked, md=request.md)))

    def _drive(self, step: Callable[[], Any]) -> str:
        """Run the engine to the end of a plan, through any pauses."""
        engine = self.lab.RE
        while True:
            if (self._halted.is_set() or engine.state == "paused") and not self._wait_paused():
                if engine.state == "paused":
                    engine.abort("stopped by the user")
                return f"Aborted after {self.progress.done:,} samples, which are kept."
            self.phase = "scanning"
            try:
                step()
            except RunEngineInterrupted:
                if engine.state != "paused":
                    raise InstrumentError("the scan was stopped where it could not pause") from None
                step = engine.resume
            else:
                return f"Scan {self.progress.start['scan_id']} is complete."

    def _wait_paused(self) -> bool:
        """Whether the scan is to go on."""
        self.progress.pause()
        while True:
            with self._lock:
                if self._aborted:
                    return False
                self._go_on.clear()
                self.phase = "paused"
            self._go_on.wait()
            if not self._halted.is_set():
                return not self._aborted

    def _pause_later(self) -> None:
        with suppress(TransitionError):
            self.lab.RE.request_pause(defer=True)

    def _insist(self) -> None:
        """Until the task is at rest, since it may be just about to start the engine or a move."""
        self.lab.stop()
        while self._halted.is_set() and self.phase not in ("idle", "paused"):
            if self.phase == "moving" or self.lab.RE.state == "running":
                self.lab.stop()
            time.sleep(0.02)

    def _read_arm(self) -> None:
        try:
            self.state, self.link_fault = self.lab.robot.state(), ""
        except Exception as fault:
            self.state, self.link_fault = None, explain(fault)

    def _watch(self) -> None:
        self._read_arm()
        while not self._closed.wait(RETRY if self.link_fault else POLL):
            self._read_arm()
