import shutil

import numpy as np
import pytest
from support import CYCLING, links, rayleigh

import mccbench as mcc
from mccbench.scenarios.channel import ChannelStack
from mccbench.solvers.paper import in_numpy


def channels():
    yield from (CYCLING, mcc.paper_example(), mcc.Channel(1, 2j, 0.5, 4, 9), mcc.Channel(1, 1, 0, 4, 9))
    yield from (mcc.Channel(1, 1, 1, 0, 2), mcc.Channel(1, 1, 1, 2, 0), mcc.Channel(0, 1, 1, 2, 2))
    rng = np.random.default_rng(0)
    for seed, power in enumerate(10.0 ** np.repeat([-20, -6, -1, 0, 1, 4, 12], 3)):
        h_pp, h_cp, h_cc = (link[0] for link in links(seed, tuple(rng.integers(1, 7, 4).tolist()), 1))
        yield mcc.Channel(h_pp, h_cp, h_cc, power, power * 10 ** rng.uniform(-2, 2), noise_p=2)


@pytest.mark.parametrize(("solver", "alpha0"), [("alg1", 1), ("alg2", 1), ("alg1", 0.2), ("alg2", 7)])
def test_the_iterates_are_the_compiled_ones(solver, alpha0):
    for channel in channels():
        compiled, plain = (
            mcc.solve(channel, name, alpha0=alpha0, max_iterations=12, trace=True)
            for name in (solver, f"{solver}_numpy")
        )
        assert (plain.status, plain.iterations) == (compiled.status, compiled.iterations)
        np.testing.assert_allclose(plain.trace, compiled.trace, rtol=1e-6)


def test_a_copy_of_the_file_is_a_plug_in(tmp_path):
    shutil.copy(in_numpy.__file__, tmp_path / "mine.py")
    result = mcc.solve(mcc.paper_example(), f"{tmp_path}/mine.py:alg2_numpy", trace=True)
    assert result.status == "optimal"
    assert result.trace[-1].value == pytest.approx(5.286718874, rel=1e-8)


def test_stacks_refusals_and_nothing_to_send():
    stack = ChannelStack(*links(0, (2, 2, 2, 2), 3), 10, 10)
    assert mcc.solve_networks(stack, "alg1_numpy").value == pytest.approx(mcc.solve_networks(stack).value, rel=2e-8)
    assert mcc.solve(rayleigh(0), "alg1_numpy", model="cognitive").status == "unsupported"
    assert mcc.solve(mcc.Network(np.eye(2), 1), "alg1_numpy").status == "unsupported"
    assert mcc.solve(mcc.Channel(1, 1, 1, 0, 0), "alg2_numpy").value == 0
    assert mcc.solve(mcc.Channel(1e200, 1, 1, 1e200, 1), "alg2_numpy").status == "error"
