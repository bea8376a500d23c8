"""The commands that work on a file of channels or networks. Each imports its work when it runs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mccbench.cli.files.file_options import CHANNEL, NETWORK, with_file_options
from mccbench.cli.options import Json, Model, Svg, Wide, option

commands = typer.Typer()

File = Annotated[str | None, typer.Argument(help="Channels: .mat, .npz, .json and more. Default: the paper's example.")]
Networks = Annotated[str | None, typer.Argument(help="Channels: .mat, .npz, .h5, .json, .csv and more.")]
Solver = Annotated[str, typer.Option(help="A name from `mccbench list`, file.py:name or module:name.")]
Mu = Annotated[float, typer.Option(help="For a cognitive radio channel: maximise mu*R_p + R_c; at least 1.")]
Tol = Annotated[float | None, option("The relative gap. Default: 1e-8, or 1e-5 for cvxpy.")]
MaxIterations = Annotated[int | None, option("The solver's iteration limit.")]
Out = Annotated[Path | None, option("Write the results: .mat, .npz, .json, .toml or .csv.", "FILE")]


@commands.command()
@with_file_options(CHANNEL)
def solve(
    file: File = None,
    solver: Solver = "auto",
    model: Model = None,
    mu: Mu = 1.0,
    tol: Tol = None,
    max_iterations: MaxIterations = None,
    alpha0: Annotated[float | None, option("The first alpha of alg1 and alg2.")] = None,
    search: Annotated[str | None, option("bisection or golden, for clarabel and scs.")] = None,
    trace: Annotated[bool, typer.Option("--trace", help="Print each iteration of alg1 or alg2.")] = False,
    as_json: Json = False,
    out: Out = None,
    **file_options: Any,
) -> None:
    """Solve each cognitive radio channel in FILE and certify the result."""
    from mccbench.cli.files import inputs, solving

    settings = {"mu": mu, "tol": tol, "max_iterations": max_iterations, "alpha0": alpha0, "search": search}
    stack = inputs.read_channels(file, file_options)
    raise typer.Exit(solving.solve_and_print(stack, solver, model, settings | {"trace": trace}, as_json, out))


@commands.command()
@with_file_options(NETWORK)
def network(
    file: Networks = None,
    solvers: Annotated[
        list[str] | None,
        typer.Option("--solver", help="A name from `mccbench list` or file.py:name; repeatable. Default: auto."),
    ] = None,
    tol: Tol = None,
    max_iterations: MaxIterations = None,
    as_json: Json = False,
    out: Out = None,
    brief: Annotated[bool, typer.Option("--brief", help="Leave the precoders out of --json and --out.")] = False,
    **file_options: Any,
) -> None:
    """Solve each network in FILE: many users, limits and tones."""
    from mccbench.cli.files import inputs, network_solving

    stack, settings = inputs.read_networks(file, file_options), {"tol": tol, "max_iterations": max_iterations}
    raise typer.Exit(network_solving.solve_and_print(stack, solvers or ["auto"], settings, as_json, out, brief))


@commands.command()
@with_file_options(NETWORK | CHANNEL | {"axes": NETWORK["axes"]})
def evaluate(
    file: Networks = None,
    precoders: Annotated[str | None, option("Where they are, such as W or mine.mat:W.", "PART")] = None,
    precoder_axes: Annotated[
        str | None, option("draw, user, tone, tx or stream for each axis. A matrix is tx,user.", "NAMES")
    ] = None,
    coding: Annotated[str | None, option("linear or dpc. Default: linear.")] = None,
    order: Annotated[str | None, option("For dpc, the users as they are encoded: 2,0,1.", "LIST")] = None,
    covariances: Annotated[
        bool, typer.Option("--covariances", help="They are covariances, whose second axis is named stream.")
    ] = False,
    tol: Annotated[float | None, option("The relative gap that counts as optimal. Default: 1e-8.")] = None,
    as_json: Json = False,
    out: Out = None,
    model: Annotated[str | None, option("For a cognitive radio channel: cooperative (default) or cognitive.")] = None,
    mu: Mu = 1.0,
    **file_options: Any,
) -> None:
    """Score stored precoders against the certified optimum."""
    from mccbench.cli.files import evaluating, inputs

    stack = inputs.as_networks(inputs.read_either(file, file_options, usually_networks=True), model, mu)
    precoding = evaluating.read_precoding(stack, file, precoders, precoder_axes, coding, order, covariances)
    raise typer.Exit(evaluating.score_and_print(stack, precoding, tol, as_json, out))


@commands.command()
@with_file_options(CHANNEL | NETWORK)
def region(
    file: File = None,
    out: Annotated[Path, typer.Option(help="The folder for the plots and tables.")] = Path("region"),
    solver: Solver = "auto",
    model: Model = None,
    points: Annotated[int, typer.Option(help="Points on each boundary.")] = 25,
    draw: Annotated[int, typer.Option(help="Which channel of a stack, from 0.")] = 0,
    wide: Wide = False,
    svg: Svg = False,
    **file_options: Any,
) -> None:
    """Trace the rate region of a two-user network, or of a channel with what cognition gains."""
    from mccbench.cli import reporting
    from mccbench.cli.files import inputs

    stack = inputs.read_either(file, file_options, usually_networks=False)
    inputs.refuse_channel_settings(stack, model)
    problem = inputs.pick_draw(stack, draw)
    raise typer.Exit(reporting.draw_region(problem, inputs.models(model), solver, points, out, wide, svg))
