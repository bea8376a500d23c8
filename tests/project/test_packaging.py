"""What pip installs is complete, and the floors are the versions that `make test-oldest` runs."""

import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.version import Version
from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
SETUPTOOLS = PROJECT["tool"]["setuptools"]
COLAB = "numpy==2.1.3 pandas==2.2.3 numba==0.61.2 cvxpy==1.6.7 matplotlib==3.10.0 scs==3.2.11"
LINUX, WINDOWS, ARM_MAC, INTEL_MAC = (
    {"sys_platform": system, "platform_machine": processor}
    for system, processor in [("linux", "x86_64"), ("win32", "AMD64"), ("darwin", "arm64"), ("darwin", "x86_64")]
)


def allowed_on(machine, lines):
    allowed = {}
    for each in map(Requirement, lines):
        if not each.marker or each.marker.evaluate(machine):
            allowed[each.name.lower()] = allowed.get(each.name.lower(), SpecifierSet()) & each.specifier
    return allowed


def pins(lines, machine=LINUX):
    return {name: Version(str(pin).removeprefix("==")) for name, pin in allowed_on(machine, lines).items()}


def pinned_in(file, machine=LINUX):
    lines = (ROOT / file).read_text(encoding="utf-8").splitlines()
    return pins([line for line in lines if not line.startswith("#")], machine)


def requirements(machine=LINUX):
    project = PROJECT["project"]
    lines = [*project["dependencies"], *project["optional-dependencies"]["dask"], *PROJECT["build-system"]["requires"]]
    return allowed_on(machine, lines)


def files_by_package():
    """The folders as they are installed, with their files."""
    for package, folder in SETUPTOOLS["package-dir"].items():
        for path in (ROOT / folder).rglob("*"):
            inside = path.relative_to(ROOT / folder)
            if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in inside.parts):
                yield ".".join([package, *inside.parts[:-1]]), path


def folder_of(package):
    root = max((name for name in SETUPTOOLS["package-dir"] if f"{package}.".startswith(f"{name}.")), key=len)
    return ROOT.joinpath(SETUPTOOLS["package-dir"][root], *package.removeprefix(root).split("."))


def test_every_other_file_is_package_data():
    patterns = [(folder_of(package), each) for package, own in SETUPTOOLS["package-data"].items() for each in own]
    shipped = {path for folder, pattern in patterns for path in folder.glob(pattern)}
    assert {path for _, path in files_by_package() if path.suffix != ".py"} == shipped


def test_a_wheel_holds_every_file(tmp_path):
    pytest.importorskip("setuptools", minversion="70.1")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    for folder in SETUPTOOLS["package-dir"].values():
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert held == {"/".join([*package.split("."), path.name]) for package, path in files_by_package()}


def test_the_oldest_versions_are_the_floors():
    floors = {name: Version(str(allowed).removeprefix(">=")) for name, allowed in requirements().items()}
    assert pinned_in("constraints-oldest.txt") == floors | {"distributed": floors["dask"]}


def test_colabs_and_the_pinned_versions_are_allowed():
    pinned = [(machine, pinned_in("constraints.txt", machine)) for machine in (LINUX, WINDOWS, ARM_MAC, INTEL_MAC)]
    for machine, versions in [(LINUX, pins(COLAB.split())), *pinned]:
        allowed = requirements(machine)
        assert [name for name, version in versions.items() if name in allowed and version not in allowed[name]] == []


def test_an_intel_mac_needs_the_same_libraries_in_releases_that_have_wheels():
    allowed = requirements(INTEL_MAC)
    assert allowed.keys() == requirements().keys()
    assert pinned_in("constraints.txt", INTEL_MAC).keys() == pinned_in("constraints.txt").keys()
    assert "0.63.0" not in allowed["numba"]
    assert "3.2.9" not in allowed["scs"]
