import itertools

import numpy as np
import pytest
from scipy import optimize
from support import MODELS, SHARED, achieved, known, needs_shared, rayleigh

import mccbench as mcc

ACCURACY = {"cooperative": 1e-7, "cognitive": 5e-7}


@pytest.mark.parametrize("solver", ["clarabel", "scs", "textbook", "newton", "auto"])
def test_closed_forms_in_both_models(solver):
    mcc.check_solver(solver, MODELS, tol=1e-6 if solver == "textbook" else 1e-7)


@pytest.mark.parametrize("solver", ["alg1", "alg2"])
def test_closed_forms_for_the_published_algorithms(solver):
    mcc.check_solver(solver, tol=1e-7)


def test_conformance_names_what_was_missed():
    def even(channel, options):
        _, _, n_pr, n_cr = channel.antennas
        power = (channel.p_p + channel.p_c) / (n_pr + n_cr)
        return mcc.Answer(1.0, power * np.eye(n_pr), power * np.eye(n_cr))

    with pytest.raises(AssertionError, match=r"the paper's example.*optimum is 5\.286718874"):
        mcc.check_solver(even)


@pytest.mark.parametrize(("model", "alpha"), [("cooperative", 2.090533), ("cognitive", 3.766383)])
def test_alpha_of_the_papers_example(model, alpha):
    assert mcc.solve(mcc.paper_example(), model=model, tol=1e-11).alpha == pytest.approx(alpha, abs=1e-6)


@pytest.mark.parametrize("solver", ["auto", "newton", "clarabel", "scs"])
def test_independent_known_values(solver):
    for case, model in itertools.product(known("channels")["cases"], MODELS):
        parts = {k: np.array(v, object).astype(complex) if k[0] == "h" else v for k, v in case["channel"].items()}
        best = mcc.solve(mcc.Channel(**parts), solver, model, case["mu"])
        assert (best.status, best.sum_rate) == ("optimal", pytest.approx(case[model], rel=1e-7)), case["name"]


@needs_shared
@pytest.mark.parametrize("model", MODELS)
def test_measured_channels(model):
    stack = mcc.load_channels(SHARED / "channels/measured_wifi.npz")
    expected = known("channels")["measured_wifi_mean"][model]
    assert np.mean([mcc.solve(channel, model=model).sum_rate for channel in stack]) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("snr_db", [-30, 10, 60])
def test_references_agree_with_newton_over_the_range(solver, model, snr_db):
    real = mcc.Channel(*(h.real for h in vars(rayleigh(2)).values() if np.ndim(h)), *2 * [10 ** (snr_db / 10)])
    for channel in (rayleigh(0, snr_db=snr_db), rayleigh(1, (3, 1, 1, 2), snr_db), real):
        expected = mcc.solve(channel, "newton", model, tol=1e-10).sum_rate
        assert mcc.solve(channel, solver, model).sum_rate == pytest.approx(expected, rel=ACCURACY[model])


@pytest.mark.parametrize(("solver", "options"), [("textbook", {}), ("clarabel", {"search": "golden"})])
def test_golden_section_takes_31_solves(solver, options):
    best = mcc.solve(mcc.paper_example(), solver, **options)
    assert (best.iterations, best.sum_rate) == (31, pytest.approx(5.286718874, rel=1e-7))
    assert best.inner_iterations > best.iterations
    assert best.setup_seconds > 0


def test_the_textbook_solver_is_caught_out_at_high_snr():
    assert mcc.solve(rayleigh(0, snr_db=60), "textbook").status in ("inaccurate", "error")


@pytest.mark.parametrize(("seed", "snr_db", "mu"), list(itertools.product(range(4), (-10, 10, 30), (1, 2))))
def test_cognitive_single_antennas_against_a_search_over_the_power_split(seed, snr_db, mu):
    channel = rayleigh(seed, (1, 1, 1, 1), snr_db)
    a, b, c = (abs(h.item()) for h in (channel.h_pp, channel.h_cp, channel.h_cc))

    def loss(own):
        signal = (a * np.sqrt(channel.p_p) + b * np.sqrt(channel.p_c - own)) ** 2
        return -mu * np.log2(1 + signal / (1 + b**2 * own)) - np.log2(1 + c**2 * own)

    grid = np.linspace(0, channel.p_c, 20_001)
    k = np.argmin(loss(grid))
    near = optimize.minimize_scalar(loss, bounds=grid[[max(k - 1, 0), min(k + 1, 20_000)]], options={"xatol": 1e-13})
    expected = -min(near.fun, loss(grid[k]))
    assert mcc.solve(channel, model="cognitive", mu=mu).sum_rate == pytest.approx(expected, rel=2e-8)


@pytest.mark.parametrize(("seed", "mu"), [(0, 1), (1, 1.5), (2, 3)])
def test_cognitive_against_a_multi_start_search_over_achievable_policies(seed, mu):
    channel, rng = rayleigh(seed, snr_db=7), np.random.default_rng(seed)

    def loss(x):
        streams = x.view(complex).reshape(4, 4).copy()
        streams[:2, 2:] = 0  # the primary does not know the cognitive message
        streams[:2] *= np.sqrt(channel.p_p) / np.linalg.norm(streams[:2])
        streams[2:] *= np.sqrt(channel.p_c) / np.linalg.norm(streams[2:])
        rate_p, rate_c = achieved(channel, *(part @ part.conj().T for part in np.hsplit(streams, 2)))
        return -mu * rate_p - rate_c

    searched = max(-optimize.minimize(loss, rng.normal(size=32), tol=1e-7).fun for _ in range(4))
    best = mcc.solve(channel, model="cognitive", mu=mu)
    assert searched <= best.upper_bound
    assert searched == pytest.approx(best.sum_rate, rel=1e-7)
