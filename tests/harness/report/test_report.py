import csv
import html
import json
import re
import shlex
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from commands import run
from matplotlib.figure import Figure
from pypdf import PdfReader
from support import ROOT, compute, read_runs, write_solver, write_suite

import mccbench as mcc
from mccbench.report import figures, findings
from mccbench.report.build import contents
from mccbench.report.compare import compare
from mccbench.running.results import load_results

MARKUP, FORMULA = "<b>R&D_50% $x #1</b>", "=1+1"


def test_the_summary_agrees_with_the_rows(awkward):
    rows, summary = read_runs(awkward), pd.read_csv(awkward / "tables/summary.csv")
    assert len(rows) == 20 * 6 * 4 + 2 * 2 * (1 + 6 + 6) + 2 * 6 * 4
    rows = rows[rows["tol"] != 1e-2]  # these were never asked for 1e-6
    for line in summary.itertuples():
        own = rows.query("solver == @line.solver and model == @line.model and status != 'unsupported'")
        assert (line.attempts, line.failed) == (len(own), (~own["solved"]).sum())
        assert line.median_seconds == pytest.approx(own["seconds"].median(), rel=1e-5)
        charged = np.where(own["solved"], own["seconds"], 60)
        assert line.shifted_geomean_seconds == pytest.approx(np.exp(np.log(charged + 1e-5).mean()) - 1e-5, rel=1e-5)
    never = summary.set_index("solver").loc[f"'{FORMULA}"]
    assert (never["solved"], never["worst_error"], never["error"]) == (0, 1, never["attempts"])
    provenance = json.loads((awkward / "provenance.json").read_text("utf-8"))
    assert {"format_version", "seed", "commit", "cpu", "blas_threads", "versions"} <= provenance.keys()


def test_a_profile_ends_at_the_share_solved(awkward):
    rows = read_runs(awkward).query("sweep != @name and tol != 1e-2", local_dict={"name": f"../{MARKUP}"})
    ends = pd.read_csv(awkward / "figures/profile_cooperative.csv").groupby("solver")["share"].last()
    assert dict(ends) == pytest.approx(dict(rows.groupby("solver")["solved"].mean()))
    assert 0 < ends["alg1"] < 1


def test_names_stay_text(awkward):
    for path in awkward.rglob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert not [cell for cell in cells if re.match(r"[=+@]|-\D", cell)], path
    assert all(re.fullmatch(r"[\w.-]+", path.name, re.ASCII) for path in awkward.rglob("*"))
    page = (awkward / "report.html").read_text(encoding="utf-8")
    assert html.escape(MARKUP) in page
    assert (page.count("<b>"), page.count("<script>")) == (0, 1)
    assert not re.search(r"""(src|href)="(?!data:|#)""", page)
    table = (awkward / "tables/summary.md").read_text(encoding="utf-8")
    assert r"&lt;b&gt;R&amp;D_50% \$x \#1&lt;/b&gt;" in table
    assert len({len(re.findall(r"(?<!\\)\|", line)) for line in table.splitlines() if line.startswith("|")}) == 1
    assert MARKUP in PdfReader(awkward / "figures/profile_cooperative.pdf").pages[0].extract_text()


def test_every_figure_is_fit_to_print(awkward):
    paths = list((awkward / "figures").glob("*.pdf"))
    kinds = {"convergence", "alpha", "region", "sum", "solved", "failure", "time", "error", "profile", "iterations"}
    assert {path.stem.split("_")[0] for path in paths} == kinds
    for path in paths:
        (page,) = PdfReader(path).pages
        assert float(page.mediabox.width) == pytest.approx(3.5 * 72)
        for font in page["/Resources"]["/Font"].values():
            assert "/FontFile2" in font["/DescendantFonts"][0]["/FontDescriptor"]
        assert min(map(float, re.findall(rb"([\d.]+) Tf", page.get_contents().get_data()))) >= 8
        assert path.with_suffix(".png").exists()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_figures_redraw_from_their_csv_and_no_legend_covers_data_or_leaves_the_page(awkward):
    results = load_results(awkward)
    for plot in contents(results)[1]:
        ax = plot.draw(pd.read_csv(awkward / f"figures/{plot.name}.csv"))
        ax.figure.draw_without_rendering()
        box = ax.get_legend().get_window_extent()
        assert box.y0 >= ax.get_window_extent().y1, plot.name
        assert ax.figure.bbox.padded(1).contains(box.x0, box.y1), plot.name
        assert ax.figure.bbox.padded(1).contains(box.x1, box.y1), plot.name
    own = Figure().add_subplot()
    assert figures.rate_region(pd.read_csv(awkward / "figures/region.csv"), own) is own


def test_a_loose_tolerance_shows_as_a_larger_error_and_is_explained(awkward):
    data = pd.read_csv(awkward / "figures/error_time_sweep3_cooperative.csv").query("solver == 'alg1'")
    errors = dict(zip(data["tol"], data["error"], strict=True))
    assert errors[1e-8] < 1e-8 < errors[1e-2] < 1e-2
    assert "met a tolerance looser than 1e−6" in " ".join(findings.warnings(load_results(awkward)))


