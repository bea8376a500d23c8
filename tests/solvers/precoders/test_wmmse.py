import numpy as np
import pytest
from plain import dagger, rates
from support import seeded_gaussian

import mccbench as mcc
from mccbench.solvers.precoders.downlink import Downlink
from mccbench.solvers.precoders.rzf import least_squares, regularised_inverse
from mccbench.solvers.precoders.wmmse.any_network import CompiledRound
from mccbench.solvers.precoders.wmmse.runs import on_any_network
from mccbench.solvers.precoders.wmmse.settings import settings_of
from mccbench.speed.linear_targets import textbook_wmmse


def plain_round(downlink, precoders):
    """The receivers and weights by the textbook's inverses, and the transmit step of `rzf`, which is NumPy."""
    heard, own = downlink.h @ precoders[:, :, None], downlink.h @ downlink.by_user(precoders)
    identity, users = np.eye(downlink.h.shape[3]), np.eye(downlink.h.shape[2])
    receivers = dagger(np.linalg.solve(identity + heard @ dagger(heard), own))
    weights = downlink.weights[:, None, None] * np.linalg.inv(identity - receivers @ own)
    roots = dagger(np.linalg.cholesky(weights))
    noise = np.sqrt((abs(roots @ receivers) ** 2).sum(axis=(2, 3, 4)).mean(axis=1))[:, None, None, None]
    rows = (roots @ receivers @ downlink.h).reshape(downlink.rows.shape)
    target = (roots[:, :, :, :, None] * users[:, None, :, None]).reshape(*rows.shape[:3], -1)
    return least_squares(downlink, rows / noise, target, tol=1e-10)[0]


@pytest.mark.parametrize("users", [3, 6])
def test_a_compiled_round_is_the_textbook_one(users):
    """With three users each group has more antennas than there are streams, and with six it has fewer."""
    senders = [[0, 1], [1, 2], [0, 1], [2], [0, 2], [1, 2]][:users]
    protect = [(seeded_gaussian(1, 3, 2, 2, 10), 0.5), (seeded_gaussian(2, 3, 2, 1, 10), 0)]
    stack = mcc.NetworkStack(
        seeded_gaussian(0, 3, users, 2, 2, 10), [3, 6, 2], [3, 4, 3], senders, 1 + np.arange(users), 1.2, protect
    )
    with np.errstate(all="ignore"):
        downlink = Downlink.of(stack)
        start, prices = regularised_inverse(downlink)
        expected = plain_round(downlink, start)
    rounds = CompiledRound(downlink, 3)
    start = rounds.beams_of(downlink.user_reach.local(downlink.by_user(start)))
    beams, _, found, _ = rounds.step(np.arange(3), start, prices, np.full(3, 1e-10))
    for index in range(3):
        ours, theirs = (
            rates(stack[index], list(v[index].swapaxes(0, 1)))
            for v in (downlink.user_reach.whole(rounds.by_user(beams)), downlink.by_user(expected))
        )
        assert ours == pytest.approx(theirs, rel=1e-6)
        assert found[index] == pytest.approx(stack.tones * np.log(2) * downlink.weights @ ours, rel=1e-10)


@pytest.mark.parametrize(("users", "antennas", "snr_db"), [(4, 4, 10), (8, 8, 10), (6, 3, 30), (3, 6, -10)])
def test_the_mean_rate_is_no_lower_than_the_textbook_s(users, antennas, snr_db):
    h, power = seeded_gaussian(users, 100, users, antennas), 10 ** (snr_db / 10)
    found = mcc.solve_networks(mcc.NetworkStack(h, power), "wmmse")
    assert found.feasible.all()
    assert found.value.mean() >= textbook_wmmse(h, power).mean() * (1 - 1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_the_shortcut_on_hard_networks(seed):
    """Weights, path loss, silent and identical users, from far below the shortcut's range of SNR to far above it."""
    rng = np.random.default_rng(seed)
    users, antennas = rng.integers(1, 9, 2)
    h = seeded_gaussian(seed, 30, users, antennas) * 10 ** rng.uniform(-2, 0, (30, users, 1))
    h[::3, -1], h[::7, 0] = h[::3, 0], 0
    weights = 10 ** rng.uniform(0, 2, users) * (np.arange(users) != 3) if seed % 2 else None
    stack = mcc.NetworkStack(h, np.logspace(-8, 10, 30)[:, None], weights=weights, noise=rng.uniform(0.5, 2, users))
    found = mcc.solve_networks(stack, "wmmse", policies=True)
    assert found.feasible.all()
    for name in ("rzf", "zf"):
        assert (found.value >= mcc.solve_networks(stack, name).value * (1 - 1e-8)).all()
    design, _ = on_any_network(stack, settings_of(mcc.Options(), stack))
    general = mcc.evaluate(stack, mcc.Precoding(design[:, 0].swapaxes(0, 1)))
    assert found.share.mean() >= general.share.mean() * (1 - 1e-3)
    assert mcc.solve(stack[17], "wmmse").value == pytest.approx(found.value[17], rel=1e-12)


def test_the_shortcut_never_falls_and_counts_its_rounds():
    stack = mcc.NetworkStack(seeded_gaussian(3, 20, 5, 5), 100)
    climb = [mcc.solve_networks(stack, "wmmse", max_iterations=count) for count in (1, 2, 3, 5, 8)]
    assert [found.iterations.max() for found in climb] == [1, 2, 3, 5, 8]
    assert (np.diff([found.value for found in climb], axis=0) >= -1e-12).all()


def test_nan_and_overflow_cost_the_shortcut_only_their_own_draws():
    h = seeded_gaussian(4, 9, 3, 3)
    h[1, 0, 0], h[2], h[3] = np.nan, 1e200, 0
    found = mcc.solve_networks(mcc.NetworkStack(h, 10), "wmmse")
    assert (found.status[1], found.status[3]) == ("error", "optimal")
    assert "too large for double precision" in found.message[2]
    assert found.value[4:] == pytest.approx(mcc.solve_networks(mcc.NetworkStack(h[4:], 10), "wmmse").value, rel=1e-12)


def test_pairs_do_no_worse_than_the_usual_rounds_from_full_power():
    gains = np.random.default_rng(5).exponential(size=(40, 6, 6))
    direct, amplitudes = np.sqrt(gains.diagonal(0, 1, 2)), np.ones((40, 6))
    for _ in range(100):
        receivers = direct * amplitudes / (1 + np.einsum("dkj,dj->dk", gains, amplitudes**2))
        weights = 1 / (1 - receivers * direct * amplitudes)
        amplitudes = np.minimum(
            weights * receivers * direct / np.einsum("dkj,dk->dj", gains, weights * receivers**2), 1
        )
    problem = mcc.LinearSumRate(mcc.NetworkStack.from_gains(gains))
    assert mcc.solve_networks(problem, "wmmse").value.mean() >= np.log2(weights).sum(axis=1).mean()
