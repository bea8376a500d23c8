"""With an error or under hardening no capacity is known, and a precoder is scored against a relaxed bound."""

import numpy as np
import pytest

import mccbench as mcc
from mccbench.region import trace_region
from mccbench.solvers.capacity.relaxed import relaxed_bound

LINKS = np.array([[1, 0.5j], [0.2, 2]])
UNCERTAIN = [{"error": 0.1}, {"error_covariance": np.ones((2, 2))}, {"hardening": True}]


@pytest.mark.parametrize("keywords", UNCERTAIN)
@pytest.mark.parametrize("solver", ["auto", "newton", "iwf", "clarabel", "scs"])
def test_no_solver_gives_a_capacity(solver, keywords):
    network = mcc.Network(LINKS, 10, **keywords)
    with pytest.raises(mcc.InputError, match=r"capacity is not known.*LinearSumRate, MaxMin or MinPower"):
        mcc.solve(network, solver)
    with pytest.raises(mcc.InputError, match="capacity is not known"):
        mcc.solve_networks(network.as_stack(), solver)
    with pytest.raises(mcc.InputError, match="neither is the rate region"):
        trace_region(network, "network", solver=solver)


@pytest.mark.parametrize("limits", [{"power": 100}, {"antenna_power": 50}, {"total_power": 100}])
@pytest.mark.parametrize("error", [{"error": 0.3}, {"error_covariance": 0.3 * np.eye(2)}])
def test_the_bound_has_the_ceiling_that_the_error_sets(limits, error):
    stack = mcc.Network([[1, 1j]], noise=2, **limits, **error).as_stack()
    assert relaxed_bound(stack)[0] == pytest.approx(np.log2(1 + 200 / (2 + 0.3 * 100)), rel=1e-6)


def test_a_precoder_is_scored_for_any_antennas_and_tones():
    rng = np.random.default_rng(0)
    network = mcc.Network(list(rng.normal(size=(2, 3, 2, 4))), 100, error=rng.uniform(0.1, 0.2, (2, 4)))
    score = mcc.evaluate(network, mcc.Precoding(mcc.solve(network.as_if_known(), "wmmse").policy.precoders))
    assert score.status == "feasible"
    assert "relaxed bound" in score.message
    assert score.value < score.bound < 0.8 * mcc.solve(network.as_if_known()).value
