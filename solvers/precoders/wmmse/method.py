"""`wmmse` behind the solver interface: the shortcut where it applies, and the general rounds elsewhere."""

import numpy as np

from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.precoders.downlink import StackDesign, precode, size_refusal
from mccbench.solvers.precoders.wmmse import MAX_ROUNDS, shortcut
from mccbench.solvers.precoders.wmmse.any_network import ROUND, cost_of, layout_of, on_any_network

_OPERATIONS_PER_PIECE = 2**24  # by the shortcut
_MOST_DRAWS = 4096  # in a piece, whose score then stays in the processor's cache
_ENTRIES_PER_PIECE = 2**13  # of the links, on other networks


class Wmmse(StackMethod[Problem]):
    every_program = ((shortcut.SHORTCUT, LANES), (ROUND, LANES), (ROUND, 1))

    def __call__(self, network: Network | NetworkStack, options: Options) -> Precoding:
        return precode(_design, network, options)

    def answer(self, problem: Problem, options: Options, evidence: bool) -> Precoding:
        return self(problem.network, options)

    def refusal(self, problem: Problem) -> str:
        return size_refusal(problem.stack)

    def programs(self, problem: Problem) -> list[tuple[Program, int]]:
        """The shortcut or the general round. Draws of so extreme an SNR that they need both are rare."""
        if shortcut.suits(problem.stack):
            return [(shortcut.SHORTCUT, LANES)]
        return [] if self.refusal(problem) else [(ROUND, cost_of(layout_of(problem.stack)).width)]

    def draws_per_piece(self, problem: Problem) -> int:
        stack = problem.stack
        if shortcut.suits(stack):
            operations = shortcut.cost_of(shortcut.ShortcutLayout(stack.users, stack.tx_antennas)).operations
            return int(min(max(_OPERATIONS_PER_PIECE // operations, LANES), _MOST_DRAWS))
        return problem.draws_holding(_ENTRIES_PER_PIECE)


def _design(stack: NetworkStack, options: Options) -> StackDesign:
    if not shortcut.suits(stack):
        return on_any_network(stack, options)
    beams, rounds, is_trusted = shortcut.solve(stack, options.tol, options.max_iterations or MAX_ROUNDS)
    precoders, untrusted = beams[:, None, :, :, None], np.flatnonzero(~is_trusted)
    if len(untrusted):
        precoders[untrusted], rounds[untrusted] = on_any_network(stack[untrusted], options)
    return precoders, rounds


wmmse = Wmmse()
