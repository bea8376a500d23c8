"""From files and options to a stack of networks."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.load.common import note_bad_draws, text_of
from mccbench.scenarios.files.selecting.doubts import warn_of_doubts
from mccbench.scenarios.files.selecting.levels import like_powers, power_forms, refuse_ignored_noise
from mccbench.scenarios.files.selecting.named_axes import Reading
from mccbench.scenarios.files.selecting.names import find_array, variables_of
from mccbench.scenarios.files.selecting.network_links import as_link, read_users, trimmed
from mccbench.scenarios.files.selecting.network_settings import Neighbours, Settings
from mccbench.scenarios.files.selecting.protected import protected_pairs
from mccbench.scenarios.files.selecting.selector import Selection
from mccbench.scenarios.files.selecting.sources import PathLike, Sources
from mccbench.scenarios.files.tree import is_numeric
from mccbench.scenarios.network import NetworkStack

_NAMES_OF_H = ("h", "channel", "channels")


def load_networks(
    path: PathLike | None = None,
    *,
    h: PathLike | Sequence[PathLike] | None = None,
    axes: str | None = None,
    power: ArrayLike | None = None,
    transmitters: str | Sequence[int] | None = None,
    senders: str | Sequence[Iterable[int]] | None = None,
    weights: ArrayLike | None = None,
    antenna_power: ArrayLike | None = None,
    protect: str | Iterable[str | tuple[Any, Any]] | None = None,
    protect_axes: str | None = None,
    noise: ArrayLike | None = None,
    folder: PathLike | None = None,
) -> NetworkStack:
    """Read networks from MATLAB, Octave, NumPy, HDF5, JSON, TOML or CSV files.

    h:        a selector such as "H", "run.H(:,:,:,1:10)" or "other.npz:H", or a list of them, whose users are joined
    axes:     draw, user, tone, rx or tx for each axis, as in "rx,tx,user,draw". A name given twice merges those axes,
              one left out has length 1, and a cell's index is the first axis. Only a plain matrix needs none.
    protect:  pairs (g, limit) or texts "G=0.1", where g is a selector or a matrix; `protect_axes` names g's axes
    folder:   where relative paths start

    The other keywords are those of `Network`. Each also takes a text ("10dB", "1,2,7"; for senders "0,1;1") or a
    selector, and defaults to the variable of its name beside h. The stack's `notes` say how the files were read.
    """
    listed = [] if h is None else list(h) if isinstance(h, list | tuple) else [h]
    selectors = [text_of("h", one) for one in listed]
    main = None if path is None else text_of("path", path)
    if main is None and not selectors:
        raise InputError("no h given: name a file of channels")
    with Sources(main, None if folder is None else os.fspath(folder), selectors) as sources:
        selections = [sources.select("h", one) for one in selectors] or [find_array("h", _NAMES_OF_H, sources.main)]
        beside = Neighbours(selections[0], sources.main or selections[0].document)
        settings = Settings(sources, beside)
        if axes is None and (not selectors or selections[0].name.lower() in _NAMES_OF_H):
            axes = beside.text("axes")
        sizes = settings.constant("transmitters", transmitters)
        whole_sizes = [int(size) for size in sizes] if sizes is not None and np.isfinite(sizes).all() else []
        reading, notes = _users(selections, axes, whole_sizes)
        links = trimmed(reading.users, beside.counts("rx_antennas"))
        draws, antennas = len(links[0]), links[0].shape[-1]
        keywords = {
            "power": settings.levels("power", power, len(whole_sizes) or 1, "transmitter", draws),
            "antenna_power": settings.levels("antenna_power", antenna_power, antennas, "antenna", draws),
            "transmitters": None if sizes is None else [int(n) if n.is_integer() else n for n in sizes.tolist()],
            "senders": settings.senders(senders, whole_sizes),
            "weights": settings.constant("weights", weights),
            "protect": list(protected_pairs(protect, protect_axes, reading, whole_sizes, settings)),
            "noise": settings.levels("noise", noise, len(links), "user", draws),
        }
        _check_levels(keywords, settings)
        notes = [*sources.notes, *notes, *settings.notes]
    arrays = [as_link(link, reading.has_tones) for link in links]
    notes += note_bad_draws(NetworkStack.of_users(arrays, **keywords), "network")
    warn_of_doubts(notes)
    return NetworkStack.of_users(arrays, **keywords, notes=notes)


def holds_networks(path: str) -> bool | None:
    """Whether a file's names are a network's or a cognitive radio channel's. None if they are neither."""
    with Sources(path, None, ()) as sources:
        keys = {variable.key for variable in variables_of(sources.main)} if sources.main else set()
    return False if "hpp" in keys else True if "h" in keys and keys & {"power", "antennapower", "axes"} else None


def _users(selections: list[Selection], axes: str | None, transmitters: list[int]) -> tuple[Reading, list[str]]:
    if len(selections) == 1:
        return read_users(selections[0], axes, transmitters)
    users, notes = [], []
    for selection in selections:  # where each user has a selector, a plain matrix is that user's
        is_matrix = not selection.many and is_numeric(first := selection.items[0]) and first.ndim == 2
        reading, own_notes = read_users(selection, "rx,tx" if axes is None and is_matrix else axes, transmitters)
        users += reading.users
        notes += own_notes
    return reading._replace(users=users), notes


def _check_levels(keywords: dict[str, Any], settings: Settings) -> None:
    document = settings.beside.document
    if keywords["power"] is None and keywords["antenna_power"] is None:
        raise InputError(
            f"{document.path} has no transmit power. Give --power, --antenna-power or both: "
            + power_forms(like_powers(variables_of(document)))
            + "".join(f". {note[0].upper()}{note[1:]}" for note in settings.notes if note.startswith("not used"))
        )
    if keywords["noise"] is None:
        refuse_ignored_noise(["noise"], settings.amounts, document, variables_of(document))
        keywords["noise"] = 1.0
        settings.notes.append("noise: 1 by default")
