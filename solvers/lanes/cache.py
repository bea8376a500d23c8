"""Machine code on disk: compiled once, never stale, and usable from a folder that cannot be written to.

A stored program's name holds its fingerprint, a digest of all that its code is made from: each kernel that the entry
reaches, the fields of their records, the value of each constant that they name, and the compiler's own files. It is
taken from the functions as this process has them, not from their files. So a file that changes after its import
misleads nobody, and an edit of anything else, or of a comment, compiles nothing again.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from mccbench.scenarios.locking import exclusive
from mccbench.solvers.lanes.language import is_kernel, kinds_of

COMPILER_FILES = ("compiler.py", "language.py", "packs.py", "views.py")
_FOLDER_NAME = "programs"
_CHECK_BYTES = hashlib.sha256().digest_size


def stored(name: str) -> bytes | None:
    """The code of this name, if it is whole in the writable cache or in a read-only one before that."""
    for root in _roots():
        with contextlib.suppress(OSError):
            content = (root / _FOLDER_NAME / name).read_bytes()
            if hashlib.sha256(content[_CHECK_BYTES:]).digest() == content[:_CHECK_BYTES]:
                return content[_CHECK_BYTES:]
        if _can_write(root):
            break
    return None


def stored_or_made(name: str, make: Callable[[], bytes], wait: bool = True) -> bytes:
    """Get code that one process makes while others wait or get `Busy`. A full disk or failing lock stops nothing."""
    if (code := stored(name)) is not None:
        return code
    folder = writable_folder()
    with contextlib.ExitStack() as held:
        if folder:
            with contextlib.suppress(OSError):
                held.enter_context(exclusive(folder / f"{name}.lock", wait))
        if (code := stored(name)) is None:
            code = make()
            if folder:
                with contextlib.suppress(OSError):  # a reader that meets half a file sees that its check fails
                    (folder / name).write_bytes(hashlib.sha256(code).digest() + code)
    return code


def writable_folder() -> Path | None:
    """The first place that can be written to, which is never the installation itself."""
    return next((root / _FOLDER_NAME for root in _roots() if _can_write(root)), None)


def _can_write(root: Path) -> bool:
    try:
        (root / _FOLDER_NAME).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root / _FOLDER_NAME).close()
    except OSError:
        return False
    return True


def _roots() -> Iterator[Path]:
    for variable in ("MCCBENCH_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if value := os.environ.get(variable):
            yield Path(value) / "mccbench"
    with contextlib.suppress(RuntimeError):
        yield Path.home() / ".cache" / "mccbench"
    with contextlib.suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"mccbench-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache is code, so a folder that someone else made there is not to be trusted.
        if private.lstat().st_uid == os.getuid():
            yield private


# The fingerprint.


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

    for part in reached:
        parts = [f"{name}:{describe(kind)}" for name, kind in kinds_of(part).items()]
        if isinstance(part, FunctionType):
            parts += [*sorted(vars(part)), _plain_description(part.__code__)]
            parts += [f"{name}={describe(value)}" for name, value in named_values(part)]
        texts[part] = f"{part.__name__} {' '.join(parts)}"
    return texts


def named_values(kernel: FunctionType) -> Iterator[tuple[str, Any]]:
    """What a kernel may read from outside: globals, enclosing variables, and what modules and classes there hold."""
    names = _names_in(kernel.__code__)
    values = [(name, kernel.__globals__[name]) for name in names if name in kernel.__globals__]
    cells = zip(kernel.__code__.co_freevars, kernel.__closure__ or (), strict=True)
    values += [(name, cell.cell_contents) for name, cell in cells]
    opened: list[Any] = []
    for name, value in values:
        if isinstance(value, ModuleType | type) and value not in opened:
            opened.append(value)
            held = vars(value) if isinstance(value, ModuleType) else dict(inspect.getmembers(value))
            values += [(f"{name}.{inner}", held[inner]) for inner in names if inner in held]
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
