"""Refusing files that are missing, damaged or too large."""

import copy
import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mccbench.scenarios.errors import InputError

LIMIT_VARIABLE = "MCCBENCH_MAX_FILE_GB"
DEFAULT_LIMIT_GB = 2.0


class TooLarge(InputError):
    def __init__(self, subject: object, excess: str = "") -> None:
        super().__init__(f"{subject} {excess}".rstrip())
        self.excess = excess


class Budget:
    """The bytes that the variables taken from one file may unpack to. Readers spend them before they allocate."""

    def __init__(self, subject: object) -> None:
        self._subject = subject
        self._spent = 0
        self._limit = _limit_gb() * 1e9

    def another(self) -> "Budget":
        """An unspent one."""
        twin = copy.copy(self)
        twin._spent = 0
        return twin

    def spend(self, size: int) -> None:
        if self._spent + size > self._limit:
            raise TooLarge(
                self._subject,
                f"would unpack to {(self._spent + size) / 1e9:.3g} GB or more, past the limit of "
                f"{self._limit / 1e9:g} GB. Save a part of it, or raise the size limit {LIMIT_VARIABLE}",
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


def cause_of(error: BaseException) -> str:
    return str(error) or type(error).__name__


@contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn a failure to find a file's variables into an `InputError`. The libraries raise a dozen types."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except RecursionError:
        raise InputError(f"cannot read {path}: its variables are nested too deeply") from None
    except Exception as error:
        # The system's own errors have a number, but a seek before the start comes from a wrong offset in the file.
        if isinstance(error, NotImplementedError) or getattr(error, "errno", None) not in (None, errno.EINVAL):
            raise InputError(f"cannot read {path}: {cause_of(error)}") from None
        raise InputError(f"{path} is a truncated or damaged {kind} file: {cause_of(error)}") from None
