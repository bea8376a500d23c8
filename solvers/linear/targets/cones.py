"""The ground truth: the second-order cone program for given targets, and bisection over it for the best worst rate.

A beam's phase is free, so user k has the SINR γ_k where ‖(σ, h_k v_j for j ≠ k)‖ ≤ Re(h_k v_k)/√γ_k, at the noise
amplitude σ = 1. Bisection asks for the largest σ that the limits allow. That program always has a solution, so where
a solver finds none it has failed, which says nothing about the targets: the bracket stays, and another point is tried.

Errors add ‖F_k v_j‖ to that cone for every j, with F_k†F_k = C_k. Under hardening each entry is there for every state,
as a root mean square, the right side has the mean gain, and the left side the own gain's deviations from that mean.

The beams and the limits' prices are the solver's own. Only the uplink powers, for the judge, are worked out from them.
"""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.cone_solvers import ConeSolver
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.core.matrices import squared
from mccbench.solvers.core.solution import NoAnswer
from mccbench.solvers.linear.form import LinearForm, LinearLayout
from mccbench.solvers.linear.inequality import admissible, needs_at
from mccbench.solvers.linear.targets.fixed_point import leaks_of, powered, uplink_point
from mccbench.solvers.linear.targets.problem import TargetAnswer, TargetProblem
from mccbench.solvers.linear.targets.proof import ratio_bound, unreachable

MOST_ENTRIES = 2000  # of all beams together, in all states
MAX_PROGRAMS = 100
TRIALS = (0.5, 0.4, 0.6, 0.2, 0.8)  # where in the bracket to ask, after so many failures in a row
AIM = 0.005  # of tol: the ground truth must be better than what it is asked to certify
NEARLY = 1e-6  # beams that miss their targets by more than this share are no solution
ROOT_ROUNDING = 1e-7  # of its largest row: what the root of a singular covariance has for 0, which upsets Clarabel
CLARABEL = ConeSolver(
    "CLARABEL", {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11, "max_threads": 1}, keep_stalled=True
)
SCS = ConeSolver("SCS", {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 5000})


def clarabel(problem: TargetProblem, options: Options) -> TargetAnswer:
    return _solve(problem, options, CLARABEL)


def scs(problem: TargetProblem, options: Options) -> TargetAnswer:
    return _solve(problem, options, SCS)


class ConeSolution(NamedTuple):
    objective: float
    beams: Complex  # (states, users, dimension)
    prices: Real  # (1, limits): the multipliers of the limits' cones
    is_finished: bool  # otherwise the solver ran out of iterations, and the objective says nothing


class ConeFailure(NamedTuple):
    cause: str


