"""What several test files share. The formulas here are the paper's, written plainly and apart from the product."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import mccbench as mcc

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
MODELS = ("cooperative", "cognitive")
COMMAND = [sys.executable, "-m", "mccbench"]
CYCLING = mcc.Channel(1, 0.5, 1, 0.1, 0.1)

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared files are absent")


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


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


def run(*arguments, cwd=None, expect=0, env=None):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, env=env)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == expect, done.stdout + done.stderr
    return done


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
