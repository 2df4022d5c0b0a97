"""A short run that measures the range itself, at the top frequency, in front of any AUT that gives a signal."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from itertools import count
from typing import Any

import numpy as np
from bluesky import Msg
from bluesky import preprocessors as bpp
from bluesky.utils import MsgGenerator, plan
from ophyd import Component, Device, Signal

from nearfar.analysis.core.arrays import Mask, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import X, Y, Z, tilt_matrix
from nearfar.analysis.core.poses import Poses
from nearfar.analysis.core.units import C0, db20, in_mm
from nearfar.analysis.evaluation.calibration import (
    Stage,
    Visit,
    leakage_of,
    noise_of,
    of_stage,
    settling_of,
    tip_offset_of,
)
from nearfar.analysis.evaluation.verdict import safe_wait
from nearfar.analysis.stream.calibration import visits_of
from nearfar.analysis.stream.documents import CALIBRATION, ScanBuilder, describe_setup
from nearfar.devices import VNA, Positioner
from nearfar.devices.motion.planner import CheckedPath
from nearfar.devices.motion.route import END
from nearfar.plans.check_poses import rolled, shifted
from nearfar.plans.metadata import Metadata, start_metadata
from nearfar.plans.steps import finish, record
from nearfar.plans.stubs import halting, holding

# All chosen, so that an arm takes about five minutes. Lengths are in wavelengths unless they say otherwise.
NEAREST, DISTANCES = 0.05, (5, 2)  # from the AUT: at least so many metres, and these are tried in turn
TRACES = 5  # at each pose, so that their median is safe from outliers
FEWEST_TIMED = 12  # traces of a stay that is timed, however slow the sweep
RINGING_WATCH, ARRIVALS, RETURNS = 3.0, 3, 20  # seconds after each of so many arrivals; returns to one pose
AWAY, AWAY_TURN = 0.02, np.radians(10)  # metres that the probe leaves by, or its turn round the AUT
LINE = np.linspace(0, 2, 17)  # back along the probe's axis
STATIONS, PASSES = 8, 4  # where the probe is turned by 180 degrees, and how often
SLANT, RING = np.radians(30), 0.3  # the stations' tilt to the wave; or else their radius over their distance
STENCIL = np.array([[0, 0, 0], X, -X, Y, -Y]) / 8
LEAST_SNR_DB = 20.0
STRAYED = 0.002  # metres, or of a unit vector: a probe this far off was moved during a pause
STAGES: dict[Stage, str] = {
    "survey": "Finding the polarisation",
    "settling": "Watching the probe settle",
    "rest": "Measuring noise and drift at rest",
    "return": "Returning to one pose from all sides",
    "line": "Backing away, for leakage and reflections",
    "crossed": "The same in the crossed polarisation",
    "stencil": "Mapping the field round a few poses",
    "turned": "Turning the probe by 180 degrees there, for the tip's offset",
}


class Label(Device):
    """What a trace of a calibration is for; see `Visit`."""

    stage_name = Component(Signal, value="survey")
    group = Component(Signal, value=0)
    visit = Component(Signal, value=0)


class Guide:
    """Subscribe it to a run's events, and it will `tell` each stage of a calibration as that begins."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell, self._stage = tell, ""

    def __call__(self, name: str, event: dict[str, Any]) -> None:
        if (stage := event["data"].get("calibration_stage", self._stage)) != self._stage:
            self._stage = stage
            self._tell(STAGES[stage])


@plan
def calibrate(
    vna: VNA,
    robot: Positioner,
    *,
    position: Sequence[float] | None = None,
    rest: float = 30.0,
    md: Metadata = None,
) -> MsgGenerator[str]:
    """Measure the tip's offset, repeatability, settling, noise, leakage, drift and the probe-to-AUT reflection.

    It works at the sweep's top frequency, and leaves out what the positioner cannot reach. Every move is checked.
    `Range.calibrate` runs it and gives the verdict, as `nearfar.read_calibration` does for a stored run.

    Parameters
    ----------
    vna : VNA
        The analyser, set to a transmission. It must measure phase.
    robot : Positioner
        The positioner.
    position : (x, y, z), optional
        A place in the AUT's beam, in metres in the range frame. By default it is on the boresight, five
        wavelengths out but at least 50 mm.
    rest : float
        How long to watch the noise and the drift, in seconds.
    md : dict, optional
        Added to the start document, such as ``operator`` and ``notes``.

    Returns
    -------
    str
        The run's uid.
    """
    if vna.sweep.parameter == "S11" or vna.driver.magnitude_only:
        raise InputError(
            "a calibration needs a transmission with its phase, such as S21 from a vector analyser"
        )
    if not 0 < rest < np.inf:
        raise InputError(f"the rest must be a positive number of seconds, not {rest:g}", setting="rest")
    top, wait = float(vna.sweep.frequencies[-1]), robot.settle
    sweep = replace(vna.sweep, start_frequency=top, stop_frequency=top, points=1, second_port=0)
    run = CalibrationRun(vna, robot, C0 / top, position)
    robot.ask_to_move(f"The {robot.machine.noun} is about to move round {in_mm(run.centre.position[0])}.")
    setup = describe_setup(robot.aut, robot.name, vna.name, robot.probe, robot.position_error)
    facts = {
        "plan_name": "calibrate",
        "plan_args": {"position": run.centre.position[0].tolist(), "rest": rest},
        "detectors": [vna.name],
        "motors": [robot.name],
        "num_points": 0,
        "nearfar": {**setup, **robot.machine.frames, "sweep": asdict(sweep), "settle": wait},
    }
    start = yield from start_metadata(facts, {"aut_name": robot.aut.name}, md)
    whole = bpp.run_wrapper(halting(robot, run.stages(rest)), md=start)
    try:
        with holding(vna, robot, sweep, robot.aut, robot.probe):
            return (yield from bpp.subs_wrapper(bpp.stage_wrapper(whole, [vna, robot]), run.documents))
    finally:
        robot.settle = wait


