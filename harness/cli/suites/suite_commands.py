"""The commands that work on suites and their results. Each imports its work when it runs."""

from pathlib import Path
from typing import Annotated

import typer

from mccbench.cli.arguments import Command
from mccbench.cli.options import (
    Added,
    Folder,
    Jobs,
    Json,
    MaxIterations,
    Scenario,
    Svg,
    Wide,
    option,
)
from mccbench.cli.overwriting import watching_inputs

commands = typer.Typer()


@commands.command(cls=Command)
@watching_inputs()
def bench(
    suite: Annotated[str, typer.Argument(help="A built-in name or a TOML file.")] = "default",
    out: Annotated[Path | None, option("The result folder. Default: results.", "DIR")] = None,
    solvers: Added = None,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, option("Run on this Dask scheduler, such as tcp://host:8786.", "URL")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Measure again instead of resuming.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace another suite's results.")] = False,
    wide: Wide = False,
    svg: Svg = False,
) -> None:
    """Run a suite, or resume it, and write the report."""
    from mccbench.cli.suites import benching

    benching.bench(suite, out, solvers or [], jobs, scheduler, fresh, overwrite, wide, svg)


@commands.command(cls=Command)
@watching_inputs()
def check(
    suite: Annotated[str, typer.Argument(help="A built-in name or a TOML file.")] = "gate",
    solvers: Added = None,
    baseline: Annotated[Path | None, option("Default: SUITE.baseline.json beside the suite.", "FILE")] = None,
    update: Annotated[bool, typer.Option("--update", help="Rewrite the baseline from this run.")] = False,
    junit: Annotated[Path | None, option("Write a JUnit XML report.", "FILE")] = None,
    jobs: Jobs = None,
) -> None:
    """The regression gate: exit 1 if anything got worse."""
    from mccbench.cli.suites import checking

    raise typer.Exit(checking.check(suite, solvers or [], baseline, update, junit, jobs))


@commands.command(cls=Command)
def report(folder: Folder, wide: Wide = False, svg: Svg = False) -> None:
    """Rebuild tables, figures and the page, solving nothing."""
    from mccbench.cli import reporting

    reporting.rebuild(folder, wide, svg)


@commands.command(cls=Command)
def compare(
    old: Annotated[Path, typer.Argument(help="A folder that bench wrote, in this or an earlier release.")],
    new: Annotated[Path, typer.Argument(help="The folder to set beside it.")],
) -> None:
    """Show what changed between two result folders."""
    from mccbench.cli import reporting

    reporting.show_comparison(old, new)


@commands.command(cls=Command)
def replay(
    folder: Folder,
    scenario: Scenario,
    solver: Annotated[str, typer.Option(help="A label from the run, with its options, or any solver.")] = "auto",
    model: Annotated[
        str | None,
        typer.Option(
            "--model", "--problem", help="A row's model or problem. Default: the first that the solver takes."
        ),
    ] = None,
    trace: Annotated[bool, typer.Option("--trace", help="Print each iteration of alg1 or alg2.")] = False,
    max_iterations: MaxIterations = None,
    as_json: Json = False,
) -> None:
    """Solve a stored row's channel or network again."""
    from mccbench.cli.suites import replaying

    raise typer.Exit(replaying.replay(folder, scenario, solver, model, trace, as_json, max_iterations))


@commands.command(cls=Command)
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
    from mccbench.cli.suites import replaying

    if len(rest) > 2:
        raise typer.BadParameter(f"give at most a scenario and a file, not {' '.join(rest)}")
    if len(rest) == 2:
        replaying.export(Path(source), rest[0], Path(rest[1]))
    else:
        replaying.export_all(source, Path(rest[0]))
