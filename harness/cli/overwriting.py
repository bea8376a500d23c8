"""Keeping a command's outputs off its inputs.

An input is any file that the command has opened for reading. Python reports each one to an audit hook, so a selector, a
pattern, a suite and a user's solver all count, without a list of the options that may name a file.
"""

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from mccbench.scenarios.errors import InputError

_records: list[dict[str, None]] = []  # for each command that is running, the paths in the order of their opening


@contextlib.contextmanager
def watching_inputs() -> Iterator[None]:
    """Record the files that are read, around a command that writes."""
    _install_hook()
    _records.append({})
    try:
        yield
    finally:
        _records.pop()


@cache
def _install_hook() -> None:
    sys.addaudithook(_note_opening)


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _records:
        path, _, flags = arguments
        if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_CREAT):
            _records[-1][os.fsdecode(path)] = None


def inputs_so_far() -> list[str]:
    return list(_records[-1]) if _records else []


def refuse_replacing(
    outputs: Iterable[Path | None], remedy: str = "Choose another --out", inputs: Iterable[str | Path] | None = None
) -> None:
    """Raise if an output is one of the `inputs`, which by default are all the files read so far."""
    existing = {identity: path for path in outputs if path and (identity := _identity(os.path.realpath(path)))}
    if not existing:
        return
    for path in inputs_so_far() if inputs is None else inputs:
        if output := existing.get(_identity(path) or ""):
            which = "an input" if Path(path) == output else f"the same file as {path}, an input"
            raise InputError(f"cannot write {output}: it is {which} of this command, and would be lost. {remedy}")


def is_same_place(first: Path, second: Path) -> bool:
    """Say whether two paths name one file, also where neither exists yet."""
    keys = (_identity(path) or os.path.normcase(path) for path in map(os.path.realpath, (first, second)))
    return len(set(keys)) == 1


def _identity(path: str | Path) -> tuple[int, int] | str | None:
    """Give a key that is equal for all names of one file, or None if there is no such file."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    # Some network drives give every file the number 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))
