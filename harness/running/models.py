"""A row's model says what was solved: a channel's capacity in one of its models, a network's, or another problem."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from mccbench.scenarios.channel import SENDERS, ChannelStack
from mccbench.scenarios.errors import unknown
from mccbench.scenarios.suites.cell import NETWORK, Cell
from mccbench.scenarios.suites.drawing import Stack
from mccbench.scenarios.suites.drawing.links import linear
from mccbench.scenarios.suites.suite import ProblemKey
from mccbench.solvers.core.problem import Parameter, Problem
from mccbench.solvers.core.registry import DEFAULT_PROBLEM, PROBLEMS, as_problem, channel_problem, problem_named

REAL_RADIOS = "cognitive"  # the model in which a channel is a network for every problem but its capacity
_IN_DB = "_db"


def problem_of(model: str) -> type[Problem]:
    if model in SENDERS:
        kind: type[Problem] = channel_problem()
        return kind
    return problem_named(DEFAULT_PROBLEM if model == NETWORK else model)


def in_order(models: Iterable[str]) -> list[str]:
    """Each once, the capacity's first."""
    known, given = [*SENDERS, NETWORK, *PROBLEMS], set(models)
    for model in given - set(known):
        raise unknown("model", model, known)
    return [model for model in known if model in given]


def reference_accuracy(model: str) -> float:
    """The relative error that the cvxpy references must stay within."""
    return float((channel_problem().models[model] if model in SENDERS else problem_of(model)).reference_accuracy)


def keys_of(kind: type[Problem]) -> dict[str, Parameter]:
    """The keys that a problem takes in a suite, each with the parameter that it sets."""
    keys = {parameter.key: parameter for parameter in kind.parameters}
    return keys | {parameter.key + _IN_DB: parameter for parameter in kind.parameters if parameter.is_power}


@cache
def problem_keys() -> tuple[ProblemKey, ...]:
    """Those of every problem."""
    keys = {key: parameter for name in PROBLEMS for key, parameter in keys_of(problem_named(name)).items()}
    return tuple(ProblemKey(key, key != parameter.key, parameter.is_relative) for key, parameter in keys.items())


def pose(cell: Cell, model: str, stack: Stack) -> Problem:
    """The model's question, with the cell's targets, about some of the cell's draws."""
    if isinstance(stack, ChannelStack):
        if model in SENDERS:
            return as_problem(stack, model, cell.get("mu"))
        stack = stack.network(REAL_RADIOS, cell.get("mu"))
    kind = problem_of(model)
    keywords: dict[str, Any] = {}
    for key, parameter in keys_of(kind).items():
        if numbers := cell.listed(key):
            numbers = numbers if key == parameter.key else list(map(linear, numbers))
            keywords[parameter.keyword] = numbers[0] if len(numbers) == 1 else numbers
    return kind(stack, **keywords)
