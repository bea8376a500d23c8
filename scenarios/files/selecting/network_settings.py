"""A network's limits, weights and senders: as they were given, or else from the variables beside h."""

import re
from typing import Any

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.decibels import Measure
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.notes import Note, option, warning, warning_of_empty
from mccbench.scenarios.files.selecting.amounts import (
    Amount,
    could_be_amount,
    is_bulk_complex,
    is_meant_as_numbers,
    is_selector,
    listed_amount,
    named_amount,
)
from mccbench.scenarios.files.selecting.names import Variable, fields_of, key_of, only
from mccbench.scenarios.files.selecting.selector import Selection, select
from mccbench.scenarios.files.selecting.sender_tables import lists_in, lists_of, read_lists
from mccbench.scenarios.files.selecting.sources import Sources
from mccbench.scenarios.files.tree import Document, describe, is_numeric, shape_text
from mccbench.scenarios.wording import brief, counted

_MEASURES = {"weights": Measure.RATIO, "transmitters": Measure.ANTENNAS}


class Neighbours:
    """The variables in the struct that holds a selection, and then those at the top of a file."""

    def __init__(self, selection: Selection, document: Document) -> None:
        self.document = document
        parents = dict.fromkeys([selection.parent if selection.document is document else "", ""])
        self._groups = [fields_of(select(document, parent).items, parent) for parent in parents]
        # A suite's export to NumPy numbers its groups: h_3 goes with power_3.
        number = re.search(r"_(\d+)$", selection.name)
        is_export = number and any(one.key == f"transmitters{number[1]}" for one in self._groups[0])
        self._number = number[1] if number and is_export else ""

    def named(self, name: str, suffix: str = "") -> list[Variable]:
        key = re.compile(key_of(name) + suffix + self._number)
        groups = ([variable for variable in group if key.fullmatch(variable.key)] for group in self._groups)
        return next(filter(None, groups), [])

    def selection(self, name: str) -> Selection | None:
        match = only(name, self.named(name), self.document)
        return select(self.document, match.selector) if match else None

    def text(self, name: str) -> str | None:
        return next((node for variable in self.named(name) if isinstance(node := variable.node, str)), None)

    def doubts_of_empty(self, name: str) -> list[str]:
        """For a variable that should hold a text, and holds nothing."""
        empty = [one for one in self.named(name) if 0 in one.shape or (isinstance(one.node, str) and not one.node)]
        return [warning_of_empty(f"{self.document.path.name}:{one.selector}") for one in empty]

    def counts(self, name: str) -> list[int]:
        """The whole numbers in a variable, or none."""
        node = next((variable.node for variable in self.named(name) if could_be_amount(variable)), "")
        return [int(count) for count in node.real.flat] if is_numeric(node) and np.isfinite(node).all() else []


