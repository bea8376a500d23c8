"""How large a problem each solver takes. Past a limit the answer is a refusal, not an hour of swapping."""

from mccbench.scenarios.channel import Antennas
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.core.interface import Unsupported

TRANSMIT = 8192  # antennas of one transmitter
WATER_FILLING_RECEIVE = 512  # antennas of one receiver
NEWTON_RECEIVE = 48
CLARABEL_RECEIVE = 8
SCS_RECEIVE = 16

MODES = 1024  # receive antennas in all
TONES = 65_536
LIMITS = 4200
NEWTON_UNKNOWNS = 2 * NEWTON_RECEIVE**2  # Σ rx²: the system has their square as entries
NEWTON_STEP_WORK = 5e10  # multiplications, or about half a minute
MEMORY = 3e9  # bytes for one draw
_ADVICE = "use fewer tones, users or antennas"


def check_size(method: str, antennas: Antennas, receive_limit: int) -> None:
    if refusal := _beyond_antennas(method, max(antennas[:2]), max(antennas[2:]), receive_limit):
        raise Unsupported(refusal)


def _beyond_antennas(method: str, transmit: int, receive: int, receive_limit: int) -> str:
    if transmit > TRANSMIT:
        return f"{method} takes at most {TRANSMIT} antennas per transmitter, not {transmit}"
    if receive > receive_limit:
        return f"{method} takes at most {receive_limit} antennas per receiver, not {receive}"
    return ""


def beyond_all(method: str, layout: Layout) -> str:
    """Why the problem is too large even for water-filling and the certificate, or nothing."""
    if refusal := _beyond_antennas(method, max(layout.transmit), max(layout.receive), WATER_FILLING_RECEIVE):
        return refusal
    modes = layout.first_modes[-1]
    sizes = {
        "receive antennas in all": (modes, MODES),
        "tones": (layout.tones, TONES),
        "limits": (layout.limits, LIMITS),
    }
    for name, (size, most) in sizes.items():
        if size > most:
            return f"{method} takes at most {most:,} {name}, not {size:,}"
    return _beyond_memory(method, 16 * layout.tones * modes * (12 * layout.antennas + 8 * modes))


def beyond_newton(layout: Layout) -> str:
    """The same for Newton's method, on a layout that is reduced."""
    method, unknowns, n = "Newton's method, which this problem needs,", layout.unknowns, layout.antennas
    if refusal := _beyond_antennas(method, 0, max(layout.receive), NEWTON_RECEIVE):
        return refusal
    if unknowns > NEWTON_UNKNOWNS:
        return f"{method} takes receivers whose antennas' squares add up to {NEWTON_UNKNOWNS:,}, not {unknowns:,}"
    priced = 2 * n * n * layout.first_modes[-1] * len(layout.groups) if layout.limits > 1 else 0
    work = layout.tones * (unknowns * (unknowns + layout.limits) ** 2 / 3 + priced)
    if work > NEWTON_STEP_WORK:
        return f"{method} takes at most {NEWTON_STEP_WORK:.0e} multiplications a step, not {work:.0e}: {_ADVICE}"
    return _beyond_memory(method, 8 * layout.tones * unknowns * (unknowns + layout.limits) + 16 * layout.limits**2)


def _beyond_memory(method: str, needed: float) -> str:
    if needed <= MEMORY:
        return ""
    return f"{method} takes at most {MEMORY / 1e9:g} GB, and would need about {needed / 1e9:.1f}: {_ADVICE}"
