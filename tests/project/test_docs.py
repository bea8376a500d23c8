"""The manual's examples run. Blocks marked `py` or `console` need a cluster or minutes, and are left out."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import scipy.io
from commands import run
from support import ROOT, links

import mccbench as mcc
from mccbench.running.plan import plan_suite

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = ROOT / "examples/my_solver.py"


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, code) for language, code in found if language in languages]


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """Holds the files that the examples name."""
    h_pp, h_cp, h_cc = (np.moveaxis(h, 0, -1) for h in links(0, (2, 2, 2, 2), 5))
    scipy.io.savemat(tmp_path / "channels.mat", {"Hpp": h_pp, "Hcp": h_cp, "Hcc": h_cc, "Pp": 10, "Pc": 10})
    scipy.io.savemat(tmp_path / "run.mat", {"H": np.array([None, h_pp, h_cp, h_cc], object)[1:]})
    for name in ("hpp", "hcp", "hcc"):
        (tmp_path / f"{name}.csv").write_text("1, 2i\n")
    shutil.copy(EXAMPLE, tmp_path)
    shutil.copytree(ROOT / "results", tmp_path / "results")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python", "toml", "sh")], ids=lambda p: p.name)
def test_examples(page, readers_folder):
    names = {}
    for language, code in blocks(page, "python", "toml", "sh"):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            (readers_folder / "suite.toml").write_text(code, encoding="utf-8")
            is_suite = "sweep" in tomllib.loads(code)
            assert plan_suite(readers_folder / "suite.toml").rows if is_suite else mcc.load_channels("suite.toml")
        else:
            for line in re.findall(r"^mccbench (.*)", code, re.M):
                run(*shlex.split(line, comments=True), pictures=False)
    for name, test in names.items():
        if name.startswith("test_"):
            test()


def test_the_page_shows_the_example_file():
    assert ("python", EXAMPLE.read_text(encoding="utf-8")) in blocks(ROOT / "docs/solvers.md", "python")


def test_the_ergodic_example():
    printed = subprocess.check_output([sys.executable, ROOT / "examples/ergodic.py", "2000"], encoding="utf-8")
    means = [float(mean) for mean in re.findall(r"mean +([\d.]+)", printed)]
    assert means[-2] / means[-1] == pytest.approx(1.4, abs=0.02)  # at 30 dB


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]
