"""The manual's examples run. Blocks marked `py` or `console` need a cluster or minutes, and are left out."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.io
from commands import run
from support import ROOT, links

import mccbench as mcc
from mccbench.running.plan import plan_suite

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PLUG_INS = sorted((ROOT / "examples").glob("my_*.py"))
SOURCE_FOLDERS = ("scenarios", "solvers", "harness", "tests", "examples")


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
    scipy.io.savemat(tmp_path / "mine.mat", {"H": h_pp})
    for plug_in in PLUG_INS:
        shutil.copy(plug_in, tmp_path)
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


def test_the_readme_quotes_what_its_example_prints(capsys):
    ((_, code),) = blocks(ROOT / "README.md", "python")
    exec(code, {})
    assert re.findall(r"^[\d.]+", capsys.readouterr().out, re.M) == re.findall(r"^print.*# (.*)", code, re.M) != []


@pytest.mark.parametrize("plug_in", PLUG_INS, ids=lambda path: path.name)
def test_one_page_shows_each_plug_in_as_it_is(plug_in):
    shown = [code for page in PAGES for _, code in blocks(page, "python")]
    assert shown.count(plug_in.read_text(encoding="utf-8")) == 1


def test_the_notebook():
    cells = json.loads((ROOT / "examples/tour.ipynb").read_text(encoding="utf-8"))["cells"]
    names = {}
    plt.switch_backend("agg")
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    plt.close("all")
    assert (np.diff(names["rates"], axis=1) < 0).all()  # the capacity, the best linear rate, and zero-forcing
    assert set(names["least"].status) == {"optimal", "infeasible"}
    assert (names["uplink"].value < names["downlink"].bound).all()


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
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], target


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_that_a_page_names_exists(page):
    """A path may leave out its first folders. `harvest` is what the reader adds."""
    paths = [path for folder in SOURCE_FOLDERS for path in (ROOT / folder, *(ROOT / folder).rglob("*"))]
    pattern = rf"`((?:{'|'.join(SOURCE_FOLDERS)})/[\w/.]*|[\w/]+/\w+\.py)`"
    named = [name for name in re.findall(pattern, page.read_text(encoding="utf-8")) if "harvest" not in name]
    assert [name for name in named if not any(path.match(name) for path in paths)] == []


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\(docs/(\w+\.md)\)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert set(listed) == {page.name for page in PAGES[1:]}
