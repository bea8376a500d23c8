"""From a sweep to its cells: which keys go together, reading the draws that it gives, and crossing its lists."""

import hashlib
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.scenarios.channel import LEVELS, LINKS, SENDERS, Antennas, ChannelStack
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.fading import FADINGS, NODES
from mccbench.scenarios.files import load_channels, load_networks, parse_matrix
from mccbench.scenarios.files.notes import warning
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.scenarios.network_fields import BUDGETS, read_senders
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import (
    LIST_KEYS,
    NETWORK,
    Cell,
    ChannelCell,
    NetworkCell,
    idle_keys,
    show,
    show_senders,
)
from mccbench.scenarios.suites.suite import CROSSED_KEYS, DEFAULTS, KEYS, Suite, Sweep, keys_with, setting
from mccbench.scenarios.wording import brief

DEFAULT_DRAWS = 20
MAX_CELLS = 100_000
MAX_ENTRIES = 2**25  # complex numbers in one network: 0.5 GB

Lists = dict[str, list[Any]]  # for each key, the values that are crossed

_FADING_KEYS = {key for fading in FADINGS.values() for key in fading.keys}
_GIVEN_CHANNEL_KEYS = keys_with(kind="channel", source="given")
_GIVEN_NETWORK_KEYS = keys_with(kind="network", source="given")
_LINK_KEYS = ("h", "gains", "amplitudes")
_ERROR_KEYS = ("error", "error_covariance")
_SPREADS = {"weights": "weight_ratio", "user_loss_db": "loss_spread_db"}  # a list, and what suits any number of users
_RIVALS = (
    *itertools.combinations(_LINK_KEYS, 2),
    *_SPREADS.items(),
    ("same_links", "pilots"),
    *(("chain", key) for key in ("cluster", "cells", "pairs")),
    *(("senders", key) for key in ("chain", "cluster")),
    *(("pairs", key) for key in ("users", "tx_antennas", "rx_antennas", "transmitters", "cells")),
)


def expand(
    suite: Suite, sweep: Sweep, name: str, folder: Path, problem_keys: Iterable[str] = (), is_uplink: bool = False
) -> list[Cell]:
    """The sweep's cells, in the order of its lists. `folder` has its files, and its problems take `problem_keys`."""
    rules = rules_of(sweep)
    rules.check_keys()
    given = rules.read_given(folder, is_uplink)
    lists = {key: values for key in DEFAULTS if (values := setting(suite, sweep, key)) is not None}
    lists = rules.completed(lists, given)
    for key in problem_keys:
        if values := setting(suite, sweep, key):
            lists[key] = [show(value) if isinstance(value, list) else value for value in values]

    common: dict[str, Any] = {"sweep": name, "seed": suite.seed, "cognition": bool(sweep.cognition)}
    common["trace_draws"] = setting(suite, sweep, "trace_draws") or 0
    if given is None:
        _check_fading(sweep)
        draws = setting(suite, sweep, "draws") or DEFAULT_DRAWS
    else:
        if of_fading := sweep.first_written("fading", *sorted(_FADING_KEYS)):
            raise InputError(f"{of_fading} is for random channels, but this sweep gives its own")
        draws = sweep.draws or len(given)
        if draws > len(given):
            raise InputError(f"draws = {draws}, but there are only {len(given)} channels")
        common |= {"given": given, "notes": given.notes, **rules.cell_fields(given)}
    if (count := math.prod(map(len, lists.values()))) > MAX_CELLS:
        raise InputError(f"its lists cross to {count:,} cells; the limit is {MAX_CELLS:,}")

    nodes = {node: value for node in NODES if (value := getattr(sweep, f"correlation_{node}")) is not None}
    cells: dict[str, Cell] = {}
    for values in itertools.product(*lists.values()):
        parameters = _naming_values(dict(zip(lists, values, strict=True)))
        correlations = nodes if parameters.get("fading") == "kronecker" else {}
        cell = rules.checked_cell(draws=draws, parameters=parameters, correlations=correlations, **common)
        _check_correlations(cell)
        cells.setdefault(cell.label, cell)
    return list(cells.values())


