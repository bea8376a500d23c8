"""The report of a sweep on estimated channels, against its own rows."""

import pandas as pd
import pytest
from scipy.stats import binomtest
from support import compute

from mccbench.report import figures, findings, method
from mccbench.report.build import contents, write_runs
from mccbench.report.page import sections
from mccbench.report.questions import Question
from mccbench.report.tables import code_column

SUITE = """
draws = 12
batch = true
problems = "max_min"
solvers = ["auto", {solver = "auto", label = "twin"}, {solver = "auto", label = "naive", trusts_estimate = true}]
[[sweep]]
name = "underlay"
users = 2
tx_antennas = 3
snr_db = 10
protected = 1
interference_db = -5
csi_error_db = ["null", -20, -10]
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("estimates")
    (folder / "suite.toml").write_text(SUITE)
    return compute(folder / "suite.toml", folder / "out")[0]


def test_the_figure_has_the_means_of_the_rows_and_wilsons_interval(results):
    write_runs(results)
    runs = pd.read_csv(results.folder / "runs.csv")
    assert list(runs.columns[-2:]) == ["true_value", "true_load"]
    tables, plots = contents(results)
    (plot,) = [plot for plot in plots if plot.data.columns[0] == "csi_error_db"]
    assert set(plot.data["design"]) == {"robust optimum", "trusts the estimate"}
    assert len(plot.data) == 6
    for point in plot.data.itertuples():
        rows = runs[(runs["solver"] == point.solver) & (runs["csi_error_db"] == point.csi_error_db)]
        assert (point.rate, point.certified) == pytest.approx(tuple(rows[["true_value", "value"]].mean()))
        wilson = binomtest(int((rows["true_load"] > 1).sum()), 12).proportion_ci(method="wilson")
        assert (point.broken_share_low, point.broken_share_high) == pytest.approx(tuple(wilson), abs=1e-9)
    assert list(plot.data["broken_share"].iloc[:2]) == [0, 0]  # without an error
    assert findings.sound(results.counted).all()
    assert len(figures.delivered_rates(plot.data).figure.axes) == 2

    section = next(part for part in sections(tables, plots) if part.question is Question.ESTIMATES)
    assert section.figure is plot
    texts = [section.tables[0].title, plot.full_caption, method.paragraph(results)]
    assert all("error as noise" in text and "capacity" not in text for text in texts)


def test_a_section_shows_no_figure_of_something_else(results):
    tables, plots = contents(results)
    region = plots[0]._replace(question=Question.OPTIMUM, about="region")
    section = next(part for part in sections(tables, [region]) if part.question is Question.OPTIMUM)
    assert (section.figure, len(section.plots)) == (None, 1)
    assert "sweep underlay" in section.sentences[0]


@pytest.mark.parametrize(("uplink", "code"), [("false", "compiled"), ("true", "NumPy")])
def test_a_table_names_the_code_that_ran(tmp_path, uplink, code):
    sweep = f"users = 2\ntx_antennas = 2\nsnr_db = 10\nproblems = 'max_min'\nsolvers = 'auto'\nuplink = {uplink}"
    (tmp_path / "suite.toml").write_text(f"draws = 2\n[[sweep]]\n{sweep}")
    results = compute(tmp_path / "suite.toml", tmp_path / "out")[0]
    assert code_column(results.plan, results.counted).cells == [code] * 2
