"""Powers and noises: numbers, decibels, or variables of a file."""

import re
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.channel import LEVELS, Real
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.entries import parse_array, parse_number
from mccbench.scenarios.files.selecting.names import Variable, key_of, only, option
from mccbench.scenarios.files.selecting.selector import Selection, select
from mccbench.scenarios.files.selecting.sources import Sources
from mccbench.scenarios.files.text import plain
from mccbench.scenarios.files.tree import Array, Document, Node, describe, is_numeric, shape_text

_NOISE = "(?:noise(?:power|var|variance)?|sigma(?:2|sq)|n0)"
_KEYS = {
    "p_p": re.compile("(?:pp|powerp|pprimary)(?:dbm?|dbw)?"),
    "p_c": re.compile("(?:pc|powerc|pcognitive)(?:dbm?|dbw)?"),
    "noise_p": re.compile(f"(?:{_NOISE}p|sigmap(?:2|sq))(?:dbm?|dbw)?"),
    "noise_c": re.compile(f"(?:{_NOISE}c|sigmac(?:2|sq))(?:dbm?|dbw)?"),
}
_LIKE_NOISE = re.compile(r".*noise.*|sigma.*|(?:sig2|n0|no|nvar|varn|pn)[pc]?(?:dbm?|dbw)?")
_LIKE_POWER = re.compile(r".*(?:snr|pow|dbm?$).*|p[pct]?(?:max|tot|total)?")
_UNIT_IN_NAME = re.compile(r"(db[mw]?)(?:\W[^a-z]*(?:end[^a-z]*)*)?$", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.*?)(?:(?<=[\d.)\]}])\s*|\s+)(dB[mW]?)", re.IGNORECASE)


class Level(NamedTuple):
    """Linear values, the unit that they were stated in, and the part of a file that they came from."""

    values: Real
    unit: str = ""
    source: str = ""


def is_selector(value: object) -> bool:
    return isinstance(value, str) and _literal(value) is None


def find_levels(
    given: dict[str, object], sources: Sources, variables: list[Variable]
) -> tuple[dict[str, Real], list[str]]:
    """The linear powers and noises, from `given` or else from the main file, and notes on them."""
    levels = {name: _stated(name, value, sources) for name, value in given.items() if value is not None}
    spare = [one for one in variables if not any(key.fullmatch(one.key) for key in _KEYS.values())]
    for name in LEVELS:
        if name not in levels and sources.main and (level := _named(name, sources.main, variables)):
            levels[name] = level
    like_powers = [one.selector for one in spare if _LIKE_POWER.fullmatch(one.key) and _could_be_level(one.node)]
    if missing := [name for name in ("p_p", "p_c") if name not in levels]:
        place = f"{sources.main.path} has no" if sources.main else "there is no"
        example = f" ({like_powers[0]})" if like_powers else ""
        raise InputError(
            f"{place} transmit power {' or '.join(missing)}. Give {' and '.join(map(option, missing))}: "
            f"a linear power (10), decibels (10dB) or a variable{example}"
        )
    notes = [_note(name, levels[name]) for name in LEVELS if name in levels and levels[name].source]
    if missing := [name for name in ("noise_p", "noise_c") if name not in levels]:
        _refuse_ignored_noise(missing, levels, sources.main, spare)
        notes.append(f"{' and '.join(missing)}: 1 by default")
    if like_powers and given["p_p"] is None and given["p_c"] is None:
        notes.append(f"not used as powers: {', '.join(like_powers[:8])}")
    return {name: level.values for name, level in levels.items()}, notes


def _note(name: str, level: Level) -> str:
    value = f"{level.values[0]:g}" if len(level.values) == 1 else f"{len(level.values)} values"
    return f"{name} is {level.source}{', converted from decibels' if level.unit else ''}: {value}"