def _naming_values(chosen: dict[str, Any]) -> dict[str, Any]:
    """The values that name a cell: those that are no default, and have an effect beside the others."""
    fading = FADINGS[chosen.get("fading", DEFAULTS["fading"])]
    ignored = _FADING_KEYS - set(fading.keys) | idle_keys(chosen)
    return {
        key: value + 0.0 if isinstance(value, float) else value  # −0.0 is 0.0
        for key, value in chosen.items()
        if value != DEFAULTS.get(key) and key not in ignored
    }


def _check_fading(sweep: Sweep) -> None:
    names = sweep.fading or [DEFAULTS["fading"]]
    for name in names:
        if name not in FADINGS:
            raise unknown("fading", name, FADINGS)
    used = set(sweep.written(*_FADING_KEYS))
    if idle := min(used - {key for name in names for key in FADINGS[name].keys}, default=None):
        takers = " or ".join(name for name, fading in FADINGS.items() if idle in fading.keys)
        raise InputError(f"{idle} has no effect on {', '.join(names)} fading; it needs fading = {takers}")
    for name in ("rician", "kronecker"):
        if name in names and not any(key.startswith(FADINGS[name].keys[0]) for key in used):
            raise InputError(f"{name} fading needs {FADINGS[name].keys[0]}")


def _check_correlations(cell: Cell) -> None:
    for node, value in cell.correlations.items():
        for size in cell.array_sizes(node):
            matrix = drawing.correlation(cell, node, size)
            if isinstance(value, int | float) and not abs(value) <= 1:
                raise InputError(f"correlation_{node} must lie between -1 and 1, but is {value}")
            if matrix is None or matrix.shape != (size, size):
                raise InputError(f"correlation_{node} must be a number or {size}×{size} for {cell.label}")
            if not (np.allclose(matrix, matrix.conj().T) and np.linalg.eigvalsh(matrix)[0] >= -1e-9):
                raise InputError(f"correlation_{node} must be Hermitian and positive semidefinite")


def _content_digest(shape: str, parts: list[Any]) -> str:
    content = hashlib.sha256(shape.encode())
    for part in parts:
        content.update(np.ascontiguousarray(part).data)
    return content.hexdigest()[:20]


@dataclass
class ChannelRules:
    """The rules of a sweep of cognitive radio channels. `expand` applies them in this order."""

    sweep: Sweep

    def check_keys(self) -> None:
        needs = "is for a sweep of networks, which needs users, or h for given ones"
        if self.sweep.csi_error_db:
            raise InputError(
                "csi_error_db is for a sweep of random networks. For two cognitive radios, use users = 2 and "
                "chain = true with tx_antennas; for an underlay radio, use users with interference_db"
            )
        if key := self.sweep.first_written(*keys_with(kind="network")):
            raise InputError(f"{key} {needs}")
        if NETWORK in (self.sweep.models or ()):
            raise InputError(f"the model {NETWORK} {needs}")

    def read_given(self, folder: Path, is_uplink: bool) -> ChannelStack | None:
        """The channels that the sweep gives in files or writes out, or None if they are random."""
        sweep = self.sweep
        arguments = sweep.written("file", *_GIVEN_CHANNEL_KEYS, "axes")
        if not arguments:
            return None
        if not arguments.keys() & {"file", *LINKS}:
            key = next(iter(arguments))
            raise InputError(f"{key} is for given channels; with fading, use snr_db and power_ratio_db")
        if sweep.antennas is not None:
            raise InputError("antennas is for random channels, but this sweep gives its own")
        if sweep.snr_db is not None:
            if arguments.keys() & {"p_p", "p_c"}:
                raise InputError("snr_db sets both powers, so leave out p_p and p_c")
            arguments |= {"p_p": 1.0, "p_c": 1.0}
        links = sweep.written(*LINKS, "h_pc")
        if "file" in arguments or any(isinstance(links.get(link), str) for link in LINKS):
            for link, value in links.items():
                if not isinstance(value, str):
                    raise InputError(f"{link} is written out while other links come from a file: do one or the other")
            return load_channels(arguments.pop("file", None), folder=folder, **arguments)

        for key in (*LINKS, *LEVELS[:2]):
            if key not in arguments:
                raise InputError(f"{key} is missing")
        if of_files := sweep.first_written("draw_axis", "axes"):
            raise InputError(f"{of_files} is for files, not for matrices that are written out")
        for link, value in links.items():
            arguments[link] = parse_matrix(link, value if isinstance(value, list) else [[value]])
        stack = ChannelStack(**arguments)
        stack.check_finite()
        return stack

    def completed(self, lists: Lists, given: Any) -> Lists:
        """The lists, with their values as cells hold them."""
        if given is not None:
            if "gain_pc_db" in lists and given.h_pc is None:
                raise InputError("gain_pc_db scales h_pc, which the given channels do not have")
            return {"antennas": [str(given.antennas)], **lists}
        for key in ("antennas", "snr_db"):
            if key not in lists:
                raise InputError(
                    f"{key} is missing: a sweep needs antennas (or users) and snr_db, or a file of channels"
                )
        return lists | {"antennas": [str(Antennas(*counts)) for counts in lists["antennas"]]}

    def cell_fields(self, given: Any) -> dict[str, Any]:
        """What a stored cell must know of its given channels without reading them."""
        digest = _content_digest(str(given.antennas), [getattr(given, name) for name in (*LINKS, *LEVELS)])
        return {"given_digest": digest if given.h_pc is None else f"{digest}-{_content_digest('h_pc', [given.h_pc])}"}

    def checked_cell(self, **fields: Any) -> Cell:
        cell = ChannelCell(**fields)
        if cell.get("same_links") and cell.antennas.n_pr != cell.antennas.n_cr:
            raise InputError(f"same_links sets h_cc = h_cp, which needs n_pr = n_cr, not {cell.antennas}")
        return cell

    def capacity_models(self, suite: Suite) -> list[str]:
        """The models under which the sweep asks for the capacity."""
        models = list(dict.fromkeys(setting(suite, self.sweep, "models") or ["cooperative"]))
        for model in models:
            if model not in SENDERS:
                raise unknown("model", model, SENDERS)
        return models


