"""`nearfar diagnose`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from nearfar.analysis import InputError, field_on_plane, find_elements, phase_centre
from nearfar.analysis.core.scan import nearest_frequency
from nearfar.analysis.core.units import GHZ, MM, in_ghz
from nearfar.cli.options import Json, Plot, check_ending, numbers, option, protect, tilt_of
from nearfar.cli.output import print_json, say, warn, write_figure
from nearfar.cli.source import Analysis, analysis_command

DEAD_ELEMENT = "  column {column}, row {row}, at ({x_mm:g}, {y_mm:g}) mm: {level_db:.1f} dB"


@analysis_command
def diagnose(
    analysis: Analysis,
    z: Annotated[float, typer.Option("--z", metavar="MM", help="The plane's distance from the origin.")] = 0,
    tilt: Annotated[
        str | None, option(metavar="THETA,PHI", help="The plane's tilt. Default: the AUT's.")
    ] = None,
    size: Annotated[str | None, option(metavar="MM[,MM]", help="The plane's size.")] = None,
    elements: Annotated[str | None, option(metavar="NX,NY", help="An array's columns and rows.")] = None,
    pitch: Annotated[str | None, option(metavar="MM[,MM]", help="The spacing of its elements.")] = None,
    output: Annotated[Path | None, option("--output", "-o", metavar="CSV", help="Write the field.")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the field on the aperture, dead elements and the phase centre, at --freq or in mid-band."""
    if (elements is None) != (pitch is None):
        raise InputError("--elements and --pitch go together")
    check_ending(output, ".csv")
    protect(output, *analysis.inputs)
    if analysis.freq is None:
        ghz = analysis.scan.frequencies / GHZ
        analysis = replace(analysis, freq=str(ghz[nearest_frequency(ghz)]))
    elif len(numbers("--freq", analysis.freq)) > 1:
        raise InputError("diagnose works at one frequency: give --freq one value")
    pattern = analysis.pattern()
    sides = None if size is None else numbers("--size", size, 1, 2) * MM
    plane = field_on_plane(pattern, z=z * MM, tilt=tilt_of("--tilt", tilt), size=sides)
    summary: dict[str, Any] = {
        "method": pattern.method,
        "warnings": list(plane.warnings),
        "freq_ghz": round(plane.frequency / GHZ, 9),
        "z_mm": z,
        "resolution_mm": plane.resolution / MM,
        "phase_centre_mm": None,
        "phase_residual_deg": None,
        "elements": None,
    }
    try:
        centre = phase_centre(pattern)
        summary["phase_centre_mm"] = (centre.position / MM).tolist()
        summary["phase_residual_deg"] = float(np.degrees(centre.residual))
    except InputError as fault:
        summary["warnings"].append(str(fault))
    array = None
    if elements is not None and pitch is not None:
        nx, ny = numbers("--elements", elements, 2).tolist()
        array = find_elements(pattern, (nx, ny), numbers("--pitch", pitch, 1, 2) * MM)
        summary["elements"] = array.summary()
        summary["warnings"] += array.warnings
    if output:
        plane.write(output)
        say(f"Wrote the field to {output}")
    if plot:
        from nearfar.analysis.plots import plot_aperture

        write_figure(plot_aperture(plane, array), plot)
    warn(*summary["warnings"])
    (print_json if as_json else _print)(summary)


def _print(summary: dict[str, Any]) -> None:
    print(
        f"{summary['method']} at {in_ghz(summary['freq_ghz'] * GHZ)}: resolution {summary['resolution_mm']:.1f} mm"
    )
    if centre := summary["phase_centre_mm"]:
        where = ", ".join(f"{x:z.2f}" for x in centre)
        print(f"phase centre: ({where}) mm, leaving {summary['phase_residual_deg']:.1f} degrees rms")
    if elements := summary["elements"]:
        dead = [element for element in elements if element["dead"]]
        print(f"dead elements: {len(dead)} of {len(elements)}")
        for element in dead:
            print(DEAD_ELEMENT.format(**element))
