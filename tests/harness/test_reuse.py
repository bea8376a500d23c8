"""`evaluate` with an earlier result, the best known, and progress."""

import dataclasses
import pickle
import time

import numpy as np
import pytest
from support import gaussian

import mccbench as mcc

pytestmark = pytest.mark.filterwarnings("ignore::mccbench.DoubtfulReading")

H = gaussian(np.random.default_rng(0), 3, 2, 2)
BEAMS = mcc.Precoding([np.tile(beam, (3, 1))[..., None] for beam in np.eye(2)])
KEYWORDS = {"power": 5, "transmitters": [1, 1]}


def stack(h=H, **changed):
    return mcc.NetworkStack(h, **KEYWORDS | changed)


@pytest.mark.parametrize("kind", [lambda each: each, mcc.LinearSumRate, mcc.MaxMin, lambda n: mcc.MinPower(n, 0.1)])
def test_a_pickled_result_serves_an_equal_problem_without_a_search(kind, monkeypatch):
    fresh = mcc.evaluate(kind(stack()), BEAMS)
    many, one = pickle.loads(pickle.dumps((mcc.solve_networks(kind(stack())), mcc.solve(kind(stack()[1])))))
    monkeypatch.setattr("mccbench.solvers.core.driver.solve_stack", None)
    again = mcc.evaluate(kind(stack(np.asfortranarray(H))), BEAMS, optimum=many)
    for name in ("value", "bound", "share", "best", "share_of_best"):
        np.testing.assert_allclose(getattr(again, name), getattr(fresh, name), rtol=1e-5)
    assert (again.status.tolist(), again.message.tolist()) == (fresh.status.tolist(), fresh.message.tolist())
    assert mcc.evaluate(kind(stack()[1]), mcc.Precoding(np.eye(2)), optimum=one).best == pytest.approx(fresh.best[1])


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (mcc.LinearSumRate(stack()), "kind is capacity, not best linear"),
        (stack(H.conj()), "in h,"),
        (stack(H[::-1]), "order of the draws"),
        (stack(power=6), "in power"),
        (stack(noise=2), "in noise"),
        (stack(weights=[2, 1]), "in weights"),
        (stack(senders=[[0, 1], [1]]), "in senders"),
        (stack(total_power=7), "in total_power"),
        (stack(antenna_power=4), "in antenna_power"),
        (stack(protect=[([[1, 1]], 9)]), "in protect"),
    ],
)
def test_the_result_of_another_problem_is_refused(other, cause):
    with pytest.raises(mcc.InputError, match=f"another problem.*{cause}"):
        mcc.evaluate(other, BEAMS, optimum=mcc.solve_networks(stack()))


def test_other_targets_draws_and_what_is_no_result_are_refused():
    solved = mcc.solve_networks(mcc.MinPower(stack(), 0.1))
    for optimum, cause in [
        (solved, "rates"),
        (mcc.solve_networks(mcc.MinPower(stack(H[:2]), 0.2)), "number of draws is 2, not 3"),
        (dataclasses.replace(solved), "by hand"),
        (solved.value, "is ndarray"),
    ]:
        with pytest.raises(mcc.InputError, match=cause):
            mcc.evaluate(mcc.MinPower(stack(), 0.2), BEAMS, optimum=optimum)


def test_channels_are_told_apart_by_model_mu_and_links_that_were_changed_in_place():
    links = [H[:, :1, :1].copy(), H[:, 1:, :1], H[:, :1, 1:]]
    solved, channels = mcc.solve_batch(*links, 5, 5), mcc.ChannelStack(*links, 5, 5)
    np.testing.assert_array_equal(mcc.evaluate(channels, BEAMS, optimum=solved).best, solved.value)
    for name, value in (("model", "cognitive"), ("mu", 2)):
        with pytest.raises(mcc.InputError, match=f"its {name} is"):
            mcc.evaluate(channels, BEAMS, optimum=solved, **{name: value})
    links[0][2] *= 2
    with pytest.raises(mcc.InputError, match="in h_pp"):
        mcc.evaluate(channels, BEAMS, optimum=solved)


def test_a_heuristic_gives_its_bound_but_proves_nothing():
    heuristic = mcc.solve_networks(stack(), "mrt", policies=True)
    score = mcc.evaluate(stack(), mcc.Precoding(list(heuristic.policy.precoders)), optimum=heuristic)
    np.testing.assert_allclose(score.bound, mcc.solve_networks(stack()).bound, rtol=1e-6)
    assert set(score.status) == {"feasible"}
    assert score.message[0].startswith("100.00% of the best known")


def test_a_precoding_that_misses_its_targets_is_not_the_best_known():
    problem = mcc.MinPower(mcc.Network(np.diag([1, 2]), 10), sinr=[2, 8])
    short, ample = (mcc.evaluate(problem, mcc.Precoding(scale * np.eye(2))) for scale in (1, 2))
    assert (short.best, short.share_of_best) == pytest.approx((4, 0))
    assert (ample.best, ample.share_of_best) == pytest.approx((4, 0.5))


def test_long_work_shows_progress_unless_the_caller_takes_it(monkeypatch, capsys):
    @mcc.network_solver
    def slow(network, options):
        time.sleep(0.03)
        return mcc.Precoding(np.eye(2))

    monkeypatch.setattr("mccbench.progress.QUIET_SECONDS", 0)
    mcc.solve_networks(stack(), slow, progress=lambda done: None)
    assert capsys.readouterr().err == ""
    mcc.solve_networks(stack(), slow)
    assert "3 of 3" in capsys.readouterr().err
