"""The one path, on a problem that the source does not know: the least power with which one link meets a rate."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import gaussian

import mccbench as mcc
from mccbench.solvers.core.problem import KnownOptimum, Problem, per_user
from mccbench.solvers.core.solver import NUMPY, Role, Solver, StackMethod


class Inverse(StackMethod):
    def draws_per_piece(self, problem):
        return 3

    def answer(self, problem, options, evidence):
        return problem.least()


class LinkPower(Problem):
    name, title, quantity, unit = "link_power", "one link's power", "power", ""
    more_is_better, has_targets = False, True
    solvers = (Solver("auto", Inverse(), Role.EXACT, NUMPY),)

    def __init__(self, network, rates):
        super().__init__(network)
        self.per_draw["rates"] = per_user("rates", rates, self.stack)

    def least(self):
        return (2 ** self.per_draw["rates"][:, 0] - 1) / abs(self.stack.h[0][:, 0, 0]) ** 2

    def judge(self, answer, options, *, fast, policies):
        load = answer / self.limits[:, 0]
        found = self.results(answer, self.least(), options.tol, iterations=1, load=load)
        found.withdraw(mcc.Status.INFEASIBLE, dict.fromkeys(np.flatnonzero(load > 1), "too little power"))
        return found

    def objective(self, policy):
        return abs(policy.precoders[0][:, 0, 0]) ** 2

    def misses(self, policy):
        return dict.fromkeys(np.flatnonzero(policy.rates[:, 0] < self.per_draw["rates"][:, 0] - 1e-9), "too slow")

    @classmethod
    def known_optima(cls):
        yield KnownOptimum("one bit", cls(mcc.Network([[1]], 2), 1), 1)


RATES = np.array([1, 2, 3, 4, 1, 2, 1.0])[:, None]
PROBLEM = LinkPower(mcc.NetworkStack(np.array([1, 1, 1, 1, np.nan, 1, 0.5])[:, None, None], 10), RATES)
POWERS = [1, 3, 7, np.nan, np.nan, 3, 4]
STATUSES = ["optimal"] * 3 + ["infeasible", "error"] + ["optimal"] * 2


@mcc.network_solver
def by_hand(network, options):
    (power,) = options.problem.least()
    return mcc.Precoding(powers=[power]) if power <= 10 else None


@pytest.mark.parametrize(("solver", "threads"), [("auto", 1), ("auto", 2), (by_hand, 1)])
def test_each_draw_keeps_its_own_targets_and_its_own_failure(solver, threads):
    found = mcc.solve_networks(PROBLEM, solver, threads=threads, policies=True)
    np.testing.assert_allclose(found.value, POWERS)
    np.testing.assert_allclose(found.load, np.divide(POWERS, 10))
    assert found.status.tolist() == STATUSES
    assert found.message.tolist()[3:5] == ["too little power", "the network holds NaN or infinity"]
    assert np.isnan(found.upper_bound).all()
    one = mcc.solve(PROBLEM[2], solver)
    assert (one.value, one.bound, one.share) == pytest.approx((7, 7, 1))


def test_where_less_is_better_the_share_is_the_bound_over_the_value():
    score = mcc.evaluate(PROBLEM, mcc.Precoding(powers=np.c_[[1, 6, 5, 10, 1, np.nan, 4]]))
    assert score.status.tolist() == ["optimal", "feasible", "inaccurate", "inaccurate", "error", "error", "optimal"]
    np.testing.assert_allclose(score.share, [1, 0.5, 0, 0, np.nan, np.nan, 1])
    assert score.message[3] == "too slow; no precoding meets the targets: too little power"


def test_a_claim_of_infeasibility_needs_a_certificate():
    found = mcc.solve_networks(PROBLEM, mcc.network_solver(lambda network, options: None))
    assert found.status.tolist() == ["error"] * 3 + ["infeasible"] + ["error"] * 3


def test_a_solver_is_refused_what_it_does_not_declare():
    only_capacity = mcc.network_solver(problems="capacity")(lambda network, options: mcc.Precoding(powers=[10]))
    assert mcc.solve(PROBLEM.stack[0], only_capacity).status == "optimal"
    for solver in (only_capacity, "newton"):
        assert mcc.solve(PROBLEM[0], solver).status == "unsupported"


def test_an_exact_solver_is_held_to_the_optimum():
    def half_power(network, options):
        return mcc.Precoding([v / 2**0.5 for v in mcc.solve(network).policy.precoders], coding="dpc")

    mcc.check_solver(mcc.network_solver(half_power))
    with pytest.raises(AssertionError, match="but the optimum is"):
        mcc.check_solver(mcc.network_solver(half_power, role="exact"))
    with pytest.raises(mcc.InputError, match="unknown role"):
        mcc.network_solver(role="reference")


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        (-1, "user 0 must be"),
        (np.where(RATES == 4, -1, RATES), "user 0 in draw 3"),
        (np.nan, "user 0 must be"),
        ([1, 2], "shape"),
        (1j, "real"),
    ],
)
def test_a_bad_target_names_its_user(rates, cause):
    with pytest.raises(mcc.InputError, match=cause):
        LinkPower(PROBLEM.stack, rates)


def test_draws_that_differ_in_streams_coding_and_failure_make_one_policy():
    stack = mcc.NetworkStack(gaussian(np.random.default_rng(0), 4, 2, 2, 3), [[1], [2], [3], [4]])

    @mcc.network_solver
    def varied(network, options):
        draw = int(network.power[0]) - 1
        streams = np.full((3, [0, 1, 0, 2][draw]), 0.2)
        return None if draw in (0, 2) else mcc.Precoding([streams] * 2, coding="linear" if draw == 1 else "dpc")

    found = mcc.solve_networks(stack, varied, policies=True)
    np.testing.assert_array_equal(found.policy.precoders[0][:, 0], [[np.nan] * 2, [0.2, 0], [np.nan] * 2, [0.2, 0.2]])
    np.testing.assert_array_equal(found.policy.order, [[np.nan] * 2] * 3 + [[0, 1]])
    assert np.isnan(found.prices).all()


@pytest.mark.parametrize("solver", ["auto", "alg1", "zf", "scs"])
def test_every_result_has_the_common_fields_and_can_be_pickled(solver):
    found = pickle.loads(pickle.dumps(mcc.solve(mcc.paper_example(), solver)))
    assert (found.value, found.bound) == (found.sum_rate, found.upper_bound)
    assert found.share == pytest.approx(found.value / found.bound)
    assert found.load == pytest.approx(1, rel=1e-5)
    assert found.policy.rates.sum() == pytest.approx(found.value, rel=1e-4)


@pytest.mark.parametrize("solver", ["auto", "mrt", "zf", "wmmse"])
def test_gains_that_overflow_are_an_error_and_not_a_rate(solver):
    found = mcc.solve(mcc.Network([[1e200, 1], [1, 1e200]], 1), solver)
    assert found.status == "error"
    assert np.isnan(found.value)


def test_results_made_on_several_threads_have_their_own_lengths():
    problem = mcc.LinearSumRate(mcc.Network([[1.0]], power=1))

    def lengths(count):
        ones = np.ones(count)
        return {len(problem.results(ones, ones, 1e-6, iterations=0, load=1).status) for _ in range(500)}

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lengths, [24, 40])) == [{24}, {40}]
