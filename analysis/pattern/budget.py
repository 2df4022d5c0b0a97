"""The uncertainty of one result, laid out as NIST's 18 terms for near-field ranges (Newell, 1988)."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from nearfar.analysis.core.findings import Finding
from nearfar.analysis.core.scan import CALIBRATED
from nearfar.analysis.core.units import db20
from nearfar.analysis.pattern.beam import Beam
from nearfar.analysis.pattern.uncertainty import Uncertainty, level_db

Status: TypeAlias = Literal["measured", "stated", "assumed", "not covered"]
# Each term, and the causes of `Uncertainty` that it holds.
TERMS = {
    "Probe's relative pattern": (),
    "Probe's polarisation ratio": (),
    "Probe's or standard's gain": (),
    "Probe's alignment": (),
    "Normalisation constant": (),
    "Impedance mismatch": (),
    "AUT's alignment": (),
    "Sample spacing (aliasing)": ("aliasing", "method"),
    "Truncation": ("truncation",),
    "Probe's x and y position": ("lateral", "timing"),
    "Probe's z position": ("axial",),
    "Reflections between probe and AUT": ("rebound",),
    "Receiver's non-linearity": (),
    "System phase (cable, drift)": ("cable", "drift"),
    "Receiver's dynamic range": ("noise",),
    "Room scattering": ("model",),
    "Leakage and crosstalk": (),
    "Random errors": ("position",),
}
STANDARD, SPACING, SYSTEM_PHASE, LEAKAGE = 3, 8, 14, 17
# The term that each finding of self-calibration measures. What it leaves shows in the residual.
REMOVED = {"imbalance": 2, "tip-offset": 4, "echo": 16, "leakage": 17, "outliers": 18}
# What would cover a term.
ADVICE = {
    3: "for gain, give the standard's accuracy",
    10: "give `position_accuracy=`",
    11: "give `position_accuracy=`",
    12: "calibrate the range",
    14: "give `cable_phase=` and `drift=`",
    17: "calibrate the range",
    18: "give `position_error=`",
}
WEAKEST: tuple[Status, ...] = ("assumed", "stated", "measured")  # a term is as weak as its weakest cause
# The heading of each figure's column.
COLUMNS = {
    "directivity_db": "Directivity",
    "gain_db": "Gain",
    "side_lobe_db": "Side lobe",
    "cross_polar_db": "Cross-polar",
}


@dataclass(frozen=True)
class BudgetTerm:
    """One line of a budget. The figures are 95 % bounds in dB; None is one that the term gives no value for.

    Attributes
    ----------
    number, name
        As in NIST's list, from 1 to 18.
    status : {"measured", "stated", "assumed", "not covered"}
        Whether its size comes from the samples or a calibration, from the user, or from a typical value.
    basis
        What it comes from, or what would cover it.
    directivity_db, gain_db
        Half-widths. The gain's is that of the peak's level.
    side_lobe_db, cross_polar_db
        How much higher the highest side lobe and the cross-polar level may be.
    """

    number: int
    name: str
    status: Status
    basis: str
    directivity_db: float | None = None
    gain_db: float | None = None
    side_lobe_db: float | None = None
    cross_polar_db: float | None = None


def terms_of(found: Uncertainty, beam: Beam, findings: Iterable[Finding]) -> list[BudgetTerm]:
    """The 18 terms of one frequency's uncertainty, for a result with this beam and these findings."""
    codes, terms = {each.code: each.figures for each in findings}, []
    for number, (name, causes) in enumerate(TERMS.items(), 1):
        known = [cause for cause in causes if cause in found.origins]
        removed = [code for code, term in REMOVED.items() if term == number and code in codes]
        statuses = [found.origins[cause][0] for cause in known] + ["measured"] * len(removed)
        words = [found.origins[cause][1] for cause in known] + [
            f"{code}: found and removed" for code in removed
        ]
        if number == SYSTEM_PHASE and len(known) == 1:
            words.append(f"{'drift' if 'cable' in known else 'the cable'} is not covered")
        if known == ["timing"]:
            words.append("smooth errors are not covered")
        if number == SPACING and not known:  # every method judges it, and adds a cause only if it finds one
            statuses, words = ["measured"], ["nothing beyond term 9"]
        if number == LEAKAGE and (level := codes.get(CALIBRATED, {}).get("leakage_db")) is not None:
            statuses, words = ["measured"], [*words, f"{level:.0f} dB, by a calibration"]
        status: Status = next((each for each in WEAKEST if each in statuses), "not covered")
        basis = "; ".join(words) or ADVICE.get(number, "")
        terms.append(BudgetTerm(number, name, status, basis, **_figures(found, beam, known)))
    return terms


def _figures(found: Uncertainty, beam: Beam, causes: list[str]) -> dict[str, float | None]:
    if not causes:
        return {}

    def together(parts: Mapping[str, float | None]) -> float:
        return float(np.linalg.norm([parts.get(cause) or 0 for cause in causes]))

    def rise(figure: str) -> float | None:
        level = getattr(beam, f"{figure}_db")
        return (
            None if level is None else float(db20(1 + together(found.effects[figure]) / 10 ** (level / 20)))
        )

    return {
        "directivity_db": together(found.directivity_db),
        "gain_db": level_db(together(found.effects["level"])),
        "side_lobe_db": rise("side_lobe"),
        "cross_polar_db": rise("cross_polar"),
    }


def budget_summary(found: Uncertainty, beam: Beam, findings: Iterable[Finding]) -> dict[str, Any]:
    """The terms and their total, ready for JSON. The directivity's one-sided part comes on top of the total."""
    return {
        "terms": [asdict(term) for term in terms_of(found, beam, findings)],
        "total": _figures(found, beam, list(found.origins)),
        "one_sided_db": list(found.one_sided_db),
    }


def budget_table(budget: Mapping[str, Any]) -> dict[str, Any]:
    """The "headings" and the "rows" of text for a summary's "budget", and a "note"."""

    def cells(figures: Mapping[str, Any]) -> list[str]:
        return ["" if figures.get(key) is None else f"{figures[key]:.2f}" for key in COLUMNS]

    rows = [[f"{t['number']}. {t['name']}", t["status"], *cells(t), t["basis"]] for t in budget["terms"]]
    rows.append(["Together", "", *cells(budget["total"]), "the root of the sum of squares"])
    under, over = budget["one_sided_db"]
    if max(under, over) >= 0.005:
        rows.append(
            [
                "Unseen or aliased power",
                "assumed",
                f"-{under:.2f}, +{over:.2f}",
                "",
                "",
                "",
                "on top; see `back_power=`",
            ]
        )
    note = (
        f"The budget is at {budget['freq_ghz']:g} GHz, and its figures are 95 % bounds. Those of the side lobe and the "
        "cross-polar level say how much higher they may be: they add as fields, not in dB."
    )
    headings = [("Term", ""), ("Status", ""), *((name, "dB") for name in COLUMNS.values()), ("From", "")]
    return {"headings": headings, "rows": rows, "note": note}
