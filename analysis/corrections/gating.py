"""Time gating: keep the direct path of every trace and drop the room's echoes. Times are in seconds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nearfar.analysis.core.arrays import Complex, Mask, Real
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.findings import Finding, reported
from nearfar.analysis.core.gate import Gate
from nearfar.analysis.core.scan import Scan
from nearfar.analysis.core.units import C0, GHZ, NS, in_ghz, in_ns
from nearfar.analysis.corrections.delays import Profile, advance, trips

FLAT, SHUT = 0.25, 0.75  # spans from the centre to the end of the pass band and the stop band's start; chosen
MIN_SPAN = 4.0  # over the bandwidth; derived: each slope is half a span, and needs about 2 / bandwidth
NEAR_ECHO, FAR_ECHO = 3 * NS, 10 * NS  # a sweep should separate these; chosen: 0.9 to 3 m, as in a room
# Chosen: 0.1 dB on what is kept, -20 dB of an echo, or 1 dB of gain on the slopes makes a frequency unreliable.
RIPPLE, LEAK, OVERSHOOT = 0.012, 0.1, 1.12
WEIGHTS = 100.0, 1.0, 1e-2  # of pass band, stop band and slopes; chosen: the direct path matters most
STRONG_ECHO_DB = -3.0  # chosen: such an echo may be the direct path
BEAM_ONE_IN = 50  # the strongest sample in so many counts as the beam; chosen
MAX_POINTS = 4001  # chosen: the gate's matrix then takes 128 MB
MIN_GATED_POINTS = 21  # frequencies, for a gate that nobody asked for; chosen
AUTOMATIC = Gate()


class Arrival(NamedTuple):
    """An echo's delay and level, relative to the direct path's."""

    delay: float
    level_db: float


@dataclass(frozen=True, eq=False)
class Gating:
    """A gate as it falls on one scan.

    Attributes
    ----------
    centre, span
        Of the gate, in seconds. It is half shut at half a span from its centre.
    direct
        The direct path's delay beyond the pose's own. Like every delay, it is known only modulo the period.
    echoes
        The strongest first.
    spoiled
        The frequencies (Hz) at which the gate is not flat to 0.1 dB, overshoots, or leaks an echo.
    matrix
        (F, F): the gate, for traces that have been advanced to its centre.
    """

    centre: float
    span: float
    direct: float
    echoes: tuple[Arrival, ...]
    spoiled: tuple[float, ...]
    warnings: tuple[str, ...]
    profile: Profile
    matrix: Real

    @property
    def gate(self) -> Gate:
        """With nothing left automatic, to treat another scan alike."""
        return Gate(self.centre, self.span)

    @property
    def unreliable_frequencies(self) -> tuple[float, ...]:
        """The plain name for `spoiled`."""
        return self.spoiled

    def summary(self) -> dict[str, Any]:
        """Ready for JSON."""
        return {
            "direct_ns": self.direct / NS,
            "direct_db": float(self.profile.level(self.direct)),
            "echoes": [{"delay_ns": e.delay / NS, "level_db": e.level_db} for e in self.echoes],
            "centre_ns": self.centre / NS,
            "span_ns": self.span / NS,
            "period_ns": self.profile.period / NS,
            "spoiled_ghz": [round(f / GHZ, 9) for f in self.spoiled],
            **reported(self.warnings),
        }

    def __repr__(self) -> str:
        return f"<Gating: {in_ns(self.span)} about {in_ns(self.centre)}, {len(self.echoes)} echoes>"


def find_gate(scan: Scan, gate: Gate = AUTOMATIC) -> Gating:
    """Find a scan's direct path and its echoes, and the time gate that parts them.

    Each pose's own distance from the origin is taken out first, so that one gate serves the whole scan.

    Parameters
    ----------
    scan : Scan
        With at least 11 frequencies, in equal steps.
    gate : Gate
        In seconds. By default it is centred on the strongest path, and is half shut halfway to the
        nearest echo.

    Returns
    -------
    Gating
        The gate's `centre` and `span`, the `direct` path and the `echoes`, in seconds; its
        `unreliable_frequencies`, in Hz; and its `warnings`.

    Examples
    --------
    >>> from nearfar.analysis.corrections.delays import bare_trace
    >>> f = np.linspace(10e9, 20e9, 201)
    >>> found = find_gate(bare_trace(f, 1 + 0.1 * np.exp(-2j * np.pi * f * 4e-9)))
    >>> print(f"{found.echoes[0].delay * 1e9:.1f} ns, {found.echoes[0].level_db:.0f} dB")
    4.0 ns, -20 dB
    """
    if len(scan.frequencies) > MAX_POINTS:
        raise InputError(f"time gating takes up to {MAX_POINTS} frequencies, not {len(scan.frequencies)}")
    profile, band = Profile.of(scan), float(np.ptp(scan.frequencies))
    period, arrivals = profile.period, profile.arrivals()
    # An echo can light up a whole scan and so lead in the mean, while the direct path leads in the beam.
    beam = np.argsort(-np.linalg.norm(scan.values, axis=1))[: 1 + len(scan) // BEAM_ONE_IN]
    arrivals = arrivals[np.argsort(-Profile.of(scan[beam]).level(arrivals), kind="stable")]
    if gate.span is not None and gate.span > period / (2 * SHUT):
        raise InputError(
            f"a gate of {in_ns(gate.span)} never shuts, because the sweep repeats every {in_ns(period)}: "
            f"use at most {in_ns(period / (2 * SHUT))}, or a finer frequency step"
        )
    # Waves from all over the AUT are part of the direct path.
    own = trips(scan) * scan.aut.radius / C0
    narrowest = max(MIN_SPAN / band, own / FLAT)
    if gate.centre is None:
        early = min(period / 4, NS)  # a calibration plane may lie a little beyond the aperture
        centre = direct = float((arrivals[0] + early) % period - early)
    else:
        offsets = profile.offset(arrivals, gate.centre)
        inside = offsets[abs(offsets) < (gate.span or narrowest) / 2]
        centre, direct = gate.centre, gate.centre + float(inside[0] if len(inside) else offsets[0])
    others = arrivals[abs(profile.offset(arrivals, direct)) > max(own, 1 / band)]
    levels = profile.level(others) - profile.level(direct)
    echoes = tuple(map(Arrival, ((others - direct) % period).tolist(), levels.tolist()))
    nearest = float(abs(profile.offset(others, centre)).min(initial=np.inf))
    span = gate.span or min(max(nearest, narrowest), period / 2)

    matrix = _design(len(scan.frequencies), span / period)
    spoiled = tuple(scan.frequencies[_unreliable(matrix, span / period)].tolist())
    found = Gating(centre, span, direct, echoes, spoiled, (), profile, matrix)
    return replace(found, warnings=tuple(_findings(found, scan.frequencies, own)))


def apply_gate(scan: Scan, gate: Gate = AUTOMATIC) -> Scan:
    """The scan with every trace gated. A path at the gate's centre keeps its level and phase exactly."""
    found = find_gate(scan, gate)
    shift = advance(scan, found.centre)
    values = (scan.values * shift) @ found.matrix.T * shift.conj()
    if scan.checks is not None:
        shift = advance(scan.checks, found.centre)
        gated = (scan.checks.values * shift) @ found.matrix.T * shift.conj()
        scan = replace(scan, checks=replace(scan.checks, values=gated))
    spoiled = tuple(sorted({*scan.spoiled, *found.spoiled}))
    notes = {**scan.metadata, "gate_ns": f"{found.centre / NS:.6g}, {found.span / NS:.6g}"}
    return replace(scan, values=values, spoiled=spoiled, metadata=notes).warned(*found.warnings)


