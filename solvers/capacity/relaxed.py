"""Bounds on the weighted sum rate that hold for any senders and any coding, where the capacity is not known.

A group of users can only gain if all of their senders know all of their messages, and if the other users go away. So
for any partition of the users, the sum of each group's capacity on its own, with every limit to itself, is a bound.
Estimated links and hardening only lower the rates, so they are bounded as known links.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.estimates import DOUBLE_ROUNDING
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.capacity.compiled import auto
from mccbench.solvers.capacity.problem import AUTO, Capacity
from mccbench.solvers.core.driver import solve_stack
from mccbench.solvers.core.interface import DEFAULT_TOL, Options, Status, Unsupported
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.solution import BatchSolution
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.precoders import MRT
from mccbench.solvers.precoders.wmmse import MAX_ROUNDS
from mccbench.solvers.precoders.wmmse.method import wmmse

RELAXED = "it is a relaxed bound, as the capacity of this network is not known"
_ENTRIES_PER_PIECE = 2**15
_OPERATIONS_FOR_A_VALUE = 2**28  # of a draw: about a second

Group = tuple[int, ...]  # of users


def relaxed_bound(stack: NetworkStack, tol: float = DEFAULT_TOL) -> Real:
    """(draws,) in bits: the capacity where that is known, and otherwise the least bound of several partitions.

    NaN for a draw that holds NaN. Raises `Unsupported` if the network is too large for any.
    """
    if stack.is_uncertain:
        return np.where(stack.finite(), relaxed_bound(_known(stack), tol), np.nan)
    if not stack.nesting_fault:
        return _capacity(stack, tol)
    return np.where(stack.finite(), _least_bound(stack, _served(stack), tol), np.nan)


def _known(stack: NetworkStack) -> NetworkStack:
    """Networks with known links, on which linear precoding reaches at least the rates that it does on these.

    If every C_k is at least ε times the noise, sending the power p is no better than sending p/(1 + εp) with no error.
    That is concave in p, so it limits the mean over tones too.
    """
    white = stack.whitened()
    known = white.as_if_known().whitened()
    if white.noise_covariance is not None:
        return known
    if white.error_covariance is not None:
        variances = np.linalg.eigvalsh(np.nan_to_num(white.error_covariance, posinf=0, neginf=0))
        variances -= DOUBLE_ROUNDING * variances[..., -1:]
    elif white.error is not None:
        variances = white.error
    else:
        return known
    budgets = [part for part in (stack.power, stack.antenna_power, stack.total_power) if part is not None]
    most = np.min([part.sum(axis=tuple(range(1, part.ndim))) for part in budgets], axis=0)
    with np.errstate(all="ignore"):
        useful = 1 / (1 / most + variances.min(axis=(1, 2)).clip(0))
    if stack.power is not None and len(stack.transmitters) == 1:  # one budget has the faster solvers
        return known.changed(power=useful[:, None])
    return known.changed(total_power=useful)


def _least_bound(stack: NetworkStack, group: Group, tol: float) -> Real:
    """The lesser of the group's capacity and the sum of its parts' bounds."""
    if not group:
        return np.zeros(len(stack))
    bounds, parts = [], _parts(stack, group)
    try:
        bounds.append(stack.weights[list(group)].max() * _capacity(_on_its_own(stack, group), tol))
    except Unsupported:
        if len(group) == 1:
            raise
    if not parts and len(group) > 1 and not (bounds and np.isfinite(bounds[0]).all()):
        parts = [(user,) for user in group]
    if parts:
        with contextlib.suppress(*([Unsupported] if bounds else [])):
            bounds.append(sum(_least_bound(stack, part, tol) for part in parts))
    return np.asarray(np.fmin.reduce(bounds))


def _served(stack: NetworkStack) -> Group:
    return tuple(user for user, senders in enumerate(stack.senders) if senders and stack.weights[user])


def _parts(stack: NetworkStack, group: Group) -> list[Group]:
    """Split a group where no sender is shared, or else by its sets of senders.

    Users with the same senders are not split, as they carry no more together than the sum of what each does alone.
    """
    cells: dict[tuple[int, ...], Group] = defaultdict(tuple)
    for user in group:
        cells[stack.senders[user]] += (user,)
    islands: dict[frozenset[int], Group] = {}
    for senders, users in cells.items():
        touched = [island for island in islands if not island.isdisjoint(senders)]
        joined = sum((islands.pop(island) for island in touched), users)
        islands[frozenset(senders).union(*touched)] = tuple(sorted(joined))
    return next((list(split.values()) for split in (islands, cells) if len(split) > 1), [])


def _on_its_own(stack: NetworkStack, group: Group) -> NetworkStack:
    """These users and their senders alone, each of which knows all their messages. The largest weight becomes 1."""
    users, serving = list(group), sorted(set().union(*(stack.senders[user] for user in group)))
    antennas = stack.knows[users].any(axis=0)
    return stack.changed(
        h=tuple(stack.h[user][..., antennas] for user in users),
        power=None if stack.power is None else stack.power[:, serving],
        transmitters=tuple(stack.transmitters[transmitter] for transmitter in serving),
        senders=(tuple(range(len(serving))),) * len(users),
        weights=stack.weights[users] / stack.weights[users].max(),
        antenna_power=None if stack.antenna_power is None else stack.antenna_power[:, antennas],
        protect=tuple((g[..., antennas], limit) for g, limit in stack.protect),
        noise=stack.noise[:, users],
    )


def _capacity(stack: NetworkStack, tol: float) -> Real:
    return solve_stack(Capacity(stack), AUTO, Options(tol=tol)).bound


def _with_all_parts(stack: NetworkStack, group: Group) -> Iterator[Group]:
    if group:
        yield group
    for part in _parts(stack, group):
        yield from _with_all_parts(stack, part)


def bound_programs(stack: NetworkStack) -> list[tuple[Program, int]]:
    """What `relaxed_bound` runs on these networks."""
    first = _known(stack[:1]) if stack.is_uncertain else stack[:1]
    parts = [Capacity(_on_its_own(first, group)) for group in _with_all_parts(stack, _served(stack))]
    return list(dict.fromkeys(program for part in parts if not auto.refusal(part) for program in auto.programs(part)))


def round_operations(stack: NetworkStack) -> int:
    """Roughly the complex products in one round of `wmmse` on one draw, as a measure of effort that is no clock."""
    rows = stack.users * max(stack.rx_antennas) + sum(g.shape[-2] for g, _ in stack.protect)
    widths = [sum(stack.transmitters[each] for each in senders) for senders in set(stack.senders)]
    designing = sum(rows * width * min(rows, width) + min(rows, width) ** 3 for width in widths)
    hearing = rows * rows * (max(widths) + max(stack.rx_antennas))
    return stack.tones * (hearing + 4 * designing) + len(stack.limit_names) ** 3


def _affordable_rounds(problem: Problem) -> int:
    return 0 if wmmse.refusal(problem) else min(_OPERATIONS_FOR_A_VALUE // round_operations(problem.stack), MAX_ROUNDS)


def _achieved_rate(problem: Problem) -> Real:
    """What `wmmse` achieves, or `mrt` on a network too large for that. Where neither has an answer, silence has."""
    rounds, stack = _affordable_rounds(problem), problem.stack
    try:
        precoding = wmmse(stack, Options(max_iterations=rounds)) if rounds else MRT.method(stack, Options())
    except Unsupported:
        return np.zeros(len(stack))
    with np.errstate(all="ignore"):
        rate = problem.sum_rate(problem.on(stack).achieved(precoding).policy)
    return np.where(np.isfinite(rate), rate, 0)


class RelaxedBound(StackMethod[Problem]):
    """The reference bound of a network whose capacity is not known.

    With `evidence` its value is a linear precoder's, which costs many times the bound. Otherwise it is that of silence.
    """

    def programs(self, problem: Problem) -> list[tuple[Program, int]]:
        return bound_programs(problem.stack) + (wmmse.programs(problem) if _affordable_rounds(problem) else [])

    def prepare(self, problem: Problem, evidence: bool) -> None:
        """Each of the capacities decides for itself."""

    def draws_per_piece(self, problem: Problem) -> int:
        return problem.draws_holding(_ENTRIES_PER_PIECE)

    def answer(self, problem: Problem, options: Options, evidence: bool) -> BatchSolution:
        bound = relaxed_bound(problem.stack, options.tol)
        value = np.minimum(_achieved_rate(problem) if evidence else 0, bound)  # which rounding may exceed
        result = problem.results(value, bound, options.tol, iterations=0, load=value > 0, if_open=Status.FEASIBLE)
        result.message[result.status == Status.FEASIBLE] = RELAXED
        return result


relaxed = RelaxedBound()
