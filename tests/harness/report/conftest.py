import pytest
from commands import run
from support import write_solver

MARKUP, FORMULA = "<b>R&D_50% $x #1</b>", "=1+1"


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A report with every kind of figure, awkward names, and a solver that never succeeds."""
    folder = tmp_path_factory.mktemp("awkward")
    write_solver(folder, "raise ValueError('=2+2 <script>alert(1)</script>')")
    (folder / "suite.toml").write_text(
        f"""
        name = '{MARKUP}'
        draws = 6
        reference_draws = 1
        solvers = [
            "alg1",
            {{solver = "auto", label = '{MARKUP}'}},
            {{solver = "newton", label = '_{"Ünï α 漢 [x] -- ~^" * 4}\\|'}},
            {{solver = "mine.py:solve", label = '{FORMULA}'}},
        ]
        [[sweep]]
        name = '{FORMULA}'
        antennas = [1, 1, 2, 2]
        snr_db = [-20, -10, 0, 10, 20]
        gain_cp_db = [-10, -5, 0, 10]
        [[sweep]]
        name = '../{MARKUP}'
        antennas = [[1, 1, 1, 1], [2, 1, 1, 2]]
        snr_db = 10
        models = ["cooperative", "cognitive"]
        solvers = ["scs", "alg1", {{solver = "auto", label = '{MARKUP}'}}]
        [[sweep]]
        antennas = [1, 1, 1, 1]
        snr_db = 0
        tol = [1e-2, 1e-8]
        """,
        encoding="utf-8",
    )
    run("bench", "suite.toml", "--out", folder / "out", "--jobs", 1, cwd=folder)
    return folder / "out"
