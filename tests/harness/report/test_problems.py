"""The tables and figures of the problems other than the capacity, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import compute, read_runs

from mccbench.report import figures, findings
from mccbench.report.build import contents, write_csv, write_runs
from mccbench.report.compare import compare
from mccbench.report.tables import to_latex
from mccbench.running.curves import write_curves
from mccbench.running.plan import plan_suite
from mccbench.running.results import add_truth
from mccbench.scenarios.suites import drawing

DRAWS = 12
SUITE = f"""
draws = {DRAWS}
batch = true
solvers = ["auto"]
[[sweep]]
name = "target"
problems = "min_power"
users = 1
tx_antennas = 2
snr_db = 10
sinr_db = [0, 12, 40]
[[sweep]]
name = "fair"
problems = ["capacity", "max_min"]
users = 2
tx_antennas = 1
snr_db = [0, 10, 20]
[[sweep]]
name = "up"
problems = ["capacity", "uplink"]
users = 2
tx_antennas = 1
snr_db = [0, 10]
[[sweep]]
name = "split"
problems = ["capacity", "linear"]
solvers = ["auto", "rzf", "zf_dpc"]
users = 2
tx_antennas = 2
snr_db = [0, 10]
[[sweep]]
name = "cells"
solvers = ["mrt"]
users = 2
tx_antennas = 2
cells = [1, 2]
snr_db = 10
[[sweep]]
name = "open"
problems = "linear"
users = 2
tx_antennas = 2
rx_antennas = 2
snr_db = [0, 10]
draws = 2
"""


class Report:
    def __init__(self, results):
        self.results = results
        tables, plots = contents(results)
        self.tables = {table.name: table for table in tables}
        self.plots = {plot.name: plot for plot in plots}

    def links(self, sweep, **parameters):
        """(draws, users, antennas)"""
        cells = [cell for cell in self.results.plan.cells if cell.sweep == sweep]
        cell = next(cell for cell in cells if parameters.items() <= cell.parameters.items())
        return np.concatenate(drawing.draws(cell, 0, DRAWS).h, axis=1)

    def gains(self, sweep, **parameters):
        return (np.abs(self.links(sweep, **parameters)) ** 2).sum(axis=2)

    def drawn(self, name):
        """From its CSV file, as a user would."""
        path = self.results.folder / f"{name}.csv"
        write_csv(path, self.plots[name].data)
        return self.plots[name].draw(pd.read_csv(path))

    def legend(self, name):
        return [text.get_text() for text in self.drawn(name).get_legend().get_texts()]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("problems")
    (folder / "suite.toml").write_text(SUITE)
    results, _ = compute(folder / "suite.toml", folder / "out")
    write_curves(results, plan_suite(folder / "suite.toml"))
    return Report(results)


def test_a_mean_power_is_over_the_feasible_draws_and_says_so(report):
    table = report.tables["min_power_target"]
    needed = 10 ** (np.array([[0], [12], [40]]) / 10) / report.gains("target")[:, 0]
    feasible = needed <= 10
    assert 0 < feasible[1].sum() < DRAWS
    means = [needed[0][feasible[0]].mean(), needed[1][feasible[1]].mean(), np.nan]
    np.testing.assert_allclose(table.data["mean_value"], means, rtol=1e-7)
    np.testing.assert_allclose(table.data["feasible_share"], feasible.mean(axis=1))
    np.testing.assert_allclose(table.data["median_value"], np.median(np.where(feasible, needed, np.inf), 1), rtol=1e-7)
    assert "over the feasible draws alone" in table.caption
    assert r"\infty" in to_latex(table)

    ax = report.drawn("min_power_target_sinr_db")
    assert ax.get_ylabel() == "Mean total power\nof the feasible draws (dB)"
    assert ax.figure.axes[1].get_xlabel() == "SINR target (dB)"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 10 * np.log10(means), atol=1e-6)
    np.testing.assert_allclose(ax.figure.axes[1].lines[0].get_ydata(), 100 * feasible.mean(axis=1))

    summary = report.tables["summary"].data.set_index("model").loc["min_power"]
    assert (summary["solved"], summary["failed"], summary["infeasible"]) == (3 * DRAWS, 0, (~feasible).sum())
    assert summary["worst_error"] < 1e-8


def test_the_users_rates_with_one_antenna(report):
    gains = report.gains("fair", snr_db=10)
    equal = np.log2(1 + 10 / (10 + (1 / gains).sum(axis=1)))
    winner_takes_all = np.where(gains == gains.max(axis=1, keepdims=True), np.log2(1 + 10 * gains), 0)
    data = report.plots["user_rates_fair"].data
    for model, rates in (("max_min", np.repeat(equal, 2)), ("network", winner_takes_all)):
        rows = data[data["model"] == model]
        np.testing.assert_allclose(rows["rate"], np.quantile(rates, rows["below"]), atol=1e-4)
    assert list(report.tables["user_rates_fair"].data["starved_share"]) == [0.5, (equal < 0.01).mean()]
    assert report.legend("user_rates_fair") == ["sum rate: capacity", "max-min fairness"]
    assert report.tables["max_min_fair"].data["mean_value"][1] == pytest.approx(equal.mean())
    assert report.drawn("max_min_fair_snr_db").get_ylabel() == "Mean worst rate (bit/channel use)"


def test_the_uplink_is_drawn_below_the_downlink(report):
    gains = report.gains("up", snr_db=10)
    rates = report.plots["sum_rate_up_snr_db"].data.query("snr_db == 10").set_index("model")["rate"]
    assert rates["network"] == pytest.approx(np.log2(1 + 10 * gains.max(axis=1)).mean())
    assert rates["uplink"] == pytest.approx(np.log2(1 + 5 * gains.sum(axis=1)).mean())
    assert report.legend("sum_rate_up_snr_db") == ["capacity", "uplink capacity"]


def best_of_two_users(h, power):
    """The capacity and the best linear sum rate, from a grid over the dual uplink's powers."""
    first, second = (np.abs(h) ** 2).sum(axis=2).T[:, :, None]
    determinant = np.abs(np.linalg.det(h))[:, None] ** 2
    q = np.linspace(0, power, 4001)
    both = 1 + q * first + (power - q) * second + q * (power - q) * determinant
    linear = both**2 / ((1 + q * first) * (1 + (power - q) * second))
    return np.log2(both.max(axis=1)), np.log2(linear.max(axis=1))


