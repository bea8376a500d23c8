"""Which axes to suggest: the plausible readings, the likeliest first, each tried before it is offered."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.selecting.complex_parts import parse_call
from mccbench.scenarios.files.selecting.layouts import RARE, Layout, is_within_reach, link_layouts, precoder_layouts
from mccbench.scenarios.files.selecting.named_axes import Stored
from mccbench.scenarios.files.selecting.readings import COMPLEX, LINK, PRECODER, Misfit, Names, Reading, Sizes, spelled
from mccbench.scenarios.files.selecting.streams import read_streams
from mccbench.scenarios.quoting import shell_word
from mccbench.scenarios.wording import counted

_MOST_TRIED, _MOST_KEPT, _MOST_SHOWN = 300, 30, 8
_MARGIN = 3.5  # of oddness, behind the likeliest reading


class Choice(NamedTuple):
    """The names for the links, for the precoders or for both, and what they would mean."""

    oddness: float
    sizes: Sizes
    axes: Names = ()
    precoder_axes: Names = ()
    remarks: tuple[str, ...] = ()

    @property
    def options(self) -> str:
        named = [("--axes", self.axes, LINK), ("--precoder-axes", self.precoder_axes, PRECODER)]
        return " ".join(f"{flag} {spelled(names, self.sizes.is_uplink, of)}" for flag, names, of in named if names)


class UnsettledAxes(InputError):
    """Axes are not named, or not rightly. `cause` is the message without its advice."""

    def __init__(self, cause: str, choices: Sequence[Choice] = (), otherwise: str = "", h_selector: str = "H") -> None:
        super().__init__(f"{cause}{_listed(choices, h_selector) if choices else otherwise}")
        self.cause, self.choices, self.otherwise = cause, choices, otherwise


def how_to_conjugate(h_selector: str) -> str:
    """What to type for the other convention. `h_selector` picks all of h, and is empty if no one selector does."""
    if not h_selector:
        return "put conj( ) around the variable in --precoders, or take it away"
    part, at, axes = h_selector.partition("@")
    call = parse_call(part)
    other = call.arguments[0] if call and call.function == "conj" and not call.rest else f"conj({part.strip()})"
    return f"give --h {shell_word(other + at + axes)}"


def link_choices(stored: Stored, transmitters: Sequence[int], suits: Callable[[Reading], bool]) -> list[Choice]:
    """`suits` says whether the other options fit a reading. If they fit none, the fault is theirs and is found next."""
    layouts = link_layouts(stored)
    choices = _tried(layouts, stored.hollow(), transmitters, suits)
    if any(COMPLEX in choice.axes for choice in choices):
        return choices
    of_parts = [layout for layout in layouts if COMPLEX in layout.names]
    return choices + _tried(of_parts, stored.hollow(), transmitters, suits, must_suit=bool(choices))[:1]


def _tried(
    layouts: Sequence[Layout],
    hollow: Stored,
    transmitters: Sequence[int],
    suits: Callable[[Reading], bool],
    must_suit: bool = False,
) -> list[Choice]:
    suiting: list[Choice] = []
    others: list[Choice] = []
    for layout in layouts[:_MOST_TRIED]:
        reading = hollow.fits(layout.names, transmitters)
        if reading is None or not is_within_reach(reading.sizes) or hollow.merges_cells(layout.names):
            continue
        remarks = [f"as in {layout.simulator}"] if layout.simulator else []
        if COMPLEX in layout.names:
            remarks.append("from real and imaginary parts")
        choice = Choice(layout.oddness, reading.sizes, layout.names, remarks=tuple(remarks))
        (suiting if suits(reading) else others).append(choice)
        if len(suiting) == _MOST_KEPT:
            break
    return suiting if suiting or must_suit else others


def precoder_choices(stored: Stored, sizes: Sizes, stated: Names = ()) -> list[Choice]:
    """The readings of the precoders that suit networks of these sizes: any, or only the one that is `stated`."""
    hollow, choices = stored.hollow(), []
    for oddness, names, _ in [(0.0, stated, "")] if stated else precoder_layouts(stored, sizes):
        try:
            reading = read_streams(hollow, names, sizes)
        except Misfit:
            continue
        streams = max(user.shape[-1] for user in reading.users)
        if streams == 1 and "user" not in names and "stream" in names and sizes.users > 1 and not stated:
            continue  # the same as with user in place of stream
        remarks = [f"{counted(streams, 'stream')} a user"] if streams > 1 else []
        if COMPLEX in names:
            remarks.append("precoders from real and imaginary parts")
        choices.append(Choice(oddness, sizes, precoder_axes=names, remarks=tuple(remarks)))
    return choices


def paired(links: Sequence[Choice], precoders: Stored, stated: Names = ()) -> list[Choice]:
    """The readings of the links under which the precoders can be read too, each with that reading."""

    @functools.cache
    def suiting(sizes: Sizes) -> list[Choice]:
        rows = max(sizes.rx_antennas) if sizes.is_uplink else sizes.tx_antennas
        pads = sizes.is_uplink and len(set(sizes.rx_antennas)) > 1
        return precoder_choices(replace(precoders, pads_tx=pads), sizes._replace(tx_antennas=rows), stated)

    pairs = [
        Choice(link.oddness + own.oddness, link.sizes, link.axes, own.precoder_axes, link.remarks + own.remarks)
        for link in links
        for own in suiting(link.sizes)
    ]
    return sorted(pairs)


def with_evidence(links: Sequence[Choice], precoders: Stored) -> list[Choice]:
    """Readings under which a file's precoders make no sense fall behind."""
    suited = {pair.axes for pair in paired(links, precoders)}
    return sorted(link if link.axes in suited else link._replace(oddness=link.oddness + 2 * RARE) for link in links)


def _listed(choices: Sequence[Choice], h_selector: str) -> str:
    shown = [choice for choice in choices[:_MOST_SHOWN] if choice.oddness <= choices[0].oddness + _MARGIN]
    if not any(map(_joins_parts, shown)):  # however unlikely, since few would think of it
        shown += [choice for choice in choices if _joins_parts(choice)][:1]
    width = max(len(choice.options) for choice in shown)
    lines = [" The likeliest reading is first, but only you know which is yours." if len(shown) > 1 else ""]
    for place, choice in enumerate(shown):
        remarks = f" ({'; '.join(choice.remarks)})" if choice.remarks else ""
        lines.append(f"{' or' if place else 'Try'} {choice.options:{width}}  for {choice.sizes}{remarks}")
    if any(_has_columns_for_users(one.axes) for one in shown[:2] if one.precoder_axes and not one.sizes.is_uplink):
        how = how_to_conjugate(h_selector)
        lines.append(f"Where users are columns, code often means H'*W. Then {how}, since we compute H*W.")
    return "\n".join(lines)


def _joins_parts(choice: Choice) -> bool:
    return COMPLEX in choice.axes + choice.precoder_axes


def _has_columns_for_users(names: Names) -> bool:
    rows = "rx" if "rx" in names else "user"
    return rows in names and "tx" in names and names.index("tx") < names.index(rows)
