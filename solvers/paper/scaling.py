"""Between a channel's normal form and the paper's α, S1 and S2.

The prices of p_p and p_c are in the ratio p_p : α·p_c, and tr S1 + tr S2 is the joint budget p_p + α·p_c. A silent
transmitter has no price, which no finite α gives: α is then its limit, 0 or infinity.

The functions take numbers for one channel, where NumPy's overhead would exceed the solve, or arrays for a stack.
"""

import math
from typing import Any

import numpy as np

SILENT = 1e-25  # a price below this stands for 0


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return (yes if condition else no) if isinstance(condition, bool) else np.where(condition, yes, no)


def prices_of(alpha: Any, p_p: Any, p_c: Any) -> tuple[Any, Any]:
    """At any scale. Where α says nothing they are equal, as the certificate drops a silent transmitter's price."""
    telling = (alpha > 0) & (alpha < math.inf) & (p_p > 0) & (p_c > 0)
    return _where(telling, p_p, 1.0), _where(telling, alpha, 1.0) * _where(telling, p_c, 1.0)


def alpha_of(price_p: Any, price_c: Any, p_p: Any, p_c: Any) -> Any:
    silent_p, silent_c = (price_p < SILENT) | (p_p == 0), (price_c < SILENT) | (p_c == 0)
    if (silent := silent_p | silent_c) is False or (silent is not True and not silent.any()):
        return price_c / price_p * p_p / p_c
    grows = _where(silent_p, p_p > 0, p_c == 0)
    alpha = price_c / _where(silent_p, 1.0, price_p) * p_p / _where(silent_c, 1.0, p_c)
    return _where(silent, _where(grows, math.inf, 0.0), alpha)


def budget_of(alpha: Any, p_p: Any, p_c: Any) -> Any:
    """p_p + α·p_c; at α = 0 or infinity, the power of the transmitter that is not silent."""
    finite = alpha < math.inf
    primary_is_silent = _where(finite, (alpha == 0) & (p_p == 0), p_c > 0)
    return _where(primary_is_silent, p_c, p_p + _where(finite, alpha, 0.0) * p_c)
