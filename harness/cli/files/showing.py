"""The file commands' results as the terminal shows them: tables on stdout, and what failed on stderr."""

from collections.abc import Callable, Container, Sequence

import numpy as np

from mccbench.cli.files.outcome import Outcome, Run, ordered_coding
from mccbench.cli.terminal import print_columns, tell
from mccbench.scenarios import wording
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import DEFAULT_PROBLEM, channel_problem
from mccbench.solvers.core.solution import Iterate

_DRAWS_LISTED = 10
_DETAILS_LISTED = 32  # users, or limits
_REMARKS_LISTED = 3
_SMALL, _LARGE = 1e-12, 1e9  # beyond these, a number has an exponent
_ORDERS = {"dpc": "Encoding order", "sic": "Decoding order"}

Row = dict[str, str]  # each cell under its column's title


def print_channels(run: Run, mu: float) -> None:
    """Print the table of `solve`, and under it each model's mean and traces."""
    rate = "sum rate" if mu == 1 else f"{mu:g}*R_p + R_c"

    def cells(outcome: Outcome, draw: int) -> Row:
        result, (rate_p, rate_c) = outcome.result, outcome.policy.rates[draw]
        rates = {rate: result.sum_rate[draw], "upper bound": result.upper_bound[draw], "R_p": rate_p, "R_c": rate_c}
        return {title: _number(value, result.sum_rate[draw]) for title, value in rates.items()} | {
            "alpha": "-" if np.isnan(result.alpha[draw]) else f"{result.alpha[draw]:.5g}",
            "iterations": str(result.iterations[draw]),
        }

    _print_draws(run, _rows_of_draws(run, cells), rate)
    print("Rates are in bit per channel use.")
    for outcome in run.outcomes:
        print(f"{outcome.name}: {channel_problem().models[outcome.name].meaning}")


def print_networks(run: Run) -> None:
    """Print the table of `network` or `evaluate`. A single network also gets its users and its prices."""
    problem, quantity = run.problem, quantity_of(run.problem)

    def cells(outcome: Outcome, draw: int) -> Row:
        result = outcome.result
        cells = _value_cells(problem, result.value[draw], result.bound[draw], result.share[draw])
        if score := outcome.score_with_open_gaps:
            best = {
                "best known": _number(score.best[draw], score.best[draw]),
                "of it": _percent(score.share_of_best[draw]),
            }
            cells = {quantity: cells[quantity]} | best | cells
        return cells | {
            "load": _percent(result.load[draw]),
            "iterations": str(result.iterations[draw]) if "iterations" in run.columns.names else "",
        }

    rows = _rows_of_draws(run, cells)
    is_fully_loaded = all(row["load"] in ("-", _percent(1)) for row in rows)
    _print_draws(run, [row | {"load": ""} for row in rows] if is_fully_loaded else rows, quantity)
    answered = [outcome for outcome in run.outcomes if np.isfinite(outcome.result.value[0])]
    if len(problem) == 1 and answered:
        _print_users(problem, answered)
        _print_prices(problem, answered)
    _print_meaning(problem)


def print_means(run: Run) -> None:
    """Print the table of a sweep, with a row of means for each SNR and solver."""
    problem, rows = run.problem, []
    for outcome in run.attempted:
        result = outcome.result
        counts = {
            "infeasible": outcome.count(Status.INFEASIBLE),
            "only bounded": outcome.open_gaps,
            "failed": int(outcome.failed.sum()),
        }
        rows.append(
            {"SNR (dB)": f"{outcome.snr_db:g}", "solver": outcome.name}
            | _value_cells(problem, *map(outcome.mean, (result.value, result.bound, result.share)))
            | {"draws": f"{outcome.counted.sum():,}"}
            | {title: f"{count:,}" if count else "" for title, count in counts.items()}
        )
    if not rows:
        return
    _print_rows(rows, ("solver",))
    print()
    if problem.has_targets:
        print("Each mean is over the draws whose targets are met, so the draws differ from row to row.")
    elif len(problem) > 1:
        print(f"Each row has the means over those of the {len(problem):,} draws that have a value.")
    _print_meaning(problem)


def print_messages(run: Run) -> None:
    """Say on stderr what was refused and what failed. In a sweep, what would repeat at each SNR is said once."""
    lowest, highest = run.outcomes[0].snr_db, run.outcomes[-1].snr_db
    for outcome in run.outcomes:
        status, messages = outcome.result.status, outcome.result.message
        if outcome.refused:
            if outcome.snr_db == lowest:
                tell(f"{outcome.name}: {Status.UNSUPPORTED}: {messages[status == Status.UNSUPPORTED][0]}")
        elif outcome.failed.any() or outcome.snr_db == highest:
            first_with: dict[str, int] = {}  # each remark on an answered draw
            for draw in np.flatnonzero(~outcome.failed & (messages != "")).tolist():
                first_with.setdefault(messages[draw], draw)
            _print_messages_of(run, outcome, np.flatnonzero(outcome.failed).tolist(), _DRAWS_LISTED)
            _print_messages_of(run, outcome, list(first_with.values()), _REMARKS_LISTED)


