"""No code beats `cognitive`."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import achieved, channels, gaussian, rayleigh

import mccbench as mcc
from mccbench.solvers.paper.converse import converse_bound

KINDS = ("rayleigh", "rank_one", "identical", "cross_link", "silent_links", "no_power", "wide", "real")


def hard_channel(kind, seed):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n_pt, n_ct, n_pr, n_cr = rng.integers(1, [20, 20, 4, 4] if kind == "wide" else 5, 4)
    shapes = (n_pr, n_pt), (n_pr, n_ct), (n_cr, n_ct)
    links = [
        gaussian(rng, m, 1) @ gaussian(rng, 1, n) if kind == "rank_one" else gaussian(rng, m, n) for m, n in shapes
    ]
    snr_db = rng.uniform(-30, 50)
    powers = 10 ** (np.clip([snr_db, snr_db + rng.uniform(-20, 20)], -30, 50) / 10)
    if kind == "identical":
        links[2] = links[1]
    elif kind == "cross_link":
        links[1] *= 10 ** rng.uniform(-2, 1)
    elif kind == "silent_links":
        links = [link * (seed >> place & 1) for place, link in enumerate(links)]
    elif kind == "no_power":
        powers[seed % 2] = 0
    elif kind == "real":
        links = [link.real for link in links]
    return mcc.Channel(*links, *powers, noise_p=rng.uniform(0.5, 2), noise_c=rng.uniform(0.5, 2))


def optimum(channel):
    return mcc.solve(channel, "newton", "cognitive", tol=1e-13)


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_meets_the_cognitive_rate(kind):
    for seed in range(50):
        channel = hard_channel(kind, seed)
        best = optimum(channel)
        assert best.sum_rate <= converse_bound(channel, best.policy) <= best.sum_rate * (1 + 1e-5), seed


def test_one_antenna_each_with_a_strong_cross_link():
    """The primary's receiver hears the cognitive transmitter best, so both beam at it: log(1 + (|a| + |b|)²)."""
    channel = mcc.Channel(1j, 2, 1, 4, 9)
    assert converse_bound(channel, optimum(channel).policy) == pytest.approx(np.log2(1 + (2 + 6) ** 2), rel=1e-7)


def test_without_a_cross_link_each_has_its_own_capacity():
    channel = mcc.Channel([[3, 4]], [[0]], [[1], [2]], 2, 3)
    assert converse_bound(channel, optimum(channel).policy) == pytest.approx(np.log2(51 * 16), rel=1e-7)


def test_it_rules_out_the_cooperative_rate():
    channel = rayleigh(0, snr_db=30)
    assert converse_bound(channel, optimum(channel).policy) < 0.8 * mcc.solve(channel).sum_rate


@given(channels(-30, 50), st.integers(0, 10**6), st.floats(-8, 0))
def test_a_wrong_policy_never_gives_a_false_bound(channel, seed, log_error):
    best, rng = optimum(channel), np.random.default_rng(seed)
    spoiled = [p + 10**log_error * np.sqrt(channel.p_c) * gaussian(rng, *p.shape) for p in best.policy.precoders]
    bound = converse_bound(channel, replace(best.policy, precoders=tuple(spoiled)))
    assert bound >= sum(achieved(channel, best.policy.q_p, best.policy.q_c)) * (1 - 1e-9)
