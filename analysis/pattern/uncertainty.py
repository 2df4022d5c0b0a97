"""How far to trust a far field: what the errors of each cause do to the directivity, the beam and the pattern."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nearfar.analysis.core.arrays import Complex, Real
from nearfar.analysis.core.aut import Polarisation
from nearfar.analysis.core.units import db10, db20
from nearfar.analysis.geometry.region import Region
from nearfar.analysis.pattern.beam import Beam
from nearfar.analysis.pattern.directivity import Peak, Radiator, degree, intensity, quadrature
from nearfar.analysis.pattern.envelope import Envelope
from nearfar.analysis.pattern.error_model import Deviations, ErrorModel
from nearfar.analysis.pattern.polarisation import co_cross
from nearfar.analysis.pattern.sensitivity import CENTRE, FIGURES, Sensitivity, landmarks

CAUSES = (
    *("truncation", "noise", "position", "drift", "model", "method", "aliasing"),
    *("lateral", "axial", "cable", "rebound", "timing"),
)
# What is not covered: while a cause cannot be judged, and ever.
UNJUDGED = {
    "noise": "noise",
    "position": "random position errors (none stated)",
    "drift": "drift (not measured)",
    "axial": "smooth position errors (none stated)",
    "cable": "cable flexing (none stated)",
    "rebound": "reflections between the probe and the AUT",
}
NOT_COVERED = (
    "errors of the probe's model",
    "echoes that the fit cannot detect",
    "receiver non-linearity",
    "a misaligned AUT",
)
# From the rms over a few draws to a 95 % bound. Derived: Student's t for 12 draws is 2.2. The largest error of a
# pattern varies less from draw to draw than one figure does; its factor is tuned in benchmarks/range_errors.py.
COVERAGE, PATTERN_COVERAGE = 2.2, 2.0
RIM_MARGIN = 1.25  # on the pattern, of the wave from a truncated edge; tuned in benchmarks/intervals.py
# On the directivity, of the wave from a truncated edge; tuned in benchmarks/uncertainty.py.
EDGE_COVERAGE = 2.0
# On one figure of the beam: of random draws, and of an error whose size is known but not its phase. Tuned there too.
FIGURE_COVERAGE, LIMIT_COVERAGE = 3.0, 2.0
# Chosen: with this much of the rear hemisphere outside the valid region, a scan does not see behind.
BLIND = 0.8
STENCIL_STEP = 0.3  # chosen, in radians over the degree: a tenth of the narrowest lobe
# Unseen currents lower the directivity. This much of that is allowed upwards too, since a fit to few samples
# scatters power. Tuned in benchmarks/intervals.py.
EITHER_WAY = 0.6
# Derived: the power of one complex Gaussian field exceeds ln 20 times its mean in one case of 20.
POWER_COVERAGE = 3.0
# Chosen: a back lobe that a fit extrapolates may be made up, if its field is within half this many of its errors.
MADE_UP = 4.0
MOST_ALIASED = 0.9  # chosen: the most of the beam's field that aliasing is taken to have scattered


@dataclass(frozen=True)
class Uncertainty:
    """By cause; None where a cause could not be judged.

    Attributes
    ----------
    directivity_db
        Half-widths of 95 % intervals.
    pattern_db
        The largest errors to expect inside the valid region, relative to the peak: a level L dB is then known
        to 20 log10(1 + 10^((error - L) / 20)). All are None if the valid region is empty.
    back_power
        The most power, as a share of all, that is allowed for behind the AUT where the scan cannot see it.
    one_sided_db
        How far the truth may lie under and over the directivity, beyond the causes, by power that was not seen.
    deviations
        The errors that the figures come from.
    isotropic_db
        From the directivity to 0 dBi, under which no antenna lies.
    effects
        By figure and then by cause, 95 % bounds: on the peak's "level", the "side_lobe" and the "cross_polar"
        level, as fields over the peak's; and on the "pointing", "horizontal_width" and "vertical_width", in radians.
    envelopes
        The 95 % bound on the field's error in each direction, over the peak: in all, and its cross-polar part.
    origins
        For each cause that was judged: whether its size was "measured", "stated" or "assumed", and from what.
    """

    directivity_db: dict[str, float | None]
    pattern_db: dict[str, float | None]
    back_power: float = 0.0
    one_sided_db: tuple[float, float] = (0.0, 0.0)
    deviations: Mapping[str, Deviations] = field(default_factory=dict, repr=False, compare=False)
    isotropic_db: float = -np.inf
    effects: Mapping[str, Mapping[str, float]] = field(default_factory=dict, repr=False)
    envelopes: tuple[Envelope, ...] = field(default=(), repr=False, compare=False)
    origins: Mapping[str, tuple[str, str]] = field(default_factory=dict, repr=False)

    @property
    def whole_sphere(self) -> bool:
        """Whether nothing behind the AUT went unseen."""
        return not self.back_power

    @property
    def two_sided_db(self) -> float:
        """The causes together: the root of the sum of their squares."""
        return float(np.linalg.norm([part for part in self.directivity_db.values() if part is not None]))

    @property
    def interval_db(self) -> tuple[float, float]:
        """From the directivity to the ends of its 95 % interval."""
        under, over = (self.two_sided_db + side for side in self.one_sided_db)
        return max(-under, self.isotropic_db), over

    @property
    def total_directivity_db(self) -> float:
        """The half-width of the narrowest even interval that holds `interval_db`."""
        return max(map(abs, self.interval_db))

    @property
    def total_pattern_db(self) -> float | None:
        """The causes together. None if the valid region is empty."""
        parts = [10 ** (part / 10) for part in self.pattern_db.values() if part is not None]
        return float(db10(sum(parts))) if parts else None

    def bound(self, figure: str) -> float | None:
        """The causes together, for one of the figures in `effects`. None if the beam lacks it."""
        parts = self.effects.get(figure)
        return float(np.linalg.norm(list(parts.values()))) if parts else None

    @property
    def level_db(self) -> float:
        """The half-width of the 95 % interval of the peak's level, and so the scan's part in that of a gain."""
        return level_db(self.bound("level") or 0)

    def beam_interval(self, beam: Beam) -> tuple[Beam, Beam]:
        """The lower and the upper ends of a beam's figures. A level that may be nothing at all starts at -inf."""

        def width(name: str, sign: int) -> float | None:
            value, bound = getattr(beam, name), self.bound(name)
            return (
                None if value is None or bound is None else float(np.clip(value + sign * bound, 0, 2 * np.pi))
            )

        def level(name: str, sign: int) -> float | None:
            value, bound = getattr(beam, f"{name}_db"), self.bound(name)
            if value is None or bound is None:
                return None
            return float(db20(end)) if (end := 10 ** (value / 20) + sign * bound) > 0 else -np.inf

        def ends(sign: int) -> Beam:
            widths = width("horizontal_width", sign), width("vertical_width", sign)
            return Beam(*widths, level("side_lobe", sign), level("cross_polar", sign), None)

        return ends(-1), ends(1)

    def pointing(self, beam: Beam, peak: Real) -> float | None:
        """The half-angle (rad) of the cone about the `peak` that holds the true one, or a lobe that may be higher.

        None if the peak lies outside the valid region, where no error is stated.
        """
        if self.bound("pointing") is None:
            return None
        shift, lobe_db = min(self.bound("pointing") or 0, np.pi), self.beam_interval(beam)[1].side_lobe_db
        if beam.lobe is None or lobe_db is None or lobe_db < 0:
            return shift
        return float(min(shift + np.arccos(np.clip(beam.lobe @ peak, -1, 1)), np.pi))

    @property
    def not_covered(self) -> list[str]:
        missing = [text for cause, text in UNJUDGED.items() if self.directivity_db[cause] is None]
        if self.back_power:
            missing.append(f"unseen back lobes with more than {100 * self.back_power:.2g} % of the power")
        return [*missing, *NOT_COVERED]

    def summary(self, peak: Peak, beam: Beam) -> dict[str, Any]:
        """The intervals in the units that people read. JSON has no -inf, so None stands for it."""
        directivity_dbi, ends = float(db10(peak.directivity)), self.beam_interval(beam)

        def interval(name: str, scale: float = 1.0) -> list[float | None] | None:
            low, high = (getattr(end, name) for end in ends)
            return None if high is None else [None if np.isinf(low) else scale * low, scale * high]

        return {
            "directivity_uncertainty_db": self.total_directivity_db,
            "directivity_interval_dbi": [directivity_dbi + offset for offset in self.interval_db],
            "back_power_percent": 100 * self.back_power,
            "peak_error_deg": (cone := self.pointing(beam, peak.direction)) and float(np.degrees(cone)),
            "beamwidth_horizontal_interval_deg": interval("horizontal_width", 180 / np.pi),
            "beamwidth_vertical_interval_deg": interval("vertical_width", 180 / np.pi),
            "side_lobe_interval_db": interval("side_lobe_db"),
            "cross_polar_interval_db": interval("cross_polar_db"),
            "pattern_error_db": self.total_pattern_db,
            "uncertainty": {
                "directivity_db": self.directivity_db,
                "pattern_db": self.pattern_db,
                "one_sided_db": list(self.one_sided_db),
            },
        }


