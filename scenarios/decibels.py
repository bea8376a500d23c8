"""Numbers as people write them: "10dB", "-90 dBm", "0.7mW" or "1/6"."""

import re
from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.arrays import Complex, Real, as_numbers
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.wording import brief

_MILLIWATT_DB = -30
_IN_A_WATT = {"kw": 1e-3, "w": 1.0, "mw": 1e3, "uw": 1e6, "µw": 1e6, "μw": 1e6, "nw": 1e9, "pw": 1e12, "fw": 1e15}
WATTS = "[kKmuµμnpf]?[Ww]"  # MW may be mega or milli, and is not read
_WITH_UNIT = re.compile(rf"(.*?)(?:(?<=[\d.)])\s*|\s+|(?<=(?i:inf)))((?i:dB[mW]?)|{WATTS})", re.DOTALL)
_DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_FRACTION = re.compile(rf"([-+]?{_DECIMAL})\s*/\s*({_DECIMAL})")


class Measure(Enum):
    """What a number measures, which settles its units. The value lists the forms that are read."""

    POWER = "2.5, 1e-3, 1/6, 10dB, -90dBm or 0.7mW"
    RATIO = "2.5, 1e-3, 1/6 or 10dB"
    PLAIN = "2, 0.9, 1e-3 or 1/6"
    ANTENNAS = "4, or 100x4 for 100 transmitters with 4 antennas each"

    def check(self, name: str, unit: str) -> None:
        if not unit or self is Measure.POWER or (self, unit) == (Measure.RATIO, "db"):
            return
        if self is Measure.RATIO:
            raise InputError(
                f"{name} is a ratio, so it cannot be in {unit_name(unit)}: write a plain number, or dB as in 10dB"
            )
        raise InputError(f"{name} is no power, so it cannot be in {'watts' if is_watts(unit) else 'decibels'}")


class Quantity(NamedTuple):
    """A number as it is written, and its unit in lower case, if it has one."""

    number: complex
    unit: str


def quantity_in(text: str, number_in: Callable[[str], complex | None]) -> Quantity | None:
    """A number or a fraction with its unit, or None for another text. `number_in` reads a bare number."""
    written = _WITH_UNIT.fullmatch(text := text.strip())
    digits, unit = (written[1], written[2].lower()) if written else (text, "")
    if fraction := _FRACTION.fullmatch(digits):
        return Quantity(float(fraction[1]) / float(fraction[2]), unit) if float(fraction[2]) else None
    number = number_in(digits)
    return None if number is None else Quantity(number, unit)


def is_watts(unit: str) -> bool:
    return unit in _IN_A_WATT


def needs_noise(unit: str) -> bool:
    """A power in such a unit, beside the default noise of 1 W, would give a plausible rate that is far too low."""
    return unit == "dbm" or is_watts(unit)


def unit_name(unit: str) -> str:
    return unit.replace("b", "B").replace("w", "W")


def from_decibels(values: Real, unit: str) -> Real:
    """Linear powers. With the unit "dbm" they are in watts."""
    with np.errstate(over="ignore"):
        return np.asarray(10 ** ((values + (_MILLIWATT_DB if unit == "dbm" else 0)) / 10))


def from_unit(values: Real, unit: str) -> Real:
    """Linear values, which are in watts if the unit is one of power."""
    if is_watts(unit):
        return np.asarray(values / _IN_A_WATT[unit])
    return from_decibels(values, unit) if unit else values


def as_powers(name: str, value: ArrayLike) -> Complex:
    """Linear powers, from numbers or from texts such as "10dB" and "0.7mW"."""
    return as_numbers(name, _linear(name, value, Measure.POWER))


def as_ratios(name: str, value: ArrayLike) -> Complex:
    """Linear ratios, from numbers or from texts such as "10dB"."""
    return as_numbers(name, _linear(name, value, Measure.RATIO))


def check_noise_of_dbm(powers: Any, noise: Any) -> None:
    """Refuse a power in dBm or in watts beside the default noise."""
    if isinstance(noise, float) and noise == 1 and (unit := _unit_that_needs_noise(powers)):
        raise InputError(
            f'a power is in {unit_name(unit)}, so the noise cannot default to 1: give it too, as in "-90dBm"'
        )


def _quantity(text: str) -> Quantity | None:
    return quantity_in(text.replace("\N{MINUS SIGN}", "-"), _python_number)


def _python_number(text: str) -> complex | None:
    try:
        return complex(text)
    except ValueError:
        return None


def _linear(name: str, value: Any, measure: Measure) -> Any:
    if _is_list(value):
        return [_linear(name, part, measure) for part in value]
    if not isinstance(value, str):
        return value
    written = _quantity(value)
    if written is None or (written.unit and written.number.imag):
        raise InputError(f"{name} must be a number such as {measure.value}, but is {brief(value)}")
    measure.check(name, written.unit)
    return from_unit(np.array(written.number.real), written.unit) if written.unit else written.number


def _unit_that_needs_noise(value: Any) -> str:
    if _is_list(value):
        return next(filter(None, map(_unit_that_needs_noise, value)), "")
    written = _quantity(value) if isinstance(value, str) else None
    return written.unit if written and needs_noise(written.unit) else ""


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "OU" and value.ndim > 0
    )
