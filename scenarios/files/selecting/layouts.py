"""The ways to name an array's axes, each with how odd it would be, from the sizes and orders that the field uses.

Oddness adds up like minus the logarithm of a probability. It only ranks advice: no file is read by it.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from mccbench.scenarios.files.selecting.named_axes import Stored
from mccbench.scenarios.files.selecting.readings import COMPLEX, Names, Sizes, base_of

UNCOMMON, RARE, ODD = 0.7, 1.5, 2.5
_LINK_NAMES = ("draw", "draw", "user", "tone", "rx", "tx", "tx", COMPLEX)
_PRECODER_NAMES = ("draw", "draw", "user", "tone", "tx", "tx", "stream", COMPLEX)
_USUAL_USERS, _USUAL_ANTENNAS, _FEW_TONES, _FEW_DRAWS = 16, 256, 12, 16
_TONES_OF_STANDARDS = (30, 52, 56, 114, 242)  # Wi-Fi's; cellular systems have multiples of 12
_ODDNESS_OF_RX = {2: 0.3, 3: RARE, 4: UNCOMMON}
# Within the limits of the capacity's solvers, so that no reading is offered only to be refused. A test holds that.
_MOST_RX, _MOST_TX, _MOST_TONES, _MOST_MODES = 48, 4096, 16_384, 1024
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


class Layout(NamedTuple):
    oddness: float
    names: Names
    simulator: str = ""


def link_layouts(stored: Stored) -> list[Layout]:
    """The likeliest first. Of those that differ only on axes of length 1, the likeliest stands for all."""
    return _distinct([_link_layout(stored, names) for names in _namings(stored, _LINK_NAMES)], stored.lengths)


def likelier_end_of(names: Names, stored: Stored) -> Names:
    """The last names, if an array with too few axes more likely lacks the first ones than the last. Otherwise none."""
    count, cells = len(stored.lengths), stored.cell_axes
    plain = tuple(map(base_of, names))
    if cells or count >= len(names) or "tx" not in plain[:count] or "tx" not in plain[-count:]:
        return ()
    taken, other = _link_layout(stored, plain[:count]), _link_layout(stored, plain[-count:])
    return names[-count:] if other.oddness + ODD < taken.oddness else ()


def _link_layout(stored: Stored, names: Names) -> Layout:
    sizes = _sizes_by_name(names, stored.lengths)
    cell_axes = stored.cell_axes - (COMPLEX in names[: stored.cell_axes])
    simulator = _SIMULATORS.get((cell_axes, ",".join(name for name in names if name != COMPLEX)), "")
    if simulator and _is_usual_band(sizes["tone"]):  # these write one user, or every user of a map
        sizes["user"] = min(max(sizes["user"], 2), 4 * _USUAL_USERS)
    # Simulators' channels are complex, so a real array of theirs holds the parts.
    order = -RARE - ODD * (COMPLEX in names) if simulator else _oddness_of_order(names, stored)
    return Layout(order + _oddness_of_sizes(sizes, names), names, simulator)


def precoder_layouts(stored: Stored, sizes: Sizes) -> list[Layout]:
    """Those whose lengths suit the networks, the nearest to the format's usual order first."""
    lengths, cells = stored.lengths, stored.cell_axes
    usual = ("tx", "stream", "tone", "user", "draw") if stored.matlab else ("draw", "user", "tone", "tx", "stream")
    layouts = []
    for names in _namings(stored, _PRECODER_NAMES):
        own = _sizes_by_name(names, lengths)
        if (own["draw"], own["tx"]) != (sizes.draws, sizes.tx_antennas) or own["tone"] not in (1, sizes.tones):
            continue
        if own["user"] not in (1, sizes.users):  # streams side by side are named stream
            continue
        ranks = [usual.index(name) for name in names[cells:] if name != COMPLEX]
        oddness = 0.1 * sum(first > second for first, second in itertools.combinations(ranks, 2))
        oddness += ODD * (len(names) - len(set(names)))
        if own["user"] != sizes.users:  # the streams side by side
            oddness += UNCOMMON
        if own["stream"] * own["user"] > sizes.users * max(sizes.rx_antennas):
            oddness += ODD
        layouts.append(Layout(oddness, names))
    return _distinct(layouts, lengths)


