import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MODELS, achieved, channels, gaussian, rayleigh

import mccbench as mcc

models, weights = st.sampled_from(MODELS), st.sampled_from([1, 1.5, 4])


def rate(channel, model, mu=1):
    best = mcc.solve(channel, model=model, mu=mu)
    assert best.status == "optimal"
    return best.sum_rate


@given(channels(), weights)
def test_cognitive_is_at_most_cooperative_and_equal_without_a_cross_link(channel, mu):
    assert rate(channel, "cognitive", mu) <= rate(channel, "cooperative", mu) * (1 + 1e-8)
    apart = replace(channel, h_cp=0 * channel.h_cp)
    assert rate(apart, "cognitive", mu) == pytest.approx(rate(apart, "cooperative", mu), rel=1e-8)


@given(channels(), models, weights)
def test_rotations_at_any_node_change_nothing(channel, model, mu):
    rng = np.random.default_rng(0)
    pt, ct, pr, cr = (np.linalg.qr(gaussian(rng, n, n)).Q for n in channel.antennas)
    turned = replace(channel, h_pp=pr @ channel.h_pp @ pt, h_cp=pr @ channel.h_cp @ ct, h_cc=cr @ channel.h_cc @ ct)
    assert rate(turned, model, mu) == pytest.approx(rate(channel, model, mu), rel=1e-8)


@given(channels(), models, st.sampled_from(["p_p", "p_c"]), st.floats(1, 10))
def test_more_power_never_lowers_the_rate(channel, model, which, factor):
    stronger = replace(channel, **{which: factor * getattr(channel, which)})
    assert rate(stronger, model) >= rate(channel, model) * (1 - 1e-8)


@given(channels(), models)
def test_noise_path_loss_and_h_pc_act_as_they_should(channel, model):
    a, b, c = channel.h_pp, channel.h_cp, channel.h_cc
    noisy = mcc.Channel(2 * a, 2 * b, c / 3, channel.p_p, channel.p_c, np.ones((len(c), a.shape[1])), 4, 1 / 9)
    faint = mcc.Channel(1e-6 * a, 1e-6 * b, 1e-6 * c, 1e12 * channel.p_p, 1e12 * channel.p_c)
    assert [rate(noisy, model), rate(faint, model)] == pytest.approx(2 * [rate(channel, model)], rel=1e-8)


def check_policy(channel, best, model, mu=1, rel=3e-8):
    q_p, q_c, n_pt = best.policy.q_p, best.policy.q_c, channel.antennas.n_pt
    spent = (q_p + q_c).diagonal().real
    assert spent[:n_pt].sum() <= channel.p_p * (1 + 1e-12)
    assert spent[n_pt:].sum() <= channel.p_c * (1 + 1e-12)
    assert min(np.linalg.eigvalsh(q_p)[0], np.linalg.eigvalsh(q_c)[0]) >= -1e-12 * spent.sum()
    if model == "cognitive":
        assert not q_c[:n_pt].any()
    rate_p, rate_c = achieved(channel, q_p, q_c)
    assert (best.policy.rate_p, best.policy.rate_c) == pytest.approx((rate_p, rate_c), abs=rel * best.sum_rate + 1e-15)
    assert mu * rate_p + rate_c == pytest.approx(best.sum_rate, rel=rel, abs=1e-15)


@given(channels(highest_db=50), models, weights, st.sampled_from([1, 0.25]))
def test_the_policy_meets_both_budgets_and_achieves_the_rate(channel, model, mu, noise):
    channel = replace(channel, noise_p=noise)
    check_policy(channel, mcc.solve(channel, model=model, mu=mu), model, mu)


@pytest.mark.parametrize("solver", ["clarabel", "scs", "alg1", "alg2", "newton"])
def test_every_solver_offers_a_policy(solver):
    channel = rayleigh(3, (3, 6, 2, 1))
    check_policy(channel, mcc.solve(channel, solver), "cooperative", rel=1e-7)


def test_equation_2_lets_the_primary_send_a_message_that_it_does_not_know():
    assert mcc.solve(mcc.paper_example()).policy.q_c[0, 0].real == pytest.approx(3.65, abs=0.005)


def water_filled(h, power):
    floors = np.sort(1 / np.maximum(np.linalg.svd(h, compute_uv=False) ** 2, 1e-300))
    level = min((power + np.cumsum(floors)) / np.arange(1, len(floors) + 1))
    return np.log2(np.maximum(level / floors, 1)).sum()


@pytest.mark.parametrize("present", list(itertools.product([0, 1], repeat=5)))
@pytest.mark.parametrize("antennas", [(2, 3, 2, 2), (1, 1, 3, 2)])
def test_every_combination_of_zero_links_and_powers(present, antennas):
    full = rayleigh(5, antennas)
    a, b, c, p_p, p_c = (on * part for on, part in zip(present, (full.h_pp, full.h_cp, full.h_cc, 4, 9), strict=True))
    channel = mcc.Channel(a, b, c, p_p, p_c)
    for solver, model, mu in itertools.product(("auto", "newton"), MODELS, (1, 2)):
        best = mcc.solve(channel, solver, model, mu)
        assert best.status == "optimal"
        check_policy(channel, best, model, mu)
        if not (b.any() and p_c):
            assert best.sum_rate == pytest.approx(mu * water_filled(a, p_p) + water_filled(c, p_c), rel=1e-8)
        elif not (c.any() or (a.any() and p_p)):
            assert best.sum_rate == pytest.approx(mu * water_filled(b, p_c), rel=1e-8)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("snr_db", [-2000, -300, -120, 120, 200, 400, 2000])
def test_far_outside_the_range_the_answer_is_right_or_says_that_it_is_not(model, snr_db):
    power = 10.0 ** (snr_db / 10)
    # With |h_cc| below |h_cp|, both transmitters serve the primary receiver.
    best, expected = mcc.solve(mcc.Channel(1, 2j, 1e-120, power, power), model=model), np.log1p(9 * power) / np.log(2)
    assert best.status != "optimal" or best.sum_rate == pytest.approx(expected, rel=1e-8)
    assert not best.sum_rate > expected * (1 + 1e-12)
    assert not best.upper_bound < expected * (1 - 1e-12)


def test_overflow_is_an_error_status():
    assert mcc.solve(mcc.Channel(1e200, 1, 1, 1e200, 1)).status == "error"
