"""Solvers' folders on `sys.path`, where they shadow nothing installed, and no solver gets another's modules."""

import importlib
import pkgutil
import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

_added: list[str] = []  # by us; the folders in use come first
_set_aside: dict[tuple[str, str], dict[str, ModuleType]] = {}  # by folder and top-level name


def use_folders(folders: Sequence[Path]) -> None:
    """From now on, a name that several solvers' folders have means the module in these."""
    wanted = [str(folder) for folder in folders if str(folder) in _added or str(folder) not in sys.path]
    if _added[: len(wanted)] == wanted and all(folder in sys.path for folder in wanted):
        return
    others = [folder for folder in _added if folder not in wanted]
    sys.path[:] = [entry for entry in sys.path if entry not in _added] + wanted + others
    _added[:] = wanted + others
    importlib.invalidate_caches()
    for found in pkgutil.iter_modules(wanted):
        if (home := _home_of(found.name)) in others:
            names = [name for name in sys.modules if name.partition(".")[0] == found.name]
            _set_aside[home, found.name] = {name: sys.modules.pop(name) for name in names}
        for folder in wanted:
            if found.name not in sys.modules:
                sys.modules.update(_set_aside.pop((folder, found.name), {}))


def _home_of(name: str) -> str:
    file = getattr(sys.modules.get(name), "__file__", None)
    return str(Path(file).parents[Path(file).stem == "__init__"]) if file else ""
