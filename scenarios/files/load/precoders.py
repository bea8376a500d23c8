"""From files to each user's precoders for a stack of networks, whose draws may come from several files."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.advice import AdvisedAxesError, Suggestion, advice_on_precoders, paired
from mccbench.scenarios.files.axes import (
    PRECODER,
    AxesError,
    Reading,
    ShapeError,
    Sizes,
    StoredArrays,
    parse_names,
    read_streams,
)
from mccbench.scenarios.files.load.keywords import KeywordFinder, SiblingVariables
from mccbench.scenarios.files.load.networks import NetworkFile, NetworkFiles
from mccbench.scenarios.files.load.several import Origin, joined_notes, lookups_of, split_pattern, text_of, texts_of
from mccbench.scenarios.files.notes import issue_warnings, warning_of_empty
from mccbench.scenarios.files.selector import Selection
from mccbench.scenarios.files.sources import (
    NAMES_OF_POWERS,
    NAMES_OF_PRECODERS,
    PathLike,
    Sources,
    find_array,
    variables_of,
    warnings_of_parts,
)
from mccbench.scenarios.files.tree import Array, padded
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.wording import counted


class StoredPrecoders(NamedTuple):
    """precoders[k] is (draws, [tones,] tx, streams). `coding` and `order` are the file's, if it has them."""

    precoders: list[Array]
    notes: list[str]
    coding: str | None
    order: Array | None


def load_precoders(
    selector: PathLike | Sequence[PathLike] | None,
    stack: NetworkStack,
    axes: str | None = None,
    path: PathLike | None = None,
    folder: PathLike | None = None,
    order: str | None = None,
    antennas: Sequence[int] | None = None,
) -> StoredPrecoders:
    """Read precoders for `stack` from "file.mat:W", from a file that holds just them, or from a part of `path`.

    A list has a selector for each user. `axes` are as for `load_networks`, with stream for rx, and default to the
    variable `precoder_axes`. Only a plain matrix needs none: it has the users' streams side by side.
    `order` is a text such as "2,0,1", or a selector. `antennas` are each user's rows, where the users send.
    """
    selectors = texts_of("precoders", selector)
    main = None if path is None else text_of("path", path)
    with Sources(main, None if folder is None else os.fspath(folder), selectors) as sources:
        selections = _select_precoders(sources, selectors)
        first = selections[0]
        siblings = SiblingVariables(first, first.document)
        # Our results for several solvers have zf_precoders beside zf_precoder_axes, zf_coding and zf_order.
        prefix = first.name.removesuffix("precoders") if first.name.endswith("precoders") else ""
        if len(selections) == 1:
            precoders, notes = precoders_of(first, stack, axes or siblings.text(f"{prefix}precoder_axes"), antennas)
        else:
            precoders, notes = _user_by_user(selections, stack, axes or None, antennas)
        notes += (
            [warning_of_empty("--precoder-axes")]
            if axes == ""
            else siblings.warnings_of_empty(f"{prefix}precoder_axes")
        )
        coding = siblings.text(f"{prefix}coding")
        coding = coding if coding in ("linear", "dpc", "sic") else None  # the name may mean something else
        notes += siblings.warnings_of_empty(f"{prefix}coding")
        finder, orders = KeywordFinder(sources, siblings, lists_no_draws=True), None
        if order is not None or coding not in (None, "linear"):
            orders = finder.levels("order" if order else f"{prefix}order", order, stack.users, "user", len(stack))
    if orders is not None and orders.ndim == 2:  # a draw without an answer has no order either
        orders = np.where(np.isnan(orders), stack.order, orders)
    if orders is not None and (from_0 := counted_from_0(orders)) is not orders:
        orders = from_0
        notes.append("order counts the users from 1")
    issue_warnings(notes := notes + finder.notes)
    return StoredPrecoders(precoders, notes, coding, orders)


def counted_from_0(orders: Array) -> Array:
    """Make orders count from 0. A list of all users shows by itself whether it counts from 0 or from 1."""
    is_from_1 = orders.ndim > 0 and (np.sort(orders) == np.arange(orders.shape[-1]) + 1).all()
    return orders - 1 if is_from_1 else orders


