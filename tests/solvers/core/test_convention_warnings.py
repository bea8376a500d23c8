"""Precodings that were made under other conventions."""

import warnings

import numpy as np
import pytest
from support import gaussian

import mccbench as mcc


def doubts(*arguments, **keywords):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        score = mcc.evaluate(*arguments, **keywords)
    return score, [each.message.kind for each in said]


def with_power(w, power=10):
    return list(np.moveaxis(w * np.sqrt(power) / np.linalg.norm(w, axis=(-2, -1), keepdims=True), -1, 0))


@pytest.mark.parametrize("draws", [(), (1,), (30,)])
@pytest.mark.parametrize(("users", "antennas"), [(1, 8), (4, 8), (3, 16)])
@pytest.mark.parametrize("design", [np.linalg.pinv, lambda h: h.conj().mT], ids=["zf", "mrt"])
def test_the_conjugate_is_noticed_and_the_right_one_is_not(draws, users, antennas, design):
    h = gaussian(np.random.default_rng(0), *draws, users, antennas)
    network = (mcc.NetworkStack if draws else mcc.Network)(h, 10)
    assert doubts(network, mcc.Precoding(with_power(design(h.conj()))))[1] == ["conjugate"]
    assert doubts(network, mcc.Precoding(with_power(design(h))))[1] == []


def test_precoders_that_ignore_the_channel_are_not_taken_for_conjugates():
    rng = np.random.default_rng(1)
    for draws in [1] * 40 + [10] * 10 + [200]:
        stack = mcc.NetworkStack(gaussian(rng, draws, 4, 8), 10)
        assert doubts(stack, mcc.Precoding(with_power(gaussian(rng, draws, 8, 4))))[1] == []


@pytest.mark.parametrize(("power", "said"), [(1, ["load"]), (5, ["load"]), (9, []), (10, []), (40, [])])
def test_the_load_is_the_power_as_given_over_the_limit(power, said):
    h = gaussian(np.random.default_rng(2), 5, 3, 16)
    score, kinds = doubts(mcc.NetworkStack(h, 10), mcc.Precoding(with_power(np.linalg.pinv(h), power)))
    np.testing.assert_allclose(score.load, power / 10)
    assert kinds == said


def test_the_load_is_that_of_the_tightest_limit():
    network = mcc.Network([[1, 1]], 100, antenna_power=[10, 5], protect=[([[1, 0]], 1.25)])
    assert mcc.evaluate(network, mcc.Precoding([[1, 2]])).load == pytest.approx(0.8)
    assert mcc.evaluate(network, mcc.Precoding([[1, 3]])).load == pytest.approx(1.8)
    assert mcc.evaluate(mcc.Network([[1, 1]], 9, protect=[([[1, 0]], 0)]), mcc.Precoding([[1, 2]])).load == np.inf


def test_real_and_imaginary_parts_are_not_taken_for_two_streams_in_silence():
    h = gaussian(np.random.default_rng(3), 20, 4, 16)
    parts = [np.stack([w.real, w.imag], axis=-1) for w in with_power(np.linalg.pinv(h))]
    assert doubts(mcc.NetworkStack(h, 10), mcc.Precoding(parts))[1] == ["parts"]


def test_powers_with_the_users_first_are_noticed():
    gains = np.tile(np.eye(3) + 0.001, (3, 1, 1)) * [[[1, 0, 0]], [[1, 0, 0]], [[1, 0, 0]]]
    powers = np.tile([1.0, 0, 0], (3, 1))
    stack = mcc.NetworkStack.from_gains(gains)
    assert doubts(stack, mcc.Precoding(powers=powers))[1] == []
    assert doubts(stack, mcc.Precoding(powers=powers.T))[1] == ["transposed"]


CHANNEL = mcc.Channel([[1.0]], [[0.5]], [[1.0]], 5, 5, h_pc=[[3.0]], noise_c=2)
OWN_ANTENNAS = list(np.sqrt(5) * np.eye(2))


