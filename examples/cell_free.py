"""Users' hardening rates in a cell-free network: matched filtering, MMSE and the proved max-min, in both directions.

python cell_free.py [DROPS] saves their distribution as cell_free.png.
"""

import sys
from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

import mccbench as mcc

SIDE, ANTENNAS, USERS, PILOTS, CLUSTER, STATES = 3, 4, 8, 4, 3, 100
STATION_POWER, USER_POWER = 1.0, 0.5  # the gains below are over the noise


def drop(rng):
    """The estimates (users, states, tx), their errors' variances (users, tx), and who serves whom (users, stations)."""
    stations = 100 * np.array([complex(x + 0.5, y + 0.5) for x in range(SIDE) for y in range(SIDE)])
    users = 100 * SIDE * (rng.random(USERS) + 1j * rng.random(USERS))
    metres = np.hypot(abs(users[:, None] - stations), 10)
    gain_db = rng.normal(87 - 36.7 * np.log10(metres), 4)  # path loss and shadowing
    serves = (-gain_db).argsort().argsort() < CLUSTER  # a user's strongest stations

    gain, pilot = np.repeat(10 ** (gain_db / 10), ANTENNAS, axis=1), np.arange(USERS) % PILOTS
    received = PILOTS * USER_POWER * gain
    estimated = gain * received / (1 + (pilot[:, None] == pilot) @ received)  # the MMSE estimate's variance
    observed = rng.normal(scale=0.5**0.5, size=(PILOTS, STATES, 2 * gain.shape[1])).view(complex)
    return np.sqrt(estimated)[:, None] * observed[pilot], gain - estimated, serves


def matched_uplink_rates(h, error, serves):
    """All send at full power, and each user's stations combine with its conjugate estimate."""
    combiners = h.conj() * serves.repeat(ANTENNAS, axis=1)[:, None]
    gains = np.einsum("ksa,jsa->kjs", combiners, h)
    signal = abs(gains.mean(axis=2).diagonal()) ** 2
    noise = np.mean(abs(combiners) ** 2, axis=1) @ (1 / USER_POWER + error.sum(axis=0))
    return np.log2(1 + signal / (np.mean(abs(gains) ** 2, axis=2).sum(axis=1) - signal + noise))


drops, rng = int(sys.argv[1]) if len(sys.argv) > 1 else 30, np.random.default_rng(1)
rates = {"Downlink": defaultdict(list), "Uplink": defaultdict(list)}
for _ in range(drops):
    h, error, serves = drop(rng)
    senders = [np.flatnonzero(row).tolist() for row in serves]
    network = mcc.Network(h[:, :, None], STATION_POWER, [ANTENNAS] * SIDE**2, senders, error=error, hardening=True)
    downlink, uplink = mcc.MaxMin(network), mcc.MaxMin(mcc.Uplink(network, USER_POWER))
    best_down, best_up = mcc.solve(downlink), mcc.solve(uplink)
    assert best_down.status == best_up.status == "optimal"
    full_power = mcc.Precoding(powers=np.full((STATES, USERS), USER_POWER))

    rates["Downlink"]["matched filter"].extend(mcc.solve(downlink, "mrt").policy.rates)
    rates["Downlink"]["MMSE"].extend(mcc.solve(downlink, "rzf").policy.rates)
    rates["Downlink"]["max-min"].extend(best_down.policy.rates)
    rates["Uplink"]["matched filter"].extend(matched_uplink_rates(h, error, serves))
    rates["Uplink"]["MMSE"].extend(mcc.evaluate(uplink, full_power, optimum=best_up).policy.rates)
    rates["Uplink"]["max-min"].extend(best_up.policy.rates)

figure = Figure(figsize=(7.16, 3), layout="constrained")
axes = figure.subplots(1, 2, sharex=True, sharey=True)
for ax, (direction, schemes) in zip(axes, rates.items(), strict=True):
    for (scheme, values), dash in zip(schemes.items(), (":", "--", "-"), strict=True):
        ax.ecdf(values, label=scheme, linestyle=dash)
        print(f"{direction:8} {scheme:14}  worst user {min(values):.3f} bit, median {np.median(values):.3f} bit")
    ax.set(title=direction, xlabel="A user's hardening rate (bit/channel use)")
axes[0].set_ylabel("Share of users at or below it")
axes[1].legend(loc="lower right")
figure.savefig("cell_free.png", dpi=200)
