import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mccbench as mcc
from mccbench.scenarios.fading import FADINGS, exponential_correlation
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.suite import Suite
from mccbench.scenarios.suites.sweeps import expand

BASE = "users = 3\ntx_antennas = 4\nsnr_db = 10\n"


def test_the_fixed_keys(cells):
    found = cells(
        "users = [2, 4]\ntx_antennas = 8\nrx_antennas = 2\nsnr_db = [0, 20]\nper_antenna = [false, true]", mu=2
    )
    assert len(found) == 8
    assert found[-1].label == "users=4,tx_antennas=8,rx_antennas=2,snr_db=20,per_antenna=true"
    total, each = (drawing.draws(cell, 0, 3)[2] for cell in found[-2:])
    assert [link.shape for link in each.h] == [(2, 8)] * 4
    assert (total.power.tolist(), total.antenna_power, each.power) == ([100], None, None)
    np.testing.assert_allclose(each.antenna_power, [12.5] * 8)


def test_cells_are_compared_on_the_same_fading(cells):
    sweep = "users = [2, 3]\ntx_antennas = 4\nsnr_db = [0, 9]\ninterference_db = [-10, 0]\nweight_ratio = [1, 4]"
    stacks = [drawing.draws(cell, 0, 5) for cell in cells(sweep)]
    assert len({(stack.h[1].tobytes(), stack.protect[0][0].tobytes()) for stack in stacks}) == 1
    assert len({part.tobytes() for part in (*stacks[-1].h, stacks[-1].protect[0][0])}) == 4
    assert len({cell.channels_digest for cell in cells(sweep)}) == 16
    assert not np.allclose(drawing.draws(cells(sweep, seed=2)[0], 0, 5).h[1], stacks[0].h[1])


@pytest.mark.parametrize("fading", FADINGS)
def test_every_fading_has_unit_power_and_any_draw_can_be_made_alone(cells, fading):
    keys = {"rician": "k_factor = 2", "kronecker": "correlation = 0.5"}.get(fading, "")
    (cell,) = cells(f"{BASE}rx_antennas = 2\nchain = true\ntones = 6\ninterference_db = 0\nfading = '{fading}'\n{keys}")
    many, one = drawing.draws(cell, 0, 600), drawing.draws(cell, 321, 322)
    np.testing.assert_array_equal(many.h[2][321], one.h[2][0])
    np.testing.assert_array_equal(many.protect[0][0][321], one.protect[0][0][0])
    assert np.mean(np.abs(many.h) ** 2) == pytest.approx(1, abs=0.05)


def test_tones_have_the_delay_profile(cells):
    (cell,) = cells(BASE + "tones = 16\ntaps = 3\ntap_decay_db = 10")
    profile = np.mean(np.abs(np.fft.ifft(drawing.draws(cell, 0, 1000).h, axis=2)) ** 2, axis=(0, 1, 3, 4))
    np.testing.assert_allclose(profile, np.array([1, 0.1, 0.01] + [0] * 13) / 1.11, rtol=0.04, atol=1e-20)


def test_antennas_are_correlated_only_within_a_transmitter(cells):
    (cell,) = cells("users = 4\ntransmitters = [2, 2]\nsnr_db = 0\nfading = 'kronecker'\ncorrelation_tx = 0.8")
    rows = np.reshape(drawing.draws(cell, 0, 3000).h, (-1, 4))
    expected = np.kron(np.eye(2), exponential_correlation(2, 0.8))
    np.testing.assert_allclose(rows.conj().T @ rows / len(rows), expected, atol=0.04)


def test_a_chain_with_weights_and_losses(cells):
    plain = drawing.draws(cells(BASE + "chain = true")[0], 0, 1)[0]
    for keys in ("weight_ratio = 100\nloss_spread_db = 40", "weights = [100, 10, 1]\nuser_loss_db = [0, 20, 40]"):
        network = drawing.draws(cells(f"{BASE}chain = true\npath_loss_db = 60\n{keys}")[0], 0, 1)[0]
        assert (network.transmitters, network.senders) == ((2, 1, 1), ((0, 1, 2), (1, 2), (2,)))
        np.testing.assert_allclose(network.power, [5e6, 2.5e6, 2.5e6])
        np.testing.assert_allclose(network.weights, [100, 10, 1])
        np.testing.assert_allclose(network.h, np.array(plain.h) * np.array([1e-3, 1e-4, 1e-5])[:, None, None])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 5), st.integers(0, 4), st.floats(-40, 60), st.booleans(), st.booleans(), st.integers(1, 3))
def test_the_limits_add_up_to_the_snr(users, spare, snr_db, per_antenna, chain, tones):
    keys = {"users": users, "tx_antennas": users + spare, "snr_db": snr_db, "tones": tones}
    suite = Suite(name="s", sweep=[keys | {"per_antenna": per_antenna, "chain": chain}])
    (cell,) = expand(suite, suite.sweep[0], "s", None)
    network = drawing.draws(cell, 1, 3)[1]
    assert network.limits.sum() == pytest.approx(10 ** (snr_db / 10))
    assert len(network.limits) == (users + spare if per_antenna else users if chain else 1)
    assert cell.entries == np.size(network.h)


