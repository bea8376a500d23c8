import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain import assert_within_limits, covariances, hard_network, hard_stack, rates, used
from support import gaussian, rayleigh

import mccbench as mcc

pytestmark = pytest.mark.filterwarnings("ignore:the precoding uses only")
RNG = np.random.default_rng(0)
H = gaussian(RNG, 3, 2, 4)
NETWORK = mcc.Network(H, 10)
V = gaussian(RNG, 3, 4, 2) / 2
NESTED = mcc.Network(H, [5, 5], transmitters=[2, 2], senders=[[0, 1], [1], [0, 1]])
seeded = settings(max_examples=50, deadline=None, derandomize=True, database=None)


def of_policy(policy, change=lambda v: v, kind="precoders"):
    return mcc.Precoding(**{kind: [change(v) for v in getattr(policy, kind)]}, coding="dpc", order=policy.order)


@seeded
@given(st.integers(0, 10**6), st.sampled_from(["linear", "dpc"]), st.booleans(), st.floats(-9, 1), st.integers(-3, 3))
def test_nobody_beats_the_bound(seed, coding, as_covariances, disturbance, decades):
    """The optimum, disturbed and magnified, is the likeliest to."""
    network, rng = hard_network(seed), np.random.default_rng(seed)
    best = mcc.solve(network)
    size = 10**disturbance * max(abs(v).max() for v in best.policy.precoders)
    tried = [(v + size * gaussian(rng, *v.shape)) * 10.0**decades for v in best.policy.precoders]
    if as_covariances:
        tried = [q + (size * 10.0**decades) ** 2 * gaussian(rng, *q.shape) for q in covariances(tried)]
    score = mcc.evaluate(
        network, mcc.Precoding(**{"covariances" if as_covariances else "precoders": tried}, coding=coding)
    )
    assert 0 <= score.sum_rate <= best.upper_bound * (1 + 1e-10)
    assert score.sum_rate <= score.upper_bound
    assert score.feasible == (score.status != "inaccurate") == (not score.message)
    assert_within_limits(network, score.policy.precoders)
    assert score.policy.rates == pytest.approx(rates(network, score.policy.precoders, score.policy.order), abs=1e-8)
    assert score.sum_rate == pytest.approx(network.weights @ score.policy.rates)


@seeded
@given(st.integers(0, 10**6))
def test_the_optimum_scores_as_such_in_single_precision_too(seed):
    network = hard_network(seed)
    policy = mcc.solve(network).policy
    assert mcc.evaluate(network, of_policy(policy), tol=2e-7).status == "optimal"
    for kind, loss in (("precoders", 1e-5), ("covariances", 1e-2)):
        score = mcc.evaluate(network, of_policy(policy, lambda v: v.astype(np.complex64), kind))
        assert score.feasible
        assert 1 - loss <= score.share <= 1


@pytest.mark.parametrize("order", [None, (2, 0, 1), (1, 2, 0)])
def test_rates_of_precoders_and_of_their_covariances(order):
    network = mcc.Network(H, 10, weights=[1, 3, 2], noise=[1, 2, 0.5])
    coding = {"coding": "dpc", "order": order} if order else {}
    for precoding in (mcc.Precoding(V, **coding), mcc.Precoding(covariances=covariances(V), **coding)):
        score = mcc.evaluate(network, precoding)
        assert score.policy.rates == pytest.approx(rates(network, V, order), rel=1e-12)
        assert (score.status, score.policy.order) == ("feasible", order)
        assert score.share == pytest.approx(score.sum_rate / mcc.solve(network).sum_rate)


@pytest.mark.parametrize("power", [1e-200, 1e-20, 1e20])
def test_rates_keep_their_digits_at_any_snr(power):
    """User 0 hears user 1 along one of its two antennas, after a rotation."""
    rotation = np.array([[3, 4j], [4j, 3]]) / 5
    network = mcc.Network([rotation, [[0, 1]]], 2 * power)
    score = mcc.evaluate(network, mcc.Precoding(list(np.sqrt(power) * np.eye(2))))
    assert score.policy.rates == pytest.approx(np.log1p([power, power]) / np.log(2), rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("keywords", "named", "load"),
    [
        ({"power": [8, 2], "transmitters": [1, 1]}, "transmitter 1 is over its limit by 100%", 2),
        ({"power": 8, "antenna_power": [0.8, 9]}, "antenna 0 is over its limit by 25%", 1.25),
        ({"power": 8, "protect": [([1, 1], 0.09)]}, "protected receiver 0 is over its limit 100 times", 100),
        ({"power": 5 / 1.0001}, "transmitter 0 is over its limit by 0.01%", 1.0001),
    ],
)
def test_over_a_limit_is_scaled_and_named(keywords, named, load):
    score = mcc.evaluate(mcc.Network([[1, 1]], **keywords), mcc.Precoding([[1, 2]]))
    assert (score.feasible, score.status) == (False, "inaccurate")
    assert named in score.message
    assert score.sum_rate == pytest.approx(np.log2(1 + 9 / load), rel=1e-12)


