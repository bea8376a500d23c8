"""Conjugates, real and imaginary parts, streams side by side, simulators' layouts, empty values and several files."""

import re

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from mccbench.scenarios.errors import DoubtfulReading, InputError
from mccbench.scenarios.files import load_channels, load_networks, load_precoders, save_networks
from mccbench.scenarios.network import NetworkStack

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("error")]

PARTS = np.random.default_rng(0).normal(size=(5, 3, 8, 2))
H = PARTS @ [1, 1j]  # draw, user, tx
WIDE = np.random.default_rng(1).normal(size=(5, 3, 6, 2, 8, 2)) @ [1, 1j]  # draw, user, tone, rx, tx


def cell(array, axes=1):
    made = np.empty(array.shape[:axes] if axes > 1 else (len(array), 1), object)
    for index in np.ndindex(array.shape[:axes]):
        made[index if axes > 1 else (*index, 0)] = array[index]
    return made


def links(*arguments, **options):
    return np.stack(load_networks(*arguments, **{"power": 1} | options).h, axis=1)


@pytest.mark.parametrize(
    ("selector", "axes"),
    [
        ("H'", "user,tx,draw"),
        ("H.mH", "user,tx,draw"),
        ("conj(H)", "tx,user,draw"),
        ("H.conj()", "tx,user,draw"),
        ("conj(H).'", "user,tx,draw"),
        ("conj(H.')", "user,tx,draw"),
        ("conj(a.mat:H(:,:,1:end)) @tx,user,draw", None),
        ("a.mat:conj(cells)", "draw,tx,user"),
        ("cells'", "draw,user,tx"),
        ("H_re - 1j*H_im", "tx,user,draw"),
        ("conj(complex(H_re, H_im))", "tx,user,draw"),
    ],
)
def test_channels_that_are_stored_for_h_hermitian_w(selector, axes):
    stored = H.conj().T
    savemat("a.mat", {"H": stored, "cells": cell(H.conj().mT), "H_re": stored.real, "H_im": stored.imag})
    assert_array_equal(links("a.mat", h=selector, axes=axes)[:, :, 0], H)


def test_axes_that_name_a_stack_before_its_transpose_are_doubted():
    savemat("a.mat", {"H": H.T})
    with pytest.warns(DoubtfulReading, match=r"8 users and 3 antennas.*conj\(H\)"):
        links("a.mat", h="H'", axes="tx,user,draw")


def test_a_variable_may_be_called_conj_or_h():
    savemat("a.mat", {"conj": H[0], "run": {"H": H[1]}})
    assert_array_equal(links("a.mat", h="conj(1:2,:)")[0, :, 0], H[0, :2])
    assert_array_equal(links("a.mat", h="run.H")[0, :, 0], H[1])


@pytest.mark.parametrize("place", range(4))
def test_an_axis_of_real_and_imaginary_parts(place):
    names = ["draw", "user", "tx"]
    names.insert(place, "complex")
    np.save("a.npy", np.moveaxis(PARTS, -1, place).astype(np.float32))
    assert_allclose(links("a.npy", axes=",".join(names))[:, :, 0], H, rtol=1e-6)
    with pytest.raises(InputError, match=f"--axes {','.join(names)} +for 5 draws of 3 users and 8 antennas"):
        links("a.npy")
    axes = ",".join(names).replace("user", "rx")
    channels = load_channels(h_pp="a.npy", h_cp="conj(a.npy)", h_cc="a.npy", p_p=1, p_c=1, axes=axes)
    assert_allclose([channels.h_pp, channels.h_cp], [H, H.conj()], rtol=1e-6)