class Settings:
    """Finds each keyword of `Network`, and keeps notes on those that came from a file."""

    def __init__(self, sources: Sources, beside: Neighbours, settled: bool = False) -> None:
        self.sources = sources
        self.beside = beside
        self.notes: list[str] = []
        self.amounts: list[Amount] = []
        self._settled = settled or bool(beside.named("axes") or beside.named("knows"))  # our own vectors list no draws

    def stated(self, name: str, given: object) -> Amount:
        self.amounts.append(listed_amount(name, given, self.sources, _measure_of(name)))
        return self.amounts[-1]

    def _amount(self, name: str, given: object) -> Amount | None:
        if given is not None:
            return self.stated(name, given)
        if not (matches := [one for one in self.beside.named(name, "(?:db[mw]?)?") if self._is_meant(name, one)]):
            return None
        self.amounts.append(named_amount(name, self.beside.document, matches, _measure_of(name)))
        return self.amounts[-1]

    def _is_meant(self, name: str, variable: Variable) -> bool:
        """Complex `weights` are a beamformer, and `noise` may be samples, settings or the name of a model."""
        node = variable.stored if is_bulk_complex(variable) else variable.node
        if isinstance(node, str | dict) and not (node.strip() if isinstance(node, str) else node):
            self.notes.append(warning_of_empty(f"{self.beside.document.path.name}:{variable.selector}"))
            return False
        is_complex = is_bulk_complex(variable) or (is_numeric(node) and node.size > 1 and node.imag.any())
        if is_complex or isinstance(node, dict) or (isinstance(node, str) and not re.search(r"\d|inf", node)):
            self.notes.append(Note(f"not used: {variable.selector}, which is {describe(node)}", "unused", name))
            return False
        return True

    def constant(self, name: str, given: object) -> Real | None:
        """A vector that is the same in every draw."""
        if (found := self._amount(name, given)) is None:
            return None
        values = found.values
        if (table := found.by_stated_axes(name)) is not None:
            if table.shape[1] == 1 or (table != table[0]).any():
                raise InputError(f"{found.subject(name)} must be one list for all draws, but has an axis of draws")
            values = table[0]
        elif found.selection and found.selection.many and values.ndim == 2 and (values == values[0]).all():
            values = values[0]
        elif not found.is_vector:
            raise InputError(
                f"{found.subject(name)} must be one list for all draws, but is {shape_text(values.shape)}"
                + _override(name, given)
            )
        if name == "transmitters" and (found.selection or is_selector(given)):
            source = found.selection.label if found.selection else brief(given)
            self.notes.append(f"{name} is {source}: {_summary_of_transmitters(values.ravel())}")
        elif found.selection:
            self.notes.append(found.note(name))
        return values.ravel()

    def levels(self, name: str, given: object, count: int, each: str, draws: int) -> Real | None:
        found = self._amount(name, given)
        return None if found is None else self.laid_out(name, found, count, each, draws, _override(name, given))

    def laid_out(self, name: str, found: Amount, count: int, each: str, draws: int, advice: str = "") -> Real:
        values, notes = laid_out(name, found, count, each, draws, advice, self._settled)
        self.notes += notes
        return values

    def senders(self, given: Any, transmitters: list[int], users: int | None = None) -> Any:
        """From lists or a table of who serves whom: as they are, in a text such as "0,1;1", or in a file."""
        lists, selection = lists_in(given) if isinstance(given, str) else given, None
        if given is None and (selection := self.beside.selection("senders")) is None:
            return self._senders_of_mask(transmitters)
        if isinstance(given, str) and (lists is None or (given.isalpha() and self.sources.has(given))):
            if is_meant_as_numbers(given, self.sources):
                raise InputError(
                    'senders must be lists of transmitters such as "0,1;1", a table of who serves whom such as '
                    f'"1,0,0;0,1,1", or a variable, but is {brief(given)}'
                )
            selection = self.sources.select("senders", given)
        sets, notes = read_lists(lists_of(selection) if selection else lists, selection, users, len(transmitters) or 1)
        self.notes += notes
        return sets

    def _senders_of_mask(self, transmitters: list[int]) -> list[list[int]] | None:
        """A suite's export has `knows`, which is users by antennas."""
        selection = self.beside.selection("knows") if len(transmitters) > 1 else None
        if not selection or not is_numeric(mask := selection.items[0]) or mask.shape[1:] != (sum(transmitters),):
            return None
        self.notes.append(f"senders is {selection.label}")
        return [np.flatnonzero(row).tolist() for row in mask[:, np.cumsum(transmitters) - 1]]


def laid_out(
    name: str, found: Amount, count: int, each: str, draws: int, advice: str = "", settled: bool = False
) -> tuple[Real, list[str]]:
    """One number, one for each of `count`, or (draws, 1 or count); and notes.

    `settled` says that a vector with as many entries as there are draws still does not list draws.
    """
    values, selection = found.values, found.selection
    if selection is None:
        return values, []
    table, doubts = found.by_stated_axes(name), []
    if values.size == 1:
        return values.reshape(()), [found.note(name)]
    if table is not None:
        if table.shape[0] not in (1, draws) or table.shape[1] not in (1, count):
            raise InputError(
                f"{found.subject(name)} is for {counted(table.shape[0], 'draw')} and {counted(table.shape[1], each)}, "
                f"but the networks have {counted(draws, 'draw')} and {counted(count, each)}"
            )
    elif found.is_vector and values.size == count:
        table = values.reshape(1, count)
        if count == draws and not settled:
            text = f"{found.subject(name)} is read as one for each {each}, but could be one for each draw"
            doubts.append(warning(f"{text}. End its selector with @{each.split()[-1]} or @draw"))
    elif found.is_vector and values.size == draws:
        table = values.reshape(draws, 1)
    else:
        draws_last = selection.document.matlab and not selection.many
        orders = [values.T, values] if draws_last != selection.transposed else [values, values.T]
        if (table := next((array for array in orders if array.shape == (draws, count)), None)) is None:
            raise InputError(
                f"{found.subject(name)} is {shape_text(values.shape)}, but must be a number, one for each {each} "
                f"({count}), one for each draw ({draws}), or both{advice}"
            )
    meaning = " and ".join(word for word, length in zip(("draw", each), table.shape, strict=True) if length > 1)
    return table if len(table) > 1 else table[0], [*doubts, f"{found.note(name)}, one for each {meaning}"]


def _measure_of(name: str) -> Measure:
    return Measure.PLAIN if name.endswith("order") else _MEASURES.get(name, Measure.POWER)


def _summary_of_transmitters(sizes: Real) -> str:
    least, most = sizes.min(), sizes.max()
    antennas = f"{least:g} to {most:g} antennas" if least != most else f"{least:g} antenna{'' if least == 1 else 's'}"
    return f"{counted(len(sizes), 'transmitter')} with {antennas}{' each' * (len(sizes) > 1)}"


def _override(name: str, given: object) -> str:
    return f". If it means something else, give {option(name)}" if given is None else ""
