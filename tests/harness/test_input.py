import subprocess
import sys

import numpy as np
import pytest
from support import write_solver

import mccbench as mcc
from mccbench.solvers.core.plugins.loading import find_sources

GOOD = {"h_pp": np.eye(2), "h_cp": np.ones((2, 3)), "h_cc": np.ones((1, 3)), "p_p": 1, "p_c": 1}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"h_cp": np.ones((3, 2))}, r"h_cp has shape \(3, 2\), but needs \(2, 3\)"),
        ({"h_pc": np.ones((2, 2))}, "h_pc has shape"),
        ({"h_pp": [[1, np.nan], [0, 1]]}, r"h_pp must be finite, but is NaN at index \[0, 1\]"),
        ({"h_pp": [1, 2]}, r"h_pp must be a \(receive, transmit\) matrix"),
        ({"h_pp": [[1, 2], [3]]}, "h_pp must hold numbers"),
        ({"h_cc": np.ones((0, 3))}, "h_cc is empty"),
        ({"p_p": -1}, "p_p is a linear power and must not be negative"),
        ({"p_c": np.inf}, "p_c must be finite"),
        ({"p_c": None}, "p_c must hold numbers"),
        ({"p_c": [1, 2]}, "p_c must be one number"),
        ({"noise_p": 0}, "noise_p .* must be positive"),
    ],
)
def test_a_bad_channel_names_its_field(change, cause):
    with pytest.raises(ValueError, match=cause):
        mcc.Channel(**GOOD | change)


def test_a_channel_keeps_its_own_copy():
    h_pp = np.eye(2, dtype=complex)
    channel = mcc.Channel(**GOOD | {"h_pp": h_pp})
    h_pp[0, 0] = 7
    assert channel.h_pp[0, 0] == 1
    assert not channel.h_pp.flags.writeable


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"solver": "alg3"}, "unknown solver 'alg3'"),
        ({"model": "cognitiv"}, "Did you mean 'cognitive'"),
        ({"mu": 0.5}, "mu must be at least 1.*encoded last"),
        ({"mu": np.nan}, "mu must be a finite number"),
        ({"tol": 0}, "tol"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"solver": "alg1", "alpha": 2}, "Did you mean 'alpha0'"),
        ({"solver": "absent.py:solve"}, "absent.py not found"),
        ({"solver": "absent_module:solve"}, "No module named 'absent_module'"),
        ({"solver": "math:pi"}, "not a function"),
    ],
)
def test_bad_settings(settings, cause):
    with pytest.raises(mcc.InputError, match=cause):
        mcc.solve(mcc.paper_example(), **settings)


def test_a_users_solver_gets_its_options_and_no_credit_for_its_word(tmp_path):
    spec = write_solver(tmp_path, "s1 = s1 * options.extra['shrink']")
    assert mcc.solve(mcc.paper_example(), spec, shrink=1).status == "optimal"
    assert mcc.solve(mcc.paper_example(), spec, shrink=0.9).status == "inaccurate"
    assert mcc.solve(mcc.paper_example(), spec).message == "KeyError: 'shrink'"
    with pytest.raises(mcc.InputError, match=r"has no 'other'\. Its functions: solve"):
        mcc.solve(mcc.paper_example(), spec.replace(":solve", ":other"))


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("\nimport not_installed", r"No module named 'not_installed' \(line 2"),
        ("def f(:", "SyntaxError"),
        ("exit(3)", "SystemExit"),
    ],
)
def test_a_plugin_that_fails_to_import_says_why(tmp_path, code, cause):
    (tmp_path / "broken.py").write_text(code)
    with pytest.raises(mcc.InputError, match=cause):
        mcc.solve(mcc.paper_example(), f"{tmp_path / 'broken.py'}:f")


def test_modules_and_entry_points(tmp_path, monkeypatch):
    write_solver(tmp_path, "", "packaged_solver.py")
    (tmp_path / "demo-1.dist-info").mkdir()
    (tmp_path / "demo-1.dist-info/METADATA").write_text("Name: demo\nVersion: 1\n")
    (tmp_path / "demo-1.dist-info/entry_points.txt").write_text("[mccbench.solvers]\ndemo = packaged_solver:solve\n")
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("demo", "packaged_solver:solve"):
        assert mcc.solve(mcc.paper_example(), name).sum_rate == pytest.approx(5.286718874)
        assert list(find_sources(name, tmp_path / "elsewhere").files) == ["packaged_solver.py"]


def test_a_solvers_sources_include_what_it_imports_from_beside_it(tmp_path):
    (tmp_path / "parts").mkdir()
    for name, code in {
        "near.py": "from parts import deep",
        "parts/__init__.py": "",
        "parts/deep.py": "",
        "far.py": "",
    }.items():
        (tmp_path / name).write_text(code)
    found = find_sources(write_solver(tmp_path, "import near"), tmp_path)
    assert list(found.files) == ["mine.py", "near.py", "parts/__init__.py", "parts/deep.py"]


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import mccbench.cli.main", {"numpy", "numba", "cvxpy", "pandas"}),
        ("import mccbench as m; m.solve(m.paper_example(), model='cognitive').policy", {"cvxpy", "pandas"}),
    ],
)
def test_imports_are_lazy(code, unwanted):
    printed = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not unwanted & set(printed.split())
