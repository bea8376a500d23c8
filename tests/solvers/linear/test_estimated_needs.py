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
