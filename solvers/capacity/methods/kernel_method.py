"""A solver of stacks that runs the kernels, for any problem that has a normal form."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol, TypeVar

from mccbench.solvers.capacity import limits
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.kernels.calling import cost, newton_cost
from mccbench.solvers.capacity.methods import routes
from mccbench.solvers.capacity.methods.reduction import reduce, reduced_layout, reducing_programs
from mccbench.solvers.capacity.methods.routes import Answers
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import compile_unless_small

_WORK_PER_PIECE = 2**21  # about 30 ms
# A solver stops at this share of `tol`, so that the certificate's rounding cannot tip it over. The last step of
# Newton's method costs little, and the published algorithms should not be charged for iterations that they do not need.
NEWTON_AIM, PUBLISHED_AIM = 0.5, 0.98


class HasLayout(Protocol):
    @property
    def layout(self) -> Layout: ...

    def __len__(self) -> int: ...


ProblemType = TypeVar("ProblemType", bound=HasLayout)


@dataclass(frozen=True, eq=False)
class KernelMethod(StackMethod[ProblemType]):
    """Reduces the problem, runs the kernels on it without the GIL, and expands the answer again."""

    name: str
    default_iterations: int
    aim: float

    @abstractmethod
    def own_programs(self, reduced: Layout) -> list[tuple[Program, int]]:
        """The one that always runs comes first."""

    @abstractmethod
    def run(
        self, reduced: NormalForm, with_covariances: bool, tol: float, iterations: int, options: Options
    ) -> Answers:
        """`tol` and `iterations` are where it is to stop."""

    def own_refusal(self, layout: Layout) -> str:
        return ""

    def judge_programs(self, layout: Layout) -> list[tuple[Program, int]]:
        return []

    def refusal(self, problem: ProblemType) -> str:
        return self.refusal_of(problem.layout)

    def refusal_of(self, layout: Layout) -> str:
        return _refusal(self, layout)

    def programs(self, problem: ProblemType) -> list[tuple[Program, int]]:
        layout = problem.layout
        return self.own_programs(reduced_layout(layout)) + reducing_programs(layout) + self.judge_programs(layout)

    def prepare(self, problem: ProblemType, evidence: bool) -> None:
        layout, reduced = problem.layout, reduced_layout(problem.layout)
        certain = self.own_programs(reduced)[:1] + reducing_programs(layout)
        if evidence:
            certain += self.judge_programs(layout)
        compile_unless_small(certain, len(problem) * cost(reduced).operations)

    def draws_per_piece(self, problem: ProblemType) -> int:
        layout, reduced = problem.layout, reduced_layout(problem.layout)
        modes = reduced.first_modes[-1]
        reading = modes * layout.antennas // 4  # the antennas that the reduction removes are only read
        work = reduced.tones * (modes**3 + reading + layout.limits * reduced.antennas)
        power_of_two = 1 << (max(_WORK_PER_PIECE // work, 1).bit_length() - 1)
        return max(power_of_two, self.own_programs(reduced)[0][1])

    def stopping_rule(self, options: Options) -> tuple[float, int]:
        return self.aim * options.tol, int(options.max_iterations or self.default_iterations)

    def solve_form(self, form: NormalForm, options: Options, with_covariances: bool) -> Answers:
        reduced = reduce(form)
        answers = self.run(reduced.form, with_covariances, *self.stopping_rule(options), options)
        if answers.covariances is None or not reduced.bases:
            return answers
        return Answers(answers.results, reduced.expand(answers.covariances, form.layout))


class NewtonMethod(KernelMethod[ProblemType]):
    """Newton's method is the same on every normal form."""

    def own_programs(self, reduced: Layout) -> list[tuple[Program, int]]:
        return [(routes.NEWTON, newton_cost(reduced).width)]

    def run(
        self, reduced: NormalForm, with_covariances: bool, tol: float, iterations: int, options: Options
    ) -> Answers:
        return routes.newton(reduced, with_covariances, tol, iterations)


@lru_cache(256)
def _refusal(method: KernelMethod[Any], layout: Layout) -> str:
    return limits.beyond_all(method.name, layout) or method.own_refusal(layout)


def at_both_widths(*programs: Program) -> list[tuple[Program, int]]:
    return [(program, width) for width in (LANES, 1) for program in programs]
