"""Hard networks of one-antenna users, and the textbook's formulas for linear precoding on them."""

import numpy as np
from support import gaussian, spent

import mccbench as mcc


def hard_linear_networks(seed, count, most_users=12):
    """Every keyword in a random combination, from −30 to 50 dB, with any senders and with degenerate links."""
    rng = np.random.default_rng(seed)
    users, cells = rng.integers(1, most_users + 1), rng.choice([1, 1, 2, 3, 4])
    transmitters = rng.choice([1, 2, 3, 4, 8] if cells < 3 else [1, 2, 4], cells)
    antennas, owner = transmitters.sum(), np.repeat(np.arange(cells), transmitters)
    snr, home = 10 ** rng.uniform(-3, 5, (count, 1)), np.arange(users) % cells
    h = gaussian(rng, count, users, antennas)
    kind = rng.choice(["full", "full", "isolated", "isolated", "weakly coupled", "same", "real", "silent"])
    if kind in ("isolated", "weakly coupled"):
        h *= np.where(home[:, None] == owner, 1, 0 if kind == "isolated" else 1e-3)
    if rng.random() < 0.5:
        h *= 10 ** rng.uniform(-2, 0, (count, users, cells))[..., owner]
    if kind == "same":
        h[:, -1] = h[:, 0]
    if kind == "silent":
        h[::2, -1] = 0
    choices = {
        "antenna_power": snr / antennas * 10 ** rng.uniform(-2, 1, (count, antennas)),
        "senders": [{own, *np.flatnonzero(rng.random(cells) < rng.choice([0, 0.5]))} for own in home],
        "noise": 10 ** rng.uniform(-1, 1, users),
        "protect": [
            (gaussian(rng, count, rng.integers(1, 3), antennas), (rng.random() > 0.3) * 10 ** rng.uniform(-5, 3, count))
            for _ in range(rng.integers(1, 3))
        ],
    }
    keywords = {name: value for name, value in choices.items() if rng.random() < 0.5}
    if "antenna_power" not in keywords or rng.random() < 0.5:
        keywords["power"] = snr * 10 ** rng.uniform(-1, 0, (count, cells))
    return mcc.NetworkStack(h.real if kind == "real" else h, transmitters=transmitters, **keywords)


def signals_and_interference(network, beams):
    """In units of the noise, of beams (antennas, users)."""
    heard = np.abs(np.concatenate(network.h) @ beams) ** 2 / network.noise[:, None]
    return np.diag(heard), (heard * (1 - np.eye(network.users))).sum(axis=1)


def linear_rates(network, beams):
    signals, interference = signals_and_interference(network, beams)
    return np.log1p(signals / (1 + interference)) / np.log(2)


def random_proportions(seed, stack):
    """Equal, or up to 100 apart."""
    spread = 10 ** np.random.default_rng(seed).uniform(-2, 0, (len(stack), stack.users))
    return spread if seed % 2 else np.ones_like(spread)


def assert_within_limits(network, beams):
    """A null may hear what double precision leaves."""
    assert not beams[~network.knows.T].any()
    assert (spent(network, [beams]) <= network.limits * (1 + 1e-10) + 1e-26 * np.linalg.norm(beams) ** 2).all()
