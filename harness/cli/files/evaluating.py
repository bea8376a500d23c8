"""`mccbench evaluate`."""

from functools import partial
from pathlib import Path

from mccbench.cli.files.inputs import print_notes
from mccbench.cli.files.network_solving import policy_arrays
from mccbench.cli.files.network_tables import print_results
from mccbench.cli.files.outcome import Solved, hand_over, solving_for
from mccbench.cli.files.waiting import showing_progress
from mccbench.evaluating import evaluate
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import load_precoders
from mccbench.scenarios.files.save.results import NETWORK_KEYS
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.scoring.precoding import Precoding


def read_precoding(
    stack: NetworkStack,
    file: str | None,
    selector: str | None,
    axes: str | None,
    coding: str | None,
    order: str | None,
    covariances: bool,
) -> Precoding:
    if order is not None and coding == "linear":
        raise InputError("--order is for --coding dpc: with linear coding every user hears all the others")
    stored = load_precoders(selector, stack, axes, file, order=order)
    coding = coding or ("dpc" if order is not None else stored.coding) or "linear"
    print_notes([*stored.notes, f"the coding is {coding}"])
    if covariances:
        return Precoding(covariances=stored.precoders, coding=coding, order=stored.order)
    return Precoding(stored.precoders, coding=coding, order=stored.order)


def score_and_print(
    stack: NetworkStack, precoding: Precoding, tol: float | None, as_json: bool, out: Path | None
) -> int:
    """Returns the exit code."""
    with solving_for(out), showing_progress("the optimum", len(stack)) as progress:
        score = evaluate(stack, precoding, tol=tol)
        progress(len(stack))
    arrays = {name: getattr(score, name) for name in ("sum_rate", "upper_bound", "share", "feasible", "status")}
    messages = {draw: message for draw, message in enumerate(score.message) if message}
    solved = {"precoders": Solved(arrays | policy_arrays(score.policy), messages)}
    return hand_over(solved, NETWORK_KEYS, as_json, out, partial(print_results, stack, solved))
