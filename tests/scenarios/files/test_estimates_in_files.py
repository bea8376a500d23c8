import json

import numpy as np
import pytest
from scipy.io import savemat

import mccbench as mcc
from mccbench.scenarios.files import fault_of

RNG = np.random.default_rng(24)
FORMATS = ["mat", "npz", "json", "toml"]


def normal(*shape):
    return RNG.normal(size=(*shape, 2)) @ [1, 1j]


def covariances(*shape):
    roots = normal(*shape, shape[-1])
    matrices = roots @ roots.conj().mT + np.eye(shape[-1])
    return (matrices + matrices.conj().mT) / 2


def assert_same(loaded, stack):
    assert loaded.hardening == stack.hardening
    for name in ("error", "error_covariance", "noise_covariance", "noise", "protect", "h"):
        np.testing.assert_equal(getattr(loaded, name), getattr(stack, name), err_msg=name)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(("draws", "users", "tx"), [(3, 3, 3), (1, 2, 2), (4, 1, 3), (2, 3, 1), (1, 1, 1)])
def test_saving_keeps_everything(tmp_path, suffix, draws, users, tx):
    rx = [1, 3, 2][:users]
    states, ragged = [normal(draws, 2, 1, tx) for _ in rx], [normal(draws, rows, tx) for rows in rx]
    for links, keywords in [
        (states, {"error": RNG.random((draws, users, tx)), "hardening": True}),
        (states, {"error": RNG.random((users, tx)), "noise_covariance": covariances(draws, users, 1)}),
        (states, {"error_covariance": covariances(draws, users, tx), "protect": [(normal(1, tx), 0.5, 0.1)]}),
        (ragged, {"error_covariance": covariances(users, tx), "noise_covariance": tuple(map(covariances, rx))}),
        (ragged, {"noise_covariance": tuple(covariances(draws, rows) for rows in rx)}),
    ]:
        stack = mcc.NetworkStack.of_users(links, power=1, **keywords)
        mcc.save_networks(path := tmp_path / f"saved.{suffix}", stack)
        assert_same(mcc.load_networks(path), stack)
        assert_same(mcc.load_networks([path, path]), stack[np.tile(np.arange(draws), 2)])


def test_a_shared_array_is_written_once(tmp_path):
    stack = mcc.NetworkStack(normal(50, 2, 4), power=1, error_covariance=covariances(2, 4))
    mcc.save_networks(tmp_path / "a.npz", stack)
    assert np.load(tmp_path / "a.npz")["error_covariance"].shape == (2, 4, 4)


def test_an_unrelated_error_is_left_alone(tmp_path):
    np.savez(path := tmp_path / "a.npz", H=normal(2, 3), error=[0.1, 0.2], power=1)
    with pytest.warns(mcc.DoubtfulReading, match="--error error"):
        assert mcc.load_networks(path).error is None
    assert mcc.load_networks(path, error=0).error is None
    assert mcc.load_networks(path, error="error").error[0, :, 2].tolist() == [0.1, 0.2]
    np.testing.assert_allclose(mcc.load_networks(path, error="-10dB").error, 0.1)


def test_a_square_table_beside_columns_must_be_named(tmp_path):
    table = RNG.random((3, 3))
    savemat(path := tmp_path / "a.mat", {"H": normal(3, 3), "sigma2_e": table, "power": 1})
    with pytest.raises(mcc.InputError, match="@user,tx or @tx,user"):
        mcc.load_networks(path, axes="tx,user", error="sigma2_e")
    np.testing.assert_equal(mcc.load_networks(path, axes="tx,user", error="sigma2_e @tx,user").error[0], table.T)
    np.testing.assert_equal(mcc.load_networks(path, error="sigma2_e").error[0], table)
    np.testing.assert_equal(mcc.load_networks(path, error="sigma2_e.'").error[0], table.T)


