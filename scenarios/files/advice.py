"""What to try when an array's axes are not named, or not rightly.

The readers raise an `AxesError`, and the loaders pass it to one of the `advice_on` functions here. Every naming of the
axes is ranked by the sizes and orders that the field uses, and is tried before it is suggested.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.axes import (
    COMPLEX,
    LINK,
    PRECODER,
    AxesError,
    Names,
    Reading,
    ShapeError,
    Sizes,
    StoredArrays,
    base_of,
    names_of_pairs,
    read_beside_links,
    read_square,
    read_streams,
    spelled,
    spelled_for_pairs,
)
from mccbench.scenarios.files.notes import quoted
from mccbench.scenarios.files.selector import parse_call
from mccbench.scenarios.files.sources import is_named_like_gains
from mccbench.scenarios.files.tree import is_real
from mccbench.scenarios.wording import counted, shell_word

_MOST_TRIED, _MOST_KEPT, _MOST_SHOWN = 300, 30, 8
_MARGIN = 3.5  # of penalty, behind the likeliest reading

# Penalties add up like minus the logarithm of a probability. They only rank advice: no file is read by them.
UNCOMMON, RARE, ODD = 0.7, 1.5, 2.5
_LINK_NAMES = ("draw", "draw", "user", "tone", "rx", "tx", "tx", COMPLEX)
_PRECODER_NAMES = ("draw", "draw", "user", "tone", "tx", "tx", "stream", COMPLEX)
_USUAL_USERS, _USUAL_ANTENNAS, _FEW_TONES, _FEW_DRAWS = 16, 256, 12, 16
_TONES_OF_STANDARDS = (30, 52, 56, 114, 242)  # Wi-Fi's; cellular systems have multiples of 12
_PENALTY_OF_RX = {2: 0.3, 3: RARE, 4: UNCOMMON}
# Within the limits of the capacity's solvers, so that no reading is offered only to be refused. A test holds that.
_MOST_RX, _MOST_TX, _MOST_TONES, _MOST_RX_IN_ALL = 48, 4096, 16_384, 1024
_MOST_WORK, _MOST_ENTRIES = 2e10, 1e7

# By the axes of cells, and the names of all axes.
_SIMULATORS = {
    (0, "draw,user,rx,tx,tx,draw,tone"): "Sionna",
    (0, "user,rx,tx,tx,draw,tone"): "Sionna RT",
    (0, "user,rx,tx,tone"): "DeepMIMO",
    (1, "user,rx,tx,tone"): "DeepMIMO",
    (2, "tx,user,rx,tx,tone"): "DeepMIMO",
    (0, "rx,tx,tone,draw"): "QuaDRiGa",
    (1, "user,rx,tx,tone,draw"): "QuaDRiGa",
    (2, "user,tx,rx,tx,tone,draw"): "QuaDRiGa",
    (2, "user,tx,rx,tx,tone"): "QuaDRiGa",
}


class Naming(NamedTuple):
    """Names for an array's axes, with a penalty for how unusual they are, and any simulator that writes them."""

    penalty: float
    names: Names
    simulator: str = ""


class Suggestion(NamedTuple):
    """The names for the links, for the precoders or for both, and what they would mean."""

    penalty: float
    sizes: Sizes
    axes: Names = ()
    precoder_axes: Names = ()
    remarks: tuple[str, ...] = ()

    @property
    def options(self) -> str:
        named = [("--axes", self.axes, LINK), ("--precoder-axes", self.precoder_axes, PRECODER)]
        return " ".join(f"{flag} {spelled(names, self.sizes.is_uplink, of)}" for flag, names, of in named if names)


class AdvisedAxesError(InputError):
    """An `AxesError` with the names to try. `cause` is the message without them, so that better ones can follow it."""

    def __init__(
        self, cause: str, suggestions: Sequence[Suggestion], otherwise: str = "", h_selector: str = "H"
    ) -> None:
        super().__init__(f"{cause}{_listed(suggestions, h_selector) if suggestions else otherwise}")
        self.cause, self.suggestions = cause, suggestions