def _split_unit(text: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(text.strip())
    return (match[1], match[2].lower()) if match else (text.strip(), "")


def _literal(text: str) -> tuple[complex, str] | None:
    number, unit = _split_unit(plain(text))
    value = parse_number(number)
    return None if value is None else (value, unit)


def _stated(name: str, value: object, sources: Sources) -> Level:
    if not isinstance(value, str):
        try:
            numbers = value if isinstance(value, np.ndarray) and is_numeric(value) else parse_array(value)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"{name} must be a power, but {error}") from None
        return _linear(name, numbers, "")
    if literal := _literal(value):
        return _linear(name, np.array(literal[0]), literal[1])
    if re.fullmatch(r"(?:[-+]?\d[\d.,]*\s*\w*)?", plain(value).strip()):
        raise InputError(f"{name} must be a number such as 2.5 or 10dB, or a variable, but is {value!r}")
    selector, unit = _split_unit(value)
    if selector[-1:].isalnum() and value.strip()[len(selector) :][:1].strip():
        selector, unit = value, ""  # the name itself ends in dB, as in P1dB
    return _selected(name, sources.select(name, selector), unit)


def _selected(name: str, selection: Selection, unit: str = "") -> Level:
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
            raise InputError(f"{name} must be a power, but {selection.label} is {describe(item)}")
    if not parts:
        raise InputError(f"{name}: {selection.label} is empty")
    return Level(np.concatenate([part.values for part in parts]), max(part.unit for part in parts), selection.label)


def _linear(name: str, numbers: Array, unit: str) -> Level:
    if numbers.size == 0 or numbers.size != max(numbers.shape, default=1):
        raise InputError(f"{name} must be one number or one per draw, but is {shape_text(numbers.shape)}")
    if numbers.imag.any():
        raise InputError(f"{name} is a power and must be real, but is complex")
    values = numbers.real.astype(np.float64).ravel()
    if unit:
        with np.errstate(over="ignore"):
            values = 10 ** ((values - (30 if unit == "dbm" else 0)) / 10)
    return Level(values, unit)


def _named(name: str, document: Document, variables: list[Variable]) -> Level | None:
    matches = [one for one in variables if _KEYS[name].fullmatch(one.key)]
    linear = [one for one in matches if "db" not in one.key]
    if len(matches) == 2 and len(linear) == 1:
        # Scripts often keep both Pp_dB and the Pp made from it.
        first, second = (_selected(name, select(document, one.selector)).values for one in matches)
        if first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=0):
            matches = linear
    match = only(name, matches, document)
    return _selected(name, select(document, match.selector)) if match else None


def _could_be_level(node: Node) -> bool:
    if isinstance(node, str):
        return _literal(node) is not None
    return is_numeric(node) and node.size == max(node.shape, default=1) > 0 and not node.imag.any()


def _refuse_ignored_noise(
    missing: list[str], levels: dict[str, Level], document: Document | None, spare: list[Variable]
) -> None:
    """Unit noise is assumed only if nothing suggests another, since it would change every rate."""
    options = " and ".join(map(option, missing))
    if any(level.unit == "dbm" for level in levels.values()):
        raise InputError(f"a power is in dBm, so the noise cannot default to 1: give {options}, as in -90dBm")
    suspect = next((variable for variable in spare if _is_other_noise(variable, missing)), None)
    if document and suspect:
        raise InputError(
            f"{document.path}: {suspect.selector} ({describe(suspect.node)}) looks like a noise power. "
            f"Give {options}: '{suspect.selector}' to use it as the variance, or 1 to ignore it"
        )


def _is_other_noise(variable: Variable, missing: list[str]) -> bool:
    """Whether a variable's name and value fit a noise power other than 1."""
    misspelt = get_close_matches(variable.key, [key_of(name) for name in missing], cutoff=0.8)
    if not (_LIKE_NOISE.fullmatch(variable.key) or misspelt) or not _could_be_level(variable.node):
        return False
    if not is_numeric(variable.node) or variable.key.endswith("dbm"):
        return True
    values = variable.node.real
    if "db" in variable.key:
        return bool(values.any())
    return bool((values > 0).all() and (values != 1).any())
