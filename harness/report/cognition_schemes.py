"""How users share one channel, and what each scheme of cognition gains: on that channel, and on average."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mccbench.cognition import ASSUMPTIONS
from mccbench.report import numbers
from mccbench.report.optima import BEST_KNOWN
from mccbench.report.statistics import band, mean_half_width
from mccbench.report.style import RATE_UNIT, Plot, figure, legend, line_with_band, model_look, swept_axis
from mccbench.report.sweep_views import SweepView, ordered, slices, x_axes
from mccbench.report.tables import Column, Table, caption_of, grouped, parameter_columns, remark
from mccbench.report.titles import listed, on_scenario, slug
from mccbench.running.curves import cell_key, read_curves
from mccbench.running.results import SOLVED_WITHIN, Results
from mccbench.scenarios.suites.cell import NETWORK
from mccbench.solvers.core.interface import Status

PAIRS_TABLE = "cognition_schemes"
PRIMARY_KEEPS = 0.9  # of its rate alone
SCHEME_LOOKS: dict[str, dict[str, Any]] = {
    "cooperative": {"linestyle": "--", "marker": "s", "color": "#0072B2"},
    "overlay": {"linestyle": "-", "marker": "o", "color": "#D55E00"},
    "linear overlay": {"linestyle": (0, (3, 1)), "marker": "D", "color": "#CC79A7"},
    "no cognition": {"linestyle": (0, (5, 1.5, 1, 1.5, 1, 1.5)), "marker": "x", "color": "#777777"},
    "underlay": {"linestyle": (0, (4, 1.5, 1, 1.5)), "marker": "^", "color": "#009E73"},
    "interweave": {"linestyle": (0, (1, 1)), "marker": "v", "color": "#000000"},
}
USER_COLOURS = ("#004488", "#DDAA33", "#BB5566", "#BBDDEE", "#117733", "#BBBBBB")  # neighbours differ in grey too
_RADIOS = ("Primary rate", "Cognitive rate")


def channel_tables(results: Results) -> Iterator[Table]:
    if (pairs := read_curves(results).get("cognition")) is not None:
        yield pairs_table(pairs, f" {on_scenario(pairs)}")


def pairs_table(pairs: pd.DataFrame, where: str = "") -> Table:
    data, bits = summarise_pairs(pairs), numbers.fixed(3)
    beside = "The last columns have the best cognitive rate found while the primary keeps that share of it."
    columns = [
        Column("Scheme", list(data["scheme"])),
        Column.of("Best sum rate", data["sum_rate"], bits, "In bits."),
        Column.of("Its primary part", data["rate_p"], bits),
        Column.of("Gain", data["gain"], bits, f"Gain: over the {data['alone'].iloc[0]:.3f} of the primary alone."),
        Column.of("Cognitive at 100%", data["rate_c_unharmed"], bits, beside),
        Column.of(f"Cognitive at {PRIMARY_KEEPS:.0%}", data["rate_c_at_90"], bits),
    ]
    caption = caption_of(*columns, _assumptions(data))
    gains = listed([f"{gain:z.2f} bit by {scheme}" for scheme, gain in data[["scheme", "gain"]].to_numpy()])
    finding = f"Over the primary alone, the sum rate{where} gains {gains}."
    return grouped(PAIRS_TABLE, f"What cognition gains{where}", caption, data, columns, ["scheme"], [finding])


def _assumptions(data: pd.DataFrame) -> str:
    return " ".join(f"{scheme.capitalize()}: {ASSUMPTIONS[scheme]}." for scheme in data["scheme"].unique())


def summarise_pairs(pairs: pd.DataFrame) -> pd.DataFrame:
    """A row for each scheme among the pairs that `rate_pairs` gave."""
    alone = pairs.loc[pairs["scheme"] == "interweave", "rate_p"].max()
    rows = []
    for scheme, points in pairs.groupby("scheme", sort=False):
        best = points.iloc[int(np.argmax(points["rate_p"] + points["rate_c"]))]
        total = best["rate_p"] + best["rate_c"]
        rates = {"sum_rate": total, "rate_p": best["rate_p"], "rate_c": best["rate_c"], "gain": total - alone}
        beside = {"rate_c_unharmed": _rate_c(points, alone), "rate_c_at_90": _rate_c(points, PRIMARY_KEEPS * alone)}
        rows.append({"scheme": scheme, "alone": alone, **rates, **beside})
    summary = pd.DataFrame(rows)
    # Each scheme down to underlay can do whatever the next one does, which its points few pairs may have missed.
    nested, beside_primary = summary["scheme"] != "interweave", ["rate_c_unharmed", "rate_c_at_90"]
    summary.loc[nested, beside_primary] = summary.loc[nested, beside_primary][::-1].cummax()
    return summary


def _rate_c(pairs: pd.DataFrame, rate_p: float) -> float:
    """The best R_c beside at least this R_p, at one of the pairs or between two neighbours."""
    p, c = pairs["rate_p"].to_numpy(), pairs["rate_c"].to_numpy()
    enough = p >= rate_p * (1 - SOLVED_WITHIN)
    between = [np.interp(rate_p, p[k : k + 2], c[k : k + 2]) for k in np.flatnonzero(~enough[:-1] & enough[1:])]
    return float(max([0.0, *c[enough], *between]))


def channel_plots(results: Results) -> Iterator[Plot]:
    curves = read_curves(results)
    if (data := curves.get("region")) is not None:
        yield Plot("region", f"The rate region's boundary {on_scenario(data)}.", rate_region, data)
    if (data := curves.get("cognition")) is not None:
        caption = (
            f"What cognition gains {on_scenario(data)}. Before its best sum rate, overlay is drawn thin: it reaches "
            "those pairs, and may do better. Its table states each scheme's assumptions."
        )
        yield Plot("cognition", caption, cognition, data)
    if (data := curves.get("tone_power")) is not None:
        caption = f"The optimal power on each tone, and whose message it carries, {on_scenario(data)}."
        yield Plot("tone_power", caption, tone_power, data)


@figure
def rate_region(data: pd.DataFrame, ax: Axes) -> None:
    """The boundary, with its best sum rate marked. Columns: model, rate_p, rate_c; in a network, of users 0 and 1."""
    for number, (model, rows) in enumerate(data.groupby("model", sort=False)):
        is_open = "status" in rows and (rows["status"] != Status.OPTIMAL).any()
        label = ", ".join(filter(None, [remark(str(model), model != NETWORK), remark(BEST_KNOWN, is_open)]))
        _boundary(ax, rows, model_look(model, curve=number) | {"label": label})
    _rate_axes(ax, data, ("Rate of user 0", "Rate of user 1") if (data["model"] == NETWORK).all() else _RADIOS)
    legend(ax, "Markers show the best sum rate")


@figure
def cognition(data: pd.DataFrame, ax: Axes) -> None:
    """Each scheme's rate pairs. Those that may not be its best are thin. Columns: scheme, rate_p, rate_c, status."""
    for scheme, rows in data.groupby("scheme", sort=False):
        look, unproved = SCHEME_LOOKS[str(scheme)], rows["status"] == "feasible"
        start = rows.iloc[: unproved.sum() + 1]
        ax.plot(start["rate_p"], start["rate_c"], color=look["color"], linewidth=0.5)
        _boundary(ax, rows[~unproved], look | {"label": scheme})
    _rate_axes(ax, data, _RADIOS)
    legend(ax, "Markers: best sum rate. Thin line: reached, perhaps not the best")


