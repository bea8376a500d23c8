"""The fastest route that certifies: water-filling where it pays, and Newton's method elsewhere."""

from mccbench.solvers.kernels.compiler import inlined, spliced
from mccbench.solvers.kernels.newton_system import new_system
from mccbench.solvers.kernels.objective import Outcome, meets
from mccbench.solvers.kernels.workspace import Workspace
from mccbench.solvers.limits import NEWTON_RECEIVE
from mccbench.solvers.optimal.newton import newton
from mccbench.solvers.optimal.waterfilling import waterfilling


@spliced
def auto(space: Workspace, u: float, tol: float, max_iterations: int) -> Outcome:
    largest = max(len(space.users[0].root), len(space.users[1].root))
    spent = 0
    if _is_plain_sum_rate(space):
        # Water-filling gets about the time that Newton's method would take, which grows much faster with size.
        patience = min(24 + largest * largest, max_iterations)
        outcome = waterfilling(space, u, tol, patience)
        spent = outcome.iterations
        if meets(outcome.lower, outcome.upper, tol) or spent == max_iterations or largest > NEWTON_RECEIVE:
            return outcome
    outcome = newton(space, new_system(space), tol, min(max_iterations - spent, 100))
    return Outcome(outcome.u, outcome.lower, outcome.upper, spent + outcome.iterations)


@inlined
def _is_plain_sum_rate(space: Workspace) -> bool:
    first, second = space.stages
    return first.cognitive_weight == first.primary_weight == 0.0 and second.primary_weight == 1.0
