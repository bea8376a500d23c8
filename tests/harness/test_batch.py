import numpy as np
import pytest
from support import MODELS, achieved, gaussian, links, rayleigh

import mccbench as mcc


def hard_channels(antennas, count, kind):
    rng, (a, b, c) = np.random.default_rng(1), links(2, antennas, count)
    if kind == "real":
        a, b, c = a.real, b.real, c.real
    if "rank one" in kind:
        a, b, c = (gaussian(rng, count, h.shape[1], 1) @ h[:, :1] for h in (a, b, c))
    b = b * 10 ** rng.uniform(-2, 1, (count, 1, 1))
    p_p = 10 ** rng.uniform(-3, 6, count)
    return a, b, b if "same" in kind and b.shape == c.shape else c, p_p, p_p * 10 ** rng.uniform(-3, 3, count)


@pytest.mark.parametrize(
    "antennas", [(1, 1, 1, 1), (2, 2, 2, 2), (3, 1, 2, 3), (4, 4, 4, 4), (70, 40, 2, 2), (2, 2, 7, 7)]
)
@pytest.mark.parametrize("kind", ["complex", "real", "rank one", "same", "same, rank one"])
def test_hard_channels_are_certified_by_the_kernels_and_by_numpy(antennas, kind):
    stack = hard_channels(antennas, 250, kind)
    for solver, model, mu in [
        ("auto", MODELS[0], 1),
        ("newton", MODELS[0], 1),
        ("auto", MODELS[1], 1),
        ("auto", MODELS[1], 3),
    ]:
        kernel = mcc.solve_batch(*stack, model, solver=solver, mu=mu)
        numpy = mcc.solve_batch(*stack, model, solver=solver, mu=mu, covariances=True)
        assert set(kernel.status) | set(numpy.status) == {"optimal"}
        np.testing.assert_allclose(kernel.sum_rate, numpy.sum_rate, rtol=1e-9)
        np.testing.assert_allclose(kernel.upper_bound, numpy.upper_bound, rtol=4e-9)


