"""Networks whose senders are not nested."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import gaussian

import mccbench as mcc
from mccbench.solvers.capacity.relaxed import relaxed_bound


@pytest.mark.parametrize("solver", ["auto", "newton", "clarabel"])
def test_their_capacity_is_refused_with_what_to_use(solver):
    with pytest.raises(mcc.InputError, match=r"not nested.*LinearSumRate"):
        mcc.solve(mcc.Network.from_gains(np.eye(2)), solver)
    with pytest.raises(mcc.InputError, match=r"not nested.*LinearSumRate"):
        mcc.solve_networks(mcc.NetworkStack.from_gains(np.ones((3, 2, 2))), solver)


def test_two_isolated_links_carry_twice_what_one_does():
    score = mcc.evaluate(mcc.Network.from_gains(np.eye(2), power=10), mcc.Precoding(powers=[10, 10]))
    assert (score.value, score.bound) == pytest.approx([2 * np.log2(11)] * 2)
    assert (score.status, score.message) == ("optimal", "")


def test_the_bound_is_the_lesser_of_cooperation_and_no_interference_and_says_that_it_is_relaxed():
    # Two pairs that hear each other fully have one antenna's worth between them.
    stack = mcc.NetworkStack.from_gains(
        [np.ones((2, 2)), [[1, 0.5], [0.5, 1]], np.full((2, 2), np.nan)], power=[100, 1]
    )
    np.testing.assert_allclose(relaxed_bound(stack)[0], np.log2(1 + (10 + 1) ** 2), rtol=1e-7)
    weak = mcc.NetworkStack.from_gains([[[1, 0.5], [0.5, 1]]], power=0.01, weights=[1, 2])
    np.testing.assert_allclose(relaxed_bound(weak), 3 * np.log2(1.01), rtol=1e-7)
    found = mcc.solve_networks(stack, "rzf")
    assert found.status.tolist() == ["feasible", "feasible", "error"]
    assert "relaxed" in found.message[0]
    assert not found.proved.any()


@pytest.mark.filterwarnings("ignore::mccbench.DoubtfulReading")
@given(st.integers(0, 10**6))
def test_no_precoder_beats_it(seed):
    rng = np.random.default_rng(seed)
    senders = [np.flatnonzero(rng.random(3) < 0.5) for _ in range(3)]
    network = mcc.Network(
        gaussian(rng, 3, 2, rng.integers(1, 3), 5),
        10 ** rng.uniform(-2, 3, 3),
        [2, 1, 2],
        senders,
        rng.uniform(0.1, 2, 3),
        antenna_power=10 ** rng.uniform(0, 3, 5),
        protect=[(gaussian(rng, 2, 1, 5), 10 ** rng.uniform(-1, 3))],
    )
    found = mcc.solve(network, "wmmse", max_iterations=5)
    assert found.status in ("feasible", "optimal")
    assert found.policy.rates @ network.weights <= relaxed_bound(mcc.NetworkStack.of(network))[0] * (1 + 1e-10)


@pytest.mark.parametrize(
    ("network", "powers", "cause"),
    [
        (mcc.Network(np.ones((2, 2)), 1), [1, 1], "user 0, which has 2 transmit antennas"),
        (mcc.Network.from_gains(np.eye(2)), [1, 1, 1], r"needs \(users\)"),
        (mcc.Network.from_gains(np.eye(2)), [1, -3], r"powers\[1\] is -3"),
        (mcc.Network.from_gains(np.eye(2)), [1, 1j], "complex"),
    ],
)
def test_powers_that_do_not_fit_are_refused(network, powers, cause):
    with pytest.raises(mcc.InputError, match=cause):
        mcc.evaluate(network, mcc.Precoding(powers=powers))


def test_cells_are_bounded_by_their_own_weighted_capacities():
    h, weights = gaussian(np.random.default_rng(0), 6, 2, 6), np.array([1, 2, 3, 1, 0, 2])
    cells = mcc.Network(h, [1, 2, 3], [2] * 3, [[user // 2] for user in range(6)], weights)
    alone = [mcc.Network(h[k : k + 2, :, k : k + 2], 1 + k // 2, weights=weights[k : k + 2]) for k in (0, 2, 4)]
    assert relaxed_bound(cells.as_stack()) == pytest.approx([sum(mcc.solve(cell).bound for cell in alone)])


def test_users_that_share_a_sender_share_its_power():
    # Users 0 and 1 hear only the transmitter that both have, and user 2 only its own but for a loud third one.
    h = [[1, 0, 0], [1, 0, 9], [0, 0, 1]]
    stack = mcc.Network(h, 3, [1, 1, 1], [[0], [0, 1], [2]]).as_stack()
    assert relaxed_bound(stack) == pytest.approx([2 + 2], rel=1e-6)


@pytest.mark.filterwarnings("ignore::mccbench.DoubtfulReading")
def test_the_best_known_is_an_achieved_rate():
    pairs = mcc.Network.from_gains([[1, 1], [1, 2]], 10)
    score = mcc.evaluate(pairs, mcc.Precoding(powers=[10, 0]))
    assert (score.best, score.share_of_best) == pytest.approx((np.log2(21), np.log2(11) / np.log2(21)), rel=1e-4)
    assert score.message.startswith("78.76% of the best known, 4.392")
