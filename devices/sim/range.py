"""What a network analyser would read with the probe at a pose, faults of the room included."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.frames import Tilt, Z, direction, dot, spherical_basis
from nearfar.analysis.core.poses import Poses, both_ports
from nearfar.analysis.core.probes import IDEAL, Dipole, Probe
from nearfar.analysis.core.scan import Quantity, Scan
from nearfar.analysis.core.units import C0, wavenumber
from nearfar.analysis.pattern.pattern import Pattern
from nearfar.devices.sim.antennas import Antenna
from nearfar.devices.sim.errors import (
    RangeErrors,
    cable_gain,
    displaced,
    leakage,
    mirrored,
    overshoot,
    rebound,
    spoiler,
)
from nearfar.devices.sim.reception import ProbeCoupling
from nearfar.devices.vnas.driver import POINT_TIME, Sweep

ECHO_REFERENCE = 0.05 * Z  # metres; chosen, as a usual place for the probe
NOISE_BANDWIDTH = 1e3  # Hz, at which `noise_db` is stated
# A thin wire of half-length h has Z = R (2 k h / pi)^n + j (X - Z0 cot(k h)). R and X are the half-wave
# dipole's well-known 73 + 42j ohms; n and Z0 are rough, and give only a lifelike change with frequency.
WIRE_R, WIRE_X, WIRE_N, WIRE_Z0 = 73, 42, 2.4, 200


@dataclass(frozen=True)
class Echo:
    """A point in the room that scatters the AUT's wave to the probe.

    Parameters
    ----------
    level_db, delay : float
        In dB and in seconds, relative to the direct signal at 50 mm along +z.
    towards : (float, float)
        The theta and phi at which it lies, in radians in the range frame.
    """

    level_db: float
    delay: float
    towards: Tilt = (0.4, 0.7)


@dataclass
class MoveEnd:
    """When a move ended in modelled time, the unit vector along which the tip came, and by how much it missed."""

    time: float
    heading: Real
    miss: Real | None = None


@dataclass(eq=False)
class SimulatedRange:
    """An antenna and a probe. The scale is physical: far apart, S21 follows Friis's equation.

    Parameters
    ----------
    antenna
        The AUT, in the range frame.
    noise_db
        The rms noise of a trace at 0 dBm, 1 kHz IF bandwidth and no averaging. None for none.
    position_error
        The rms distance, per axis, from where the arm says that the probe is to where it is, in metres.
    drift_db, drift_phase
        Per hour of modelled time; the phase in radians.
    echoes
        Scatterers in the room, which add to S21.
    reflection, efficiency
        The AUT's own S11, and the share of the accepted power that it radiates.
    reflections
        More of S11, from inside the AUT or from the room: here the levels and delays are absolute.
    clutter_db, clutter_behind
        If the probe is a wire, S11 holds its echo, and the arm's: that of a wire this much stronger and this far
        behind it, in metres.
    real_time
        Whether moves and sweeps take the time that they would.
    seed
        Of the noise and the errors of position, so that a scan can be repeated exactly.
    probe
        What reads the field.
    errors
        Leakage, outliers, the tip's offset and the other errors of a real range.
    name, design_frequency
        What findings call the antenna and, if it works in one band only, the middle of that in Hz.
    """

    antenna: Antenna
    noise_db: float | None = None
    position_error: float = 0.0
    drift_db: float = 0.0
    drift_phase: float = 0.0
    echoes: tuple[Echo, ...] = ()
    reflection: complex = 0.0
    efficiency: float = 1.0
    real_time: bool = False
    seed: int = 0
    probe: Probe = IDEAL
    reflections: tuple[Echo, ...] = ()
    clutter_db: float = -np.inf
    clutter_behind: float = 0.1
    errors: RangeErrors = field(default_factory=RangeErrors)
    name: str = "antenna"
    design_frequency: float | None = None
    clock: float = field(default=0.0, init=False)  # modelled seconds
    arrival: MoveEnd | None = field(default=None, init=False)  # a simulated positioner's last move
    settle: Callable[[], float] | None = field(default=None, init=False)  # gives its present wait after one
    # While a leg is flown: gives its poses at any modelled times.
    flight: Callable[[Real], Poses] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self._random = np.random.default_rng(self.seed)
        self._cached: ProbeCoupling | None = None

    def measure(self, pose: Poses, sweep: Sweep) -> Complex:
        """Take one trace, and advance the modelled time.

        Parameters
        ----------
        pose : Poses
            One pose of the probe, in metres in the range frame; or, if it moves, one for each frequency.
        sweep : Sweep
            The analyser's settings.

        Returns
        -------
        ndarray
            The complex S-parameter at each frequency. With a second port, a row for each port.
        """
        actual = self._actual(pose)
        if not sweep.second_port:
            return self._trace(pose, actual, sweep)
        single = replace(sweep, second_port=0)
        return np.array(
            [self._trace(both_ports(pose)[i::2], both_ports(actual)[i::2], single) for i in range(2)]
        )

    def moments(self, sweep: Sweep) -> Real:
        """When each frequency of a sweep is measured by the positioner's clock, with a new draw of the jitter.

        Parameters
        ----------
        sweep : Sweep
            The analyser's settings.

        Returns
        -------
        ndarray
            Seconds from when the sweep is asked for. For an average of sweeps, the mean.
        """
        points = (np.arange(sweep.points) - (sweep.points - 1) / 2) * POINT_TIME / sweep.if_bandwidth
        return (
            sweep.duration / 2
            + points
            + self._random.normal(self.errors.clock_delay, self.errors.clock_jitter)
        )

    def _trace(self, recorded: Poses, actual: Poses, sweep: Sweep) -> Complex:
        coupling = self._coupling(sweep.frequencies)
        if sweep.parameter == "S11":
            trace = self._reflection(actual, coupling)
        else:
            trace = self._transmission(actual, coupling)
            trace *= cable_gain(self.errors, recorded, sweep.frequencies, self.seed)
            trace += leakage(self.errors, sweep.frequencies, self.seed)
        trace = trace * spoiler(self.errors, self._random)
        hours = self.clock / 3600
        trace = trace * 10 ** (self.drift_db * hours / 20) * np.exp(1j * self.drift_phase * hours)
        self.clock += sweep.duration
        if self.noise_db is None:
            return trace
        power = 10 ** ((self.noise_db - sweep.power) / 10) * sweep.if_bandwidth / NOISE_BANDWIDTH
        return trace + self._random.normal(0, np.sqrt(power / sweep.averages / 2), (len(trace), 2)) @ [1, 1j]

    def scan(self, poses: Poses, sweep: Sweep) -> Scan:
        """Measure at each pose, with no arm and no engine.

        Parameters
        ----------
        poses : Poses
            In metres in the range frame.
        sweep : Sweep
            The analyser's settings.

        Returns
        -------
        Scan
            With the probe, but with nothing said of the AUT.

        Examples
        --------
        >>> from nearfar.devices.sim import horn
        >>> SimulatedRange(horn()).scan(Poses.of((0, 0, 0.05)), Sweep(points=3)).values.shape
        (1, 3)
        """
        arrival, self.arrival = self.arrival, None
        values = np.vstack([self.measure(poses[i], sweep) for i in range(len(poses))])
        self.arrival = arrival
        poses = both_ports(poses) if sweep.second_port else poses
        quantity: Quantity = "s11" if sweep.parameter == "S11" else "s21"
        return Scan(poses, sweep.frequencies, values, quantity=quantity, probe=self.probe)

    def pattern(self, frequencies: Real) -> Pattern:
        """The true far field, to compare a transform with.

        Parameters
        ----------
        frequencies : ndarray
            In Hz.

        Returns
        -------
        Pattern
            In the range frame, on the scale of the S21 that is measured.
        """
        coupling = self._coupling(frequencies)
        pairs = zip(frequencies.tolist(), coupling.drive * self._scale(coupling), strict=True)
        return Pattern([self.antenna.weighted(s).currents(f) for f, s in pairs], absolute=False)

    def _actual(self, pose: Poses) -> Poses:
        """Where the probe is. It stays where it has arrived, and with no positioner each trace is an arrival."""
        miss = self._random.normal(0, self.position_error, 3)
        if (last := self.arrival) and len(pose) == 1 and not self.flight:
            last.miss = miss if last.miss is None else last.miss
            miss = last.miss + overshoot(self.errors, self.clock - last.time) * last.heading
        resting = displaced(self.errors, pose, self.seed)
        return replace(resting, position=resting.position + miss)

    def _transmission(self, pose: Poses, coupling: ProbeCoupling) -> Complex:
        reading = coupling.reaction(pose) * (1 + rebound(self.errors, pose, coupling.frequencies))
        reading += sum(self._echo(echo, pose, coupling) for echo in self.echoes)
        if self.errors.wall_db > -np.inf:
            reading -= 10 ** (self.errors.wall_db / 20) * coupling.reaction(mirrored(self.errors, pose))
        return self._scale(coupling) * reading

    def _coupling(self, frequencies: Real) -> ProbeCoupling:
        old = self._cached
        same = old and old.antenna is self.antenna and old.probe == self.probe
        if old and same and np.array_equal(old.frequencies, frequencies):
            return old
        self._cached = ProbeCoupling(self.antenna, self.probe, frequencies)
        return self._cached

    def _scale(self, coupling: ProbeCoupling) -> Real:
        """S21 for each V/m that the probe reads."""
        return np.sqrt((1 - abs(self.reflection) ** 2) * self.efficiency) * coupling.probe_drive / 4

    def _reflection(self, pose: Poses, coupling: ProbeCoupling) -> Complex:
        frequencies = coupling.frequencies
        trace = np.full(len(frequencies), self.reflection, complex)
        for echo in self.reflections:
            trace += 10 ** (echo.level_db / 20) * np.exp(-2j * np.pi * frequencies * echo.delay)
        if not (isinstance(self.probe, Dipole) and self.probe.length):
            return trace
        # A shorted wire sends back 2 R / Z of what a matched one would receive.
        half = wavenumber(frequencies) * self.probe.length / 2
        resistance = WIRE_R * (half / (np.pi / 2)) ** WIRE_N
        impedance = resistance + 1j * (WIRE_X - WIRE_Z0 / np.tan(half))
        strength = -2 * resistance / impedance * self._scale(coupling) ** 2
        trace += strength * coupling.reaction(pose) ** 2
        if self.clutter_db > -np.inf:
            field = coupling.field(pose.position[:1] - self.clutter_behind * pose.look[:1])[:, 0]
            trace += 10 ** (self.clutter_db / 20) * strength * dot(field, field)
        return trace

    def _echo(self, echo: Echo, pose: Poses, coupling: ProbeCoupling) -> Complex:
        towards, length = direction(*echo.towards), C0 * echo.delay + ECHO_REFERENCE[2]
        # The point of the ellipsoid, with foci at the origin and the reference, that lies in that direction.
        scatterer = towards * (length**2 - ECHO_REFERENCE[2] ** 2) / (2 * (length - towards @ ECHO_REFERENCE))
        nominal, actual = (np.linalg.norm(scatterer - at, axis=-1) for at in (ECHO_REFERENCE, pose.position))
        level = np.linalg.norm(coupling.field(ECHO_REFERENCE[None])[:, 0], axis=1)
        polarisation = sum(spherical_basis(*echo.towards)) / np.sqrt(2) @ pose.polarisation.T
        wave = np.exp(-1j * wavenumber(coupling.frequencies) * (length + actual - nominal)) * nominal / actual
        return 10 ** (echo.level_db / 20) * level * polarisation * wave