def _select_precoders(sources: Sources, selectors: Sequence[str]) -> list[Selection]:
    """Select the precoders. A selector that is only a file, or none at all, leaves them to be found by their name."""
    selections = [sources.select("precoders", selector) for selector in selectors]
    for place, selection in enumerate(selections):
        if not selection.name and selection.items and isinstance(selection.items[0], dict):
            named = find_array("precoders", NAMES_OF_PRECODERS, selection.document)
            named.transposed, named.conjugated, named.axes = selection.transposed, selection.conjugated, selection.axes
            selections[place] = named
    return selections or [find_array("precoders", NAMES_OF_PRECODERS, sources.main, or_only=False)]


def _sizes(stack: NetworkStack, antennas: Sequence[int] | None) -> Sizes:
    """The sizes that precoders must have, with a precoder's rows for tx."""
    rows = max(antennas or [stack.tx_antennas])
    # Where the users have as many antennas as the station, the words for either direction are true.
    users_send = set(antennas or ()) - {stack.tx_antennas}
    return Sizes(len(stack), stack.tones, stack.rx_antennas, rows, is_uplink=bool(users_send))


def precoders_of(
    selection: Selection, stack: NetworkStack, axes: str | None, antennas: Sequence[int] | None = None
) -> tuple[list[Array], list[str]]:
    """Read a selection as each user's (draws, [tones,] tx, streams), with notes. One may serve all tones."""
    stored = replace(StoredArrays.of("precoders", selection, PRECODER), pads_tx=len(set(antennas or ())) > 1)
    reading, notes = _read(stored, _sizes(stack, antennas), stack, axes, "tx,user")
    precoders = _on_every_tone(reading, stack)
    for user, rows in enumerate(antennas or ()):  # users that differ in antennas share an array by rows of zeros
        if not (np.abs(precoders[user][..., rows:, :]) > 0).any():
            precoders[user] = precoders[user][..., :rows, :]
    return precoders, notes


def _user_by_user(
    selections: Sequence[Selection], stack: NetworkStack, axes: str | None, antennas: Sequence[int] | None
) -> tuple[list[Array], list[str]]:
    sizes = _sizes(stack, antennas)
    if len(selections) != sizes.users:
        raise InputError(
            f"--precoders is given {len(selections)} times, but h has {counted(sizes.users, 'user')}: "
            "give it once for all users, or once for each"
        )
    precoders, notes = [], []
    for user, selection in enumerate(selections):
        stored = StoredArrays.of("precoders", selection, PRECODER)
        rows = antennas[user] if antennas else stack.tx_antennas
        is_vector = not stored.cell_axes and max(stored.lengths, default=1) == stored.arrays[0].size == rows
        one_user = sizes._replace(rx_antennas=(stack.rx_antennas[user],), tx_antennas=rows)
        reading, user_notes = _read(stored, one_user, stack, axes or ("tx" if is_vector else None), "tx,stream")
        precoders += _on_every_tone(reading, stack)
        notes += user_notes
    return precoders, notes


def _read(
    stored: StoredArrays, sizes: Sizes, stack: NetworkStack, axes: str | None, of_a_matrix: str
) -> tuple[Reading, list[str]]:
    """Read precoders of these sizes, with notes. An error about their axes leaves here with advice."""
    stored = replace(stored, is_uplink=sizes.is_uplink)
    try:
        names = stored.stated_names(axes, of_a_matrix)
        reading = read_streams(stored, names, sizes, stack.transmitters)
    except AxesError as error:
        raise advice_on_precoders(error, sizes, stack.tx_antennas) from None
    except ShapeError as cause:
        raise advice_on_precoders(stored.refusal(names, cause), sizes, stack.tx_antennas) from None
    note = f"precoders is {stored} as {stored.spelled(*reading.names)}: {reading}"
    return reading, [note, *reading.warnings, *warnings_of_parts("precoders", stored.selection)]


def _on_every_tone(reading: Reading, stack: NetworkStack) -> list[Array]:
    precoders = []
    for user in reading.users:
        on_tones = np.broadcast_to(user.astype(np.complex128), (len(stack), stack.tones, *user.shape[2:]))
        precoders.append(on_tones if stack.has_tones else on_tones[:, 0])
    return precoders


def name_of_powers(files: NetworkFiles) -> str | None:
    """The variable that holds a power control's answer, or None if the file has precoders instead."""
    with files.opened() as file:
        document = file.siblings.document
        variables = variables_of(document)
    for name in NAMES_OF_POWERS:
        if any(variable.selector == name for variable in variables):
            return name
    if any(variable.key in NAMES_OF_PRECODERS for variable in variables):
        return None
    raise InputError(f"{document.path} has no variable powers. Say what to score with --powers")


