"""What could be wrong with a far field: errors of each cause, drawn at random and sent through the transform."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.fourier import roughly
from nearfar.analysis.core.frames import unit
from nearfar.analysis.core.scan import ASSUMED, Scan
from nearfar.analysis.core.units import MM, MS, db20, wavenumber
from nearfar.analysis.pattern.directivity import Radiator
from nearfar.analysis.pattern.timing_error import change_per_sweep

SMOOTH_WAVES = 12  # plane waves in a smooth random field; enough to make it nearly Gaussian
SMOOTH_TURNS = 0.5  # the rms turns of their phase across the scan; chosen
# What shows the size of each cause, where nobody has stated one.
MEASURED = {
    "truncation": ("measured", "the wave from the scan's edge"),
    "noise": ("measured", "the samples' noise"),
    "position": ("measured", "the scatter of the samples' phase"),
    "drift": ("measured", "returns to the reference pose"),
    "model": ("measured", "what the fit leaves beyond noise"),
    "method": ("measured", "the method's own error"),
    "aliasing": ("measured", "detail that the samples do not resolve"),
}
CHANCE = 3  # chosen: standard deviations


@dataclass(frozen=True, eq=False)
class Deviations:
    """Equally likely errors of a far field, from one cause.

    Parameters
    ----------
    errors
        Each takes unit vectors (M, 3) to an error of the far field (M, 3).
    any_phase
        Whether an error is as likely in any phase. If not, only its sign is open.
    limit
        Whether they are the most to expect, and not random draws.
    """

    errors: Sequence[Callable[[Real], Complex]]
    any_phase: bool = True
    limit: bool = False

    def towards(self, directions: Real) -> Complex:
        """(K, M, 3). An error of any phase also serves turned by a quarter period, which halves the work."""
        with roughly(not self.limit):  # a limit may be the small difference of two large fields
            fields = np.array([error(directions) for error in self.errors])
        return np.concatenate([fields, 1j * fields]) if self.any_phase else fields


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A transform at one frequency, as the linear map that it is, and what is known of the errors.

    Parameters
    ----------
    scan
        At that frequency alone.
    respond
        The far field of any values at the scan's poses.
    without_rim
        The far field with the outermost samples left out. Needed only where `unseen` is None.
    unseen
        Draws the far field of currents that the samples cannot see. With none, the power outside the valid
        region is taken to be wholly uncertain.
    noise, scatter
        What the data show: the rms noise, and the rms phase error (rad). None if they cannot show it.
    draws
        How many errors of each cause to draw.
    misfit
        The part of the samples that the method's model cannot explain and that is not noise, over all; both rms.
        As much again is taken to have gone into the result, where it cannot be seen.
    bias
        The error that the method itself makes, by an approximation or by its sampling, at the most.
    aliased
        The part of the field that the samples do not resolve, over all; both rms. It may have gone anywhere,
        and be as directive as the beam.
    """

    scan: Scan
    respond: Callable[[Complex], Radiator]
    without_rim: Radiator | None = None
    unseen: Callable[[np.random.Generator], Radiator] | None = None
    noise: float | None = None
    scatter: float | None = None
    draws: int = 6
    misfit: float = 0.0
    bias: Deviations | None = None
    aliased: float = 0.0

    def deviations(self, source: Radiator) -> dict[str, Deviations]:
        """The errors of the result, `source`, by cause. A cause that cannot be judged is left out."""
        random, values, found = np.random.default_rng(0), self.scan.values[:, 0], {}

        def drawn(draw: Callable[[], Radiator], any_phase: bool = True) -> Deviations:
            return Deviations([draw().far_field for _ in range(self.draws)], any_phase)

        if unseen := self.unseen:
            found["truncation"] = drawn(lambda: unseen(random))
        elif rim := self.without_rim:  # the wave from the edge is about as large as the rim's
            found["truncation"] = Deviations([lambda r: rim.far_field(r) - source.far_field(r)], limit=True)
        if (noise := self.noise) is not None:
            found["noise"] = drawn(lambda: self.respond(noise * complex_normal(random, len(values))))
        stated = self.scan.position_error and wavenumber(source.frequency) * self.scan.position_error
        if known := [phase for phase in (stated, self.scatter) if phase is not None]:
            jitter = 1j * max(known) * values
            found["position"] = drawn(lambda: self.respond(jitter * random.normal(size=len(values))), False)
        if (drift := _drift(self.scan)) is not None:
            ramp = values * np.linspace(-0.5, 0.5, len(values))
            ramps = [
                self.respond(np.sqrt(2) * part * ramp).far_field for part in (drift.real, 1j * drift.imag)
            ]
            found["drift"] = Deviations(ramps, any_phase=False, limit=True)
        if self.misfit:
            position, size = self.scan.poses.position, self.misfit * values
            found["model"] = drawn(lambda: self.respond(size * smooth_field(random, position)))
        if timing := self.scan.timing:  # each sweep's own error of time, and one that all share
            rate = change_per_sweep(self.scan) / timing.period

            def mistimed() -> Radiator:
                shared = random.normal(0, timing.delay_error)
                return self.respond(rate * random.normal(shared, timing.jitter, len(values)))

            found["timing"] = drawn(mistimed, False)
        if self.bias:
            found["method"] = self.bias
        return found | self._smooth()

    def origins(self) -> dict[str, tuple[str, str]]:
        """Whether the size of each cause would be "measured", "stated" or "assumed", and what it comes from."""
        scan, origins = self.scan, dict(MEASURED)
        if self.unseen:
            origins["truncation"] = "measured", "currents that the samples cannot see"
        stated = scan.position_error
        if stated is not None and wavenumber(scan.frequencies[0]) * stated >= (self.scatter or 0):
            origins["position"] = "stated", f"{stated / MM:.3g} mm rms"
        if scan.drift_limit is not None:
            level, phase = scan.drift_limit
            origins["drift"] = "stated", f"drift of {level:.3g} dB and {np.degrees(phase):.3g} degrees"
        if scan.position_accuracy is not None:
            size = f"{scan.position_accuracy / MM:.3g} mm"
            typical = any(f.code == ASSUMED for f in scan.remarks)
            origin = ("assumed", f"{size}, typical of the arm") if typical else ("stated", size)
            origins |= dict.fromkeys(("lateral", "axial"), origin)
        if scan.cable_phase is not None:
            origins["cable"] = "stated", f"{np.degrees(scan.cable_phase):.3g} degrees in the cable"
        if scan.rebound is not None:
            origins["rebound"] = "measured", f"{db20(scan.rebound):.0f} dB, by a calibration"
        if timing := scan.timing:
            origins["timing"] = "measured", f"{timing.jitter / MS:.2g} ms of jitter between the clocks"
        return origins

    def _smooth(self) -> dict[str, Deviations]:
        """Errors that look like another antenna, and leave no residual. Each reaches its stated size somewhere.

        A probe that is displaced by d turns the phase by k d . u, for a wave along u.
        """
        scan, random, found = self.scan, np.random.default_rng(1), dict[str, Deviations]()
        values, position = scan.values[:, 0], scan.poses.position
        if not scan.unseen_errors:
            return {}
        # Twice as many, since unlike noise they serve in one phase only.
        shapes = smooth_shapes(random, position)[: 2 * self.draws]

        def turned(largest: Real | float) -> Deviations:
            # The phase that all samples share is no error of the pattern.
            phases = [largest * s - np.average(largest * s, weights=abs(values) ** 2) for s in shapes]
            return Deviations([self.respond(values * np.expm1(1j * p)).far_field for p in phases], False)

        if scan.position_accuracy is not None:
            phase = wavenumber(scan.frequencies[0]) * scan.position_accuracy
            # The sine of a wave's angle to the probe's axis: from the origin, or from the AUT's rim.
            slant = np.linalg.norm(np.cross(unit(position), scan.poses.look), axis=1)
            rim = scan.aut.diagonal / 2 / np.hypot(scan.aut.diagonal / 2, np.linalg.norm(position, axis=1))
            across = np.maximum(slant, rim) / np.sqrt(2)  # of the two axes, a wave slants along one
            found |= {"lateral": turned(phase * across), "axial": turned(phase)}
        if scan.cable_phase is not None:
            found["cable"] = turned(0.0 if scan.quantity == "magnitude" else scan.cable_phase)
        if scan.rebound is not None:  # in any phase, and strongest where the two antennas couple most
            bounced = scan.rebound * values * (abs(values) / abs(values).max()) ** 2
            found["rebound"] = Deviations([self.respond(bounced).far_field], limit=True)
        return found


