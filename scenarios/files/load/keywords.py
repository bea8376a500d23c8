"""A network's limits, weights and senders: as the options state them, or else from the variables beside h."""

import re
from collections.abc import Iterator, Sized
from typing import Any

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.decibels import Measure, needs_noise, unit_name
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.amounts import (
    Amount,
    could_be_a_name,
    could_be_amount,
    is_bulk_complex,
    is_meant_as_numbers,
    is_selector,
    listed_amount,
    named_amount,
    stated_axes,
)
from mccbench.scenarios.files.load.several import Origin, lookups_of
from mccbench.scenarios.files.notes import Note, option, warning, warning_of_empty
from mccbench.scenarios.files.selector import Selection, select
from mccbench.scenarios.files.sources import Sources, Variable, fields_of, key_of, only
from mccbench.scenarios.files.text import plain, unquoted
from mccbench.scenarios.files.tree import Array, Booleans, Document, Node, describe, is_numeric, is_real, shape_text
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.network_fields import SenderSets, read_senders
from mccbench.scenarios.wording import brief, counted

_MEASURES = {"weights": Measure.RATIO, "transmitters": Measure.ANTENNAS}

_LISTS = re.compile(r"[\d\s,;/\[\]-]*|(?:[\s,;/\[\]]|true\b|false\b)*")
_TRUTH = {"true": True, "false": False}


class SiblingVariables:
    """The variables in the struct that holds a selection, and then those at the top of a file."""

    def __init__(self, selection: Selection, document: Document) -> None:
        self.document = document
        parents = dict.fromkeys([selection.parent if selection.document is document else "", ""])
        self._groups = [fields_of(select(document, parent).items, parent) for parent in parents]
        # A suite's export to NumPy numbers its groups: h_3 goes with power_3.
        number = re.search(r"_(\d+)$", selection.name)
        is_export = number and any(variable.key == f"transmitters{number[1]}" for variable in self._groups[0])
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

    def warnings_of_empty(self, name: str) -> list[str]:
        """Warn of a variable that should hold a text, and holds nothing."""
        empty = [
            variable
            for variable in self.named(name)
            if 0 in variable.shape or (isinstance(variable.node, str) and not variable.node)
        ]
        return [warning_of_empty(f"{self.document.path.name}:{variable.selector}") for variable in empty]

    def counts(self, name: str) -> list[int]:
        """The whole numbers in a variable, or none."""
        node = next((variable.node for variable in self.named(name) if could_be_amount(variable)), "")
        return [int(count) for count in node.real.flat] if is_numeric(node) and np.isfinite(node).all() else []