@pytest.mark.parametrize(("draws", "users"), [(5, 2), (3, 3), (2, 2)])
def test_covariances_in_every_layout(tmp_path, draws, users):
    c, h = covariances(draws, users, 3), normal(draws, users, 1, 3)
    cells = np.empty(users, object)
    cells[:] = list(c.transpose(1, 2, 3, 0))
    variables = {"H": h.transpose(2, 3, 1, 0), "C": c.transpose(2, 3, 1, 0), "one": c[0].transpose(1, 2, 0)}
    savemat(tmp_path / "a.mat", variables | {"cells": cells, "power": 1, "axes": "rx,tx,user,draw"})
    np.savez(tmp_path / "a.npz", H=h, error_covariance=c, power=1, axes="draw,user,rx,tx")
    np.testing.assert_equal(mcc.load_networks(tmp_path / "a.npz").error_covariance, c)
    for selector, expected in {
        "C": c,
        "C'": c,
        "C.'": c.conj(),
        "conj(C)": c.conj(),
        "one": np.broadcast_to(c[0], c.shape),
        "cells @user,tx,tx,draw": c,
        "0.1": np.broadcast_to(0.1 * np.eye(3), c.shape),
    }.items():
        loaded = mcc.load_networks(tmp_path / "a.mat", error_covariance=selector)
        np.testing.assert_equal(loaded.error_covariance, expected, err_msg=selector)


def test_columns_with_their_usual_covariance_are_warned_of(tmp_path):
    savemat(path := tmp_path / "a.mat", {"H": normal(3, 2), "C": covariances(2, 3).transpose(1, 2, 0), "power": 1})
    with pytest.warns(mcc.DoubtfulReading, match="column for each user"):
        mcc.load_networks(path, axes="tx,user", error_covariance="C")
    assert mcc.load_networks(path, h="H'", error_covariance="C").has_error


def test_cells_of_noise_covariances_may_differ_in_size(tmp_path):
    links, noises = np.empty(2, object), np.empty(2, object)
    for user, rows in enumerate([2, 1]):
        links[user], noises[user] = normal(rows, 3), covariances(rows)
    savemat(tmp_path / "a.mat", {"H": links, "noise_covariance": noises, "power": 1})
    loaded = mcc.load_networks(tmp_path / "a.mat", axes="user,rx,tx")
    np.testing.assert_equal([own[0] for own in loaded.noise_covariance], list(noises))


@pytest.mark.parametrize("name", ["error", "error_covariance", "noise_covariance"])
def test_nan_costs_its_own_draw(tmp_path, name):
    values = RNG.random((4, 2, 3)) if name == "error" else covariances(4, 2, 3)
    values[2, 1, 0] = np.nan
    h = normal(4, 2, 3, 3)
    np.savez(tmp_path / "all.npz", H=h, V=values)
    for draw in range(4):
        np.savez(tmp_path / f"run_{draw}.npz", H=h[[draw]], V=values[draw])
    for files in ("all.npz", "run_*.npz"):
        stack = mcc.load_networks(tmp_path / files, axes="draw,user,rx,tx", power=1, **{name: "V"})
        assert stack.finite().tolist() == [True, True, False, True]
        assert fault_of(stack, 2).startswith(f"{name} of user 1")


def test_a_protected_receiver_may_be_estimated(tmp_path):
    h, g = [[1, 2], [-3, 1]], [[1, -1]]
    (path := tmp_path / "a.json").write_text(json.dumps({"H": h, "G": g, "power": 1, "protect": [[g, 0.5, 0.1]]}))
    expected = mcc.Network(h, 1, protect=[(g, 0.5, 0.1)]).as_stack()
    for protect in (None, "G=0.5,error=0.1", [("G", 0.5, "0.1")], [(g, 0.5, 0.1)]):
        assert_same(mcc.load_networks(path, h="H", protect=protect), expected)


def test_advice_offers_tones_for_the_states(tmp_path):
    np.savez(path := tmp_path / "a.npz", H=normal(100, 3, 8), power=1, hardening=True)
    with pytest.raises(mcc.InputError, match=r"(?s)fading states tone.*Try --axes tone,user,tx"):
        mcc.load_networks(path)
    with pytest.warns(mcc.DoubtfulReading, match="single state"):
        assert mcc.load_networks(path, axes="draw,user,tx").hardening
    assert not mcc.load_networks(path, axes="draw,user,tx", hardening=False).hardening


def test_as_many_draws_as_antennas(tmp_path):
    table = RNG.random((3, 2))
    np.savez(path := tmp_path / "a.npz", H=normal(3, 2, 3), E=table, power=1, axes="draw,user,tx")
    np.testing.assert_equal(mcc.load_networks(path, error="E").error[..., 0], table)
    np.testing.assert_equal(mcc.load_networks(path, error="E @tx,user").error[0], table.T)
    with pytest.raises(mcc.InputError, match="@tx or @draw"):
        mcc.load_networks(path, error="E[:, 0]")
