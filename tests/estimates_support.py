"""Hard networks with estimated links, for the sum rate's search and the cone programs."""

import numpy as np

import mccbench as mcc


def hard_estimated_network(seed, most_users=4, states=1):
    """Errors from 0 to as large as the link, diagonal or of any rank, parallel estimates, any senders and limits."""
    rng = np.random.default_rng(seed)

    def gaussian(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    users, transmitters = rng.integers(1, most_users + 1), rng.integers(1, 4, rng.integers(1, 4))
    antennas = transmitters.sum()
    gains = 10 ** rng.uniform(-1, 0, (users, antennas))
    h = gaussian(users, states, 1, antennas) * np.sqrt(gains)[:, None, None]
    if rng.random() < 0.3:  # two users share a pilot
        h[-1] = h[0] * rng.uniform(0.3, 1)
    power, keywords = 10 ** rng.uniform(-1, 3.5), {}
    sizes = rng.choice([0, 1e-6, 1e-3, 0.03, 0.3, 1], (users, 1)) * gains
    if (kind := rng.integers(2 + (states > 1))) == 0:
        keywords["error"] = sizes
    elif kind == 1:
        roots = gaussian(users, rng.choice([1, antennas]), antennas) * np.sqrt(sizes)[:, None]
        keywords["error_covariance"] = roots.conj().mT @ roots / roots.shape[1]
    if rng.random() < 0.6:
        serves = rng.random((users, len(transmitters))) < 0.4
        serves[range(users), rng.integers(len(transmitters), size=users)] = True
        keywords["senders"] = [np.flatnonzero(row).tolist() for row in serves]
    if rng.random() < 0.3:
        keywords["antenna_power"] = power * rng.uniform(0.2, 1, antennas)
    if rng.random() < 0.2:
        keywords["total_power"] = power
    if rng.random() < 0.3:
        limit = 0 if rng.random() < 0.3 and transmitters.min() > 1 else power / 10
        keywords["protect"] = [(gaussian(states, 1, antennas), limit, 0.05 * (limit > 0) * rng.integers(2))]
    keywords |= {"weights": rng.uniform(0.5, 2, users), "noise": rng.uniform(0.5, 2, users), "hardening": states > 1}
    return mcc.Network(list(h), power, transmitters=transmitters.tolist(), **keywords)
