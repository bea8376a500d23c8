"""How large a channel each solver takes. Past a limit the answer is a refusal, not an hour of swapping."""

from mccbench.scenarios.channel import Antennas
from mccbench.solvers.interface import Unsupported

TRANSMIT = 8192
WATER_FILLING_RECEIVE = 512
NEWTON_RECEIVE = 48  # its matrix has (n_pr² + n_cr²)² entries
CLARABEL_RECEIVE = 8
SCS_RECEIVE = 16


def check_size(method: str, antennas: Antennas, receive_limit: int) -> None:
    n_pt, n_ct, n_pr, n_cr = antennas
    if max(n_pt, n_ct) > TRANSMIT:
        raise Unsupported(f"{method} takes at most {TRANSMIT} antennas per transmitter, not {max(n_pt, n_ct)}")
    if max(n_pr, n_cr) > receive_limit:
        raise Unsupported(f"{method} takes at most {receive_limit} antennas per receiver, not {max(n_pr, n_cr)}")
