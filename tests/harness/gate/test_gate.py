from dataclasses import replace
from xml.etree import ElementTree

import pytest
from commands import run
from support import compute, write_solver, write_suite

from mccbench.gate.baseline import Expected, Verdict, baseline_of, default_path, read_baseline
from mccbench.gate.checks import check_results
from mccbench.running.models import Model
from mccbench.running.plan import plan_suite
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.suite import find_suite
from mccbench.solvers.core.driver import solve_one

CYCLING = "name = 'cycling'\nh_pp = 1\nh_cp = 0.5\nh_cc = 1\np_p = 0.1\np_c = 0.1"


@pytest.mark.parametrize(
    ("fault", "told"),
    [
        ("", "4 passed, 0 failed"),
        ("s1, s2 = 0.97 * s1, 0.97 * s2 + 0.015 * (s1 + s2).trace().real * np.eye(2)", "not solved: sum rate"),
        ("s1, s2 = 1.001 * s1, 1.001 * s2", "overspends power"),
        ("s2 = s2 * np.nan", "NaN"),
    ],
    ids=["right", "slightly wrong", "overspends", "nan"],
)
def test_without_a_baseline_every_row_must_be_solved(tmp_path, fault, told):
    mine, junit = write_solver(tmp_path, fault), tmp_path / "junit.xml"
    printed = run(
        "check", write_suite(tmp_path, draws=2), "--solver", mine, "--junit", junit, expect=int(bool(fault))
    ).stdout
    assert told in printed
    assert printed.count(f"snr_db=10/1, model cooperative, solver {mine}") == bool(fault)
    failed = [case.get("classname") for case in ElementTree.parse(junit).iter("testcase") if len(case)]
    assert failed == 2 * bool(fault) * [mine]


def test_update_records_known_failures(tmp_path):
    suite = write_suite(tmp_path, CYCLING, solvers=["alg1", "auto"])
    assert "the truth is 0.311857" in run("check", suite, expect=1).stdout
    run("check", suite, "--update")
    assert "known failure: scenario cycling/1x1x1x1/0" in run("check", suite).stdout
    (tmp_path / "suite.baseline.json").write_text('{"format_version": 1, "rows": [{"solved": true}]}')
    assert "not a sound baseline" in run("check", suite, expect=2).stderr
    assert "absent.json" in run("check", suite, "--baseline", tmp_path / "absent.json", expect=2).stderr


def test_a_failed_reference_never_becomes_a_baseline(tmp_path):
    suite = write_suite(tmp_path, draws=1, solvers="[{solver = 'clarabel', options = {max_iterations = 1}}, 'auto']")
    assert "the reference failed" in run("check", suite, "--update", expect=1).stdout
    assert not (tmp_path / "suite.baseline.json").exists()


def test_what_counts_as_a_change_from_the_baseline(tmp_path):
    suite = write_suite(tmp_path, draws=1, solvers=["scs", write_solver(tmp_path, "iterations = 10")])
    results, _ = compute(suite, tmp_path / "out")
    baseline = baseline_of(results)
    reference, mine = baseline
    rate = baseline[mine].value

    def faults(key, expected):
        return [text for check in check_results(results, baseline | {key: expected}) for text in check.faults]

    assert faults(mine, Expected(Verdict.SOLVED, rate * (1 + 5e-8), 8)) == []
    assert faults(mine, Expected(Verdict.FAILED)) == []
    assert faults(mine, Expected(Verdict.SOLVED, rate, 7)) == ["iterations grew from 7 to 10"]
    assert faults(mine, Expected(Verdict.SOLVED, rate + 1e-5, 10)) == [
        f"the sum rate moved from {rate + 1e-5:.9f} to {rate:.9f}"
    ]
    assert faults(reference, Expected(Verdict.SOLVED, rate, 2)) == [
        f"iterations grew from 2 to {baseline[reference].iterations}"
    ]
    assert faults(mine._replace(solver="gone"), baseline[mine]) == ["in the baseline, but not run"]


def test_the_built_in_gate_has_no_borderline_row():
    """Moving tol by 1% is far more than any CPU's rounding does to a gap."""
    plan, baseline = plan_suite(find_suite("gate")), read_baseline(default_path(find_suite("gate")))
    checked = 0
    for job in plan.jobs:
        cell, solver = plan.cells[job.cell], plan.solvers[job.solver]
        is_exact_kernel = solver.language_in(job.model, cell) == "compiled" and not solver.is_heuristic
        is_counted = is_exact_kernel and not Model.named(job.model).problem.may_stay_open
        for draw in range(job.draws if is_counted else 0):
            expected = baseline.get((cell.scenario(draw), job.model, solver.label))
            problem = Model.named(job.model).build(cell, drawing.draws(cell, draw, draw + 1))[0]
            for nudge in (0.99, 1.01) if expected else ():
                options = replace(solver.options_for(cell, job.model), tol=nudge * 1e-8)
                found = solve_one(problem, plan.declaration(job), options)
                assert (found.status == "optimal") == (expected.outcome == Verdict.SOLVED)
                assert expected.iterations is None or found.iterations <= 1.25 * expected.iterations
                checked += 1
    assert checked > 400
