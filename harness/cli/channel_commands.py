"""The commands that work on a file of channels. Each imports its work when it runs."""

from pathlib import Path
from typing import Annotated

import typer

from mccbench.cli.options import (
    Axes,
    DrawAxis,
    File,
    Json,
    Level,
    Link,
    Model,
    Solver,
    Svg,
    Wide,
    option,
)

commands = typer.Typer()


@commands.command()
def solve(
    context: typer.Context,
    file: File = None,
    solver: Solver = "auto",
    model: Model = None,
    mu: Annotated[float, typer.Option(help="Maximise mu*R_p + R_c; at least 1.")] = 1.0,
    tol: Annotated[float | None, option("The relative gap. Default: 1e-8, or 1e-5 for cvxpy.")] = None,
    max_iterations: Annotated[int | None, option("The solver's iteration limit.")] = None,
    alpha0: Annotated[float | None, option("The first alpha of alg1 and alg2.")] = None,
    search: Annotated[str | None, option("bisection or golden, for clarabel and scs.")] = None,
    trace: Annotated[bool, typer.Option("--trace", help="Print each iteration of alg1 or alg2.")] = False,
    as_json: Json = False,
    out: Annotated[Path | None, option("Write rates and covariances: .mat, .npz, .json or .csv.")] = None,
    h_pp: Link = None,
    h_cp: Link = None,
    h_cc: Link = None,
    h_pc: Link = None,
    p_p: Level = None,
    p_c: Level = None,
    noise_p: Level = None,
    noise_c: Level = None,
    draw_axis: DrawAxis = None,
    axes: Axes = None,
) -> None:
    """Solve each channel in FILE and certify the result."""
    from mccbench.cli import inputs, solving

    settings = {"mu": mu, "tol": tol, "max_iterations": max_iterations, "alpha0": alpha0, "search": search}
    stack = inputs.read_channels(file, context.params)
    raise typer.Exit(solving.solve_and_print(stack, solver, model, settings | {"trace": trace}, as_json, out))


@commands.command()
def region(
    context: typer.Context,
    file: File = None,
    out: Annotated[Path, typer.Option(help="The folder for region.csv, .pdf and .png.")] = Path("region"),
    solver: Solver = "auto",
    model: Model = None,
    points: Annotated[int, typer.Option(help="Points on each boundary.")] = 25,
    draw: Annotated[int, typer.Option(help="Which channel of a stack, from 0.")] = 0,
    wide: Wide = False,
    svg: Svg = False,
    h_pp: Link = None,
    h_cp: Link = None,
    h_cc: Link = None,
    h_pc: Link = None,
    p_p: Level = None,
    p_c: Level = None,
    noise_p: Level = None,
    noise_c: Level = None,
    draw_axis: DrawAxis = None,
    axes: Axes = None,
) -> None:
    """Trace the rate region's boundary, and write a plot and a CSV."""
    from mccbench.cli import inputs, reporting

    channel = inputs.pick_draw(inputs.read_channels(file, context.params), draw)
    raise typer.Exit(reporting.draw_region(channel, inputs.models(model), solver, points, out, wide, svg))
