"""What goes with the networks of one or several files: numbers for each user, and precoders."""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.decibels import Measure, needs_noise, unit_name
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.load.networks import NetworkFiles
from mccbench.scenarios.files.load.precoders import StoredPrecoders, load_precoders, select_precoders
from mccbench.scenarios.files.load.several import Origin, by_numbers, joined_notes, split_pattern
from mccbench.scenarios.files.notes import warning
from mccbench.scenarios.files.selecting.advice import Choice, UnsettledAxes, paired
from mccbench.scenarios.files.selecting.amounts import could_be_a_name, is_selector, listed_amount
from mccbench.scenarios.files.selecting.named_axes import Stored
from mccbench.scenarios.files.selecting.names import NAMES_OF_POWERS, NAMES_OF_PRECODERS, variables_of
from mccbench.scenarios.files.selecting.network_settings import laid_out
from mccbench.scenarios.files.selecting.readings import PRECODER, parse_names
from mccbench.scenarios.files.selecting.sources import Sources, files_named_in
from mccbench.scenarios.files.text import unquoted
from mccbench.scenarios.files.tree import padded
from mccbench.scenarios.network import NetworkStack


class _Part(NamedTuple):
    """Some of the draws, the file in which their bare selectors are looked up, and the selectors for them."""

    draws: slice
    path: str | None
    selectors: list[str]


def read_per_user(
    name: str, given: str, origin: Origin, stack: NetworkStack, in_decibels: bool, is_ratio: bool = False
) -> tuple[Real, list[str]]:
    """A number or (draws, users), from a text such as "1,2,7" or from a selector, and notes.

    Numbers that do not fit the users are left as they are, for the problem to refuse in its own words.
    """
    measure = Measure.RATIO if is_ratio else Measure.POWER if in_decibels else Measure.PLAIN
    needs_files = is_selector(given) or could_be_a_name(given)
    parts, notes = _parts([given], origin) if needs_files else ([_Part(slice(0), None, [given])], [])
    tables, users = [], stack.users
    for draws, path, selectors in parts:
        with Sources(path, None, selectors) as sources:
            amount = listed_amount(name, selectors[0], sources, measure)
        if needs_noise(amount.unit) and (stack.noise == 1).all():
            raise InputError(
                f"{name} is in {unit_name(amount.unit)}, so the noise cannot default to 1: give --noise, as in "
                f"-90dBm. If the noise is 1 W, write {name} in watts without a unit"
            )
        if amount.selection is None:
            return amount.values, []
        values, own_notes = laid_out(name, amount, users, "user", draws.stop - draws.start)
        tables.append(np.broadcast_to(values, (draws.stop - draws.start, users)))
        notes += own_notes if draws.start == 0 else []
    return np.concatenate(tables), notes


def name_of_powers(files: NetworkFiles) -> str | None:
    """The variable that holds a power control's answer. None if the file has precoders instead."""
    with files.opened() as file:
        variables = variables_of(file.beside.document)
        found = [one.selector for name in NAMES_OF_POWERS for one in variables if one.selector == name]
        if not found and not any(one.key in NAMES_OF_PRECODERS for one in variables):
            raise InputError(f"{file.beside.document.path} has no variable powers. Say what to score with --powers")
    return found[0] if found else None


def read_precoders(
    selectors: Sequence[str],
    stack: NetworkStack,
    origin: Origin,
    axes: str | None,
    order: str | None,
    antennas: Sequence[int],
) -> StoredPrecoders:
    """As `load_precoders`, from each of the networks' files, from a file for each of them, or from one for all."""
    parts, notes = _parts(selectors, origin)
    found = [
        load_precoders(own, stack[draws], axes, path, order=order, antennas=antennas) for draws, path, own in parts
    ]
    if len(found) == 1:
        return found[0]._replace(notes=found[0].notes + notes)
    if len({one.coding or "linear" for one in found}) > 1:
        raise InputError("the files' precoders differ in their coding: score the linear ones and the others apart")
    precoders = []
    for own in zip(*(one.precoders for one in found), strict=True):
        streams = max(part.shape[-1] for part in own)
        precoders.append(np.concatenate([padded(part, -1, streams) for part in own]))
    orders = None
    if any(one.order is not None for one in found):
        orders = np.concatenate([_orders(one, stack) for one in found])
    names = [part.path or "" for part in parts]
    notes += joined_notes(names, [one.notes for one in found])[:-1]
    return StoredPrecoders(precoders, notes, found[0].coding, orders)


