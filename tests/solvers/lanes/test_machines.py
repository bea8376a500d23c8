"""Where compiling or machine code meets an obstacle, the end is an answer or one sentence."""

import os
import subprocess
import sys

import pytest

from mccbench.solvers.lanes.program import is_compiling_disabled

# The capacity of n parallel links of gain 1, with a power of n, is n bits.
PRELUDE = """
import sys, numpy as np, mccbench as mcc
def solve(n, draws=1):
    try:
        best = mcc.solve_networks(mcc.NetworkStack(np.tile(np.eye(n), (draws, 1, 1, 1)), power=n), threads=1)
        print(best.status[0], round(best.value[0], 6))
    except mcc.InputError as error:
        print(error)
"""


def printed(code, **variables):
    command, variables = [sys.executable, "-P", "-c", PRELUDE + code], os.environ | variables
    done = subprocess.run(command, capture_output=True, text=True, env=variables, timeout=300)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    return done.stdout.splitlines()


FORK = """
import os, signal, threading, time
from mccbench.solvers.lanes import linalg, program
started, compiled = threading.Event(), program._compiled
def slowly(*arguments):
    started.set()
    time.sleep(0.3)
    return compiled(*arguments)
program._compiled = slowly
threading.Thread(target=program.Program(linalg.gram_factors, "Gram").prepare, args=(1,)).start()
started.wait()
if os.fork() == 0:
    signal.alarm(60)
    in_any_thread = threading.Thread(target=solve, args=(2,))
    in_any_thread.start(), in_any_thread.join(), sys.stdout.flush(), os._exit(0)
os.wait()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has threads")
def test_a_fork_while_another_thread_compiles(tmp_path):
    """The empty variable must neither disable that compiling nor bring Numba's traceback."""
    assert printed(FORK, MCCBENCH_CACHE_DIR=str(tmp_path), NUMBA_DISABLE_JIT="") == ["optimal 2.0"]
    assert len(list(tmp_path.rglob("*.o"))) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's prctl")
def test_without_executable_memory():
    deny_write_execute = "import ctypes\nif ctypes.CDLL(None).prctl(65, 1, 0, 0, 0): sys.exit()\n"
    lines = printed(deny_write_execute + "solve(2); solve(2, 10_000)")
    if not lines:
        pytest.skip("needs Linux 6.3")
    small, large = lines
    assert small == "optimal 2.0"
    assert "forbids executable memory" in large


def test_stored_code_loads_without_numba_even_with_lapack():
    assert printed("solve(16, 200)") == printed("sys.modules['numba'] = None; solve(16, 200)") == ["optimal 16.0"]


@pytest.mark.parametrize("library", ["numba", "llvmlite"])
def test_a_compiler_that_cannot_be_imported(library, tmp_path):
    code = f"sys.modules['{library}'] = None; solve(2); solve(2, 10_000)"
    small, large = printed(code, MCCBENCH_CACHE_DIR=str(tmp_path))
    assert small == "optimal 2.0"
    assert library in large


def test_with_compiling_disabled_even_timed_solves_need_no_machine_code(tmp_path):
    code = """
from mccbench.solvers.core import driver, registry
problem = registry.as_problem(mcc.paper_example())
driver.prepare(problem, problem.bounding_solver())
solve(2)
"""
    assert printed(code, NUMBA_DISABLE_JIT="1", MCCBENCH_CACHE_DIR=str(tmp_path)) == ["optimal 2.0"]
    assert not list(tmp_path.rglob("*.o"))


@pytest.mark.parametrize(("value", "expected"), [("1", True), ("2", True), ("0", False), ("", False), ("no", False)])
def test_the_variable_is_read_as_numba_reads_it(monkeypatch, value, expected):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", value)
    assert is_compiling_disabled() is expected
