"""The source's imports go one way."""

import ast
import os
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Each may import only those before it.
LAYERS = [
    "scenarios",
    "solvers/lanes",
    "solvers/core",
    "solvers/precoders",
    "solvers/engine",
    "solvers/capacity",
    "solvers/paper",
    "solvers/uplink",
    "solvers/linear",
    "harness",
]
PROBLEMS = range(LAYERS.index("solvers/engine"), LAYERS.index("harness"))
# Public names, speed targets, and what is drawn or said of the paper's own channel or of one problem.
MAY_NAME_A_PROBLEM = ("harness/__init__.py", "harness/speed/", "harness/cognition.py", "harness/running/curves.py")


def file_of(module):
    parts = module.split(".")[1:]
    path = Path(*parts) if parts[:1] in (["scenarios"], ["solvers"]) else Path("harness", *parts)
    return next((each for each in (path.with_suffix(".py"), path / "__init__.py") if (ROOT / each).is_file()), None)


def imports_of(path):
    """Wherever they stand: inside functions, and under TYPE_CHECKING, too."""
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "mccbench":
            yield from (file_of(f"{node.module}.{each.name}") or file_of(node.module) for each in node.names)
        elif isinstance(node, ast.Import):
            yield from (file_of(each.name) for each in node.names if each.name.split(".")[0] == "mccbench")


@pytest.fixture(scope="module")
def imports():
    files = [
        path.relative_to(ROOT) for top in ("scenarios", "solvers", "harness") for path in (ROOT / top).rglob("*.py")
    ]
    return {path: set(imports_of(path)) - {path, None} for path in files}


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return " <- ".join(map(str, error.args[1]))
    return ""


def layer_of(path):
    inside = [layer for layer in LAYERS if path.is_relative_to(layer)]
    return LAYERS.index(max(inside, key=len)) if inside else 0


def test_no_layer_imports_one_above_it(imports):
    upwards = [f"{path} -> {used}" for path in imports for used in imports[path] if layer_of(used) > layer_of(path)]
    assert upwards == []


def test_no_files_import_each_other_in_a_circle(imports):
    assert circle_in(imports) == ""


def test_no_folders_import_each_other_in_a_circle(imports):
    """Two files count for the two folders, side by side, that hold them. A folder may use its own subfolders."""
    folders = defaultdict(set)
    for path in imports:
        for used in imports[path]:
            depth = len(Path(os.path.commonpath([path, used])).parts) + 1
            if depth < min(len(path.parts), len(used.parts)):
                folders[Path(*path.parts[:depth])].add(Path(*used.parts[:depth]))
    assert circle_in(folders) == ""


def test_the_harness_imports_no_problem(imports):
    general = [
        path for path in imports if path.parts[0] == "harness" and not path.as_posix().startswith(MAY_NAME_A_PROBLEM)
    ]
    named = [f"{path} -> {used}" for path in general for used in imports[path] if layer_of(used) in PROBLEMS]
    assert named == []
