import numpy as np

import mccbench as mcc


@mcc.network_solver(role="exact", problems=["max_min"])
def equal_powers(network, options):
    return mcc.Precoding(np.sqrt(network.power[0] / 2) * np.eye(2)[:, :, None])
