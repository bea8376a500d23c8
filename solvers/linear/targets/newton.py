"""`auto`: the compiled method of `kernels/`, on whole stacks."""

import numpy as np
from numpy.typing import NDArray

from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.matrices import NAT
from mccbench.solvers.core.solution import BatchSolution
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import bind, compile_unless_small
from mccbench.solvers.linear.shared.workspace import give
from mccbench.solvers.linear.targets.bounds import in_doubt
from mccbench.solvers.linear.targets.kernels.program import TARGETS
from mccbench.solvers.linear.targets.kernels.workspace import (
    ITERATIONS,
    LOAD,
    LOWER,
    RATES,
    UPPER,
    cost_of,
    new_workspace,
)
from mccbench.solvers.linear.targets.problem import TargetAnswer, TargetProblem

MAX_ITERATIONS = 200
PIECE_OPERATIONS, PIECE_BYTES = 3e7, 2**21  # a piece takes some tens of milliseconds, and stays in the cache


class Newton(StackMethod[TargetProblem]):
    every_program = ((TARGETS, LANES), (TARGETS, 1))

    def programs(self, problem: TargetProblem) -> list[tuple[Program, int]]:
        return [(TARGETS, cost_of(problem.layout).width)]

    def prepare(self, problem: TargetProblem, evidence: bool) -> None:
        compile_unless_small(self.programs(problem), len(problem) * cost_of(problem.layout).operations)

    def draws_per_piece(self, problem: TargetProblem) -> int:
        cost = cost_of(problem.layout)
        draws = min(PIECE_OPERATIONS / cost.operations, PIECE_BYTES / cost.stored_bytes)
        return cost.width * max(int(draws / cost.width), 1)

    def answer(self, problem: TargetProblem, options: Options, evidence: bool) -> TargetAnswer | BatchSolution:
        form, count, most = problem.form(), len(problem), options.max_iterations or MAX_ITERATIONS
        program = bind(TARGETS, new_workspace, cost_of, form.layout, count)
        space = program.workspace
        give(space.needs, form)
        space.given_rates[:count] = problem.asked_nats
        program.run(count, options.tol, most)
        results = space.results[:count]
        iterations = results[:, ITERATIONS].astype(np.int64)

        def answer_of(draws: slice | NDArray[np.intp]) -> TargetAnswer:
            with np.errstate(all="ignore"):
                precoders = form.take(draws).precoders(space.beams[draws, 0])
            return TargetAnswer(space.points[draws].copy(), precoders, iterations[draws], iterations[draws] < most)

        # The least power always goes to the judge, as only its word makes targets infeasible.
        if evidence or problem.has_targets:
            return answer_of(slice(count))
        lower, upper = results[:, LOWER], results[:, UPPER]
        found = problem.results(
            lower,
            np.maximum(lower, upper),
            options.tol,
            iterations=iterations,
            load=results[:, LOAD],
            sum_rate=np.einsum("dk,k->d", results[:, RATES:], problem.stack.weights / NAT),
        )
        # The kernel's bounds allow for no rounding, so they stand only where the judge's allowance could not part them.
        with np.errstate(all="ignore"):
            room = options.tol - abs(upper - lower) / lower
            doubted = in_doubt(problem.stack, form, space.points[:count], results[:, RATES:], room)
        if len(doubted):
            judged = problem[doubted].judge(answer_of(doubted), options, fast=True, policies=False)
            for name, values in vars(found).items():
                if isinstance(values, np.ndarray):
                    values[doubted] = getattr(judged, name)
        return found


newton = Newton()
