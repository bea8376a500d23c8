"""`MaxMin` and `MinPower` around an `Uplink`: linear combining with power control, and its judge.

Let the users send with the powers q, and let user k's senders weigh what they receive by u, as uᵀ·y. Then u† M_k u of
`inequality.py` is all that disturbs it, if the identity stands for the prices. So the best combiner gives the SINR
q_k/n_k(q), with the needs of the downlink that has one total budget, at the price 1. The needs rise with q, but more
slowly than q does, which gives both bounds:

- If some user is at its budget, no powers within the budgets give every user more than the SINR q_k/n_k.
- If q_k ≤ γ_k n_k for all k, then any powers that meet the targets γ are at least q.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.scenarios.network_fields import ByUser
from mccbench.solvers.core.driver import solve_stack
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.matrices import NAT, squared
from mccbench.solvers.core.problem import KnownOptimum
from mccbench.solvers.core.scoring.admission import ROUNDING
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import Achieved, Orders, Sent, achieved_by
from mccbench.solvers.core.solution import BatchSolution, NoAnswer, Policy
from mccbench.solvers.core.solver import NUMPY, Role, Solver
from mccbench.solvers.linear.form import LinearForm, LinearLayout
from mccbench.solvers.linear.inequality import needs_at
from mccbench.solvers.linear.targets.fixed_point import leaks_of, solve_coupled
from mccbench.solvers.linear.targets.problem import (
    DOUBLE_ROUNDING,
    EDGE_TOL,
    FORGIVEN,
    MaxMin,
    MinPower,
    TargetProblem,
    rounded_down,
)
from mccbench.solvers.linear.targets.proof import power_bound
from mccbench.solvers.uplink.certificate import LINK_ROUNDING, admit_users
from mccbench.solvers.uplink.problem import Uplink, check_suits_an_uplink


class Powers(NamedTuple):
    """What an exact solver gives the judge. Powers that miss the targets are meant to refute them."""

    of_users: Real  # (draws, users)
    iterations: NDArray[Any]
    converged: NDArray[np.bool_]


class Combiners(NamedTuple):
    """The best combiners at some powers, each scaled to a gain of 1. With them held, the needs are linear."""

    leaks: Real  # (draws, users, users): what a user's combiner lets through of each user's power
    noises: Real  # (draws, users)

    @staticmethod
    def at(form: LinearForm, powers: Real) -> Combiners:
        leaks = leaks_of(form, needs_at(form, _point(powers)).beams)
        return Combiners(leaks[..., :-1], leaks[..., -1])

    def needs(self, powers: Real) -> Real:
        return np.asarray((self.leaks @ powers[..., None])[..., 0] + self.noises)

    def powers_for(self, rates: Real) -> Real:
        """The powers that give exactly these rates, in nats, which must be within reach."""
        return solve_coupled(np.expm1(rates)[..., None] * self.leaks, np.expm1(rates) * self.noises)

    def growth(self, rates: Real, powers: Real) -> Real:
        """The derivative of the `powers` for these rates, as all rates grow in proportion."""
        return solve_coupled(np.expm1(rates)[..., None] * self.leaks, rates * np.exp(rates) * self.needs(powers))


class _Proof(NamedTuple):
    """What some powers prove."""

    policy: Policy
    powers: Real
    load: Real
    ratio: Real  # (draws,): no powers give every user more than this times what is asked for it
    is_cut_off: NDArray[np.bool_]


class UplinkTargets(TargetProblem):
    """What the two problems share on an uplink."""

    is_uplink = True
    solvers: ClassVar[Any] = (
        Solver(
            "auto",
            "linear.targets.uplink_powers:newton",
            Role.EXACT,
            NUMPY,
            "Newton's method on the powers",
            "one Newton step in the uplink's powers",
        ),
        Solver(
            "fixed_point",
            "linear.targets.uplink_powers:fixed_point",
            Role.EXACT,
            NUMPY,
            "the classic iteration on the powers",
            "one update of every power",
            traces=True,
        ),
    )

    def __init__(self, network: Any) -> None:
        super().__init__(network.network)
        self.per_draw["power"] = network.limits

    @property
    def power(self) -> Real:
        """Each user's budget: (users,), or (draws, users) for a stack."""
        return self.as_given("power")

    @property
    def limits(self) -> Real:
        return self.per_draw["power"]

    @property
    def limit_names(self) -> list[str]:
        return [f"user {user}" for user in range(self.users)]

    @property
    def sending_antennas(self) -> tuple[int, ...]:
        return self.network.rx_antennas

    @property
    def layout(self) -> LinearLayout:
        return LinearLayout.of(_dual_downlink(self.stack))

    def form(self) -> LinearForm:
        with np.errstate(all="ignore"):
            return LinearForm.of(_dual_downlink(self.stack))

    def on(self, network: Network | NetworkStack) -> Self:
        check_suits_an_uplink(network)
        return super().on(network)

    def cut_off(self, form: LinearForm) -> NDArray[np.bool_]:
        """(draws, users): who is to be served, but has no budget, or is heard by none of its stations."""
        return np.asarray((self.asked > 0) & ~(form.audible & (self.limits > 0)))

    def matrices_of(self, precoding: Precoding) -> list[Complex]:
        """A user does not know the state, so its power needs no axis for the states."""
        with contextlib.suppress(InputError):
            return super().matrices_of(precoding)
        network = self.network
        one_state = (
            network.changed(h=ByUser(link[..., 0, :, :] for link in network.h)) if network.has_tones else network
        )
        return [matrix.repeat(network.tones, axis=1) for matrix in precoding.matrices(one_state, self.sending_antennas)]

    def achieved(self, precoding: Precoding) -> Achieved:
        """Only the powers count, and the stations use the best combiners for them."""
        are_covariances = precoding.kind == "covariances"
        matrices: Any = [part if self.network.has_tones else part[:, 0] for part in self.matrices_of(precoding)]
        shaped = Precoding(covariances=matrices) if are_covariances else Precoding(matrices)
        return achieved_by(shaped, self.stack, partial(self._send, are_covariances), self.sending_antennas)

    def _send(self, are_covariances: bool, draws: NDArray[np.intp], matrices: list[Complex], _: Orders) -> Sent:
        usable = self if len(draws) == len(self) else self[draws]
        precoders, load, faults = admit_users(usable.limits, self.limit_names, matrices, are_covariances)
        by_state = np.stack([squared(precoder).sum(axis=(2, 3)) for precoder in precoders], axis=2)
        if (varies := np.ptp(by_state, axis=1) > ROUNDING * by_state.max(axis=1)).any():
            raise InputError(
                f"the power of user {np.argwhere(varies)[0, 1]} differs between the states, which a user does not "
                "know: give each user one power"
            )
        powers, rates = usable._scored(usable.form(), by_state.mean(axis=1))
        return Sent(_amplitudes(powers, self.stack.tones), rates, load, faults)

    def _scored(self, form: LinearForm, powers: Real) -> tuple[Real, Real]:
        """Anybody's powers as they are scored, and their rates."""
        return powers, _rates(self.stack, form, powers)[0]

    def _proof(self, form: LinearForm, answer: Powers) -> _Proof:
        budgets, is_cut_off = self.limits, self.cut_off(form)
        powers = np.where(self.asked > 0, answer.of_users.clip(0, budgets), 0)
        rates, needs = _rates(self.stack, form, powers)
        load = np.where(powers > 0, powers / budgets, 0).max(axis=1)
        # Scaling all powers up to the first budget would raise no SINR by more than it does them.
        ratios = np.where(powers > 0, np.log1p(powers / needs / load[:, None]) / self.asked_nats, 0)
        ratio = np.where(is_cut_off.any(axis=1), 0, np.where(load > 0, ratios.max(axis=1), np.inf))
        amplitudes = [part if self.stack.has_tones else part[:, 0] for part in _amplitudes(powers, self.stack.tones)]
        return _Proof(Policy(rates, tuple(amplitudes), None), powers, load, ratio, is_cut_off)

    def _results(self, answer: Powers, proof: _Proof, bound: Real, prices: Real, tol: float) -> BatchSolution:
        value, beyond = self.objective(proof.policy), np.maximum if self.more_is_better else np.minimum
        return self.results(
            value,
            np.where(np.isclose(value, bound, tol, 0), beyond(value, bound), bound),
            tol,
            iterations=answer.iterations,
            load=proof.load,
            if_open=np.where(answer.converged, Status.INACCURATE, Status.NOT_CONVERGED),
            policy=proof.policy,
            prices=np.where(self.limits > 0, prices, np.inf),
        )