def test_a_loss_splits_into_the_price_of_being_linear_and_the_methods_own(report):
    h = report.links("split", snr_db=10)
    capacity, linear = best_of_two_users(h, 10)
    rzf = report.results.rows.query("solver == 'rzf' and model == 'network'")["value"].to_numpy()[-DRAWS:]
    table = report.tables["precoders_split"].data.query("snr_db == 10").set_index("solver")
    assert list(table["model"]) == ["network"] * 3
    assert table.loc["rzf", "price_share"] == pytest.approx((1 - linear / capacity).mean(), abs=1e-5)
    assert table.loc["rzf", "own_share"] == pytest.approx(((linear - rzf) / capacity).mean(), abs=1e-5)
    backed_off, _ = best_of_two_users(h, 10 ** (1 - table.loc["rzf", "price_db"] / 10))
    assert backed_off.mean() == pytest.approx(linear.mean(), rel=1e-3)
    assert table.loc["rzf", "price_db"] + table.loc["rzf", "own_db"] == pytest.approx(table.loc["rzf", "loss_db"])
    assert table.loc[["auto", "zf_dpc"], "price_share"].isna().all()

    assert report.legend("precoders_split_snr_db") == ["capacity", "best linear", "rzf", "zf_dpc"]
    lines = report.drawn("precoders_split_snr_db").lines
    assert [line.get_ydata()[1] for line in lines[:2]] == pytest.approx([capacity.mean(), linear.mean()], rel=1e-5)


def test_a_relaxed_bound_is_never_called_the_optimum(report):
    table = report.tables["precoders_cells"]
    best, _, shares = (column for column in table.columns if column.title.endswith("(%)"))
    assert (best.title, shares.title) == ("Share of best known (%)", "Of the optimum (%)")
    rows = report.results.rows.query("solver == 'mrt'")[-DRAWS:]
    assert best.values[1] == pytest.approx(100 * (rows["value"] / rows["best_value"]).mean())
    assert [cell.startswith("≥") for cell in shares.cells] == [False, True]
    assert list(table.data["mean_optimum"].isna()) == list(table.data["loss_db"].isna()) == [False, True]
    assert report.legend("precoders_cells_cells")[:2] == ["best known", "mrt"]
    rates = report.tables["rates_cells"].data
    assert list(rates["bounded"]) == [0, DRAWS]
    assert rates["mean_rate"][1] == pytest.approx(rows["best_value"].mean())
    assert "each on the draws that it tried" in report.tables["precoders"].findings[0]


def test_an_open_search_is_only_bounded_and_no_failure(report):
    solvers = report.tables["sweep_open"].data
    assert solvers[["solved", "bounded", "failed"]].sum().tolist() == [0, 4, 0]
    assert findings.sound(report.results.counted).all()
    assert "auto only bounded 4 of" in " ".join(findings.findings(list(report.tables.values())))
    best, bound = report.legend("sum_rate_open_snr_db")
    assert (best, bound.partition(" (")[0]) == ("linear, best known", "upper bound")