class KeywordFinder:
    """Finds each keyword of `Network` in its option, or else beside h, and keeps notes on those from a file."""

    def __init__(self, sources: Sources, siblings: SiblingVariables, lists_no_draws: bool = False) -> None:
        self.sources = sources
        self.siblings = siblings
        self.notes: list[str] = []
        self.amounts: list[Amount] = []
        is_our_file = bool(siblings.named("axes") or siblings.named("knows"))
        self._lists_no_draws = lists_no_draws or is_our_file

    def stated(self, name: str, setting: object) -> Amount:
        self.amounts.append(listed_amount(name, setting, self.sources, _measure_of(name)))
        return self.amounts[-1]

    def _amount(self, name: str, setting: object) -> Amount | None:
        if setting is not None:
            return self.stated(name, setting)
        if not (
            matches := [
                variable for variable in self.siblings.named(name, "(?:db[mw]?)?") if self._is_meant(name, variable)
            ]
        ):
            return None
        self.amounts.append(named_amount(name, self.siblings.document, matches, _measure_of(name)))
        return self.amounts[-1]

    def _is_meant(self, name: str, variable: Variable) -> bool:
        """Whether a variable can be the keyword: complex `weights` are a beamformer, and `noise` may be samples."""
        node = variable.stored if is_bulk_complex(variable) else variable.node
        if isinstance(node, str | dict) and not (node.strip() if isinstance(node, str) else node):
            self.notes.append(warning_of_empty(f"{self.siblings.document.path.name}:{variable.selector}"))
            return False
        is_complex = is_bulk_complex(variable) or (is_numeric(node) and node.size > 1 and node.imag.any())
        if is_complex or isinstance(node, dict) or (isinstance(node, str) and not re.search(r"\d|inf", node)):
            self.notes.append(Note(f"not used: {variable.selector}, which is {describe(node)}", "unused", name))
            return False
        return True

    def constant(self, name: str, setting: object) -> Real | None:
        """Find a vector that is the same in every draw."""
        if (amount := self._amount(name, setting)) is None:
            return None
        values = amount.values
        if (table := amount.by_stated_axes(name)) is not None:
            if table.shape[1] == 1 or (table != table[0]).any():
                raise InputError(f"{amount.subject(name)} must be one list for all draws, but has an axis of draws")
            values = table[0]
        elif amount.selection and amount.selection.many and values.ndim == 2 and (values == values[0]).all():
            values = values[0]
        elif not amount.is_vector:
            raise InputError(
                f"{amount.subject(name)} must be one list for all draws, but is {shape_text(values.shape)}"
                + _override(name, setting)
            )
        if name == "transmitters" and (amount.selection or is_selector(setting)):
            source = amount.selection.label if amount.selection else brief(setting)
            self.notes.append(f"{name} is {source}: {_summary_of_transmitters(values.ravel())}")
        elif amount.selection:
            self.notes.append(amount.note(name))
        return values.ravel()

    def levels(self, name: str, setting: object, count: int, noun: str, draws: int) -> Real | None:
        """Find one number, or one for each of `count` things that are called `noun`, which may differ by draw."""
        amount = self._amount(name, setting)
        return None if amount is None else self.laid_out(name, amount, count, noun, draws, _override(name, setting))

    def laid_out(self, name: str, amount: Amount, count: int, noun: str, draws: int, advice: str = "") -> Real:
        values, notes = laid_out(name, amount, count, noun, draws, advice, self._lists_no_draws)
        self.notes += notes
        return values

    def senders(self, setting: Any, transmitters: list[int], users: int | None = None) -> Any:
        """Find who serves whom, from lists or a table: as they are, in a text such as "0,1;1", or in a file."""
        lists, selection = lists_in(setting) if isinstance(setting, str) else setting, None
        if setting is None and (selection := self.siblings.selection("senders")) is None:
            return self._senders_of_mask(transmitters)
        if isinstance(setting, str) and (lists is None or (setting.isalpha() and self.sources.has(setting))):
            if is_meant_as_numbers(setting, self.sources):
                raise InputError(
                    'senders must be lists of transmitters such as "0,1;1", a table of who serves whom such as '
                    f'"1,0,0;0,1,1", or a variable, but is {brief(setting)}'
                )
            selection = self.sources.select("senders", setting)
        sets, notes = read_lists(lists_of(selection) if selection else lists, selection, users, len(transmitters) or 1)
        self.notes += notes
        return sets

    def _senders_of_mask(self, transmitters: list[int]) -> list[list[int]] | None:
        """Take the senders from the `knows` of a suite's export, which is users by antennas."""
        selection = self.siblings.selection("knows") if len(transmitters) > 1 else None
        if not selection or not is_numeric(mask := selection.items[0]) or mask.shape[1:] != (sum(transmitters),):
            return None
        self.notes.append(f"senders is {selection.label}")
        return [np.flatnonzero(row).tolist() for row in mask[:, np.cumsum(transmitters) - 1]]


