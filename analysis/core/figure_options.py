"""What a user may choose of the figures. The command's flags and the page's fields follow from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from nearfar.analysis.core.declaration import Setting
from nearfar.analysis.core.errors import InputError

MOST_CUTS = 6  # derived: the colours that the figures have
DECLARED = {
    "cuts": Setting(
        None,
        "Cuts at φ",
        "Draw the cuts at these phi, and not the principal planes through the peak.",
        "deg",
        "PHI,...",
        within=(-2 * math.pi, 2 * math.pi),
    ),
    "angles": Setting(
        None, "Angles", "The limits of the cuts.", "deg", "FROM,TO", within=(-math.pi, math.pi)
    ),
    "levels": Setting(
        None,
        "Levels",
        "The limits of cuts and maps, relative to the peak.",
        "dB",
        "FROM,TO",
        within=(-300, 100),
    ),
    "names": Setting(
        None, "Names", "Of the result and its reference, in legends.", form="A[,B]", types=(str, tuple)
    ),
    "layout": Setting(
        "screen",
        "Layout",
        "For paper: a journal's width, and no title or notes.",
        choices=("screen", "paper"),
    ),
    "format": Setting("png", "Format", "Of the files of the figures.", choices=("png", "pdf", "svg")),
}


@dataclass(frozen=True, kw_only=True)
class FigureOptions:
    """How to draw a far field. None leaves the choice to the pattern.

    Parameters
    ----------
    cuts : tuple of float, optional
        The phi of each cut, in radians in the AUT's frame. By default the principal planes through the peak.
    angles : (float, float), optional
        The limits of the cuts, in radians.
    levels : (float, float), optional
        The limits of cuts and maps, in dB relative to the peak.
    names : tuple of str, optional
        Of the result and of its reference, in legends. By default those of their AUTs.
    layout : {"screen", "paper"}
        For "paper", a figure is as wide as one or two columns of a journal, with 8-point text, and has no title
        and no notes.
    format : {"png", "pdf", "svg"}
        Of the files that `save_figures` writes.

    Examples
    --------
    >>> FigureOptions(levels=[-40, 0], names="Horn, Model", format="pdf").names
    ('Horn', 'Model')
    """

    cuts: tuple[float, ...] | None = None
    angles: tuple[float, float] | None = None
    levels: tuple[float, float] | None = None
    names: tuple[str, ...] | None = None
    layout: str = "screen"
    format: str = "png"

    def __post_init__(self) -> None:
        for name, setting in DECLARED.items():
            given = getattr(self, name)
            value = setting.checked(name, tuple(given) if isinstance(given, list) else given)
            if name == "names" and isinstance(value, str):
                value = tuple(part.strip() for part in value.split(","))
            object.__setattr__(self, name, (value,) if isinstance(value, float) else value)
        for name in ("angles", "levels"):
            if (limits := getattr(self, name)) and limits[0] >= limits[1]:
                raise InputError(f"`{name}=` takes the lower limit first, and then a higher one")
        for name, most in (("cuts", MOST_CUTS), ("names", 2)):
            if len(getattr(self, name) or ()) > most:
                raise InputError(f"`{name}=` takes {most} at most")

    @classmethod
    def from_text(cls, texts: Mapping[str, str | None]) -> Self:
        """Read what someone has typed.

        Parameters
        ----------
        texts : mapping of str
            By name, in degrees and dB. Blanks are left out.

        Returns
        -------
        FigureOptions
        """
        return cls(**{name: DECLARED[name].read(name, text) for name, text in texts.items() if text})

    def labels(self, first: str, second: str = "") -> tuple[str, str]:
        """The names of a result and its reference, which are never the same.

        Parameters
        ----------
        first, second : str
            What to call them if `names` does not say.

        Returns
        -------
        (str, str)
        """
        chosen = (*(self.names or ()), "", "")
        first, second = chosen[0] or first or "Result", chosen[1] or second or "Reference"
        return first, f"{second} (reference)" if second == first else second


DEFAULT_FIGURES = FigureOptions()
