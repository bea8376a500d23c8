"""The uplink's optimum, against closed forms, cvxpy, the textbook's rates and the broadcast channel."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import gaussian
from uplink_support import hard_uplinks, textbook_rates

import mccbench as mcc
from mccbench.solvers.uplink.certificate import certify


def rayleigh(seed, *shape, power=10.0, **keywords):
    return mcc.Network(gaussian(np.random.default_rng(seed), *shape), power, **keywords)


@pytest.mark.parametrize("solver", ["auto", "newton", "iwf", "clarabel", "scs"])
def test_closed_forms(solver):
    for name, problem, optimum in mcc.Uplink.known_optima():
        found = mcc.solve(problem, solver)
        if (solver, name) == ("iwf", "weights"):
            assert (found.status, found.message) == (
                "unsupported",
                "iwf solves only an uplink with equal weights; use auto",
            )
        else:
            assert found.status == "optimal", name
            assert found.value == pytest.approx(optimum, rel=1e-8) and found.bound >= optimum * (1 - 1e-14), name


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(["auto", "newton"]))
def test_hard_uplinks_are_certified_by_precoders_that_achieve_the_value(seed, solver):
    problem = hard_uplinks(seed, 8, most_users=8)
    judged, own = (mcc.solve_networks(problem, solver, policies=policies) for policies in (True, False))
    assert (judged.status == "optimal").all() and (own.status == "optimal").all()
    np.testing.assert_allclose([own.value, own.bound], [judged.value, judged.bound], rtol=1e-10)
    np.testing.assert_allclose(own.prices, judged.prices, rtol=1e-6)

    network, policy = problem.stack[0], judged.policy.of_draw(0)
    rates = textbook_rates(network, policy.precoders, policy.order)
    np.testing.assert_allclose(policy.rates, rates, rtol=1e-7, atol=1e-9)
    assert policy.rates @ network.weights == pytest.approx(judged.value[0], rel=1e-12)
    spent = [np.sum(abs(precoder) ** 2) / network.tones for precoder in policy.precoders]
    np.testing.assert_allclose(spent, problem.power[0] * (network.weights > 0), rtol=1e-9)


@pytest.mark.parametrize(("solver", "seeds"), [("clarabel", [3, 25, 41, 71]), ("scs", [71])])
def test_cvxpy_agrees(solver, seeds):
    for seed in seeds:
        problem = hard_uplinks(seed, 1, most_users=5, most_antennas=4)[0]
        assert mcc.solve(problem, solver).value == pytest.approx(mcc.solve(problem).value, rel=1e-7)


@pytest.mark.parametrize("shape", [(4, 2, 4), (3, 4, 2, 3), (2, 6, 2), (3, 5, 6), (2, 2, 40)])
def test_water_filling_in_turn_agrees_with_newton(shape):
    problem = mcc.Uplink(rayleigh(1, *shape))
    found = [mcc.solve(problem, solver) for solver in ("iwf", "newton", "auto")]
    assert {each.status for each in found} == {"optimal"}
    assert [each.value for each in found] == pytest.approx([found[0].value] * 3, rel=1e-8)


@pytest.mark.parametrize("weights", [[1, 1, 1], [1, 3, 2]])
def test_the_best_split_of_a_total_power_gives_the_broadcast_capacity(weights):
    network, budgets = rayleigh(2, 3, 2, 3, weights=weights), np.full(3, 10 / 3)
    downlink = mcc.solve(network).value
    for _ in range(100):  # power moves to the users whose price is high
        found = mcc.solve(mcc.Uplink(network, budgets), tol=1e-10)
        assert found.value <= downlink * (1 + 1e-8)
        budgets = 10 * budgets * found.prices / (budgets @ found.prices)
    assert found.value == pytest.approx(downlink, rel=1e-7)


def test_prices_are_the_derivatives_in_the_budgets_even_at_0():
    network, budgets = rayleigh(3, 3, 2, 2, 3, weights=[1, 3, 2], noise=0.5), np.array([2.0, 0.0, 5.0])
    found = mcc.solve(mcc.Uplink(network, budgets), tol=1e-12)
    raised = [mcc.solve(mcc.Uplink(network, budgets + 1e-6 * step), tol=1e-12).value for step in np.eye(3)]
    np.testing.assert_allclose(found.prices, (np.array(raised) - found.value) / 1e-6, rtol=1e-4)


def test_the_heaviest_user_is_decoded_last_and_precoders_have_the_users_antennas():
    rng = np.random.default_rng(4)
    network = mcc.Network([gaussian(rng, 5, size, 4) for size in (1, 3, 2)], [2, 4], [2, 2], weights=[2, 5, 1])
    problem = mcc.Uplink(network)
    policy = mcc.solve(problem).policy
    assert problem.power.tolist() == [2, 2, 2] and policy.order == (2, 0, 1)
    assert [precoder.shape for precoder in policy.precoders] == [(5, 1, 1), (5, 3, 3), (5, 2, 2)]


def test_the_judge_brackets_the_optimum_from_any_covariances():
    problem, rng = hard_uplinks(7, 50), np.random.default_rng(0)
    best = mcc.solve_networks(problem)
    for scale in (0, 1e-12, 1e6):
        shapes = [(50, problem.stack.tones, size, size) for size in problem.sending_antennas]
        proof = certify(problem.stack, problem.limits, [scale * gaussian(rng, *shape) for shape in shapes])
        assert (proof.lower <= best.bound).all() and (best.value <= proof.upper).all()
        assert (proof.upper > proof.lower * 1.001).any()


def test_stopping_early_is_shown_and_still_brackets():
    problem = mcc.Uplink(rayleigh(5, 4, 2, 4))
    early = mcc.solve(problem, "iwf", max_iterations=1)
    assert early.status == "not_converged" and early.value < mcc.solve(problem).value < early.bound


@pytest.mark.parametrize("policies", [False, True])
@pytest.mark.parametrize("spoilt", [np.nan, 1e200])
def test_a_bad_draw_costs_only_itself(policies, spoilt):
    h = gaussian(np.random.default_rng(6), 3, 3, 2, 4)
    clean = mcc.solve_networks(mcc.Uplink(mcc.NetworkStack(h, 1), [1, 0, 2]), policies=policies)
    h[1, 0, 0, 0] = spoilt
    found = mcc.solve_networks(mcc.Uplink(mcc.NetworkStack(h, 1), [1, 0, 2]), policies=policies)
    assert found.status.tolist() == ["optimal", "error", "optimal"]
    assert found.value[::2].tolist() == clean.value[::2].tolist()


@pytest.mark.parametrize(
    ("keywords", "power", "said"),
    [
        ({"antenna_power": 1}, None, "antenna_power means nothing"),
        ({"protect": [(np.ones((1, 2)), 1)]}, 1, "protect means nothing"),
        ({"noise": [1, 2]}, 1, "noise .* cannot differ"),
        ({}, [1, -1], "power of user 1 must be finite and not negative"),
        ({}, [1, 2, 3], "one for each of the 2 users"),
        ({}, "23dBm", "noise cannot default to 1"),
    ],
)
def test_what_an_uplink_cannot_honour_is_refused_by_name(keywords, power, said):
    with pytest.raises(mcc.InputError, match=said):
        mcc.Uplink(mcc.Network(np.eye(2), 1, **keywords), power)


def test_too_large_an_uplink_is_refused_in_its_own_words():
    problem = mcc.Uplink(rayleigh(0, 2, 50, 50, weights=[1, 2]))
    assert "at most 48 antennas per user, not 50" in mcc.solve(problem).message
    assert "at most 8 antennas per user, not 50" in mcc.solve(problem, "clarabel").message
