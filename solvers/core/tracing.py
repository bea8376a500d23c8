"""Judging the answers that a solver recorded on one network, as the draws of a stack that repeats that network."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.problem import JudgedIterates, Problem
from mccbench.solvers.core.score import BOUND_ROUNDING, coding_refusal
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solution import BatchSolution, Iterate, NoAnswer, failure_of

_ENTRIES_PER_BATCH = 2**16  # of the links


def with_trace(
    result: BatchSolution,
    problem: Problem,
    answers: Sequence[object],
    seconds: Sequence[float],
    options: Options,
    best: Callable[[], BatchSolution],
) -> BatchSolution:
    """The result with an `Iterate` for each answer. A bad one costs only its own, and the message names the first."""
    trace = [Iterate.of(index + 1, elapsed) for index, elapsed in enumerate(seconds)]
    faults: dict[int, str] = {}
    alike: dict[Hashable, dict[int, Any]] = defaultdict(dict)
    for index, answer in enumerate(answers):
        try:
            key, row = _as_row(problem, answer)
            alike[key][index] = row
        except Exception as error:
            _, faults[index] = failure_of(error)

    def judge(rows: dict[int, Any], indices: list[int]) -> None:
        try:
            with np.errstate(all="ignore"):
                judged = _judge_rows(problem, [rows[index] for index in indices], options, best)
        except Exception as error:  # halve the batch until the fault costs only its own iterate
            if len(indices) == 1:
                _, faults[indices[0]] = failure_of(error)
            else:
                judge(rows, indices[::2])
                judge(rows, indices[1::2])
            return
        faults.update({indices[place]: fault for place, fault in judged.faults.items()})
        for place, index in enumerate(indices):
            numbers = {name: float(column[place]) for name, column in judged.columns.items()}
            trace[index] = Iterate.of(index + 1, seconds[index], **numbers)

    size = problem.draws_holding(_ENTRIES_PER_BATCH)
    for rows in alike.values():
        indices = list(rows)
        for start in range(0, len(indices), size):
            judge(rows, indices[start : start + size])
    if faults:
        first = min(faults)
        result.add_note(
            f"{len(faults)} of {len(trace)} iterates have a fault, first number {first + 1}: {faults[first]}"
        )
    return replace(result, trace=tuple(trace))


def _as_row(problem: Problem, answer: object) -> tuple[Hashable, Any]:
    """Check an answer and give its arrays an axis of draws. Rows with the same key can be joined."""
    if isinstance(answer, Exception):  # it could not be recorded
        raise answer
    if not isinstance(answer, Precoding):
        row = problem.as_iterate(answer)
        return type(row).__qualname__, row
    if reason := coding_refusal(problem, answer):
        raise NoAnswer(reason)
    network = problem.network
    matrices = problem.matrices_of(answer)
    kind = "covariances" if answer.kind == "covariances" else "precoders"
    arrays: dict[str, Any] = {kind: [matrix if network.has_tones else matrix[:, 0] for matrix in matrices]}
    order = None if answer.order is None else tuple(np.ravel(answer.order).tolist())
    key = (kind, answer.coding, order, tuple(matrix.shape for matrix in matrices))
    return key, Precoding(**arrays, coding=answer.coding, order=order)


def _joined(rows: Sequence[Any]) -> Any:
    """One answer for many draws, from arrays or from lists and named tuples of them. All else is the first row's."""
    first = rows[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(rows)
    if isinstance(first, Precoding):
        return replace(first, **{first.kind: _joined([getattr(row, first.kind) for row in rows])})
    if isinstance(first, list | tuple):
        parts = [_joined(column) for column in zip(*rows, strict=True)]
        return type(first)(*parts) if hasattr(first, "_fields") else parts
    return first


def _judge_rows(
    problem: Problem, rows: Sequence[Any], options: Options, best: Callable[[], BatchSolution]
) -> JudgedIterates:
    """A precoding over a limit is scored after scaling into it, as any is. One that misses a target has no value."""
    repeated, answer = problem[np.zeros(len(rows), np.intp)], _joined(rows)
    if not isinstance(answer, Precoding):
        return repeated.judge_iterates(answer, options)
    achieved, bound = repeated.achieved(answer), np.full(len(rows), best().bound[0])
    value, sum_rate = np.array(repeated.objective(achieved.policy)), repeated.sum_rate(achieved.policy)
    unearned = repeated.misses(achieved.policy)
    if problem.more_is_better:
        is_beyond = value > bound * (1 + BOUND_ROUNDING) + BOUND_ROUNDING**2
        unearned |= dict.fromkeys(np.flatnonzero(is_beyond).tolist(), "double precision cannot settle its rate")
        bound = np.where(~is_beyond & (value > bound), value, bound)
    unearned |= dict.fromkeys(np.flatnonzero(~np.isfinite(value)).tolist(), "it overflows") | achieved.errors
    value[list(unearned)] = sum_rate[list(unearned)] = math.nan
    mended = {place: faults[0] for place, faults in achieved.faults.items()}
    return repeated.iterates_of(value, bound, mended | unearned, sum_rate=sum_rate)
