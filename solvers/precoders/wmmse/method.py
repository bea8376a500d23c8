"""`wmmse` behind the solver interface: the shortcut where it applies, and the general rounds elsewhere."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, check_finite
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.scoring.admission import NEGLIGIBLE
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import achieved_by
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.precoders.downlink import StackDesign, size_refusal
from mccbench.solvers.precoders.wmmse import shortcut
from mccbench.solvers.precoders.wmmse.any_network import ROUND, cost_of, layout_of
from mccbench.solvers.precoders.wmmse.cells import CELLS
from mccbench.solvers.precoders.wmmse.runs import History, on_any_network
from mccbench.solvers.precoders.wmmse.settings import Settings, most_streams, settings_of

_OPERATIONS_PER_PIECE = 2**24  # by the shortcut
_MOST_DRAWS = 4096  # in a piece, whose score then stays in the processor's cache
_ENTRIES_PER_PIECE = 2**15  # of the links, on other networks


class Wmmse(StackMethod[Problem]):
    every_program = ((shortcut.SHORTCUT, LANES), (ROUND, LANES), (ROUND, 1), (CELLS, LANES), (CELLS, 1))

    def __call__(self, network: Network | NetworkStack, options: Options) -> Precoding:
        return _precoding(network, options)

    def answer(self, problem: Problem, options: Options, evidence: bool) -> Precoding:
        return _precoding(problem.network, options)

    def check_options(self, problem: Problem, options: Options) -> None:
        settings = settings_of(options, problem.network)
        if isinstance(settings.start, Precoding):
            check_finite("start", _given(settings.start, settings, problem.network))

    def options_by_draw(self, problem: Problem, options: Options) -> Callable[[NDArray[np.intp]], Options] | None:
        start = settings_of(options, problem.network).start if options.extra and problem.is_stack else None
        if not isinstance(start, Precoding):
            return None
        matrices = [matrix if problem.stack.has_tones else matrix[:, 0] for matrix in start.matrices(problem.network)]

        def options_for(draws: NDArray[np.intp]) -> Options:
            parts = [matrix[draws] for matrix in matrices]
            part = Precoding(parts) if start.covariances is None else Precoding(covariances=parts)
            return replace(options, extra={**options.extra, "start": part})

        return options_for

    def refusal(self, problem: Problem) -> str:
        return size_refusal(problem.stack)

    def programs(self, problem: Problem) -> list[tuple[Program, int]]:
        """The shortcut or the general round. Draws of so extreme an SNR that they need both are rare."""
        if shortcut.suits(problem.stack):
            return [(shortcut.SHORTCUT, LANES)]
        if problem.stack.is_uncertain or self.refusal(problem):
            return []
        return [(ROUND, cost_of(layout_of(problem.stack)).width)]

    def draws_per_piece(self, problem: Problem) -> int:
        stack = problem.stack
        if shortcut.suits(stack):
            operations = shortcut.cost_of(shortcut.ShortcutLayout(stack.users, stack.tx_antennas)).operations
            return int(min(max(_OPERATIONS_PER_PIECE // operations, LANES), _MOST_DRAWS))
        draws = problem.draws_holding(_ENTRIES_PER_PIECE)
        return draws if draws < LANES else draws + -draws % LANES


def _precoding(network: Network | NetworkStack, options: Options) -> Precoding:
    stack = network.as_stack()
    if reason := size_refusal(stack):
        raise Unsupported(reason)
    settings, history = settings_of(options, network), History() if options.trace and len(stack) == 1 else None

    def as_precoding(precoders: Complex, rounds: NDArray[np.int64]) -> Precoding:
        draws, tones = 0 if isinstance(network, Network) else slice(None), slice(None) if stack.has_tones else 0
        by_user = [precoders[draws, tones, user, :, :streams] for user, streams in enumerate(settings.streams)]
        return Precoding(by_user, iterations=rounds[draws])

    if isinstance(settings.start, Precoding):
        design = on_any_network(stack, settings, _given(settings.start, settings, network), history)
    elif settings.start is None and settings.accelerate and shortcut.suits(stack):
        design = _by_shortcut(stack, settings._replace(random_starts=0), history)
        if settings.random_starts:
            design = _with_random_starts(stack, settings, design, history)
    else:
        design = on_any_network(stack, settings, None, history)
    for done, precoders in enumerate(history or ()):
        options.record(as_precoding(precoders, np.array([done + 1])))
    return as_precoding(*design)


def _by_shortcut(stack: NetworkStack, settings: Settings, history: History | None) -> StackDesign:
    beams, rounds, is_trusted = shortcut.solve(stack, settings.tol, settings.max_rounds)
    precoders, untrusted = beams[:, None, :, :, None], np.flatnonzero(~is_trusted)
    if len(untrusted):
        precoders[untrusted], rounds[untrusted] = on_any_network(stack[untrusted], settings, None, history)
    elif history is not None:  # it forms beams only at its end, so it is run anew to each round
        history += [shortcut.solve(stack, settings.tol, n + 1)[0][:, None, :, :, None] for n in range(rounds[0])]
    return precoders, rounds


def _with_random_starts(
    stack: NetworkStack, settings: Settings, design: StackDesign, history: History | None
) -> StackDesign:
    """The shortcut's design, with that of the random starts on the draws where it is better."""
    other_history = None if history is None else History()
    other = on_any_network(stack, settings._replace(start="random"), None, other_history)
    rates, other_rates = (
        achieved_by(Precoding(list(np.moveaxis(precoders, 2, 0))), stack.with_tone_axis()).policy.rates
        for precoders, _ in (design, other)
    )
    wins = ((other_rates - rates) * stack.weights).sum(axis=1) > 0
    design[0][wins], design[1][wins] = other[0][wins], other[1][wins]
    if history is not None and other_history and wins[0]:
        history[:] = other_history
    return design


def _given(start: Precoding, settings: Settings, network: Network | NetworkStack) -> Complex:
    """The caller's start as (draws, tones, users, tx, rx). A covariance gives its strongest modes."""
    matrices = start.matrices(network)
    given = np.zeros((*matrices[0].shape[:2], network.users, network.tx_antennas, max(most_streams(network))), complex)
    for user, (matrix, streams) in enumerate(zip(matrices, settings.streams, strict=True)):
        if start.covariances is not None:
            is_finite = np.isfinite(matrix).all(axis=(2, 3), keepdims=True)
            powers, modes = np.linalg.eigh(np.where(is_finite, matrix, 0))
            amplitudes = np.sqrt(powers * (powers > NEGLIGIBLE * abs(powers[..., -1:])))
            matrix = np.where(is_finite, modes * amplitudes[..., None, :], np.nan)[..., ::-1]
        given[:, :, user, :, :streams] = matrix[..., :streams]
    return given


wmmse = Wmmse()
