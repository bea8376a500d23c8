import os
import shutil
import subprocess
import sys

from support import ROOT

from mccbench.solvers.kernels import cache

# A copy of the cache's machinery, with an entry point whose callee is in another file.
PROGRAM = """
import numba
from solvers.entry import entry
from solvers.kernels.cache import load_or_compile
print(load_or_compile(entry, (numba.float64,))(1.0))
"""


def make_copy(folder):
    (folder / "solvers/kernels").mkdir(parents=True)
    shutil.copy(ROOT / "solvers/kernels/cache.py", folder / "solvers/kernels")
    (folder / "solvers/entry.py").write_text(
        "from solvers.kernels.callee import callee\ndef entry(x): return callee(x)\n"
    )
    write_callee(folder, 1)


def write_callee(folder, addend):
    (folder / "solvers/kernels/callee.py").write_text(
        f"import numba\n@numba.njit\ndef callee(x): return x + {addend}\n"
    )


def start(folder):
    environment = os.environ | {"MCCBENCH_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", PROGRAM]
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def outcome(process):
    printed, told = process.communicate()
    return printed.strip(), "compiling" in told


def test_one_of_several_processes_compiles_and_a_changed_callee_never_runs_stale(tmp_path):
    make_copy(tmp_path)
    assert sorted(map(outcome, [start(tmp_path), start(tmp_path)])) == [("2.0", False), ("2.0", True)]
    assert not list((tmp_path / "solvers").rglob("*.nb*"))  # so a read-only installation works
    write_callee(tmp_path, 5)
    assert outcome(start(tmp_path)) == ("6.0", True)
    for path in (tmp_path / "cache").rglob("*.nbc"):
        path.write_bytes(b"damaged")
    assert outcome(start(tmp_path)) == ("6.0", True)


def test_an_unwritable_cache_folder_gives_way_to_the_next(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MCCBENCH_CACHE_DIR", str(tmp_path / "file/below"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "next"))
    assert cache.cache_folder().is_relative_to(tmp_path / "next")


def test_the_digest_covers_every_file_with_compiled_code():
    declaring = [path for path in (ROOT / "solvers").rglob("*.py") if "kernels.compiler" in path.read_text("utf-8")]
    assert {path.parent for path in declaring} == {ROOT / "solvers", ROOT / "solvers/kernels"}