def advice_on_links(error: AxesError, suggestions: Sequence[Suggestion], hint: str) -> AdvisedAxesError:
    """Add to an error about the users' links how axes are named, any further hint, and the readings to try."""
    stored, sentences = error.stored, [str(error)]
    if len({array.shape for array in stored.arrays}) > 1:
        first_cell = quoted(f"{stored.selection.name or 'H'}{{1}}")
        sentences.append(f"If its cells are separate networks, pick one, as in --h {first_cell}")
    antennas = "bs (the station's antennas) or ue (a user's antennas)" if stored.is_uplink else "rx or tx"
    sentences += [_how_to_name(stored, antennas), hint]
    otherwise = ' No naming gives a network that can be solved: pick a part, as in --h "H(:,:,1:4)" or --h "H[:4]"'
    return AdvisedAxesError(". ".join(filter(None, sentences)) + ".", suggestions, otherwise)


def advice_on_precoders(error: AxesError, sizes: Sizes, station_antennas: int) -> AdvisedAxesError:
    """Add to an error about precoders the readings that give these sizes, whose tx counts a precoder's rows."""
    stored, links = error.stored, sizes._replace(tx_antennas=station_antennas)
    return AdvisedAxesError(
        f"{error}. {_how_to_name(stored, stored.spelled('tx') + ' or stream')}.",
        [suggestion._replace(sizes=links) for suggestion in precoder_suggestions(stored, sizes)],
        f" No --precoder-axes can make it suit h, which is {links}",
    )


def advice_on_protected(error: AxesError, links: Sizes) -> InputError:
    """Add to an error about protected receivers' channels the likeliest names that suit the users' links."""
    shape_only = error.stored.shape_only()
    for naming in link_namings(error.stored):
        with contextlib.suppress(ShapeError):
            described = read_beside_links(shape_only, naming.names, links).described("protected receiver")
            return InputError(f"{error}. Try --protect-axes {','.join(naming.names)} for {described}")
    return InputError(
        f"{error}. It needs an axis of the {links.tx_antennas} transmit antennas, which --protect-axes names tx"
    )


def advice_on_pairs(error: AxesError) -> InputError:
    """Add to an error about gains or amplitudes the names that would fit, or why none can."""
    return InputError(f"{error}. {_how_to_name_pairs(error.stored)}")


def _how_to_name(stored: StoredArrays, last_names: str) -> str:
    first = ", with the cell's index first" if stored.cell_axes else ""
    return f"Name each axis draw, user, tone, {last_names}{first}"


def _how_to_name_pairs(stored: StoredArrays) -> str:
    lengths = stored.lengths
    if names := _fitting_pairs(stored, [names_of_pairs(stored, None)]):
        way = "--axes " if stored.selection.axes is None else "@"
        advice = f"Name each axis draw, rx or tx, as in {way}{spelled_for_pairs(names)}"
        has_parts = stored.keyword == "amplitudes" and 2 in lengths and stored.may_hold_parts
        return advice + (f"; an axis of real and imaginary parts is named {COMPLEX}" if has_parts else "")
    advice = "No naming of its axes helps, since it needs two of one length: the receivers and the transmitters"
    of_arrays = lengths[stored.cell_axes :]
    flat = [f"{length:,} entries are a flattened {side}×{side}" for length in of_arrays if (side := _side(length))]
    if not flat:
        return advice
    return (
        f"{advice}. If its {' or its '.join(dict.fromkeys(flat))} matrix, reshape it in the program that flattened it, "
        "which knows the order, and save it with a row for each receiver"
    )


def _side(entries: int) -> int:
    """The side of the square matrix with so many entries, or 0 if there is none."""
    side = math.isqrt(entries)
    return side if side > 1 and side**2 == entries else 0


