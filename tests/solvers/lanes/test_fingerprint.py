"""Machine code is made again after any edit that bears on it, in any folder, and after no other."""

import importlib
import re
import sys

import numpy as np
import pytest
from support import ROOT

from mccbench.solvers.lanes.cache import COMPILER_FILES, fingerprint
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import BoundProgram

LANGUAGE = "from mccbench.solvers.lanes.language import *\n"
FILES = {
    "my_constants": "import enum\nGAIN = 2.0\nOFFSET = 10.0\nPAIR = (100.0, 0.0)\nUNUSED = 5.0\n"
    "class Place(enum.IntEnum):\n    FIRST = 0\n",
    "my_record": LANGUAGE + "@record\nclass Room:\n    given: Floats\n    found: Floats\n",
    "my_callee": LANGUAGE
    + """
import my_constants
from my_constants import GAIN, PAIR, Place

def adding(step):
    @kernel
    def add(x: Number) -> Number:
        return x + step
    return add

add = adding(1000.0)

@kernel
def scaled(x: Number) -> Number:
    return add(GAIN * x + my_constants.OFFSET + PAIR[0] + Place.FIRST.value)  # a comment

@kernel
def unrelated(x: Number) -> Number:
    return x / 7.0
""",
    "my_entry": LANGUAGE
    + """
from my_callee import scaled
from my_record import Room

@kernel
def entry(room: Room) -> None:
    draws = draws_from(0, 1)
    room.found[draws] = scaled(room.given[draws])
""",
}


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """The user's modules afresh, after replacing some text in their files."""
    monkeypatch.setenv("MCCBENCH_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def forget():
        for name in FILES:
            sys.modules.pop(name, None)

    def edited(old="", new=""):
        forget()
        for name, text in FILES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new), encoding="utf-8")
        importlib.invalidate_caches()
        return importlib.import_module("my_entry")

    yield edited
    forget()


def result_of(module):
    room = module.Room(given=np.ones(1), found=np.zeros(1))
    BoundProgram(Program(module.entry, "mine"), room, LANES).run()
    return room.found[0]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("GAIN = 2.0", "GAIN = 3.0", 1113),
        ("OFFSET = 10.0", "OFFSET = 20.0", 1122),
        ("(100.0, 0.0)", "(200.0, 0.0)", 1212),
        ("adding(1000.0)", "adding(2000.0)", 2112),
        ("FIRST = 0", "FIRST = 3", 1115),
        ("x + step", "x - step", -888),
        ("given: Floats\n    found: Floats", "found: Floats\n    given: Floats", 1112),
    ],
)
def test_an_edit_of_what_it_uses_takes_effect(imported, capsys, old, new, expected):
    assert (result_of(imported()), result_of(imported(old, new))) == (1112, expected)
    assert capsys.readouterr().err.count("compiling") == 2


@pytest.mark.parametrize(("old", "new"), [("5.0", "6.0"), ("7.0", "8.0"), ("# a comment", "\n# two\n# lines")])
def test_any_other_edit_compiles_nothing(imported, old, new):
    assert fingerprint(imported().entry) == fingerprint(imported(old, new).entry)


def test_a_constant_that_changes_within_a_process_takes_effect(imported):
    module = imported()
    assert result_of(module) == 1112
    sys.modules["my_callee"].GAIN = 4.0
    assert result_of(module) == 1114


def test_a_constant_that_changes_before_the_compiling_spoils_no_later_process(imported):
    program = Program(imported().entry, "mine")
    assert not program.is_ready(LANES)
    sys.modules["my_callee"].GAIN = 4.0
    program.prepare(LANES)
    assert result_of(imported()) == 1112


def test_the_digest_has_every_file_of_the_compiler():
    sources = [(ROOT / "solvers/lanes" / name).read_text(encoding="utf-8") for name in COMPILER_FILES]
    used = re.findall(r"from mccbench\.solvers\.lanes(?:\.| import )(\w+)", "".join(sources))
    assert {f"{name}.py" for name in used} - {"cache.py"} == set(COMPILER_FILES) - {"compiler.py"}
