"""What `solve`, `network` and `evaluate` share: solving draw by draw, and handing over the results."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.api import solve
from mccbench.cli.files.waiting import showing_progress
from mccbench.cli.terminal import print_json
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.files import check_result_path, fault_of, result_records, save_results
from mccbench.scenarios.files.save.results import Keys
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import SolverFunction, Status
from mccbench.solvers.core.solution import Solution, describe_gap

DRAWS_LISTED = 10
Stack = ChannelStack | NetworkStack


@dataclass(frozen=True)
class Solved:
    """One model's or solver's results: arrays with the draws first, and what is to be said about single draws."""

    arrays: dict[str, Any]
    messages: dict[int, str]
    singles: list[Solution] = field(default_factory=list)

    @property
    def status(self) -> NDArray[np.str_]:
        return np.asarray(self.arrays["status"], str)

    @property
    def refused(self) -> bool:
        return Status.UNSUPPORTED in self.status and bool(
            np.isin(self.status, [Status.UNSUPPORTED, Status.ERROR]).all()
        )

    @property
    def failed(self) -> NDArray[np.bool_]:
        return ~np.isin(self.status, [Status.OPTIMAL, Status.FEASIBLE])

    def summary(self, rate: str, noun: str) -> str:
        """The mean over the draws that have a rate."""
        rates, count = self.arrays["sum_rate"], len(self.status)
        rated = np.isfinite(rates)
        if not rated.any():
            return f"none of the {count:,} {noun}s has a rate"
        text = f"mean {rate} {rates[rated].mean():.9g} bit" + f" over {rated.sum():,} {noun}s" * (not rated.all())
        if Status.FEASIBLE in self.status or "feasible" in self.arrays:
            share = shares(rates, self.arrays["upper_bound"])[rated].mean()
            return f"{text}, {share:.2%} of the optimum; {(~self.failed).sum():,} of {count:,} {noun}s feasible"
        return f"{text}; {(~self.failed).sum():,} of {count:,} {noun}s certified"


def shares(sum_rate: NDArray[Any], upper_bound: NDArray[Any]) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        return np.where(sum_rate == upper_bound, 1.0, sum_rate / upper_bound)


@contextlib.contextmanager
def solving_for(out: Path | None) -> Iterator[None]:
    """Refuses a bad `out` before any work, and keeps what a solver prints away from the results."""
    if out:
        check_result_path(out)
    with contextlib.redirect_stdout(sys.stderr):
        yield


def solve_each(stack: Stack, solver: str | SolverFunction, settings: Mapping[str, Any], label: str) -> Solved:
    singles = []
    with showing_progress(label, len(stack)) as progress:
        for draw, finite in enumerate(stack.finite()):
            problem: Any = stack[draw] if finite else None
            singles.append(
                solve(problem, solver, **settings) if finite else Solution(Status.ERROR, message=fault_of(stack, draw))
            )
            progress(draw + 1)
    return from_singles(singles)


def from_singles(singles: list[Solution]) -> Solved:
    names = ("sum_rate", "upper_bound", "status", "iterations")
    arrays = {name: np.array([getattr(one, name) for one in singles]) for name in names}
    return Solved(arrays, {draw: one.message for draw, one in enumerate(singles) if one.message}, singles)


def from_batch(stack: Stack, many: Any, tol: float) -> Solved:
    solved = Solved({name: getattr(many, name) for name in ("sum_rate", "upper_bound", "status", "iterations")}, {})
    for draw in np.flatnonzero(solved.failed).tolist():
        if np.isfinite(many.sum_rate[draw]):
            solved.messages[draw] = describe_gap(many.sum_rate[draw], many.upper_bound[draw], tol)
        else:
            solved.messages[draw] = fault_of(stack, draw) or "the solver found no answer"
    return solved


def hand_over(
    solved: Mapping[str, Solved],
    keys: Keys,
    as_json: bool,
    out: Path | None,
    print_table: Callable[[], None],
    with_trace: bool = False,
) -> int:
    """Write and print the results, and say what failed. Returns the exit code."""
    tables = {name: each.arrays | {"message": _all_messages(each)} for name, each in solved.items()}
    try:
        if out:
            save_results(out, tables, keys)
            print(f"Wrote {out}", file=sys.stderr)
    finally:  # a full disk loses no result
        if as_json:
            records = result_records(tables, keys)
            for record in records if with_trace else ():
                if singles := solved[record[keys.group]].singles:
                    record["trace"] = [step._asdict() for step in singles[record[keys.draw]].trace]
            print_json(records)
        else:
            print_table()
    for name, each in solved.items():
        _print_failures(name, each, keys.draw)
    attempted = [each for each in solved.values() if not each.refused]
    return 0 if attempted and not any(each.failed.any() for each in attempted) else 1


def _all_messages(solved: Solved) -> NDArray[np.object_]:
    messages = np.full(len(solved.status), "", object)
    messages[list(solved.messages)] = list(solved.messages.values())
    return messages


def _print_failures(name: str, solved: Solved, noun: str) -> None:
    status = solved.status
    draws = np.flatnonzero(status == Status.UNSUPPORTED)[:1] if solved.refused else np.flatnonzero(solved.failed)
    for draw in draws[:DRAWS_LISTED].tolist():
        where = f"{noun} {draw}, " if len(status) > 1 and not solved.refused else ""
        print(f"{where}{name}: {status[draw]}: {solved.messages.get(draw, '')}", file=sys.stderr)
    if len(draws) > DRAWS_LISTED:
        print(f"{name}: and {len(draws) - DRAWS_LISTED:,} more; --out or --json gives all", file=sys.stderr)


def rate_text(value: float, scale: float) -> str:
    """Six decimals, or more where the sum rate is so small that they would hide certified digits."""
    if np.isnan(value):
        return "-"
    return f"{value:.{6 - int(np.log10(scale)) if 0 < scale < 0.1 else 6}f}"
