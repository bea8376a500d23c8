"""The commands that work on a file of channels or networks. Each imports its work when it runs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mccbench.cli.arguments import Command
from mccbench.cli.files.file_options import CHANNEL, NETWORK, with_file_options
from mccbench.cli.files.problem_options import WithProblemOptions
from mccbench.cli.options import Json, MaxIterations, Model, Svg, Wide, option
from mccbench.cli.overwriting import watching_inputs


class FileCommand(Command):
    reads_patterns = True


class ProblemCommand(FileCommand, WithProblemOptions):
    pass


commands = typer.Typer()

File = Annotated[str | None, typer.Argument(help="Channels: .mat, .npz, .json and more. Default: the paper's example.")]
_SEVERAL = 'Several files, or a pattern such as "run_*.mat", are draws of one stack.'
Channels = Annotated[
    list[str] | None, typer.Argument(help=f"Channels: .mat, .npz and more. {_SEVERAL} Default: the paper's example.")
]
Networks = Annotated[list[str] | None, typer.Argument(help=f"Channels: .mat, .npz, .h5, .csv and more. {_SEVERAL}")]
Solver = Annotated[str, typer.Option(help="A name from `mccbench list`, file.py:name or module:name.")]
Mu = Annotated[float, typer.Option(help="For a cognitive radio channel: maximise mu*R_p + R_c; at least 1.")]
Tol = Annotated[float | None, option("The relative gap. Default: the problem's, mostly 1e-8; 1e-5 for cvxpy.")]
Out = Annotated[Path | None, option("Write the results: .mat, .npz, .json, .toml or .csv.", "FILE")]


@commands.command(cls=FileCommand)
@watching_inputs()
@with_file_options(CHANNEL)
def solve(
    files: Channels = None,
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
    """Solve and certify each cognitive radio channel in FILES."""
    from mccbench.cli.files import inputs, solving

    settings = {"mu": mu, "tol": tol, "max_iterations": max_iterations, "alpha0": alpha0, "search": search}
    stack, origin = inputs.read_channels(files, file_options)
    raise typer.Exit(solving.solve_and_print(stack, solver, model, settings | {"trace": trace}, as_json, out, origin))


@commands.command(cls=ProblemCommand)
@watching_inputs()
@with_file_options(NETWORK)
def network(
    context: typer.Context,
    files: Networks = None,
    solvers: Annotated[
        list[str] | None,
        typer.Option("--solver", help="A name from `mccbench list` or file.py:name; repeatable. Default: auto."),
    ] = None,
    tol: Tol = None,
    max_iterations: MaxIterations = None,
    as_json: Json = False,
    out: Out = None,
    brief: Annotated[bool, typer.Option("--brief", help="Leave the precoders out of --json and --out.")] = False,
    snr_db: Annotated[
        list[str] | None,
        option("Total powers over the noise to solve at: 0,10,20 or -10:5:30; repeatable. Not with --power.", "LIST"),
    ] = None,
    plot: Annotated[Path | None, option("With --snr-db, draw each solver's mean: .pdf, .png or .svg.", "FILE")] = None,
    **options: Any,
) -> None:
    """Solve each network in FILES: capacity, or another --problem."""
    from mccbench.cli.files import inputs, network_solving, posing, snr_sweep

    question, settings = posing.question_of(context.obj), {"tol": tol, "max_iterations": max_iterations}
    snr_sweep.check_options(options, bool(snr_db), plot)
    names = solvers or ["auto"]
    if snr_db:
        snrs_db = sorted({snr for text in snr_db for snr in snr_sweep.parse_snr(text)})
        given = inputs.network_files(files, options, question.purpose(sets_the_power=True))
        loaded, of_each = inputs.read_networks(given), given.of_gains
        code = snr_sweep.sweep_and_print(loaded, question, snrs_db, of_each, names, settings, as_json, out, plot)
    else:
        loaded = inputs.read_networks(inputs.network_files(files, options, question.purpose()))
        problem = question.posed(loaded)
        code = network_solving.solve_and_print(problem, names, settings, as_json, out, brief, loaded.origin)
    raise typer.Exit(code)


@commands.command(cls=ProblemCommand)
@watching_inputs()
@with_file_options(NETWORK | CHANNEL | {"axes": NETWORK["axes"]})
def evaluate(
    context: typer.Context,
    files: Networks = None,
    precoders: Annotated[
        list[str] | None, option("Where they are, such as W or mine.mat:W; or once for each user.", "PART")
    ] = None,
    precoder_axes: Annotated[
        str | None, option("draw, user, tone, tx, stream or complex for each axis. A matrix is tx,user.", "NAMES")
    ] = None,
    powers: Annotated[
        str | None, option("In place of precoders, the power of each user that is sent from one antenna.", "PART")
    ] = None,
    coding: Annotated[str | None, option("linear, dpc, or on an uplink sic. Default: linear.")] = None,
    order: Annotated[str | None, option("The users as they are encoded or decoded: 2,0,1.", "LIST")] = None,
    covariances: Annotated[
        bool, typer.Option("--covariances", help="They are covariances, whose second axis is named stream.")
    ] = False,
    tol: Annotated[float | None, option("The relative gap that counts as optimal. Default: the problem's.")] = None,
    max_iterations: Annotated[int | None, option("The iteration limit of the search for the optimum.")] = None,
    as_json: Json = False,
    out: Out = None,
    model: Annotated[str | None, option("For a cognitive radio channel: cooperative (default) or cognitive.")] = None,
    mu: Mu = 1.0,
    **options: Any,
) -> None:
    """Score stored precoders against the certified optimum."""
    from mccbench.cli.files import evaluating, posing

    question = posing.question_of(context.obj)
    stated = evaluating.Stated(precoders or [], precoder_axes, coding, order, covariances, powers)
    settings = {"tol": tol, "max_iterations": max_iterations}
    raise typer.Exit(evaluating.score_and_print(files, options, question, stated, model, mu, settings, as_json, out))


@commands.command(cls=FileCommand)
@watching_inputs()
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
    """Trace the rate region of two users.

    FILE holds a network of two users, or a cognitive radio channel. For a channel it also shows what cognition gains.
    """
    from mccbench.cli import reporting
    from mccbench.cli.files import inputs

    stack = inputs.read_either(None if file is None else [file], file_options, model)
    problem = inputs.pick_draw(stack, draw)
    raise typer.Exit(reporting.draw_region(problem, inputs.models(model), solver, points, out, wide, svg))
