"""The commands and their options. Each imports its work when it runs."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from mccbench import __version__
from mccbench.scenarios.errors import InputError

app = typer.Typer(
    help="Certified sum capacity of the Gaussian MIMO cognitive radio channel, and benchmarks of its solvers.",
    epilog="Exit codes: 0 done; 1 the gate failed or solve could not certify; 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _option(text: str, metavar: str | None = None) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(help=text, metavar=metavar, show_default=False)
    return option


File = Annotated[str | None, typer.Argument(help="Channels: .mat, .npz, .json and more. Default: the paper's example.")]
Link = Annotated[str | None, _option("Where this link is, such as 'H{1}' or 'file.mat:H(:,:,2)'.", "PART")]
Level = Annotated[str | None, _option("Linear (10), in decibels (10dB), or a part of a file.", "POWER")]
DrawAxis = Annotated[str | None, _option("Where the draws are: first or last.", "AXIS")]
Axes = Annotated[str | None, _option("The links' axis order, such as tx,rx,draw.", "ORDER")]
Solver = Annotated[str, typer.Option(help="A name from `mccbench list`, file.py:name or module:name.")]
Model = Annotated[str | None, _option("cooperative or cognitive. Default: both.")]
Added = Annotated[list[str] | None, typer.Option("--solver", help="Add a solver to every sweep; repeatable.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Solves at a time. Default: one per core.", show_default=False)]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that bench wrote.")]
Scenario = Annotated[str, typer.Argument(help="A name from the scenario column of runs.csv.")]
Wide = Annotated[bool, typer.Option("--wide", help="Figures 7.16 in wide instead of 3.5 in.")]
Svg = Annotated[bool, typer.Option("--svg", help="Figures as SVG too.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON array, with an object per channel and model.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mccbench {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Holds the options that come before a command."""


@app.command()
def solve(
    context: typer.Context,
    file: File = None,
    solver: Solver = "auto",
    model: Model = None,
    mu: Annotated[float, typer.Option(help="Maximise mu*R_p + R_c; at least 1.")] = 1.0,
    tol: Annotated[float | None, _option("The relative gap. Default: 1e-8, or 1e-5 for cvxpy.")] = None,
    max_iterations: Annotated[int | None, _option("The solver's iteration limit.")] = None,
    alpha0: Annotated[float | None, _option("The first alpha of alg1 and alg2.")] = None,
    search: Annotated[str | None, _option("bisection or golden, for clarabel and scs.")] = None,
    trace: Annotated[bool, typer.Option("--trace", help="Print each iteration of alg1 or alg2.")] = False,
    as_json: Json = False,
    out: Annotated[Path | None, _option("Write rates and covariances: .mat, .npz, .json or .csv.")] = None,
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


@app.command()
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


@app.command()
def bench(
    suite: Annotated[str, typer.Argument(help="A built-in name or a TOML file.")] = "default",
    out: Annotated[Path | None, _option("The result folder. Default: results.", "DIR")] = None,
    solvers: Added = None,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, _option("Run on this Dask scheduler, such as tcp://host:8786.", "URL")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Measure again instead of resuming.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace another suite's results.")] = False,
    wide: Wide = False,
    svg: Svg = False,
) -> None:
    """Run a suite, or resume it, and write the report."""
    from mccbench.cli import benching

    benching.bench(suite, out, solvers or [], jobs, scheduler, fresh, overwrite, wide, svg)


@app.command()
def check(
    suite: Annotated[str, typer.Argument(help="A built-in name or a TOML file.")] = "gate",
    solvers: Added = None,
    baseline: Annotated[Path | None, _option("Default: SUITE.baseline.json beside the suite.", "FILE")] = None,
    update: Annotated[bool, typer.Option("--update", help="Rewrite the baseline from this run.")] = False,
    junit: Annotated[Path | None, _option("Write a JUnit XML report.", "FILE")] = None,
    jobs: Jobs = None,
) -> None:
    """The regression gate: exit 1 if anything got worse."""
    from mccbench.cli import checking

    raise typer.Exit(checking.check(suite, solvers or [], baseline, update, junit, jobs))


@app.command()
def report(folder: Folder, wide: Wide = False, svg: Svg = False) -> None:
    """Rebuild tables, figures and the page, solving nothing."""
    from mccbench.cli import reporting

    reporting.rebuild(folder, wide, svg)


@app.command()
def compare(old: Path, new: Path) -> None:
    """Show what changed between two result folders."""
    from mccbench.cli import reporting

    reporting.show_comparison(old, new)


@app.command()
def replay(
    folder: Folder,
    scenario: Scenario,
    solver: Annotated[str, typer.Option(help="A label from the run, with its options, or any solver.")] = "auto",
    model: Model = None,
    trace: Annotated[bool, typer.Option("--trace", help="Print each iteration of alg1 or alg2.")] = False,
    as_json: Json = False,
) -> None:
    """Solve a stored row's channel again."""
    from mccbench.cli import replaying

    raise typer.Exit(replaying.replay(folder, scenario, solver, model, trace, as_json))


@app.command()
def export(
    folder: Folder,
    scenario: Scenario,
    file: Annotated[Path, typer.Argument(help=".mat, .npz, .json or .toml.")],
) -> None:
    """Write a stored row's channel to a file."""
    from mccbench.cli import replaying

    replaying.export(folder, scenario, file)


@app.command("list")
def list_everything() -> None:
    """Show the solvers, models, suites and fading models."""
    from mccbench.cli import listing

    listing.show_all()


@app.command()
def speed(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the table and plot.")] = Path(
        "results/speed"
    ),
) -> None:
    """Measure the speed targets (a few minutes)."""
    from mccbench.speed.report import measure_and_report

    measure_and_report(out)


@app.command("compile")
def compile_kernels() -> None:
    """Compile the solvers now instead of on first use."""
    from mccbench.solvers.compiled import prepare

    prepare()


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console without α or µ gets a ?, not a traceback
            stream.reconfigure(errors="replace")
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    try:
        app()
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{os.fsdecode(error.filename)}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        _fail("out of memory")
    finally:
        gc.freeze()  # or leaving would walk through all of them once more


def _fail(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)