def _print_messages_of(run: Run, outcome: Outcome, draws: Sequence[int], most: int) -> None:
    label, files = label_of(outcome.name, outcome.snr_db), run.files
    status, messages = outcome.result.status, outcome.result.message
    for draw in draws[:most]:
        where = f"{run.columns.draw} {draw}" + ("" if files is None else f" ({files[draw]})")
        is_general = len(status) == 1 or (not outcome.failed[draw] and (messages == messages[draw]).all())
        tell(f"{'' if is_general else where + ', '}{label}: {status[draw]}: {messages[draw]}")
    if len(draws) > most:
        tell(f"{label}: and {len(draws) - most:,} more; --out or --json gives all")


def label_of(name: str, snr_db: float | None) -> str:
    return name if snr_db is None else f"{name} at {snr_db:g} dB"


def quantity_of(problem: Problem) -> str:
    is_weighted = problem.is_sum_rate and (problem.stack.weights != 1).any()
    return "weighted rate" if is_weighted else problem.quantity


def kind_of_rates(problem: Problem) -> str:
    """Which rates are meant where the links are not known."""
    stack = problem.stack
    states = wording.counted(stack.tones, "fading state")
    rates = f"hardening rates over {states}" if stack.hardening else "rates on estimates"
    return rates + (", with the error as noise" if stack.has_error else "")


# The first draws, and the means over all of them.


def _rows_of_draws(run: Run, cells: Callable[[Outcome, int], Row]) -> list[Row]:
    count = len(run.problem)
    return [
        {run.columns.draw: str(draw) if count > 1 else "", run.columns.group: outcome.name}
        | cells(outcome, draw)
        | {"status": str(outcome.result.status[draw])}
        for draw in range(min(count, _DRAWS_LISTED))
        for outcome in run.outcomes
    ]


def _print_draws(run: Run, rows: Sequence[Row], quantity: str) -> None:
    count, noun = len(run.problem), run.columns.draw
    _print_rows(rows, (noun, run.columns.group, "status"))
    if count > _DRAWS_LISTED:
        print(f"... and {count - _DRAWS_LISTED:,} more {noun}s; --out or --json gives all")
    print()
    for outcome in run.outcomes:
        if count > 1 and not outcome.refused:
            print(f"{outcome.name}: {_summary(outcome, quantity, noun)}")
        for trace in filter(None, outcome.traces):
            _print_rows([_iterate_cells(step, quantity, outcome.problem.bound_name()) for step in trace], ())
            print()


def _iterate_cells(step: Iterate, quantity: str, bound_name: str) -> Row:
    of_the_paper = {} if np.isnan(step.alpha) else {"alpha": step.alpha, "objective": step.objective}
    numbers = of_the_paper | {quantity: step.value, bound_name: step.bound}
    cells = {"iteration": str(step.iteration), "alpha": "", "objective": ""}
    return cells | {title: f"{number:.7g}" for title, number in numbers.items()}


def _summary(outcome: Outcome, quantity: str, noun: str) -> str:
    """Word the mean, which draws it is over, and how many are answered."""
    problem, count, counted = outcome.problem, len(outcome.result), int(outcome.counted.sum())
    all_draws = f"{count:,} {noun}s"
    if not counted:
        parts = [f"none of the {all_draws} has a {quantity}"]
    else:
        mean = f"mean {quantity} {outcome.mean(outcome.result.value):.9g}{' bit' if problem.unit == 'bit' else ''}"
        if problem.has_targets:
            mean += f" over the {counted:,} of {all_draws} whose targets are met"
        elif counted < count:
            mean += f" over {counted:,} {noun}s"
        parts = [mean + _share_of_the_optimum(outcome)]
        if not problem.has_targets:
            parts.append(_how_many_answered(outcome, all_draws))
    if infeasible := outcome.count(Status.INFEASIBLE):
        parts.append(f"{infeasible:,} proved infeasible, which no mean includes")
    if problem.has_targets and outcome.failed.any():
        parts.append(f"{outcome.failed.sum():,} failed")
    return "; ".join(parts)


def _share_of_the_optimum(outcome: Outcome) -> str:
    share = outcome.mean(outcome.result.share)
    if np.isnan(share) or not (outcome.is_scored or outcome.open_gaps):
        return ""
    if score := outcome.score_with_open_gaps:
        return f", a share of {outcome.mean(score.share_of_best):.2%} of the best known, and of the bound {share:.2%}"
    has_remarks = (outcome.result.message[outcome.counted & ~outcome.failed] != "").any()
    best = outcome.problem.bound_name() if has_remarks or _is_relaxed(outcome.problem) else "optimum"
    if outcome.problem.more_is_better:
        return f", {share:.2%} of the {best}"
    return f", where the {best} is on average {share:.2%} of it"


