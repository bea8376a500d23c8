"""The form, the inequality and its kernel, against the textbook's inverse and against differences."""

import numpy as np
import pytest
from linear_support import hard_linear_networks, signals_and_interference
from support import gaussian, spent

import mccbench as mcc
from mccbench.solvers.lanes.language import as_plain_python
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.linear.form import LinearForm
from mccbench.solvers.linear.inequality import admissible, needs_at
from mccbench.solvers.linear.needs import add_curvature, copy_form, evaluate, load, new_needs


def form_and_point(seed):
    stack = hard_linear_networks(seed, 1, most_users=5)
    form = LinearForm.of(stack)
    return stack[0], form, admissible(form, np.random.default_rng(seed).uniform(0.1, 1, (1, form.layout.variables)))


def evaluated(form, x):
    needs = new_needs(Memory(1), form.layout, 1)
    copy_form(needs, form)
    with as_plain_python():
        load(needs, 0)
        evaluate(needs, x)
    return needs


def test_the_need_is_the_textbooks_inverse():
    rng = np.random.default_rng(0)
    h, g, x = gaussian(rng, 3, 8), gaussian(rng, 1, 8), rng.uniform(0.1, 1, 6)
    network = mcc.Network(h, [2, 3], [6, 2], senders=[[0], [0, 1], [1]], protect=[(g, 0.5)], noise=2)
    found = needs_at(LinearForm.of(mcc.NetworkStack.of(network)), x[None]).values[0]
    limits = np.diag(np.repeat(x[3:5] / [2, 3], [6, 2])) + x[5] * g.conj().T @ g / 0.5
    for user, own in enumerate(network.knows):
        others = np.delete(h * np.sqrt(x[:3, None] / 2), user, axis=0)
        inverse = np.linalg.inv((limits + others.conj().T @ others)[np.ix_(own, own)])
        assert found[user] == pytest.approx(2 / (h[user, own] @ inverse @ h[user, own].conj()).real, rel=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_the_beams_keep_nulls_and_senders_and_meet_the_inequality_with_equality(seed):
    network, form, x = form_and_point(seed)
    needs = needs_at(form, x)
    beams = form.precoders(needs.beams)[0]
    signals, interference = signals_and_interference(network, beams)
    used, is_null = spent(network, [beams]), network.limits == 0
    assert signals == pytest.approx(form.audible[0].astype(float), abs=1e-9)
    assert not beams[~network.knows.T].any()
    assert (used[is_null] <= 1e-24 * (np.abs(beams) ** 2).sum()).all()
    cost = x[0] @ np.concatenate([interference, used / np.where(is_null, np.inf, network.limits)])
    assert needs.values.sum() == pytest.approx(cost, rel=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_the_kernel_agrees_with_numpy_and_with_differences(seed):
    _, form, x = form_and_point(seed)
    needs, expected = evaluated(form, x[0]), needs_at(form, x)
    assert needs.values == pytest.approx(expected.values[0], rel=1e-11, abs=0)
    assert np.abs(needs.beams - expected.beams[0]).max() <= 1e-8 * np.abs(expected.beams).max()
    assert (needs.in_use == np.concatenate([form.audible[0], form.in_use[0]])).all()

    weights = 1 / np.where(needs.values > 0, needs.values, 1)
    curvature = np.zeros((len(x[0]), len(x[0])))
    with as_plain_python():
        add_curvature(needs, weights, curvature)
    step = 1e-5 * x[0] * np.random.default_rng(seed).normal(size=x.size)
    above, below = evaluated(form, x[0] + step), evaluated(form, x[0] - step)
    assert weights @ needs.slopes @ step == pytest.approx(weights @ (above.values - below.values) / 2, abs=1e-12)
    symmetric = curvature + np.tril(curvature, -1).T
    assert symmetric @ step == pytest.approx(weights @ (below.slopes - above.slopes) / 2, abs=1e-11)


def test_the_need_keeps_its_digits_at_an_sinr_of_110_db():
    # Two users at an angle: n_0 = λ(λ + q_1|h_1|²) / (λ|h_0|² + q_1·|det H|²).
    h = 3e5 * np.array([[1, 0], [0.6, 0.8j]])
    form, x = LinearForm.of(mcc.NetworkStack(h[None], 1)), np.array([0.5, 0.5, 1])
    expected = (1 + 0.5 * 9e10) / (9e10 + 0.5 * (0.8 * 9e10) ** 2)
    assert evaluated(form, x).values[0] == pytest.approx(expected, rel=1e-13, abs=0)
    assert needs_at(form, x[None]).values[0, 0] == pytest.approx(expected, rel=1e-13, abs=0)
    assert needs_at(form, x[None], np.array([0])).values[0, 0] == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("seed", range(40))
def test_a_table_of_points_gets_the_needs_that_lapack_gives_and_an_overflow_costs_only_its_own(seed):
    form, draws = LinearForm.of(hard_linear_networks(seed, 3, most_users=5)), np.array([2, 0, 2, 1, 0])
    x = admissible(form, np.random.default_rng(seed).uniform(0.1, 1, (5, form.layout.variables)), draws)
    expected = needs_at(form.take(draws), x).values
    x[-1] = np.inf
    found = needs_at(form, x, draws).values
    assert found[:-1] == pytest.approx(expected[:-1], rel=1e-11, abs=0)
    assert np.isnan(found[-1, form.audible[0]]).all()
