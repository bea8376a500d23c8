"""What a solver declares, and the protocol of those that take whole stacks."""

from __future__ import annotations

import importlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from mccbench.solvers.core.interface import Options, Role, SolverFunction, mark_of
from mccbench.solvers.core.solution import Solution
from mccbench.solvers.lanes.program import Program

__all__ = ["COMPILED", "CVXPY", "CVXPY_TOL", "NUMPY", "Role", "Solver", "StackMethod", "stop_if_abandoned"]

COMPILED, NUMPY, CVXPY = "compiled", "NumPy", "cvxpy"
CVXPY_TOL = 1e-5

ProblemType = TypeVar("ProblemType")


def imported(home: str) -> Any:
    """What "module:attribute" names, below `mccbench.solvers`."""
    module, _, attribute = home.partition(":")
    return getattr(importlib.import_module(f"mccbench.solvers.{module}"), attribute)


@dataclass(frozen=True, eq=False)
class Solver:
    """A row in a problem's table of solvers, or a user's function.

    home:       "module:attribute" below `mccbench.solvers`, which is imported on first use; or the function itself
    role:       None for a user's function that declares none
    language:   COMPILED, NUMPY or CVXPY; nothing for a user's function
    iteration:  what its count of iterations counts
    options:    those that it takes beside the common ones
    tol:        its default, where that is not the problem's
    traces:     whether one of ours gives each iterate to `options.record`
    as_plug_in: whether one of ours takes a `Channel`, as a user's function does

    The attribute is a `StackMethod`, or a function of a problem around one network and of `Options`. A function that
    is marked with `network_solver` gets the network instead. Each returns a `Precoding` or what the problem's judge
    takes, and raises `Unsupported` to refuse.
    """

    name: str
    home: str | SolverFunction
    role: Role | None
    language: str = ""
    summary: str = ""
    iteration: str = ""
    options: tuple[str, ...] = ()
    tol: float | None = None
    traces: bool = False
    as_plug_in: bool = False

    @cached_property
    def method(self) -> Any:
        return imported(self.home) if isinstance(self.home, str) else self.home

    @cached_property
    def stack_method(self) -> StackMethod[Any] | None:
        return self.method if self.language != CVXPY and isinstance(self.method, StackMethod) else None

    @property
    def is_built_in(self) -> bool:
        return bool(self.language)

    @property
    def takes_stacks(self) -> bool:
        return self.language != CVXPY and bool(mark_of(self.method, "takes_stacks"))


class StackMethod(ABC, Generic[ProblemType]):
    """A solver of many draws at once. The driver cuts a stack into pieces, and calls `answer` on several threads.

    The problem may be around one network too: `problem.stack` is a stack in any case. Its draws are all finite, but
    there may be none.
    """

    takes_stacks = True
    every_program: Sequence[tuple[Program, int]] = ()  # with their widths, for `mccbench compile`

    def refusal(self, problem: ProblemType) -> str:
        """Why it does not solve this, or nothing."""
        return ""

    def programs(self, problem: ProblemType) -> list[tuple[Program, int]]:
        """What it and its judge may run on this problem, with the width of each. The main one comes first."""
        return list(self.every_program)

    def check_options(self, problem: ProblemType, options: Options) -> None:
        """Raise `InputError` for a bad option in `extra`, which in `answer` would count as the solver's failure."""

    def options_by_draw(self, problem: ProblemType, options: Options) -> Callable[[NDArray[np.intp]], Options] | None:
        """Where an option has a part for each draw: what gives a piece its options, from the places of its draws."""
        return None

    def prepare(self, problem: ProblemType, evidence: bool) -> None:
        """Get ready for a stack of several pieces, each of which alone might look too small to be worth compiling."""
        for program, width in self.programs(problem):
            program.prepare(width)

    @abstractmethod
    def draws_per_piece(self, problem: ProblemType) -> int:
        """A piece should be about 30 ms of work: little enough to balance threads, bound memory and answer Ctrl-C."""

    @abstractmethod
    def answer(self, problem: ProblemType, options: Options, evidence: bool) -> object:
        """A `Precoding`, or what the problem's judge takes.

        Without `evidence`, nobody will ask for a certificate or a policy, so it may give its own bounds as a
        `BatchSolution` instead.
        """

    def solve_one(self, problem: ProblemType, options: Options) -> Solution | None:
        """A certified `Solution` by a shortcut, where a stack of one takes twice as long.

        None leaves the problem to the usual path, which must be where it is refused.
        """
        return None


class _Worker(threading.local):
    abandoned: threading.Event | None = None


this_worker = _Worker()


def stop_if_abandoned() -> None:
    """A long search calls this between its slices: Ctrl-C reaches only the main thread, which then tells the rest."""
    if this_worker.abandoned and this_worker.abandoned.is_set():
        raise KeyboardInterrupt
