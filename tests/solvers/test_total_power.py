"""`total_power` in every solver, judge and baseline, against networks that say the same in another way."""

import math

import numpy as np
import pytest

import mccbench as mcc
from mccbench.region import trace_region
from mccbench.solvers.capacity.relaxed import relaxed_bound

BASELINES = ["mrt", "rzf", "zf", "zf_dpc", "wmmse"]
NESTED = [(0, 1, 2), (0, 2), (2,)]


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / math.sqrt(2)


G = gaussian(1, 2, 6)
MIXES = {
    "alone": {},
    "power": {"power": [1, 2, 3]},
    "antennas": {"antenna_power": 0.8},
    "protect": {"protect": [(G, 0.3)]},
    "senders": {"senders": NESTED, "weights": [3, 2, 1]},
    "all": {
        "power": [1.2, 2, 3],
        "antenna_power": [1, 1, 1, 0.2, 1, 1],
        "protect": [(G[:1], 0.1), (G[1:], 0)],
        "senders": NESTED,
        "weights": [1.2, 1.1, 1],
    },
}


def network(mix, total=3.0, shape=(3, 1, 6)):
    return mcc.Network(gaussian(0, *shape), transmitters=(2, 2, 2), total_power=total, **MIXES[mix])


def as_protection(mix, total=3.0, shape=(3, 1, 6)):
    """A receiver that hears each antenna apart takes in the total power."""
    keywords = {"power": 2 * total} | MIXES[mix]
    keywords["protect"] = [*keywords.get("protect", ()), (np.eye(6), total)]
    return mcc.Network(gaussian(0, *shape), transmitters=(2, 2, 2), **keywords)


@pytest.mark.parametrize("solver", ["auto", "newton", "clarabel"])
@pytest.mark.parametrize("mix", MIXES)
def test_the_capacity_is_that_under_a_receiver_of_all_antennas(mix, solver):
    found, expected = mcc.solve(network(mix), solver), mcc.solve(as_protection(mix))
    assert found.status == "optimal"
    assert found.value == pytest.approx(expected.value, rel=2e-6)
    assert found.prices[-1] == pytest.approx(expected.prices[-1], rel=5e-3)


@pytest.mark.parametrize("solver", BASELINES)
@pytest.mark.parametrize("mix", MIXES)
def test_each_baseline_is_that_under_a_receiver_of_all_antennas(mix, solver):
    found, expected = (mcc.solve(make(mix, shape=(3, 2, 1, 6)), solver) for make in (network, as_protection))
    assert found.value == pytest.approx(expected.value, rel=1e-4)
    assert found.load == pytest.approx(1)


@pytest.mark.parametrize("solver", ["auto", "iwf", *BASELINES])
def test_a_total_alone_is_one_transmitter(solver):
    found, expected = mcc.solve(network("alone"), solver), mcc.solve(mcc.Network(gaussian(0, 3, 1, 6), 3.0), solver)
    assert found.value == pytest.approx(expected.value, rel=1e-12)
    assert found.iterations == expected.iterations


@pytest.mark.parametrize("mix", MIXES)
def test_the_last_price_is_the_slope_in_the_total(mix):
    less, at, more = (mcc.solve(network(mix, total), tol=1e-9) for total in (1.999, 2.0, 2.001))
    assert at.prices[-1] == pytest.approx((more.value - less.value) / 0.002, rel=1e-3)


@pytest.mark.parametrize("solver", ["auto", *BASELINES])
def test_totals_of_zero_infinity_and_nan_cost_only_their_draws(solver):
    h, keywords = gaussian(0, 3, 1, 6), MIXES["all"] | {"transmitters": (2, 2, 2)}
    stack = mcc.NetworkStack(np.stack([h] * 4), total_power=[0, np.inf, np.nan, 3], **keywords)
    free, bound = (mcc.solve(each, solver).value for each in (mcc.Network(h, **keywords), network("all")))
    assert mcc.solve_networks(stack, solver).value == pytest.approx([0, free, np.nan, bound], rel=1e-4, nan_ok=True)


@pytest.mark.parametrize("mix", MIXES)
def test_the_linear_form_is_that_under_a_receiver_of_all_antennas(mix):
    found, expected = (mcc.solve(mcc.MaxMin(make(mix))) for make in (network, as_protection))
    assert found.status == "optimal"
    assert found.value == pytest.approx(expected.value, rel=2e-6)


def test_a_region_keeps_the_total():
    pairs = trace_region(mcc.Network(np.diag([1, 2]), 9, (1, 1), total_power=3), "network", points=5)
    spent = (2 ** pairs["rate_p"] - 1) + (2 ** pairs["rate_c"] - 1) / 4
    assert spent.to_numpy() == pytest.approx(3, rel=1e-5)


def test_the_relaxed_bound_of_isolated_pairs_is_water_filling():
    pairs = mcc.NetworkStack.from_gains([np.diag([4, 1, 0.1])] * 2, [[9, 9, 9], [1, 9, 9]], total_power=2.75)
    assert relaxed_bound(pairs) == pytest.approx([math.log2(8 * 2), math.log2(5 * 2.75)], rel=2e-6)


@pytest.mark.parametrize("mix", ["power", "protect"])
def test_a_precoder_over_the_total_is_named_and_scaled(mix):
    precoders = list(mcc.solve(network(mix), "rzf").policy.precoders)
    spent = sum((abs(each) ** 2).sum() for each in precoders)
    tight = network(mix, spent / 4)
    over, within = (mcc.evaluate(tight, mcc.Precoding([scale * each for each in precoders])) for scale in (1, 0.5))
    assert "all antennas together is over its limit by 300%" in over.message
    assert (over.load, within.load) == pytest.approx((4, 1))
    assert over.value == pytest.approx(within.value)


def test_seeded_mixes_are_certified_with_policies_within_the_total():
    rng = np.random.default_rng(5)
    for mix in MIXES.values():
        totals = 10 ** rng.uniform(-2, 1, 24)
        h = gaussian(2, 24, 3, 2, 2, 6) * 10 ** rng.uniform(-1, 2, (24, 3, 1, 1, 1))
        stack = mcc.NetworkStack(h, transmitters=(2, 2, 2), total_power=totals, **mix)
        found = mcc.solve_networks(stack, policies=True)
        spent = sum((abs(each) ** 2).sum(axis=(2, 3)).mean(axis=1) for each in found.policy.precoders)
        assert (found.status == "optimal").all()
        assert (spent <= totals * (1 + 1e-12)).all()
        assert found.policy.rates @ stack.weights == pytest.approx(found.bound, rel=1e-5)


@pytest.mark.parametrize(("power", "total", "share"), [(None, 6, 2), ([1, 2], 6, 1), ([4, np.inf], 6, 2)])
def test_an_uplink_shares_what_the_network_can_spend(power, total, share):
    uplink = mcc.Uplink(mcc.Network(gaussian(0, 3, 2), power, (1, 1), total_power=total))
    assert uplink.power.tolist() == [share] * 3


def test_an_uplink_takes_budgets_only_within_the_total():
    one_antenna = mcc.Network([[1], [2]], total_power=3)
    assert mcc.solve(mcc.Uplink(one_antenna, [1, 2])).value == pytest.approx(math.log2(1 + 1 + 8))
    with pytest.raises(mcc.InputError, match="add up to 4, above the total_power of 3"):
        mcc.Uplink(one_antenna, 2)