@pytest.mark.parametrize("kind", ["precoders", "covariances"])
@pytest.mark.parametrize("size", [1e30, 1e300])
def test_huge_values_score_as_the_same_direction_does(kind, size):
    full = V * np.sqrt(10 / used(NETWORK, V))
    huge = size * np.array(full if kind == "precoders" else covariances(full))
    score = mcc.evaluate(NETWORK, mcc.Precoding(**{kind: huge}))
    assert not score.feasible
    assert score.policy.rates == pytest.approx(rates(NETWORK, full))


@pytest.mark.parametrize("size", [0, 5e-324, 1e-200])
def test_tiny_values_are_feasible_and_not_scaled_up(size):
    score = mcc.evaluate(NETWORK, mcc.Precoding(V * size))
    assert (score.feasible, score.sum_rate, score.share) == (True, 0, 0)


@pytest.mark.parametrize(
    "keywords", [{"protect": [([1, 0], 0)]}, {"antenna_power": [0, 1]}, {"transmitters": [1, 1], "senders": [[1]]}]
)
def test_rounding_where_nothing_is_allowed_is_forgiven_but_earns_nothing(keywords):
    network = mcc.Network([[1e9, 1]], 1, **keywords)
    score = mcc.evaluate(network, mcc.Precoding([[1e-7, 1]]))
    assert score.feasible
    assert score.sum_rate == pytest.approx(1, rel=1e-12)
    assert not mcc.evaluate(network, mcc.Precoding([[1e-4, 0.9]])).feasible


def test_rounding_past_a_very_tight_limit_costs_only_what_leaks():
    score = mcc.evaluate(mcc.Network([[1, 1]], 1, protect=[([1, 0], 1e-16)]), mcc.Precoding([[1e-7, 1]]))
    assert score.feasible
    assert score.sum_rate == pytest.approx(np.log2(1 + (1 + 1e-8) ** 2), rel=1e-12)


def test_only_silence_scales_into_a_null():
    score = mcc.evaluate(mcc.Network([[1, 1]], 2, protect=[([1, 0], 0)]), mcc.Precoding([[1, 1]]))
    assert (score.feasible, score.sum_rate) == (False, 0)
    assert "protected receiver 0 is over its limit, with power 1 against 0" in score.message


def test_a_user_behind_a_null_has_all_of_nothing():
    score = mcc.evaluate(mcc.Network([[3, 4j]], 1e6, protect=[([3, 4j], 0)]), mcc.Precoding([[400, 300j]]))
    assert score.feasible
    assert score.sum_rate == pytest.approx(0, abs=1e-20)
    assert score.share == 1


def test_power_on_an_antenna_that_does_not_know_the_message():
    score = mcc.evaluate(NESTED, mcc.Precoding(V / 2))
    assert not score.feasible
    assert "user 1 has power" in score.message
    assert "(transmitter 0), which does not know its message" in score.message
    assert score.policy.rates == pytest.approx(rates(NESTED, V / 2 * NESTED.knows[:, :, None]))


@pytest.mark.parametrize(
    ("q", "named", "gain"),
    [([[9, 0], [0, -8]], "not positive semidefinite", 1), ([[0.5, 9], [-9, 0.5]], "not Hermitian", 0.5)],
)
def test_a_matrix_that_is_no_covariance(q, named, gain):
    score = mcc.evaluate(mcc.Network([[1, 0]], 1), mcc.Precoding(covariances=[q]))
    assert not score.feasible
    assert named in score.message
    assert score.sum_rate == pytest.approx(np.log2(1 + gain))


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"precoders": V, "coding": "dpc", "order": [1, 0, 2]}, "user 0 comes after user 1, but its transmitter 0"),
        ({"precoders": V, "coding": "dpc", "order": [1, 2, 3]}, "each of the users 0 to 2 once"),
        ({"precoders": V, "coding": "dpc", "order": [0, 1]}, "order must list the 3 users"),
        ({"precoders": V, "order": [0.5, 1, 2]}, "order must hold whole numbers"),
        ({"precoders": V[:2]}, "one for each of the 3 users"),
        ({"precoders": V[:, :, 0].T}, "Move the users' axis to the front"),
        ({"precoders": V.swapaxes(1, 2)}, r"user 0 has shape \(2, 4\), but needs \(tx, streams\) = \(4, any\)"),
        ({"covariances": V}, r"needs \(tx, tx\) = \(4, 4\)"),
        ({"precoders": [V[0], None, V[2]]}, "precoders of user 1 must hold numbers"),
        ({"precoders": "V"}, "must hold numbers"),
        ({"precoders": V, "iterations": [1, 2]}, "iterations must be a count"),
        ({"precoders": V, "coding": "dcp"}, "Did you mean 'dpc'"),
        ({"precoders": V, "covariances": V}, "either precoders or covariances"),
    ],
)
def test_what_does_not_fit_is_named(arguments, named):
    with pytest.raises(mcc.InputError, match=named):
        mcc.evaluate(NESTED, mcc.Precoding(**arguments))
    found = mcc.solve(NESTED, mcc.network_solver(lambda network, options: mcc.Precoding(**arguments)))
    assert found.status == "error"
    assert re.search(named, found.message)


