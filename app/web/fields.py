"""Typed text to values in SI, with errors that know their field."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from nearfar.analysis.core.declaration import Setting, typed_numbers
from nearfar.analysis.core.errors import InputError
from nearfar.analysis.core.probes import named_probe
from nearfar.analysis.core.units import GHZ, NS
from nearfar.plans.kinds import TO_SI

Read = TypeVar("Read")
UNITS = {**TO_SI, "GHz": GHZ, "ns": NS}
ANY_COUNT = tuple(range(1, 1000))
LONGEST_TEXT = 2000
DECIMAL_COMMA = re.compile(r"(?<![\d.,])(\d+),(\d+)(?![\d.]|,\S)")  # 100,5, but not 32,22,43 or 1.5,2


class BadFields(InputError):
    """`problems` says, by key, what is wrong with each field."""

    def __init__(self, problems: Mapping[str, str]) -> None:
        super().__init__("; ".join(f"{key.replace('_', ' ')}: {text}" for key, text in problems.items()))
        self.problems = dict(problems)


@dataclass(frozen=True)
class Field:
    """One of some `choices`; or as many numbers as one of `counts`, within the limits; or else free text.

    `blank` says what an empty field of numbers means. Without it, the field is required.
    """

    key: str
    label: str
    unit: str = ""
    counts: tuple[int, ...] = (1,)
    default: str = ""
    blank: str = ""
    above: float = 0.0
    most: float = 1e6
    whole: bool = False
    choices: Mapping[str, str] | None = None
    help: str = ""

    def read(self, text: str) -> Any:
        text = text.strip()
        if self.choices is not None:
            if text not in self.choices:
                raise InputError(f"Choose one of {', '.join(self.choices)}")
            return text
        if (self.counts or self.unit) and (found := DECIMAL_COMMA.search(text)):
            two = "" if self.counts == (1,) else f", or {found[1]}, {found[2]} with a space for two numbers"
            raise InputError(f"Write {found[1]}.{found[2]} with a point{two}")
        if not self.counts:
            if len(text) > LONGEST_TEXT:
                raise InputError(f"At most {LONGEST_TEXT} characters")
            return text
        if not text and self.blank:
            return None
        if len(values := typed_numbers(text)) not in self.counts:
            if self.counts == (1,):
                raise InputError("Must be a number")
            counts = "one or more" if self.counts == ANY_COUNT else " or ".join(map(str, self.counts))
            raise InputError(f"Takes {counts} numbers, with commas")
        if min(values) <= self.above:
            raise InputError(f"Must be over {self.above:g}")
        if max(values) > self.most:
            raise InputError(f"Must be at most {self.most:,.0f}")
        if self.whole and values[0] != int(values[0]):
            raise InputError("Must be a whole number")
        values = [int(value) if self.whole else value * UNITS.get(self.unit, 1) for value in values]
        return values[0] if len(values) == 1 else tuple(values)


def choice(key: str, label: str, choices: Mapping[str, str] | Iterable[str], blank: str = "") -> Field:
    """The first is the default. With a `blank`, that is no choice at all, under this name."""
    named = dict(choices) if isinstance(choices, Mapping) else {name: name for name in choices}
    named = {"": blank} | named if blank else named
    return Field(key, label, default=next(iter(named)), choices=named)


def declared_field(name: str, setting: Setting, blank: str) -> Field:
    """It holds text, which the setting reads as it does the command line's. `blank` says what none means."""
    if setting.words:
        field = choice(name, setting.label, [*setting.words], blank if setting.default is None else "")
        return replace(field, help=setting.help)
    return Field(name, setting.label, setting.unit, counts=(), blank=blank, help=setting.help)


def read_declared(
    fields: Iterable[Field], texts: Mapping[str, str], read: Callable[[dict[str, str]], Read]
) -> Read:
    """What `read` makes of the texts of declared fields. Its complaint goes beside the field that it names."""
    typed = read_fields(fields, texts)
    try:
        return read(typed)
    except InputError as fault:
        raise BadFields(
            {fault.setting if fault.setting in typed else next(iter(typed)): str(fault)}
        ) from None


def read_fields(fields: Iterable[Field], texts: Mapping[str, str]) -> dict[str, Any]:
    values, problems = {}, {}
    for field in fields:
        try:
            values[field.key] = field.read(texts[field.key])
        except InputError as fault:
            problems[field.key] = str(fault)
    if problems:
        raise BadFields(problems)
    return values


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Show any bad input beside that field."""
    try:
        yield
    except InputError as fault:
        raise BadFields({key: str(fault)}) from None


def probe_name(text: str, configured: str) -> str:
    """The page may not name a path, so the only probe file is that of range.toml."""
    if text != configured and not named_probe(text):
        raise InputError("Use ideal, wrNN, waveguide:W,H or wire:LENGTH")
    return text


def as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return ", ".join(f"{part:.12g}" for part in (value if isinstance(value, tuple | list) else [value]))
