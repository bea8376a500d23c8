"""Ctrl-C and threads around the cvxpy solvers."""

import ctypes
import signal
import sys
import threading
import time

import clarabel
import pytest
import scs

import mccbench as mcc
from mccbench.solvers.core.cone_solvers import SCS_INTERRUPTED

linux = pytest.mark.skipif(sys.platform != "linux", reason="relies on how Linux delivers signals")
LINK = mcc.Network([[3, 4]], power=1)


@pytest.fixture
def handle_ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda handler: signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def scs_interrupted_once(monkeypatch):
    solve, statuses = scs.solve, [SCS_INTERRUPTED]

    def interrupted(*arguments, **settings):
        result = solve(*arguments, **settings)
        if statuses:
            result["info"]["status_val"] = statuses.pop()
        return result

    monkeypatch.setattr(scs, "solve", interrupted)


@pytest.mark.parametrize("problem", [LINK, mcc.paper_example()], ids=["network", "channel"])
def test_an_interrupted_scs_raises_keyboard_interrupt(problem, handle_ctrl_c, scs_interrupted_once):
    with pytest.raises(KeyboardInterrupt):
        mcc.solve(problem, "scs")


def test_scs_runs_again_where_ctrl_c_is_ignored(handle_ctrl_c, scs_interrupted_once):
    handle_ctrl_c(signal.SIG_IGN)
    best = mcc.solve(LINK, "scs")
    assert (best.status, 2**best.sum_rate, best.iterations) == ("optimal", pytest.approx(26), 1)


@linux
def test_a_ctrl_c_that_scs_forgets_is_not_lost(handle_ctrl_c, monkeypatch):
    """As in SCS's set-up, a handler in C takes the signal and nothing comes of it."""
    libc, solve = ctypes.CDLL(None), scs.solve

    def forgetful(*arguments, **settings):
        saved = ctypes.create_string_buffer(256)
        libc.sigaction(signal.SIGINT, None, saved)
        libc.signal(signal.SIGINT, libc.abs)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.05)
        libc.sigaction(signal.SIGINT, saved, None)
        return solve(*arguments, **settings)

    monkeypatch.setattr(scs, "solve", forgetful)
    with pytest.raises(KeyboardInterrupt):
        mcc.solve(LINK, "scs")
    assert not signal.pthread_sigmask(signal.SIG_BLOCK, [])


@pytest.mark.parametrize("solver", ["clarabel", "textbook"])
def test_clarabel_gets_one_thread(solver, monkeypatch):
    make, threads = clarabel.DefaultSolver, []
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *given: threads.append(given[-1].max_threads) or make(*given))
    mcc.solve(mcc.paper_example(), solver, max_iterations=2)
    assert set(threads) == {1}
