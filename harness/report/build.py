"""Writing the whole report from stored rows."""

from collections.abc import Sequence
from pathlib import Path

from mccbench.report import markup, method
from mccbench.report.figure_data import Plot, all_plots
from mccbench.report.figures.style import COLUMN_INCHES, new_axes, save
from mccbench.report.page import to_html
from mccbench.report.summaries.shares import scored_rows
from mccbench.report.summaries.sweeps import sweep_views
from mccbench.report.tables import Table, all_tables
from mccbench.report.writing.csv_files import write_csv, write_runs
from mccbench.report.writing.text import markdown
from mccbench.running.results import Results
from mccbench.scenarios.files import atomic_write
from mccbench.solvers.core.registry import built_in_solvers

WRITTEN_LIST = ".written"


def write_report(results: Results, inches: float = COLUMN_INCHES, svg: bool = False) -> list[Table]:
    """runs.csv, tables, figures, the method and the page. Returns the tables, the summary first."""
    folder = results.folder
    write_runs(results)
    for name in ("tables", "figures"):
        (folder / name).mkdir(exist_ok=True)
    scored = scored_rows(results)
    sweeps = list(sweep_views(results, scored))
    tables = list(all_tables(results, sweeps, scored))
    written = [path for table in tables for path in write_table(table, folder / "tables")]

    plots = all_plots(results, sweeps, scored)
    others = [solver.label for solver in results.plan.solvers if solver.label not in built_in_solvers()]
    for plot in plots:
        if "solver" in plot.data and others:  # so that a user's solver, too, looks the same everywhere
            numbered = [others.index(label) if label in others else -1 for label in plot.data["solver"]]
            plot = plot._replace(data=plot.data.assign(style=numbered))
        written += write_plot(plot, folder / "figures", inches, ("pdf", "png", "svg") if svg else ("pdf", "png"))

    paragraph = method.paragraph(results)
    lists = {
        "One iteration is:": method.iteration_meanings(results),
        "How the files were read:": method.readings(results),
    }
    lines = [markdown(paragraph)]
    for title, entries in lists.items():
        if entries:
            lines += ["", title, "", *(f"- {markdown(name)}: {markdown(text)}" for name, text in entries.items())]
    write_text(folder / "method.md", "\n".join([*lines, ""]))
    write_text(folder / "method.tex", markup.latex_prose(paragraph) + "\n")
    write_text(folder / "report.html", to_html(results, tables, plots))
    _remove_outdated(folder, written)
    return tables


def table_files(name: str, folder: Path) -> list[Path]:
    return [folder / f"{name}.{suffix}" for suffix in ("csv", "md", "tex")]


def write_table(table: Table, folder: Path) -> list[Path]:
    csv, md, tex = table_files(table.name, folder)
    write_csv(csv, table.data)
    write_text(md, markup.to_markdown(table))
    write_text(tex, markup.to_latex(table))
    return [csv, md, tex]


def write_plot(plot: Plot, folder: Path, inches: float, formats: Sequence[str]) -> list[Path]:
    write_csv(folder / f"{plot.name}.csv", plot.data)
    save(plot.draw(plot.data, new_axes(inches)), folder / plot.name, formats)
    return [folder / f"{plot.name}.{suffix}" for suffix in ("csv", *formats)]


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _remove_outdated(folder: Path, written: list[Path]) -> None:
    """Only what an earlier report wrote: a user's own files in these folders stay."""
    record = folder / WRITTEN_LIST
    now = {path.relative_to(folder).as_posix() for path in written}
    before = set(record.read_text(encoding="utf-8").splitlines()) if record.exists() else set()
    for path in [*(folder / "tables").iterdir(), *(folder / "figures").iterdir()]:
        if path.relative_to(folder).as_posix() in before - now:
            path.unlink()
    write_text(record, "\n".join(sorted(now)) + "\n")
