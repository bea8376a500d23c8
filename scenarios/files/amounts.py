"""Powers and the like as people state them: numbers, decibels, or variables of a file.

A noise that is not stated is 1, unless the file or a unit suggests another.
"""

import math
import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.decibels import (
    WATTS,
    Measure,
    Quantity,
    from_unit,
    is_watts,
    needs_noise,
    quantity_in,
    unit_name,
)
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.notes import option
from mccbench.scenarios.files.selector import Selection, select
from mccbench.scenarios.files.sources import Sources, Variable, key_of, only
from mccbench.scenarios.files.text import DOUBLE_QUOTES, parse_array, parse_number, plain, unquoted
from mccbench.scenarios.files.tree import Array, Deferred, Document, describe, is_numeric, shape_text
from mccbench.scenarios.network_fields import transmitters_in
from mccbench.scenarios.wording import brief

_UNIT_IN_NAME = re.compile(r"(db[mw]?)(?:\W[^a-z]*(?:end[^a-z]*)*)?$", re.IGNORECASE)
_SELECTOR_WITH_UNIT = re.compile(rf"(.*?)(?:(?:(?<=[\d.)\]}}])\s*|\s+)((?i:dB[mW]?))|(?<![@,\s])\s+({WATTS}))")
_BETWEEN_NUMBERS = re.compile(rf"\s*,\s*|(?<![/\s])\s+(?![\s/]|(?i:dB)|{WATTS}\b)")
_START_OF_NUMBERS = re.compile(r"[-+\[(\s']*(?:\.?\d|[¼-¾⅐-⅞]|inf\b)|\s*$")
_NAMES_OF_ENTRIES = ("user", "transmitter", "antenna", "receiver", "pair", "rx", "tx", "bs", "ue")

_LIKE_NOISE = re.compile(r".*noise.*|sigma.*|(?:sig2|n0|no|nvar|varn|pn)[pc]?(?:dbm?|dbw)?")
_LIKE_POWER = re.compile(r".*(?:snr|pow|dbm?$).*|p[pct]?(?:max|tot|total)?")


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
        converted = f", converted from {unit_name(self.unit) if is_watts(self.unit) else 'decibels'}"
        return f"{name} is {source}{converted if self.unit else ''}: {value}"

    def by_stated_axes(self, name: str) -> Real | None:
        """The values as (draws, entries) by the selector's @. None if it has no @, or one that settles nothing."""
        if self.selection is None or not (names := stated_axes(name, self.selection)):
            return None
        values = self.values.T if self.selection.transposed else self.values
        if values.size == 1 or (values.ndim == 1 and len(names) > 1):
            return None
        values = values if values.ndim == len(names) else values.squeeze()
        long = [axis == "draw" for axis, length in zip(names, values.shape, strict=False) if length > 1]
        if values.ndim != len(names) or len(set(long)) < len(long):
            raise InputError(
                f"{self.subject(name)} is {shape_text(self.values.shape)}, which does not fit @{','.join(names)}: "
                "it has at most one axis of draws and one other"
            )
        table = values.reshape([length for length in values.shape if length > 1] + [1] * (2 - len(long)))
        return table if long[0] else table.T


def stated_axes(name: str, selection: Selection) -> list[str]:
    """The names after the @ of a selector of numbers that are no channels."""
    names = [
        word.removesuffix("s") if word != "bs" else word for word in re.findall(r"\w+", (selection.axes or "").lower())
    ]
    for axis in names:
        if axis != "draw" and axis not in _NAMES_OF_ENTRIES:
            raise InputError(
                f"{name} ({selection.label}) has no axis {axis!r}. After @, name draw, and what the numbers are for: "
                "user, transmitter, antenna or receiver"
            )
    return names


def is_selector(value: object) -> bool:
    return isinstance(value, str) and not all(map(_literal, _words(value)))


def could_be_a_name(text: str) -> bool:
    """Whether a variable or a file of this name goes before the numbers that it spells, as with "1/6" in HDF5."""
    return "/" in text


def is_meant_as_numbers(text: str, sources: Sources) -> bool:
    """Whether a text that is not read as numbers starts as they do, and is no variable or file either."""
    return bool(_START_OF_NUMBERS.match(plain(text))) and not (
        text.strip() and (sources.names_a_file(text) or sources.has(_split_unit(text)[0]) or sources.has(text))
    )