@pytest.mark.parametrize("solver", ["alg1", "alg2", "newton", "auto"])
def test_the_kernels_bounds_hold_far_from_the_optimum(solver):
    stack = (*links(0, (2, 3, 2, 2), 200), 0.5, 2.0)
    early, best = mcc.solve_batch(*stack, solver=solver, max_iterations=1), mcc.solve_batch(*stack)
    numpy = mcc.solve_batch(*stack, solver=solver, max_iterations=1, covariances=True)
    assert (early.sum_rate <= best.upper_bound).all()
    assert (early.upper_bound >= best.sum_rate).all()
    assert (early.sum_rate <= numpy.sum_rate * (1 + 1e-9)).all()
    np.testing.assert_allclose(early.upper_bound, numpy.upper_bound, rtol=1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_a_batch_equals_single_solves_with_its_covariances(model):
    (a, b, c), powers = links(0, (3, 2, 2, 1), 5), np.array([0, 0.1, 1, 10, 100])
    many = mcc.solve_batch(a, b, c, powers, 3, model, noise_c=0.5, covariances=True)
    for k in range(5):
        channel = mcc.Channel(a[k], b[k], c[k], powers[k], 3, noise_c=0.5)
        one = mcc.solve(channel, model=model)
        assert (many.sum_rate[k], many.iterations[k]) == (pytest.approx(one.sum_rate, rel=1e-12), one.iterations)
        np.testing.assert_allclose(many.s1[k], one.s1, atol=1e-10)
        assert sum(achieved(channel, many.policy.q_p[k], many.policy.q_c[k])) == pytest.approx(one.sum_rate, rel=2e-8)


@pytest.mark.parametrize("model", MODELS)
def test_threads_and_neighbours_change_nothing(model):
    stack = links(0, (2, 2, 2, 2), 7000)
    one, three = (mcc.solve_batch(*stack, 1, 1, model, threads) for threads in (1, 3))
    backwards = mcc.solve_batch(*(h[::-1] for h in stack), 1, 1, model)
    for name in ("sum_rate", "upper_bound", "iterations"):
        np.testing.assert_array_equal(getattr(one, name), getattr(three, name))
        np.testing.assert_array_equal(getattr(one, name), getattr(backwards, name)[::-1])


@pytest.mark.parametrize("antennas", [(2, 2, 2, 2), (9, 9, 9, 9), (1, 1, 6, 6)])
@pytest.mark.parametrize("covariances", [False, True])
def test_a_bad_channel_spoils_no_other(antennas, covariances):
    a, b, c = links(0, antennas, 5)
    clean = mcc.solve_batch(a, b, c, 1, 1, covariances=covariances)
    a[1, 0, 0], c[3, 0, 0] = np.nan, np.inf
    spoilt = mcc.solve_batch(a, b, c, 1, 1, covariances=covariances)
    assert list(spoilt.status) == ["optimal", "error", "optimal", "error", "optimal"]
    np.testing.assert_allclose(spoilt.sum_rate, np.where([1, 0, 1, 0, 1], clean.sum_rate, np.nan), rtol=1e-13)


def test_an_empty_batch():
    assert len(mcc.solve_batch(*links(0, (2, 2, 2, 2), 0), 1, 1)) == 0


@pytest.mark.parametrize(
    ("antennas", "model"),
    [
        ((4096, 4096, 4, 4), "cognitive"),
        ((64,) * 4, "cooperative"),
        ((16,) * 4, "cognitive"),
        ((2, 2, 256, 256), "cognitive"),
    ],
)
def test_large_channels(antennas, model):
    best = mcc.solve(rayleigh(0, antennas), model=model)
    assert best.status == "optimal"
    assert best.policy.rate_p + best.policy.rate_c == pytest.approx(best.sum_rate, rel=1e-8)


@pytest.mark.parametrize(
    ("antennas", "solver", "model", "limit"),
    [
        ((9000, 1, 1, 1), "auto", "cooperative", "8192 antennas per transmitter"),
        ((1, 1, 600, 1), "alg1", "cooperative", "512 antennas per receiver"),
        ((64, 64, 64, 64), "auto", "cognitive", "48 antennas per receiver"),
        ((64, 64, 64, 64), "newton", "cooperative", "48 antennas per receiver"),
        ((9, 9, 9, 9), "clarabel", "cooperative", "8 antennas per receiver"),
    ],
)
def test_past_a_size_limit_the_answer_is_a_refusal(antennas, solver, model, limit):
    refused = mcc.solve(rayleigh(0, antennas), solver, model)
    assert refused.status == "unsupported"
    assert limit in refused.message


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"p_p": [1, 2]}, "numbers of channels differ"),
        ({"p_c": -1}, "p_c is a linear power"),
        ({"threads": 0}, "threads"),
        ({"solver": "scs"}, "solve_batch runs"),
        ({"solver": "alg1", "model": "cognitive"}, "only the cooperative"),
    ],
)
def test_bad_batches(change, cause):
    with pytest.raises(ValueError, match=cause):
        mcc.solve_batch(*links(0, (2, 2, 2, 2), 3), **{"p_p": 1, "p_c": 1} | change)


@pytest.mark.parametrize("count", [4097, 20_001])
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_every_draw_is_solved_once_in_whatever_pieces(count, threads):
    gains, done = np.linspace(0.1, 3, count), []
    h = gains[:, None, None, None] * np.eye(4)
    many = mcc.solve_networks(mcc.NetworkStack(h, power=4), threads=threads, progress=done.append)
    np.testing.assert_allclose(many.sum_rate, 4 * np.log2(1 + gains**2), rtol=1e-8)
    assert done == sorted(set(done))
    assert done[-1] == count


@pytest.mark.parametrize("solver", ["auto", "newton", "zf_dpc"])
def test_solve_networks_takes_a_stack_of_channels(solver):
    stack = mcc.ChannelStack(*np.random.default_rng(0).normal(size=(3, 5, 2, 2)), 3, 4)
    found = mcc.solve_networks(stack, solver, model="cognitive", mu=2)
    assert found.value == pytest.approx([mcc.solve(one, solver, "cognitive", 2).value for one in stack], 1e-7)
