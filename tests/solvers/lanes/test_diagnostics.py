"""A newcomer's mistake names its line and what to write."""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest

from mccbench.solvers.lanes.diagnostics import KernelError
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import BoundProgram

SOURCE = """
import math
import numpy as np
from mccbench.solvers.lanes.language import *

@record
class Room:
    size: int
    vector: Vector
    row: Row
    floats: Floats
    indices: Indices
    {field}

def plain(x):
    return x

@kernel
def twice(x: Number) -> Number:
    return 2.0 * x

@kernel
def callee({parameters}){result}:
    v, z = room.vector[0], room.row[0]
    {statement}

@kernel
def entry(room: Room) -> None:
    callee(room)
"""
RIGHT = {"field": "", "parameters": "room: Room", "result": " -> None", "statement": "room.vector[0] = twice(v)"}


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.setenv("MCCBENCH_CACHE_DIR", str(tmp_path))

    def write(**parts):
        path = tmp_path / "mine.py"
        path.write_text(SOURCE.format(**RIGHT | parts), encoding="utf-8")
        spec = importlib.util.spec_from_file_location("mine", path)
        monkeypatch.setitem(sys.modules, "mine", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module

    return write


def assert_named(module, mistake, advice):
    with pytest.raises(KernelError) as raised:
        Program(module.entry, "mine").machine_code(LANES)
    lines = Path(module.__file__).read_text(encoding="utf-8").splitlines()
    line = next(number for number, text in enumerate(lines, 1) if mistake in text)
    assert str(raised.value).startswith(f"{module.__file__}, line {line}, in ")
    assert advice in str(raised.value).splitlines()[0]
    assert "known to work" not in str(raised.value)


STATEMENTS = {
    "room.vector[0] = abs(v)": "magnitude(x)",
    "room.vector[0] = np.abs(v)": "magnitude(x)",
    "room.vector[0] = max(v, 0.0)": "larger(x, y)",
    "room.vector[0] = v**2": "x * x",
    "room.vector[0] = math.log(v)": "log(x) from lanes",
    "room.vector[0] = np.sqrt(v)": "sqrt(x) from lanes",
    "room.row[0] = sqrt(z)": "for a real x",
    "room.row[0] = v / z": "conj(z) / abs2(z)",
    "room.row[0] = z.conjugate()": "conj(z)",
    "if v > 0.0: room.vector[0] = 1.0": "where(mask, yes, no)",
    "while v > 1.0: v = v - 1.0": "any_of(mask)",
    "room.vector[0] = where(v > 0.0 and v < 1.0, v, 0.0)": "& | ~",
    "room.vector[0] = where(not v > 0.0, v, 0.0)": "& | ~",
    "room.vector[0] = where(z > 0.0, v, 0.0)": "z.real",
    "room.vector[0] = v * (v > 0.0)": "where(mask, 1.0, 0.0)",
    "room.vector[0] = z": "z.real",
    "room.floats[0] = v": "[draws, ...]",
    "room.indices[0] = 1": "Counts",
    "room.size = 2": "size is not a Number",
    "room.vector[0] = room.vector[0, 1]": "one int for each axis",
    "room.vector[0] = room.vector[-1]": "len(array) - 1",
    "room.vector[0] = room.vector[1:][0]": "no slices",
    "room.vector[0] = room.vector.shape[0]": "len(array)",
    "for x in room.vector: v += x": "range(len(array))",
    "room.vector[0] = np.zeros(3)[0]": "allocates nothing",
    "room.vector[0] = [v, v][0]": "allocates nothing",
    "room.vector[0] = plain(v)": "plain is not a kernel",
    "room.vector[0] = twice(v, v)": "as it takes: 1",
    "room.vector[0] = twice(x=v)": "by position",
    "room.vector[0] = twice(z)": "type that is annotated",
    "room.vector[0] = (w := twice(v)) + w": "line of its own",
    "room.vector[0] = misspelt": "misspelt",
    "room.vector[0] = room.misspelt": "misspelt",
    "assert room.size": "cannot raise",
    "print(v)": "NUMBA_DISABLE_JIT",
    "return v": "annotated type",
}


@pytest.mark.parametrize(("statement", "advice"), STATEMENTS.items())
def test_a_mistake_in_a_statement(written, statement, advice):
    assert_named(written(statement=statement), statement, advice)


@pytest.mark.parametrize(
    ("parts", "mistake", "advice"),
    [
        ({"parameters": "room"}, "def callee", "annotate room"),
        ({"parameters": "room: np.ndarray"}, "def callee", "annotate room"),
        ({"parameters": "room: Room = None"}, "def callee", "no default"),
        ({"statement": "entry(room)"}, "    callee(room)", "cannot call itself"),
        ({"result": ""}, "def callee", "annotate the result"),
        ({"field": "more: list"}, "more: list", "annotate more"),
        ({"field": "live: Mask"}, "live: Mask", "a Number or an array"),
    ],
)
def test_a_mistake_in_a_definition(written, parts, mistake, advice):
    assert_named(written(**parts), mistake, advice)


def test_a_field_may_be_named_like_a_kernel(written):
    mine = written(field="entry: int", statement="room.vector[0] = room.entry")
    assert callable(Program(mine.entry, "mine").machine_code(LANES))


@pytest.mark.parametrize("width", [LANES, None])
@pytest.mark.parametrize("name", ["vector", "row", "floats", "indices"])
def test_an_array_of_another_kind_than_its_annotation(written, name, width):
    mine, memory = written(), Memory(width or 1)
    right = {
        "vector": memory.real(2),
        "row": memory.complex(2),
        "floats": np.zeros(2),
        "indices": np.zeros(2, np.int64),
    }
    wrong = {"vector": memory.real(2, 2), "row": memory.real(2), "floats": np.zeros(4)[::2], "indices": np.zeros(2)}
    with pytest.raises(KernelError, match=f"Room.{name} is not what its annotation says"):
        BoundProgram(Program(mine.entry, "mine"), mine.Room(2, **right | {name: wrong[name]}), width)
