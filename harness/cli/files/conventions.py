"""Warnings that a precoding was made under another convention, with advice in the commands' own terms."""

import math
import re
from collections.abc import Iterator

import numpy as np

from mccbench.scenarios.errors import DoubtfulScore
from mccbench.scenarios.files.selecting.complex_parts import parse_call
from mccbench.scenarios.network_fields import ByUser
from mccbench.scenarios.quoting import shell_word
from mccbench.solvers.core.doubts import FAR_HIGHER, GOOD_SHARE, MANY_RATES, POOR_SHARE, forces_zeros
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.score import Score
from mccbench.solvers.core.scoring.precoding import Precoding

_ADVICE = {
    "load": "If it is normalised, give the --power and --noise that it was made for: for unit norm at an SNR of "
    "10 dB, --power 1 --noise -10dB",
    "h_pc": "Give --model cognitive to count it",
    "parts": "Name that axis complex in --precoder-axes",
    "transposed": "For that, end the selector in --powers with .T",
    "square": "Swap user and tx in --axes; for a plain matrix, give --axes tx,user",
}
_EXAMPLE_OF_A_CONJUGATE = re.compile(r"add --h .conj\(H\).")


def advised(warning: Warning | str, h_selector: str) -> str:
    """`h_selector` picks all of h from the file, or is empty if no one selector does."""
    if not isinstance(warning, DoubtfulScore):
        return str(warning)
    advice = _ADVICE.get(warning.kind, "")
    if warning.kind == "conjugate" or "conjugated" in warning.finding:
        advice = ". ".join(filter(None, [advice, _how_to_conjugate(h_selector)]))
    return f"{warning.finding}. {advice or warning.advice}"


def with_own_conjugate(advice: str, h_selector: str) -> str:
    """The readers' advice on axes, whose example of a conjugate becomes one that works for this file."""
    return _EXAMPLE_OF_A_CONJUGATE.sub(lambda _: _other_conjugate(h_selector), advice)


def _how_to_conjugate(h_selector: str) -> str:
    how = _other_conjugate(h_selector)
    return f"Here a user hears H*W, where much code has H'*W. For the other convention, {how}"


def _other_conjugate(h_selector: str) -> str:
    if not h_selector:
        return "put conj( ) around the variable in --precoders, or take it away"
    part, at, axes = h_selector.partition("@")
    call = parse_call(part)
    other = call.arguments[0] if call and call.function == "conj" and not call.rest else f"conj({part.strip()})"
    return f"give --h {shell_word(other + at + axes)}"


def doubts_of_square_links(problem: Problem, precoding: Precoding, score: Score) -> Iterator[DoubtfulScore]:
    """With as many users as antennas, no shape shows that a file's h has its users in the columns."""
    stack, scored = problem.stack, np.isfinite(score.value)
    if set(stack.rx_antennas) != {1} or stack.users != stack.tx_antennas or stack.users == 1 or not scored.any():
        return
    if precoding.kind == "powers" or not score.share[scored].mean() < GOOD_SHARE:
        return
    if forces_zeros(problem, score.policy):
        return
    transposed = np.concatenate(stack.h, axis=-2).swapaxes(-1, -2)
    rates = {}
    for words, links in (("transposed", transposed), ("transposed and conjugated", transposed.conj())):
        other = problem.on(stack.changed(h=ByUser(np.split(links, stack.users, axis=-2))))
        rates[words] = other.sum_rate(other.achieved(precoding).policy)[scored].mean()
    words, rate = max(rates.items(), key=lambda pair: pair[1])
    own, count = score.sum_rate[scored].mean(), int(scored.sum()) * stack.users * stack.tones
    # Among few rates, chance alone can favour one poor reading over another.
    is_telling = count >= MANY_RATES or rate * score.share[scored].mean() > POOR_SHARE * own
    if is_telling and rate > (FAR_HIGHER + 2 / math.sqrt(count)) * own:
        finding = f"the precoders score far higher on h {words}: a sum rate of {rate:.3g} bit against {own:.3g}"
        yield DoubtfulScore("square", finding, "")