def complex_normal(random: np.random.Generator, count: int) -> Complex:
    """With an rms of one."""
    return random.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2)


def smooth_field(random: np.random.Generator, position: Real) -> Complex:
    """Random values at positions (N, 3), with an rms of one, that change slowly across the scan."""
    waves = random.normal(size=(3, SMOOTH_WAVES)) * 2 * np.pi * SMOOTH_TURNS / np.ptp(position, axis=0).max()
    return np.exp(1j * position @ waves) @ complex_normal(random, SMOOTH_WAVES) / np.sqrt(SMOOTH_WAVES)


def smooth_shapes(random: np.random.Generator, position: Real) -> Real:
    """Nine random polynomials of the second order in the positions (N, 3), each one at its largest.

    Over a scan, sag and a cable's bending are little more than a tilt and a bow. The nine have orthogonal
    coefficients, so that together they hold each term alike.
    """
    low, high = position.min(axis=0), position.max(axis=0)
    x, y, z = (2 * position - low - high).T / (high - low).max()
    terms = np.array([x, y, z, x * x, y * y, z * z, x * y, y * z, z * x])
    shapes = np.linalg.qr(random.normal(size=(len(terms), len(terms))))[0] @ terms
    return shapes / abs(shapes).max(axis=1, keepdims=True)


