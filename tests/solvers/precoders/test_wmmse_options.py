import numpy as np
import pytest
from plain import dagger, rates
from scipy.optimize import brentq
from support import seeded_gaussian

import mccbench as mcc
from mccbench.solvers.precoders.wmmse import cells, runs
from mccbench.solvers.precoders.wmmse.method import wmmse


def cellular(draws, stations, users, antennas, power, **keywords):
    h = seeded_gaussian(stations + antennas, draws, users, 2, stations * antennas)
    return mcc.NetworkStack(h, power, [antennas] * stations, [[user % stations] for user in range(users)], **keywords)


def some_start(stack, streams, amplitude=1.0):
    shapes = [(len(stack), stack.tx_antennas, count) for count in streams]
    return [amplitude * seeded_gaussian(user, *shape) * stack.knows[user][:, None] for user, shape in enumerate(shapes)]


def designed(network, max_iterations=None, **extra):
    return wmmse(network, mcc.Options(max_iterations=max_iterations, extra=extra)).precoders


def textbook_round(network, precoders):
    """Table I of Shi and others, 2011, with the least-norm precoders where a slack station's system is singular."""
    gram, wanted = 0, []
    for h, v, weight, noise in zip(network.h, precoders, network.weights, network.noise, strict=True):
        total = noise * np.eye(len(h)) + sum(h @ other @ dagger(h @ other) for other in precoders)
        u = np.linalg.solve(total, h @ v)
        wanted.append(weight * dagger(h) @ u @ np.linalg.inv(np.eye(v.shape[1]) - dagger(u) @ h @ v))
        gram = gram + wanted[-1] @ dagger(u) @ h
    following = [np.zeros_like(v) for v in precoders]
    for station, budget in enumerate(network.limits):
        own, users = network.owner == station, [k for k, senders in enumerate(network.senders) if station in senders]

        def beams(multiplier, own=own, users=users):
            inverse = np.linalg.pinv(gram[own][:, own] + multiplier * np.eye(own.sum()), 1e-12, hermitian=True)
            return [inverse @ wanted[user][own] for user in users]

        def excess(multiplier, budget=budget):
            return sum(np.linalg.norm(beam) ** 2 for beam in beams(multiplier)) - budget

        multiplier = brentq(excess, 0, 1e6, xtol=1e-16) if excess(0) > 0 else 0
        for user, beam in zip(users, beams(multiplier), strict=True):
            following[user][own] = beam
    return following


@pytest.mark.parametrize("in_cells", [True, False])
@pytest.mark.parametrize(
    ("stack", "streams", "amplitude"),
    [
        (cellular(2, 3, 6, 3, [10, 3, 30], weights=[1, 2, 3, 1, 2, 1], noise=0.5), [2, 1, 2, 2, 1, 1], 1),
        (cellular(2, 1, 3, 4, 10), [2, 2, 2], 10),  # the start is over the budget
        (cellular(2, 1, 2, 8, 1000), [1, 1], 0.3),  # the budget stays slack, and the system is singular
        (cellular(2, 2, 4, 2, [1000, 1]), [1, 1, 1, 1], 0.3),  # one budget is slack
    ],
)
def test_plain_rounds_are_the_textbook_s(stack, streams, amplitude, in_cells, monkeypatch):
    if not in_cells:
        monkeypatch.setattr(cells, "budgets_of", lambda stack: None)
    start = some_start(stack, streams, amplitude)
    expected = [v[1] for v in start]
    for count in range(1, 9):
        expected = textbook_round(stack[1], expected)
        if count in (1, 2, 8):
            found = [v[1] for v in designed(stack, count, start=mcc.Precoding(start), accelerate=False)]
            assert rates(stack[1], found) == pytest.approx(rates(stack[1], expected), rel=1e-8, abs=1e-8)
            assert np.hstack(found) == pytest.approx(np.hstack(expected), abs=1e-6)


@pytest.mark.parametrize("limits", [{"power": [3, 8]}, {"total_power": 5}])
def test_both_kinds_of_rounds_agree_on_tones_and_unequal_stations(limits, monkeypatch):
    h = seeded_gaussian(1, 3, 4, 3, 2, 5)
    stack = mcc.NetworkStack(h, transmitters=[2, 3], senders=[[1], [0], [1], [0]], weights=[1, 2, 0, 1], **limits)
    in_cells = designed(stack, 5, start="mrt", accelerate=False)
    monkeypatch.setattr(cells, "budgets_of", lambda stack: None)
    assert np.array(in_cells) == pytest.approx(np.array(designed(stack, 5, start="mrt", accelerate=False)), abs=1e-7)


@pytest.mark.parametrize("name", ["mrt", "rzf", "zf"])
def test_a_named_start_is_that_baseline(name):
    network = mcc.Network(seeded_gaussian(2, 2, 2, 4), 10)
    expected = textbook_round(network, list(mcc.solve(network, name).policy.precoders))
    found = designed(network, 1, start=name, accelerate=False)
    assert rates(network, found) == pytest.approx(rates(network, expected), rel=1e-8)


