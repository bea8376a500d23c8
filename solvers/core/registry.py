"""Finding a problem or a solver by name: ours, a file's, a module's, or an installed entry point."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import OPTION_NAMES, Options, SolverFunction, mark_of
from mccbench.solvers.core.plugins import loading
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.solver import Solver, imported

# Each is imported when it is first asked for. The first is what a bare network means.
PROBLEMS = {
    "capacity": "capacity.problem:Capacity",
    "linear": "linear.sum_rate.problem:LinearSumRate",
    "max_min": "linear.targets.problem:MaxMin",
    "min_power": "linear.targets.problem:MinPower",
    "uplink": "uplink.problem:Uplink",
}
_OF_CHANNELS = "paper.problem:ChannelCapacity"
_COMMON_OPTIONS = ("model", "mu", "tol", "max_iterations", "trace")

DEFAULT_PROBLEM = next(iter(PROBLEMS))


@cache
def problem_named(name: str) -> type[Problem]:
    if name not in PROBLEMS:
        raise unknown("problem", name, PROBLEMS)
    kind: type[Problem] = imported(PROBLEMS[name])
    return kind


@cache
def channel_problem() -> Any:
    """The class of what a `Channel` means, whose constructor also takes the model and mu."""
    return imported(_OF_CHANNELS)


def all_problems() -> list[type[Problem]]:
    """Every class of problem, with the paper's first."""
    return [channel_problem(), *map(problem_named, PROBLEMS)]


def as_problem(subject: object, model: str = "cooperative", mu: float = 1.0, name: str = "the problem") -> Problem:
    """The problem that a user's argument stands for. A channel or a bare network means its capacity.

    `name` is the argument's, for the error.
    """
    if isinstance(subject, Channel | ChannelStack):
        problem: Problem = channel_problem()(subject, model, mu)
        return problem
    if not isinstance(subject, Network | NetworkStack | Problem):
        raise InputError(
            f"{name} must be an mccbench.Channel or Network, a NetworkStack, or a problem such as "
            f"MaxMin(network), but is {type(subject).__name__}"
        )
    if model != "cooperative" or mu != 1:
        raise InputError("model and mu are for a Channel: a Network has its own senders and weights")
    return subject if isinstance(subject, Problem) else problem_named(DEFAULT_PROBLEM)(subject)


@cache
def built_in_solvers() -> dict[str, Solver]:
    """Our solvers by name. Where several problems share a name, it stands for the first one's."""
    solvers: dict[str, Solver] = {}
    for kind in all_problems():
        for solver in kind.solvers:
            solvers.setdefault(solver.name, solver)
    return solvers


def find_solver(solver: str | SolverFunction, kind: type[Problem], folder: Path | None = None) -> Solver:
    """The solver that a name or a function stands for, on this kind of problem.

    A relative file is looked for in `folder`, by default the current one. A name of ours
    that only other problems have is found too, and then refuses.
    """
    if callable(solver):
        return Solver(getattr(solver, "__name__", "solver"), solver, mark_of(solver, "solver_role"))
    if not isinstance(solver, str):
        raise InputError(f"solver must be a name or a function, but is {solver!r}")
    for built_in in kind.solvers:
        if built_in.name == solver:
            return built_in
    if ":" in solver:
        function = loading.load(solver, folder)
    elif solver in built_in_solvers():
        return built_in_solvers()[solver]
    elif solver in (installed := loading.installed()):
        function = loading.load(installed[solver], folder)
    else:
        error = unknown("solver", solver, [*built_in_solvers(), *installed])
        raise InputError(f"{error}; or give your own as file.py:name or module:name")
    return Solver(solver, function, mark_of(function, "solver_role"))


def make_options(solver: Solver, kind: type[Problem], settings: Mapping[str, Any]) -> Options:
    """Options with the default `tol` of the solver or the problem. Ours refuse unknown names; a user's get `extra`."""
    stated = {name: value for name, value in settings.items() if value is not None}
    if solver.is_built_in:
        taken = _COMMON_OPTIONS + solver.options
        if unknown_names := [name for name in stated if name not in taken]:
            raise unknown(f"option of {solver.name}", unknown_names[0], taken)
    known = {name: stated.pop(name) for name in OPTION_NAMES if name in stated}
    return Options(**{"tol": solver.tol or kind.default_tol, **known, "extra": stated})
