"""The rules of a sweep of networks."""

from itertools import combinations
from pathlib import Path
from typing import Any

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import load_networks, parse_matrix
from mccbench.scenarios.files.doubts import doubt
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.scenarios.network_fields import BUDGETS
from mccbench.scenarios.senders import read_senders
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import (
    CHANNEL_KEYS,
    DEFAULTS,
    LIST_KEYS,
    NETWORK,
    NETWORK_KEYS,
    Cell,
    show,
    show_senders,
)
from mccbench.scenarios.suites.suite import GIVEN_CHANNEL_KEYS, GIVEN_NETWORK_KEYS, LINK_KEYS, Sweep
from mccbench.scenarios.wording import brief

MAX_ENTRIES = 2**25  # complex numbers in one network: 0.5 GB
_DRAWN_ONLY = (
    *("tx_antennas", "rx_antennas", "protected", "protected_antennas", "tones", "taps", "tap_decay_db"),
    *("pairs", "cells", "cross_gain_db"),
)
_SPREADS = {"weights": "weight_ratio", "user_loss_db": "loss_spread_db"}  # a list, and what suits any number of users
_RIVALS = (
    *combinations(LINK_KEYS, 2),
    *_SPREADS.items(),
    *(("chain", key) for key in ("cluster", "cells", "pairs")),
    *(("senders", key) for key in ("chain", "cluster")),
    *(("pairs", key) for key in ("users", "tx_antennas", "rx_antennas", "transmitters", "cells")),
)
_NEEDS = {
    "taps": "tones",
    "tap_decay_db": "tones",
    "protected": "interference_db",
    "protected_antennas": "interference_db",
}


def is_meant(sweep: Sweep) -> bool:
    telling = (*NETWORK_KEYS, *GIVEN_NETWORK_KEYS) if sweep.file and not sweep.written(*GIVEN_CHANNEL_KEYS) else ()
    return bool(sweep.written("users", "pairs", *LINK_KEYS, *telling))


def check_keys(sweep: Sweep) -> None:
    nodes = (f"correlation_{node}" for node in ("pt", "ct", "pr", "cr"))
    for key in sweep.written(*CHANNEL_KEYS, *GIVEN_CHANNEL_KEYS, *nodes, "mu", "cognition"):
        instead = {"antennas": ": use tx_antennas and rx_antennas", "mu": ": use weights"}.get(key, "")
        raise InputError(f"{key} is for cognitive radio channels, but this is a sweep of networks{instead}")
    if sweep.models not in (None, [NETWORK]):
        raise InputError("models is for cognitive radio channels; in a network, chain says who knows which message")
    for pair in _RIVALS:
        if len(sweep.written(*pair)) == 2:
            raise InputError(f"{' and '.join(pair)} set the same thing: give only one of them")
    if sweep.written(*LINK_KEYS, "file"):
        for key in sweep.written(*_DRAWN_ONLY):
            raise InputError(f"{key} is for random networks, but this sweep gives its own")
        return
    for key in sweep.written("axes", *GIVEN_NETWORK_KEYS):
        raise InputError(f"{key} is for given networks, which need h or file; with fading, leave it out")
    for key in sweep.written(*_NEEDS):
        if not sweep.written(_NEEDS[key]) and getattr(sweep, key) != [DEFAULTS[key]]:
            raise InputError(f"{key} needs {_NEEDS[key]}")
    if sweep.cross_gain_db is not None and not sweep.written("cells", "pairs"):
        raise InputError("cross_gain_db needs cells or pairs")


def read_given(sweep: Sweep, folder: Path, is_uplink: bool) -> NetworkStack | None:
    if not sweep.written(*LINK_KEYS, "file"):
        return None
    given = sweep.written("file", "axes", "senders", *GIVEN_NETWORK_KEYS)
    if sweep.transmitters is not None:
        if len(sweep.transmitters) > 1:
            raise InputError("transmitters must be one list, such as [4, 4], where the networks are given")
        given["transmitters"] = sweep.transmitters[0]
    if sweep.snr_db is not None:
        if given.keys() & set(BUDGETS):
            raise InputError(f"snr_db sets the powers, so leave out {', '.join(BUDGETS)}; see also per_antenna")
        given["power"] = 1.0
    links = next(iter(sweep.written(*LINK_KEYS).values()), None)
    if links is None or isinstance(links, str) or (isinstance(links, list) and set(map(type, links)) == {str}):
        return load_networks(given.pop("file", None), folder=folder, uplink=is_uplink, **given)

    for key in given.keys() & {"file", "axes", "protect_axes"}:
        raise InputError(f"{key} is for files, not for matrices that are written out")
    for name in given.keys() & {"gains", "amplitudes"}:
        for key in given.keys() - {name, "power", "total_power", "noise"}:
            raise InputError(f"{key} does not go with {name} that are written out, which take powers and noise")
        matrix = _matrix(name, given.pop(name))
        return NetworkStack.of(Network.from_gains(matrix if name == "gains" else abs(matrix) ** 2, **given))
    if not isinstance(sweep.h, list):
        raise InputError(f"h must name a variable in a file, or list a matrix for each user, but is {sweep.h!r}")
    given["h"] = [_matrix(f"h of user {user}", link) for user, link in enumerate(sweep.h)]
    if isinstance(protect := given.get("protect"), list) and all(isinstance(p, list) and len(p) == 2 for p in protect):
        given["protect"] = [(_matrix("protect: g", g), limit) for g, limit in protect]
    return NetworkStack.of(Network(**given))