def _boundary(ax: Axes, rows: pd.DataFrame, look: dict[str, Any]) -> None:
    sums = (rows["rate_p"] + rows["rate_c"]).to_numpy()
    at_one = np.flatnonzero(rows["mu"] == 1) if "mu" in rows else np.empty(0)
    marked = int(at_one[0] if len(at_one) else np.argmax(sums))
    ax.plot(rows["rate_p"], rows["rate_c"], markevery=[marked], clip_on=False, **look)


def _rate_axes(ax: Axes, data: pd.DataFrame, names: tuple[str, str]) -> None:
    """Start the axes at the origin, or a boundary that is a single point would be magnified into rounding noise."""
    widest, highest = data["rate_p"].max(), data["rate_c"].max()
    ax.set(xlabel=f"{names[0]} {RATE_UNIT}", ylabel=f"{names[1]} {RATE_UNIT}")
    ax.set_xlim(0, max(1.05 * widest, 0.05 * highest, 1e-12))
    ax.set_ylim(0, max(1.1 * highest, 0.05 * widest, 1e-12))


@figure
def tone_power(data: pd.DataFrame, ax: Axes) -> None:
    """The power on each tone, stacked by user. Columns: tone, user, power."""
    powers = data.pivot_table(index="tone", columns="user", values="power").add_prefix("user ")
    if powers.shape[1] > len(USER_COLOURS):
        powers = powers.sum(axis=1).to_frame("all users")
    edges, tops = np.arange(len(powers) + 1) - 0.5, powers.cumsum(axis=1)
    areas = [
        ax.stairs(tops[user], edges, baseline=tops[user] - powers[user], fill=True, color=colour, lw=0, label=user)
        for user, colour in zip(powers, USER_COLOURS, strict=False)
    ]
    ax.axhline(powers.sum(axis=1).mean(), color="black", linestyle="--", linewidth=0.8, label="mean")
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    ax.set(xlabel="Tone", ylabel="Transmit power", xlim=(edges[0], edges[-1]))
    ax.set_ylim(0, 1.08 * tops.to_numpy().max() or 1)
    legend(ax, areas=areas)


