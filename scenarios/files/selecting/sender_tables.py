"""Who serves whom, from a text or a part of a file: lists of transmitters, or a table."""

import re
from collections.abc import Iterator, Sized
from typing import Any

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.notes import warning
from mccbench.scenarios.files.selecting.amounts import stated_axes
from mccbench.scenarios.files.selecting.selector import Selection
from mccbench.scenarios.files.text import plain, unquoted
from mccbench.scenarios.files.tree import Array, Booleans, Node, describe, is_numeric, is_real, shape_text
from mccbench.scenarios.senders import SenderSets, read_senders

_LISTS = re.compile(r"[\d\s,;/\[\]-]*|(?:[\s,;/\[\]]|true\b|false\b)*")
_TRUTH = {"true": True, "false": False}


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
    """A row for each user. A file with a table for each network must have the same in all."""
    names = stated_axes("senders", selection)
    places = selection.places.T if selection.transposed else selection.places
    of_cells, of_items = names[: places.ndim], names[places.ndim :]
    lists = [_rows(item, selection, of_items) for item in selection.items]
    if places.ndim == 2:
        places = places.T if of_cells == ["user", "draw"] else places
        lists = [[lists[index] for index in row] for row in places]
    is_one_network = not any(isinstance(entry, list) for own in lists for entry in own)
    if of_cells and sorted(of_cells) != (["user"] if is_one_network else ["draw", "user"][: places.ndim]):
        raise InputError(f"senders ({selection.label}): the cells must be one for each user, or for each draw")
    return lists if is_one_network else list(_the_same(lists, selection))


def read_lists(lists: Any, selection: Selection | None, users: int | None, transmitters: int) -> tuple[Any, list[str]]:
    """Each user's transmitters, and notes. What does not fit is left as it is, for the network to refuse."""
    lists = list(lists) if isinstance(lists, Iterator) else lists
    try:
        rows = users or (len(lists) if isinstance(lists, Sized) else 0)
        sets, doubtful = read_senders(lists, rows, transmitters)
    except (InputError, TypeError):
        return lists, []
    subject = f"senders is {selection.label}," if selection else "senders is"
    if doubtful:
        source = f" ({selection.label})" if selection else ""
        return sets, [warning(f"{doubtful}{source}. In a text, a Boolean table is written as true,false;true,true")]
    if _were_a_table(lists, sets, transmitters):
        return sets, [f"{subject} read as a table of who serves whom, with a row for each user"]
    return sets, [f"{subject} counting transmitters from 0"] if selection else []


def _were_a_table(lists: Any, sets: SenderSets, transmitters: int) -> bool:
    try:
        entries = np.array(lists, float).ravel()
    except (ValueError, TypeError):
        return False
    return entries.size == len(sets) * transmitters and np.array_equal(
        entries, np.concatenate([np.isin(np.arange(transmitters), own) for own in sets])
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
    if not tables or any(own != tables[0] for own in tables):
        raise InputError(f"senders must be the same in every network, but {selection.label} differs")
    return tables[0]
