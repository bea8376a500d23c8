"""Finding a solver by name: ours, a file's, a module's, or an installed entry point."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mccbench.scenarios.errors import InputError, unknown
from mccbench.solvers.core.interface import DEFAULT_TOL, OPTION_NAMES, Options, SolverFunction
from mccbench.solvers.core.plugins import loading

CVXPY_TOL = 1e-5


@dataclass(frozen=True)
class BuiltIn:
    module: str
    summary: str
    iteration: str
    options: tuple[str, ...] = ()
    tol: float = DEFAULT_TOL
    reference: bool = False

    @property
    def language(self) -> str:
        return "compiled" if "methods" in self.module else "NumPy" if "precoders" in self.module else "cvxpy"

    @property
    def compiled(self) -> bool:
        return self.language == "compiled"

    @property
    def cvxpy(self) -> bool:
        return self.language == "cvxpy"

    @property
    def heuristic(self) -> bool:
        return self.language == "NumPy"


_CAPACITY = "problems.capacity"
_COMPILED, _SOLVE = "problems.capacity.methods.compiled", "one cvxpy solve at fixed prices"
BUILT_IN = {
    "clarabel": BuiltIn(
        f"{_CAPACITY}.convex.clarabel", "the interior-point ground truth", _SOLVE, ("search",), CVXPY_TOL, True
    ),
    "scs": BuiltIn(f"{_CAPACITY}.convex.scs", "a first-order reference", _SOLVE, ("search",), CVXPY_TOL, True),
    "textbook": BuiltIn(f"{_CAPACITY}.paper.textbook", "cvxpy as one would write it unaided", _SOLVE, (), CVXPY_TOL),
    "alg1": BuiltIn(
        _COMPILED, "the paper's Algorithm 1", "one water-fill and an exact minimisation over α", ("alpha0",)
    ),
    "alg2": BuiltIn(_COMPILED, "the paper's Algorithm 2", "one water-fill and one Newton step in log α", ("alpha0",)),
    "iwf": BuiltIn(_COMPILED, "sum-power iterative water-filling", "one joint water-fill, averaged"),
    "newton": BuiltIn(_COMPILED, "a saddle-point interior-point method", "one Newton step"),
    "auto": BuiltIn(_COMPILED, "the fastest route that certifies", "one water-filling round, or one Newton step"),
    "mrt": BuiltIn("precoders.mrt", "maximum-ratio transmission", ""),
    "rzf": BuiltIn("precoders.rzf", "regularised zero-forcing", ""),
    "zf": BuiltIn("precoders.zf", "zero-forcing, or block diagonalisation", ""),
    "zf_dpc": BuiltIn("precoders.zf_dpc", "successive zero-forcing with dirty-paper coding", ""),
    "wmmse": BuiltIn("precoders.wmmse", "weighted minimum mean square error", "one receive and one transmit step"),
}
_COMMON_OPTIONS = ("model", "mu", "tol", "max_iterations", "trace")


def load_solver(solver: str | SolverFunction, folder: Path | None = None) -> SolverFunction:
    """The function behind a name. A relative file is looked for in `folder`, by default the current one."""
    if callable(solver):
        return solver
    if not isinstance(solver, str):
        raise InputError(f"solver must be a name or a function, but is {solver!r}")
    if solver in BUILT_IN:
        module = importlib.import_module(f"mccbench.solvers.{BUILT_IN[solver].module}")
        function: SolverFunction = getattr(module, solver)
        return function
    if ":" in solver:
        return loading.load(solver, folder)
    installed = loading.installed()
    if solver in installed:
        return loading.load(installed[solver], folder)
    error = unknown("solver", solver, [*BUILT_IN, *installed])
    raise InputError(f"{error}; or give your own as file.py:name or module:name")


def make_options(solver: str | SolverFunction, settings: Mapping[str, Any]) -> Options:
    """Options with the solver's own default `tol`. Ours refuse unknown names; a user's get them in `extra`."""
    given = {name: value for name, value in settings.items() if value is not None}
    ours = BUILT_IN.get(solver) if isinstance(solver, str) else None
    if ours:
        for name in given.keys() - {*_COMMON_OPTIONS, *ours.options}:
            raise unknown(f"option of {solver}", name, _COMMON_OPTIONS + ours.options)
    known = {name: given.pop(name) for name in OPTION_NAMES if name in given}
    return Options(**{"tol": ours.tol if ours else DEFAULT_TOL, **known, "extra": given})