def is_bulk_complex(variable: Variable) -> bool:
    """Whether it is many complex samples, which are not read just to see whether their imaginary parts are 0."""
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


def stated_amount(name: str, value: object, sources: Sources, measure: Measure = Measure.POWER) -> Amount:
    """Read an amount from numbers, a text such as "10dB", or a selector."""
    if not isinstance(value, str):
        try:
            numbers = value if isinstance(value, np.ndarray) and is_numeric(value) else parse_array(value)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"{name} must be a number, but {error}") from None
        return _linear(name, numbers, "", measure)
    value = value if sources.names_a_file(value) and sources.has(value) else unquoted(value)
    if (literal := _literal(value)) and not (could_be_a_name(value) and sources.has(value)):
        return _linear(name, np.array(literal.number), literal.unit, measure)
    if is_meant_as_numbers(value, sources):
        raise _no_number(name, value, "a number", measure)
    selector, unit = _split_unit(value)
    if selector[-1:].isalnum() and value.strip()[len(selector) :][:1].strip():
        selector, unit = value, ""  # the name itself ends in dB, as in P1dB
    if is_watts(unit) and sources.has(value):
        selector, unit = value, ""
    return selected_amount(name, sources.select(name, selector), unit, measure)


def listed_amount(name: str, value: object, sources: Sources, measure: Measure = Measure.POWER) -> Amount:
    """As `stated_amount`, and also from a list such as "1,2,7" or ["10dB", 5]."""
    if (sizes := _antennas_in(value, measure)) is not None:
        return Amount(sizes)
    words = _words(value) if isinstance(value, str) else value
    if not isinstance(words, list | tuple) or not words or not any(isinstance(word, str) for word in words):
        return stated_amount(name, value, sources, measure)
    literals = [literal for word in words if (literal := _literal(str(word)))]
    if len(literals) < len(words):
        if not isinstance(value, str) or (len(words) > 1 and is_meant_as_numbers(value, sources)):
            raise _no_number(name, value, "numbers, with commas between them,", measure)
        return stated_amount(name, value, sources, measure)
    if isinstance(value, str) and could_be_a_name(value) and sources.has(value):
        return stated_amount(name, value, sources, measure)
    parts = [_linear(name, np.array(number), unit, measure) for number, unit in literals]
    if isinstance(value, str) and len(parts) > 1:
        if (last := parts[-1].unit) and not any(part.unit for part in parts[:-1]):
            unit = unit_name(last)
            raise InputError(f"{name} is {brief(value)}: write the unit after each number, as in 1{unit},2{unit}")
        if re.search(r"(?<![\d.])\d+\s+\d+\s*/", value) and len(parts) == 2 and "/" not in words[0]:
            raise InputError(f"{name} is {brief(value)}, which is one number or two: write 1.5 for one, or 1,1/2")
    return Amount(np.array([part.values for part in parts]), _main_unit(parts))


def selected_amount(name: str, selection: Selection, unit: str = "", measure: Measure = Measure.POWER) -> Amount:
    """Read an amount from a part of a file, in its stored shape. Cells of one size give a row each."""
    unit, subject = unit or _unit_in_name(selection), f"{name} ({selection.label})"
    parts = []
    for item in selection.items:
        if (sizes := _antennas_in(item, measure)) is not None:
            parts.append(_linear(subject, sizes, unit, measure))
        elif isinstance(item, str) and (literal := _literal(item)):
            parts.append(_linear(subject, np.array(literal.number), literal.unit or unit, measure))
        elif is_numeric(item) and item.size:
            parts.append(_linear(subject, item, unit, measure))
        elif isinstance(item, str):
            raise InputError(
                f"{name} must be a number such as {measure.value}, but {selection.label} is {describe(item)}"
            )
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
    return Amount(values, _main_unit(parts), selection)


def named_amount(name: str, document: Document, matches: list[Variable], measure: Measure = Measure.POWER) -> Amount:
    """Read an amount from the variable whose name fits. Several are refused, unless they say the same."""
    linear = [variable for variable in matches if "db" not in variable.key]
    if len(matches) == 2 and len(linear) == 1:
        # Scripts often keep both Pp_dB and the Pp made from it.
        first, second = (
            selected_amount(name, select(document, variable.selector)).values.squeeze() for variable in matches
        )
        if first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=0):
            matches = linear
    match = only(name, matches, document) or matches[0]
    return selected_amount(name, select(document, match.selector), measure=measure)