def _fitting_pairs(stored: StoredArrays, preferred: list[Names]) -> Names:
    """The first names that give several pairs: those preferred, or else with draws on all axes but two."""
    shape_only, count = stored.shape_only(), len(stored.lengths)
    places = list(itertools.combinations(range(count), 2))
    others = [
        tuple({rows: "user", columns: "tx"}.get(axis, "draw") for axis in range(count))
        for rows, columns in (places if stored.matlab and not stored.cell_axes else places[::-1])
        if stored.lengths[rows] == stored.lengths[columns] and columns >= stored.cell_axes
    ]
    for names in preferred + others:
        with contextlib.suppress(ShapeError):
            if read_square(shape_only, names).sizes.users > 1:
                return names
    return ()


def hint_of_gains(stored: StoredArrays, axes: str | None, selector: str) -> str:
    """A sentence on how to give links as pairs, if they may be such. `selector` picks them."""
    if not may_be_gains(stored):
        return ""
    axes = stored.axes_or(axes)
    unchanged = names_of_pairs(stored, axes)
    if not (names := _fitting_pairs(stored, [unchanged, names_of_pairs(stored, None)])):
        return ""
    needs_axes = names != unchanged or stored.selection.axes is not None
    options = quoted(selector) + (f" --axes {spelled_for_pairs(names)}" if needs_axes else "")
    return (
        f"If it holds power gains of pairs, |h|², give it as --gains {options}, without --h, --transmitters or "
        "--senders; --amplitudes does the same for pairs' amplitudes"
    )


def may_be_gains(stored: StoredArrays) -> bool:
    """Whether links look like power gains. Textbooks' channels do not: zeros and ones, or a diagonal matrix."""
    if not is_not_negative(stored):
        return False
    if is_named_like_gains(stored.selection.name):
        return True
    first = stored.arrays[0]
    is_diagonal = stored.is_plain_matrix and first.ndim == 2 and not (np.triu(first, 1) + np.tril(first, -1)).any()
    return not is_diagonal and not all(((array == 0) | (array == 1)).all() for array in stored.arrays)


def is_not_negative(stored: StoredArrays) -> bool:
    return all(is_real(array) and not (array.real < 0).any() for array in stored.arrays)


def how_to_conjugate(h_selector: str) -> str:
    """What to type for the other convention. `h_selector` picks all of h, and is empty if no one selector does."""
    if not h_selector:
        return "put conj( ) around the variable in --precoders, or take it away"
    part, at, axes = h_selector.partition("@")
    call = parse_call(part)
    other = call.arguments[0] if call and call.function == "conj" and not call.rest else f"conj({part.strip()})"
    return f"give --h {shell_word(other + at + axes)}"


def link_suggestions(
    stored: StoredArrays, transmitters: Sequence[int], suits: Callable[[Reading], bool]
) -> list[Suggestion]:
    """List the plausible readings of links, the likeliest first, and the best with an axis of complex parts.

    `suits` says whether the other options fit a reading. If they fit none, the fault is theirs and is found next.
    """
    namings = link_namings(stored)
    suggestions = _tried(namings, stored.shape_only(), transmitters, suits)
    if any(COMPLEX in suggestion.axes for suggestion in suggestions):
        return suggestions
    of_parts = [naming for naming in namings if COMPLEX in naming.names]
    return suggestions + _tried(of_parts, stored.shape_only(), transmitters, suits, must_suit=bool(suggestions))[:1]


def _tried(
    namings: Sequence[Naming],
    shape_only: StoredArrays,
    transmitters: Sequence[int],
    suits: Callable[[Reading], bool],
    must_suit: bool = False,
) -> list[Suggestion]:
    """Try the names, and keep the readings that suit the other options, or failing those all that can be solved."""
    suiting: list[Suggestion] = []
    others: list[Suggestion] = []
    for naming in namings[:_MOST_TRIED]:
        reading = shape_only.fits(naming.names, transmitters)
        if reading is None or not is_within_reach(reading.sizes) or shape_only.merges_cells(naming.names):
            continue
        remarks = [f"as in {naming.simulator}"] if naming.simulator else []
        if COMPLEX in naming.names:
            remarks.append("from real and imaginary parts")
        suggestion = Suggestion(naming.penalty, reading.sizes, naming.names, remarks=tuple(remarks))
        (suiting if suits(reading) else others).append(suggestion)
        if len(suiting) == _MOST_KEPT:
            break
    return suiting if suiting or must_suit else others


