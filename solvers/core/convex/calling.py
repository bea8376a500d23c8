"""Calling Clarabel and SCS by cvxpy's three separate steps, to see the statuses that `Problem.solve` hides."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

from mccbench.solvers.core.convex.interrupts import without_losing_ctrl_c


class Backend(NamedTuple):
    """A solver by cvxpy's name. With `keep_stalled`, Clarabel's last iterate counts even if it made no progress."""

    name: str
    settings: Mapping[str, Any]
    keep_stalled: bool = False

    def solve(self, problem: Any) -> None:
        """Leaves the answer in the problem's variables."""
        data, chain, inverse = problem.get_problem_data(self.name, solver_opts=dict(self.settings))

        def call() -> Any:
            return chain.solve_via_data(problem, data, warm_start=True, solver_opts=dict(self.settings))

        result = without_losing_ctrl_c(call) if self.name == "SCS" else call()
        # cvxpy has `accept_unknown` for this only from 1.8 on.
        if self.keep_stalled and str(result.status) == "InsufficientProgress":
            fields = {name: getattr(result, name) for name in dir(result) if not name.startswith("_")}
            result = SimpleNamespace(**fields | {"status": "AlmostSolved"})
        problem.unpack_results(result, chain, inverse)
