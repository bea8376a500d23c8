"""The weighted sum capacity of an uplink in which each user has its own budget."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from math import log2, sqrt
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.decibels import as_powers, check_noise_of_dbm
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.problem import KnownOptimum, Parameter, Problem, per_user
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import Achieved, achieved_by
from mccbench.solvers.core.solution import BatchSolution, NoAnswer, Policy
from mccbench.solvers.core.solver import COMPILED, CVXPY, CVXPY_TOL, Role, Solver
from mccbench.solvers.engine.normal_form import Block, FormLayout, NormalForm, shared
from mccbench.solvers.uplink.certificate import certify, decoding_order, send_up

_SUM_ROUNDING = 1e-13  # by which equal shares of a total can add up to more than it


class Covariances(NamedTuple):
    """What an exact solver gives the judge."""

    of_users: Sequence[Complex]  # each (draws, tones, antennas, antennas)
    iterations: ArrayLike = 0
    converged: ArrayLike = True
    inner_iterations: Real | None = None
    setup_seconds: Real | None = None


def _compiled(name: str, summary: str, iteration: str, traces: bool = False) -> Solver:
    return Solver(name, f"uplink.compiled:{name}", Role.EXACT, COMPILED, summary, iteration, traces=traces)


def _reference(name: str, summary: str) -> Solver:
    return Solver(name, f"uplink.reference:{name}", Role.REFERENCE, CVXPY, summary, "one cvxpy solve", tol=CVXPY_TOL)


class Uplink(Problem):
    """The largest Σ weights[k]·R_k when the users send, and the network's antennas receive together.

        y = Σ h[k].T·x_k + z,    E‖x_k‖² ≤ power[k]

    network:  a `Network` or `NetworkStack`. Its `noise` is the receiver's, on each antenna, and so one number
    power:    each user's budget: a number, one for each user, or (draws, users); by default an equal share of the
              power that the network can spend. Budgets that add up to more than a `total_power` are an `InputError`

    Successive decoding reaches it. `policy.order` lists the users as they are decoded, `policy.precoders[k]` is
    ([tones,] user's antennas, streams), and `prices[k]` is the bits that a unit more of power[k] would bring. Rates
    and powers are means over the tones. `antenna_power`, `protect` and `noise_covariance` are an `InputError`.

    `MaxMin` and `MinPower` take an `Uplink` for linear combining with power control. Only they take a network with
    an error, with hardening, or with `senders`, which are then the stations that combine for a user.
    """

    name = "uplink"
    title = "uplink capacity"
    quantity = "sum rate"
    is_sum_rate = True
    codings = ("linear", "sic", "dpc")  # the last means the same as "sic": each user is free of those before it
    is_uplink = True
    parameters = (Parameter("power", "user_power", "each user's budget on the uplink", is_power=True),)
    solvers = (
        _compiled("auto", "the fastest route that certifies", "one round of water-filling, or one Newton step"),
        _compiled("newton", "an interior-point method", "one Newton step"),
        _compiled("iwf", "the users water-filling in turn", "one water-fill by every user", traces=True),
        _reference("clarabel", "the interior-point ground truth"),
        _reference("scs", "a first-order reference"),
    )

    def __init__(self, network: Network | NetworkStack, power: ArrayLike | None = None) -> None:
        super().__init__(network)
        stack = self.stack
        check_suits_an_uplink(network)
        if power is None:
            budgets = np.repeat(_spendable(stack)[:, None] / self.users, self.users, axis=1)
            budgets.flags.writeable = False
        else:
            check_noise_of_dbm([power], 1.0 if (stack.noise == 1).all() else stack.noise)
            budgets = per_user("power", as_powers("power", power), stack)
            _check_total(stack, budgets)
        self.per_draw["power"] = budgets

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

    @cached_property
    def layout(self) -> FormLayout:
        return uplink_layout(self.stack)

    def on(self, network: Network | NetworkStack) -> Self:
        check_suits_an_uplink(network)
        return super().on(network)

    def refusal(self) -> str:
        cause = _why_no_capacity(self.stack)
        return cause and (
            f"no capacity is known for an uplink {cause}. For linear combining with power control, use "
            "MaxMin(Uplink(network, power)) or MinPower(Uplink(network, power), rates)"
        )

    def check_optimum_is_defined(self) -> None:
        if reason := self.refusal():
            raise InputError(reason)

    def judge(self, answer: object, options: Options, *, fast: bool, policies: bool) -> BatchSolution:
        if not isinstance(answer, Covariances):
            raise NoAnswer.of_type(answer)
        proof = certify(self.stack, self.limits, answer.of_users)
        precoders = tuple(precoder if self.stack.has_tones else precoder[:, 0] for precoder in proof.precoders)
        return self.results(
            proof.lower,
            proof.upper,
            options.tol,
            iterations=answer.iterations,
            load=proof.load,
            if_open=np.where(answer.converged, Status.INACCURATE, Status.NOT_CONVERGED),
            policy=Policy(proof.rates, precoders, decoding_order(self.stack)) if policies else None,
            prices=proof.prices,
            inner_iterations=answer.inner_iterations,
            setup_seconds=answer.setup_seconds,
        )

    def achieved(self, precoding: Precoding) -> Achieved:
        """An order is one of successive decoding, whatever the coding is called."""
        if precoding.coding == "dpc" or precoding.order is not None:
            precoding = replace(precoding, coding="sic")
        send = partial(send_up, self.stack, self.limits, self.limit_names, precoding.kind == "covariances")
        return achieved_by(precoding, self.network, send, self.sending_antennas)

    @classmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        return (KnownOptimum(name, cls(network, power), value) for name, network, power, value in known_uplinks())


def _spendable(stack: NetworkStack) -> Real:
    """(draws,): the most that the network's antennas can send together."""
    bounds = [None if stack.power is None else stack.power.sum(axis=1), stack.total_power]
    return np.asarray(np.min([bound for bound in bounds if bound is not None], axis=0))


def _check_total(stack: NetworkStack, budgets: Real) -> None:
    """A total that could bind would be read as a limit on the users' sum, which no solver here imposes."""
    if stack.total_power is None:
        return
    sums = budgets.sum(axis=1)
    if (is_over := sums > stack.total_power * (1 + _SUM_ROUNDING)).any():
        draw = is_over.argmax()
        raise InputError(
            f"the users' budgets add up to {sums[draw]:.12g}, above the total_power of {stack.total_power[draw]:.12g}, "
            "but an uplink cannot limit their sum as well. To keep the budgets, give the network a power in place of "
            "total_power. For the best split of the total alone, solve that network's capacity, which is the same"
        )


def check_suits_an_uplink(network: Network | NetworkStack) -> None:
    """Raise `InputError` for what only a downlink can honour."""
    if network.antenna_power is not None:
        raise InputError(
            "antenna_power means nothing on an uplink, where those antennas receive: give the network a power"
        )
    if network.protect:
        raise InputError("protect means nothing on an uplink: its g is a channel from the antennas that now receive")
    if network.noise_covariance is not None:
        raise InputError(
            "noise_covariance means nothing on an uplink: it is that of the users' antennas, which now send. Give the "
            "station's noise as one number"
        )
    noise = np.atleast_2d(network.noise)
    if (differs := noise.min(axis=1) < noise.max(axis=1)).any():
        noises = f"{noise[differs][0].min():g} to {noise[differs][0].max():g}"
        raise InputError(
            f"noise is the one receiver's on an uplink, so it cannot differ between users, but runs from {noises}"
        )


def _why_no_capacity(stack: NetworkStack) -> str:
    if stack.is_uncertain:
        return "under hardening" if stack.hardening else "whose channels have an error"
    for user, senders in enumerate(stack.senders):
        if len(senders) < len(stack.transmitters):
            return f"whose senders leave user {user} only {len(senders)} of the {len(stack.transmitters)} stations"
    return ""


# An uplink in the engine's normal form, whose objective is the rate of a downlink's dual uplink already.
#
# Here the receiver's noise is fixed, as it is there under one limit, and each user has a trace of its own. A user's
# links are scaled by its budget, so that this trace is 1. The form's signals are h† S h and ours are hᵀ S h*, so its
# covariances are the conjugates of ours.


def uplink_layout(stack: NetworkStack) -> FormLayout:
    """The layout's one transmitter is our receiver, and its receivers are our users, the heaviest first."""
    order = stack.order
    return shared(
        FormLayout(
            order=order,
            receive=tuple(stack.rx_antennas[user] for user in order),
            weights=tuple(float(stack.weights[user]) for user in order),
            senders=(1,) * stack.users,
            hears=(1,) * stack.users,
            transmitters=(0,),
            transmit=(stack.tx_antennas,),
            tones=stack.tones,
            has_user_traces=True,
        )
    )


def uplink_form(stack: NetworkStack, budgets: Real) -> NormalForm:
    with np.errstate(all="ignore"):
        amplitudes = np.sqrt(_spent(stack, budgets) / stack.noise)[:, :, None, None, None]
        h = stack.with_tone_axis().h
        links = np.concatenate([h[user] * amplitudes[:, user] for user in stack.order], axis=2)
    return NormalForm(uplink_layout(stack), (Block(links, 0, 0),), np.ones((len(stack), 1)))


def sent_covariances(stack: NetworkStack, budgets: Real, in_order: Sequence[Complex]) -> list[Complex]:
    """Turn the form's covariances, (draws, tones, antennas, antennas), into the users' own numbers and units."""
    totals = stack.tones * _spent(stack, budgets)[:, :, None, None, None]
    return [totals[:, user] * in_order[place].conj() for user, place in enumerate(np.argsort(stack.order))]


def _spent(stack: NetworkStack, budgets: Real) -> Real:
    """The budgets that the users spend: one of no weight stays silent."""
    return np.where(stack.weights > 0, budgets, 0.0)


def known_uplinks() -> Iterator[tuple[str, Network, list[float], float]]:
    """Uplinks whose capacity has a closed form, each with its name, its users' budgets and its optimum."""
    rotation = np.array([[1, 1j], [1j, 1]]) / sqrt(2)
    filled = log2(4 * 17 / 8) + log2(17 / 8)  # a power of 3 over the gains 4 and 1
    yield "one MIMO user", Network([rotation @ np.diag([2, 1])], 1), [3], filled
    yield "one user on two tones", Network(np.reshape([2, 1j], (1, 2, 1, 1)), 1), [1.5], filled / 2

    scalar = np.c_[[1, 0, 2j]]
    yield "three users at one antenna, one of them silent", Network(scalar, 1, noise=2), [4, 5, 6], log2(1 + 28 / 2)
    yield "weights", Network(scalar, 1, weights=[3, 2, 1]), [4, 5, 6], 3 * log2(1 + 4) + log2(1 + 24 / 5)
    yield "a user with no power", Network(scalar, 1), [4, 5, 0], log2(1 + 4)
    yield "a user that steers its beam", Network([[[1], [2j]], [[1]]], 1), [2, 3], log2(1 + 5 * 2 + 3)

    # The second user is heard on one antenna alone, so the first leaves that one to it.
    yield "a user that avoids another", Network([rotation, [[1, 0]]], 1), [2, 9], log2(1 + 9) + log2(1 + 2)
