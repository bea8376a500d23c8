"""Numbers as readers see them: with the digits that the data support."""

import math
from collections.abc import Callable, Iterable

MISSING, INFINITE = "–", "∞"


def significant(value: float, digits: int = 2) -> str:
    if not math.isfinite(value):
        return MISSING
    if value == 0:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def span(values: Iterable[float], unit: str = "") -> str:
    """The smallest and the largest value, as "1.20 to 34.7 bit", or one number if they look the same."""
    ordered = sorted(value for value in values if math.isfinite(value)) or [math.nan]
    ends = dict.fromkeys(significant(value, 3).replace("-", "−") for value in (ordered[0], ordered[-1]))
    return f"{' to '.join(ends)} {unit}".strip()


def duration(seconds: float, digits: int = 2) -> str:
    if not math.isfinite(seconds):
        return MISSING
    seconds = float(f"{seconds:.{digits}g}")
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{significant(seconds * scale, digits)} {unit}"


def error(value: float) -> str:
    """A relative error, such as 3e−9."""
    if not math.isfinite(value):
        return MISSING
    if value == 0 or value >= 0.01:
        return significant(value)
    mantissa, exponent = f"{value:.0e}".split("e")
    return f"{mantissa}e−{-int(exponent)}"


def count(value: float) -> str:
    return f"{value:,.0f}" if math.isfinite(value) else MISSING


def fixed(decimals: int) -> Callable[[float], str]:
    return lambda value: f"{value:z.{decimals}f}" if math.isfinite(value) else MISSING


def percent(share: float) -> str:
    """A share in percent. One with failures is never rounded up to 100, nor one with successes down to 0."""
    if math.isnan(share):
        return MISSING
    for decimals in range(8):
        text = f"{100 * share:.{decimals}f}"
        if float(text) not in (0, 100) or abs(100 * share - float(text)) < 1e-10:
            return text
    return text


def percent_with_range(share: float, low: float, high: float) -> str:
    return MISSING if math.isnan(share) else f"{percent(share)} ({percent(low)}–{percent(high)})"


def with_interval(value: float, half_width: float) -> str:
    """A mean ± its interval, to the interval's first digit, or second if that is 1 or 2. A lone draw keeps 7 digits."""
    if not math.isfinite(value):
        return MISSING
    if not half_width > 1e-7 * abs(value):
        return significant(value, 7).replace("-", "−")
    decimals = _decimals(half_width)
    return f"{value:z.{decimals}f} ± {half_width:.{decimals}f}".replace("-", "−")


def share_with_interval(percent: float, half_width: float) -> str:
    """An exact solver's share differs from 100 only by its tolerance, and gets no interval."""
    return with_interval(percent, half_width) if half_width > 0.005 else fixed(1)(percent)


def with_range(value: float, low: float, high: float) -> str:
    if not (math.isfinite(high - low) and high > low):
        return MISSING
    decimals = _decimals((high - low) / 2)
    return f"{value:.{decimals}f} ({low:.{decimals}f}–{high:.{decimals}f})"


def _decimals(half_width: float) -> int:
    return max(-math.floor(math.log10(half_width / 3)), 0)
