"""The NumPy needs and judges with an error and with fading states."""

import numpy as np
import pytest

import mccbench as mcc
from mccbench.solvers.linear import inequality
from mccbench.solvers.linear.form import LinearForm
from mccbench.solvers.linear.inequality import admissible, needs_at
from mccbench.solvers.linear.targets.fixed_point import leaks_of

SENDERS = [[0], [0, 1], [1]]


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def mixed(kind, states):
    """Two draws, their errors' covariances, and points. User 1 has no link in the first of several states."""
    rng = np.random.default_rng(states)
    h, roots = gaussian(rng, 2, 3, states, 1, 5), gaussian(rng, 2, 3, 1, 5)
    h[:, 1, : int(states > 1)] = 0
    variances = rng.uniform(size=(2, 3, 5))
    errors = {"none": {}, "diagonal": {"error": variances}, "rank one": {"error_covariance": roots.conj().mT @ roots}}
    covariances = {"none": 0, "diagonal": variances[..., None] * np.eye(5), "rank one": roots.conj().mT @ roots}[kind]
    stack = mcc.NetworkStack(h, [2, 3], [4, 1], SENDERS, noise=[1, 2, 0.5], hardening=True, **errors[kind])
    return stack, covariances + np.zeros((2, 3, 5, 5)), rng.uniform(0.1, 1, (2, 5))


def needs_by_definition(network, covariances, x):
    """1/E[h·M⁻¹·h†] − q, with an M that has every user's term."""
    h, q = np.concatenate(network.h, axis=1), x[:3] / network.noise
    priced = np.diag((x[3:] / network.power)[network.owner]) + np.tensordot(q, covariances, 1)
    whole = priced + h.conj().mT @ (q[:, None] * h)
    for user, own in enumerate(network.knows):
        link = h[:, [user]][..., own] / np.sqrt(network.noise[user])
        yield 1 / (link @ np.linalg.solve(whole[:, own][..., own], link.conj().mT)).real.mean() - x[user]


@pytest.mark.parametrize("states", [1, 4])
@pytest.mark.parametrize("kind", ["none", "diagonal", "rank one"])
def test_needs_match_their_definition_and_leaks_are_their_slopes(kind, states, monkeypatch):
    monkeypatch.setattr(inequality, "BYTES_AT_ONCE", 5000)
    stack, covariances, x = mixed(kind, states)
    form = LinearForm.of(stack)
    expected = np.array([list(needs_by_definition(*each)) for each in zip(stack, covariances, x, strict=True)])
    needs, draws = needs_at(form, x), np.array([1, 0, 1])
    assert needs.values == pytest.approx(expected, rel=1e-11)
    assert needs_at(form, x[draws], draws).values == pytest.approx(expected[draws], rel=1e-11)
    assert needs_at(form.take(draws), x[draws]).values == pytest.approx(expected[draws], rel=1e-11)
    up, down = (needs_at(form, x[:, None] + step * np.eye(5)).values for step in (1e-6, -1e-6))
    assert leaks_of(form, needs.beams) == pytest.approx((up - down).mT / 2e-6, abs=1e-6)


def test_the_need_over_states_keeps_its_digits_beside_a_large_power():
    form = LinearForm.of(mcc.Network([np.full((3, 1, 1), 2.0)], 1, hardening=True).as_stack())
    assert needs_at(form, admissible(form, np.array([[1e15, 1]]))).values == pytest.approx(1 / 4, rel=1e-12)


def bits(sinr):
    return np.log2(1 + sinr)


