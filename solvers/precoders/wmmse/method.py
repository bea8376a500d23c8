"""`wmmse` behind the solver interface: the shortcut where it applies, and the general rounds elsewhere."""

import numpy as np

from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.precoders.downlink import size_refusal
from mccbench.solvers.precoders.wmmse import MAX_ROUNDS
from mccbench.solvers.precoders.wmmse.one_budget import calling as one_budget
from mccbench.solvers.precoders.wmmse.one_budget.workspace import Shape
from mccbench.solvers.precoders.wmmse.rounds import on_any_network
from mccbench.solvers.precoders.wmmse.step.calling import ROUND, layout_of
from mccbench.solvers.precoders.wmmse.step.workspace import cost_of

_OPERATIONS_PER_PIECE = 2**24  # by the shortcut
_MOST_DRAWS = 4096  # in a piece, whose score then stays in the processor's cache
_ENTRIES_PER_PIECE = 2**13  # of the links, on other networks


class Wmmse(StackMethod[Problem]):
    every_program = ((one_budget.SHORTCUT, LANES), (ROUND, LANES), (ROUND, 1))

    def __call__(self, network: Network | NetworkStack, options: Options) -> Precoding:
        stack = NetworkStack.of(network) if isinstance(network, Network) else network
        if not one_budget.suits(stack):
            return on_any_network(network, options)
        beams, rounds, is_trusted = one_budget.solve(stack, options.tol, options.max_iterations or MAX_ROUNDS)
        precoders = np.moveaxis(beams, 1, 0).reshape(stack.users, *stack.h[0].shape[:-2], stack.tx_antennas, 1)
        if len(rest := np.flatnonzero(~is_trusted)):
            general = on_any_network(stack[rest], options)
            precoders[:, rest], rounds[rest] = general.precoders, general.iterations
        draws = slice(None) if stack is network else 0
        return Precoding(precoders[:, draws], iterations=rounds[draws])

    def answer(self, problem: Problem, options: Options, evidence: bool) -> Precoding:
        return self(problem.network, options)

    def refusal(self, problem: Problem) -> str:
        return size_refusal(problem.stack)

    def programs(self, problem: Problem) -> list[tuple[Program, int]]:
        """Without the general round beside the shortcut, as draws of so extreme an SNR are rare."""
        if one_budget.suits(problem.stack):
            return [(one_budget.SHORTCUT, LANES)]
        return [] if self.refusal(problem) else [(ROUND, cost_of(layout_of(problem.stack)).width)]

    def draws_per_piece(self, problem: Problem) -> int:
        stack = problem.stack
        if one_budget.suits(stack):
            operations = one_budget.cost_of(Shape(stack.users, stack.tx_antennas)).operations
            return int(min(max(_OPERATIONS_PER_PIECE // operations, LANES), _MOST_DRAWS))
        return problem.draws_holding(_ENTRIES_PER_PIECE)


wmmse = Wmmse()