@dataclass
class NetworkRules:
    """The rules of a sweep of networks, with the same methods as `ChannelRules`."""

    sweep: Sweep

    def check_keys(self) -> None:
        sweep = self.sweep
        if name := sweep.first_written(*keys_with(kind="channel")):
            hint = KEYS[name].instead and f": use {KEYS[name].instead}"
            raise InputError(f"{name} is for cognitive radio channels, but this is a sweep of networks{hint}")
        if sweep.models not in (None, [NETWORK]):
            raise InputError("models is for cognitive radio channels; in a network, chain says who knows which message")
        for pair in _RIVALS:
            if len(sweep.written(*pair)) == 2:
                raise InputError(f"{' and '.join(pair)} set the same thing: give only one of them")
        if sweep.written(*_LINK_KEYS, "file"):
            if sweep.csi_error_db:
                raise InputError(
                    "csi_error_db needs each link's mean power, which given networks do not state: give the estimates "
                    "as h, with error or error_covariance"
                )
            if name := sweep.first_written(*keys_with(source="random")):
                raise InputError(f"{name} is for random networks, but this sweep gives its own")
            return
        if name := sweep.first_written("axes", *_GIVEN_NETWORK_KEYS):
            advice = "use csi_error_db" if name in _ERROR_KEYS else "leave it out"
            raise InputError(f"{name} is for given networks, which need h or file; with fading, {advice}")
        for name, values in sweep.written(*KEYS).items():
            key = KEYS[name]
            # A default may be written out, but any gain between cells shows that several cells were meant.
            if key.needs and not sweep.written(*key.needs) and (values != [key.default] or name == "cross_gain_db"):
                raise InputError(f"{name} needs {' or '.join(key.needs)}")

    def read_given(self, folder: Path, is_uplink: bool) -> NetworkStack | None:
        sweep = self.sweep
        if not sweep.written(*_LINK_KEYS, "file"):
            return None
        arguments = sweep.written("file", "axes", "senders", *_GIVEN_NETWORK_KEYS)
        if sweep.transmitters is not None:
            if len(sweep.transmitters) > 1:
                raise InputError("transmitters must be one list, such as [4, 4], where the networks are given")
            arguments["transmitters"] = sweep.transmitters[0]
        if sweep.snr_db is not None:
            if sweep.written(*BUDGETS):
                raise InputError(f"snr_db sets the powers, so leave out {', '.join(BUDGETS)}; see also per_antenna")
            arguments["power"] = 1.0
        links = next(iter(sweep.written(*_LINK_KEYS).values()), None)
        if links is None or isinstance(links, str) or (isinstance(links, list) and set(map(type, links)) == {str}):
            if sweep.hardening is not None:  # in place of the file's own word; a cell may still turn it on
                arguments["hardening"] = all(sweep.hardening)
            return load_networks(arguments.pop("file", None), folder=folder, uplink=is_uplink, **arguments)
        if of_files := sweep.first_written("file", "axes", "protect_axes"):
            raise InputError(f"{of_files} is for files, not for matrices that are written out")
        return NetworkStack.of(_written_network(arguments))

    def completed(self, lists: Lists, given: Any) -> Lists:
        if given is None:
            implied = _implied_by_lists(lists)
            if "senders" in lists:
                lists["senders"] = _shown_senders(lists)
            for key in ("snr_db",) if "pairs" in lists else ("tx_antennas", "snr_db"):
                if key not in implied | lists:
                    raise InputError(f"{key} is missing: a sweep of networks needs users, tx_antennas and snr_db, or h")
        else:
            if "interference_db" in lists and not given.protect:
                raise InputError("interference_db needs protect, which gives the protected receivers' channels")
            lists.pop("senders", None)  # they are part of the given networks
            implied = {
                "users": [given.users],
                "tx_antennas": [given.tx_antennas],
                "rx_antennas": [given.rx_antennas[0] if len(set(given.rx_antennas)) == 1 else None],
                "tones": [given.tones],
                "protected": [len(given.protect)],
            }
        lists = implied | lists | {key: list(map(show, lists[key])) for key in LIST_KEYS if key in lists}
        # A suite's `mu` is for its sweeps of channels.
        return {name: lists[name] for name, key in CROSSED_KEYS.items() if name in lists and key.kind != "channel"}

    def cell_fields(self, given: Any) -> dict[str, Any]:
        parts = [*given.h, *(g for g, _ in given.protect), given.limits, given.noise, given.weights]
        shape = [[part.shape for part in parts], given.transmitters, given.senders, given.limit_names]
        if given.is_uncertain or given.noise_covariance:
            unknown = [given.error, given.error_covariance, *(given.noise_covariance or ())]
            shape += [given.hardening, [np.shape(part) for part in unknown]]
            parts += [part for part in unknown if part is not None]
        return {"given_digest": _content_digest(str(shape), parts), "nested": len(set(given.senders)) > 1}

    def checked_cell(self, **fields: Any) -> Cell:
        cell = NetworkCell(**fields)
        _check_sizes(cell)
        _check_transmitters(cell)
        if cell.get("weights") or cell.get("senders") or cell.get("hardening") or cell.given is not None:
            drawing.first(cell)  # a network's own checks
        if self.sweep.senders is None or cell.notes:  # a file's notes hold the warnings about its senders
            return cell
        choices = [self.sweep.senders] if cell.given is not None else _choices_of_senders(self.sweep.senders)
        texts = {read_senders(senders, len(senders), len(cell.transmitters))[1] for senders in choices} - {""}
        return replace(cell, notes=list(map(warning, texts))) if texts else cell

    def capacity_models(self, suite: Suite) -> list[str]:
        return [NETWORK]


