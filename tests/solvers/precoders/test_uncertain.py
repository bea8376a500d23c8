"""The baselines with an error and under hardening, against the formulas written out."""

import numpy as np
import pytest
from scipy.optimize import minimize

import mccbench as mcc
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.precoders.mrt import mrt
from mccbench.solvers.precoders.rzf import rzf
from mccbench.solvers.precoders.wmmse.method import wmmse
from mccbench.solvers.precoders.zf import zf
from mccbench.solvers.precoders.zf_dpc import zf_dpc


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def squares(rng, *shape):
    roots = gaussian(rng, *shape)
    return roots @ roots.conj().mT


def covariances(network):
    if network.error is not None:
        return network.error[:, :, None] * np.eye(network.tx_antennas)
    return network.error_covariance


def noises(network):
    return network.noise_covariance or [
        noise * np.eye(rx) for noise, rx in zip(network.noise, network.rx_antennas, strict=True)
    ]


def sum_rate(network, precoders):
    """The weighted rate of a network with an axis of tones."""
    total, v = 0, np.concatenate(precoders, axis=2)
    for h, own, c, noise, weight in zip(
        network.h, precoders, covariances(network), noises(network), network.weights, strict=True
    ):
        error = np.trace(v.conj().mT @ c @ v, axis1=1, axis2=2)[:, None, None]
        heard, signal = noise + error * np.eye(len(noise)) + h @ v @ (h @ v).conj().mT, h @ own
        if network.hardening:
            heard, signal = heard.mean(axis=0), signal.mean(axis=0)
        total += weight * np.log2(np.linalg.det(heard) / np.linalg.det(heard - signal @ signal.conj().mT)).real.mean()
    return total


def run(network, max_iterations=None, **extra):
    return wmmse(network, Options(tol=1e-10, max_iterations=max_iterations, extra=extra)).precoders


def example(kind):
    rng = np.random.default_rng(3)
    links = [gaussian(rng, 2, rx, 3) for rx in (2, 1, 4)]
    single, error = gaussian(rng, 3, 2, 1, 3), rng.uniform(0, 0.2, (3, 3))
    full, weights = 0.05 * squares(rng, 3, 3, 1), [1, 2, 1.5]
    coloured = [squares(rng, rx, rx) + 0.3 * np.eye(rx) for rx in (2, 1, 4)]
    stations = {"transmitters": [2, 1], "senders": [[0], [0, 1], [0, 1]], "protect": [(gaussian(rng, 2, 1, 3), 0.5)]}
    keywords = {
        "diagonal": {"h": links, "error": error, "noise": [1, 2, 0.5]},
        "full": {"h": links, "error_covariance": full},
        "coloured": {"h": links, "error": error, "noise_covariance": coloured},
        "hardening": {"h": single, "error": error, "hardening": True},
        "stations": {"h": links, "error": error, **stations},
        "hardened stations": {"h": single, "error_covariance": full, "hardening": True, **stations},
    }
    return mcc.Network(power=10, weights=weights, **keywords[kind])


ONE_BUDGET = ["diagonal", "full", "coloured", "hardening"]


@pytest.mark.parametrize("is_full", [False, True])
@pytest.mark.parametrize("slack", [{}, {"antenna_power": 1e3}])
def test_rzf_adds_the_errors_power_to_its_regularisation(is_full, slack):
    rng, noise = np.random.default_rng(0), [1, 2, 0.5]
    error = {"error_covariance": 0.1 * squares(rng, 3, 4, 2)} if is_full else {"error": rng.uniform(0, 0.3, (3, 4))}
    network = mcc.Network([gaussian(rng, 2, rx, 4) for rx in (2, 1, 2)], 20, noise=noise, **error, **slack)
    h = np.concatenate([link / np.sqrt(power) for link, power in zip(network.h, noise, strict=True)], axis=1)
    fixed = sum(rx * c / power for rx, c, power in zip((2, 1, 2), covariances(network), noise, strict=True))
    v = np.linalg.solve(h.conj().mT @ h + fixed + 5 / 20 * np.eye(4), h.conj().mT)
    v *= np.sqrt(2 * 20) / np.linalg.norm(v)
    assert np.concatenate(rzf(network, Options()).precoders, axis=2) == pytest.approx(v, abs=1e-6)


@pytest.mark.parametrize("limit", [{"power": 1000}, {"antenna_power": 250}])
def test_rzf_beats_the_design_that_trusts_the_estimate(limit):
    stack = mcc.NetworkStack(gaussian(np.random.default_rng(1), 30, 4, 1, 1, 4), error=0.1, **limit)
    robust, trusting = (
        np.mean([sum_rate(network, [v[draw] for v in design.precoders]) for draw, network in enumerate(stack)])
        for design in (rzf(stack, Options()), rzf(stack.as_if_known(), Options()))
    )
    assert robust > 1.2 * trusting


