from itertools import combinations, pairwise

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from plain import BASELINES, assert_within_limits, dagger, hard_network, hard_stack, rates, used
from support import rayleigh, seeded_gaussian

import mccbench as mcc
from mccbench.solvers.core.registry import built_in_solvers
from mccbench.solvers.precoders.downlink import Downlink
from mccbench.solvers.precoders.rzf import least_squares


def design(name, network, **options):
    """The baseline's own precoders, which no judge has touched."""
    return built_in_solvers()[name].method(network.whitened(), mcc.Options(**options)).precoders


def rate(name, network, **options):
    order = network.order if name == "zf_dpc" else None
    return network.weights @ rates(network, design(name, network, **options), order)


def filled(gains, power, weights=1.0):
    """The weighted rate of water-filling, by a search for the level."""
    level = scipy.optimize.brentq(lambda x: np.maximum(weights * x - 1 / gains, 0).sum() - power, 0, 1e9, xtol=1e-13)
    return np.sum(weights * np.log2(np.maximum(weights * level * gains, 1)))


def limited(seed, users, rx):
    """Every kind of limit at once, and a message that half of the antennas do not know."""
    protect = [(seeded_gaussian(seed + 1, 1, 6), 0.5), (seeded_gaussian(seed + 2, 1, 6), 0)]
    senders = [[0, 1]] * (users - 1) + [[1]]
    weights = np.linspace(2, 1, users)
    return mcc.Network(
        seeded_gaussian(seed, users, rx, 6), [3, 6], [1, 5], senders, weights, [4, 2, 2, 1, 1, 1], protect
    )


def test_mrt_and_rzf_are_the_textbook_formulas():
    h = seeded_gaussian(0, 3, 5, 2, 4)
    rows = np.concatenate(h, axis=1)
    for name, v in (
        ("mrt", dagger(rows)),
        ("rzf", dagger(rows) @ np.linalg.inv(rows @ dagger(rows) + np.eye(6) * 6 / 7)),
    ):
        found = np.concatenate(design(name, mcc.Network(h, 7)), axis=2)
        assert found == pytest.approx(v * np.sqrt(5 * 7) / np.linalg.norm(v), abs=1e-12)


@pytest.mark.parametrize("power", [1e-3, 1, 1e5])
def test_zero_forcing_with_one_antenna_each(power):
    h, weights = seeded_gaussian(1, 4, 5), np.array([1, 3, 2, 1])
    network = mcc.Network(h, power, weights=weights)
    inverse_gains = 1 / np.linalg.inv(h @ dagger(h)).diagonal().real
    assert rate("zf", network) == pytest.approx(filled(inverse_gains, power, weights), rel=1e-9)
    successive_gains = abs(np.linalg.qr(dagger(h[[1, 2, 0, 3]])).R.diagonal()) ** 2
    assert rate("zf_dpc", network) == pytest.approx(filled(successive_gains, power, weights[[1, 2, 0, 3]]), rel=1e-9)


@pytest.mark.parametrize("name", ["zf", "zf_dpc"])
def test_block_diagonalisation_over_tones(name):
    h = [seeded_gaussian(user, 3, rx, 6) for user, rx in enumerate([2, 1, 3])]
    gains = []
    for user, tone in np.ndindex(3, 3):
        spared = [h[j][tone] for j in range(3 if name == "zf" else user) if j != user]
        free = scipy.linalg.null_space(np.vstack([np.zeros((1, 6)), *spared]))
        gains += list(scipy.linalg.svdvals(h[user][tone] @ free) ** 2)
    assert rate(name, mcc.Network(h, 2)) == pytest.approx(filled(np.array(gains), 3 * 2) / 3, rel=1e-9)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("name", "users", "rx"), [("zf", 4, 1), ("zf", 2, 2), ("zf_dpc", 2, 2)])
