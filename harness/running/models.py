"""A row's model says what was solved: a channel's capacity in one of its models, a network's, or another problem."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from mccbench.scenarios.channel import SENDERS, ChannelStack
from mccbench.scenarios.errors import unknown
from mccbench.scenarios.suites.cell import NETWORK, Cell
from mccbench.scenarios.suites.drawing import Stack, linear
from mccbench.scenarios.suites.suite import ProblemKey
from mccbench.solvers.core.problem import Parameter, Problem
from mccbench.solvers.core.registry import DEFAULT_PROBLEM, PROBLEMS, as_problem, channel_problem, problem_named

REAL_RADIOS = "cognitive"  # the model in which a channel is a network for every problem but its capacity
UPLINK = "uplink"  # the problem around which the key of that name poses these
BOTH_WAYS = ("max_min", "min_power")
_IN_DB = "_db"


@dataclass(frozen=True)
class Model:
    """What a row answers. Stored files and data frames hold its `name`, and `Model.named` gives the rest."""

    name: str
    place: str  # follows "On" in a sentence: "the cognitive model"
    noun: str  # follows a count of its draws: "cognitive channels"
    label: str  # in a legend; empty for a network's capacity, which goes without saying
    is_capacity: bool = False  # of a channel or of a network; every other model is named after its problem
    of_channel: bool = False  # whether it is one of the two models of a cognitive radio channel
    usual_solvers: tuple[str, ...] = ("auto",)  # where a suite names none

    @staticmethod
    @cache
    def named(name: str) -> Model:
        if name in SENDERS:
            solvers = ("clarabel", "alg1", "alg2", "auto")
            place, noun = f"the {name} model", f"{name} channels"
            return Model(name, place, noun, name, is_capacity=True, of_channel=True, usual_solvers=solvers)
        if name == NETWORK:
            return Model(name, "networks", "networks", "", is_capacity=True, usual_solvers=("newton", "auto"))
        if name in PROBLEMS:
            return Model(name, f"the {name} problem", f"draws of the {name} problem", name)
        raise unknown("model", name, _model_names())

    def __str__(self) -> str:
        return self.name

    @property
    def order(self) -> int:
        """Its place in tables and legends, where the capacities come first."""
        return _model_names().index(self.name)

    @property
    def problem(self) -> type[Problem]:
        """The class of its problem, which is imported when it is first asked for."""
        if self.of_channel:
            problem: type[Problem] = channel_problem()
            return problem
        return problem_named(DEFAULT_PROBLEM if self.is_capacity else self.name)

    def problem_in(self, cell: Cell) -> type[Problem]:
        """The class of what `build` makes for this cell."""
        return self.problem.around_an_uplink() if self._is_turned(cell) else self.problem

    def _is_turned(self, cell: Cell) -> bool:
        return bool(cell.get(UPLINK)) and self.name in BOTH_WAYS

    @property
    def reference_accuracy(self) -> float:
        """The relative error that the cvxpy references must stay within."""
        return float((channel_problem().models[self.name] if self.of_channel else self.problem).reference_accuracy)

    def optimum_title(self, cells: Iterable[Cell]) -> str:
        """What to call a curve that is proved to be the optimum in all of these cells."""
        if not self.is_capacity or all(cell.dirty_paper_is_capacity(self.name) for cell in cells):
            return self.problem.title
        return "dirty-paper optimum"

    def options(self, cell: Cell) -> dict[str, Any]:
        """The solver's options by which a channel's problem is chosen. A network needs none."""
        return {"model": self.name, "mu": cell.get("mu")} if self.of_channel else {}

    def build(self, cell: Cell, stack: Stack) -> Problem:
        """The problem for some of a cell's draws, with the cell's targets."""
        if self.of_channel:
            return as_problem(stack, **self.options(cell))
        if isinstance(stack, ChannelStack):
            stack = stack.network(REAL_RADIOS, cell.get("mu"))
        around = _posed(problem_named(UPLINK), cell, stack) if self._is_turned(cell) else stack
        return _posed(self.problem, cell, around)

    def keys_in(self, cell: Cell) -> set[str]:
        """Those that it takes of the problems' keys, and of the key `uplink`."""
        return {*keys_of(self.problem), *([UPLINK, *keys_of(problem_named(UPLINK))] if self._is_turned(cell) else ())}


def _posed(problem: type[Problem], cell: Cell, around: Any) -> Problem:
    keywords: dict[str, Any] = {}
    for key, parameter in keys_of(problem).items():
        if numbers := cell.listed(key):
            numbers = numbers if key == parameter.key else list(map(linear, numbers))
            keywords[parameter.keyword] = numbers[0] if len(numbers) == 1 else numbers
    return problem(around, **keywords)


def _model_names() -> list[str]:
    return [*SENDERS, NETWORK, *PROBLEMS]


def in_order(names: Iterable[str]) -> list[str]:
    """The names of some models, each once, with the capacities first."""
    return sorted(set(names), key=lambda name: Model.named(name).order)


def keys_of(problem: type[Problem]) -> dict[str, Parameter]:
    """The keys that a problem takes in a suite, each with the parameter that it sets."""
    keys = {parameter.key: parameter for parameter in problem.parameters}
    return keys | {parameter.key + _IN_DB: parameter for parameter in problem.parameters if parameter.is_power}


@cache
def problem_keys() -> tuple[ProblemKey, ...]:
    """The keys that all problems together add to a suite."""
    keys = {key: parameter for name in PROBLEMS for key, parameter in keys_of(problem_named(name)).items()}
    return tuple(ProblemKey(key, key != parameter.key, parameter.is_relative) for key, parameter in keys.items())
