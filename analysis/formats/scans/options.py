"""What a file of samples may leave unsaid, and a TOML file that keeps it for next time."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from nearfar.analysis.core.declaration import UNITS, Setting
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.formats.atomic import replacing
from nearfar.analysis.formats.tables import check_format
from nearfar.analysis.formats.text import HERTZ, open_text

FORMAT = 1
LARGEST_OPTIONS = 2**20  # characters; chosen, far above any real file
LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "mil": 2.54e-5, "ft": 0.3048}
ANGLES = {"deg": np.pi / 180, "rad": 1.0}


def _words(label: str, help: str, form: str) -> Setting:
    return Setting(None, label, help, form=form, types=(str,))


def _origin(text: str) -> Any:
    return text if text.isalpha() else Setting(None, "", "", "mm", "X,Y,Z").read("origin", text)


# What people are shown of each field of `ReadOptions`: the command's flags and the page's form follow from it.
DECLARED = {
    "field": Setting(None, "Field", "What a table of angles holds.", choices=("near", "far")),
    "frequencies": Setting(None, "Frequencies", "For a file that names none.", "GHz", "F,..."),
    "polarisation": _words(
        "Polarisation", "The probe's polarisation, for each file or set of values.", "x|y|theta|phi|DEG[,...]"
    ),
    "distance": Setting(
        None, "Distance", "From the aperture to the plane, or the sphere's radius.", "mm", "MM"
    ),
    "step": Setting(None, "Step", "Along x and y, for values with no coordinates.", "mm", "MM,..."),
    "origin": Setting(
        None,
        "Origin",
        "The aperture's centre in the file's frame.",
        "mm",
        "X,Y,Z|centre",
        (),
        (str,),
        parse=_origin,
    ),
    "length_unit": Setting(None, "Length unit", "The unit of the file's positions.", choices=tuple(LENGTHS)),
    "frequency_unit": Setting(
        None, "Frequency unit", "The unit of the file's frequencies.", choices=tuple(HERTZ)
    ),
    "angle_unit": Setting(None, "Angle unit", "The unit of the file's theta and phi.", choices=tuple(ANGLES)),
    "phase_unit": Setting(None, "Phase unit", "The unit of the file's phases.", choices=tuple(ANGLES)),
    "magnitude": Setting(None, "Magnitude", "The scale of the file's magnitudes.", choices=("db", "linear")),
    "time_convention": Setting(
        None, "Time convention", "The file's time factor. A VNA's is +jwt.", choices=("+jwt", "-jwt")
    ),
    "columns": _words("Columns", "Name the columns (x,y,-,re,im), or rename some (A=x,B=y).", "NAME,..."),
    "axes": _words("Axes", "What each axis of an array runs along.", "y,x"),
    "parameter": _words("Parameter", "The S-parameter to take, if the file has several.", "S21"),
}
CHOICES = {name: setting.choices for name, setting in DECLARED.items() if setting.choices}
# The key in a saved file, and the unit there, of each option that has one.
SAVED_AS = {
    name: ("freq_ghz" if name == "frequencies" else f"{name}_{setting.unit}", UNITS[setting.unit][0])
    for name, setting in DECLARED.items()
    if setting.unit
}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a scan. None leaves it to the file.

    Parameters
    ----------
    frequencies
        In Hz, for a file that names none.
    length_unit, frequency_unit, angle_unit, phase_unit, magnitude
        Of the file's numbers, whatever its header says: "cm", "MHz", "deg" or "rad", "dB" or "linear".
    distance
        From the aperture to a plane, or the radius of a sphere, in metres, in place of the file's own.
    origin
        The centre of the aperture in the file's frame, in metres, or "centre" if it faces the middle of a plane.
    polarisation
        One for each file, or for each set of values in turn: "x", "y", "theta", "phi", or degrees from x
        towards y (on a sphere, from theta towards phi).
    time_convention
        The file's time factor: "+jwt", as a VNA reports it, or "-jwt".
    columns
        Usual names for the columns in turn, with "-" for one to skip; or "OWN=USUAL" for those that need one.
    axes
        What each axis of a MATLAB array runs along, such as ("y", "x").
    parameter
        The S-parameter to take where there are several.
    step
        Between the samples of a plane that has no coordinates, in metres: one length, or one each for x and y.
    field
        "near" or "far": what a table over angles holds.
    """

    frequencies: tuple[float, ...] | None = None
    length_unit: str | None = None
    frequency_unit: str | None = None
    angle_unit: str | None = None
    phase_unit: str | None = None
    magnitude: str | None = None
    distance: float | None = None
    origin: tuple[float, float, float] | Literal["centre"] | None = None
    polarisation: tuple[str, ...] | None = None
    time_convention: str | None = None
    columns: tuple[str, ...] | None = None
    axes: tuple[str, ...] | None = None
    parameter: str | None = None
    step: tuple[float, ...] | None = None
    field: str | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            object.__setattr__(self, name, _checked(name, value))

    def given(self) -> dict[str, Any]:
        """The options that are set.

        Returns
        -------
        dict
            Keywords for `read_scan`, in SI units.
        """
        return {name: value for name, value in asdict(self).items() if value is not None}

    def save(self, path: str | Path) -> None:
        """Write the options for next time, in mm and GHz.

        Parameters
        ----------
        path : str or Path
            The TOML file.
        """
        lines = [f"nearfar_format = {FORMAT}"]
        for name, value in self.given().items():
            key, unit = SAVED_AS.get(name, (name, None))
            if unit and not isinstance(value, str):
                value = np.divide(value, unit).round(9).tolist()
            lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}")
        with replacing(path) as scratch:
            scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read what `save` wrote.

        Parameters
        ----------
        path : str or Path
            The TOML file.

        Returns
        -------
        ReadOptions
            In SI units.
        """
        with open_text(Path(path)) as file:
            text = file.read(LARGEST_OPTIONS).rstrip("\x1a")
        known = {SAVED_AS.get(f.name, (f.name,))[0]: f.name for f in fields(cls)}
        try:
            saved = tomllib.loads(text)
            check_format(saved.pop("nearfar_format", FORMAT), FORMAT)
            if unknown := saved.keys() - known.keys():
                raise InputError(f"{min(unknown)} is not one of {', '.join(known)}")
            given = {known[key]: value for key, value in saved.items()}
            for name, (key, unit) in SAVED_AS.items():
                if name in given and not (name == "origin" and isinstance(given[name], str)):
                    given[name] = _finite(key, given[name]) * unit
            return cls(**given)
        except (ValueError, RecursionError) as fault:
            raise InputError(f"{path} does not hold reading options: {fault}") from None


def typed_options(texts: Mapping[str, str | None]) -> dict[str, Any]:
    """Keywords of `ReadOptions` from what people type, in mm and GHz. Blanks are left out."""
    return {name: DECLARED[name].read(name, text) for name, text in texts.items() if text and text.strip()}


def _checked(name: str, value: Any) -> Any:
    if name in CHOICES:
        if (text := str(value).strip().lower()) not in CHOICES[name]:
            raise InputError(f"`{name}=` is {value!r}, not one of {', '.join(CHOICES[name])}")
        return text
    if name in ("polarisation", "columns", "axes"):
        parts = value if isinstance(value, list | tuple) else str(value).split(",")
        return tuple(str(part).strip() for part in parts)
    if name == "parameter":
        return str(value).strip().lower()
    if name == "origin" and isinstance(value, str) and value.lower() in ("centre", "center"):
        return "centre"
    values = _finite(f"`{name}=`", value)
    if name == "origin":
        if len(values) != 3:
            raise InputError("`origin=` takes x, y and z, or 'centre'")
    elif name == "step" and len(values) > 2:
        raise InputError("`step=` takes one length, or one each for x and y")
    elif values.min() <= 0 or (name == "distance" and len(values) > 1):
        raise InputError(f"`{name}=` must be {'one positive length' if name == 'distance' else 'positive'}")
    return float(values[0]) if name == "distance" else tuple(values.tolist())


def _finite(name: str, value: Any) -> Any:
    try:
        values = np.asarray(value, float).ravel()
    except (TypeError, ValueError, OverflowError):
        values = np.empty(0)
    if not len(values) or not np.isfinite(values).all():
        raise InputError(f"{name} takes finite numbers, not {value!r}")
    return values
