"""Importing users' solvers, and saying why when that fails."""

import contextlib
import hashlib
import importlib
import sys
import traceback
from functools import reduce
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from mccbench.scenarios.errors import InputError
from mccbench.solvers.interface import SolverFunction

GROUP = "mccbench.solvers"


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
    # Last on the path, so that a file's neighbours can be imported but shadow nothing.
    if (home := str(path.parent if path else folder)) not in sys.path:
        sys.path.append(home)
    try:
        with contextlib.redirect_stdout(sys.stderr):  # stdout is for results
            return _run_file(path) if path else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.name == "<module>"]
        where = f" (line {frames[-1].lineno} of {Path(frames[-1].filename).name})" if frames else ""
        raise InputError(f"solver {source} failed to import: {type(error).__name__}: {error}{where}") from None


def _run_file(path: Path) -> ModuleType:
    """From the source and not from bytecode, which can miss an edit made within the same second."""
    code = path.read_bytes()
    name = f"mccbench_user_{hashlib.sha256(bytes(path) + code).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(code, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _is_own_function(value: object, module: ModuleType) -> bool:
    return callable(value) and getattr(value, "__module__", None) == module.__name__
