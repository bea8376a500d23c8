"""The commands that work on a file of channels or networks, and their options. Each imports its work when it runs.

An option that is only passed on is one line of a table here, under the name of the keyword that it becomes.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from mccbench.cli.arguments import Command, Json, MaxIterations, Svg, Trace, Wide, option, with_options
from mccbench.cli.overwriting import watching_inputs
from mccbench.scenarios.errors import InputError

commands = typer.Typer()

# What is where in a file: the keywords of `load_channels` and of `load_networks`.
_LINK = Annotated[str | None, option('Where this link is, such as "H{1}" or "file.mat:H(:,:,2)".', "PART")]
_LEVEL = Annotated[str | None, option("Linear (10), in decibels (10dB), or a part of a file.", "POWER")]

CHANNEL_OPTIONS: dict[str, Any] = {
    **dict.fromkeys(("h_pp", "h_cp", "h_cc", "h_pc"), _LINK),
    **dict.fromkeys(("p_p", "p_c", "noise_p", "noise_c"), _LEVEL),
    "draw_axis": Annotated[str | None, option("Where the draws are: first or last.", "AXIS")],
    "axes": Annotated[str | None, option("The links' axis order, such as tx,rx,draw.", "ORDER")],
}
NETWORK_OPTIONS: dict[str, Any] = {
    "h": Annotated[
        list[str] | None, option("""The users' channels, such as H, "conj(H)" or "run.H{:}"; or once a user.""", "PART")
    ],
    "gains": Annotated[
        str | None,
        option("In place of --h, power gains of pairs: a row for each receiver. Powers default to 1.", "PART"),
    ],
    "amplitudes": Annotated[str | None, option("Like --gains, for pairs' amplitudes, which may be complex.", "PART")],
    "axes": Annotated[
        str | None,
        option(
            "draw, user, tone, bs or tx (the station's antennas), ue or rx (a user's), or complex for each axis, "
            "such as ue,bs,user,draw.",
            "NAMES",
        ),
    ],
    "power": Annotated[str | None, option("Each transmitter's budget: 10, 10dB, 10,5 or a part of a file.", "POWERS")],
    "antenna_power": Annotated[str | None, option("A limit for each antenna, written like --power.", "POWERS")],
    "total_power": Annotated[str | None, option("One budget for all transmitters together.", "POWER")],
    "transmitters": Annotated[
        str | None,
        option("Each one's antennas, such as 4,4, or 100x4 for 100 with 4 each. Default: one has all.", "COUNTS"),
    ],
    "senders": Annotated[
        list[str] | None,
        option(
            """The transmitters (from 0) that know each user's message, such as "0,1;1", or a 0/1 table in a file """
            "with a row for each user. Default: all.",
            "LISTS",
        ),
    ],
    "weights": Annotated[str | None, option("One for each user, such as 2,1,1. Default: 1.", "LIST")],
    "protect": Annotated[
        list[str] | None,
        option(
            "At most LIMIT behind the channel G, such as G=-10dB, or G=-10dB,error=0.01 if G is an estimate; "
            "repeatable.",
            "G=LIMIT",
        ),
    ],
    "protect_axes": Annotated[str | None, option("G's axes. Default: rx,tx for a matrix, else as h.", "NAMES")],
    "noise": Annotated[str | None, option("One power, or one for each user. Default: 1.", "POWERS")],
    "noise_covariance": Annotated[str | None, option("In place of --noise, an rx by rx matrix for each user.", "PART")],
    "error": Annotated[
        str | None,
        option("h is an estimate, with this error variance: 0.1, -10dB, or a table of users by antennas.", "VARIANCES"),
    ],
    "error_covariance": Annotated[str | None, option("In place of --error, a tx by tx matrix for each user.", "PART")],
    "hardening": Annotated[
        bool | None, option("Whether the tones are fading states, of which a user knows only its mean gain.")
    ],
}

# What a solver, or the search for the optimum, is told.
NETWORK_SETTINGS: dict[str, Any] = {
    "tol": Annotated[float | None, option("The relative gap. Default: the problem's, mostly 1e-8; 1e-5 for cvxpy.")],
    "max_iterations": MaxIterations,
    "streams": Annotated[int | None, option("For wmmse: each user's streams. Default: as many as fit.")],
    "start": Annotated[str | None, option("For wmmse: mrt, rzf, zf or random, in place of its own starts.", "NAME")],
    "starts": Annotated[int | None, option("For wmmse: the number of random starts.")],
    "seed": Annotated[int | None, option("For wmmse: the seed of those starts.")],
    "accelerate": Annotated[bool | None, option("For wmmse: whether to add momentum to the textbook's rounds.")],
}
CHANNEL_SETTINGS: dict[str, Any] = NETWORK_SETTINGS | {
    "alpha0": Annotated[float | None, option("The first alpha of alg1 and alg2.")],
    "search": Annotated[str | None, option("bisection or golden, for clarabel and scs.")],
}
SCORE_SETTINGS: dict[str, Any] = {
    "tol": Annotated[float | None, option("The relative gap that counts as optimal. Default: the problem's.")],
    "max_iterations": Annotated[int | None, option("The iteration limit of the search for the optimum.")],
}

