"""What a solver is given, and the way from what it returns to a certified solution."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.channel import Channel
from mccbench.scenarios.network import Network
from mccbench.solvers.core.interface import (
    Answer,
    NetworkAnswer,
    Options,
    SolverFunction,
    Status,
    Unsupported,
    takes_networks,
)
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.scoring.evaluation import score_solution
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solution import Iterate, NoAnswer, Solution, describe_gap, failed
from mccbench.solvers.lanes.program import CompilerFault
from mccbench.solvers.problems.capacity.form.normal_form import NormalForm
from mccbench.solvers.problems.capacity.judging.certificate import certify
from mccbench.solvers.problems.capacity.judging.verdict import Verdict, find_verdict, marginal_rates, policy_of
from mccbench.solvers.problems.capacity.kernels.workspace import ITERATIONS, LOWER, PRICES, TRACE, UPPER
from mccbench.solvers.problems.capacity.methods.compiled import CompiledSolver, auto
from mccbench.solvers.problems.capacity.paper.scaling import alpha_of, budget_of, prices_of

OVERSPEND_ALLOWED = 1e-6


def solver_inputs(solver: SolverFunction, problem: Channel | Network, options: Options) -> tuple[Any, Options]:
    """What one call of a solver gets: unit noise, and nothing that it shares with its judge or another call."""
    if isinstance(problem, Network) and not takes_networks(solver):
        raise Unsupported("this solver takes only a Channel: mark it with @mccbench.network_solver to give it networks")
    if isinstance(problem, Channel) and takes_networks(solver) and not getattr(solver, "takes_channels", False):
        problem = problem.network(options.model, options.mu)
    return problem.whitened().copy(), options.copy()


def judge(problem: Channel | Network, answer: object, options: Options, compiled: bool = False) -> Solution:
    """Certify what a solver returned, in NumPy or with the compiled judge."""
    try:
        if isinstance(answer, Precoding):
            return _judge_precoding(problem, answer, options)
        form = NormalForm.of(problem, options.model, options.mu)
        if isinstance(problem, Channel) and isinstance(answer, Answer):
            return _judge_channel(problem, form, answer, options, compiled)
        if isinstance(problem, Network) and isinstance(answer, NetworkAnswer):
            return _judge_network(problem, form, answer, options, compiled)
        wanted = "Answer or Precoding" if isinstance(problem, Channel) else "Precoding"
        raise NoAnswer(f"the solver returned {type(answer).__name__}, not an mccbench.{wanted}")
    except CompilerFault:
        raise
    except (NoAnswer, Unsupported, TypeError, ValueError, OverflowError) as error:
        return failed(error)


def solve_and_judge(problem: Channel | Network, solver: CompiledSolver, options: Options) -> Solution:
    """The same for one of our compiled solvers, whose answer needs no copying, checking or rescaling on the way."""
    form = NormalForm.of(problem, options.model, options.mu)
    results, covariances = solver.solve_stack(form, options, True)
    assert covariances is not None
    numbers = results[0].tolist()
    verdict = find_verdict(form, results[:, PRICES:], covariances, True)
    alpha = math.nan
    if isinstance(problem, Channel):
        alpha = alpha_of(numbers[PRICES], numbers[PRICES + 1], problem.p_p, problem.p_c)
    converged = numbers[UPPER] - numbers[LOWER] <= options.tol * numbers[LOWER]
    return _solution(problem, form, verdict, options.tol, int(numbers[ITERATIONS]), converged, alpha)


def _solution(
    problem: Channel | Network,
    form: NormalForm,
    verdict: Verdict,
    tol: float,
    iterations: int,
    converged: bool,
    alpha: float = math.nan,
    spent: float = 1.0,
    **more: Any,
) -> Solution:
    numbers = verdict.results[0].tolist()
    lower, upper = numbers[LOWER], numbers[UPPER]
    if not math.isfinite(lower + upper):
        raise NoAnswer("the bounds overflow double precision")
    status, message, feasible = Status.OPTIMAL, "", spent <= 1 + OVERSPEND_ALLOWED
    if not feasible:
        status, message = Status.INACCURATE, f"overspends power: tr s1 + tr s2 is {spent:.7g} times p_p + alpha*p_c"
    elif not abs(upper - lower) <= tol * lower:
        status, message = Status.INACCURATE if converged else Status.NOT_CONVERGED, describe_gap(lower, upper, tol)
    if isinstance(problem, Channel):
        more["s1"], more["s2"] = form.layout.unpack(
            budget_of(alpha, problem.p_p, problem.p_c) * verdict.covariances[0, 0]
        )
    more["_policy"] = partial(_first_policy, form, isinstance(problem, Network) and problem.has_tones, verdict)
    more["_prices"] = partial(_first_prices, form, verdict)
    return Solution.of(
        status=status,
        sum_rate=lower,
        upper_bound=upper,
        iterations=iterations,
        alpha=alpha,
        message=message,
        feasible=feasible,
        **more,
    )


def _first_prices(form: NormalForm, verdict: Verdict) -> Real:
    return marginal_rates(verdict.results[0], form.limits[0])


def _first_policy(form: NormalForm, has_tones: bool, verdict: Verdict) -> Policy:
    rates, streams = verdict.transmit()
    return policy_of(form.layout, has_tones, rates[0], streams[0])


def _judge_channel(channel: Channel, form: NormalForm, answer: Answer, options: Options, compiled: bool) -> Solution:
    alpha, powers = np.asarray(answer.alpha, dtype=np.float64).item(), (channel.p_p, channel.p_c)
    used = form.in_use[0].tolist()
    if not (0 < alpha < math.inf or (not all(used) and alpha >= 0)):
        raise NoAnswer(f"the solver returned alpha = {alpha}, which is not a positive, finite number")
    sizes = zip(("s1", "s2"), (answer.s1, answer.s2), form.layout.receive, strict=True)
    covariances = form.layout.pack([_covariance(name, value, (size, size))[None] for name, value, size in sizes])
    verdict = find_verdict(form, np.array([prices_of(alpha, *powers)]), covariances, compiled)
    budget = budget_of(alpha, *powers)
    spent = float(verdict.results[0, TRACE]) / budget if budget > 0 else 0.0
    alpha = alpha if all(used) else alpha_of(1.0 * used[0], 1.0 * used[1], *powers)
    more: dict[str, Any] = _bookkeeping(answer) | {"trace": _certify_trace(channel, form, answer)}
    return _solution(channel, form, verdict, options.tol, alpha=alpha, spent=spent, **more)


def _judge_network(
    network: Network, form: NormalForm, answer: NetworkAnswer, options: Options, compiled: bool
) -> Solution:
    layout, prices = form.layout, np.asarray(answer.prices, dtype=np.float64).reshape(1, form.layout.limits)
    shapes = ((user, (layout.tones, size, size)) for user, size in zip(layout.order, layout.receive, strict=True))
    parts = [_covariance(f"the covariance of user {user}", answer.covariances[user], shape) for user, shape in shapes]
    verdict = find_verdict(form, prices, layout.pack(parts), compiled)
    return _solution(network, form, verdict, options.tol, **_bookkeeping(answer))


def _judge_precoding(problem: Channel | Network, precoding: Precoding, options: Options) -> Solution:
    network = problem.network(options.model, options.mu) if isinstance(problem, Channel) else problem
    best = solve_and_judge(problem, auto, optimum_options(options))
    return score_solution(network, precoding, best.upper_bound, options.tol)


def optimum_options(options: Options) -> Options:
    """For the optimum that a precoding is held against, tight enough that an optimal one is seen to be."""
    return Options(options.model, options.mu, min(options.tol / 2, Options.tol))


def _bookkeeping(answer: Answer | NetworkAnswer) -> dict[str, Any]:
    inner = answer.inner_iterations
    return {
        "iterations": _count("iterations", answer.iterations),
        "converged": bool(answer.converged),
        "inner_iterations": None if inner is None else _count("inner_iterations", inner),
        "setup_seconds": None if answer.setup_seconds is None else float(answer.setup_seconds),
    }


def _count(name: str, value: float) -> int:
    if not (0 <= value < 2**31 and value == int(value)):
        raise NoAnswer(f"the solver returned {name} = {value}, which is not a count")
    return int(value)


def _covariance(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Complex:
    matrix = np.asarray(value, dtype=np.complex128)
    if matrix.shape != shape and not matrix.size == math.prod(shape) == 1:
        raise NoAnswer(f"the solver returned {name} of shape {matrix.shape}, not {shape}")
    if not np.isfinite(matrix).all():
        raise NoAnswer(f"the solver returned NaN or infinity in {name}")
    return matrix.reshape(1, *shape)


def _certify_trace(channel: Channel, form: NormalForm, answer: Answer) -> tuple[Iterate, ...]:
    if not answer.trace:
        return ()
    alphas, s1, s2, next_alphas = (np.array(column) for column in zip(*answer.trace, strict=True))
    repeated = form.take(np.zeros(len(alphas), np.intp))

    def prices(at: Real) -> Real:
        return np.stack(prices_of(at, channel.p_p, channel.p_c), axis=1)

    before, after = (
        certify(repeated, prices(at), [s1[:, None] + 0j, s2[:, None] + 0j]) for at in (alphas, next_alphas)
    )
    columns = (alphas, before.objective, after.lower, after.upper)
    return tuple(Iterate(k + 1, *(float(column[k]) for column in columns)) for k in range(len(alphas)))
