"""Results for networks as the terminal shows them."""

from collections.abc import Mapping

import numpy as np

from mccbench.cli.files.outcome import DRAWS_LISTED, Solved, rate_text
from mccbench.cli.terminal import print_columns
from mccbench.scenarios.network import NetworkStack

_DETAILS_LISTED = 32


def print_results(stack: NetworkStack, solved: Mapping[str, Solved]) -> None:
    count = len(stack)
    rate = "sum rate" if (stack.weights == 1).all() else "weighted rate"
    lines = [["network", "solver", rate, "upper bound", "share", "iterations", "status"]]
    for draw in range(min(count, DRAWS_LISTED)):
        for name, each in solved.items():
            lower, upper, share = (each.arrays[key][draw] for key in ("sum_rate", "upper_bound", "share"))
            numbers = [rate_text(lower, lower), rate_text(upper, lower), "-" if np.isnan(share) else f"{share:.2%}"]
            iterations = str(each.arrays["iterations"][draw]) if "iterations" in each.arrays else ""
            lines.append([str(draw), name, *numbers, iterations, str(each.arrays["status"][draw])])
    shown = [k for k in range(int(count == 1), 7) if any(line[k] for line in lines[1:])]
    print_columns([[line[k] for k in shown] for line in lines], [shown.index(k) for k in shown if 2 <= k <= 5])
    if count > DRAWS_LISTED:
        print(f"... and {count - DRAWS_LISTED:,} more networks; --out or --json gives all")
    print()
    for name, each in solved.items():
        if count > 1 and not each.refused:
            print(f"{name}: {each.summary(rate, 'network')}")
    answered = {name: each for name, each in solved.items() if np.isfinite(each.arrays["sum_rate"][0])}
    if count == 1 and answered:
        _print_users(stack, answered)
        _print_prices(stack, answered)
    print("Rates are in bit per channel use" + ", as means over the tones" * (stack.tones > 1) + ".")
    if len({senders for senders in stack.senders if senders}) <= 1:
        print("The upper bound is on the capacity: no scheme achieves more.")
    else:
        print("The upper bound is on the best dirty-paper rate: no linear precoder achieves more.")


def _print_users(stack: NetworkStack, solved: Mapping[str, Solved]) -> None:
    lines = [["user", "weight", *(f"rate ({name})" if len(solved) > 1 else "rate" for name in solved)]]
    for user, weight in enumerate(stack.weights):
        rates = [rate_text(each.arrays["rates"][0, user], each.arrays["sum_rate"][0]) for each in solved.values()]
        lines.append([str(user), f"{weight:g}", *rates])
    _print_some(lines, "users")
    by_order: dict[str, list[str]] = {}
    for name, each in solved.items():
        if stack.users > 1 and np.isfinite(order := each.arrays["order"][0]).all():
            by_order.setdefault(", ".join(f"{user:.0f}" for user in order), []).append(name)
    for listed, names in by_order.items():
        print(f"Encoding order ({', '.join(names)}): {listed}" if len(solved) > 1 else f"Encoding order: {listed}")


def _print_prices(stack: NetworkStack, solved: Mapping[str, Solved]) -> None:
    for each in solved.values():
        if "prices" in each.arrays and not each.failed[0] and np.isfinite(each.arrays["prices"][0]).any():
            rows = zip(stack.limit_names, stack.limits[0], each.arrays["prices"][0], strict=True)
            lines = [[name, f"{limit:.6g}", f"{price:.6g}"] for name, limit, price in rows]
            print()
            _print_some([["limit", "value", "price (bit per unit)"], *lines], "limits")
            break
    print()


def _print_some(lines: list[list[str]], noun: str) -> None:
    print_columns(lines[: _DETAILS_LISTED + 1], range(1, len(lines[0])))
    if (more := len(lines) - 1 - _DETAILS_LISTED) > 0:
        print(f"... and {more:,} more {noun}; --out or --json gives all")
