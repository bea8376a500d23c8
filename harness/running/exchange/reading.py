"""Reading a file of precoders, and matching it to a suite's channels."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.running.exchange.entered import Entered, PrecoderFile
from mccbench.running.exchange.groups import VARIABLE, Group, arrays_of
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files import read_document
from mccbench.scenarios.files.load.precoders import precoders_of
from mccbench.scenarios.files.selecting.selector import select
from mccbench.scenarios.files.tree import Document, Node, describe, is_cell, is_numeric
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.scoring.precoding import Precoding

SETTINGS = ("coding", "order", "precoder_axes")
SINGLE_PRECISION = 1e-5  # of the largest entry, for channels that went through a network's own type
_AGAIN = "Export this suite again, and make the precoders for that file"


@dataclass(frozen=True)
class _Entry:
    """One group's fields in the file."""

    place: int
    selector: str  # of its precoders
    fields: Mapping[str, Node]

    def get(self, name: str) -> Any:
        return _field(self.fields, name)

    def text(self, name: str) -> str | None:
        return _text(self.fields, name)


def _field(fields: Mapping[str, Node], name: str) -> Any:
    """None also for the [] that MATLAB gives a field which only other elements have."""
    value = fields.get(name)
    return None if isinstance(value, np.ndarray) and value.size == 0 else value


def _text(fields: Mapping[str, Node], name: str) -> str | None:
    if not isinstance(value := _field(fields, name), str | None):
        raise InputError(f"{name} must be text, but is {describe(value)}")
    return value


def read_precoders(path: Path, groups: list[Group], options: Mapping[str, Any]) -> PrecoderFile:
    """`options` are the suite's for this solver, and go before the file's own settings."""
    for name in options.keys() - set(SETTINGS):
        raise unknown("option of a file of precoders", name, SETTINGS)
    document = read_document(path)
    variables = document.root if isinstance(document.root, dict) else {}
    settings = {name: value if isinstance(value, str) else np.array(value) for name, value in options.items()}
    try:
        entries = _entries(variables, settings)
        matched, notes = _match(entries, groups)
        by_id = {group.id: _entered(document, entry, group) for entry, group in matched}
        label = _text(variables, "label")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if len(by_id) < len(groups):
        notes.append(f"it has precoders for {len(by_id)} of the suite's {len(groups)} groups of channels")
    return PrecoderFile(path.resolve(), label and " ".join(label.split())[:200], by_id, notes)


def holds_precoders(path: Path) -> bool:
    try:
        root = read_document(path).root
        return isinstance(root, dict) and bool(_entries(root, {}))
    except InputError:
        return False


def _entries(variables: Mapping[str, Node], settings: Mapping[str, Node]) -> list[_Entry]:
    found: dict[int, dict[str, Node]] = {}
    if (structs := variables.get(VARIABLE)) is not None:
        elements = structs.ravel(order="F") if is_cell(structs) else [structs]
        found = {place: each for place, each in enumerate(elements) if isinstance(each, dict)}
    else:
        for name, value in variables.items():
            if numbered := re.fullmatch(r"(\w+)_(\d+)", name):
                found.setdefault(int(numbered[2]), {})[numbered[1]] = value
    shared = {name: variables[name] for name in SETTINGS if name in variables}
    entries = []
    for place, fields in sorted(found.items()):
        selector = f"precoders_{place}" if structs is None else f"{VARIABLE}({place + 1}).precoders"
        own = {name: value for name, value in fields.items() if _field(fields, name) is not None}
        if "precoders" in own:
            entries.append(_Entry(place, selector, {**shared, **own, **settings}))
    if not entries:
        raise InputError(
            f"it has no precoders. Add them to what `mccbench export SUITE FILE` writes: as {VARIABLE}(k).precoders "
            "in MATLAB, or as precoders_0, precoders_1, ... in NumPy"
        )
    return entries


def _match(entries: list[_Entry], groups: list[Group]) -> tuple[list[tuple[_Entry, Group]], list[str]]:
    """By id, so that sweeps may be reordered, added or dropped; without one, by place."""
    by_id = {group.id: group for group in groups}
    matched: dict[str, tuple[_Entry, Group]] = {}
    strangers = []
    for entry in entries:
        own_id = entry.text("id")
        if own_id is None and entry.place >= len(groups):
            raise InputError(f"{entry.selector} has no channels: the suite has only {len(groups)} groups. {_AGAIN}")
        if (group := groups[entry.place] if own_id is None else by_id.get(own_id)) is None:
            strangers.append(entry)
        elif (first := matched.setdefault(group.id, (entry, group))[0]) is not entry:
            raise InputError(f"{first.selector} and {entry.selector} are both for {group.name}")
    if strangers and len(matched) < len(groups):
        name = f" ({name})" if (name := strangers[0].text("name")) else ""
        raise InputError(
            f"{strangers[0].selector}{name} was made for other channels: its id is none of this suite's, whose seed, "
            f"settings or files must differ. {_AGAIN}"
        )
    unchecked = any(entry.get("id") is None and entry.get("h") is None for entry in entries)
    note = "without the export's id or h, only the shapes show that it is for these channels"
    return list(matched.values()), [note] if unchecked else []


def _entered(document: Document, entry: _Entry, group: Group) -> Entered:
    problem = group.problem()
    stack, matlab = problem.stack, entry.selector.startswith(VARIABLE)
    usual = "tx,stream,user,tone,draw" if matlab else "draw,user,tone,tx,stream"
    try:
        if (h := entry.get("h")) is not None and not _same(h, arrays_of(stack, matlab)["h"]):
            raise InputError(f"it was made for other channels or draws: the h beside it is not the suite's. {_AGAIN}")
        selection = select(document, entry.selector)
        precoders, _ = precoders_of(selection, stack, entry.text("precoder_axes") or usual, problem.sending_antennas)
        orders, coding = _orders(entry.get("order"), stack), entry.text("coding") or problem.codings[0]
        checked = Precoding(precoders, coding=coding, order=orders[:1] if (orders == orders[0]).all() else orders)
        checked.orders(stack)
    except InputError as error:
        cause = str(error).removeprefix("precoders: ").replace("--precoder-axes ", "the variable precoder_axes = ")
        raise InputError(f"{entry.selector}, for {group.name}: {cause}") from None
    return Entered(precoders, coding, orders)


def _same(theirs: Node, ours: NDArray[Any]) -> bool:
    if not is_numeric(theirs) or theirs.squeeze().shape != ours.squeeze().shape:
        return False
    scale = np.abs(ours[np.isfinite(ours)]).max(initial=0)
    return np.allclose(theirs.squeeze(), ours.squeeze(), rtol=0, atol=SINGLE_PRECISION * scale, equal_nan=True)


def _orders(given: Node | None, stack: NetworkStack) -> NDArray[np.intp]:
    """(draws, users), from 0. A list of all users shows by itself whether it counts from 0 or from 1."""
    shape = (len(stack), stack.users)
    if given is None:
        return np.broadcast_to(stack.order, shape)
    if is_numeric(given) and given.size in (stack.users, shape[0] * shape[1]):
        listed = np.atleast_2d(given.real.squeeze()) - given.real.min()
        for orders in (listed, listed.T):
            if orders.shape[1] == stack.users and (np.sort(orders) == np.arange(stack.users)).all():
                return np.broadcast_to(orders.astype(np.intp), shape)
    raise InputError(f"order must list each of the {stack.users} users once, for all draws or for each")
