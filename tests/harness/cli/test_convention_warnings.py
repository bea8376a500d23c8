"""`evaluate` on files under other conventions: each warning's advice, when followed, gives the rate that was meant."""

import re

import numpy as np
import pytest
from scipy.io import savemat
from support import gaussian

from mccbench.scenarios.errors import InputError

AXES = "--axes draw,user,tx --precoder-axes draw,tx,user"


def zero_forcing(users, antennas, draws=30):
    """Channels, precoders of power 10, and their sum rates by the closed form."""
    h = gaussian(np.random.default_rng(0), draws, users, antennas)
    w = np.linalg.pinv(h)
    gain = 10 / np.linalg.norm(w, axis=(1, 2)) ** 2
    return h, w * np.sqrt(gain)[:, None, None], users * np.log2(1 + gain)


def warnings_in(said):
    return [line for line in said.splitlines() if line.startswith("warning")]


def assert_quietly_scores(command, line, rates):
    records, said = command(f"{line} --json")
    assert [record["sum_rate"] for record in records] == pytest.approx(rates)
    assert warnings_in(said) == []


def test_the_conjugate(command):
    h, w, rates = zero_forcing(4, 8)
    np.savez("a.npz", H=h.conj(), W=w, plain=h)
    for selector in ("", "--h 'conj(plain)'", "--h 'H @draw,user,tx'"):
        (warning,) = warnings_in(command(f"evaluate a.npz {AXES} --power 10 {selector}")[1])
        assert_quietly_scores(command, f"evaluate a.npz {AXES} --power 10 {warning.partition(', give ')[2]}", rates)


def test_precoders_of_unit_norm(command):
    h, w, rates = zero_forcing(3, 16)
    np.savez("a.npz", H=h, W=w / np.sqrt(10))
    records, said = command(f"evaluate a.npz {AXES} --power 10dB --json")
    assert [record["load"] for record in records] == pytest.approx([0.1] * 30)
    (warning,) = warnings_in(said)
    assert_quietly_scores(command, f"evaluate a.npz {AXES} {re.search('--power 1 .*', warning)[0]}", rates)


def test_real_and_imaginary_parts_taken_for_streams(command):
    h, w, rates = zero_forcing(4, 16)
    np.savez("a.npz", H=h, W=np.stack([w.real, w.imag], axis=-1))
    assert "Name that axis complex" in command(f"evaluate a.npz --power 10 {AXES},stream")[1]
    assert_quietly_scores(command, f"evaluate a.npz --power 10 {AXES},complex", rates)
    with pytest.raises(InputError, match=f"Try {AXES},complex "):
        command("evaluate a.npz --power 10")


def test_a_square_h_with_its_users_in_the_columns(command):
    h, w, rates = zero_forcing(4, 4)
    savemat("a.mat", {"H": h.conj().T, "W": w.transpose(1, 2, 0)})
    line = "evaluate a.mat --power 10 --precoder-axes tx,user,draw"
    (warning,) = warnings_in(command(f"{line} --axes user,tx,draw")[1])
    assert re.search(r'Swap user and tx.*--h "conj\(H\)"', warning)
    assert_quietly_scores(command, f"{line} --axes tx,user,draw --h 'conj(H)'", rates)


def test_the_advice_turns_h_before_the_precoders(command):
    h, w, rates = zero_forcing(4, 8, draws=1)
    savemat("a.mat", {"H": h[0].T, "W": w[0]})
    with pytest.raises(InputError) as refusal:
        command("evaluate a.mat --power 10")
    first = re.search("Try (.*?) +for", str(refusal.value))[1]
    assert_quietly_scores(command, f"evaluate a.mat --power 10 {first}", rates)
    assert "give --axes tx,user" in command("evaluate a.mat --power 10 --precoder-axes user,tx")[1]


def test_h_pc_counts_in_the_cognitive_model(command):
    savemat("a.mat", {"Hpp": 1, "Hcp": 0.5, "Hcc": 1, "Hpc": 3, "Pp": 5, "Pc": 5, "W": np.sqrt(5) * np.eye(2)})
    (score,), said = command("evaluate a.mat --model cognitive --json")
    assert (score["rates"][1], warnings_in(said)) == (pytest.approx(np.log2(1 + 5 / 46)), [])
    (score,), said = command("evaluate a.mat --json")
    assert "--model cognitive" in warnings_in(said)[0]
    assert "h_pc" in score["message"]
    assert "--h-pc" in warnings_in(command("evaluate a.mat --model cognitive --h-pp Hpp")[1])[0]
    assert "h_pc is left out" in command("solve a.mat --solver mrt --model cooperative")[1]


def test_an_empty_coding_is_doubted(command):
    savemat("a.mat", {"H": np.eye(2), "W": np.eye(2)})
    assert "--coding is empty" in command("evaluate a.mat --power 2 --coding ''")[1]


def test_a_file_for_each_draw(command):
    h, w, rates = zero_forcing(2, 4, draws=12)
    for draw in range(12):
        savemat(f"run_{draw}.mat", {"H": h[draw], "W": w[draw]})
        np.save(f"w_{draw}.npy", w[draw])
        np.save(f"late_{draw + 1}.npy", w[draw])
    np.save("all.npy", w)
    for precoders in ("", "--precoders w_*.npy", "--precoders 'all.npy @draw,tx,user'"):
        assert_quietly_scores(command, f"evaluate run_*.mat --power 10 {precoders}", rates)
    as_the_shell_sorts = sorted(range(12), key=str)
    line = "evaluate --power 10 " + " ".join(f"run_{draw}.mat" for draw in as_the_shell_sorts)
    assert_quietly_scores(command, f"{line} --precoders w_*.npy", rates[as_the_shell_sorts])
    assert command(f"{line} --json")[0][2]["file"] == "run_10.mat"
    assert "not in the order of their numbers" in command(f"{line} --precoders 'all.npy @draw,tx,user'")[1]
    for pattern, cause in (("late_*.npy", "cannot be paired"), ("w_?.npy", "matches 10 files")):
        with pytest.raises(InputError, match=cause):
            command(f"{line} --precoders {pattern}")


@pytest.mark.parametrize(
    ("given", "advised"), [("F", '"conj(F)"'), ("conj(F)", "F"), ("conj(F)[:9]", '"conj(conj(F)[:9])"')]
)
def test_advice_on_axes_conjugates_the_users_own_variable(command, given, advised):
    h, w, _ = zero_forcing(3, 16, draws=7)
    np.savez("a.npz", F=h.conj().mT, W=w)
    with pytest.raises(InputError, match=re.escape(f"give --h {advised}, since")):
        command(f"evaluate a.npz --h {given} --power 10")
