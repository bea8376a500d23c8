"""The rules of a sweep of cognitive radio channels."""

from pathlib import Path
from typing import Any

from mccbench.scenarios.channel import LEVELS, LINKS, Antennas, ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import load_channels, parse_matrix
from mccbench.scenarios.suites.cell import NETWORK, NETWORK_KEYS, Cell
from mccbench.scenarios.suites.suite import GIVEN_CHANNEL_KEYS, GIVEN_NETWORK_KEYS, Sweep


def check_keys(sweep: Sweep) -> None:
    for key in sweep.written(*NETWORK_KEYS, *GIVEN_NETWORK_KEYS, "correlation_tx", "correlation_rx"):
        raise InputError(f"{key} is for a sweep of networks, which needs users, or h for given ones")
    if NETWORK in (sweep.models or ()):
        raise InputError(f"the model {NETWORK} is for a sweep of networks, which needs users, or h for given ones")


def read_given(sweep: Sweep, folder: Path, is_uplink: bool) -> ChannelStack | None:
    given = sweep.written("file", *GIVEN_CHANNEL_KEYS, "axes")
    if not given:
        return None
    if not given.keys() & {"file", *LINKS}:
        raise InputError(f"{next(iter(given))} is for given channels; with fading, use snr_db and power_ratio_db")
    if sweep.antennas is not None:
        raise InputError("antennas is for random channels, but this sweep gives its own")
    if sweep.snr_db is not None:
        if given.keys() & {"p_p", "p_c"}:
            raise InputError("snr_db sets both powers, so leave out p_p and p_c")
        given |= {"p_p": 1.0, "p_c": 1.0}
    if "file" in given or any(isinstance(given.get(link), str) for link in LINKS):
        for link in (*LINKS, "h_pc"):
            if not isinstance(given.get(link, ""), str):
                raise InputError(f"{link} is written out while other links come from a file: do one or the other")
        return load_channels(given.pop("file", None), folder=folder, **given)

    for key in (*LINKS, *LEVELS[:2]):
        if key not in given:
            raise InputError(f"{key} is missing")
    for key in given.keys() & {"draw_axis", "axes"}:
        raise InputError(f"{key} is for files, not for matrices that are written out")
    for key in given.keys() & {*LINKS, "h_pc"}:
        given[key] = parse_matrix(key, given[key] if isinstance(given[key], list) else [[given[key]]])
    stack = ChannelStack(**given)
    stack.check_finite()
    return stack


def completed(lists: dict[str, list[Any]], given: Any) -> dict[str, list[Any]]:
    """The lists as cells hold their values."""
    if given is not None:
        if "gain_pc_db" in lists and given.h_pc is None:
            raise InputError("gain_pc_db scales h_pc, which the given channels do not have")
        return {"antennas": [str(given.antennas)], **lists}
    for key in ("antennas", "snr_db"):
        if key not in lists:
            raise InputError(f"{key} is missing: a sweep needs antennas (or users) and snr_db, or a file of channels")
    return lists | {"antennas": [str(Antennas(*counts)) for counts in lists["antennas"]]}


def check_cell(cell: Cell) -> None:
    if cell.get("same_links") and cell.antennas.n_pr != cell.antennas.n_cr:
        raise InputError(f"same_links sets h_cc = h_cp, which needs n_pr = n_cr, not {cell.antennas}")


def node_sizes(cell: Cell, node: str) -> set[int]:
    return {getattr(cell.antennas, f"n_{node}")}