# The mean gain in a sweep


def summarise_gains(results: Results) -> pd.DataFrame:
    """The mean gain in sum rate over the primary alone, for each cell and scheme."""
    asking = [(index, cell_key(cell)) for index, cell in enumerate(results.plan.cells) if cell.cognition]
    gains = read_curves(results).get("cognition_gain") if asking else None
    if gains is None:
        return pd.DataFrame({"cell": np.empty(0, int)})
    gains = pd.DataFrame(asking, columns=["cell", "key"]).merge(gains, on="key").astype({"deviation": float})
    half_width = mean_half_width(gains["deviation"], gains["draws"])
    return gains[["cell", "scheme", "draws", "uncertain", "alone", "gain"]].assign(gain_half_width=half_width)


def sweep_tables(sweep: SweepView) -> Iterator[Table]:
    data = sweep.gains
    if data.empty:
        return
    columns = [
        *parameter_columns(sweep.varied, data),
        Column("Scheme", list(data["scheme"]), note=_assumptions(data)),
        Column.of("Draws", data["draws"], numbers.count),
        Column.of("Primary alone (bit)", data["alone"], lambda rate: numbers.significant(rate, 3)),
        Column.of_means(f"Gain, {BEST_KNOWN} (bit)" if data["uncertain"].any() else "Gain (bit)", data, "gain"),
        Column.tally("Uncertain", data["uncertain"], "channels on which a solve was not certified."),
    ]
    caption = caption_of(
        "The mean of each scheme's best sum rate, less the primary's rate alone, with 95% intervals.", *columns
    )
    title = f"What cognition gains in sweep {sweep.title}"
    by_scheme = data.groupby("scheme", sort=False)["gain"]
    gains = listed([f"{numbers.span(gain.round(6), 'bit')} by {scheme}" for scheme, gain in by_scheme])
    known = remark(f"{BEST_KNOWN} ", data["uncertain"].any())
    finding = f"In sweep {sweep.name}, the {known}mean gain over the primary alone is {gains}."
    name = f"cognition_gain_{slug(sweep.name)}"
    yield grouped(name, title, caption, data, columns, ["cell"], [finding], is_main=any(x_axes(sweep)))


def sweep_plots(sweep: SweepView) -> Iterator[Plot]:
    for key in x_axes(sweep) if len(sweep.gains) else ():
        for held, rows in slices(sweep.gains, sweep, [key], most=1):
            if rows[key].nunique() < 2:
                continue
            rows = ordered(rows, key)
            data = rows[[key, "scheme"]].assign(**band(rows, "gain", "gain"), setting=sweep.setting(rows, held))
            data = data.assign(uncertain=rows["uncertain"]) if rows["uncertain"].any() else data
            caption = (
                f"The mean of each scheme's best sum rate, less the primary's rate alone, in sweep {sweep.name}, "
                "with 95% bands. Its table states each scheme's assumptions."
            )
            yield Plot(f"cognition_gain_{slug(sweep.name)}_{key}", caption, cognition_gain, data, is_main=True)


@figure
def cognition_gain(data: pd.DataFrame, ax: Axes) -> None:
    """Over the primary alone, with 95% bands. Columns: the swept quantity, scheme, gain, low, high, setting."""
    position = swept_axis(data, ax)
    for scheme, rows in data.groupby("scheme", sort=False):
        line_with_band(ax, position, rows, "gain", SCHEME_LOOKS[str(scheme)] | {"label": scheme})
    ax.set_ylabel(f"Mean gain {RATE_UNIT}")
    best = BEST_KNOWN.capitalize() if "uncertain" in data and data["uncertain"].any() else "Best"
    legend(ax, f"{best} sum rate over the primary alone")
