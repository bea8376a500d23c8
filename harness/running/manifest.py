"""The JSON files of a result folder: the plan that its rows answer, and their provenance."""

import json
import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from mccbench.running.plan import Job, Plan
from mccbench.running.solvers import PlannedSolver
from mccbench.running.store import FORMAT_VERSION, check_version
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import atomic_write, load_channels, load_networks, read_json, save_channels, save_networks
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.core.interface import Role

PLAN_FILE = "plan.json"
CURVES_FILE = "curves.json"
PROVENANCE_FILE = "provenance.json"


def write_document(path: Path, content: dict[str, Any], indent: int | None = 1) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=indent, default=str)
    with atomic_write(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8")


def read_document(path: Path) -> dict[str, Any]:
    content = read_json(path)
    if not isinstance(content, dict) or "format_version" not in content:
        raise InputError(f"{path} was not written by mccbench: it has no format_version")
    check_version(content["format_version"], path)
    return content


def write_plan(folder: Path, plan: Plan) -> None:
    """Given channels are copied in, so that a row can be replayed after the user's file has moved on."""
    for cell in plan.cells:
        if cell.given is not None and not (path := _channels_file(folder, cell)).exists():
            path.parent.mkdir(exist_ok=True)
            save_stack(path, cell.given)
    kept = [field.name for field in fields(Cell) if field.name != "given"]
    content = vars(plan) | {
        "cells": [{name: getattr(cell, name) for name in kept} for cell in plan.cells],
        "solvers": [_describe(solver, folder) for solver in plan.solvers],
        "jobs": [vars(job) for job in plan.jobs],
    }
    write_document(folder / PLAN_FILE, content, indent=None)


def read_plan(folder: Path) -> Plan:
    """The plan without its given channels; `with_channels` adds them to a cell."""
    path = folder / PLAN_FILE
    if not path.is_file():
        problem = f"holds no mccbench results (no {PLAN_FILE})" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {problem}")
    content = read_document(path)  # format 1 has no `notes`, whose default is right for it
    try:
        return Plan(
            **{name: content[name] for name in ("name", "seed", "timeout", "certificate")},
            cells=[Cell(**cell) for cell in content["cells"]],
            solvers=[_solver(**solver) for solver in content["solvers"]],
            jobs=[Job(**job) for job in content["jobs"]],
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def with_channels(folder: Path, cell: Cell) -> Cell:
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


def _solver(declared_role: str | None = None, precodes: bool = False, **fields: Any) -> PlannedSolver:
    """Format 2 has `precodes` in place of a role, and none for a file. Format 1 has neither."""
    solver = PlannedSolver(**fields)
    if declared_role:
        return replace(solver, declared_role=Role(declared_role))
    return replace(solver, declared_role=Role.HEURISTIC) if precodes or solver.is_file else solver


def _describe(solver: PlannedSolver, folder: Path) -> dict[str, Any]:
    """A solver's file is stored relative to the results, so that `replay` finds it from anywhere."""
    description = {name: getattr(solver, name) for name in ("label", "spec", "options", "declared_role")}
    if solver.entered:
        description["home"] = _relative(str(solver.entered.path.parent), folder)
        description["spec"] = solver.entered.path.name
    if solver.sources and not solver.sources.installed:
        description["home"] = _relative(solver.sources.folder, folder)
        description["spec"] = solver.sources.spec
    return description


def _relative(path: str, start: Path) -> str:
    try:
        return os.path.relpath(path, start.resolve())
    except ValueError:  # on another Windows drive
        return path
