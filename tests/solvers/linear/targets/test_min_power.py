"""The least power and its refutations, against closed forms, a published value, and other methods."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_support import assert_within_limits, hard_linear_networks, linear_rates, random_proportions
from support import gaussian

import mccbench as mcc
from mccbench.solvers.linear.targets.newton import newton

KNOWN = list(mcc.MinPower.known_optima())
ORTHOGONAL = mcc.Network(np.diag([1, 2j]), 10)  # both users can have the SINR 8


def rayleigh(seed, users, antennas, **limits):
    return mcc.Network(gaussian(np.random.default_rng(seed), users, antennas), **limits)


def judged(problem, answer):
    return problem.judge(answer, mcc.Options(), fast=False, policies=True)


@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
@pytest.mark.parametrize("case", KNOWN, ids=[case.name for case in KNOWN])
def test_closed_forms(case, solver):
    found = mcc.solve(case.problem, solver)
    assert found.status == ("infeasible" if np.isnan(case.value) else "optimal")
    assert found.value == pytest.approx(case.value, rel=1e-8 if solver == "auto" else 1e-7, nan_ok=True)
    assert not found.bound > case.value * (1 + 1e-14)


@pytest.mark.parametrize("snr_db", [-100, 80])
def test_fewer_users_than_antennas_far_outside_the_usual_range(snr_db):
    stack = mcc.NetworkStack(gaussian(np.random.default_rng(0), 16, 2, 6), antenna_power=f"{snr_db}dB")
    assert set(mcc.solve_networks(mcc.MinPower(stack, edge=0.999)).status) == {"optimal"}


def test_the_power_control_example_of_cvx():
    gains = [[10, 1, 2, 1, 0], [1, 10, 1, 1, 0], [2, 1, 20, 2, 2], [1, 1, 2, 10, 1], [0, 0, 2, 1, 10]]
    found = mcc.solve(mcc.MinPower(mcc.Network.from_gains(np.divide(gains, 10), 5, noise=0.5), sinr=2))
    assert found.status == "optimal"
    assert found.value == pytest.approx(17.0014, abs=5e-5)


@given(st.integers(0, 10**6))
def test_hard_networks_are_decided_on_both_sides_of_the_edge(seed):
    stack, edges = hard_linear_networks(seed, 8), np.array([0, 1e-6, 0.5, 0.999, 0.999, 1.001, 1.001, 3])
    problem = mcc.MinPower(stack, random_proportions(seed, stack), edge=edges[:, None])
    found, is_refuted = mcc.solve_networks(problem, policies=True), (edges > 1) & problem.rates.any(axis=1)
    assert found.status.tolist() == np.where(is_refuted, "infeasible", "optimal").tolist()
    assert np.isnan(found.value[is_refuted]).all()
    for draw in np.flatnonzero(~is_refuted):
        beams = np.hstack([precoder[draw] for precoder in found.policy.precoders])
        assert_within_limits(stack[draw], beams)
        assert (linear_rates(stack[draw], beams) >= problem.rates[draw] * (1 - 1e-12)).all()
        assert found.bound[draw] <= np.linalg.norm(beams) ** 2 <= found.bound[draw] * (1 + 1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_the_cone_program_agrees(seed):
    stack = hard_linear_networks(seed, 2, most_users=4)
    problem = mcc.MinPower(stack, random_proportions(seed, stack), edge=0.95)[1]
    reference = mcc.solve(problem, "clarabel")
    assert reference.status == "optimal"
    assert mcc.solve(problem).value == pytest.approx(reference.value, rel=5e-7, abs=0)


@pytest.mark.parametrize(("edge", "status"), [(0, "optimal"), (0.9, "optimal"), (1.1, "infeasible")])
def test_the_fixed_point_agrees_under_one_budget(edge, status):
    problem = mcc.MinPower(rayleigh(1, 4, 3, power=100), [1, 2, 0, 1], edge=edge)
    found = mcc.solve(problem, "fixed_point")
    assert found.status == status
    assert found.value == pytest.approx(mcc.solve(problem).value, rel=1e-8, nan_ok=True)


def test_prices_are_the_power_that_a_limit_saves():
    g, limits = gaussian(np.random.default_rng(4), 1, 4), np.array([2, 2, 2, 2, 0.2])

    def problem(limits, **targets):
        return mcc.MinPower(rayleigh(3, 2, 4, antenna_power=limits[:4], protect=[(g, limits[4])], noise=2), **targets)

    def least(limits):
        return mcc.solve(problem(limits, rates=rates), tol=1e-11)

    rates = problem(limits, edge=0.99).rates
    slopes = [(least(limits - step).value - least(limits + step).value) / 2e-5 for step in 1e-5 * np.eye(5)]
    assert least(limits).prices == pytest.approx(slopes, abs=1e-4)
    assert sorted(slopes)[-2] > 0.01


@pytest.mark.parametrize(
    ("solver", "edge"),
    [("auto", 1 - 5e-9), ("auto", 1), ("auto", 1 + 5e-9), ("fixed_point", 1), ("clarabel", 1 + 5e-6)],
)
def test_within_tol_of_the_edge_is_undecided(solver, edge):
    found = mcc.solve(mcc.MinPower(ORTHOGONAL, np.log2(9) * edge), solver)
    assert found.status == "inaccurate"
    assert found.message.startswith("undecided")
    assert np.isnan(found.value)


def test_ten_times_tol_from_the_edge_is_decided():
    found = [mcc.solve(mcc.MinPower(ORTHOGONAL, np.log2(9) * edge)).status for edge in (1 - 1e-7, 1 + 1e-7)]
    assert found == ["optimal", "infeasible"]


def test_a_refutation_says_truly_how_far_targets_or_limits_must_move():
    def solved(rates, power):
        return mcc.solve(mcc.MinPower(rayleigh(2, 3, 3, antenna_power=power), rates))

    rates = mcc.MinPower(rayleigh(2, 3, 3, antenna_power=2), edge=1.25).rates
    fall, growth = (float(figure) / 100 for figure in re.findall(r"([\d.]+)%", solved(rates, 2).message))
    assert 0.198 < fall <= 0.2
    assert growth > 0.25
    assert solved(rates, 2 * (1 + growth)).status == "infeasible"


def test_a_user_whom_nothing_reaches_is_named():
    network = mcc.Network([[1, 0], [1, 0]], [1, 1], [1, 1], senders=[[0], [1]])
    found = mcc.solve(mcc.MinPower(network, 0.5))
    assert found.status == "infeasible"
    assert found.message.startswith("user 1 has a target")
    assert mcc.solve(mcc.MinPower(network, sinr=[0.5, 0])).value == pytest.approx(0.5)


@pytest.mark.parametrize("solver", ["auto", "fixed_point", "clarabel"])
def test_a_user_without_senders_can_have_no_target(solver):
    network, silent = mcc.Network(np.eye(2), 4, senders=[[0], []]), mcc.Network(np.eye(2), 4, senders=[[], []])
    assert mcc.solve(mcc.MinPower(network, [1, 0]), solver).value == pytest.approx(1)
    assert mcc.solve(mcc.MinPower(network, 1), solver).status == "infeasible"
    assert mcc.solve(mcc.MinPower(silent, 1), solver).status == "infeasible"
    assert mcc.solve(mcc.MaxMin(silent), solver).value == 0


def test_a_null_holds_beside_a_user_without_senders():
    network = mcc.Network(np.eye(2), 4, senders=[[0], []], protect=[([[1, 1]], 0)])
    assert mcc.solve(mcc.MinPower(network, [1, 0])).value == pytest.approx(2)


def test_no_point_refutes_targets_that_can_be_met_or_overstates_their_power():
    rng = np.random.default_rng(5)
    for seed in range(20):
        problem = mcc.MinPower(hard_linear_networks(seed, 8), edge=0.999)
        answer, best = newton.answer(problem, mcc.Options(), True), mcc.solve_networks(problem)
        beyond = newton.answer(mcc.MinPower(problem.stack, 2 * problem.rates), mcc.Options(), True)
        for points in (
            beyond.points,
            answer.points * rng.uniform(1, 1.001, answer.points.shape),
            answer.points * rng.choice([-1, 0, 1e-20, 1, 100], answer.points.shape),
        ):
            found = judged(problem, answer._replace(points=points))
            assert "infeasible" not in found.status
            assert not (found.bound > best.value * (1 + 1e-12)).any()


def test_a_damaged_refutation_is_not_believed_and_short_beams_are_not_optimal():
    beyond, within = mcc.MinPower(ORTHOGONAL, sinr=9), mcc.MinPower(ORTHOGONAL, sinr=7)
    answer = newton.answer(beyond, mcc.Options(), True)
    assert judged(beyond, answer).status[0] == "infeasible"
    assert judged(beyond, answer._replace(points=answer.points * [1, 2, 1, 1])).status[0] == "inaccurate"
    answer = newton.answer(within, mcc.Options(), True)
    found = judged(within, answer._replace(precoders=answer.precoders * (1 - 1e-8)))
    assert (found.status[0], found.share[0]) == ("inaccurate", 0)


def test_a_precoding_is_scored_by_its_power_unless_it_misses_a_target():
    problem = mcc.MinPower(ORTHOGONAL, sinr=[2, 8])
    generous = mcc.evaluate(problem, mcc.Precoding(np.diag([2, 2])))
    assert (generous.status, generous.value, generous.share) == ("feasible", pytest.approx(8), pytest.approx(0.5))
    short = mcc.evaluate(problem, mcc.Precoding(np.diag([2, 1.4])))
    assert (short.status, short.share, short.feasible) == ("inaccurate", 0, False)
    assert short.message.startswith("user 1 misses its target")


def test_rounding_cannot_buy_less_than_the_least_power():
    # So close to the interference limit, a rate that is 1e-6 short saves a thousandth of the power.
    problem = mcc.MinPower(mcc.Network.from_gains([[1, 0.25], [0.25, 1]], 1e6), sinr=3.99)
    best = mcc.solve(problem)
    score = mcc.evaluate(problem, mcc.Precoding([0.9995 * precoder for precoder in best.policy.precoders]))
    assert score.feasible
    assert score.value == pytest.approx(2 * 3.99 / (1 - 3.99 / 4), rel=1e-10)


def test_a_plug_in_is_held_to_the_known_optima_and_to_its_claims():
    @mcc.network_solver(role="exact", problems=["min_power"])
    def exact(network, options):
        found = mcc.solve(mcc.MinPower(network, sinr=options.problem.sinr))
        return None if found.status == "infeasible" else mcc.Precoding(found.policy.precoders)

    mcc.check_solver(exact)
    with pytest.raises(AssertionError, match="no certificate says so"):
        mcc.check_solver(mcc.network_solver(lambda network, options: None, problems=["min_power"]))


def test_targets_may_be_rates_ratios_or_decibels():
    for targets in ({"rates": np.log2(11)}, {"sinr": 10}, {"sinr": "10dB"}, {"sinr": [["10 dB", 10]]}):
        assert mcc.MinPower(ORTHOGONAL, **targets).sinr == pytest.approx([10, 10])


@pytest.mark.parametrize(
    ("targets", "reason"),
    [
        ({"rates": [1, -1]}, "rate of user 1"),
        ({"sinr": [np.nan, 1]}, "SINR of user 0"),
        ({"rates": [1, np.inf]}, "rate of user 1"),
        ({"rates": 1, "sinr": 1}, "not as both"),
        ({}, "needs targets"),
    ],
)
def test_bad_targets_are_named(targets, reason):
    with pytest.raises(mcc.InputError, match=reason):
        mcc.MinPower(ORTHOGONAL, **targets)


@pytest.mark.parametrize("sinr", ["10dBm", "10 dBW", [1, "-3dbm"], np.array([["3dB", "3DBW "]])])
def test_an_sinr_is_no_power(sinr):
    with pytest.raises(mcc.InputError, match="sinr is a ratio, so it cannot be in dB"):
        mcc.MinPower(ORTHOGONAL, sinr=sinr)
