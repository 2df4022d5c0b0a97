"""A summary's figures, bounds and intervals as text, so that every table, page and figure shows the same."""

import math
from collections.abc import Mapping
from typing import Any

from nearfar.analysis.core.scan import ASSUMED

# The key of each figure's interval, and the decimals that its ends are shown to.
INTERVALS = {
    "directivity_dbi": ("directivity_interval_dbi", 2),
    "gain_dbi": ("gain_interval_dbi", 2),
    "realised_gain_dbi": ("realised_gain_interval_dbi", 2),
    "peak_theta_deg": ("peak_error_deg", 2),
    "beamwidth_horizontal_deg": ("beamwidth_horizontal_interval_deg", 1),
    "beamwidth_vertical_deg": ("beamwidth_vertical_interval_deg", 1),
    "side_lobe_db": ("side_lobe_interval_db", 1),
    "cross_polar_db": ("cross_polar_interval_db", 1),
}
# The key of the lower bound that a figure has where the edge of the valid region cuts it.
BOUNDS = {
    "beamwidth_horizontal_deg": "beamwidth_horizontal_at_least_deg",
    "beamwidth_vertical_deg": "beamwidth_vertical_at_least_deg",
    "side_lobe_db": "side_lobe_at_least_db",
    "cross_polar_db": "cross_polar_at_least_db",
}
NARROW_DEG = 3.0  # chosen: a narrower beamwidth is shown with a second decimal
AT_LEAST = ">="
ON_AXIS_DEG = 0.05  # derived: a theta under this reads 0.0
NEAR_AXIS_DEG = 1.0  # chosen: a peak this near to the axis is on it, if its own error reaches that far


def bound_of(row: Mapping[str, Any], figure: str) -> float | None:
    return row.get(BOUNDS.get(figure, ""))


def is_known(row: Mapping[str, Any], figure: str) -> bool:
    """Whether a row has the figure, or a bound on it."""
    return row.get(figure) is not None or bound_of(row, figure) is not None


def _is_narrow(row: Mapping[str, Any], figure: str) -> bool:
    return (
        figure.startswith("beamwidth") and figure in BOUNDS and (row.get(figure) or NARROW_DEG) < NARROW_DEG
    )


def on_axis(row: Mapping[str, Any]) -> bool:
    """Whether a row's peak lies so near to the z axis that its phi means nothing."""
    doubt = min(row.get("peak_error_deg") or 0, NEAR_AXIS_DEG)
    return bool(90 - abs(row["peak_theta_deg"] - 90) < max(doubt, ON_AXIS_DEG))


def figure_text(row: Mapping[str, Any], figure: str, form: str) -> str:
    """One of a row's figures in a format, or its bound as such. Empty if it has neither."""
    form = ".2f" if _is_narrow(row, figure) else form
    if (bound := bound_of(row, figure)) is not None:
        return f"{AT_LEAST} {bound:{form}}"
    if (value := row.get(figure)) is None:
        return ""
    if figure == "peak_phi_deg":
        return "" if on_axis(row) else format(float(format(value, form)) % 360, form)
    return format(value, form)


def region_text(summary: Mapping[str, Any]) -> str:
    """Where a result is valid."""
    (theta, phi), cone = summary["valid_axis_deg"], round(summary["valid_cone_deg"])
    if not cone and any(found["code"] == "part-sphere" for found in summary["findings"]):
        return "only in the directions that the file holds"
    axis = f"theta {theta:.0f}, phi {round(phi) % 360}" if round(theta) else "the z axis"
    return "in every direction" if cone == 180 else f"within {cone} degrees of {axis}"


def bounds_note(summary: Mapping[str, Any]) -> str:
    """What a bound means. Empty if there is none."""
    if all(bound_of(row, figure) is None for row in summary["frequencies"] for figure in BOUNDS):
        return ""
    return f"{AT_LEAST} marks a lower bound: the valid region ends too soon, and a wider scan would give the figure."


def interval_text(row: Mapping[str, Any], figure: str) -> str:
    """The 95 % interval of one of a row's figures, rounded outwards. Empty if it has none."""
    key, decimals = INTERVALS.get(figure, ("", 0))
    if (interval := row.get(key)) is None:
        return ""
    decimals += _is_narrow(row, figure)

    def rounded(value: float, upwards: bool) -> str:
        whole = (math.ceil if upwards else math.floor)(round(value * 10**decimals, 6))
        return f"{whole / 10**decimals:z.{decimals}f}"

    if isinstance(interval, float):
        return f"within {rounded(interval, True)}"
    low, high = interval
    if bound_of(row, figure) is not None:
        return f"over {rounded(low, False)}"
    return (
        f"under {rounded(high, True)}" if low is None else f"{rounded(low, False)} to {rounded(high, True)}"
    )


def back_power_text(row: Mapping[str, Any]) -> str:
    """What the directivity's interval allows for behind the AUT. Empty if nothing there went unseen."""
    percent = row.get("back_power_percent")
    return f"up to {round(percent, 1 if percent >= 0.1 else 3):g} % unseen behind" if percent else ""


def interval_lines(row: Mapping[str, Any], figure: str) -> list[str]:
    """What stands under a figure on a page: its interval, and for the directivity what that allows for."""
    lines = interval_text(row, figure), back_power_text(row) if figure == "directivity_dbi" else ""
    return [minus_signs(line) for line in lines if line]


def minus_signs(numbers: str) -> str:
    return numbers.replace("-", "\N{MINUS SIGN}")


def typeset(figure: str) -> str:
    """A `figure_text` for a page, which has more signs than every terminal has."""
    return minus_signs(figure).replace(AT_LEAST, "\N{GREATER-THAN OR EQUAL TO}")


def directivity_text(row: Mapping[str, Any]) -> str:
    """The directivity's interval, with what it allows for."""
    interval, behind = interval_text(row, "directivity_dbi"), back_power_text(row)
    return interval and f"{interval} dBi{behind and ', with '}{behind}"


def intervals_note(summary: Mapping[str, Any]) -> str:
    """What the intervals mean, and what they leave out. Empty if there are none."""
    if not summary["not_covered"]:
        return ""
    behind = back_power_text(max(summary["frequencies"], key=lambda row: row["back_power_percent"]))
    allowed = (
        behind
        and f" For directivity, they allow for {behind} the AUT, as a share of the power (`back_power=`)."
    )
    allowed += "".join(
        f" {f['text'][0].upper()}{f['text'][1:]}." for f in summary["findings"] if f["code"] == ASSUMED
    )
    return f"Intervals are 95 %.{allowed} They do not cover: {'; '.join(summary['not_covered'])}."
