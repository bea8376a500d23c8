"""What several test files share. The formulas here are the paper's, written plainly and apart from the product."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import mccbench as mcc

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
MODELS = ("cooperative", "cognitive")
CYCLING = mcc.Channel(1, 0.5, 1, 0.1, 0.1)

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="other people's files of channels are absent")


def known(name):
    """Optima that were computed apart from the product, of "channels" or of "networks"."""
    return json.loads((ROOT / "tests" / "known" / f"{name}.json").read_text(encoding="utf-8"))


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def seeded_gaussian(seed, *shape):
    return gaussian(np.random.default_rng(seed), *shape)


def links(seed, antennas, *count):
    rng, (n_pt, n_ct, n_pr, n_cr) = np.random.default_rng(seed), antennas
    return gaussian(rng, *count, n_pr, n_pt), gaussian(rng, *count, n_pr, n_ct), gaussian(rng, *count, n_cr, n_ct)


def rayleigh(seed, antennas=(2, 2, 2, 2), snr_db=10, ratio_db=0):
    return mcc.Channel(*links(seed, antennas), 10 ** (snr_db / 10), 10 ** ((snr_db + ratio_db) / 10))


def channels(lowest_db=-30, highest_db=60):
    antennas = st.tuples(*4 * [st.integers(1, 4)])
    return st.builds(
        rayleigh, st.integers(0, 10**6), antennas, st.integers(lowest_db, highest_db), st.integers(-20, 20)
    )


def hard_networks(seed, count):
    """Every keyword in a random combination, from −30 to 50 dB, with degenerate links and tight or slack limits."""
    rng = np.random.default_rng(seed)
    users, antennas, tones = rng.integers(1, 9), rng.choice([1, 2, 3, 4, 6]), rng.choice([1, 1, 3])
    kind, snr = rng.choice(["full", "rank one", "same", "real"]), 10 ** rng.uniform(-3, 5, (count, 1))

    def link(receive):
        h = gaussian(rng, count, tones, receive, antennas) * 10 ** rng.uniform(-1, 0, (count, 1, 1, 1))
        return {"rank one": gaussian(rng, count, tones, receive, 1) @ h[:, :, :1], "real": h.real}.get(kind, h)

    h = [link(size) for size in rng.integers(1, 4 if users < 5 else 3, users)]
    cuts = np.sort(rng.permutation(np.arange(1, antennas))[: rng.integers(0, 3)])
    chain, shuffled = rng.permutation(len(cuts) + 1), rng.permutation(users)
    choices = {
        "antenna_power": snr / antennas * 10 ** rng.uniform(-3, 1, (count, antennas)),
        "senders": [chain[start:] for start in np.sort(rng.integers(0, len(chain), users))[shuffled]],
        "weights": np.sort(10 ** rng.uniform(0, 2, users))[::-1][shuffled],
        "noise": 10 ** rng.uniform(-1, 1, users),
        "protect": [
            (link(rng.integers(1, 3)), (rng.random() > 0.2) * 10 ** rng.uniform(-6, 3, count))
            for _ in range(rng.integers(1, 3))
        ],
    }
    keywords = {name: value for name, value in choices.items() if rng.random() < 0.5}
    if "antenna_power" not in keywords or rng.random() < 0.5:
        keywords["power"] = snr * 10 ** rng.uniform(-1, 0, (count, len(chain)))
    return mcc.NetworkStack.of_users(
        [h[0]] * users if kind == "same" else h, transmitters=np.diff([0, *cuts, antennas]), **keywords
    )


def dirty_paper_rates(network, precoders, order):
    """Each user's rate, by the textbook's formula."""
    rates = np.zeros(network.users)
    for place, user in enumerate(order):
        h = network.h[user] / np.sqrt(network.noise[user])
        heard = [h @ precoders[later] for later in order[place:]]
        for sign, streams in ((1, heard), (-1, heard[1:])):
            sizes = np.linalg.svd(np.concatenate(streams, axis=-1), compute_uv=False) if streams else np.zeros(1)
            rates[user] += sign * np.log1p(sizes**2).sum(axis=-1).mean() / np.log(2)
    return rates


def spent(network, precoders):
    """What the precoders put on each limit, in the order of the prices."""
    streams = np.concatenate(precoders, axis=-1)
    at_antennas = (np.abs(streams) ** 2).sum(axis=-1).reshape(-1, network.tx_antennas).mean(axis=0)
    loads = [] if network.power is None else [np.bincount(network.owner, at_antennas)]
    loads += [] if network.antenna_power is None else [at_antennas]
    loads += [[(np.abs(g @ streams) ** 2).sum() / network.tones for g, _ in network.protect]]
    return np.concatenate([*loads, [] if network.total_power is None else [at_antennas.sum()]])


def log2det(matrix):
    return np.linalg.slogdet(matrix)[1] / np.log(2)


def achieved(channel, q_p, q_c):
    """R_p and R_c of the paper's R_ach."""
    g, k = np.hstack([channel.h_pp, channel.h_cp]), channel.h_cc
    n_pt = channel.h_pp.shape[1]
    noise = channel.noise_p * np.eye(len(g)) + g @ q_c @ g.conj().T
    rate_p = log2det(noise + g @ q_p @ g.conj().T) - log2det(noise)
    return rate_p, log2det(np.eye(len(k)) + k @ q_c[n_pt:, n_pt:] @ k.conj().T / channel.noise_c)


def paper_objective(channel, alpha, s1, s2):
    """The objective of equation (2)."""
    g = np.hstack([channel.h_pp, channel.h_cp / np.sqrt(alpha)])
    k = np.hstack([np.zeros((len(channel.h_cc), channel.h_pp.shape[1])), channel.h_cc / np.sqrt(alpha)])
    return log2det(np.eye(g.shape[1]) + g.conj().T @ s1 @ g + k.conj().T @ s2 @ k)


def suite_text(sweep="antennas = [1, 1, 2, 2]\nsnr_db = 10", **top):
    keys = {"draws": 3, "solvers": ["auto"]} | top
    lines = [f"{key} = {value if str(value).startswith('[{') else json.dumps(value)}" for key, value in keys.items()]
    return "\n".join([*lines, "[[sweep]]", sweep, ""])


def write_suite(folder, sweep="antennas = [1, 1, 2, 2]\nsnr_db = 10", file="suite.toml", **top):
    (folder / file).write_text(suite_text(sweep, **top), encoding="utf-8")
    return folder / file


def compute(suite, out, solvers=(), jobs=1, scheduler=None):
    """Run a suite without its report. Returns the results and how many rows were new."""
    from mccbench.running.plan import plan_suite
    from mccbench.running.results import load_results
    from mccbench.running.runner import run_plan

    out.mkdir(exist_ok=True)
    new = run_plan(plan_suite(suite, solvers), out, jobs, scheduler, lambda done: None)
    return load_results(out), new


def read_runs(folder):
    return pd.read_csv(folder / "runs.csv")


def write_solver(folder, body, file="mine.py"):
    """A user's solver `solve` in which `best` is the optimum and `body` runs before the answer is returned."""
    lines = "".join(f"    {line}\n" for line in body.splitlines())
    (folder / file).write_text(
        "import os, sys, time\nimport numpy as np\nimport mccbench as mcc\n\n"
        "def solve(channel, options):\n"
        "    best = mcc.solve(channel, model=options.model, mu=options.mu)\n"
        f"    alpha, s1, s2, iterations = best.alpha, best.s1, best.s2, 4\n{lines}"
        "    return mcc.Answer(alpha=alpha, s1=s1, s2=s2, iterations=iterations)\n"
    )
    return f"{folder / file}:solve"
