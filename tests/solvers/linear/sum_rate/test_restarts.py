"""The counted effort of `auto` where there is no search."""

import numpy as np
import pytest
from support import gaussian

import mccbench as mcc


@pytest.fixture(scope="module")
def cells():
    h = gaussian(np.random.default_rng(0), 3, 12, 2, 12)
    return mcc.LinearSumRate(mcc.NetworkStack(h, 10, [3] * 4, [[user // 3] for user in range(12)]))


def test_it_is_no_worse_than_twenty_random_starts(cells):
    found = mcc.solve_networks(cells)
    assert (found.value >= mcc.solve_networks(cells, "wmmse").value).all()
    for streams in (1, 2):
        random = mcc.solve_networks(cells, "wmmse", start="random", starts=20, streams=streams)
        assert found.value.mean() >= random.value.mean()


@pytest.mark.parametrize("effort", [1, 700])
def test_the_effort_is_counted_and_no_draw_depends_on_another(cells, effort):
    found = mcc.solve_networks(cells, max_iterations=effort, threads=2)
    assert (effort // 3 <= found.iterations).all() and (found.iterations <= effort).all()
    assert (found.value >= mcc.solve_networks(cells, "wmmse").value * (1 - 1e-12)).all()
    alone = mcc.solve(cells[1], max_iterations=effort)
    assert (alone.value, alone.iterations) == (found.value[1], found.iterations[1])


def test_each_tone_goes_to_its_better_pair():
    # Both receivers hear both transmitters alike, and each transmitter is the stronger on two of the four tones.
    gains = np.array([[2, 1], [1, 2], [2, 1], [1, 2]])
    network = mcc.Network(np.tile(gains[:, None, :], (2, 1, 1, 1)), 100, [1, 1], [[0], [1]])
    assert mcc.solve(mcc.LinearSumRate(network)).value == pytest.approx(np.log2(1 + 4 * 200), rel=1e-6)