def _unit_in_name(selection: Selection) -> str:
    """The unit that ends a name such as P_dB, whatever steps follow the name."""
    path = selection.document.path
    name = selection.label.replace(path.name, path.stem, 1)
    if selection.axes is not None:
        name = name.rpartition("@")[0]
    name = re.sub(r"\.conj(?:ugate)?\(\s*\)", "", name)
    if selection.transposed:
        name = re.sub(r"\.m?[TH]\W*$", "", name)
    unit = _UNIT_IN_NAME.search(name)
    return unit[1].lower() if unit else ""


def _main_unit(parts: list[Amount]) -> str:
    return max((part.unit for part in parts), key=lambda unit: (needs_noise(unit), unit))


def _antennas_in(value: object, measure: Measure) -> Real | None:
    sizes = transmitters_in(_bare(value)) if measure is Measure.ANTENNAS and isinstance(value, str) else None
    return None if sizes is None else np.array(sizes, float)


def _no_number(name: str, value: object, wanted: str, measure: Measure) -> InputError:
    is_quoted = isinstance(value, str) and "'" in value and not value.rstrip().endswith("]'")
    return InputError(
        f"{name} must be {wanted} such as {measure.value}, or a variable, but is {brief(value)}"
        + (f". {DOUBLE_QUOTES}" if is_quoted else "")
    )


def _bare(text: str) -> str:
    """A list without the quotes and brackets around it."""
    text = unquoted(plain(text)).strip()
    return text[1:-1].strip() if text[:1] + text[-1:] == "[]" else text


def _words(text: str) -> list[str]:
    whole = unquoted(plain(text)).strip()
    return [whole] if _literal(whole) else _BETWEEN_NUMBERS.split(_bare(text))


def _split_unit(selector: str) -> tuple[str, str]:
    match = _SELECTOR_WITH_UNIT.fullmatch(selector.strip())
    return (match[1], (match[2] or match[3]).lower()) if match else (selector.strip(), "")


def _literal(text: str) -> Quantity | None:
    return quantity_in(plain(text), parse_number)


def _linear(name: str, numbers: Array, unit: str, measure: Measure) -> Amount:
    measure.check(name, unit)
    if numbers.size == 0:
        raise InputError(f"{name} is empty")
    if numbers.imag.any():
        raise InputError(f"{name} must be real, but is complex")
    return Amount(from_unit(numbers.real.astype(np.float64), unit), unit)


def like_powers(variables: list[Variable]) -> list[str]:
    """The selectors of the variables whose names and values could be a transmit power's."""
    return [
        variable.selector for variable in variables if _LIKE_POWER.fullmatch(variable.key) and could_be_amount(variable)
    ]


def power_forms(candidates: list[str]) -> str:
    return "a linear power (10), decibels (10dB) or a variable" + (f" ({candidates[0]})" if candidates else "")


def refuse_ignored_noise(
    missing: list[str], levels: Iterable[Amount], document: Document | None, spare: list[Variable]
) -> None:
    """Unit noise is assumed only if nothing suggests another, since it would change every rate."""
    options = " and ".join(map(option, missing))
    if unit := next((level.unit for level in levels if needs_noise(level.unit)), ""):
        raise InputError(
            f"a power is in {unit_name(unit)}, so the noise cannot default to 1: give {options}, as in -90dBm"
        )
    suspect = next((variable for variable in spare if _is_other_noise(variable, missing)), None)
    if document and suspect:
        raise InputError(
            f"{document.path}: {suspect.selector} ({describe(suspect.node)}) looks like a noise power. "
            f'Give {options}: "{suspect.selector}" to use it as the variance, or 1 to ignore it'
        )


def _is_other_noise(variable: Variable, missing: list[str]) -> bool:
    """Whether a variable's name and value fit a noise power other than 1."""
    misspelt = get_close_matches(variable.key, [key_of(name) for name in missing], cutoff=0.8)
    if not (_LIKE_NOISE.fullmatch(variable.key) or misspelt) or not could_be_amount(variable):
        return False
    if not is_numeric(variable.node) or variable.key.endswith("dbm"):
        return True
    values = variable.node.real
    if "db" in variable.key:
        return bool(values.any())
    return bool((values > 0).all() and (values != 1).any())
