"""Writes that leave either the whole new file or the old one, and the choice of a writer by the ending."""

import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from nearfar.analysis.core.errors import InputError, storage_errors


class Writer(NamedTuple):
    """A format that can be written: its name for people, and the function that writes it."""

    name: str
    write: Callable[..., None]


def writer_for(path: str | Path, writers: Mapping[str, Writer], what: str) -> Writer:
    """The writer for a path's ending. A device, such as the terminal, gets a table."""
    if (ending := Path(path).suffix.lower()) not in writers and not Path(path).is_char_device():
        raise InputError(f"cannot write a {what} to {path}: the name must end in {', '.join(writers)}")
    return writers.get(ending, writers[".csv"])


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    path = Path(path)
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        with storage_errors(f"write {path}"):
            if path.exists() and not path.is_file() and not path.is_dir():
                yield path  # a device or a pipe must be written to, never replaced
                return
            path.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
    finally:
        with suppress(OSError):
            scratch.unlink()
