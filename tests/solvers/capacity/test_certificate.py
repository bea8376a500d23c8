import ast
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from support import MODELS, ROOT, channels, gaussian, hard_networks, paper_objective, rayleigh

import mccbench as mcc
from mccbench.solvers.capacity.judge import find_verdict
from mccbench.solvers.engine.normal_form import NormalForm


def answering(alpha, s1, s2):
    return lambda channel, options: mcc.Answer(alpha, s1, s2)


def random_answer(channel, seed, alpha):
    rng = np.random.default_rng(seed)
    roots = [gaussian(rng, n, rng.integers(1, n + 1)) for n in channel.antennas[2:]]
    scale = (channel.p_p + alpha * channel.p_c) / sum(np.linalg.norm(root) ** 2 for root in roots)
    return [scale * root @ root.conj().T for root in roots]


@given(channels(), st.sampled_from(MODELS), st.sampled_from([1, 2.5]), st.integers(0, 99), st.floats(-5, 5))
def test_any_answer_brackets_the_optimum(channel, model, mu, seed, log_alpha):
    alpha = np.exp(log_alpha)
    best = mcc.solve(channel, model=model, mu=mu)
    guess = mcc.solve(channel, answering(alpha, *random_answer(channel, seed, alpha)), model, mu)
    assert guess.sum_rate <= best.upper_bound
    assert guess.upper_bound >= best.sum_rate


@given(channels(-10, 20), st.integers(0, 99))
def test_the_lower_bound_is_the_minimum_of_the_papers_objective(channel, seed):
    s1, s2 = random_answer(channel, seed, 1.0)

    def objective(log_alpha):
        gamma = (channel.p_p + np.exp(log_alpha) * channel.p_c) / (channel.p_p + channel.p_c)
        return paper_objective(channel, np.exp(log_alpha), gamma * s1, gamma * s2)

    expected = optimize.minimize_scalar(objective, bounds=(-14, 14), options={"xatol": 1e-9}).fun
    assert mcc.solve(channel, answering(1.0, s1, s2)).sum_rate == pytest.approx(expected, rel=1e-9)


def test_the_upper_bound_in_closed_form():
    # Two separate links of gains 4 and 1 with one unit of power each: the gradients are 4/5 and 1/2.
    found = mcc.solve(mcc.Channel(2, 0, 1, 1, 1), answering(1.0, 1.0, 1.0))
    assert found.upper_bound == pytest.approx((np.log(10) + 2 * 4 / 5 - (4 / 5 + 1 / 2)) / np.log(2), rel=1e-12)


def test_overspending_buys_nothing_and_is_shown():
    best = mcc.solve(rayleigh(0))
    greedy = mcc.solve(rayleigh(0), answering(best.alpha, 1.01 * best.s1, 1.01 * best.s2))
    assert greedy.status == "inaccurate"
    assert "overspends" in greedy.message
    assert greedy.sum_rate <= best.upper_bound


def test_negative_eigenvalues_cannot_hide_power():
    cheat = mcc.solve(mcc.paper_example(), answering(1.0, np.diag([105.0, -100.0]), np.diag([2.5, 2.5])))
    assert not cheat.feasible
    assert cheat.sum_rate < 5.286719


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (mcc.Answer(1.0, np.full((2, 2), np.nan), np.eye(2)), "NaN or infinity in s1"),
        (mcc.Answer(np.nan, np.eye(2), np.eye(2)), "alpha = nan"),
        (mcc.Answer(-1.0, np.eye(2), np.eye(2)), "alpha = -1"),
        (mcc.Answer(1.0, np.eye(2), np.eye(3)), "s2 of shape (3, 3)"),
        (mcc.Answer(1.0, np.eye(2), "text"), "ValueError"),
        (mcc.Answer(1.0, np.eye(2), np.eye(2), iterations=-3), "iterations = -3"),
        (5.28, "float, not an mccbench.Answer"),
    ],
)
def test_what_is_no_answer_is_an_error(answer, cause):
    found = mcc.solve(mcc.paper_example(), lambda channel, options: answer)
    assert (found.status, np.isnan(found.sum_rate), np.isnan(found.policy.rate_p)) == ("error", True, True)
    assert cause in found.message


def test_no_power_certifies_no_rate():
    found = mcc.solve(mcc.paper_example(), answering(1.0, np.zeros((2, 2)), np.zeros((2, 2))))
    assert (found.status, found.sum_rate) == ("inaccurate", 0)


def test_the_numpy_certificate_shares_no_code_with_the_kernels():
    for name in ("capacity/certificate", "uplink/certificate", "engine/normal_form"):
        tree = ast.parse((ROOT / f"solvers/{name}.py").read_text(encoding="utf-8"))
        imports = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
        others = [line for line in imports if "engine.normal_form" not in line]
        assert not [line for line in others if any(word in line for word in ("engine", "lanes", "compiled", "judge"))]


@pytest.mark.parametrize("seed", range(30))
def test_the_two_judges_agree_on_any_answer(seed):
    stack, rng = hard_networks(seed, 5), np.random.default_rng(seed)
    form = NormalForm.of(stack)
    roots = [gaussian(rng, 5, stack.tones, size, size) for size in form.layout.receive]
    covariances = form.layout.pack([root @ root.conj().swapaxes(2, 3) - 0.05 * np.eye(root.shape[3]) for root in roots])
    prices = rng.uniform(0.01, 1, form.limits.shape)
    ours, plain = (find_verdict(form, prices, covariances, compiled) for compiled in (True, False))
    np.testing.assert_allclose(ours.bounds[:2], plain.bounds[:2], rtol=1e-8)
    np.testing.assert_allclose(ours.covariances, plain.covariances, atol=1e-13)
    best = mcc.solve_networks(stack)
    assert (plain.bounds.lower <= best.upper_bound).all()
    assert (plain.bounds.upper >= best.sum_rate).all()


def test_a_solver_cannot_touch_its_judge():
    def vandal(problem, options):
        links = problem.h if isinstance(problem, mcc.Network) else (problem.h_pp, problem.h_cp, problem.h_cc)
        for link in links:
            link.setflags(write=True)
            link *= 3
        options.extra["nested"]["list"].clear()
        vars(options)["tol"] = 0.9
        best = mcc.solve(problem)
        if isinstance(problem, mcc.Network):
            return mcc.Precoding(best.policy.precoders, coding="dpc", order=best.policy.order)
        return mcc.Answer(best.alpha, best.s1, best.s2)

    channel, nested = rayleigh(0, snr_db=0), {"list": [1]}
    truth = mcc.solve(channel)
    for problem, solver in ((channel, vandal), (channel.network(), mcc.network_solver(partial(vandal)))):
        found = mcc.solve(problem, solver, nested=nested)
        assert found.status in ("inaccurate", "feasible")
        assert found.sum_rate < truth.sum_rate == mcc.solve(channel).sum_rate
        assert nested == {"list": [1]}
