"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer


def option(text: str, metavar: str | None = None) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(help=text, metavar=metavar, show_default=False)
    return option


File = Annotated[str | None, typer.Argument(help="Channels: .mat, .npz, .json and more. Default: the paper's example.")]
Link = Annotated[str | None, option("Where this link is, such as 'H{1}' or 'file.mat:H(:,:,2)'.", "PART")]
Level = Annotated[str | None, option("Linear (10), in decibels (10dB), or a part of a file.", "POWER")]
DrawAxis = Annotated[str | None, option("Where the draws are: first or last.", "AXIS")]
Axes = Annotated[str | None, option("The links' axis order, such as tx,rx,draw.", "ORDER")]
Solver = Annotated[str, typer.Option(help="A name from `mccbench list`, file.py:name or module:name.")]
Model = Annotated[str | None, option("cooperative or cognitive. Default: both.")]
Added = Annotated[list[str] | None, typer.Option("--solver", help="Add a solver to every sweep; repeatable.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Solves at a time. Default: one per core.", show_default=False)]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that bench wrote.")]
Scenario = Annotated[str, typer.Argument(help="A name from the scenario column of runs.csv.")]
Wide = Annotated[bool, typer.Option("--wide", help="Figures 7.16 in wide instead of 3.5 in.")]
Svg = Annotated[bool, typer.Option("--svg", help="Figures as SVG too.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON array, with an object per channel and model.")]
