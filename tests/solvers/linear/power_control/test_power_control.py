import itertools

import numpy as np
import pytest
import scipy.optimize
from support import SHARED, gaussian, needs_shared

import mccbench as mcc
from mccbench.solvers.core.solution import NoAnswer
from mccbench.solvers.linear.power_control import search as searching
from mccbench.solvers.linear.power_control.proof import PowerControlForm, is_power_control, proved_bounds
from mccbench.solvers.linear.power_control.search import search

TOL = 1e-6


def rate(gains, powers, weights=1.0, noise=1.0):
    """Of one network, at any number of points."""
    signal = gains.diagonal() * powers
    return (weights * np.log1p(signal / (noise + powers @ (gains - np.diag(gains.diagonal())).T))).sum(-1) / np.log(2)


def rayleigh_gains(seed, draws, users):
    return np.random.default_rng(seed).exponential(size=(draws, users, users))


def checked(stack, found):
    return proved_bounds(PowerControlForm.of(stack), np.arange(len(stack)), found.proofs)


def proved_bound(form, draw, proof):
    return proved_bounds(form, np.array([draw]), [proof])[0]


def proved(gains, power=1.0, noise=1.0, weights=None):
    """The optima, after holding the powers' rates against the checked proofs."""
    stack = mcc.NetworkStack.from_gains(gains, power, noise, weights)
    found = search(stack, TOL, None, True)
    powers = found.precoding.powers
    assert ((powers >= 0) & (powers <= stack.power)).all()
    values = np.array([rate(g, p, stack.weights, n) for g, p, n in zip(gains, powers, stack.noise, strict=True)])
    assert found.value == pytest.approx(values, rel=1e-12, abs=0)
    for bounds in (checked(stack, found), found.bound):
        assert ((values * (1 - 1e-12) <= bounds) & (bounds <= values * (1 + TOL))).all()
    return values


def hard_gains(seed, draws):
    """PairGains, budgets and weights over many decades, with zeros among each, and users who are copies of others."""
    rng = np.random.default_rng(seed)
    users = rng.integers(1, 7)
    gains = rng.exponential(size=(draws, users, users)) * 10 ** rng.uniform(-3, 0, (draws, users, users))
    gains *= 10 ** rng.uniform(-9, 7, (draws, 1, 1)) * (1 + np.eye(users) * rng.choice([0, 10], (draws, 1, 1)))
    gains *= rng.random(gains.shape) > rng.choice([0, 0.2, 0.6], (draws, 1, 1))
    gains[::5, -1], gains[::10, :, -1] = gains[::5, 0], gains[::10, :, 0]
    power = 10 ** rng.uniform(-1, 1, (draws, users)) * (rng.random((draws, users)) > 0.05)
    weights = 10 ** rng.uniform(0, 2, users) * (np.arange(users) != rng.integers(1, 12))
    return gains, power, weights if seed % 2 else np.ones(users)


def test_a_weighted_optimum_with_a_power_inside_its_range():
    gains = [
        [0.431, 2e-4, 0.2605, 39e-4],
        [2e-4, 0.3018, 8e-4, 54e-4],
        [0.0129, 5e-4, 0.4266, 0.1007],
        [11e-4, 31e-4, 99e-4, 0.0634],
    ]
    values = proved(np.transpose(gains)[None], [0.7, 0.8, 0.9, 1], 1e-4, np.array([1, 1, 2, 2]) / 6)
    assert values == pytest.approx(4.6559909, abs=1e-6)


def test_two_pairs_with_equal_weights_are_on_or_off():
    gains = rayleigh_gains(0, 200, 2) * np.logspace(-3, 6, 200)[:, None, None]
    corners = np.array(list(itertools.product([0, 1], repeat=2)))
    assert proved(gains) == pytest.approx([rate(g, corners).max() for g in gains], rel=TOL)


@pytest.mark.parametrize("seed", range(12))
def test_no_point_beats_the_bound_of_a_hard_network(seed):
    gains, power, weights = hard_gains(seed, 60)
    rng = np.random.default_rng(seed)
    shares = np.clip(10 ** rng.uniform(-4, 3, (500, len(weights))) - 1e-2, 0, 1)
    for g, budget, value in zip(gains, power, proved(gains, power, 1.0, weights), strict=True):
        assert rate(g, shares * budget, weights).max() <= value * (1 + TOL)


def test_many_local_searches_find_the_same_optimum_inside_the_ranges():
    gains, weights = rayleigh_gains(1, 3, 4) * (30 + 1000 * np.eye(4)), np.array([1, 2, 3, 4])
    for g, value in zip(gains, proved(gains, weights=weights), strict=True):
        ends = [
            scipy.optimize.minimize(lambda x, g=g: -rate(g, np.exp(x), weights), start, bounds=[(-40, 0)] * 4)
            for start in itertools.product([-40, -1], repeat=4)
        ]
        assert -min(end.fun for end in ends) == pytest.approx(value, rel=TOL)


