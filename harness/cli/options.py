"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer


def option(text: str, metavar: str | None = None) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(help=text, metavar=metavar, show_default=False)
    return option


Model = Annotated[str | None, option("cooperative or cognitive. Default: both.")]
Added = Annotated[list[str] | None, typer.Option("--solver", help="Add a solver to every sweep; repeatable.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Solves at a time. Default: one per core.", show_default=False)]
MaxIterations = Annotated[int | None, option("The solver's iteration limit.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that bench wrote.")]
Scenario = Annotated[str, typer.Argument(help="A name from the scenario column of runs.csv.")]
Wide = Annotated[bool, typer.Option("--wide", help="Figures 7.16 in wide instead of 3.5 in.")]
Svg = Annotated[bool, typer.Option("--svg", help="Figures as SVG too.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON array, with an object for each result.")]