class Tensor:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


def test_anything_that_numpy_takes():
    v = np.array([[1, 0, 0, 1], [0, 2, 0, 0], [0, 0, 1, 1]])
    cell = np.empty((1, 3), object)
    cell[0] = list(v[:, :, None])
    expected = rates(NETWORK, v[:, :, None])
    for form in (v, v.tolist(), v.astype("f2"), Tensor(v), [Tensor(row) for row in v], iter(v), cell, memoryview(v)):
        assert mcc.evaluate(NETWORK, mcc.Precoding(form)).policy.rates == pytest.approx(expected)
    nothing = mcc.evaluate(NETWORK, mcc.Precoding([v[0], [], np.zeros((4, 0))]))
    assert nothing.policy.rates == pytest.approx([np.log2(1 + np.linalg.norm(H[0] @ v[0]) ** 2), 0, 0])


def test_a_square_array_the_wrong_way_round_is_not_read_in_silence(recwarn):
    h = gaussian(np.random.default_rng(1), 4, 4)
    inverse = np.linalg.inv(h) * 10 / np.linalg.norm(np.linalg.inv(h))
    mcc.evaluate(mcc.Network(h, 100), mcc.Precoding(inverse.T))
    assert not recwarn.list
    with pytest.warns(UserWarning, match="antennas first"):
        mcc.evaluate(mcc.Network(h, 100), mcc.Precoding(inverse))


@pytest.mark.parametrize("seed", range(6))
def test_a_stack_scores_as_its_networks_do(seed):
    stack, rng = hard_stack(seed, 4), np.random.default_rng(seed)
    v = [gaussian(rng, *h.shape[:-2], stack.tx_antennas, 2) for h in stack.h]
    many = mcc.evaluate(stack, mcc.Precoding(v, coding="dpc"))
    for draw, network in enumerate(stack):
        one = mcc.evaluate(network, mcc.Precoding([part[draw] for part in v], coding="dpc"))
        assert (many.status[draw], many.message[draw]) == (one.status, one.message)
        assert many.policy.rates[draw] == pytest.approx(one.policy.rates)
        assert many.share[draw] == pytest.approx(one.share)


def test_a_bad_draw_costs_its_own_row():
    h, v = np.array([H] * 6), np.array([V] * 6).swapaxes(0, 1)
    orders = [[0, 1, 2]] * 4 + [[0, 0, 1], [2, 1, 0]]
    h[1, 0, 0, 0], v[2, 2, 0, 0], v[:, 3] = np.nan, np.nan, 1e200 * V
    score = mcc.evaluate(mcc.NetworkStack(h, 10), mcc.Precoding(v, coding="dpc", order=orders))
    assert score.status.tolist() == ["feasible", "error", "error", "inaccurate", "error", "feasible"]
    assert score.feasible.tolist() == [True, False, False, False, False, True]
    assert score.message[2] == "precoders of user 2 hold NaN"
    assert np.isnan(score.share[[1, 2, 4]]).all()
    for draw in (0, 5):
        assert score.policy.rates[draw] == pytest.approx(rates(NETWORK, V, orders[draw]))
    assert mcc.evaluate(NETWORK, mcc.Precoding(V + np.inf)).message == "precoders of user 0 hold infinity"


@pytest.mark.parametrize("model", ["cooperative", "cognitive"])
def test_a_channel(model):
    channel = rayleigh(3)
    best = mcc.solve(channel, model=model, mu=2)
    score = mcc.evaluate(channel, of_policy(best.policy), model, mu=2)
    assert (score.policy.rate_p, score.policy.rate_c) == pytest.approx((best.policy.rate_p, best.policy.rate_c))
    assert score.share == pytest.approx(1, abs=1e-6)
    with pytest.raises(mcc.InputError, match="model and mu are for a Channel"):
        mcc.evaluate(channel.network(), of_policy(best.policy), model, mu=2)


def test_a_solver_is_scored_on_the_users_own_noise():
    network = mcc.Network(H, 10, noise=[4, 1, 0.25])
    found = mcc.solve(network, mcc.network_solver(lambda network, options: mcc.Precoding(V, iterations=7)))
    assert (found.status, found.iterations) == ("feasible", 7)
    assert pickle.loads(pickle.dumps(found)).policy.rates == pytest.approx(rates(network, V))
    assert found.upper_bound == pytest.approx(mcc.solve(network).sum_rate)


@pytest.mark.filterwarnings("ignore::mccbench.DoubtfulReading")
def test_many_pairs_have_the_textbook_rates():
    rng = np.random.default_rng(0)
    gains, powers = rng.exponential(size=(300, 300)), rng.random(300)
    signal = np.diag(gains) * powers
    sent = mcc.LinearSumRate(mcc.Network.from_gains(gains)).achieved(mcc.Precoding(powers=powers))
    np.testing.assert_allclose(sent.policy.rates[0], np.log2(1 + signal / (1 + gains @ powers - signal)))
