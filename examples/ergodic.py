"""Mean and 5% outage rate against SNR for both models, with 95% intervals."""

import sys

import numpy as np
from scipy import stats

import mccbench as mcc

draws = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
rng = np.random.default_rng(1)
h_pp, h_cp, h_cc = (rng.normal(size=(3, draws, 2, 2)) + 1j * rng.normal(size=(3, draws, 2, 2))) / np.sqrt(2)

for snr_db in (-10, 0, 10, 20, 30):
    for model in ("cooperative", "cognitive"):
        power = 10 ** (snr_db / 10)
        many = mcc.solve_batch(h_pp, h_cp, h_cc, power, power, model=model)
        assert (many.status == "optimal").all()
        rates = many.sum_rate
        low, high = stats.quantile_test(rates, p=0.05).confidence_interval()
        print(
            f"{snr_db:3} dB {model:11}  mean {rates.mean():6.3f} ± {1.96 * stats.sem(rates):.3f}"
            f"  5% outage {np.quantile(rates, 0.05):6.3f} ({low:.3f} to {high:.3f})"
        )
