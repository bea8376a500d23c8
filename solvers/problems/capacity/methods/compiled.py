"""`alg1`, `alg2`, `iwf`, `newton` and `auto` behind the solver interface, for one problem or a stack."""

from __future__ import annotations

import contextlib
import math
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mccbench.scenarios.channel import Channel
from mccbench.scenarios.network import Network
from mccbench.solvers.core.interface import Answer, NetworkAnswer, Options, Step, Unsupported
from mccbench.solvers.lanes.cache import writable_folder
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import forbid_uncompiled
from mccbench.solvers.problems.capacity import limits
from mccbench.solvers.problems.capacity.form.layout import Layout
from mccbench.solvers.problems.capacity.form.normal_form import NormalForm, Problem
from mccbench.solvers.problems.capacity.judging.verdict import JUDGE
from mccbench.solvers.problems.capacity.kernels.calling import width_for
from mccbench.solvers.problems.capacity.kernels.workspace import ITERATIONS, LOWER, PRICES, UPPER
from mccbench.solvers.problems.capacity.methods import routes
from mccbench.solvers.problems.capacity.methods.reduction import GRAM, reduce, reduced_layout, reducing_programs
from mccbench.solvers.problems.capacity.methods.routes import Answers
from mccbench.solvers.problems.capacity.paper.scaling import alpha_of, budget_of

OVERFLOW = "the gains and powers are too large for double precision"


@dataclass(frozen=True)
class CompiledSolver:
    name: str
    default_iterations: int
    aim: float  # the share of `tol` that it stops at, so that the certificate's rounding cannot tip it over

    takes_networks = takes_channels = True

    def __call__(self, problem: Channel | Network, options: Options) -> Answer | NetworkAnswer:
        form = NormalForm.of(problem, options.model, options.mu)
        layout, steps = form.layout, list[Step]()
        results, covariances = self.solve_stack(form, options, True, steps if options.trace else None)
        assert covariances is not None
        numbers = results[0].tolist()
        if math.isnan(numbers[UPPER]):
            raise OverflowError(OVERFLOW)
        ending = int(numbers[ITERATIONS]), numbers[UPPER] - numbers[LOWER] <= options.tol * numbers[LOWER]
        if isinstance(problem, Network):
            parts = layout.unpack(covariances[0])
            return NetworkAnswer(results[0, PRICES:], [parts[place] for place in layout.places], *ending)
        alpha = alpha_of(numbers[PRICES], numbers[PRICES + 1], problem.p_p, problem.p_c)
        s1, s2 = layout.unpack(budget_of(alpha, problem.p_p, problem.p_c) * covariances[0, 0])
        return Answer(alpha, s1, s2, *ending, trace=steps)

    def solve_stack(
        self, form: NormalForm, options: Options, covariances: bool, steps: list[Step] | None = None
    ) -> Answers:
        """Runs on the calling thread, without the GIL. Algorithms 1 and 2 add their iterates on one draw to `steps`."""
        self.check_supported(form.layout)
        tracing = steps is not None and self.name in ("alg1", "alg2")
        reduced = reduce(form, not tracing)
        settings: tuple[Any, ...] = (self.aim * options.tol, int(options.max_iterations or self.default_iterations))
        if self.name in routes.PUBLISHED:
            bound = routes.bind_water(routes.PUBLISHED[self.name], reduced.form, tracing * settings[1])
            settings += (float(options.alpha0),) * form.layout.is_one_sided
            answers = routes.run(bound, reduced.form, covariances, *settings)
            if tracing and steps is not None:
                steps += _steps(form, options.alpha0, int(answers.results[0, ITERATIONS]), bound.workspace)
        else:
            answers = (routes.auto if self.name == "auto" else routes.newton)(reduced.form, covariances, *settings)
        if answers.covariances is None or not reduced.bases:
            return answers
        return Answers(answers.results, reduced.expand(answers.covariances, form.layout))

    def check_supported(self, layout: Layout) -> None:
        if refusal := _refusal(self.name, layout):
            raise Unsupported(refusal)

    def programs(self, layout: Layout) -> list[tuple[Program, int]]:
        """What it may run on this layout, with the width of each."""
        if _refusal(self.name, layout):
            return []
        small = reduced_layout(layout)
        if self.name in routes.PUBLISHED:
            return [(routes.PUBLISHED[self.name], width_for(small, False))]
        first = [(routes.WATER_FILLING, width_for(small, False))] * (self.name == "auto" and routes.water_fills(small))
        return first + [(routes.NEWTON, width_for(small, True))] * (not limits.beyond_newton(small))


