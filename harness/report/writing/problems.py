"""A row's `model` as readers see it, from what its problem says of itself."""

from collections.abc import Iterable

from mccbench.running.models import problem_of
from mccbench.scenarios.channel import SENDERS
from mccbench.scenarios.suites.cell import NETWORK, Cell
from mccbench.solvers.core.problem import Problem

CAPACITY_MODELS = (*SENDERS, NETWORK)  # every other model is its problem's name


def place(model: str) -> str:
    """What follows "On" in a sentence."""
    if model == NETWORK:
        return "networks"
    return f"the {model} model" if model in SENDERS else f"the {model} problem"


def noun(model: str) -> str:
    """What follows a count of its draws."""
    if model == NETWORK:
        return "networks"
    return f"{model} channels" if model in SENDERS else f"draws of the {model} problem"


def with_unit(text: str, problem: type[Problem]) -> str:
    return f"{text} ({problem.unit})" if problem.unit else text


def optimum_name(model: str, cells: Iterable[Cell]) -> str:
    """For a curve that is proved to be the optimum in all of these cells."""
    if model not in CAPACITY_MODELS or all(_is_capacity(cell, model) for cell in cells):
        return problem_of(model).title
    return "dirty-paper optimum"


def _is_capacity(cell: Cell, model: str) -> bool:
    """It is known to be where all antennas know all messages, and for the sum rate of a cognitive radio channel."""
    if not cell.is_network:
        return model == "cooperative" or cell.get("mu") == 1
    return not (cell.get("chain") or cell.get("senders") or cell.get("cluster") or cell.nested)
