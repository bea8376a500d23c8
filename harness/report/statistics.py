"""The intervals that every summary uses. All are 95%.

SciPy is imported only where it is needed, so that a user who draws a stored figure does not wait for it.
"""

from typing import Any

import numpy as np
import pandas as pd

from mccbench.scenarios.arrays import Real

OUTAGE = 0.05
FEWEST_DRAWS = 8  # of which a distribution is drawn
TAIL = 0.95  # the quantile of times and iterations that is shown beside the median


def wilson_interval(successes: Any, total: Any) -> tuple[Any, Any]:
    """Wilson's interval for the share of successes, as its lower and upper end."""
    from scipy.special import ndtri

    z = float(ndtri(0.975))
    centre = (successes + z**2 / 2) / (total + z**2)
    half = z * np.sqrt(successes * (total - successes) / total + z**2 / 4) / (total + z**2)
    return np.clip(centre - half, 0, 1), np.clip(centre + half, 0, 1)


def mean_half_width(deviation: Any, count: Any) -> Any:
    """Half the width of Student's interval for a mean. It is NaN for a single draw."""
    from scipy.special import stdtrit

    return stdtrit(count - 1, 0.975) * deviation / np.sqrt(count)


def mean_with_interval(name: str, groups: Any) -> dict[str, Any]:
    """The columns NAME and NAME_half_width of a summary, from a grouped column."""
    return {name: groups.mean(), f"{name}_half_width": mean_half_width(groups.std(), groups.count())}


def share_with_range(name: str, successes: Any, total: Any) -> dict[str, Any]:
    """The columns NAME, NAME_low and NAME_high of a summary."""
    low, high = wilson_interval(successes, total)
    return {name: successes / total, f"{name}_low": low, f"{name}_high": high}


def band(data: pd.DataFrame, name: str, column: str) -> dict[str, Any]:
    """A figure's columns `name`, low and high, from a summary's COLUMN and COLUMN_half_width."""
    middle, half = data[column], data[f"{column}_half_width"]
    return {name: middle, "low": middle - half, "high": middle + half}


def outage_interval(rates: Real) -> tuple[float, float, float]:
    """The 5% quantile between the order statistics that hold it for any distribution. A rate is never below 0."""
    from scipy.special import bdtr

    ordered, count = np.sort(rates[~np.isnan(rates)]), int((~np.isnan(rates)).sum())
    if count == 0:
        return np.nan, np.nan, np.nan
    reach = min(count, int(OUTAGE * count + 3 * np.sqrt(count)) + 2)
    at_most = bdtr(np.arange(reach + 1), count, OUTAGE)
    low, high = np.searchsorted(at_most, [0.025, 0.975])
    return (
        float(np.quantile(ordered, OUTAGE)),
        float(ordered[low - 1]) if low else 0.0,
        float(ordered[high]) if high < count else np.inf,
    )