def rules_of(sweep: Sweep) -> ChannelRules | NetworkRules:
    """A sweep is one of networks if it counts users or gives a network's links, or has a network's keys for a file."""
    telling = ["users", "pairs", *_LINK_KEYS]
    if sweep.file and not sweep.written(*_GIVEN_CHANNEL_KEYS):
        telling += [*(name for name in keys_with(kind="network") if name in CROSSED_KEYS), *_GIVEN_NETWORK_KEYS]
    return NetworkRules(sweep) if sweep.written(*telling) else ChannelRules(sweep)


def _written_network(arguments: dict[str, Any]) -> Network:
    """The network whose matrices are written out in the suite."""
    if name := next((name for name in ("gains", "amplitudes") if name in arguments), None):
        if others := sorted(arguments.keys() - {name, "power", "total_power", "noise"}):
            raise InputError(f"{others[0]} does not go with {name} that are written out, which take powers and noise")
        matrix = _matrix(name, arguments.pop(name))
        return Network.from_gains(matrix if name == "gains" else abs(matrix) ** 2, **arguments)
    if not isinstance(h := arguments["h"], list):
        raise InputError(f"h must name a variable in a file, or list a matrix for each user, but is {h!r}")
    arguments["h"] = [_matrix(f"h of user {user}", link) for user, link in enumerate(h)]
    protect = arguments.get("protect")
    if isinstance(protect, list) and all(isinstance(entry, list) and len(entry) in (2, 3) for entry in protect):
        arguments["protect"] = [(_matrix("protect: g", g), *levels) for g, *levels in protect]
    for key in arguments.keys() & {"error_covariance", "noise_covariance"}:
        arguments[key] = _covariances(key, arguments[key])
    return Network(**arguments)