class UplinkMaxMin(MaxMin, UplinkTargets):
    """The largest t for which the users' powers and linear combining give every user k the rate t·proportions[k]."""

    title = "max-min fairness on the uplink"

    @np.errstate(all="ignore")
    def judge(self, answer: object, options: Options, *, fast: bool, policies: bool) -> BatchSolution:
        if not isinstance(answer, Powers):
            raise NoAnswer.of_type(answer)
        form = self.form()
        proof = self._proof(form, answer)
        value = self.objective(proof.policy)[:, None]
        # Only the fullest budget has a price, and a unit more of it buys what the power's growth allows.
        growth = Combiners.at(form, proof.powers).growth(value * self.asked_nats, proof.powers)
        is_fullest = np.arange(self.users) == np.nan_to_num(proof.powers / self.limits).argmax(axis=1)[:, None]
        prices = np.where(is_fullest & (growth > 0), value / growth, 0)
        return self._results(answer, proof, proof.ratio, prices, options.tol)

    @classmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        yield KnownOptimum("orthogonal users", cls(_uplink(np.diag([1, 2j]), [7, 10])), 3.0)
        # The stronger user backs off until both arrive with the power 4.
        yield KnownOptimum("one antenna", cls(_uplink([[1], [2j]], 4)), math.log2(1 + 4 / 5))
        yield KnownOptimum("an error", cls(_uplink([[1, 1j]], 4, error=0.25)), math.log2(1 + 8 / 2))


