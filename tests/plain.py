"""Rates and loads by the textbook's formulas, apart from the product, and networks with every keyword at random."""

import numpy as np
from support import gaussian, log2det

import mccbench as mcc

BASELINES = ("mrt", "rzf", "zf", "zf_dpc", "wmmse")


def dagger(matrices):
    return matrices.conj().swapaxes(-1, -2)


def covariances(precoders):
    return [v @ dagger(v) for v in precoders]


def rates(network, precoders, order=None):
    found = []
    for k, (h, noise) in enumerate(zip(network.h, network.noise, strict=True)):
        others = [j for j in range(network.users) if j != k] if order is None else order[order.index(k) + 1 :]
        heard = covariances([h @ v for v in precoders])
        disturbance = noise * np.eye(h.shape[-2]) + sum(heard[j] for j in others)
        found.append(np.mean(log2det(disturbance + heard[k]) - log2det(disturbance)))
    return np.array(found)


def used(network, precoders):
    """The power behind each of `network.limits`."""
    streams = np.concatenate(precoders, axis=-1).reshape(network.tones, network.tx_antennas, -1)
    antennas = (abs(streams) ** 2).sum(axis=(0, 2)) / network.tones
    parts = [] if network.power is None else [np.bincount(network.owner, antennas)]
    parts += [] if network.antenna_power is None else [antennas]
    return np.concatenate([*parts, [np.sum(abs(g @ streams) ** 2) / network.tones for g, _ in network.protect]])


def assert_within_limits(network, precoders):
    total = sum(np.sum(abs(v) ** 2) for v in precoders)
    assert (used(network, precoders) <= network.limits * (1 + 1e-9) + 1e-25 * total).all()
    for v, knows in zip(precoders, network.knows, strict=True):
        assert not v[..., ~knows, :].any()


def hard_keywords(seed, draws=()):
    """With draws = (N,), the keywords of `NetworkStack.of_users`."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 4, rng.integers(1, 4))
    users, antennas, snr = rng.integers(1, 6), sizes.sum(), 10 ** rng.uniform(-3, 5)
    outer = (*draws, *([rng.integers(1, 4)] if rng.random() < 0.3 else []))
    h = [gaussian(rng, *outer, rng.integers(1, 4), antennas) * 10 ** rng.uniform(-1.5, 0) for _ in range(users)]
    for user, kind in enumerate(rng.random(users)):
        if kind < 0.25:
            rank_one = h[user][..., :1] * h[user][..., :1, :]
            h[user] = 0 * h[user] if kind < 0.05 else h[0] if kind < 0.15 else rank_one
    counts = np.sort(rng.integers(1, len(sizes) + 1, users))[::-1] if rng.random() < 0.5 else [len(sizes)] * users
    weights = np.sort(10 ** rng.uniform(0, 2, users))[::-1] if rng.random() < 0.5 else np.ones(users)
    shuffled, chain = rng.permutation(users), rng.permutation(len(sizes))
    keywords = {
        "h": h,
        "transmitters": sizes,
        "senders": [chain[: counts[k]] for k in shuffled],
        "weights": weights[shuffled],
        "noise": 10 ** rng.uniform(-0.5, 0.5, users),
    }

    def levels(count):
        return snr * 10 ** rng.uniform(-1, 0, count) * (rng.random(count) > 0.05)

    kind = rng.random()
    if kind < 0.7:
        keywords["power"] = levels(len(sizes))
    if kind > 0.4:
        keywords["antenna_power"] = levels(antennas) / 2
    keywords["protect"] = [
        (gaussian(rng, *outer, rng.integers(1, 3), antennas), snr * rng.choice([0, 1e-6, 1e-3, 0.1, 100, np.inf]))
        for _ in range(rng.choice(3, p=[0.5, 0.3, 0.2]))
    ]
    return keywords


def hard_network(seed):
    return mcc.Network(**hard_keywords(seed))


def hard_stack(seed, draws):
    return mcc.NetworkStack.of_users(**hard_keywords(seed, (draws,)))
