"""`nearfar calibrate`."""

from typing import Annotated, Any

import nearfar
from nearfar.analysis.core.units import MM
from nearfar.cli.options import Json, Yes, band_of, numbers, option
from nearfar.cli.output import print_json, say


def calibrate(
    position: Annotated[
        str | None,
        option(metavar="X,Y,Z", help="A place in the AUT's beam, in mm. Default: on its boresight."),
    ] = None,
    freq: Annotated[str | None, option(metavar="GHZ", help="Default: the top of the range's sweep.")] = None,
    rest: Annotated[float, option(metavar="S", help="Seconds to watch the noise and the drift.")] = 30.0,
    run: Annotated[
        str | None, option("--run", metavar="RUN", help="Analyse a stored calibration, and move nothing.")
    ] = None,
    write: Annotated[bool, option("--write", help="Put the values into the range.toml in use.")] = False,
    as_json: Json = False,
    yes: Yes = False,
) -> None:
    """Measure the range's own errors, in front of any antenna, and say what to mend."""
    from nearfar.config.loading import file_to_write

    file = file_to_write() if write else None
    if run is None:
        place = None if position is None else (numbers("--position", position, 3) * MM).tolist()
        found = _measure(freq, yes, position=place, rest=rest)
    else:
        found = nearfar.read_calibration(run)
    if as_json:
        print_json(found.summary())
    else:
        print(found)
    if file:
        nearfar.write_calibration(found, file)
        say(f"Wrote {', '.join(key for keys in found.changes.values() for key in keys)} to {file}")
    elif not as_json:
        say(f"`nearfar calibrate --run {run or 'last'} --write` puts these values into range.toml.")


def _measure(freq: str | None, yes: bool, **keywords: Any) -> "nearfar.analysis.Calibration":
    from nearfar.cli.running import run_plan
    from nearfar.plans.calibration import Guide

    config = nearfar.load_config().changed(vna={} if freq is None else band_of(freq))
    with nearfar.open_range(config, yes=yes) as lab:
        say(f"{lab}\nKeep the AUT connected and the room still. A real positioner takes about five minutes.")
        lab.robot.ask_to_move(f"The {lab.robot.machine.noun} is about to move in front of the AUT.")
        lab.RE.subscribe(Guide(lambda text: say(f"  {text}")), "event")
        found = []
        run_plan(lab, lambda: found.append(lab.calibrate(**keywords)))
        return found[0]