def test_zero_forcing_is_the_best_under_all_limits(name, users, rx):
    network = limited(3, users, rx)
    (g, limit), (null, _) = network.protect
    total, objective, constraints = 0, 0, []
    for k, h in enumerate(network.h):
        spared = [network.h[j] for j in range(users if name == "zf" else k) if j != k]
        free = scipy.linalg.null_space(np.vstack([null, np.eye(6)[~network.knows[k]], *spared]))
        q = cp.Variable((free.shape[1],) * 2, hermitian=True) if free.shape[1] > 1 else cp.Variable((1, 1))
        total += free @ q @ dagger(free)
        constraints.append(q >> 0)
        objective += network.weights[k] * cp.log_det(np.eye(rx) + h @ free @ q @ dagger(h @ free)) / np.log(2)
    power = cp.real(cp.diag(total))
    constraints += [power <= network.antenna_power, power[0] <= 3, cp.sum(power[1:]) <= 6]
    constraints += [cp.real(cp.trace(g @ total @ dagger(g))) <= limit]
    assert rate(name, network) == pytest.approx(
        cp.Problem(cp.Maximize(objective), constraints).solve("CLARABEL"), rel=1e-6
    )


def test_zero_forcing_at_low_snr_is_a_linear_program():
    h, cap = seeded_gaussian(0, 6, 6), 1e-9
    beams = abs(np.linalg.inv(h)) ** 2
    best = -scipy.optimize.linprog(-np.ones(6), A_ub=beams, b_ub=np.ones(6)).fun
    assert rate("zf", mcc.Network(h, antenna_power=cap)) == pytest.approx(cap * best / np.log(2), rel=1e-5, abs=0)


