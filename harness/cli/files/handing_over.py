"""Writing and printing the results, saying what failed, and choosing the exit code."""

import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.cli.files.outcome import Outcome
from mccbench.cli.overwriting import refuse_replacing
from mccbench.cli.terminal import print_json
from mccbench.scenarios.files import result_records, save_results
from mccbench.scenarios.files.load.several import Origin
from mccbench.scenarios.files.save.results import Keys, Tables
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.registry import DEFAULT_PROBLEM

DRAWS_LISTED = 10
_REMARKS_LISTED = 3

Outcomes = Mapping[str, Outcome]


def hand_over(
    outcomes: Outcomes,
    origin: Origin | None,
    keys: Keys,
    as_json: bool,
    out: Path | None,
    print_table: Callable[[], None],
) -> int:
    """Returns the exit code."""
    tables = tables_of(outcomes, origin)
    try:
        if out:
            refuse_replacing([out])  # a user's solver may have read it as it ran
            save_results(out, tables, keys)
            print(f"Wrote {out}", file=sys.stderr)
    finally:  # a full disk loses no result
        if as_json:
            print_json(_with_traces(result_records(tables, keys), outcomes, keys))
        else:
            print_table()
    for name, outcome in outcomes.items():
        print_messages(name, outcome, keys.draw, origin)
    return exit_code(outcomes.values())


def tables_of(outcomes: Outcomes, origin: Origin | None) -> Tables:
    """With each draw's file where there are several, and the problem where it was chosen."""
    tables = {}
    for name, outcome in outcomes.items():
        table = dict(outcome.arrays)
        if outcome.problem.name != DEFAULT_PROBLEM:
            table["problem"] = np.full(len(outcome.status), outcome.problem.name)
        if origin and len(origin.paths) > 1:
            table["file"] = np.repeat(origin.names, origin.draws)
        table["message"] = table.pop("message")  # last
        if outcome.caveat:
            table["message"] = np.array(["; ".join(filter(None, [own, outcome.caveat])) for own in table["message"]])
        tables[name] = table
    return tables


def exit_code(outcomes: Iterable[Outcome]) -> int:
    attempted = [outcome for outcome in outcomes if not outcome.refused]
    return 0 if attempted and not any(outcome.failed.any() for outcome in attempted) else 1


def print_messages(name: str, outcome: Outcome, noun: str, origin: Origin | None) -> None:
    """On stderr: a refusal once, the first failures, and the first different remarks on the other draws."""
    status, messages = outcome.status, outcome.arrays["message"]
    if outcome.refused:
        print(f"{name}: {Status.UNSUPPORTED}: {messages[status == Status.UNSUPPORTED][0]}", file=sys.stderr)
        return
    files = np.repeat(origin.names, origin.draws) if origin and len(origin.paths) > 1 else None
    remarks: dict[str, int] = {}
    for draw in np.flatnonzero(~outcome.failed & (messages != "")).tolist():
        remarks.setdefault(messages[draw], draw)
    for draws, most in ((np.flatnonzero(outcome.failed), DRAWS_LISTED), (list(remarks.values()), _REMARKS_LISTED)):
        for draw in draws[:most]:
            where = f"{noun} {draw}" if files is None else f"{noun} {draw} ({files[draw]})"
            is_general = len(status) == 1 or (not outcome.failed[draw] and (messages == messages[draw]).all())
            print(f"{'' if is_general else where + ', '}{name}: {status[draw]}: {messages[draw]}", file=sys.stderr)
        if len(draws) > most:
            print(f"{name}: and {len(draws) - most:,} more; --out or --json gives all", file=sys.stderr)


def _with_traces(records: list[dict[str, Any]], outcomes: Outcomes, keys: Keys) -> list[dict[str, Any]]:
    for record in records:
        if traces := outcomes[record[keys.group]].traces:
            record["trace"] = [step._asdict() for step in traces[record[keys.draw]]]
    return records
