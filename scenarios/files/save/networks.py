"""Writing networks so that `load_networks` reads them back exactly."""

import os
from collections.abc import Sequence

import numpy as np

from mccbench.scenarios.files.save.writing import VARIABLE_SUFFIXES, checked_target, matlab_order, write_variables
from mccbench.scenarios.files.tree import Array, padded
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.scenarios.network_fields import BUDGETS


def save_networks(path: str | os.PathLike[str], stack: NetworkStack | Network) -> None:
    """Write networks as `.mat` (draws last), `.npz`, `.json` or `.toml`, with a variable for each keyword."""
    target = checked_target(path, VARIABLE_SUFFIXES)
    stack = NetworkStack.of(stack) if isinstance(stack, Network) else stack
    axes = ["draw", "user", "tone", "rx", "tx"] if stack.has_tones else ["draw", "user", "rx", "tx"]
    variables = {
        "axes": np.array(",".join(matlab_order(axes) if target.suffix.lower() == ".mat" else axes)),
        **_links("h", "rx_antennas", stack.h),
        "transmitters": np.array(stack.transmitters),
        "senders": np.array(";".join(",".join(map(str, own)) for own in stack.senders)),
        "weights": stack.weights,
    }
    levels = {name: getattr(stack, name) for name in (*BUDGETS, "noise")}
    if stack.protect:
        links, limits = zip(*stack.protect, strict=True)
        variables |= _links("g", "g_rx_antennas", links)
        levels["interference"] = np.stack(limits, axis=1)
    for name, level in levels.items():
        if level is not None:
            variables[name] = np.asarray(level[0]) if (level == level[0]).all() else level
    write_variables(target, variables)


def _links(name: str, sizes_name: str, links: Sequence[Array]) -> dict[str, Array]:
    """Receivers with fewer antennas get rows of zeros, which change no rate."""
    rows = [link.shape[-2] for link in links]
    joined = np.stack([padded(link, -2, max(rows)) for link in links], axis=1)
    return {name: joined} | ({sizes_name: np.array(rows)} if len(set(rows)) > 1 else {})
