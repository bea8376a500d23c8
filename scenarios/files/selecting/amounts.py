"""Powers and the like as people state them: numbers, decibels, or variables of a file."""

import math
import re
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.decibels import from_decibels
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.entries import parse_array, parse_number
from mccbench.scenarios.files.selecting.names import Variable, only
from mccbench.scenarios.files.selecting.selector import Selection, select
from mccbench.scenarios.files.selecting.sources import Sources
from mccbench.scenarios.files.text import plain
from mccbench.scenarios.files.tree import Array, Deferred, Document, describe, is_numeric

_UNIT_IN_NAME = re.compile(r"(db[mw]?)(?:\W[^a-z]*(?:end[^a-z]*)*)?$", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.*?)(?:(?<=[\d.)\]}])\s*|\s+|(?<=inf))(dB[mW]?)", re.IGNORECASE)
_BETWEEN_NUMBERS = re.compile(r"\s*,\s*|\s+(?!\s|dB)", re.IGNORECASE)


class Amount(NamedTuple):
    """Linear values, the unit that they were stated in, and the part of a file that they came from."""

    values: Real
    unit: str = ""
    selection: Selection | None = None

    @property
    def is_vector(self) -> bool:
        return self.values.size == max(self.values.shape, default=1)

    def subject(self, name: str) -> str:
        return f"{name} ({self.selection.label})" if self.selection else name

    def note(self, name: str) -> str:
        source = self.selection.label if self.selection else "given"
        value = f"{self.values.item():g}" if self.values.size == 1 else f"{self.values.size} values"
        return f"{name} is {source}{', converted from decibels' if self.unit else ''}: {value}"


def is_selector(value: object) -> bool:
    return isinstance(value, str) and not all(map(_literal, _words(value)))


def is_bulk_complex(variable: Variable) -> bool:
    """Samples of a signal, which are not read just to see whether their imaginary parts are 0."""
    return (
        isinstance(variable.stored, Deferred) and variable.stored.kind == "complex" and math.prod(variable.shape) > 1e4
    )


def could_be_amount(variable: Variable) -> bool:
    """Whether a variable is a real number or vector, or a text such as "10 dB"."""
    if math.prod(variable.shape) != max(variable.shape, default=1) or is_bulk_complex(variable):
        return False
    node = variable.node
    if isinstance(node, str):
        return _literal(node) is not None
    return is_numeric(node) and node.size == max(node.shape, default=1) > 0 and not node.imag.any()


def stated_amount(name: str, value: object, sources: Sources) -> Amount:
    """From numbers, a text such as "10dB", or a selector."""
    if not isinstance(value, str):
        try:
            numbers = value if isinstance(value, np.ndarray) and is_numeric(value) else parse_array(value)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"{name} must be a number, but {error}") from None
        return _linear(name, numbers, "")
    if literal := _literal(value):
        return _linear(name, np.array(literal[0]), literal[1])
    if re.fullmatch(r"(?:[-+]?\d[\d.,]*\s*\w*)?", plain(value).strip()):
        raise InputError(f"{name} must be a number such as 2.5 or 10dB, or a variable, but is {value!r}")
    selector, unit = _split_unit(value)
    if selector[-1:].isalnum() and value.strip()[len(selector) :][:1].strip():
        selector, unit = value, ""  # the name itself ends in dB, as in P1dB
    return selected_amount(name, sources.select(name, selector), unit)


def listed_amount(name: str, value: object, sources: Sources) -> Amount:
    """As `stated_amount`, and also from a list such as "1,2,7" or ["10dB", 5]."""
    words = _words(value) if isinstance(value, str) else value
    if not isinstance(words, list | tuple) or not words or not any(isinstance(word, str) for word in words):
        return stated_amount(name, value, sources)
    literals = [literal for word in words if (literal := _literal(str(word)))]
    if len(literals) < len(words):
        if isinstance(value, str) and len(words) > 1 and _literal(words[0]):
            raise InputError(f"{name} must be numbers such as 1,2.5 or 0dB,3dB, or a variable, but is {value!r}")
        return stated_amount(name, value, sources)
    units = [unit for _, unit in literals]
    if isinstance(value, str) and len(units) > 1 and units[-1] and not any(units[:-1]):
        raise InputError(f"{name} is {value!r}: write the unit after each number, as in 0dB,10dB")
    parts = [_linear(name, np.array(number), unit).values for number, unit in literals]
    return Amount(np.array(parts), "dbm" if "dbm" in units else max(units))


def selected_amount(name: str, selection: Selection, unit: str = "") -> Amount:
    """The values in their stored shape. Cells of one size give a row each."""
    path = selection.document.path
    by_name = _UNIT_IN_NAME.search(selection.label.replace(path.name, path.stem, 1))
    unit = unit or (by_name[1].lower() if by_name else "")
    parts = []
    for item in selection.items:
        if isinstance(item, str) and (literal := _literal(item)):
            parts.append(_linear(name, np.array(literal[0]), literal[1] or unit))
        elif is_numeric(item) and item.size:
            parts.append(_linear(f"{name} ({selection.label})", item, unit))
        else:
            raise InputError(f"{name} must be a number, but {selection.label} is {describe(item)}")
    if not parts:
        raise InputError(f"{name}: {selection.label} is empty")
    values = parts[0].values
    if len(parts) > 1:
        if not all(part.is_vector for part in parts):
            raise InputError(f"{name}: each element of {selection.label} must be a number or a vector")
        rows = [part.values.ravel() for part in parts]
        values = np.array(rows) if len(set(map(len, rows))) == 1 else np.concatenate(rows)
    return Amount(values, max(part.unit for part in parts), selection)


def named_amount(name: str, document: Document, matches: list[Variable]) -> Amount:
    """From the variables whose names fit."""
    linear = [one for one in matches if "db" not in one.key]
    if len(matches) == 2 and len(linear) == 1:
        # Scripts often keep both Pp_dB and the Pp made from it.
        first, second = (selected_amount(name, select(document, one.selector)).values.squeeze() for one in matches)
        if first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=0):
            matches = linear
    match = only(name, matches, document) or matches[0]
    return selected_amount(name, select(document, match.selector))


def _words(text: str) -> list[str]:
    text = plain(text).strip()
    if _literal(text):
        return [text]
    return _BETWEEN_NUMBERS.split(text[1:-1].strip() if text[:1] + text[-1:] == "[]" else text)


def _split_unit(text: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(text.strip())
    return (match[1], match[2].lower()) if match else (text.strip(), "")


def _literal(text: str) -> tuple[complex, str] | None:
    number, unit = _split_unit(plain(text))
    value = parse_number(number)
    return None if value is None else (value, unit)


def _linear(name: str, numbers: Array, unit: str) -> Amount:
    if numbers.size == 0:
        raise InputError(f"{name} is empty")
    if numbers.imag.any():
        raise InputError(f"{name} must be real, but is complex")
    values = numbers.real.astype(np.float64)
    return Amount(from_decibels(values, unit) if unit else values, unit)
