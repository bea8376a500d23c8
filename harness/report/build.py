"""What the report holds, and writing it from stored rows: tables, figures, runs.csv, the method and the page."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from mccbench.report import (
    cognition_schemes,
    convergence,
    estimates,
    exact_solvers,
    fairness,
    method,
    optima,
    precoder_shares,
)
from mccbench.report.page import ALL_SWEEPS, to_html
from mccbench.report.questions import Question
from mccbench.report.style import COLUMN_INCHES, Plot, new_axes, save, with_styles
from mccbench.report.sweep_views import sweep_views
from mccbench.report.tables import Table, latex_prose, markdown, to_latex, to_markdown
from mccbench.report.titles import ERROR_KEY
from mccbench.running.models import Model
from mccbench.running.results import Results
from mccbench.scenarios.files import atomic_write
from mccbench.scenarios.files.text import for_spreadsheet

WRITTEN_LIST = ".written"
ROWS_AT_A_TIME = 50_000
# Scripts read runs.csv by position, so a further column goes at the end.
_FIRST_COLUMNS = [
    "model",
    "solver",
    "status",
    "sum_rate",
    "upper_bound",
    "truth",
    "rel_error",
    "solved",
    "iterations",
    "seconds",
]
_LAST_COLUMNS = [
    "truth_source",
    "alpha",
    "inner_iterations",
    "setup_seconds",
    "timing",
    "certificate",
    "cpu",
    "machine",
    "message",
]
_ROUGH_COLUMNS = ("seconds", "setup_seconds", "rel_error", "load", "share_of_best")  # seven digits suffice


def contents(results: Results) -> tuple[list[Table], list[Plot]]:
    """The report's tables and figures, each with its question. The first table is the summary, even if it is empty."""
    scored = precoder_shares.scored_rows(results)
    views = sweep_views(
        results,
        solvers=exact_solvers.summarise_solvers(results, results.attempts, ["cell", "model", "solver"]),
        optima=optima.summarise_optima(results),
        shares=precoder_shares.shares_by_cell(results, scored),
        gains=cognition_schemes.summarise_gains(results),
    )
    sweeps = list(views)

    tables: list[Table] = []
    plots: list[Plot] = []

    def answer(
        question: Question, its_tables: Iterable[Table] = (), its_plots: Iterable[Plot] = (), about: str = ""
    ) -> None:
        """What is not said to be `about` a sweep is about whatever has the same name."""
        tables.extend(replace(table, question=question, about=about or table.name) for table in its_tables)
        plots.extend(plot._replace(question=question, about=about or plot.name) for plot in its_plots)

    answer(
        Question.SOLVERS, [exact_solvers.summary_table(results)], exact_solvers.sweep_plots(results, sweeps), ALL_SWEEPS
    )
    answer(Question.PRECODERS, precoder_shares.summary_tables(results, scored), about=ALL_SWEEPS)
    for sweep in sweeps:
        of_sweep, delivery = partial(answer, about=f"sweep {sweep.stem}"), estimates.summarise_delivery(results, sweep)
        of_sweep(Question.ESTIMATES, estimates.sweep_tables(sweep, delivery), estimates.sweep_plots(sweep, delivery))
        of_sweep(Question.SOLVERS, exact_solvers.sweep_tables(results, sweep))
        of_sweep(
            Question.CONVERGENCE, convergence.sweep_tables(results, sweep), convergence.sweep_plots(results, sweep)
        )
        of_sweep(Question.OPTIMUM, optima.sweep_tables(sweep), optima.sweep_plots(results, sweep))
        of_sweep(
            Question.PRECODERS,
            precoder_shares.sweep_tables(results, sweep),
            precoder_shares.sweep_plots(results, sweep, scored),
        )
        of_sweep(Question.COGNITION, cognition_schemes.sweep_tables(sweep), cognition_schemes.sweep_plots(sweep))
    answer(Question.SOLVERS, exact_solvers.setup_tables(results), exact_solvers.profiles(results))
    answer(Question.CONVERGENCE, its_plots=convergence.channel_plots(results))
    answer(Question.FAIRNESS, fairness.tables(results), fairness.plots(results))
    answer(Question.COGNITION, cognition_schemes.channel_tables(results), about="cognition")
    for plot in cognition_schemes.channel_plots(results):
        answer(Question.COGNITION if plot.draw is cognition_schemes.cognition else Question.OPTIMUM, its_plots=[plot])
    return tables, plots


