"""Matrix entries as text: reading what people type, and writing what reads back exactly."""

import math
import re
from typing import Any

import numpy as np

from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.text import plain

_UNSIGNED = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?|nan)"
_IMAGINARY = rf"(?:(?P<before>{_UNSIGNED})\s*\*?\s*[ij]|[ij](?:\s*\*?\s*(?P<after>{_UNSIGNED}))?)"
_NUMBER = re.compile(rf"(?:(?P<real>(?:[-+]\s*)?{_UNSIGNED})\s*(?=[-+]|$))?(?:(?P<sign>\+\s*-|[-+]?)\s*{_IMAGINARY})?")


def parse_number(text: str) -> complex | None:
    """The value of `1+2i`, `1 - j2`, `(1+2j)`, `−3e-2` and the like, or None if it is no number."""
    text = plain(text).strip().lower()
    # A real number in parentheses is refused: to a spreadsheet it is negative.
    if text.startswith("(") and text.endswith(")") and ("i" in text or "j" in text):
        text = text[1:-1].strip()
    match = _NUMBER.fullmatch(text) if text else None
    if match is None:
        return None
    real = _float(match["real"] or "0")
    if match["sign"] is None:
        return complex(real, 0)
    size = _float(match["before"] or match["after"] or "1")
    return complex(real, -size if "-" in match["sign"] else size)


def _float(text: str) -> float:
    return float("".join(text.split()).replace("d", "e"))


def format_number(value: complex) -> str:
    """The shortest text such as `1-2j` that reads back to the same bits."""
    return f"{repr(value.real).removesuffix('.0')}{format(value.imag, '+').removesuffix('.0')}j"


class Ragged(ValueError):
    """Nested lists of different lengths."""


def parse_array(value: object, null: float | None = None) -> Complex:
    """Nested lists of numbers and strings as an array. A `ValueError` says what is wrong, and where."""
    entries = np.array(value, dtype=object)
    flat = entries.ravel()
    if set(map(type, flat)) <= {float}:
        return entries.astype(np.complex128)
    numbers = [null if entry is None else _entry(entry) for entry in flat]
    if None in numbers:
        position = numbers.index(None)
        if any(isinstance(entry, list | tuple | np.ndarray) for entry in flat):
            raise Ragged("its rows differ in length")
        index = "".join(f"[{i}]" for i in np.unravel_index(position, entries.shape))
        raise ValueError(f"{flat[position]!r:.60}{' at ' + index if index else ''} is not a number")
    return np.array(numbers, dtype=np.complex128).reshape(entries.shape)


def _entry(entry: Any) -> complex | None:
    if isinstance(entry, str):
        return parse_number(entry)
    if isinstance(entry, bool) or not isinstance(entry, int | float | complex | np.number):
        return None
    try:
        return complex(entry)
    except OverflowError:
        return complex(math.inf)


def parse_matrix(name: str, value: object) -> Complex:
    """A finite matrix from a list of rows, whose entries are numbers or strings such as "1-2j"."""
    try:
        matrix = parse_array(value)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be a matrix of numbers, but {error}") from None
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"{name} must be a list of rows such as [[1, 0], [0, 1]], not of shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    return matrix