File = Annotated[str | None, typer.Argument(help="Channels: .mat, .npz, .json and more. Default: the paper's example.")]
_SEVERAL = 'Several files, or a pattern such as "run_*.mat", are draws of one stack.'
ChannelPaths = Annotated[
    list[str] | None, typer.Argument(help=f"Channels: .mat, .npz and more. {_SEVERAL} Default: the paper's example.")
]
NetworkPaths = Annotated[list[str] | None, typer.Argument(help=f"Channels: .mat, .npz, .h5, .csv and more. {_SEVERAL}")]
SolverName = Annotated[str, typer.Option(help="A name from `mccbench list`, file.py:name or module:name.")]
Mu = Annotated[float, typer.Option(help="For a cognitive radio channel: maximise mu*R_p + R_c; at least 1.")]
ModelName = Annotated[str | None, option("cooperative or cognitive. Default: both.")]
Out = Annotated[Path | None, option("Write the results: .mat, .npz, .json, .toml or .csv.", "FILE")]


class FileCommand(Command):
    reads_patterns = True


class ProblemCommand(FileCommand):
    """A command with `--problem` and a flag for each problem's parameters, whose values are its context's `obj`.

    They are added when the command is run, since importing the problems would slow the start of every other one.
    """

    def get_params(self, ctx: Any) -> Any:
        if not any(parameter.name == "problem" for parameter in self.params):
            holder = typer.Typer(add_completion=False)  # Typer makes options only of a function's parameters
            holder.command()(with_options(flags=_problem_options())(lambda flags: None))
            self.params[1:1] = typer.main.get_command(holder).params
        return super().get_params(ctx)

    def invoke(self, ctx: Any) -> Any:
        ctx.obj = {key: ctx.params.pop(key) for key in _problem_options()}
        return super().invoke(ctx)


def _problem_options() -> dict[str, Any]:
    from mccbench.cli.files.loading import parameter_flags
    from mccbench.solvers.core.registry import DEFAULT_PROBLEM, PROBLEMS

    options = {"problem": option(f"{', '.join(PROBLEMS)}. Default: {DEFAULT_PROBLEM}.", "NAME")}
    for key, (parameter, owners) in parameter_flags().items():
        forms = "A number, one for each user, or a part of a file" + ("; dB too" if parameter.is_power else "")
        options[key] = option(f"For {' and '.join(owners)}: {parameter.meaning}. {forms}.", "LIST")
    uplink = typer.Option("--uplink", help="The users send. With max_min or min_power, the combining is linear.")
    texts: dict[str, Any] = {key: Annotated[str | None, described] for key, described in options.items()}
    return texts | {"uplink": Annotated[bool | None, uplink]}


@commands.command(cls=FileCommand)
@watching_inputs()
@with_options(settings=CHANNEL_SETTINGS, file_options=CHANNEL_OPTIONS)
def solve(
    *,
    files: ChannelPaths = None,
    solver: SolverName = "auto",
    model: ModelName = None,
    mu: Mu = 1.0,
    settings: dict[str, Any],
    trace: Trace = False,
    as_json: Json = False,
    out: Out = None,
    file_options: dict[str, Any],
) -> None:
    """Solve and certify each cognitive radio channel in FILES."""
    from mccbench.cli.files import loading, solving

    channels, origin = loading.read_channels(files, file_options)
    settings |= {"mu": mu, "trace": trace}
    raise typer.Exit(solving.solve_channels(channels, solver, model, settings, solving.Output(as_json, out), origin))


