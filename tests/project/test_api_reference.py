"""docs/api.md has every public name, with its true signature and fields, and no name that does not exist."""

import dataclasses
import inspect
import re
from functools import cached_property
from operator import attrgetter

import pytest
from support import ROOT

import mccbench as mcc
from mccbench.report import figures
from mccbench.solvers.core.registry import DEFAULT_PROBLEM, PROBLEMS, problem_named

PAGE = (ROOT / "docs/api.md").read_text(encoding="utf-8")
CODE = "".join(re.findall(r"^```text\n(.*?)^```", PAGE, re.M | re.S))
SIGNATURES = dict(re.findall(r"^([\w.]+)\((.*?)\)$", CODE, re.M | re.S))


def names_in(text):
    return re.findall(r"`(\w+)`", text)


def tables(heading):
    """For each table whose first heading starts so: the names in that heading, and the rows as lists of cells."""
    for title, body in re.findall(rf"^\| ({heading}[^|]*)\|.*\n\|---.*\n((?:\|.*\n)+)", PAGE, re.M):
        yield names_in(title), [row.split("|")[1:] for row in body.splitlines()]


def first_column(heading, owner=None):
    rows = [row for owners, rows in tables(heading) if owner is None or owner in owners for row in rows]
    return sorted(name for row in rows for name in names_in(row[0]))


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [(each.name, each.kind, each.default) for each in parameters if each.name != "self"]


def test_every_public_name_has_an_entry():
    described = {owner for heading in ("field of", "value of") for owners, _ in tables(heading) for owner in owners}
    called = {name.partition(".")[0] for name in SIGNATURES}
    assert sorted(described | called | set(first_column("exception"))) == mcc.__all__


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    written = eval(f"(lambda {SIGNATURES[name]}: None)")
    assert arguments(written) == arguments(attrgetter(name)(mcc))


@pytest.mark.parametrize("name", ["Solution", "BatchSolution", "Score", "Policy", "Iterate", "Options"])
def test_fields(name):
    kind = getattr(mcc, name)
    stored = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else kind._fields
    derived = [field for field, member in vars(kind).items() if isinstance(member, property | cached_property)]
    assert first_column("field of", name) == sorted(field for field in (*stored, *derived) if field[0] != "_")


def test_statuses():
    assert first_column("value of", "Status") == sorted(mcc.Status)


def test_the_attributes_of_networks_exist():
    network, names = mcc.Network([[1]], 1), first_column("attribute of")
    assert names
    assert [name for name in names for each in (network, mcc.NetworkStack.of(network)) if not hasattr(each, name)] == []


def test_problems():
    ((_, rows),) = tables("class")
    written = {names_in(row[1])[0]: getattr(mcc, names_in(row[0])[0]) for row in rows}
    assert written == {name: problem_named(name) for name in PROBLEMS if name != DEFAULT_PROBLEM}
    for row, kind in zip(rows, written.values(), strict=True):
        assert all(hasattr(kind, name) for name in names_in(row[3]))


def test_figures():
    table = (ROOT / "docs/reports.md").read_text(encoding="utf-8").partition("| file | function |")[2].split("\n\n")[0]
    assert {name for row in table.splitlines()[2:] for name in names_in(row.split("|")[2])} == set(figures.__all__)
    assert {tuple(inspect.signature(getattr(figures, name)).parameters) for name in figures.__all__} == {("data", "ax")}
