"""Two bounds on the weighted sum rate that hold for any senders and any coding, where the capacity is not known."""

import contextlib
from collections.abc import Iterator

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.capacity.compiled import auto
from mccbench.solvers.capacity.problem import AUTO, Capacity
from mccbench.solvers.core.driver import solve_stack
from mccbench.solvers.core.interface import DEFAULT_TOL, Options, Status, Unsupported
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.solution import BatchSolution
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.program import Program

RELAXED = "it is a relaxed bound, as the capacity of this network is not known"
_ENTRIES_PER_PIECE = 2**15


def relaxed_bound(stack: NetworkStack, tol: float = DEFAULT_TOL) -> Real:
    """(draws,) in bits: the capacity where that is known, and otherwise the lesser of the two bounds.

    NaN for a draw that holds NaN. Raises `Unsupported` if the network is too large for either.
    """
    if not stack.nesting_fault:
        return _capacity(stack, tol)
    bounds = []
    with contextlib.suppress(Unsupported):
        bounds.append(_capacity(_cooperating(stack), tol))
    try:
        alone = [stack.weights[user] * _capacity(link, tol) for user, link in _each_user_alone(stack)]
        bounds.append(sum(alone, np.where(stack.finite(), 0.0, np.nan)))
    except Unsupported:
        if not bounds:
            raise
    return np.asarray(np.fmin.reduce(bounds))


def _capacity(stack: NetworkStack, tol: float) -> Real:
    return solve_stack(Capacity(stack), AUTO, Options(tol=tol)).bound


def _cooperating(stack: NetworkStack) -> NetworkStack:
    """Every transmitter that knows some message knows all. A user that none serves still gets nothing."""
    union = tuple(sorted(set().union(*stack.senders)))
    weights = stack.weights * [bool(senders) for senders in stack.senders]
    return stack.changed(senders=(union,) * stack.users, weights=weights if weights.any() else stack.weights)


def _each_user_alone(stack: NetworkStack) -> Iterator[tuple[int, NetworkStack]]:
    """Each user's link from its own senders, with all of their power and of any total, and with no interference."""
    for user, senders in enumerate(stack.senders):
        if senders and stack.weights[user]:
            serving, antennas = sorted(senders), stack.knows[user]
            yield (
                user,
                stack.changed(
                    h=(stack.h[user][..., antennas],),
                    power=None if stack.power is None else stack.power[:, serving],
                    transmitters=tuple(stack.transmitters[transmitter] for transmitter in serving),
                    senders=(tuple(range(len(serving))),),
                    weights=np.ones(1),
                    antenna_power=None if stack.antenna_power is None else stack.antenna_power[:, antennas],
                    protect=tuple((g[..., antennas], limit) for g, limit in stack.protect),
                    noise=stack.noise[:, [user]],
                ),
            )


class RelaxedBound(StackMethod[Problem]):
    """The reference bound of a network whose capacity is not known. Its `value` is that of silence."""

    def programs(self, problem: Problem) -> list[tuple[Program, int]]:
        parts = [_cooperating(problem.stack), *(link for _, link in _each_user_alone(problem.stack))]
        return [program for part in map(Capacity, parts) if not auto.refusal(part) for program in auto.programs(part)]

    def prepare(self, problem: Problem, evidence: bool) -> None:
        """Each of the capacities decides for itself."""

    def draws_per_piece(self, problem: Problem) -> int:
        return problem.draws_holding(_ENTRIES_PER_PIECE)

    def answer(self, problem: Problem, options: Options, evidence: bool) -> BatchSolution:
        bound = relaxed_bound(problem.stack, options.tol)
        result = problem.results(
            np.zeros_like(bound), bound, options.tol, iterations=0, load=0, if_open=Status.FEASIBLE
        )
        result.message[result.status == Status.FEASIBLE] = RELAXED
        return result


relaxed = RelaxedBound()