def residual_errors(values: Complex, residual: Complex) -> tuple[float, float]:
    """The rms noise and the rms phase error (rad) that together explain a fit's residual."""
    power = abs(values) ** 2
    turned = residual * values.conj()
    # Noise is as large along a sample as across it, but a phase error lies across it.
    scatter = max(np.sum(turned.imag**2 - turned.real**2), 0) / np.sum(power**2)
    weak = power <= np.median(power)
    noise = max(np.mean(abs(residual[weak]) ** 2 - scatter * power[weak]), 0)
    return float(np.sqrt(noise)), float(np.sqrt(scatter))


def beyond_noise(values: Complex, residual: Complex, weights: Real) -> float:
    """The part of a fit's residual that noise does not explain, over the values; both rms.

    Noise is the same at every sample. What a fit cannot resolve is strong where the field is.
    """
    power, left = abs(values) ** 2, abs(residual) ** 2
    weak = power <= np.median(power)
    noise = min(left[weak].mean(), power[weak].mean())
    # Chance alone leaves an excess of about noise / sqrt(N).
    excess = np.average(left, weights=weights) - noise * (1 + CHANCE / np.sqrt(len(values)))
    return float(np.sqrt(max(excess, 0) / np.average(power, weights=weights)))


def _drift(scan: Scan) -> complex | None:
    """The drift left in the samples, in nepers and radians: as stated, or what one return to the next showed."""
    if scan.drift_limit is not None:
        return complex(scan.drift_limit[0] * np.log(10) / 20, scan.drift_limit[1])
    if scan.drift is None or len(scan.drift) < 2:
        return None
    steps = np.log(scan.drift[1:, 0] / scan.drift[:-1, 0])
    return complex(abs(steps.real).max(), abs(steps.imag).max()) / 2