def test_parts_in_cells_in_two_halves_and_under_a_transpose():
    savemat("a.mat", {"cells": cell(np.moveaxis(PARTS, -1, 0)), "halves": np.dstack([H.real, H.imag]), "H": PARTS})
    assert_array_equal(links("a.mat", h="cells", axes="complex,draw,user,tx")[:, :, 0], H)
    assert_array_equal(links("a.mat", h="complex(halves(:,:,1:8), halves(:,:,9:16))", axes="draw,user,tx")[:, :, 0], H)
    assert_array_equal(links("a.mat", h="H[0, :, :3]'", axes="user,tx,complex")[0, :, 0], H[0, :, :3].conj().T)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"h": "P", "axes": "draw,complex,user,tx"}, "must have length 2, but has 3"),
        ({"h": "C", "axes": "draw,user,complex"}, "complex already"),
        ({"h": "P", "axes": "complex,user,tx,complex"}, "only one axis"),
        ({"h": "complex(P)"}, "with two"),
        ({"h": "complex(P,C)"}, "real arrays of one shape"),
        ({"h": "conj(P"}, "conj"),
    ],
)
def test_parts_that_are_none(options, cause):
    np.savez("a.npz", P=PARTS, C=H[..., :2])
    with pytest.raises(InputError, match=cause):
        links("a.npz", **options)


@pytest.mark.parametrize(
    ("real", "imaginary"),
    [("H_r", "H_i"), ("H", "H_imag"), ("Hre", "Him"), ("real_H", "imag_H"), ("H_I", "H_Q"), ("s/H_real", "s/H_imag")],
)
def test_the_advice_on_two_variables_joins_them(real, imaginary):
    with h5py.File("a.h5", "w") as file:
        file[real], file[imaginary] = H.real, H.imag
    said = []
    for name in (real, imaginary):
        with pytest.warns(DoubtfulReading, match="imaginary") as heard:
            links("a.h5", h=name, axes="draw,user,tx")
        said.append(str(heard[0].message))
    if real != "H":
        with pytest.raises(InputError, match="imaginary") as refusal:
            links("a.h5", axes="draw,user,tx")
        said.append(str(refusal.value))
    for text in said:
        assert_array_equal(links("a.h5", h=re.search('--h "(.*?)"', text)[1], axes="draw,user,tx")[:, :, 0], H)


def test_parts_in_two_files():
    np.savetxt("h_real.csv", H[0].real, delimiter=",")
    np.savetxt("h_imag.csv", H[0].imag, delimiter=",")
    with pytest.warns(DoubtfulReading, match=r"complex\(h_real.csv,h_imag.csv\)"):
        links("h_real.csv")
    for selector in ("complex(h_real.csv,h_imag.csv)", "h_real.csv + 1i*h_imag.csv"):
        assert_array_equal(links(h=selector)[0, :, 0], H[0])


def test_parts_of_a_channel_and_of_precoders_are_doubted():
    savemat("a.mat", {"Hpp": 1, "Hpp_im": 2, "Hcp": 1, "Hcc": 1, "W": H[0].real.T, "W_imag": H[0].imag.T})
    with pytest.warns(DoubtfulReading, match=r'--h-pp "complex\(Hpp,Hpp_im\)"'):
        load_channels("a.mat", p_p=1, p_c=1)
    with pytest.warns(DoubtfulReading, match=r'--precoders "complex\(W,W_imag\)"'):
        load_precoders(None, NetworkStack(H[:1], power=1), path="a.mat")
    np.savez("b.npz", Hpp=PARTS[0], Hcp=PARTS[1], Hcc=PARTS[2])
    with pytest.warns(DoubtfulReading, match="imaginary"):
        load_channels("b.npz", p_p=1, p_c=1)


def test_real_variables_that_are_no_parts_are_quiet():
    savemat("a.mat", {"H": H[0].real, "Hi": H[0], "H_im": [1, 2], "i": 3, "Hr": H[0]})
    assert_array_equal(links("a.mat")[0, :, 0], H[0].real)


