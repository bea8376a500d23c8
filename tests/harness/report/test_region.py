"""The rate region, and what cognition gains, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from support import links

import mccbench as mcc
from mccbench.cli.reporting import draw_region
from mccbench.cognition import best_sum_rates, rate_pairs
from mccbench.region import trace_region
from mccbench.report.cognition_schemes import summarise_pairs
from mccbench.scenarios.channel import ChannelStack


def test_the_whole_boundary_of_a_degraded_broadcast_channel():
    region = trace_region(mcc.Network([[2], [1]], power=10), "network")
    strong = (2 ** region["rate_p"] - 1) / 4  # user 0's power
    np.testing.assert_allclose(region["rate_c"], np.log2(11 / (1 + strong)), atol=1e-5)
    assert (len(region), region["mu"].iloc[0], region["mu"].iloc[-1]) == (25, 0, np.inf)
    assert [region["rate_c"].iloc[0], region["rate_p"].iloc[-1]] == pytest.approx(np.log2([11, 41]))
    assert np.hypot(np.diff(region["rate_p"]), np.diff(region["rate_c"])).max() < 1.2


def test_the_boundary_follows_the_user_whose_message_more_transmitters_know():
    channel = mcc.Channel(*links(1, (2, 2, 2, 2)), 10, 10)
    network = channel.network("cognitive")
    swapped = mcc.Network(network.h[::-1], network.power, network.transmitters, network.senders[::-1])
    own, mirrored = trace_region(channel, "cognitive", 3), trace_region(swapped, "network", 3)
    np.testing.assert_allclose(mirrored[["rate_c", "rate_p"]][::-1], own[["rate_p", "rate_c"]], atol=2e-3)
    with pytest.raises(mcc.InputError, match="needs two users, but this network has 3"):
        trace_region(mcc.Network(np.eye(3), 1), "network")


@pytest.mark.parametrize("h_pc", [None, 0.7])
def test_the_schemes_with_single_antennas(h_pc):
    channel = mcc.Channel(1, 0.5, 1, p_p=10, p_c=10, h_pc=h_pc, noise_c=2)
    pairs = rate_pairs(channel, 9)
    underlay = pairs[pairs["scheme"] == "underlay"]
    limits, noise = underlay["interference"], 2 + 10 * (h_pc or 0) ** 2
    assert [limits.iloc[0], limits.iloc[-1]] == pytest.approx([2.5, 0])
    np.testing.assert_allclose(underlay["rate_p"], np.log2(1 + 10 / (1 + limits)), rtol=1e-6)
    np.testing.assert_allclose(underlay["rate_c"], np.log2(1 + 4 * limits / noise), atol=1e-6)

    table = summarise_pairs(pairs).set_index("scheme")
    assert list(table.loc["interweave", ["sum_rate", "gain"]]) == pytest.approx([np.log2(11), 0])
    assert table.loc["interweave", "rate_c_at_90"] == pytest.approx(0.1 * np.log2(6))
    assert table.loc["underlay", "rate_c_unharmed"] == pytest.approx(0, abs=1e-6)
    # Jovičić and Viswanath's rate for a cognitive radio that leaves the primary unharmed.
    relayed = (np.sqrt(10) * (np.sqrt(1 + 2.5 * 11) - 1) / (0.5 * np.sqrt(10) * 11)) ** 2
    exact = np.log2(1 + (1 - relayed) * 5)
    assert 0.97 * exact < table.loc["overlay", "rate_c_unharmed"] <= exact
    means = best_sum_rates(ChannelStack.of(channel)).iloc[0]
    np.testing.assert_allclose(means[table.index].astype(float), table["sum_rate"], rtol=2e-3)


def test_overlay_before_its_best_sum_rate_follows_the_closed_form():
    pairs = rate_pairs(mcc.Channel(1, 0.5, 1, p_p=10, p_c=10), 9).query("status == 'feasible' and rate_p > 0")
    own = 2 ** pairs["rate_c"] - 1
    expected = np.log2(1 + (np.sqrt(10) + 0.5 * np.sqrt(np.maximum(10 - own, 0))) ** 2 / (1 + 0.25 * own))
    assert len(pairs) >= 7
    np.testing.assert_allclose(pairs["rate_p"], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("seed", "antennas", "power"), [(0, (2, 2, 2, 2), 10), (1, (1, 3, 1, 2), 1000), (2, (3, 1, 2, 1), 0.1)]
)
def test_no_scheme_leaves_the_region_of_a_stronger_one(seed, antennas, power):
    pairs = rate_pairs(mcc.Channel(*links(seed, antennas), power, power), 7)
    assert set(pairs["status"]) <= {"optimal", "feasible"}
    for outer, inside in (("cooperative", pairs), ("overlay", pairs[pairs["scheme"] != "cooperative"])):
        for line in pairs[(pairs["scheme"] == outer) & np.isfinite(pairs["mu"])].itertuples():
            highest = (line.mu * inside["rate_p"] + inside["rate_c"]).max()
            assert highest <= (line.mu * line.rate_p + line.rate_c) * (1 + 1e-6)


def test_the_linear_schemes_with_single_antennas_match_a_grid():
    cross, back, power = 0.5, 0.7, 10
    channel = mcc.Channel(1, cross, 1, p_p=power, p_c=power, h_pc=back)
    primary, own, relayed = np.meshgrid(*np.linspace([0, 0, -1], 1, 101).T, sparse=True)
    x_p, x_c = np.sqrt(power) * primary, np.sqrt(power) * own
    x_r = np.sqrt(power - x_c**2 + 1e-12) * relayed  # the primary's message, from the cognitive antenna

    def rates(x_r):
        rate_p = np.log2(1 + (x_p + cross * x_r) ** 2 / (1 + (cross * x_c) ** 2))
        return rate_p, np.log2(1 + x_c**2 / (1 + (back * x_p + x_r) ** 2))

    pairs, means = rate_pairs(channel, 7), best_sum_rates(ChannelStack.of(channel)).iloc[0]
    for scheme, (rate_p, rate_c) in {"linear overlay": rates(x_r), "no cognition": rates(0)}.items():
        assert means[scheme] == pytest.approx((rate_p + rate_c).max(), rel=1e-3)
        for line in pairs[(pairs["scheme"] == scheme) & np.isfinite(pairs["mu"])].itertuples():
            assert line.status == "optimal"
            best = (line.mu * rate_p + rate_c).max()
            assert best * (1 - 1e-6) <= line.mu * line.rate_p + line.rate_c <= best * (1 + 1e-3)


def test_the_schemes_are_nested_and_the_linear_ones_need_one_antenna_receivers():
    h_pc = links(5, (2, 2, 1, 1), 20)[0]
    rates = best_sum_rates(ChannelStack(*links(4, (2, 2, 1, 1), 20), 10, 10, h_pc))
    strongest_first = rates[["cooperative", "overlay", "linear overlay", "no cognition", "underlay"]].to_numpy()
    assert rates["certified"].all()
    assert (strongest_first[:, 1:] <= strongest_first[:, :-1] * (1 + 2e-6)).all()
    assert "no cognition" not in best_sum_rates(ChannelStack(*links(4, (2, 2, 2, 1), 2), 10, 10))


def test_the_command_writes_cognition_only_for_a_channel(tmp_path, capsys):
    assert draw_region(mcc.paper_example(), ["cooperative"], "auto", 5, tmp_path / "a", False, False) == 0
    assert "perfect sensing" in " ".join(capsys.readouterr().out.split())
    best = pd.read_csv(tmp_path / "a/cognition_schemes.csv").set_index("scheme")["sum_rate"]
    assert best["cooperative"] == pytest.approx(5.286718874)
    assert draw_region(mcc.Network(np.eye(2), 2), [], "auto", 5, tmp_path / "b", False, False) == 0
    assert {path.stem for path in (tmp_path / "b").iterdir()} == {"region"}
