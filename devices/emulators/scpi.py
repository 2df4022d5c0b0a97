"""The instrument's side of SCPI: headers in all their forms, compound lines and the error queue."""

import re
from collections.abc import Callable
from typing import TypeAlias

# Called with the header's last numeric suffix, then the arguments.
Handler: TypeAlias = Callable[..., str | bytes | None]


class SCPIError(Exception):
    """Raised with a number and a text, which go to the error queue."""


class Commands:
    """Headers are written as in the manuals: "SENSe#:AVERage[:STATe]?", where # is an optional number."""

    def __init__(self) -> None:
        self.errors: list[SCPIError] = []
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []

    def add(self, handlers: dict[str, Handler]) -> None:
        """Later handlers win over earlier ones."""
        self._handlers[:0] = [(_pattern(header), handler) for header, handler in handlers.items()]

    def run(self, line: str) -> bytes | None:
        """The reply, if any. An error is silent, and voids the rest of the line."""
        replies, path = [], ""
        for command in _split(line, ";"):
            header, _, arguments = command.partition(" ")
            if not header.startswith("*"):
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            try:
                reply = self._call(header, [word.strip("'\"") for word in _split(arguments, ",")])
            except SCPIError as error:
                self.errors = [*self.errors[:99], error]
                break
            if reply is not None:
                replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)
        return b";".join(replies) + b"\n" if replies else None

    def _call(self, header: str, arguments: list[str]) -> str | bytes | None:
        for pattern, handler in self._handlers:
            if match := pattern.fullmatch(header):
                try:
                    return handler(int(("", *match.groups())[-1] or 1), *arguments)
                except (ValueError, LookupError, TypeError, OverflowError):
                    raise SCPIError(-224, "Illegal parameter value") from None
        raise SCPIError(-113, "Undefined header")


def choice(word: str, options: str) -> str:
    """The short form of `word`, which must be one of `options`, as in "LINear LOGarithmic"."""
    for option in options.split():
        if _pattern(option).fullmatch(word):
            return re.sub("[a-z]", "", option)
    raise ValueError(word)


def boolean(word: str) -> bool:
    return {"ON": True, "1": True, "OFF": False, "0": False}[word.upper().lstrip("+")]


def _pattern(header: str) -> re.Pattern[str]:
    text = header.replace("*", r"\*").replace("?", r"\?").replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub("[a-z]+", r"(?:\g<0>)?", text).replace("#", r"(\d*)"), re.IGNORECASE)


def _split(text: str, separator: str) -> list[str]:
    """At each separator outside quotes."""
    parts = re.findall(rf"""(?:'[^']*'|"[^"]*"|[^{separator}])+""", text)
    return [part.strip() for part in parts if part.strip()]