def test_the_benchmark_of_ten_pairs_is_proved():
    proved(rayleigh_gains(2, 200, 10))


@needs_shared
def test_published_optima():
    published = np.load(SHARED / "channels/published_power_control.npz")
    for users, rates in zip(published["users"], published["sum_rate"], strict=True):
        excess = proved(published["gains"][:, :users, :users].astype(float), noise=0.01) - rates
        assert excess.min() > -1e-5 and excess.max() < 0.01


@pytest.mark.parametrize("most_boxes", [1, 2, 3, 10, 101])
def test_a_search_that_gives_up_has_a_true_bound(most_boxes):
    gains = rayleigh_gains(3, 20, 9)
    stack, optima = mcc.NetworkStack.from_gains(gains), proved(gains)
    found = search(stack, TOL, most_boxes, True)
    assert found.boxes.max() in (most_boxes - 1, most_boxes)
    assert (found.bound > found.value * (1 + TOL)).any()
    assert (checked(stack, found) >= optima * (1 - 1e-12)).all()
    assert (checked(stack, found) <= found.bound * (1 + 1e-12)).all()


def test_a_search_goes_on_in_the_same_memory_when_that_is_crowded(monkeypatch):
    stack = mcc.NetworkStack.from_gains(rayleigh_gains(0, 1, 8) * (30 + 1000 * np.eye(8)))
    free = search(stack, 1e-9, None, False)
    monkeypatch.setattr(searching, "WAITING_BYTES", 2**17)
    monkeypatch.setattr(searching, "MOST_SLICE_BOXES", 32)
    monkeypatch.setattr(searching, "POWER_SEARCH", searching.Program(searching.search_powers, "anew"))
    crowded = search(stack, 1e-9, None, True)
    assert crowded.value == pytest.approx(free.value, rel=1e-9)
    assert checked(stack, crowded) == pytest.approx(free.value, rel=2e-9)
    stopped = search(stack, 1e-9, 5000, True)
    assert free.value * (1 + 1e-6) < checked(stack, stopped) <= stopped.bound * (1 + 1e-12)


def test_a_draw_depends_on_no_other():
    gains = rayleigh_gains(4, 30, 8)
    gains[1, 0, 3], gains[2] = np.nan, 1e200
    stack = mcc.NetworkStack.from_gains(gains)
    together, alone = search(stack, TOL, None, False), search(stack[29:], TOL, None, True)
    assert np.isnan(together.value[1:3]).all() and np.isnan(together.precoding.powers[1:3]).all()
    assert (together.value[29], together.boxes[29]) == (alone.value[0], alone.boxes[0])


def test_pairs_in_another_order_with_antenna_limits_and_an_idle_antenna():
    h = gaussian(np.random.default_rng(5), 1, 3, 4)
    keywords = {
        "power": [1, 2, 3, 4],
        "transmitters": [1] * 4,
        "antenna_power": [9, 9, 9, 0.5],
        "noise": [0.1, 0.2, 0.3],
    }
    stack = mcc.NetworkStack(h, senders=[[3], [0], [2]], **keywords)
    expected = proved(abs(h[:, :, [3, 0, 2]]) ** 2, [0.5, 1, 3], [0.1, 0.2, 0.3])
    assert is_power_control(stack)
    assert search(stack, TOL, None, False).value == pytest.approx(expected, rel=TOL)
    assert not is_power_control(mcc.NetworkStack(h, senders=[[3], [3], [2]], **keywords))
    assert not is_power_control(mcc.NetworkStack(h, senders=[[3, 1], [0], [2]], **keywords))
    assert not is_power_control(mcc.NetworkStack(h, senders=[[3], [0], [2]], protect=[(h[0], 1)], **keywords))


@pytest.fixture(scope="module")
def sound():
    stack = mcc.NetworkStack.from_gains(rayleigh_gains(6, 1, 6) * (3 + 100 * np.eye(6)))
    found = search(stack, TOL, None, True)
    return PowerControlForm.of(stack), found.proofs[0], found.value[0]


@pytest.mark.parametrize(
    "damage",
    [
        lambda p: p._replace(prices=0 * p.prices),
        lambda p: p._replace(low=np.vstack([p.high[:1], p.low[1:]])),
        lambda p: p._replace(high=np.vstack([p.high[:1] / 2, p.high[1:]])),
        lambda p: p._replace(cuts=np.append(1, p.cuts[1:])),
        lambda p: p._replace(parents=0 * p.parents),
        lambda p: type(p)(p.prices[:21], *(part[:10] for part in p[1:])),
    ],
)
def test_a_damaged_proof_proves_less(sound, damage):
    form, proof, value = sound
    assert proved_bound(form, 0, damage(proof)) > value * (1 + 100 * TOL)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda p: p._replace(prices=p.prices[:-1]), "do not fit"),
        (lambda p: p._replace(prices=p.prices * np.nan), "not finite"),
        (lambda p: p._replace(low=p.low - 1), "negative"),
        (lambda p: p._replace(cuts=p.cuts + 1), "beyond its budget"),
        (lambda p: p._replace(parents=p.parents + 1), "no tree"),
    ],
)
def test_what_is_no_proof_is_refused(sound, damage, words):
    form, proof, _ = sound
    with pytest.raises(NoAnswer, match=words):
        proved_bound(form, 0, damage(proof))