def gated_if_useful(scan: Scan) -> Scan:
    """Gated, if the sweep shows echoes and can part them from the direct path; else as it is."""
    try:
        found = find_gate(scan) if len(scan.frequencies) >= MIN_GATED_POINTS else None
    except InputError:
        return scan
    useful = found and found.echoes and 2 * len(found.spoiled) < len(scan.frequencies)
    return apply_gate(scan, found.gate) if found and useful else scan


def response(matrix: Real, delays: Real) -> Complex:
    """(F, T): what a gate does at each frequency to paths so many periods from its centre."""
    waves = np.exp(-2j * np.pi * np.outer(np.arange(len(matrix)), delays))
    return (matrix @ waves.real + 1j * (matrix @ waves.imag)) / waves


def _design(count: int, span: float) -> Real:
    """For each frequency, the least-squares filter nearest to the gate's shape. The span is in periods.

    In mid-band this is the usual window, transform and gate. Towards the edges each filter leans on the data
    that there are, so the level does not droop. With the shape g(t), a raised cosine, and weights w(t), row i is::

        argmin_h  integral w(t) |sum_j h_j exp(-j 2 pi (j - i) t) - g(t)|^2 dt

    over one period. Its normal equations are Toeplitz. Each row is then scaled to pass t = 0 exactly.
    """
    from scipy.linalg import solve, toeplitz

    away = abs(np.fft.fftfreq(32 * count)) / span
    shape = np.cos(np.pi / 2 * np.clip((away - FLAT) / (SHUT - FLAT), 0, 1)) ** 2
    weight = np.select([away <= FLAT, away >= SHUT], WEIGHTS[:2], WEIGHTS[2])
    gram, wanted = (toeplitz(np.fft.rfft(w).real[:count]) for w in (weight, weight * shape))
    matrix = solve(gram, wanted, assume_a="pos").T
    return matrix / matrix.sum(axis=1, keepdims=True)


