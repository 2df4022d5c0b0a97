"""What was found, in the terms of the bench."""

from collections.abc import Iterator, Sequence

import numpy as np

from nearfar.analysis.core.arrays import Real
from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.frames import unit
from nearfar.analysis.core.tip import corrected_tip_mm
from nearfar.analysis.core.units import GHZ, MM, db20, in_ghz, in_mm
from nearfar.analysis.transforms.sources.calibration.search import Calibrated
from nearfar.analysis.transforms.sources.calibration.terms import Factor, Offset, Scatterer, Shift, Term

SAME_ECHO = np.cos(np.radians(25))  # chosen: sources within this angle of each other are one wall or fixture
SHOWN = 5  # outliers that a sentence lists


def findings(now: Calibrated) -> Iterator[Finding]:
    """One for each error that was taken out at one frequency."""
    for code, describe in DESCRIPTIONS.items():
        if terms := [term for term in now.terms if term.code == code]:
            yield from describe(now, terms)


def _level_db(now: Calibrated, values: np.ndarray) -> float:
    return float(db20(abs(values).max() / abs(now.predicted).max()))


def _at(now: Calibrated) -> str:
    return f"at {in_ghz(now.scan.frequencies)}"


def _leakage(now: Calibrated, terms: Sequence[Term]) -> Iterator[Finding]:
    level = _level_db(now, np.sum([t.value * t.share for t in terms if isinstance(t, Offset)], axis=0))
    text = (
        f"a constant signal, {-level:.0f} dB under the strongest sample {_at(now)}, was taken out. It leaks past "
        "the antennas: tighten the connectors, and separate or shield the two cables"
    )
    yield Finding("leakage", text, level_db=level, freq_ghz=now.scan.frequencies[0] / GHZ)


def _outliers(now: Calibrated, terms: Sequence[Term]) -> Iterator[Finding]:
    rows = sorted(term.part for term in terms)
    listed = ", ".join(map(str, rows[:SHOWN])) + (", ..." if len(rows) > SHOWN else "")
    text = (
        f"samples that do not agree with the rest were left out: {len(rows)} of {len(now.scan)} ({listed}, counted "
        "from 0). Look for a missed trigger, a loose connector or someone in the room"
    )
    yield Finding("outliers", text, samples=rows, position_mm=now.scan.poses.position[rows] / MM)


def _tip(now: Calibrated, terms: Sequence[Term]) -> Iterator[Finding]:
    across, along = offset = terms[0].value / MM
    tip = corrected_tip_mm(now.scan.metadata, offset)
    mend = (
        f"set frames.tip_mm to {tip} in range.toml"
        if tip
        else "centre the probe, or correct the tip's position"
    )
    text = (
        f"the probe's tip is {across:+.2f} mm off across its polarisation and {along:+.2f} mm along it, which was "
        f"corrected: {mend}"
    )
    yield Finding("tip-offset", text, offset_mm=offset, tip_mm=tip)


def _imbalance(now: Calibrated, terms: Sequence[Term]) -> Iterator[Finding]:
    level, phase = db20(np.exp(terms[0].value[0].real)), np.degrees(terms[0].value[0].imag)
    text = (
        f"the second polarisation reads {level:+.2f} dB and {phase:+.1f} degrees against the first {_at(now)}, which "
        "was corrected: calibrate the two channels, or keep the cable from twisting with the probe"
    )
    yield Finding("imbalance", text, level_db=level, phase_deg=phase, freq_ghz=now.scan.frequencies[0] / GHZ)


def _echoes(now: Calibrated, terms: Sequence[Term]) -> Iterator[Finding]:
    sources = [
        (term.position, term.columns(now) @ term.value) for term in terms if isinstance(term, Scatterer)
    ]
    while sources:
        position = sources[0][0]  # the first to be found is the sharpest focus
        same = [unit(other) @ unit(position) > SAME_ECHO for other, _ in sources]
        level = _level_db(
            now, np.sum([field for (_, field), near in zip(sources, same, strict=True) if near], axis=0)
        )
        sources = [source for source, near in zip(sources, same, strict=True) if not near]
        text = (
            f"an echo at {level:.0f} dB, from {np.linalg.norm(position) / MM:.0f} mm towards {_towards(position)}, was "
            "taken out. Put absorber there. If it is a flat wall, the wall is at half that distance"
        )
        yield Finding("echo", text, level_db=level, position_mm=position / MM)


def _towards(position: Real) -> str:
    way = unit(position)
    return " and ".join("-+"[int(way[i] > 0)] + "xyz"[i] for i in np.argsort(-abs(way)) if abs(way[i]) > 0.4)


def _surface(term: Term) -> str:
    return f"surface {term.part + 1}, counted from the AUT,"


def _spacings(now: Calibrated, terms: Sequence[Term]) -> Iterator[Finding]:
    for term in terms:
        further = float(term.value[0]) / MM
        text = (
            f"{_surface(term)} lies {abs(further):.2f} mm {'further from' if further > 0 else 'nearer to'} the first "
            "than was recorded, which was corrected: check the scale of that axis"
        )
        yield Finding("surface-spacing", text, further_mm=further)


def _shifts(now: Calibrated, terms: Sequence[Term]) -> Iterator[Finding]:
    for term in (term for term in terms if isinstance(term, Shift)):
        moves = np.einsum("q,qni->ni", term.value, term.directions)
        move = moves[abs(moves).sum(axis=1).argmax()]
        text = (
            f"{_surface(term)} lies {in_mm(move.round(5) + 0.0)} to the side of where it was recorded, which was "
            "corrected: check that the axes are square"
        )
        yield Finding("surface-shift", text, shift_mm=move / MM)


def _steps(now: Calibrated, terms: Sequence[Term]) -> Iterator[Finding]:
    for term in (term for term in terms if isinstance(term, Factor)):
        factor = now.gain[term.share > 0].mean() / now.gain[term.share == 0].mean()
        level, phase = db20(abs(factor)), np.degrees(np.angle(factor))
        text = (
            f"{_surface(term)} reads {level:+.2f} dB and {phase:+.0f} degrees against the rest {_at(now)}, which was "
            "corrected: the instruments or the cables drifted in between"
        )
        yield Finding("surface-step", text, level_db=level, phase_deg=phase)


DESCRIPTIONS = {
    "leakage": _leakage,
    "outliers": _outliers,
    "tip-offset": _tip,
    "imbalance": _imbalance,
    "echo": _echoes,
    "surface-spacing": _spacings,
    "surface-shift": _shifts,
    "surface-step": _steps,
}
