"""Refusing files that are missing, damaged or too large."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mccbench.scenarios.errors import InputError

LIMIT_VARIABLE = "MCCBENCH_MAX_FILE_GB"
DEFAULT_LIMIT_GB = 2.0


class Budget:
    """The bytes that one file may unpack to. Readers spend them before they allocate."""

    def __init__(self, subject: object) -> None:
        self._subject = subject
        self._spent = 0
        self._limit = _limit_gb() * 1e9

    def allows(self, size: int) -> bool:
        return self._spent + size <= self._limit

    def spend(self, size: int) -> None:
        if not self.allows(size):
            raise InputError(
                f"{self._subject} would unpack to {(self._spent + size) / 1e9:.3g} GB or more, past the "
                f"limit of {self._limit / 1e9:g} GB. Save only the channels, or raise {LIMIT_VARIABLE}"
            )
        self._spent += max(size, 0)


def _limit_gb() -> float:
    setting = os.environ.get(LIMIT_VARIABLE) or DEFAULT_LIMIT_GB
    try:
        if float(setting) > 0:
            return float(setting)
    except ValueError:
        pass
    raise InputError(f"{LIMIT_VARIABLE} must be a positive number of gigabytes, but is {setting!r}")


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The first `count` bytes of a regular file, or all of them if they are within the limit."""
    try:
        if not path.is_file():
            cause = "it is a folder" if path.is_dir() else "it is not a regular file"
            raise OSError(cause if path.exists() else "no such file")
        if count < 0:
            Budget(path).spend(path.stat().st_size)
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


@contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn a reader's failure into an `InputError`. The libraries raise a dozen types for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"{path} is a truncated or damaged {kind} file: {cause}") from None
