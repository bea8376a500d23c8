"""Calling Clarabel and SCS through cvxpy.

A call takes cvxpy's three separate steps, to see the statuses that `Problem.solve` hides. SCS takes Ctrl-C away from
Python while it runs, and here that is given back.
"""

import signal
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from types import SimpleNamespace
from typing import Any, NamedTuple


class ConeSolver(NamedTuple):
    """A solver by cvxpy's name. With `keep_stalled`, Clarabel's last iterate counts even if it made no progress."""

    name: str
    settings: Mapping[str, Any]
    keep_stalled: bool = False

    def solve(self, problem: Any) -> None:
        """Solve a cvxpy problem, and leave the answer in its variables."""
        data, chain, inverse = problem.get_problem_data(self.name, solver_opts=dict(self.settings))

        def call() -> Any:
            return chain.solve_via_data(problem, data, warm_start=True, solver_opts=dict(self.settings))

        result = without_losing_ctrl_c(call) if self.name == "SCS" else call()
        # cvxpy has `accept_unknown` for this only from 1.8 on.
        if self.keep_stalled and str(result.status) == "InsufficientProgress":
            fields = {name: getattr(result, name) for name in dir(result) if not name.startswith("_")}
            result = SimpleNamespace(**fields | {"status": "AlmostSolved"})
        problem.unpack_results(result, chain, inverse)


SCS_INTERRUPTED = -5


def without_losing_ctrl_c(call_scs: Callable[[], Any]) -> Any:
    """Run SCS, and give the result of a run that was not interrupted.

    A Ctrl-C goes to the program's own handler, which as a rule raises KeyboardInterrupt. If not, SCS runs again.
    """
    listens = threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT))
    while True:
        result, heard = _overheard(call_scs) if listens else (call_scs(), False)
        if not heard and result["info"]["status_val"] != SCS_INTERRUPTED:
            return result
        signal.raise_signal(signal.SIGINT)


def _overheard(call_scs: Callable[[], Any]) -> tuple[Any, bool]:
    """The result of SCS, and whether Ctrl-C came meanwhile.

    SCS forgets a signal that comes during its set-up or last iterations: a few in a hundred. Linux offers a signal to
    the main thread first, so that thread waits for one while another runs SCS.
    """
    if sys.platform != "linux":
        return call_scs(), False
    finished, main_thread, heard = signal.SIGURG, threading.get_ident(), False
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    with ThreadPoolExecutor(1) as pool:
        try:
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, finished])
            run = pool.submit(call_scs)
            run.add_done_callback(lambda _: signal.pthread_kill(main_thread, finished))
            while not heard and not run.done():
                received = signal.sigtimedwait([signal.SIGINT, finished], 1)
                heard = received is not None and received.si_signo == signal.SIGINT
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        while wait([run], 0.01).not_done:
            signal.raise_signal(signal.SIGINT)  # to SCS's handler, until it stops
    return run.result(), heard
