import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from commands import run

from mccbench.solvers.lanes import cache


@pytest.fixture
def folders(tmp_path, monkeypatch):
    monkeypatch.setenv("MCCBENCH_CACHE_DIR", str(tmp_path / "first"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "next"))
    return tmp_path / "first", tmp_path / "next"


def test_one_of_several_makes_it_and_damage_is_made_good(folders):
    made = []

    def get(_):
        return cache.stored_or_made("code.o", lambda: made.append(1) or b"code")

    with ThreadPoolExecutor(4) as pool:
        assert (set(pool.map(get, range(4))), len(made)) == ({b"code"}, 1)
    (path,) = folders[0].rglob("code.o")
    path.write_bytes(path.read_bytes()[:-1])
    assert (get(0), len(made)) == (b"code", 2)


def test_a_read_only_cache_is_used_and_what_it_lacks_goes_to_the_next(folders, monkeypatch):
    cache.stored_or_made("old.o", lambda: b"old")
    can_write = cache._can_write
    monkeypatch.setattr(cache, "_can_write", lambda root: not root.is_relative_to(folders[0]) and can_write(root))
    assert cache.stored_or_made("old.o", lambda: b"again") == b"old"
    assert cache.stored_or_made("new.o", lambda: b"new") == cache.stored("new.o") == b"new"
    assert [path.name for path in folders[1].rglob("*.o")] == ["new.o"]


def test_a_full_disk_stops_nothing(folders, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert cache.stored_or_made("code.o", lambda: b"code") == b"code"


def test_a_small_job_on_an_empty_cache_compiles_nothing(folders):
    done = run("solve", env=dict(os.environ))
    assert "5.286719" in done.stdout
    assert "4.576828" in done.stdout
    assert "compiling" not in done.stderr


def test_a_numba_whose_insides_have_moved_gets_one_line(folders):
    code = "import numba.core.codegen as c; del c.JITCodeLibrary; from mccbench.cli.main import main; main()"
    variables = os.environ | {"PYTHONSAFEPATH": "1"}
    done = subprocess.run([sys.executable, "-c", code, "compile"], capture_output=True, text=True, env=variables)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "0.61 to 0.68 are known to work" in done.stderr.splitlines()[-1]
