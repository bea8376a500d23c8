"""What a suite asks, before any solver is chosen: its cells, and under which models."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mccbench.running.exchange.groups import Group, distinct
from mccbench.running.models import REAL_RADIOS, keys_of, problem_keys, problem_of
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites.cell import Cell
from mccbench.scenarios.suites.suite import Suite, Sweep, load_suite, setting
from mccbench.scenarios.suites.sweeps import expand, rules_of
from mccbench.solvers.core.registry import DEFAULT_PROBLEM, PROBLEMS, problem_named


@dataclass(frozen=True)
class PosedSweep:
    name: str
    written: Sweep
    cells: list[tuple[Cell, list[str]]]  # each with its models


def read_suite(path: Path) -> Suite:
    return load_suite(path, problem_keys())


def pose_sweeps(suite: Suite, path: Path) -> list[PosedSweep]:
    names = [sweep.name or f"sweep{number}" for number, sweep in enumerate(suite.sweep, 1)]
    posed = []
    for name, sweep in zip(names, suite.sweep, strict=True):
        with naming_sweep(path, name):
            if names.count(name) > 1:
                raise InputError("another sweep has the same name")
            problems = list(dict.fromkeys(setting(suite, sweep, "problems") or [DEFAULT_PROBLEM]))
            is_uplink = all(problem_named(problem).is_uplink for problem in problems)
            cells = expand(suite, sweep, name, path.parent, _keys_in_use(suite, sweep, problems), is_uplink)
            posed.append(PosedSweep(name, sweep, _with_models(cells, _models(suite, sweep, cells[0], problems))))
    taken = {key for sweep in posed for cell, _ in sweep.cells for key in cell.problem_settings}
    for key in problem_keys():
        if getattr(suite, key.name) and key.name not in taken:
            raise InputError(f"{path}: {_idle(key.name)}")
    return posed


def groups_of(sweeps: list[PosedSweep]) -> list[Group]:
    return distinct(Group(cell, model) for sweep in sweeps for cell, models in sweep.cells for model in models)


@contextlib.contextmanager
def naming_sweep(path: Path, name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: sweep {name!r}: {error}") from None


def _keys_in_use(suite: Suite, sweep: Sweep, problems: list[str]) -> list[str]:
    keys = {key: parameter for name in problems for key, parameter in keys_of(problem_named(name)).items()}
    for key in sweep.written(*(key.name for key in problem_keys() if key.name not in keys)):
        raise InputError(_idle(key))
    in_use = [key for key in keys if setting(suite, sweep, key)]
    for key in in_use:
        if key != keys[key].key and keys[key].key in in_use:
            raise InputError(f"{keys[key].key} and {key} set the same thing: give only one of them")
    return in_use


def _idle(key: str) -> str:
    takers = " or ".join(f'"{name}"' for name in PROBLEMS if key in keys_of(problem_named(name)))
    return f"{key} has no effect, as it needs problems = {takers}"


def _models(suite: Suite, sweep: Sweep, cell: Cell, problems: list[str]) -> list[str]:
    of_capacity = rules_of(sweep).capacity_models(suite)
    others = [name for name in problems if name != DEFAULT_PROBLEM]
    if others and not cell.is_network and REAL_RADIOS not in (setting(suite, sweep, "models") or [REAL_RADIOS]):
        raise InputError(f"on a channel, {others[0]} is posed only in the {REAL_RADIOS} model, which models leaves out")
    return [*of_capacity, *others] if DEFAULT_PROBLEM in problems else others


def _with_models(cells: list[Cell], models: list[str]) -> list[tuple[Cell, list[str]]]:
    """A problem runs in a cell that has only its own keys, and so once for all values of another problem's."""
    keys = {model: keys_of(problem_of(model)) for model in models}
    found: dict[str, tuple[Cell, list[str]]] = {}
    for cell in cells:
        for model in models:
            foreign = cell.problem_settings.keys() - keys[model].keys()
            own = replace(cell, parameters={key: value for key, value in cell.parameters.items() if key not in foreign})
            _, its_models = found.setdefault(own.label, (own, []))
            if model not in its_models:
                its_models.append(model)
    return list(found.values())