class CalibrationRun:
    """The stages of one calibration. Each chooses its poses from what those before have found."""

    def __init__(
        self, vna: VNA, robot: Positioner, wavelength: float, position: Sequence[float] | None
    ) -> None:
        self.vna, self.robot, self.wavelength = vna, robot, wavelength
        self.documents, self._label, self._visits = ScanBuilder(), Label(name=CALIBRATION), count()
        self._label.stage_name.name = f"{CALIBRATION}_stage"  # `stage` is a method of every device
        self.centre = self._centres(position)

    def stages(self, rest: float) -> MsgGenerator[None]:
        way_out = dict(self.robot.route(self.centre).legs())[END]
        yield from self._tour("survey", self.centre)
        if not self._seen():
            raise InputError(
                f"no clear path leads to {in_mm(self.centre.position[0])}: choose another `position=`"
            )
        strongest = max(self._seen(), key=lambda visit: abs(visit.value)).pose
        self.centre = self.centre[np.argmax(abs(self.centre.polarisation @ strongest.polarisation[0]))]
        aways = self._aways()
        yield from self._settling(aways[:1])
        yield from self._rest(rest)
        for i in range(RETURNS if len(aways) else 0):
            yield from self._go(aways[i % len(aways)])
            yield from self._stay("return", self.centre)
        line = shifted(self.centre[[0] * len(LINE)], -self.wavelength * LINE[:, None] * Z)
        if self._reached(line).all():
            yield from self._tour("line", line)
            if self._reached(crossed := rolled(line, np.pi / 2)).all():
                yield from self._tour("crossed", crossed)
        yield from self._tip()
        yield from record("calibrated", [self._label])
        yield Msg("checkpoint")
        yield from finish("set", self.robot, way_out)

    def _centres(self, position: Sequence[float] | None) -> Poses:
        """The first place that the probe can take, in each polarisation that it can."""
        boresight, here = self.robot.aut.axes[:, 2], self.robot.locate()
        if position is None:
            distances = [max(NEAREST, far * self.wavelength) for far in DISTANCES]
            # Last the present distance, in case the machine's build fixes it.
            distances += [here.position[0] @ boresight, float(np.linalg.norm(here.position))]
            places = np.outer(distances, boresight)
        elif np.shape(position) != (3,) or not np.isfinite(position).all():
            raise InputError(f"a position is x, y and z, not {position}", setting="position")
        else:
            places = np.array([position], float)
        for place in places:
            facing = Poses.of(place, self.robot.aut.axes[:, 1], -boresight)
            turns = Poses.join(*(rolled(facing, angle) for angle in np.radians([0, 45, 90, -45, -90])))
            if (reached := self._reached(turns)).any():
                return turns[reached][:4]
        raise InputError(
            f"the {self.robot.machine.noun} cannot hold the probe at {in_mm(places[0])}, facing the AUT: "
            "choose a `position=` in the beam that it can reach"
        )

    def _aways(self) -> Poses:
        """Poses round the centre, from which to come back to it. The first is straight back, if it can be."""
        steps = AWAY * np.array([-Z, X - Z, Y - Z, -X - Z, -Y - Z, X, Y, -X, -Y])
        turns = self._swung(AWAY_TURN, np.pi / 2 * np.arange(4))
        poses = Poses.join(shifted(self.centre[[0] * len(steps)], steps), turns)
        return poses[self._reached(poses)]

    def _settling(self, away: Poses) -> MsgGenerator[None]:
        """Arrive with no wait, and watch. The later stages then wait for as long as this has shown."""
        if not len(away):
            return
        wait = self.robot.settle
        for _ in range(ARRIVALS):
            yield from self._go(away)
            self.robot.settle = 0.0
            yield from self._stay("settling", self.centre, seconds=RINGING_WATCH)
            self.robot.settle = wait
        settling = min(settling_of(of_stage(self._seen(), "settling")), RINGING_WATCH)
        self.robot.settle = max(wait, safe_wait(settling))

    def _rest(self, seconds: float) -> MsgGenerator[None]:
        yield from self._stay("rest", self.centre, seconds=seconds)
        visit = self._seen()[-1]
        if not abs(visit.value) > noise_of(visit) * 10 ** (LEAST_SNR_DB / 20):
            raise InputError(
                f"the signal at {in_mm(visit.pose.position[0])} is {db20(visit.value):.0f} dB, and under "
                f"{LEAST_SNR_DB:g} dB over the noise: check the cables, the power and the polarisation, "
                "or choose a `position=` in the beam"
            )

    def _tip(self) -> MsgGenerator[None]:
        if (stations := self._stations()) is None:
            return
        for i in range(STATIONS):
            yield from self._tour("stencil", self._stencil(stations[i]), i)
        offset, k = np.zeros(2), 2 * np.pi / self.wavelength
        for i in range(PASSES):
            yield from self._tour("turned", rolled(shifted(stations, np.r_[2 * offset, 0]), np.pi), i)
            seen = self._seen()
            found, _ = tip_offset_of(
                of_stage(seen, "stencil"), of_stage(seen, "turned"), leakage_of(seen, k)[0]
            )
            offset = np.clip(found, -self.wavelength, self.wavelength)  # further is no measurement

    def _stations(self) -> Poses | None:
        """Poses at which the wave crosses the probe's axis from all sides, so that a shift of the tip shows."""
        centre, azimuths = self.centre, 2 * np.pi * np.arange(STATIONS) / STATIONS
        slanted = replace(self._swung(SLANT, azimuths), position=np.repeat(centre.position, STATIONS, axis=0))
        ring = (
            RING * np.linalg.norm(centre.position) * np.c_[np.cos(azimuths), np.sin(azimuths), 0 * azimuths]
        )
        for stations in (slanted, shifted(centre[[0] * STATIONS], ring)):
            stencils = [self._stencil(stations[i]) for i in range(STATIONS)]
            if self._reached(Poses.join(*stencils, rolled(stations, np.pi))).all():
                return stations
        return None

    def _swung(self, angle: float, azimuths: Real) -> Poses:
        """The centre pose, turned about the origin towards each azimuth of the probe's own frame."""
        axes = self.centre.axes[0]
        return Poses.join(*(self.centre.turned(axes @ tilt_matrix(angle, phi) @ axes.T) for phi in azimuths))

    def _stencil(self, station: Poses) -> Poses:
        return shifted(station[[0] * len(STENCIL)], self.wavelength * STENCIL)

    def _reached(self, poses: Poses) -> Mask:
        """Which the positioner can hold, without a turn of the probe by hand."""
        robot, start = self.robot, self.robot.posture()
        joints, group, _ = robot.planner.postures(poses, start)
        return (group >= 0) & np.isclose(robot.machine.keeping_hand(joints, start), joints, atol=STRAYED).all(
            axis=1
        )

    def _seen(self) -> list[Visit]:
        return visits_of(self.documents)

    def _tour(self, stage: Stage, poses: Poses, group: int = 0) -> MsgGenerator[None]:
        for stop, path in self.robot.route(poses, park=False).legs():
            yield from self._stay(stage, poses[stop], group, path=path)

    def _go(self, target: Poses | CheckedPath) -> MsgGenerator[None]:
        yield Msg("checkpoint")
        yield from finish("set", self.robot, target)

    def _stay(
        self, stage: Stage, pose: Poses, group: int = 0, seconds: float = 0.0, path: CheckedPath | None = None
    ) -> MsgGenerator[None]:
        """Go to a pose, and take a few traces or, given `seconds`, as many as fit."""
        for signal, value in zip(
            self._label.component_names, (stage, group, next(self._visits)), strict=True
        ):
            getattr(self._label, signal).put(value)
        yield from self._go(path or pose)
        times: list[float] = []
        while len(times) < (FEWEST_TIMED if seconds else TRACES) or times[-1] - times[0] < seconds:
            yield Msg("checkpoint")
            if not np.allclose(self.robot.locate().table, pose.table, rtol=0, atol=STRAYED):
                yield from finish("set", self.robot, pose)
            yield from finish("trigger", self.vna)
            yield from record(CALIBRATION, [self._label, self.robot, self.vna])
            times.append(self.vna.driver.now())