@pytest.mark.parametrize("solver", ["auto", "fixed_point"])
class TestClosedForms:
    def test_an_error_caps_the_sinr(self, solver):
        """All of the power p is heard as 5p of signal, and as p/2 through the error."""
        network = mcc.Network([[1, 2j]], 8, error=0.5)
        fair, least = mcc.solve(mcc.MaxMin(network), solver), mcc.solve(mcc.MinPower(network, sinr=5), solver)
        assert (fair.status, least.status) == ("optimal", "optimal")
        assert (fair.value, least.value) == pytest.approx((bits(40 / 5), 2), rel=1e-7)
        assert fair.prices == pytest.approx([5 / 25 / 9 / np.log(2)], rel=1e-6)
        short, capped = (mcc.solve(mcc.MinPower(network, sinr=sinr), solver) for sinr in (9, 10.1))
        assert (short.status, capped.status) == ("infeasible", "infeasible")
        assert "limits to grow at least 12." in short.message
        assert "no power is enough" in capped.message

    def test_a_beam_avoids_an_error_of_rank_one(self, solver):
        """The best SINR is h·(I/P + C)⁻¹·h†."""
        network = mcc.Network([[1, 1j]], 3, error_covariance=[[1, 0], [0, 0]])
        assert mcc.solve(mcc.MaxMin(network), solver).value == pytest.approx(bits(3 / 4 + 3), rel=1e-8)

    def test_a_state_without_a_link_disturbs_as_much_as_the_mean_gain_serves(self, solver):
        """With the power 2P in the other state, the mean gain and its variance are both P/2."""
        network = mcc.Network([[[[1j]], [[0]]]], 6, hardening=True)
        fair, least = mcc.solve(mcc.MaxMin(network), solver), mcc.solve(mcc.MinPower(network, sinr=0.5), solver)
        assert (fair.status, least.status) == ("optimal", "optimal")
        assert (fair.value, least.value) == pytest.approx((bits(3 / 4), 2), rel=1e-7)


def test_the_optimum_is_the_rate_of_a_monte_carlo_mean():
    rng = np.random.default_rng(1)
    h, roots = gaussian(rng, 2, 5, 1, 3), 0.3 * gaussian(rng, 2, 2, 3)
    network = mcc.Network(h, 10, error_covariance=roots.conj().mT @ roots, hardening=True)
    best = mcc.solve(mcc.MaxMin(network), "fixed_point")
    true = h[:, :, 0].swapaxes(0, 1) + (gaussian(rng, 8000, 5, 2, 1, 2) @ roots)[..., 0, :]
    heard = true @ np.concatenate(best.policy.precoders, axis=-1)
    signals = abs(heard.mean(axis=(0, 1)).diagonal()) ** 2
    rest = (abs(heard) ** 2).mean(axis=(0, 1)).sum(axis=1) - signals
    assert best.status == "optimal"
    assert bits(signals / (1 + rest)) == pytest.approx([best.value] * 2, rel=0.01)


def test_a_precoding_that_rounding_left_short_is_topped_up_to_the_least_power():
    h = gaussian(np.random.default_rng(2), 2, 3, 1, 3)
    problem = mcc.MinPower(mcc.Network(h, 10, error=0.1, hardening=True), 1)
    best = mcc.solve(problem, "fixed_point")
    scored = mcc.evaluate(problem, mcc.Precoding([part * (1 - 1e-7) for part in best.policy.precoders]))
    assert scored.value == pytest.approx(best.value, rel=1e-9)


def test_tones_without_hardening_and_too_many_states_are_refused_with_advice():
    assert "give hardening=True" in mcc.MaxMin(mcc.Network(np.ones((2, 3, 1, 2)), 1)).refusal()
    large = mcc.Network(np.ones((16, 100, 1, 128)), 1, error_covariance=np.eye(128), hardening=True)
    assert "fewer states, or error in place of error_covariance" in mcc.MaxMin(large).refusal()
    assert "MB of links and beams" in mcc.MaxMin(mcc.Network(np.ones((16, 60_000, 1, 1)), 1, hardening=True)).refusal()


def test_rounding_in_a_singular_covariance_does_not_lower_the_bound():
    """At 100 dB the best beam all but nulls an error of rank one."""
    h, root, power = np.array([1, 2j, -1, 0.5]), np.array([3, 1 + 2j, -5j, 7]), 1e10
    sinr = power * (np.vdot(h, h) - abs(np.vdot(root, h)) ** 2 / (1 / power + np.vdot(root, root))).real
    network = mcc.Network([h], power, error_covariance=np.outer(root.conj(), root))
    assert mcc.solve(mcc.MaxMin(network)).bound == pytest.approx(bits(sinr), rel=1e-9)