def precoder_suggestions(stored: StoredArrays, sizes: Sizes, stated: Names = ()) -> list[Suggestion]:
    """The readings of the precoders that suit networks of these sizes: any, or only the one that is `stated`."""
    shape_only, suggestions = stored.shape_only(), []
    for penalty, names, _ in [(0.0, stated, "")] if stated else precoder_namings(stored, sizes):
        try:
            reading = read_streams(shape_only, names, sizes)
        except ShapeError:
            continue
        streams = max(user.shape[-1] for user in reading.users)
        if streams == 1 and "user" not in names and "stream" in names and sizes.users > 1 and not stated:
            continue  # the same as with user in place of stream
        remarks = [f"{counted(streams, 'stream')} a user"] if streams > 1 else []
        if COMPLEX in names:
            remarks.append("precoders from real and imaginary parts")
        suggestions.append(Suggestion(penalty, sizes, precoder_axes=names, remarks=tuple(remarks)))
    return suggestions


def paired(links: Sequence[Suggestion], precoders: StoredArrays, stated: Names = ()) -> list[Suggestion]:
    """The readings of the links under which the precoders can be read too, each with that reading."""

    @functools.cache
    def suiting(sizes: Sizes) -> list[Suggestion]:
        rows = max(sizes.rx_antennas) if sizes.is_uplink else sizes.tx_antennas
        pads = sizes.is_uplink and len(set(sizes.rx_antennas)) > 1
        return precoder_suggestions(replace(precoders, pads_tx=pads), sizes._replace(tx_antennas=rows), stated)

    pairs = [
        Suggestion(
            link.penalty + precoder.penalty,
            link.sizes,
            link.axes,
            precoder.precoder_axes,
            link.remarks + precoder.remarks,
        )
        for link in links
        for precoder in suiting(link.sizes)
    ]
    return sorted(pairs)


def with_evidence(links: Sequence[Suggestion], precoders: StoredArrays) -> list[Suggestion]:
    """Rank the readings of links anew: those under which the file's precoders make no sense fall behind."""
    suited = {pair.axes for pair in paired(links, precoders)}
    return sorted(link if link.axes in suited else link._replace(penalty=link.penalty + 2 * RARE) for link in links)


def _listed(suggestions: Sequence[Suggestion], h_selector: str) -> str:
    """A line of options for each of the likeliest readings, with what it would mean."""
    shown = [
        suggestion for suggestion in suggestions[:_MOST_SHOWN] if suggestion.penalty <= suggestions[0].penalty + _MARGIN
    ]
    if not any(map(_joins_parts, shown)):  # however unlikely, since few would think of it
        shown += [suggestion for suggestion in suggestions if _joins_parts(suggestion)][:1]
    width = max(len(suggestion.options) for suggestion in shown)
    lines = [" The likeliest reading is first, but only you know which is yours." if len(shown) > 1 else ""]
    for place, suggestion in enumerate(shown):
        remarks = f" ({'; '.join(suggestion.remarks)})" if suggestion.remarks else ""
        lines.append(f"{' or' if place else 'Try'} {suggestion.options:{width}}  for {suggestion.sizes}{remarks}")
    if any(
        _has_columns_for_users(suggestion.axes)
        for suggestion in shown[:2]
        if suggestion.precoder_axes and not suggestion.sizes.is_uplink
    ):
        how = how_to_conjugate(h_selector)
        lines.append(f"Where users are columns, code often means H'*W. Then {how}, since we compute H*W.")
    return "\n".join(lines)


