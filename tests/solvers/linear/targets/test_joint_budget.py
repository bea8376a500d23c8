"""Rate targets under `total_power`, against closed forms, the cone program, and a protected receiver that hears all."""

import numpy as np
import pytest
from linear_support import linear_rates
from support import gaussian

import mccbench as mcc

CELLS = {"transmitters": [2, 1, 5], "senders": [[0, 1], [1, 2], [2]], "noise": [1, 2, 0.5]}
OTHER_LIMITS = [{}, {"power": [3, np.inf, 4]}, {"antenna_power": 1.5}, {"power": 4, "antenna_power": 2}]
PROBLEMS = [lambda network: mcc.MaxMin(network, [1, 2, 1]), lambda network: mcc.MinPower(network, edge=0.97)]


@pytest.mark.parametrize("solver", ["auto", "fixed_point", "clarabel", "scs"])
def test_isolated_pairs_share_the_total(solver):
    # With the gains 1 and 4, the SINR γ for both takes the power 1.25·γ.
    pairs = mcc.Network.from_gains(np.diag([1, 4]), total_power=10)
    fair, least = mcc.solve(mcc.MaxMin(pairs), solver), mcc.solve(mcc.MinPower(pairs, sinr=4), solver)
    assert (fair.status, least.status) == ("optimal", "optimal")
    assert (fair.value, least.value) == pytest.approx((np.log2(9), 5), rel=1e-7)
    assert fair.prices == pytest.approx([0.8 / 9 / np.log(2)], rel=1e-5)
    assert least.prices == pytest.approx([0], abs=1e-6)
    assert mcc.MinPower(pairs, edge=1).sinr == pytest.approx([8, 8])
    refuted = mcc.solve(mcc.MinPower(pairs, sinr=12.04), solver)
    assert refuted.status == "infeasible"
    assert "the limits to grow at least 50." in refuted.message


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize(("total", "sinr"), [(0, 0), (2.5, 2), (100, 4), (np.inf, 4)])
def test_the_tighter_of_the_total_and_the_budgets_decides(solver, total, sinr):
    pairs = mcc.Network.from_gains(np.diag([1, 4]), 4, total_power=total)
    found = mcc.solve(mcc.MaxMin(pairs), solver)
    assert (found.status, found.value) == ("optimal", pytest.approx(np.log2(1 + sinr), rel=1e-7))
    assert mcc.solve(mcc.MinPower(pairs, sinr=3), solver).status == ("optimal" if sinr > 3 else "infeasible")


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("limits", OTHER_LIMITS)
def test_a_protected_receiver_that_hears_every_antenna_is_the_same_and_the_cone_program_agrees(kind, limits):
    rng = np.random.default_rng(0)
    h, totals = gaussian(rng, 16, 3, 8), np.linspace(1, 12, 16)
    protect = [(gaussian(rng, 16, 1, 8), np.tile([0, 0.3], 8))]
    problem = kind(mcc.NetworkStack(h, **CELLS, **limits, protect=protect, total_power=totals))
    hears_all = (np.tile(np.eye(8), (16, 1, 1)), totals)
    twin = kind(mcc.NetworkStack(h, **CELLS, **{"antenna_power": 1e3} | limits, protect=[*protect, hears_all]))
    found, expected = (mcc.solve_networks(each, policies=True) for each in (problem, twin))
    assert set(found.status) == set(expected.status) == {"optimal"}
    assert found.value == pytest.approx(expected.value, rel=3e-8)
    assert mcc.solve_networks(problem).value == pytest.approx(found.value, rel=1e-12)
    assert found.prices[:, -1] == pytest.approx(expected.prices[:, -1], rel=1e-3, abs=1e-5)
    assert (np.linalg.norm(np.concatenate(found.policy.precoders, 2), axis=(1, 2)) ** 2 <= totals * (1 + 1e-12)).all()
    reference = mcc.solve(problem[7], "clarabel")
    assert (reference.status, reference.value) == ("optimal", pytest.approx(found.value[7], rel=5e-7))


@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_fixed_point_takes_a_total_as_its_one_budget(kind):
    problem = kind(mcc.Network(gaussian(np.random.default_rng(1), 3, 8), **CELLS, total_power=6))
    found = mcc.solve(problem, "fixed_point")
    assert (found.status, found.value) == ("optimal", pytest.approx(mcc.solve(problem).value, rel=1e-8))


def test_a_precoding_is_topped_up_to_its_targets_but_never_beyond_the_total():
    pairs = mcc.Network.from_gains(np.diag([1, 4]), total_power=10)
    beams = np.diag([2, 1])
    assert linear_rates(pairs, beams) == pytest.approx(np.log2([5, 5]))
    short = mcc.evaluate(mcc.MinPower(pairs, sinr=4), mcc.Precoding(beams * (1 - 1e-7)))
    assert (short.feasible, short.value) == (True, pytest.approx(5, rel=1e-12))
    over = mcc.evaluate(mcc.MinPower(pairs, sinr=4), mcc.Precoding(2 * beams))
    assert (over.feasible, over.load) == (False, pytest.approx(2))
    assert "all antennas together" in over.message
