"""Everything that a transform can be told.

A setting is declared here, once. The keyword of `transform`, its documentation, the command line's flag, the
page's field and the record in a stored result all follow from the declaration.
"""

# ruff: noqa: RUF009  (`_setting` makes a dataclass field)

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from inspect import cleandoc
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from nearfar.analysis.core.aut import AUT
from nearfar.analysis.core.declaration import Setting
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.frames import Tilt
from nearfar.analysis.core.gate import Gate
from nearfar.analysis.core.probes import Probe
from nearfar.analysis.core.scan import ASSUMED, Scan
from nearfar.analysis.core.units import NS

Method: TypeAlias = Literal["auto", "equivalence", "sources", "spherical", "direct"]
CurrentKind: TypeAlias = Literal["magnetic", "electric", "huygens"]
HIGHEST_DEGREE = 400  # derived: the harmonics' table of 8 N^3 bytes then takes half a gigabyte
BACK_POWER = 0.1  # chosen: more than most antennas that are scanned from the front send behind them
_Documented = TypeVar("_Documented", bound=Callable[..., Any])


def _setting(default: Any, label: str, help: str, **rules: Any) -> Any:
    return field(default=default, metadata={"setting": Setting(default, label, help, **rules)})


def _read_gate(text: str) -> Gate | bool:
    if text in ("auto", "off"):
        return text == "auto"
    try:
        centre, span = (float(part) * NS for part in text.split(","))
    except ValueError:
        raise InputError(f"`gate=` is {text!r}, but takes auto, off, or 2 numbers: centre, span") from None
    return Gate(centre, span)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Settings(Mapping[str, Any]):
    """Everything that `transform` can be told, as one checked value. `Pattern.settings` holds those that made it.

    It is also a mapping of the settings that are not at their defaults: ``transform(scan, **settings)``.

    Parameters
    ----------
    {settings}

    Examples
    --------
    >>> dict(Settings(degree=12))
    {'degree': 12}
    >>> Settings.from_text({"aut_size": "40, 20, 0"}).aut_size
    (0.04, 0.02, 0.0)
    """

    method: Method = _setting(
        "auto",
        "Method",
        'How to transform. "auto" takes the best that the geometry and the known facts allow, and says why.',
        choices=get_args(Method),
    )
    frequencies: ArrayLike | None = _setting(
        None, "Frequencies", "By default all.", unit="GHz", form="GHZ,..."
    )
    aut_size: tuple[float, float, float] | None = _setting(
        None,
        "AUT W, H, D",
        "The box that holds the AUT, before any tilt: width (x), height (y) and depth behind the aperture.",
        unit="mm",
        form="W,H,D",
    )
    aut_tilt: Tilt | None = _setting(
        None, "Boresight θ, φ", "The AUT's boresight in the range frame.", unit="deg", form="THETA,PHI"
    )
    probe: Probe | str | Path | None = _setting(
        None,
        "Probe",
        "Replaces the scan's probe: ideal, wr28, waveguide:W,H or dipole:LENGTH (in mm), or a pattern file.",
        form="NAME|FILE",
        types=(Probe, str, Path),
    )
    background: Scan | str | Path | None = _setting(
        None,
        "Background",
        "A scan, or its file, to subtract first.",
        form="FILE|RUN",
        types=(Scan, str, Path),
    )
    gate: Gate | bool | None = _setting(
        None,
        "Gate centre, span (ns)",
        "Gate every trace in time, by a given or an automatic gate. By default only a one-port scan is gated, and "
        "only if it has echoes that the gate can remove.",
        form="auto|off|CENTRE_NS,SPAN_NS",
        types=(Gate, bool, int, np.bool_),
        parse=_read_gate,
    )
    currents: CurrentKind | None = _setting(
        None,
        "Currents",
        "The kind of current that `equivalence` puts at each sample.",
        choices=get_args(CurrentKind),
        method="equivalence",
    )
    degree: int | None = _setting(
        None,
        "Degree",
        "The highest degree n that `spherical` keeps.",
        form="N",
        within=range(1, HIGHEST_DEGREE + 1),
        method="spherical",
    )
    order: int | None = _setting(
        None,
        "Order",
        "The highest order |m|, about the AUT's boresight, that `spherical` keeps.",
        form="M",
        within=range(HIGHEST_DEGREE + 1),
        method="spherical",
    )
    self_calibration: bool = _setting(
        True,
        "Self-calibration",
        "Whether `sources` looks for leakage, outliers, echoes and other errors of the range, and takes them out.",
    )
    back_power: float = _setting(
        BACK_POWER,
        "Back power",
        "The largest share of the power that the AUT may radiate backwards, unseen by the scan.",
        unit="%",
        form="PERCENT",
        within=(0.0, 0.9),
    )
    position_error: float | None = _setting(
        None,
        "Position error",
        "The random error of the recorded positions, rms per axis, for the uncertainty.",
        unit="mm",
        form="MM",
    )
    position_accuracy: float | None = _setting(
        None,
        "Position accuracy",
        "The largest smooth error of the probe's position over the scan, such as the arm's sag, for the uncertainty.",
        unit="mm",
        form="MM",
        within=(0.0, 0.1),
    )
    cable_phase: float | None = _setting(
        None,
        "Cable phase",
        "The largest error of phase that the cable's flexing makes over the scan, for the uncertainty.",
        unit="deg",
        form="DEG",
        within=(0.0, np.pi),
    )
    drift: tuple[float, float] | None = _setting(
        None,
        "Drift",
        "The largest uncorrected drift of level and phase during the scan, for the uncertainty.",
        unit="dB,deg",
        form="DB,DEG",
    )

    def __post_init__(self) -> None:
        for name, declared in DECLARED.items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name)))
        AUT(self.aut_size)  # which refuses a size that is no box
        self.chosen_method()

    @classmethod
    def from_text(cls, texts: Mapping[str, str | None]) -> Self:
        """The settings as people type them.

        Parameters
        ----------
        texts : mapping
            By keyword, in mm, GHz and degrees. One that is empty or None keeps its default.

        Returns
        -------
        Settings
        """
        return cls(**{name: DECLARED[name].read(name, text) for name, text in texts.items() if text})

    def chosen_method(self) -> tuple[Method, str]:
        """The method that is asked for. A setting that belongs to one method makes "auto" take it.

        Returns
        -------
        method, reason : str
            The reason is empty unless a setting made the choice.
        """
        method, reason = self.method, ""
        for name in self:
            if owner := DECLARED[name].method:
                if method == "auto":
                    method, reason = owner, f"the {name} {'were' if name == 'currents' else 'was'} chosen"
                if method != owner:
                    raise InputError(
                        f"the choice of {name} belongs to `{owner}`, not to `{method}`", setting=name
                    )
        return method, reason

    def record(self) -> dict[str, Any]:
        """The settings as a stored result records them.

        Returns
        -------
        dict
            The method and whatever else is not at its default, in SI units and as JSON can hold it.
        """
        plain = {"method": self.method} | {name: _plain(value) for name, value in self.items()}
        aut = {part: plain.pop(f"aut_{part}") for part in ("size", "tilt") if f"aut_{part}" in plain}
        return plain | ({"aut": aut} if aut else {})

    def __getitem__(self, name: str) -> Any:
        if name not in DECLARED or getattr(self, name) == DECLARED[name].default:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return (name for name in DECLARED if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{name}={value!r}' for name, value in self.items())})"


DECLARED: dict[str, Setting] = {each.name: each.metadata["setting"] for each in fields(Settings)}


def described(scan: Scan, settings: Settings) -> Scan:
    """The scan with what the settings say of its AUT and its errors, in place of its own."""
    aut = replace(scan.aut, size=settings.aut_size or scan.aut.size, tilt=settings.aut_tilt or scan.aut.tilt)
    error, drift, accuracy = settings.position_error, settings.drift, settings.position_accuracy
    return replace(
        scan,
        aut=aut,
        position_error=scan.position_error if error is None else abs(error),
        drift_limit=scan.drift_limit if drift is None else (abs(drift[0]), abs(drift[1])),
        position_accuracy=scan.position_accuracy if accuracy is None else accuracy,
        cable_phase=scan.cable_phase if settings.cable_phase is None else settings.cable_phase,
        remarks=tuple(found for found in scan.remarks if accuracy is None or found.code != ASSUMED),
    )


def for_another(settings: Settings) -> Settings:
    """The settings for a second scan that is transformed alike, without what describes only the first."""
    return replace(settings, aut_size=None, aut_tilt=None, background=None, position_error=None, drift=None)


def documents_settings(thing: _Documented) -> _Documented:
    """Spell every setting out in a docstring, in place of "{settings}"."""
    entries = "\n".join(declared.documentation(name) for name, declared in DECLARED.items())
    thing.__doc__ = cleandoc(thing.__doc__ or "").replace("{settings}", entries)
    return thing


documents_settings(Settings)


def _plain(value: Any) -> Any:
    if isinstance(value, Scan):
        return value.metadata.get("uid", repr(value))
    if isinstance(value, Probe | Path):
        return value.name if isinstance(value, Probe) else str(value)
    return asdict(value) if isinstance(value, Gate) else value