def _joins_parts(suggestion: Suggestion) -> bool:
    return COMPLEX in suggestion.axes + suggestion.precoder_axes


def _has_columns_for_users(names: Names) -> bool:
    rows = "rx" if "rx" in names else "user"
    return rows in names and "tx" in names and names.index("tx") < names.index(rows)


def link_namings(stored: StoredArrays) -> list[Naming]:
    """Rank the names for links, the likeliest first. One stands for all that differ only on axes of length 1."""
    return _distinct([_link_naming(stored, names) for names in _possible_names(stored, _LINK_NAMES)], stored.lengths)


def likelier_end_of(names: Names, stored: StoredArrays) -> Names:
    """The last names, if an array with too few axes more likely lacks the first ones than the last. Otherwise none."""
    count, cells = len(stored.lengths), stored.cell_axes
    plain = tuple(map(base_of, names))
    if cells or count >= len(names) or "tx" not in plain[:count] or "tx" not in plain[-count:]:
        return ()
    taken, other = _link_naming(stored, plain[:count]), _link_naming(stored, plain[-count:])
    return names[-count:] if other.penalty + ODD < taken.penalty else ()


def _link_naming(stored: StoredArrays, names: Names) -> Naming:
    sizes = _sizes_by_name(names, stored.lengths)
    cell_axes = stored.cell_axes - (COMPLEX in names[: stored.cell_axes])
    simulator = _SIMULATORS.get((cell_axes, ",".join(name for name in names if name != COMPLEX)), "")
    if simulator and _is_usual_band(sizes["tone"]):  # these write one user, or every user of a map
        sizes["user"] = min(max(sizes["user"], 2), 4 * _USUAL_USERS)
    # Simulators' channels are complex, so a real array of theirs holds the parts.
    order = -RARE - ODD * (COMPLEX in names) if simulator else _penalty_of_order(names, stored)
    return Naming(order + _penalty_of_sizes(sizes, names), names, simulator)


def precoder_namings(stored: StoredArrays, sizes: Sizes) -> list[Naming]:
    """Rank the names for precoders whose lengths suit the networks, the nearest to the format's order first."""
    lengths, cells = stored.lengths, stored.cell_axes
    usual = ("tx", "stream", "tone", "user", "draw") if stored.matlab else ("draw", "user", "tone", "tx", "stream")
    namings = []
    for names in _possible_names(stored, _PRECODER_NAMES):
        named = _sizes_by_name(names, lengths)
        if (named["draw"], named["tx"]) != (sizes.draws, sizes.tx_antennas) or named["tone"] not in (1, sizes.tones):
            continue
        if named["user"] not in (1, sizes.users):  # streams side by side are named stream
            continue
        ranks = [usual.index(name) for name in names[cells:] if name != COMPLEX]
        penalty = 0.1 * sum(first > second for first, second in itertools.combinations(ranks, 2))
        penalty += ODD * (len(names) - len(set(names)))
        if named["user"] != sizes.users:  # the streams side by side
            penalty += UNCOMMON
        if named["stream"] * named["user"] > sizes.users * max(sizes.rx_antennas):
            penalty += ODD
        namings.append(Naming(penalty, names))
    return _distinct(namings, lengths)


def is_within_reach(sizes: Sizes) -> bool:
    """Whether the capacity of networks of these sizes can be found."""
    all_rx, unknowns = sum(sizes.rx_antennas), sum(count**2 for count in sizes.rx_antennas)
    return (
        max(sizes.rx_antennas) <= _MOST_RX
        and sizes.tx_antennas <= _MOST_TX
        and sizes.tones <= _MOST_TONES
        and all_rx <= _MOST_RX_IN_ALL
        and sizes.tones * unknowns**3 / 3 <= _MOST_WORK
        and sizes.tones * max(all_rx * (all_rx + sizes.tx_antennas), unknowns**2) <= _MOST_ENTRIES
    )


