"""The options that say what is where in a file. They are the keywords of `load_channels` and `load_networks`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from mccbench.cli.options import option

Command = TypeVar("Command", bound=Callable[..., None])

_LINK = Annotated[str | None, option('Where this link is, such as "H{1}" or "file.mat:H(:,:,2)".', "PART")]
_LEVEL = Annotated[str | None, option("Linear (10), in decibels (10dB), or a part of a file.", "POWER")]

CHANNEL: dict[str, Any] = {
    **dict.fromkeys(("h_pp", "h_cp", "h_cc", "h_pc"), _LINK),
    **dict.fromkeys(("p_p", "p_c", "noise_p", "noise_c"), _LEVEL),
    "draw_axis": Annotated[str | None, option("Where the draws are: first or last.", "AXIS")],
    "axes": Annotated[str | None, option("The links' axis order, such as tx,rx,draw.", "ORDER")],
}
NETWORK: dict[str, Any] = {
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
        list[str] | None, option("At most LIMIT behind the channel G, such as G=-10dB; repeatable.", "G=LIMIT")
    ],
    "protect_axes": Annotated[str | None, option("G's axes. Default: rx,tx for a matrix, else as h.", "NAMES")],
    "noise": Annotated[str | None, option("One power, or one for each user. Default: 1.", "POWERS")],
}


def with_file_options(options: Mapping[str, Any]) -> Callable[[Command], Command]:
    """Give a command these options too. It gets them through its `**` parameter."""

    def extended(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in options.items()
        ]
        vars(command)["__signature__"] = inspect.Signature([*own, *added])
        command.__annotations__ |= options
        return command

    return extended
