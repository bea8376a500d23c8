"""`mccbench evaluate`."""

import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mccbench.cli.files import inputs
from mccbench.cli.files.conventions import advised, doubts_of_square_links, with_own_conjugate
from mccbench.cli.files.handing_over import hand_over
from mccbench.cli.files.inputs import Files, Loaded, print_notes
from mccbench.cli.files.network_tables import print_results
from mccbench.cli.files.outcome import NUMBERS, Outcome, naming_faults, ordered_coding, policy_arrays, solving_for
from mccbench.cli.files.posing import Question
from mccbench.cli.files.waiting import showing_progress
from mccbench.cli.terminal import warn
from mccbench.evaluating import evaluate
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.errors import DoubtfulScore, InputError
from mccbench.scenarios.files.doubts import doubt_of_empty
from mccbench.scenarios.files.load.beside import name_of_powers, read_per_user, read_precoders, with_both_readings
from mccbench.scenarios.files.load.channels import WITHOUT_H_PC
from mccbench.scenarios.files.load.networks import NetworkFiles
from mccbench.scenarios.files.load.precoders import counted_from_0
from mccbench.scenarios.files.save.results import SCORE_KEYS
from mccbench.scenarios.files.selecting.advice import UnsettledAxes
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import as_problem
from mccbench.solvers.core.scoring.precoding import Precoding


class Stated(NamedTuple):
    """What the options say of the precoding."""

    precoders: list[str]
    axes: str | None
    coding: str | None
    order: str | None
    covariances: bool
    powers: str | None


class _Subject(NamedTuple):
    """What is scored, and the doubts that its reading has raised already."""

    loaded: Loaded
    problem: Problem
    precoding: Precoding
    doubts: list[DoubtfulScore]
    h_selector: str = ""


def score_and_print(
    files: Files,
    options: Mapping[str, Any],
    question: Question,
    stated: Stated,
    model: str | None,
    mu: float,
    settings: Mapping[str, Any],
    as_json: bool,
    out: Path | None,
) -> int:
    """Returns the exit code."""
    _check(stated)
    if inputs.means_networks(files, options, usually=True):
        inputs.refuse_channel_settings(model, mu)
        subject = _of_networks(inputs.network_files(files, options, question.purpose()), question, stated)
    else:
        subject = _of_channels(files, options, question, stated, inputs.models(model)[0], mu)
    problem = subject.problem
    with (
        solving_for(out),
        showing_progress("the optimum", len(problem)) as progress,
        warnings.catch_warnings(record=True) as heard,
    ):
        warnings.simplefilter("always", DoubtfulScore)
        score = evaluate(problem, subject.precoding, **settings)
        progress(len(problem))
    arrays = {name: getattr(score, name) for name in (*NUMBERS, "feasible") if name != "iterations"}
    arrays |= policy_arrays(problem, score.policy) | {"message": naming_faults(score.message, problem.stack)}
    caveat = "; ".join(doubt.finding for doubt in subject.doubts)
    outcomes = {"precoders": Outcome(problem, arrays, is_scored=True, caveat=caveat)}
    table = partial(print_results, problem, outcomes)
    code = hand_over(outcomes, subject.loaded.origin, SCORE_KEYS, as_json, out, table)
    doubts = [
        *subject.doubts,
        *(one.message for one in heard),
        *doubts_of_square_links(problem, subject.precoding, score),
    ]
    warn(advised(doubt, subject.h_selector) for doubt in doubts)  # last, where they are read
    return code


def _check(stated: Stated) -> None:
    if stated.order is not None and stated.coding == "linear":
        raise InputError("--order is for --coding dpc or sic: with linear coding every user hears all the others")
    if stated.powers is not None and (stated.precoders or stated.axes is not None or stated.covariances):
        raise InputError("--powers stands in place of --precoders, and has no --precoder-axes or --covariances")
    if stated.coding == "":
        print_notes([doubt_of_empty("--coding")])


def _of_networks(files: NetworkFiles, question: Question, stated: Stated) -> _Subject:
    try:
        loaded = inputs.read_networks(files)
        if files.of_gains and stated.powers is None and not stated.precoders:
            stated = stated._replace(powers=name_of_powers(files))
        problem = question.posed(loaded)
        precoding = _read_precoding(problem, loaded, stated)
    except UnsettledAxes as error:
        advice = str(with_both_readings(error, files, stated.precoders, stated.axes))
        with files.opened() as first:
            is_protected = first.options.get("protect") is not None
            raise InputError(with_own_conjugate(advice, "" if is_protected else first.h_selector)) from None
    with files.opened() as first:
        print_notes(first.doubts_of_crowding(loaded.stack) if stated.axes else [])
        # The conjugate of h alone would leave the protected receivers' channels under the other convention.
        return _Subject(loaded, problem, precoding, [], "" if loaded.stack.protect else first.h_selector)


def _of_channels(
    files: Files, options: Mapping[str, Any], question: Question, stated: Stated, model: str, mu: float
) -> _Subject:
    channels, origin = inputs.read_channels(files, options)
    print_notes([f"The model is {model}. User 0 is the primary, and its antennas come first."])
    caveat = as_problem(channels, model, mu).caveat()
    loaded = Loaded(channels.network(model, mu), origin)
    problem = question.posed(loaded)
    doubts = [DoubtfulScore("h_pc", caveat, "")] if caveat else []
    if model == "cognitive" and any(WITHOUT_H_PC in note for note in channels.notes):
        finding = "the file's h_pc is not used, so the cognitive receiver's rate may be too high"
        doubts.append(DoubtfulScore("unused", finding, "Say which part it is with --h-pc"))
    return _Subject(loaded, problem, _read_precoding(problem, loaded, stated), doubts)


def _read_precoding(problem: Problem, loaded: Loaded, stated: Stated) -> Precoding:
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
    print_notes([*notes, f"the coding is {coding or 'linear'}"])
    return Precoding(**sent, coding=coding or "linear", order=order)


def _for_every_draw(powers: Real, problem: Problem) -> Real:
    """(draws, [tones,] users): the same on every tone."""
    if powers.shape[-1:] not in ((), (1,), (problem.users,)):
        raise InputError(
            f"--powers must be a number or one for each of the {problem.users} users, but has {powers.size}"
        )
    table = np.broadcast_to(powers, (len(problem), problem.users))
    return np.repeat(table[:, None], problem.stack.tones, axis=1) if problem.stack.has_tones else table
