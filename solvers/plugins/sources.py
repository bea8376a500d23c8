"""The source files behind a user's solver: to notice when it changes, and to ship it to other machines."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from mccbench.solvers.plugins import loading


@dataclass(frozen=True)
class Sources:
    """`spec` loads the solver from `folder`, in which `files` (relative name → content) lie."""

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


def find_sources(solver: str, folder: Path) -> Sources:
    """The solver's module and whatever it imports from beside it, however indirectly."""
    spec = solver if ":" in solver else loading.installed()[solver]
    source, _, name = spec.rpartition(":")
    module = loading.import_source(source, folder)
    if not module.__file__ or not Path(module.__file__).is_file():
        return Sources(spec, str(folder), installed=True)
    path = Path(module.__file__).resolve()
    if source.endswith(".py"):
        return Sources(f"{path.name}:{name}", str(path.parent), _follow_imports(path, path.parent, None))
    root = path.parents[source.count(".") + (path.stem == "__init__")]
    installed = root != folder.resolve()
    files = _follow_imports(path, root, source.partition(".")[0] if installed else None)
    return Sources(spec, str(root), files, installed)


def _follow_imports(start: Path, root: Path, only_package: str | None) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    waiting = [start]
    while waiting:
        path = waiting.pop()
        relative = path.relative_to(root)
        if relative.as_posix() in files or not path.is_file():
            continue
        code = files[relative.as_posix()] = path.read_bytes()
        waiting += [root / package / "__init__.py" for package in relative.parents[:-1]]
        for parts in _imported(code, relative.parent.parts):
            if parts and only_package in (None, parts[0]):
                waiting += [root.joinpath(*parts).with_suffix(".py"), root.joinpath(*parts, "__init__.py")]
    return dict(sorted(files.items()))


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
