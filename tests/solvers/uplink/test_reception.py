"""Scoring users' own uplink precoders."""

import numpy as np
import pytest
from support import gaussian
from uplink_support import textbook_rates

import mccbench as mcc

SIZES, BUDGETS = (2, 1, 3), (4.0, 2.0, 9.0)


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    return mcc.Uplink(
        mcc.Network([gaussian(rng, 2, size, 8) for size in SIZES], 1, weights=[1, 3, 2], noise=2), BUDGETS
    )


@pytest.fixture
def precoders():
    """Two streams each, at the whole budget."""
    rng = np.random.default_rng(1)
    drawn = [gaussian(rng, 2, size, 2) for size in SIZES]
    return [v * np.sqrt(2 * budget) / np.linalg.norm(v) for v, budget in zip(drawn, BUDGETS, strict=True)]


@pytest.mark.parametrize(
    ("keywords", "order"),
    [
        ({}, None),
        ({"coding": "sic"}, (0, 2, 1)),
        ({"coding": "dpc"}, (0, 2, 1)),
        ({"coding": "sic", "order": [1, 0, 2]}, (1, 0, 2)),
        ({"order": [1, 0, 2]}, (1, 0, 2)),
    ],
)
def test_rates_are_the_textbooks(problem, precoders, keywords, order):
    rates = textbook_rates(problem.network, precoders, order)
    for given in ({"precoders": precoders}, {"covariances": [v @ v.conj().mT for v in precoders]}):
        score = mcc.evaluate(problem, mcc.Precoding(**given, **keywords))
        np.testing.assert_allclose(score.policy.rates, rates, rtol=1e-10)
        assert (score.status, score.policy.order, score.load) == ("feasible", order, pytest.approx(1))
        assert score.share == pytest.approx(rates @ [1, 3, 2] / mcc.solve(problem).value)


def test_the_optimum_scores_as_optimal(problem):
    policy = mcc.solve(problem).policy
    assert mcc.evaluate(problem, mcc.Precoding(policy.precoders, coding="sic", order=policy.order)).status == "optimal"


@pytest.mark.parametrize("factor", [2, 1e200])
def test_only_the_user_over_its_budget_is_scaled(problem, precoders, factor):
    score = mcc.evaluate(problem, mcc.Precoding([precoders[0], factor * precoders[1], precoders[2]]))
    assert score.status == "inaccurate" and score.message.startswith("user 1 is over its limit")
    assert score.load == pytest.approx(factor * factor)
    np.testing.assert_allclose(score.policy.rates, textbook_rates(problem.network, precoders), rtol=1e-10)


def test_a_user_with_no_budget_is_silenced(problem, precoders):
    score = mcc.evaluate(mcc.Uplink(problem.network, [4, 0, 9]), mcc.Precoding(precoders))
    assert not score.feasible and score.policy.rates[1] == 0


def test_downlink_precoders_are_refused(problem):
    with pytest.raises(mcc.InputError, match=r"user 0 has shape \(2, 8, 1\), but needs .*\(2, 2, any\)"):
        mcc.evaluate(problem, mcc.Precoding(np.ones((3, 2, 8, 1))))


def test_powers_and_an_order_for_each_draw():
    problem = mcc.Uplink(mcc.NetworkStack(np.ones((3, 2, 1)), 1), [1, 2])
    precoding = mcc.Precoding(powers=[[1, 2], [1, 2], [1, np.nan]], coding="sic", order=[[0, 1], [1, 0], [0, 1]])
    score = mcc.evaluate(problem, precoding)
    np.testing.assert_allclose(score.policy.rates[:2], np.log2([[4 / 3, 3], [2, 2]]))
    assert score.status.tolist() == ["optimal", "optimal", "error"]


def test_a_plug_in_gets_the_budgets_and_is_scored(problem):
    @mcc.network_solver(problems=["uplink"])
    def isotropic(network, options):
        sizes, tones = network.rx_antennas, network.h[0].shape[:-2]
        spread = [
            np.sqrt(power / size) * np.eye(size) for power, size in zip(options.problem.power, sizes, strict=True)
        ]
        return mcc.Precoding([np.broadcast_to(v, (*tones, *v.shape)) for v in spread], coding="sic")

    found = mcc.solve(problem, isotropic)
    rates = textbook_rates(
        problem.network, isotropic(problem.network, mcc.Options().copy(problem)).precoders, (0, 2, 1)
    )
    assert found.status == "feasible" and found.value == pytest.approx(rates @ [1, 3, 2])
    mcc.check_solver(isotropic, min_share=0.8)