def laid_out(
    name: str, amount: Amount, count: int, noun: str, draws: int, advice: str = "", lists_no_draws: bool = False
) -> tuple[Real, list[str]]:
    """Lay an amount out as one number, one for each of `count`, or (draws, 1 or count), with notes.

    `lists_no_draws` spares the warning that a vector with as many entries as there are draws could list them.
    """
    values, selection = amount.values, amount.selection
    if selection is None:
        return values, []
    table, warnings = amount.by_stated_axes(name), []
    if values.size == 1:
        return values.reshape(()), [amount.note(name)]
    if table is not None:
        if table.shape[0] not in (1, draws) or table.shape[1] not in (1, count):
            raise InputError(
                f"{amount.subject(name)} is for {counted(table.shape[0], 'draw')} and {counted(table.shape[1], noun)}, "
                f"but the networks have {counted(draws, 'draw')} and {counted(count, noun)}"
            )
    elif amount.is_vector and values.size == count:
        table = values.reshape(1, count)
        if count == draws and not lists_no_draws:
            text = f"{amount.subject(name)} is read as one for each {noun}, but could be one for each draw"
            warnings.append(warning(f"{text}. End its selector with @{noun.split()[-1]} or @draw"))
    elif amount.is_vector and values.size == draws:
        table = values.reshape(draws, 1)
    else:
        draws_last = selection.document.matlab and not selection.many
        orders = [values.T, values] if draws_last != selection.transposed else [values, values.T]
        if (table := next((array for array in orders if array.shape == (draws, count)), None)) is None:
            raise InputError(
                f"{amount.subject(name)} is {shape_text(values.shape)}, but must be a number, one for each {noun} "
                f"({count}), one for each draw ({draws}), or both{advice}"
            )
    meaning = " and ".join(word for word, length in zip(("draw", noun), table.shape, strict=True) if length > 1)
    return table if len(table) > 1 else table[0], [*warnings, f"{amount.note(name)}, one for each {meaning}"]


def _measure_of(name: str) -> Measure:
    return Measure.PLAIN if name.endswith("order") else _MEASURES.get(name, Measure.POWER)


def _summary_of_transmitters(sizes: Real) -> str:
    least, most = sizes.min(), sizes.max()
    antennas = f"{least:g} to {most:g} antennas" if least != most else f"{least:g} antenna{'' if least == 1 else 's'}"
    return f"{counted(len(sizes), 'transmitter')} with {antennas}{' each' * (len(sizes) > 1)}"


def _override(name: str, setting: object) -> str:
    return f". If it means something else, give {option(name)}" if setting is None else ""


def read_per_user(
    name: str, text: str, origin: Origin, stack: NetworkStack, in_decibels: bool, is_ratio: bool = False
) -> tuple[Real, list[str]]:
    """Read a number for each user of the stack, such as a target rate, with notes on how it was read.

    A selector gives (draws, users). Typed numbers such as "1,2,7" are returned as they are, even if they do not fit
    the users, for the problem to refuse in its own words.
    """
    measure = Measure.RATIO if is_ratio else Measure.POWER if in_decibels else Measure.PLAIN
    if not is_selector(text) and not could_be_a_name(text):
        return _amount_for(stack, name, text, None, measure).values, []
    lookups, notes = lookups_of([text], origin)
    tables = []
    for lookup in lookups:
        amount = _amount_for(stack, name, lookup.selectors[0], lookup.path, measure)
        if amount.selection is None:  # a fraction such as 1/6, and no variable of that name
            return amount.values, []
        values, file_notes = laid_out(name, amount, stack.users, "user", lookup.draw_count)
        tables.append(np.broadcast_to(values, (lookup.draw_count, stack.users)))
        if lookup is lookups[0]:
            notes += file_notes
    return np.concatenate(tables), notes


def _amount_for(stack: NetworkStack, name: str, text: str, path: str | None, measure: Measure) -> Amount:
    """Read an amount that goes with the stack. One in watts is refused while the noise is the default of 1."""
    with Sources(path, None, [text]) as sources:
        amount = listed_amount(name, text, sources, measure)
    if needs_noise(amount.unit) and (stack.noise == 1).all() and stack.noise_covariance is None:
        raise InputError(
            f"{name} is in {unit_name(amount.unit)}, so the noise cannot default to 1: give --noise, as in "
            f"-90dBm. If the noise is 1 W, write {name} in watts without a unit"
        )
    return amount


def lists_in(text: str) -> list[list[int]] | None:
    """The rows of a text such as "0,1;1" or "true,false;true,true". None for another text."""
    text = plain(text).lower()
    # An option that is given once for each user has quotes around each row.
    text = ";".join(map(unquoted, text.split(";"))) if text.count("'") > 2 else unquoted(text)
    if not _LISTS.fullmatch(text):
        return None
    rows = re.split("[;/]", re.sub(r"\]\s*,?\s*\[", ";", text))
    return [[_TRUTH[word] if word in _TRUTH else int(word) for word in re.findall(r"-?\d+|\w+", row)] for row in rows]


