"""From a command's file and options to channels or networks."""

import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mccbench.cli.files.file_options import CHANNEL, NETWORK
from mccbench.scenarios.channel import LEVELS, Channel, ChannelStack, paper_example
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files import holds_networks, load_channels, load_networks, save_channels
from mccbench.scenarios.files.selecting.names import option
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.problems.capacity.paper.models import MODELS


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(note, file=sys.stderr)


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None and value != []}


def read_channels(file: str | None, options: Mapping[str, Any]) -> ChannelStack:
    given = _given(options)
    if file is not None or given.keys() - set(LEVELS):
        stack = load_channels(file, **given)
        print_notes(stack.notes)
        return stack
    print("No file given: this is the paper's example.", file=sys.stderr)
    if not given:
        return ChannelStack.of(paper_example())
    with tempfile.TemporaryDirectory() as folder:  # so that powers are read exactly as for a file
        save_channels(Path(folder) / "example.json", paper_example())
        return load_channels(Path(folder) / "example.json", **given)


def read_networks(file: str | None, options: Mapping[str, Any]) -> NetworkStack:
    given = _given(options)
    if "senders" in given:
        given["senders"] = ";".join(given["senders"])
    stack = load_networks(file, **given)
    print_notes(stack.notes)
    return stack


def read_either(file: str | None, options: Mapping[str, Any], usually_networks: bool) -> ChannelStack | NetworkStack:
    """The options tell which kind it is, or else the file's variables do."""
    given = _given(options)
    of_channel, of_network = ([name for name in given if name not in other] for other in (NETWORK, CHANNEL))
    if of_channel and of_network:
        raise InputError(
            f"{option(of_channel[0])} is for a cognitive radio channel and {option(of_network[0])} for a network: "
            "give the options of one kind"
        )
    is_network = bool(of_network) if of_channel or of_network else holds_networks(file) if file else None
    return (read_networks if (usually_networks if is_network is None else is_network) else read_channels)(file, given)


def refuse_channel_settings(stack: ChannelStack | NetworkStack, model: str | None, mu: float = 1.0) -> None:
    if isinstance(stack, NetworkStack) and (model is not None or mu != 1):
        raise InputError("--model and --mu are for a cognitive radio channel: a network has --senders and --weights")


def as_networks(stack: ChannelStack | NetworkStack, model: str | None, mu: float) -> NetworkStack:
    refuse_channel_settings(stack, model, mu)
    if isinstance(stack, NetworkStack):
        return stack
    print(f"The model is {models(model)[0]}. User 0 is the primary, and its antennas come first.", file=sys.stderr)
    return stack.network(models(model)[0], mu)


def pick_draw(stack: ChannelStack | NetworkStack, draw: int) -> Channel | Network:
    if not 0 <= draw < len(stack):
        raise InputError(f"--draw must be from 0 to {len(stack) - 1}, but is {draw}")
    if len(stack) > 1:
        print(f"Taking draw {draw} of {len(stack)}; --draw picks another.", file=sys.stderr)
    return stack[draw]


def models(name: str | None) -> list[str]:
    if name is not None and name not in MODELS:
        raise unknown("model", name, MODELS)
    return [name] if name else list(MODELS)