def test_a_start_follows_its_draws_through_pieces_and_past_nan(monkeypatch):
    monkeypatch.setattr(type(wmmse), "draws_per_piece", lambda self, problem: 8)
    h = np.repeat(seeded_gaussian(3, 1, 3, 3), 30, axis=0)  # so that only their starts tell the draws apart
    h[[2, 11]] = np.nan
    problem = mcc.LinearSumRate(mcc.NetworkStack(h, 10))
    start, plain = some_start(problem.stack, [1] * 3), {"accelerate": False, "max_iterations": 1}
    found = mcc.solve_networks(problem, "wmmse", threads=2, start=mcc.Precoding(start), **plain)
    assert np.flatnonzero(found.status == "error").tolist() == [2, 11]
    for draw in (0, 3, 12, 29):
        network = problem.stack[draw]
        expected = sum(rates(network, textbook_round(network, [v[draw] for v in start])))
        assert found.value[draw] == pytest.approx(expected, rel=1e-9)
    for part in (slice(12, 13), slice(9, 30)):
        again = mcc.solve_networks(problem[part], "wmmse", start=mcc.Precoding([v[part] for v in start]), **plain)
        assert again.value == pytest.approx(found.value[part], rel=1e-12, nan_ok=True)
    with pytest.raises(mcc.InputError, match="start does not fit"):
        mcc.solve_networks(problem, "wmmse", start=mcc.Precoding([v[:8] for v in start]))


@pytest.mark.parametrize(
    "stack",
    [
        cellular(9, 2, 4, 2, [10, 10]),
        cellular(9, 2, 4, 2, [10, 10], antenna_power=4),
        mcc.NetworkStack(seeded_gaussian(4, 9, 4, 4), 10),
    ],
)
def test_random_starts_depend_on_the_seed_alone_and_add_to_the_others(stack):
    def sum_rates(**extra):
        found = designed(stack, 20, **extra)
        return np.array([sum(rates(stack[draw], [v[draw] for v in found])) for draw in range(9)])

    found = np.array(designed(stack, 20, start="random", starts=3, seed=1, streams=1))
    assert found.shape == (4, 9, 4, 1)
    assert np.array(designed(stack[8], 20, start="random", starts=3, seed=1, streams=1)) == pytest.approx(found[:, 8])
    assert np.array(designed(stack, 20, start="random", starts=3, seed=2, streams=1)) != pytest.approx(found)
    assert sum_rates(starts=3) == pytest.approx(np.maximum(sum_rates(), sum_rates(start="random", starts=3)))


@pytest.mark.parametrize("start", [None, "mrt", "zf", "random"])
def test_one_user_with_one_stream_gets_its_strongest_mode(start):
    h = seeded_gaussian(5, 1, 3, 4)
    found = mcc.solve(mcc.Network(h, 10), "wmmse", streams=1, start=start, tol=1e-12, max_iterations=1000)
    assert found.value == pytest.approx(np.log2(1 + 10 * np.linalg.norm(h[0], 2) ** 2), rel=1e-8)


@pytest.mark.parametrize("extra", [{}, {"starts": 4}, {"start": "mrt", "accelerate": False}, {"start": "random"}])
@pytest.mark.parametrize("network", [cellular(1, 2, 4, 2, [9, 9])[0], mcc.Network(seeded_gaussian(6, 3, 3), 30)])
def test_the_trace_rises_to_the_untraced_result(network, extra):
    found = mcc.solve(network, "wmmse", trace=True, max_iterations=30, **extra)
    values = [iterate.value for iterate in found.trace]
    assert len(values) == found.iterations > 1
    assert (np.diff(values) > -1e-12).all()
    assert values[-1] == pytest.approx(mcc.solve(network, "wmmse", max_iterations=30, **extra).value, rel=1e-12)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"streams": 3}, "at most 2 streams"),
        ({"streams": 0}, "whole number from 1"),
        ({"streams": [1, 1]}, "one for each of 4 users"),
        ({"start": "mmse"}, "start"),
        ({"start": np.ones((4, 4, 1))}, "Precoding"),
        ({"start": mcc.Precoding(np.ones((4, 3, 1)))}, "start does not fit"),
        ({"start": mcc.Precoding(np.full((4, 4, 1), np.nan))}, "start"),
        ({"start": mcc.Precoding(np.ones((4, 4, 1))), "streams": 2}, "the start has"),
        ({"start": "random", "starts": 0}, "whole number from 1"),
        ({"starts": 1.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"accelerate": "no"}, "True or False"),
    ],
)
def test_bad_options_are_named(extra, message):
    with pytest.raises(mcc.InputError, match=message):
        mcc.solve(cellular(1, 2, 4, 2, [1, 1])[0], "wmmse", **extra)


def test_long_work_shows_its_rounds(monkeypatch, capsys):
    monkeypatch.setattr(runs, "QUIET_SECONDS", 0)
    designed(cellular(1, 2, 4, 2, [1, 1]), 3, start="mrt", accelerate=False)
    assert "wmmse is at round 3" in capsys.readouterr().err
