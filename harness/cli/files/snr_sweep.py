"""`mccbench network --snr-db`: the same networks at several powers."""

import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.cli.files.handing_over import Outcomes, exit_code, print_messages, tables_of
from mccbench.cli.files.inputs import Loaded, print_notes
from mccbench.cli.files.network_solving import choose_solvers, solve_networks
from mccbench.cli.files.network_tables import print_meaning, print_rows
from mccbench.cli.files.outcome import Outcome, solving_for
from mccbench.cli.files.posing import Question
from mccbench.cli.files.wording import number_text, quantity_of, share_text
from mccbench.cli.overwriting import refuse_replacing
from mccbench.cli.terminal import print_json
from mccbench.scenarios.decibels import from_decibels
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.save.results import NETWORK_KEYS, save_sweep, sweep_records
from mccbench.scenarios.files.save.writing import checked_target
from mccbench.scenarios.files.selecting.names import option
from mccbench.scenarios.files.text import plain
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.problem import Problem

_PLOT_SUFFIXES = (".pdf", ".png", ".svg")
_MOST_POINTS = 1000
_MOST_DB = 300


def parse_snr(text: str) -> list[float]:
    """Decibels in rising order, from a list such as "0,10,20" whose entries may be ranges such as "-10:5:30"."""
    values: list[float] = []
    for entry in re.split(r"[,\s]+", re.sub(r"(?i)\s*db|[\[\]]", "", plain(text)).strip()):
        try:
            values += _range(list(map(float, entry.split(":"))))
        except ValueError:
            raise InputError(
                f"--snr-db must list decibels, as in 0,10,20 or first:step:last, -10:5:30, but is {text!r}"
            ) from None
    return sorted(set(values))


def _range(numbers: list[float]) -> list[float]:
    if len(numbers) not in (1, 3) or not all(abs(number) <= _MOST_DB for number in numbers):
        raise ValueError
    if len(numbers) == 1:
        return numbers
    first, step, last = numbers
    if not step or not 0 < (steps := round((last - first) / step, 9)) < _MOST_POINTS or steps < 1:
        raise ValueError
    return [round(first + place * step, 9) for place in range(int(steps) + 1)]


def check_options(options: Mapping[str, Any], is_sweep: bool, plot: Path | None) -> None:
    if plot is not None:
        if not is_sweep:
            raise InputError("--plot draws the mean against the SNR, so it needs --snr-db, as in --snr-db 0,10,20")
        checked_target(plot, _PLOT_SUFFIXES)
    if is_sweep and options["power"] is not None:
        raise InputError("--snr-db sets the power, so leave out --power")


def at_snr(stack: NetworkStack, snr_db: float, of_each: bool) -> NetworkStack:
    """With the limits on power scaled alike, until the total is so far above user 0's noise.

    `of_each` takes the mean over the transmitters instead, as power control does.
    """
    budgets = np.full((len(stack), len(stack.transmitters)), np.inf) if stack.power is None else stack.power
    if stack.antenna_power is not None:
        starts = np.cumsum([0, *stack.transmitters[:-1]])
        budgets = np.minimum(budgets, np.add.reduceat(stack.antenna_power, starts, axis=1))
    total = budgets.mean(axis=1) if of_each else budgets.sum(axis=1)
    if stack.total_power is not None:
        total = np.minimum(total, stack.total_power)
    if (total == 0).any():
        raise InputError("--snr-db scales the limits on power, but they allow none")
    if np.isinf(total).any():
        raise InputError("--snr-db scales the limits on power, but they leave the total unlimited")
    return stack.with_powers_times(stack.noise[:, 0] * from_decibels(np.array(snr_db), "db") / total)


