"""Taking a result folder for a run, without harming another run or another suite's results."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from mccbench.running.manifest import CURVES_FILE, PLAN_FILE, PROVENANCE_FILE, read_plan
from mccbench.running.plan import Plan, given_name
from mccbench.running.store import Store
from mccbench.scenarios.errors import InputError
from mccbench.solvers.lanes.locking import Busy, exclusive


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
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
        found = [name for name in ("runs.csv", "report.html", "provenance.json") if (folder / name).exists()]
        return f"a {found[0]} that is not from a run of this suite" if found else None
    stored = read_plan(folder)
    old, new = _cells(stored), _cells(plan)
    if old <= new or (stored.name == plan.name and old & new):
        return None
    return f"the results of another suite ({stored.name!r}, seed {stored.seed}, with other channels)"


def _cells(plan: Plan) -> set[tuple[str, str]]:
    """Without h_pc, which the digests of formats 1 and 2 leave out."""
    return {(given_name(cell.sweep), cell.without_h_pc().channels_digest) for cell in plan.cells}