@pytest.mark.parametrize(
    ("rx_antennas", "streams", "axes"),
    [((2, 2, 2), (2, 2, 2), None), ((1, 3, 2), (1, 3, 2), None), ((4, 4, 4), (2, 2, 2), "tx,user")],
)
def test_streams_side_by_side(rx_antennas, streams, axes):
    stack = NetworkStack.of_users([np.ones((1, count, 8)) for count in rx_antennas], power=1)
    side_by_side, ends = H[:2].reshape(6, 8).T, np.cumsum(streams)
    np.savez("a.npz", W=side_by_side)
    each = [f"W[:,{end - count}:{end}]" for end, count in zip(ends, streams, strict=True)]
    for selector, names in ((None, axes), ("W", "tx,stream"), (each, None)):
        found = load_precoders(selector, stack, names, path="a.npz").precoders
        assert [own.shape[-1] for own in found] == list(streams)
        assert_array_equal(np.concatenate(found, axis=-1)[0], side_by_side)


def test_streams_that_cannot_be_shared_out():
    stack = NetworkStack(H[:1], power=1)
    np.savez("a.npz", six=np.ones((8, 6)), four=np.ones((8, 4)))
    for selector, axes, cause in (
        ("six", None, "6 users, but h has 3(.|\n)*Try --precoder-axes tx,stream .*2 streams a user"),
        ("four", "tx,stream", "once for each user"),
        (["six", "four"], None, "given 2 times, but h has 3 users"),
    ):
        with pytest.raises(InputError, match=cause):
            load_precoders(selector, stack, axes, path="a.npz")


def station_cells():
    """Two stations of four antennas: (user, station) cells of (rx, tx, tone, draw)."""
    return cell(WIDE.reshape(5, 3, 6, 2, 2, 4).transpose(1, 4, 3, 5, 2, 0), 2)


def test_the_manuals_layouts():
    savemat("q.mat", {"H": station_cells()})
    assert_array_equal(links("q.mat", axes="user,tx,rx,tx,tone,draw", transmitters=[4, 4]), WIDE)
    stations = [{"user": [{"channel": own[..., 0]} for own in users]} for users in station_cells().T]
    savemat("d.mat", {"DeepMIMO_dataset": stations})
    assert_array_equal(links("d.mat", axes="tx,user,rx,tx,tone"), WIDE[:1])
    two_users = "DeepMIMO_dataset{:}.user{1:2}.channel"
    assert_array_equal(links("d.mat", h=two_users, axes="tx,user,rx,tx,tone"), WIDE[:1, :2])
    assert_array_equal(
        links("d.mat", h=two_users.replace(":}", "1}", 1), axes="user,rx,tx,tone"), WIDE[:1, :2, ..., :4]
    )
    np.save("rt.npy", WIDE.reshape(5, 3, 6, 2, 2, 4).transpose(1, 3, 4, 5, 0, 2))
    assert_array_equal(links("rt.npy", axes="user,rx,tx,tx,draw,tone", transmitters=[4, 4]), WIDE)
    np.save("d.npy", WIDE[0].transpose(0, 2, 3, 1))
    for selector in ("H[:2]", "[:2]"):
        assert_array_equal(links("d.npy", h=selector, axes="user,rx,tx,tone"), WIDE[:1, :2])


def test_a_file_of_one_array_is_not_taken_for_its_own_precoders():
    np.save("h.npy", H[0, :, :3])
    with pytest.raises(InputError, match="no 'W'"):
        load_precoders("W", load_networks("h.npy", power=1), path="h.npy")


def test_the_doubts_about_simulators_files_give_their_axes():
    savemat("q.mat", {"H": station_cells()})
    with pytest.warns(DoubtfulReading, match="6 users. If one index counts stations, give --axes user,tx,rx,tx,tone,"):
        assert links("q.mat", axes="user,rx,tx,tone,draw").shape[1] == 6
    assert links("q.mat", h="H{:}", axes="user,rx,tx,tone,draw").shape[1] == 6
    savemat("rt.mat", {"h": np.ones((4, 2, 1, 8, 1, 16))})
    with pytest.warns(DoubtfulReading, match="give --axes user,rx,tx,tx,draw,tone;"):
        links("rt.mat", axes="draw,user,rx,tx,tx,draw,tone")