def read_precoders(
    selectors: Sequence[str],
    stack: NetworkStack,
    origin: Origin,
    axes: str | None,
    order: str | None,
    antennas: Sequence[int],
) -> StoredPrecoders:
    """Read the precoders of networks from several files: from each of those, from its partner, or from one for all."""
    lookups, notes = lookups_of(selectors, origin)
    parts = [
        load_precoders(lookup.selectors, stack[lookup.draws], axes, lookup.path, order=order, antennas=antennas)
        for lookup in lookups
    ]
    if len(parts) == 1:
        return parts[0]._replace(notes=parts[0].notes + notes)
    if len({part.coding or "linear" for part in parts}) > 1:
        raise InputError("the files' precoders differ in their coding: score the linear ones and the others apart")
    precoders = [_joined_draws(by_file) for by_file in zip(*(part.precoders for part in parts), strict=True)]
    has_orders = any(part.order is not None for part in parts)
    orders = np.concatenate([_order_of_each_draw(part, stack) for part in parts]) if has_orders else None
    files = [lookup.path or "" for lookup in lookups]
    *file_notes, _list_of_files = joined_notes(files, [part.notes for part in parts])  # the networks' notes have that
    return StoredPrecoders(precoders, notes + file_notes, parts[0].coding, orders)


def _joined_draws(by_file: Sequence[Array]) -> Array:
    """Join one user's precoders. A file with fewer streams gets columns of zeros."""
    streams = max(precoders.shape[-1] for precoders in by_file)
    return np.concatenate([padded(precoders, -1, streams) for precoders in by_file])


def _order_of_each_draw(stored: StoredPrecoders, stack: NetworkStack) -> Real:
    orders = np.asarray(stack.order if stored.order is None else stored.order, float)
    if orders.shape[-1:] != (stack.users,):
        raise InputError(f"order must list the {stack.users} users, but has shape {orders.shape}")
    return np.broadcast_to(orders, (len(stored.precoders[0]), stack.users))


def with_both_readings(
    error: AdvisedAxesError, files: NetworkFiles, selectors: Sequence[str], axes: str | None
) -> InputError:
    """Improve the advice on the links' or the precoders' axes to names that suit both, if there are any.

    `selectors` and `axes` are the precoders'.
    """
    if files.of_gains:
        return InputError(f"{error}\nIf it holds each user's power, give it as --powers")
    with contextlib.suppress(InputError), files.opened() as file:
        # Precoders that can be made to suit the links' stated and plausible axes need no other advice.
        is_settled = file.axes is not None and any(
            suggestion.precoder_axes and not suggestion.sizes.is_crowded for suggestion in error.suggestions
        )
        if not is_settled and (suggestions := _suggestions_for_both(file, files.paths[0], selectors, axes)):
            # The conjugate of h alone would leave the protected receivers' channels under the other convention.
            is_protected = file.options.get("protect") is not None
            return AdvisedAxesError(error.cause, suggestions, h_selector="" if is_protected else file.h_selector)
    return error


def _suggestions_for_both(
    file: NetworkFile, path: str | None, selectors: Sequence[str], axes: str | None
) -> list[Suggestion]:
    """Pair the readings of the first file's links and precoders, keeping the precoders' stated axes if they can be."""
    selectors = [_in_first_file(selector) for selector in selectors]
    with Sources(path, None, selectors) as sources:
        selections = _select_precoders(sources, selectors)
        precoders = StoredArrays.of("precoders", selections[0], PRECODER)
    if len(selections) > 1 or len(file.links) > 1 or file.links[0].selection.axes:
        return []  # one pair of options cannot name them all
    links = [link._replace(axes=()) if _is_usual_matrix(link, file.axes) else link for link in file.suggestions()]
    stated = selections[0].axes or axes
    as_stated = paired(links, precoders, parse_names(stated, PRECODER)) if stated else []
    return as_stated or paired(links, precoders)


def _in_first_file(selector: str) -> str:
    if not (pattern := split_pattern(selector)):
        return selector
    files, part = pattern
    return files[0] + part


def _is_usual_matrix(link: Suggestion, stated: str | None) -> bool:
    """Whether it is the default reading, and so needs no option."""
    return stated is None and link.axes == ("user", "tx") and not link.sizes.is_crowded
