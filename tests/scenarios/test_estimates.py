"""Errors, hardening and coloured noise in a network, and the rates that they give anybody's precoding."""

import numpy as np
import pytest
from support import gaussian, seeded_gaussian

import mccbench as mcc


def rates(network, precoders):
    return mcc.LinearSumRate(network).achieved(mcc.Precoding(list(precoders))).policy.rates[0]


def covariances(rng, count, size, rank):
    roots = gaussian(rng, count, rank, size)
    return roots.conj().mT @ roots


@pytest.mark.parametrize("rx", [1, 2])
@pytest.mark.parametrize("is_coloured", [False, True])
def test_an_error_is_heard_as_its_mean_power(rx, is_coloured):
    rng = np.random.default_rng(rx)
    h, v, roots = gaussian(rng, 2, rx, 3), gaussian(rng, 2, 3, rx), gaussian(rng, 2, 2, 3) / 2
    noise = np.eye(rx) * 2 + is_coloured * covariances(rng, 2, rx, 1)
    given = {"noise_covariance": noise} if is_coloured else {"noise": 2}
    found = rates(mcc.Network(h, 100, error_covariance=roots.conj().mT @ roots, **given), v)
    for user in range(2):
        through_error = gaussian(rng, 40_000, rx, 2) @ roots[user] @ np.hstack(v)
        own, other = h[user] @ v[user], h[user] @ v[1 - user]
        rest = noise[user] + other @ other.conj().T + (through_error @ through_error.conj().mT).mean(axis=0)
        expected = np.linalg.slogdet(np.eye(rx) + own.conj().T @ np.linalg.solve(rest, own))[1] / np.log(2)
        assert found[user] == pytest.approx(expected, rel=0.02)


def test_variances_are_a_diagonal_covariance():
    rng = np.random.default_rng(0)
    h, v, variances = gaussian(rng, 2, 3, 2, 4), gaussian(rng, 2, 3, 4, 2), rng.random((2, 4))
    diagonal = mcc.Network(h, 100, noise=[1, 3], error_covariance=variances[:, None] * np.eye(4))
    assert rates(mcc.Network(h, 100, noise=[1, 3], error=variances), v) == pytest.approx(rates(diagonal, v))


def test_the_hardening_rate_by_its_formula():
    rng = np.random.default_rng(0)
    h, variances = gaussian(rng, 2, 50, 1, 4), rng.random((2, 4))
    v = h.conj().mT
    heard = np.einsum("ktn,jtn->kjt", h[:, :, 0], v[..., 0])
    signal = np.abs(np.einsum("kkt->k", heard) / 50) ** 2
    everything = (np.abs(heard) ** 2).sum(axis=1).mean(axis=1) + variances @ (np.abs(v) ** 2).sum(axis=(0, 3)).mean(0)
    found = rates(mcc.Network(h, 100, error=variances, hardening=True, noise=2), v)
    assert found == pytest.approx(np.log2(1 + signal / (2 + everything - signal)))


def test_coloured_noise_gives_the_whitened_networks_optimum():
    rng = np.random.default_rng(0)
    h, noise = gaussian(rng, 5, 2, 2, 3), np.eye(2) + covariances(rng, 10, 2, 1).reshape(5, 2, 2, 2)
    white = mcc.NetworkStack(np.linalg.solve(np.linalg.cholesky(noise), h), 10)
    noise[3, 0, 0, 0] = np.nan
    found = mcc.solve_networks(mcc.NetworkStack(h, 10, noise_covariance=noise))
    expected = np.where(np.arange(5) == 3, np.nan, mcc.solve_networks(white).value)
    assert found.value == pytest.approx(expected, rel=1e-7, nan_ok=True) and found.status[3] == "error"


def test_an_estimated_receiver_hears_its_error_too():
    network = mcc.Network([[1, 0]], 100, protect=[([[0, 1], [0, 2]], 3, 0.5)])
    assert mcc.solve(network).value == pytest.approx(np.log2(1 + 3 / (2 * 0.5)))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"error": [[0, 0, 0], [0, -1, 0], [0, 0, 0]]}, "user 1 is a variance"),
        ({"error": [1, 2, 3]}, r"can mean \(users\) or \(tx\)"),
        ({"error": [1, 2]}, "has shape"),
        ({"error": 1, "error_covariance": np.eye(3)}, "only one"),
        ({"error_covariance": [np.eye(3), np.eye(3), np.triu(np.ones((3, 3)))]}, "user 2 is not Hermitian"),
        ({"error_covariance": [np.eye(3), -np.eye(3), np.eye(3)]}, "user 1 is not positive semidefinite"),
        ({"noise_covariance": [[[1]], [[0]], [[1]]]}, "user 1 is not positive definite"),
        ({"noise_covariance": [[[1]]] * 3, "noise": 2}, "in place of noise"),
        ({"hardening": "yes"}, "True or False"),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(mcc.InputError, match=cause):
        mcc.Network(seeded_gaussian(0, 3, 3), 1, **keywords)