@mcc.network_solver
def own_antennas(network, options):
    return mcc.Precoding(OWN_ANTENNAS)


def test_only_dirty_paper_coding_removes_the_primarys_interference():
    linear, kinds = doubts(CHANNEL, mcc.Precoding(OWN_ANTENNAS), model="cognitive")
    assert linear.policy.rate_c == pytest.approx(np.log2(1 + 5 / (2 + 45)))
    assert kinds == []
    assert mcc.solve(CHANNEL, own_antennas, "cognitive").sum_rate == pytest.approx(linear.sum_rate)
    many = mcc.evaluate(mcc.ChannelStack.of(CHANNEL), mcc.Precoding([[w] for w in OWN_ANTENNAS]), model="cognitive")
    assert many.sum_rate == pytest.approx([linear.sum_rate])
    coded = mcc.evaluate(CHANNEL, mcc.Precoding(OWN_ANTENNAS, coding="dpc"), model="cognitive")
    assert coded.policy.rate_c == pytest.approx(np.log2(1 + 5 / 2))


def test_the_cooperative_model_says_that_it_leaves_that_link_out():
    score, kinds = doubts(CHANNEL, mcc.Precoding(OWN_ANTENNAS))
    assert kinds == ["h_pc"]
    assert "h_pc" in score.message
    with pytest.warns(mcc.DoubtfulReading, match="h_pc"):
        mcc.solve(CHANNEL, "rzf")
    with warnings.catch_warnings(action="error"):
        assert mcc.solve(CHANNEL).status == "optimal"


def test_zero_forcing_is_not_doubted_where_a_low_snr_makes_it_poor():
    for h in gaussian(np.random.default_rng(2), 40, 3, 3):
        beams = np.array(with_power(np.linalg.pinv(h), 0.3), np.complex64)
        assert doubts(mcc.Network(h, 0.3), mcc.Precoding(beams))[1] == []


def test_the_identity_is_not_taken_for_real_and_imaginary_parts():
    uplink = mcc.Uplink(mcc.NetworkStack(gaussian(np.random.default_rng(3), 50, 4, 2, 4), 800))
    assert doubts(uplink, mcc.Precoding([np.tile(10 * np.eye(2), (50, 1, 1))] * 4))[1] == []


def test_unused_powers_are_to_be_multiplied_by_the_power_and_not_by_its_root():
    with pytest.warns(mcc.DoubtfulReading, match="multiply powers by the power"):
        mcc.evaluate(mcc.Network.from_gains(np.eye(2), power=10), mcc.Precoding(powers=[1, 1]))


@pytest.mark.parametrize("conjugated", [False, True])
def test_a_warning_says_whether_its_reading_is_conjugated(conjugated):
    h = gaussian(np.random.default_rng(5), 50, 4, 8)
    w = np.moveaxis(np.linalg.pinv(h), 2, 0)
    w *= np.sqrt(10 / (abs(w) ** 2).sum(axis=(0, 2), keepdims=True))
    with pytest.warns(mcc.DoubtfulReading) as caught:
        mcc.evaluate(mcc.NetworkStack(h, 10), mcc.Precoding(np.stack([w.real, (-1) ** conjugated * w.imag], axis=-1)))
    assert [(each.message.kind, each.message.is_conjugated) for each in caught] == [("parts", conjugated)]


def test_only_a_scored_precoding_warns_that_h_pc_is_left_out():
    stack = mcc.ChannelStack.of(CHANNEL)
    for solve, subject in ((mcc.solve, CHANNEL), (mcc.solve_networks, stack)):
        with pytest.warns(mcc.DoubtfulReading, match="h_pc is left out"):
            solve(subject, "mrt")
        with warnings.catch_warnings(action="error"):
            solve(subject, max_iterations=1)
            solve(subject, mcc.network_solver(lambda network, options: 1 / 0))