class ConeProgram:
    """The largest noise amplitude, or with `least_power` the least amplitude of all beams at unit noise.

    The beam of user k is units[k] times its variable, which stacks real and imaginary parts. A unit of 0 is no beam.
    """

    def __init__(self, form: LinearForm, units: Real, least_power: bool) -> None:
        layout = form.layout
        self._form, self._units, self._variables = form, units, {}
        in_use = (layout.users + np.flatnonzero(form.in_use[0])).tolist()
        served, gains = np.flatnonzero(units > 0).tolist(), {}
        charges: dict[int, list[Any]] = {variable: [] for variable in served + in_use}  # amplitudes, for each of x
        for index, group in enumerate(layout.groups):
            rows = form.rows_of(index)
            charged = np.sqrt(form.shares[0, group.terms])[:, None] * rows[:, group.term_rows]
            for user in group.users[units[group.users] > 0]:
                beam = self._variables[user] = cp.Variable(2 * layout.states * len(group.antennas))
                scale = units[user] / np.sqrt(layout.states)
                heard = {other: _as_real(scale * rows[:, [other]]) @ beam for other in served}
                gains[user] = heard.pop(user)
                for other, amplitudes in heard.items():
                    charges[other].append(amplitudes)
                for variable in charges.keys() & set(group.term_variables):
                    terms = scale * charged[:, group.term_variables == variable]
                    if layout.has_full_error and variable < layout.users:
                        sizes = np.abs(terms).max(axis=(0, 2), initial=0)
                        terms = terms[:, sizes >= ROOT_ROUNDING * sizes.max()]
                    charges[variable].append(_as_real(terms) @ beam)

        loads = {variable - layout.users: cp.hstack(charges[variable]) for variable in in_use if charges[variable]}
        total = loads.pop(layout.limits - 1) if layout.minimises_power else None
        self._limits = {limit: cp.norm(amplitudes) <= 1 for limit, amplitudes in loads.items()}
        self._over_roots = cp.Parameter(layout.users)  # 1/√γ
        noise, targets = np.ones(1) if least_power else cp.Variable(1), []
        for user, by_state in gains.items():
            gain = by_state[0]
            if layout.states > 1:  # the mean is a variable of its own, which keeps the cone sparse
                gain, to_states = cp.Variable(), np.tile([1, 0], layout.states) / np.sqrt(layout.states)
                charges[user].append(by_state - gain * to_states)
                targets.append(gain == to_states @ by_state)
            targets.append(cp.SOC(self._over_roots[user] * gain, cp.hstack([noise, *charges[user]])))
        self.unit = float(np.linalg.norm(units)) if least_power else 1.0  # of the objective
        aim = cp.Minimize(cp.norm(total) / self.unit) if least_power else cp.Maximize(noise[0])
        self._program = cp.Problem(aim, [*targets, *self._limits.values()])

    def solve(self, sinrs: Real, backend: ConeSolver) -> ConeSolution | ConeFailure:
        layout = self._form.layout
        self._over_roots.value = 1 / np.sqrt(np.where(sinrs > 0, sinrs, 1))
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # of inaccuracy, which the judge sees
                backend.solve(self._program)
        except cp.SolverError:
            return ConeFailure("a solver error")
        if self._program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
            return ConeFailure(f"the status {self._program.status}")
        beams, prices = _no_beams(layout), np.zeros((1, layout.limits))
        for user, variable in self._variables.items():
            by_state = variable.value.copy().view(np.complex128).reshape(layout.states, -1)
            beams[:, user, : by_state.shape[1]] = self._units[user] * by_state
        for limit, constraint in self._limits.items():
            prices[0, limit] = self.unit * constraint.dual_value
        if not all(np.isfinite(part).all() for part in (self._program.value, beams, prices)):
            return ConeFailure("numbers that are not finite")
        return ConeSolution(self.unit * self._program.value, beams, prices, self._program.status != cp.USER_LIMIT)


def _as_real(matrices: Complex) -> Any:
    """Each state's map on its own part of one vector, whose real and imaginary parts alternate."""
    blocks = np.kron(matrices.real, np.eye(2)) + np.kron(matrices.imag, [[0, -1], [1, 0]])
    return sparse.block_diag([sparse.csr_array(block) for block in blocks], format="csr")


def _no_beams(layout: LinearLayout) -> Complex:
    return np.zeros((layout.states, layout.users, layout.dimension), np.complex128)


def _solve(problem: TargetProblem, options: Options, backend: ConeSolver) -> TargetAnswer:
    layout = problem.layout
    entries = layout.states * sum(len(group.users) * len(group.antennas) for group in layout.groups)
    if entries > MOST_ENTRIES:
        raise Unsupported(f"cvxpy takes beams with at most {MOST_ENTRIES:,} entries in all, not {entries:,}")
    form, rates = problem.form(), problem.asked_nats
    if not rates.any() or unreachable(form, rates).any():
        return _answer(form, np.zeros((1, layout.variables)), _no_beams(layout), 0)
    with np.errstate(all="ignore"):
        if problem.has_targets:
            return _least_power(form, rates, backend, options)
        return _bisect(form, rates, backend, options)[0]


def _least_power(form: LinearForm, rates: Real, backend: ConeSolver, options: Options) -> TargetAnswer:
    """Where the solver finds no beams, bisection looks for the proof that there are none, or for some to start from."""
    alone = np.eye(1, form.layout.variables, form.layout.variables - 1)
    units = np.sqrt(np.expm1(rates[0]) * needs_at(form, admissible(form, alone)).values[0])  # with no other user
    if isinstance(least := _meet_targets(form, rates, units, backend), TargetAnswer):
        return least
    fairest, beams = _bisect(form, rates, backend, options)
    if _reached(form, rates, beams)[0] < 1:
        return fairest
    units = np.sqrt(squared(powered(form, _unit_beams(form, beams), np.expm1(rates))).sum(axis=2).mean(axis=0))
    if isinstance(least := _meet_targets(form, rates, units, backend), TargetAnswer):
        return least._replace(iterations=fairest.iterations + 1)
    failure = f"the targets can be met, but {backend.name} ended the program for their least power with {least.cause}"
    return fairest._replace(converged=np.array([False]), failure=failure)