def level_db(error: float) -> float:
    """How far under its level a field may lie that has this relative error. Over it, the distance is less."""
    return float(abs(db20(1 - min(error, MOST_ALIASED))))


def blend(known: Sequence[Uncertainty], place: float) -> Uncertainty:
    """The uncertainty at a fractional place in a list."""
    before, after, share = known[int(place)], known[int(np.ceil(place))], place % 1

    def between(a: Any, b: Any) -> Any:
        return None if a is None or b is None else a * (1 - share) + b * share

    def effects(figure: str) -> dict[str, float]:
        """A figure that only one of the two has keeps that one's errors."""
        a, b = before.effects[figure], after.effects[figure]
        return {
            cause: between(a.get(cause, either), b.get(cause, either)) for cause, either in {**a, **b}.items()
        }

    return replace(
        before,
        directivity_db={c: between(before.directivity_db[c], after.directivity_db[c]) for c in CAUSES},
        pattern_db={c: between(before.pattern_db[c], after.pattern_db[c]) for c in CAUSES},
        one_sided_db=tuple(map(between, before.one_sided_db, after.one_sided_db)),
        isotropic_db=between(before.isotropic_db, after.isotropic_db),
        effects={figure: effects(figure) for figure in FIGURES},
    )


def assess(
    model: ErrorModel,
    source: Radiator,
    peak: Peak,
    region: Region,
    reach: float,
    beam: Beam,
    axes: Real,
    co: Polarisation,
    back_power: float,
) -> Uncertainty:
    """The uncertainty of the far field of `source`, which a method gives within `reach` of the region's axis.

    `axes` are the AUT's, and `co` is its polarisation.

    What goes behind the AUT, outside the valid region, may be any share of the power up to `back_power`. If the
    result has the share f there, and the truth the share b, the true directivity is::

        D (1 - b) / (1 - f)
    """
    grid, solid_angle = quadrature(degree(source), region.axis, reach)
    step = STENCIL_STEP / degree(source)
    marks = landmarks(peak.direction, beam, step)
    weights = np.append(np.broadcast_to(solid_angle, grid.shape[:2]), np.zeros(len(marks)))
    directions, top, boresight = np.vstack([grid.reshape(-1, 3), marks]), CENTRE - len(marks), axes[:, 2]
    result, valid = source.far_field(directions), region.contains(directions)
    level, hidden = intensity(result), (directions @ boresight < 0) & ~valid
    power, hidden_angle = level @ weights, hidden @ weights + 2 * np.pi * (1 + np.cos(reach))
    behind = float(level @ (hidden * weights) / power)
    allowed = min(back_power, peak.directivity * hidden_angle / (4 * np.pi))  # no lobe outdoes the beam
    # A scan that is blind behind knows nothing of the power there, so its errors are judged on the rest.
    blind = hidden_angle > BLIND * 2 * np.pi
    counted = ~hidden | (not blind)
    counted[-len(marks) :] = False
    counted[top] = True
    allowance, under = db10(1 - behind) - db10(1 - max(allowed, behind)), db10(1 + model.misfit**2)
    over = -db10(1 - behind) if blind else 0.0

    def directivity(fields: np.ndarray) -> Real:
        levels = intensity(fields[..., counted, :])
        highest, total = levels.max(axis=-1), levels @ weights[counted]
        # Without its rim, a scan of two rows has no field left. That counts as no beam at all.
        return db10(np.divide(highest, total, out=np.full_like(highest, 1 / (4 * np.pi)), where=total > 0))

    # Any field's cross-polar part is its product with this, as the components are linear.
    crossed = np.stack([co_cross(0j * directions + unit, directions @ axes, co)[1] for unit in axes], axis=-1)

    def cross_polar(fields: Complex) -> Real:
        return abs(np.einsum("...mi,mi->...m", fields, crossed))

    strongest = np.linalg.norm(result[top])
    sensitivity = Sensitivity(result / strongest, valid, beam, step, cross_polar)
    effects: dict[str, dict[str, float]] = {}
    doubtful = 0.0  # the share of the power that the error of truncation has behind the AUT
    squares = np.full((2, len(directions)), model.aliased**2)  # of the error, and of its cross-polar part
    on_directivity: dict[str, float | None] = dict.fromkeys(CAUSES)
    on_pattern: dict[str, float | None] = dict.fromkeys(CAUSES)
    for cause, deviations in (found := model.deviations(source)).items():
        errors = deviations.towards(directions)
        plus, minus = (directivity(result + sign * errors) - directivity(result) for sign in (1, -1))
        # An error moves the directivity either way, and its own power mostly lowers it.
        spread, bias = np.sqrt(np.mean((plus - minus) ** 2)) / 2, np.mean(plus + minus) / 2
        largest = np.sqrt(intensity(errors[:, valid]).max(axis=1, initial=0).mean() / level[top])
        if cause == "truncation" and model.unseen is None:
            outside = level @ (weights * (~valid & counted)) / power
            spread = np.hypot(EDGE_COVERAGE * spread, db10(1 + outside))
        if cause == "method":  # a ghost of the beam adds power, and may leave the beam's own shape as it was
            ghosts = db10(1 + np.mean(intensity(errors) @ weights) / power)
            under, over = under + ghosts / 2, over + ghosts
        margin = RIM_MARGIN if cause == "truncation" else 1  # other limits come with their own
        one, many = (1, margin) if deviations.limit else (COVERAGE, PATTERN_COVERAGE)
        spread, largest, errors = one * spread, many * largest, errors / strongest
        effects[cause] = sensitivity.effects(
            errors, LIMIT_COVERAGE if deviations.limit else FIGURE_COVERAGE, many
        )
        squares += (
            np.mean(np.square([np.linalg.norm(errors, axis=-1), cross_polar(errors)]), axis=1) * many**2
        )
        if cause == "truncation":
            unseen = np.mean(intensity(errors), axis=0) * weights * strongest**2 / power
            doubtful = float(unseen @ hidden)
        if cause == "truncation" and model.unseen:
            # In front but outside the valid region, `bias` holds only its mean.
            under += db10(1 + (POWER_COVERAGE - 1) * unseen @ (~valid & ~hidden))
        if cause == "truncation" and model.unseen and bias < 0:  # unseen currents can only add power
            under, bias = under - (1 - EITHER_WAY) * bias, EITHER_WAY * bias
        on_directivity[cause], on_pattern[cause] = float(spread + abs(bias)), float(db20(largest))
    if not blind:  # the causes already hold the doubt about the power behind, so the two do not simply add
        either_way = np.linalg.norm([part for part in on_directivity.values() if part is not None])
        made_up = db10(1 - min(behind, allowed / 2, MADE_UP * np.sqrt(behind * doubtful)))
        allowance, more = np.hypot([allowance, made_up], either_way) - either_way
        over += more
    under += allowance
    if model.aliased:
        lost = min(model.aliased, MOST_ALIASED)
        on_directivity["aliasing"] = float(db20(1 + lost) + db10(1 + lost**2))
        over -= db20(1 - lost**2)  # a peak that lacks this share is too low by 1 - lost, not 1 / (1 + lost)
        on_pattern["aliasing"] = float(db20(model.aliased))
        effects["aliasing"] = sensitivity.of_any_shape(model.aliased)
    if not valid[top]:
        for bounds in effects.values():
            del bounds["pointing"]
    if not valid.any():
        on_pattern = dict.fromkeys(CAUSES)
    return Uncertainty(
        on_directivity,
        on_pattern,
        float(allowed),
        (float(under), float(over)),
        found,
        -float(db10(peak.directivity)),
        {name: {cause: on[name] for cause, on in effects.items() if name in on} for name in FIGURES},
        tuple(Envelope.over(grid, region.axis, np.sqrt(part[: -len(marks)])) for part in squares),
        {cause: origin for cause, origin in model.origins().items() if cause in effects},
    )
