"""The command line's entry point. Each command imports its work when it runs."""

import gc
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from mccbench import __version__
from mccbench.cli.arguments import Command
from mccbench.cli.files import channel_commands
from mccbench.cli.suites import suite_commands
from mccbench.cli.transliteration import SPELL_OUT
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
app.add_typer(channel_commands.commands)
app.add_typer(suite_commands.commands)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mccbench {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Holds the options that come before a command."""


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
    from mccbench.cli import timing

    timing.measure_speed(names or [], out)


@app.command("compile")
def compile_kernels() -> None:
    """Compile the solvers now instead of on first use."""
    from mccbench.compiling import compile_all

    compile_all()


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
    print(f"error: {message}", file=sys.stderr)
    sys.exit(2)