def _orders(stored: StoredPrecoders, stack: NetworkStack) -> Real:
    orders = np.asarray(stack.order if stored.order is None else stored.order, float)
    if orders.shape[-1:] != (stack.users,):
        raise InputError(f"order must list the {stack.users} users, but has shape {orders.shape}")
    return np.broadcast_to(orders, (len(stored.precoders[0]), stack.users))


def _parts(selectors: Sequence[str], origin: Origin) -> tuple[list[_Part], list[str]]:
    """Where each file's draws find their part, and a doubt if that may pair the wrong draws."""
    selectors = [unquoted(one) if split_pattern(unquoted(one)) else one for one in selectors]
    ends = np.cumsum(origin.draws).tolist()
    spans = [slice(end - count, end) for end, count in zip(ends, origin.draws, strict=True)]
    if selectors and all(files_named_in(selector) and not split_pattern(selector) for selector in selectors):
        is_sorted = list(origin.names) == sorted(origin.names, key=by_numbers)
        text = "the files are not in the order of their numbers, but one file has a part for all their draws"
        notes = [] if is_sorted else [warning(f"{text}. Quote the pattern to take them by their numbers")]
        return [_Part(slice(0, ends[-1]), origin.paths[0], list(selectors))], notes
    for_each_file = [_for_each_file(selector, origin) for selector in selectors]
    return [
        _Part(span, path, [own[place] for own in for_each_file])
        for place, (span, path) in enumerate(zip(spans, origin.paths, strict=True))
    ], []


def _for_each_file(selector: str, origin: Origin) -> list[str]:
    """The files of a pattern are paired with the networks' files by the numbers in their names."""
    if not (found := split_pattern(selector)):
        return [selector] * len(origin.paths)
    files, part = found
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


def with_both_readings(
    error: UnsettledAxes, files: NetworkFiles, selectors: Sequence[str], axes: str | None
) -> InputError:
    """The error about the links' or the precoders' axes, with advice that suits both, if there is any."""
    if files.of_gains:
        return InputError(f"{error}\nIf it holds each user's power, give it as --powers")
    with contextlib.suppress(InputError), files.opened() as file:
        own = [found[0][0] + found[1] if (found := split_pattern(one)) else one for one in selectors]
        with Sources(files.paths[0], None, own) as sources:
            selections = select_precoders(sources, own)
            precoders = Stored.of("precoders", selections[0], PRECODER)
        if len(selections) > 1 or len(file.links) > 1 or file.links[0].selection.axes:
            return error
        if file.axes is not None and any(own.precoder_axes and not own.sizes.is_crowded for own in error.choices):
            return error  # the links' axes are stated and plausible, and the precoders can be made to suit them
        links = [link._replace(axes=()) if _is_usual_matrix(link, file.axes) else link for link in file.choices()]
        stated = selections[0].axes or axes
        pairs = paired(links, precoders, parse_names(stated, PRECODER)) if stated else []
        if pairs := pairs or paired(links, precoders):
            is_protected = file.options.get("protect") is not None
            return UnsettledAxes(error.cause, pairs, h_selector="" if is_protected else file.h_selector)
    return error


def _is_usual_matrix(link: Choice, stated: str | None) -> bool:
    """Whether it is the default reading, and so needs no option."""
    return stated is None and link.axes == ("user", "tx") and not link.sizes.is_crowded
