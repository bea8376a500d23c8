"""A digest of all that a program's machine code is made from, so that stale code cannot run.

It is taken from the functions as this process has them, not from their files: each kernel that the entry reaches, the
fields of their records, and the value of each constant that they name, wherever those were defined. So a file that
changes after its import misleads nobody, and an edit of anything else, or of a comment, compiles nothing again.
"""

import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from mccbench.solvers.lanes.language import is_kernel, kinds_of

COMPILER_FILES = ("compiler.py", "elementary.py", "language.py", "packs.py", "primitives.py", "views.py")


def compiler_digest() -> str:
    sources = [Path(__file__).with_name(name).read_bytes() for name in COMPILER_FILES]
    return hashlib.sha256(b"\0".join(sources)).hexdigest()


COMPILER_ON_IMPORT = compiler_digest()


def fingerprint(entry: Callable[..., Any]) -> str:
    return hashlib.sha256("\n".join([COMPILER_ON_IMPORT, *ingredients(entry).values()]).encode()).hexdigest()


def ingredients(entry: Callable[..., Any]) -> dict[Any, str]:
    """The kernels and records that `entry` reaches, each with a text that tells all that the compiler reads of it."""
    texts: dict[Any, str] = {}
    reached: list[Any] = [entry]

    def describe(value: Any) -> str:
        if is_kernel(value) or (isinstance(value, type) and is_dataclass(value)):
            if value not in reached:
                reached.append(value)
            return f"#{reached.index(value)}"
        if isinstance(value, tuple):
            return f"{getattr(value, '_fields', '')}({','.join(map(describe, value))})"
        return _plain_description(value)

    for each in reached:
        parts = [f"{name}:{describe(kind)}" for name, kind in kinds_of(each).items()]
        if isinstance(each, FunctionType):
            parts += [*sorted(vars(each)), _plain_description(each.__code__)]
            parts += [f"{name}={describe(value)}" for name, value in named_values(each)]
        texts[each] = f"{each.__name__} {' '.join(parts)}"
    return texts


def named_values(kernel: FunctionType) -> Iterator[tuple[str, Any]]:
    """What a kernel may read from outside: globals, enclosing variables, and what modules and classes there hold."""
    names = _names_in(kernel.__code__)
    found = [(name, kernel.__globals__[name]) for name in names if name in kernel.__globals__]
    cells = zip(kernel.__code__.co_freevars, kernel.__closure__ or (), strict=True)
    found += [(name, cell.cell_contents) for name, cell in cells]
    opened: list[Any] = []
    for name, value in found:
        if isinstance(value, ModuleType | type) and value not in opened:
            opened.append(value)
            held = vars(value) if isinstance(value, ModuleType) else dict(inspect.getmembers(value))
            found += [(f"{name}.{inner}", held[inner]) for inner in names if inner in held]
        yield name, value


def _names_in(code: CodeType) -> list[str]:
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_in(constant)]
    return [*code.co_names, *inner]


def _plain_description(value: Any) -> str:
    if value is None or type(value) in (bool, int, float, complex, str):
        return repr(value)
    if isinstance(value, Enum):
        return _plain_description(value.value)
    if isinstance(value, CodeType):
        return f"{value.co_code.hex()}{value.co_names}{list(map(_plain_description, value.co_consts))}"
    if isinstance(value, ModuleType) or callable(value):
        return f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', '')}"
    try:
        return pickle.dumps(value).hex()  # an array's repr would leave out digits and entries
    except (pickle.PicklingError, TypeError, AttributeError):
        return repr(value)
