"""Networks and heuristics take the same path through the runner as channels and exact solvers."""

import json

import numpy as np
import pytest
from support import compute, gaussian, write_solver, write_suite

import mccbench as mcc
from mccbench.cli import replaying
from mccbench.gate.baseline import baseline_of, read_baseline, write_baseline
from mccbench.gate.checks import check_results
from mccbench.scenarios.files import save_networks
from mccbench.scenarios.suites import drawing

SWEEPS = """name = "link"
users = 1
tx_antennas = 3
snr_db = 10
[[sweep]]
name = "measured"
file = "measured.npz"
h = "h"
[[sweep]]
name = "batched"
file = "measured.npz"
h = "h"
batch = true
solvers = ["auto", "zf"]
[[sweep]]
name = "radio"
antennas = [1, 1, 1, 1]
snr_db = 10
models = "cognitive"
"""
# All of `power` from the last antenna to the last user, whose rate is then log2(1 + power·|h|²).
ONE_BEAM = """
import numpy as np
import mccbench as mcc

@mcc.network_solver
def beam(network, options):
    precoders = np.zeros((network.users, network.tx_antennas, 1))
    precoders[-1, -1] = np.sqrt(options.extra.get("spend", 1) * network.power[-1])
    return mcc.Precoding(precoders)
"""


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    folder = tmp_path_factory.mktemp("networks")
    h = gaussian(np.random.default_rng(0), 3, 2, 1, 2)
    h[1, 0, 0, 0] = np.nan
    save_networks(folder / "measured.npz", mcc.NetworkStack(h, power=4))
    (folder / "beam.py").write_text(ONE_BEAM)
    mine = "{solver = 'beam.py:beam', label = '%s', options = {spend = %g}}"
    solvers = f"[{mine % ('beam', 1)}, {mine % ('greedy', 2)}, 'auto', 'zf', '{write_solver(folder, '')}']"
    suite = write_suite(folder, SWEEPS, solvers=solvers)
    return suite, compute(suite, folder / "out")[0]


def rows_of(results, sweep, solver):
    rows = results.counted
    return rows[(results.cells["sweep"].to_numpy()[rows["cell"]] == sweep) & (rows["solver"] == solver)]


def test_rates_and_shares_match_closed_forms(ran):
    suite, results = ran
    h = drawing.draws(results.plan.cells[0], 0, 3).h[0][:, 0]
    capacity, beam = np.log2(1 + 10 * (abs(h) ** 2).sum(axis=1)), np.log2(1 + 10 * abs(h[:, -1]) ** 2)
    assert list(rows_of(results, "link", "auto")["sum_rate"]) == pytest.approx(capacity, rel=1e-8)
    for solver, status in (("beam", "feasible"), ("greedy", "inaccurate")):
        rows = rows_of(results, "link", solver)
        assert (set(rows["model"]), set(rows["status"])) == ({"network"}, {status})
        assert list(rows["share"]) == pytest.approx(beam / capacity, rel=1e-7)
    h_cc = drawing.draws(results.plan.cells[-1], 0, 3).h_cc.ravel()
    assert list(rows_of(results, "radio", "beam")["sum_rate"]) == pytest.approx(np.log2(1 + 10 * abs(h_cc) ** 2))
    assert compute(suite, results.folder)[1] == 0


def test_heuristics_stay_out_of_the_exact_solvers_counts(ran):
    _, results = ran
    assert set(results.heuristics["solver"]) == {"beam", "greedy", "zf"}
    assert results.attempts["solved"].all()
    unmarked = results.rows[results.rows["solver"] == results.plan.solvers[-1].label]
    assert list(unmarked["status"]) == [*4 * ["unsupported"], "error", "unsupported", *3 * ["optimal"]]


@pytest.mark.parametrize("solver", ["auto", "zf"])
def test_a_batch_gives_the_same_rows(ran, solver):
    single, batched = (rows_of(ran[1], sweep, solver) for sweep in ("measured", "batched"))
    assert (list(batched["draw"]), set(batched["timing"])) == ([0, 2], {"amortised"})
    assert list(batched["status"]) == list(single["status"])
    for column in ("sum_rate", "upper_bound"):
        assert list(batched[column]) == pytest.approx(list(single[column]), rel=1e-8)


def test_a_stored_network_is_replayed_and_exported(ran, tmp_path, capsys):
    _, results = ran
    row = rows_of(results, "measured", "beam").tail(1)
    scenario = results.scenarios(row).item()
    replaying.export(results.folder, scenario, tmp_path / "one.mat")
    assert mcc.solve(mcc.load_networks(tmp_path / "one.mat")[0]).sum_rate == pytest.approx(row["truth"].item())
    assert replaying.replay(results.folder, scenario, "beam", None, False, True) == 0
    assert json.loads(capsys.readouterr().out)[0]["sum_rate"] == pytest.approx(row["sum_rate"].item(), rel=1e-12)


def test_the_gate_holds_a_heuristics_rate_and_feasibility(ran, tmp_path):
    _, results = ran
    write_baseline(tmp_path / "baseline.json", baseline_of(results))
    baseline = read_baseline(tmp_path / "baseline.json")
    beam, greedy = (next(key for key in baseline if key.solver == solver) for solver in ("beam", "greedy"))

    def faults(key, factor):
        changed = {key: baseline[beam]._replace(value=factor * baseline[beam].value)}
        return " ".join(text for check in check_results(results, baseline | changed) for text in check.faults)

    assert faults(beam, 1) == faults(beam, 0.9) == ""
    assert "the sum rate fell" in faults(beam, 1.0001)
    assert "not feasible" in faults(greedy, 0.5)
    assert {check.key.solver for check in check_results(results, {}) if check.faults} == {"greedy"}
