"""The figures of each sweep, and the data of each."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mccbench.report import figures
from mccbench.report.figure_data.plot import Plot
from mccbench.report.summaries.sweeps import SweepView, describe
from mccbench.report.tables.solvers import OUTAGE_FROM
from mccbench.report.writing.text import slug
from mccbench.running.results import Results

MOST_SLICES = 3


def sweep_plots(results: Results, sweeps: list[SweepView]) -> Iterator[Plot]:
    """Where several sweeps could give a kind of figure, those that would show next to nothing are left out."""
    for sweep in sweeps:
        yield from _rates(sweep)
    by_snr = [sweep for sweep in sweeps if "snr_db" in sweep.varied]
    for sweep in [sweep for sweep in by_snr if sweep.solvers["failed"].any()] or by_snr[:1]:
        yield from _solved(sweep)
        if "gain_cp_db" in sweep.varied:
            yield from _maps(sweep)
    by_size = [sweep for sweep in sweeps if "antennas" in sweep.varied]
    for sweep in [sweep for sweep in by_size if sweep.solvers["antennas"].nunique() > 2] or by_size:
        yield from _times(sweep)
    for sweep in sweeps:
        if "tol" in sweep.varied:
            yield from _tolerances(results, sweep)


def _slices(
    data: pd.DataFrame, sweep: SweepView, axes: list[str], most: int = MOST_SLICES
) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The rows for each setting of the other parameters; if those are many, for the middle one only."""
    data = data.dropna(subset=axes)
    others = [key for key in sweep.varied if key not in axes]
    if not others or data.empty:
        return [({}, data)] if len(data) else []
    if len(data.drop_duplicates(others)) > most:
        for key in others:
            values = data[key].drop_duplicates()
            data = data[data[key].isin(values.iloc[[(len(values) - 1) // 2]])]
    groups = data.groupby(others, sort=False, dropna=False)
    return [(dict(zip(others, values, strict=True)), rows) for values, rows in groups]


def _ordered(data: pd.DataFrame, key: str) -> pd.DataFrame:
    return data.sort_values(key, kind="stable") if pd.api.types.is_float_dtype(data[key]) else data


def _setting(sweep: SweepView, own: dict[str, Any], model: object = "", rows: pd.DataFrame | None = None) -> str:
    amortised = "amortised" if rows is not None and rows["amortised"].any() else ""
    return ", ".join(filter(None, [str(model), describe(sweep.fixed | own), amortised]))


def _rates(sweep: SweepView) -> Iterator[Plot]:
    counts = {key: sweep.rates[key].nunique() for key in sweep.varied if key != "tol"}
    for key, count in counts.items():
        # Two values already show as two curves in the other quantity's figure.
        if count < 2 or (count == 2 and len(sweep.varied) == 2 and max(counts.values()) > 2):
            continue
        slices = _slices(sweep.rates, sweep, [key])
        lone = len(slices) == 1
        rates = _ordered(pd.concat(rows.assign(series="" if lone else describe(own)) for own, rows in slices), key)
        common = rates[[key, "model", "series"]].assign(setting=_setting(sweep, slices[0][0] if lone else {}))
        mean, half = rates["mean_rate"], rates["mean_rate_half_width"]
        measure = "Mean weighted rate" if "mu" in sweep.rates else "Mean sum rate"
        name, about = f"{slug(sweep.name)}_{key}", f"in sweep {sweep.name}, with 95% confidence bands."
        data = common.assign(measure=measure, rate=mean, low=mean - half, high=mean + half)
        yield Plot(f"sum_rate_{name}", f"{measure} {about}", figures.sum_rate, data)
        if rates["draws"].min() >= 10 * OUTAGE_FROM:
            bounds = {
                "rate": rates["outage_rate"],
                "low": rates["outage_rate_low"],
                "high": rates["outage_rate_high"],
            }
            data = common.assign(measure="5% outage rate", **bounds)
            yield Plot(f"outage_{name}", f"The rate that 95% of channels reach {about}", figures.sum_rate, data)


def _by_model(
    sweep: SweepView, axes: list[str], most: int = MOST_SLICES
) -> Iterator[tuple[str, str, dict[str, Any], pd.DataFrame]]:
    """A name, the model, the other parameters and the rows, for each figure of a kind."""
    for model, own in sweep.solvers.groupby("model", observed=True):
        slices = _slices(own, sweep, axes, most)
        for number, (setting, rows) in enumerate(slices, 1):
            name = f"{slug(sweep.name)}_{model}" + (f"_{number}" if len(slices) > 1 else "")
            yield name, str(model), setting, _ordered(rows, axes[0])


def _solved(sweep: SweepView) -> Iterator[Plot]:
    failing = set(sweep.solvers.loc[sweep.solvers["failed"] > 0, "model"])
    for name, model, own, rows in _by_model(sweep, ["snr_db"]):
        if model in failing or not failing:
            shares = {
                "share": rows["solved_share"],
                "low": rows["solved_share_low"],
                "high": rows["solved_share_high"],
            }
            data = rows[["snr_db", "solver"]].assign(**shares, setting=_setting(sweep, own, model))
            caption = f"Share of channels solved in sweep {sweep.name}, with 95% bands for solvers that fail."
            yield Plot(f"solved_{name}", caption, figures.solved_share, data)


def _maps(sweep: SweepView) -> Iterator[Plot]:
    for name, model, own, rows in _by_model(sweep, ["snr_db", "gain_cp_db"], most=1):
        rows = rows.assign(failed_share=1 - rows["solved_share"], largest=1 - rows["solved_share"].min())
        for solver, mine in rows.groupby("solver", observed=True):
            if mine["failed"].any() or solver in ("alg1", "alg2"):
                data = mine[["snr_db", "gain_cp_db", "solver", "attempts", "failed_share", "largest"]]
                caption = (
                    f"Where {solver} fails in sweep {sweep.name}, from {mine['attempts'].max():,} channels a point."
                )
                data = data.assign(setting=_setting(sweep, own, model))
                yield Plot(f"failure_map_{name}_{slug(str(solver))}", caption, figures.failure_map, data)


def _times(sweep: SweepView) -> Iterator[Plot]:
    for name, model, own, rows in _by_model(sweep, ["antennas"], most=1):
        times = {
            "median": rows["median_seconds"],
            "p95": rows["p95_seconds"],
            "solved_share": rows["solved_share"],
        }
        data = rows[["antennas", "solver"]].assign(**times, setting=_setting(sweep, own, model, rows))
        caption = f"Median time of all attempts in sweep {sweep.name}, shaded up to the 95th percentile."
        if data["median"].notna().any():
            yield Plot(f"time_{name}", caption, figures.solve_time, data)


def _tolerances(results: Results, sweep: SweepView) -> Iterator[Plot]:
    references = [solver.label for solver in results.plan.solvers if solver.is_reference]
    attempts = results.attempts[results.attempts["cell"].isin(sweep.solvers["cell"])]
    # Cells that differ only in `tol` share their channels, so the tightest of them is the yardstick for all.
    shared = pd.factorize(pd.Series([(cell.channels_digest, cell.get("mu")) for cell in results.plan.cells]))[0]
    same_problem = attempts.assign(shared=shared[attempts["cell"]]).groupby(["shared", "model", "draw"], observed=True)
    best, rate = same_problem["sum_rate"].transform("max"), attempts["sum_rate"]
    misses = (1 - rate / best).mask(rate == best, 0.0).fillna(1.0)
    errors = misses.groupby([attempts[key] for key in ("cell", "model", "solver")], observed=True)
    for name, model, own, rows in _by_model(sweep, ["tol"], most=1):
        rows = rows[~rows["solver"].isin(references) & rows["median_seconds"].notna()]
        rows = rows.merge(errors.median().rename("median_error").reset_index(), on=["cell", "model", "solver"])
        if len(rows):
            data = rows[["tol", "solver"]].assign(error=rows["median_error"], seconds=rows["median_seconds"])
            caption = (
                f"Achieved error against time in sweep {sweep.name}, with a point for each tolerance from "
                f"{rows['tol'].max():g} to {rows['tol'].min():g}. Errors are against the best certified rate at any "
                "tolerance, and a curve ends where it reaches 1e−12."
            )
            data = data.assign(setting=_setting(sweep, own, model, rows))
            yield Plot(f"error_time_{name}", caption, figures.error_against_time, data)
