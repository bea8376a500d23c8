"""Networks against known values, closed forms, a direct search, finite differences and invariances."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize
from support import MODELS, channels, dirty_paper_rates, gaussian, hard_networks, known, spent

import mccbench as mcc

seeds = st.integers(0, 10**6)


def rate(network, solver="auto", **options):
    best = mcc.solve(network, solver, **options)
    assert best.status == "optimal", best.message
    return best.sum_rate


def water_filled(gains, power):
    floors = np.sort(1 / np.ravel(gains))
    level = min((power + np.cumsum(floors)) / np.arange(1, len(floors) + 1))
    return np.log2(np.maximum(level / floors, 1)).sum()


def check_policy(network, precoders, rates, order, sum_rate, upper_bound):
    np.testing.assert_allclose(dirty_paper_rates(network, precoders, order), rates, atol=1e-9 * rates.sum())
    assert sum_rate * (1 - 1e-7) <= rates @ network.weights <= upper_bound
    loads = spent(network, precoders)
    assert (loads <= network.limits * (1 + 1e-9) + 1e-20 * loads.max()).all()
    assert not any(precoder[..., ~knows, :].any() for precoder, knows in zip(precoders, network.knows, strict=True))


@pytest.mark.parametrize("solver", ["auto", "newton"])
def test_known_networks(solver):
    for case in known("networks"):
        assert rate(mcc.Network(**case["network"]), solver) == pytest.approx(case["sum_rate"], rel=1e-8), case["source"]


@pytest.mark.parametrize("solver", ["auto", "newton", "iwf"])
def test_closed_forms_under_one_budget(solver):
    h = gaussian(np.random.default_rng(0), 6, 3, 4)
    over_tones = water_filled(np.linalg.svd(h, compute_uv=False) ** 2 / 0.5, 6 * 2.0) / 6
    assert rate(mcc.Network([h], 2.0, noise=0.5), solver) == pytest.approx(over_tones, rel=1e-8)
    # One antenna serves only the best user, and orthogonal users share the water.
    assert rate(mcc.Network([[0.5], [2j], [0]], 3), solver) == pytest.approx(np.log2(13), rel=1e-8)
    assert rate(mcc.Network(np.diag([2, 1, 0.1]), 3), solver) == pytest.approx(water_filled([4, 1, 0.01], 3), rel=1e-8)


def test_closed_forms_under_other_limits():
    rng = np.random.default_rng(1)
    h, g, caps = gaussian(rng, 2, 5), gaussian(rng, 2, 5), rng.uniform(0, 2, 5)
    in_phase = np.log2(1 + (np.abs(h[0]) @ np.sqrt(caps)) ** 2)
    assert rate(mcc.Network(h[:1], antenna_power=caps)) == pytest.approx(in_phase, rel=1e-8)
    nulled = water_filled(np.linalg.svd(h @ linalg.null_space(g), compute_uv=False) ** 2, 7)
    for protect in ([(g, 0)], [(g[0], 0), (g[1], 0)], [(g, 0), (3 * g[:1], 0), (h, np.inf)]):
        assert rate(mcc.Network([h], 7, protect=protect)) == pytest.approx(nulled, rel=1e-8)
    assert rate(mcc.Network([h], 7, protect=[(h, 0)])) == 0
    # The protected receiver hears just what the user does, so only its limit counts, however much power there is.
    assert rate(mcc.Network(h[:1], 1e5, protect=[(h[:1], 1e-6)])) == pytest.approx(np.log1p(1e-6) / np.log(2), rel=1e-8)


def test_silent_users_and_zero_limits():
    h = gaussian(np.random.default_rng(2), 3, 2, 4)
    alone = rate(mcc.Network([h[0][:, :2]], 5))
    for keywords in (
        {"h": [h[0], 0 * h[1]], "transmitters": [2, 2], "power": [5, 0]},
        {"h": h[:2], "weights": [1, 0], "power": 5, "antenna_power": [np.inf, 9, 0, 0]},
        {"h": h[:2], "transmitters": [2, 2], "power": 5, "senders": [[0], []]},
    ):
        best = mcc.solve(mcc.Network(**keywords))
        assert (best.status, best.sum_rate, best.policy.rates[1]) == ("optimal", pytest.approx(alone, rel=1e-8), 0)
    for nothing in (mcc.Network(0 * h, 5), mcc.Network(h, 0), mcc.Network(h, 1, senders=[[], [], []])):
        assert rate(nothing) == 0


@pytest.mark.parametrize("seed", range(40))
def test_hard_networks_are_certified_with_a_policy_that_achieves_the_rate(seed):
    stack = hard_networks(seed, 21)
    many = mcc.solve_networks(stack, policies=True)
    assert set(many.status) == {"optimal"}
    for k in range(0, 21, 4):
        precoders = [precoder[k] for precoder in many.policy.precoders]
        check_policy(
            stack[k], precoders, many.policy.rates[k], many.policy.order, many.sum_rate[k], many.upper_bound[k]
        )


@pytest.mark.parametrize("seed", range(3))
def test_against_a_direct_search_over_the_precoders(seed):
    rng = np.random.default_rng(seed)
    network = mcc.Network(
        gaussian(rng, 3, 3),
        power=[3, 4],
        transmitters=[1, 2],
        senders=[[1], [0, 1], [0, 1]],
        weights=[1, 1.2, 1.5],
        antenna_power=2.5,
        protect=[(gaussian(rng, 1, 3), 0.7)],
    )

    def precoders(x):
        return (x.view(complex).reshape(3, 3) * network.knows)[..., None]

    within = {"type": "ineq", "fun": lambda x: network.limits - spent(network, precoders(x))}

    def loss(x):
        return -dirty_paper_rates(network, precoders(x), (2, 1, 0)) @ network.weights

    searches = [optimize.minimize(loss, rng.normal(size=18), constraints=within, tol=1e-11) for _ in range(2)]
    assert rate(network) == pytest.approx(max(-found.fun for found in searches if found.success), rel=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_prices_are_the_derivatives_in_the_limits(seed):
    rng = np.random.default_rng(seed)
    h, g = gaussian(rng, 3, 2, 2, 3), gaussian(rng, 2, 1, 3)

    def network(limits):
        keywords = {"transmitters": [1, 2], "senders": [[0, 1], [0, 1], [1]], "weights": [2, 3, 1]}
        return mcc.Network(h, limits[:2], antenna_power=limits[2:5], protect=[(g, limits[5])], **keywords)

    limits = np.array([2, 3, 5, 1.2, 9, 0.8])
    slopes = [
        (rate(network(limits + d), tol=1e-11) - rate(network(limits - d), tol=1e-11)) / 2e-3 for d in 1e-3 * np.eye(6)
    ]
    np.testing.assert_allclose(mcc.solve(network(limits), tol=1e-11).prices, slopes, atol=2e-6)


@given(channels(), st.sampled_from(MODELS), st.sampled_from([1, 3]))
def test_a_channel_is_a_network(channel, model, mu):
    expected = mcc.solve(channel, model=model, mu=mu).sum_rate
    assert rate(channel.network(model, mu)) == pytest.approx(expected, rel=1e-8)


@given(seeds)
def test_repeated_tones_and_renumbered_users_change_nothing(seed):
    network = hard_networks(seed, 1)[0]
    twice = replace(
        network,
        h=[np.concatenate([link, link]) for link in network.h],
        protect=[(np.concatenate([g, g]), limit) for g, limit in network.protect],
    )
    new = np.random.default_rng(seed).permutation(network.users)
    renumbered = replace(
        network, **{name: [getattr(network, name)[k] for k in new] for name in ("h", "senders", "weights", "noise")}
    )
    assert [rate(twice), rate(renumbered)] == pytest.approx(2 * [rate(network)], rel=1e-8)


def test_iwf_follows_a_literal_reading_and_refuses_what_it_cannot_do():
    h, covariances = gaussian(np.random.default_rng(3), 3, 2, 4), np.tile(np.eye(2) * 5 / 6 + 0j, (3, 1, 1))
    for _ in range(4):
        heard = h.conj().swapaxes(1, 2) @ covariances @ h
        gains, modes = np.linalg.eigh(h @ np.linalg.inv(np.eye(4) + heard.sum(0) - heard) @ h.conj().swapaxes(1, 2))
        level = min((5 + np.cumsum(np.sort(1 / gains.ravel()))) / np.arange(1, 7))
        covariances += (
            modes * np.maximum(level - 1 / gains, 0)[:, None] @ modes.conj().swapaxes(1, 2) - covariances
        ) / 3
    expected = np.linalg.slogdet(np.eye(4) + (h.conj().swapaxes(1, 2) @ covariances @ h).sum(0))[1] / np.log(2)
    cut = mcc.solve_networks(mcc.NetworkStack([h], 5), "iwf", max_iterations=4)
    assert (cut.status[0], cut.sum_rate[0]) == ("not_converged", pytest.approx(expected, rel=1e-12))
    assert rate(mcc.Network(h, 5), "iwf") == pytest.approx(rate(mcc.Network(h, 5)), rel=1e-8)
    for network in (mcc.Network(h, antenna_power=1), mcc.Network(h, 5, weights=[1, 2, 3])):
        assert "one limit and equal weights" in mcc.solve(network, "iwf").message


@pytest.mark.parametrize(
    ("shape", "keywords"),
    [
        ((30, 2, 64), {"power": 10}),
        ((16, 1, 1024), {"antenna_power": 0.01}),
        ((3, 3300, 1, 4), {"antenna_power": 2}),
        ((1, 70, 60), {"power": 10}),
        ((3, 2, 300), {"power": [1, 2], "transmitters": [200, 100], "protect": [(np.ones(300), 0)]}),
        ((3, 9, 2), {"antenna_power": 1, "weights": [1, 2, 3]}),
    ],
)
def test_large_networks(shape, keywords):
    network = mcc.Network(gaussian(np.random.default_rng(0), *shape), **keywords)
    best = mcc.solve(network)
    assert best.status == "optimal"
    check_policy(network, best.policy.precoders, best.policy.rates, best.policy.order, best.sum_rate, best.upper_bound)


@pytest.mark.parametrize(
    ("shape", "keywords", "limit"),
    [
        ((2000, 1, 2), {"power": 1}, "1,024 receive antennas"),
        ((1, 70_000, 1, 1), {"power": 1}, "65,536 tones"),
        ((1, 1, 5000), {"antenna_power": 1}, "4,200 limits"),
        ((4, 40, 64), {"power": 1}, "4,608"),
    ],
)
def test_past_a_size_limit_the_answer_is_a_refusal(shape, keywords, limit):
    refused = mcc.solve(mcc.Network(np.ones(shape), **keywords))
    assert (refused.status, len(refused.policy.rates)) == ("unsupported", shape[0])
    assert limit in refused.message


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"senders": [[0], [1], [0, 1]]}, "users 0 and 1 are not nested"),
        ({"senders": [[0, 1], [1], [0, 1]], "weights": [3, 2, 1]}, "users 2 and 1 go against the chain"),
        ({"senders": [[0], [2], [0]]}, "senders of user 1"),
        ({"senders": [[0]]}, "each of the 3 users"),
        ({"power": None}, "bound nothing"),
        ({"power": [1, np.inf]}, "nothing bounds the power of antenna 2"),
        ({"power": [1, 2, 3]}, r"power must be a number or one for each transmitter \(2\)"),
        ({"power": np.nan}, "power .* NaN"),
        ({"transmitters": [2, 3]}, "transmitters .* add up to the 4"),
        ({"weights": [1, -1, 1]}, "weights .* negative"),
        ({"antenna_power": [1, 2]}, "antenna_power"),
        ({"noise": 0}, "noise .* positive"),
        ({"protect": [(np.ones((1, 3)), 1)]}, "g of protected receiver 0 has shape"),
        ({"protect": (np.ones((1, 4)), 1)}, "pairs"),
        ({"h": [np.ones((1, 4)), np.ones((2, 3))]}, "h of user 1 has shape"),
        ({"h": [np.ones((1, 4)), np.full((1, 4), np.nan)]}, "h of user 1 must be finite"),
        ({"h": [1, 2, 3, 4]}, "h is a vector"),
    ],
)
def test_a_bad_network_names_its_users_or_its_field(change, cause):
    with pytest.raises(mcc.InputError, match=cause):
        mcc.solve(mcc.Network(**{"h": np.ones((3, 4)), "power": 1, "transmitters": [2, 2]} | change))


@pytest.mark.parametrize("solver", ["auto", "iwf", "zf", "scs"])
def test_a_stack_equals_its_networks_and_a_nan_costs_its_own_row(solver):
    h, powers = gaussian(np.random.default_rng(4), 3, 2, 1, 2), [0.5, 1, 20]
    h[1, 0, 0, 0] = np.nan
    stack, done = mcc.NetworkStack(h, powers, noise=[1, 2]), []
    many = mcc.solve_networks(stack, solver, policies=True, progress=done.append)
    assert (many.status[1], done[-1], many.policy.rates.shape) == ("error", 3, (3, 2))
    for k in (0, 2):
        one = mcc.solve(mcc.Network(h[k], powers[k], noise=[1, 2]), solver)
        assert (many.status[k], many.sum_rate[k]) == (one.status, pytest.approx(one.sum_rate, rel=1e-12))
        np.testing.assert_allclose(many.policy.covariances[1][k], one.policy.covariances[1], atol=1e-9)


def test_a_solver_of_channels_is_unsupported_on_networks():
    network = mcc.paper_example().network()
    assert {mcc.solve(network, solver).status for solver in ("alg1", "textbook", lambda *_: None)} == {"unsupported"}
    assert mcc.solve(network, "alg1").message == "alg1 solves only a Channel; use auto for networks"
    with pytest.raises(mcc.InputError, match="model and mu are for a Channel"):
        mcc.solve(network, model="cognitive")
