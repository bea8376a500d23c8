"""The best linear sum rate, against closed forms, published values, grids and local searches."""

import re
import threading

import numpy as np
import pytest
from linear_support import hard_linear_networks, linear_rates
from scipy.optimize import minimize
from support import SHARED, needs_shared, seeded_gaussian, spent

import mccbench as mcc
from mccbench.solvers.core.solver import this_worker
from mccbench.solvers.lanes.workspaces import forget_workspaces
from mccbench.solvers.linear import branch_and_bound
from mccbench.solvers.linear.sum_rate import search

KNOWN = {known.name: known for known in mcc.LinearSumRate.known_optima()}


def best(network, **options):
    return mcc.solve(mcc.LinearSumRate(network), **options)


def all_best(stack, **options):
    return mcc.solve_networks(mcc.LinearSumRate(stack), threads=1, **options)


def by_general_search(network):
    """A protected receiver that hears nothing keeps a network from the search over powers."""
    return best(network.changed(protect=(*network.protect, (np.zeros((1, network.tx_antennas), complex), 1.0))))


def assert_achieved(network, solution):
    beams = np.concatenate(solution.policy.precoders, axis=1)
    assert linear_rates(network, beams) @ network.weights == pytest.approx(solution.value, rel=1e-10, abs=1e-20)
    assert not beams[~network.knows.T].any()
    assert (
        spent(network, solution.policy.precoders) <= network.limits * (1 + 1e-9) + 1e-20 * abs(beams).max() ** 2
    ).all()


@pytest.mark.parametrize("name", KNOWN)
def test_known_optima(name):
    _, problem, optimum = KNOWN[name]
    for solution in (mcc.solve(problem), by_general_search(problem.network)):
        assert solution.status == "optimal" and solution.value == pytest.approx(optimum, rel=1e-6)
        assert solution.value <= optimum * (1 + 1e-12) and solution.bound >= optimum * (1 - 1e-12)


def test_a_weighted_optimum_with_a_power_inside_its_range():
    gains = [
        [0.431, 2e-4, 0.2605, 0.0039],
        [2e-4, 0.3018, 8e-4, 0.0054],
        [0.0129, 5e-4, 0.4266, 0.1007],
        [0.0011, 0.0031, 0.0099, 0.0634],
    ]
    network = mcc.Network.from_gains(np.transpose(gains), [0.7, 0.8, 0.9, 1], 1e-4, np.array([1, 1, 2, 2]) / 6)
    for solution in (best(network), by_general_search(network)):
        assert solution.status == "optimal" and solution.value == pytest.approx(4.6559909, rel=1e-6)
        assert_achieved(network, solution)


