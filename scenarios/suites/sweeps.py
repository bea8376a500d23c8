"""Crossing a sweep's lists into cells."""

import hashlib
import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.scenarios.channel import LEVELS, LINKS, SENDERS, ChannelStack
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.fading import FADINGS, NODES
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites import channel_sweeps, network_sweeps
from mccbench.scenarios.suites.cell import DEFAULTS, NETWORK, Cell, idle_keys, show
from mccbench.scenarios.suites.drawing.links import correlation
from mccbench.scenarios.suites.suite import Suite, Sweep

DEFAULT_DRAWS = 20
MAX_CELLS = 100_000
_FADING_KEYS = {key for fading in FADINGS.values() for key in fading.keys}


def setting(suite: Suite, sweep: Sweep, key: str) -> Any:
    """The sweep's own value, or else the suite's, or else None."""
    own = getattr(sweep, key)
    return getattr(suite, key, None) if own is None else own


def models_of(suite: Suite, sweep: Sweep, cell: Cell) -> list[str]:
    """Under which its capacity is asked for."""
    if cell.is_network:
        return [NETWORK]
    models = list(dict.fromkeys(setting(suite, sweep, "models") or ["cooperative"]))
    for model in models:
        if model not in SENDERS:
            raise unknown("model", model, SENDERS)
    return models


def expand(
    suite: Suite, sweep: Sweep, name: str, folder: Path, problem_keys: Iterable[str] = (), is_uplink: bool = False
) -> list[Cell]:
    """The sweep's cells, in the order of its lists. `folder` has its files, and its problems take `problem_keys`."""
    kind = network_sweeps if network_sweeps.is_meant(sweep) else channel_sweeps
    kind.check_keys(sweep)
    given = kind.read_given(sweep, folder, is_uplink)
    lists = {key: values for key in DEFAULTS if (values := setting(suite, sweep, key)) is not None}
    lists = kind.completed(lists, given)
    for key in problem_keys:
        if values := setting(suite, sweep, key):
            lists[key] = [show(value) if isinstance(value, list) else value for value in values]
    if given is None:
        _check_fading(sweep)
        draws = setting(suite, sweep, "draws") or DEFAULT_DRAWS
    else:
        for key in sweep.written("fading", *sorted(_FADING_KEYS)):
            raise InputError(f"{key} is for random channels, but this sweep gives its own")
        draws = sweep.draws or len(given)
        if draws > len(given):
            raise InputError(f"draws = {draws}, but there are only {len(given)} channels")
    if (count := math.prod(map(len, lists.values()))) > MAX_CELLS:
        raise InputError(f"its lists cross to {count:,} cells; the limit is {MAX_CELLS:,}")

    common: dict[str, Any] = {"cognition": bool(sweep.cognition)}
    if given is not None:
        nested = isinstance(given, NetworkStack) and len(set(given.senders)) > 1
        common |= {"given_digest": _digest(given), "given": given, "notes": given.notes, "nested": nested}
    nodes = {node: value for node in NODES if (value := getattr(sweep, f"correlation_{node}")) is not None}
    cells: dict[str, Cell] = {}
    for values in itertools.product(*lists.values()):
        chosen = dict(zip(lists, values, strict=True))
        fading = chosen.get("fading", "rayleigh")
        ignored = _FADING_KEYS - set(FADINGS[fading].keys) | idle_keys(chosen)
        parameters = {
            key: value + 0.0 if isinstance(value, float) else value  # −0.0 is 0.0
            for key, value in chosen.items()
            if value != DEFAULTS.get(key) and key not in ignored
        }
        correlations = nodes if fading == "kronecker" else {}
        cell = Cell(name, suite.seed, draws, parameters, correlations, **common)
        kind.check_cell(cell)
        for node in correlations:
            for antennas in kind.node_sizes(cell, node):
                _check_correlation(cell, node, antennas)
        if doubts := network_sweeps.doubts_about(sweep, cell):
            cell = replace(cell, notes=doubts)
        cells.setdefault(cell.label, cell)
    return list(cells.values())


def _check_fading(sweep: Sweep) -> None:
    names = sweep.fading or ["rayleigh"]
    for name in names:
        if name not in FADINGS:
            raise unknown("fading", name, FADINGS)
    used = set(sweep.written(*_FADING_KEYS))
    for key in sorted(used - {key for name in names for key in FADINGS[name].keys}):
        takers = " or ".join(name for name, fading in FADINGS.items() if key in fading.keys)
        raise InputError(f"{key} has no effect on {', '.join(names)} fading; it needs fading = {takers}")
    for name in ("rician", "kronecker"):
        if name in names and not any(key.startswith(FADINGS[name].keys[0]) for key in used):
            raise InputError(f"{name} fading needs {FADINGS[name].keys[0]}")


def _check_correlation(cell: Cell, node: str, size: int) -> None:
    value, matrix = cell.correlations[node], correlation(cell, node, size)
    if isinstance(value, int | float) and not abs(value) <= 1:
        raise InputError(f"correlation_{node} must lie between -1 and 1, but is {value}")
    if matrix is None or matrix.shape != (size, size):
        raise InputError(f"correlation_{node} must be a number or {size}×{size} for {cell.label}")
    if not (np.allclose(matrix, matrix.conj().T) and np.linalg.eigvalsh(matrix)[0] >= -1e-9):
        raise InputError(f"correlation_{node} must be Hermitian and positive semidefinite")


def _digest(stack: ChannelStack | NetworkStack) -> str:
    if isinstance(stack, ChannelStack):
        others = _content_digest(str(stack.antennas), [getattr(stack, name) for name in (*LINKS, *LEVELS)])
        return others if stack.h_pc is None else f"{others}-{_content_digest('h_pc', [stack.h_pc])}"
    parts = [*stack.h, *(g for g, _ in stack.protect), stack.limits, stack.noise, stack.weights]
    shape = [[part.shape for part in parts], stack.transmitters, stack.senders, stack.limit_names]
    return _content_digest(str(shape), parts)


def _content_digest(shape: str, parts: list[Any]) -> str:
    content = hashlib.sha256(shape.encode())
    for part in parts:
        content.update(np.ascontiguousarray(part).data)
    return content.hexdigest()[:20]