@commands.command(cls=ProblemCommand)
@watching_inputs()
@with_options(settings=NETWORK_SETTINGS, file_options=NETWORK_OPTIONS)
def network(
    context: typer.Context,
    *,
    files: NetworkPaths = None,
    solvers: Annotated[
        list[str] | None,
        typer.Option("--solver", help="A name from `mccbench list` or file.py:name; repeatable. Default: auto."),
    ] = None,
    settings: dict[str, Any],
    trace: Trace = False,
    as_json: Json = False,
    out: Out = None,
    brief: Annotated[bool, typer.Option("--brief", help="Leave the precoders out of --json and --out.")] = False,
    snr_db: Annotated[
        list[str] | None,
        option("Total powers over the noise to solve at: 0,10,20 or -10:5:30; repeatable. Not with --power.", "LIST"),
    ] = None,
    plot: Annotated[Path | None, option("With --snr-db, draw each solver's mean: .pdf, .png or .svg.", "FILE")] = None,
    file_options: dict[str, Any],
) -> None:
    """Solve each network in FILES: capacity, or another --problem."""
    from mccbench.cli.files import loading, solving

    choice = loading.ProblemChoice.of(context.obj)
    output = solving.Output(as_json, out, plot and solving.plot_path(plot, is_sweep=bool(snr_db)), brief)
    if trace and snr_db:
        raise InputError("--trace follows single solves, so it does not go with --snr-db: give --power instead")
    settings |= {"trace": trace}
    problems, loaded = loading.read_problems(files, file_options, choice, snr_db)
    raise typer.Exit(solving.solve_networks(problems, solvers or ["auto"], settings, output, loaded))


@commands.command(cls=ProblemCommand)
@watching_inputs()
@with_options(
    settings=SCORE_SETTINGS, file_options=NETWORK_OPTIONS | CHANNEL_OPTIONS | {"axes": NETWORK_OPTIONS["axes"]}
)
def evaluate(
    context: typer.Context,
    *,
    files: NetworkPaths = None,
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
    settings: dict[str, Any],
    as_json: Json = False,
    out: Out = None,
    model: Annotated[str | None, option("For a cognitive radio channel: cooperative (default) or cognitive.")] = None,
    mu: Mu = 1.0,
    file_options: dict[str, Any],
) -> None:
    """Score stored precoders against the certified optimum."""
    from mccbench.cli.files import evaluating, loading, solving

    choice = loading.ProblemChoice.of(context.obj)
    stated = evaluating.PrecodingOptions(precoders or [], precoder_axes, coding, order, covariances, powers)
    stated.check()
    if _means_networks(files, file_options, usually=True):
        loading.refuse_channel_settings(model, mu)
        submission = evaluating.read_for_networks(files, file_options, choice, stated)
    else:
        submission = evaluating.read_for_channels(
            files, file_options, choice, stated, loading.model_names(model)[0], mu
        )
    raise typer.Exit(evaluating.score_submission(submission, settings, solving.Output(as_json, out)))


@commands.command(cls=FileCommand)
@watching_inputs()
@with_options(file_options=CHANNEL_OPTIONS | NETWORK_OPTIONS)
def region(
    *,
    file: File = None,
    out: Annotated[Path, typer.Option(help="The folder for the plots and tables.")] = Path("region"),
    solver: SolverName = "auto",
    model: ModelName = None,
    points: Annotated[int, typer.Option(help="Points on each boundary.")] = 25,
    draw: Annotated[int, typer.Option(help="Which channel of a stack, from 0.")] = 0,
    wide: Wide = False,
    svg: Svg = False,
    file_options: dict[str, Any],
) -> None:
    """Trace the rate region of two users.

    FILE holds a network of two users, or a cognitive radio channel. For a channel it also shows what cognition gains.
    """
    from mccbench.cli import reporting
    from mccbench.cli.files import loading

    files = None if file is None else [file]
    if _means_networks(files, file_options, usually=False):
        loading.refuse_channel_settings(model)
        picked = loading.pick_draw(loading.read_networks(loading.network_files(files, file_options)).stack, draw)
    else:
        picked = loading.pick_draw(loading.read_channels(files, file_options)[0], draw)
    raise typer.Exit(reporting.draw_region(picked, loading.model_names(model), solver, points, out, wide, svg))


def _means_networks(files: list[str] | None, file_options: Mapping[str, Any], usually: bool) -> bool:
    """Tell a network from a cognitive radio channel by the options that only one has, or else by the file's names."""
    from mccbench.scenarios.files import holds_networks, notes

    of_channel = [notes.option(name) for name in file_options if name not in NETWORK_OPTIONS]
    of_network = [notes.option(name) for name in file_options if name not in CHANNEL_OPTIONS]
    if of_channel and of_network:
        raise InputError(
            f"{of_channel[0]} is for a cognitive radio channel and {of_network[0]} for a network: "
            "give the options of one kind"
        )
    if of_channel or of_network:
        return bool(of_network)
    by_names = holds_networks(files[0]) if files else None
    return usually if by_names is None else by_names