def write_report(results: Results, inches: float = COLUMN_INCHES, svg: bool = False) -> list[Table]:
    """Write the whole report into the results' folder, and return its tables."""
    folder = results.folder
    write_runs(results)
    for name in ("tables", "figures"):
        (folder / name).mkdir(exist_ok=True)
    tables, plots = contents(results)
    written = [path for table in tables for path in write_table(table, folder / "tables")]

    for plot in plots:
        plot = plot._replace(data=with_styles(plot.data, [solver.label for solver in results.plan.solvers]))
        written += write_plot(plot, folder / "figures", inches, ("pdf", "png", "svg") if svg else ("pdf", "png"))

    captions = [f"**{plot.name}**: {markdown(plot.full_caption)}\n" for plot in plots]
    write_text(folder / "figures" / "captions.md", "\n".join(captions))
    write_text(folder / "method.md", method.as_markdown(results))
    write_text(folder / "method.tex", latex_prose(method.paragraph(results)) + "\n")
    write_text(folder / "report.html", to_html(results, tables, plots))
    _remove_outdated(folder, written)
    return tables


def table_files(name: str, folder: Path) -> list[Path]:
    return [folder / f"{name}.{suffix}" for suffix in ("csv", "md", "tex")]


def write_table(table: Table, folder: Path) -> list[Path]:
    csv, md, tex = table_files(table.name, folder)
    write_csv(csv, table.data)
    write_text(md, to_markdown(table))
    write_text(tex, to_latex(table))
    return [csv, md, tex]


def write_plot(plot: Plot, folder: Path, inches: float, formats: Sequence[str]) -> list[Path]:
    write_csv(folder / f"{plot.name}.csv", plot.data)
    save(plot.draw(plot.data, new_axes(inches)), folder / plot.name, formats, plot.full_caption)
    return [folder / f"{plot.name}.{suffix}" for suffix in ("csv", *formats)]


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    with atomic_write(path) as temporary:
        _for_spreadsheets(table).to_csv(
            temporary, index=False, float_format="%.10g", lineterminator="\n", compression=None
        )


def write_runs(results: Results) -> None:
    """Write runs.csv, which has every row with its cell's parameters."""
    cells = results.cells
    first, last = list(_FIRST_COLUMNS), list(_LAST_COLUMNS)
    has_heuristics = any(solver.is_heuristic for solver in results.plan.solvers)
    has_other_problems = any(not Model.named(job.model).is_capacity for job in results.plan.jobs)
    if has_other_problems:  # otherwise sum_rate and upper_bound say it all
        last += ["value", "bound"]
    if has_heuristics:
        first += ["share", "feasible"]
        last.append("load")
    if has_heuristics or has_other_problems:
        last.append("proved")
        last += [] if results.instances["proved"].all() else ["best", "share_of_best"]
    if ERROR_KEY in cells:
        last += ["true_value", "true_load"]
    with atomic_write(results.folder / "runs.csv") as temporary, temporary.open("wb") as file:
        for start in range(0, max(len(results.rows), 1), ROWS_AT_A_TIME):
            rows = results.rows.iloc[start : start + ROWS_AT_A_TIME]
            rows = rows.assign(share=rows["share"].where(rows["heuristic"]), best=rows["best_value"])
            parameters = cells.take(rows["cell"].to_numpy()).set_axis(rows.index)
            scenarios = results.scenarios(rows).rename("scenario")
            table = pd.concat([scenarios, rows[first], parameters, rows[["draw", *last]]], axis=1)
            # Arrow would write true and false.
            table = _for_spreadsheets(table.astype(dict.fromkeys(table.select_dtypes(bool), "category")))
            table = table.astype({name: "float32" for name in _ROUGH_COLUMNS if name in table})
            if start == 0:
                file.write((",".join(table.columns) + "\n").encode())
            arrow = pa.Table.from_pandas(table, preserve_index=False)
            pyarrow.csv.write_csv(arrow, file, pyarrow.csv.WriteOptions(include_header=False))


def _for_spreadsheets(table: pd.DataFrame) -> pd.DataFrame:
    """The table with every text made safe for spreadsheets."""
    safe = {}
    for name, column in table.items():
        if column.dtype.kind not in "iufb":
            categories = column.astype("category").cat
            names = [
                for_spreadsheet(value) if isinstance(value, str) else str(value) for value in categories.categories
            ]
            texts = pd.array(names, dtype="string[pyarrow]").take(categories.codes.to_numpy(), allow_fill=True)
            safe[str(name)] = pd.Series(texts, table.index)
    return table.assign(**safe)


def _remove_outdated(folder: Path, written: list[Path]) -> None:
    """Delete what an earlier report wrote and this one did not. A user's own files in these folders stay."""
    record = folder / WRITTEN_LIST
    now = {path.relative_to(folder).as_posix() for path in written}
    before = set(record.read_text(encoding="utf-8").splitlines()) if record.exists() else set()
    for path in [*(folder / "tables").iterdir(), *(folder / "figures").iterdir()]:
        if path.relative_to(folder).as_posix() in before - now:
            path.unlink()
    write_text(record, "\n".join(sorted(now)) + "\n")
