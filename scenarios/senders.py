"""Who serves whom: the transmitters' antennas, each user's senders, and whether those sets are nested."""

import re
import warnings
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import as_numbers, as_plain_arrays
from mccbench.scenarios.errors import DoubtfulReading, InputError
from mccbench.scenarios.wording import brief, counted

SenderSets = tuple[tuple[int, ...], ...]

_MOST_TRANSMITTERS = 1_000_000
_EQUAL_TRANSMITTERS = re.compile(r"(?:(?P<count>\d{1,9})[x×*])?(?P<antennas>\d{1,9})", re.IGNORECASE)
_TWO_READINGS = (
    "senders is read as lists of the transmitters 0 and 1, but it also fits a table of who serves whom. For the table, "
    "make it Boolean (logical in MATLAB); to keep the lists, give each in rising order and without repeats"
)


def transmitters_in(text: str) -> list[int] | None:
    """Each transmitter's antennas, from "4,4", or from "100x4" for 100 that have 4 each. None for another text."""
    words = re.split(r"[\s,]+", re.sub(r"\s*([xX×*])\s*", r"\1", text.strip()))
    sizes: list[int] = []
    for word in words:
        if not (written := _EQUAL_TRANSMITTERS.fullmatch(word)):
            return None
        count = int(written["count"] or 1)
        if len(sizes) + count > _MOST_TRANSMITTERS:
            raise InputError(f"transmitters = {brief(text)} are more than {_MOST_TRANSMITTERS:,}")
        sizes += [int(written["antennas"])] * count
    return sizes


def checked_transmitters(value: Any, antennas: int) -> tuple[int, ...]:
    if value is None:
        return (antennas,)
    sizes = transmitters_in(value) if isinstance(value, str) else None
    if sizes is None:
        sizes = _whole_numbers("transmitters", value)
    if sum(sizes) != antennas or min(sizes) < 1:
        hint = ""
        if len(sizes) == 1 and 0 < sizes[0] < antennas and antennas % sizes[0] == 0:
            count, each = sizes[0], antennas // sizes[0]
            hint = f'. "{count}x{each}" is {counted(count, "transmitter")} with {counted(each, "antenna")} each'
            hint += "" if count == each else f', and "{each}x{count}" is {each} with {count}'
        raise InputError(
            f"transmitters lists each transmitter's antennas, at least 1, and must add up to the {antennas} "
            f"columns of h, but is {brief(sizes)}{hint}"
        )
    return tuple(sizes)


def checked_senders(value: Any, users: int, transmitters: int) -> SenderSets:
    """Each user's transmitters in rising order, from lists of them or from a table of who serves whom."""
    sets, doubt = read_senders(value, users, transmitters)
    if doubt:
        warnings.warn(doubt, DoubtfulReading, stacklevel=4)
    return sets


def read_senders(value: Any, users: int, transmitters: int) -> tuple[SenderSets, str]:
    """As `checked_senders`, but a doubt about the reading is returned, for a file's notes."""
    if value is None:
        return (tuple(range(transmitters)),) * users, ""
    value = as_plain_arrays(value.toarray() if hasattr(value, "toarray") else value)
    if hasattr(value, "__array__"):  # a data frame would give its labels, and a matrix its rows as matrices
        value = np.asarray(value).tolist()
    if not isinstance(value, Iterable) or isinstance(value, str):
        raise InputError(f"senders must list the transmitters of each of the {users} users, but is {brief(value)}")
    rows = [sorted(row) if isinstance(row, set | frozenset) else row for row in value]
    lists = [_whole_numbers(f"senders of user {user}", row) for user, row in enumerate(rows)]
    is_boolean = any(np.asarray(row).dtype == bool for row in rows)
    is_binary = len(set(map(len, lists))) == 1 and all(set(own) <= {0, 1} for own in lists)
    if is_boolean and not is_binary:
        raise InputError(
            f"senders holds Booleans, so it must be a table of who serves whom, (users, transmitters) = "
            f"({users}, {transmitters}), but is {brief(value)}"
        )
    if is_binary and (is_boolean or _can_only_be_a_table(np.array(lists), transmitters)):
        if np.squeeze(rows[0]).ndim > 1:
            raise InputError("senders has a table for each draw, but all draws share one: solve each set of them apart")
        return _sets_of_table(np.array(lists, bool), users, transmitters), ""
    if len(lists) != users:
        raise InputError(
            f"senders must list the transmitters of each of the {users} users, but has {counted(len(lists), 'row')}: "
            f"{brief(value)}"
        )
    sets = tuple(tuple(sorted(set(own))) for own in lists)
    for user, own in enumerate(sets):
        if own and not 0 <= own[0] <= own[-1] < transmitters:
            raise InputError(
                f"senders of user {user} are {brief(list(own))}, but the transmitters are 0 to {transmitters - 1}"
            )
    fits_a_table = is_binary and len(lists[0]) == transmitters == 2
    return sets, _TWO_READINGS if fits_a_table and any(own != [0, 1] for own in lists) else ""


def _can_only_be_a_table(entries: NDArray[np.int_], transmitters: int) -> bool:
    """Rows of 0 and 1 are lists too, unless they are too long to list those two, or all say 1 of one transmitter."""
    return entries.shape[1] > 2 or (entries.shape[1] == transmitters == 1 and bool(entries.all()))


def _sets_of_table(serves: NDArray[np.bool_], users: int, transmitters: int) -> SenderSets:
    if users == 1 and serves.shape == (transmitters, 1):  # one user's row, without the brackets around it
        serves = serves.T
    if serves.shape != (users, transmitters):
        hint = ": transpose it" if serves.shape == (transmitters, users) else ""
        if transmitters == 1 and len(serves) == users:
            hint = ": give transmitters too, which says how many antennas each has"
        raise InputError(
            f"senders is a table of who serves whom, so it must be (users, transmitters) = ({users}, {transmitters}), "
            f"but is {serves.shape}{hint}"
        )
    return tuple(tuple(np.flatnonzero(row).tolist()) for row in serves)


def _whole_numbers(name: str, value: Any) -> list[int]:
    numbers = as_numbers(name, sorted(value) if isinstance(value, set | frozenset) else value).ravel()
    if not np.isfinite(numbers).all() or (numbers != numbers.real.round()).any():
        raise InputError(f"{name} must hold whole numbers, but is {brief(value)}")
    return [int(number) for number in numbers.real]


def by_senders_and_weight(senders: Any, weights: Any) -> tuple[int, ...]:
    return tuple(sorted(range(len(senders)), key=lambda user: (-len(senders[user]), -weights[user])))


def nesting_fault(senders: Any, weights: Any) -> str:
    """Why dirty-paper coding has no order that is known to be best, or nothing."""
    for first, second in pairwise(by_senders_and_weight(senders, weights)):
        if not set(senders[second]) <= set(senders[first]):
            return (
                f"senders of users {first} and {second} are not nested: {brief(list(senders[first]))} and "
                f"{brief(list(senders[second]))}. One set must contain the other"
            )
        if weights[second] > weights[first]:
            return (
                f"weights of users {first} and {second} go against the chain: more transmitters know user {first}'s "
                f"message, so its weight ({weights[first]:g}) must be at least user {second}'s ({weights[second]:g})"
            )
    return ""
