"""Users' own solvers: importing them, saying why when that fails, and finding the source files behind them."""

from __future__ import annotations

import ast
import contextlib
import importlib
import marshal
import pkgutil
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from importlib.metadata import entry_points
from importlib.util import cache_from_source, find_spec
from pathlib import Path
from types import ModuleType

from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.interface import SolverFunction
from mccbench.solvers.core.plugins import by_path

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
        functions = [key for key, value in vars(module).items() if _is_own_function(value, module)]
        raise InputError(f"{source} has no {name!r}. Its functions: {', '.join(functions) or 'none'}") from None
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
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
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
    """Import a file under the name that a plain import gives it, as pickles and Numba's cache find it again by name."""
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
    """Whether a top-level name means a module in `root`. Looking for a submodule instead would import its package."""
    spec = None if "." in name else find_spec(name)
    return bool(spec and spec.origin and Path(spec.origin).resolve().is_relative_to(root))


def _is_own_function(value: object, module: ModuleType) -> bool:
    return callable(value) and getattr(value, "__module__", None) == module.__name__


# Solvers' folders on `sys.path`, where they shadow nothing installed, and no solver gets another's modules.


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
    for module in pkgutil.iter_modules(wanted):
        if (home := _home_of(module.name)) in others:
            names = [name for name in sys.modules if name.partition(".")[0] == module.name]
            _set_aside[home, module.name] = {name: sys.modules.pop(name) for name in names}
        for folder in wanted:
            if module.name not in sys.modules:
                sys.modules.update(_set_aside.pop((folder, module.name), {}))


def _home_of(name: str) -> str:
    file = getattr(sys.modules.get(name), "__file__", None)
    return str(Path(file).parents[Path(file).stem == "__init__"]) if file else ""


# The source files behind a user's solver: to notice when it changes, and to ship it to other machines.


@dataclass(frozen=True)
class SolverSources:
    """The code of a user's solver: `spec` loads it from `folder`, in which `files` (relative name → content) lie."""

    spec: str
    folder: str = ""
    files: dict[str, bytes] = field(default_factory=dict, repr=False)
    installed: bool = False  # then workers have their own copy

    def are_in_place(self) -> bool:
        """Whether this machine has the files, unchanged."""
        try:
            return all((Path(self.folder) / name).read_bytes() == code for name, code in self.files.items())
        except OSError:
            return False

    def write_to(self, folder: Path) -> None:
        for name, code in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(code)


def find_sources(solver: str, folder: Path) -> SolverSources:
    """The solver's module and whatever it imports from beside it, however indirectly."""
    spec = solver if ":" in solver else installed()[solver]
    source, _, name = spec.rpartition(":")
    module = import_source(source, folder)
    if not module.__file__ or not Path(module.__file__).is_file():
        return SolverSources(spec, str(folder), installed=True)
    path = Path(module.__file__).resolve()
    if source.endswith(".py"):
        roots = import_roots(path)
        return _relative(f"{path.relative_to(roots[0]).as_posix()}:{name}", roots[0], follow_imports(path, roots))
    root = path.parents[source.count(".") + (path.stem == "__init__")]
    is_installed = root != folder.resolve()
    files = follow_imports(path, [root], source.partition(".")[0] if is_installed else None)
    return _relative(spec, root, files, is_installed)


def _relative(spec: str, root: Path, files: dict[Path, bytes], installed: bool = False) -> SolverSources:
    return SolverSources(
        spec, str(root), {path.relative_to(root).as_posix(): code for path, code in files.items()}, installed
    )


# Which files beside a module it imports, as read from their source.


_BYTECODE_HEADER = 16


def follow_imports(start: Path, roots: Sequence[Path], only_package: str | None = None) -> dict[Path, bytes]:
    """`start` and all that it imports from the folders `roots`, however indirectly. The first root holds the others."""
    files: dict[Path, bytes] = {}
    waiting = [start]
    while waiting:
        path = waiting.pop()
        if path in files or not path.is_file():
            continue
        relative = path.relative_to(roots[0])
        files[path] = path.read_bytes()
        waiting += [roots[0] / package / "__init__.py" for package in relative.parents[:-1]]
        for parts in _imported_modules(files[path], relative.parent.parts):
            if parts and only_package in (None, parts[0]):
                for module in (root.joinpath(*parts) for root in roots):
                    waiting += [module.with_suffix(".py"), module / "__init__.py"]
    return dict(sorted(files.items()))


def drop_stale_bytecode(files: dict[Path, bytes]) -> None:
    """Python trusts bytecode by its source's size and second, so it can miss a quick edit."""
    for path, source in files.items():
        with contextlib.suppress(OSError, EOFError, SyntaxError, TypeError, ValueError):
            cached = Path(cache_from_source(path))
            if marshal.loads(cached.read_bytes()[_BYTECODE_HEADER:]) != compile(
                source, path, "exec", dont_inherit=True
            ):
                cached.unlink()


def _imported_modules(code: bytes, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    try:
        tree = ast.parse(code)
    except (SyntaxError, ValueError):  # an extension module, or a file that is never really imported
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            yield base
            yield from ((*base, alias.name) for alias in node.names)
