"""`mccbench list`: the problems, solvers, models, suites and fading models, each with a line on what it is."""

from mccbench.cli.terminal import print_columns
from mccbench.running.models import keys_of
from mccbench.running.plan import read_suite
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.fading import FADINGS
from mccbench.scenarios.suites.suite import built_in_suites
from mccbench.solvers.core.plugins import loading
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import PROBLEMS, built_in_solvers, channel_problem, problem_named
from mccbench.solvers.core.solver import Solver


def show_all() -> None:
    problems = {name: problem_named(name) for name in PROBLEMS}
    sections = {"Problems": {name: _describe_problem(problem) for name, problem in problems.items()}}
    described: set[Solver] = set()
    for name, problem in ({"a channel's capacity": channel_problem()} | problems).items():
        sections[f"Solvers of {name}"] = {
            solver.name: "as above" if solver in described else _describe_solver(solver) for solver in problem.solvers
        }
        described.update(problem.solvers)
    installed = {name: spec for name, spec in loading.installed().items() if name not in built_in_solvers()}
    sections |= {
        "Other solvers": {"your own": "as file.py:name or module:name"}
        | {name: _describe_plugin(spec) for name, spec in installed.items()},
        "Models": {name: model.meaning for name, model in channel_problem().models.items()},
        "Suites (or your own TOML file)": {
            name: read_suite(path).description for name, path in built_in_suites().items()
        },
        "Fading models": {
            name: fading.summary + (f" ({', '.join(fading.keys)})" if fading.keys else "")
            for name, fading in FADINGS.items()
        },
    }
    for title, entries in sections.items():
        print(title)
        print_columns(list(entries.items()), indent="  ")
        print()


def _describe_problem(problem: type[Problem]) -> str:
    aim = f"{problem.title}: the {'largest' if problem.more_is_better else 'least'} {problem.quantity}"
    return f"{aim} ({', '.join(keys_of(problem))})" if problem.parameters else aim


def _describe_solver(solver: Solver) -> str:
    described = f"{solver.summary} ({solver.role}, {solver.language})"
    return f"{described}; an iteration is {solver.iteration}" if solver.iteration else described


def _describe_plugin(spec: str) -> str:
    try:
        loading.load(spec)
    except InputError as error:
        return f"BROKEN: {error}"
    return f"installed, from {spec}"