@pytest.mark.parametrize("name", ["noise", "weights", "antenna_power", "transmitters", "axes"])
def test_an_empty_variable_is_doubted(name):
    savemat("a.mat", {"H": H[0], name: np.zeros((0, 0)) if name == "axes" else ""})
    with pytest.warns(DoubtfulReading, match=f"a.mat:{name} is empty"):
        assert load_networks("a.mat", power=1).users == 3


def test_an_empty_option_is_doubted():
    savemat("a.mat", {"H": H[0], "W": H[0].T})
    for options in ({"h": []}, {"protect_axes": ""}):
        with pytest.warns(DoubtfulReading, match="is empty"):
            stack = load_networks("a.mat", power=1, **options)
    with pytest.warns(DoubtfulReading, match="--precoder-axes is empty"):
        load_precoders("a.mat", stack, axes="")


def test_gains():
    gains = abs(H[..., :3]) ** 2
    savemat("a.mat", {"last": gains.transpose(1, 2, 0), "G_dB": 10 * np.log10(gains), "cells": cell(gains), "C": H})
    for selector, axes in (("last", None), ("G_dB", None), ("cells", None), ("last.'", "tx,rx,draw")):
        stack = load_networks("a.mat", gains=selector, axes=axes, power=1)
        assert_allclose(abs(np.concatenate(stack.h, axis=1)) ** 2, gains)
        assert (stack.senders, stack.power.shape) == (((0,), (1,), (2,)), (5, 3))
    for options, cause in (({"gains": "C"}, "one transmitter"), ({"gains": "last", "h": "C"}, "does not go with")):
        with pytest.raises(InputError, match=cause):
            load_networks("a.mat", **options)
    np.savez("b.npz", gains=gains[0])
    with pytest.warns(DoubtfulReading, match="--gains"):
        load_networks("b.npz", power=1)


def test_several_files_are_draws_in_the_order_of_their_numbers():
    stack = NetworkStack(WIDE, power=np.arange(1, 6), protect=[(WIDE[:, 0], np.arange(5))], noise=H.real[..., 0] ** 2)
    for number, draws in ((2, slice(0, 1)), (10, slice(1, 4)), (11, slice(4, 5))):
        save_networks(f"run_{number}.mat", stack[draws])
    for found in (
        load_networks("run_*.mat"),
        load_networks(h="run_*.mat:h"),
        load_networks(["run_2.mat", "run_1?.mat"]),
    ):
        assert_array_equal(np.stack(found.h, axis=1), WIDE)
        assert_array_equal(found.protect[0][0], WIDE[:, 0])
        assert_array_equal(np.hstack([found.limits, found.noise]), np.hstack([stack.limits, stack.noise]))
    for draw in range(2):
        savemat(f"c{draw}.mat", {"Hpp": draw, "Hcp": 1, "Hcc": 1, "Hpc": 2 + draw, "Pp": 1, "Pc": 1})
    assert load_channels("c?.mat").h_pc.ravel().tolist() == [2, 3]


def test_several_files_with_faults():
    for name, h in (("a1", H[0]), ("a2", H[1] * np.nan), ("b", H[0, :2]), ("odd[1]", H[0])):
        np.save(f"{name}.npy", h)
    assert load_networks("a*.npy", power=1).finite().tolist() == [True, False]
    assert len(load_networks("odd[1].npy", power=1)) == 1
    for paths, cause in (
        (["a1.npy", "b.npy"], "users: 3 in a1.npy, and 2 in b.npy"),
        ("c*.npy", "no file"),
        ([], "empty"),
    ):
        with pytest.raises(InputError, match=cause):
            load_networks(paths, power=1)
