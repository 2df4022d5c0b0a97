"""A whole range, put together from its configuration. Every front end starts here."""

import atexit
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from bluesky.utils import MsgGenerator

from nearfar.analysis.core.errors import InputError, StorageError
from nearfar.analysis.core.progress import unseen, working
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.evaluation.verdict import Calibration
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.analysis.pipeline import transform
from nearfar.analysis.stream.callbacks import LiveFarField, LiveResult
from nearfar.analysis.stream.documents import describe_setup, setup_of
from nearfar.config import RangeConfig, load_config
from nearfar.plans import calibrate, resume_scan
from nearfar.runtime.devices import Devices
from nearfar.runtime.engine import make_engine, pause_now
from nearfar.runtime.logbook import Logbook
from nearfar.runtime.metadata import MetadataFile
from nearfar.runtime.motors import gcode_controllers, home_controllers
from nearfar.runtime.stored_scans import keep_result, open_store, read_calibration, read_run, scan_documents
from nearfar.store.logfile import LogFile
from nearfar.store.store import Ref

LAST_PLOT_WAIT = 5.0  # seconds; chosen: a slower final result is not drawn before the prompt returns


class Range:
    """Made by `open_range`. Close it, or use it in a `with` block.

    Attributes
    ----------
    config : RangeConfig
        What it was made from.
    RE : bluesky.RunEngine
        The engine. `RE.md` lasts from one start to the next.
    robot, vna : Robot, VNA
        The ophyd devices.
    store : Store
        The stored runs.
    live : LiveFarField
        The live analysis: `live.result` is the latest, and `live.settings` are keywords for `transform`.
    logbook : Logbook
        `logbook.write(text)` adds a line to the data folder's log.
    lock, claim : RangeLock
        Two names for what keeps other processes off. `lock.take()` holds a simulated range between scans too.
    simulation : SimulatedRange
        The model that simulated instruments read.
    """

    def __init__(self, config: RangeConfig, yes: bool, plots: bool) -> None:
        self.config = config
        self._devices = devices = Devices(config, yes)
        self.robot, self.vna, self.simulation = devices.robot, devices.vna, devices.simulation
        self.lock = self.claim = devices.lock
        self.store = open_store(config)
        self.live = LiveFarField(
            history=lambda start: scan_documents(self.store, start["resumes"], start["uid"])
        )
        self.live.listen(self._keep)
        # The controllers that are being homed, which no move of the robot's covers.
        self._homing: list[Any] = []
        self._plot = None
        if plots:
            from nearfar.analysis.plots import LivePlot

            self._plot = LivePlot(self.live, self.store.folder / "live.png")
        self.RE = make_engine(
            self.robot,
            self._draw,
            scan_id_source=self._begin,
            md_normalizer=self._describe,
        )
        self.RE.subscribe(self.store.write)  # first, so that nothing sees a sample that is not on disk
        self.RE.subscribe(self.live)
        self._publisher = None
        if config.data.publish:
            from nearfar.runtime.broadcast import Broadcast

            self.RE.subscribe(publisher := Broadcast(config.data.publish))
            self._publisher = publisher
        self.RE.subscribe(lambda name, doc: self.lock.release(), "stop")
        self.RE.md["versions"]["nearfar"] = version("nearfar")
        self.logbook = Logbook(LogFile(self.store.folder), self.RE, repr(self))
        self.live.listen(self.logbook.note_result)
        self._metadata = MetadataFile(self.RE, self.store.folder / "metadata.json")
        atexit.register(self._metadata.save)

    @property
    def db(self) -> Any:
        """The `databroker.Broker` over the stored runs. It opens its index at the first look-up."""
        return self.store.db

    def scan(self, ref: Ref = "last") -> Scan:
        """Read a stored scan. A resumed one comes whole.

        Parameters
        ----------
        ref : int, str or Run, optional
            A scan id, the beginning of a uid, or "last".

        Returns
        -------
        Scan
            The samples, in metres and hertz in the range frame.
        """
        return read_run(ref, self.store)

    def transform(self, ref: Ref = "last", **settings: Any) -> Pattern:
        """Work out the far field of a stored scan, and keep it with the run.

        Parameters
        ----------
        ref : int, str or Run, optional
            A scan id, the beginning of a uid, or "last".
        **settings
            The keywords of `nearfar.analysis.transform`, such as `method`, `frequencies` (Hz), `probe` and
            `gate`. `nearfar.analysis.Settings` describes them all.

        Returns
        -------
        Pattern
            The far field.
        """
        pattern = transform(self.scan(ref), **settings)
        keep_result(self.store, ref, pattern)
        return pattern

    def resume(
        self, ref: Ref = "last", *, skip: bool = False, detectors: Any = None, per_step: Any = None, **md: Any
    ) -> str:
        """Measure what an interrupted scan still lacks.

        Parameters
        ----------
        ref : int, str or Run, optional
            A scan id, the beginning of a uid, or "last".
        skip : bool, optional
            Leave out poses that are now out of bounds, and record them as missing.
        detectors : list, optional
            More devices to read at each pose, as for `resume_scan`.
        per_step : callable, optional
            What to do at each pose, as for `resume_scan`.
        **md
            Added to the new run's start document, such as `operator` and `notes`.

        Returns
        -------
        str
            The new run's uid.
        """
        uids: Any = self.RE(self.resumption(ref, skip=skip, detectors=detectors, per_step=per_step), **md)
        return uids[0]

    def resumption(
        self, ref: Ref = "last", *, skip: bool = False, detectors: Any = None, per_step: Any = None
    ) -> MsgGenerator[str]:
        """Make the plan that `resume` runs, for a queue or a longer plan.

        Parameters
        ----------
        ref : int, str or Run, optional
            A scan id, the beginning of a uid, or "last".
        skip : bool, optional
            Leave out poses that are now out of bounds, and record them as missing.
        detectors : list, optional
            More devices to read at each pose, as for `resume_scan`.
        per_step : callable, optional
            What to do at each pose, as for `resume_scan`.

        Returns
        -------
        generator
            The plan, which returns the new run's uid.
        """
        if running := [run for run in self.store.parts(ref) if run.status == "running"]:
            raise InputError(f"scan {running[0].scan_id} is still running")
        start, now = next(scan_documents(self.store, ref))[1], self._simulated()
        then = setup_of(start).get("simulation", {})
        if changed := [key for key, text in then.items() if now.get(key, text) != text]:
            raise InputError(
                f"simulation.{changed[0]} has changed since scan {start.get('scan_id')}: "
                "resume it with the same range.toml"
            )
        earlier = scan_documents(self.store, ref)
        return resume_scan(self.vna, self.robot, earlier, skip=skip, detectors=detectors, per_step=per_step)

    def calibrate(
        self, *, position: Sequence[float] | None = None, rest: float = 30.0, **md: Any
    ) -> Calibration:
        """Measure the range's own errors at the top frequency, with the plan `nearfar.plans.calibrate`.

        Parameters
        ----------
        position : (x, y, z), optional
            A place in the AUT's beam, in metres in the range frame. By default it is on the boresight.
        rest : float, optional
            How long to watch the noise and the drift, in seconds.
        **md
            Added to the run's start document, such as `operator` and `notes`.

        Returns
        -------
        Calibration
            Print it for the verdict. `nearfar.write_calibration` puts its values into range.toml.
        """
        uids: Any = self.RE(calibrate(self.vna, self.robot, position=position, rest=rest), **md)
        return read_calibration(uids[0], self.store)

    def stop(self) -> None:
        """Halt the arm and pause any plan, from any thread. Then `RE.resume()` or `RE.abort()`."""
        for controller in self._homing:
            controller.halt()
        pause_now(self.RE, self.robot)

    def home_axes(self) -> None:
        """Home the axes of each GRBL or Marlin controller, after asking. Ctrl-C or `stop` halts them.

        Axes with `homing = false` do not move: they count from where they stand.
        """
        self._homing = gcode_controllers(self.robot)
        try:
            home_controllers(self._homing, self.robot.confirm or (lambda question: False))
        finally:
            self._homing = []
        self.logbook.write("the axes were homed")

    def save_metadata(self) -> None:
        """Write the changes to `RE.md` now. That is also done at each run, each prompt, and the end."""
        for key, text in self._metadata.save().items():
            self.logbook.write(f"RE.md[{key!r}] was deleted" if text is None else f"RE.md[{key!r}] = {text}")

    def close(self) -> None:
        """Halt the arm, hand back the instruments, and finish storing."""
        try:
            self._devices.close()
            self.save_metadata()
            self.live.wait()
            if self._publisher:
                self._publisher.close()
        finally:
            atexit.unregister(self._metadata.save)
            self.store.close()
            self.logbook.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self.RE.state == "paused":
                self.RE.abort("the range was closed")
        finally:
            self.close()

    def __repr__(self) -> str:
        robot, vna = self.config.whereabouts, self.config.vna.whereabouts
        return f"nearfar range: {self.robot.machine.name} ({robot}), VNA ({vna}), data in {self.store.folder}"

    def _begin(self, md: dict[str, Any]) -> int:
        self.save_metadata()
        self.lock.take()
        try:
            return self.store.next_scan_id()
        except StorageError:
            self.lock.release()
            raise

    def _describe(self, md: dict[str, Any]) -> dict[str, Any]:
        """Stock plans, too, record what their analysis needs."""
        robot = self.robot
        setup = md.get("nearfar") or describe_setup(
            robot.aut, robot.name, self.vna.name, robot.probe, robot.position_error
        )
        simulation = self._simulated() if self.vna.driver.simulated else {}
        calibration = self.config.calibration.model_dump(exclude_none=True)
        return {
            **md,
            "nearfar": {**robot.accuracy, **setup, "simulation": simulation, "calibration": calibration},
        }

    def _simulated(self) -> dict[str, str]:
        settings = self.config.simulation.model_dump(exclude={"real_time", "seed"})
        return {key: repr(value) for key, value in settings.items()}

    def _draw(self) -> None:
        if self._plot:
            ended = self.RE.state == "idle"
            if ended:
                self.live.wait(LAST_PLOT_WAIT)
            with unseen(not ended), working("drawing the live figure"):
                self._plot.refresh(force=ended)

    def _keep(self, result: LiveResult) -> None:
        if result.final and result.pattern:
            keep_result(self.store, result.uid, result.pattern)


def open_range(
    config: RangeConfig | str | Path | None = None, *, plots: bool = False, yes: bool = False
) -> Range:
    """Set up the instruments, the engine, the store and the live analysis. Nothing connects or moves yet.

    Parameters
    ----------
    config : RangeConfig, str or Path, optional
        A range.toml. By default the one that NEARFAR_CONFIG names, or else the simulated range.
    plots : bool, optional
        Show the near field and the far field as they grow: in a window, in the notebook, or with no display
        in live.png in the data folder.
    yes : bool, optional
        Let a real arm make its first move without asking.

    Returns
    -------
    Range
        With `RE`, `robot`, `vna`, `db` and `live`. Close it, or use it in a `with` block.

    Examples
    --------
    >>> with open_range() as lab:
    ...     lab.robot.move((0, 0, 0.1))
    ...     round(lab.robot.position.z, 3)
    0.1
    """
    return Range(load_config(config), yes, plots)
