import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from pypdf import PdfReader
from support import compute

from mccbench.report import figures
from mccbench.report.build import contents
from mccbench.report.page import sections
from mccbench.report.questions import Question
from mccbench.report.style import how_timed, spare_look
from mccbench.report.tables import to_markdown
from mccbench.running.results import load_results

SUITE = """
draws = 4
solvers = ["alg1", "alg2", "newton"]
[[sweep]]
name = "s"
antennas = [2, 2, 2, 2]
snr_db = 10
"""
# The optimum is 10 on each of three draws. alg2 left no iterate on the last.
VALUES = {"alg1": [[5, 10], [2, 6, 10], [4, 8, 9, 10]], "alg2": [[5, 10], [2, 6, 7]]}


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traced")
    (folder / "suite.toml").write_text(SUITE)
    return compute(folder / "suite.toml", folder / "out")[0]


def report_of(results, proved=True):
    """The tables and figures by name, with VALUES as the stored traces."""
    where = {"cell": 0, "model": "cooperative"}
    traces = pd.DataFrame(
        where | {"solver": solver, "draw": draw, "iteration": step, "seconds": step * 1e-3, "value": value}
        for solver, draws in VALUES.items()
        for draw, values in enumerate(draws)
        for step, value in enumerate(values, 1)
    ).assign(reference=10.0, proved=proved, bound=None, objective=None, alpha=None)
    untraced = pd.DataFrame([where | {"solver": "newton", "reason": "it keeps no iterates"}])
    curves = {
        name: {"scenario": "", "columns": table.to_dict("list")}
        for name, table in (("traces", traces), ("untraced", untraced))
    }
    stored = {"format_version": results.provenance["format_version"], "curves": curves}
    (results.folder / "curves.json").write_text(json.dumps(stored))
    return [{part.name: part for part in parts} for parts in contents(results)]


def legend_of(plot):
    box = plot.draw(plot.data).get_legend()
    return box.get_title().get_text(), [text.get_text() for text in box.get_texts()]


def test_a_median_keeps_the_last_value_and_counts_a_failure_as_the_worst(traced):
    tables, plots = report_of(traced)
    medians = plots["convergence_s_cooperative_median"].data.groupby("solver")["value"].apply(list)
    assert dict(medians) == {"alg1": [4, 8, 10, 10], "alg2": [2, 6, 7]}
    errors = plots["convergence_s_cooperative_error_time_median"].data.groupby("solver")["error"]
    assert (list(errors.first()), list(errors.last())) == (pytest.approx([0.6, 0.8]), pytest.approx([0, 0.3]))
    table = tables["convergence_s"].data
    assert (list(table["arrived"]), list(table["median_iteration"])) == ([3, 1], [3, np.inf])


def test_convergence_says_what_is_shown_and_what_is_not(traced):
    plots = report_of(traced, proved=False)[1]
    assert len([name for name in plots if name.startswith("convergence")]) == 8
    plot = plots["convergence_s_cooperative"]
    title, labels = legend_of(plot)
    assert title.startswith("Draw 0: ")
    assert "SNR 10 dB" in title
    assert labels == ["alg1", "alg2", "best known"]
    assert "Not traced: newton (it keeps no iterates)." in plot.full_caption
    first, twin, _ = plot.draw(plot.data).lines
    assert twin.get_linewidth() > 2 * first.get_linewidth()
    assert "best known" in figures.convergence_error(plots["convergence_s_cooperative_error"].data).get_ylabel()


def test_a_legend_says_how_times_differ(traced):
    rows = pd.DataFrame({"solver": ["alg1", "alg2", "alg2", "newton"], "amortised": [True, True, False, False]})
    assert how_timed(traced.plan, "cooperative", rows) == ["amortised", "partly amortised", "partly amortised", ""]


def test_no_failed_solver_is_bold_for_its_time_and_no_column_is_empty(awkward):
    for table in contents(load_results(awkward))[0]:
        assert all(set(column.cells) != {"–"} for column in table.columns)
        for column in table.columns:
            if column.title in ("SGM", "Speed-up"):
                assert not table.data["failed"][column.best].any()
        if table.name.startswith("sweep_"):
            has_reference = "scs" in set(table.data["solver"])
            assert "‡" in to_markdown(table) or not has_reference


def test_the_page_opens_with_the_solvers_and_a_setting_is_in_the_caption(awkward):
    tables, plots = contents(load_results(awkward))
    parts = sections(tables, plots)
    assert (parts[0].question, parts[0].tables[0].name) == (Question.SOLVERS, "summary")
    page = (awkward / "report.html").read_text("utf-8")
    assert page.count("<img") == len(plots)
    assert page.index("Failed attempts") < page.index("<img") < page.index("<table") < page.index("<details")
    plot = next(plot for plot in plots if plot.name.startswith("time_"))
    setting, pdf = plot.data["setting"].iloc[0], PdfReader(awkward / f"figures/{plot.name}.pdf")
    assert setting in pdf.metadata.subject
    assert setting in (awkward / "figures/captions.md").read_text("utf-8")
    assert setting in html.unescape("".join(re.findall("<figcaption>.*", page)))
    assert "SNR" not in pdf.pages[0].extract_text()
    assert "scs (cvxpy)" in legend_of(plot)[1]


def test_any_number_of_curves_look_different():
    assert len({str(spare_look(number)) for number in range(300)}) == 300
