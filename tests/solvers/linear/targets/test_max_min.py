"""Max-min fairness, against closed forms, other methods, and the textbook's rates of its precoders."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_support import assert_within_limits, hard_linear_networks, linear_rates, random_proportions
from support import gaussian

import mccbench as mcc
from mccbench.solvers.linear.targets.newton import newton

KNOWN = list(mcc.MaxMin.known_optima())


def rayleigh(seed, users, antennas, **limits):
    return mcc.Network(gaussian(np.random.default_rng(seed), users, antennas), **limits)


@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
@pytest.mark.parametrize("case", KNOWN, ids=[case.name for case in KNOWN])
def test_closed_forms(case, solver):
    found = mcc.solve(case.problem, solver)
    assert found.status == "optimal"
    assert found.value == pytest.approx(case.value, rel=1e-8 if solver == "auto" else 1e-7)
    assert found.bound >= case.value * (1 - 1e-14)


@given(st.integers(0, 10**6))
def test_hard_networks_are_certified_with_precoders_that_achieve_the_value(seed):
    stack = hard_linear_networks(seed, 8)
    problem = mcc.MaxMin(stack, random_proportions(seed, stack))
    found, unjudged = mcc.solve_networks(problem, policies=True), mcc.solve_networks(problem)
    assert set(found.status) == set(unjudged.status) == {"optimal"}
    assert (found.bound <= found.value * (1 + 1e-8)).all()
    assert unjudged.value == pytest.approx(found.value, rel=1e-9, abs=0)
    assert unjudged.sum_rate == pytest.approx(found.sum_rate, rel=1e-8, abs=0)
    for network, beams, value, shares in zip(
        stack, np.concatenate(found.policy.precoders, axis=2), found.value, problem.proportions, strict=True
    ):
        assert_within_limits(network, beams)
        assert (linear_rates(network, beams) >= value * shares * (1 - 1e-12)).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_cone_program_agrees(seed):
    stack = hard_linear_networks(seed, 2, most_users=4)
    problem = mcc.MaxMin(stack, random_proportions(seed, stack))[1]
    reference = mcc.solve(problem, "clarabel")
    assert reference.status == "optimal"
    assert mcc.solve(problem).value == pytest.approx(reference.value, rel=5e-7, abs=0)


@pytest.mark.parametrize(("users", "antennas"), [(2, 1), (3, 2), (4, 8)])
def test_the_fixed_point_agrees_under_one_budget(users, antennas):
    problem = mcc.MaxMin(rayleigh(1, users, antennas, power=1000), 1 + np.arange(users))
    found = mcc.solve(problem, "fixed_point")
    assert found.status == "optimal"
    assert found.value == pytest.approx(mcc.solve(problem).value, rel=1e-8)
    assert mcc.solve(problem, "fixed_point", max_iterations=1).status == "not_converged"


def test_power_control_has_the_perron_root_of_its_tightest_budget():
    rng = np.random.default_rng(2)
    gains, powers = rng.exponential(size=(6, 6)) + 3 * np.eye(6), rng.uniform(1, 10, 6)
    direct = np.diag(gains)[:, None]
    radii = [abs(np.linalg.eigvals((gains + np.eye(6)[k] / powers[k]) / direct - np.eye(6))).max() for k in range(6)]
    found = mcc.solve(mcc.MaxMin(mcc.Network.from_gains(gains, powers)))
    assert found.value == pytest.approx(np.log2(1 + 1 / max(radii)), rel=1e-8)


def test_prices_are_the_slopes_of_the_optimum():
    g, limits = gaussian(np.random.default_rng(4), 1, 4), np.array([3, 5, 0.2])

    def best(limits):
        network = rayleigh(3, 3, 4, power=limits[:2], transmitters=[2, 2], protect=[(g, limits[2])], noise=[1, 2, 0.5])
        return mcc.solve(mcc.MaxMin(network, [1, 2, 1]), tol=1e-12)

    slopes = [(best(limits + step).value - best(limits - step).value) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert best(limits).prices == pytest.approx(slopes, abs=1e-6)
    assert max(slopes) > 0.01


def test_a_damaged_answer_never_gives_a_false_bound_or_a_false_optimum():
    rng = np.random.default_rng(5)
    for seed in range(20):
        problem = mcc.MaxMin(hard_linear_networks(seed, 8))
        answer, best = newton.answer(problem, mcc.Options(), True), mcc.solve_networks(problem)
        for points in (
            answer.points * 10 ** rng.uniform(-2, 2, answer.points.shape),
            answer.points * rng.choice([-1, 0, 1], answer.points.shape),
        ):
            found = problem.judge(answer._replace(points=points), mcc.Options(), fast=False, policies=True)
            assert not (found.bound < best.value * (1 - 1e-12)).any()

    problem = mcc.MaxMin(rayleigh(6, 3, 3, antenna_power=2))
    answer = newton.answer(problem, mcc.Options(), True)
    for damaged in (
        answer._replace(points=answer.points * [1.01, 1, 1, 1, 1, 1]),
        answer._replace(precoders=answer.precoders * [1.01, 1, 1]),
    ):
        assert problem.judge(damaged, mcc.Options(), fast=False, policies=True).status[0] == "inaccurate"


@pytest.mark.parametrize("kind", [mcc.MaxMin, lambda stack: mcc.MinPower(stack, rates=1)])
def test_a_draw_depends_on_no_other_not_even_on_one_with_nan(kind):
    rng = np.random.default_rng(7)
    h, g = gaussian(rng, 40, 3, 4), gaussian(rng, 40, 1, 4)
    h[3, 1, 2] = g[4, 0, 0] = np.nan
    problem = kind(mcc.NetworkStack(h, antenna_power=1, protect=[(g, rng.choice([0, 0.1, np.inf], 40))]))
    order = rng.permutation(40)
    found, shuffled = mcc.solve_networks(problem), mcc.solve_networks(problem[order])
    assert np.flatnonzero(found.status == "error").tolist() == [3, 4]
    np.testing.assert_array_equal(found.value[order], shuffled.value)


def test_forty_users_of_a_hundred_stations():
    rng = np.random.default_rng(8)
    gains = 10 ** rng.uniform(-4, 0, (40, 100))
    h = gaussian(rng, 40, 400) * np.repeat(np.sqrt(gains), 4, axis=1)
    network = mcc.Network(h, 10, [4] * 100, np.argsort(-gains)[:, :5].tolist())
    found = mcc.solve(mcc.MaxMin(network))
    beams = np.hstack(found.policy.precoders)
    assert found.status == "optimal"
    assert_within_limits(network, beams)
    assert linear_rates(network, beams).min() == pytest.approx(found.bound, rel=1e-8)
    assert mcc.solve(mcc.MinPower(network, found.value * 0.999)).status == "optimal"


def test_a_user_whom_nothing_reaches_makes_the_value_0_unless_it_is_not_served():
    network = mcc.Network([[1, 1j], [1, -1j]], 4, protect=[([[2, 2j]], 0)])
    for solver in ("auto", "clarabel"):
        found = mcc.solve(mcc.MaxMin(network), solver)
        assert (found.status, found.value, found.bound) == ("optimal", 0, 0)
        assert mcc.solve(mcc.MaxMin(network, [0, 1]), solver).value == pytest.approx(np.log2(1 + 4 * 2), rel=1e-7)


def test_an_axis_of_one_tone_changes_nothing():
    h = gaussian(np.random.default_rng(9), 2, 1, 1, 3)
    found = mcc.solve(mcc.MaxMin(mcc.Network(h, 5)))
    assert found.policy.precoders[0].shape == (1, 3, 1)
    assert found.value == mcc.solve(mcc.MaxMin(mcc.Network(h[:, 0], 5))).value


def test_a_precoding_is_scored_by_its_worst_rate():
    score = mcc.evaluate(mcc.MaxMin(mcc.Network(np.eye(2), 4), [1, 2]), mcc.Precoding(np.sqrt(2) * np.eye(2)))
    assert (score.status, score.feasible) == ("feasible", True)
    assert (score.value, score.bound, score.share) == pytest.approx((np.log2(3) / 2, 1, np.log2(3) / 2))


@pytest.mark.parametrize(
    ("network", "solver", "reason"),
    [
        (mcc.Network([np.ones((1, 2)), np.ones((2, 2))], 1), "auto", "user 1 has 2 antennas"),
        (mcc.Network(np.ones((2, 3, 1, 2)), 1), "clarabel", "the network has 3 tones"),
        (mcc.Network(np.eye(2), antenna_power=1), "fixed_point", "one budget and no other limit"),
        (mcc.Network(np.ones((4, 4096)), antenna_power=1), "auto", "multiplications a step"),
        (mcc.Network(np.ones((30, 100)), antenna_power=1), "scs", "at most 2,000 entries"),
    ],
)
def test_refusals_give_their_reason(network, solver, reason):
    found = mcc.solve(mcc.MaxMin(network), solver)
    assert found.status == "unsupported"
    assert reason in found.message


@pytest.mark.parametrize(("proportions", "reason"), [([1, -1], "of user 1"), (0, "every user's"), ([1] * 3, "shape")])
def test_bad_proportions_are_named(proportions, reason):
    with pytest.raises(mcc.InputError, match=reason):
        mcc.MaxMin(mcc.Network(np.eye(2), 1), proportions)


def strained(kind, users, transmitters):
    """Draws on both sides of what double precision can certify."""
    rng = np.random.default_rng(10)
    h, g = gaussian(rng, 64, users, sum(transmitters)), gaussian(rng, 64, 1, sum(transmitters))
    small = np.logspace(-16, -4, 64)
    if kind == "loud":
        return mcc.NetworkStack(h, antenna_power=np.ones(sum(transmitters)) / small[:, None])
    protected = (h[:, :1], small) if kind == "tight limit" else (h[:, :1] + small[:, None, None] * g, 0)
    return mcc.NetworkStack(h, 100, transmitters, protect=[protected])


@pytest.mark.parametrize(("users", "transmitters", "tol"), [(3, [2, 2], 1e-8), (2, [3], 1e-11)])
@pytest.mark.parametrize("kind", ["tight limit", "near a null", "loud"])
def test_the_status_is_the_judges_with_and_without_policies(kind, users, transmitters, tol):
    problem = mcc.MaxMin(strained(kind, users, transmitters))
    fast, judged = (mcc.solve_networks(problem, tol=tol, policies=policies) for policies in (False, True))
    assert fast.status.tolist() == judged.status.tolist()
    assert fast.message.tolist() == judged.message.tolist()
    assert fast.value == pytest.approx(judged.value, rel=tol, abs=0, nan_ok=True)
    assert fast.bound == pytest.approx(judged.bound, rel=tol, abs=0, nan_ok=True)
    assert "optimal" in judged.status


@pytest.mark.parametrize("policies", [False, True])
def test_a_limit_behind_the_only_users_own_channel_is_its_sinr(policies):
    h, limits = gaussian(np.random.default_rng(11), 64, 1, 4), np.logspace(-16, -4, 64)
    found = mcc.solve_networks(mcc.MaxMin(mcc.NetworkStack(h, 100, [2, 2], protect=[(h, limits)])), policies=policies)
    best = np.log1p(limits) / np.log(2)
    is_optimal = found.status == "optimal"
    assert found.value[is_optimal] == pytest.approx(best[is_optimal], rel=1e-8, abs=0)
    assert (found.bound >= best * (1 - 1e-12)).all()
    assert is_optimal[limits > 1e-9].all()


def test_ordinary_draws_need_no_judge(monkeypatch):
    monkeypatch.setattr(mcc.MaxMin, "judge", None)
    rng = np.random.default_rng(12)
    h, g, powers = gaussian(rng, 64, 4, 4), gaussian(rng, 64, 1, 4), np.logspace(-4, 5, 64)[:, None] * [1, 1]
    found = mcc.solve_networks(mcc.MaxMin(mcc.NetworkStack(h, powers, [2, 2], protect=[(g, 0.1)])))
    assert set(found.status) == {"optimal"}