def is_within_reach(sizes: Sizes) -> bool:
    """Whether the capacity of networks of these sizes can be found."""
    modes, unknowns = sum(sizes.rx_antennas), sum(count**2 for count in sizes.rx_antennas)
    return (
        max(sizes.rx_antennas) <= _MOST_RX
        and sizes.tx_antennas <= _MOST_TX
        and sizes.tones <= _MOST_TONES
        and modes <= _MOST_MODES
        and sizes.tones * unknowns**3 / 3 <= _MOST_WORK
        and sizes.tones * max(modes * (modes + sizes.tx_antennas), unknowns**2) <= _MOST_ENTRIES
    )


def _namings(stored: Stored, available: Names) -> Iterator[Names]:
    lengths, cells, may_hold_parts = stored.lengths, stored.cell_axes, stored.may_hold_parts
    for names in sorted(set(itertools.permutations(available, len(lengths)))):
        if COMPLEX in names and not (may_hold_parts and lengths[names.index(COMPLEX)] == 2):
            continue
        # A cell's index may count stations, whose antennas merge with the arrays' own, but never antennas alone.
        if {"rx", "stream"} & set(names[:cells]) or "tx" not in names[cells:]:
            continue
        yield names


def _distinct(layouts: list[Layout], lengths: tuple[int, ...]) -> list[Layout]:
    by_long_axes: dict[Names, Layout] = {}
    for layout in sorted(layouts):
        long_axes = tuple(name for name, length in zip(layout.names, lengths, strict=True) if length > 1)
        by_long_axes.setdefault(long_axes, layout)
    return list(by_long_axes.values())


def _sizes_by_name(names: Names, lengths: tuple[int, ...]) -> dict[str, int]:
    sizes = dict.fromkeys((*_LINK_NAMES, "stream"), 1)
    for name, length in zip(names, lengths, strict=True):
        sizes[name] *= length
    return sizes


def _oddness_of_order(names: Names, stored: Stored) -> float:
    """Matrices usually lie together, rows first, with the users next to them and the draws at one end."""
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
    return sum(oddness for holds, oddness in traits if holds)


def _is_usual_band(tones: int) -> bool:
    return tones >= _FEW_TONES and (tones.bit_count() == 1 or tones % 12 == 0 or tones in _TONES_OF_STANDARDS)


def _oddness_of_sizes(sizes: dict[str, int], names: Names) -> float:
    draws, users, tones, rx, tx = (sizes[name] for name in ("draw", "user", "tone", "rx", "tx"))
    traits = [
        (users == 1, RARE),
        (users > _USUAL_USERS, RARE * math.log2(users / _USUAL_USERS)),
        (rx > 1, _ODDNESS_OF_RX.get(rx, math.log2(rx) - (rx.bit_count() == 1))),
        (tx == 1, 2 * ODD),
        (tx.bit_count() > 1, UNCOMMON if tx <= _USUAL_USERS else ODD - (tx % 8 == 0)),
        (tx > _USUAL_ANTENNAS, RARE * math.log2(tx / _USUAL_ANTENNAS)),
        (users * rx > tx, 1 + UNCOMMON * math.log2(users * rx / tx)),
        (draws % 10 != 0, RARE if 1 < draws < _FEW_DRAWS else UNCOMMON),
        (tones > 1, UNCOMMON if _is_usual_band(tones) else ODD + UNCOMMON),
        ("tone" in names and tones == 1, UNCOMMON),
    ]
    return sum(oddness for holds, oddness in traits if holds)
