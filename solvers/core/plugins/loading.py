"""Importing users' solvers, and saying why when that fails."""

import contextlib
import importlib
import sys
import threading
import traceback
from functools import reduce
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.interface import SolverFunction
from mccbench.solvers.core.plugins import by_path
from mccbench.solvers.core.plugins.imports import drop_stale_bytecode, follow_imports
from mccbench.solvers.core.plugins.search_path import use_folders

GROUP = "mccbench.solvers"

_imported: dict[Path, tuple[bytes, ModuleType]] = {}  # with the code that each file had then
_importing = threading.RLock()


def installed() -> dict[str, str]:
    """The entry points' names, and their targets as module:name."""
    return {point.name: f"{point.module}:{point.attr}" for point in entry_points(group=GROUP)}


def load(spec: str, folder: Path | None = None) -> SolverFunction:
    """The function named by file.py:name or module:name."""
    source, _, name = spec.rpartition(":")
    module = import_source(source, folder)
    try:
        function = reduce(getattr, name.split("."), module)
    except AttributeError:
        found = [key for key, value in vars(module).items() if _is_own_function(value, module)]
        raise InputError(f"{source} has no {name!r}. Its functions: {', '.join(found) or 'none'}") from None
    if not callable(function):
        raise InputError(f"{spec} is {type(function).__name__}, not a function of (channel, options)")
    return function


def import_source(source: str, folder: Path | None = None) -> ModuleType:
    folder = folder or Path.cwd()
    path = (folder / Path(source).expanduser()).resolve() if source.endswith(".py") else None
    if path and not path.is_file():
        raise InputError(f"solver file {source} not found (looked for {path})")
    try:
        with _importing, contextlib.redirect_stdout(sys.stderr):  # stdout is for results
            return _import_file(path) if path else _import_module(source, folder.resolve())
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.name == "<module>"]
        where = f" (line {frames[-1].lineno} of {Path(frames[-1].filename).name})" if frames else ""
        raise InputError(f"solver {source} failed to import: {type(error).__name__}: {error}{where}") from None


def import_roots(path: Path) -> list[Path]:
    """Where a file's imports start: the folder above its package, if it is in one, and its own."""
    root = path.parent
    while root.name.isidentifier() and (root / "__init__.py").is_file():
        root = root.parent
    return list(dict.fromkeys([root, path.parent]))


def _import_module(name: str, folder: Path) -> ModuleType:
    use_folders([folder])
    if name not in sys.modules:
        importlib.invalidate_caches()
        stem = folder.joinpath(*filter(None, name.split(".")))
        for path in (Path(f"{stem}.py"), stem / "__init__.py"):
            if path.is_relative_to(folder):
                drop_stale_bytecode(follow_imports(path, [folder]))
    return importlib.import_module(name)


def _import_file(path: Path) -> ModuleType:
    """Under the name that a plain import gives it, because pickles and Numba's cache find it again by name."""
    roots, code = import_roots(path), path.read_bytes()
    use_folders(roots)
    before, module = _imported.get(path, (None, None))
    if module and before == code and sys.modules.get(module.__name__) is module:
        return module
    importlib.invalidate_caches()
    drop_stale_bytecode(follow_imports(path, roots))
    name = next((name for root in roots if (name := _plain_name(path, root))), by_path.name_for(path))
    if before not in (None, code):
        sys.modules.pop(name, None)
    module = importlib.import_module(name)
    _imported[path] = (code, module)
    return module


def _plain_name(path: Path, root: Path) -> str | None:
    """The name that imports `path` from `root`, unless it means another module, or its package does not import."""
    parts = (path.parent if path.stem == "__init__" else path.with_suffix("")).relative_to(root).parts
    with contextlib.suppress(Exception):
        if _is_in(parts[0], root) and (spec := find_spec(".".join(parts))) and Path(spec.origin or "").samefile(path):
            return spec.name
    return None


def _is_in(name: str, root: Path) -> bool:
    """Asked first, since looking for a submodule imports its package."""
    spec = None if "." in name else find_spec(name)
    return bool(spec and spec.origin and Path(spec.origin).resolve().is_relative_to(root))


def _is_own_function(value: object, module: ModuleType) -> bool:
    return callable(value) and getattr(value, "__module__", None) == module.__name__
