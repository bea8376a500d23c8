"""A suite's channels out to MATLAB or PyTorch in one file, and a file of precoders back in."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.running.models import UPLINK, Model
from mccbench.running.task import ImportedPrecoders
from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files import read_document
from mccbench.scenarios.files.load.precoders import precoders_of
from mccbench.scenarios.files.saving import checked_target, replacing, write_npz
from mccbench.scenarios.files.selector import select
from mccbench.scenarios.files.tree import Document, Node, describe, is_cell, is_numeric
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import Cell, digest
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import problem_named
from mccbench.solvers.core.scoring.precoding import Precoding

VARIABLE = "networks"  # MATLAB's struct array; NumPy has a key for each field and group, such as h_0
# From (draw, user, [tone,] row, column) to (row, column, user, [tone,] draw). Fewer axes are reversed.
MATLAB_AXES = {5: (3, 4, 1, 2, 0), 4: (2, 3, 1, 0)}

MAT_BYTES = 2**31

SUFFIXES = (".mat", ".npz", ".h5", ".hdf5")

SETTINGS = ("coding", "order", "precoder_axes")
SINGLE_PRECISION = 1e-5  # of the largest entry, for channels that went through a network's own type
_AGAIN = "Export this suite again, and make the precoders for that file"


@dataclass(frozen=True)
class DrawGroup:
    """All draws of one cell under one model, which are one element of an exported file."""

    cell: Cell
    model: str

    @property
    def id(self) -> str:
        """Two groups share an id exactly when they hold the same problems."""
        cell = self.cell.without_h_pc() if self.model == "cooperative" else self.cell  # which has no such link
        return digest([cell.channels_digest, self.model, cell.get("mu"), *cell.problem_settings.items()])

    @property
    def name(self) -> str:
        return f"{self.cell.sweep}/{self.cell.label}" + (
            f" {label}" if (label := Model.named(self.model).label) else ""
        )

    def problem(self) -> Problem:
        """All draws with unit noise, as solvers get them. Where the senders differ by draw, every transmitter sends."""
        problem = Model.named(self.model).build(self.cell, drawing.unclustered(self.cell, 0, self.cell.draws))
        return problem.on(problem.stack.whitened())

    def arrays(self, matlab: bool) -> dict[str, NDArray[Any]]:
        """The network's fields, and then the problem's parameters."""
        problem = self.problem()
        keys = {
            parameter.keyword: parameter.key for parameter in (*problem_named(UPLINK).parameters, *problem.parameters)
        }
        by_draw: dict[str, NDArray[Any]] = {keys.get(name, name): values for name, values in problem.per_draw.items()}
        if self.cell.get("cluster"):
            by_draw["knows"] = self._knows_by_draw(problem.stack.tx_antennas)
        if matlab:
            by_draw = {name: np.moveaxis(values, 0, -1) for name, values in by_draw.items()}
        return _arrays_of(problem.stack, matlab) | by_draw

    def _knows_by_draw(self, tx_antennas: int) -> NDArray[np.bool_]:
        knows = np.zeros((self.cell.draws, self.cell.users, tx_antennas), bool)
        for draws, stack in drawing.by_senders(self.cell, 0, self.cell.draws):
            assert isinstance(stack, NetworkStack)
            knows[draws] = stack.knows
        return knows


def distinct(groups: Iterable[DrawGroup]) -> list[DrawGroup]:
    """Of groups that hold the same problems, keep the one with the most draws.

    The capacity's come first, so that they keep their places in a file when a suite gains a problem.
    """
    by_id: dict[str, DrawGroup] = {}
    for group in groups:
        if group.cell.draws > by_id.setdefault(group.id, group).cell.draws:
            by_id[group.id] = group
    return sorted(by_id.values(), key=lambda group: not Model.named(group.model).is_capacity)


# Channels out


def write_groups(path: Path, groups: list[DrawGroup]) -> None:
    """Export the groups to one .mat or .npz file."""
    target = checked_target(path, (".mat", ".npz"))
    matlab = target.suffix.lower() == ".mat"
    too_large = InputError(
        f"cannot write {target}: the channels are past the 2 GB that a .mat variable holds. Use .npz"
    )
    if matlab and 16 * sum(group.cell.entries * group.cell.draws for group in groups) >= MAT_BYTES:
        raise too_large
    entries: list[dict[str, Any]] = [
        {
            "name": np.array(group.name),
            "id": np.array(group.id),
            "problem": np.array(Model.named(group.model).problem.name),
            **group.arrays(matlab),
        }
        for group in groups
    ]
    if matlab and sum(part.nbytes for entry in entries for part in entry.values()) >= MAT_BYTES:
        raise too_large
    with replacing(target) as file:
        if matlab:
            from scipy.io import savemat

            names = list(dict.fromkeys(name for entry in entries for name in entry))
            # All elements of a struct array have the same fields, and MATLAB leaves the unused ones empty.
            elements = [tuple(entry.get(name, np.empty((0, 0))) for name in names) for entry in entries]
            structs = np.array(elements, [(name, object) for name in names])
            savemat(file, {VARIABLE: structs}, oned_as="row")  # type: ignore[arg-type]  # the stubs omit file objects
        else:
            named = {f"{name}_{index}": part for index, entry in enumerate(entries) for name, part in entry.items()}
            write_npz(file, {"count": len(entries), **named})


def _arrays_of(stack: NetworkStack, matlab: bool) -> dict[str, NDArray[Any]]:
    """The same fields with the same axes for every kind of network, so that one loop reads them all."""
    draws = len(stack)

    def unlimited_if_none(limits: NDArray[Any] | None, count: int) -> NDArray[Any]:
        return np.full((draws, count), np.inf) if limits is None else limits

    by_draw = {
        "h": _padded(list(stack.h), stack),
        "power": unlimited_if_none(stack.power, len(stack.transmitters)),
        "antenna_power": unlimited_if_none(stack.antenna_power, stack.tx_antennas),
        "g": _padded([g for g, _ in stack.protect], stack),
        "interference": np.array([limit for _, limit in stack.protect]).reshape(-1, draws).T,
    }
    if stack.total_power is not None:
        by_draw["total_power"] = stack.total_power
    by_draw |= {name: part for name in ("error", "error_covariance") if (part := getattr(stack, name)) is not None}
    if stack.noise_covariance is not None:  # only where whitening would colour the error
        by_draw["noise_covariance"] = np.tile(np.eye(max(stack.rx_antennas), dtype=complex), (draws, stack.users, 1, 1))
        for user, (size, covariance) in enumerate(zip(stack.rx_antennas, stack.noise_covariance, strict=True)):
            by_draw["noise_covariance"][:, user, :size, :size] = covariance
    if matlab:
        by_draw = {name: part.transpose(MATLAB_AXES.get(part.ndim)) for name, part in by_draw.items()}
    names = ["rx_antennas", "transmitters", "weights", "knows", *(["hardening"] if stack.hardening else [])]
    shared = {name: np.array(getattr(stack, name)) for name in names}
    # MATLAB rounds all arithmetic on integers.
    return by_draw | {name: part.astype(float) if matlab and name != "knows" else part for name, part in shared.items()}


def _padded(links: list[Complex], stack: NetworkStack) -> Complex:
    """The links as (draw, receiver, tone, rx, tx), with rows of zeros for the antennas that a receiver lacks."""
    rows = max((link.shape[-2] for link in links), default=0)
    joined = np.zeros((len(stack), len(links), stack.tones, rows, stack.tx_antennas), np.complex128)
    for receiver, link in enumerate(links):
        joined[:, receiver, :, : link.shape[-2]] = link if stack.has_tones else link[:, None]
    return joined


# Precoders in


@dataclass(frozen=True)
class PrecoderFile:
    """Precoders that were made elsewhere, by the id of their group."""

    path: Path
    label: str | None = field(compare=False)
    by_id: dict[str, ImportedPrecoders] = field(repr=False, compare=False)
    notes: list[str] = field(compare=False)

    def of(self, cell: Cell, model: str) -> ImportedPrecoders | None:
        return self.by_id.get(DrawGroup(cell, model).id)


def names_a_file(spec: str) -> bool:
    return spec.lower().endswith(SUFFIXES)


def holds_precoders(path: Path) -> bool:
    try:
        root = read_document(path).root
        return isinstance(root, dict) and bool(_entries(root, {}))
    except InputError:
        return False


def read_precoders(path: Path, groups: list[DrawGroup], options: Mapping[str, Any]) -> PrecoderFile:
    """Read a file of precoders for a suite's groups. The suite's `options` go before the file's own settings."""
    if strangers := [name for name in options if name not in SETTINGS]:
        raise unknown("option of a file of precoders", strangers[0], SETTINGS)
    document = read_document(path)
    variables = document.root if isinstance(document.root, dict) else {}
    settings = {name: value if isinstance(value, str) else np.array(value) for name, value in options.items()}
    try:
        entries = _entries(variables, settings)
        matched, notes = _match(entries, groups)
        by_id = {group.id: _imported(document, entry, group) for entry, group in matched}
        label = _text(variables, "label")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if len(by_id) < len(groups):
        notes.append(f"it has precoders for {len(by_id)} of the suite's {len(groups)} groups of channels")
    return PrecoderFile(path.resolve(), label and " ".join(label.split())[:200], by_id, notes)