def lists_of(selection: Selection) -> list[Any]:
    """Read a row of senders for each user. A file with a table for each network must have the same in all."""
    names = stated_axes("senders", selection)
    places = selection.places.T if selection.transposed else selection.places
    of_cells, of_items = names[: places.ndim], names[places.ndim :]
    lists = [_rows(item, selection, of_items) for item in selection.items]
    if places.ndim == 2:
        places = places.T if of_cells == ["user", "draw"] else places
        lists = [[lists[index] for index in row] for row in places]
    is_one_network = not any(isinstance(entry, list) for rows in lists for entry in rows)
    if of_cells and sorted(of_cells) != (["user"] if is_one_network else ["draw", "user"][: places.ndim]):
        raise InputError(f"senders ({selection.label}): the cells must be one for each user, or for each draw")
    return lists if is_one_network else list(_the_same(lists, selection))


def read_lists(lists: Any, selection: Selection | None, users: int | None, transmitters: int) -> tuple[Any, list[str]]:
    """Each user's transmitters, and notes. What does not fit is left as it is, for the network to refuse."""
    lists = list(lists) if isinstance(lists, Iterator) else lists
    try:
        rows = users or (len(lists) if isinstance(lists, Sized) else 0)
        sets, ambiguity = read_senders(lists, rows, transmitters)
    except (InputError, TypeError):
        return lists, []
    subject = f"senders is {selection.label}," if selection else "senders is"
    if ambiguity:
        source = f" ({selection.label})" if selection else ""
        return sets, [warning(f"{ambiguity}{source}. In a text, a Boolean table is written as true,false;true,true")]
    if _were_a_table(lists, sets, transmitters):
        return sets, [f"{subject} read as a table of who serves whom, with a row for each user"]
    return sets, [f"{subject} counting transmitters from 0"] if selection else []


def _were_a_table(lists: Any, sets: SenderSets, transmitters: int) -> bool:
    try:
        entries = np.array(lists, float).ravel()
    except (ValueError, TypeError):
        return False
    return entries.size == len(sets) * transmitters and np.array_equal(
        entries, np.concatenate([np.isin(np.arange(transmitters), senders) for senders in sets])
    )


def _rows(item: Node, selection: Selection, names: list[str]) -> list[Any]:
    """A table's rows, or one user's entries if the item is a vector in a cell."""
    if isinstance(item, str) and (rows := lists_in(item)) is not None:
        if not selection.transposed and names[:1] in ([], ["user"]):
            return rows
        if len(set(map(len, rows))) > 1:
            raise InputError(f"senders ({selection.label}) has rows of different lengths, so it cannot be transposed")
        item = np.array(rows)
    item = item.table if isinstance(item, Booleans) else item
    if not is_numeric(item) or not is_real(item):
        raise InputError(f"senders must list transmitters, but {selection.label} is {describe(item)}")
    table = item.real
    if selection.places.ndim and (table.ndim < 2 or not table.size or (selection.document.matlab and 1 in table.shape)):
        return list(table.ravel().tolist())
    if selection.transposed:
        if table.ndim > 2:
            raise InputError(
                f"senders ({selection.label}) has {table.ndim} axes: name them after @, without a transpose"
            )
        table = table.T
    if names:
        table = _users_first(table, names, selection)
    return [np.atleast_1d(row).tolist() for row in np.atleast_1d(table)]


def _users_first(table: Array, names: list[str], selection: Selection) -> Array:
    names = ["user" if name in ("ue", "rx") else name for name in names]
    table = table if table.ndim == len(names) else table.squeeze()
    others = [name for name in names if name not in ("user", "draw")]
    if table.ndim != len(names) or names.count("user") != 1 or names.count("draw") > 1 or len(others) > 1:
        raise InputError(
            f"senders ({selection.label}) is {shape_text(table.shape)}, which does not fit @{','.join(names)}: "
            "name its axes as in @user,tx or @tx,user"
        )
    table = table.transpose([names.index(name) for name in ("draw", "user", *others) if name in names])
    return np.array(_the_same(table.tolist(), selection)) if "draw" in names else table


def _the_same(tables: list[Any], selection: Selection) -> Any:
    if not tables or any(table != tables[0] for table in tables):
        raise InputError(f"senders must be the same in every network, but {selection.label} differs")
    return tables[0]
