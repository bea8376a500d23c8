"""Several files, or a pattern, as the draws of one stack."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mccbench.scenarios.channel import LEVELS, LINKS, ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.formats.detect import SUFFIXES
from mccbench.scenarios.files.load.common import text_of
from mccbench.scenarios.files.notes import is_warning
from mccbench.scenarios.files.selecting.complex_parts import parse_call
from mccbench.scenarios.files.selecting.sources import PathLike
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.network_fields import BUDGETS
from mccbench.scenarios.wording import brief

Paths = PathLike | Sequence[PathLike] | None

_PATTERN_AND_PART = re.compile(
    rf"(?P<pattern>(?:\w:)?[^:]*[*?][^:]*(?:{'|'.join(map(re.escape, SUFFIXES))}))(?P<part>:.*|\s*@.*|)", re.IGNORECASE
)
_MOST_DOUBTS = 3


class Origin(NamedTuple):
    """A stack's files, and the number of draws from each. The path is None where only selectors name files."""

    paths: Sequence[str | None]
    draws: Sequence[int]

    @property
    def names(self) -> list[str]:
        return [path or "" for path in self.paths]


def files_of(paths: Paths, folder: PathLike | None = None) -> list[str]:
    """The files in the order given, where a pattern gives its own by their numbers: run_2 before run_10."""
    if paths is None:
        return []
    if isinstance(paths, list | tuple) and not paths:
        raise InputError("the list of files is empty")
    files = []
    for path in paths if isinstance(paths, list | tuple) else [paths]:
        text = text_of("path", path)
        expanded = os.path.expanduser(text)  # noqa: PTH111 (pathlib raises for "~$book.csv")
        if not re.search(r"[*?\[]", text) or os.path.exists(Path(folder or "") / expanded):  # noqa: PTH110
            files.append(text)
        elif matches := glob.glob(expanded, root_dir=folder or None, recursive=True):  # noqa: PTH207 (may be absolute)
            files += sorted(matches, key=by_numbers)
        else:
            raise InputError(f"no file matches {text}")
    return files


def by_numbers(name: str) -> list[Any]:
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", name))]


def split_pattern(selector: str, folder: PathLike | None = None) -> tuple[list[str], str] | None:
    """The files and the rest of a selector that starts with a pattern, as "run_*.mat:W" does."""
    found = _PATTERN_AND_PART.fullmatch(selector)
    return (files_of(found["pattern"], folder), found["part"]) if found and not parse_call(selector) else None


def joined_notes(files: Sequence[str], notes: Sequence[Sequence[str]]) -> list[str]:
    """The first file's notes, and the first few doubts about the others if they are new ones."""
    if len(files) < 2:
        return list(notes[0])
    doubts: dict[str, str] = {}
    for file, own in zip(files, notes, strict=True):
        for note in filter(is_warning, own):
            doubts.setdefault(note.replace(Path(file).name, ""), note)
    later = [note for note in doubts.values() if note not in notes[0]][:_MOST_DOUBTS]
    listed = ", ".join(files if len(files) <= 4 else [*files[:3], "...", files[-1]])
    return [*notes[0], *later, f"{len(files):,} files are read alike, and their draws follow in this order: {listed}"]


def joined_networks(files: Sequence[str], stacks: Sequence[NetworkStack]) -> NetworkStack:
    first = stacks[0]
    if len(stacks) == 1:
        return first
    _check_alike(files, [_traits_of_networks(stack) for stack in stacks])
    levels: dict[str, Any] = {name: _joined_field(stacks, name) for name in (*BUDGETS, "noise")}
    protected = zip(*(stack.protect for stack in stacks), strict=True)
    return NetworkStack.of_users(
        map(np.concatenate, zip(*(stack.h for stack in stacks), strict=True)),
        transmitters=first.transmitters,
        senders=first.senders,
        weights=first.weights,
        protect=[tuple(map(np.concatenate, zip(*pairs, strict=True))) for pairs in protected],
        **levels,
    )


def joined_channels(files: Sequence[str], stacks: Sequence[ChannelStack]) -> ChannelStack:
    if len(stacks) == 1:
        return stacks[0]
    traits = [{"antennas": str(one.antennas), "h_pc": "absent" if one.h_pc is None else "given"} for one in stacks]
    _check_alike(files, traits)
    return ChannelStack(**{name: _joined_field(stacks, name) for name in (*LINKS, "h_pc", *LEVELS)})


def _joined_field(stacks: Sequence[object], name: str) -> Any:
    parts = [getattr(stack, name) for stack in stacks]
    return None if parts[0] is None else np.concatenate(parts)


def _traits_of_networks(stack: NetworkStack) -> dict[str, Any]:
    return {
        "users": stack.users,
        "users' antennas": list(stack.rx_antennas),
        "stations' antennas": list(stack.transmitters),
        "tones": stack.tones if stack.has_tones else "no axis",
        "senders": stack.senders,
        "weights": stack.weights.tolist(),
        "limits": [name for name in BUDGETS if getattr(stack, name) is not None],
        "protected receivers' antennas": [g.shape[-2] for g, _ in stack.protect],
    }


def _check_alike(files: Sequence[str], traits: Sequence[dict[str, Any]]) -> None:
    for file, own in zip(files, traits, strict=True):
        for name, value in own.items():
            if value != traits[0][name]:
                first, other = (one if isinstance(one, str) else brief(one) for one in (traits[0][name], value))
                raise InputError(
                    f"the files are to be draws of one network, but differ in their {name}: {first} in "
                    f"{files[0]}, and {other} in {file}"
                )
