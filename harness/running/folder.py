"""A result folder: its lock, the plan that its rows answer, and whether a run may replace what it holds."""

import contextlib
import json
import os
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from mccbench.running.plan import Job, Plan, PlannedSolver, given_name
from mccbench.running.store import FORMAT_VERSION, Store, check_version
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import atomic_write, load_channels, load_networks, read_json, save_channels, save_networks
from mccbench.scenarios.locking import Busy, exclusive
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.core.interface import Role

PLAN_FILE = "plan.json"
CURVES_FILE = "curves.json"
EARLIER_CURVES_FILE = ".curves.json"  # set aside while a run adds rows, for the parts that still hold
PROVENANCE_FILE = "provenance.json"


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Take a result folder for one run, making it if need be."""
    with contextlib.ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(exclusive(folder / ".lock", wait=False))
        except Busy:
            raise InputError(f"another mccbench run is using {folder}: wait until it ends") from None
        except OSError as error:
            raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None
        yield


def rewritten_files(folder: Path) -> list[Path]:
    """What a run replaces or deletes, apart from its report."""
    return [*(folder / name for name in (PLAN_FILE, PROVENANCE_FILE, CURVES_FILE)), *Store(folder).files()]


def stored_files(folder: Path) -> list[Path]:
    """All that a report or a replay is made from."""
    return [*rewritten_files(folder), *folder.glob("channels/*.npz")]


def other_results(folder: Path, plan: Plan) -> str | None:
    """What the folder holds, if a run of `plan` would replace results that are not its own.

    A suite stays the same one when it keeps all of its cells, or keeps its name and at least one cell.
    """
    if not (folder / PLAN_FILE).exists():
        strangers = [name for name in ("runs.csv", "report.html", "provenance.json") if (folder / name).exists()]
        return f"a {strangers[0]} that is not from a run of this suite" if strangers else None
    stored = read_plan(folder)
    old, new = _cell_identities(stored), _cell_identities(plan)
    if old <= new or (stored.name == plan.name and old & new):
        return None
    return f"the results of another suite ({stored.name!r}, seed {stored.seed}, with other channels)"


def _cell_identities(plan: Plan) -> set[tuple[str, str]]:
    """What tells a plan's cells from another's. It leaves out h_pc, as the digests of formats 1 and 2 do."""
    return {(given_name(cell.sweep), cell.without_h_pc().channels_digest) for cell in plan.cells}


# The stored plan


def write_plan(folder: Path, plan: Plan) -> None:
    """Store the plan with a copy of its given channels, so that a row can be replayed without the user's file."""
    for cell in plan.cells:
        if cell.given is not None and not (path := _channels_file(folder, cell)).exists():
            path.parent.mkdir(exist_ok=True)
            save_stack(path, cell.given)
    kept = [field.name for field in fields(Cell) if field.name != "given"]
    content = vars(plan) | {
        "cells": [{name: getattr(cell, name) for name in kept} for cell in plan.cells],
        "solvers": [_described_solver(solver, folder) for solver in plan.solvers],
        "jobs": [vars(job) for job in plan.jobs],
    }
    write_versioned(folder / PLAN_FILE, content, indent=None)


def read_plan(folder: Path) -> Plan:
    """The plan without its given channels; `with_channels` adds them to a cell."""
    path = folder / PLAN_FILE
    if not path.is_file():
        problem = f"holds no mccbench results (no {PLAN_FILE})" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {problem}")
    content = read_versioned(path)  # format 1 has no `notes`, whose default is right for it
    try:
        return Plan(
            **{name: content[name] for name in ("name", "seed", "timeout", "certificate")},
            cells=[Cell(**cell) for cell in content["cells"]],
            solvers=[_stored_solver(**solver) for solver in content["solvers"]],
            jobs=[Job(**job) for job in content["jobs"]],
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def with_channels(folder: Path, cell: Cell) -> Cell:
    """A stored cell with its given channels or networks, from the folder's copy."""
    if not cell.given_digest:
        return cell
    path = _channels_file(folder, cell)
    return replace(cell, given=load_networks(path) if cell.is_network else load_channels(path))


def save_stack(path: Path, stack: ChannelStack | NetworkStack) -> None:
    if isinstance(stack, NetworkStack):
        save_networks(path, stack)
    else:
        save_channels(path, stack)


def _channels_file(folder: Path, cell: Cell) -> Path:
    return folder / "channels" / f"{cell.given_digest}.npz"


def _stored_solver(declared_role: str | None = None, precodes: bool = False, **fields: Any) -> PlannedSolver:
    """Format 2 has `precodes` in place of a role, and none for a file. Format 1 has neither."""
    solver = PlannedSolver(**fields)
    if declared_role:
        return replace(solver, declared_role=Role(declared_role))
    return replace(solver, declared_role=Role.HEURISTIC) if precodes or solver.is_file else solver


def _described_solver(solver: PlannedSolver, folder: Path) -> dict[str, Any]:
    """A solver's file is stored relative to the results, so that `replay` finds it from anywhere."""
    description = {
        name: getattr(solver, name) for name in ("label", "spec", "options", "declared_role", "trusts_estimate")
    }
    if solver.file:
        description["home"] = _relative(str(solver.file.path.parent), folder)
        description["spec"] = solver.file.path.name
    if solver.sources and not solver.sources.installed:
        description["home"] = _relative(solver.sources.folder, folder)
        description["spec"] = solver.sources.spec
    return description


def _relative(path: str, start: Path) -> str:
    try:
        return os.path.relpath(path, start.resolve())
    except ValueError:  # on another Windows drive
        return path


# JSON files with a format version


def write_versioned(path: Path, content: dict[str, Any], indent: int | None = 1) -> None:
    """Write a JSON file that says which format it has."""
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=indent, default=str)
    with atomic_write(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def read_versioned(path: Path) -> dict[str, Any]:
    content = read_json(path)
    if not isinstance(content, dict) or "format_version" not in content:
        raise InputError(f"{path} was not written by mccbench: it has no format_version")
    check_version(content["format_version"], path)
    return content