def _covariances(name: str, value: Any) -> Any:
    """Parse one matrix, or one for each user. Anything else is left to the network's own checks."""
    if not (isinstance(value, list) and value and all(isinstance(part, list) and part for part in value)):
        return value
    is_by_user = isinstance(value[0][0], list)
    return [_matrix(name, part) for part in value] if is_by_user else _matrix(name, value)


def _matrix(name: str, value: object) -> Any:
    """Parse a matrix, of which a single row may go without the brackets around it."""
    is_row = isinstance(value, list) and not any(isinstance(entry, list) for entry in value)
    return parse_matrix(name, [value] if is_row else value)


def _implied_by_lists(lists: Lists) -> Lists:
    """The sizes of random networks that follow from the other keys, for a sweep that leaves them out."""
    implied: Lists = {} if "pairs" in lists else {"rx_antennas": [1]}
    if "interference_db" in lists:
        implied["protected"] = [1]
    if len(totals := {sum(sizes) for sizes in lists.get("transmitters", ())}) == 1:
        implied["tx_antennas"] = list(totals)
    return implied


def _shown_senders(lists: Lists) -> list[str]:
    transmitters = list(map(len, lists.get("transmitters", []))) or lists.get("cells") or lists.get("pairs") or [1]
    choices = _choices_of_senders(lists["senders"])
    return [show_senders(read_senders(senders, len(senders), max(transmitters))[0]) for senders in choices]


def _choices_of_senders(written: Any) -> list[list[list[int]]]:
    """The key `senders` holds one choice of each user's transmitters, or a list of choices to cross."""

    def is_choice(value: Any) -> bool:
        is_nested = isinstance(value, list) and value and all(isinstance(of_user, list) for of_user in value)
        return bool(is_nested) and all(isinstance(sender, int) for of_user in value for sender in of_user)

    if is_choice(written):
        return [written]
    if isinstance(written, list) and written and all(map(is_choice, written)):
        return written
    raise InputError(f"senders must list each user's transmitters, from 0, like [[0, 1], [1]], not {brief(written)}")


def _check_sizes(cell: NetworkCell) -> None:
    users = cell.users
    for key, spread in _SPREADS.items():
        if (values := cell.listed(key)) and len(values) != users:
            raise InputError(f"{key} lists {len(values)} users, but there are {users}; {spread} suits any number")
    if cell.given is not None:
        if users > cell.given.users:
            raise InputError(f"users = {users}, but the given networks have only {cell.given.users}")
    else:
        if (entries := cell.entries // cell.get("tones") * max(cell.get("tones"), cell.get("taps") or 1)) > MAX_ENTRIES:
            raise InputError(f"a network of {cell.label} has {entries:,} entries; the limit is {MAX_ENTRIES:,}")
        if sum(cell.transmitters) != cell.tx_antennas:
            raise InputError(f"transmitters = {cell.transmitters} must add up to tx_antennas = {cell.tx_antennas}")
    if (cell.get("error_rank") or 0) > cell.tx_antennas:
        raise InputError(f"error_rank = {cell.get('error_rank')}, but there are only {cell.tx_antennas} antennas")
    if cell.get("silent") > users:
        raise InputError(f"silent = {cell.get('silent')}, but there are only {users} users")


def _check_transmitters(cell: NetworkCell) -> None:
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
