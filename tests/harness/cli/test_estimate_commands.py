"""Estimated channels, coloured noise and the uplink in the commands, against closed forms and the Python functions."""

import numpy as np
import pytest

import mccbench as mcc


def test_one_user_hears_its_error_as_noise(command):
    np.savez("a", H=[[3, 4j]], W=[[0.6], [-0.8j]], R=[[2]], C=0.1 * np.eye(2))
    expected = np.log2(1 + 25 / 2.1)
    for flags in ("--error -10dB --noise 2", "--error-covariance C --noise-covariance R"):
        (record,), _ = command(f"evaluate a.npz --power 1 {flags} --json")
        assert record["value"] == pytest.approx(expected)
    table, _ = command("network a.npz --power 1 --error 0.1 --solver mrt")
    assert "error as noise" in table
    assert "on the capacity" not in table
    with pytest.raises(mcc.InputError, match="--problem linear"):
        command("network a.npz --power 1 --error 0.1")


def test_the_snr_is_over_coloured_noise_too(command):
    np.savez("a", H=[[1j], [0]], R=np.diag([1.0, 3.0]))
    (record,), _ = command("network a.npz --axes rx,tx --noise-covariance R --snr-db 10 --json")
    assert record["value"] == pytest.approx(np.log2(21))


def test_nan_in_a_noise_covariance_is_named(command):
    np.savez("a", H=[[[1j], [0]]] * 2, R=[np.eye(2), np.full((2, 2), np.nan)])
    (good, bad), _ = command("network a.npz --axes draw,rx,tx --noise-covariance R --power 1 --json", expect=1)
    assert good["value"] == pytest.approx(1)
    assert bad["message"].startswith("noise_covariance of user 0")


def test_the_uplink_alone_is_its_capacity(command):
    np.savez("a", H=np.eye(2) * 1j)
    for problem in ("", "--problem capacity", "--problem uplink"):
        (record,), _ = command(f"network a.npz --uplink {problem} --user-power 3 --json")
        assert (record["problem"], record["value"]) == ("uplink", pytest.approx(4))
    with pytest.raises(mcc.InputError, match="max_min or min_power"):
        command("network a.npz --uplink --problem linear --power 1")
    with pytest.raises(mcc.InputError, match="Add --uplink"):
        command("network a.npz --problem max_min --user-power 1")


def test_power_control_on_the_uplink(command):
    h = np.random.default_rng(24).normal(size=(5, 2, 3, 2)) @ [1, 1j]  # states, users, antennas
    np.savez("a", H=h)
    network = mcc.Network(list(h.swapaxes(0, 1)[:, :, None]), 4, error=0.1, hardening=True)
    given, uplink = "a.npz --axes tone,user,bs --hardening --error 0.1 --uplink", mcc.Uplink(network, 2)
    best = mcc.solve(mcc.MaxMin(uplink)).value
    scored = mcc.evaluate(mcc.MaxMin(uplink), mcc.Precoding(powers=[2, 1])).value
    for line, expected in {
        f"network {given} --problem max_min --user-power 2": best,
        f"network {given} --problem max_min --snr-db {10 * np.log10(4)}": best,
        f"network {given} --problem min_power --user-power 2 --rates 1": mcc.solve(mcc.MinPower(uplink, 1)).value,
        f"evaluate {given} --problem max_min --user-power 2 --powers 2,1": scored,
    }.items():
        (record,), _ = command(f"{line} --json")
        assert record["value"] == pytest.approx(expected), line
    assert "hardening rates over 5 fading states" in command(f"network {given} --problem max_min --power 1")[0]
    with pytest.raises(mcc.InputError, match="--uplink with --problem max_min"):
        command(f"network {given} --user-power 2")
    with pytest.raises(mcc.InputError, match="leave out --uplink"):
        command("network a.npz --amplitudes H[0,:,:2] --uplink --problem max_min")


def test_an_export_gives_its_errors_back(command, tmp_path):
    rng = np.random.default_rng(24)
    links, noises = [rng.normal(size=(2, rows, 2, 2)) @ [1, 1j] for rows in (1, 2)], (np.eye(1) * 2, np.diag([2, 3]))
    stack = mcc.NetworkStack.of_users(links, power=1, error=rng.random((2, 2, 2)), noise_covariance=noises)
    mcc.save_networks("a.npz", stack)
    (tmp_path / "s.toml").write_text('[[sweep]]\nfile = "a.npz"\nh = "h"\nproblems = ["linear"]\n')
    for name, h, axes in [
        ("all.npz", "h_0", "draw,user,tone,rx,tx"),
        ("all.mat", "networks(1).h", "rx,tx,user,tone,draw"),
    ]:
        command(f"export s.toml {name}", expect=None)
        loaded = mcc.load_networks(name, h=h, axes=axes)
        np.testing.assert_equal((loaded.error, loaded.noise_covariance), (stack.error, stack.noise_covariance))
