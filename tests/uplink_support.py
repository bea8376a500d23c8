"""Hard uplinks, and their rates by the textbook's formula."""

import numpy as np
from support import gaussian, log2det

import mccbench as mcc


def hard_uplinks(seed, count, most_users=12, most_antennas=6):
    """From −30 to 50 dB, with path loss, degenerate links, zero budgets and weights, and tones."""
    rng = np.random.default_rng(seed)
    users, antennas, tones = rng.integers(1, most_users + 1), rng.choice([1, 2, 3, 4, 8]), rng.choice([1, 1, 3])
    kind, spread = rng.choice(["full", "full", "rank one", "same", "real"]), rng.choice([0, 1, 3])

    def link(size):
        h = gaussian(rng, count, tones, size, antennas) * 10 ** rng.uniform(-spread, 0, (count, 1, 1, 1))
        h *= rng.random((count, 1, 1, 1)) > 0.05
        return {"rank one": gaussian(rng, count, tones, size, 1) @ h[:, :, :1], "real": h.real}.get(kind, h)

    h = [link(size) for size in rng.integers(1, (most_antennas if users < 4 else 3) + 1, users)]
    weights = [np.ones(users), 10 ** rng.uniform(0, 2, users), rng.integers(0, 3, users)][rng.integers(3)]
    weights[rng.integers(users)] = 1
    noise = 10 ** rng.uniform(-13, 0)
    budgets = noise * 10 ** rng.uniform(-3, 5, (count, 1)) * (rng.random((count, users)) > 0.05)
    stack = mcc.NetworkStack.of_users([h[0]] * users if kind == "same" else h, power=1, weights=weights, noise=noise)
    return mcc.Uplink(stack, power=budgets)


def textbook_rates(network, precoders, order=None):
    """Of successive decoding in this order, or without one of linear MMSE reception."""
    heard = [h.mT @ v / np.sqrt(network.noise[0]) for h, v in zip(network.h, precoders, strict=True)]
    heard = [signal @ signal.conj().mT for signal in heard]
    rates = np.zeros(network.users)
    for user in range(network.users):
        others = set(range(network.users)) - {user} if order is None else order[order.index(user) + 1 :]
        noise = np.eye(network.tx_antennas) + sum(heard[other] for other in others)
        rates[user] = np.mean(log2det(noise + heard[user]) - log2det(noise))
    return rates
