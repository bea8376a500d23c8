"""The best linear sum rate with an error and under hardening, against closed forms, grids and local searches."""

import numpy as np
import pytest
from estimates_support import hard_estimated_network
from scipy.optimize import minimize

import mccbench as mcc
from mccbench.solvers.capacity.relaxed import relaxed_bound
from mccbench.solvers.linear.form import LinearForm
from mccbench.solvers.linear.sum_rate.proof import first_box


def best(network, **options):
    return mcc.solve(mcc.LinearSumRate(network), **options)


def assert_proved(solution, optimum):
    assert solution.status == "optimal" and solution.value == pytest.approx(optimum, rel=2e-6)
    assert solution.bound >= optimum * (1 - 1e-12)


@pytest.mark.parametrize("power", [0.1, 10, 1e6])
def test_one_user_whitens_its_own_error(power):
    h, root = np.array([1, 2j, 0.5]), np.array([[0.3, 0.2j, 0.1], [0, 0.1, 0.4j]])
    covariance = root.conj().T @ root
    sinr = (h @ np.linalg.solve(np.eye(3) / power + covariance, h.conj())).real
    assert_proved(best(mcc.Network([h], power, error_covariance=covariance)), np.log2(1 + sinr))


def test_one_user_under_hardening():
    gains = np.array([0, 0.2, 1, 3, 0.7, 2, 0.1, 1.5, 4])
    mean = np.mean(gains / (gains + 0.1 + 1 / 10))
    network = mcc.Network([np.sqrt(gains).reshape(-1, 1, 1) * 1j], 10, error=0.1, hardening=True)
    assert_proved(best(network), -np.log2(1 - mean))


@pytest.mark.parametrize("seed", range(6))
def test_two_pairs_against_a_grid_of_powers(seed):
    rng = np.random.default_rng(seed)
    gains, error, weights = rng.uniform(0, 0.2, (2, 2)) + np.eye(2), rng.uniform(0, 0.2, (2, 2)), rng.uniform(1, 2, 2)
    network = mcc.Network(np.sqrt(gains), 30, transmitters=[1, 1], senders=[[0], [1]], weights=weights, error=error)
    powers = np.stack(np.meshgrid(*[np.linspace(0, 30, 601)] * 2), axis=-1)
    signals = powers * gains.diagonal()
    on_grid = (np.log2(1 + signals / (1 + powers @ (gains + error).T - signals)) @ weights).max()
    assert_proved(best(network), on_grid)


@pytest.mark.parametrize("states", [1, 3])
def test_two_users_against_local_searches_on_the_formula(states):
    rng = np.random.default_rng(states)
    h, error = rng.normal(size=(2, states, 2, 2)) @ [1, 1j], rng.uniform(0, 0.1, (2, 2))

    def loss(parts):
        beams = parts.view(complex).reshape(states, 2, 2) * np.sqrt(20 * states) / np.linalg.norm(parts)
        heard = np.einsum("kfa,faj->fkj", h, beams)
        signals = abs(heard.mean(axis=0).diagonal()) ** 2
        everything = (abs(heard) ** 2).sum(axis=2).mean(axis=0) + error @ (abs(beams) ** 2).sum(axis=2).mean(axis=0)
        return -np.log2(1 + signals / (1 + everything - signals)).sum()

    local = -min(minimize(loss, rng.normal(size=8 * states)).fun for _ in range(2))
    assert_proved(best(mcc.Network(list(h[:, :, None]), 20, error=error, hardening=True)), local)


@pytest.mark.parametrize("states", [1, 5])
def test_hard_networks_are_proved_and_lie_in_the_first_box(states):
    for seed in range(15):
        network = hard_estimated_network(seed, 3, states)
        solution = best(network)
        assert solution.status == "optimal", (seed, solution.message)
        assert solution.value <= relaxed_bound(network.as_stack())[0] * (1 + 1e-10)
        white, beams = network.whitened(), np.concatenate(solution.policy.precoders, axis=-1)
        signals = abs((np.concatenate(white.h, axis=1) @ beams).mean(axis=0).diagonal()) ** 2
        first, sinrs = first_box(LinearForm.of(network.as_stack())), 2**solution.policy.rates - 1
        assert (signals <= first.signal * (1 + 1e-9) + 1e-20).all()
        assert (signals <= sinrs * (1 + first.interference) * (1 + 1e-9) + 1e-9).all()


def test_tones_with_an_error_get_the_best_known_and_a_relaxed_bound():
    h = np.random.default_rng(0).normal(size=(2, 2, 1, 2))
    solution = best(mcc.Network(list(h), 10, error=0.1), max_iterations=100)
    assert solution.status == "feasible" and solution.value < solution.bound
    assert "best known" in solution.message and "relaxed" in solution.message
