"""The cone programs with an error and under hardening, and `auto` against them."""

import numpy as np
import pytest
from estimates_support import hard_estimated_network

import mccbench as mcc


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_one_user_in_closed_form(solver):
    gains = np.array([0.2, 1, 3])
    sinr = 1 / (1 - np.mean(gains / (gains + 0.1 + 1 / 10))) - 1
    network = mcc.Network([np.sqrt(gains).reshape(-1, 1, 1) * 1j], 10, error=0.1, hardening=True)
    solution = mcc.solve(mcc.MaxMin(network), solver)
    assert solution.status == "optimal" and solution.value == pytest.approx(np.log2(1 + sinr), rel=1e-6)


@pytest.mark.parametrize("states", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_auto_agrees(seed, states):
    network = hard_estimated_network(seed, 3, states)
    fairest = mcc.MaxMin(network)
    for problem in (fairest, mcc.MinPower(network, rates=0.8 * mcc.solve(fairest).value)):
        ours, truth = mcc.solve(problem), mcc.solve(problem, "clarabel")
        assert ours.status == truth.status == "optimal"
        assert ours.value == pytest.approx(truth.value, rel=1e-6)


def test_the_states_count_towards_the_size():
    solution = mcc.solve(mcc.MaxMin(mcc.Network(list(np.ones((2, 501, 1, 2))), 1, hardening=True)), "clarabel")
    assert solution.status == "unsupported" and "at most 2,000 entries" in solution.message
