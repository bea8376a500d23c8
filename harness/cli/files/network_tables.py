"""Results for networks as the terminal shows them."""

from collections.abc import Container, Sequence

import numpy as np

from mccbench.cli.files.handing_over import DRAWS_LISTED, Outcomes
from mccbench.cli.files.outcome import ordered_coding
from mccbench.cli.files.wording import number_text, quantity_of, share_text, summary
from mccbench.cli.terminal import print_columns
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import DEFAULT_PROBLEM

_DETAILS_LISTED = 32
_ORDERS = {"dpc": "Encoding order", "sic": "Decoding order"}


def print_results(problem: Problem, outcomes: Outcomes) -> None:
    count, quantity = len(problem), quantity_of(problem)
    rows = []
    for draw in range(min(count, DRAWS_LISTED)):
        for name, outcome in outcomes.items():
            value, bound, share, load = (outcome.arrays[key][draw] for key in ("value", "bound", "share", "load"))
            rows.append(
                {
                    "network": str(draw) if count > 1 else "",
                    "solver": name,
                    quantity: number_text(value, value),
                    problem.bound_name(): number_text(bound, value),
                    "share": share_text(share),
                    "load": share_text(load),
                    "iterations": str(outcome.arrays["iterations"][draw]) if "iterations" in outcome.arrays else "",
                    "status": str(outcome.status[draw]),
                }
            )
    is_fully_loaded = all(row["load"] in ("-", share_text(1)) for row in rows)
    print_rows([row | {"load": ""} for row in rows] if is_fully_loaded else rows, ("network", "solver", "status"))
    if count > DRAWS_LISTED:
        print(f"... and {count - DRAWS_LISTED:,} more networks; --out or --json gives all")
    print()
    for name, outcome in outcomes.items():
        if count > 1 and not outcome.refused:
            print(f"{name}: {summary(outcome, quantity, 'network')}")
    answered = {name: outcome for name, outcome in outcomes.items() if np.isfinite(outcome.arrays["value"][0])}
    if count == 1 and answered:
        _print_users(problem, answered)
        _print_prices(problem, answered)
    print_meaning(problem)


def print_rows(rows: Sequence[dict[str, str]], texts: Container[str]) -> None:
    """The columns that are not empty. Those that are not `texts` hold numbers."""
    titles = [title for title in rows[0] if any(row[title] for row in rows)]
    lines = [titles, *([row[title] for title in titles] for row in rows)]
    print_columns(lines, [place for place, title in enumerate(titles) if title not in texts])


def print_meaning(problem: Problem) -> None:
    stack = problem.stack
    print(f"Rates are in bit per channel use{', as means over the tones' if stack.tones > 1 else ''}.")
    if problem.name != DEFAULT_PROBLEM:
        better = f"{'higher' if problem.more_is_better else 'lower'} {quantity_of(problem)}"
        print(f"Problem: {problem.title}. The {problem.bound_name()} is proved: no answer to it has a {better}.")
    elif stack.nesting_fault:
        print("The upper bound is a relaxed one: no scheme achieves more, but the capacity may be lower.")
    elif len({senders for senders in stack.senders if senders}) <= 1:
        print("The upper bound is on the capacity: no scheme achieves more.")
    else:
        print("The upper bound is on the best dirty-paper rate: no linear precoder achieves more.")


def _print_users(problem: Problem, outcomes: Outcomes) -> None:
    columns = {"user": [str(user) for user in range(problem.users)]}
    if problem.is_sum_rate:
        columns["weight"] = [f"{weight:g}" for weight in problem.stack.weights]
    for title, key in (("rate", "rates"), ("power", "powers")):
        for name, outcome in outcomes.items():
            own = outcome.arrays[key][0]
            columns[f"{title} ({name})" if len(outcomes) > 1 else title] = [number_text(one, own.sum()) for one in own]
    _print_some([list(columns), *map(list, zip(*columns.values(), strict=True))], "users")
    by_order: dict[str, list[str]] = {}
    for name, outcome in outcomes.items():
        if problem.users > 1 and np.isfinite(order := outcome.arrays["order"][0]).all():
            by_order.setdefault(", ".join(f"{user:.0f}" for user in order), []).append(name)
    for listed, names in by_order.items():
        whose = f" ({', '.join(names)})" if len(outcomes) > 1 else ""
        print(f"{_ORDERS[ordered_coding(problem)]}{whose}: {listed}")


def _print_prices(problem: Problem, outcomes: Outcomes) -> None:
    for outcome in outcomes.values():
        if "prices" in outcome.arrays and not outcome.failed[0] and np.isfinite(outcome.arrays["prices"][0]).any():
            rows = zip(problem.limit_names, problem.limits[0], outcome.arrays["prices"][0], strict=True)
            lines = [[name, f"{limit:.6g}", f"{price:.6g}"] for name, limit, price in rows]
            gain = "bit" if problem.unit == "bit" else problem.quantity
            print()
            _print_some([["limit", "value", f"price ({gain} per unit)"], *lines], "limits")
            break
    print()


def _print_some(lines: list[list[str]], noun: str) -> None:
    print_columns(lines[: _DETAILS_LISTED + 1], range(1, len(lines[0])))
    if (more := len(lines) - 1 - _DETAILS_LISTED) > 0:
        print(f"... and {more:,} more {noun}; --json gives all")