def test_the_curve_of_optimal_values_has_its_minimum_at_the_truth(awkward):
    data = pd.read_csv(awkward / "figures/alpha_converging.csv")
    truth = data["truth"].dropna().iloc[0]
    assert truth * (1 - 1e-8) <= data["optimal_value"].min() <= truth * (1 + 1e-7)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is absent")
def test_latex_compiles_and_fits(awkward, tmp_path):
    if subprocess.run(["kpsewhich", "IEEEtran.cls", "booktabs.sty"], capture_output=True).returncode:
        pytest.skip("IEEEtran or booktabs is absent")
    files = [*awkward.rglob("*.tex"), *(ROOT / "results").rglob("*.tex")]
    body = "\n".join(path.read_text(encoding="ascii") + r"\clearpage" for path in files)
    preamble = r"\documentclass[conference]{IEEEtran}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, text=True, input=""
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall("Overfull.*|Float too large.*", done.stdout)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is absent")
def test_the_page_sorts_and_fits_a_narrow_browser(awkward, tmp_path):
    probe = """<script>
    document.body.style.width = "340px";
    document.querySelectorAll("details").forEach(part => part.open = true);
    const table = document.querySelector("table");
    table.querySelectorAll("th")[2].click();
    const sorted = [...table.tBodies[0].rows].map(row => +row.cells[2].dataset.v);
    document.title = JSON.stringify([document.body.scrollWidth - document.body.clientWidth, sorted]);
    </script>"""
    (tmp_path / "page.html").write_bytes((awkward / "report.html").read_bytes() + probe.encode())
    quiet = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"
    flags = ["--headless", "--disable-gpu", *quiet.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    flags.append("--no-sandbox")  # it cannot start as root, nor on GitHub's Ubuntu, and the page is our own
    dom = subprocess.run(
        ["chromium", *flags, "--dump-dom", tmp_path / "page.html"], capture_output=True, text=True
    ).stdout
    overflow, failed = json.loads(re.search("<title>(.*)</title>", dom)[1])
    assert overflow == 0
    assert failed == sorted(pd.read_csv(awkward / "tables/summary.csv")["failed"])


def test_a_failure_is_replayed_and_exported_by_the_pages_command(awkward, tmp_path):
    commands = re.findall(
        "<code>(mccbench replay --solver alg1.*?)</code>", (awkward / "report.html").read_text("utf-8")
    )
    words = shlex.split(html.unescape(commands[0]))
    row = read_runs(awkward).set_index(["scenario", "solver"]).loc[f"'{words[-1]}", "alg1"]
    (replayed,) = json.loads(run(*words[1:], "--json", expect=1).stdout)
    assert (replayed["status"], replayed["sum_rate"]) == ("not_converged", pytest.approx(row["sum_rate"], rel=1e-12))
    assert "ValueError: =2+2" in run("replay", awkward, words[-1], "--solver", FORMULA, expect=1).stderr
    run("export", awkward, f"'{words[-1]}", tmp_path / "one.mat")
    assert mcc.solve(mcc.load_channels(tmp_path / "one.mat")[0]).sum_rate == pytest.approx(row["truth"], rel=1e-7)


def test_report_rebuilds_a_lone_failing_solver_without_the_solver(tmp_path):
    mine = write_solver(tmp_path, "raise ValueError('no')")
    run("bench", write_suite(tmp_path, draws=1, solvers=[mine]), "--out", tmp_path / "out")
    before = (tmp_path / "out/tables/summary.tex").read_text("utf-8")
    (tmp_path / "mine.py").unlink()
    shutil.rmtree(tmp_path / "out/tables")
    assert "failed on 1 of 1" in run("report", tmp_path / "out", "--wide", "--svg").stdout
    assert (tmp_path / "out/tables/summary.tex").read_text("utf-8") == before
    assert float(PdfReader(tmp_path / "out/figures/region.pdf").pages[0].mediabox.width) == pytest.approx(7.16 * 72)
    assert (tmp_path / "out/figures/region.svg").exists()


def test_a_suite_in_which_nothing_is_supported(tmp_path):
    done = run("bench", write_suite(tmp_path, solvers=["alg1"], models=["cognitive"]), "--out", tmp_path / "out")
    assert "alg1 attempted nothing" in done.stderr
    assert set(read_runs(tmp_path / "out")["status"]) == {"unsupported"}


def test_compare_and_mixed_machines(tmp_path):
    limited = "[{solver = 'alg1', options = {max_iterations = %d}}, 'auto']"
    old, _ = compute(write_suite(tmp_path, solvers=limited % 500), tmp_path / "old")
    new, _ = compute(write_suite(tmp_path, solvers=limited % 1), tmp_path / "new")
    same, changed = compare(old, old), compare(old, new)
    assert (same.changes, same.warnings, findings.warnings(old)) == ([], [], [])
    assert list(changed.table.data["moved"]) == [3, 0]
    assert "100 → 0" in run("compare", tmp_path / "old", tmp_path / "new").stdout
    new.rows["cpu"] = ["another CPU", *new.rows["cpu"][1:]]
    assert "machines or their load differ" in compare(old, new).warnings[0]
    assert "timings mix 2 machines" in findings.warnings(type(new)(new.folder, new.plan, new.provenance, new.rows))[0]
    other, _ = compute(write_suite(tmp_path, seed=2), tmp_path / "other")
    assert compare(old, other).table.data.empty
