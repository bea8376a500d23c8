"""`mccbench evaluate`: reading a precoding, scoring it, and warning where it seems made under another convention."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from mccbench.api import evaluate_with_progress
from mccbench.cli.files import loading
from mccbench.cli.files.loading import FileOptions, Files, Loaded, ProblemChoice
from mccbench.cli.files.outcome import Outcome, Run, ordered_coding
from mccbench.cli.files.showing import print_networks
from mccbench.cli.files.solving import Output, hand_over, with_faults_named
from mccbench.cli.terminal import tell, warn
from mccbench.progress import showing_progress
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.errors import DoubtfulScore, InputError
from mccbench.scenarios.files.advice import AdvisedAxesError, how_to_conjugate
from mccbench.scenarios.files.load.keywords import read_per_user
from mccbench.scenarios.files.load.precoders import counted_from_0, name_of_powers, read_precoders, with_both_readings
from mccbench.scenarios.files.notes import is_unused, warning_of_empty
from mccbench.scenarios.files.results import SCORE_COLUMNS
from mccbench.scenarios.network_fields import ByUser
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import as_problem
from mccbench.solvers.core.score import FAR_HIGHER, GOOD_SHARE, MANY_RATES, POOR_SHARE, Score, forces_zeros
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solution import BatchSolution

# For each kind of `DoubtfulScore`, advice in the commands' terms, which takes the place of Python's.
_ADVICE = {
    "load": "If it is normalised, give the --power and --noise that it was made for: for unit norm at an SNR of "
    "10 dB, --power 1 --noise -10dB",
    "h_pc": "Give --model cognitive to count it",
    "parts": "Name that axis complex in --precoder-axes",
    "transposed": "For that, end the selector in --powers with .T",
    "square": "Swap user and tx in --axes; for a plain matrix, give --axes tx,user",
}


class PrecodingOptions(NamedTuple):
    """What the options say of the precoding."""

    precoders: list[str]
    axes: str | None
    coding: str | None
    order: str | None
    covariances: bool
    powers: str | None

    def check(self) -> None:
        if self.order is not None and self.coding == "linear":
            raise InputError("--order is for --coding dpc or sic: with linear coding every user hears all the others")
        if self.powers is not None and (self.precoders or self.axes is not None or self.covariances):
            raise InputError("--powers stands in place of --precoders, and has no --precoder-axes or --covariances")
        if self.coding == "":
            tell(warning_of_empty("--coding"))


class Submission(NamedTuple):
    """A precoding and the problem that it answers, with the warnings that reading them has raised."""

    loaded: Loaded
    problem: Problem
    precoding: Precoding
    caveats: list[DoubtfulScore]
    h_selector: str = ""  # picks all of h from the file, and is empty if no one selector does


def score_submission(submission: Submission, settings: Mapping[str, Any], output: Output) -> int:
    """Score the precoding, hand the results over as a solver's are, and return the exit code."""
    problem, precoding = submission.problem, submission.precoding
    with (
        output.guarded(),
        showing_progress("the optimum", len(problem)) as progress,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", DoubtfulScore)
        score = evaluate_with_progress(progress, problem, precoding, **settings)
    result = with_faults_named(_as_result(score), submission.loaded.stack)
    caveat = "; ".join(caveat.finding for caveat in submission.caveats)
    outcome = Outcome("precoders", problem, result, is_scored=True, caveat=caveat, score=score)
    exit_code = hand_over(Run([outcome], SCORE_COLUMNS, submission.loaded.origin), output, print_networks)
    raised = [*submission.caveats, *(record.message for record in caught)]
    raised += _warnings_of_square_links(problem, precoding, score)
    warn(*(_with_advice(warning, submission.h_selector) for warning in raised))  # last, where they are read
    return exit_code


def _as_result(score: Score) -> BatchSolution:
    """Give a stack's score as a solver's result, of which it has some of the fields."""
    blank = BatchSolution.unanswered(len(score.value), Status.ERROR, "")
    return replace(
        blank, **{field.name: getattr(score, field.name) for field in fields(score) if hasattr(blank, field.name)}
    )


def read_for_networks(
    files: Files, options: FileOptions, choice: ProblemChoice, stated: PrecodingOptions
) -> Submission:
    source = choice.files(files, options)
    try:
        loaded = loading.read_networks(source)
        if source.of_gains and stated.powers is None and not stated.precoders:
            stated = stated._replace(powers=name_of_powers(source))
        problem = choice.build(loaded)
        precoding = _read_precoding(problem, loaded, stated)
    except AdvisedAxesError as error:
        raise with_both_readings(error, source, stated.precoders, stated.axes) from None
    with source.opened() as first:
        if stated.axes:
            tell(*first.warnings_of_crowding(loaded.stack))
        # The conjugate of h alone would leave the protected receivers' channels under the other convention.
        return Submission(loaded, problem, precoding, [], "" if loaded.stack.protect else first.h_selector)


def read_for_channels(
    files: Files, options: FileOptions, choice: ProblemChoice, stated: PrecodingOptions, model: str, mu: float
) -> Submission:
    channels, origin = loading.read_channels(files, options)
    tell(f"The model is {model}. User 0 is the primary, and its antennas come first.")
    caveat = as_problem(channels, model, mu).caveat()
    loaded = Loaded(channels.network(model, mu), origin)
    problem = choice.build(loaded)
    caveats = [DoubtfulScore("h_pc", caveat, "")] if caveat else []
    if model == "cognitive" and is_unused(channels.notes, "h_pc"):
        finding = "the file's h_pc is not used, so the cognitive receiver's rate may be too high"
        caveats.append(DoubtfulScore("unused", finding, "Say which part it is with --h-pc"))
    return Submission(loaded, problem, _read_precoding(problem, loaded, stated), caveats)


def _read_precoding(problem: Problem, loaded: Loaded, stated: PrecodingOptions) -> Precoding:
    coding, order = stated.coding or None, None
    if stated.order is not None:
        coding = coding or ordered_coding(problem)
        if coding == "linear":
            raise InputError(f"--order is not for --problem {problem.name}, whose coding is linear")
    if stated.powers is not None:
        powers, notes = read_per_user("--powers", stated.powers, loaded.origin, loaded.stack, in_decibels=True)
        if stated.order is not None:
            users, _ = read_per_user("--order", stated.order, loaded.origin, loaded.stack, in_decibels=False)
            order = counted_from_0(users)
        sent: dict[str, Any] = {"powers": _for_every_draw(powers, problem)}
    else:
        stored = read_precoders(
            stated.precoders, loaded.stack, loaded.origin, stated.axes, stated.order, problem.sending_antennas
        )
        notes, coding, order = stored.notes, coding or stored.coding, stored.order
        sent = {"covariances" if stated.covariances else "precoders": stored.precoders}
    tell(*notes, f"the coding is {coding or 'linear'}")
    return Precoding(**sent, coding=coding or "linear", order=order)


def _for_every_draw(powers: Real, problem: Problem) -> Real:
    """Spread the powers over (draws, [tones,] users), with the same on every tone."""
    if powers.shape[-1:] not in ((), (1,), (problem.users,)):
        raise InputError(
            f"--powers must be a number or one for each of the {problem.users} users, but has {powers.size}"
        )
    table = np.broadcast_to(powers, (len(problem), problem.users))
    return np.repeat(table[:, None], problem.stack.tones, axis=1) if problem.stack.has_tones else table


def _with_advice(warning: Warning | str, h_selector: str) -> str:
    if not isinstance(warning, DoubtfulScore):
        return str(warning)
    advice = [_ADVICE[warning.kind]] if warning.kind in _ADVICE else []
    if warning.kind == "conjugate" or warning.is_conjugated:
        how = how_to_conjugate(h_selector)
        advice.append(f"Here a user hears H*W, where much code has H'*W. For the other convention, {how}")
    return ". ".join([warning.finding, *(advice or [warning.advice])])


def _warnings_of_square_links(problem: Problem, precoding: Precoding, score: Score) -> Iterator[DoubtfulScore]:
    """Try the precoding on h transposed: with as many users as antennas, no shape shows which are the columns."""
    stack, scored = problem.stack, np.isfinite(score.value)
    if set(stack.rx_antennas) != {1} or stack.users != stack.tx_antennas or stack.users == 1 or not scored.any():
        return
    if precoding.kind == "powers" or not score.share[scored].mean() < GOOD_SHARE:
        return
    if forces_zeros(problem, score.policy):
        return
    transposed = np.concatenate(stack.h, axis=-2).swapaxes(-1, -2)
    rates = {}
    for is_conjugated, links in ((False, transposed), (True, transposed.conj())):
        other = problem.on(stack.changed(h=ByUser(np.split(links, stack.users, axis=-2))))
        rates[is_conjugated] = other.sum_rate(other.achieved(precoding).policy)[scored].mean()
    is_conjugated, rate = max(rates.items(), key=lambda pair: pair[1])
    rate_as_read, count = score.sum_rate[scored].mean(), int(scored.sum()) * stack.users * stack.tones
    # Among few rates, chance alone can favour one poor reading over another.
    is_telling = count >= MANY_RATES or rate * score.share[scored].mean() > POOR_SHARE * rate_as_read
    if is_telling and rate > (FAR_HIGHER + 2 / math.sqrt(count)) * rate_as_read:
        changed = "transposed and conjugated" if is_conjugated else "transposed"
        evidence = f"a sum rate of {rate:.3g} bit against {rate_as_read:.3g}"
        finding = f"the precoders score far higher on h {changed}: {evidence}"
        yield DoubtfulScore("square", finding, "", is_conjugated)