@pytest.mark.parametrize("kind", ONE_BUDGET)
def test_wmmse_ends_where_a_general_optimiser_gains_nothing(kind):
    network = example(kind)
    precoders = run(network, 500)
    v, ends = np.concatenate(precoders, axis=2), np.cumsum([own.shape[2] for own in precoders])[:-1]

    def loss(numbers):
        beams = numbers.view(complex).reshape(v.shape) * np.sqrt(2 * 10) / np.linalg.norm(numbers)
        return -sum_rate(network, np.split(beams, ends, axis=2))

    polished = minimize(loss, v.ravel().view(float), options={"maxiter": 3})
    assert sum_rate(network, precoders) == pytest.approx(-polished.fun, rel=1e-7)


@pytest.mark.parametrize(
    ("kind", "accelerate", "rounds"),
    [("coloured", False, 4), ("stations", True, 4), ("hardened stations", True, 4), ("hardened stations", False, 1)],
)
def test_wmmse_climbs_from_rzf_within_the_limits(kind, accelerate, rounds):
    network = example(kind)
    steps = [rzf(network, Options()).precoders]
    steps += [run(network, done + 1, start="rzf", accelerate=accelerate) for done in range(rounds)]
    assert (np.diff([sum_rate(network, precoders) for precoders in steps]) > 0).all()
    v = np.concatenate(steps[-1], axis=2)
    assert np.sum(abs(v[:, : network.transmitters[0]]) ** 2) / 2 <= 10 * (1 + 1e-9)
    assert all(np.sum(abs(g @ v) ** 2) / 2 <= limit * (1 + 1e-9) for g, limit in network.protect)


def test_a_plain_round_is_the_textbooks():
    network = example("diagonal")
    start = rzf(network, Options()).precoders
    v, gram, sides = np.concatenate(start, axis=2), 0, []
    for h, own, c, noise, weight in zip(
        network.h, start, covariances(network), noises(network), network.weights, strict=True
    ):
        error = np.trace(v.conj().mT @ c @ v, axis1=1, axis2=2)[:, None, None]
        u = np.linalg.solve(noise + error * np.eye(len(noise)) + h @ v @ (h @ v).conj().mT, h @ own)
        w = weight * np.linalg.inv(np.eye(own.shape[2]) - u.conj().mT @ h @ own)
        passed = u @ w @ u.conj().mT
        gram = gram + h.conj().mT @ passed @ h + np.trace(passed, axis1=1, axis2=2)[:, None, None] * c
        sides.append(h.conj().mT @ u @ w)
    low, high = 0, 100
    for _ in range(60):
        wanted = np.linalg.solve(gram + (low + high) / 2 * np.eye(3), np.concatenate(sides, axis=2))
        low, high = ((low + high) / 2, high) if np.sum(abs(wanted) ** 2) / 2 > 10 else (low, (low + high) / 2)
    found = np.concatenate(run(network, 1, start="rzf", accelerate=False), axis=2)
    assert found == pytest.approx(wanted, abs=1e-7)


def test_wmmse_leaves_power_unused_where_its_error_would_drown_another_user():
    pairs = {"transmitters": [1, 1], "senders": [[0], [1]], "weights": [4, 1]}
    precoders = run(mcc.Network(np.diag([1.0, 0.3]), 100, error=[[0, 1], [0, 0]], **pairs))
    assert [np.sum(abs(v) ** 2) for v in precoders] == pytest.approx([100, 0], abs=1e-4)


def test_wmmse_needs_few_rounds_under_hardening_at_a_high_snr():
    rng = np.random.default_rng(4)
    h = gaussian(rng, 3, 5, 1, 6) * np.array([10, 1, 0.3])[:, None, None, None]
    network = mcc.Network(h, 1000, error=1e-4, hardening=True)
    assert sum_rate(network, run(network, 20)) == pytest.approx(sum_rate(network, run(network, 300)), rel=1e-4)


def test_the_trace_of_wmmse_rises_to_its_result():
    network = example("hardening")
    result = mcc.solve(mcc.LinearSumRate(network), "wmmse", trace=True, max_iterations=5)
    values = [step.value for step in result.trace]
    assert len(values) == 5
    assert values == sorted(values)
    assert values[-1] == pytest.approx(sum_rate(network, result.policy.precoders))


def test_wmmse_takes_fewer_streams_and_random_starts():
    network = example("full")
    precoders = run(network, 5, streams=1, starts=2)
    assert [v.shape[2] for v in precoders] == [1, 1, 1]
    assert np.sum(abs(np.concatenate(precoders, axis=2)) ** 2) / 2 == pytest.approx(10)


@pytest.mark.parametrize("baseline", [mrt, rzf, zf])
@pytest.mark.parametrize("kind", ["hardening", "hardened stations"])
def test_each_users_gain_has_one_phase_in_all_states(baseline, kind):
    network = example(kind)
    gains = np.array([h @ v for h, v in zip(network.h, baseline(network, Options()).precoders, strict=True)])
    assert gains == pytest.approx(abs(gains), abs=1e-9)
    assert gains.any()


@pytest.mark.parametrize("kind", ["diagonal", "hardening"])
def test_dirty_paper_coding_is_refused(kind):
    with pytest.raises(Unsupported, match="Use zf or rzf"):
        zf_dpc(example(kind), Options())
