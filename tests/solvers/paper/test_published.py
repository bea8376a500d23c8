import numpy as np
import pytest
from scipy import linalg, optimize
from support import CYCLING, links, paper_objective, rayleigh

import mccbench as mcc


def algorithm_1(channel, iterations):
    """The paper's five steps, literally and in its own scaling. Yields the α of each water-fill."""
    n_pt, n_ct, n_pr, n_cr = channel.antennas
    alpha, s1, s2 = 1.0, np.zeros((n_pr, n_pr)), np.zeros((n_cr, n_cr))
    for _ in range(iterations):
        yield alpha
        g = np.hstack([channel.h_pp, channel.h_cp / np.sqrt(alpha)])
        k = np.hstack([np.zeros((n_cr, n_pt)), channel.h_cc / np.sqrt(alpha)])
        modes = [
            np.linalg.eigh(own @ linalg.inv(np.eye(n_pt + n_ct) + other.conj().T @ s @ other) @ own.conj().T)
            for own, other, s in ((g, k, s2), (k, g, s1))
        ]
        budget = channel.p_p + alpha * channel.p_c
        floors = [1 / np.maximum(gains, 1e-12) for gains, _ in modes]
        every = np.sort(np.concatenate(floors))
        level = min((budget + np.cumsum(every)) / np.arange(1, len(every) + 1))
        s1, s2 = (v * np.maximum(level - floor, 0) @ v.conj().T for (_, v), floor in zip(modes, floors, strict=True))

        def objective(log_beta, s1=s1, s2=s2, budget=budget):
            gamma = (channel.p_p + np.exp(log_beta) * channel.p_c) / budget
            return paper_objective(channel, np.exp(log_beta), gamma * s1, gamma * s2)

        alpha = np.exp(optimize.minimize_scalar(objective, bounds=(-9, 9), options={"xatol": 1e-10}).x)
        s1, s2 = ((channel.p_p + alpha * channel.p_c) / budget * s for s in (s1, s2))


@pytest.mark.parametrize("channel", [CYCLING, rayleigh(0), rayleigh(1, (3, 5, 2, 1), 0, 5), rayleigh(2, (9, 9, 9, 9))])
def test_alg1_follows_a_literal_reading_of_the_paper(channel):
    alphas = [step.alpha for step in mcc.solve(channel, "alg1", max_iterations=4, trace=True, tol=1e-13).trace]
    assert alphas == pytest.approx(list(algorithm_1(channel, 4)), rel=1e-5)


def test_the_first_iterates_on_the_papers_example():
    trace = mcc.solve(mcc.paper_example(), "alg1", trace=True).trace
    assert [step.alpha for step in trace[:3]] == pytest.approx([1, 2.104042, 2.090540], abs=1e-6)
    assert trace[0].objective == pytest.approx(5.4485, abs=1e-4)  # above the capacity, and so never reported
    assert all(step.sum_rate <= 5.2867189 <= step.upper_bound + 1e-7 for step in trace)


def test_alg2_takes_one_newton_step_in_log_alpha():
    channel = mcc.paper_example()
    first = mcc.solve(channel, "alg2", max_iterations=1)

    def f(log_alpha):
        gamma = (1 + np.exp(log_alpha)) / (1 + first.alpha)
        return paper_objective(channel, np.exp(log_alpha), gamma * first.s1, gamma * first.s2)

    h = 1e-4
    assert np.log(first.alpha) == pytest.approx(-h / 2 * (f(h) - f(-h)) / (f(h) - 2 * f(0) + f(-h)), rel=1e-5)


@pytest.mark.parametrize("solver", ["alg1", "alg2"])
def test_iteration_counts_and_settings(solver):
    example = mcc.paper_example()
    assert mcc.solve(example, solver, tol=1e-6).iterations == 6
    far = mcc.solve(example, solver, alpha0=100, trace=True)
    assert (far.trace[0].alpha, far.sum_rate) == (100, pytest.approx(5.286718874, rel=1e-8))
    cut = mcc.solve(example, solver, max_iterations=2)
    assert (cut.status, cut.iterations) == ("not_converged", 2)
    assert mcc.solve(example, solver, model="cognitive").status == "unsupported"
    assert mcc.solve(example, solver, mu=2).status == "unsupported"


@pytest.mark.parametrize("solver", ["alg1", "alg2"])
@pytest.mark.parametrize(
    ("channel", "optimum"), [(CYCLING, 0.311857435), (mcc.Channel(0.5, 0.5, 2, 0.1, 0.1), 0.52333001)]
)
def test_a_cycle_is_reported_with_bounds_that_still_hold(solver, channel, optimum):
    stuck = mcc.solve(channel, solver)
    assert stuck.status == "not_converged"
    assert stuck.sum_rate < optimum < stuck.upper_bound
    assert mcc.solve(channel).sum_rate == pytest.approx(optimum, rel=1e-8)


def test_the_cycle_of_alg1():
    alphas = [step.alpha for step in mcc.solve(CYCLING, "alg1", trace=True).trace]
    assert sorted(alphas[-2:]) == pytest.approx([0.5, 4.07], abs=0.01)


def test_the_algorithms_are_not_repaired():
    failed = mcc.solve_batch(*links(0, (1, 1, 2, 2), 2000), 0.1, 0.1, solver="alg1").status != "optimal"
    assert 0.25 < failed.mean() < 0.36
