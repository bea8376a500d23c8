"""The source files behind a user's solver: to notice when it changes, and to ship it to other machines."""

from dataclasses import dataclass, field
from pathlib import Path

from mccbench.solvers.core.plugins import loading
from mccbench.solvers.core.plugins.imports import follow_imports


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
        roots = loading.import_roots(path)
        return _relative(f"{path.relative_to(roots[0]).as_posix()}:{name}", roots[0], follow_imports(path, roots))
    root = path.parents[source.count(".") + (path.stem == "__init__")]
    installed = root != folder.resolve()
    files = follow_imports(path, [root], source.partition(".")[0] if installed else None)
    return _relative(spec, root, files, installed)


def _relative(spec: str, root: Path, files: dict[Path, bytes], installed: bool = False) -> Sources:
    return Sources(
        spec, str(root), {path.relative_to(root).as_posix(): code for path, code in files.items()}, installed
    )