@lru_cache(256)
def _refusal(name: str, layout: Layout) -> str:
    if name in ("alg1", "alg2") and not layout.is_one_sided:
        return f"{name} solves only a Channel; use auto for networks"
    if name in ("alg1", "alg2") and not layout.is_plain_sum:
        return f"{name} solves only the cooperative model with mu = 1; use auto"
    if name == "iwf" and not (layout.is_plain_sum and layout.limits == 1):
        return "iwf solves only a broadcast channel with one limit and equal weights; use auto"
    if refusal := limits.beyond_all(name, layout):
        return refusal
    small = reduced_layout(layout)
    needs_newton = name == "newton" or (name == "auto" and not routes.water_fills(small))
    return limits.beyond_newton(small) if needs_newton else ""


def _steps(form: NormalForm, alpha0: float, count: int, water: Any) -> list[Step]:
    p_p, p_c = form.limits[0].tolist()
    used = form.in_use[0]
    alphas = [alpha0, *alpha_of(1.0 * used[0], np.exp(water.past_splits[0, :count]) * used[1], p_p, p_c).tolist()]
    s1, s2 = form.layout.unpack(
        budget_of(np.array(alphas[:-1]), p_p, p_c)[:, None, None] * water.past_covariances[0, :count]
    )
    return list(map(Step, alphas, s1, s2, alphas[1:]))


alg1 = CompiledSolver("alg1", 500, aim=0.98)
alg2 = CompiledSolver("alg2", 500, aim=0.98)
iwf = CompiledSolver("iwf", 5000, aim=0.98)
newton = CompiledSolver("newton", 200, aim=0.5)
auto = CompiledSolver("auto", 1000, aim=0.5)
SOLVERS = (auto, newton, alg1, alg2, iwf)


def prepare(problem: Problem | None = None, solver: CompiledSolver = auto, options: Options | None = None) -> None:
    """Load or compile what the solver and its judge need for this problem, so that no solve waits or runs uncompiled.

    With no problem, that is what `auto` needs for small ones.
    """
    needed = [(routes.WATER_FILLING, LANES), (routes.NEWTON, LANES)]
    if problem is not None:
        options = options or Options()
        layout = Layout.of(problem, options.model, options.mu)
        needed = solver.programs(layout) + reducing_programs(layout)
    for program, width in [*needed, (JUDGE, LANES)]:
        program.machine_code(width)
    forbid_uncompiled()


def compile_all(widths: tuple[int, ...] = (LANES, 1)) -> None:
    """With a second core, another process takes the code for large problems meanwhile."""
    programs = [routes.NEWTON, routes.WATER_FILLING, *routes.PUBLISHED.values()]
    needed = [(JUDGE, LANES), *((program, width) for width in (LANES, 1) for program in programs), (GRAM, 1)]
    with contextlib.ExitStack() as held:
        if len(widths) > 1 and (os.cpu_count() or 1) > 1 and not routes.NEWTON.is_ready(1) and writable_folder():
            command = [sys.executable, "-P", "-c", f"from {__name__} import compile_all; compile_all((1,))"]
            with contextlib.suppress(OSError):
                held.callback(held.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).kill)
        for number, (program, width) in enumerate(needed, 1):
            if width in widths:
                program.machine_code(width, f"{number} of {len(needed)}: ")
