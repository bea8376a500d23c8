"""The command line's entry point, and every command but those that work on files, which are in `files/commands.py`.

Each command imports its work when it runs.
"""

import gc
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from mccbench import __version__
from mccbench.cli.arguments import Command, Json, MaxIterations, Svg, Trace, Wide, option
from mccbench.cli.files.commands import commands as file_commands
from mccbench.cli.overwriting import watching_inputs
from mccbench.cli.terminal import SPELL_OUT, tell
from mccbench.scenarios.errors import DoubtfulReading, InputError
from mccbench.solvers.core.plugins.output import results_only_on_stdout

app = typer.Typer(
    help=(
        "Certified optima of Gaussian MIMO networks and of the cognitive radio channel: capacity, linear precoding, "
        "fairness, least power and the uplink. It also scores your precoders, and benchmarks solvers."
    ),
    epilog=(
        "Exit codes: 0 done, also where a gap stays open (feasible) or targets are proved infeasible; 1 the gate "
        "failed, a draw failed or is over a limit, every solver refused, or a region is not certified; 2 bad input; "
        "130 interrupted. bench reports its failed rows, and exits with 0."
    ),
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
suite_commands = typer.Typer()
app.add_typer(file_commands)
app.add_typer(suite_commands)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console without α or µ gets them spelt out
            stream.reconfigure(errors=SPELL_OUT)
    warnings.simplefilter("ignore", DoubtfulReading)  # the commands print them among a file's notes
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    try:
        with results_only_on_stdout():
            app(windows_expand_args=False)  # it would expand quoted patterns too, and in no order
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{os.fsdecode(error.filename)}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        _fail("out of memory")
    finally:
        gc.freeze()  # or leaving would walk through all of them once more


def _fail(message: str) -> None:
    tell(f"error: {message}")
    sys.exit(2)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mccbench {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Hold the options that come before a command."""


@app.command("list")
def list_everything() -> None:
    """Show the problems, solvers, models, suites and fading models."""
    from mccbench.cli import listing

    listing.show_all()


@app.command(cls=Command)
def speed(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="GROUP", help="Measure only these groups of targets.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the tables and plot; results/speed if all are measured."),
    ] = None,
) -> None:
    """Measure the speed targets (a few minutes)."""
    from mccbench.cli import reporting

    reporting.measure_speed(names or [], out)


@app.command("compile")
def compile_kernels() -> None:
    """Compile the solvers now instead of on first use."""
    from mccbench.compiling import compile_all

    compile_all()


# Suites and their results.

AddedSolvers = Annotated[list[str] | None, typer.Option("--solver", help="Add a solver to every sweep; repeatable.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Solves at a time. Default: one per core.", show_default=False)]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that bench wrote.")]


@suite_commands.command(cls=Command)
@watching_inputs()
def bench(
    suite: Annotated[str, typer.Argument(help="A built-in name or a TOML file.")] = "default",
    out: Annotated[Path | None, option("The result folder. Default: results.", "DIR")] = None,
    solvers: AddedSolvers = None,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, option("Run on this Dask scheduler, such as tcp://host:8786.", "URL")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Measure again instead of resuming.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace another suite's results.")] = False,
    wide: Wide = False,
    svg: Svg = False,
) -> None:
    """Run a suite, or resume it, and write the report."""
    from mccbench.cli import benching

    benching.bench(suite, out, solvers or [], jobs, scheduler, fresh, overwrite, wide, svg)


@suite_commands.command(cls=Command)
@watching_inputs()
def check(
    suite: Annotated[str, typer.Argument(help="A built-in name or a TOML file.")] = "gate",
    solvers: AddedSolvers = None,
    baseline: Annotated[Path | None, option("Default: SUITE.baseline.json beside the suite.", "FILE")] = None,
    update: Annotated[bool, typer.Option("--update", help="Rewrite the baseline from this run.")] = False,
    junit: Annotated[Path | None, option("Write a JUnit XML report.", "FILE")] = None,
    jobs: Jobs = None,
) -> None:
    """The regression gate: exit 1 if anything got worse."""
    from mccbench.cli import benching

    raise typer.Exit(benching.check(suite, solvers or [], baseline, update, junit, jobs))


@suite_commands.command(cls=Command)
def report(folder: Folder, wide: Wide = False, svg: Svg = False) -> None:
    """Rebuild tables, figures and the page, solving nothing."""
    from mccbench.cli import reporting

    reporting.rebuild(folder, wide, svg)


@suite_commands.command(cls=Command)
def compare(
    old: Annotated[Path, typer.Argument(help="A folder that bench wrote, in this or an earlier release.")],
    new: Annotated[Path, typer.Argument(help="The folder to set beside it.")],
) -> None:
    """Show what changed between two result folders."""
    from mccbench.cli import reporting

    reporting.show_comparison(old, new)


@suite_commands.command(cls=Command)
def replay(
    folder: Folder,
    scenario: Annotated[str, typer.Argument(help="A name from the scenario column of runs.csv.")],
    solver: Annotated[str, typer.Option(help="A label from the run, with its options, or any solver.")] = "auto",
    model: Annotated[
        str | None,
        typer.Option(
            "--model", "--problem", help="A row's model or problem. Default: the first that the solver takes."
        ),
    ] = None,
    trace: Trace = False,
    max_iterations: MaxIterations = None,
    as_json: Json = False,
) -> None:
    """Solve a stored row's channel or network again."""
    from mccbench.cli import replaying

    raise typer.Exit(replaying.replay(folder, scenario, solver, model, trace, as_json, max_iterations))


@suite_commands.command(cls=Command)
@watching_inputs()
def export(
    source: Annotated[str, typer.Argument(metavar="SUITE|DIR", help="A suite, or a folder that bench wrote.")],
    rest: Annotated[
        list[str],
        typer.Argument(
            metavar="[SCENARIO] FILE",
            help="All channels go to .mat or .npz; one scenario from runs.csv also to .json or .toml.",
        ),
    ],
) -> None:
    """Write all of a suite's channels to a file, or one stored row's."""
    from mccbench.cli import replaying

    if len(rest) > 2:
        raise typer.BadParameter(f"give at most a scenario and a file, not {' '.join(rest)}")
    if len(rest) == 2:
        replaying.export(Path(source), rest[0], Path(rest[1]))
    else:
        replaying.export_all(source, Path(rest[0]))
