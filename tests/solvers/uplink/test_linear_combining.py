"""`MaxMin` and `MinPower` around an `Uplink`, against the physical y = Σ h[k]ᵀ·x_k + z written out plainly."""

import pickle

import numpy as np
import pytest

import mccbench as mcc
from mccbench.solvers.core.interface import Options
from mccbench.solvers.linear.targets.uplink import Powers, UplinkMaxMin, UplinkMinPower

SERVES = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]], bool)
BUDGETS, NOISE = np.array([4.0, 9.0, 2.0]), 0.5


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def example(error="full", states=4):
    """An uplink, with its links (states, users, antennas) and its errors' covariances."""
    rng = np.random.default_rng(states)
    h, roots = gaussian(rng, states, 3, 6) + gaussian(rng, 3, 6), 0.3 * gaussian(rng, 3, 2, 6)
    full = roots.conj().mT @ roots
    keywords, covariances = {
        "none": ({}, 0 * full),
        "diagonal": ({"error": np.einsum("kii->ki", full).real}, full * np.eye(6)),
        "full": ({"error_covariance": full}, full),
    }[error]
    links = h.swapaxes(0, 1)[:, :, None] if states > 1 else h[0]
    network = mcc.Network(links, 1, "3x2", SERVES, noise=NOISE, hardening=states > 1, **keywords)
    return mcc.Uplink(network, BUDGETS), h, covariances


def plain_sinrs(h, covariances, powers):
    """With the MMSE combiners. The error arrives as eᵀ, whose covariance is the conjugate of E[e†e]."""
    received = NOISE * np.eye(6) + np.einsum("k,ski,skj->sij", powers, h, h.conj())
    received += np.einsum("k,kij->ij", powers, covariances.conj())
    gains = []
    for user, own in enumerate(SERVES.repeat(2, axis=1)):
        link = h[:, user, own, None]
        gains.append((link.conj().mT @ np.linalg.solve(received[:, own][:, :, own], link)).real.mean())
    return powers * gains / (1 - powers * gains)


def plain_least_powers(h, covariances, rates):
    powers = np.full(3, 1e-6)
    while (powers <= BUDGETS).all():
        powers, before = powers * (2**rates - 1) / plain_sinrs(h, covariances, powers), powers
        if np.allclose(powers, before, 1e-10, 0):
            return powers
    return None


def powers_of(policy):
    return np.array([np.mean(abs(precoder) ** 2) for precoder in policy.precoders])


@pytest.mark.parametrize("solver", ["auto", "fixed_point"])
@pytest.mark.parametrize(("error", "states"), [("none", 1), ("diagonal", 4), ("full", 1), ("full", 4)])
def test_the_optima_are_those_of_the_plain_fixed_point(solver, error, states):
    (uplink, h, covariances), proportions = example(error, states), np.array([1, 0.5, 1.5])
    fair = mcc.solve(mcc.MaxMin(uplink, proportions), solver)
    assert fair.status == "optimal"
    assert np.log2(1 + plain_sinrs(h, covariances, powers_of(fair.policy))) == pytest.approx(fair.policy.rates, 1e-10)
    assert plain_least_powers(h, covariances, fair.bound * (1 + 1e-6) * proportions) is None

    rates = 0.9 * fair.value * proportions
    least = mcc.solve(mcc.MinPower(uplink, rates), solver)
    assert least.status == "optimal"
    assert powers_of(least.policy) == pytest.approx(plain_least_powers(h, covariances, rates), 1e-7)


@pytest.mark.parametrize("known", [*UplinkMaxMin.known_optima(), *UplinkMinPower.known_optima()], ids=lambda k: k.name)
def test_closed_forms(known):
    result = mcc.solve(pickle.loads(pickle.dumps(known.problem)))
    assert result.status == ("infeasible" if np.isnan(known.value) else "optimal")
    assert result.value == pytest.approx(known.value, 1e-8, nan_ok=True)


@pytest.mark.parametrize(("edge", "status"), [(0.99999, "optimal"), (1 + 3e-9, "inaccurate"), (1.00001, "infeasible")])
def test_targets_on_both_sides_of_the_edge(edge, status):
    result = mcc.solve(mcc.MinPower(example()[0], edge=edge))
    assert (result.status, result.message.startswith("undecided")) == (status, status == "inaccurate")


def test_no_power_passes_the_ceiling():
    uplink = mcc.Uplink(mcc.Network([[1]], 1, error=0.25), 1e9)
    assert mcc.solve(mcc.MinPower(uplink, sinr=4.001)).status == "infeasible"
    assert mcc.solve(mcc.MinPower(uplink, sinr=3)).value == pytest.approx(12)


@pytest.mark.parametrize(("gain", "budget", "cause"), [(0, 1, "none of its stations"), (1, 0, "its budget is 0")])
def test_a_user_who_cannot_be_served(gain, budget, cause):
    uplink = mcc.Uplink(mcc.Network([[1], [gain]], 1), [3, budget])
    fair, least = mcc.solve(mcc.MaxMin(uplink)), mcc.solve(mcc.MinPower(uplink, 0.1))
    assert (fair.status, fair.bound, least.status) == ("optimal", 0, "infeasible")
    assert cause in least.message
    assert mcc.solve(mcc.MaxMin(uplink, [1, 0])).value == pytest.approx(2)
    assert mcc.solve(mcc.MinPower(uplink, [1, 0])).value == pytest.approx(1)
    assert mcc.solve(mcc.MinPower(uplink, 0)).value == 0