def test_the_share_against_the_snr_names_its_optimum(report):
    rzf = report.results.rows.query("solver == 'rzf' and model == 'network'")["value"].to_numpy()[-DRAWS:]
    optima = best_of_two_users(report.links("split", snr_db=10), 10)
    for name, title, optimum in zip(("split", "split_linear"), ("capacity", "best linear"), optima, strict=True):
        ax = report.drawn(f"share_snr_{name}")
        assert ax.get_legend().get_title().get_text() == f"Optimum: {title}"
        assert ax.lines[0].get_ydata()[1] == pytest.approx(100 * (rzf / optimum).mean(), rel=1e-3)


def changed(results, where, **columns):
    """The report of the same rows, some of which have other answers."""
    rows = results.rows.copy()
    for name, value in columns.items():
        if rows[name].dtype == "category" and value not in rows[name].cat.categories:
            rows[name] = rows[name].cat.add_categories(value)
        rows.loc[rows.eval(where), name] = value
    add_truth(rows, results.plan)
    return Report(replace(results, rows=rows))


def test_a_draw_without_an_answer_is_not_infeasible_and_an_open_gap_no_optimum(report):
    lost = {"status": "error", "value": np.nan, "bound": np.nan, "feasible": False, "bound_is_tight": False}
    failing = changed(report.results, "draw < 3 and (model == 'min_power' or solver == 'rzf')", **lost)
    feasible = (10 ** (np.array([[0], [12], [40]]) / 10) / report.gains("target")[3:, 0] <= 10).mean(axis=1)
    np.testing.assert_allclose(failing.tables["min_power_target"].data["feasible_share"], feasible)
    assert failing.legend("min_power_target_sinr_db") == ["no answer on 9 of the draws"]

    rates = failing.results.rows.query("model == 'network'").pivot(index="instance", columns="solver", values="value")
    rates = rates.dropna(subset="zf_dpc").fillna(0)[-DRAWS:]
    low, high = stats.ttest_rel(rates["zf_dpc"], rates["rzf"]).confidence_interval()
    (pair,) = failing.tables["paired_split"].data.query("snr_db == 10 and model == 'network'").itertuples()
    assert (pair.solver, pair.against, pair.draws, pair.failed_against) == ("zf_dpc", "rzf", DRAWS, 3)
    assert (pair.difference, pair.difference_half_width) == pytest.approx(((high + low) / 2, (high - low) / 2))
    assert failing.legend("paired_split_snr_db") == ["zf_dpc − rzf, rzf failed on 6"]

    stopped = changed(report.results, "model == 'max_min'", status="not_converged", bound=100.0, bound_is_tight=False)
    assert stopped.legend("max_min_fair_snr_db") == ["max_min, best known", "upper bound (off the scale: 100)"]
    assert stopped.drawn("max_min_fair_snr_db").get_ylim()[1] < 10
    assert "Mean worst rate, best known (bit)" in [column.title for column in stopped.tables["max_min_fair"].columns]


def test_a_users_own_rates_have_distinct_looks():
    names = [("MR", "MR"), ("MMSE", "MMSE"), ("max_min", "a"), ("max_min", "b")]
    data = pd.concat(pd.DataFrame({"model": m, "label": label, "rate": [0, 1], "below": [0, 1]}) for m, label in names)
    assert len({(line.get_color(), line.get_marker()) for line in figures.user_rates(data).lines}) == 4


def test_compare_knows_whether_more_is_better(report):
    old = report.results
    rows = old.rows.assign(value=1.01 * old.rows["value"], bound=1.01 * old.rows["bound"])
    add_truth(rows, old.plan)
    table = compare(old, replace(old, rows=rows)).table.data.query("solver == 'auto'").set_index("model")
    answered = old.rows.query("model == 'min_power'")["value"].count()
    assert table.loc["min_power", ["moved", "worse"]].tolist() == [answered, answered]
    assert table.loc["max_min", ["moved", "worse"]].tolist() == [3 * DRAWS, 0]


def test_runs_csv_has_the_value_of_every_problem(report):
    write_runs(report.results)
    rows = read_runs(report.results.folder).query("model == 'min_power' and sinr_db == 0 and status == 'optimal'")
    np.testing.assert_allclose(rows["value"], 1 / report.gains("target")[rows["draw"], 0], rtol=1e-7)


def test_a_problem_that_the_figures_have_never_heard_of_is_drawn():
    values = {"value": [1, 2], "low": [1, 2], "high": [1, 2]}
    names = {"model": "new", "series": "", "measure": "Mean delay", "unit": "s"}
    ax = figures.mean_value(pd.DataFrame({"queue_limit_db": [0, 3], **names, **values}))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Queue limit (dB)", "Mean delay (s)")


def test_an_optimum_that_only_one_setting_has_can_be_seen():
    values = dict.fromkeys(["rate", "low", "high"], (np.nan, 2))
    names = {"solver": "least power", "optimum": True, "measure": "Mean power", "setting": ""}
    (line,) = figures.precoder_rates(pd.DataFrame({"snr_db": [0, 10], **names, **values})).lines
    assert line.get_marker() == "_"