@dataclass(frozen=True)
class _StoredGroup:
    """One group's fields in the file."""

    place: int
    is_matlab: bool  # an element of a struct array, and not numbered variables
    fields: Mapping[str, Node]

    @property
    def selector(self) -> str:
        """Where its precoders are in the file."""
        return f"{VARIABLE}({self.place + 1}).precoders" if self.is_matlab else f"precoders_{self.place}"

    def get(self, name: str) -> Any:
        return _field(self.fields, name)

    def text(self, name: str) -> str | None:
        return _text(self.fields, name)


def _field(fields: Mapping[str, Node], name: str) -> Any:
    """A field's value, or None if it is missing or is the [] that MATLAB gives a field of other elements."""
    value = fields.get(name)
    return None if isinstance(value, np.ndarray) and value.size == 0 else value


def _text(fields: Mapping[str, Node], name: str) -> str | None:
    if not isinstance(value := _field(fields, name), str | None):
        raise InputError(f"{name} must be text, but is {describe(value)}")
    return value


def _entries(variables: Mapping[str, Node], settings: Mapping[str, Node]) -> list[_StoredGroup]:
    by_place: dict[int, dict[str, Node]] = {}
    if (structs := variables.get(VARIABLE)) is not None:
        elements = structs.ravel(order="F") if is_cell(structs) else [structs]
        by_place = {place: element for place, element in enumerate(elements) if isinstance(element, dict)}
    else:
        for name, value in variables.items():
            if numbered := re.fullmatch(r"(\w+)_(\d+)", name):
                by_place.setdefault(int(numbered[2]), {})[numbered[1]] = value
    shared = {name: variables[name] for name in SETTINGS if name in variables}
    entries = []
    for place, fields in sorted(by_place.items()):
        filled = {name: value for name, value in fields.items() if _field(fields, name) is not None}
        if "precoders" in filled:
            entries.append(_StoredGroup(place, structs is not None, {**shared, **filled, **settings}))
    if not entries:
        raise InputError(
            f"it has no precoders. Add them to what `mccbench export SUITE FILE` writes: as {VARIABLE}(k).precoders "
            "in MATLAB, or as precoders_0, precoders_1, ... in NumPy"
        )
    return entries