def test_the_transmit_step_is_the_best_under_all_limits():
    network = limited(5, 3, 1)
    (g, limit), (null, _) = network.protect
    rows, target = 2 * np.concatenate(network.h), np.diag([3, 2j, 1])
    v = least_squares(Downlink.of(mcc.NetworkStack.of(network)), rows[None, None], target[None, None])[0][0, 0]
    assert_within_limits(network, list(v.T[:, :, None]))
    found = np.sum(abs(target) ** 2) - np.vdot(rows @ v, target).real ** 2 / (1 + np.sum(abs(rows @ v) ** 2))

    x, gain = cp.Variable((6, 3), complex=True), cp.Variable()  # x is β·V
    constraints = [cp.norm(x[i]) <= gain * np.sqrt(cap) for i, cap in enumerate(network.antenna_power)]
    constraints += [cp.norm(x[0]) <= gain * 3**0.5, cp.norm(cp.vec(x[1:], order="F")) <= gain * 6**0.5]
    constraints += [cp.norm(g[0] @ x) <= gain * np.sqrt(limit), null @ x == 0, x[0, 2] == 0]
    error = cp.sum_squares(rows @ x - target) + gain**2
    assert found == pytest.approx(cp.Problem(cp.Minimize(error), constraints).solve("CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("name", BASELINES)
def test_one_beam_under_antenna_limits_has_equal_gains(name):
    h, caps = seeded_gaussian(2, 1, 1024), np.linspace(0.001, 0.01, 1024)
    assert rate(name, mcc.Network(h, antenna_power=caps)) == pytest.approx(np.log2(1 + (abs(h[0]) @ caps**0.5) ** 2))


@pytest.mark.parametrize("name", ["zf", "zf_dpc", "wmmse"])
def test_one_link_reaches_capacity(name):
    network = limited(7, 1, 3)
    assert rate(name, network) == pytest.approx(mcc.solve(network).sum_rate, rel=1e-7)


@pytest.mark.parametrize("name", ["zf", "zf_dpc"])
def test_selection_is_the_plain_greedy_one(name):
    """Each set of users that fits is scored by the baseline itself, which the tests above hold to closed forms."""
    h, weights = seeded_gaussian(4, 7, 3), np.linspace(1.5, 1, 7)
    chosen, best = [], 0
    while len(chosen) < 3:
        sets = [sorted([*chosen, user]) for user in range(7) if user not in chosen]
        value, users = max((rate(name, mcc.Network(h[some], 30, weights=weights[some])), some) for some in sets)
        if value <= best:
            break
        chosen, best = users, value
    assert rate(name, mcc.Network(h, 30, weights=weights)) == pytest.approx(best)
    assert best >= max(
        rate(name, mcc.Network(h[[*two]], 30, weights=weights[[*two]])) for two in combinations(chosen, 2)
    )


@pytest.mark.parametrize("name", ["zf", "zf_dpc", "wmmse"])
def test_identical_users_leave_the_stronger_one(name):
    h = seeded_gaussian(6, 2, 4)
    expected = filled(scipy.linalg.svdvals(2 * h) ** 2, 10)
    assert rate(name, mcc.Network([h, 0 * h, 2 * h], 10)) == pytest.approx(expected, rel=1e-6)


def test_selection_sees_that_one_antenna_has_only_its_own_power():
    network = mcc.Network([[1, 1, 1, 1], [3, 0, 0, 0]], None, [1, 3], [[0, 1], [0]], antenna_power=1)
    assert rate("zf", network) == pytest.approx(np.log2(1 + 4**2))


def test_wmmse_never_falls_and_ends_where_a_direct_search_gains_nothing():
    network = limited(9, 3, 1)
    climb = [rate("rzf", network), *(rate("wmmse", network, max_iterations=count) for count in (1, 2, 3, 5, 8, 100))]
    assert all(later >= earlier - 1e-12 for earlier, later in pairwise(climb))
    assert climb[-1] > climb[1]
    assert mcc.solve(network, "wmmse", max_iterations=3).iterations == 3

    null = network.protect[1][0]
    free = [scipy.linalg.null_space(np.vstack([null, np.eye(6)[~knows]])) for knows in network.knows]

    def precoders(x):
        return [f @ (dagger(f) @ v[:, None]) for f, v in zip(free, x.view(complex).reshape(3, 6), strict=True)]

    search = scipy.optimize.minimize(
        lambda x: -network.weights @ rates(network, precoders(x)),
        np.ravel(design("wmmse", network)).view(float),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: (network.limits - used(network, precoders(x)))[:-1]},
        options={"ftol": 1e-10, "maxiter": 15},
    )
    assert -search.fun == pytest.approx(climb[-1], rel=1e-5)


@pytest.mark.parametrize("seed", range(24))
def test_hard_networks(seed):
    network, found = hard_network(seed), {}
    for name in BASELINES:
        precoders = design(name, network, max_iterations=6)
        assert_within_limits(network, precoders)
        found[name] = network.weights @ rates(network, precoders, network.order if name == "zf_dpc" else None)
    optimum = mcc.solve(network).upper_bound
    assert max(found.values()) <= optimum * (1 + 1e-9) + 1e-12
    assert min(found.values()) > 0 or optimum < 1e-12
    assert found["wmmse"] >= max(found["rzf"], found["zf"]) * (1 - 1e-9)


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("seed", [1, 4, 8])
def test_a_draw_does_not_depend_on_its_neighbours(name, seed):
    stack = hard_stack(seed, 5)
    stack.h[0][1], stack.h[0][3] = np.nan, 1e200
    solver, options = built_in_solvers()[name].method, mcc.Options(max_iterations=6)
    together = solver(stack, options).precoders
    assert np.isnan(together[0][1]).all()
    for index in (0, 4):
        alone = solver(stack[index], options).precoders
        assert rates(stack[index], [v[index] for v in together]) == pytest.approx(rates(stack[index], alone), abs=1e-9)


@pytest.mark.parametrize("name", BASELINES)
def test_channels(name):
    channel = rayleigh(0, (2, 3, 2, 1))
    found = mcc.solve(channel, name, "cognitive", mu=2)
    assert found.status == "feasible"
    assert found.sum_rate == pytest.approx(rate(name, channel.network("cognitive", 2)))
    assert found.upper_bound == pytest.approx(mcc.solve(channel, model="cognitive", mu=2).sum_rate)


@pytest.mark.parametrize(
    ("shape", "snr_db", "optimum", "shares"),
    [
        ((4, 1, 4), 0, 3.7, (95, 82, 38)),
        ((4, 1, 4), 10, 10.6, (89, 75, 57)),
        ((4, 2, 8), 10, 22.2, (89, 74, 59)),
        ((4, 2, 8), 30, 69.8, (86, 73, 82)),
    ],
)
def test_the_shares_of_an_independent_prototype(shape, snr_db, optimum, shares):
    """Its means were over 25 other draws, so each is allowed three standard errors of the difference."""
    stack = mcc.NetworkStack(seeded_gaussian(0, 25, *shape), 10 ** (snr_db / 10))
    for name, percent in zip(("wmmse", "rzf", "zf"), shares, strict=True):
        found = mcc.solve_networks(stack, name)
        for values, expected in ((found.upper_bound, optimum), (100 * found.sum_rate / found.upper_bound, percent)):
            assert abs(values.mean() - expected) < 3 * values.std(ddof=1) * np.sqrt(2 / 25)


def test_too_large_a_network_is_refused():
    with pytest.raises(mcc.Unsupported, match="working arrays"):
        design("zf", mcc.Network(np.ones((400, 1, 400)), 1))
