"""The two models of a channel. `SENDERS` in `scenarios/channel.py` says who knows which message in each."""

from typing import NamedTuple


class Model(NamedTuple):
    meaning: str
    reference_accuracy: float
    """The relative error that the cvxpy references must stay within."""


MODELS = {
    "cooperative": Model("the paper's equation (2): an upper bound, as if both transmitters knew both messages", 1e-7),
    "cognitive": Model(
        "the paper's equation (1): what the radios can reach, as the primary knows only its own message", 5e-7
    ),
}