def _unreliable(matrix: Real, span: float) -> Mask:
    ripple = abs(response(matrix, np.linspace(0, FLAT * span, 16)) - 1).max(axis=1)
    leak = abs(response(matrix, np.linspace(min(span, 0.5), min(3 * span, 0.5), 64))).max(axis=1)
    slope = abs(response(matrix, np.linspace(FLAT * span, SHUT * span, 32))).max(axis=1)
    bad = ((ripple > RIPPLE) | (leak > LEAK) | (slope > OVERSHOOT))[: (len(matrix) + 1) // 2]
    edge = np.flatnonzero(bad).max(initial=-1)  # a good point between bad ones is luck
    index = np.arange(len(matrix))
    return np.minimum(index, index[::-1]) <= edge


def _findings(found: Gating, frequencies: Real, own: float) -> Iterator[Finding]:
    band, period, span = float(np.ptp(frequencies)), found.profile.period, found.span
    if MIN_SPAN / band > NEAR_ECHO:
        text = f"a band {in_ghz(band)} wide cannot separate echoes that are under {in_ns(MIN_SPAN / band)}"
        yield Finding("gate-band", f"{text} late: sweep a wider band", delay_ns=MIN_SPAN / band / NS)
    if period < FAR_ECHO:
        text = f"a step of {in_ghz(1 / period)} cannot separate echoes that are about {in_ns(period)} late"
        yield Finding("gate-step", f"{text}, or a multiple of that: sweep more points", period_ns=period / NS)
    if abs(off := found.direct - found.centre) > FLAT * span:
        text = f"the direct path, at {in_ns(found.direct)}, is outside the flat part of the gate"
        yield Finding("gate-clips", f"{text} about {in_ns(found.centre)}", setting="gate")
    elif own > FLAT * span:
        text = f"the gate may clip the AUT's own response: its size needs a span of {in_ns(own / FLAT)}"
        yield Finding("gate-clips", text, setting="gate")
    if passing := [e for e in found.echoes if abs(found.profile.offset(e.delay + off, 0)) < SHUT * span]:
        delay, level = passing[0]
        gap = abs(float(found.profile.offset(delay, 0)))
        advice = "narrow the gate" if MIN_SPAN / band < gap else f"sweep {in_ghz(round(MIN_SPAN / gap, -8))}"
        if delay > period / 2:
            advice = "it is aliased, so sweep more points"
        text = f"the gate cannot separate the echo {in_ns(delay)} late ({level:.0f} dB): {advice}"
        yield Finding("echo", text, delay_ns=delay / NS, level_db=level)
    if found.echoes and found.echoes[0].level_db > STRONG_ECHO_DB:
        delay, level = found.echoes[0]
        text = f"a path {in_ns(delay)} later is at {level:+.1f} dB: check that the gate is on the direct one"
        yield Finding("echo", text, delay_ns=delay / NS, level_db=level)
    if len(found.spoiled) > len(frequencies) / 2:
        text = f"a gate of {in_ns(span)} spoils {len(found.spoiled)} of {len(frequencies)} frequencies"
        yield Finding("gate-narrow", f"{text}: widen the gate or the band", setting="gate")