class UplinkMinPower(MinPower, UplinkTargets):
    """The least sum of the users' powers with which linear combining meets every target, within every budget."""

    title = "least power on the uplink"

    def _most_carried(self, rates: Real) -> Real:
        uplink: Any = self
        fair = UplinkMaxMin(uplink, np.where(rates.any(axis=1, keepdims=True), rates, 1))
        return np.nan_to_num(solve_stack(fair, fair.bounding_solver(), Options(tol=EDGE_TOL)).value)

    def achieved(self, precoding: Precoding) -> Achieved:
        return UplinkTargets.achieved(self, precoding)

    def _scored(self, form: LinearForm, powers: Real) -> tuple[Real, Real]:
        """A target that is missed only by single-precision rounding is met first, and that power is counted."""
        powers, rates = super()._scored(form, powers)
        reached = self.worst_ratio(rates)[:, None]
        if not (is_near := (reached >= 1 - ROUNDING) & (reached < 1 - DOUBLE_ROUNDING)).any():
            return powers, rates
        raised = Combiners.at(form, powers).powers_for(NAT * np.maximum(rates, self.asked))
        return super()._scored(form, np.where(is_near & (raised > powers), np.minimum(raised, self.limits), powers))

    @np.errstate(all="ignore")
    def judge(self, answer: object, options: Options, *, fast: bool, policies: bool) -> BatchSolution:
        if not isinstance(answer, Powers):
            raise NoAnswer.of_type(answer)
        form, tol = self.form(), options.tol
        proof = self._proof(form, answer)
        bound = power_bound(form, np.expm1(self.asked_nats), _point(proof.powers))
        result = self._results(answer, proof, bound, np.zeros_like(proof.powers), tol)
        for draw, miss in self.misses(proof.policy, FORGIVEN * tol).items():
            result.mark(Status.INACCURATE if answer.converged[draw] else Status.NOT_CONVERGED, {draw: miss})
            result.share[draw], result.feasible[draw], result.proved[draw] = 0, False, False

        reached = self.worst_ratio(proof.policy.rates)
        on_edge = (proof.ratio <= 1 + 2 * tol) & (reached >= 1 - 2 * tol) & (reached < 1 - DOUBLE_ROUNDING)
        undecided = f"undecided: the targets are within tol = {tol:g} of the edge of what can be met"
        result.withdraw(Status.INACCURATE, dict.fromkeys(np.flatnonzero(on_edge), undecided))
        refuted = {draw: self._refutation(proof, draw) for draw in np.flatnonzero(proof.ratio < 1 - tol).tolist()}
        result.withdraw(Status.INFEASIBLE, refuted)
        result.proved[list(refuted)] = True
        return result

    def _refutation(self, proof: _Proof, draw: int) -> str:
        if not proof.is_cut_off[draw].any():
            return f"the target rates would have to fall by at least {rounded_down(100 * (1 - proof.ratio[draw]))}%"
        user = proof.is_cut_off[draw].argmax()
        cause = "none of its stations hears it" if self.limits[draw, user] > 0 else "its budget is 0"
        return f"user {user} has a target, but {cause}"

    @classmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        orthogonal = _uplink(np.diag([1, 2j]), 3)
        yield KnownOptimum("orthogonal users", cls(orthogonal, sinr=[2, 8]), 2 / 1 + 8 / 4)
        yield KnownOptimum("a budget that is too small", cls(orthogonal, sinr=4), math.nan)
        # Each must arrive with p = (1 + p)/2. At an SINR of 1 or more, no power would do.
        shared = _uplink([[1], [2j]], 1e6)
        yield KnownOptimum("one antenna", cls(shared, sinr=0.5), 1 + 1 / 4)
        yield KnownOptimum("too much interference", cls(shared, sinr=2), math.nan)


