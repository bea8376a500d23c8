"""A command's words and its printed text, on any shell."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from mccbench.cli import arguments
from mccbench.cli.terminal import as_encodable
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.wording import shell_word


@pytest.fixture(autouse=True)
def files(command):
    for number in (1, 2, 10):
        np.savez(f"run_{number}", H=np.eye(2) * number)
        np.save(f"w_{number}", np.eye(2))


def test_a_repeated_snr_keeps_all_values(command):
    records, said = command("network run_1.npz --snr-db 20 --snr-db 0,10 --snr-db 10 --json")
    assert [record["value"] for record in records] == pytest.approx(2 * np.log2(1 + np.array([1, 10, 100]) / 2))
    assert "warning" not in said


def test_of_another_repeated_option_the_last_counts(command):
    (record,), said = command("network run_1.npz --power 2 --power=6 --noise 1 --noise 1 --json")
    assert record["value"] == pytest.approx(4)
    assert said.count("warning") == 1
    assert "--power takes one value, but is given 2, then 6" in said
    assert "--problem takes one value" in command("network run_1.npz --power 1 --problem linear --problem capacity")[1]


def test_patterns_that_the_shell_leaves(command, monkeypatch):
    monkeypatch.setattr(arguments, "SHELL_EXPANDS_PATTERNS", False)
    records, _ = command("evaluate run_*.npz --precoders w_*.npy --power 2 --json")
    assert [record["value"] for record in records] == pytest.approx(2 * np.log2(1 + np.array([1, 4, 100])))
    Path("mine.toml").write_text("draws = 3\n[[sweep]]\nusers = 2\ntx_antennas = 2\nsnr_db = 0\n")
    assert "3 draws" in command("export m*.toml all.npz", expect=None)[1]


def test_the_home_folder(command, monkeypatch, tmp_path):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    command("network ~/run_1.npz --power 1 --out=~/found.npz")
    assert (tmp_path / "found.npz").exists()


def test_single_quotes_that_the_shell_leaves(command):
    (record,), _ = command("""network run_1.npz --h "'conj(H)'" --power 2 --json""")
    assert record["value"] == pytest.approx(2)
    with pytest.raises(InputError, match='Use double quotes: "H @tx,user"'):
        command("""network run_1.npz --h "'H" "@tx,user'" --power 2""")


@pytest.mark.parametrize("word", ["conj(H)", "H'", "a b/c", "0,1;1", "run_*.mat", r"C:\runs\a", "x<y&z", "@tx", ""])
def test_printed_words_have_double_quotes(word):
    assert shell_word(word) == f'"{word}"'
    assert shlex.split(shell_word(word)) == [word]


@pytest.mark.parametrize(
    ("text", "encoding", "shown"),
    [
        ("6e\N{MINUS SIGN}10 ± 2 µs", "cp1252", "6e-10 ± 2 µs"),
        ("6e\N{MINUS SIGN}10 ± 2 µs", "ascii", "6e-10 +/- 2 us"),
        ("α ≤ 2×10⁻¹², Δλ, Hᴴ", "ascii", "alpha <= 2x10^-12, Deltalambda, H^H"),
        ("中", "cp1252", r"\u4e2d"),
        ("α ≤ 中", "utf-8", "α ≤ 中"),
    ],
)
def test_a_narrow_encoding_loses_no_meaning(text, encoding, shown):
    assert as_encodable(text, encoding) == shown


def test_evaluate_takes_the_limit_that_it_advises(command):
    np.savez("pairs", G=np.random.default_rng(0).exponential(size=(8, 8)) + 2 * np.eye(8), powers=np.ones(8))
    line = "evaluate pairs.npz --gains G --noise 0.1 --problem linear --json"
    (short,), said = command(f"{line} --max-iterations 1")
    (full,), _ = command(line)
    assert "max_iterations" in said
    assert short["bound"] > 1.01 * full["bound"]


def test_region_advises_no_problem(command):
    with pytest.raises(InputError, match=r"for the rate region to be known$"):
        command("region run_1.npz --power 1 --transmitters 1,1 --senders 0;1")
