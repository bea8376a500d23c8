"""Which files beside a module it imports, read from their source."""

import ast
import contextlib
import marshal
from collections.abc import Iterator, Sequence
from importlib.util import cache_from_source
from pathlib import Path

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
        for parts in _imported(files[path], relative.parent.parts):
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


def _imported(code: bytes, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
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
