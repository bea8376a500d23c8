import json
import re

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import loadmat, savemat

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import DoubtfulReading, load_networks, load_precoders, save_networks
from mccbench.scenarios.network import NetworkStack

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("error")]

# draw, user, tone, rx, tx
H = np.arange(1, 721).reshape(5, 3, 6, 2, 4) * (1 - 2j)
FLAT = H[:, :, 0]


def cell(items, shape=(-1, 1)):
    return np.fromiter(items, object).reshape(shape, order="F")


def load(stored, name="a.mat", extra=None, **options):
    variables = {"H": stored} | (extra or {})
    savemat(name, variables) if name.endswith(".mat") else np.savez(name, **variables)
    return load_networks(name, **{"power": 1} | options)


def whole(stack):
    return np.stack(stack.h, axis=1)


@pytest.mark.parametrize(
    ("name", "stored", "axes", "expected"),
    [
        ("a.npz", FLAT[0, :, 0], None, FLAT[:1, :, :1]),
        ("a.mat", FLAT[0, :, 0].T, "tx,user", FLAT[:1, :, :1]),
        ("a.mat", FLAT[0, 0], "rx,tx", FLAT[:1, :1]),
        ("a.mat", FLAT.transpose(2, 3, 1, 0), "rx,tx,user,draw", FLAT),
        ("a.mat", FLAT[0].transpose(1, 2, 0), "rx,tx,user,draw", FLAT[:1]),
        ("a.npz", H[0].transpose(0, 2, 3, 1), "user,rx,tx,tone", H[:1]),
        ("a.mat", H[:, 0].transpose(2, 3, 1, 0), "rx,tx,tone,draw", H[:, :1]),
        ("a.npz", H.transpose(0, 1, 3, 4, 2).reshape(5, 3, 2, 2, 2, 1, 6), "draw,user,rx,tx,tx,draw,tone", H),
        ("a.mat", FLAT[0, 0].reshape(2, 2, 2, order="F"), "rx,tx,tx", FLAT[:1, :1]),
        ("a.mat", FLAT[0, 0].reshape(2, 2, 2), "rx,tx1,tx2", FLAT[:1, :1]),
        ("a.mat", cell(FLAT[0]), "user,rx,tx", FLAT[:1]),
        ("a.mat", cell(FLAT[0, :1]), "user,rx,tx", FLAT[:1, :1]),
        ("a.mat", cell(FLAT[0, :, 0, :, None]), "user,tx", FLAT[:1, :, :1]),
        ("a.mat", cell(FLAT.transpose(1, 2, 3, 0)), "user,rx,tx,draw", FLAT),
        ("a.mat", cell(FLAT.transpose(0, 2, 3, 1)), "draw,rx,tx,user", FLAT),
        ("a.mat", cell(FLAT.reshape(15, 2, 4), (3, 5)), "user,draw,rx,tx", FLAT),
        ("a.mat", cell(map(cell, FLAT)), "draw,user,rx,tx", FLAT),
        ("a.mat", cell([*FLAT[0, ..., :1], *FLAT[0, ..., 1:]], (3, 2)), "user,tx,rx,tx", FLAT[:1]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_layouts(name, stored, axes, expected):
    assert_array_equal(whole(load(stored, name, axes=axes)), expected, strict=True)


def test_selectors_and_transposes():
    assert_array_equal(whole(load(FLAT[0, :, 0].T, h="H'")), FLAT[:1, :, :1].conj())
    assert_array_equal(whole(load(FLAT.transpose(3, 2, 1, 0), h="H(:,:,:,2:3).'", axes="rx,tx,user,draw")), FLAT[1:3])
    assert_array_equal(whole(load(cell(FLAT[0]), h="H{2} @rx,tx")), FLAT[:1, 1:2])


def test_users_that_differ_in_antennas(write):
    links = [[[1, 2], [3, 4]], [[5, 6]]]
    write("a.json", json.dumps({"h": links, "power": 1}))
    for stack in (
        load(cell(map(np.array, links)), axes="user,rx,tx"),
        load_networks("a.json", axes="user,rx,tx"),
        load_networks(h=[write("1.csv", "1.0,2\n3,4\n"), write("2.csv", "5.0,6\n")], power=1),
    ):
        assert [link.tolist() for link in stack[0].h] == links


@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
def test_each_transmitter_keeps_its_antennas_together(name):
    stored = np.arange(6).reshape(2, 3)
    for array in (stored, stored.T):
        assert load(array, name, axes="tx,tx", transmitters="3,3").h[0].ravel().tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("stored", "options", "message"),
    [
        (np.ones((64, 4)), {}, "64 users and 4 transmit antennas. With --axes tx,user"),
        (np.ones((5000, 4)), {}, "--axes draw,tx"),
        (np.ones((2, 8)), {"axes": "user,rx,tx"}, "1 transmit antenna"),
        (np.ones((2, 2)), {"axes": "tx,tx", "transmitters": [2, 2]}, "tx1,tx2"),
        (np.ones((2, 4, 2)), {"axes": "user,tx,draw", "extra": {"noise": [1, 2]}}, "@user or @draw"),
    ],
)
def test_doubtful_readings_warn(stored, options, message):
    with pytest.warns(DoubtfulReading, match=message):
        load(stored, **options)


@pytest.mark.parametrize(
    ("name", "stored", "shape"),
    [
        *(("a.npz", np.ones(range(2, 2 + count)), "×".join(map(str, range(2, 2 + count)))) for count in (1, 3, 5, 7)),
        ("a.mat", np.ones((1, 8, 4, 2)), "1×8×4×2"),
        ("a.mat", cell(FLAT[0]), "3 cells of 2×4"),
        ("a.mat", cell([np.ones((4, 1)), np.ones((4, 2))]), "2 cells of 4×1, 4×2"),
    ],
    ids=range(7),
)
@pytest.mark.parametrize("axes", [None, "rx,rx"])
def test_axes_are_never_guessed_and_the_suggestion_works(name, stored, shape, axes):
    with pytest.raises(InputError, match=shape) as refusal:
        load(stored, name, axes=axes)
    assert load(stored, name, axes=re.search(r"Try --axes (\S+)", str(refusal.value))[1]).users


def test_every_keyword_as_text():
    stack = load(
        FLAT.transpose(2, 3, 1, 0),
        extra={"G": FLAT[:, 0].transpose(1, 2, 0), "g2": [[1, 2, 3, 4]], "P_dB": [[0, 10, 20, 30, 40]]},
        axes="rx,tx,user,draw",
        power="10dB,5",
        transmitters="1,3",
        senders="0,1;0,1;1",
        weights="[3 2 1]",
        antenna_power="P_dB",
        protect=["G=-10 dB", ("g2", 0), ([[1, 0, 0, "2j"]], "0.5")],
        noise="0 dB, 2, 1",
    )
    network = stack[2]
    assert network.limits.tolist() == pytest.approx([10, 5, 100, 100, 100, 100, 0.1, 0, 0.5])
    assert (network.transmitters, network.senders) == ((1, 3), ((0, 1), (0, 1), (1,)))
    assert (network.weights.tolist(), network.noise.tolist()) == ([3, 2, 1], [1, 2, 1])
    assert [g.tolist() for g, _ in network.protect] == [FLAT[2, 0].tolist(), [[1, 2, 3, 4]], [[1, 0, 0, 2j]]]


@pytest.mark.parametrize(
    "protect",
    ["protect = [[[[1, 2]], 0.1]]", "[[protect]]\ng = [[1, 2]]\nlimit = '-10dB'", "[protect]\ng = [1, 2]\nlimit = 0.1"],
)
def test_a_network_written_by_hand(write, protect):
    text = f"h = [[1, '2j'], [3, 4]]\npower_dB = [10, 20]\ntransmitters = [1, 1]\nsenders = [[0, 1], [1]]\n{protect}"
    network = load_networks(write("a.toml", text))[0]
    assert network.limits.tolist() == pytest.approx([10, 100, 0.1])
    assert (network.senders, network.protect[0][0].tolist()) == (((0, 1), (1,)), [[1, 2]])


def test_variables_beside_h_and_those_that_mean_something_else():
    with h5py.File("a.h5", "w") as file:
        file.update({"run/H": FLAT[0, :, 0], "run/power": 4, "power": 9, "weights": [1j, 2, 3, 4], "noise": [1, 2, 3]})
    network = load_networks("a.h5")[0]
    assert (network.power.tolist(), network.weights.tolist(), network.noise.tolist()) == ([4], [1, 1, 1], [1, 2, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": None, "extra": {"snr": 3}}, r"no transmit power. Give --power.*\(snr\)"),
        ({"power": "1,2"}, r"power must be a number or one for each transmitter \(1\)"),
        ({"power": "1,x"}, "must be numbers"),
        ({"noise": "0,3,6dB"}, "unit after each"),
        ({"power": "20dBm"}, "give --noise"),
        ({"extra": {"sigma2": 0.1}}, "looks like a noise power"),
        ({"extra": {"noise": [1, 2]}}, "a.mat:noise.*give --noise"),
        ({"protect": "G"}, "G=0.1"),
        ({"protect": "G=1", "extra": {"G": [[1, 2]]}}, "does not fit h"),
        ({"axes": "user,antenna"}, "unknown axis 'antenna'"),
        ({"transmitters": "2,2", "senders": "0;1;2"}, "transmitters are 0 to 1"),
        ({"transmitters": "1.5,2.5"}, "whole numbers"),
        ({"h": "G"}, "unknown variable 'G'"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        load(FLAT[0, :, 0], **options)


@st.composite
def stacks(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    draws, tones = draw(st.integers(1, 3)), draw(st.sampled_from([(), (1,), (2,)]))
    transmitters = draw(st.lists(st.integers(1, 2), min_size=1, max_size=3))
    antennas, sizes = sum(transmitters), st.lists(st.integers(1, 2), min_size=1, max_size=3)

    def link(rows):
        return rng.normal(size=(draws, *tones, rows, antennas, 2)).view(complex)[..., 0]

    def level(count):
        return rng.random(draw(st.sampled_from([(), (count,), (draws, count)])))

    h = [link(rows) for rows in draw(sizes)]
    if draws > 1 and draw(st.booleans()):
        h[0][1] = np.nan
    return NetworkStack.of_users(
        h,
        power=level(len(transmitters)),
        transmitters=transmitters,
        senders=[range(user, len(transmitters)) for user in range(len(h))],
        weights=np.sort(rng.random(len(h)))[::-1],
        antenna_power=draw(st.sampled_from([None, np.inf, level(antennas)])),
        protect=[(link(rows), level(1)) for rows in draw(sizes)[1:]],
        noise=level(len(h)),
    )


@settings(derandomize=True, deadline=None, max_examples=40)
@given(stacks())
def test_networks_read_back_exactly(tmp_path_factory, stack):
    for suffix in ("mat", "npz", "json", "toml"):
        save_networks(path := tmp_path_factory.getbasetemp() / f"networks.{suffix}", stack)
        loaded = load_networks(path)
        assert (loaded.transmitters, loaded.senders) == (stack.transmitters, stack.senders)
        assert loaded.limit_names == stack.limit_names
        parts = [(*one.h, *(g for g, _ in one.protect), one.limits, one.noise, one.weights) for one in (loaded, stack)]
        for found, expected in zip(*parts, strict=True):
            assert_array_equal(found, expected, strict=True)


def test_a_saved_mat_file_has_matlabs_layout():
    save_networks("a.mat", NetworkStack(H, power=1))
    assert_array_equal(loadmat("a.mat")["h"][:, :, 4, 1, 2], H[2, 1, 4])


W = FLAT.swapaxes(-1, -2)


@pytest.mark.parametrize(
    ("stored", "axes"),
    [
        (W.transpose(2, 3, 1, 0), "tx,stream,user,draw"),
        (W, "draw,user,tx,stream"),
        (cell(W.transpose(1, 2, 3, 0)), "user,tx,stream,draw"),
    ],
)
def test_precoders_and_their_suggested_axes(stored, axes):
    savemat("w.mat", {"mine": stored})
    with pytest.raises(InputError, match=f"Try --precoder-axes {axes}"):
        load_precoders("w.mat", NetworkStack(FLAT, power=1))
    assert_array_equal(np.stack(load_precoders("w.mat", NetworkStack(FLAT, power=1), axes).precoders, 1), W)
    on_tones = load_precoders("mine", NetworkStack(H, power=1), axes, path="w.mat").precoders
    assert_array_equal(on_tones[1][:, 5], W[:, 1])
    with pytest.raises(InputError, match="5 draws, but h has 4"):
        load_precoders("w.mat", NetworkStack(FLAT[:4], power=1), axes)


def test_precoders_with_different_streams_and_none():
    savemat("w.mat", {"W": cell([W[0, 0], W[0, 1, :, :1], np.zeros((0, 0))]), "precoder_axes": "user,tx,stream"})
    first, second, third = load_precoders("w.mat", NetworkStack(FLAT[:1], power=1)).precoders
    assert (first.shape, second.shape, third.any()) == ((1, 4, 2), (1, 4, 1), False)
