"""The self-contained HTML page: for each question a sentence, a figure and a table, with the rest folded."""

import base64
import io
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

from mccbench.report import findings, method, numbers
from mccbench.report.questions import Question
from mccbench.report.style import Plot, with_palette
from mccbench.report.tables import Table
from mccbench.report.titles import listed
from mccbench.running.results import Results
from mccbench.scenarios.wording import shell_line

FAILURES_PER_SOLVER = 50
ROWS_PER_TABLE = 600
SCREEN_COLOURS = 48
ALL_SWEEPS = "all sweeps"  # what a summary is about, so that any figure may stand beside it


class Section(NamedTuple):
    """One question's part of the page. Its first sentence, `figure` and first table are shown, and the rest folded."""

    question: Question
    sentences: list[str]
    figure: Plot | None  # about the same thing as the first table
    plots: list[Plot]  # the others
    tables: list[Table]


def sections(tables: list[Table], plots: list[Plot]) -> list[Section]:
    """The questions that have an answer. Where no exact solver has a rival, their comparison comes last."""
    has_rivals = tables[0].data["model"].duplicated().any()
    answered = []
    for question in sorted(Question, key=lambda question: question is Question.SOLVERS and not has_rivals):
        its_tables = [table for table in tables if table.question is question and len(table.data)]
        its_plots = [plot for plot in plots if plot.question is question]
        its_tables.sort(key=lambda table: not table.is_main)
        its_plots.sort(key=lambda plot: not plot.is_main)
        if its_tables or its_plots:
            answered.append(_section(question, its_tables, its_plots))
    return answered


def _section(question: Question, tables: list[Table], plots: list[Plot]) -> Section:
    about = tables[0].about if tables else ALL_SWEEPS
    figure = next((plot for plot in plots if about in (plot.about, ALL_SWEEPS)), None)
    sentences = [sentence for table in tables for sentence in table.findings]
    if not (tables and tables[0].findings):
        sentences.insert(0, question.sentence)
    return Section(question, sentences, figure, [plot for plot in plots if plot is not figure], tables)


def to_html(results: Results, tables: list[Table], plots: list[Plot]) -> str:
    """Fill in the page. The figures' PNG files must have been written."""
    unsolved = results.counted[~findings.sound(results.counted)]
    # Evenly through the suite, so that one bad cell does not fill the list.
    rank = unsolved.groupby("solver", observed=True).cumcount()
    total = unsolved.groupby("solver", observed=True)["draw"].transform("size")
    sample = unsolved[rank % np.ceil(total / FAILURES_PER_SOLVER) == 0]
    rows: list[Any] = list(sample.assign(scenario=results.scenarios(sample)).itertuples())
    failures = [(row, replay_command(results.folder, row.scenario, row.solver, row.model)) for row in rows]

    def embedded(plot: Plot, reduction: int) -> str:
        return _for_the_screen(results.folder / "figures" / f"{plot.name}.png", reduction)

    environment = Environment(
        loader=PackageLoader("mccbench.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["sortable"] = lambda value: f"{value:.6g}" if math.isfinite(value) else ""
    return environment.get_template("report.html").render(
        name=results.plan.name,
        sections=sections(tables, plots),
        warnings=findings.warnings(results),
        most_rows=ROWS_PER_TABLE,
        embedded=embedded,
        failures=failures,
        has_trusting=any(solver.trusts_estimate for solver in results.plan.solvers),
        failure_count=len(unsolved),
        failing=listed(
            [f"{solver} {count:,}" for solver, count in unsolved.groupby("solver", observed=True).size().items()]
        ),
        method=method.paragraph(results),
        iterations=method.iteration_meanings(results),
        readings=method.readings(results),
        provenance=results.provenance,
        error=numbers.error,
    )


def replay_command(folder: Path, scenario: str, solver: str, model: str) -> str:
    places = [folder.as_posix(), scenario]
    if any(place.startswith("-") for place in places):  # or it would be read as a flag
        places.insert(0, "--")
    return shell_line(["mccbench", "replay", "--solver", solver, "--model", model, *places])


def _for_the_screen(png: Path, reduction: int) -> str:
    """A picture in base 64, at the resolution of print divided by `reduction`, which keeps the page small."""
    content = io.BytesIO()
    with Image.open(png) as picture:
        with_palette(picture.convert("RGB").reduce(reduction), SCREEN_COLOURS).save(content, "png", optimize=True)
    return base64.b64encode(content.getvalue()).decode()