def _matrix(name: str, value: object) -> Any:
    """A single row may go without the brackets around it."""
    is_row = isinstance(value, list) and not any(isinstance(entry, list) for entry in value)
    return parse_matrix(name, [value] if is_row else value)


def completed(lists: dict[str, list[Any]], given: Any) -> dict[str, list[Any]]:
    """The lists as cells hold their values, with the sizes that they imply."""
    implied: dict[str, list[Any]] = {"rx_antennas": [1]}
    if given is not None:
        if "interference_db" in lists and not given.protect:
            raise InputError("interference_db needs protect, which gives the protected receivers' channels")
        alike = len(set(given.rx_antennas)) == 1
        lists.pop("senders", None)  # they are part of the given networks
        implied = {"users": [given.users], "tx_antennas": [given.tx_antennas], "tones": [given.tones]}
        implied |= {"rx_antennas": [given.rx_antennas[0] if alike else None], "protected": [len(given.protect)]}
    else:
        if "senders" in lists:
            counts = list(map(len, lists.get("transmitters", []))) or lists.get("cells") or lists.get("pairs") or [1]
            choices = _choices_of_senders(lists["senders"])
            lists["senders"] = [show_senders(read_senders(one, len(one), max(counts))[0]) for one in choices]
        if "pairs" in lists:
            implied = {}
        if "interference_db" in lists:
            implied["protected"] = [1]
        if len(totals := {sum(sizes) for sizes in lists.get("transmitters", ())}) == 1:
            implied["tx_antennas"] = list(totals)
        for key in ("snr_db",) if "pairs" in lists else ("tx_antennas", "snr_db"):
            if key not in implied | lists:
                raise InputError(f"{key} is missing: a sweep of networks needs users, tx_antennas and snr_db, or h")
    lists = implied | lists | {key: list(map(show, lists[key])) for key in LIST_KEYS if key in lists}
    return {key: lists[key] for key in DEFAULTS if key in lists and key != "mu"}


def _choices_of_senders(written: Any) -> list[list[list[int]]]:
    def is_choice(value: Any) -> bool:
        lists = isinstance(value, list) and value and all(isinstance(own, list) for own in value)
        return bool(lists) and all(isinstance(sender, int) for own in value for sender in own)

    if is_choice(written):
        return [written]
    if isinstance(written, list) and written and all(map(is_choice, written)):
        return written
    raise InputError(f"senders must list each user's transmitters, from 0, like [[0, 1], [1]], not {brief(written)}")


def doubts_about(sweep: Sweep, cell: Cell) -> list[str]:
    """Of the senders as the suite wrote them. A file's own doubts are among its notes."""
    if sweep.senders is None or cell.notes:
        return []
    choices = [sweep.senders] if cell.given is not None else _choices_of_senders(sweep.senders)
    texts = {read_senders(one, len(one), len(cell.transmitters))[1] for one in choices}
    return [doubt(text) for text in texts if text]


def check_cell(cell: Cell) -> None:
    users, given = cell.users, cell.given
    for key, spread in _SPREADS.items():
        if (values := cell.listed(key)) and len(values) != users:
            raise InputError(f"{key} lists {len(values)} users, but there are {users}; {spread} suits any number")
    if isinstance(given, NetworkStack):
        if users > given.users:
            raise InputError(f"users = {users}, but the given networks have only {given.users}")
    else:
        if (entries := cell.entries // cell.get("tones") * max(cell.get("tones"), cell.get("taps") or 1)) > MAX_ENTRIES:
            raise InputError(f"a network of {cell.label} has {entries:,} entries; the limit is {MAX_ENTRIES:,}")
        if sum(cell.transmitters) != cell.tx_antennas:
            raise InputError(f"transmitters = {cell.transmitters} must add up to tx_antennas = {cell.tx_antennas}")
    if cell.get("silent") > users:
        raise InputError(f"silent = {cell.get('silent')}, but there are only {users} users")
    _check_transmitters(cell)
    if cell.get("weights") or cell.get("senders") or given is not None:
        drawing.first(cell)  # a network's own checks


def _check_transmitters(cell: Cell) -> None:
    users, sizes, stations = cell.users, cell.transmitters, cell.base_stations
    if cell.get("chain") and (len(sizes) != users or 0 in sizes):
        raise InputError(f"a chain needs a transmitter with an antenna for each of {users} users, but has {sizes}")
    if stations > 1 and (len(sizes) != stations or 0 in sizes):
        raise InputError(f"cells = {stations} needs a transmitter with an antenna for each, but there are {sizes}")
    if (cell.get("cluster") or 1) > len(sizes):
        raise InputError(
            f"cluster = {cell.get('cluster')} needs as many transmitters, but {cell.label} has {len(sizes)}: "
            "set cells or transmitters"
        )


def node_sizes(cell: Cell, node: str) -> set[int]:
    return set(cell.transmitters) if node == "tx" else {cell.get("rx_antennas") or 1}
