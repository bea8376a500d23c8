"""The self-contained HTML page."""

import base64
import io
import math
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

from mccbench.report import findings, method, numbers
from mccbench.report.style import Plot, with_palette
from mccbench.report.tables import Table
from mccbench.running.results import Results
from mccbench.scenarios.wording import shell_line

FAILURES_PER_SOLVER = 50
ROWS_PER_TABLE = 600


def to_html(results: Results, tables: list[Table], plots: list[Plot]) -> str:
    """Fill in the page. The figures' PNG files must have been written."""
    unsolved = results.counted[~findings.sound(results.counted)]
    # Evenly through the suite, so that one bad cell does not fill the list.
    rank = unsolved.groupby("solver", observed=True).cumcount()
    total = unsolved.groupby("solver", observed=True)["draw"].transform("size")
    listed = unsolved[rank % np.ceil(total / FAILURES_PER_SOLVER) == 0]
    rows: list[Any] = list(listed.assign(scenario=results.scenarios(listed)).itertuples())
    failures = [(row, replay_command(results.folder, row.scenario, row.solver, row.model)) for row in rows]

    def embedded(plot: Plot) -> str:
        return _for_the_screen(results.folder / "figures" / f"{plot.name}.png")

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
        findings=findings.findings(tables),
        warnings=findings.warnings(results),
        tables=[table for table in tables if len(table.data)],
        most_rows=ROWS_PER_TABLE,
        figures=[(plot, embedded(plot)) for plot in plots],
        failures=failures,
        failure_count=len(unsolved),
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


def _for_the_screen(png: Path) -> str:
    """A picture in base 64, at half the resolution of print, which halves the page's size."""
    content = io.BytesIO()
    with Image.open(png) as picture:
        with_palette(picture.convert("RGB").reduce(2)).save(content, "png")
    return base64.b64encode(content.getvalue()).decode()
