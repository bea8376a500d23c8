"""The least power under one budget, as the second-order cone program that one would write in CVX."""

import cvxpy as cp
import numpy as np

import mccbench as mcc


@mcc.network_solver(role="exact", problems=["min_power"])
def cone_program(network: mcc.Network, options: mcc.Options) -> mcc.Precoding | None:
    if len(network.limits) > 1 or not network.knows.all() or network.has_tones:
        raise mcc.Unsupported("only one budget, from which all users are served, and no tones")
    beams = cp.Variable((network.tx_antennas, network.users), complex=True)
    heard = np.vstack(network.h) @ beams  # users, beams; the noise is 1
    targets = [
        np.sqrt(sinr / (1 + sinr)) * cp.norm(cp.hstack([heard[user], 1])) <= cp.real(heard[user, user])
        for user, sinr in enumerate(options.problem.sinr)
    ]
    amplitude = cp.Problem(cp.Minimize(cp.norm(beams, "fro")), targets).solve(cp.CLARABEL)
    if amplitude**2 > network.limits[0]:
        return None  # the targets cannot be met, which mccbench checks
    return mcc.Precoding(list(beams.value.T))
