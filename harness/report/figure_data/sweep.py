"""The data of the figures against a swept quantity."""

from collections.abc import Iterator

import pandas as pd

from mccbench.report import figures
from mccbench.report.figure_data.optima import optimum_plots
from mccbench.report.figure_data.plot import Plot
from mccbench.report.figure_data.slices import band, by_model, ordered, slices, with_timing, x_axes
from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.writing.text import slug
from mccbench.running.curves import cell_key
from mccbench.running.results import Results

NETWORK_SIZES = ("users", "pairs", "tx_antennas", "tones", "cells")


def sweep_plots(results: Results, sweeps: list[SweepView]) -> Iterator[Plot]:
    """Where several sweeps could give a kind of figure, those that would show next to nothing are left out."""
    for sweep in sweeps:
        yield from optimum_plots(results, sweep)
        yield from _gains(sweep)
    sweeps = [sweep for sweep in sweeps if len(sweep.solvers)]
    by_snr = [sweep for sweep in sweeps if "snr_db" in sweep.varied]
    for sweep in [sweep for sweep in by_snr if sweep.solvers["failed"].any()] or by_snr[:1]:
        yield from _solved(sweep)
        if "gain_cp_db" in sweep.varied:
            yield from _maps(sweep)
    for keys in (("antennas",), NETWORK_SIZES):
        by_size = [(sweep, key) for sweep in sweeps for key in keys if key in sweep.varied]
        for sweep, key in [(sweep, key) for sweep, key in by_size if sweep.solvers[key].nunique() > 2] or by_size:
            yield from _times(sweep, key)
    for sweep in sweeps:
        if "tol" in sweep.varied:
            yield from _tolerances(results, sweep)


def _gains(sweep: SweepView) -> Iterator[Plot]:
    for key in x_axes(sweep) if len(sweep.gains) else ():
        for held, rows in slices(sweep.gains, sweep, [key], most=1):
            rows = ordered(rows, key)
            data = rows[[key, "scheme"]].assign(**band(rows, "gain", "gain"), setting=sweep.setting(rows, held))
            caption = (
                f"The mean of each scheme's best sum rate, less the primary's rate alone, in sweep {sweep.name}, "
                "with 95% bands. Its table states each scheme's assumptions."
            )
            yield Plot(f"cognition_gain_{slug(sweep.name)}_{key}", caption, figures.cognition_gain, data)


def _solved(sweep: SweepView) -> Iterator[Plot]:
    failing = set(sweep.solvers.loc[sweep.solvers["failed"] > 0, "model"])
    for name, model, setting, rows in by_model(sweep.solvers, sweep, ["snr_db"]):
        if model in failing or not failing:
            shares = {"share": rows["solved_share"], "low": rows["solved_share_low"], "high": rows["solved_share_high"]}
            data = rows[["snr_db", "solver"]].assign(**shares, setting=setting)
            caption = f"Share of channels solved in sweep {sweep.name}, with 95% bands for solvers that fail."
            yield Plot(f"solved_{name}", caption, figures.solved_share, data)


def _maps(sweep: SweepView) -> Iterator[Plot]:
    for name, _, setting, rows in by_model(sweep.solvers, sweep, ["snr_db", "gain_cp_db"], most=1):
        rows = rows.assign(failed_share=rows["failed"] / rows["attempts"])
        rows = rows.assign(largest=rows["failed_share"].max())
        for solver, mine in rows.groupby("solver", observed=True):
            if mine["failed"].any() or solver in ("alg1", "alg2"):
                data = mine[["snr_db", "gain_cp_db", "solver", "attempts", "failed_share", "largest"]]
                caption = (
                    f"Where {solver} fails in sweep {sweep.name}, from {mine['attempts'].max():,} channels a point."
                )
                data = data.assign(setting=setting)
                yield Plot(f"failure_map_{name}_{slug(str(solver))}", caption, figures.failure_map, data)


def _times(sweep: SweepView, key: str) -> Iterator[Plot]:
    for part in by_model(sweep.solvers, sweep, [key], most=1):
        rows = part.rows
        times = {"median": rows["median_seconds"], "p95": rows["p95_seconds"], "solved_share": rows["solved_share"]}
        data = rows[[key, "solver"]].assign(**times, setting=with_timing(part))
        caption = f"Median time of all attempts in sweep {sweep.name}, shaded up to the 95th percentile."
        if data["median"].notna().any():
            name = f"time_{part.name}" if key == "antennas" else f"time_{part.name}_{key}"
            yield Plot(name, caption, figures.solve_time, data)


def _tolerances(results: Results, sweep: SweepView) -> Iterator[Plot]:
    references = [solver.label for solver in results.plan.solvers if solver.is_reference]
    attempts = results.attempts[results.attempts["cell"].isin(sweep.solvers["cell"])]
    # Cells that differ only in `tol` share their channels, so the tightest of them is the yardstick for all.
    shared = pd.factorize(pd.Series(map(cell_key, results.plan.cells)))[0]
    same_instance = attempts.assign(shared=shared[attempts["cell"]]).groupby(["shared", "model", "draw"], observed=True)
    best = same_instance["value"].transform("max" if sweep.problem.more_is_better else "min")
    value = attempts["value"]
    is_exact = (value == best) | (attempts["solved"] & ~attempts["attainable"])
    misses = (1 - value / best).abs().mask(is_exact, 0.0).fillna(1.0)
    errors = misses.groupby([attempts[key] for key in ("cell", "model", "solver")], observed=True)
    for part in by_model(sweep.solvers, sweep, ["tol"], most=1):
        rows = part.rows[~part.rows["solver"].isin(references) & part.rows["median_seconds"].notna()]
        rows = rows.merge(errors.median().rename("median_error").reset_index(), on=["cell", "model", "solver"])
        if len(rows):
            data = rows[["tol", "solver"]].assign(error=rows["median_error"], seconds=rows["median_seconds"])
            caption = (
                f"Achieved error against time in sweep {sweep.name}, with a point for each tolerance from "
                f"{rows['tol'].max():g} to {rows['tol'].min():g}. Errors are against the best certified value at any "
                "tolerance, and a curve ends where it reaches 1e−12."
            )
            data = data.assign(setting=with_timing(part))
            yield Plot(f"error_time_{part.name}", caption, figures.error_against_time, data)
