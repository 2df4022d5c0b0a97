"""`nearfar gain`."""

from typing import Annotated

from nearfar.analysis import InputError, read_touchstone
from nearfar.analysis.evaluation.gain import Curve, measure_gain, read_gain_table
from nearfar.analysis.formats.text import number
from nearfar.cli.options import Budget, Json, Plot, option
from nearfar.cli.output import print_budget, print_figures, print_intervals, print_json, warn, write_figure
from nearfar.cli.source import Analysis, analysis_command

LARGEST_DB = 300
COLUMNS = {
    "freq_ghz": ("freq\nGHz", "g"),
    "directivity_dbi": ("directivity\ndBi", ".2f"),
    "gain_dbi": ("gain\ndBi", ".2f"),
    "realised_gain_dbi": ("realised\ndBi", ".2f"),
    "mismatch_db": ("mismatch\ndB", ".2f"),
    "efficiency": ("radiation\nefficiency", ".1%"),
    "total_efficiency": ("total\nefficiency", ".1%"),
    "radiated_power_dbm": ("radiated\ndBm", ".2f"),
    "eirp_dbm": ("EIRP\ndBm", ".2f"),
    "spoiled": ("", ""),
}


@analysis_command
def gain(
    analysis: Analysis,
    reference: Annotated[str | None, option(metavar="FILE|RUN", help="A scan of a known antenna.")] = None,
    reference_gain: Annotated[
        str | None, option(metavar="DBI|CSV", help="The known antenna's realised gain.")
    ] = None,
    through: Annotated[
        str | None, option(metavar="DB|TOUCHSTONE", help="S21 with the cables joined; 0 if calibrated.")
    ] = None,
    probe_gain: Annotated[str | None, option(metavar="DBI|CSV", help="The probe's realised gain.")] = None,
    s11: Annotated[str | None, option("--s11", metavar="DB|TOUCHSTONE", help="The AUT's reflection.")] = None,
    power: Annotated[
        str | None, option(metavar="DBM", help="The power offered to the AUT, for the EIRP.")
    ] = None,
    standard_accuracy: Annotated[
        float | None,
        option(metavar="DB", help="The accuracy of the known gain and the through level (95 %)."),
    ] = None,
    plot: Plot = None,
    budget: Budget = False,
    as_json: Json = False,
) -> None:
    """Compute gain, efficiency and radiated power, by substitution or from a through calibration."""
    dbm = None if power is None else _decibels(power)
    if power is not None and dbm is None:
        raise InputError(f"--power is {power!r}, but takes a number of dBm")
    result = measure_gain(
        reference_gain_dbi=_gain(reference_gain),
        through=_trace(through, "S21"),
        probe_gain_dbi=_gain(probe_gain),
        reflection=_trace(s11, "S11"),
        input_power=None if dbm is None else 1e-3 * 10 ** (dbm / 10),
        standard_accuracy_db=standard_accuracy,
        pattern=analysis.pattern(),
        reference=None if reference is None else analysis.pattern(reference),
    )
    if plot:
        from nearfar.analysis.plots import plot_gain

        write_figure(plot_gain(result), plot)
    summary = result.summary()
    warn(*summary["warnings"])
    if as_json:
        print_json(summary)
        return
    rows = [row | {"spoiled": "spoiled" if row["spoiled"] else ""} for row in summary["frequencies"]]
    print_figures({key: column for key, column in COLUMNS.items() if rows[0][key] is not None}, rows)
    print_intervals(COLUMNS, summary)
    if budget:
        print_budget(summary)


def _decibels(text: str) -> float | None:
    """None for what is not a number, and so names a file."""
    try:
        level = number(text)
    except ValueError:
        return None
    if not abs(level) <= LARGEST_DB:
        raise InputError(f"{text} is not a level between -{LARGEST_DB} and {LARGEST_DB} dB")
    return level


def _gain(text: str | None) -> Curve | None:
    if text is None:
        return None
    return read_gain_table(text) if (level := _decibels(text)) is None else level


def _trace(text: str | None, parameter: str) -> Curve | None:
    if text is None:
        return None
    return read_touchstone(text, parameter) if (level := _decibels(text)) is None else 10 ** (level / 20)