@needs_shared
@pytest.mark.parametrize(("power", "mean"), [(10, 9.8007), (100, 19.5257)])
def test_the_published_mean_of_four_users(power, mean):
    found = all_best(mcc.NetworkStack(np.load(SHARED / "channels" / "published_4x4.npy"), power), policies=True)
    assert (found.status == "optimal").all() and found.value.mean() == pytest.approx(mean, abs=5e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("is_shared", [True, False], ids=["one transmitter", "two cells"])
def test_two_users_against_a_dense_grid(seed, is_shared):
    """A best beam lies in the plane of the two links, at some angle between nulling the other user and facing it."""
    h, power, weights = seeded_gaussian(seed, 2, 4), 10 ** (seed / 2 - 1), [1, 1 + seed % 3]
    cells = {} if is_shared else {"transmitters": [2, 2], "senders": [[0], [1]]}
    network = mcc.Network(h, power, weights=weights, **cells)
    angles, signals, leaks = np.linspace(0, np.pi / 2, 120), [], []
    for user in range(2):
        own, other = h[user] * network.knows[user], h[1 - user] * network.knows[user]
        along = abs(np.vdot(other, own)) / np.linalg.norm(other)
        signals.append((along * np.sin(angles) + np.sqrt(np.vdot(own, own).real - along**2) * np.cos(angles)) ** 2)
        leaks.append((np.linalg.norm(other) * np.sin(angles)) ** 2)
    splits = np.linspace(0, power, 60)[:, None, None]
    first, second = (splits, power - splits) if is_shared else (power, power)  # with two antennas, less never helps
    rates = weights[0] * np.log2(1 + first * signals[0][:, None] / (1 + second * leaks[1]))
    rates = rates + weights[1] * np.log2(1 + second * signals[1] / (1 + first * leaks[0][:, None]))
    solution = best(network)
    assert solution.status == "optimal" and solution.value * (1 - 1e-3) <= rates.max() <= solution.bound


@pytest.mark.parametrize("seed", range(4))
def test_against_many_starts_of_the_textbook_wmmse(seed):
    h, power = seeded_gaussian(seed, 5, 3), 10.0
    beams = seeded_gaussian(seed + 100, 200, 3, 5)
    for _ in range(150):
        beams *= np.sqrt(power) / np.linalg.norm(beams, axis=(1, 2), keepdims=True)
        heard = h @ beams
        own, total = heard.diagonal(0, 1, 2), 1 + (abs(heard) ** 2).sum(axis=2)
        gains = total / (total - abs(own) ** 2)
        prices = gains * abs(own / total) ** 2
        cost = h.conj().T @ (prices[..., None] * h) + prices.sum(axis=1)[:, None, None] / power * np.eye(3)
        beams = np.linalg.solve(cost, h.conj().T * (gains * own / total)[:, None])
    local, solution = np.log2(gains).sum(axis=1), best(mcc.Network(h, power))
    assert local.min() < 0.99 * solution.value  # there are local optima to be caught in
    assert solution.value * (1 - 1e-5) <= local.max() <= solution.bound


def test_every_keyword_against_many_starts_of_a_general_optimiser():
    network = mcc.Network(
        seeded_gaussian(1, 3, 3),
        [6, 4],
        transmitters=[2, 1],
        senders=[[0], [0, 1], [1]],
        weights=[1, 0.7, 1.5],
        antenna_power=[2, 5, 5],
        protect=[(seeded_gaussian(2, 1, 3), 1.5)],
        noise=[1, 0.5, 2],
    )

    def beams(x):
        return x.view(complex).reshape(3, 3) * network.knows.T

    limits = {"type": "ineq", "fun": lambda x: network.limits - spent(network, list(beams(x).T[..., None]))}
    starts = np.random.default_rng(0).normal(size=(8, 18))
    local = [
        minimize(lambda x: -linear_rates(network, beams(x)) @ network.weights, x, constraints=limits, tol=1e-10)
        for x in starts
    ]
    assert best(network).value == pytest.approx(max(-run.fun for run in local if run.success), rel=2e-6)


@pytest.mark.parametrize("seed", range(25))
def test_hard_networks_are_proved_by_precoders_within_the_limits(seed):
    network = hard_linear_networks(seed, 1, most_users=6)[0]
    weights = 10 ** np.random.default_rng(seed).uniform(-1, 1, network.users)
    network = network.changed(weights=weights) if seed % 2 else network
    solution = best(network)
    assert solution.status == "optimal" and solution.value <= solution.bound <= solution.value * (1 + 1e-6)
    assert_achieved(network, solution)


def test_eight_users_on_eight_antennas_are_proved_by_default():
    found = all_best(mcc.NetworkStack(seeded_gaussian(0, 3, 8, 8), [[3], [10], [100]]), policies=True)
    assert (found.status == "optimal").all()


def test_a_draw_depends_on_no_other_and_nan_costs_only_its_own():
    h = seeded_gaussian(0, 5, 4, 3)
    alone = [best(mcc.Network(each, 10)) for each in h]
    h[1, 0, 0], h[3] = np.nan, 1e200 * h[3]
    for policies in (False, True):
        found = all_best(mcc.NetworkStack(h, 10), policies=policies)
        assert found.status[1] == "error" and "NaN" in found.message[1] and found.status[3] != "optimal"
        for draw in (0, 2, 4):
            assert found.status[draw] == "optimal" and found.iterations[draw] == alone[draw].iterations
            assert found.value[draw] == pytest.approx(alone[draw].value, rel=1e-14)


@pytest.mark.parametrize(
    "keywords",
    [{"power": 0}, {"power": 1, "senders": [[], []]}, {"power": 1, "protect": [(np.eye(2), 0)]}],
    ids=["no power", "no senders", "nulls everywhere"],
)
def test_a_rate_of_nothing_is_proved(keywords):
    solution = best(mcc.Network(seeded_gaussian(0, 2, 2), **keywords))
    assert (solution.status, solution.value, solution.bound) == ("optimal", 0, 0)


def test_a_user_without_senders_and_a_transmitter_without_power_change_nothing():
    h = seeded_gaussian(0, 3, 4)
    solution = best(mcc.Network(h, [0, 5], transmitters=[2, 2], senders=[[1], [0, 1], []]))
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(best(mcc.Network(h[:2, 2:], 5)).value, rel=1e-6)


def test_an_empty_stack_and_an_axis_of_one_tone():
    h = seeded_gaussian(0, 3, 4, 3)
    assert len(all_best(mcc.NetworkStack(h, 10)[:0], policies=True)) == 0
    found = all_best(mcc.NetworkStack(h[:, :, None, None], 10), policies=True)
    assert found.value == pytest.approx(all_best(mcc.NetworkStack(h, 10)).value, rel=1e-12)
    assert (found.status == "optimal").all() and found.policy.precoders[0].shape == (3, 1, 3, 1)


@pytest.mark.parametrize(
    "network",
    [
        mcc.Network(seeded_gaussian(5, 6, 6), 10),
        mcc.Network(seeded_gaussian(5, 6, 6), antenna_power=2),
        mcc.Network.from_gains(abs(seeded_gaussian(5, 10, 10)) ** 2),
    ],
    ids=["one budget", "antenna limits", "power control"],
)
def test_a_search_that_is_cut_short_is_honest_and_no_worse_than_wmmse(network):
    optimum, local, last_bound = best(network), best(network, solver="wmmse"), np.inf
    for boxes in (1, 2, 9, 40):
        solution = best(network, max_iterations=boxes)
        assert solution.status == "feasible" and 1 <= solution.iterations <= boxes
        assert local.value * (1 - 1e-12) <= solution.value <= optimum.bound and optimum.value <= solution.bound
        assert (
            solution.bound <= last_bound * (1 + 1e-12)
            and "apart" in solution.message
            and "max_iterations" in solution.message
        )
        assert_achieved(network, solution)
        last_bound = solution.bound


@pytest.mark.parametrize(("shape", "reason"), [((3, 2, 4), "2 antennas"), ((3, 2, 1, 4), "2 tones")])
def test_several_antennas_or_tones_are_only_bounded(shape, reason):
    network = mcc.Network(seeded_gaussian(0, *shape), 10)
    solution = best(network)
    assert solution.status == "feasible" and reason in solution.message and "capacity" in solution.message
    assert solution.value >= best(network, solver="wmmse").value * (1 - 1e-12)
    assert solution.bound == pytest.approx(mcc.solve(network).bound, rel=1e-7)


def test_the_bound_of_cells_with_several_antennas_is_relaxed_and_true():
    h, cells = seeded_gaussian(0, 2, 2, 4), {"transmitters": [2, 2], "senders": [[0], [1]]}
    solution = best(mcc.Network(h, 10, **cells))
    assert solution.status == "feasible" and "relaxed" in solution.message
    h[0, :, 2:] = h[1, :, :2] = 0
    apart = mcc.solve(mcc.Network([h[0, :, :2]], 10)).value + mcc.solve(mcc.Network([h[1, :, 2:]], 10)).value
    assert best(mcc.Network(h, 10, **cells)).bound == pytest.approx(apart, rel=1e-6)


def test_precodings_are_scored_against_the_linear_optimum():
    problem = mcc.LinearSumRate(mcc.Network(seeded_gaussian(0, 4, 4), 10))
    optimum = mcc.solve(problem)
    for solver in ("mrt", "rzf", "zf", "wmmse", mcc.network_solver(lambda *_: mcc.Precoding(np.eye(4)))):
        solution = mcc.solve(problem, solver)
        assert solution.bound == pytest.approx(optimum.value, rel=1e-6) and 0 < solution.share <= 1
    assert mcc.evaluate(problem, mcc.Precoding(optimum.policy.precoders)).status == "optimal"
    assert mcc.solve(problem, "zf_dpc").status == "unsupported"
    with pytest.raises(mcc.InputError, match="linear"):
        mcc.evaluate(problem, mcc.Precoding(optimum.policy.precoders, coding="dpc"))


@pytest.fixture
def short_slices(monkeypatch):
    monkeypatch.setattr(search, "WORK_PER_SLICE", 1)
    monkeypatch.setattr(search, "FIRST_BYTES", 5000)
    forget_workspaces()
    yield mcc.Network(seeded_gaussian(5, 6, 6), 10)
    forget_workspaces()


def test_a_long_search_outgrows_its_first_tree_and_shows_its_gap(short_slices, monkeypatch, capsys):
    monkeypatch.setattr(branch_and_bound, "QUIET_SECONDS", 0)
    solution = best(short_slices)
    lines = re.findall(r"between (\S+) and (\S+) bit, a gap of", capsys.readouterr().err)
    assert solution.status == "optimal" and solution.iterations > 100 and lines
    assert all(float(value) - 1e-5 <= solution.value <= float(bound) + 1e-5 for value, bound in lines)


def test_a_search_ends_where_its_memory_does(short_slices, monkeypatch):
    monkeypatch.setattr(search, "MOST_BYTES", 10_000)
    solution = best(short_slices, max_iterations=10**9)
    assert solution.status == "feasible" and solution.iterations < 50 and "memory" in solution.message


def test_ctrl_c_reaches_a_search_on_another_thread(short_slices, monkeypatch):
    monkeypatch.setattr(this_worker, "abandoned", threading.Event())
    this_worker.abandoned.set()
    with pytest.raises(KeyboardInterrupt):
        best(short_slices)


@pytest.mark.parametrize("power", [None, [1, 2, 3, 9]])
@pytest.mark.parametrize("seed", range(3))
def test_both_searches_agree_on_pairs_under_a_total(seed, power):
    gains = abs(seeded_gaussian(seed, 4, 4)) ** 2 * (1 + 10 * np.eye(4))
    network = mcc.Network.from_gains(gains, power, weights=[3, 2, 2, 1], total_power=5)
    over_powers, general = best(network), by_general_search(network)
    assert (over_powers.status, general.status) == ("optimal", "optimal")
    assert over_powers.value == pytest.approx(general.value, rel=1e-6)
    assert_achieved(network, over_powers)


def test_many_pairs_are_bounded_without_wmmse_or_the_capacity(monkeypatch):
    monkeypatch.setattr("mccbench.solvers.precoders.wmmse.method.on_any_network", None)
    monkeypatch.setattr("mccbench.solvers.linear.sum_rate.problem.relaxed_bound", None)
    gains = np.random.default_rng(0).exponential(size=(300, 300)) * (np.eye(300) + 0.05)
    network, direct = mcc.Network.from_gains(gains), gains.diagonal()
    all_on, alone = np.log2(1 + direct / (1 + gains.sum(axis=1) - direct)).sum(), np.log2(1 + direct).sum()
    found, in_a_batch = best(network, max_iterations=1), all_best(mcc.NetworkStack.of(network), max_iterations=1)
    assert found.status == "feasible"
    assert all_on < found.value < found.bound <= alone * (1 + 1e-12)
    assert (in_a_batch.value[0], in_a_batch.bound[0]) == pytest.approx((found.value, found.bound), rel=1e-9)


def test_links_that_overflow_beside_a_null_cost_only_their_own_draw():
    h, g = seeded_gaussian(0, 3, 3, 3), seeded_gaussian(1, 3, 1, 3)
    h[1] *= 1e307
    stack = mcc.NetworkStack(h, 1e4, protect=[(g, 0)])
    together, others = all_best(stack), all_best(stack[::2])
    assert together.status[1] != "optimal" and (together.status[::2] == "optimal").all()
    assert together.value[::2] == pytest.approx(others.value, rel=1e-12)
