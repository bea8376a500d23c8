"""`auto` for both problems: the method of `interior_point.py` on whole stacks, and the program that runs it.

The least power starts as the best worst rate, in the proportions of the targets. A ratio below 1 leaves the point that
proves them infeasible. A ratio above 1 leaves beams that can meet them, which is what the balancing needs to start.
"""

from concurrent.futures import ThreadPoolExecutor, wait
from math import inf

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.wording import counted
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.matrices import NAT
from mccbench.solvers.core.solution import BatchSolution
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.language import (
    LANES,
    Draws,
    Mask,
    all_lanes,
    any_of,
    draws_from,
    inlined,
    kernel,
    lane_count,
    larger,
    number,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import reciprocal
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import BoundProgram, bind, compile_unless_small, forget_workspaces
from mccbench.solvers.linear.branch_and_bound import SearchProgress
from mccbench.solvers.linear.needs import copy_form, load, pack_count, recall_beams
from mccbench.solvers.linear.targets.interior_point import (
    ITERATIONS,
    LOAD,
    LOWER,
    RATES,
    UPPER,
    TargetsWorkspace,
    achieved_rate,
    balance,
    cost_of,
    hold_targets,
    is_open,
    largest_load,
    new_targets_workspace,
    optimise_prices,
    total,
)
from mccbench.solvers.linear.targets.problem import TargetAnswer, TargetProblem
from mccbench.solvers.linear.targets.proof import sensitive_to_rounding

MAX_ITERATIONS = 200
PIECE_OPERATIONS, PIECE_BYTES = 3e7, 2**21  # a piece takes some tens of milliseconds, and stays in the cache
WATCHED_OPERATIONS, WATCH_SECONDS = 1e9, 0.1  # a draw with more may take seconds, and is looked at this often
AIM = 0.5  # of tol: the rest is left for the judge's rounding
MARGIN = 0.05  # of tol: the power that is added so that rounding leaves no target missed


@kernel
def meet_targets(space: TargetsWorkspace, count: int, tol: float, max_iterations: int) -> None:
    """Find the least power if the form minimises that, and otherwise the best worst rate."""
    least_power = _minimises(space)
    together = 1 if space.needs.states > 1 else lane_count()
    for first in range(0, count, together):
        draws = draws_from(first, min(first + together, count))
        live = _start(space, draws)
        optimise_prices(space, False, AIM * tol, 1.0 + tol if least_power else inf, max_iterations, live)
        space.scale, space.lower = where(live, space.scale, 0.0), where(live, space.lower, 0.0)
        space.upper = where(live, space.upper, 0.0)
        _write(space, draws, all_lanes())
        live &= space.lower > 1.0 + tol
        if least_power and any_of(live):
            _lower_power(space, tol, max_iterations, live)
            _write(space, draws, live)


TARGETS = Program(meet_targets, "max-min fairness and least power")


@inlined
def _minimises(space: TargetsWorkspace) -> bool:
    least_power: bool = len(space.loads) > space.limits
    return least_power


@inlined
def _start(space: TargetsWorkspace, draws: Draws) -> Mask:
    """Start from even powers and prices. Returns where some user has a target, and all such can be reached."""
    load(space.needs, draws)
    users, in_use = space.users, space.needs.in_use
    wanted = unreachable = number(0.0)
    for user in range(users):
        space.rates[user] = space.stack_rates[draws, user]
        space.x[user] = where(space.rates[user] > 0.0, 1.0, 0.0)
        wanted += space.x[user]
        unreachable += space.x[user] * (1.0 - in_use[user])
    for user in range(users):
        space.x[user] *= reciprocal(wanted)
    even_price = reciprocal(total(in_use, users, users + space.limits))
    for variable in range(users, len(space.x)):
        space.x[variable] = even_price * in_use[variable] if variable < users + space.limits else number(0.0)
    space.iterations = 0.0
    return (wanted > 0.0) & (unreachable == 0.0)


@inlined
def _lower_power(space: TargetsWorkspace, tol: float, max_iterations: int, live: Mask) -> None:
    """Find the least power, first with free limits, which is the answer wherever that breaks none."""
    users, limits = space.users, space.limits
    for limit in range(limits):
        space.x[users + limit] = 0.0
    space.x[users + limits] = 1.0
    hold_targets(space, live)
    balance(space, True, tol, live)
    live &= is_open(space, True, tol, inf)
    if any_of(live):
        even_price = where(live, space.loads[limits] / total(space.needs.in_use, users, users + limits), 0.0)
        for limit in range(limits):
            space.x[users + limit] = even_price * space.needs.in_use[users + limit]
        hold_targets(space, live)
        optimise_prices(space, True, AIM * tol, inf, max_iterations, live)
    space.scale = larger(smaller(1.0 + MARGIN * tol, sqrt(reciprocal(largest_load(space)))), 1.0)


@kernel
def _write(space: TargetsWorkspace, draws: Draws, live: Mask) -> None:
    """Write the results. Lanes that are not live keep their points and beams.

    With the iterations, those are all that the least power reads.
    """
    results, beams = space.results, space.beams
    for variable in range(len(space.x)):
        space.points[draws, variable] = where(live, space.x[variable], space.points[draws, variable])
    sends = space.scale > 0.0
    for pack in range(pack_count(space.needs)):
        states = recall_beams(space.needs, draws, pack)
        for user in range(space.users):
            amplitude = sqrt(space.scale * space.signals[user])
            for j in range(len(space.needs.beams[user])):
                entry = where(sends, amplitude * space.needs.beams[user, j], 0.0)
                beams[states, 0, user, j] = where(live, entry, beams[states, 0, user, j])
    for user in range(space.users):
        results[draws, RATES + user] = where(sends, achieved_rate(space, user), 0.0)
    results[draws, LOWER], results[draws, UPPER] = space.lower, space.upper
    results[draws, LOAD] = where(sends, space.scale * largest_load(space), 0.0)
    results[draws, ITERATIONS] = space.iterations


def _run_watched(program: BoundProgram[TargetsWorkspace], count: int, tol: float, max_iterations: int) -> None:
    """Run in another thread, so that this one can show the progress and hear Ctrl-C."""
    space, progress = program.workspace, SearchProgress()
    with ThreadPoolExecutor(1) as thread:
        try:
            running = thread.submit(program.run, count, tol, max_iterations)
            while True:
                steps, lower, upper = (np.ravel(shown)[0] for shown in (space.iterations, space.lower, space.upper))
                state = "the bounds have not met yet"
                if not _minimises(space) and 0 < lower <= upper < inf:
                    state = f"the best worst rate is between {lower:.9g} and {upper:.9g} bit"
                progress.say(counted(int(steps), "Newton step"), state)
                if wait([running], WATCH_SECONDS).done:
                    break
        except BaseException:
            space.is_abandoned[0] = 1
            forget_workspaces()  # this one stays abandoned
            raise
    running.result()


class TargetsNewton(StackMethod[TargetProblem]):
    every_program = ((TARGETS, LANES), (TARGETS, 1))

    def programs(self, problem: TargetProblem) -> list[tuple[Program, int]]:
        return [(TARGETS, cost_of(problem.layout).width)]

    def prepare(self, problem: TargetProblem, evidence: bool) -> None:
        compile_unless_small(self.programs(problem), len(problem) * cost_of(problem.layout).operations)

    def draws_per_piece(self, problem: TargetProblem) -> int:
        cost = cost_of(problem.layout)
        draws = min(PIECE_OPERATIONS / cost.operations, PIECE_BYTES / cost.stored_bytes)
        together = 1 if problem.layout.states > 1 else cost.width
        return together * max(int(draws / together), 1)

    def answer(self, problem: TargetProblem, options: Options, evidence: bool) -> TargetAnswer | BatchSolution:
        form, count, most = problem.form(), len(problem), options.max_iterations or MAX_ITERATIONS
        program = bind(TARGETS, new_targets_workspace, cost_of, form.layout, count)
        space = program.workspace
        copy_form(space.needs, form)
        space.stack_rates[:count] = problem.asked_nats
        if form.layout.states > 1 and cost_of(form.layout).operations > WATCHED_OPERATIONS:
            _run_watched(program, count, options.tol, most)
        else:
            program.run(count, options.tol, most)
        results = space.results[:count]
        iterations = results[:, ITERATIONS].astype(np.int64)

        def answer_of(draws: slice | NDArray[np.intp]) -> TargetAnswer:
            beams = form.by_draw(space.beams[: len(form.links), 0])[draws]
            with np.errstate(all="ignore"):
                precoders = form.take(draws).precoders(beams.reshape(-1, *beams.shape[2:]))
            return TargetAnswer(space.points[draws].copy(), precoders, iterations[draws], iterations[draws] < most)

        # The least power always goes to the judge, as only its word makes targets infeasible. So do errors
        # and states, whose rounding the estimate below does not cover.
        if evidence or problem.has_targets or problem.stack.is_uncertain:
            return answer_of(slice(count))
        lower, upper = results[:, LOWER], results[:, UPPER]
        result = problem.results(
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
            sensitive = sensitive_to_rounding(problem.stack, form, space.points[:count], results[:, RATES:], room)
        if len(sensitive):
            judged = problem[sensitive].judge(answer_of(sensitive), options, fast=True, policies=False)
            for name, values in vars(result).items():
                if isinstance(values, np.ndarray):
                    values[sensitive] = getattr(judged, name)
        return result


newton = TargetsNewton()
