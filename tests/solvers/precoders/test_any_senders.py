import numpy as np
import pytest
from plain import assert_within_limits, hard_keywords, rates
from support import seeded_gaussian

import mccbench as mcc
from mccbench.solvers.precoders import LINEAR_BASELINES

LINEAR = {solver.name: solver.method for solver in LINEAR_BASELINES}


def design(name, network, **options):
    return LINEAR[name](network, mcc.Options(**options)).precoders


@pytest.mark.parametrize("seed", range(16))
def test_hard_networks_with_any_senders(seed):
    keywords, rng = hard_keywords(seed), np.random.default_rng(seed)
    keywords["senders"] = [np.flatnonzero(rng.random(len(keywords["transmitters"])) < 0.6) for _ in keywords["h"]]
    network, found = mcc.Network(**keywords), {}
    for name in LINEAR:
        precoders = design(name, network, max_iterations=6)
        assert_within_limits(network, precoders)
        found[name] = network.weights @ rates(network, precoders)
    assert found["wmmse"] >= max(found["rzf"], found["zf"]) * (1 - 1e-9)


@pytest.mark.parametrize("name", ["zf", "wmmse"])
def test_isolated_cells_are_each_served_as_if_alone(name):
    """The users come in no order, and the cells differ in size."""
    h, home, owner = seeded_gaussian(0, 5, 7), np.array([1, 0, 2, 1, 1]), np.repeat([0, 1, 2], [2, 4, 1])
    network = mcc.Network(h * (home[:, None] == owner), [30, 50, 20], [2, 4, 1], home[:, None])
    alone = [mcc.Network(h[home == cell][:, owner == cell], power) for cell, power in enumerate([30, 50, 20])]
    assert mcc.solve(network, name).value == pytest.approx(sum(mcc.solve(cell, name).value for cell in alone), rel=1e-5)


def test_mrt_on_pairs_is_full_power_and_zf_serves_those_that_do_not_meet():
    network = mcc.Network.from_gains([[5, 1, 0], [1, 2, 1], [0, 1, 4]], power=[1, 2, 3])
    assert mcc.solve(network, "mrt").policy.rates == pytest.approx(np.log2([1 + 5 / 3, 1 + 4 / 5, 1 + 12 / 3]))
    assert mcc.solve(network, "zf").policy.rates == pytest.approx(np.log2([6, 1, 13]))


def test_zero_forcing_in_clusters_reaches_no_other_user():
    senders = [[station % 5, (station + 1) % 5] for station in range(4)]
    network = mcc.Network(seeded_gaussian(1, 4, 15), 2, [3] * 5, senders)
    heard = abs(np.concatenate(network.h) @ np.concatenate(design("zf", network), axis=1))
    assert heard.diagonal().min() > 0.1
    assert heard - np.diag(heard.diagonal()) == pytest.approx(0, abs=1e-12)


def test_zf_dpc_needs_nested_senders_but_takes_any_weights():
    h = seeded_gaussian(2, 2, 4)
    refused = mcc.solve(mcc.Network(h, 1, [2, 2], [[0], [1]]), "zf_dpc")
    assert refused.status == "unsupported"
    assert "users 0 and 1 each have a transmitter that does not know the other's message" in refused.message
    against_the_chain = mcc.solve(mcc.Network(h, 1, [2, 2], [[0, 1], [1]], weights=[1, 3]), "zf_dpc")
    assert against_the_chain.status == "feasible" and against_the_chain.value > 0


@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_baseline_knows_that_the_cognitive_receiver_hears_the_primary(name):
    h_pp, h_cp, h_cc, h_pc = seeded_gaussian(3, 4, 1, 2)
    found = mcc.solve(mcc.Channel(h_pp, h_cp, h_cc, 5, 5, h_pc=3 * h_pc), name, "cognitive")
    network = mcc.Network(np.block([[h_pp, h_cp], [3 * h_pc, h_cc]]), 5, [2, 2], [[0, 1], [1]])
    assert found.policy.rates == pytest.approx(rates(network, design(name, network)), abs=1e-6)


@pytest.mark.parametrize("solver", ["zf", "wmmse"])
def test_users_with_more_antennas_than_their_senders(solver):
    h = np.random.default_rng(0).normal(size=(2, 3, 5))
    network = mcc.Network(h, [1, 1], [1, 4], [[0]] * 2)
    best_alone = np.log2(1 + (h[:, :, 0] ** 2).sum(axis=1).max())
    assert mcc.solve(network, solver).value >= best_alone * (1 - 1e-6)