def _uplink(h: Any, power: Any, **keywords: Any) -> Any:
    return Uplink(Network(h, 1, **keywords), power)


def _dual_downlink(stack: NetworkStack) -> NetworkStack:
    return stack.changed(power=None, total_power=np.ones(len(stack)))


def _point(powers: Real) -> Real:
    return np.concatenate([powers, np.ones((len(powers), 1))], axis=1)


def _amplitudes(powers: Real, states: int) -> list[Complex]:
    """Each user's precoder, (draws, states, 1, 1)."""
    return list(np.sqrt(powers.T, dtype=complex)[..., None, None, None].repeat(states, axis=2))


def _rates(stack: NetworkStack, form: LinearForm, powers: Real) -> tuple[Real, Real]:
    """The rates in bits that real combiners achieve on the network as it was given, and lower bounds on the needs."""
    needs, white = needs_at(form, _point(powers)), stack.whitened().with_tone_axis()
    combiners = form.precoders(needs.beams).reshape(len(stack), stack.tones, stack.tx_antennas, stack.users)
    links, users = np.concatenate(white.h, axis=2) * np.sqrt(powers)[:, None, :, None], np.arange(stack.users)
    heard = links @ combiners  # (draws, states, who sends, whose combiner)
    gains = heard[..., users, users].mean(axis=1)
    heard[..., users, users] -= gains[:, None]
    disturbances = squared(heard).sum(axis=2) + squared(combiners).sum(axis=2)
    if white.error is not None:
        disturbances += (powers[:, None, None] @ white.error[:, None] @ squared(combiners))[:, :, 0]
    # Both bounds allow for links that are off by a few roundings, and for a covariance that is off by one.
    rounding, doubt = LINK_ROUNDING**2 * squared(abs(links) @ abs(combiners)).mean(axis=1), 0
    if white.error_covariance is not None:
        covariance = np.einsum("dk,dkij->dij", powers, white.error_covariance)[:, None]
        disturbances += (combiners.conj() * (covariance @ combiners)).real.sum(axis=2).clip(0)
        doubt = np.finfo(float).eps / 2 * (abs(combiners) * (abs(covariance) @ abs(combiners))).sum(axis=2).mean(axis=1)
    signals, disturbance = abs(gains) - np.sqrt(rounding[:, users, users]), disturbances.mean(axis=1)
    sinrs = np.where(signals <= 0, 0, signals / (np.sqrt(disturbance + doubt) + np.sqrt(rounding.sum(axis=1)))) ** 2
    return np.log1p(sinrs) / NAT, np.where(sinrs > 0, sinrs * disturbance / squared(gains), 0) * needs.values