def _meet_targets(form: LinearForm, rates: Real, units: Real, backend: ConeSolver) -> TargetAnswer | ConeFailure:
    """One program, in which `units` are the amplitudes that the users' beams are expected to have."""
    if not (np.isfinite(units).all() and units[rates[0] > 0].all()):
        return ConeFailure("amplitudes beyond double precision")
    solved = ConeProgram(form, units, least_power=True).solve(np.expm1(rates[0]), backend)
    if isinstance(solved, ConeFailure):
        return solved
    if _reached(form, rates, solved.beams)[0] < 1 - NEARLY:
        return ConeFailure("beams that miss them")
    prices = solved.prices * solved.objective  # of the powers, where the cones have amplitudes
    prices[0, -1] = 1
    point = uplink_point(form, rates, prices, _unit_beams(form, solved.beams), keeps_sum=False)
    return _answer(form, point, solved.beams, programs=1)


def _bisect(form: LinearForm, rates: Real, backend: ConeSolver, options: Options) -> tuple[TargetAnswer, Complex]:
    """The answer for the best worst rate, and its beams in the form."""
    program = ConeProgram(form, (rates[0] > 0).astype(float), least_power=False)
    low, high = 0.0, ratio_bound(form, rates, np.ones((1, form.layout.variables))).ratio[0]
    best, reached, count, failures, failure = None, 0.0, 0, 0, ""
    while high - low > AIM * options.tol * low and count < (options.max_iterations or MAX_PROGRAMS) and not failure:
        trial, count = (1 - TRIALS[failures]) * low + TRIALS[failures] * high, count + 1
        solved = program.solve(np.expm1(trial * rates[0]), backend)
        if isinstance(solved, ConeSolution) and (within := _reached(form, rates, solved.beams))[0] > reached:
            reached, best = within[0], solved._replace(beams=within[1])
        if isinstance(solved, ConeSolution) and solved.is_finished:
            low, high, failures = (trial, high, 0) if solved.objective >= 1 else (low, trial, 0)
        elif (failures := failures + 1) == len(TRIALS):
            cause = solved.cause if isinstance(solved, ConeFailure) else "its limit on iterations"
            failure = f"{backend.name} failed on {failures} cone programs in a row, and ended the last with {cause}"
    if best is None:
        raise NoAnswer(failure or f"{backend.name} found no beams that reach every user")
    point = uplink_point(form, reached * rates, best.prices, _unit_beams(form, best.beams), keeps_sum=True)
    if form.layout.minimises_power:
        point[:, -1] = 0
    answer = _answer(form, point, best.beams, count, high - low <= AIM * options.tol * low)
    return answer._replace(failure=failure), best.beams


def _unit_beams(form: LinearForm, beams: Complex) -> Complex:
    signals = _signals(form, beams)
    return np.asarray(beams / np.sqrt(np.where(signals > 0, signals, 1))[..., None])


def _signals(form: LinearForm, beams: Complex) -> Real:
    signals = np.zeros((1, form.layout.users))
    for index, group in enumerate(form.layout.groups):
        products = form.rows_of(index)[:, group.users] * beams[:, group.users, : len(group.antennas)]
        signals[:, group.users] = np.abs(products.sum(axis=2).mean(axis=0)) ** 2
    return signals


def _reached(form: LinearForm, rates: Real, beams: Complex) -> tuple[float, Complex]:
    """The worst ratio of the beams once they are within the limits, and those beams."""
    users, leaks = form.layout.users, leaks_of(form, beams).sum(axis=1)
    scale = 1 / max(leaks[0, users:].max(), 1)
    achieved = np.log1p(scale * _signals(form, beams) / (1 + scale * leaks[:, :users]))
    return float((achieved / rates)[rates > 0].min()), np.sqrt(scale) * beams


def _answer(form: LinearForm, point: Real, beams: Complex, programs: int, converged: bool = True) -> TargetAnswer:
    return TargetAnswer(point, form.precoders(beams), np.array([programs]), np.array([converged]))
