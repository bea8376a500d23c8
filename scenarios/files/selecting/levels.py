"""Finding a channel's powers and noises, and refusing to assume a noise that the file contradicts."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.channel import LEVELS
from mccbench.scenarios.decibels import needs_noise, unit_name
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.notes import option
from mccbench.scenarios.files.selecting.amounts import Amount, could_be_amount, named_amount, stated_amount, stated_axes
from mccbench.scenarios.files.selecting.names import Variable, key_of
from mccbench.scenarios.files.selecting.sources import Sources
from mccbench.scenarios.files.tree import Document, describe, is_numeric, shape_text

_NOISE = "(?:noise(?:power|var|variance)?|sigma(?:2|sq)|n0)"
_KEYS = {
    "p_p": re.compile("(?:pp|powerp|pprimary)(?:dbm?|dbw)?"),
    "p_c": re.compile("(?:pc|powerc|pcognitive)(?:dbm?|dbw)?"),
    "noise_p": re.compile(f"(?:{_NOISE}p|sigmap(?:2|sq))(?:dbm?|dbw)?"),
    "noise_c": re.compile(f"(?:{_NOISE}c|sigmac(?:2|sq))(?:dbm?|dbw)?"),
}
_LIKE_NOISE = re.compile(r".*noise.*|sigma.*|(?:sig2|n0|no|nvar|varn|pn)[pc]?(?:dbm?|dbw)?")
_LIKE_POWER = re.compile(r".*(?:snr|pow|dbm?$).*|p[pct]?(?:max|tot|total)?")


def find_levels(
    given: dict[str, object], sources: Sources, variables: list[Variable]
) -> tuple[dict[str, Real], list[str]]:
    """The linear powers and noises, from `given` or else from the main file, and notes on them."""
    levels = {name: stated_amount(name, value, sources) for name, value in given.items() if value is not None}
    spare = [one for one in variables if not any(key.fullmatch(one.key) for key in _KEYS.values())]
    for name in LEVELS:
        matches = [one for one in variables if _KEYS[name].fullmatch(one.key)]
        if name not in levels and sources.main and matches:
            levels[name] = named_amount(name, sources.main, matches)
    values = {name: per_draw(name, level) for name, level in levels.items()}
    candidates = like_powers(spare)
    if missing := [name for name in ("p_p", "p_c") if name not in levels]:
        place = f"{sources.main.path} has no" if sources.main else "there is no"
        raise InputError(
            f"{place} transmit power {' or '.join(missing)}. Give {' and '.join(map(option, missing))}: "
            + power_forms(candidates)
        )
    notes = [levels[name].note(name) for name in LEVELS if name in levels and levels[name].selection]
    if missing := [name for name in ("noise_p", "noise_c") if name not in levels]:
        refuse_ignored_noise(missing, levels.values(), sources.main, spare)
        notes.append(f"{' and '.join(missing)}: 1 by default")
    if candidates and given["p_p"] is None and given["p_c"] is None:
        notes.append(f"not used as powers: {', '.join(candidates[:8])}")
    return values, notes


def like_powers(variables: list[Variable]) -> list[str]:
    return [one.selector for one in variables if _LIKE_POWER.fullmatch(one.key) and could_be_amount(one)]


def power_forms(candidates: list[str]) -> str:
    return "a linear power (10), decibels (10dB) or a variable" + (f" ({candidates[0]})" if candidates else "")


def per_draw(name: str, level: Amount) -> Real:
    if not level.is_vector and not (level.selection and level.selection.many):
        raise InputError(
            f"{level.subject(name)} must be one number or one per draw, but is {shape_text(level.values.shape)}"
        )
    if level.selection and set(stated_axes(name, level.selection)) - {"draw"}:
        table = level.by_stated_axes(name)
        if table is not None and table.shape[1] > 1:
            raise InputError(f"{level.subject(name)} must be one number or one per draw, so its only axis is @draw")
    return np.ravel(level.values)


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
