"""How large an uplink each solver takes: the capacity's limits, in the words of an uplink. Each gives why not."""

from mccbench.solvers.capacity import limits
from mccbench.solvers.capacity.form.layout import Layout

MOST_COVARIANCES = 64  # of a cvxpy program


def beyond_all(method: str, layout: Layout) -> str:
    return _beyond(
        method,
        ("antennas at the receiver", layout.antennas, limits.TRANSMIT),
        ("antennas per user", max(layout.receive), limits.WATER_FILLING_RECEIVE),
        ("users' antennas in all", sum(layout.receive), limits.MODES),
    )


def beyond_newton(reduced: Layout) -> str:
    return _beyond(
        "Newton's method, which this problem needs,",
        ("antennas per user", max(reduced.receive), limits.NEWTON_RECEIVE),
        ("entries in the users' covariances", reduced.unknowns, limits.NEWTON_UNKNOWNS),
    ) or limits.beyond_newton(reduced)


def beyond_reference(method: str, layout: Layout, most_antennas: int) -> str:
    """About as much work as the largest downlink that the solver takes."""
    rows, terms = min(layout.antennas, sum(layout.receive)), len(set(layout.weights) - {0})
    refusal = _beyond(
        method,
        ("antennas per user", max(layout.receive), most_antennas),
        ("users' antennas in all", sum(layout.receive), 2 * most_antennas),
        ("users times tones", len(layout.order) * layout.tones, MOST_COVARIANCES),
        ("entries in its log-det matrices", layout.tones * terms * rows**2, 16 * most_antennas**2),
    )
    return f"{refusal}: use newton or auto" if refusal else ""


def _beyond(method: str, *sizes: tuple[str, int, int]) -> str:
    for what, size, most in sizes:
        if size > most:
            return f"{method} takes at most {most:,} {what}, not {size:,}"
    return ""
