"""`clarabel` and `scs` on networks."""

import numpy as np
import pytest
from support import gaussian, known, rayleigh

import mccbench as mcc
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.capacity.certificate import evaluate
from mccbench.solvers.capacity.reference import expand
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.engine.convex import Game
from mccbench.solvers.engine.normal_form import NormalForm

both = pytest.mark.parametrize("solver", ["clarabel", "scs"])

CLOSED_FORMS = {
    "a beam under antenna limits": ({"h": [[1, 2j, -0.5]], "antenna_power": [4, 1, 9]}, np.log2(1 + 5.5**2)),
    "a null": ({"h": [[1, 2j]], "power": 3, "protect": [([[1, 0]], 0)]}, np.log2(13)),
    "a faint rate behind a tight limit": ({"h": [[1], [2]], "power": 1, "protect": [([[1]], 1e-7)]}, np.log2(1 + 4e-7)),
    "water-filled tones": ({"h": [[[[1]], [[0.5]], [[0.1]]]], "power": 3}, np.log2(7 * 7 / 4) / 3),
    "weights and noise": (
        {"h": np.eye(2), "power": 7, "weights": [1, 4], "noise": [1, 2]},
        1 + 4 * 2,
    ),
    "a silent user": ({"h": [[0, 0], [3, 4]], "power": 1}, np.log2(26)),
    "a wide transmitter": ({"h": np.ones((1, 500)), "power": 2}, np.log2(1001)),
    "nobody hears": ({"h": [[0, 0]], "antenna_power": 1}, 0),
    "everything is nulled": ({"h": [[1, 1]], "power": 1, "protect": [([[2, 2]], 0)]}, 0),
}


def everything(seed, snr_db, limit=0.05):
    """Every keyword at once, with users and transmitters out of order."""
    rng, power = np.random.default_rng(seed), 10 ** (snr_db / 10)
    return mcc.Network(
        [gaussian(rng, 2, 1, 3), gaussian(rng, 2, 2, 3)],
        power=[power, 0.5 * power],
        transmitters=[1, 2],
        senders=[[1], [0, 1]],
        weights=[1, 1.5],
        antenna_power=[np.inf, 0.2 * power, power],
        protect=[(gaussian(rng, 2, 1, 3), limit * power)],
        noise=[0.5, 2],
    )


@both
@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_closed_forms(solver, case):
    keywords, rate = CLOSED_FORMS[case]
    best = mcc.solve(mcc.Network(**keywords), solver)
    assert (best.status, best.sum_rate) == ("optimal", pytest.approx(rate, rel=1e-7, abs=0))


@both
def test_independent_known_values(solver):
    def numbers(nested):
        return np.array(nested, object).astype(complex)

    for case in known("networks"):
        given = case["network"]
        protect = [(numbers(g), limit) for g, limit in given.get("protect", ())]
        best = mcc.solve(mcc.Network(**given | {"h": list(map(numbers, given["h"])), "protect": protect}), solver)
        assert (best.status, best.sum_rate) == ("optimal", pytest.approx(case["sum_rate"], rel=1e-7)), case["source"]


@both
@pytest.mark.parametrize(("snr_db", "limit"), [(-30, 0.05), (10, 0), (50, 1e-4)])
def test_every_keyword_against_newton(solver, snr_db, limit):
    network = everything(1, snr_db, limit)
    found, expected = mcc.solve(network, solver), mcc.solve(network, "newton")
    assert (found.status, found.sum_rate) == ("optimal", pytest.approx(expected.sum_rate, rel=1e-7))
    assert found.policy.rates @ network.weights == pytest.approx(expected.sum_rate, rel=1e-5)
    assert found.inner_iterations > found.iterations > 0


def test_a_channel_and_its_network_agree():
    channel = rayleigh(3, (1, 1, 2, 2), -10)
    as_channel = mcc.solve(channel, "clarabel", "cognitive", 2)
    assert mcc.solve(channel.network("cognitive", 2), "clarabel").sum_rate == pytest.approx(as_channel.sum_rate, 1e-7)
    assert 0 < as_channel.alpha < np.inf


def test_derivatives_in_the_prices_against_finite_differences():
    form, rng = NormalForm.of(NetworkStack.of(everything(2, 10))), np.random.default_rng(0)
    game, step = Game.of(form), 1e-6
    roots, turns = ([gaussian(rng, 2, size, size) for size in form.layout.receive] for _ in range(2))
    prices, move = rng.dirichlet(np.ones(5)), rng.normal(size=5)
    at = expand(game, roots, prices)
    judged = evaluate(form, [root[None] for root in roots], np.insert(prices, 2, 0)[None])
    assert at.value == pytest.approx(judged.value[0], rel=1e-12)

    up, down = (expand(game, roots, prices + sign * step * move) for sign in (1, -1))
    assert (down.value - up.value) / (2 * step) == pytest.approx(at.demands @ move, rel=1e-6)
    assert (down.demands - up.demands) / (2 * step) == pytest.approx(at.curvature @ move, rel=1e-6)

    pairs = list(zip(roots, turns, strict=True))
    up, down = (expand(game, [root + sign * step * turn for root, turn in pairs], prices) for sign in (1, -1))
    changes = [2 * root @ adjoint(turn) for root, turn in pairs]
    expected = sum(np.einsum("ltij,tji->l", *pair).real for pair in zip(at.response, changes, strict=True))
    assert (up.demands - down.demands) / (2 * step) == pytest.approx(expected, rel=1e-6)


@both
@pytest.mark.parametrize(
    ("shape", "keywords", "reason"),
    [
        ((30, 2, 64), {"power": 1}, "receive antennas in all, not 60"),
        ((4, 1, 1024), {"antenna_power": 1}, "limits, not 1024"),
        ((2, 3300, 1, 2), {"power": 1}, "users times tones, not 6600"),
        ((2, 30, 8, 16), {"power": 1}, "entries in its log-det matrices"),
    ],
)
def test_large_networks_are_refused(solver, shape, keywords, reason):
    refused = mcc.solve(mcc.Network(np.ones(shape), **keywords), solver)
    assert refused.status == "unsupported"
    assert reason in refused.message


def test_textbook_is_for_channels_only():
    assert mcc.solve(mcc.Network([[1]], power=1), "textbook").status == "unsupported"