def sweep_and_print(
    loaded: Loaded,
    question: Question,
    snrs_db: Sequence[float],
    of_each: bool,
    solvers: Sequence[str],
    settings: Mapping[str, Any],
    as_json: bool,
    out: Path | None,
    plot: Path | None,
) -> int:
    """Returns the exit code."""
    keywords = question.keywords(loaded)
    if (shared := loaded.stack.total_power) is not None and np.isfinite(shared).any():
        of_each = False  # pairs that share a budget have no power of their own
    plot = plot and plot.with_suffix(plot.suffix.lower())
    problems = {snr: question.about(at_snr(loaded.stack, snr, of_each), keywords) for snr in snrs_db}
    first = problems[snrs_db[0]]
    if question.has_own_limits(loaded.stack, keywords):
        fixing = " and ".join(option(parameter.key) for parameter in question.given)
        raise InputError(f"--snr-db sets the power, so leave out {fixing}")
    power = "each transmitter's power" if of_each else "the total transmit power"
    print_notes([f"the SNR is {power} over user 0's noise; the limits on power keep their proportions"])
    sweep: dict[float, Outcomes] = {}
    with solving_for(out):
        chosen = choose_solvers(first, solvers, settings)
        _refuse_replacing(out, plot)
        for snr, problem in problems.items():
            outcomes = sweep[snr] = {}
            for name, (solver, options) in chosen.items():
                outcomes[name] = solve_networks(problem, solver, options, f"{name} at {snr:g} dB", as_json or bool(out))
                outcomes[name].arrays.pop("precoders", None)
    _hand_over(first, sweep, loaded, as_json, out, plot)
    return exit_code(outcome for outcomes in sweep.values() for outcome in outcomes.values())


def _refuse_replacing(out: Path | None, plot: Path | None) -> None:
    refuse_replacing([out])
    refuse_replacing([plot], "Choose another --plot")


def _hand_over(
    problem: Problem,
    sweep: Mapping[float, Outcomes],
    loaded: Loaded,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
) -> None:
    tables = {snr: tables_of(outcomes, loaded.origin) for snr, outcomes in sweep.items()}
    try:
        _refuse_replacing(out, plot)  # a user's solver may have read them as it ran
        if out:
            save_sweep(out, tables, NETWORK_KEYS)
            print(f"Wrote {out}", file=sys.stderr)
    finally:  # a full disk loses no result
        if as_json:
            print_json(sweep_records(tables, NETWORK_KEYS))
        else:
            _print_means(problem, sweep)
    for place, (snr, outcomes) in enumerate(sweep.items()):
        for name, outcome in outcomes.items():
            if outcome.refused and place == 0:
                print_messages(name, outcome, NETWORK_KEYS.draw, loaded.origin)
            elif not outcome.refused and (outcome.failed.any() or place == len(sweep) - 1):
                print_messages(f"{name} at {snr:g} dB", outcome, NETWORK_KEYS.draw, loaded.origin)
    if plot:
        from mccbench.cli.files.snr_figure import save_figure  # Matplotlib is slow to import

        print(f"Wrote {plot}" if save_figure(problem, sweep, plot) else "There is nothing to plot.", file=sys.stderr)


def _print_means(problem: Problem, sweep: Mapping[float, Outcomes]) -> None:
    rows = [
        {"SNR (dB)": f"{snr:g}", "solver": name} | _means(problem, outcome)
        for snr, outcomes in sweep.items()
        for name, outcome in outcomes.items()
        if not outcome.refused
    ]
    if not rows:
        return
    print_rows(rows, ("solver",))
    print()
    if problem.has_targets:
        print("Each mean is over the draws whose targets are met, so the draws differ from row to row.")
    elif len(problem) > 1:
        print(f"Each row has the means over those of the {len(problem):,} draws that have a value.")
    print_meaning(problem)


def _means(problem: Problem, outcome: Outcome) -> dict[str, str]:
    value = outcome.mean("value")
    counts = {
        "infeasible": outcome.count(Status.INFEASIBLE),
        "only bounded": 0 if outcome.is_scored else outcome.count(Status.FEASIBLE),
        "failed": int(outcome.failed.sum()),
    }
    return {
        quantity_of(problem): number_text(value, value),
        problem.bound_name(): number_text(outcome.mean("bound"), value),
        "share": share_text(outcome.mean("share")),
        "draws": f"{outcome.counted.sum():,}",
    } | {title: f"{count:,}" if count else "" for title, count in counts.items()}