def _is_relaxed(problem: Problem) -> bool:
    """Whether precoders are held against the capacity of known links, as no capacity of these is known."""
    return problem.name == DEFAULT_PROBLEM and problem.stack.is_uncertain


def _how_many_answered(outcome: Outcome, all_draws: str) -> str:
    if outcome.is_scored:
        return f"{(~outcome.failed).sum():,} of {all_draws} feasible"
    certified = f"{outcome.count(Status.OPTIMAL):,} of {all_draws} certified"
    return f"{certified}, and {outcome.open_gaps:,} only bounded" if outcome.open_gaps else certified


# What stands under a table of networks.


def _print_users(problem: Problem, outcomes: Sequence[Outcome]) -> None:
    def whose(names: Sequence[str]) -> str:
        return f" ({', '.join(names)})" if len(outcomes) > 1 else ""

    numbers = {"rate" + whose([outcome.name]): outcome.policy.rates[0] for outcome in outcomes}
    numbers |= {"power" + whose([outcome.name]): outcome.powers[0] for outcome in outcomes}
    columns = {"user": [str(user) for user in range(problem.users)]}
    if problem.is_sum_rate:
        columns["weight"] = [f"{weight:g}" for weight in problem.stack.weights]
    columns |= {title: [_number(value, values.sum()) for value in values] for title, values in numbers.items()}
    _print_details(list(columns), list(zip(*columns.values(), strict=True)), "users")

    solvers_by_order: dict[str, list[str]] = {}
    for outcome in outcomes:
        if problem.users > 1 and np.isfinite(order := outcome.order[0]).all():
            solvers_by_order.setdefault(", ".join(f"{user:.0f}" for user in order), []).append(outcome.name)
    for users, names in solvers_by_order.items():
        print(f"{_ORDERS[ordered_coding(problem)]}{whose(names)}: {users}")


def _print_prices(problem: Problem, outcomes: Sequence[Outcome]) -> None:
    """Print each limit with its price, from the first solver that has prices."""
    for outcome in outcomes:
        if (prices := outcome.result.prices) is not None and not outcome.failed[0] and np.isfinite(prices[0]).any():
            limits = zip(problem.limit_names, problem.limits[0], prices[0], strict=True)
            lines = [[name, f"{limit:.6g}", f"{price:.6g}"] for name, limit, price in limits]
            gain = "bit" if problem.unit == "bit" else problem.quantity
            print()
            _print_details(["limit", "value", f"price ({gain} per unit)"], lines, "limits")
            break
    print()


def _print_details(titles: Sequence[str], lines: Sequence[Sequence[str]], noun: str) -> None:
    print_columns([titles, *lines[:_DETAILS_LISTED]], range(1, len(titles)))
    if len(lines) > _DETAILS_LISTED:
        print(f"... and {len(lines) - _DETAILS_LISTED:,} more {noun}; --json gives all")


def _print_meaning(problem: Problem) -> None:
    stack = problem.stack
    is_mean = stack.tones > 1 and not stack.hardening
    print(f"Rates are in bit per channel use{', as means over the tones' if is_mean else ''}.")
    if stack.is_uncertain:
        print(f"They are {kind_of_rates(problem)}. Such rates are achievable, and are no capacity.")
    if problem.name != DEFAULT_PROBLEM:
        better = f"{'higher' if problem.more_is_better else 'lower'} {quantity_of(problem)}"
        print(f"Problem: {problem.title}. The {problem.bound_name()} is proved: no answer to it has a {better}.")
    elif _is_relaxed(problem):
        print("The upper bound is a relaxed one: no linear precoder achieves more, but the best may be lower.")
    elif stack.nesting_fault:
        print("The upper bound is a relaxed one: no scheme achieves more, but the capacity may be lower.")
    elif len({senders for senders in stack.senders if senders}) <= 1:
        print("The upper bound is on the capacity: no scheme achieves more.")
    else:
        print("The upper bound is on the best dirty-paper rate: no linear precoder achieves more.")


# Rows and cells.


def _print_rows(rows: Sequence[Row], text_titles: Container[str]) -> None:
    """Print the columns that are not empty, with texts to the left and numbers to the right."""
    titles = [title for title in rows[0] if any(row[title] for row in rows)]
    lines = [titles, *([row[title] for title in titles] for row in rows)]
    print_columns(lines, [place for place, title in enumerate(titles) if title not in text_titles])


def _value_cells(problem: Problem, value: float, bound: float, share: float) -> Row:
    return {
        quantity_of(problem): _number(value, value),
        problem.bound_name(): _number(bound, value),
        "share": _percent(share),
    }


def _number(value: float, scale: float) -> str:
    """Give six decimals, or more where the numbers beside it are so small that those would hide certified digits."""
    if np.isnan(value):
        return "-"
    if 0 < scale < _SMALL or scale > _LARGE:
        return f"{value:.6e}"
    return f"{value:.{6 - int(np.log10(scale)) if 0 < scale < 0.1 else 6}f}"


def _percent(share: float) -> str:
    return "-" if np.isnan(share) else f"{share:.2%}"
