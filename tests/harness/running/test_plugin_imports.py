import json
import os
import pickle
import subprocess
import sys

import pytest

from mccbench.solvers.core.plugins.loading import find_sources, load


@pytest.fixture(autouse=True)
def as_in_a_new_process(monkeypatch, tmp_path_factory):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path_factory.getbasetemp())):
            del sys.modules[name]


def write(path, code):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(code)
    return f"{path}:f"


def test_a_child_process_finds_a_solvers_functions_whatever_its_file_is_called(tmp_path):
    write(tmp_path / "pack/__init__.py", "")
    write(tmp_path / "broken/__init__.py", "raise ImportError('needs a GPU')")
    names = ["ordinary.py", "with-hyphen.py", "v1.2.py", "random.py", "pack/inner.py", "broken/alone.py"]
    functions = [load(write(tmp_path / name, f"def f(): return {name!r}")) for name in names]
    assert [functions[k].__module__ for k in (0, 1, 4, 5)] == ["ordinary", "with-hyphen", "pack.inner", "alone"]
    assert sys.modules["random"].randrange(1) == 0
    child = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "  # as multiprocessing's spawn does
    child += "print(*(f() for f in pickle.load(sys.stdin.buffer)))"
    sent = pickle.dumps(sys.path) + pickle.dumps(functions)
    assert subprocess.check_output([sys.executable, "-P", "-c", child], input=sent).decode().split() == names


def test_folders_with_files_of_one_name_do_not_mix(tmp_path):
    specs = {}
    for side in "ab":
        write(tmp_path / side / "early.py", f"SIDE = {side!r}")
        write(tmp_path / side / "late.py", f"SIDE = {side!r}")
        code = f"import early\ndef f():\n    import late\n    return {side!r} + early.SIDE + late.SIDE"
        specs[side] = write(tmp_path / side / "twin.py", code)
    first = load(specs["a"])
    for side in "abab":
        assert pickle.loads(pickle.dumps(load(specs[side])))() == 3 * side
    assert load(specs["a"]) is first


def test_an_edit_counts_although_size_and_time_are_the_same(tmp_path):
    for value in (1, 2):
        spec = write(tmp_path / "edited.py", f"import beside\ndef f(): return {value}, beside.VALUE")
        write(tmp_path / "beside.py", f"VALUE = {value}")
        for path in tmp_path.glob("*.py"):
            os.utime(path, (10**9, 10**9))
        sys.modules.pop("beside", None)
        assert load(spec)() == (value, value)


def test_a_file_in_a_package_imports_relatively_and_ships_whole(tmp_path):
    write(tmp_path / "lab/__init__.py", "")
    write(tmp_path / "lab/relative.py", "VALUE = 1")
    write(tmp_path / "lab/sibling.py", "VALUE = 2")
    code = "import sibling\nfrom . import relative\ndef f(): return relative.VALUE + sibling.VALUE"
    sources = find_sources(write(tmp_path / "lab/method.py", code), tmp_path)
    assert list(sources.files) == [f"lab/{name}.py" for name in ("__init__", "method", "relative", "sibling")]
    sources.write_to(tmp_path / "elsewhere")
    shipped = load(sources.spec, tmp_path / "elsewhere")
    assert (shipped(), "elsewhere" in shipped.__code__.co_filename) == (3, True)


NOISY = """
import atexit, os, subprocess, sys, threading
from mccbench.solvers.core.plugins.output import results_only_on_stdout
with results_only_on_stdout():
    os.write(1, b"native ")
    print("original", file=sys.__stdout__)
    subprocess.run([sys.executable, "-S", "-c", "print('child')"])
    thread = threading.Thread(target=print, args=["thread"])
    thread.start(), thread.join()
    atexit.register(print, "late")
    print("[1]")
"""


def test_only_results_reach_stdout():
    done = subprocess.run([sys.executable, "-c", NOISY], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == [1]
    assert set(done.stderr.split()) == {"native", "original", "child", "thread", "late"}
