"""What the loaders share: taking several files, or a pattern, as the draws of one stack."""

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
from mccbench.scenarios.files.notes import is_warning, warning
from mccbench.scenarios.files.selector import parse_call
from mccbench.scenarios.files.sources import PathLike, files_named_in
from mccbench.scenarios.files.text import unquoted
from mccbench.scenarios.files.tree import Array, abridged
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.network_fields import BUDGETS, ByUser
from mccbench.scenarios.wording import brief

Paths = PathLike | Sequence[PathLike] | None

_PATTERN_AND_PART = re.compile(
    rf"(?P<pattern>(?:\w:)?[^:]*[*?][^:]*(?:{'|'.join(map(re.escape, SUFFIXES))}))(?P<part>:.*|\s*@.*|)", re.IGNORECASE
)
_MOST_WARNINGS = 3
NETWORK_LEVELS = (*BUDGETS, "noise")  # the keywords that are joined and saved as they are, with their draws first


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
    match = _PATTERN_AND_PART.fullmatch(selector)
    return (files_of(match["pattern"], folder), match["part"]) if match and not parse_call(selector) else None


def joined_notes(files: Sequence[str], notes: Sequence[Sequence[str]]) -> list[str]:
    """The first file's notes, and the first few warnings about the others if they are new ones."""
    if len(files) < 2:
        return list(notes[0])
    warnings: dict[str, str] = {}
    for file, file_notes in zip(files, notes, strict=True):
        for note in filter(is_warning, file_notes):
            warnings.setdefault(note.replace(Path(file).name, ""), note)
    later = [note for note in warnings.values() if note not in notes[0]][:_MOST_WARNINGS]
    listed = ", ".join(files if len(files) <= 4 else [*files[:3], "...", files[-1]])
    return [*notes[0], *later, f"{len(files):,} files are read alike, and their draws follow in this order: {listed}"]


def joined_networks(files: Sequence[str], stacks: Sequence[NetworkStack]) -> NetworkStack:
    first = stacks[0]
    if len(stacks) == 1:
        return first
    _check_alike(files, [_traits_of_networks(stack) for stack in stacks])
    levels: dict[str, Any] = {name: _joined_field(stacks, name) for name in NETWORK_LEVELS}
    for name in ("error", "error_covariance"):
        levels[name] = _joined_estimates([getattr(stack, name) for stack in stacks], stacks)
    if first.noise_covariance:
        by_user = zip(*(stack.noise_covariance or () for stack in stacks), strict=True)
        levels["noise_covariance"] = ByUser(_joined_estimates(parts, stacks) for parts in by_user)
    protected = zip(*(stack.protect for stack in stacks), strict=True)
    return NetworkStack.of_users(
        map(np.concatenate, zip(*(stack.h for stack in stacks), strict=True)),
        transmitters=first.transmitters,
        senders=first.senders,
        weights=first.weights,
        protect=[tuple(map(np.concatenate, zip(*pairs, strict=True))) for pairs in protected],
        hardening=first.hardening,
        **levels,
    )


def _joined_estimates(parts: Sequence[Array | None], stacks: Sequence[NetworkStack]) -> Array | None:
    """Join the stacks' arrays, where None stands for zeros. What all the draws share is kept once."""
    if (some := next((part for part in parts if part is not None), None)) is None:
        return None
    if all(part is not None and is_shared(part) and np.array_equal(part[0], some[0]) for part in parts):
        return some[:1]
    zeros = (np.broadcast_to(0, (len(stack), *some.shape[1:])) for stack in stacks)
    return np.concatenate([zero if part is None else part for part, zero in zip(parts, zeros, strict=True)])


def is_shared(array: Array) -> bool:
    """Whether every draw has the same values."""
    return array.strides[0] == 0 or bool((array == array[0]).all())


def warnings_of_known_links(files: Sequence[str], stacks: Sequence[NetworkStack]) -> list[str]:
    known = [file for file, stack in zip(files, stacks, strict=True) if not stack.has_error]
    if len(known) in (0, len(files)):
        return []
    return [warning(f"some files have an error, but the links in {abridged(known)} have none, and count as known")]


def joined_channels(files: Sequence[str], stacks: Sequence[ChannelStack]) -> ChannelStack:
    if len(stacks) == 1:
        return stacks[0]
    traits = [
        {"antennas": str(stack.antennas), "h_pc": "absent" if stack.h_pc is None else "given"} for stack in stacks
    ]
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
        "hardening": stack.hardening,
        "noise_covariance": "given" if stack.noise_covariance else "absent",
    }


