"""Links that can be read in two ways: an uplink's ends, gains or amplitudes, and pairs of real and imaginary parts."""

import json
import re
import shlex

import numpy as np
import pytest
from scipy.io import savemat

from mccbench.scenarios.errors import DoubtfulReading, InputError
from mccbench.scenarios.files import load_channels, load_networks, load_precoders, save_networks
from mccbench.scenarios.files.notes import quoted
from mccbench.scenarios.network import NetworkStack

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("error")]


def normal(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def save(name, **variables):
    if name.endswith(".json"):
        with open(name, "w") as file:  # noqa: PTH123
            json.dump({key: value.tolist() for key, value in variables.items()}, file)
    elif name.endswith(".mat"):
        savemat(name, variables)
    else:
        np.savez(name, **variables)


def cells(*arrays):
    made = np.empty(len(arrays), object)
    for place, array in enumerate(arrays):
        made[place] = array
    return made


def links(stack):
    return np.stack(stack.h, axis=1)


def doubt_of(*path, load=load_networks, **options):
    with pytest.warns(DoubtfulReading) as heard:
        load(*path, **options)
    return "\n".join(str(one.message) for one in heard)


def refusal_of(*path, **options):
    with pytest.raises(InputError) as refusal:
        load_networks(*path, **options)
    return str(refusal.value)


@pytest.mark.parametrize("uplink", [False, True])
def test_bs_and_ue_mean_the_same_in_both_directions(uplink):
    h = normal(6, 3, 8, 2)
    save("a.npz", H=h, G=h[0, 0])
    save("b.npz", H=h, axes="draw,user,BS,UE")
    for path, options in [
        ("a.npz", {"axes": "draw,user,bs,ue"}),
        ("a.npz", {"h": "H @draw,user,bs,ue"}),
        ("b.npz", {}),
    ]:
        assert np.array_equal(links(load_networks(path, power=1, uplink=uplink, **options)), h.swapaxes(2, 3))
    stack = load_networks("a.npz", axes="draw,user,bs,ue", power=1, protect="G=1", protect_axes="bs,ue")
    assert np.array_equal(stack.protect[0][0][0], h[0, 0].T)
    assert np.array_equal(load_precoders("a.npz:H", stack, "draw,user,bs,stream").precoders[1], h[:, 1])
    sent = load_precoders("a.npz:H", stack, "draw,user,stream,ue", antennas=[2, 2, 2])
    assert np.array_equal(sent.precoders[1], h[:, 1].swapaxes(1, 2))
    assert "draw,user,stream,ue" in sent.notes[0]


def test_rx_on_an_uplink_keeps_its_reading_and_both_readings_are_named():
    save("a.mat", H=normal(12, 5, 6))
    text = doubt_of("a.mat", axes="receive,user,draw", power=1, uplink=True)
    other, kept = (
        load_networks("a.mat", axes=axes, power=1, uplink=True) for axes in re.findall(r"--axes (\S+)", text)
    )
    assert (other.tx_antennas, other.rx_antennas) == (12, (1,) * 5)
    assert np.array_equal(links(kept), links(load_networks("a.mat", axes="rx,user,draw", power=1)))
    assert "@bs,user,draw" in doubt_of("a.mat", h="H @rx,user,draw", power=1, uplink=True)


def test_an_uplinks_advice_says_bs_and_ue_and_can_be_followed_quietly():
    save("a.mat", H=normal(4, 2, 3))
    text = refusal_of("a.mat", power=1, uplink=True)
    assert not re.search(r"\b(rx|tx|receive|transmit)\b", text)
    offered = re.findall(r"--axes (\S+) +for .* (\d+) station antennas", text)
    assert len(offered) > 1
    for axes, antennas in offered:
        assert load_networks("a.mat", axes=axes, power=1, uplink=True).tx_antennas == int(antennas)


@pytest.mark.parametrize("name", ["a.mat", "a.npz", "a.json", "a.toml"])
@pytest.mark.parametrize("total", [3.0, [3.0, 4.0]])
@pytest.mark.parametrize("h", [normal(2, 3, 3).real, abs(normal(2, 3, 3))])
def test_our_own_files_keep_a_total_and_are_read_quietly(name, total, h):
    save_networks(name, NetworkStack(h, transmitters=[1, 2], total_power=total))
    stack = load_networks([name, name], uplink=True)
    assert stack.power is None
    assert np.array_equal(stack.total_power, np.resize(total, 4))


def test_a_plain_matrix_on_an_uplink_is_quiet():
    save("a.npz", H=normal(3, 4))
    assert "as user,bs" in load_networks("a.npz", power=1, uplink=True).notes[0]
    assert load_networks("a.npz", h=["H", "H"], power=1, uplink=True).rx_antennas == (3, 3)


def test_a_total_replaces_the_default_power_of_pairs():
    save("a.npz", X=abs(normal(5, 3, 3)), budget=np.arange(1.0, 6))
    stack = load_networks("a.npz", gains="X", total_power="budget")
    assert stack.power is None
    assert stack.total_power.tolist() == [1, 2, 3, 4, 5]
    assert load_networks("a.npz", gains="X", power=2, total_power="10dB").limits[0].tolist() == [2, 2, 2, 10]


@pytest.mark.parametrize(
    ("name", "shape", "axes"),
    [
        ("a.npz", (40, 6, 6), "draw,user,tx"),
        ("a.npz", (40, 6, 6), "draw,rx,tx"),
        ("a.npz", (40, 6, 1, 6), "draw,user,rx,tx"),
        ("a.npz", (4, 10, 6, 6), "draw,draw,user,tx"),
        ("a.mat", (6, 6, 40), "user,tx,draw"),
        ("a.json", (6, 6), None),
    ],
)
def test_the_advice_on_what_looks_like_gains_reads_them(name, shape, axes):
    gains = abs(normal(*shape))
    save(name, X=gains)
    texts = [doubt_of(name, axes=axes, power=1)] + ([refusal_of(name, power=1)] if axes else [])
    for text, stated in zip(texts, [axes, None], strict=False):
        selector, advised = re.search(r'--gains "(\S+)"(?: --axes (\S+),)?', text).groups()
        stack = load_networks(name, gains=selector, axes=advised or stated)
        wanted = np.moveaxis(gains, -1, 0) if name == "a.mat" else gains
        assert np.allclose(links(stack)[:, :, 0] ** 2, wanted.reshape(-1, 6, 6))


@pytest.mark.parametrize("h", [np.eye(3), np.diag([2.0, 1]), normal(3, 3), normal(3, 3).real, abs(normal(3, 4))])
def test_other_matrices_are_not_taken_for_gains(h):
    save("a.npz", H=h)
    assert np.array_equal(links(load_networks("a.npz", power=1))[0, :, 0], h)


def test_amplitudes_are_pairs_with_their_phases():
    h = normal(5, 3, 3)
    save("a.npz", H=h)
    stack = load_networks("a.npz", amplitudes="H")
    assert np.array_equal(links(stack)[:, :, 0], h)
    assert (stack.senders, stack.power[0].tolist()) == (((0,), (1,), (2,)), [1, 1, 1])
    assert "--amplitudes" in refusal_of("a.npz", gains="H")
    assert "does not go with" in refusal_of("a.npz", gains="H", amplitudes="H")


def test_axes_are_advised_for_gains_only_if_some_fit():
    save("a.npz", flat=abs(normal(50, 16)), deep=abs(normal(5, 10, 4, 4)))
    text = refusal_of("a.npz", gains="flat")
    assert "flattened 4×4" in text
    assert "--axes" not in text
    axes = re.search(r"--axes (\S+)", refusal_of("a.npz", gains="deep"))[1]
    assert len(load_networks("a.npz", gains="deep", axes=axes)) == 50


@pytest.mark.parametrize(
    ("name", "shape", "pair", "axes"),
    [
        ("a.npz", (4, 1, 1, 8, 1, 12), np.stack, "draw,user,rx,tx,tx,draw,tone"),
        ("a.npz", (3, 4, 1, 1, 8, 1, 12), np.stack, "draw,draw,user,rx,tx,tx,draw,tone"),
        ("a.json", (3, 8), np.stack, "draw,user,tx"),
        ("a.npz", (10, 3, 8), np.stack, "draw,draw,user,tx"),
        ("a.mat", (3, 8, 10), lambda parts: np.stack(parts, -1), "user,tx,draw,tone"),
        ("a.mat", (3, 8), lambda parts: cells(*parts), "draw,user,tx"),
    ],
)
def test_a_pair_of_parts_is_offered_and_doubted(name, shape, pair, axes):
    h = normal(*shape)
    save(name, H=pair([h.real, h.imag]))
    offered = re.search(r"--axes (\S*complex\S*)", refusal_of(name, power=1))[1]
    advised = re.search(r"--axes (\S+)", doubt_of(name, axes=axes, power=1))[1]
    for names in (offered, advised):
        assert np.array_equal(np.sort(links(load_networks(name, axes=names, power=1)), None), np.sort(h, None))


def test_sionna_rts_pair_is_the_first_advice():
    h = normal(4, 1, 1, 8, 1, 12)
    save("a.npz", h=(h.real, h.imag))
    assert "Try --axes complex,user,rx,tx,tx,draw,tone" in refusal_of("a.npz", power=1)


def test_two_real_users_are_quiet():
    save("a.mat", H=normal(2, 4, 100).real)
    assert load_networks("a.mat", axes="user,tx,draw", power=1).users == 2


def test_a_cognitive_channels_leading_pair_is_doubted():
    h = normal(3, 4)
    save("a.npz", **dict.fromkeys(["Hpp", "Hcp", "Hcc"], (h.real, h.imag)))
    axes = re.search(r"--axes (\S+)", doubt_of("a.npz", load=load_channels, p_p=1, p_c=1))[1]

    assert np.array_equal(load_channels("a.npz", axes=axes, p_p=1, p_c=1).h_pp, h[None])


@pytest.mark.parametrize(("selector", "typed"), [("H'", '"H\'"'), ('["a b"]', "\"['a b']\""), ("H{1}", '"H{1}"')])
def test_selectors_are_quoted_for_every_shell(selector, typed):
    assert quoted(selector) == typed
    assert len(shlex.split(typed)) == 1


def test_ue_without_an_axis_of_users_is_explained():
    save("a.mat", H=normal(12, 5, 6))
    assert any("named user" in note for note in load_networks("a.mat", axes="bs,ue,draw", power=1).notes)