def _match(
    entries: list[_StoredGroup], groups: list[DrawGroup]
) -> tuple[list[tuple[_StoredGroup, DrawGroup]], list[str]]:
    """Pair entries with groups, and give notes. An id lets sweeps be reordered; without one, the place counts."""
    by_id = {group.id: group for group in groups}
    matched: dict[str, tuple[_StoredGroup, DrawGroup]] = {}
    strangers = []
    for entry in entries:
        stored_id = entry.text("id")
        if stored_id is None and entry.place >= len(groups):
            raise InputError(f"{entry.selector} has no channels: the suite has only {len(groups)} groups. {_AGAIN}")
        if (group := groups[entry.place] if stored_id is None else by_id.get(stored_id)) is None:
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


def _imported(document: Document, entry: _StoredGroup, group: DrawGroup) -> ImportedPrecoders:
    problem = group.problem()
    stack, matlab = problem.stack, entry.is_matlab
    usual = "tx,stream,user,tone,draw" if matlab else "draw,user,tone,tx,stream"
    try:
        if (h := entry.get("h")) is not None and not _same(h, _arrays_of(stack, matlab)["h"]):
            raise InputError(f"it was made for other channels or draws: the h beside it is not the suite's. {_AGAIN}")
        selection = select(document, entry.selector)
        precoders, _ = precoders_of(selection, stack, entry.text("precoder_axes") or usual, problem.sending_antennas)
        orders, coding = _orders(entry.get("order"), stack), entry.text("coding") or problem.codings[0]
        checked = Precoding(precoders, coding=coding, order=orders[:1] if (orders == orders[0]).all() else orders)
        checked.orders(stack)
    except InputError as error:
        cause = str(error).removeprefix("precoders: ").replace("--precoder-axes ", "the variable precoder_axes = ")
        raise InputError(f"{entry.selector}, for {group.name}: {cause}") from None
    return ImportedPrecoders(precoders, coding, orders)


def _same(theirs: Node, ours: NDArray[Any]) -> bool:
    if not is_numeric(theirs) or theirs.squeeze().shape != ours.squeeze().shape:
        return False
    scale = np.abs(ours[np.isfinite(ours)]).max(initial=0)
    return np.allclose(theirs.squeeze(), ours.squeeze(), rtol=0, atol=SINGLE_PRECISION * scale, equal_nan=True)


def _orders(order: Node | None, stack: NetworkStack) -> NDArray[np.intp]:
    """Each draw's encoding order, from 0. A list of all users shows by itself whether it counts from 0 or from 1."""
    shape = (len(stack), stack.users)
    if order is None:
        return np.broadcast_to(stack.order, shape)
    if is_numeric(order) and order.size in (stack.users, shape[0] * shape[1]):
        listed = np.atleast_2d(order.real.squeeze()) - order.real.min()
        for orders in (listed, listed.T):
            if orders.shape[1] == stack.users and (np.sort(orders) == np.arange(stack.users)).all():
                return np.broadcast_to(orders.astype(np.intp), shape)
    raise InputError(f"order must list each of the {stack.users} users once, for all draws or for each")