def _check_alike(files: Sequence[str], traits: Sequence[dict[str, Any]]) -> None:
    for file, file_traits in zip(files, traits, strict=True):
        for name, value in file_traits.items():
            if value != traits[0][name]:
                first, other = (trait if isinstance(trait, str) else brief(trait) for trait in (traits[0][name], value))
                raise InputError(
                    f"the files are to be draws of one network, but differ in their {name}: {first} in "
                    f"{files[0]}, and {other} in {file}"
                )


class Lookup(NamedTuple):
    """Where some of a stack's draws find what goes with them: the selectors, and the file for those that name none."""

    draws: slice
    path: str | None
    selectors: list[str]

    @property
    def draw_count(self) -> int:
        return int(self.draws.stop - self.draws.start)


def lookups_of(selectors: Sequence[str], origin: Origin) -> tuple[list[Lookup], list[str]]:
    """Say where the networks' draws find their precoders or targets, and warn if that may pair the wrong draws.

    Selectors that all name a file hold every draw. Otherwise each of the networks' files has a lookup: a bare selector
    is looked up in that file, and a pattern in its partner.
    """
    selectors = [unquoted(selector) if split_pattern(unquoted(selector)) else selector for selector in selectors]
    if selectors and all(files_named_in(selector) and not split_pattern(selector) for selector in selectors):
        all_draws = Lookup(slice(0, sum(origin.draws)), origin.paths[0], list(selectors))
        if origin.names == sorted(origin.names, key=by_numbers):
            return [all_draws], []
        text = "the files are not in the order of their numbers, but one file has a part for all their draws"
        return [all_draws], [warning(f"{text}. Quote the pattern to take them by their numbers")]
    by_selector = [_for_each_file(selector, origin) for selector in selectors]
    lookups, start = [], 0
    for place, (path, count) in enumerate(zip(origin.paths, origin.draws, strict=True)):
        lookups.append(Lookup(slice(start, start + count), path, [by_file[place] for by_file in by_selector]))
        start += count
    return lookups, []


def _for_each_file(selector: str, origin: Origin) -> list[str]:
    """The selector for each of the networks' files. A pattern's files are paired with them by their numbers."""
    if not (pattern := split_pattern(selector)):
        return [selector] * len(origin.paths)
    files, part = pattern
    if len(files) != len(origin.paths):
        raise InputError(f"{selector} matches {len(files):,} files, but the networks are in {len(origin.paths):,}")
    partner = dict(zip(sorted(origin.names, key=by_numbers), files, strict=True))
    if len(files) > 1 and _counters(list(partner)) != _counters(files):
        raise InputError(
            f"the files of {selector} are not numbered as the networks' files are, so they cannot be paired"
        )
    return [partner[name] + part for name in origin.names]


def _counters(files: Sequence[str]) -> list[tuple[int, ...]]:
    """The numbers in the files' paths that are not the same in all."""
    numbers = [list(map(int, re.findall(r"\d+", str(Path(file).with_suffix(""))))) for file in files]
    return [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]


def text_of(name: str, value: object) -> str:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{name} must name a file or a part of one, but is {brief(value)}")
    return text


def texts_of(name: str, value: object) -> list[str]:
    """The selectors of a keyword that takes one, a list of them, or None."""
    if value is None:
        return []
    return [text_of(name, entry) for entry in (value if isinstance(value, list | tuple) else [value])]


def fault_of(stack: ChannelStack | NetworkStack, draw: int) -> str:
    """Which entry keeps a draw from being finite."""
    try:
        stack[draw]
    except InputError as error:
        return str(error)
    return ""


def note_bad_draws(stack: ChannelStack | NetworkStack, noun: str) -> list[str]:
    """Note the draws with NaN or infinity, which cost only their own rows. A file with no other is refused."""
    bad = np.flatnonzero(~stack.finite()).tolist()
    if len(bad) == len(stack):
        others = f", and no other {noun} is finite" if len(stack) > 1 else ""
        raise InputError(fault_of(stack, 0) + others)
    if not bad:
        return []
    listed = abridged([str(draw) for draw in bad], 8)
    return [f"NaN or infinity in {len(bad):,} of {len(stack):,} {noun}s, which cannot be solved: {listed} (from 0)"]
