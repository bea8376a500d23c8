"""A precoder that gives each user the beams with the best ratio of signal to leakage and noise."""

import numpy as np

import mccbench as mcc


@mcc.network_solver
def leakage(network: mcc.Network, options: mcc.Options) -> mcc.Precoding:
    if len(network.limits) > 1 or network.has_tones:
        raise mcc.Unsupported("only one limit and one tone")
    power = network.limits[0] / network.users
    heard = sum(h.conj().T @ h for h in network.h)
    precoders = []
    for h in network.h:
        beams = np.linalg.solve(heard + len(h) / power * np.eye(network.tx_antennas), h.conj().T)
        precoders.append(beams * np.sqrt(power) / (np.linalg.norm(beams) or 1))
    return mcc.Precoding(precoders)