def _possible_names(stored: StoredArrays, available: Names) -> Iterator[Names]:
    lengths, cells, may_hold_parts = stored.lengths, stored.cell_axes, stored.may_hold_parts
    for names in sorted(set(itertools.permutations(available, len(lengths)))):
        if COMPLEX in names and not (may_hold_parts and lengths[names.index(COMPLEX)] == 2):
            continue
        # A cell's index may count stations, whose antennas merge with the arrays' own, but never antennas alone.
        if {"rx", "stream"} & set(names[:cells]) or "tx" not in names[cells:]:
            continue
        yield names


def _distinct(namings: list[Naming], lengths: tuple[int, ...]) -> list[Naming]:
    by_long_axes: dict[Names, Naming] = {}
    for naming in sorted(namings):
        long_axes = tuple(name for name, length in zip(naming.names, lengths, strict=True) if length > 1)
        by_long_axes.setdefault(long_axes, naming)
    return list(by_long_axes.values())


def _sizes_by_name(names: Names, lengths: tuple[int, ...]) -> dict[str, int]:
    sizes = dict.fromkeys((*_LINK_NAMES, "stream"), 1)
    for name, length in zip(names, lengths, strict=True):
        sizes[name] *= length
    return sizes


def _penalty_of_order(names: Names, stored: StoredArrays) -> float:
    """Penalise an unusual order: matrices lie together, rows first, next to the users, with the draws at one end."""
    cells = stored.cell_axes
    inner = [name for name in names[cells:] if name != COMPLEX]
    rows = "rx" if "rx" in inner else "user"
    traits = [
        (names.count("draw") > 1, ODD),
        (inner.count("tx") > 1, ODD),
        ("tx" in names[:cells], ODD if cells == 1 else UNCOMMON),
        ("tone" in names[:cells], RARE),
        ("draw" in inner[1:-1], RARE),
        (len(inner) > 1 and inner[0 if stored.matlab else -1] == "draw", UNCOMMON),
        (rows in inner and abs(inner.index(rows) - inner.index("tx")) > 1, RARE),
        (rows in inner and inner.index(rows) > inner.index("tx"), UNCOMMON / 2 if stored.matlab else UNCOMMON),
        (rows == "rx" and "user" in inner and (inner.index("user") < inner.index("tx")) == stored.matlab, UNCOMMON / 2),
        (COMPLEX in names, -RARE if names[-1] == COMPLEX else -UNCOMMON / 2),
    ]
    return sum(penalty for holds, penalty in traits if holds)


def _is_usual_band(tones: int) -> bool:
    return tones >= _FEW_TONES and (tones.bit_count() == 1 or tones % 12 == 0 or tones in _TONES_OF_STANDARDS)


def _penalty_of_sizes(sizes: dict[str, int], names: Names) -> float:
    draws, users, tones, rx, tx = (sizes[name] for name in ("draw", "user", "tone", "rx", "tx"))
    traits = [
        (users == 1, RARE),
        (users > _USUAL_USERS, RARE * math.log2(users / _USUAL_USERS)),
        (rx > 1, _PENALTY_OF_RX.get(rx, math.log2(rx) - (rx.bit_count() == 1))),
        (tx == 1, 2 * ODD),
        (tx.bit_count() > 1, UNCOMMON if tx <= _USUAL_USERS else ODD - (tx % 8 == 0)),
        (tx > _USUAL_ANTENNAS, RARE * math.log2(tx / _USUAL_ANTENNAS)),
        (users * rx > tx, 1 + UNCOMMON * math.log2(users * rx / tx)),
        (draws % 10 != 0, RARE if 1 < draws < _FEW_DRAWS else UNCOMMON),
        (tones > 1, UNCOMMON if _is_usual_band(tones) else ODD + UNCOMMON),
        ("tone" in names and tones == 1, UNCOMMON),
    ]
    return sum(penalty for holds, penalty in traits if holds)
