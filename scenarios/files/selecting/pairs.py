"""Square matrices of pairs with one antenna at each end: power gains, amplitudes, and gains that were taken for h."""

import contextlib
import itertools
import math

import numpy as np

from mccbench.scenarios.decibels import from_decibels
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.notes import quoted, warning
from mccbench.scenarios.files.selecting.complex_parts import doubts_of_parts
from mccbench.scenarios.files.selecting.named_axes import Stored
from mccbench.scenarios.files.selecting.names import is_named_like_gains
from mccbench.scenarios.files.selecting.network_links import doubts_of_real_pairs
from mccbench.scenarios.files.selecting.readings import COMPLEX, LINK, Misfit, Names, Reading, parse_names, renamed
from mccbench.scenarios.files.tree import Array, is_real
from mccbench.scenarios.network_fields import of_gains
from mccbench.scenarios.wording import counted

PAIRS = ("gains", "amplitudes")  # the keywords that select them


def read_pairs(name: str, stored: Stored, axes: str | None) -> tuple[Array, list[str]]:
    """Amplitudes as (draws, receivers, transmitters), and notes. The square shape shows where the draws are."""
    names = _names(stored, stored.axes_or(axes))
    try:
        reading = _square(stored, names)
    except Misfit as cause:
        raise InputError(
            f"{name}: {stored} does not fit as {_spelled(names)}: {cause}. {_advice(name, stored)}"
        ) from None
    links = np.concatenate([user[:, 0] for user in reading.users], axis=1)
    note, doubts = f"{name} is {stored} as {_spelled(names)}", []
    if stored.selection.name.lower().endswith("db") and is_real(links):  # the same for a gain and its amplitude
        links, note = np.sqrt(from_decibels(links.real, "db")), f"{note}, converted from decibels"
    elif name == "amplitudes":
        doubts = doubts_of_parts(name, stored.selection) + doubts_of_real_pairs(stored, names, reading)
    else:
        try:
            links = of_gains(links, is_stack=True)["h"]
        except InputError as error:
            raise InputError(f"{error}. If they are amplitudes, give them as --amplitudes") from None
    sizes = reading.sizes
    return links, [f"{note}: {counted(sizes.draws, 'draw')} of {counted(sizes.users, 'pair')}", *doubts]


def _names(stored: Stored, axes: str | None) -> Names:
    if axes is not None:
        return renamed(parse_names(axes, LINK), {"rx": "user"})
    lengths = stored.lengths
    if len(lengths) < 3:
        return ("user", "tx")
    draws_last = lengths[0] == lengths[1] and (stored.matlab or lengths[1] != lengths[2])
    return ("user", "tx", "draw") if draws_last and not stored.cell_axes else ("draw", "user", "tx")


def _spelled(names: Names) -> str:
    return ",".join(renamed(names, {"user": "rx"}))


def _square(stored: Stored, names: Names) -> Reading:
    reading = stored.read(names)
    sizes = reading.sizes
    if sizes.users != sizes.tx_antennas or sizes.tones > 1:
        raise Misfit(f"that is {sizes}, but each receiver needs one transmitter, on one tone")
    return reading


def _fitting(stored: Stored, preferred: list[Names]) -> Names:
    """The first names that give several pairs: those preferred, or else with draws on all axes but two."""
    hollow, count = stored.hollow(), len(stored.lengths)
    places = list(itertools.combinations(range(count), 2))
    others = [
        tuple({rows: "user", columns: "tx"}.get(axis, "draw") for axis in range(count))
        for rows, columns in (places if stored.matlab and not stored.cell_axes else places[::-1])
        if stored.lengths[rows] == stored.lengths[columns] and columns >= stored.cell_axes
    ]
    for names in preferred + others:
        with contextlib.suppress(Misfit):
            if _square(hollow, names).sizes.users > 1:
                return names
    return ()


def _advice(name: str, stored: Stored) -> str:
    lengths = stored.lengths
    if names := _fitting(stored, [_names(stored, None)]):
        way = "--axes " if stored.selection.axes is None else "@"
        advice = f"Name each axis draw, rx or tx, as in {way}{_spelled(names)}"
        has_parts = name == "amplitudes" and 2 in lengths and stored.may_hold_parts
        return advice + (f"; an axis of real and imaginary parts is named {COMPLEX}" if has_parts else "")
    advice = "No naming of its axes helps, since it needs two of one length: the receivers and the transmitters"
    own = lengths[stored.cell_axes :]
    flat = [f"{length:,} entries are a flattened {side}×{side}" for length in own if (side := _side(length))]
    if not flat:
        return advice
    return (
        f"{advice}. If its {' or its '.join(dict.fromkeys(flat))} matrix, reshape it in the program that flattened it, "
        "which knows the order, and save it with a row for each receiver"
    )


def _side(entries: int) -> int:
    """Of the square matrix with so many entries, or 0."""
    side = math.isqrt(entries)
    return side if side > 1 and side**2 == entries else 0


def hint_of_gains(stored: Stored, axes: str | None, selector: str) -> str:
    """A sentence on how to give links as pairs, if they may be such. `selector` picks them."""
    if not _may_be_gains(stored):
        return ""
    axes = stored.axes_or(axes)
    unchanged = _names(stored, axes)
    if not (names := _fitting(stored, [unchanged, _names(stored, None)])):
        return ""
    needs_axes = names != unchanged or stored.selection.axes is not None
    options = quoted(selector) + (f" --axes {_spelled(names)}" if needs_axes else "")
    return (
        f"If it holds power gains of pairs, |h|², give it as --gains {options}, without --h, --transmitters or "
        "--senders; --amplitudes does the same for pairs' amplitudes"
    )


def doubts_of_gains(stored: Stored, axes: str | None, reading: Reading, selector: str) -> list[str]:
    """For links that are read as amplitudes, and have the name or the looks of power gains.

    `selector` is empty where they are only some of the users'.
    """
    sizes = reading.sizes
    is_square = sizes.tx_antennas > 1 and sizes.tx_antennas in (sizes.users, *sizes.rx_antennas)
    is_named = is_named_like_gains(stored.selection.name) and _is_not_negative(stored)
    if not (is_named or (selector and is_square and _may_be_gains(stored))):
        return []
    hint = hint_of_gains(stored, axes, selector) if selector and sizes.tones == 1 else ""
    if not (hint or is_named or sizes.tones > 1):  # not every matrix is square
        return []
    hint = hint or "If it holds power gains, |h|², save their square roots: --gains takes only pairs on one tone"
    return [warning(f"{stored} is real and not negative, and is read as amplitudes. {hint}")]


def _is_not_negative(stored: Stored) -> bool:
    return all(is_real(array) and not (array.real < 0).any() for array in stored.arrays)


def _may_be_gains(stored: Stored) -> bool:
    """Textbooks' channels are left out: those of zeros and ones, and a diagonal matrix."""
    if not _is_not_negative(stored):
        return False
    if is_named_like_gains(stored.selection.name):
        return True
    first = stored.arrays[0]
    is_diagonal = stored.is_plain_matrix and first.ndim == 2 and not (np.triu(first, 1) + np.tril(first, -1)).any()
    return not is_diagonal and not all(((array == 0) | (array == 1)).all() for array in stored.arrays)
