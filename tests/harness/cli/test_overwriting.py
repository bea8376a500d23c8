"""No command writes over a file that it reads, however the path is spelt."""

import os
from pathlib import Path

import numpy as np
import pytest

from mccbench.cli import benching
from mccbench.cli.files import solving
from mccbench.scenarios.channel import paper_example
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import save_channels

SUITE = 'solvers = ["auto"]\n[[sweep]]\nfile = "{}"\nh = "H"\npower = 1\n'
PLUG_IN = "import numpy as np\nW = np.load('w.npz')['W']\ndef mine(network, options): ...\n"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.suffix != ".pyc"}


@pytest.fixture
def refused(command, monkeypatch):
    """Asserts that a line is refused before any solving, and that no file changes."""
    for name in ("run_1", "run_2", "other"):
        np.savez(name, H=np.eye(2), P=np.ones(2))
    np.savez("w", W=np.eye(2))
    save_channels("channel.json", paper_example())
    Path("s.toml").write_text(SUITE.format("other.npz"))
    Path("warm_start.py").write_text(PLUG_IN)
    Path("sub").mkdir()
    for name in ("region.csv", "runs.csv", "h.png"):
        Path(name).write_text("1,0\n0,1\n")
    monkeypatch.setattr(solving, "_solve", None)
    monkeypatch.setattr(benching, "run_plan", None)

    def check(line, cause="an input of this command"):
        before = contents()
        with pytest.raises(InputError, match=cause):
            command(line)
        assert contents() == before

    return check


@pytest.mark.parametrize(
    "line",
    [
        "network run_1.npz --power 1 --out run_1.npz",
        "network run_1.npz --power 1 --out sub/../run_1.npz",
        "network run_*.npz --power 1 --out ./run_2.npz",
        "network --h other.npz:H --power 1 --out other.npz",
        "network run_1.npz --power 1 --noise other.npz:P --out other.npz",
        "network run_1.npz --power 1 --protect other.npz:H=1 --out other.npz",
        "network run_1.npz --power 1 --problem min_power --sinr other.npz:P --out other.npz",
        "network run_1.npz --power 1 --solver warm_start.py:mine --out w.npz",
        "network run_1.npz --snr-db 0 --out run_1.npz",
        "network h.png --snr-db 0 --plot h.PNG",
        "solve channel.json --out channel.json",
        "evaluate run_1.npz --power 1 --precoders w.npz:W --out w.npz",
        "evaluate run_1.npz --gains H --power 1 --powers other.npz:P --problem linear --out other.npz",
        "region region.csv --power 1 --out .",
        "region region.csv --power 1 --out new/..",
        "export s.toml other.npz",
        "check s.toml --junit s.toml",
        "check s.toml --junit other.npz",
        "check s.toml --update --baseline s.toml",
        "check s.toml --update --baseline other.npz",
    ],
)
def test_an_output_that_is_an_input(refused, line):
    refused(line)


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_links(refused, link):
    try:
        link("run_1.npz", "link.npz")
    except OSError:
        pytest.skip("this system makes no such links")
    if not Path("link.npz").exists():
        pytest.skip("this system makes no such links")
    refused("network run_1.npz --power 1 --out link.npz", "the same file as run_1.npz")
    refused("network link.npz --power 1 --out run_1.npz", "the same file as link.npz")


def test_the_junit_report_spares_the_baseline(refused):
    refused("check s.toml --update --junit sub/../s.baseline.json", "the baseline's file")


@pytest.mark.parametrize("name", ["runs.csv", "tables/summary.csv", "figures/region.csv", "curves.json"])
def test_a_suite_that_reads_from_its_result_folder(refused, name):
    (path := Path("sub", name)).parent.mkdir(exist_ok=True)
    path.write_text("[[1, 0], [0, 1]]" if path.suffix == ".json" else "1,0\n0,1\n")
    Path("s.toml").write_text(SUITE.format(path.as_posix()))
    refused("bench s.toml --out sub --fresh --overwrite")


def test_an_earlier_output_is_replaced(command):
    np.savez("a", H=np.eye(2))
    for power in (2, 6):
        command(f"network a.npz --power {power} --out b.npz")
        with np.load("b.npz") as written:
            assert written["value"] == pytest.approx(2 * np.log2(1 + power / 2))


def test_an_export_is_replaced_until_it_holds_the_suites_precoders(refused, command):
    Path("s.toml").write_text(SUITE.format("other.npz").replace("auto", "mine.npz"))
    for _ in range(2):
        command("export s.toml mine.npz", expect=None)
    np.savez("mine", precoders_0=np.eye(2))
    refused("export s.toml mine.npz", "the suite's precoders")
