"""Crossing a sweep's lists into cells."""

import hashlib
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.scenarios.channel import LEVELS, LINKS, Antennas, ChannelStack
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.fading import FADINGS, NODES
from mccbench.scenarios.files import load_channels, parse_matrix
from mccbench.scenarios.suites.cell import DEFAULTS, Cell
from mccbench.scenarios.suites.suite import Suite, Sweep

DEFAULT_DRAWS = 20
MAX_CELLS = 100_000
_GIVEN_KEYS = ("file", *LINKS, "h_pc", *LEVELS, "draw_axis", "axes")
_FADING_KEYS = {key for fading in FADINGS.values() for key in fading.keys}


def setting(suite: Suite, sweep: Sweep, key: str) -> Any:
    """The sweep's own value, or else the suite's, or else None."""
    own = getattr(sweep, key)
    return getattr(suite, key, None) if own is None else own


def expand(suite: Suite, sweep: Sweep, name: str, folder: Path) -> list[Cell]:
    """The sweep's cells, in the order of its lists. `folder` is where its files are."""
    lists = {key: values for key in DEFAULTS if (values := setting(suite, sweep, key)) is not None}
    given = _given_channels(sweep, folder)
    if given is None:
        _check_fading(sweep)
        lists["antennas"] = [str(Antennas(*counts)) for counts in lists["antennas"]]
        draws = setting(suite, sweep, "draws") or DEFAULT_DRAWS
    else:
        lists = {"antennas": [str(given.antennas)], **lists}
        draws = sweep.draws or len(given)
        if draws > len(given):
            raise InputError(f"draws = {draws}, but there are only {len(given)} channels")
    if (count := math.prod(map(len, lists.values()))) > MAX_CELLS:
        raise InputError(f"its lists cross to {count:,} cells; the limit is {MAX_CELLS:,}")

    given_digest = "" if given is None else _digest(given)
    nodes = {node: value for node in NODES if (value := getattr(sweep, f"correlation_{node}")) is not None}
    cells: dict[str, Cell] = {}
    for values in itertools.product(*lists.values()):
        chosen = dict(zip(lists, values, strict=True))
        fading = chosen.get("fading", "rayleigh")
        ignored = _FADING_KEYS - set(FADINGS[fading].keys)
        parameters = {
            key: value + 0.0 if isinstance(value, float) else value  # −0.0 is 0.0
            for key, value in chosen.items()
            if value != DEFAULTS[key] and key not in ignored
        }
        cell = Cell(name, suite.seed, draws, parameters, nodes if fading == "kronecker" else {}, given_digest, given)
        _check_cell(cell)
        cells.setdefault(cell.label, cell)
    return list(cells.values())


def _check_fading(sweep: Sweep) -> None:
    for key in ("antennas", "snr_db"):
        if getattr(sweep, key) is None:
            raise InputError(f"{key} is missing: a sweep needs antennas and snr_db, or a file of channels")
    names = sweep.fading or ["rayleigh"]
    for name in names:
        if name not in FADINGS:
            raise unknown("fading", name, FADINGS)
    used = {key for key in _FADING_KEYS if getattr(sweep, key) is not None}
    for key in sorted(used - {key for name in names for key in FADINGS[name].keys}):
        takers = " or ".join(name for name, fading in FADINGS.items() if key in fading.keys)
        raise InputError(f"{key} has no effect on {', '.join(names)} fading; it needs fading = {takers}")
    for name in ("rician", "kronecker"):
        if name in names and not any(key.startswith(FADINGS[name].keys[0]) for key in used):
            raise InputError(f"{name} fading needs {FADINGS[name].keys[0]}")


def _check_cell(cell: Cell) -> None:
    if cell.get("same_links") and cell.antennas.n_pr != cell.antennas.n_cr:
        raise InputError(f"same_links sets h_cc = h_cp, which needs n_pr = n_cr, not {cell.antennas}")
    for node, value in cell.correlations.items():
        size, matrix = getattr(cell.antennas, f"n_{node}"), cell.correlation(node)
        if isinstance(value, int | float) and not abs(value) <= 1:
            raise InputError(f"correlation_{node} must lie between -1 and 1, but is {value}")
        if matrix is None or matrix.shape != (size, size):
            raise InputError(f"correlation_{node} must be a number or {size}×{size} for antennas {cell.antennas}")
        if not (np.allclose(matrix, matrix.conj().T) and np.linalg.eigvalsh(matrix)[0] >= -1e-9):
            raise InputError(f"correlation_{node} must be Hermitian and positive semidefinite")


def _given_channels(sweep: Sweep, folder: Path) -> ChannelStack | None:
    given = {key: value for key in _GIVEN_KEYS if (value := getattr(sweep, key)) is not None}
    if not given:
        return None
    if not given.keys() & {"file", *LINKS}:
        raise InputError(f"{next(iter(given))} is for given channels; with fading, use snr_db and power_ratio_db")
    for key in ("fading", "antennas", *sorted(_FADING_KEYS)):
        if getattr(sweep, key) is not None:
            raise InputError(f"{key} is for random channels, but this sweep gives its own")
    if sweep.snr_db is not None:
        if given.keys() & {"p_p", "p_c"}:
            raise InputError("snr_db sets both powers, so leave out p_p and p_c")
        given |= {"p_p": 1.0, "p_c": 1.0}
    if "file" in given or any(isinstance(given.get(link), str) for link in LINKS):
        for link in (*LINKS, "h_pc"):
            if not isinstance(given.get(link, ""), str):
                raise InputError(f"{link} is written out while other links come from a file: do one or the other")
        return load_channels(given.pop("file", None), folder=folder, **given)

    for key in (*LINKS, "p_p", "p_c"):
        if key not in given:
            raise InputError(f"{key} is missing")
    for key in given.keys() & {"draw_axis", "axes"}:
        raise InputError(f"{key} is for files, not for matrices that are written out")
    for key in given.keys() & {*LINKS, "h_pc"}:
        given[key] = parse_matrix(key, given[key] if isinstance(given[key], list) else [[given[key]]])
    stack = ChannelStack(**given)
    stack.check_finite()
    return stack


def _digest(stack: ChannelStack) -> str:
    content = hashlib.sha256(str(stack.antennas).encode())
    for name in (*LINKS, *LEVELS):
        content.update(np.ascontiguousarray(getattr(stack, name)).data)
    return content.hexdigest()[:20]
