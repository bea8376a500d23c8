"""What `network --plot` says in its picture."""

import re
from pathlib import Path

import numpy as np
from support import gaussian


def texts(command, flags, expect):
    command(f"network a.npz {flags} --plot a.svg", expect)
    return re.findall("<!-- (.*) -->", Path("a.svg").read_text("utf-8"))


def test_the_feasible_share_belongs_to_no_solver(command):
    # Equal users with unit gains: an SINR of 1/2 takes a total power of 2, which zero-forcing cannot serve at all.
    np.savez("a.npz", H=np.array([[[1, 0], [1, 0.001]], np.eye(2)]), axes="draw,user,tx")
    said = texts(command, "--problem min_power --sinr 0.5 --snr-db -10,1,10 --solver zf --solver auto", 1)
    assert [text for text in said if text.endswith("%")] == ["0%", "50%", "100%"]
    assert any(text.startswith("zf, on 2 of 3 draws") for text in said)


def test_a_search_that_stopped_is_not_drawn_as_the_optimum(command):
    np.savez("a.npz", H=gaussian(np.random.default_rng(0), 2, 4, 4), axes="draw,user,tx")
    said = texts(command, "--problem max_min --transmitters 1,1,1,1 --snr-db 0,10 --max-iterations 1", 1)
    assert {"best known (auto)", "upper bound"} <= {re.split(r",| \((off|to) ", text)[0] for text in said}
