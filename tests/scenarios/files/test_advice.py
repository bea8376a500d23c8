"""The readings that are offered for an array without axes."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import load_networks
from mccbench.scenarios.files.advice import is_within_reach
from mccbench.scenarios.files.axes import Sizes
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core import driver
from mccbench.solvers.core.registry import as_problem

pytestmark = pytest.mark.usefixtures("folder")


def offered(name, shape, extra=None, **options):
    """Each line's axes and meaning."""
    variables = {"H": np.ones(shape, np.complex64)} | (extra or {})
    savemat(name, variables) if name.endswith(".mat") else np.savez(name, **variables)
    with pytest.raises(InputError) as refusal:
        load_networks(name, power=1, **options)
    return dict(re.findall(r"(?:Try| or) --axes (\S+) +for (.*)", str(refusal.value)))


@pytest.mark.parametrize(
    ("name", "shape", "first", "meaning"),
    [
        ("a.mat", (5000, 3, 16), "draw,user,tx", "5,000 draws of 3 users and 16 antennas"),
        ("a.mat", (2, 4, 10000), "user,tx,draw", "10,000 draws of 2 users and 4 antennas"),
        ("a.mat", (64, 8, 200), "tx,user,draw", "200 draws of 8 users and 64 antennas"),
        ("a.mat", (2, 8, 4), "rx,tx,user", "1 draw of 4 users with 2 receive antennas and 8 transmit antennas"),
        ("a.mat", (2, 16, 32, 10), "rx,tx,tone,draw", "on 32 tones (as in QuaDRiGa)"),
        ("a.npz", (100, 4, 2, 16), "draw,user,rx,tx", "100 draws of 4 users with 2 receive antennas"),
        ("a.npz", (4, 2, 1, 8, 1, 16), "user,rx,tx,tx,draw,tone", "(as in Sionna RT)"),
    ],
)
def test_the_usual_reading_comes_first_and_each_means_what_it_says(name, shape, first, meaning):
    choices = offered(name, shape)
    assert next(iter(choices)) == first
    assert meaning in choices[first]
    for axes, text in choices.items():
        stack = load_networks(name, axes=axes, power=1)
        draws, users = (int(number.replace(",", "")) for number in re.match(r"(\S+) draws? of (\S+)", text).groups())
        assert (len(stack), stack.users) == (draws, users)
        assert f" {stack.tx_antennas:,} " in text


def test_other_options_and_the_files_precoders_are_evidence():
    assert next(iter(offered("a.npz", (8, 3, 16)))) == "draw,user,tx"
    assert all("of 8 users" in text for text in offered("a.npz", (8, 3, 16), weights=np.arange(8) + 1).values())
    assert all(re.search("and 8 ", text) for text in offered("a.npz", (8, 3, 16), transmitters=[4, 4]).values())
    assert next(iter(offered("a.npz", (8, 3, 16), {"W": np.ones((16, 8))}))) == "user,rx,tx"


def test_an_array_with_too_many_axes_gets_no_reading():
    assert not offered("a.npz", (2,) * 9)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.integers(0, 14), min_size=4, max_size=4), st.booleans())
def test_no_solver_refuses_what_is_within_reach(exponents, per_antenna):
    users, rx, tones, tx = (2**exponent for exponent in exponents)
    sizes = Sizes(1, tones, (min(rx, 48),) * min(users, 1024), tx)
    while not is_within_reach(sizes):  # to the edge, by halving the largest
        counts = [sizes.users, sizes.rx_antennas[0] ** 2, sizes.tones, sizes.tx_antennas]
        halves = [2 if place == np.argmax(counts) else 1 for place in range(4)]
        own = (sizes.rx_antennas[0] // halves[1],) * (sizes.users // halves[0])
        sizes = Sizes(1, sizes.tones // halves[2], own, sizes.tx_antennas // halves[3])
    h = [np.broadcast_to(0j, (1, sizes.tones, count, sizes.tx_antennas)) for count in sizes.rx_antennas]
    limit = "antenna_power" if per_antenna and sizes.tx_antennas <= 64 else "power"
    problem = as_problem(NetworkStack.of_users(h, **{limit: 1}))
    assert driver.refusal(problem, problem.bounding_solver()) == ""