def test_protected_receivers_and_identical_links(cells):
    found = cells(BASE + "same_links = true\nprotected = [0, 2]\ninterference_db = ['null', -inf, -20]")
    networks = [drawing.draws(cell, 0, 1)[0] for cell in found]
    assert [[limit for _, limit in network.protect] for network in networks] == [[], [0, 0], [0.01, 0.01]]
    np.testing.assert_array_equal(networks[0].h[0], networks[0].h[2])


def test_a_network_written_out(cells):
    (cell,) = cells("h = [[1, '2j'], [[0, 1], [1, 0]]]\npower = 3\nprotect = [[[1, 1], 0.5]]\nweights = [1, 2]")
    network = drawing.draws(cell, 0, 1)[0]
    assert (network.rx_antennas, network.h[0].tolist(), network.limits.tolist()) == ((1, 2), [[1, 2j]], [3, 0.5])
    assert network.order == (1, 0)


def test_networks_from_a_file_with_a_nan_draw(cells, tmp_path):
    h = np.random.default_rng(0).normal(size=(5, 3, 4, 1, 2))
    h[1, 0, 0, 0, 0] = np.nan
    np.savez(tmp_path / "run.npz", H=h, G=h[:, 2])
    file = "file = 'run.npz'\nh = 'H'\naxes = 'draw,user,tone,rx,tx'\nnoise = 2\n"
    protect = "protect = [['G', 1]]\nprotect_axes = 'draw,tone,rx,tx'\ninterference_db = -10\n"
    found = cells(f"{file}{protect}users = [2, 3]\nsnr_db = 10\nper_antenna = true")
    assert found[0].label.startswith("users=2,tx_antennas=2,rx_antennas=1,snr_db=10,per_antenna=true,protected=1")
    assert "draw" in " ".join(found[0].notes)
    stack = drawing.draws(found[0], 0, found[0].draws)
    assert stack.finite().tolist() == [True, False, True, True, True]
    np.testing.assert_array_equal(stack.h, h[:, :2].swapaxes(0, 1))
    assert stack[4].limits == pytest.approx([10, 10, 0.2])
    assert drawing.draws(found[0], 1, 2).finite().tolist() == [False]
    assert cells(f"{file}power = 1")[0].channels_digest != cells(f"{file}power = 2")[0].channels_digest


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [
        ("users = 2\nsnr_db = 0", "tx_antennas is missing"),
        ("users = 2\ntx_antennas = 2", "snr_db is missing"),
        ("tx_antennas = 2\nsnr_db = 0", "tx_antennas is for a sweep of networks, which needs users"),
        (BASE + "antennas = [1, 1, 1, 1]", "use tx_antennas"),
        (BASE + "mu = 2", "use weights"),
        (BASE + "models = 'cognitive'", "chain says"),
        (BASE + "weights = [2, 1]", "lists 2 users, but there are 3"),
        (BASE + "weights = [0, 0, 0]", "not all 0"),
        (BASE + "weights = [1, 1, 1]\nweight_ratio = 2", "only one"),
        (BASE + "cells = 5", "cells = 5 needs a transmitter with an antenna"),
        (BASE + "cells = 2\ntransmitters = [1, 1, 2]", "cells = 2 needs"),
        (BASE + "cells = 2\nchain = true", "only one"),
        (BASE + "cross_gain_db = -5", "needs cells or pairs"),
        (BASE + "cluster = 2", "set cells or transmitters"),
        (BASE + "pairs = 2", "only one"),
        (BASE + "senders = [0, 0, 0]", "senders must list each user's transmitters"),
        (BASE + "senders = [[0], [0]]", "each of the 3 users"),
        (BASE + "senders = [[0], [0], [1]]", "the transmitters are 0 to 0"),
        (BASE + "silent = 4", "only 3 users"),
        ("users = 3\ntx_antennas = 2\nsnr_db = 0\nchain = true", "a chain needs"),
        (BASE + "transmitters = [2, 3]", "add up"),
        (BASE + "protected = 1", "needs interference_db"),
        (BASE + "interference_db = nan", "must be in dB"),
        (BASE + "taps = 2", "needs tones"),
        (BASE + "power = 2", "need h"),
        (BASE + "tones = 1000000\nrx_antennas = 1000", "the limit is"),
        (BASE + "fading = 'kronecker'\ncorrelation_tx = [[1]]", "4×4"),
        ("h = [[1, 2]]\npower = 1\ntones = 4", "for random networks"),
        ("h = [[1, 2]]\npower = 1\nusers = 2", "only 1"),
        ("h = [[1, 2]]\npower = 1\nsnr_db = 2", "leave out power"),
        ("h = [[1, 2]]\npower = 1\ninterference_db = 2", "needs protect"),
        ("h = 3\npower = 1", "h must name"),
    ],
)
def test_a_bad_sweep_names_its_cause(cells, sweep, cause):
    with pytest.raises(mcc.InputError, match=cause):
        cells(sweep)
