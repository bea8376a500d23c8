"""Powers that are written in decibels, such as "10dB" or "-90 dBm"."""

import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.arrays import Complex, Real, as_numbers
from mccbench.scenarios.errors import InputError

_MILLIWATT_DB = -30
_POWER = re.compile(r"\s*(?P<number>.+?)\s*(?P<unit>db[mw]?)?\s*", re.IGNORECASE)


def from_decibels(values: Real, unit: str) -> Real:
    """Linear powers. With the unit "dbm" they are in watts."""
    with np.errstate(over="ignore"):
        return np.asarray(10 ** ((values + (_MILLIWATT_DB if unit == "dbm" else 0)) / 10))


def as_powers(name: str, value: ArrayLike) -> Complex:
    """As `as_numbers`, where a text such as "10dB" may stand for any number."""
    return as_numbers(name, _linear(name, value))


def check_noise_of_dbm(powers: Any, noise: Any) -> None:
    """A power in watts beside the default noise of 1 W would give a plausible rate that is far too low."""
    if isinstance(noise, float) and noise == 1 and _holds_dbm(powers):
        raise InputError('a power is in dBm, so the noise cannot default to 1: give it too, as in "-90dBm"')


def _linear(name: str, value: Any) -> Any:
    if _is_list(value):
        return [_linear(name, part) for part in value]
    if not isinstance(value, str):
        return value
    written = _POWER.fullmatch(value.replace("\N{MINUS SIGN}", "-"))
    try:
        if written and written["unit"]:
            return from_decibels(np.array(float(written["number"])), written["unit"].lower())
        return complex(value)
    except ValueError:
        raise InputError(
            f'{name} must be a linear power such as 10, or decibels such as "10dB", but is {value!r}'
        ) from None


def _holds_dbm(value: Any) -> bool:
    return any(map(_holds_dbm, value)) if _is_list(value) else isinstance(value, str) and "dbm" in value.lower()


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "OU" and value.ndim > 0
    )