def test_no_damage_proves_less_than_the_optimum(sound):
    form, proof, value = sound
    rng = np.random.default_rng(0)
    for name in ["prices", "cuts", "low", "high"] * 20:
        part = getattr(proof, name)
        changed = np.where(rng.random(part.shape) < 10 ** rng.uniform(-3, 0), rng.random(part.shape).round(1), part)
        assert proved_bound(form, 0, proof._replace(**{name: changed})) >= value * (1 - 1e-12)


def proved_under_total(gains, total, power=None, weights=None):
    stack = mcc.NetworkStack.from_gains(gains, power, 1.0, weights, total_power=total)
    found = search(stack, TOL, None, True)
    powers = found.precoding.powers
    assert ((powers >= 0) & (powers <= (np.inf if power is None else stack.power))).all()
    assert (powers.sum(axis=1) <= stack.total_power * (1 + 1e-14)).all()
    values = np.array([rate(g, p, stack.weights) for g, p in zip(gains, powers, strict=True)])
    for bounds in (checked(stack, found), found.bound):
        assert ((values * (1 - 1e-12) <= bounds) & (bounds <= values * (1 + TOL))).all()
    return values


@pytest.mark.parametrize("total", [1e-7, 0.3, 20, 1e6])
def test_pairs_without_interference_water_fill_a_total(total):
    direct = np.random.default_rng(0).exponential(size=30)
    floors = np.sort(1 / direct)
    level = min((total + np.cumsum(floors)) / np.arange(1, 31))
    expected = np.log2(np.maximum(level / floors, 1)).sum()
    assert proved_under_total(np.diag(direct)[None], total) == pytest.approx(expected, rel=TOL)


@pytest.mark.parametrize("power", [None, [0.3, 0.6, 0.8]])
def test_three_pairs_under_a_total_against_a_dense_grid(power):
    gains, weights = rayleigh_gains(7, 12, 3) * (1 + 8 * np.eye(3)) * np.logspace(-2, 1, 12)[:, None, None], [2, 3, 4]
    first, second = np.mgrid[:201, :201].reshape(2, -1) / 200
    grid = np.column_stack([first, second, 1 - first - second])[first + second <= 1]
    grid = grid / (grid / (power or 1)).max(axis=1, keepdims=True).clip(1)
    on_grid = np.array([rate(g, grid, np.array(weights)).max() for g in gains])
    values = proved_under_total(gains, 1, power, weights)
    assert (on_grid <= values * (1 + TOL)).all()
    assert on_grid == pytest.approx(values, rel=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_no_point_beats_the_bound_of_a_hard_network_under_a_total(seed):
    gains, power, weights = hard_gains(seed, 60)
    rng = np.random.default_rng(seed)
    total = power.sum(axis=1) * 10 ** rng.uniform(-2, 0.1, 60) * (rng.random(60) > 0.05)
    values = proved_under_total(gains, total, power if seed % 3 else None, weights)
    shares = np.clip(10 ** rng.uniform(-4, 3, (500, len(weights))) - 1e-2, 1e-30, 1)
    for g, budget, most, value in zip(gains, power, total, values, strict=True):
        powers = shares * (budget if seed % 3 else most)
        powers *= np.minimum(most / powers.sum(axis=1, keepdims=True).clip(1e-300), 1)
        assert rate(g, powers, weights).max() <= value * (1 + TOL)


def test_a_total_that_cannot_bind_changes_nothing():
    gains = rayleigh_gains(8, 4, 5)
    assert (proved_under_total(gains, [5, 6, 1e9, np.inf], 1) == proved(gains)).all()


@pytest.mark.parametrize("power", [None, 0.4])
def test_no_damage_proves_less_than_the_optimum_under_a_total(power):
    stack = mcc.NetworkStack.from_gains(rayleigh_gains(6, 1, 5) * (3 + 100 * np.eye(5)), power, total_power=1)
    found, form, rng = search(stack, TOL, None, True), PowerControlForm.of(stack), np.random.default_rng(0)
    for name in ["prices", "cuts", "low", "high"] * 10:
        part = getattr(found.proofs[0], name)
        changed = np.where(rng.random(part.shape) < 10 ** rng.uniform(-3, 0), rng.random(part.shape).round(1), part)
        assert proved_bound(form, 0, found.proofs[0]._replace(**{name: changed})) >= found.value[0] * (1 - 1e-12)
