"""How large a problem each solver takes. Past a limit the answer is a refusal, not an hour of swapping."""

from mccbench.solvers.engine.normal_form import FormLayout

TRANSMIT = 8192  # antennas of one transmitter
WATER_FILLING_RECEIVE = 512  # antennas of one receiver
NEWTON_RECEIVE = 48
CLARABEL_RECEIVE = 8
SCS_RECEIVE = 16

RECEIVE_IN_ALL = 1024  # receive antennas in all
TONES = 65_536
LIMITS = 4200
NEWTON_UNKNOWNS = 2 * NEWTON_RECEIVE**2  # Σ rx²: the system has their square as entries
NEWTON_STEP_WORK = 5e10  # multiplications, or about half a minute
MEMORY = 3e9  # bytes for one draw
COVARIANCES = 64  # of a cvxpy program
NEEDS_NEWTON = "Newton's method, which this problem needs,"
_ADVICE = "use fewer tones, users or antennas"


def beyond(method: str, *sizes: tuple[str, int, int]) -> str:
    """Names the first size that is over its limit, or nothing. Each comes as (what it counts, size, limit)."""
    for what, size, most in sizes:
        if size > most:
            return f"{method} takes at most {most:,} {what}, not {size:,}"
    return ""


def beyond_antennas(method: str, transmit: int, receive: int, receive_limit: int) -> str:
    """Why the largest transmitter or the largest receiver has too many antennas, or nothing."""
    if transmit > TRANSMIT:
        return f"{method} takes at most {TRANSMIT} antennas per transmitter, not {transmit}"
    if receive > receive_limit:
        return f"{method} takes at most {receive_limit} antennas per receiver, not {receive}"
    return ""


def beyond_all(method: str, layout: FormLayout) -> str:
    """Why the problem is too large even for water-filling and the certificate, or nothing."""
    rx_total = layout.rx_total
    return (
        beyond_antennas(method, max(layout.transmit), max(layout.receive), WATER_FILLING_RECEIVE)
        or beyond(
            method,
            ("receive antennas in all", rx_total, RECEIVE_IN_ALL),
            ("tones", layout.tones, TONES),
            ("limits", layout.limits, LIMITS),
        )
        or _beyond_memory(method, 16 * layout.tones * rx_total * (12 * layout.antennas + 8 * rx_total))
    )


def beyond_newton(layout: FormLayout) -> str:
    """Why a reduced problem is too large for Newton's method, or nothing."""
    method, unknowns, n = NEEDS_NEWTON, layout.unknowns, layout.antennas
    if refusal := beyond_antennas(method, 0, max(layout.receive), NEWTON_RECEIVE):
        return refusal
    if unknowns > NEWTON_UNKNOWNS:
        return f"{method} takes receivers whose antennas' squares add up to {NEWTON_UNKNOWNS:,}, not {unknowns:,}"
    priced = 2 * n * n * layout.rx_total * len(layout.groups) if layout.limits > 1 else 0
    work = layout.tones * (unknowns * (unknowns + layout.limits) ** 2 / 3 + priced)
    if work > NEWTON_STEP_WORK:
        return f"{method} takes at most {NEWTON_STEP_WORK:.0e} multiplications a step, not {work:.0e}: {_ADVICE}"
    return _beyond_memory(method, 8 * layout.tones * unknowns * (unknowns + layout.limits) + 16 * layout.limits**2)


def _beyond_memory(method: str, needed: float) -> str:
    if needed <= MEMORY:
        return ""
    return f"{method} takes at most {MEMORY / 1e9:g} GB, and would need about {needed / 1e9:.1f}: {_ADVICE}"