def test_the_judge_bounds_the_optimum_from_any_powers():
    uplink, powers = example()[0], np.random.default_rng(0).exponential(size=(50, 3)) ** 3
    for problem, sign in ((mcc.MaxMin(uplink), 1), (mcc.MinPower(uplink, edge=0.9), -1)):
        answer = Powers(powers, np.zeros(50), np.ones(50, bool))
        judged = problem[np.zeros(50, int)].judge(answer, Options(), fast=False, policies=False)
        assert (sign * judged.bound >= sign * mcc.solve(problem).value).all()
        assert (judged.status == "inaccurate").all()


def test_prices_are_the_gain_from_more_budget():
    network = example()[0].network
    base, *more = (mcc.solve(mcc.MaxMin(mcc.Uplink(network, BUDGETS + 1e-4 * s)), tol=1e-12) for s in np.eye(4, 3, -1))
    assert base.prices == pytest.approx([(result.value - base.value) / 1e-4 for result in more], 1e-3, 1e-7)


def test_users_own_powers_are_scored():
    uplink, h, covariances = example()
    problem, rates = mcc.MaxMin(uplink), np.log2(1 + plain_sinrs(h, covariances, BUDGETS))
    best = mcc.solve(problem)
    full = mcc.evaluate(problem, mcc.Precoding(powers=BUDGETS), optimum=best)
    assert (full.status, full.value) == ("feasible", pytest.approx(rates.min()))
    over = mcc.evaluate(problem, mcc.Precoding(powers=BUDGETS * [1, 2, 1]))
    assert (over.status, over.load, over.value) == ("inaccurate", pytest.approx(2), pytest.approx(full.value))
    assert mcc.evaluate(problem, mcc.Precoding(best.policy.precoders)).status == "optimal"
    plug_in = mcc.network_solver(lambda network, options: mcc.Precoding(powers=options.problem.power))
    assert mcc.solve(problem, plug_in).value == pytest.approx(full.value)
    with pytest.raises(mcc.InputError, match="user 0 differs between the states"):
        mcc.evaluate(problem, mcc.Precoding(powers=np.outer([1, 1, 1, 0.5], BUDGETS)))
    with pytest.raises(mcc.InputError, match="another problem"):
        mcc.evaluate(mcc.MaxMin(uplink.network), mcc.Precoding(np.zeros((3, 4, 6))), optimum=best)


def test_powers_short_by_rounding_are_not_scored_below_the_least():
    problem = mcc.MinPower(example()[0], edge=0.9)
    best = mcc.solve(problem)
    score = mcc.evaluate(problem, mcc.Precoding(powers=powers_of(best.policy) * (1 - 1e-6)))
    assert (score.status, score.value) == ("optimal", pytest.approx(best.value, 1e-10))


def test_nan_costs_only_its_own_draw():
    h = gaussian(np.random.default_rng(0), 3, 2, 5, 1, 4)
    h[1, 0, 0] = np.nan
    problem = mcc.MaxMin(mcc.Uplink(mcc.NetworkStack(h, 1, error=0.1, hardening=True), [[1], [2], [3]]))
    result = mcc.solve_networks(problem, policies=True)
    assert result.status.tolist() == ["optimal", "error", "optimal"]
    assert result.value[2] == pytest.approx(mcc.solve(problem[2]).value)
    score = mcc.evaluate(problem, mcc.Precoding(powers=np.ones((3, 2))))
    assert score.status.tolist() == ["feasible", "error", "feasible"]


def test_the_fixed_point_traces_and_downlink_solvers_refuse():
    problem = mcc.MaxMin(example()[0])
    result = mcc.solve(problem, "fixed_point", trace=True)
    assert len(result.trace) == result.iterations
    assert all(step.value <= result.bound and result.value <= step.bound for step in result.trace)
    assert {mcc.solve(problem, name).status for name in ("rzf", "wmmse", "clarabel")} == {"unsupported"}


@pytest.mark.parametrize("keywords", [{"error": 0.1}, {"hardening": True}, {"senders": [[0, 1], [1]]}], ids=str)
def test_no_capacity_is_known(keywords):
    uplink = mcc.Uplink(mcc.Network(np.eye(2), 1, [1, 1], **keywords), 1)
    for ask in (mcc.solve, lambda problem: mcc.evaluate(problem, mcc.Precoding(powers=[1, 1]))):
        with pytest.raises(mcc.InputError, match=r"no capacity is known .* MaxMin\(Uplink"):
            ask(uplink)


def test_a_users_noise_covariance_is_refused():
    with pytest.raises(mcc.InputError, match="noise_covariance means nothing"):
        mcc.Uplink(mcc.Network(np.eye(2), 1, noise_covariance=[[2]]), 1)
