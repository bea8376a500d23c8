"""How much of the sum capacity each baseline reaches on Rayleigh channels. Usage: python shares.py [draws]"""

import sys

import numpy as np

import mccbench as mcc

BASELINES = ("zf_dpc", "wmmse", "rzf", "zf", "mrt")
draws = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
rng = np.random.default_rng(0)

print("| antennas, users x their antennas | SNR (dB) | optimum (bit) |", *(f"`{name}` |" for name in BASELINES))
for tx, users, rx, snr_db in [(4, 4, 1, 0), (4, 4, 1, 10), (8, 4, 2, 10), (8, 4, 2, 30), (4, 8, 1, 20)]:
    h = rng.normal(size=(draws, users, rx, tx, 2)) @ [1, 1j] / np.sqrt(2)
    stack = mcc.NetworkStack(h, power=10 ** (snr_db / 10))
    optimum = mcc.solve_networks(stack).sum_rate
    shares = (np.mean(mcc.solve_networks(stack, name).sum_rate / optimum) for name in BASELINES)
    print(f"| {tx}, {users}x{rx} | {snr_db} | {optimum.mean():.1f} |", *(f"{share:.0%} |" for share in shares))
