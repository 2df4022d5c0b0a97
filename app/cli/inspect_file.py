"""`nearfar inspect`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from nearfar.analysis import InputError, Scan
from nearfar.analysis.core.findings import reported, worded
from nearfar.analysis.core.units import GHZ, MM, in_ghz, in_mm
from nearfar.analysis.formats.patterns import options_unused, read_pattern
from nearfar.analysis.formats.scans import examine
from nearfar.cli.options import Json, check_ending, option, with_options
from nearfar.cli.output import flag, print_json, print_summary, say, warn
from nearfar.cli.reading import ReadFlags


@partial(with_options, ReadFlags)
def inspect(
    reading: ReadFlags,
    source: Annotated[Path, typer.Argument(metavar="FILE", help="A near-field or a far-field file.")],
    save_options: Annotated[
        Path | None, option(metavar="TOML", help="Keep the options, for --options.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show how a file is read, and which options it still needs."""
    check_ending(save_options, ".toml", doing="save the options to")
    if reading.holds_far_field(source):
        unused = options_unused(source, reading.options)
        warn(*(f"`{name}=` does not apply to this far field, and is ignored" for name in sorted(unused)))
        summary = read_pattern(source, **replace(reading.options, **dict.fromkeys(unused)).given()).summary()
        if not as_json:
            print(f"{source} holds a far field")
        print_summary({"kind": "far field", **summary}, as_json)
        questions = []
    else:
        questions = _near_field(reading, source, as_json)
    if questions:
        raise InputError(f"{source}: {'; '.join(questions)}")
    if save_options:
        reading.options.save(save_options)
        say(f"Wrote the options to {save_options}")


def _near_field(reading: ReadFlags, source: Path, as_json: bool) -> list[str]:
    """Print what was understood, and return the open questions."""
    log = examine(reading.paths(source), reading.options)
    scan, facts = log.scan, {topic: worded("; ".join(texts), flag) for topic, texts in log.facts.items()}
    warn(*log.warnings)
    if as_json:
        known = {"kind": "near field", "understood": facts, **({} if scan is None else _figures(scan))}
        print_json({**known, "questions": log.questions, **reported(log.warnings)})
        return log.questions
    if scan is not None:
        position = scan.poses.position
        facts |= {
            "samples": f"{len(scan)} traces of {scan.quantity}",
            "frequencies": in_ghz(scan.frequencies),
            "positions": f"{in_mm(position.min(axis=0))} to {in_mm(position.max(axis=0))}",
            "probe": scan.probe.name,
            "AUT size": in_mm(scan.aut.size) if scan.aut.size else "not known",
        }
    print(f"{source} holds a near field")
    for topic, text in facts.items():
        print(f"  {topic:16} {text}")
    return log.questions


def _figures(scan: Scan) -> dict[str, Any]:
    position = np.round(scan.poses.position / MM, 6)
    return {
        "samples": len(scan),
        "quantity": scan.quantity,
        "freq_ghz": (scan.frequencies / GHZ).tolist(),
        "from_mm": position.min(axis=0).tolist(),
        "to_mm": position.max(axis=0).tolist(),
        "probe": scan.probe.name,
        "aut_size_mm": scan.aut.size and [side / MM for side in scan.aut.size],
    }
