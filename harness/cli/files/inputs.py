"""From a command's files and options to channels or networks."""

import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mccbench.cli.files.file_options import CHANNEL, NETWORK
from mccbench.scenarios.channel import LEVELS, SENDERS, Channel, ChannelStack, paper_example
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files import holds_networks, load_channels, save_channels
from mccbench.scenarios.files.load.channels import read_channel_files
from mccbench.scenarios.files.load.network_file import Purpose
from mccbench.scenarios.files.load.networks import NetworkFiles
from mccbench.scenarios.files.load.several import Origin
from mccbench.scenarios.files.selecting.names import option
from mccbench.scenarios.network import Network, NetworkStack

Files = Sequence[str] | None


class Loaded(NamedTuple):
    stack: NetworkStack
    origin: Origin
    missing_power: InputError | None = None  # the error to raise if the networks' power is needed after all


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(note, file=sys.stderr)


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None and value != []}


def read_channels(files: Files, options: Mapping[str, Any]) -> tuple[ChannelStack, Origin]:
    given = _given(options)
    if files or given.keys() - set(LEVELS):
        stack, origin = read_channel_files(files or None, given)
        print_notes(stack.notes)
        return stack, origin
    print("No file given: this is the paper's example.", file=sys.stderr)
    stack = ChannelStack.of(paper_example())
    if given:
        with tempfile.TemporaryDirectory() as folder:  # so that powers are read exactly as for a file
            save_channels(Path(folder) / "example.json", paper_example())
            stack = load_channels(Path(folder) / "example.json", **given)
    return stack, Origin([None], [len(stack)])


def network_files(files: Files, options: Mapping[str, Any], purpose: Purpose | None = None) -> NetworkFiles:
    given = _given(options)
    if "senders" in given:
        given["senders"] = ";".join(given["senders"])
    return NetworkFiles(files or None, given, purpose=purpose)


def read_networks(files: NetworkFiles) -> Loaded:
    stack, origin = files.read()
    print_notes(stack.notes)
    return Loaded(stack, origin, files.missing_power)


def means_networks(files: Files, options: Mapping[str, Any], usually: bool) -> bool:
    """The options tell whether it is a network or a cognitive radio channel, or else the file's variables do."""
    given = _given(options)
    of_channel, of_network = ([name for name in given if name not in other] for other in (NETWORK, CHANNEL))
    if of_channel and of_network:
        raise InputError(
            f"{option(of_channel[0])} is for a cognitive radio channel and {option(of_network[0])} for a network: "
            "give the options of one kind"
        )
    if of_channel or of_network:
        return bool(of_network)
    by_names = holds_networks(files[0]) if files else None
    return usually if by_names is None else by_names


def read_either(files: Files, options: Mapping[str, Any], model: str | None) -> ChannelStack | NetworkStack:
    if not means_networks(files, options, usually=False):
        return read_channels(files, options)[0]
    refuse_channel_settings(model)
    return read_networks(network_files(files, options)).stack


def refuse_channel_settings(model: str | None, mu: float = 1.0) -> None:
    if model is not None or mu != 1:
        raise InputError("--model and --mu are for a cognitive radio channel: a network has --senders and --weights")


def pick_draw(stack: ChannelStack | NetworkStack, draw: int) -> Channel | Network:
    if not 0 <= draw < len(stack):
        raise InputError(f"--draw must be from 0 to {len(stack) - 1}, but is {draw}")
    if len(stack) > 1:
        print(f"Taking draw {draw} of {len(stack)}; --draw picks another.", file=sys.stderr)
    return stack[draw]


def models(name: str | None) -> list[str]:
    if name is not None and name not in SENDERS:
        raise unknown("model", name, SENDERS)
    return [name] if name else list(SENDERS)
