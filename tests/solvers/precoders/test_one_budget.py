"""The formulas under one budget, against the general designs, which square no matrix."""

import numpy as np
import pytest
from support import seeded_gaussian

import mccbench as mcc
from mccbench.solvers.precoders.downlink import Downlink
from mccbench.solvers.precoders.mrt import mrt
from mccbench.solvers.precoders.rzf import rzf
from mccbench.solvers.precoders.zf import zf

SHAPES = [(1, 1, 1, 1), (4, 1, 1, 4), (8, 1, 1, 16), (10, 1, 1, 12), (3, 3, 1, 4), (6, 1, 1, 3), (2, 2, 2, 5)]


def awkward_stack(users, tones, rx, tx, weights):
    h = seeded_gaussian(users, 12, users, tones, rx, tx)
    h[1, 0] = 0
    h[2, 0] = h[2, -1]
    h[3, 0] = h[3, -1] + 1e-6 * h[3, 0]
    h[4, 0] *= 1e-9
    h[5] = 0
    h[6] = 1
    power = np.array([10, 10, 1e5, 1e5, 1e5, 10, 1e6, 0, 1e-8, 1e20, 1e-3, 1e5])[:, None]
    return mcc.NetworkStack(h, power, weights=weights, noise=np.linspace(0.5, 2, users))


def beams(precoding):
    return np.concatenate(precoding.precoders, axis=-1)


@pytest.mark.parametrize("solver", [mrt, rzf, zf])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_formula_gives_the_general_design_whatever_the_other_draws_are(solver, shape):
    for weights in (None, np.linspace(3, 1, shape[0]), np.linspace(1, 0, shape[0])):
        stack = awkward_stack(*shape, weights)
        ours, general = beams(solver(stack, mcc.Options())), beams(solver.__wrapped__(stack, mcc.Options()))
        for draw, (v, expected) in enumerate(zip(ours, general, strict=True)):
            # A beam's phase is free.
            sent, wanted = (np.einsum("tik,tjk->tkij", each, each.conj()) for each in (v, expected))
            np.testing.assert_allclose(sent, wanted, rtol=0, atol=1e-9 * stack.power[draw, 0])
        for draw in (0, 3, 11):
            np.testing.assert_array_equal(beams(solver(stack[draw], mcc.Options())), ours[draw])


@pytest.mark.parametrize("solver", [mrt, rzf, zf])
@pytest.mark.parametrize("users", [4, 10])
def test_usual_draws_need_no_general_design(solver, users, monkeypatch):
    monkeypatch.setattr(Downlink, "of", None)
    stack = mcc.NetworkStack(seeded_gaussian(1, 20, users, 12) * np.logspace(0, -6, users)[:, None], 10)
    np.testing.assert_allclose((abs(beams(solver(stack, mcc.Options()))) ** 2).sum(axis=(1, 2)), 10, rtol=1e-14)
