import math
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import mccbench as mcc
from mccbench.solvers.core import interface
from mccbench.solvers.core.registry import find_solver

ORTHOGONAL = mcc.Network(np.eye(2), 8)


def links(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def beams(power):
    return mcc.Precoding(math.sqrt(power) * np.eye(2))


def recording(*answers, final=None):
    def solver(_, options):
        for answer in answers:
            options.record(answer)
        return final or answers[-1]

    return solver


def values(result):
    return [step.value for step in result.trace]


def test_answers_are_copied_and_neither_that_nor_judging_is_timed(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(interface, "perf_counter", lambda: clock[0])

    def slowly_built():
        clock[0] += 100
        return beams(4)

    @mcc.network_solver
    def solver(network, options):
        w = np.zeros((2, 2), complex)
        for power in (1, 3):
            clock[0] += 1
            w[:] = math.sqrt(power) * np.eye(2)
            options.record(mcc.Precoding(w))
        replace(options, tol=1e-3).record(slowly_built)
        clock[0] += 1
        options.record(beams(4))
        return beams(4)

    result = mcc.solve(ORTHOGONAL, solver, trace=True)
    assert values(result) == pytest.approx(2 * np.log2([2, 4, 5, 5]))
    assert [step.seconds for step in result.trace] == [1, 2, 2, 3]
    assert [step.bound for step in result.trace] == pytest.approx([2 * math.log2(5)] * 4)
    assert (result.status, result.message) == ("optimal", "")
    assert mcc.solve(ORTHOGONAL, solver).trace == ()


def test_a_bad_answer_costs_only_its_iterate():
    bad = [None, mcc.Precoding(np.ones((2, 3))), beams(math.nan), mcc.Answer(1, 1, 1), mcc.Iterate(1, 1, 9, 9, 9)]
    bad.append(mcc.Precoding(np.eye(2), coding="dpc", order=[0, 0]))
    as_covariances = mcc.Precoding(covariances=[np.diag([3, 0]), np.diag([0, 1])])
    solver = mcc.network_solver(recording(*bad, as_covariances, beams(100), beams(4)))
    result = mcc.solve(ORTHOGONAL, solver, trace=True)
    assert values(result) == pytest.approx([math.nan] * 6 + [3] + [2 * math.log2(5)] * 2, nan_ok=True)
    assert result.status == "optimal"
    assert "7 of 9 iterates have a fault" in result.message


def test_an_iterate_that_misses_a_target_has_no_value():
    solver = mcc.network_solver(recording(beams(0.5), beams(3), beams(1)))
    result = mcc.solve(mcc.MinPower(ORTHOGONAL, sinr=1), solver, trace=True)
    assert values(result) == pytest.approx([math.nan, 6, 2], nan_ok=True)
    assert result.trace[1].bound == pytest.approx(2)
    assert result.trace[1].sum_rate == pytest.approx(4)


@pytest.mark.parametrize(
    ("problem", "precoding"),
    [
        (mcc.Network(links(2, 3, 2, 4), 50), mcc.Precoding(links(2, 3, 4, 2), coding="dpc", order=[1, 0])),
        (mcc.Uplink(mcc.Network(links(2, 2, 4), 50)), mcc.Precoding(links(2, 2, 1), coding="sic", order=[1, 0])),
        (mcc.MaxMin(mcc.Network.from_gains([[1, 0.2], [0.3, 1]], 4)), mcc.Precoding(powers=[1, 3])),
        (mcc.paper_example(), mcc.Precoding(links(2, 2, 1) / 3)),
    ],
)
def test_an_iterate_is_scored_as_a_final_answer_is(problem, precoding):
    result = mcc.solve(problem, mcc.network_solver(recording(precoding, precoding)), trace=True)
    assert [(step.value, step.bound) for step in result.trace] == [pytest.approx((result.value, result.bound))] * 2


def test_a_solver_that_raises_keeps_its_iterates():
    @mcc.network_solver
    def solver(network, options):
        options.record(beams(1))
        raise ValueError("diverged")

    result = mcc.solve(ORTHOGONAL, solver, trace=True)
    assert (result.status, values(result)) == ("error", [pytest.approx(2)])


def test_a_channels_answers_and_steps():
    channel = mcc.paper_example()
    early, best = mcc.solve(channel, "alg2", max_iterations=1), mcc.solve(channel, "alg2", trace=True)
    first, last = (mcc.Answer(result.alpha, result.s1, result.s2) for result in (early, best))
    result = mcc.solve(channel, recording(first, replace(last, alpha=-1), replace(last, s1=1), last), trace=True)
    assert values(result) == pytest.approx([early.value, math.nan, math.nan, best.value], nan_ok=True)
    assert result.trace[0].bound == pytest.approx(early.bound)

    steps = [(early.alpha, early.s1, early.s2, early.alpha), "no step"]
    result = mcc.solve(channel, recording(final=replace(last, trace=steps)))
    assert values(result) == pytest.approx([early.value, math.nan], nan_ok=True)
    claimed = mcc.solve(channel, recording(final=replace(last, trace=best.trace)), trace=True)
    assert (claimed.status, claimed.trace) == ("optimal", ())
    assert "options.record" in claimed.message


@pytest.mark.parametrize(
    ("problem", "solver"),
    [
        (mcc.paper_example(), "alg1"),
        (mcc.Network(links(3, 2, 2, 4), 10), "iwf"),
        (mcc.Network(links(2, 6, 2), 10), "iwf"),
        (mcc.Uplink(mcc.Network(links(3, 2, 2, 4), 10)), "iwf"),
        (mcc.MaxMin(mcc.Network(links(3, 4), 10)), "fixed_point"),
    ],
)
def test_our_iterates_are_the_results_of_shorter_solves(problem, solver):
    result, plain = mcc.solve(problem, solver, trace=True), mcc.solve(problem, solver)
    assert (result.value, result.message) == (pytest.approx(plain.value, rel=1e-12), "")
    assert len(result.trace) == plain.iterations
    assert (np.diff([0, *(step.seconds for step in result.trace)]) > 0).all()
    for step in (*result.trace[:3], result.trace[-1]):
        shorter = mcc.solve(problem, solver, max_iterations=step.iteration)
        assert (step.value, step.bound) == pytest.approx((shorter.value, shorter.bound), rel=1e-9)


def test_no_iterate_of_fixed_point_is_below_the_least_power():
    result = mcc.solve(mcc.MinPower(mcc.Network(links(3, 4), 100), rates=2), "fixed_point", trace=True)
    assert np.nanmin(values(result)) == pytest.approx(result.value, rel=1e-8)
    assert max(step.bound for step in result.trace) <= result.value * (1 + 1e-12)


def test_where_there_is_no_trace_that_is_said():
    result = mcc.solve(ORTHOGONAL, trace=True)
    assert (result.status, result.trace) == ("optimal", ())
    assert "auto does not record" in result.message
    stack = mcc.NetworkStack(links(2, 3, 1, 2), 10)
    with pytest.warns(UserWarning, match="no trace of a stack"):
        assert set(mcc.solve_networks(stack, "iwf", trace=True).status) == {"optimal"}
    assert mcc.solve_networks(stack[:1], "iwf", trace=True).trace


def test_an_iterate_is_a_tuple_of_five_and_options_are_plain_values():
    seen = []

    @mcc.network_solver
    def solver(network, options):
        options.record(beams(3))
        seen.append(pickle.loads(pickle.dumps(options)))
        return beams(3)

    (step,) = mcc.solve(mcc.MaxMin(ORTHOGONAL), solver, trace=True).trace
    assert list(pd.DataFrame([step])) == ["iteration", "alpha", "objective", "sum_rate", "upper_bound"]
    for same in (pickle.loads(pickle.dumps(step)), step._replace(iteration=2)):
        assert (same.value, same.sum_rate, same.seconds) == pytest.approx((2, 4, step.seconds))
    assert seen == [mcc.Options(tol=seen[0].tol, trace=True)]
    assert " ".join(vars(mcc.Options(trace=True))) == "model mu tol max_iterations alpha0 trace search extra problem"


def test_a_solver_of_stacks_fails_draw_by_draw():
    calls = []

    @mcc.network_solver(stacks=True)
    def matched(network, options):
        calls.append(type(network).__name__)
        if (network.h[0] == 0).any():
            raise ValueError("no link")
        return mcc.Precoding([h.conj().mT / np.linalg.norm(h, axis=(-1, -2), keepdims=True) / 9 for h in network.h])

    h = links(3, 2, 1, 2)
    good = mcc.solve_networks(mcc.NetworkStack(h, 10), partial(matched))
    assert mcc.solve(mcc.NetworkStack(h, 10)[0], matched).value == pytest.approx(good.value[0])
    assert calls == ["NetworkStack", "Network"]
    h[1, 0] = 0
    stack = mcc.NetworkStack(h, 10)
    result = mcc.solve_networks(stack, matched, policies=True)
    assert (result.status[1], result.message[1]) == ("error", "ValueError: no link")
    assert np.delete(result.value, 1) == pytest.approx(np.delete(good.value, 1))


def test_progress_is_told_as_often_as_slow_bounds_need(monkeypatch):
    auto = find_solver("auto", type(mcc.MaxMin(ORTHOGONAL))).stack_method
    monkeypatch.setattr(type(auto), "draws_per_piece", lambda *_: 1)
    done = []
    mcc.solve_networks(mcc.MaxMin(mcc.NetworkStack(links(70, 1, 1, 2), 10)), "mrt", threads=1, progress=done.append)
    assert done == [64, 70]
