"""What the user should know about a scan or a result, in a form that code can act on.

A sentence names a setting as Python's keyword in backquotes: "give `aut_size=`" or "use `method='sources'`".
That reads well at the prompt, and `worded` lets each front end put its own flag or field there.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, Self, TypeAlias

Level: TypeAlias = Literal["info", "warning", "error"]
Namer: TypeAlias = Callable[[str, str], str]  # words a keyword and its value, which may be empty
_namers: list[Namer | None] = [None]
UNCODED = "other"  # the code of a warning that came as plain text
_SETTING = re.compile(r"`(\w+)=([^`]*)`")


class Finding(str):
    """Something that the user should know. It is its own sentence, so it serves wherever text does.

    Parameters
    ----------
    code : str
        What kind of finding it is, such as "aut-box". Code tests this, and never the sentence.
    text : str
        The sentence.
    level : {"warning", "info", "error"}
        A warning casts doubt on the result, "info" does not, and an error prevents it.
    setting : str, optional
        The keyword that would mend it. By default, the first that the sentence names.
    **figures
        The numbers behind it, as JSON can hold them, with the unit in each name: ``step_mm=6.2``.

    Examples
    --------
    >>> found = Finding("aut-size-unknown", "give `aut_size=`", cone_deg=54.0)
    >>> found.code, found.setting, found.figures
    ('aut-size-unknown', 'aut_size', {'cone_deg': 54.0})
    """

    code: str
    level: Level
    setting: str | None
    figures: dict[str, Any]

    def __new__(
        cls, code: str, text: str, level: Level = "warning", setting: str | None = None, **figures: Any
    ) -> Self:
        self = super().__new__(cls, text)
        self.code, self.level, self.setting = code, level, setting or setting_in(text)
        # By way of JSON, so that NumPy's numbers become Python's, and those that are not finite None.
        plain = json.dumps(figures, default=lambda array: array.tolist())
        self.figures = json.loads(plain, parse_constant=lambda _: None)
        return self

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, self.text

    @property
    def text(self) -> str:
        """The sentence, as a plain string."""
        return str(self)

    def prefixed(self, words: str) -> "Finding":
        """The same finding with other words in front.

        Parameters
        ----------
        words : str
            Such as "background: ".

        Returns
        -------
        Finding
        """
        return Finding(self.code, words + self, self.level, self.setting, **self.figures)

    def summary(self) -> dict[str, Any]:
        """The finding as JSON can hold it.

        Returns
        -------
        dict
            Its "code", "level", "text", "setting" and "figures".
        """
        return {key: getattr(self, key) for key in ("code", "level", "text", "setting", "figures")}


def as_findings(items: Iterable[str | Mapping[str, Any]]) -> tuple[Finding, ...]:
    """Findings, each once, from findings, plain sentences, or what `Finding.summary` gave."""

    def one(item: str | Mapping[str, Any]) -> Finding:
        if isinstance(item, str):
            return item if isinstance(item, Finding) else Finding(UNCODED, item)
        return Finding(str(item["code"]), item["text"], item["level"], item["setting"], **item["figures"])

    return tuple(dict.fromkeys(map(one, items)))


def first_of_each_kind(groups: Iterable[Sequence[Finding]]) -> tuple[Finding, ...]:
    """For each code, its findings in the first group that has any. A group is such as one frequency's."""
    kinds: dict[str, list[Finding]] = {}
    for group in groups:
        for code in dict.fromkeys(found.code for found in group):
            kinds.setdefault(code, [found for found in group if found.code == code])
    return tuple(found for kind in kinds.values() for found in kind)


def reported(items: Iterable[str]) -> dict[str, Any]:
    """The "warnings" and "findings" entries of a JSON result."""
    found = as_findings(items)
    return {"warnings": [f for f in found if f.level != "info"], "findings": [f.summary() for f in found]}


def to_json(findings: Iterable[Finding]) -> str:
    """One line for a file's notes. It is empty where the sentences alone say everything."""
    coded = [f.summary() for f in findings if f.code != UNCODED]
    return json.dumps(coded) if coded else ""


def from_json(line: str, warnings: Iterable[str]) -> tuple[Finding, ...]:
    """A file's warnings, with what `to_json` wrote of them, and its remarks. A damaged line loses only codes."""
    try:
        coded = {f.text: f for f in as_findings(json.loads(line))}
    except (ValueError, LookupError, TypeError, RecursionError):
        coded = {}
    remarks = [f for f in coded.values() if f.level == "info"]
    return as_findings([*(coded.get(text, text) for text in warnings), *remarks])


def setting_in(text: str) -> str | None:
    """The first setting that a sentence names."""
    return match[1] if (match := _SETTING.search(text)) else None


def worded(text: str, name: Namer | None = None) -> str:
    """A sentence in a front end's words: those of `name`, or else those of the `wording` in force."""
    name = name or _namers[-1]
    return _SETTING.sub(lambda match: name(match[1], match[2].strip("'")), text) if name else text


@contextmanager
def wording(name: Namer | None) -> Iterator[None]:
    """Have figures and reports name settings as a front end does, on every thread. None is Python's way."""
    _namers.append(name)
    try:
        yield
    finally:
        _namers.pop()


@dataclass(frozen=True, eq=False)
class WithFindings:
    """For a frozen dataclass with a field `warnings`, which may be given sentences and findings of any level.

    It keeps the warnings there as findings, and moves those of level "info" to `remarks`.
    """

    remarks: tuple[Finding, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        found = as_findings(self.findings)
        object.__setattr__(self, "warnings", tuple(f for f in found if f.level != "info"))
        object.__setattr__(self, "remarks", tuple(f for f in found if f.level == "info"))

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and then the remarks, each with its code, level, figures and setting."""
        return (*vars(self)["warnings"], *self.remarks)
